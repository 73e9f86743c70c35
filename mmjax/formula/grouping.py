"""The levels of a random term, such as (1|site) or (1|site:time), on a grid."""

import ast
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from mmjax.errors import InputError
from mmjax.formula.design import MOST_COLUMNS
from mmjax.formula.evaluate import Evaluator
from mmjax.formula.grid import Factor, Grid, collapse
from mmjax.formula.parse import Part, random_label


@dataclass(frozen=True)
class Grouping:
    name: str  # as in "p[site]"
    factors: tuple[str, ...]
    levels: tuple[tuple[str, ...], ...]
    codes: np.ndarray  # they broadcast to the grid; -1 has no effect

    @property
    def sigma(self) -> str:
        """The name of its spread."""
        return f"sigma_{self.name}"

    @property
    def noise(self) -> str:
        """The name of its standard normal deviations, one for each level."""
        return f"noise_{self.name}"

    def on(self, grid: Grid) -> "Grouping":
        """On another grid. Levels that are new to its used cells come after the known ones."""
        factors = [_factor(name, grid) for name in self.factors]
        stacked = np.stack(np.broadcast_arrays(*(each.codes for each in factors)), axis=-1)
        used = collapse(grid.used, stacked.shape[:2])
        found, index = np.unique(stacked.reshape(-1, len(factors)), axis=0, return_inverse=True)
        index, places = index.reshape(used.shape), {level: at for at, level in enumerate(self.levels)}
        codes = np.full(len(found), -1)
        for at in np.unique(index[used]):
            level = tuple(each.levels[code] for each, code in zip(factors, found[at]))
            codes[at] = places.setdefault(level, len(places))
        return replace(self, levels=tuple(places), codes=codes[index])


def build_grouping(name: str, factors: tuple[str, ...], grid: Grid) -> Grouping:
    found = Grouping(name, factors, (), np.full((1, 1), -1)).on(grid)
    if len(found.levels) > MOST_COLUMNS:
        raise InputError(
            f"The term {random_label(factors)} has {len(found.levels):,} levels, and the limit is "
            f"{MOST_COLUMNS:,}. Pool some; or, for an effect of each animal, use h."
        )
    return found


def _factor(name: str, grid: Grid) -> Factor:
    """Numbers count as labels."""
    tree = ast.Call(ast.Name("factor"), [ast.Name(name)], [])
    return cast(Factor, Evaluator(grid, {})(Part(name, tree, (name,))))
