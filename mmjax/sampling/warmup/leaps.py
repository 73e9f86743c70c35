"""Whether to leap, and the proposal to leap with.

Costs are rough counts of nanoseconds, not timings, so that a seed decides the draws.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mmjax.models.model import Problem
from mmjax.sampling.moves import mixture
from mmjax.sampling.moves.assignment import Kinds
from mmjax.sampling.program import MOST_DRAWS, Request
from mmjax.sampling.warmup.adaptation import SETTLED, draws_to_mix

MOST_PAIRS = 40_000_000  # of kinds, over all chains; larger data do without leaps
_COMPILING = 2.5e9
TRIALS = 2  # opening rounds, which are short if leaps are dear
_MOST_ROUNDS = 10


class Leaping(NamedTuple):
    proposal: mixture.Mixture
    draws: np.ndarray  # those of the round before, to fit the next proposal to
    limit: float  # leaps to an effective draw, past which the sweeps are cheaper
    rounds: int = 0
    tau: float = 0.0  # leaps to an effective draw; 0 until warm-up ends


def request(problem: Problem) -> Request:
    """The scaling must be finer than the noise in the number of pairs, which shrinks as the data grow."""
    return Request(MOST_DRAWS, 1, 0, max(round(1.2 * math.log2(problem.records)) - 3, 3))


def sweeping_cost(problem: Problem, gibbs: Request, cycles: bool) -> float:
    """Of one iteration of one chain."""
    slots = problem.matching.size if problem.matching else 0
    each = 9 + cycles * (40 + 10 * slots.bit_length())
    return each * gibbs.sweeps * slots + (gibbs.leapfrogs + 3) * (500 + 60 * problem.effort)


def leaping_cost(problem: Problem, kinds: Kinds) -> float:
    rows = 3 * len(kinds.step_kind) + (4 + request(problem).sweeps) * len(kinds.left_count)
    return 2500 + 25 * problem.effort + rows * len(kinds.right_count)


def repays_compiling(problem: Problem, cost: float) -> bool:
    """No mixture fits a posterior of many dimensions well enough to beat chains that mix."""
    few = np.sum(problem.density.parameters.active) <= 24
    return bool(few and cost > _COMPILING)


def init(problem: Problem, positions: np.ndarray, effective: float, limit: float) -> Leaping:
    """`positions` is [draw, chain, size], without psi."""
    draws = positions.reshape(-1, positions.shape[-1]).astype(float)
    return Leaping(mixture.fitted(draws, _active(problem), effective), draws, limit)


def update(state: Leaping, problem: Problem, trace: dict[str, Any], slowest: float) -> Leaping | None:
    """Learn from a round of leaps; None gives them up. `slowest` is the matching's draws to an effective one."""
    active, positions = _active(problem), trace["position"].astype(float)
    effective = positions[..., 0].size / max(draws_to_mix(trace, active), slowest)
    each, rounds = effective / positions.shape[1], state.rounds + 1
    tau = len(positions) / each
    good = each >= SETTLED and tau < state.limit
    hopeless = rounds >= TRIALS and np.mean(trace["acceptance"]) < max(
        0.03, 0.5 / state.limit * (rounds > TRIALS)
    )
    if hopeless or (rounds >= _MOST_ROUNDS and tau > min(state.limit, MOST_DRAWS / 3)):
        return None
    draws = positions.reshape(-1, positions.shape[-1])
    proposal = mixture.fitted(np.concatenate([state.draws, draws]), active, 1.5 * effective)
    done = (good and rounds > TRIALS) or rounds >= _MOST_ROUNDS
    return Leaping(proposal, draws, state.limit, rounds, tau if done else 0.0)


def _active(problem: Problem) -> np.ndarray:
    return np.flatnonzero(problem.density.parameters.active)
