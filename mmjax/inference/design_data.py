"""`design_data`: the variables that a formula can use."""

from typing import Any

import numpy as np
import pandas as pd

from mmjax.inference.methods import check_method
from mmjax.models.binding import bind, variables_in
from mmjax.models.model import Model, check_model
from mmjax.models.problem import Binding
from mmjax.parameters.labels import cell_table
from mmjax.parameters.prediction import find_rate


def design_data(model: Model, data: Any, parameter: str, *, method: str = "mcmc") -> pd.DataFrame:
    """Each distinct combination of the variables on which a parameter may depend.

    Add columns to it, or to some of its columns, and give it back in a model's `design`.
    """
    data = check_model(model)._read(data)
    shown = (*variables_in(model), *model._variables(data))
    formulas = {name: "~1" for name in model._varied if name in model.formulas}
    own = "delta" if parameter in ("delta_1", "delta_2") else parameter
    if own in ("delta", "alpha") and own in model._varied:
        formulas[own] = "~time"  # a constant one has no design
    plain = model._with_formulas(formulas)
    rate = find_rate(bind(plain, data, Binding(check_method(method), shown=shown)).rates, parameter)[0]
    grid = rate.design.grid
    names = [name for name in grid.variables if name in shown or name not in data.covariates]
    table = cell_table(grid, names, *np.nonzero(grid.used)).drop_duplicates()
    return table.sort_values(names).reset_index(drop=True) if names else table
