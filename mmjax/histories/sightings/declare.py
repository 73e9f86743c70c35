"""Formulas for delta and alpha: their grids and their priors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mmjax.data.histories.histories import SEVERAL, Histories
from mmjax.data.histories.marks.sampling import sampled_on
from mmjax.data.histories.marks.sets import set_name
from mmjax.errors import InputError
from mmjax.formula.grid import Factor, Grid
from mmjax.histories.marks import PLAIN, declare_marks, has_formulas
from mmjax.histories.profiles import Profiles, cell_namer, grid_variables
from mmjax.histories.sightings.chances import (
    Cells,
    Chances,
    Kinds,
    SideFormulas,
    TwoSides,
    showing,
)
from mmjax.parameters import shares
from mmjax.parameters.declare import Draft
from mmjax.parameters.priors import normal
from mmjax.parameters.rates import Rate, given_cells

SEEN = "seen"  # with two sides, the factor that tells the shares of delta apart
SIDES = {"delta_1": "left", "delta_2": "right"}
_VARIANCE = (
    1.75  # of each coefficient, as for p. An intercept and a deviation then make a chance nearly uniform
)


def declare_sightings(draft: Draft, data: Histories, profiles: Profiles, both: float) -> Chances | None:
    """delta and alpha. The result is None where the marks are not modelled, or `marks` alone deals with them.

    Maximum likelihood conditions on the marks, unless they bear on detection or the user asks about them.
    """
    formulas, thinned = has_formulas(draft.formulas), data.sampled is not None
    simulated = data._template and data.data_type == SEVERAL
    if data.data_type == "single" or not (
        draft.bayesian or draft.with_marks or formulas or thinned or simulated
    ):
        return None
    if data.data_type == SEVERAL:
        return _kinds(draft, data, profiles)
    own = _sides(draft, data, profiles) if formulas or not draft.bayesian else None
    if own is None:
        declare_marks(draft.layout, data, draft.formulas["delta"], both)
    return TwoSides(own, data.sampled, data.data_type == "sometimes") if own or thinned else None


def unused_formulas(draft: Draft) -> list[str]:
    """Cautions, once the marks are declared."""
    idle = [
        name
        for name in ("delta", "alpha")
        if draft.formulas.get(name, "~1") not in PLAIN and name not in draft.rates
    ]
    reasons = {
        "delta": "have one mark",
        "alpha": "leave no choice between marks seen at once and marks seen apart",
    }
    return [f"The formula for {name} played no part: these data {reasons[name]}." for name in idle]


def _kinds(draft: Draft, data: Histories, profiles: Profiles) -> Kinds:
    shows = showing(data)[1]
    bearing, count = shows.sum(axis=2) > 0, len(data.marks)
    alone = _declare("delta", draft, _grid("delta", draft, data, profiles, data.marks, bearing[:, :count]))
    together = None
    if names := [set_name(marks, data.marks) for marks in data._together]:
        draft = replace(draft, formulas={"alpha": "~type" if len(names) > 1 else "~0+type", **draft.formulas})
        grid = _grid("alpha", draft, data, profiles, names, bearing[:, count:])
        together = _cells(_declare("alpha", draft, grid), data)
    return Kinds(_cells(alone, data), together, None if data.sampled is None else shows)


def _sides(draft: Draft, data: Histories, profiles: Profiles) -> SideFormulas:
    if draft.formulas.get("alpha", "~1") in PLAIN:  # two sides have one type of being seen at once
        draft = replace(draft, formulas={**draft.formulas, "alpha": "~1"})
    levels = tuple(SIDES.values())
    grid = _grid("delta", draft, data, profiles, ("both", *levels), data.surveyed[:, None].repeat(3, axis=1))
    seen = grid.variables["type"]
    assert isinstance(seen, Factor)
    # The share of both sides is the reference, and has no type.
    variables = {
        **grid.variables,
        SEEN: seen,
        "type": replace(seen, codes=np.maximum(seen.codes - 1, 0), levels=levels),
    }
    grid = replace(grid, variables=variables, keys={**grid.keys, SEEN: "", "type": ""}, axes=(SEEN,))
    delta = draft.rate(
        "delta",
        grid,
        shares.LINK,
        normal(_VARIANCE),
        views={name: grid.used & (seen.codes == at) for at, name in enumerate(SIDES, 1)},
        stems={name: {SEEN: side} for name, side in SIDES.items()},
    )
    given = given_cells(delta.fixed, grid) if delta.fixed else np.full((1, grid.used.shape[1]), np.nan)
    known = [shares.in_wholes(x, grid) for x in (given, shares.references(given, grid))]
    alpha = None
    if data.data_type == "sometimes":
        grid = _grid("alpha", draft, data, profiles, (), (sampled_on(data).sum(axis=0) == 2)[:, None])
        alpha = _cells(_declare("alpha", draft, grid), data)
    return SideFormulas(_cells(delta, data), known[0], known[1], alpha)


def _grid(
    name: str, draft: Draft, data: Histories, profiles: Profiles, types: Sequence[str], used: np.ndarray
) -> Grid:
    """With a column for each occasion and type. `used` is [occasion, type]."""
    terms, width = draft.formula(name).variables, used.shape[1]
    occasions, codes = np.divmod(np.arange(used.size), width)
    variables, keys = grid_variables(
        data, profiles, occasions, [x for x in terms if x != "type"], draft.bayesian
    )
    if types:
        if "type" in draft.terms and "type" in variables:
            raise InputError("The name 'type' has two meanings. Rename the covariate.")
        variables["type"], keys["type"] = Factor(codes[None, :], tuple(types), draft.bayesian), "type"
    cells = np.broadcast_to(used.ravel(), (len(profiles), used.size))
    return Grid(variables, cells, cell_namer(data, profiles, occasions), profiles.weights, 1 / width, keys)


def _declare(name: str, draft: Draft, grid: Grid) -> Rate:
    return draft.rate(name, grid, "logit", normal(_VARIANCE))


def _cells(rate: Rate, data: Histories) -> Cells:
    kind, grid = rate.compact.kind.reshape(data.occasions, -1), rate.design.grid
    by_profile = any(grid.variables[name].shape[0] > 1 for name in rate.variables if name in grid.variables)
    return Cells(rate.compact.predictor, kind[:1] if (kind == kind[0]).all() else kind, by_profile)
