"""The term h2: its priors, and its estimates, predictions and simulations by class."""

import itertools

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit, logit

import mmjax as mm
from mmjax.histories.simulation.lives import of_animals
from mmjax.models.binding import bind
from mmjax.models.evaluation import at_draws
from mmjax.models.problem import Binding
from mmjax.models.simulator import World
from mmjax.reporting.methods import methods
from tests.support import Z

OCCASIONS = 8
TRUTH = {"N": 600, "p": 0.15, "h2_p": 2.0, "pmix": 0.3}


@pytest.fixture(scope="module")
def simulation():
    return mm.simulate(mm.Closed("~h2"), TRUTH, occasions=OCCASIONS, seed=1)


@pytest.fixture(scope="module")
def fit(simulation):
    return mm.fit(mm.Closed("~h2"), simulation.data, method="mle")


def frequencies(low, shift, share):
    """Of being seen 0, 1, ... times."""
    times = np.arange(OCCASIONS + 1)
    return [1 - share, share] @ stats.binom.pmf(times, OCCASIONS, expit([[low], [low + shift]]))


def test_simulated_animals_fall_in_two_classes(simulation):
    counts = np.bincount((simulation.true_histories > 0).sum(axis=1), minlength=OCCASIONS + 1)
    expected = 600 * frequencies(logit(0.15), 2.0, 0.3)
    assert (np.abs(counts - expected) < Z * np.sqrt(expected)).all()
    named = {"p[h2=1]": 0.15, "p[h2=2]": expit(logit(0.15) + 2), "h2_p": 2.0, "pmix": 0.3}
    assert {name: simulation.truth[name] for name in named} == pytest.approx(named)
    assert "p" not in simulation.truth


def test_an_animal_has_one_class_in_all_its_rates():
    half, rng = np.full((1, 1), 0.5), np.random.default_rng(1)
    world = World({"phi": half, "p": half}, {"h2_phi": 1.0, "h2_p": -1.0, "pmix": 0.5})
    phi, p, next_phi, next_p = (
        of_animals(rng, world, name, "logit", np.zeros(99, int)) for name in ["phi", "p"] * 2
    )
    assert np.allclose(phi + p, 1) and np.allclose(next_phi + next_p, 1) and (phi != next_phi).any()


def test_estimates_and_errors_match_a_mixture_of_binomials(simulation, fit):
    counts = np.bincount((simulation.data.codes > 0).sum(axis=1), simulation.data.freq, OCCASIONS + 1)[1:]

    def deviance(x):
        chances = frequencies(x[0], x[1], expit(x[2]))
        return -counts @ np.log(chances[1:] / (1 - chances[0]))

    best = optimize.minimize(deviance, [-2, 2, -1], method="Nelder-Mead", options={"xatol": 1e-8}).x
    steps = 1e-3 * np.eye(3)
    signs = list(itertools.product([1, -1], repeat=2))
    hessian = [
        [sum(s * t * deviance(best + s * a + t * b) for s, t in signs) / 4e-6 for a in steps] for b in steps
    ]
    errors, table = np.sqrt(np.diag(np.linalg.inv(hessian))), fit.summary()
    np.testing.assert_allclose(table.loc[["beta_p[Intercept]", "h2_p"], "estimate"], best[:2], rtol=1e-4)
    np.testing.assert_allclose(table.loc[["beta_p[Intercept]", "h2_p"], "se"], errors[:2], rtol=1e-3)
    limits = expit(best[2] + stats.norm.ppf([0.5, 0.025, 0.975]) * errors[2])
    np.testing.assert_allclose(table.loc["pmix", ["estimate", "lower", "upper"]], limits, rtol=1e-3)
    np.testing.assert_allclose(
        table.loc[["p[h2=1]", "p[h2=2]"], "estimate"], expit(best[:2].cumsum()), rtol=1e-4
    )


def test_predictions_and_methods_tell_the_classes_apart(fit):
    found, table = fit.predict("p"), fit.summary()
    assert list(found["h2"]) == [1, 2]
    np.testing.assert_allclose(found[list(table)], table.loc[["p[h2=1]", "p[h2=2]"]], rtol=1e-6)
    assert fit.predict("p", {"h2": 2})["estimate"][0] == found["estimate"][1]
    with pytest.raises(mm.InputError, match="row 2: h2 is a class, 1 or 2, not 0"):
        fit.predict("p", {"h2": [1, 0]})
    assert "Class 2 is the one with the higher p." in " ".join(methods(fit))


def log_prior(parameters, position, _):
    return parameters.unpack(position)[1]


@pytest.mark.parametrize("priors", [{}, {"h2_phi": dist.Uniform(0.5, 3.0), "pmix": dist.Uniform(0.1, 0.5)}])
def test_the_prior_integrates_to_one(priors):
    """Model weights rest on its constant."""
    model = mm.CJS("~h2", "~h2", priors=priors, fixed={"beta_phi[Intercept]": 0, "beta_p[Intercept]": 0})
    problem = bind(model, mm.read_histories(pd.DataFrame({"ch": ["11", "10"]})), Binding())
    parameters, axis = problem.density.parameters, np.arange(-14, 14, 0.4)
    assert [problem.layout.coordinates[at].name for at in parameters.moving] == ["h2_phi", "pmix", "h2_p"]
    positions = np.tile(problem.layout.start, (3, len(axis), 1))
    for part, at in zip(positions, parameters.moving):
        part[:, at] = axis
    logs = at_draws(log_prior, parameters, np.vstack([problem.layout.start, *positions]))
    # The coordinates are independent, so the integral is a product.
    masses = 0.4 * np.exp(logs[1:] - logs[0]).reshape(3, -1).sum(axis=1)
    assert np.exp(logs[0]) * masses.prod() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"h2_p": dist.Normal()}}, "class 2 is the one with the higher p"),
        ({"priors": {"pmix": dist.Normal()}}, "between 0 and 1"),
        ({"fixed": {"h2_p": -1}}, "h2_p cannot be -1"),
        ({"fixed": {"p[2]": 0.3}}, "only at an end of its range"),
    ],
)
def test_bad_options_are_named(simulation, options, message):
    with pytest.raises(mm.InputError, match=message):
        bind(mm.Closed("~h2", **options), simulation.data, Binding())


@pytest.mark.parametrize(
    ("values", "message"),
    [({"pmix": 0.3}, "set h2_p"), ({"h2_p": 1}, "set pmix"), ({"h2_p": -1, "pmix": 0.3}, "Swap the classes")],
)
def test_bad_true_values_are_named(values, message):
    with pytest.raises(mm.InputError, match=message):
        mm.simulate(mm.Closed("~h2"), {"N": 9, "p": 0.3} | values, occasions=3)


@pytest.mark.parametrize("heading", ["h2", "H2"])
def test_a_column_named_h2_is_a_covariate(heading):
    data = mm.read_histories(pd.DataFrame({"ch": ["110", "101", "111"], heading: [0.5, 1.5, 4.0]}))
    problem = bind(mm.CJS(p="~h2"), data, Binding())
    assert list(problem.rates["p"].design.columns) == ["Intercept", heading]
    assert "pmix" not in problem.density.parameters.names and "rename that column" in problem.cautions[-1]
