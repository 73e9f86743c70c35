"""A problem's negative log likelihood, with its exact gradient and Hessian, in well-scaled coordinates."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from mmjax.models.density import Density
from mmjax.models.problem import Problem
from mmjax.models.rows import Scalar
from mmjax.runtime.arrays import size_of
from mmjax.runtime.compilation import compile_for

_LITTLE = 150_000  # work: the search then takes under a second, and optimising its program would take longer
_LINK = 8  # a link function costs about as much as this many numbers of the data


def _loss(density: Density, position: Array) -> Scalar:
    return -density.log_likelihood(density.parameters.unpack(position)[0], None)


def _derivatives(density: Density, position: Array, direction: Array) -> tuple[Scalar, Array, Array]:
    """The value, the gradient, and the Hessian times a direction. One column at a time bounds the memory.

    The product adds a third to the time of a gradient, where a program of its own would double the compiling.
    """
    (value, gradient), (_, bend) = jax.jvp(
        partial(jax.value_and_grad(_loss, 1), density), (position,), (direction,)
    )
    return value, gradient, bend


class Surface:
    """The position is origin + basis @ y. A unit of y changes a linear predictor by 1 in root mean square,
    so the units and correlations of the covariates do not matter, and curvatures have one meaning.
    """

    def __init__(self, problem: Problem, device: Any = None, stop: Callable[[], None] = lambda: None) -> None:
        self.problem, self.origin, self.basis = problem, problem.layout.start, _whitening(problem)
        self._stop, zero = stop, np.zeros(len(self.origin))
        self._program = compile_for(
            _derivatives, problem.density, zero, zero, device=device, quick=_is_little(problem)
        )
        self._density, self.compiling = self._program.place(problem.density), self._program.seconds

    def position(self, y: np.ndarray) -> np.ndarray:
        return self.origin + self.basis @ y

    def slope(self, y: np.ndarray) -> tuple[float, np.ndarray]:
        """The value is infinite where it, or the gradient, cannot be computed."""
        value, gradient, _ = self._evaluate(y, 0 * self.origin)
        gradient = np.where(self.basis.any(axis=1), gradient, 0.0)
        if np.isfinite(value) and np.isfinite(gradient).all():
            return float(value), gradient @ self.basis
        return np.inf, np.zeros(len(y))

    def curvature(self, y: np.ndarray) -> np.ndarray:
        columns = [self._evaluate(y, direction)[2] for direction in self.basis.T]
        hessian = np.where(self.basis.any(axis=1), columns, 0.0) @ self.basis
        return (hessian + hessian.T) / 2

    def _evaluate(self, y: np.ndarray, direction: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        self._stop()
        return self._program(self._density, self.position(y), direction)


def _is_little(problem: Problem) -> bool:
    """A program that serves many models or data sets is always worth optimising."""
    work = problem.starts * (size_of(problem.density) + _LINK * (problem.effort + problem.breadth))
    return work < _LITTLE and not (problem.binding.batched or problem.binding.in_set)


def _whitening(problem: Problem) -> np.ndarray:
    coordinates = problem.layout.coordinates
    places = {each.name: at for at, each in enumerate(coordinates) if each.active}
    basis = np.eye(len(coordinates))
    for rate in problem.rates.values():
        names = [f"beta_{rate.name}[{label}]" for label in rate.design.columns]
        free = [at for at, name in enumerate(names) if name in places]
        if not free:
            continue
        products = rate.moments[1][np.ix_(free, free)]
        scale = np.sqrt(np.diag(products)) + (np.diag(products) == 0)
        sizes, vectors = np.linalg.eigh(products / scale / scale[:, None])
        sizes = np.where(sizes > 1e-12, sizes, 1.0)  # redundant columns leave directions that are simply flat
        own = [places[names[at]] for at in free]
        basis[np.ix_(own, own)] = (vectors / np.sqrt(sizes)) @ vectors.T / scale[:, None]
    return basis[:, [each.active for each in coordinates]]
