"""The moves of every family against enumeration, with sex, a missed survey, a collar and a pair ruled out."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr

import mmjax as mm
from mmjax.models.binding import bind
from mmjax.models.problem import Binding
from tests import oracle
from tests.support import Z, assert_mean, largest_z, position_of, sample_matchings

FRAME = pd.DataFrame(
    [list(row) for row in ("10.10", "10.10", "01.01", "00.20", "02.20", "20.02", "41.30", "01.20")],
    columns=[f"occ{t}" for t in range(1, 6)],
    index=["a", "b", "c", "x", "y", "z", "whole", "collared"],
).assign(sex=["M", "U", "F", None, "M", "F", None, "M"])
EVENTS = oracle.event_probabilities(0.3, 0.4, 0.5)
SURVEYED = np.array([1, 1, 0, 1, 1])


def closed(history, male, values):
    eta = np.where(SURVEYED, -0.4 + 0.9 * male, -np.inf)
    return oracle.closed_history(history, eta, eta, 0, [1] * 5) * shares(values)[male]


def cjs(history, male, values):
    first = np.flatnonzero(history)[0]
    phi, p = ndtr(0.7 - 0.3 * (np.arange(4) - first)), ndtr(-0.4 + 0.9 * male) * SURVEYED
    cohorts = np.exp(values["cohorts"]).reshape(-1, 4)
    return cohorts[male, SURVEYED[:first].sum()] * oracle.lifetimes(history, first, phi, p)


def lbjs(history, male, values):
    phi, p = np.full(4, expit(0.7)), expit(-0.4 + 0.9 * male) * SURVEYED
    arrivals = oracle.link_barker_arrivals(phi, np.exp(-1 + values["noise_f"] * 0.5))
    seen = 1 - oracle.with_arrival([0] * 5, arrivals, phi, p)
    return oracle.with_arrival(history, arrivals, phi, p) / seen * shares(values)[male]


def js(history, male, values):
    phi, p = np.full(4, expit(0.7)), expit(-0.4 + 0.9 * male) * SURVEYED
    arrivals = np.exp([0, -1, -1, -1, -1])
    seen = 1 - oracle.with_arrival([0] * 5, arrivals, phi, p)
    return oracle.with_arrival(history, arrivals, phi, p) / seen * shares(values)[male]


def shares(values):
    return np.exp(values.get("shares", [0.0]))


FAMILIES = {
    "closed": (mm.Closed, {}, {}, closed, 0),
    "cjs": (mm.CJS, {"phi": "~Age"}, {"beta_phi[Intercept]": 0.7, "beta_phi[Age]": -0.3}, cjs, 1),
    "lbjs": (
        mm.LBJS,
        {"phi": "~1"},
        {"beta_phi[Intercept]": 0.7, "beta_f[Intercept]": -1, "sigma_f": 0.5},
        lbjs,
        1,
    ),
    "js": (mm.JS, {}, {"beta_phi[Intercept]": 0.7, "beta_pent[Intercept]": -1}, js, 0),
}


CASES = [*((family, True, "sweep") for family in FAMILIES), ("cjs", True, "leap"), ("lbjs", False, "cycle")]
LONG = [("closed", False, "sweep"), ("cjs", False, "sweep"), ("closed", True, "leap"), ("lbjs", True, "leap")]
LONG += [("closed", True, "cycle"), ("js", True, "cycle"), ("js", False, "leap")]
LONG += [("lbjs", False, "sweep"), ("cjs", True, "cycle")]
CASES += [pytest.param(*case, marks=pytest.mark.slow) for case in LONG]


@pytest.mark.parametrize(("family", "with_sex", "move"), CASES)
@pytest.mark.slow
def test_moves_keep_the_enumerated_distribution(family, with_sex, move, x64):
    kind, formulas, given, probability, power = FAMILIES[family]
    data = mm.read_histories(FRAME, groups=["sex"] * with_sex, ruled_out=[("b", "y")])
    model = kind(p="~sex" if with_sex else "~1", **formulas)
    given = given | {"beta_p[Intercept]": -0.4, "delta_1": 0.3, "delta_2": 0.4, "alpha": 0.5, "linked": 0.4}
    given |= {"beta_p[sexM]": 0.9} if with_sex else {}
    problem = bind(model, data, Binding())
    values = problem.density.parameters.unpack(position_of(problem, given))[0]
    values = {name: np.asarray(value, float) for name, value in values.items()}

    def animal(history, rows):
        sexes = set(FRAME["sex"].iloc[list(rows)]) & {"F", "M"} if with_sex else {"F"}
        if len(sexes) > 1 or rows == (1, 4):
            return 0.0
        total = sum(probability(history, int(sex == "M"), values) for sex in sexes or "FM")
        return total * math.prod(EVENTS[code] for code in history)

    weights = oracle.matching_weights(data, animal, power, linked=0.4)
    assert largest_z(sample_matchings(model, data, given, move), weights) < Z


def test_abundance_by_group_is_exact_when_a_sex_is_unknown():
    frame = pd.DataFrame(oracle.rows("110", "100", "010", "111", "011", "001")).assign(sex=[*"FFFMM", None])
    fit = mm.fit(mm.Closed(p="~sex"), frame, seed=1)
    b, effect, share = np.meshgrid(*[np.linspace(-6, 6, 121)] * 2, (np.arange(40) + 0.5) / 40)
    p = [expit(b), expit(b + effect)]
    seen, shares = [1 - (1 - each) ** 3 for each in p], [1 - share, share]

    def animal(male, detections):
        return shares[male] * p[male] ** detections * (1 - p[male]) ** (3 - detections) / seen[male]

    unknown = animal(0, 1) + animal(1, 1)
    weights = (
        np.exp(-(b**2 + effect**2) / 3.5)
        * unknown
        * animal(0, 2)
        * animal(0, 1) ** 2
        * animal(1, 3)
        * animal(1, 2)
    )
    for male, known in ((0, 3), (1, 2)):
        size = known + animal(male, 1) / unknown + 6 * shares[male] * (1 / seen[male] - 1)
        assert_mean(fit, f"N[sex={'FM'[male]}]", np.average(size, weights=weights))
    assert np.array_equal(fit.draws["N"], fit.draws["N[sex=F]"] + fit.draws["N[sex=M]"])
