"""Whether to leap, and the proposal to leap with.

Every offer of a leap, accepted or not, comes with its importance weight, and the next proposal is fitted to the
weighted offers. On a long ridge the first proposal may miss the posterior altogether. The weights are then tempered,
and short rounds search for as long as they rise.

Costs are rough counts of nanoseconds, not timings, so that a seed decides the draws. The numbers in their formulas
stand for one CPU core, and bear only on speed.
"""

import math
from typing import NamedTuple

import numpy as np

from mmjax.models.joining import Joining
from mmjax.models.problem import Problem
from mmjax.runtime.arrays import power_of_two
from mmjax.sampling.moves import mixture
from mmjax.sampling.moves.assignment import Kinds
from mmjax.sampling.pacing import COMPILING, WORK
from mmjax.sampling.program import Request
from mmjax.sampling.sizing import Regime
from mmjax.sampling.warmup.adaptation import OVERHEAD, ROUND, SETTLED, Warmup
from mmjax.sampling.warmup.guide import is_choosy
from mmjax.sampling.warmup.tally import Reading

_MOST_PAIRS = 40_000_000  # of kinds, over the chains of a tile; larger data do without leaps
_COMPILING = COMPILING  # of leaps
_MOST_COORDINATES = 24  # no mixture fits a posterior of more well enough to beat chains that mix
# The length of the next round of burn-in, in `ROUND`s, at which chains that have not met are on a ridge. Among
# many chains every iteration of burn-in is dear, and so leaps are tried sooner.
_APART, _APART_IF_MANY = 8, 4
_LEAST_LIMIT = 3  # no proposal takes many fewer leaps than this to an effective draw
_TRIALS = 2  # opening rounds, which are short if leaps are dear
_LEAST_TRIAL = 16  # leaps in such a round, for its acceptance to mean something
_MOST_ROUNDS = 10  # a proposal that still improves by then is used as it is
_LEAST_ACCEPTANCE = 0.03  # below this the draws are too few to fit a better proposal to
_LONGEST_TAU = ROUND / 3  # a round cannot measure a longer one
_MOST_SEARCHES = 40
_FOUND = 0.25  # acceptance, at which the search ends
_RISE = 0.5  # in the median log weight from one round to the next, for it to go on
_OFFERS_EACH = 5  # effective offers for each parameter, and one more, below which the weights are tempered
_ENOUGH_OFFERS = 128  # effective ones, for the last proposal; or an eighth of all
_TWO_ROUNDS = 1.5  # effective draws in this round and the slower one before, over those in this
_TEMPERING = 0.8  # the power to which weights are raised, again and again, until enough offers count


class Leaping(NamedTuple):
    proposal: mixture.Mixture
    draws: np.ndarray  # those of the round before, to fit the next proposal to
    limit: float  # leaps to an effective draw, past which the sweeps are cheaper
    rounds: int = 0
    tau: float = 0.0  # leaps to an effective draw; 0 until warm-up ends
    settled: bool = False  # as in `Warmup`
    searches: int = 0  # further rounds, which are not counted among those
    level: float = -math.inf  # the median log weight in the round before


def request(state: Leaping, problem: Problem, kinds: Kinds, regime: Regime, chains: int) -> Request:
    length = ROUND
    if regime.many:  # each round has draws enough for a proposal, and need only be long enough to forget
        length = min(_LEAST_TRIAL << max(state.rounds + 1 - _TRIALS, 0), ROUND)
    elif state.rounds < _TRIALS:
        affordable = power_of_two(WORK / _TRIALS / leaping_cost(problem, kinds) / chains)
        length = min(max(affordable, _LEAST_TRIAL), ROUND, regime.room)
    draws = min(length, regime.room)
    return Request(draws, length // draws, 0, _scalings(problem))


def _scalings(problem: Problem) -> int:
    """The scaling must be finer than the noise in the number of pairs, which shrinks as the data grow.

    Where rows are choosy, nearly all have a partner, and it converges half as fast.
    """
    choosy = problem.two_sided is not None and is_choosy(problem.two_sided)
    return max(round(1.7 * math.log2(problem.records) - 5.5), 3) * (1 + choosy)


def sweeping_cost(problem: Problem, gibbs: Request, turns: int, pairings: int) -> float:
    """Of one iteration of one chain: each sweep visits every slot, and each leapfrog is one gradient."""
    slots = problem.matching.size if problem.matching else 0
    lanes = problem.matching.pool.lanes if isinstance(problem.matching, Joining) else 1
    each = 9 * gibbs.sweeps * lanes**2 + turns * (40 + 10 * slots.bit_length()) + 20 * pairings
    return each * slots + (gibbs.leapfrogs + OVERHEAD) * (500 + 60 * problem.effort)


def leaping_cost(problem: Problem, kinds: Kinds) -> float:
    """The same: each block of left rows, and each left kind in each scaling, visits every right kind."""
    steps, width = kinds.step_slot.shape
    rows = (3 + 1.5 * math.log2(width)) * steps + (4 + _scalings(problem)) * len(kinds.left_count)
    return 2500 + 25 * problem.effort + rows * len(kinds.right_count)


def worth_trying(problem: Problem, tuning: Warmup, regime: Regime, cost: float) -> bool:
    """Where the chains are slow to meet, or where the whole run of sweeps would `cost` more than compiling."""
    apart = not tuning.tau and tuning.thin >= (_APART_IF_MANY if regime.many else _APART)
    return apart or (len(problem.density.parameters.moving) <= _MOST_COORDINATES and cost > _COMPILING)


def could_win(kinds: Kinds, chains: int, limit: float) -> bool:
    return limit > _LEAST_LIMIT and chains * len(kinds.left_count) * len(kinds.right_count) <= _MOST_PAIRS


def init(
    problem: Problem, positions: np.ndarray, effective: float, limit: float, scale: np.ndarray
) -> Leaping:
    """`positions` is [draw, chain, size], without psi. `scale` is the metric's."""
    draws = positions.reshape(-1, positions.shape[-1]).astype(float)
    return Leaping(_proposal(problem, draws, effective, scale), draws, limit)


def _proposal(problem: Problem, draws: np.ndarray, effective: float, scale: np.ndarray) -> mixture.Mixture:
    """Among long histories the ridge may run on until the sides are never seen together."""
    parameters = problem.density.parameters
    if len(parameters.moving) > mixture.FEW and problem.two_sided and is_choosy(problem.two_sided):
        return mixture.fitted_within(parameters.reaches, draws, parameters.moving, effective, scale)
    return mixture.fitted(draws, parameters.moving, effective, scale)


def update(
    state: Leaping,
    problem: Problem,
    asked: Request,
    reading: Reading,
    regime: Regime,
    offers: np.ndarray,
    scale: np.ndarray,
) -> Leaping | None:
    """Learn from a round of leaps, with some chains' `offers` [draw, chain, size + 1]. None gives leaps up."""
    active, offers = problem.density.parameters.moving, offers.reshape(-1, offers.shape[-1]).astype(float)
    offers, acceptance = offers[np.isfinite(offers).all(axis=1)], reading.acceptance.mean()
    if len(offers) < _LEAST_TRIAL:
        return None
    level, (draws, effective) = float(np.median(offers[:, -1])), _resampled(offers, len(active))
    rising = level > state.level + _RISE and state.searches < _MOST_SEARCHES
    if 0 < state.rounds < _TRIALS and acceptance < _FOUND and rising:
        proposal = _proposal(problem, draws, effective, scale)
        return state._replace(proposal=proposal, draws=draws, searches=state.searches + 1, level=level)
    to_mix, rounds = min(reading.draws_to_mix, asked.draws), state.rounds + 1
    tau, settled = asked.thin * to_mix, asked.draws >= SETTLED * to_mix and not reading.remembers
    # After the trials, leaps must be accepted at half the rate that would just beat the sweeps.
    least = max(_LEAST_ACCEPTANCE, 0.5 / state.limit * (rounds > _TRIALS))
    # Short chains need a warm-up that settles, which the sweeps may yet give them.
    too_slow = tau > min(state.limit, _LONGEST_TAU) or (regime.many and not settled)
    if (rounds >= _TRIALS and acceptance < least) or (rounds >= _MOST_ROUNDS and too_slow):
        return None
    proposal = _proposal(problem, np.concatenate([state.draws, draws]), _TWO_ROUNDS * effective, scale)
    informed = effective >= min(_ENOUGH_OFFERS, len(offers) / 8)
    if len(active) > mixture.FEW:  # the fit then needs more
        informed = effective >= min(2 * len(active) ** 2, len(offers) / 5)
    done = (settled and informed and tau < state.limit and rounds > _TRIALS) or rounds >= _MOST_ROUNDS
    return Leaping(proposal, draws, state.limit, rounds, tau * done, done and settled, state.searches, level)


def _resampled(offers: np.ndarray, parameters: int) -> tuple[np.ndarray, float]:
    """As many draws as offers, taken at even steps of their weights; and how many of them are effective."""
    logs, least = offers[:, -1] - offers[:, -1].max(), min(_OFFERS_EACH * (parameters + 1), len(offers) / 4)
    while True:
        weights = np.exp(logs)
        effective = weights.sum() ** 2 / (weights**2).sum()
        if effective >= least:
            break
        logs *= _TEMPERING
    steps = (np.arange(len(offers)) + 0.5) / len(offers) * weights.sum()
    return offers[np.searchsorted(weights.cumsum(), steps), :-1], effective
