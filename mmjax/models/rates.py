"""A parameter that has a formula, such as p: its coefficients, and its values on their natural scale."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpyro.distributions import Distribution

from mmjax.formula.design import Design
from mmjax.formula.grid import Factor, Variable, number_label
from mmjax.models.catalogue import distinct_rows
from mmjax.models.layout import Layout
from mmjax.models.predictor import INVERSE_LINKS, Compact, compact

MOST_REPORTED = 2000  # distinct values of one parameter in a summary


@dataclass(frozen=True)
class View:
    """Some cells of a grid, reported under one name."""

    name: str
    cells: np.ndarray  # [profile, column]


@dataclass(frozen=True)
class Rate:
    name: str
    design: Design
    link: str
    compact: Compact
    views: tuple[View, ...]
    # For each variable, the one that labels its values ("time" for an occasion covariate); None if its
    # values are too many to list, and "" if the name of the view already tells them apart.
    keys: Mapping[str, str | None]

    @property
    def coefficient_names(self) -> list[str]:
        return [f"beta_{self.name}[{label}]" for label in self.design.columns]

    def report_coefficients(self, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        beta = values[f"beta_{self.name}"]
        found = {name: beta[..., at] for at, name in enumerate(self.coefficient_names)}
        sigma = f"sigma_{self.name}"
        return found | ({sigma: values[sigma][..., 0]} if sigma in values else {})

    def report_values(self, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """With an individual effect, these are the values of the median animal."""
        names, rows = self._reported
        eta = np.einsum("...c,vc->v...", values[f"beta_{self.name}"][..., : rows.shape[1]], rows)
        return dict(zip(names, INVERSE_LINKS[self.link](eta)))

    def rows_at(self, profiles: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The design matrix at some cells."""
        shape = self.design.grid.used.shape
        values = [
            np.broadcast_to(column, shape)[profiles, columns] for column in self.design.columns.values()
        ]
        return np.stack(values, axis=1)

    @cached_property
    def _reported(self) -> tuple[list[str], np.ndarray]:
        grid = self.design.grid
        keys = list(dict.fromkeys(self.keys.get(name, name) for name in self.design.formula.variables))
        names, rows = [], [np.zeros((0, len(self.design.columns)))]
        if None in keys:
            return [], rows[0]
        labelled = sorted((key for key in keys if key), key=lambda key: (key != "time", key))
        for view in self.views:
            profiles, columns = np.nonzero(view.cells)
            if not len(profiles):
                continue
            codes = [
                cell_values(grid.variables[key], view.cells.shape)[profiles, columns] for key in labelled
            ]
            examples = distinct_rows(np.zeros(len(profiles)), *codes)[1]
            if len(examples) > MOST_REPORTED:
                return [], rows[0]
            if codes:
                examples = examples[np.lexsort([code[examples] for code in codes])]
            for at in examples:
                labels = [_label(key, grid.variables[key], code[at]) for key, code in zip(labelled, codes)]
                names.append(f"{view.name}[{', '.join(labels)}]" if labels else view.name)
            rows.append(self.rows_at(profiles[examples], columns[examples]))
        return names, np.concatenate(rows)


def cell_values(variable: Variable, shape: tuple[int, ...]) -> np.ndarray:
    return np.broadcast_to(variable.codes if isinstance(variable, Factor) else variable, shape)


def _label(key: str, variable: Variable, value: float) -> str:
    text = variable.levels[int(value)] if isinstance(variable, Factor) else number_label(value)
    return text if key == "time" else f"{key}={text}"


def declare_rate(
    layout: Layout,
    name: str,
    design: Design,
    link: str,
    prior: Distribution,
    keys: Mapping[str, str | None],
    padded: bool,
    views: tuple[View, ...] = (),
) -> Rate:
    packed = compact(design, padded)
    layout.coefficients(f"beta_{name}", list(design.columns), prior, packed.scales, packed.width)
    return Rate(name, design, link, packed, views or (View(name, design.grid.used),), keys)
