"""Whether the data suit the model, before a fit; and whether the mask suited the estimates, after it."""

from collections.abc import Iterable, Iterator
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from mmjax.data.cells.codes import LEFT
from mmjax.data.histories.histories import has_matching, place
from mmjax.data.traps.detections import Detections, session_of_rows
from mmjax.data.traps.land.mask import around, choose_sizes, coarsest
from mmjax.data.traps.land.outlines import inside
from mmjax.data.traps.survey import Survey, in_figures, rounded
from mmjax.errors import InputError, listing
from mmjax.families.spatial.hazard import Hazard
from mmjax.families.spatial.likelihood.density import SpatialDensity
from mmjax.families.spatial.simulation.simulator import SpatialSimulator
from mmjax.histories.information import NO_RECAPTURE
from mmjax.models.evaluation import values_at
from mmjax.models.problem import Finding
from mmjax.parameters.labels import split_name
from mmjax.runtime.arrays import distinct_rows

_MOST_PAIRS = 25_000_000
_LOST = 0.01  # the share of the animals seen that may have come from beyond the mask
_BEYOND = 1.1  # times the sigma that was allowed for; what is left out is then still under a thousandth
_FAR = 8.0  # half-normal sigmas, out to which the land beyond the mask is looked at
_MANY_STATIONS = 200  # past which it is looked at more coarsely, to keep within the limit on cells


def check_detections(data: Detections, detector: str, conditional: bool, bayesian: bool) -> list[str]:
    """Refuse what the model cannot take, and return cautions."""
    histories, names = data.histories, data._survey.names
    if detector == "multi":
        if histories.data_type != "single" or (data.side != LEFT).any():
            raise InputError(
                "An animal in a trap shows both flanks. Use the detector 'proximity' or 'count'."
            )
        index, first = distinct_rows(data.animal, data.occasion)
        for at in np.flatnonzero(first[index] != np.arange(len(index)))[:1]:
            raise InputError(
                f"{data.ids[data.animal[at]]} is caught twice on occasion {data.occasion[at] + 1}, at stations "
                f"{names[data.trap[first[index[at]]]]} and {names[data.trap[at]]}; but a trap holds an animal "
                "until the occasion ends. Correct a row, or use the detector 'proximity'."
            )
    if has_matching(histories):
        _check_matching(data, conditional, bayesian)
    repeats = len(data.animal) - len(distinct_rows(data.animal, data.trap, data.occasion, data.side)[1])
    cautions = [
        f"Repeats of an animal at a station within one occasion count once at a proximity detector, which leaves out "
        f"{repeats:,} of the detections. To use them all, choose the detector 'count', or shorter occasions."
    ] * bool(repeats and detector == "proximity")
    empty = np.delete(data._survey.sessions, session_of_rows(data))
    return cautions + [
        f"No animal was seen in session {listing(empty)}. The conditional likelihood then gives it a density of 0 with "
        "no error, which is no finding. Use the full likelihood."
    ] * bool(conditional and len(empty))


def _check_matching(data: Detections, conditional: bool, bayesian: bool) -> None:
    histories = data.histories
    lefts, rights = int(histories.left.sum()), int(histories.right.sum())
    if conditional or not bayesian:
        raise InputError(
            f"These data have {lefts} left-only and {rights} right-only histories that may be the same animals. "
            "Their likelihood is a sum over every way of matching them, which only MCMC on the full likelihood "
            "can explore: use method 'mcmc' without conditional, or analyse one side alone (mm.one_sided, --one-side)."
        )
    for row in np.flatnonzero(histories.lost & ~histories.linked)[:1]:
        raise InputError(
            f"{place(histories, row)} is a loss on capture, but it is not a whole animal. Flag it as known if "
            "it is one; a loss of an animal whose other side may be another row cannot be modelled."
        )
    if lefts * rights > _MOST_PAIRS:
        raise InputError(
            f"The {lefts:,} left and {rights:,} right histories make over {_MOST_PAIRS:,} pairs, which is the limit. "
            "Analyse the sessions or the areas apart."
        )


def lack_in_detections(data: Detections, fixed: Iterable[str]) -> str:
    held = {split_name(name)[0].removeprefix("beta_") for name in fixed}
    places = len(distinct_rows(data.animal, *data._survey.xy[data.trap].T)[1])
    if places == len(data.ids) and "sigma" not in held:
        return "no animal was seen at a second station, and sigma cannot be estimated"
    return NO_RECAPTURE if len(data.animal) == len(data.ids) and not held & {"lambda0", "g0"} else ""


def review(
    density: SpatialDensity,
    simulator: SpatialSimulator,
    allowed: float | None,
    lack: str,
    positions: np.ndarray,
) -> list[Finding]:
    """`allowed` is the largest sigma for which the stations that were left out are negligible, if any were."""
    if lack:  # under MCMC the estimates are the prior's, and the fit says so
        return (
            []
            if density.drawn
            else [Finding(f"{lack}. Do not report these estimates. Gather more data, or fix sigma.", True)]
        )
    values = values_at(density, positions)
    middle = {name: np.median(x, axis=0) for name, x in values.items()}
    rate, hazard, survey = simulator.rates["sigma"], simulator.hazard, simulator.data._survey
    sigmas = rate.everywhere(middle)[simulator.sensors.grid.used]
    if allowed and sigmas.max() > _BEYOND * allowed:
        return [
            Finding(
                f"sigma reaches {in_figures(sigmas.max())} {survey.units}, but distant stations were left out "
                f"on the guess that it is under {in_figures(allowed)}. Do not report these estimates. Fit again "
                f"with max_sigma (--max-sigma {rounded(2 * sigmas.max()):g}).",
                True,
            )
        ]
    if not (np.isfinite(sigmas).all() and sigmas.min() > 0):
        return []
    classes, detections = (
        list(_classes(simulator, middle)),
        len(simulator.data.animal) / len(simulator.data.ids),
    )
    lost, worst = max(((_share_beyond(survey, hazard, each), each) for each in classes), key=itemgetter(0))
    low, high = (pick(each.typical for each in classes) * hazard.spread for pick in (min, max))
    found = []
    if lost > _LOST:
        found.append(
            f"The mask is too small: it reaches {in_figures(survey.buffers[worst.session])} {survey.units} from "
            f"the stations, and about {lost:.0%} of the animals seen{worst.label} would have their centres "
            "beyond it. Unless the habitat ends there, density is too high. Give a larger mask (--buffer "
            f"{choose_sizes(survey, high, 0.15, detections)[0]:g})."
        )
    if survey.cell_size > _BEYOND * coarsest(low, detections):
        found.append(
            f"The mask is too coarse: its cells are {in_figures(survey.cell_size)} {survey.units} wide, and "
            f"sigma is {in_figures(low / hazard.spread)}. Give smaller cells (--cell-size "
            f"{rounded(0.6 * coarsest(low, detections)):g})."
        )
    return [Finding(text) for text in found]


class _Class(NamedTuple):
    """One group in one session, with the mean peak and sigma of each station that worked."""

    label: str
    session: int
    xy: np.ndarray
    effort: np.ndarray
    peak: np.ndarray
    sigma: np.ndarray

    @property
    def typical(self) -> float:
        return float(np.average(self.sigma, weights=self.effort))


def _classes(simulator: SpatialSimulator, values: dict[str, np.ndarray]) -> Iterator[_Class]:
    """Of the sessions in which something was seen."""
    survey, sensors, profiles = simulator.data._survey, simulator.sensors, simulator.profiles
    cubes = [
        sensors.cube(rate.everywhere(values))[:, :, 0] for rate in (simulator.peak, simulator.rates["sigma"])
    ]
    effort, sessions = sensors.effort.sum(axis=(1, 2)), np.unique(session_of_rows(simulator.data))
    for weights, label in zip(profiles.membership.T, profiles.group_labels or [""]):
        if weights.any():
            means = [np.average(cube, 0, weights)[sensors.kind] for cube in cubes]
            sums = [(each * sensors.effort).sum(axis=(1, 2)) for each in means]
            for session in sessions.tolist():
                own = (survey.session == session) & (effort > 0)
                words = f" with {label}" * bool(label) + f" in session {survey.sessions[session]}" * (
                    len(sessions) > 1
                )
                yield _Class(
                    words, session, survey.xy[own], effort[own], *(each[own] / effort[own] for each in sums)
                )


def _share_beyond(survey: Survey, hazard: Hazard, own: _Class) -> float:
    """Of the animals seen, were density even."""
    sigma, fine = own.typical * hazard.spread, len(own.xy) <= _MANY_STATIONS
    points = around(own.xy, _FAR * sigma, sigma / 3 if fine else sigma)
    points = points[inside(survey.outline, points)] if len(survey.outline) else points
    cells = survey.cells[survey.cell_session == own.session]
    outside = KDTree(own.xy).query(points)[0] > survey.buffers[own.session]
    outside &= KDTree(cells).query(points, p=np.inf)[0] > survey.cell_size / 2
    seen = [
        -np.expm1(-hazard.of(own.peak, hazard.gap(cdist(some, own.xy) / own.sigma), np) @ own.effort)
        for some in np.array_split(points, len(points) * len(own.xy) // 2_000_000 + 1)
    ]
    return float(np.concatenate(seen) @ outside / max(sum(map(np.sum, seen)), 1e-100))
