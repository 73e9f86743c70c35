import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import mmjax as mm
from mmjax.studies.simulating import Source
from tests import oracle
from tests.support import Z

MARKS = {"delta_1": 0.3, "delta_2": 0.4, "alpha": 0.25}
PHI, P, F = np.array([0.9, 0.6]), np.array([0.3, 0.5, 0.7]), np.array([0.2, 0.5])


def logit(p):
    return np.log(p / (1 - p))


def first_capture(history):
    first = np.flatnonzero(history)
    return oracle.lifetimes(history, first[0], PHI, P) / 3 if len(first) else 0.0


CASES = {
    "closed": (
        mm.Closed("~c + h"),
        {"p": P, "c": 0.6, "sigma_p": 1.0},
        lambda history: oracle.closed_detections(history, logit(P), [logit(0.6)] * 3, 1.0),
    ),
    "cjs": (mm.CJS(), {"phi": PHI, "p": P[1:]}, first_capture),
    "lbjs": (
        mm.LBJS(),
        {"phi": PHI, "p": P, "f": F},
        lambda history: oracle.with_arrival(history, oracle.link_barker_arrivals(PHI, F), PHI, P),
    ),
}


@pytest.mark.parametrize("family", CASES)
def test_true_histories_have_their_probabilities(family):
    model, values, probability = CASES[family]
    codes = mm.simulate(model, values | MARKS | {"N": 40_000}, occasions=3, seed=1).true_histories
    counts = np.bincount((codes > 0) @ [4, 2, 1], minlength=8)
    expected = len(codes) * np.array([probability(history) for history in np.ndindex(2, 2, 2)])
    assert (np.abs(counts - expected) <= Z * np.sqrt(expected)).all()
    events = np.bincount(codes.ravel())[1:]
    assert stats.chisquare(events, events.sum() * np.array([0.3, 0.4, 0.225, 0.075])).pvalue > 1e-4


@pytest.mark.parametrize(("alpha", "data_type"), [(0, "never"), (0.5, "sometimes"), (1, "always")])
def test_the_rows_of_an_animal_add_up_to_its_true_history(alpha, data_type):
    found = mm.simulate(mm.Closed(), MARKS | {"N": 200, "p": 0.3, "alpha": alpha}, occasions=5, seed=2)
    rebuilt = np.zeros_like(found.true_histories)
    np.add.at(rebuilt, found.animal, found.data.codes)
    assert (rebuilt == found.true_histories).all() and found.data.data_type == data_type
    assert found.truth["n"] == len(set(found.animal)) < len(found.animal)
    assert (found.data.linked == (found.data.codes == 4).any(axis=1)).all()


def test_values_are_drawn_anew_for_each_index():
    values = {"N": dist.Poisson(50.0), "p": lambda rng: rng.uniform(0.2, 0.4)}
    truths = [mm.simulate(mm.Closed(), values, occasions=3, seed=1, index=at).truth for at in (0, 1, 0)]
    assert truths[0] == truths[2] and truths[0]["p"] != truths[1]["p"] and 0.2 < truths[1]["p"] < 0.4


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"N": 5}, "Set p"),
        ({"p": 0.3}, "exactly one of N"),
        ({"N": 5, "p": 1.3}, "from 0 to 1"),
        ({"N": 5, "p": [0.1, 0.2]}, "has 2 values"),
        ({"N": 5, "p": 0.3, "phi": 0.5}, "no value named 'phi'"),
        ({"N": 5, "p": 0.3, "delta_1": 0.7, "delta_2": 0.7}, "at most 1"),
        ({"N": 1e12, "p": 0.3}, "N must be a whole number"),
    ],
)
def test_bad_values_are_named(values, message):
    with pytest.raises(mm.InputError, match=message):
        mm.simulate(mm.Closed(), values, occasions=3)


def test_fixed_values_hold_unless_a_true_value_has_their_name():
    model, values = mm.Closed(fixed={"p[2]": 0}), {"N": 50, "beta_p[Intercept]": 2}
    seen = mm.simulate(model, values, occasions=3, seed=1).data.codes.sum(axis=0)
    assert seen[1] == 0 and seen[0] > 30
    assert (
        mm.simulate(model, {"N": 50, "p": 0.5, "p[2]": 1}, occasions=3, seed=1).data.codes[:, 1].sum() == 50
    )


@pytest.mark.parametrize(
    ("model", "values", "expected"),
    [
        (mm.Closed(fixed={"p[3]": 0.9}), {"p": 0.5}, {"beta_p[Intercept]": 0.0}),
        (mm.Closed(fixed={"p[3]": 0.9}), {"p": [0.5, 0.5, 0.2, 0.5]}, {"beta_p[Intercept]": 0.0}),
        (mm.Closed("~sex", fixed={"p[sex=F]": 0.9}), {"p": 0.5, "p[sex=M]": 0.2}, {}),
        (mm.Closed("~sex", fixed={"p[sex=F]": 0.9}), {"beta_p[Intercept]": 0, "beta_p[sexM]": 1}, {}),
        (mm.Closed("~sex", fixed={"p[sex=M]": 0.9}), {"p": 0.5}, {"beta_p[Intercept]": 0.0}),
        (mm.Closed("~c", fixed={"c": 0}), {"p": 0.5}, {"beta_p[Intercept]": 0.0}),
        (mm.JS(fixed={"pent[3]": 0}), {"pent": 0.25}, {"beta_pent[Intercept]": -np.log(2)}),
    ],
)
def test_true_coefficients_are_those_that_a_fit_with_the_same_fixed_values_has(model, values, expected):
    others = {"N": 20} | ({"phi": 0.8, "p": 0.5} if model.family == "js" else {})
    truth = mm.simulate(model, others | values, occasions=4, groups={"sex": ["F", "M"]}, seed=1).truth
    stem = "beta_pent[" if model.family == "js" else "beta_p["
    assert {name: x for name, x in truth.items() if name.startswith(stem)} == pytest.approx(expected)


def test_an_entry_that_is_fixed_at_0_has_no_share():
    values = {"N": 20, "phi": 0.8, "p": 0.5, "beta_pent[Intercept]": 0}
    truth = mm.simulate(mm.JS(fixed={"pent[3]": 0}), values, occasions=4, seed=1).truth
    assert [truth[f"pent[{t}]"] for t in (2, 3, 4)] == pytest.approx([1 / 3, 0, 1 / 3])


@pytest.mark.parametrize(
    ("model", "values"),
    [
        (mm.Closed(), {"N": 30, "p": 0.3, "delta_1": 0.4, "delta_2": 0.4}),
        (mm.Closed(), {"N": 30, "p": lambda rng: rng.choice([0.2, 0.6])}),
        (mm.LBJS("~(1|time)"), {"N": 30, "p": 0.5, "phi": 0.7, "f": 0.2, "sigma_phi": 1.0}),
    ],
)
def test_a_data_set_does_not_depend_on_those_drawn_before(model, values):
    source = Source(model, values, {"occasions": 4}, True)
    for index in range(6):
        found, alone = source.draw(1, index), mm.simulate(model, values, occasions=4, seed=1, index=index)
        assert found.truth == alone.truth and np.array_equal(found.data.codes, alone.data.codes)
        assert list(found.data.covariates) == list(alone.data.covariates) == []
        found.truth.clear()
        found.data.covariates["added"] = 1.0
