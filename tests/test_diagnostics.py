import arviz as az
import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from mmjax import diagnostics


@pytest.mark.parametrize("length", [101, 1000])
def test_they_equal_those_of_arviz(length):
    rng = np.random.default_rng(0)
    series = [lfilter([1], [1, -rho], rng.normal(size=(4, length))) for rho in (-0.4, 0, 0.6, 0.9)]
    draws = np.stack([*series, np.round(series[2]), np.exp(series[2]), series[1] + np.arange(4)[:, None] / 9])
    ess, rhat = diagnostics.bulk(draws)
    np.testing.assert_allclose(ess, [az.ess(x, method="bulk") for x in draws], rtol=1e-6)
    np.testing.assert_allclose(rhat, [az.rhat(x) for x in draws], rtol=1e-9)
    np.testing.assert_allclose(
        diagnostics.ess_mean(draws), [az.ess(x, method="mean") for x in draws], rtol=1e-6
    )
    tails = [az.ess(x, method="tail", prob=(0.05, 0.95)) for x in draws]
    np.testing.assert_allclose(diagnostics.ess_tail(draws), tails, rtol=1e-6)


def test_only_a_chain_that_is_far_away_is_a_stray():
    draws = np.random.default_rng(0).lognormal(size=(2, 16, 300))
    draws[1, 5] *= 1e33
    assert np.argwhere(diagnostics.stray_chains(draws)).tolist() == [[1, 5]]


def short_chains(rho, chains=2048, draws=8, quantities=1, seed=0):
    """Stationary from the start, with variance 1."""
    noise = np.random.default_rng(seed).normal(size=(quantities, chains, draws))
    noise[..., 1:] *= np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], noise)


@pytest.mark.parametrize("chains", [256, 250])
def test_nested_r_hat_is_that_of_its_definition(chains):
    group = diagnostics.superchain_of(chains, 16)
    draws = short_chains(0.6, chains)[0] * np.where(group == 3, 1.5, 1)[:, None] + group[:, None] / 20

    def nested(x):
        scores = stats.norm.ppf((stats.rankdata(x).reshape(x.shape) - 3 / 8) / (x.size + 1 / 4))
        parts = [scores[group == at] for at in range(16)]
        within = np.mean([each.mean(axis=1).var(ddof=1) + each.var(axis=1, ddof=1).mean() for each in parts])
        return np.sqrt(1 + np.var([each.mean() for each in parts], ddof=1) / within)

    expected = max(nested(draws), nested(np.abs(draws - np.median(draws))))
    assert diagnostics.bulk(draws[None], 16)[1] == pytest.approx([expected]) and expected > 1.01


@pytest.mark.parametrize("rho", [0, 0.7, 0.999])
def test_short_chains_that_have_mixed_pass_with_their_exact_ess(rho):
    draws, lags = short_chains(rho, quantities=20), np.abs(np.subtract.outer(*[np.arange(8)] * 2))
    ess, rhat = diagnostics.bulk(draws, 16)
    assert np.median(ess) == pytest.approx(2048 / (rho**lags).mean(), rel=4.5 * 1.25 * np.sqrt(2 / 2048 / 20))
    assert rhat.max() < 1.01 < diagnostics.bulk(draws)[1].min() or rho == 0


def test_superchains_that_remember_their_starts_have_the_larger_error_before_r_hat_shows_it():
    draws = short_chains(0.3) + np.linspace(-0.15, 0.15, 16).repeat(128)[:, None]
    (ess,), (rhat,) = diagnostics.bulk(draws, 16)
    assert rhat < 1.01 and ess < 2500 < diagnostics.bulk(short_chains(0.3), 16)[0][0] / 3


def test_a_constant_has_converged_in_superchains_too():
    assert np.ravel(diagnostics.bulk(np.full((1, 256, 4), 7.0), 16)).tolist() == [1024, 1]


def test_the_quantiles_of_a_constant_are_that_constant():
    constants = np.random.default_rng(1).random((1000, 1))
    for found in diagnostics.quantiles(constants.repeat(128, axis=1), [0.025, 0.3, 0.975]):
        assert np.array_equal(found, constants[:, 0])
