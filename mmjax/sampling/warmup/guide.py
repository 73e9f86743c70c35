"""Whether a matching needs cycles, and the guide to where each right row may fit."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mmjax.histories.catalogue import Matching
from mmjax.models.model import MatchedDensity, Problem
from mmjax.runtime.arrays import padded_size, take
from mmjax.runtime.compilation import compile_for
from mmjax.sampling.moves.cycles import Guide

MOST_CELLS = 20_000_000  # right rows times slots; larger data do without cycles
_LOYALTY = 0.9  # of a pair from draw to draw; in the benchmark data, which sweeps mix well, it is under 0.4
_TICKETS = 2**30
_ANYWHERE = 1e-3  # the share of the tickets that is spread evenly, so that a row can leave any slot
_HEATS = (16, 8, 4, 2, 1)  # Sinkhorn's scaling is slow on sharp weights, so it starts on softened ones
_SCALINGS = 60  # at each heat


def is_tight(partners: np.ndarray) -> bool:
    """Whether at least two pairs hardly ever part, in some draws [draw, chain, left row]."""
    paired = partners[:-1] >= 0
    kept = (paired & (partners[1:] == partners[:-1])).mean(axis=(0, 1))
    return bool(np.sum(kept > _LOYALTY) >= 2)


def affordable(matching: Matching) -> bool:
    return len(matching.right_rows) * matching.size <= MOST_CELLS


def build_guide(problem: Problem, position: np.ndarray) -> Guide:
    """Chances that come near those of the posterior, given the parameters at one position."""
    matching, density = problem.matching, problem.density
    assert matching is not None and isinstance(density, MatchedDensity)
    rows = len(matching.right_rows)
    entries = np.minimum(np.arange(padded_size(rows, matching.coarse)), rows - 1)
    arguments = density, position.astype(float), entries
    gains = compile_for(_gains, *arguments, quick=len(entries) * matching.size < 100_000)(*arguments)
    chances = (1 - _ANYWHERE) * _scaled(gains[:rows]) + _ANYWHERE / matching.size
    tickets = np.ceil(chances * _TICKETS).astype(np.int32)[entries]
    return Guide(np.pad(tickets.cumsum(axis=1, dtype=np.int32), ((0, 0), (1, 0))), np.array(rows, np.int32))


def _gains(density: MatchedDensity, position: Array, entries: Array) -> Float[Array, "row slot"]:
    """What each slot's log weight gains by holding each right row."""
    weigh, slots = density.slot_weights(density.parameters.unpack(position)[0], position[-1]), density.slots
    size = np.size(slots.right.seen[0])

    def everywhere(entry: Array) -> Array:
        return weigh(slots.left, take(slots.right, jnp.full(size, entry)))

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
