"""The span of time to which coefficients refer, so that default priors do not depend on the unit of time.

A prior that is weak for survival over a month overrides the data for survival over a day. So under MCMC the
formulas for phi and f are for a typical interval of the survey, and the rates are turned into rates for one
unit when they are reported.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mmjax.errors import InputError
from mmjax.formula.design import Design, build_design
from mmjax.parameters.labels import split_name


@dataclass(frozen=True)
class Timing:
    span: float = 1.0  # in the units of the data
    durations: Sequence[str] = ()  # the variables that count those units
    cautions: Sequence[str] = ()
    rates: Sequence[str] = ()  # those that are for a span of time

    def prior_scales(self, design: Design) -> dict[str, float]:
        """For each column such as Time, the factor by which it would change if it counted spans."""
        timed, found = [name for name in design.formula.column_variables if name in self.durations], {}
        if self.span == 1 or not timed:
            return {}
        variables = {name: np.asarray(design.grid.variables[name]) / self.span for name in timed}
        grid = replace(design.grid, variables={**design.grid.variables, **variables})
        with suppress(InputError):  # as for log(Age - 1)
            for label, column in build_design(design.formula, grid, "").columns.items():
                old = design.columns.get(label, 0 * column)
                factor = np.abs(column).max() / np.abs(old).max() if old.any() else 1.0
                if not np.isclose(factor, 1) and np.allclose(column, factor * old):
                    found[label] = float(factor)
        return found


def is_coefficient_of(name: str, rates: Sequence[str]) -> bool:
    """Such as beta_phi[Intercept] or sigma_f."""
    return split_name(name)[0].partition("_")[2] in rates
