"""Adaptation: the metric, the step size and the path length, and a burn-in as long as the data need.

It runs on the host between calls of the sampling program, on a tally that pools all chains. The more chains there
are, the sooner the metric holds steady, and the opening rounds that are left are then skipped.
"""

import math
from typing import NamedTuple

import numpy as np

from mmjax.errors import InputError
from mmjax.runtime.arrays import power_of_two
from mmjax.sampling.program import Request
from mmjax.sampling.sizing import Regime
from mmjax.sampling.warmup.tally import Reading, Watch

ACCEPTANCE = 0.82  # above the 0.65 that suits a fixed target, as the curvature changes with the matching
MOST_LEAPFROGS = 64
OVERHEAD = 3  # the rest of an iteration costs about as much as this many leapfrogs
ROUND = 128  # iterations in the shortest round of burn-in, and the most draws that a round looks at
# Effective draws a chain in the last round, for warm-up to end. A long chain dilutes what is left of its start,
# and R-hat would show it; a short one must be rid of it.
SETTLED, _SETTLED_IF_LONG = 8, 4

_ROUNDS = (8,) * 12 + (16, 16, 32, 32)  # iterations in the opening rounds: many short ones, to retune often
_HELD = 5  # rounds in which the matching is held, so that each chain settles where its own start leads
_STAGES = (_HELD, 13, len(_ROUNDS))  # a round that changes little is followed by the next of these
_STEADY = 1.5  # a stretch of the metric that counts as little
_EARLY_LEAPFROGS = 8  # at most, until the last two of those rounds; a long path is wasted on a poor metric
# At least, and in those rounds at most, where each count is a program; then powers of two.
_FIXED_LEAPFROGS = 4
_BATCH_LEAPFROGS = 3  # at least, so that most data sets ask alike
_TRIAL = 64  # iterations at each path length, or as many as a trace holds

# Steps and lengths are in whitened coordinates, in which a leapfrog on a Gaussian is unstable from 2 up.
_FIRST_STEP, _LONGEST_STEP = 0.5, 1.5
_SHORTEST_STEP = 1e-9  # below this the chains are taken to be unable to move
_FIRST_LENGTH = 2.5  # between a quarter period of a Gaussian and a half, so that successive draws lie apart
_SLACK = 0.2  # of a step, by which a path may fall short rather than take one more
_WORTH_DOUBLING = 1.3  # a path twice as long must be this much more efficient, as the measure is noisy
# Iterations to cross the posterior, between which a longer path may repay its cost. Whatever the path, a small
# matching holds the parameters back by 5 to 10 iterations, and on a ridge a large one does by hundreds.
_HELPED, _HELPED_IF_MATCHED = (2, math.inf), (12, 256)

_SWEEPS = 8  # enough to renew the matching
_LONG_PATH = 6  # leapfrogs, past which they would take most of the time, and so the sweeps are doubled

_DAMPING = 0.8  # the power of a correction to the step that is applied, as one round measures it roughly
_LEAST_REJECTION = 0.05  # so that a round with no rejection less than doubles the step
# Under this acceptance the square law fails, and the step is cut by this factor.
_HOPELESS, _RETREAT = 0.1, 0.2
_STUCK = 0.3  # acceptance, for a chain that is also under half the median
_FEW_STUCK = 0.02  # of the chains; among thousands, some always are
_HANDICAP = 4  # by which such a chain's step is divided each round, and multiplied again once it moves
_NEW_METRIC = 3  # a stretch that voids what the step has learnt


class Warmup(NamedTuple):
    scale: np.ndarray  # [size, size]: the square root of the inverse metric
    step: float
    handicap: np.ndarray  # [chain]: below 1 for a chain that is stuck at the common step
    length: float  # of a path; a quarter period of a Gaussian is 1.57
    rounds: int = 0
    efficiency: float = 0.0  # of the best path length so far
    thin: int = 0  # the length of the burn-in round, in `ROUND`s; 0 while tuning
    tau: float = 0.0  # iterations to an effective draw; 0 until warm-up ends
    settled: bool = False  # warm-up ended because the chains had mixed, and not for want of time


def init(scales: np.ndarray, chains: int) -> Warmup:
    """A scale of 0 holds a coordinate still."""
    return Warmup(np.diag(scales), _FIRST_STEP, np.ones(chains), _FIRST_LENGTH)


def leapfrogs(state: Warmup, regime: Regime) -> int:
    early, wanted = state.rounds < len(_ROUNDS) - 2, math.ceil(state.length / state.step - _SLACK)
    if regime.fixed:
        return (
            _FIXED_LEAPFROGS
            if early
            else min(max(power_of_two(2 * wanted - 1), _FIXED_LEAPFROGS), MOST_LEAPFROGS)
        )
    return min(
        max(wanted, _BATCH_LEAPFROGS if regime.batched else 2), _EARLY_LEAPFROGS if early else MOST_LEAPFROGS
    )


def sweeps(leapfrogs: int) -> int:
    return _SWEEPS if leapfrogs <= _LONG_PATH else 2 * _SWEEPS


def step_size(state: Warmup, request: Request) -> float:
    """Before any handicap."""
    return min(state.step, state.length / request.leapfrogs)


def request(state: Warmup, regime: Regime) -> Request:
    length = ROUND * state.thin or (min(_TRIAL, regime.room) if is_tuned(state) else _ROUNDS[state.rounds])
    draws, steps = min(length, ROUND, regime.room), leapfrogs(state, regime)
    return Request(draws, length // draws, steps, sweeps(steps) * (state.rounds >= _HELD))


def is_tuned(state: Warmup) -> bool:
    """Whether the opening rounds are over."""
    return state.rounds >= len(_ROUNDS)


def watch(state: Warmup, request: Request, regime: Regime) -> Watch:
    if is_tuned(state):
        return Watch(request.draws, True, regime.many)
    return Watch(min(max(_ROUNDS), regime.room))  # one program for them all


def is_settled(reading: Reading, draws: int, regime: Regime) -> bool:
    return not reading.remembers and draws >= reading.draws_to_mix * (
        SETTLED if regime.many else _SETTLED_IF_LONG
    )


def update(
    state: Warmup, asked: Request, reading: Reading, regime: Regime, matched: bool, last: bool
) -> Warmup:
    """Learn from a round. With `last`, there is no time for another round of burn-in."""
    if state.thin:
        settled = is_settled(reading, asked.draws, regime)
        if settled or last:
            return state._replace(tau=asked.thin * min(reading.draws_to_mix, asked.draws), settled=settled)
        return _retune(state, asked, reading)._replace(thin=2 * state.thin)
    new = _retune(state, asked, reading)
    if not is_tuned(state):
        skip = _is_steady(new, reading)
        return new._replace(rounds=next(at for at in _STAGES if at >= new.rounds)) if skip else new
    efficiency = 1 / reading.draws_to_cross / (asked.leapfrogs + OVERHEAD)
    if efficiency < _WORTH_DOUBLING * state.efficiency:
        return new._replace(length=state.length / 2, thin=1)
    least, most = _HELPED_IF_MATCHED if matched else _HELPED
    if not least < reading.draws_to_cross < most or asked.leapfrogs > MOST_LEAPFROGS // 2:
        return new._replace(thin=1)
    return new._replace(length=2 * state.length, efficiency=efficiency)


def _is_steady(state: Warmup, reading: Reading) -> bool:
    least, most = reading.stretch
    if reading.factor is None or not 1 / _STEADY < least <= most < _STEADY or reading.typical < 2 * _STUCK:
        return False
    return int(np.count_nonzero(state.handicap < 1)) <= _FEW_STUCK * len(state.handicap)


def _retune(state: Warmup, asked: Request, reading: Reading) -> Warmup:
    typical, (least, most) = reading.typical, reading.stretch
    # The rate of rejection grows about as the square of the step.
    change = (
        math.sqrt((1 - ACCEPTANCE) / max(1 - typical, _LEAST_REJECTION)) if typical > _HOPELESS else _RETREAT
    )
    step = step_size(state, asked) * change**_DAMPING
    if step < _SHORTEST_STEP:
        raise InputError(
            "The chains cannot move: the posterior is zero or not smooth where they start. "
            "Check the priors, and any initial or fixed values."
        )
    stuck = reading.acceptance < min(_STUCK, typical / 2)
    handicap = np.where(stuck, state.handicap / _HANDICAP, np.minimum(state.handicap * _HANDICAP, 1.0))
    scale = state.scale if reading.factor is None else state.scale @ reading.factor
    if most > _NEW_METRIC or least < 1 / _NEW_METRIC:
        step = min(step / least, _FIRST_STEP)
    return state._replace(
        scale=scale, step=min(step, _LONGEST_STEP), handicap=handicap, rounds=state.rounds + 1
    )
