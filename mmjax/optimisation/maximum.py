"""Finding the maximum of a likelihood, and the directions in which it is flat there."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.optimize

from mmjax.errors import InputError
from mmjax.optimisation.surface import Surface

FLAT = 1e-3  # less curvature than this is a standard error of over 30 on the link scale
SAME = 0.01  # maxima that differ by less in -2 log L count as one
_SCATTER = 2.0  # on the link scale, either way: from 0.12 to 0.88 around a half
_STEP = 1e-4  # for the derivatives of reported quantities

Slope = Callable[[np.ndarray], tuple[float, np.ndarray]]


@dataclass(frozen=True)
class Optimum:
    position: np.ndarray
    neg2loglik: float
    directions: np.ndarray  # [size, free]: the eigenvectors of the Hessian, as changes of position
    curvatures: np.ndarray  # its eigenvalues; 0 where the likelihood is flat
    converged: bool
    ends: tuple[float, ...] = ()  # -2 log L where each of several searches ended; it is not saved
    twinned: bool = False  # one ended as high, but elsewhere

    def points(self) -> np.ndarray:
        """The maximum, and a short step either way along each direction."""
        steps = _STEP * self.directions.T
        return self.position + np.concatenate([0 * steps[:1], steps, -steps])

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """[quantity, direction], from values [quantity, point]."""
        ahead, behind = np.split(values[:, 1:], 2, axis=1)
        return (ahead - behind) / (2 * _STEP)

    def errors(self, values: np.ndarray) -> np.ndarray:
        """Standard errors by the delta method, for quantities that no flat direction moves."""
        firm = self.curvatures > 0
        return np.sqrt(self.slopes(values)[:, firm] ** 2 @ (1 / self.curvatures[firm]))


def descend(slope: Slope, y: np.ndarray, records: int) -> tuple[np.ndarray, float]:
    """Quasi-Newton steps. Returns the point and its value."""

    def scaled(y: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = slope(y)
        return min(value, 1e30) / records, gradient / records

    if len(y):
        options = {"maxcor": 30, "ftol": 1e-15, "gtol": 1e-8, "maxiter": 1000, "maxls": 40}
        y = scipy.optimize.minimize(scaled, y, jac=True, method="L-BFGS-B", options=options).x
    return y, slope(y)[0]


def maximise(surface: Surface, init: Mapping[str, Any]) -> tuple[Optimum, dict[str, float]]:
    """The optimum, and the seconds spent."""
    start, records = time.perf_counter(), max(surface.problem.records, 1)
    y = _start(surface, init)
    if not np.isfinite(surface.slope(y)[0]):
        raise InputError(
            "The likelihood cannot be computed at the start. Check the initial and fixed values."
        )
    best = _search(surface, descend(surface.slope, y, records)[0])
    if surface.problem.starts > 1:
        best = _from_elsewhere(surface, best)
    return best, {"compile": surface.compiling, "warmup": 0.0, "sampling": time.perf_counter() - start}


def _search(surface: Surface, y: np.ndarray) -> Optimum:
    """A descent can stall where a probability has run to 0 or 1, so it sets out again from nearer in."""
    y, best = _polish(surface, y)
    for share in (0.25, -0.1) if not best.converged or not best.curvatures.all() else ():
        nearer = share * y / max(np.abs(y).max() / 10, 1)
        other, value = descend(surface.slope, nearer, max(surface.problem.records, 1))
        if 2 * value < best.neg2loglik - 1e-5:
            y, best = _polish(surface, other)
    return best


def _from_elsewhere(surface: Surface, first: Optimum) -> Optimum:
    """The best of several searches, from scattered starts. If they disagree, three times as many are made."""
    problem, rng, free = surface.problem, np.random.default_rng(0), surface.basis.any(axis=1)
    scales = np.array([each.scale for each in problem.layout.coordinates])[free]
    found, best, positions = [first], first, [first.position]
    ends = [first.neg2loglik]
    while len(ends) < problem.starts * (1 if np.ptp(ends) < SAME else 3):
        start = np.linalg.solve(surface.basis[free], _SCATTER * scales * rng.uniform(-1, 1, len(scales)))
        y, value = descend(surface.slope, start, max(problem.records, 1))
        end, position = 2 * value, surface.position(y)
        if np.isfinite(end) and all(abs(end - each.neg2loglik) > SAME / 10 for each in found):
            found.append(_search(surface, y))
            end, position = found[-1].neg2loglik, found[-1].position
            best = found[-1] if end < best.neg2loglik - SAME / 10 else best
        ends.append(min(end, 1e30))
        positions.append(position)
    level = np.array(positions)[np.array(ends) < best.neg2loglik + SAME / 10] - best.position
    apart = best.curvatures @ np.linalg.solve(best.directions[free], level[:, free].T) ** 2
    twinned = bool(best.curvatures.all() and (apart > 1).any())  # on a ridge any two ends are apart
    return replace(best, ends=tuple(sorted(ends)), twinned=twinned)


def _start(surface: Surface, init: Mapping[str, Any]) -> np.ndarray:
    for name, value in init.items():
        if np.size(value) != 1:
            raise InputError(f"Under maximum likelihood the initial {name} must be one number.")
    change = np.zeros(len(surface.origin))
    for at, x in surface.problem.layout.unconstrain({k: np.ravel(x)[0] for k, x in init.items()}).items():
        change[at] = x - surface.origin[at]
    free = surface.basis.any(axis=1)
    return np.linalg.solve(surface.basis[free], change[free])


def _polish(surface: Surface, y: np.ndarray) -> tuple[np.ndarray, Optimum]:
    """Newton steps until the gradient is rounding error: only there is a ridge seen to be flat."""
    value, gradient = surface.slope(y)
    for _ in range(40):
        hessian = surface.curvature(y)
        sizes, vectors = np.linalg.eigh(np.nan_to_num(hessian))
        flat, before = max(FLAT, 1e-10 * sizes[-1]), y
        for _ in range(10):
            parts = np.clip(-(gradient @ vectors) / np.maximum(np.abs(sizes), 1e-5 * flat), -1, 1)
            if np.abs(gradient).max() < 1e-3 * flat:
                if sizes[0] > -flat or y is not before:
                    break
                parts[0] = 1  # a saddle
            found = _line_search(surface, y, vectors @ parts, value, gradient)
            if found is None:
                break
            y, value, gradient = found
        if sizes[-1] * np.linalg.norm(y - before) <= 1e-3 * max(sizes[0], flat):  # the Hessian still holds
            break
    gain = (gradient @ vectors) ** 2 @ (1 / np.maximum(sizes, flat)) / 2
    converged = bool(np.isfinite(hessian).all() and gain < 1e-4 and sizes[0] > -flat)
    return y, Optimum(
        surface.position(y), 2 * value, surface.basis @ vectors, sizes * (sizes > flat), converged
    )


def _line_search(
    surface: Surface, y: np.ndarray, step: np.ndarray, value: float, gradient: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray] | None:
    rounding = 1e-13 * (abs(value) + 1)
    for length in 0.25 ** np.arange(8):
        new, slope = surface.slope(y + length * step)
        if new < value - rounding or (new < value + rounding and slope @ slope < 0.8 * gradient @ gradient):
            return y + length * step, new, slope
    return None
