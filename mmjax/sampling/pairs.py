"""How often the stored matchings hold each pair, and whether the chains agree on that.

Chains can agree on every parameter while some are frozen in different matchings, so the stopping rule and the
verdict look here too. Rows of one kind are exchangeable, and share their counts.
"""

import math
from typing import NamedTuple

import numpy as np

from mmjax.models.joining import Joining
from mmjax.models.matching import Matching

BATCHES = 32  # runs of draws, for the errors; a chain that is frozen shows in those that it fills
_FINEST_ESS = 4000  # a higher target asks no more of match probabilities
_STATES_EACH = 16  # stored matchings that are allowed for each effective draw
# Errors allowed, times the square root of the target ESS. With that many independent draws, a probability of
# 1/2 has 0.5. Where the matching is tight, so that users will act on single pairs, a run aims lower: at the
# default target, 0.02 is then four errors.
AIM, LIMIT = 0.3, 0.75


class Pairs(NamedTuple):
    left: np.ndarray  # kinds, as in `Matching.kinds`
    right: np.ndarray
    probability: np.ndarray  # for any one row of each kind
    error: np.ndarray


def end_to_end(draws: np.ndarray) -> np.ndarray:
    """[draw, chain, x] as [draw, x], one chain after another."""
    return np.concatenate(draws.transpose(1, 0, 2))


def count_pairs(matching: Matching | Joining, partners: np.ndarray) -> Pairs:
    """The pairs that occur in `partners`: [draw, left row], one chain after another."""
    left, right = matching.kinds
    width = int(right.max()) + 1
    batches = np.array_split(partners, min(BATCHES, len(partners)))
    found = [np.unique(matching.paired_kinds(each, width), return_counts=True) for each in batches]
    pairs, index = np.unique(np.concatenate([keys for keys, _ in found]), return_inverse=True)
    counts = np.concatenate([counts for _, counts in found])
    lengths = np.repeat([len(each) for each in batches], [len(keys) for keys, _ in found])
    mean, squares = (np.bincount(index, x) / len(partners) for x in (counts, counts**2 / lengths))
    a, b = np.divmod(pairs, width)
    copies = np.bincount(left)[a] * np.bincount(right)[b]
    error = np.sqrt(np.maximum(squares - mean**2, 0) / max(len(batches) - 1, 1))
    return Pairs(a, b, mean / copies, error / copies)


def allowed_error(factor: float, target_ess: int, room: int) -> float:
    """`factor` is `AIM` or `LIMIT`. No more is asked than the `room` for stored matchings can give."""
    return factor / math.sqrt(min(target_ess, _FINEST_ESS, room / _STATES_EACH))


def draws_to_mix(matching: Matching | Joining, partners: np.ndarray) -> float:
    """Draws [draw, chain, left row] to an effective draw of the least certain pair, were its chance 1/2."""
    stacked = end_to_end(partners)
    return 4 * len(stacked) * float(count_pairs(matching, stacked).error.max(initial=0)) ** 2
