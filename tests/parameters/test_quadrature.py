import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate
from scipy.special import gammaln, log_expit, log_ndtr

from mmjax.parameters import quadrature


@pytest.mark.parametrize(("link", "log_p"), [("logit", log_expit), ("probit", log_ndtr)])
@pytest.mark.parametrize("occasions", [4, 8, 30, 100])
@pytest.mark.parametrize("sigma", [0.01, 0.5, 1.5, 5, 50])
def test_quadrature_agrees_with_adaptive_integration(link, log_p, occasions, sigma, x64):
    z, log_weights = map(
        np.asarray,
        quadrature.nodes(jnp.array(float(sigma)), quadrature.node_count(occasions, link, True), link),
    )
    eta = -1.5 if link == "logit" else -0.9
    errors, masses = [], []
    for seen in np.unique(np.linspace(0, occasions, 9).astype(int)):

        def likelihood(z, seen=seen):
            return np.exp(seen * log_p(eta + z) + (occasions - seen) * log_p(-eta - z))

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
