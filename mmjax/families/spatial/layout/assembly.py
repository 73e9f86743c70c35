"""From blocks and ledgers to the arrays of each patch."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from mmjax.data.traps.survey import Survey
from mmjax.errors import InputError
from mmjax.families.spatial.grids import Kinds, Sensors
from mmjax.families.spatial.hazard import Hazard
from mmjax.families.spatial.layout.blocks import Block
from mmjax.families.spatial.layout.ledger import Accounts, Ledger
from mmjax.families.spatial.layout.units import Units
from mmjax.families.spatial.likelihood.patches import Members, Points

_MOST_NUMBERS = 150_000_000  # that one evaluation works on


class Stratum(NamedTuple):
    """One profile of animals in one session. Under `h2` there is one for each class, and they share a number."""

    number: int
    profile: int
    h2: int  # the class, from 0
    stations: np.ndarray  # of the session
    ledger: Ledger
    first_source: int  # the sources of all strata are numbered through


class Part(NamedTuple):
    """One patch, before it is padded. Its arrays lack the axis of patches."""

    stratum: Stratum
    cells: np.ndarray
    sources: Points
    events: Points
    rounds: np.ndarray | None
    animals: Members
    local: np.ndarray  # see `Pairing`, as for the rest
    left: Members | None
    right: Members | None
    pairs: Members | None  # with two axes of members, as `local` has


@dataclass(frozen=True)
class Assembly:
    survey: Survey
    sensors: Sensors
    units: Units
    hazard: Hazard
    detector: str
    peak: Kinds
    sigma: Kinds

    def parts(self, blocks: list[Block], strata: np.ndarray) -> list[Part]:
        """Each of the strata is a session and a profile."""
        found, first, numbers = [], 0, 0
        for (number, (session, profile)), h2 in itertools.product(enumerate(strata.tolist()), self.classes):
            stations = np.flatnonzero(self.survey.session == session)
            peak, sigma = (cube[profile, self.sensors.kind[stations]] for cube in self._cubes)
            apart = self._extra or self.detector == "multi" or self.hazard.probability
            kinds = peak + h2 * self.peak.second, sigma + h2 * self.sigma.second
            ledger = Ledger(self.sensors.effort[stations], *kinds, apart)
            stratum = Stratum(number, profile, h2, stations, ledger, first)
            for part in self._parts_of(stratum, [block for block in blocks if block.session == session]):
                numbers += (
                    part.sources.gap.size
                    + part.events.gap.size
                    + (part.pairs.counts.size if part.pairs else 0)
                )
                check_size(numbers)
                found.append(part)
            first += len(stratum.ledger.station)
        return found

    @property
    def classes(self) -> range:
        return range(2 if self.peak.second or self.sigma.second else 1)

    @cached_property
    def _cubes(self) -> list[np.ndarray]:
        """The kinds of the peak and of sigma, with one state unless the states differ."""
        cubes = [self.sensors.cube(each.of_cell) for each in (self.peak, self.sigma)]
        differ = any((cube != cube[:, :, :1]).any() for cube in cubes)
        return cubes if differ else [cube[:, :, :1] for cube in cubes]

    @property
    def _responsive(self) -> bool:
        return self._cubes[0].shape[2] > 1

    @cached_property
    def _extra(self) -> bool:
        """Whether some animal's exposure is not that of one never seen."""
        return self._responsive or bool((self.units.roster.end < self.sensors.effort.shape[-1]).any())

    @cached_property
    def _count_type(self) -> np.dtype:
        records = self.units.roster.records  # a pair's counts are those of two rows
        return np.min_scalar_type(2 * int(np.bincount(records.owner, records.times).max()))

    def _parts_of(self, stratum: Stratum, blocks: list[Block]) -> Iterator[Part]:
        """Accounts are kept for the rows here, for their pairs if these need their own, and last for nobody."""
        units, roster = self.units, self.units.roster
        here = (roster.session == blocks[0].session) & roster.fits[:, stratum.profile]
        rows = np.flatnonzero(here)
        left, right = np.nonzero(
            units.possible & np.outer(here[roster.left], here[roster.right]) & self._responsive
        )
        made_of = np.full((len(rows) + len(left) + 1, 2), -1)
        made_of[: len(rows), 0] = rows
        made_of[len(rows) : -1] = np.column_stack([roster.left[left], roster.right[right]])
        check_size(len(made_of) * len(stratum.ledger.station))
        records, end = roster.records.of(made_of), np.append(roster.end, self.sensors.effort.shape[-1])
        records = records._replace(trap=np.searchsorted(stratum.stations, records.trap))
        accounts = stratum.ledger.accounts(records, end[made_of[:, 0]], self._extra, self.detector == "multi")
        of_unit = np.full(units.size, len(made_of) - 1)
        of_unit[np.concatenate([units.of_row[rows], units.table[left, right]])] = np.arange(len(made_of) - 1)
        for block in blocks:
            yield self._part(stratum, block._replace(rows=block.rows & here), accounts, of_unit)

    def _part(self, stratum: Stratum, block: Block, accounts: Accounts, of_unit: np.ndarray) -> Part:
        units, roster, ledger = self.units, self.units.roster, stratum.ledger
        left, right = (np.flatnonzero(block.rows[side]) for side in (roster.left, roster.right))
        local = units.table[np.ix_(np.append(left, -1), np.append(right, -1))]
        whole = units.of_row[roster.whole][block.rows[roster.whole]]
        present = np.unique(of_unit[np.concatenate([whole, local.ravel()])])
        sources = np.flatnonzero(block.stations[stratum.stations[ledger.station]])
        events = np.flatnonzero(accounts.counts[present].any(axis=0))
        rounds = (
            events[:0] if accounts.caught is None else np.flatnonzero(accounts.caught[present].any(axis=0))
        )
        check_size(len(block.cells) * (len(sources) + len(events) + len(present)))

        def members(unit: np.ndarray, label: np.ndarray) -> Members:
            at = of_unit[unit][..., None]
            return Members(
                label,
                accounts.counts[at, events].astype(self._count_type),
                None if accounts.extra is None else accounts.extra[at, sources],
                None if accounts.caught is None else accounts.caught[at, rounds],
            )

        def points(station: np.ndarray, *columns: np.ndarray) -> Points:
            distances = cdist(self.survey.xy[stratum.stations[station]], self.survey.cells[block.cells])
            return Points(self.hazard.gap(distances), *columns)

        numbers = stratum.first_source + sources
        return Part(
            stratum=stratum,
            cells=block.cells,
            sources=points(
                ledger.station[sources], ledger.sigma_kind[sources], numbers, ledger.exposure[sources]
            ),
            events=points(*(each[events] for each in accounts.events)),
            rounds=None if accounts.rounds is None else accounts.rounds[np.ix_(rounds, sources)],
            animals=members(whole, whole),
            local=local,
            left=None if self._responsive else members(local[:-1, -1], left),
            right=None if self._responsive else members(local[-1, :-1], right),
            pairs=members(local, local) if self._responsive else None,
        )


def check_size(numbers: int) -> None:
    if numbers > _MOST_NUMBERS:
        raise InputError(
            f"This model needs over {_MOST_NUMBERS:,} numbers for one value of its likelihood, which is the "
            "limit. Use larger cells (--cell-size), longer occasions (--occasion-length), or formulas with "
            "fewer distinct values."
        )
