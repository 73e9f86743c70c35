import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats
from scipy.special import expit, gammaln

import mmjax as mm
from mmjax.models.binding import bind
from mmjax.models.problem import Binding
from tests import oracle
from tests.support import assert_mean, every_history, history_probabilities


@pytest.mark.parametrize(("data_type", "alpha"), [("never", 0), ("sometimes", 0.3), ("always", 1)])
def test_history_probabilities_are_right_and_sum_to_one(data_type, alpha):
    data = every_history(3, data_type)
    values = {"beta_p[Intercept]": -0.5, "beta_p[time2]": 0.4, "beta_p[c]": 0.9, "beta_p[time3:c]": -0.7}
    values |= {"sigma_p": 1.1, "delta_1": 0.2, "delta_2": 0.5} | ({"alpha": alpha} if 0 < alpha < 1 else {})
    found = history_probabilities(mm.Closed(p="~time * c + h"), data, values)
    eta, events = np.array([-0.5, -0.1, -0.5]), oracle.event_probabilities(0.2, 0.5, alpha)
    expected = [oracle.closed_history(row, eta, eta + [0.9, 0.9, 0.2], 1.1, events) for row in data.codes]
    np.testing.assert_allclose(found, expected, rtol=1e-5)
    assert found.sum() == pytest.approx(1, abs=1e-12)


SMALL = oracle.rows("1010", "1100", "0110", "0020", "2200", "0202", "0002")


def exact_means(log_prior_n, log_prior_beta):
    """E[N] and E[beta] for p ~1 and delta ~1, summed over matchings, N and a grid of parameters."""
    beta, delta = np.meshgrid(np.linspace(-7, 4, 300), (np.arange(100) + 0.5) / 200)
    size = np.arange(1, 400.0)
    p, mass, total_size = expit(beta), 0.0, 0.0
    events = oracle.event_probabilities(delta, delta, 0)
    by_n = {}
    for _, animals in oracle.matchings(mm.read_histories(SMALL)):
        codes = np.array([history for history, _ in animals])
        weight = np.prod([(p * events[code]) ** (codes == code).sum() for code in (1, 2, 3)], axis=0)
        by_n[len(codes)] = by_n.get(len(codes), 0) + (weight * (1 - p) ** (codes == 0).sum()).sum(axis=0)
    for n, weight in by_n.items():
        unseen = size[size >= n][:, None] - n
        terms = np.exp(
            log_prior_n(unseen + n)
            + gammaln(unseen + n + 1)
            - gammaln(unseen + 1)
            + 4 * unseen * np.log1p(-p[0])
        )
        terms *= weight * np.exp(log_prior_beta(beta[0]))
        mass, total_size = mass + terms.sum(axis=0), total_size + ((unseen + n) * terms).sum()
    return total_size / mass.sum(), mass @ beta[0] / mass.sum()


@pytest.mark.parametrize(
    ("options", "log_prior_n", "log_prior_beta"),
    [
        ({"max_N": 6}, lambda n: np.where(n <= 6, -np.log(n), -np.inf), stats.norm(0, 1.75**0.5).logpdf),
        (
            {"priors": {"N": dist.Poisson(12.0), "beta_p": dist.Uniform(-3.0, 1.0)}},
            stats.poisson(12).logpmf,
            stats.uniform(-3, 4).logpdf,
        ),
    ],
)
def test_priors_on_abundance_give_the_exact_posterior(options, log_prior_n, log_prior_beta):
    fit = mm.fit(mm.Closed(delta="~1", **options), SMALL, seed=1)
    size, beta = exact_means(log_prior_n, log_prior_beta)
    assert fit.converged
    assert_mean(fit, "N", size)
    assert_mean(fit, "beta_p[Intercept]", beta)
    assert fit.draws["N"].max() <= options.get("max_N", np.inf)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"beta": dist.Normal()}}, "no prior named 'beta'.*Did you mean 'beta_p'"),
        ({"priors": {"beta_p": 3.0}}, "must be a numpyro distribution"),
        ({"priors": {"delta": dist.Beta(1.0, 1.0)}}, "Dirichlet of 3"),
        ({"p": "~h", "priors": {"sigma_p": dist.Normal()}}, "allows negative values"),
        ({"max_N": 3}, "at least 4 animals were seen"),
        ({"delta": "~tpye"}, "delta.*unknown term 'tpye'. Did you mean 'type'"),
        ({"p": "~tiem"}, "unknown term 'tiem'. Did you mean 'time'"),
    ],
)
def test_a_bad_model_is_named(options, message):
    with pytest.raises(mm.InputError, match=message):
        bind(mm.Closed(**options), mm.read_histories(SMALL), Binding())
