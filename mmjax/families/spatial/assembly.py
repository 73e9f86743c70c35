"""From blocks and ledgers to the arrays of the patches, padded to one shape."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.spatial.distance import cdist

from mmjax.data.traps.survey import Survey
from mmjax.errors import InputError
from mmjax.families.spatial.blocks import Block
from mmjax.families.spatial.grids import Kinds, Sensors
from mmjax.families.spatial.hazard import Hazard
from mmjax.families.spatial.ledger import Accounts, Ledger
from mmjax.families.spatial.pairing import Pairing
from mmjax.families.spatial.patches import Blend, Members, Patches, Points
from mmjax.families.spatial.units import Units, coarse_size

_MOST_NUMBERS = 150_000_000  # that one evaluation works on
_NO_AREA = -1e4  # the log area of a cell that is padding, and a copy of a real one


class Assembled(NamedTuple):
    patches: Patches
    animals: Members | None
    pairing: Pairing | None
    stratum: np.ndarray  # of each patch
    cells: np.ndarray  # [patch, cell]: their rows in the mask
    breadth: int


@dataclass
class Assembly:
    survey: Survey
    sensors: Sensors
    units: Units
    hazard: Hazard
    detector: str
    rough: bool
    peak: Kinds
    sigma: Kinds
    density: Kinds | None
    habitat: np.ndarray  # each cell's row in the grid of density
    _parts: list[dict[str, Any]] = field(default_factory=list)
    _terms: list[Blend] = field(default_factory=list)
    _breadth: int = 0
    _most_events: int = 0  # that a stratum could have, where they are padded for a batch

    def __post_init__(self) -> None:
        cubes = [self.sensors.cube(each.of_cell) for each in (self.peak, self.sigma)]
        self._responsive = any(bool((cube != cube[:, :, :1]).any()) for cube in cubes)
        self._cubes = [cube if self._responsive else cube[:, :, :1] for cube in cubes]
        records = self.units.roster.records  # a pair's counts are those of two rows
        self._count_type = np.min_scalar_type(2 * int(np.bincount(records.owner, records.times).max()))
        self._extra = self._responsive or bool((self.units.roster.end < self.sensors.effort.shape[-1]).any())

    def build(self, blocks: list[Block], strata: np.ndarray) -> Assembled:
        """Each stratum is a session and a profile."""
        for number, (session, profile) in enumerate(strata.tolist()):
            own = [block for block in blocks if block.session == session]
            self._parts += [
                part | {"stratum": number, "profile": profile} for part in self._stratum(own, profile)
            ]
        return self._stacked()

    def _stratum(self, blocks: list[Block], profile: int) -> Iterator[dict[str, Any]]:
        sensors, units, roster, session = self.sensors, self.units, self.units.roster, blocks[0].session
        stations, competing = np.flatnonzero(self.survey.session == session), self.detector == "multi"
        peak, sigma = (cube[profile, sensors.kind[stations]] for cube in self._cubes)
        ledger = Ledger(
            sensors.effort[stations], peak, sigma, self._extra or competing or self.hazard.probability
        )
        self._most_events = max(self._most_events, ledger.count_events() if units.coarse else 0)
        first = int(self._terms[-1].source.max()) + 1 if self._terms else 0
        self._terms.append(Blend(first + ledger.term_source, ledger.term_kind, ledger.term_share))
        # The animals that have accounts: the rows here, the pairs if they need their own, and last an empty one.
        here = (roster.session == session) & roster.fits[:, profile]
        rows = np.flatnonzero(here)
        pairs = np.argwhere(
            units.possible & np.outer(here[roster.left], here[roster.right]) & self._responsive
        )
        made_of = np.full((len(rows) + len(pairs) + 1, 2), -1)
        made_of[: len(rows), 0] = rows
        made_of[len(rows) : -1] = np.column_stack([roster.left[pairs[:, 0]], roster.right[pairs[:, 1]]])
        self._check(len(made_of) * len(ledger.station) * self._extra)
        records = roster.records.of(made_of)
        records = records._replace(trap=np.searchsorted(stations, records.trap))
        accounts = ledger.accounts(
            records, np.append(roster.end, sensors.effort.shape[-1])[made_of[:, 0]], self._extra, competing
        )
        account = np.full(units.size, len(made_of) - 1)
        account[units.of_row[rows]] = np.arange(len(rows))
        account[units.table[pairs[:, 0], pairs[:, 1]]] = len(rows) + np.arange(len(pairs))
        for block in blocks:
            yield self._patch(
                block._replace(rows=block.rows & here), stations, ledger, first, accounts, account
            )

    def _patch(
        self,
        block: Block,
        stations: np.ndarray,
        ledger: Ledger,
        first: int,
        accounts: Accounts,
        account: np.ndarray,
    ) -> dict[str, Any]:
        units, roster = self.units, self.units.roster
        left, right = (np.flatnonzero(block.rows[side]) for side in (roster.left, roster.right))
        local = units.table[np.ix_(np.append(left, -1), np.append(right, -1))]
        whole = units.of_row[roster.whole[block.rows[roster.whole]]]
        present = np.unique(account[np.concatenate([whole, local.ravel()])])
        sources = np.flatnonzero(block.stations[stations[ledger.station]])
        events = np.flatnonzero(accounts.counts[present].any(axis=0))
        rounds = None if accounts.caught is None else np.flatnonzero(accounts.caught[present].any(axis=0))
        self._breadth += len(block.cells) * (len(sources) + len(events) + len(present))
        self._check(self._breadth + local.size * self._responsive * (len(events) + len(sources)))

        def members(unit: np.ndarray, label: np.ndarray) -> Members:
            at = account[unit]
            return Members(
                label,
                accounts.counts[np.ix_(at, events)].astype(self._count_type),
                None if accounts.extra is None else accounts.extra[np.ix_(at, sources)],
                None if accounts.caught is None or rounds is None else accounts.caught[np.ix_(at, rounds)],
            )

        def points(station: np.ndarray, *columns: np.ndarray) -> Points:
            distances = cdist(self.survey.xy[stations[station]], self.survey.cells[block.cells])
            return Points(self.hazard.gap(distances), *columns)

        part = {
            "cells": block.cells,
            "sources": points(
                ledger.station[sources], ledger.sigma_kind[sources], first + sources, ledger.exposure[sources]
            ),
            "events": points(*(each[events] for each in accounts.events)),
            "rounds": None
            if accounts.rounds is None or rounds is None
            else accounts.rounds[np.ix_(rounds, sources)],
            "animals": members(whole, whole),
            "local": local,
        }
        if self._responsive:
            return part | {"pairs": members(local.ravel(), local.ravel())}
        return part | {"left": members(local[:-1, -1], left), "right": members(local[-1, :-1], right)}

    def _stacked(self) -> Assembled:
        parts, units, survey = self._parts, self.units, self.survey

        def longest(lengths: Iterable[int]) -> int:
            return max(1, *lengths)

        width = longest(len(x["cells"]) for x in parts)
        sources, events = (longest(len(x[name].sigma) for x in parts) for name in ("sources", "events"))
        rounds = longest(0 if x["rounds"] is None else len(x["rounds"]) for x in parts)
        whole = longest(len(x["animals"].unit) for x in parts)
        lefts, rights = (longest(x["local"].shape[axis] for x in parts) for axis in (0, 1))
        if units.coarse:
            # Most data sets have an event at most of the stations.
            events = (
                max(events, self._most_events) if self._most_events <= 2 * sources else coarse_size(events)
            )
            rounds, whole = coarse_size(rounds), coarse_size(whole)
            lefts = rights = coarse_size(max(lefts, rights)) if len(units.roster.left) else 1
        rows = lefts * rights if self._responsive else lefts + rights
        breadth = len(parts) * width * (sources + events + rounds + whole + rows)
        self._check(breadth + len(parts) * (whole + rows) * (events + sources * self._extra))

        def stack(name: str, like: Any) -> Any:
            """`like` holds, for each array, its shape and what pads it."""
            own = jax.tree.map(lambda _, *x: x, like, *(part[name] for part in parts), is_leaf=_is_tuple)
            return jax.tree.map(lambda form, x: _padded(x, *form), like, own, is_leaf=_is_tuple)

        def points(count: int, idle: float) -> Points:
            return Points(((count, width), "edge"), ((count,), 0), ((count,), 0), ((count,), idle))

        def members(name: str, count: int, nobody: int) -> Members:
            example: Members = parts[0][name]
            extra = None if example.extra is None else ((count, sources), 0)
            caught = None if example.caught is None else ((count, rounds), 0)
            return stack(name, Members(((count,), nobody), ((count, events), 0), extra, caught))

        cells = stack("cells", ((width,), "edge"))
        real = np.arange(width) < np.array([len(x["cells"]) for x in parts])[:, None]
        patches = Patches(
            hazard=self.hazard,
            binary=self.detector == "proximity",
            rough=self.rough,
            peak=self.peak.predictor,
            sigma=self.sigma.predictor,
            density=self.density.predictor if self.density else None,
            blend=jax.tree.map(lambda *x: np.concatenate(x), *self._terms),
            sources=stack("sources", points(sources, 0)),
            events=stack("events", points(events, 1)),
            rounds=stack("rounds", ((rounds, sources), 0)) if self.detector == "multi" else None,
            log_area=np.where(real, np.log(survey.cell_area), _NO_AREA),
            habitat=self.density.of_cell[self.habitat[cells], 0] if self.density else 0 * cells,
            profile=np.array([x["profile"] for x in parts]),
        )
        pairing = None
        if len(units.roster.left):
            # The blanks move to the last places.
            local = np.full((len(parts), lefts, rights), units.size - 1, np.int32)
            spots = [np.ix_(*(np.append(np.arange(n - 1), -1) for n in x["local"].shape)) for x in parts]
            for own, spot, part in zip(local, spots, parts):
                own[spot] = part["local"]
            if self._responsive:
                order = np.zeros(local.shape, int)
                for own, spot, part in zip(order, spots, parts):
                    own[spot] = np.arange(part["local"].size).reshape(part["local"].shape)
                pairs = members("pairs", lefts * rights, 0)
                at = np.arange(len(parts))[:, None], order.reshape(len(parts), -1)
                assert pairs.extra is not None
                listed = Members(local.reshape(len(parts), -1), pairs.counts[at], pairs.extra[at], None)
                pairing = Pairing(units.table, local, None, None, listed)
            else:
                high, wide = units.table.shape
                pairing = Pairing(
                    units.table,
                    local,
                    members("left", lefts, high - 1),
                    members("right", rights, wide - 1),
                    None,
                )
        some = len(units.roster.whole) or (units.coarse and self.sensors.effort[:, 2:].any())
        animals = members("animals", whole, units.size - 1) if some else None
        return Assembled(patches, animals, pairing, np.array([x["stratum"] for x in parts]), cells, breadth)

    def _check(self, numbers: int) -> None:
        if numbers > _MOST_NUMBERS:
            raise InputError(
                f"This model needs over {_MOST_NUMBERS:,} numbers for one value of its likelihood, which is the "
                "limit. Use larger cells (--cell-size), longer occasions (--occasion-length), or formulas with "
                "fewer distinct values."
            )


def _is_tuple(node: Any) -> bool:
    return isinstance(node, tuple)


def _padded(arrays: tuple[np.ndarray, ...], shape: tuple[int, ...], fill: Any) -> np.ndarray:
    """With "edge", the last axis repeats its last entry, and the others have 0."""
    found = np.full((len(arrays), *shape), 0 if fill == "edge" else fill, arrays[0].dtype)
    for own, array in zip(found, arrays):
        own[tuple(map(slice, array.shape))] = array
        if fill == "edge":
            own[(*map(slice, array.shape[:-1]), slice(array.shape[-1], None))] = array[..., -1:]
    return found
