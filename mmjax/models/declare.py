"""From a model's formula for one parameter to its design, its coefficients and their priors."""

from collections.abc import Mapping

import numpy as np
from numpyro.distributions import Distribution

from mmjax.errors import InputError
from mmjax.formula.design import build_design
from mmjax.formula.grid import Grid
from mmjax.formula.parse import parse
from mmjax.models.base import Binding, Model
from mmjax.models.layout import Layout
from mmjax.models.predictor import compact
from mmjax.models.rates import Rate


def declare_rate(
    layout: Layout,
    model: Model,
    name: str,
    grid: Grid,
    link: str,
    prior: Distribution,
    binding: Binding,
    allow: str = "",
    views: Mapping[str, np.ndarray] | None = None,
) -> Rate:
    """`allow` is the random term that this family has for this parameter: "h" or "(1|time)"."""
    formula = parse(model.formulas[name], name)
    for term, present in (("h", formula.heterogeneity), ("(1|time)", formula.random_time)):
        if present and term != allow:
            raise InputError(
                f"The formula for {name} in a {model.family} model cannot have the term {term!r}."
            )
    design = build_design(formula, grid, name, extra_terms=(allow,) if allow else ())
    packed = compact(name, design, padded=binding.in_set)
    layout.coefficients(f"beta_{name}", list(design.columns), prior, packed.scales, packed.width)
    if formula.random_time:
        layout.noise(f"noise_{name}", grid.used.shape[1])
    return Rate(name, design, link, packed, views or {name: grid.used})
