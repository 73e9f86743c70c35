"""The patches, padded to one shape and stacked."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mmjax.families.spatial.grids import Kinds
from mmjax.families.spatial.layout.assembly import Assembly, Part, check_size
from mmjax.families.spatial.layout.units import Units, coarse_size
from mmjax.families.spatial.likelihood.pairing import Pairing
from mmjax.families.spatial.likelihood.patches import Blend, Members, Patches, Points

_NO_AREA = -1e4  # the log area of a cell that is padding, and a copy of a real one


class Stack(NamedTuple):
    patches: Patches
    animals: Members | None
    pairing: Pairing | None
    stratum: np.ndarray  # of each patch
    cells: np.ndarray  # [patch, cell]: their rows in the mask
    breadth: int


class _Shape(NamedTuple):
    cells: int
    sources: int
    events: int
    rounds: int
    animals: int
    lefts: int
    rights: int


def stack(
    assembly: Assembly, parts: list[Part], density: Kinds | None, habitat: np.ndarray, rough: bool
) -> Stack:
    """`habitat` is each cell's row in the grid of density."""
    units, shape, first = assembly.units, _shape(parts, assembly.units), parts[0]
    members = shape.animals + (shape.lefts * shape.rights if first.pairs else shape.lefts + shape.rights)
    breadth = len(parts) * shape.cells * (shape.sources + shape.events + shape.rounds + members)
    check_size(
        breadth + len(parts) * members * (shape.events + shape.sources * (first.animals.extra is not None))
    )
    # The last cell of a patch is repeated.
    places = [np.minimum(np.arange(shape.cells), len(part.cells) - 1) for part in parts]
    cells = np.array([part.cells[at] for part, at in zip(parts, places)])

    def points(each: list[Points], count: int, idle: float) -> Points:
        return Points(
            _padded([x.gap[:, at] for x, at in zip(each, places)], (count, shape.cells)),
            _padded([x.sigma for x in each], (count,)),
            _padded([x.peak for x in each], (count,)),
            _padded([x.effort for x in each], (count,), idle),
        )

    strata = {(part.stratum.number, part.stratum.h2): part.stratum for part in parts}.values()
    terms = [(x.first_source + x.ledger.term_source, x.ledger.term_kind, x.ledger.term_share) for x in strata]
    patches = Patches(
        hazard=assembly.hazard,
        binary=assembly.detector == "proximity",
        rough=rough,
        link=assembly.peak.link,
        peak=assembly.peak.predictor,
        sigma=assembly.sigma.predictor,
        density=density.predictor if density else None,
        blend=Blend(*map(np.concatenate, zip(*terms))),
        sources=points([part.sources for part in parts], shape.sources, 0),
        events=points([part.events for part in parts], shape.events, 1),
        rounds=_padded([part.rounds for part in parts], (shape.rounds, shape.sources)),
        log_area=np.where(
            np.equal(places, np.arange(shape.cells)), np.log(assembly.survey.cell_area), _NO_AREA
        ),
        habitat=density.of_cell[habitat[cells], 0] if density else 0 * cells,
        profile=np.array([part.stratum.profile for part in parts]),
        h2=np.array([part.stratum.h2 for part in parts]) if len(assembly.classes) > 1 else None,
    )
    some = len(units.roster.whole) or (units.coarse and assembly.sensors.effort[:, 2:].any())
    animals = (
        _members([part.animals for part in parts], shape.animals, units.size - 1, shape) if some else None
    )
    pairing = _pairing(parts, units, shape) if len(units.roster.left) else None
    return Stack(patches, animals, pairing, np.array([part.stratum.number for part in parts]), cells, breadth)


def _shape(parts: list[Part], units: Units) -> _Shape:
    lengths = [
        (len(x.cells), len(x.sources.sigma), len(x.events.sigma), 0 if x.rounds is None else len(x.rounds))
        + (len(x.animals.unit), *x.local.shape)
        for x in parts
    ]
    shape = _Shape(*np.maximum(np.max(lengths, axis=0), 1).tolist())
    if not units.coarse:
        return shape
    # Where the events that could occur are few, most data sets have most of them.
    most = max(ledger.count_events() for ledger in {part.stratum.ledger for part in parts})
    side = coarse_size(max(shape.lefts, shape.rights)) if len(units.roster.left) else 1
    return shape._replace(
        events=max(shape.events, most) if most <= 2 * shape.sources else coarse_size(shape.events),
        rounds=coarse_size(shape.rounds) if parts[0].rounds is not None else 1,
        animals=coarse_size(shape.animals),
        lefts=side,
        rights=side,
    )


def _pairing(parts: list[Part], units: Units, shape: _Shape) -> Pairing:
    def blanks_last(arrays: Sequence[Any], *more: int, fill: int = 0) -> np.ndarray:
        """The first two axes of each are its left and right members, each ending in its blank."""
        rolled = _padded([np.roll(x, 1, (0, 1)) for x in arrays], (shape.lefts, shape.rights, *more), fill)
        return np.roll(rolled, -1, (1, 2))

    local, (high, wide) = blanks_last([part.local for part in parts], fill=units.size - 1), units.table.shape
    if pairs := [part.pairs for part in parts if part.pairs]:
        counts = blanks_last([x.counts for x in pairs], shape.events)
        extra = blanks_last([x.extra for x in pairs], shape.sources)
        unit, counts, extra = (x.reshape(len(parts), -1, *x.shape[3:]) for x in (local, counts, extra))
        return Pairing(units.table, local, None, None, Members(unit, counts, extra, None))
    left = _members([part.left for part in parts if part.left], shape.lefts, high - 1, shape)
    right = _members([part.right for part in parts if part.right], shape.rights, wide - 1, shape)
    return Pairing(units.table, local, left, right, None)


def _members(each: list[Members], count: int, nobody: int, shape: _Shape) -> Members:
    return Members(
        _padded([x.unit for x in each], (count,), nobody),
        _padded([x.counts for x in each], (count, shape.events)),
        _padded([x.extra for x in each], (count, shape.sources)),
        _padded([x.caught for x in each], (count, shape.rounds)),
    )


def _padded(arrays: Sequence[Any], shape: tuple[int, ...], fill: float = 0) -> Any:
    """None, if they are."""
    if arrays[0] is None:
        return None
    found = np.full((len(arrays), *shape), fill, arrays[0].dtype)
    for own, array in zip(found, arrays):
        own[tuple(map(slice, array.shape))] = array
    return found
