"""A parameter that has a formula, such as p: its coefficients, and its values on their natural scale."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mmjax.formula.design import Design
from mmjax.formula.grid import cell_values
from mmjax.models.labels import Labelled, label_cells
from mmjax.models.predictor import INVERSE_LINKS, Compact

Arrays = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Rate:
    name: str
    design: Design
    link: str
    compact: Compact
    views: Mapping[str, np.ndarray]  # the cells of the grid that are reported under each name

    @property
    def variables(self) -> list[str]:
        formula = self.design.formula
        return [*formula.variables, *(["time"] if formula.random_time else [])]

    @property
    def coding(self) -> tuple[Any, ...]:
        """Where it is equal, coefficients of one name have one meaning."""
        grid, formula = self.design.grid, self.design.formula
        trend = np.min(grid.variables["Time"]) if "Time" in formula.variables else None  # type: ignore[arg-type]
        return list(self.design.columns), formula.heterogeneity, formula.random_time, trend

    def report_coefficients(self, values: Arrays) -> dict[str, np.ndarray]:
        beta, sigma = f"beta_{self.name}", f"sigma_{self.name}"
        found = {f"{beta}[{label}]": values[beta][..., at] for at, label in enumerate(self.design.columns)}
        return found | ({sigma: values[sigma][..., 0]} if sigma in values else {})

    def report_values(self, values: Arrays) -> dict[str, np.ndarray]:
        """With an individual effect, these are the values of the median animal."""
        return {name: x for names, evaluate in self._reported for name, x in zip(names, evaluate(values))}

    def at(self, profiles: np.ndarray, columns: np.ndarray) -> Callable[[Arrays], np.ndarray]:
        """A function from values [..., coefficient] to this parameter at some cells, [cell, ...]."""
        shape = self.design.grid.used.shape
        rows = np.stack(
            [cell_values(x, shape)[profiles, columns] for x in self.design.columns.values()], axis=1
        )

        def evaluate(values: Arrays) -> np.ndarray:
            eta = values[f"beta_{self.name}"][..., : rows.shape[1]] @ rows.T
            if self.design.formula.random_time:
                eta += values[f"sigma_{self.name}"] * values[f"noise_{self.name}"][..., columns]
            return INVERSE_LINKS[self.link](np.moveaxis(eta, -1, 0))

        return evaluate

    def everywhere(self, values: Arrays) -> np.ndarray:
        """This parameter on the whole grid, [profile, column], for one draw."""
        return self._whole(values).reshape(self.design.grid.used.shape)

    def name_values(self, values: np.ndarray, groups: Sequence[str]) -> dict[str, float]:
        """Values on the whole grid, under every name that a fit might give them and that has one value."""
        found: dict[str, float] = {}
        for each in self._namings(tuple(groups)):
            cells = values[each.profiles, each.columns]
            varies = np.bincount(each.named, np.abs(cells - cells[each.examples][each.named])) > 1e-12
            found |= {
                name: float(x) for name, x, flag in zip(each.names, cells[each.examples], varies) if not flag
            }
        return found

    def _namings(self, groups: tuple[str, ...]) -> list[Labelled]:
        if groups not in self._named:
            grid = self.design.grid
            sets = {(), (grid.clock,), groups, (grid.clock, *groups), tuple(self.variables)}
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
    def _reported(self) -> list[tuple[list[str], Callable[[Arrays], np.ndarray]]]:
        grid = self.design.grid
        found = [label_cells(name, grid, cells, self.variables) for name, cells in self.views.items()]
        return [(each.names, self.at(*each.cells)) for each in found]


def report_rates(rates: Mapping[str, Rate], values: Arrays, between: Arrays) -> dict[str, np.ndarray]:
    """All coefficients, then the family's own parameters, then the values on their natural scale."""
    coefficients = {
        name: x for rate in rates.values() for name, x in rate.report_coefficients(values).items()
    }
    natural = {name: x for rate in rates.values() for name, x in rate.report_values(values).items()}
    return {**coefficients, **between, **natural}
