import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate
from scipy.special import gammaln, log_expit, log_ndtr

from mmjax.parameters import quadrature

LOG_CHANCES = {
    "logit": lambda eta: (log_expit(eta), log_expit(-eta)),
    "probit": lambda eta: (log_ndtr(eta), log_ndtr(-eta)),
    "cloglog": lambda eta: (np.log(-np.expm1(-np.exp(eta))), -np.exp(eta)),
}


@pytest.mark.parametrize("link", LOG_CHANCES)
@pytest.mark.parametrize("occasions", [4, 8, 30, 100])
@pytest.mark.parametrize("sigma", [0.01, 0.5, 1.5, 5, 50])
def test_quadrature_agrees_with_adaptive_integration(link, occasions, sigma, x64):
    z, log_weights = map(
        np.asarray,
        quadrature.nodes(jnp.array(float(sigma)), quadrature.node_count(occasions, link, True), link),
    )
    eta = -0.9 if link == "probit" else -1.5
    errors, masses = [], []
    for seen in np.unique(np.linspace(0, occasions, 9).astype(int)):

        def likelihood(z, seen=seen):
            log_p, log_miss = LOG_CHANCES[link](eta + z)
            return np.exp(seen * log_p + (occasions - seen) * log_miss)

        points = [x for x in np.linspace(-8, 8, 17) if abs(x) < 9 * sigma]
        exact = integrate.quad(
            lambda z: likelihood(z) * np.exp(-0.5 * (z / sigma) ** 2),
            -9 * sigma,
            9 * sigma,
            points=points,
            epsabs=0,
            limit=200,
        )[0] / (sigma * np.sqrt(2 * np.pi))
        errors.append(np.exp(log_weights) @ likelihood(z) / exact - 1)
        masses.append(
            exact * np.exp(gammaln(occasions + 1) - gammaln(seen + 1) - gammaln(occasions - seen + 1))
        )
    plausible = np.array(masses) > 1e-4
    assert np.abs(errors)[plausible].max() < (1e-3 if sigma <= 5 else 0.05)
