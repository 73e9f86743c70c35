"""The link functions and thinning, at both ends of their ranges and in both precisions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from mmjax.parameters.predictor import INVERSE_LINKS, LINKS, log_probabilities, thin
from mmjax.runtime.compilation import precision

PRECISIONS = [(np.float32, 2e-5), (np.float64, 1e-12)]


@pytest.mark.parametrize(("dtype", "tolerance"), PRECISIONS)
def test_cloglog_keeps_its_digits_and_its_slopes(dtype, tolerance):
    eta = np.array([-200, -60, -18.5, -17.5, -5, -0.5, 0, 1, 3, 4.25, 6, 200])
    with precision():
        both = jax.jit(jax.vmap(lambda x: (log_probabilities(x, "cloglog"), slope(x))))
        slope = jax.jacrev(lambda x: log_probabilities(x, "cloglog"))
        (log_p, log_miss), slopes = jax.tree.map(np.asarray, both(eta.astype(dtype)))
    assert log_p.dtype == dtype and np.isfinite([log_p, log_miss, *slopes]).all()
    hazard, tiny = np.exp(eta[:-2]), 1e-37
    expected = np.where(hazard > 1, np.log1p(-np.exp(-np.maximum(hazard, 1))), np.log(-np.expm1(-hazard)))
    np.testing.assert_allclose(log_p[:-2], expected, rtol=tolerance)
    np.testing.assert_allclose(log_miss[:-2], -hazard, rtol=tolerance, atol=tiny)
    np.testing.assert_allclose(slopes[0][:-2], hazard / np.expm1(hazard), rtol=tolerance)
    assert (log_miss[-2:] < -100).all()
    np.testing.assert_allclose(LINKS["cloglog"](INVERSE_LINKS["cloglog"](eta[:8])), eta[:8], atol=1e-12)


@pytest.mark.parametrize(("dtype", "tolerance"), PRECISIONS)
def test_thinning_keeps_its_digits_and_its_slopes(dtype, tolerance):
    eta, reach = (x.ravel() for x in np.meshgrid([-200, -20, 0, 2, 20, 200.0], [0, -1e-9, -0.1, -3, -200.0]))

    def thinned(eta, reach):
        return jnp.stack(thin(*log_probabilities(eta, "logit"), reach))

    with precision():
        both = jax.jit(jax.vmap(lambda *x: (thinned(*x), jax.jacrev(thinned, (0, 1))(*x))))
        found, slopes = jax.tree.map(np.asarray, both(eta.astype(dtype), reach.astype(dtype)))
    p, q = 1 / (1 + np.exp(-eta)), 1 / (1 + np.exp(eta))
    kept = p * np.exp(reach)
    missed = np.where(kept < 0.5, np.log1p(-np.minimum(kept, 0.5)), np.log(q - p * np.expm1(reach)))
    assert found.dtype == dtype and np.isfinite(slopes).all()
    np.testing.assert_allclose(found[:, 0], reach - np.log1p(np.exp(-eta)), rtol=tolerance, atol=1e-37)
    np.testing.assert_allclose(found[:, 1], missed, rtol=tolerance, atol=1e-37)
