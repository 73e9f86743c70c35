"""Two sides with formulas for delta and alpha, and with a side that was not always sampled."""

import math
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax

import mmjax as mm
from mmjax.models.binding import bind
from mmjax.models.evaluation import at_draws
from mmjax.models.problem import Binding
from tests import oracle
from tests.support import Z, every_history, largest_z, position_of, sample_matchings

ROWS = ("1010", "0110", "1001", "2000", "0220", "2200", "4130", "0201")
SEX = ["M", None, "F", None, "M", None, None, "F"]
CAMERAS = np.array([1, 2, 2, 1])
P = {"beta_p[Intercept]": -0.4}
CONSTANT = P | {"delta_1": 0.3, "delta_2": 0.45, "alpha": 0.6}
VARYING = P | {
    "beta_delta[typeleft]": 0.7,
    "beta_delta[typeright]": 1.1,
    "beta_delta[cameras]": -0.5,
    "beta_delta[typeright:sexM]": -0.8,
    "beta_alpha[Intercept]": -1.0,
    "beta_alpha[cameras]": 0.9,
}
FORMULAS = {"delta": "~type + cameras + type:sex", "alpha": "~cameras"}


def events(varying, male, at, right_sampled):
    """The chance that a detection leaves each of the codes 0 to 4."""
    found = oracle.event_probabilities(0.3, 0.45, 0.6)
    if varying:
        left, right, _ = softmax(np.array([0.7, 1.1 - 0.8 * male, 0.5 * CAMERAS[at]]))
        found = oracle.event_probabilities(left, right, expit(-1 + 0.9 * CAMERAS[at]))
    return [0, *found[1:]] if right_sampled else [found[2], 1 - found[2], 0, 0, 0]


def log_likelihood(density, position, right):
    return density.given(right)(density.parameters.unpack(position)[0])


@pytest.mark.parametrize(("varying", "move"), [(False, "sweep"), (True, "leap")])
def test_the_likelihood_and_the_moves_match_brute_force(varying, move):
    frame = pd.DataFrame(oracle.rows(*ROWS), columns=[f"occ{t}" for t in range(1, 5)])
    data = mm.read_histories(
        frame.assign(sex=SEX) if varying else frame,
        sampled={"right": [1, 2, 3]},
        occasion_covariates={"cameras": CAMERAS},
    )
    model = mm.Closed(**FORMULAS if varying else {})
    given, problem = (VARYING if varying else CONSTANT) | {"linked": 0.3}, bind(model, data, Binding())
    position, p = position_of(problem, given), expit(-0.4)
    values = at_draws(lambda density, x, _: density.parameters.unpack(x)[0], problem.density, position[None])
    shares = np.exp(values["shares"][0]) if varying else [1.0]

    def chance(history, male):
        each = (
            p * events(varying, male, at, at < 3)[code] + (1 - p) * (code == 0)
            for at, code in enumerate(history)
        )
        return math.prod(each)

    def animal(history, rows):
        sexes = {SEX[row] for row in rows} - {None} if varying else {"F"}
        males = [] if len(sexes) > 1 else [int(sex == "M") for sex in sexes or "FM"]
        return sum(shares[male] * chance(history, male) / (1 - chance([0] * 4, male)) for male in males)

    weights = oracle.matching_weights(data, animal, 0, linked=0.3)
    partners = np.array([each for each, weight in weights.items() if weight])
    found = at_draws(
        log_likelihood,
        problem.density,
        np.tile(position, (len(partners), 1)),
        problem.matching.arrange(partners),
    )
    exact = [weights[tuple(each)] / math.gamma(len(ROWS) - (each >= 0).sum()) for each in partners]
    np.testing.assert_allclose(found, np.log(exact), atol=1e-6)
    assert largest_z(sample_matchings(model, data, given, move), weights) < Z


@pytest.mark.parametrize("data_type", ["never", "always", "sometimes"])
def test_fitted_probabilities_sum_to_one(data_type):
    frame = every_history(3, data_type).to_frame()
    frame = frame[frame["occ2"].isin([0, 2])]
    data = mm.read_histories(frame, data_type=data_type, sampled={"left": [1, 3]})
    problem = bind(mm.Closed(delta="~type * time"), data, Binding())
    position = np.sin(np.arange(len(problem.layout.coordinates)) * 2.0)
    assert problem.tables["fitted"](position[None])["probability"].sum() == pytest.approx(1, abs=1e-9)


def test_maximum_likelihood_recovers_a_boat_that_kept_to_one_side():
    """Every animal is on file, so there is nothing to match. The right side was not sampled at first."""
    model = mm.Closed(delta="~type * offshore", alpha="~offshore")
    truth = {"N": 4000, "p": 0.3, "delta_1": 0.4, "delta_2": 0.4, "alpha": 0.5, "linked": 1.0}
    truth |= {"beta_delta[typeright:offshore]": -1.5, "beta_alpha[offshore]": 0.8}
    survey = {"occasion_covariates": {"offshore": [0, 0, 0, 1, 1, 1]}, "sampled": {"right": "2-6"}}
    simulation = mm.simulate(model, truth, occasions=6, seed=1, method="mle", **survey)
    table = mm.fit(model, simulation.data, method="mle").summary()
    for name in (
        "N",
        "p",
        "delta_1[5]",
        "delta_2[2]",
        "delta_2[5]",
        "alpha[5]",
        "beta_delta[typeright:offshore]",
    ):
        assert abs(table.loc[name, "estimate"] - simulation.truth[name]) < Z * table.loc[name, "se"], name
    assert simulation.truth["delta_2[5]"] == pytest.approx(2 * np.exp(-1.5) / (3 + 2 * np.exp(-1.5)))


def test_a_formula_that_the_data_cannot_use_is_remarked_on():
    data = mm.read_histories(oracle.rows("110", "020", "101"))
    (caution,) = [
        x for x in bind(mm.Closed(alpha="~time"), data, Binding()).cautions if "played no part" in x
    ]
    assert "alpha" in caution


@pytest.mark.parametrize(
    ("rows", "fixed", "refused"),
    [
        (("120", "011"), {"delta_2[2]": 0}, "row 1, occasion 2"),
        (("020", "022", "011"), {"delta_2[2]": 0}, "row 1, occasion 2"),
        (("020", "011"), {"delta_2[2]": 0}, ""),
        (("140", "300"), {"alpha[2]": 0}, "row 1, occasion 2"),
        (("140", "300"), {"alpha[1]": 0}, ""),
    ],
)
def test_fixed_values_must_leave_the_records_a_chance(rows, fixed, refused):
    model, data = mm.Closed(delta="~type + Time", fixed=fixed), mm.read_histories(oracle.rows(*rows))
    with pytest.raises(mm.InputError, match=refused) if refused else nullcontext():
        assert bind(model, data, Binding()).rates["delta"]


def test_maximum_likelihood_compares_formulas_for_the_marks_and_otherwise_pools_them():
    values = {"N": 300, "p": 0.4, "delta": 0.35, "linked": 1.0, "beta_delta[typeleft:Time]": 0.6}
    varying = mm.Closed(delta="~type + type:Time")
    data = mm.simulate(varying, values, occasions=4, seed=1, method="mle").data
    comparison = mm.compare([mm.Closed(), varying], data, method="mle")
    assert comparison.fits[1].aic < comparison.fits[0].aic - 20
    predicted = comparison.fits[1].predict("delta_1", {"Time": [0, 3]})["estimate"]
    np.testing.assert_allclose(
        predicted, comparison.fits[1].summary().loc[["delta_1[1]", "delta_1[4]"], "estimate"]
    )
    assert mm.design_data(mm.Closed(), data, "delta_2")["type"].tolist() == ["left", "right"] * 4
    table = mm.fit(mm.Closed(), data, method="mle").fitted()
    assert len(table) == 15 and table["expected"].sum() == pytest.approx(table["observed"].sum())
