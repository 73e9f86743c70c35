"""Profile-likelihood intervals for linear functions of the coefficients."""

import numpy as np
import scipy.linalg
import scipy.optimize

from mmjax.optimisation.maximum import Optimum, descend
from mmjax.optimisation.surface import Surface

_FURTHEST = 60.0  # on the link scale


def profile_limits(surface: Surface, optimum: Optimum, slope: np.ndarray, z: float) -> list[float]:
    """The changes in slope @ y, down and up, at which -2 log L has risen by z^2. They may be infinite."""
    free = surface.basis.any(axis=1)
    best = np.linalg.solve(surface.basis[free], (optimum.position - surface.origin)[free])
    size, others = np.linalg.norm(slope), scipy.linalg.null_space(slope[None])
    along = np.linalg.solve(surface.basis[free], optimum.directions[free]).T @ slope / size
    guess = z * np.sqrt(along**2 @ (1 / np.maximum(optimum.curvatures, 0.1)))
    found = {0.0: (-z, np.zeros(others.shape[1]))}

    def excess(distance: float) -> float:
        def held(x: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = surface.slope(best + distance * slope / size + others @ x)
            return value, gradient @ others

        if distance not in found:
            starts = [found[min(found, key=lambda known: abs(known - distance))][1]]
            starts += [-best @ others] * (not optimum.curvatures.all())  # a search cannot leave a boundary
            x, value = min(
                (descend(held, x, surface.problem.records) for x in starts), key=lambda pair: pair[1]
            )
            found[distance] = np.sqrt(np.clip(2 * value - optimum.neg2loglik, 0, 1e6)) - z, x
        return found[distance][0]

    limits = []
    for sign in (-1, 1):
        inner, outer = 0.0, sign * guess
        while excess(outer) < 0 and abs(outer) < _FURTHEST:
            inner, outer = outer, 1.6 * outer
        reached = excess(outer) >= 0
        limits.append(
            size * scipy.optimize.brentq(excess, inner, outer, xtol=1e-6 * guess)
            if reached
            else sign * np.inf
        )
    return limits
