"""Whether the data suit the model."""

from collections.abc import Iterable

import numpy as np

from mmjax.data.cells.codes import LEFT
from mmjax.data.histories.histories import has_matching, place
from mmjax.data.traps.detections import Detections, session_of_rows
from mmjax.errors import InputError, listing
from mmjax.histories.information import NO_RECAPTURE
from mmjax.parameters.labels import split_name
from mmjax.runtime.arrays import distinct_rows

_MOST_PAIRS = 25_000_000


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
            earlier = first[index[at]]
            raise InputError(
                f"{data.ids[data.animal[at]]} is caught twice on occasion {data.occasion[at] + 1}, at stations "
                f"{names[data.trap[earlier]]} and {names[data.trap[at]]}; but a trap holds an animal "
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
