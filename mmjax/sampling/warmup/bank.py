"""Whether a matching needs exchanges, and the bank of pairings that they offer."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmjax.models.problem import Problem
from mmjax.sampling.moves.exchanges import TYPES, Bank
from mmjax.sampling.sizing import Regime
from mmjax.sampling.warmup.guide import chances_at, is_choosy

TURNS = 1  # of the cycles beside them, where the matching is tight
_LEAST_ROWS = 64  # on a side; sweeps serve for fewer
_MOST_ROWS = 1500  # for more, the bank takes too long to build
_EACH = 48  # pairings of each type
_NEIGHBOURS = 24  # that a row may be paired with
_FLATTENING = 0.5  # the power of the chances, which hold at one position alone


def needs_exchanges(problem: Problem, regime: Regime) -> bool:
    """For one fit on a CPU. Where the likelihood is broad, weights are too dear to be asked for so often."""
    matching = problem.two_sided
    if matching is None or not regime.in_place or problem.breadth or not is_choosy(matching):
        return False
    sides = len(matching.left_rows), len(matching.right_rows)
    return min(sides) >= _LEAST_ROWS and max(sides) <= _MOST_ROWS


@dataclass(frozen=True)
class Exchanging:
    """Only the anchor is saved, and the bank follows from it."""

    problem: Problem
    anchor: np.ndarray  # the position at which the bank is made

    @cached_property
    def bank(self) -> Bank:
        matching, rng = self.problem.two_sided, np.random.default_rng(0)
        assert matching is not None
        chances = chances_at(self.problem, self.anchor)[:, matching.left_slots].T  # [left row, right row]
        (lefts, rights), flat = chances.shape, chances**_FLATTENING
        types = (  # the weights of the edges, and the sides of their two ends
            (flat @ flat.T * ~np.eye(lefts, dtype=bool), [0, 0]),
            (flat.T @ flat * ~np.eye(rights, dtype=bool), [1, 1]),
            (flat, [0, 1]),
        )
        offers, blanks, starts = (
            max(lefts, rights) // 2,
            np.array([[lefts], [rights]]),
            np.array([[0], [lefts + 1]]),
        )
        pairings = np.zeros((_EACH, len(TYPES), 2, offers), np.int32)
        places = np.full((_EACH, len(TYPES), lefts + rights + 2), 2 * offers, np.int32)
        for at, (weights, sides) in enumerate(types):
            near = np.argsort(-weights, axis=1, kind="stable")[:, :_NEIGHBOURS]
            ends = np.stack([np.arange(len(near)).repeat(near.shape[1]), near.ravel()])
            log_strength, pairings[:, at] = np.log(weights[tuple(ends)] + 1e-300), blanks[sides]
            for pairing, place in zip(pairings[:, at], places[:, at]):
                order = np.argsort(np.log(rng.exponential(size=len(log_strength))) - log_strength)
                chosen = _disjoint(ends[:, order] + starts[sides], len(place))[:, :offers]
                pairing[:, : chosen.shape[1]] = chosen - starts[sides]
                place[chosen] = np.arange(2 * offers).reshape(2, -1)[:, : chosen.shape[1]]
        seats = np.append(matching.left_slots, matching.spare_slots[0])
        return Bank(
            np.concatenate(pairings), np.concatenate(places), seats, matching.spare_slots, np.array(0)
        )


def _disjoint(ends: np.ndarray, size: int) -> np.ndarray:
    """The edges [2, edge] that are taken if each is, in turn, unless one of its ends has been."""
    taken, open_edges = np.zeros(ends.shape[1], bool), np.flatnonzero(ends[0] != ends[1])
    while len(open_edges):
        earliest, used = np.full(size, ends.shape[1]), np.zeros(size, bool)
        open_ends = ends[:, open_edges]
        np.minimum.at(earliest, open_ends.ravel(), np.tile(open_edges, 2))
        winners = open_edges[(earliest[open_ends] == open_edges).all(axis=0)]
        taken[winners], used[ends[:, winners]] = True, True
        open_edges = open_edges[~used[open_ends].any(axis=0)]
    return ends[:, taken]
