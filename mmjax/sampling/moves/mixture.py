"""A mixture of multivariate t distributions that is fitted to draws, to propose parameters from.

A ridge is long, thin and curved, and a chain sticks wherever the proposal loses it. So the mixture is fitted to the
ridge made straight, and its draws are bent back. The bend is a shear across the ridge, which keeps volumes.

A probability on an arcsine scale bends a ridge most where it nears 0 or 1, where draws are too few to show that.
So it may be put on its own scale first. Offers that then fall beyond its range have no weight.
"""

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
# With more coordinates than this, a heavy tail in them all never follows a ridge out, and the draws seldom bear more
# than one part. A ridge may end in a long, level tail, where a chain that got there would stick.
FEW, _SLICES = 8, 3
_REACHING = 0.15  # of the draws
_REACH, _NARROWEST = 3.0, 0.4  # standard deviations along the ridge
_WELL_WITHIN = 0.75  # of a reach, where a probability is 0.02 from its bound
KNOTS = 3
# Along the ridge, in its standard deviations: where the hinges of the bend lie, and how soft they are.
_PLACES, _SOFTNESS = np.linspace(-1.2, 1.2, KNOTS), 0.7
_STIFFNESS = 0.01  # a ridge penalty on the hinges, over the number of effective draws


class Mixture(NamedTuple):
    """Coordinates that never move have zeros in `root` and `inverse`."""

    weight: Float[AnyArray, " part"]
    centre: Float[AnyArray, "part size"]
    root: Float[AnyArray, "part size size"]
    inverse: Float[AnyArray, "size size part"]  # the first axis is the position's
    log_constant: Float[AnyArray, " part"]
    power: Float[AnyArray, " part"]
    # A draw x is moved by softplus(along @ x - knots) @ bend, which leaves along @ x as it is.
    along: Float[AnyArray, " size"]
    knots: Float[AnyArray, " knot"]
    bend: Float[AnyArray, "knot size"]
    # With an edge, all this holds for x / (1 + (edge x)^2), where |edge x| < 1.
    edge: Float[AnyArray, " size"] | None = None


def draw(key: PRNGKeyArray, mixture: Mixture) -> Float[Array, " size"]:
    dtype, (part_key, normal_key, scale_key) = mixture.centre.dtype, jax.random.split(key, 3)
    running = jnp.cumsum(mixture.weight)
    part = jnp.sum(running < jax.random.uniform(part_key, dtype=dtype) * running[-1], dtype=jnp.int32)
    centre, root, freedom = take((mixture.centre, mixture.root, _FREEDOM.astype(dtype)), part)
    # A chi-square with 2k degrees of freedom is twice the sum of k exponentials.
    exponentials = jax.random.exponential(scale_key, (16,), jnp.float32)
    chi_square = 2 * jnp.sum(jnp.where(2 * jnp.arange(16, dtype=dtype) < freedom, exponentials, 0.0))
    normal = jax.random.normal(normal_key, centre.shape, jnp.float32).astype(dtype)
    x = centre + jnp.sum(root * normal[None, :], axis=1) * jnp.sqrt(freedom / chi_square.astype(dtype))
    x += _shift(mixture, x)
    if mixture.edge is None:
        return x
    inside = 1 - (2 * mixture.edge * x) ** 2
    return jnp.where(inside > 0, 2 * x / (1 + jnp.sqrt(inside)), jnp.divide(1.001, mixture.edge))


def log_density(mixture: Mixture, position: Float[Array, " size"]) -> Float[Array, ""]:
    """It is -inf beyond an edge."""
    if mixture.edge is not None:
        squares = (mixture.edge * position) ** 2
        log_slope = jnp.sum(jnp.log(jnp.maximum(1 - squares, 0.0) / (1 + squares) ** 2))
        return log_slope + log_density(mixture._replace(edge=None), position / (1 + squares))
    position = position - _shift(mixture, position)
    white = jnp.sum(mixture.inverse * (position[:, None] - mixture.centre.T)[:, None, :], axis=0)
    distance = jnp.sum(white**2, axis=0) / _FREEDOM.astype(position.dtype)
    return jax.nn.logsumexp(mixture.log_constant - mixture.power * jnp.log1p(distance))


def _shift(mixture: Mixture, position: Float[Array, " size"]) -> Float[Array, " size"]:
    hinges = jax.nn.softplus(jnp.sum(mixture.along * position) - mixture.knots)
    return jnp.sum(hinges[:, None] * mixture.bend, axis=0)


def fitted(draws: np.ndarray, active: np.ndarray, effective: float, scale: np.ndarray) -> Mixture:
    """From draws [draw, size], with as many parts as this many effective draws can bear.

    `scale` is the root of the parameters' covariance given the matching. Along the ridge, draws spread most
    beyond it.
    """
    x, size = draws[:: -(-len(draws) // _MOST_DRAWS)][:, active], len(active)
    along, bend = np.zeros(draws.shape[1]), np.zeros((KNOTS, draws.shape[1]))
    along[active], knots, bend[:, active] = _ridge(x, scale[active] @ scale[active].T, effective)
    x = x - np.logaddexp(0, x @ along[active, None] - knots) @ bend[:, active]
    mean, spread = x.mean(axis=0), np.cov(x.T).reshape(size, size)
    root = np.linalg.cholesky(spread + np.diag(1e-6 * np.diag(spread) + 1e-24))
    count = int(np.clip(min(effective, len(x)) / (20 + size * size), 1, PARTS - 1))
    white, safety = (x - mean) @ np.linalg.inv(root).T, _SAFETY
    if size > FEW and count < _SLICES:
        shares, centres, spreads = _sliced(white, root.T @ along[active], root)
        count, safety = len(shares), _SAFETY / 4
    else:
        shares, centres, spreads = _normal_mixture(white, count)
    widening = 1 + min(size / effective, 1.0) ** 0.5 / 2  # a proposal that is too narrow costs the most
    weight, roots = np.zeros(PARTS), np.tile(1.5 * root, (PARTS, 1, 1))
    weight[0], weight[1 : count + 1] = safety, (1 - safety) * shares
    roots[1 : count + 1] = root @ np.linalg.cholesky(spreads * widening)
    centre = np.tile(draws[0], (PARTS, 1))
    centre[:, active] = mean
    centre[1 : count + 1, active] += centres @ root.T
    full = np.zeros((2, PARTS, draws.shape[1], draws.shape[1]))
    full[..., active[:, None], active] = roots, np.linalg.inv(roots)
    power = (_FREEDOM + size) / 2
    constant = gammaln(power) - gammaln(_FREEDOM / 2) - size / 2 * np.log(_FREEDOM * np.pi)
    constant += np.log(weight + 1e-300) - np.linalg.slogdet(roots)[1]
    return Mixture(
        weight, centre, full[0], np.ascontiguousarray(full[1].T), constant, power, along, knots, bend
    )


def fitted_within(
    reaches: np.ndarray, draws: np.ndarray, active: np.ndarray, effective: float, scale: np.ndarray
) -> Mixture:
    """As `fitted`, with an edge at the reach of each coordinate whose draws keep well within it."""
    middle = np.median(draws, axis=0)
    edge = (np.abs(middle) < _WELL_WITHIN * reaches) * np.isin(np.arange(len(middle)), active) / reaches
    slope = np.append((1 - (edge * middle) ** 2) / (1 + (edge * middle) ** 2) ** 2, 1.0)[: len(scale)]
    return fitted(draws / (1 + (edge * draws) ** 2), active, effective, slope[:, None] * scale)._replace(
        edge=edge
    )


def _ridge(x: np.ndarray, given: np.ndarray, effective: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`along`, `knots` and `bend`, by least squares."""
    centred, whiten = x - x.mean(axis=0), np.linalg.inv(np.linalg.cholesky(given))
    along = np.linalg.eigh(whiten @ centred.T @ centred @ whiten.T)[1][:, -1] @ whiten
    along /= _SOFTNESS * (centred @ along).std() + 1e-12
    place = x @ along
    knots = place.mean() + _PLACES / _SOFTNESS
    design = np.column_stack([np.logaddexp(0, place[:, None] - knots), place])
    design -= design.mean(axis=0)
    penalty = np.diag([_STIFFNESS / effective] * KNOTS + [1e-300])
    slopes = np.linalg.solve(design.T @ design / len(x) + penalty, design.T @ centred / len(x))
    return along, knots, slopes[:KNOTS]


def _sliced(x: np.ndarray, along: np.ndarray, root: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For whitened draws, parts that differ only along the ridge. Of two more, one reaches far along it, and one into
    the tail of the coordinate that is most skewed across it.
    """
    unit, eye = along / np.linalg.norm(along), np.eye(len(along))
    shares, centres, spreads = _normal_mixture(x @ unit[:, None], _SLICES)
    variances = np.append(np.maximum(spreads.ravel(), _NARROWEST**2), _REACH**2)
    across = root - np.outer(root @ unit, unit)
    across /= np.linalg.norm(across, axis=1, keepdims=True) + 1e-300
    skews = ((x @ across.T) ** 3).mean(axis=0)
    tail = (np.sign(skews)[:, None] * across)[np.abs(skews).argmax()]
    return (
        np.append((1 - 2 * _REACHING) * shares, [_REACHING] * 2),
        np.vstack([centres * unit, 0 * unit, tail]),
        np.concatenate(
            [eye + (variances - 1)[:, None, None] * np.outer(unit, unit), [eye + 2 * np.outer(tail, tail)]]
        ),
    )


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
