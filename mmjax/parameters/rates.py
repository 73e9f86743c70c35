"""A parameter that has a formula, such as p: its coefficients, and its values on their natural scale."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from mmjax.formula.design import Design
from mmjax.formula.grid import Grid, cell_values
from mmjax.formula.grouping import Grouping
from mmjax.formula.parse import is_offset
from mmjax.parameters import shares
from mmjax.parameters.labels import PMIX, Label, Labelled, cell_table, cells_labelled, in_class, label_cells
from mmjax.parameters.predictor import INVERSE_LINKS, LINKS, Compact, Predictor, deviations
from mmjax.runtime.arrays import distinct_rows

Arrays = Mapping[str, np.ndarray]
Fixed = tuple[tuple[Label, float], ...]


def held_cells(fixed: Fixed, grid: Grid, link: str) -> np.ndarray | None:
    """Fixed values on the link scale, with NaN elsewhere. They broadcast to the grid."""
    with np.errstate(divide="ignore"):
        return LINKS[link](given_cells(fixed, grid)[..., None])[..., 0] if fixed else None


def given_cells(fixed: Fixed, grid: Grid) -> np.ndarray:
    """The same on the natural scale."""
    given = np.full((1, 1), np.nan)
    for label, value in fixed:
        given = np.where(cells_labelled(label, grid), value, given)
    return shares.settled(given, grid) if grid.axes else given


def estimated_cells(held: np.ndarray | None, grid: Grid) -> Grid:
    """The grid, with only those cells in use that the coefficients decide."""
    if grid.axes:
        grid = replace(grid, used=grid.used & ~shares.references(held, grid))
    return grid if held is None else replace(grid, used=grid.used & np.isnan(held))


def root(factor: np.ndarray, span: float) -> np.ndarray:
    """A factor over a span of time as one over a unit. It stays small enough to be squared."""
    with np.errstate(over="ignore"):
        return factor if span == 1 else np.minimum(factor ** (1 / span), 1e100)


def solved(names: Iterable[str], rows: np.ndarray, eta: np.ndarray) -> dict[str, float]:
    """The coefficients that give eta on these rows of a design, if exactly one set does."""
    if not len(eta) or not np.isfinite(eta).all():
        return {}
    beta, _, rank, _ = np.linalg.lstsq(rows, eta)
    return dict(zip(names, beta.tolist())) if rank == len(beta) and np.allclose(rows @ beta, eta) else {}


@dataclass(frozen=True)
class Rate:
    name: str
    design: Design
    link: str
    compact: Compact
    views: Mapping[str, np.ndarray]  # the cells of the grid that are reported under each name
    fixed: Fixed = ()
    span: float = 1.0  # the time that its formula is for (see `timing`)
    survival: "Rate | None" = None  # for recruitment, which compounds with it
    random: tuple[Grouping, ...] = ()

    @property
    def variables(self) -> list[str]:
        formula = self.design.formula
        labels = [key or self.design.grid.clock for label, _ in self.fixed for key in label]
        implied = [*filter(None, [self.design.grid.apart]), *self.design.grid.axes]
        return list(dict.fromkeys([*formula.variables, *implied, *labels]))

    @property
    def coding(self) -> tuple[Any, ...]:
        """Where it is equal, coefficients of one name have one meaning."""
        grid, formula = self.design.grid, self.design.formula
        trend = np.min(grid.variables["Time"]) if "Time" in formula.column_variables else None  # type: ignore[arg-type]
        return list(self.design.columns), formula.heterogeneity, formula.two_classes, formula.random, trend

    def freeze(self) -> None:
        """Work out all that `on` shares, while the grid is as it was built, and guard it against writing."""
        shared = (
            self.design.columns,
            self.compact.predictor,
            self.compact.kind,
            [term.codes for term in self.random],
            self._labelled,
            self._reported,
        )
        for leaf in jax.tree.leaves(shared):
            if isinstance(leaf, np.ndarray):
                leaf.flags.writeable = False

    def on(self, grid: Grid, views: Mapping[str, np.ndarray]) -> "Rate":
        """This rate for another data set, whose grid and views give the same design and labels."""
        design = Design(self.design.formula, grid, dict(self.design.columns), dict(self.design.learnt))
        rate = replace(self, design=design, views=views)
        vars(rate).update(_labelled=self._labelled, _reported=self._reported)
        return rate

    def report_coefficients(self, values: Arrays) -> dict[str, np.ndarray]:
        beta = f"beta_{self.name}"
        found = {
            f"{beta}[{label}]": values[beta][..., at]
            for at, label in enumerate(self.design.columns)
            if not is_offset(label)
        }
        others = [f"sigma_{self.name}", *(term.sigma for term in self.random), f"h2_{self.name}"]
        return found | {name: values[name][..., 0] for name in others if name in values}

    def report_values(self, values: Arrays) -> dict[str, np.ndarray]:
        """With `h`, these are the values of the median animal. With `h2` each class has its own."""
        return {
            self._in_class(name, number): x
            for names, evaluate in self._reported
            for number in self.classes
            for name, x in zip(names, evaluate(self.for_class(values, number)))
        }

    @property
    def classes(self) -> tuple[int, ...]:
        return (1, 2) if self.design.formula.two_classes else (1,)

    def for_class(self, values: Arrays, number: int) -> Arrays:
        """The values with which `at` and `per_unit` give a class of `h2`. Otherwise they give the first."""
        return values if number == 1 else {**values, f"added_{self.name}": values[f"h2_{self.name}"]}

    def _in_class(self, name: str, number: int) -> str:
        return in_class(name, number) if self.design.formula.two_classes else name

    def distinct(self, profiles: np.ndarray, columns: np.ndarray, far: float) -> tuple[Predictor, np.ndarray]:
        """A predictor of one row, with a kind for each value that these cells can have; and each cell's kind.

        Fixed values are held no further out than `far` on the link.
        """
        design, held = self.rows(profiles, columns), self.held(profiles, columns)
        levels = self._levels(profiles, columns)
        index, first = distinct_rows(held, *design.T, *levels)
        shared = np.pad(design[first], ((0, 0), (0, self.compact.width - design.shape[1])))
        random = tuple(deviations(term, level[first][None]) for term, level in zip(self.random, levels))
        fixed = np.clip(held[first], -far, far)[None] if self.fixed else None
        return Predictor(self.name, shared, None, None, fixed, random), index

    def _levels(self, profiles: np.ndarray, columns: np.ndarray) -> list[np.ndarray]:
        return [
            cell_values(term.codes, self.design.grid.used.shape)[profiles, columns] for term in self.random
        ]

    def at(self, profiles: np.ndarray, columns: np.ndarray) -> Callable[[Arrays], np.ndarray]:
        """A function from values [..., coefficient] to this parameter at some cells, [cell, ...]."""
        inverse, width = INVERSE_LINKS[self.link], self.design.grid.used.shape[1]
        if self.design.grid.axes:
            return self._shares_at(profiles, columns)
        if self.link != "mlogit":
            linear = self._linear(profiles, columns)
            return lambda values: inverse(np.moveaxis(linear(values), -1, 0))
        distinct, index = np.unique(profiles, return_inverse=True)
        linear = self._linear(np.repeat(distinct, width), np.tile(np.arange(width), len(distinct)))

        def entries(values: Arrays) -> np.ndarray:
            eta = linear(values)
            return np.moveaxis(inverse(eta.reshape(*eta.shape[:-1], -1, width))[..., index, columns], -1, 0)

        return entries

    def _shares_at(self, profiles: np.ndarray, columns: np.ndarray) -> Callable[[Arrays], np.ndarray]:
        grid, given = self.design.grid, given_cells(self.fixed, self.design.grid)
        width = shares.width(grid)
        cells = profiles.repeat(width), ((columns - columns % width)[:, None] + np.arange(width)).ravel()
        known = [
            cell_values(x, grid.used.shape)[cells].reshape(-1, width)
            for x in (given, shares.references(given, grid))
        ]
        linear = self._linear(*cells)

        def evaluate(values: Arrays) -> np.ndarray:
            eta = linear(values)
            wholes = shares.share_out(eta.reshape(*eta.shape[:-1], -1, width), *known)
            return np.moveaxis(wholes[..., np.arange(len(columns)), columns % width], -1, 0)

        return evaluate

    def per_unit(self, profiles: np.ndarray, columns: np.ndarray) -> Callable[[Arrays], np.ndarray]:
        """As `at`, but for one unit of time: this is what is reported.

        Over a span the population grows by (phi + f)^span, of which phi^span are survivors. Where phi varies
        and f does not, phi's geometric mean serves.
        """
        over_span = self.at(profiles, columns)
        if self.span == 1:
            return over_span
        if self.survival is None:
            return lambda values: root(over_span(values), self.span)
        grid = self.survival.design.grid
        everywhere = np.indices(grid.used.shape).reshape(2, -1)
        survival, alike = self.survival.at(*everywhere), np.ones((len(profiles), grid.used.size), bool)
        shared = [name for name in self.variables if name in grid.variables]
        own, all_cells = (
            cell_table(self.design.grid, shared, profiles, columns),
            cell_table(grid, shared, *everywhere),
        )
        for name in shared:
            narrower = alike & (own[name].to_numpy()[:, None] == all_cells[name].to_numpy())
            alike = np.where(narrower.any(axis=1, keepdims=True), narrower, alike)
        weights = alike / alike.sum(axis=1, keepdims=True)

        def recruits(values: Arrays) -> np.ndarray:
            phi = np.exp(np.tensordot(weights, np.log(np.maximum(survival(values), 1e-300)), 1))
            return root(phi + over_span(values), self.span) - root(phi, self.span)

        return recruits

    def coefficients_for(self, named: Mapping[str, float]) -> dict[str, float]:
        """Those that give these values for one unit of time, if exactly one set does."""
        (each,), nothing = self._labelled, np.nan
        values = np.array([named.get(name, nothing) for name in each.names])
        phi = np.array(
            [named.get(f"phi{name[1:]}", nothing) if self.survival else 0.0 for name in each.names]
        )
        with np.errstate(all="ignore"):
            eta, rows = LINKS[self.link]((phi + values) ** self.span - phi**self.span), self.rows(*each.cells)
        names = [f"beta_{self.name}[{label}]" for label in self.design.columns]
        return {} if self.random else solved(names, rows, eta)

    def rows(self, profiles: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The design at some cells: [cell, coefficient]."""
        shape, design = self.design.grid.used.shape, self.design.columns.values()
        return (
            np.array([cell_values(x, shape)[profiles, columns] for x in design])
            .reshape(len(design), len(profiles))
            .T
        )

    def held(self, profiles: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The fixed values at some cells, on the link scale; NaN where there is none."""
        held = held_cells(self.fixed, self.design.grid, self.link)
        return cell_values(np.full((1, 1), np.nan) if held is None else held, self.design.grid.used.shape)[
            profiles, columns
        ]

    @property
    def reported_names(self) -> list[str]:
        return [
            self._in_class(name, x) for each in self._labelled for x in self.classes for name in each.names
        ]

    @cached_property
    def fixed_names(self) -> set[str]:
        return {
            self._in_class(name, number)
            for number in self.classes
            for each in self._labelled
            for name, x in zip(each.names, self.held(*each.cells))
            if not np.isnan(x)
        }

    @cached_property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The means of the design's columns, and of their products, over the animals and occasions."""
        grid, size = self.design.grid, len(self.design.columns)
        profiles, columns = np.nonzero(grid.used)
        weights = grid.row_weights[profiles] / max(grid.row_weights[profiles].sum(), 1e-300)
        means, products, step = np.zeros(size), np.zeros((size, size)), 2_000_000 // max(size, 1)
        for part in (slice(at, at + step) for at in range(0, len(weights), step)):
            rows = self.rows(profiles[part], columns[part])
            means, products = means + weights[part] @ rows, products + (rows.T * weights[part]) @ rows
        return means, products

    def coefficients_near(self, value: float) -> np.ndarray:
        """Those that come closest to giving this value everywhere."""
        (means, products), offset = self.moments, np.array([is_offset(x) for x in self.design.columns], bool)
        target = (means * LINKS[self.link](np.array([value])) - products @ offset)[~offset]
        scale = np.sqrt(np.diag(products)[~offset]) + 1e-300
        found = offset.astype(float)
        if len(scale):
            gram = products[np.ix_(~offset, ~offset)] / scale / scale[:, None]
            found[~offset] = np.linalg.lstsq(gram, target / scale, rcond=1e-8)[0] / scale
        return found

    def _linear(self, profiles: np.ndarray, columns: np.ndarray) -> Callable[[Arrays], np.ndarray]:
        rows, held = self.rows(profiles, columns), self.held(profiles, columns)
        levels, added = self._levels(profiles, columns), f"added_{self.name}"

        def evaluate(values: Arrays) -> np.ndarray:
            eta = values[f"beta_{self.name}"][..., : rows.shape[1]] @ rows.T
            for term, level in zip(self.random, levels):
                eta += values[term.sigma] * values[term.noise][..., level] * (level >= 0)
            if added in values:
                eta += values[added]
            return np.where(np.isnan(held), eta, held) if self.fixed else eta

        return evaluate

    def everywhere(self, values: Arrays) -> np.ndarray:
        """This parameter over its span, on the whole grid, [profile, column], for one draw."""
        return self._whole(values).reshape(self.design.grid.used.shape)

    def name_values(self, values: np.ndarray, groups: Sequence[str], number: int = 1) -> dict[str, float]:
        """Values on the whole grid, under every name that a fit might give them and that has one value.

        With `h2` they are those of the class of this number.
        """
        found: dict[str, float] = {}
        for each in self._namings(tuple(groups)):
            cells = values[each.profiles, each.columns]
            varies = np.bincount(each.named, np.abs(cells - cells[each.examples][each.named])) > 1e-12
            found |= {
                self._in_class(name, number): float(x)
                for name, x, flag in zip(each.names, cells[each.examples], varies)
                if not flag
            }
        return found

    def _namings(self, groups: tuple[str, ...]) -> list[Labelled]:
        if groups not in self._named:
            grid = self.design.grid
            clock = (grid.clock,) * (grid.clock in grid.variables)
            sets = {(*each, *grid.axes) for each in ((), clock, groups, (*clock, *groups))} | {
                tuple(self.variables)
            }
            self._named[groups] = [
                label_cells(name, grid, cells, variables)
                for variables in sorted(sets, key=lambda each: (len(each), each))
                for name, cells in self.views.items()
            ]
        return self._named[groups]

    @cached_property
    def _named(self) -> dict[tuple[str, ...], list[Labelled]]:
        return {}

    @cached_property
    def _whole(self) -> Callable[[Arrays], np.ndarray]:
        return self.at(*np.indices(self.design.grid.used.shape).reshape(2, -1))

    @cached_property
    def _labelled(self) -> list[Labelled]:
        return [
            label_cells(name, self.design.grid, cells, self.variables) for name, cells in self.views.items()
        ]

    @cached_property
    def _reported(self) -> list[tuple[list[str], Callable[[Arrays], np.ndarray]]]:
        return [(each.names, self.per_unit(*each.cells)) for each in self._labelled if each.names]


def report_rates(rates: Mapping[str, Rate], values: Arrays, between: Arrays) -> dict[str, np.ndarray]:
    """All coefficients, then the family's own parameters, then the values on their natural scale."""
    coefficients = {
        name: x for rate in rates.values() for name, x in rate.report_coefficients(values).items()
    }
    natural = {name: x for rate in rates.values() for name, x in rate.report_values(values).items()}
    mixed = {PMIX: np.exp(values[PMIX][..., 1])} if PMIX in values else {}
    return {**coefficients, **mixed, **between, **natural}
