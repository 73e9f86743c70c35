"""One profile of animals in one session, reduced to the few distinct hazards that its histories need.

A source is a station with one value of sigma. An animal that is never seen has escaped each source for its
`exposure`. An event is a distinct kind of detection. Then, given the centre, the log probability of any history is a
weighted sum of the sources' hazards and of the events' log odds, with weights that the parameters do not change.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mmjax.families.spatial.layout.units import Records
from mmjax.runtime.arrays import distinct_rows


class Events(NamedTuple):
    station: np.ndarray
    sigma: np.ndarray  # kinds
    peak: np.ndarray
    effort: np.ndarray


class Accounts(NamedTuple):
    """Of some animals."""

    events: Events
    counts: np.ndarray  # [animal, event]
    extra: np.ndarray | None  # [animal, source]: its exposure, less that of an animal never seen
    rounds: np.ndarray | None  # [round, source]: the traps that compete for an animal on an occasion
    caught: np.ndarray | None  # [animal, round]


class Ledger:
    """`peak` and `sigma` hold kinds [station, state, channel, occasion], and `effort` lacks the state.

    Hazards add, so one source serves for every value of lambda0, unless it must be kept `apart` for each.
    """

    def __init__(self, effort: np.ndarray, peak: np.ndarray, sigma: np.ndarray, apart: bool) -> None:
        self.effort, self.peak, self.sigma = np.broadcast_to(effort[:, None], peak.shape), peak, sigma
        self._used = used = self.effort > 0
        station, self._state, _, self._occasion = np.nonzero(used)
        self._source, first = distinct_rows(station, sigma[used], peak[used] * apart)
        self.station, self.sigma_kind, work = station[first], sigma[used][first], self.effort[used]
        self.exposure = np.bincount(self._source, work * (self._state == 0))
        # A source's peak is the mean of its terms'.
        term, first = distinct_rows(self._source, peak[used])
        self.term_source, self.term_kind = self._source[first], peak[used][first]
        self.term_share = np.bincount(term, work) / np.bincount(self._source, work)[self.term_source]

    def count_events(self) -> int:
        """Those that could occur."""
        return len(distinct_rows(self._source, self.peak[self._used], self.effort[self._used])[1])

    def accounts(self, records: Records, end: np.ndarray, extra: bool, competing: bool) -> Accounts:
        """The records name the stations by their places here. `end` is each animal's."""
        owner, trap, channel, occasion, count = records
        there = np.full((len(end), len(self.effort)), self.effort.shape[-1])
        np.minimum.at(there, (owner, trap), occasion)
        first, states = there.min(axis=1), self.effort.shape[1] > 1
        cell = (
            trap,
            states * (1 * (occasion > first[owner]) + (occasion > there[owner, trap])),
            channel,
            occasion,
        )
        columns = trap, self.sigma[cell], self.peak[cell], self.effort[cell]
        event, examples = distinct_rows(*columns)
        counts = np.zeros((len(end), len(examples)), np.uint32)
        np.add.at(counts, (owner, event), count.astype(np.uint32))
        rounds = caught = None
        if competing:
            state = states * (1 * (occasion > first[owner])[:, None] + (occasion[:, None] > there[owner]))
            rounds, index = self._rounds(state, occasion)
            caught = np.zeros((len(end), len(rounds)))
            np.add.at(caught, (owner, index), 1)
        own = self._extra(first, there, end) if extra else None
        return Accounts(Events(*(each[examples] for each in columns)), counts, own, rounds, caught)

    @cached_property
    def _before(self) -> np.ndarray:
        """[state, source, occasion]: the effort until that occasion."""
        found = np.zeros((self.effort.shape[1], len(self.station), self.effort.shape[-1] + 1))
        np.add.at(found, (self._state, self._source, self._occasion + 1), self.effort[self._used])
        return found.cumsum(axis=2)

    def _extra(self, first: np.ndarray, there: np.ndarray, end: np.ndarray) -> np.ndarray:
        sources, end = np.arange(len(self.station)), end[:, None]
        edges = [
            0 * end,
            np.minimum(first[:, None] + 1, end),
            np.minimum(there[:, self.station] + 1, end),
            end,
        ]
        edges = edges if len(self._before) > 1 else edges[::3]
        spans = [
            own[sources, high] - own[sources, low] for own, low, high in zip(self._before, edges, edges[1:])
        ]
        return sum(spans) - self.exposure

    def _rounds(self, state: np.ndarray, occasion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From each capture's state at every station."""
        source = np.zeros(self.effort.shape, int)
        source[self._used] = self._source
        cell = np.arange(len(self.effort)), state, 0, occasion[:, None]
        found = np.zeros((len(occasion), len(self.station)))
        np.add.at(found, (np.arange(len(occasion))[:, None], source[cell]), self.effort[cell])
        index, first = distinct_rows(np.array([row.tobytes() for row in found], object))
        return found[first], index
