"""A mixture of multivariate t distributions that is fitted to draws, to propose parameters from."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from scipy.special import gammaln, softmax

from mmjax.runtime.arrays import AnyArray, take

PARTS = 6
_FREEDOM = np.array([4.0] + [32.0] * (PARTS - 1))  # the first part spans all, with heavy tails, for safety
_SAFETY = 0.1
_MOST_DRAWS = 4096


class Mixture(NamedTuple):
    """Coordinates that never move have zeros in `root` and `inverse`."""

    weight: Float[AnyArray, " part"]
    centre: Float[AnyArray, "part size"]
    root: Float[AnyArray, "part size size"]
    inverse: Float[AnyArray, "size size part"]  # the first axis is the position's
    log_constant: Float[AnyArray, " part"]
    power: Float[AnyArray, " part"]


def draw(key: PRNGKeyArray, mixture: Mixture) -> Float[Array, " size"]:
    dtype, (part_key, normal_key, scale_key) = mixture.centre.dtype, jax.random.split(key, 3)
    running = jnp.cumsum(mixture.weight)
    part = jnp.sum(running < jax.random.uniform(part_key, dtype=dtype) * running[-1], dtype=jnp.int32)
    centre, root, freedom = take((mixture.centre, mixture.root, _FREEDOM.astype(dtype)), part)
    # A chi-square with 2k degrees of freedom is twice the sum of k exponentials.
    exponentials = jax.random.exponential(scale_key, (16,), jnp.float32)
    chi_square = 2 * jnp.sum(jnp.where(2 * jnp.arange(16, dtype=dtype) < freedom, exponentials, 0.0))
    normal = jax.random.normal(normal_key, centre.shape, jnp.float32).astype(dtype)
    return centre + jnp.sum(root * normal[None, :], axis=1) * jnp.sqrt(freedom / chi_square.astype(dtype))


def log_density(mixture: Mixture, position: Float[Array, " size"]) -> Float[Array, ""]:
    white = jnp.sum(mixture.inverse * (position[:, None] - mixture.centre.T)[:, None, :], axis=0)
    distance = jnp.sum(white**2, axis=0) / _FREEDOM.astype(position.dtype)
    return jax.nn.logsumexp(mixture.log_constant - mixture.power * jnp.log1p(distance))


def fitted(draws: np.ndarray, active: np.ndarray, effective: float) -> Mixture:
    """From draws [draw, size], with as many parts as this many effective draws can bear."""
    x, size = draws[:: -(-len(draws) // _MOST_DRAWS)][:, active], len(active)
    mean, spread = x.mean(axis=0), np.cov(x.T).reshape(size, size)
    root = np.linalg.cholesky(spread + np.diag(1e-6 * np.diag(spread) + 1e-24))
    count = int(np.clip(min(effective, len(x)) / (20 + size * size), 1, PARTS - 1))
    shares, centres, spreads = _normal_mixture((x - mean) @ np.linalg.inv(root).T, count)
    widening = 1 + min(size / effective, 1.0) ** 0.5 / 2  # a proposal that is too narrow costs the most
    weight, roots = np.zeros(PARTS), np.tile(1.5 * root, (PARTS, 1, 1))
    weight[0], weight[1 : count + 1] = _SAFETY, (1 - _SAFETY) * shares
    roots[1 : count + 1] = root @ np.linalg.cholesky(spreads * widening)
    centre = np.tile(draws[0], (PARTS, 1))
    centre[:, active] = mean
    centre[1 : count + 1, active] += centres @ root.T
    full = np.zeros((2, PARTS, draws.shape[1], draws.shape[1]))
    full[..., active[:, None], active] = roots, np.linalg.inv(roots)
    power = (_FREEDOM + size) / 2
    constant = gammaln(power) - gammaln(_FREEDOM / 2) - size / 2 * np.log(_FREEDOM * np.pi)
    constant += np.log(weight + 1e-300) - np.linalg.slogdet(roots)[1]
    return Mixture(weight, centre, full[0], np.ascontiguousarray(full[1].T), constant, power)


def _normal_mixture(x: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """EM on whitened draws, starting from slices along the direction in which they are most skewed."""
    size = x.shape[1]
    along = x @ ((x**2).sum(axis=1) @ x)
    belongs = np.eye(count)[:, along.argsort().argsort() * count // len(x)]
    for _ in range(12 if count > 1 else 1):
        totals = belongs.sum(axis=1) + 1e-9
        centres = belongs @ x / totals[:, None]
        apart = x - centres[:, None, :]
        sums = (apart * belongs[..., None]).transpose(0, 2, 1) @ apart
        spreads = (sums + size * np.eye(size)) / (totals + size)[:, None, None]
        white = apart @ np.linalg.cholesky(np.linalg.inv(spreads))
        fit = np.einsum("kij,kij->ki", white, white) + np.linalg.slogdet(spreads)[1][:, None]
        belongs = softmax(np.log(totals)[:, None] - fit / 2, axis=0)
    return totals / totals.sum(), centres, spreads
