"""What a predictive check compares of detections at stations: all that it does of histories, and their places."""

import numpy as np

from mmjax.data.traps.detections import Detections
from mmjax.families.spatial.grids import CHANNELS, Sensors
from mmjax.families.spatial.simulation.encounters import Visits
from mmjax.histories.simulation.signs import pairs_of_sightings
from mmjax.histories.simulation.tally import HistoryTallier, Shown
from mmjax.models.simulator import Tally

_MOVES = 12  # classes of their length
_AT_ONCE = 2  # the channel


class SpatialTallier:
    def __init__(self, data: Detections, sensors: Sensors, detector: str) -> None:
        visits = Visits(data.animal, data.trap, data.side.astype(int) // 2, data.occasion)
        self.observed = visits if detector == "count" else Visits(*np.unique(visits, axis=1))
        self.sides = CHANNELS[:2] if sensors.flanks else ("all",)
        self.paired = sensors.flanks and bool(sensors.effort[:, _AT_ONCE:].any())
        self.places, self.occasions = data._survey.xy / data._survey.spacing, sensors.effort.shape[-1]
        self.most = (
            int(np.bincount(data.animal).max()) + 1
        )  # the last class of a count takes in all higher ones
        sampled = dict.fromkeys(self.sides, sensors.effort.sum(axis=(0, 1)) > 0)
        self.in_time = HistoryTallier(*self._shown(self.observed), np.zeros(self.occasions, int), sampled)

    def __call__(self, visits: Visits) -> Tally:
        tally = self.in_time(*self._shown(visits))
        for each in (tally.signs, tally.given):
            each.pop("unequal detection", None)  # it is counted in detections instead, and not in occasions
        for channel, side in enumerate(self.sides):
            own = visits.take(np.isin(visits.channel, (channel, _AT_ONCE)))
            self._in_space(tally, side, own.take(np.lexsort([own.trap, own.occasion, own.animal])))
        return tally

    def _shown(self, visits: Visits) -> tuple[dict[str, Shown], np.ndarray]:
        seen = np.zeros((3, visits.animal.max(initial=0) + 1, self.occasions), bool)
        seen[visits.channel, visits.animal, visits.occasion] = True
        together = seen[_AT_ONCE] if self.paired else None
        shown = {side: Shown(seen[at] | seen[_AT_ONCE], together) for at, side in enumerate(self.sides)}
        return shown, np.ones(seen.shape[1])

    def _in_space(self, tally: Tally, side: str, visits: Visits) -> None:
        """The visits are in order of animal and time. Lengths are in spacings of the stations."""
        _, animal, times = np.unique(visits.animal, return_inverse=True, return_counts=True)
        stations = np.bincount(np.unique(animal * len(self.places) + visits.trap) // len(self.places))
        for name, each in (("times seen", times), ("stations", stations)):
            tally.counts[side, name] = np.bincount(np.minimum(each, self.most) - 1, minlength=self.most)
        tally.counts[side, "occasion"] = np.bincount(visits.occasion, minlength=self.occasions)
        xy = self.places[visits.trap]
        moves = np.linalg.norm(np.diff(xy, axis=0), axis=1)[np.diff(animal) == 0]
        classes = np.where(moves > 0, np.clip(np.round(moves), 1, _MOVES - 1), 0).astype(int)
        tally.counts[side, "move"] = np.bincount(classes, minlength=_MOVES)
        centres = np.column_stack([np.bincount(animal, x) / times for x in xy.T])
        scatter = np.bincount(animal, ((xy - centres[animal]) ** 2).sum(axis=1))
        tally.totals += [len(animal), scatter.sum()]
        tally.add("unequal detection", pairs_of_sightings(times, np.ones(len(times))))
        tally.add("same station", len(animal) - int(stations.sum()), either_way=True)
        tally.add("long moves", (scatter**2 / times).sum() ** 0.5)
        # Visited in a random order, an animal's places give moves whose squares sum to twice their scatter.
        tally.add("shifting ranges", 2 * scatter.sum() - (moves**2).sum())
