"""After a fit: whether the mask, and what was left out of the likelihood, suited the estimates."""

import itertools
from collections.abc import Iterator
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from mmjax.data.traps.detections import session_of_rows
from mmjax.data.traps.land.mask import around, choose_sizes, coarsest
from mmjax.data.traps.land.outlines import inside
from mmjax.data.traps.survey import Survey, in_figures, rounded
from mmjax.families.spatial.grids import kinds_of
from mmjax.families.spatial.hazard import Hazard
from mmjax.families.spatial.likelihood.density import SpatialDensity
from mmjax.families.spatial.simulation.simulator import SpatialSimulator
from mmjax.models.evaluation import values_at
from mmjax.models.problem import Finding
from mmjax.parameters.rates import Rate

_LOST = 0.01  # the share of the animals seen that may have come from beyond the mask
_BEYOND = 1.1  # times the sigma that was allowed for; what is left out is then still under a thousandth
_TAIL = 0.95  # the share of the draws that must be within that, where sigma's posterior may have a long tail
_FAR = 8.0  # half-normal sigmas, out to which the land beyond the mask is looked at
_MANY_STATIONS = 200  # past which it is looked at more coarsely, to keep within the limit on cells


def review(
    density: SpatialDensity,
    simulator: SpatialSimulator,
    allowed: float | None,
    lack: str,
    positions: np.ndarray,
) -> list[Finding]:
    """`allowed` is the largest sigma for which the stations that were left out are negligible, if any were."""
    if lack:  # under MCMC the estimates are the prior's, and the fit says so
        remedy = "Do not report these estimates. Gather more data, or fix sigma."
        return [] if density.drawn else [Finding(f"{lack}. {remedy}", True)]
    values = values_at(density, positions)
    middle = {name: np.median(x, axis=0) for name, x in values.items()}
    rate, hazard, survey = simulator.rates["sigma"], simulator.hazard, simulator.data._survey
    used = simulator.sensors.grid.used
    sigmas = np.array([_in_class(rate, middle, number)[used] for number in rate.classes])
    largest = _upper_limit(rate, values) if allowed and is_open_ended(rate) else sigmas.max()
    if allowed and largest > _BEYOND * allowed:
        return [
            Finding(
                f"sigma reaches {in_figures(largest)} {survey.units}, but distant stations were left out "
                f"on the guess that it is under {in_figures(allowed)}. Do not report these estimates. Fit again "
                f"with max_sigma (--max-sigma {rounded(2 * largest):g}).",
                True,
            )
        ]
    if not (np.isfinite(sigmas).all() and sigmas.min() > 0):
        return []
    classes = list(_classes(simulator, middle))
    detections = len(simulator.data.animal) / len(simulator.data.ids)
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


def is_open_ended(sigma: Rate) -> bool:
    """Whether some value of it may rest on very few animals: that of a class of `h2`, or of a random level."""
    return sigma.design.formula.two_classes or bool(sigma.random)


def _upper_limit(rate: Rate, values: dict[str, np.ndarray]) -> float:
    """The highest, over its cells and classes, of a high quantile of the draws."""
    used = rate.design.grid.used
    examples = np.unique(kinds_of(rate).of_cell[used], return_index=True)[1]
    evaluate = rate.at(*np.argwhere(used)[examples].T)
    return max(np.quantile(evaluate(rate.for_class(values, x)), _TAIL, axis=1).max() for x in rate.classes)


def _in_class(rate: Rate, values: dict[str, np.ndarray], number: int) -> np.ndarray:
    """On its grid. A rate without `h2` is the same in both."""
    return rate.everywhere(rate.for_class(values, min(number, len(rate.classes))))


class _Class(NamedTuple):
    """One group and class of `h2` in one session, with the mean peak and sigma of each station that worked."""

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
    rates = simulator.peak, simulator.rates["sigma"]
    numbers = max(rate.classes for rate in rates)
    cubes = {x: [sensors.cube(_in_class(rate, values, x))[:, :, 0] for rate in rates] for x in numbers}
    effort, sessions = sensors.effort.sum(axis=(1, 2)), np.unique(session_of_rows(simulator.data))
    groups = zip(profiles.membership.T, profiles.group_labels or [""])
    for (weights, group), number in itertools.product(groups, numbers):
        if weights.any():
            label = ", ".join(filter(None, [group, f"h2={number}" * (len(numbers) > 1)]))
            means = [np.average(cube, 0, weights)[sensors.kind] for cube in cubes[number]]
            sums = [(each * sensors.effort).sum(axis=(1, 2)) for each in means]
            for session in sessions.tolist():
                own = (survey.session == session) & (effort > 0)
                when = f" in session {survey.sessions[session]}" if len(sessions) > 1 else ""
                peak, sigma = (each[own] / effort[own] for each in sums)
                yield _Class(
                    f" with {label}" * bool(label) + when, session, survey.xy[own], effort[own], peak, sigma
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
