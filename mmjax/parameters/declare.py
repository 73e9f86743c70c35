"""From a model's formula for one parameter to its design, its coefficients and their priors."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpyro.distributions import Normal

from mmjax.errors import InputError
from mmjax.formula.design import build_design
from mmjax.formula.grid import Grid
from mmjax.formula.parse import is_offset, parse
from mmjax.models.model import Binding, Model
from mmjax.parameters.design_table import extend_grid
from mmjax.parameters.labels import Label, cells_named, join_name, split_name
from mmjax.parameters.layout import Layout
from mmjax.parameters.predictor import compact
from mmjax.parameters.rates import Rate, held_cells
from mmjax.parameters.timing import OVER_TIME, Timing

_BY_MCMC = "Or use MCMC (--method mcmc), which sums out an unknown group."
_RANGES = {"log": (np.inf, "at least 0"), "mlogit": (0.0, "0, the only value at which an entry can be fixed")}


def declare_rate(
    layout: Layout,
    model: Model,
    name: str,
    grid: Grid,
    link: str,
    prior: Normal,
    binding: Binding,
    *,
    allow: str = "",
    views: Mapping[str, np.ndarray] | None = None,
    stems: Mapping[str, Label] | None = None,
    absent: np.ndarray | None = None,
    guess: float | None = None,
    timing: Timing | None = None,
) -> Rate:
    """Declare the coefficients of one parameter.

    Args:
        allow: The random term that this family has for it: "h" or "(1|time)".
        views: The cells that are reported under each name.
        stems: The cells that each name stands for in `fixed`.
        absent: Cells at which it is 0 by the design of the survey.
        guess: A crude estimate, to start from.
        timing: For a family whose occasions have times.
    """
    formula = parse(model.formulas[name], name)
    for term, present in (("h", formula.heterogeneity), ("(1|time)", formula.random_time)):
        if present and term != allow:
            raise InputError(
                f"The formula for {name} in a {model.family} model cannot have the term {term!r}."
            )
    if name in model.design:
        grid = extend_grid(grid, model.design[name], name)
    grid = replace(grid, logicals=None if binding.numeric_logicals else binding.logicals)
    if not binding.bayesian:
        grid = replace(grid, for_unknown=dict.fromkeys(binding.groups, _BY_MCMC))
    span = timing.span if timing and name in OVER_TIME else 1.0
    fixed = tuple((label, x**span) for label, x in _fixed(layout, name, grid, link, stems or {name: {}}))
    held = held_cells(fixed, grid, link)
    free = grid if held is None else replace(grid, used=grid.used & np.isnan(held))
    design = build_design(formula, free, name, extra_terms=(allow,) if allow else ())
    everywhere = held if absent is None else np.where(absent, -np.inf, np.nan if held is None else held)
    packed = compact(name, design, everywhere, link, padded=binding.in_set)
    rate = Rate(name, design, link, packed, views or {name: grid.used}, fixed, span)
    starts = np.zeros(len(design.columns)) if guess is None else rate.coefficients_near(guess)
    narrowing = timing.prior_scales(design) if timing else {}
    layout.coefficients(
        f"beta_{name}", list(design.columns), prior, packed.scales, packed.width, starts, narrowing
    )
    layout.fixed |= {f"beta_{name}[{label}]": 1.0 for label in design.columns if is_offset(label)}
    if formula.random_time:
        layout.noise(f"noise_{name}", grid.used.shape[1])
    return rate


def _fixed(
    layout: Layout, name: str, grid: Grid, link: str, stems: Mapping[str, Label]
) -> tuple[tuple[Label, float], ...]:
    """Take this rate's fixed values from the layout, with the most specific last."""
    found = []
    for given in [each for each in layout.fixed if split_name(each)[0] in stems]:
        (stem, label), value = split_name(given), layout.fixed.pop(given)
        label = stems[stem] | label
        most, words = _RANGES.get(link, (1.0, "from 0 to 1"))
        if not 0 <= value <= most:
            raise InputError(f"The fixed value of {given} must be {words}.")
        cells_named(given, grid)
        if not (cells_named(join_name(name, label), grid) & grid.used).any():
            raise InputError(f"{given} is fixed, but no data bear on it. Check its label, or leave it out.")
        found.append((label, value))
    return tuple(sorted(found, key=lambda pair: len(pair[0])))
