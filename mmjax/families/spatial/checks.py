"""Whether the data suit the model, before a fit; and whether the mask suited the estimates, after it."""

from collections.abc import Iterable

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from mmjax.data.histories.histories import has_matching, place
from mmjax.data.traps.detections import Detections
from mmjax.data.traps.land.mask import around, choose_sizes, coarsest
from mmjax.data.traps.land.outlines import inside
from mmjax.data.traps.survey import in_figures, rounded
from mmjax.errors import InputError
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


def check_detections(data: Detections, detector: str, conditional: bool, bayesian: bool) -> list[str]:
    """Refuse what the model cannot take, and return cautions."""
    histories, names = data.histories, data._survey.names
    if detector == "multi":
        if histories.data_type != "single":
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
    return [
        f"{repeats:,} detections repeat an animal at a station within one occasion, and a proximity detector "
        "counts each such set once. To use them all, choose the detector 'count', or shorter occasions."
    ] * bool(repeats and detector == "proximity")


def _check_matching(data: Detections, conditional: bool, bayesian: bool) -> None:
    histories = data.histories
    lefts, rights = int(histories.left.sum()), int(histories.right.sum())
    if conditional or not bayesian:
        raise InputError(
            f"These data have {lefts} left-only and {rights} right-only histories that may be the same animals. "
            "Their likelihood is a sum over every way of matching them, which only MCMC on the full likelihood "
            "can explore: use method 'mcmc' without conditional, or analyse one side alone."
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
    # The estimates of rare occasions and groups are too noisy to set the mask by.
    low, high = np.quantile(sigmas * hazard.spread, [0.25, 0.75], method="nearest")
    detections, found = len(simulator.data.animal) / len(simulator.data.ids), []
    lost = _share_beyond(simulator, middle, high)
    if lost > _LOST:
        found.append(
            f"The mask is too small: it reaches {in_figures(survey.buffers.min())} {survey.units} from the "
            f"stations, and about {lost:.0%} of the animals seen would have their centres beyond it. Unless the "
            "habitat ends there, density is too high. Give a larger mask (--buffer "
            f"{choose_sizes(survey, high, 0.15, detections)[0]:g})."
        )
    if survey.cell_size > _BEYOND * coarsest(low, detections):
        found.append(
            f"The mask is too coarse: its cells are {in_figures(survey.cell_size)} {survey.units} wide, and "
            f"sigma is {in_figures(low / hazard.spread)}. Give smaller cells (--cell-size "
            f"{rounded(0.6 * coarsest(low, detections)):g})."
        )
    return [Finding(text) for text in found]


def _share_beyond(simulator: SpatialSimulator, values: dict[str, np.ndarray], sigma: float) -> float:
    """Of the animals seen, were density even. Each station counts with its mean peak and sigma."""
    survey, sensors, hazard = simulator.data._survey, simulator.sensors, simulator.hazard
    effort, weights = (
        sensors.effort.sum(axis=(1, 2)),
        simulator.profiles.weights / simulator.profiles.weights.sum(),
    )
    peak, scale = (
        np.einsum("p,pkct->kct", weights, sensors.cube(rate.everywhere(values))[:, :, 0])[sensors.kind]
        for rate in (simulator.peak, simulator.rates["sigma"])
    )
    peak, scale = ((x * sensors.effort).sum(axis=(1, 2)) / np.maximum(effort, 1e-100) for x in (peak, scale))
    within = beyond = 0.0
    for session, buffer in enumerate(survey.buffers):
        own = np.flatnonzero((survey.session == session) & (effort > 0))
        points = (
            around(survey.xy[own], _FAR * sigma, sigma / 3)
            if len(own) < 2000
            else around(survey.xy[own], 5 * sigma, sigma)
        )
        points = points[inside(survey.outline, points)] if len(survey.outline) else points
        outside = KDTree(survey.xy[own]).query(points)[0] > buffer
        outside &= (
            KDTree(survey.cells[survey.cell_session == session]).query(points, p=np.inf)[0]
            > survey.cell_size / 2
        )
        for at in np.array_split(np.arange(len(points)), len(points) * len(own) // 2_000_000 + 1):
            falls = hazard.gap(cdist(points[at], survey.xy[own]) / scale[own])
            seen = -np.expm1(-hazard.of(peak[own], falls, np) @ effort[own])
            within, beyond = within + seen[~outside[at]].sum(), beyond + seen[outside[at]].sum()
    return beyond / max(within + beyond, 1e-100)
