import arviz as az
import numpy as np
import pytest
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
