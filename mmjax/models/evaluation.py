"""Evaluating a function of a density at many draws, in blocks of one shape."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from mmjax.errors import InputError
from mmjax.models.density import Density, Right
from mmjax.models.problem import Problem
from mmjax.models.rows import Scalar
from mmjax.parameters.blocks import Parameters
from mmjax.parameters.predictor import Predictor
from mmjax.runtime.arrays import size_of
from mmjax.runtime.compilation import compile_for

_LITTLE = 4_000_000  # draws times the size of the density: less takes longer to optimise than to run
AtDraw = Callable[[Any, jax.Array, Right], Any]  # of a density, a position and a matching


def log_joint(density: Density, position: jax.Array, right: Right) -> Scalar:
    values, log_prior = density.parameters.unpack(position)
    return log_prior + density.log_likelihood(values, right)


def _values(parameters: Parameters, position: jax.Array, right: Right) -> dict[str, jax.Array]:
    return parameters.unpack(position)[0]


def values_at(density: Density, positions: np.ndarray) -> dict[str, np.ndarray]:
    """The named values [draw, ...] of some positions."""
    return at_draws(_values, density.parameters, positions)


def _record(density: Density, position: jax.Array, right: Right) -> dict[str, jax.Array]:
    return density.record(density.parameters.unpack(position)[0], right, jax.random.key(0))


def records_at(density: Density, positions: np.ndarray) -> dict[str, np.ndarray]:
    """The records [draw, ...] of some positions, where there is no matching."""
    return at_draws(_record, density, positions)


def check_fixed(problem: Problem) -> None:
    """If the likelihood depends on how nearly a value is held at 0 or 1, then the data contradict it."""
    for name, rate in problem.rates.items():
        if problem.matching is not None or not any(value in (0, 1) for _, value in rate.fixed):
            continue

        def nearer(node: Any, name: str = name) -> Any:
            if not isinstance(node, Predictor) or node.name != name or node.held is None:
                return node
            return replace(node, held=np.where(np.abs(node.held) >= 30, 0.8 * node.held, node.held))

        other = jax.tree.map(nearer, problem.density, is_leaf=lambda node: isinstance(node, Predictor))
        far, near = (
            at_draws(log_joint, each, problem.layout.start[None])[0] for each in (problem.density, other)
        )
        if not near - far < 0.5:
            raise InputError(
                f"The data are impossible with the fixed values of {name}: some history holds an event to which "
                "they give no chance. Check which occasions they name."
            )


def at_draws(function: AtDraw, density: Any, positions: np.ndarray, right: np.ndarray | None = None) -> Any:
    return jax.tree.map(lambda *x: np.concatenate(x), *_blocks(function, density, positions, right))


def mean_at_draws(
    function: AtDraw, density: Any, positions: np.ndarray, right: np.ndarray | None = None
) -> Any:
    total = None
    for block in _blocks(function, density, positions, right):
        part = jax.tree.map(lambda x: x.sum(axis=0) / len(positions), block)
        total = part if total is None else jax.tree.map(np.add, total, part)
    return total


def _blocks(function: AtDraw, density: Any, positions: np.ndarray, right: np.ndarray | None) -> Iterator[Any]:
    size = size_of(density)
    width = min(
        1 if len(positions) == 1 else 16 if len(positions) < 128 else 256,
        1 << max((2**18 // size).bit_length() - 1, 0),
    )
    program, placed = None, density
    for start in range(0, len(positions), width):
        rows = np.minimum(np.arange(start, start + width), len(positions) - 1)
        arguments = positions[rows], None if right is None else right[rows]
        if program is None:
            program = compile_for(
                _mapped(function), density, *arguments, quick=size * len(positions) < _LITTLE
            )
            placed = program.place(density)
        yield jax.tree.map(itemgetter(slice(len(positions) - start)), program(placed, *arguments))


@cache
def _mapped(function: AtDraw) -> Callable[..., Any]:
    return jax.vmap(function, (None, 0, 0))  # it keeps the function's name, by which its program is cached
