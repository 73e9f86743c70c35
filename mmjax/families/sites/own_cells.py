"""A protocol that the user defines, by a function from p to the probability of each cell."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from mmjax.data.sites.sites import REMOVING, SiteData
from mmjax.errors import InputError
from mmjax.histories.density import Tables
from mmjax.histories.detection import at_nodes
from mmjax.histories.hidden.chain import INVERSES
from mmjax.histories.words import Animals
from mmjax.parameters.blocks import Values
from mmjax.parameters.predictor import Predictor
from mmjax.runtime.arrays import AnyArray, entry
from mmjax.runtime.compilation import precision
from mmjax.runtime.identity import code_digest
from mmjax.runtime.trees import Node, static

MOST_LISTED = 12  # intervals, for all histories to be listed


@dataclass(frozen=True)
class CellFunction:
    function: Callable[[Any], Any]
    digest: str = ""  # of what it computes, which may follow a variable that has changed since the last fit

    def __call__(self, p: np.ndarray) -> np.ndarray:
        with precision():
            return np.asarray(self.function(jnp.asarray(p)))


class OwnCells(Node):
    """It stands in for `Detection`. An animal's `first` is its cell."""

    predictor: Predictor
    kind: Int[AnyArray, " interval"]
    cells: CellFunction = static()
    nodes: int = static()
    link: str = static()

    def tables(self, values: Values) -> tuple[Tables, Float[Array, " profile"]]:
        eta, log_weights = at_nodes(self.predictor, values, self.nodes, self.link)
        p = INVERSES[self.link](eta[..., self.kind])
        if self.nodes:
            cells = jnp.tensordot(jnp.exp(log_weights), jax.vmap(self.cells.function)(p), 1)
        else:
            cells = self.cells.function(p[0])
        cells = cells.astype(eta.dtype) + jnp.finfo(eta.dtype).tiny
        return {"cell": jnp.log(cells)}, jnp.log(cells.sum(axis=1))

    def look_up(self, tables: Tables, animals: Animals, profile: Array) -> Float[Array, " row"]:
        return entry(tables["cell"], profile, animals.first)


def cells_digest(function: Callable[[Any], Any], occasions: int) -> str:
    return code_digest(function, np.full((5, occasions), 0.5))


def listed_cells(data: SiteData, width: int) -> np.ndarray | None:
    """The codes of every cell, in the order in which a function must give them; None if they are too many."""
    if data.protocol in (*REMOVING, "custom"):
        return np.eye(width, dtype=np.int8)
    if data.protocol == "double":
        return np.array([[1, 0], [0, 1], [1, 1]], np.int8)
    if width > MOST_LISTED:
        return None
    return (np.arange(1, 2**width)[:, None] >> np.arange(width)[::-1] & 1).astype(np.int8)


def cell_numbers(cells: np.ndarray, codes: np.ndarray) -> np.ndarray:
    places = {row.tobytes(): at for at, row in enumerate(cells)}
    return np.array([places[row.tobytes()] for row in codes.astype(np.int8)])


def count_cells(function: Callable[[Any], Any], occasions: int) -> int:
    """Try the user's function out."""
    p = np.linspace(0.02, 0.98, 5 * occasions).reshape(occasions, 5).T
    try:
        with precision():
            jax.eval_shape(function, p)
        cells = CellFunction(function)(p)
    except Exception as error:  # the user's code can fail in any way
        raise InputError(
            f"The function for cells fails on a JAX array p of [visits, {occasions}] ({type(error).__name__}: "
            f"{str(error).partition(chr(10))[0]}). Write it with jax.numpy."
        ) from None
    if (
        cells.ndim != 2
        or len(cells) != len(p)
        or not (cells >= 0).all()
        or (cells.sum(axis=1) > 1 + 1e-6).any()
    ):
        raise InputError(
            "The function for cells must return [visits, cells]: probabilities whose sum in a row is at most 1. "
            "Leave out the cell of animals never caught."
        )
    return cells.shape[1]
