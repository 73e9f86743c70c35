"""A parameter that has a formula, such as p: its coefficients, and its values on their natural scale."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmjax.formula.design import Design
from mmjax.formula.grid import Factor, Grid, Variable, cell_values, number_label
from mmjax.models.catalogue import distinct_rows
from mmjax.models.predictor import INVERSE_LINKS, Compact

MOST_REPORTED = 2000  # distinct values of one parameter in a summary
Arrays = Mapping[str, np.ndarray]
Cells = tuple[np.ndarray, np.ndarray]  # profiles and columns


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

    @cached_property
    def _reported(self) -> list[tuple[list[str], Callable[[Arrays], np.ndarray]]]:
        found = [
            labelled_cells(name, self.design.grid, cells, self.variables)
            for name, cells in self.views.items()
        ]
        return [(names, self.at(*cells)) for names, cells in found]


def labelled_cells(
    name: str, grid: Grid, cells: np.ndarray, variables: Sequence[str]
) -> tuple[list[str], Cells]:
    """One cell for each distinct value of these variables, with names such as "p[3, sex=F]".

    There are none if a variable is continuous or the values are too many to list.
    """
    keys = {grid.keys.get(variable, variable) for variable in variables}
    profiles, columns = np.nonzero(cells & (None not in keys))
    shown = sorted((key for key in keys if key), key=lambda key: (key != "time", key))
    codes = [cell_values(grid.variables[key], cells.shape)[profiles, columns] for key in shown]
    examples = distinct_rows(np.zeros(len(profiles)), *codes)[1]
    examples = examples[: 0 if len(examples) > MOST_REPORTED else None]
    if codes:
        examples = examples[np.lexsort([code[examples] for code in codes])]
    labels = [
        ", ".join(_label(key, grid.variables[key], x[at]) for key, x in zip(shown, codes)) for at in examples
    ]
    return [f"{name}[{label}]" if label else name for label in labels], (
        profiles[examples],
        columns[examples],
    )


def _label(key: str, variable: Variable, value: float) -> str:
    text = variable.levels[int(value)] if isinstance(variable, Factor) else number_label(value)
    return text if key == "time" else f"{key}={text}"


def report_rates(rates: Mapping[str, Rate], values: Arrays, between: Arrays) -> dict[str, np.ndarray]:
    """All coefficients, then the family's own parameters, then the values on their natural scale."""
    coefficients = {
        name: x for rate in rates.values() for name, x in rate.report_coefficients(values).items()
    }
    natural = {name: x for rate in rates.values() for name, x in rate.report_values(values).items()}
    return {**coefficients, **between, **natural}
