"""A mark that is missing from some occasions, where the other marks are not, was perhaps not sampled on them.

If every mark was sampled alike throughout, the detections that show a mark fall among all the detections at random,
and the chance that some occasions get none is hypergeometric. It is multiplied by the number of choices of those
occasions: among the runs of them, and among the sets of their size.
"""

import math
from collections.abc import Collection

import numpy as np

from mmjax.data.cells.table import key
from mmjax.data.histories.histories import Histories, as_ranges, marks_seen, names_of_marks
from mmjax.data.histories.marks.sampling import sampled_on
from mmjax.data.histories.marks.sets import packed
from mmjax.data.remarks import Remarks, option

_FALSE_ALARMS = 0.001  # at most, for a data set


def doubt_absences(data: Histories, remarks: Remarks, span: tuple[int, int], told: Collection[str]) -> None:
    """Only the occasions in `span` count, and not the marks whose occasions the user has `told`."""
    names, seen, sampled = names_of_marks(data), marks_seen(data), sampled_on(data)
    number = np.arange(data.occasions) + 1
    for at, name in enumerate(names):
        own = sampled[at] & (span[0] <= number) & (number <= span[1])
        counts = data.freq @ (seen >> at & 1)
        if key(name) in map(key, told) or counts[own].all():
            continue
        # Marks that were sampled on only some of these occasions are no measure of them.
        totals = data.freq @ (seen & packed(np.all(sampled[:, own], axis=1)) > 0)
        own &= totals > 0
        absent = np.zeros(data.occasions, bool)
        absent[own] = _improbable(counts[own], totals[own], _FALSE_ALARMS / len(names))
        if absent.any():
            remarks.doubt(
                "unsampled",
                f"The mark {name} was never seen on occasion{'s' * int(absent.sum() > 1)} {as_ranges(absent)}, where "
                f"other marks were seen {totals[absent].sum():,} times; that is hardly chance. It was taken to be "
                "sampled and not seen. If it was not sampled, give the occasions on which it was, as in "
                f"{option('sampled', f'{name}={as_ranges(sampled[at] & ~absent)}')}.",
            )


def _improbable(counts: np.ndarray, totals: np.ndarray, level: float) -> np.ndarray:
    """Which occasions are in an empty run, or in the least likely empty set, that chance would hardly leave."""
    found, empty, size = np.zeros(len(counts), bool), np.flatnonzero(counts == 0), len(counts)
    if not 0 < len(empty) < size:
        return found
    everything, others = int(totals.sum()), int((totals - counts).sum())

    def excess(occasions: np.ndarray, log_choices: float) -> float:
        drawn = int(totals[occasions].sum())
        return _log_ways(others, drawn) - _log_ways(everything, drawn) + log_choices - math.log(level / 2)

    for run in np.split(empty, np.flatnonzero(np.diff(empty) > 1) + 1):
        found[run] = excess(run, _log_ways(size + 1, 2)) < 0
    busiest = empty[np.argsort(-totals[empty], kind="stable")]
    # The shares 1 / k(k + 1) of the sizes sum to less than one.
    excesses = [
        excess(busiest[:k], _log_ways(size, k) + math.log(k * (k + 1))) for k in range(1, len(empty) + 1)
    ]
    found[busiest[: np.argmin(excesses) + 1]] |= min(excesses) < 0
    return found


def _log_ways(count: int, chosen: int) -> float:
    return math.lgamma(count + 1) - math.lgamma(chosen + 1) - math.lgamma(count - chosen + 1)
