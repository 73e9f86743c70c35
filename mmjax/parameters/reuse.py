"""Rates are built once for all the data sets of a study that have one design.

A rate is found again by the contents of all that goes into it, and never by the model or the data that it
came from. Two things on a grid belong to one data set and are left out: the names of cells in messages, and
the numbers of animals, unless the formula reads them.
"""

import threading
from collections.abc import Hashable, Mapping
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from mmjax.formula.design import build_design
from mmjax.formula.evaluate import reads_weights
from mmjax.formula.grid import Factor, Grid
from mmjax.formula.grouping import Grouping, build_grouping
from mmjax.formula.parse import Formula, random_label
from mmjax.parameters.predictor import compact
from mmjax.parameters.rates import Fixed, Rate

MOST_RATES = 64  # a few for each analysis of a study
MOST_VALUES = 50_000  # in the design or the variables of one, which holds them all to some 100 MB

_rates: dict[Hashable, Rate] = {}  # the last one used comes last
_lock = threading.Lock()


class Recipe(NamedTuple):
    """All that a rate is built from."""

    name: str
    formula: Formula
    grid: Grid  # its fixed cells are not `used`
    link: str
    held: np.ndarray | None
    views: Mapping[str, np.ndarray]
    fixed: Fixed
    span: float
    padded: bool
    random_terms: tuple[str, ...]  # those that the family offers

    def build(self) -> Rate:
        design = build_design(self.formula, self.grid, self.name, extra_terms=self.random_terms)
        random = tuple(map(self._grouping, self.formula.random))
        packed = compact(self.name, design, self.held, self.link, self.padded, random)
        return Rate(self.name, design, self.link, packed, self.views, self.fixed, self.span, random=random)

    def _grouping(self, factors: tuple[str, ...]) -> Grouping:
        """A family's own term has every level, used or not, and the rate's bare name unless `h` takes that."""
        own, name = random_label(factors) in self.random_terms, f"{self.name}[{':'.join(factors)}]"
        grid = replace(self.grid, used=np.ones_like(self.grid.used)) if own else self.grid
        return build_grouping(self.name if own and not self.formula.heterogeneity else name, factors, grid)


def shared_rate(recipe: Recipe) -> Rate:
    """As `recipe.build()`, but the design and the labels may be shared, and then cannot be written to."""
    grid = recipe.grid
    if grid.used.size * len(grid.variables) > MOST_VALUES:
        return recipe.build()
    key = _key(recipe)
    with _lock:
        kept = _rates.pop(key, None)
        if kept is not None:
            _rates[key] = kept
    if kept is None:
        rate = recipe.build()
        if grid.used.size * rate.compact.width > MOST_VALUES:
            return rate
        # A grid's own `place` would keep a whole data set alive.
        kept = replace(rate, design=replace(rate.design, grid=replace(grid, place=_nowhere)))
        kept.freeze()
        with _lock:
            _rates[key] = kept
            if len(_rates) > MOST_RATES:
                del _rates[next(iter(_rates))]
    return kept.on(grid, recipe.views)


def _nowhere(profile: int, column: int) -> str:
    return ""


def _key(recipe: Recipe) -> Hashable:
    ignored = ("place",) if reads_weights(recipe.formula) else ("place", "row_weights")
    grid = [getattr(recipe.grid, each.name) for each in fields(Grid) if each.name not in ignored]
    return _contents(recipe._asdict() | {"formula": recipe.formula.text, "grid": grid})


def _contents(value: Any) -> Hashable:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray):
        assert value.dtype != object, "the bytes of objects are only their addresses"
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, Factor):
        return _contents(vars(value))
    if isinstance(value, tuple | list):
        return tuple([_contents(each) for each in value])
    return tuple([(name, _contents(each)) for name, each in value.items()])
