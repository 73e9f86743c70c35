"""Whether a matching needs cycles, and the guide to where each right row may fit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mmjax.models.density import MatchedDensity
from mmjax.models.matching import Matching
from mmjax.models.problem import Problem
from mmjax.runtime.arrays import padded_size, take
from mmjax.runtime.compilation import compile_for
from mmjax.sampling.moves.cycles import Guide
from mmjax.sampling.readout import on_host
from mmjax.sampling.warmup.tally import has_loyal_pairs

MOST_CELLS = 20_000_000  # right rows times slots; larger data do without cycles
_CHOOSY = 2.2  # detections a row
_TICKETS = 2**30
_ANYWHERE = 1e-3  # the share of the tickets that is spread evenly, so that a row can leave any slot
_HEATS = (16, 8, 4, 2, 1)  # Sinkhorn's scaling is slow on sharp weights, so it starts on softened ones
_SCALINGS = 60  # at each heat
_FEW_CELLS = 100_000  # a smaller table takes longer to optimise than to work out


def is_choosy(matching: Matching) -> bool:
    """Whether the histories are long, so that nearly all have a partner, and few suit each."""
    return bool(np.mean(matching.left.choosiness()) > _CHOOSY)


def is_tight(partners: np.ndarray) -> bool:
    """Whether at least two pairs hardly ever part, in some draws [draw, chain, left row]."""
    paired = partners[:-1] >= 0
    kept = (paired & (partners[1:] == partners[:-1])).mean(axis=(0, 1))
    return bool(has_loyal_pairs(kept))


@dataclass(frozen=True)
class Cycling:
    """A matching that needs cycles. Only the anchor is saved, and the guide follows from it."""

    problem: Problem
    anchor: np.ndarray  # the position at which the guide is made

    @property
    def affordable(self) -> bool:
        matching = self.problem.two_sided
        return matching is not None and len(matching.right_rows) * matching.size <= MOST_CELLS

    @cached_property
    def guide(self) -> Guide | None:
        return _build_guide(self.problem, self.anchor) if self.affordable else None


def anchor_of(position: Any) -> np.ndarray:
    """A place amid the chains, [chain, size], wherever they are held."""
    return np.median(on_host(position)[0], axis=0).astype(float)


def chances_at(problem: Problem, position: np.ndarray) -> np.ndarray:
    """[right row, slot]: near those of the posterior, given the parameters at one position."""
    matching, density = problem.two_sided, problem.density
    assert matching is not None and isinstance(density, MatchedDensity)
    entries = _entries(matching)
    arguments = density, position.astype(float), entries
    gains = compile_for(_gains, *arguments, quick=len(entries) * matching.size < _FEW_CELLS)(*arguments)
    return _scaled(gains[: len(matching.right_rows)])


def no_guide(matching: Matching) -> Guide:
    """Of a guide's shape, for cycles that take no turn."""
    return np.zeros((len(_entries(matching)), matching.size + 1), np.int32)


def _build_guide(problem: Problem, position: np.ndarray) -> Guide:
    assert problem.two_sided is not None
    chances = (1 - _ANYWHERE) * chances_at(problem, position) + _ANYWHERE / problem.two_sided.size
    tickets = np.ceil(chances * _TICKETS).astype(np.int32)[_entries(problem.two_sided)]
    return np.pad(tickets.cumsum(axis=1, dtype=np.int32), ((0, 0), (1, 0)))


def _entries(matching: Matching) -> np.ndarray:
    rows = len(matching.right_rows)
    return np.minimum(np.arange(padded_size(rows, matching.coarse)), rows - 1)


def _gains(density: MatchedDensity, position: Array, entries: Array) -> Float[Array, "row slot"]:
    """What each slot's log weight gains by holding each right row."""
    weighted = density.weighted_slots(density.parameters.unpack(position)[0], position[-1])
    slots, size = weighted.slots, weighted.slots.size

    def everywhere(entry: Array) -> Array:
        return weighted.weigh(slots.left, take(slots.right, jnp.full(size, entry)))

    table = jax.lax.map(everywhere, jnp.append(entries, size - 1))
    return table[:-1] - table[-1:]


def _scaled(gains: np.ndarray) -> np.ndarray:
    """Rows that sum to 1, with each slot priced so that its column and its chance of staying free do too."""
    price = np.zeros(gains.shape[1])
    for heat in _HEATS:
        logs = (gains - price) / heat
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        free, scale = np.exp(-price / heat), np.ones(len(price))
        for _ in range(_SCALINGS):
            scale = 1 / np.maximum(free + (1 / (weights @ scale)) @ weights, 1e-100)
        price = price - heat * np.log(scale)
    weights *= scale
    return weights / weights.sum(axis=1, keepdims=True)
