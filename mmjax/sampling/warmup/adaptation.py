"""Adaptation: the metric, the step size and the path length, and a burn-in as long as the data need.

It runs on the host between calls of the sampling program, and pools all chains. So it compiles nothing,
and its result does not depend on how the chains are spread over cores.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mmjax import diagnostics
from mmjax.errors import InputError
from mmjax.sampling.program import MOST_DRAWS, Request

ACCEPTANCE = 0.82  # above the 0.65 that suits a fixed target, as the curvature changes with the matching
MOST_LEAPFROGS = 64
SETTLED = 8  # effective draws a chain in the last round, for warm-up to end
OVERHEAD = 3  # the rest of an iteration costs about as much as this many leapfrogs

_ROUNDS = (8,) * 12 + (16, 16, 32, 32)  # iterations in the opening rounds: many short ones, to retune often
_HELD = 5  # rounds in which the matching is held, so that each chain settles where its own start leads
_EARLY_LEAPFROGS = 8  # at most, until the last two of those rounds; a long path is wasted on a poor metric
_TRIAL = 64  # iterations at each path length

# Steps and lengths are in whitened coordinates, in which a leapfrog on a Gaussian is unstable from 2 up.
_FIRST_STEP, _LONGEST_STEP = 0.5, 1.5
_SHORTEST_STEP = 1e-9  # below this the chains are taken to be unable to move
_FIRST_LENGTH = 2.5  # between a quarter period of a Gaussian and a half, so that successive draws lie apart
_SLACK = 0.2  # of a step, by which a path may fall short rather than take one more
_WORTH_DOUBLING = 1.3  # a path twice as long must be this much more efficient, as the measure is noisy
_FAST_ENOUGH = 0.5  # effective draws an iteration; a longer path could not repay its cost

_SWEEPS = 8  # enough to renew the matching
_LONG_PATH = 6  # leapfrogs, past which they would take most of the time, and so the sweeps are doubled

_DAMPING = 0.8  # the power of a correction to the step that is applied, as one round measures it roughly
_LEAST_REJECTION = 0.05  # so that a round with no rejection less than doubles the step
# Under this acceptance the square law fails, and the step is cut by this factor.
_HOPELESS, _RETREAT = 0.1, 0.2
_STUCK = 0.3  # acceptance, for a chain that is also under half the median
_HANDICAP = 4  # by which such a chain's step is divided each round, and multiplied again once it moves
_NEW_METRIC = 3  # a stretch that voids what the step has learnt
_LEAST_SECANTS = 4
_OUTLYING = 4  # times the median; a larger secant, from a chain far out, counts as one of this size


class Warmup(NamedTuple):
    scale: np.ndarray  # [size, size]: the square root of the inverse metric
    step: float
    handicap: np.ndarray  # [chain]: below 1 for a chain that is stuck at the common step
    length: float  # of a path; a quarter period of a Gaussian is 1.57
    rounds: int = 0
    efficiency: float = 0.0  # of the best path length so far
    thin: int = 0  # of the burn-in round; 0 while tuning
    tau: float = 0.0  # iterations to an effective draw; 0 until warm-up ends


def init(scales: np.ndarray, chains: int) -> Warmup:
    """A scale of 0 holds a coordinate still."""
    return Warmup(np.diag(scales), _FIRST_STEP, np.ones(chains), _FIRST_LENGTH)


def leapfrogs(state: Warmup) -> int:
    most = _EARLY_LEAPFROGS if state.rounds < len(_ROUNDS) - 2 else MOST_LEAPFROGS
    return min(max(math.ceil(state.length / state.step - _SLACK), 2), most)


def step_sizes(state: Warmup) -> np.ndarray:
    return min(state.step, state.length / leapfrogs(state)) * state.handicap


def sweeps(state: Warmup) -> int:
    return _SWEEPS if leapfrogs(state) <= _LONG_PATH else 2 * _SWEEPS


def request(state: Warmup) -> Request:
    if state.thin:
        return Request(MOST_DRAWS, state.thin, leapfrogs(state), sweeps(state))
    draws = _ROUNDS[state.rounds] if state.rounds < len(_ROUNDS) else _TRIAL
    return Request(draws, 1, leapfrogs(state), sweeps(state) * (state.rounds >= _HELD))


def update(state: Warmup, trace: dict[str, Any], last: bool, slowest: float) -> Warmup:
    """Learn from a round, [draw, chain, ...].

    With `last`, there is no time for another burn-in round. `slowest` is the matching's draws to an effective one.
    """
    active = np.flatnonzero(np.abs(state.scale).sum(axis=1))
    position = trace["position"][..., active].astype(float)
    if state.thin:
        tau = state.thin * max(draws_to_mix(trace, active), slowest)
        if tau * SETTLED <= state.thin * MOST_DRAWS or last:
            return state._replace(tau=tau)
        return _retune(state, trace, active)._replace(thin=2 * state.thin)
    if state.rounds < len(_ROUNDS):
        return _retune(state, trace, active)
    cost = leapfrogs(state) + OVERHEAD
    efficiency = 1 / steps_to_cross(position) / cost
    if efficiency < _WORTH_DOUBLING * state.efficiency:
        return _retune(state, trace, active)._replace(length=state.length / 2, thin=1)
    if leapfrogs(state) > MOST_LEAPFROGS // 2 or efficiency * cost > _FAST_ENOUGH:
        return _retune(state, trace, active)._replace(thin=1)
    return _retune(state, trace, active)._replace(length=2 * state.length, efficiency=efficiency)


def draws_to_mix(trace: dict[str, Any], active: np.ndarray) -> float:
    """Draws to an effective draw of the slowest coordinate, or of the log density."""
    series = np.concatenate([trace["position"][..., active], trace["log_density"][..., None]], axis=2)
    series = np.nan_to_num(series.astype(float)).transpose(2, 1, 0)
    return series[0].size / diagnostics.ess_mean(series).min()


def steps_to_cross(position: np.ndarray) -> float:
    """The same, judged by lag-one correlation. It holds even if the chains have not yet met."""
    jump = (np.diff(position, axis=0) ** 2).mean(axis=(0, 1)) / np.maximum(position.var(axis=(0, 1)), 1e-300)
    return 4 / np.clip(jump.min(), 1e-12, 2.0) - 1


def _retune(state: Warmup, trace: dict[str, Any], active: np.ndarray) -> Warmup:
    acceptance = np.nan_to_num(trace["acceptance"].astype(float)).mean(axis=0)
    typical = float(np.median(acceptance))
    # The rate of rejection grows about as the square of the step.
    change = (
        math.sqrt((1 - ACCEPTANCE) / max(1 - typical, _LEAST_REJECTION)) if typical > _HOPELESS else _RETREAT
    )
    step = float(step_sizes(state).max() / state.handicap.max()) * change**_DAMPING
    if step < _SHORTEST_STEP:
        raise InputError(
            "The chains cannot move: the posterior is zero or not smooth where they start. "
            "Check the priors, and any initial or fixed values."
        )
    stuck = acceptance < min(_STUCK, typical / 2)
    handicap = np.where(stuck, state.handicap / _HANDICAP, np.minimum(state.handicap * _HANDICAP, 1.0))
    scale = state.scale
    factor = _whitening(
        *(trace[name][..., active].reshape(-1, len(active)) for name in ("displacement", "bend"))
    )
    if factor is not None:
        scale = scale.copy()
        scale[:, active] = scale[:, active] @ factor
        stretch = np.linalg.svd(factor, compute_uv=False)
        if stretch[0] > _NEW_METRIC or stretch[-1] < 1 / _NEW_METRIC:
            step = min(step / stretch[-1], _FIRST_STEP)
    return state._replace(
        scale=scale, step=min(step, _LONGEST_STEP), handicap=handicap, rounds=state.rounds + 1
    )


def _whitening(moves: np.ndarray, bends: np.ndarray) -> np.ndarray | None:
    """The inverse square root of the mean curvature H, from secants: bend = H move.

    Both ends of a secant have the same matching, so this is the curvature given the matching, which is
    what a step meets. It holds far from the posterior's bulk too, unlike a covariance of draws.
    """
    moves, bends = moves.astype(float), bends.astype(float)
    sizes = np.linalg.norm(moves, axis=1) * np.linalg.norm(bends, axis=1)
    good = np.isfinite(sizes) & (sizes > 0)
    if good.sum() < _LEAST_SECANTS:
        return None
    weights = 1 / np.maximum(sizes[good], _OUTLYING * np.median(sizes[good]))
    a, b = ((x[good].T * weights) @ x[good] for x in (moves, bends))
    # With few secants, trust mostly the diagonal.
    share = min(0.01 + 0.5 * len(a) / good.sum(), 1.0)
    a, b = (x + np.diag(share * np.diag(x) + 1e-12 * np.trace(x)) for x in (a, b))
    root, inverse_root = _power(b, 0.5), _power(b, -0.5)
    return _power(inverse_root @ _power(root @ a @ root, 0.5) @ inverse_root, 0.5)  # solves M b M = a


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-14 * values[-1]) ** exponent) @ vectors.T
