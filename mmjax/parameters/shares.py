"""Shares of a whole on a multinomial logit, such as the moves out of one state.

A grid's last axis runs over the shares of one whole. Those that are fixed have their values, and the others divide
the rest, with one of them as the reference: staying, or else the first that is free.
"""

from typing import Any

import numpy as np

from mmjax.errors import InputError
from mmjax.formula.grid import Factor, Grid
from mmjax.parameters.labels import cell_table, staying

LINK = "multinomial logit"
_ROUNDING = 1e-9


def width(grid: Grid) -> int:
    """The shares in one whole."""
    last = grid.variables[grid.axes[-1]]
    assert isinstance(last, Factor)
    return len(last.levels)


def in_wholes(values: np.ndarray, grid: Grid) -> np.ndarray:
    """[profile or 1, whole, share], from an array that broadcasts to the grid."""
    return np.broadcast_to(values, (len(values), grid.used.shape[1])).reshape(len(values), -1, width(grid))


def settled(given: np.ndarray, grid: Grid) -> np.ndarray:
    """Known shares, with NaN for the others; and with those that follow from them."""
    wholes = in_wholes(given, grid)
    free, rest = np.isnan(wholes), 1 - np.nansum(wholes, axis=-1, keepdims=True)
    count = free.sum(axis=-1, keepdims=True)
    for profile, whole, _ in np.argwhere((rest < -_ROUNDING) | ((count == 0) & (rest > _ROUNDING)))[:1]:
        cell = cell_table(grid, grid.axes[:-1], np.array([0]), np.array([whole * width(grid)]))
        where = "".join(f" with {name}={column[0]}" for name, column in cell.items())
        raise InputError(
            f"The values given for the shares by {grid.axes[-1]!r}{where} sum to {1 - rest[profile, whole, 0]:g}. "
            "They must sum to 1: lower them, or leave one out to take the rest."
        )
    rest = np.where(rest < _ROUNDING, 0.0, rest)
    return np.where(free & ((count == 1) | (rest == 0)), rest, wholes).reshape(len(given), -1)


def references(given: np.ndarray | None, grid: Grid) -> np.ndarray:
    """The cell of each whole whose logit is 0. `given` is NaN where a share is free."""
    if given is None:
        return staying(grid)
    free = np.isnan(in_wholes(given, grid))
    rank = free * (1 + in_wholes(staying(grid), grid))
    return (free & (np.arange(width(grid)) == rank.argmax(axis=-1)[..., None])).reshape(len(given), -1)


def share_out(eta: Any, given: Any, reference: Any, xp: Any = np) -> Any:
    """Along the last axis. `xp` is NumPy, or JAX's."""
    free = xp.isnan(given)
    eta = xp.where(free, xp.where(reference, 0.0, eta), -1e30)
    weights = xp.exp(eta - eta.max(axis=-1, keepdims=True))
    rest = 1 - xp.where(free, 0.0, given).sum(axis=-1, keepdims=True)
    return xp.where(free, rest * weights / weights.sum(axis=-1, keepdims=True), xp.where(free, 0.0, given))
