"""The metric, from secants: over a step, the gradient falls by the mean curvature H times the displacement.

Both ends of a secant have the same matching, so this is the curvature given the matching, which is what a step
meets. It holds far from the posterior's bulk too, unlike a covariance of draws.
"""

import numpy as np

from mmjax.runtime.arrays import AnyArray

_LEAST_SECANTS = 4
# A coordinate; four times the size of a typical secant once the metric is right. A larger one, from a chain far
# out, counts as one of this size.
_OUTLYING = 8


def secant_sums(moves: AnyArray, bends: AnyArray) -> dict[str, AnyArray]:
    """From [draw, data set, chain, size], with NumPy or with JAX. Secants of zeros do not count."""
    xp = moves.__array_namespace__()
    sizes = xp.sqrt((moves**2).sum(axis=3) * (bends**2).sum(axis=3))
    good = xp.isfinite(sizes) & (sizes > 0)
    roots = xp.sqrt(xp.maximum(sizes, _OUTLYING * moves.shape[3]))
    both = xp.where(good[None, ..., None], xp.stack([moves, bends]) / roots[None, ..., None], 0.0)
    both = xp.moveaxis(both, 2, 0).reshape(moves.shape[1], 2, -1, moves.shape[3])
    return {"secants": both.mT @ both, "count": good.sum(axis=(0, 2))}


def whitening(
    sums: dict[str, np.ndarray], moving: np.ndarray
) -> tuple[list[np.ndarray | None], list[tuple[float, float]]]:
    """For each data set, the inverse square root of H if there are secants enough; and its extreme eigenvalues."""
    secants, count, eye = sums["secants"], sums["count"], np.eye(moving.shape[1])
    diagonal, usable = np.einsum("skii->ski", secants), count >= _LEAST_SECANTS
    # With few secants, trust mostly the diagonal.
    share = np.minimum(0.01 + 0.5 * moving.sum(axis=1) / np.maximum(count, 1), 1.0)[:, None, None]
    ridge = share * diagonal + 1e-12 * diagonal.sum(axis=2, keepdims=True)
    # A coordinate that does not move is given the same in both, and so is left as it is.
    idle = np.where(usable, diagonal.mean(axis=(1, 2)), 1.0)[:, None, None]
    ridge = np.where((moving & usable[:, None])[:, None], ridge, idle)
    a, b = (secants * usable[:, None, None, None] + ridge[..., None] * eye).transpose(1, 0, 2, 3)
    _, root, inverse_root = _powers(b, 0.5, -0.5)
    values, factors = _powers(
        inverse_root @ _powers(root @ a @ root, 0.5)[1] @ inverse_root, 0.5
    )  # M b M = a
    factors = np.where(moving[:, :, None] & moving[:, None, :], factors, eye)
    stretches = np.sqrt(values[:, [0, -1]]).tolist()
    return [each if ok else None for each, ok in zip(factors, usable)], [
        (low, high) for low, high in stretches
    ]


def _powers(matrices: np.ndarray, *exponents: float) -> tuple[np.ndarray, ...]:
    """The eigenvalues, and then each power."""
    values, vectors = np.linalg.eigh(matrices)
    values = np.maximum(values, 1e-14 * values[:, -1:])
    return values, *((vectors * values[:, None, :] ** each) @ vectors.mT for each in exponents)
