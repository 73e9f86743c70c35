"""Transients and trap dependence in cjs."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mmjax as mm
from mmjax.models.binding import bind
from mmjax.models.evaluation import values_at
from mmjax.models.problem import Binding
from tests import oracle
from tests.support import Z, every_history, history_probabilities, largest_z, position_of, sample_matchings

MODEL = mm.CJS(p="~td", transients=True, link="logit", time_unit=1)
VALUES = {
    "beta_phi[Intercept]": 0.9,
    "beta_p[Intercept]": -0.4,
    "beta_p[td]": 1.1,
    "beta_transients[Intercept]": -1,
}
VALUES |= {"delta_1": 0.3, "delta_2": 0.4, "alpha": 0.5}
EVENTS = oracle.event_probabilities(0.3, 0.4, 0.5)


def probability(history, intervals, surveyed=1):
    """Given the first capture. Either side makes an animal aware of the traps."""
    seen = np.array(history) > 0
    p = expit(-0.4 + 1.1 * np.roll(seen, 1)) * surveyed
    resident = oracle.lifetimes(history, seen.argmax(), expit(0.9) ** intervals, p)
    return (expit(1) * resident + expit(-1) * (seen.sum() == 1)) * np.take(EVENTS, history).prod()


def test_probabilities_are_right_and_sum_to_one():
    data, surveyed = every_history(4, "sometimes"), np.array([1, 1, 0, 1, 1], bool)
    codes, intervals = np.insert(data.codes, 2, 0, axis=1), np.array([1, 2, 0.5, 1])
    data = replace(
        data, codes=codes, surveyed=surveyed, intervals=intervals, occasion_covariates=pd.DataFrame()
    )
    found = history_probabilities(MODEL, data, VALUES)
    np.testing.assert_allclose(found, [probability(row, intervals, surveyed) for row in codes], rtol=1e-6)
    np.testing.assert_allclose(np.bincount((codes > 0).argmax(axis=1), found), surveyed, atol=1e-12)


@pytest.mark.slow
def test_matchings_are_those_of_enumeration():
    data = mm.read_histories(["1000", "0110", "0001", "2000", "0200", "0022", "0430"], data_type="sometimes")
    problem = bind(MODEL, data, Binding())
    cohorts = np.exp(values_at(problem.density, position_of(problem, VALUES)[None])["cohorts"][0])
    weights = oracle.matching_weights(
        data, lambda x, _: cohorts[np.flatnonzero(x)[0]] * probability(x, np.ones(3)), 1
    )
    assert largest_z(sample_matchings(MODEL, data, VALUES), weights) < Z


def test_a_population_with_visitors_gives_back_its_values():
    """A quarter of the animals newly seen are visitors, who come on top of the residents."""
    rng, occasions = np.random.default_rng(1), 6
    arrival = rng.integers(occasions, size=30_000)
    end, seen = arrival + rng.geometric(0.2, len(arrival)), np.zeros((len(arrival), occasions), bool)
    for t in range(occasions):
        seen[:, t] = (arrival <= t) & (t < end) & (rng.random(len(seen)) < np.where(seen[:, t - 1], 0.7, 0.4))
    seen = seen[seen.any(axis=1)]
    visitors = np.eye(occasions, dtype=bool).repeat(rng.poisson(np.bincount(seen.argmax(axis=1)) / 3), axis=0)
    rows, freq = np.unique(np.vstack([seen, visitors]).astype(int).astype(str), axis=0, return_counts=True)
    fit = mm.fit(MODEL, {"ch": ["".join(row) for row in rows], "freq": freq}, method="mle")
    truth = pd.Series({"phi": 0.8, "p[td=0]": 0.4, "p[td=1]": 0.7, "transients": 0.25})
    found = fit.summary().loc[truth.index]
    assert (abs(found["estimate"] - truth) < Z * found["se"]).all() and (found["se"] < 0.02).all()
    states = fit.posterior_states()
    assert list(states)[3:] == ["alive", "dead", "transient", "not yet seen"]
    once, (phi, _, aware, tau) = states[states["row"] == 2], found["estimate"]
    assert fit.data.codes[1].tolist() == [0, 0, 0, 0, 1, 0]
    assert once["transient"].iloc[4] == pytest.approx(tau / (tau + (1 - tau) * (1 - phi * aware)))


def test_the_plain_model_tells_who_is_alive():
    problem = bind(mm.CJS(), mm.read_histories(["100", "101"]), Binding(bayesian=False))
    found = problem.states(np.zeros((1, 2)), None)["alive"]
    never = 0.5 + 0.25 * 0.75
    np.testing.assert_allclose(found, [1, 0.25 * 0.75 / never, 0.25**2 / never, 1, 1, 1])
