"""Three and four marks, with partly linked rows and marks that were not sampled, against brute force."""

import math
from functools import cache

import numpy as np
import pytest
from scipy.special import expit, logit, ndtr

import mmjax as mm
from mmjax.models.binding import bind
from mmjax.models.evaluation import at_draws
from mmjax.models.problem import Binding
from tests import oracle, several
from tests.support import Z, largest_z, position_of, sample_matchings

THREE = {
    "marks": "abc",
    "kinds": {"a": 0.5, "b": 0.3, "c": 0.4, "ab": 0.2, "bc": 0.1},
    "sampled": ["abc", "ab", "abc", "ac"],
    "rows": [
        ("a", "a . a ."),
        ("a", ". a . a"),
        ("b", "b b . ."),
        ("bc", ". . bc c"),
        ("c", "c . . ."),
        ("ac", ". a . c"),
        ("b", ". . b ."),
        ("abc", "ab,bc . . ."),
        ("abc", ". a . ."),
    ],
    "sex": [None, "M", "F", None, None, "M", None, "F", None],
    "filed": {"abc": 0.2},
    "tied": {"ac": 0.4},
    "ruled_out": [(0, 4)],
}
FOUR = {
    "marks": "abcd",
    "kinds": {"a": 0.5, "b": 0.3, "c": 0.4, "d": 0.6, "ab": 0.2, "bcd": 0.15},
    "sampled": ["abcd", "abc", "abcd", "abd"],
    "rows": [
        ("ab", "ab . a ."),
        ("a", ". a . a"),
        ("bc", ". bc b ."),
        ("c", "c . . ."),
        ("d", "d . . d"),
        ("cd", ". . c ."),
        ("abd", "ab . . d"),
        ("b", ". . . b"),
    ],
    "sex": ["F", None, "M", None, None, None, "F", None],
    "filed": {"cd": 0.3},
    "tied": {"abd": 0.25},
    "ruled_out": [(1, 4)],
}
CASES = {"three": THREE, "four": FOUR}
SEX_EFFECT, TREND = 0.6, -0.3  # on delta


def label(letters):
    return "+".join(letters)


def data_of(case, rows, thinned, with_sex, **fields):
    together = [kind for kind in case["kinds"] if len(kind) > 1]
    if not thinned:
        together += [each for _, records in rows for record in records for each in record if len(each) > 1]
    sampled, covariates = case["sampled"] if thinned else None, {"sex": case["sex"]} if with_sex else None
    return several.to_data(rows, case["marks"], together, sampled, covariates, **fields)


def kinds_in(case, data):
    """With any set that the rows show, and that only an unsampled mark would otherwise explain."""
    names = ["".join(x for at, x in enumerate(case["marks"]) if bits >> at & 1) for bits in data._together]
    return dict.fromkeys(names, 0.05) | case["kinds"]


def values_of(case, kinds, linked=True):
    found = {f"beta_{'alpha' if len(x) > 1 else 'delta'}[type{label(x)}]": logit(q) for x, q in kinds.items()}
    links = {f"linked[{label(x)}]": q for x, q in (case["filed"] | case["tied"]).items()}
    if case["marks"] in case["filed"]:
        links["linked"] = links.pop(f"linked[{label(case['marks'])}]")
    return found | {"beta_p[Intercept]": -0.4} | (links if linked else {})


def closed(seen, p, male, values):
    total = 1 - np.prod(1 - p)
    return np.prod(np.where(seen, p, 1 - p)) / total * shares(values)[male]


def cjs(seen, p, male, values):
    first = np.flatnonzero(seen)[0]
    cohorts = np.exp(values["cohorts"]).reshape(-1, 4)
    return cohorts[male, first] * oracle.lifetimes(seen, first, np.full(3, ndtr(0.7)), p)


def arriving(arrivals):
    def probability(seen, p, male, values):
        each, phi = arrivals(values), np.full(3, expit(0.7))
        total = 1 - oracle.with_arrival([0] * 4, each, phi, p)
        return oracle.with_arrival(seen, each, phi, p) / total * shares(values)[male]

    return probability


def shares(values):
    return np.exp(values.get("shares", [0.0]))


SURVIVAL = {"beta_phi[Intercept]": 0.7}
FAMILIES = {
    "closed": (mm.Closed, {}, {}, closed, expit, 0),
    "cjs": (mm.CJS, {}, SURVIVAL, cjs, ndtr, 1),
    "js": (
        mm.JS,
        {},
        SURVIVAL | {"beta_pent[Intercept]": -1},
        arriving(lambda values: np.exp([0, -1, -1, -1])),
        expit,
        0,
    ),
    "lbjs": (
        mm.LBJS,
        {"phi": "~1", "f": "~1"},
        SURVIVAL | {"beta_f[Intercept]": -1},
        arriving(lambda values: oracle.link_barker_arrivals(np.full(3, expit(0.7)), np.full(3, np.exp(-1)))),
        expit,
        1,
    ),
}


def setting(family, case, thinned, with_sex):
    """A model, its data and its values, with the weight of every way of joining the rows."""
    kind, formulas, given, probability, inverse, power = FAMILIES[family]
    rows = [(held, several.history(text)) for held, text in case["rows"]]
    data = data_of(case, rows, thinned, with_sex, ruled_out=np.array(case["ruled_out"]))
    kinds = kinds_in(case, data)
    model = kind(
        p="~sex" if with_sex else "~1", delta="~type + sex + Time" if with_sex else "~type", **formulas
    )
    given = given | values_of(case, kinds)
    if with_sex:
        given |= {"beta_p[sexM]": 0.9, "beta_delta[sexM]": SEX_EFFECT, "beta_delta[Time]": TREND}
    problem = bind(model, data, Binding())
    values = at_draws(unpacked, problem.density, position_of(problem, given)[None])
    values = {name: x[0] for name, x in values.items()}

    @cache
    def chances(male, at):
        shift = (SEX_EFFECT * male + TREND * (at - 1.5)) * with_sex
        own = {x: expit(logit(q) + shift * (len(x) == 1)) for x, q in kinds.items()}
        return several.record_chances(own, case["sampled"][at] if thinned else case["marks"])

    def of_sex(records, male):
        each = [chances(male, at) for at in range(4)]
        reach = np.array([1 - x.get(several.NOTHING, 0.0) for x in each])
        marks = math.prod(x[record] / s for x, record, s in zip(each, records, reach) if record)
        seen = [int(bool(record)) for record in records]
        return marks * probability(seen, inverse(-0.4 + 0.9 * male) * reach, male, values)

    @cache
    def animal(places):
        sexes = {case["sex"][at] for at in places} - {None} if with_sex else {"F"}
        if len(sexes) > 1 or any(set(pair) <= set(places) for pair in case["ruled_out"]):
            return 0.0
        records = several.laid_over(rows, places)
        linked = several.linking_chance(records, [rows[at][0] for at in places], case["filed"], case["tied"])
        return linked * sum(of_sex(records, int(sex == "M")) for sex in sexes or "FM")

    likelihoods = {each: math.prod(map(animal, each)) for each in several.partitions(rows)}
    return model, data, given, problem, likelihoods, power


def unpacked(density, position, right):
    return density.parameters.unpack(position)[0]


def both_likelihoods(density, position, right):
    values = density.parameters.unpack(position)[0]
    return density.log_likelihood(values, right), density.given(right)(values)


EXACT = [
    ("closed", "three", False, False),
    ("closed", "three", False, True),
    ("cjs", "four", False, True),
]


@pytest.mark.parametrize(("family", "case", "thinned", "with_sex"), EXACT)
def test_the_likelihood_of_every_matching_is_that_of_brute_force(family, case, thinned, with_sex):
    _, _, given, problem, likelihoods, _ = setting(family, CASES[case], thinned, with_sex)
    possible = {animals: x for animals, x in likelihoods.items() if x}
    right = problem.matching.arrange(np.array([several.as_partners(x, problem.matching) for x in possible]))
    positions = np.tile(position_of(problem, given), (len(right), 1))
    assert len(possible) > 20
    for found in at_draws(both_likelihoods, problem.density, positions, right):
        np.testing.assert_allclose(found, np.log(list(possible.values())), atol=1e-6)


@pytest.mark.parametrize(("family", "case", "thinned", "with_sex"), EXACT)
def test_sweeps_keep_the_enumerated_distribution(family, case, thinned, with_sex):
    model, data, given, problem, likelihoods, power = setting(family, CASES[case], thinned, with_sex)
    weights = {
        several.as_partners(animals, problem.matching): x * math.gamma(len(animals) + power)
        for animals, x in likelihoods.items()
    }
    assert largest_z(sample_matchings(model, data, given), weights) < Z
