"""Doubts about detections and their mask."""

import numpy as np
from scipy.spatial import KDTree

from mmjax.data.cells.table import distinct_text, key
from mmjax.data.remarks import Remarks, flag
from mmjax.data.roles.plan import Plan
from mmjax.data.similar import kept_apart, similar_sets
from mmjax.data.traps.detections import Detections
from mmjax.data.traps.encounters import Sightings, counts_of
from mmjax.data.traps.land.mask import around
from mmjax.data.traps.movement import first_scale, long_moves
from mmjax.data.traps.survey import Survey, in_figures
from mmjax.errors import listing

_SEASONS = ("season", "year", "survey", "campaign")
_NEAR, _MUCH = 2.0, 0.02  # sigmas from a station; and the share of that land which a mask may lack unremarked
_HABITAT = ("habitat", "hab", "suitable", "suitability", "mask")


def doubt_moves(plan: Plan, data: Detections, seen: Sightings) -> None:
    survey = data._survey
    moves = [
        f"{data.ids[data.animal[a]]} moves {in_figures(gap)} {survey.units} between stations "
        f"{survey.names[data.trap[a]]} ({plan.table.place(seen.row[a])}) and {survey.names[data.trap[b]]} "
        f"({plan.table.place(seen.row[b])})"
        for a, b, gap in long_moves(data)
    ]
    if moves:
        plan.remarks.doubt(
            "movement",
            f"{'; '.join(moves)}, far more than the other animals. One wrong ID or station raises sigma and lowers the "
            "density: check these rows.",
        )


def doubt_columns(plan: Plan) -> None:
    names, count, dated = plan.table.names or [], plan.one("count"), not plan.all("occasion")
    for at, name in enumerate(names if not plan.all("session") else []):
        in_date = dated and key(name) == "year"  # a long span raises its own doubt
        if key(name) in _SEASONS and not in_date and len(distinct_text(plan.table.columns[at])[1]) > 1:
            plan.remarks.doubt(
                "closure",
                f"The log's column {name!r} varies, but all its rows were read as one closed population. If it parts "
                f"sessions, give {flag('session', name)}.",
            )
    if count and dated and plan.all("date") and counts_of(plan).max() > 1:
        plan.remarks.doubt(
            "frequency",
            f"Each row was read as the number of detections in {count.label!r}. If that counts the animals or the "
            f"photographs of one visit, give {flag('count', 'none')}.",
        )


def doubt_spellings(survey: Survey, remarks: Remarks) -> None:
    """A covariate matters only to a formula that names it, so it gets a notice."""
    remedy = "If they are one, spell them alike."
    if sets := similar_sets(survey.sessions):
        remarks.doubt("similar-labels", f"{kept_apart(sets, 'sessions')} {remedy}")
    for name, column in [*survey.covariates.items(), *survey.cell_covariates.items()]:
        if sets := similar_sets(label for label in column.unique() if isinstance(label, str)):
            remarks.note(f"{kept_apart(sets, f'values of {name}')} {remedy}")


def doubt_mask(survey: Survey, remarks: Remarks) -> None:
    gaps = KDTree(survey.cells).query(survey.xy)[0]
    far = np.flatnonzero((gaps > max(2 * survey.cell_size, survey.spacing)) & survey.effort.any(axis=1))
    if len(far):
        remarks.doubt(
            "coordinates",
            f"Station {listing(dict.fromkeys(survey.names[at] for at in far))} lies outside the habitat, by up to "
            f"{in_figures(gaps[far].max())} {survey.units}. Check its place, and the mask.",
        )
    for name, column in survey.cell_covariates.items():
        if key(str(name)) in _HABITAT and set(column.dropna()) == {0, 1}:
            remarks.doubt(
                "habitat",
                f"The mask's column {name!r} was read as a covariate, so centres may lie in the "
                f"{(column == 0).sum():,} cells where it is 0. If those are not habitat, remove their rows.",
            )


def note_edge(data: Detections, remarks: Remarks) -> None:
    """Cells do not say whether they end with the habitat, or with a buffer that was too small."""
    survey, (sigma, error), lacking = data._survey, first_scale(data), []
    for session in range(len(survey.sessions) if np.isfinite(error) else 0):
        points = around(survey.working(session), _NEAR * sigma, sigma / 2)
        cells = survey.cells[survey.cell_session == session]
        lacking.append((KDTree(cells).query(points)[0] > survey.cell_size / 2**0.5 * 1.01).mean())
    if max(lacking, default=0) > _MUCH:
        remarks.note(
            f"The mask lacks {max(lacking):.0%} of the land within {in_figures(_NEAR * sigma)} {survey.units} of the "
            "stations. That land is taken to hold no animals; if it does, density will be too high."
        )
