import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import mmjax as mm
from mmjax.models.binding import bind
from mmjax.models.evaluation import at_draws, log_joint
from mmjax.models.problem import Binding
from tests.support import Z

STATES, RATES = ["alive", "dead"], {"phi": mm.Rate(at="survival"), "p": mm.Rate(at="recapture")}


def cormack(phi, p):
    return [1, 0], [[phi, 1 - phi], [0, 1]], [[1 - p, p], [1, 0]]


def recoveries(s, p, r):
    transition = jnp.array([[s, 1 - s, 0], [0, 0, 1], [0, 0, 1]])
    return jnp.array([1, 0, 0]), transition, jnp.array([[1 - p, p, 0], [1 - r, 0, r], [1, 0, 0]])


def with_recoveries(function=recoveries):
    rates = {"s": mm.Rate(at="survival"), "p": mm.Rate(at="recapture"), "r": mm.Rate(at="recapture")}
    return mm.Hidden(function, ["alive", "just dead", "long dead"], rates, observations=["L", "D"])


def ringed():
    """From lifetimes, with s = 0.7, p = 0.4 and r = 0.25."""
    rng, t = np.random.default_rng(1), np.arange(6)
    first = rng.integers(5, size=(8000, 1))
    death = first + rng.geometric(0.3, first.shape)
    live = (t == first) | ((t > first) & (t < death) & (rng.random((8000, 6)) < 0.4))
    letters = np.where(live, "L", np.where((t == death) & (rng.random(first.shape) < 0.25), "D", "0"))
    return ["".join(row) for row in letters]


def test_recoveries_give_back_their_values_and_need_their_function_to_load(tmp_path):
    fit, truth = mm.fit(with_recoveries(), ringed(), method="mle"), pd.Series({"s": 0.7, "p": 0.4, "r": 0.25})
    found = fit.summary().loc[truth.index]
    assert (abs(found["estimate"] - truth) < Z * found["se"]).all() and (found["se"] < 0.01).all()
    assert fit.converged and not fit.warnings
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(
        mm.load(tmp_path / "fit.nc", model=with_recoveries()).predict("r"), fit.predict("r")
    )
    with pytest.raises(mm.InputError, match="your own recoveries"):
        mm.load(tmp_path / "fit.nc")
    with pytest.raises(mm.InputError, match="other priors or code"):
        mm.load(tmp_path / "fit.nc", model=with_recoveries(lambda s, p, r: recoveries(s, p, r / 2)))


def test_a_function_that_has_changed_is_not_served_its_old_program():
    share, data = [1.0], mm.read_histories(["110", "101", "011"])

    def scaled(phi, p):
        return cormack(phi, share[0] * p)

    found = []
    for share[0] in (1.0, 0.5):
        problem = bind(mm.Hidden(scaled, STATES, RATES), data, Binding(bayesian=False))
        found.append(at_draws(log_joint, problem.density, np.zeros((1, 2)))[0])
    expected = [np.log((p / 2) ** 3 * (1 - p / 2) * (1 - p) / 2) for p in (0.5, 0.25)]
    np.testing.assert_allclose(found, expected)


def classes(phi, p, mix):
    """Two kinds of animal, which a sighting does not tell apart."""
    transition = jnp.array([[phi, 0, 1 - phi], [0, phi, 1 - phi], [0, 0, 1]])
    return (
        jnp.array([mix, 1 - mix, 0]),
        transition,
        jnp.column_stack([1 - jnp.append(p, 0), jnp.append(p, 0)]),
    )


def test_classes_that_can_swap_their_names_are_said_to():
    rates = {
        "phi": RATES["phi"],
        "p": mm.Rate("~kind", at="recapture", by={"kind": [1, 2]}),
        "mix": mm.Rate(at="first"),
    }
    model, values = (
        mm.Hidden(classes, ["shy", "bold", "dead"], rates),
        {"phi": 0.85, "p": 0.2, "p[kind=2]": 0.8},
    )
    data = mm.simulate(model, values | {"mix": 0.4, "n": 5000}, occasions=8, seed=1).data
    with pytest.warns(mm.FitWarning, match="other estimates fit exactly as well"):
        table = (
            mm.fit(model, data, method="mle").summary().filter(regex=r"^p\[", axis=0).sort_values("estimate")
        )
    assert (abs(table["estimate"] - [0.2, 0.8]) < Z * table["se"]).all()


def test_the_best_of_two_maxima_is_found_from_the_slope_of_the_other():
    def humped(phi, p):
        """Survival peaks at 0.5 near phi = 0.3, and at 0.6 near phi = 0.8."""
        return cormack(
            0.2 + 0.3 * jnp.exp(-(((phi - 0.3) / 0.15) ** 2)) + 0.4 * jnp.exp(-(((phi - 0.8) / 0.1) ** 2)), p
        )

    data = mm.simulate(mm.CJS(), {"n": 500, "phi": 0.9, "p": 0.6}, occasions=5, seed=1).data
    with pytest.warns(
        mm.FitWarning, match="The starts disagree: the likelihood has local maxima. Of 24 searches"
    ):
        fit = mm.fit(mm.Hidden(humped, STATES, RATES), data, method="mle", init={"beta_phi[Intercept]": -1})
    assert fit.summary().loc["phi", "estimate"] == pytest.approx(0.8, abs=0.001)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (
            lambda phi, p: ([1, 0], [[phi, phi], [0, 1]], cormack(phi, p)[2]),
            "transition .* 'alive' .* must sum to 1",
        ),
        (lambda phi, p: ([p, 0], *cormack(phi, p)[1:]), "initial probabilities are .* must sum to 1"),
        (lambda phi, p: cormack(phi, 2 * p), "observation .* 'alive' .* negative"),
        (
            lambda phi, p: (*cormack(phi, p)[:2], [1 - p, p]),
            r"shape \(2,\), but need \(2, 2\).*not seen, seen",
        ),
        (lambda phi, p: cormack(phi, p)[1:], "three arrays"),
        (lambda phi, p: ([0.5, 0.5], *cormack(phi, p)[1:]), "'dead' is above 0, but no animal is ever seen"),
        (lambda phi: cormack(phi, 0.5), "given phi, p by name"),
        (lambda phi, p: [np.array(x) for x in cormack(phi, p)], "jnp.array for np.array"),
    ],
)
def test_a_function_that_is_no_model_is_refused(function, words):
    with pytest.raises(mm.InputError, match=words):
        mm.fit(mm.Hidden(function, STATES, RATES), ["110", "101"], method="mle")


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: mm.Rate(link="identity"), "link cannot be"),
        (lambda: mm.Rate(link="mlogit"), "need their levels"),
        (lambda: mm.Rate(by={"state": "AB"}), "list of labels"),
        (lambda: mm.Hidden(cormack, ["a", "a"], RATES), "each once"),
        (lambda: mm.Hidden(cormack, STATES, {"delta": "~1"}), "cannot be named 'delta'"),
        (lambda: mm.fit(with_recoveries(), mm.read_histories(["110", "101"])), "read with no states"),
        (
            lambda: mm.fit(with_recoveries(), mm.read_histories(["LL0", "L0X"], states=True)),
            "row 2, occasion 3: 'X'",
        ),
        (
            lambda: mm.fit(with_recoveries(), ["LL0", "LDL"]),
            "row 2: the model has no chance for the history LDL",
        ),
    ],
)
def test_other_mistakes_are_refused(make, words):
    with pytest.raises(mm.InputError, match=words):
        make()


def test_a_state_may_be_named_lost_but_not_as_a_column_of_its_table():
    birds = ["1101", "1010", "0110", "1000", "0101", "1100"]
    table = mm.fit(mm.Hidden(cormack, ["here", "lost"], RATES), birds, method="mle").posterior_states()
    np.testing.assert_allclose(table[["here", "lost", "not yet seen"]].sum(axis=1), 1)
    with pytest.raises(mm.InputError, match="cannot be named 'time'"):
        mm.fit(mm.Hidden(cormack, ["here", "time"], RATES), birds, method="mle")


@pytest.mark.parametrize(("phi", "warns"), [("~1", True), ("~time", False), (RATES["phi"], False)])
def test_unequal_intervals_that_no_rate_allows_for_are_warned_of(phi, warns):
    data = mm.read_histories(["1101", "1010", "0110"], intervals=[1, 3, 1])
    problem = bind(mm.Hidden(cormack, STATES, RATES | {"phi": phi}), data, Binding())
    assert any("intervals differ" in text for text in problem.cautions) == warns
