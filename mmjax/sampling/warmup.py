"""Warm-up: the metric, the step size and the path length, and a burn-in as long as the data need.

It runs on the host between calls of the sampling program, and pools all chains. So it compiles nothing,
and its result does not depend on how the chains are spread over cores.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mmjax import diagnostics
from mmjax.errors import InputError
from mmjax.sampling.gibbs import MOST_DRAWS, Request

ACCEPTANCE = 0.82
MOST_LEAPFROGS = 64
_HELD = 5  # rounds in which the matching is held, so that each chain settles where its own start leads
_ROUNDS = (8,) * 12 + (16, 16, 32, 32)  # iterations in the opening rounds
_TRIAL = 64  # iterations at each path length
_SETTLED = 8  # effective draws a chain in the last round, for warm-up to end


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
    return Warmup(np.diag(scales), 0.5, np.ones(chains), 2.5)


def leapfrogs(state: Warmup) -> int:
    most = 8 if state.rounds < len(_ROUNDS) - 2 else MOST_LEAPFROGS
    return min(max(math.ceil(state.length / state.step - 0.2), 2), most)


def step_sizes(state: Warmup) -> np.ndarray:
    return min(state.step, state.length / leapfrogs(state)) * state.handicap


def sweeps(state: Warmup) -> int:
    """Enough to renew the matching, and more where a long path would otherwise take most of the time."""
    return 8 if leapfrogs(state) <= 6 else 16


def request(state: Warmup) -> Request:
    if state.thin:
        return Request(MOST_DRAWS, state.thin, leapfrogs(state), sweeps(state))
    draws = _ROUNDS[state.rounds] if state.rounds < len(_ROUNDS) else _TRIAL
    return Request(draws, 1, leapfrogs(state), sweeps(state) * (state.rounds >= _HELD))


def update(state: Warmup, trace: dict[str, Any], last: bool) -> Warmup:
    """Learn from a round, [draw, chain, ...]. With `last`, there is no time for another burn-in round."""
    active = np.flatnonzero(np.abs(state.scale).sum(axis=1))
    position = trace["position"][..., active].astype(float)
    if state.thin:
        series = np.concatenate([position, trace["log_density"][..., None]], axis=2).transpose(2, 1, 0)
        ess = diagnostics.ess_mean(np.nan_to_num(series)).min() / series.shape[1]
        if ess >= _SETTLED or last:
            return state._replace(tau=state.thin * MOST_DRAWS / ess)
        return _retune(state, trace, active)._replace(thin=2 * state.thin)
    if state.rounds < len(_ROUNDS):
        return _retune(state, trace, active)
    efficiency = _efficiency(position, leapfrogs(state) + 3)
    if efficiency < 1.3 * state.efficiency:
        return _retune(state, trace, active)._replace(length=state.length / 2, thin=1)
    if leapfrogs(state) > MOST_LEAPFROGS // 2 or efficiency * (leapfrogs(state) + 3) > 0.5:
        return _retune(state, trace, active)._replace(thin=1)
    return _retune(state, trace, active)._replace(length=2 * state.length, efficiency=efficiency)


def _efficiency(position: np.ndarray, cost: int) -> float:
    """Effective draws of the slowest coordinate for each unit of cost, judged by lag-one correlation."""
    jump = (np.diff(position, axis=0) ** 2).mean(axis=(0, 1)) / np.maximum(position.var(axis=(0, 1)), 1e-300)
    slowest = min(jump.min(), 2.0)
    return slowest / (4 - slowest) / cost


def _retune(state: Warmup, trace: dict[str, Any], active: np.ndarray) -> Warmup:
    acceptance = np.nan_to_num(trace["acceptance"].astype(float)).mean(axis=0)
    typical = float(np.median(acceptance))
    # The rate of rejection grows about as the square of the step.
    change = math.sqrt((1 - ACCEPTANCE) / max(1 - typical, 0.05)) if typical > 0.1 else 0.2
    step = float(step_sizes(state).max() / state.handicap.max()) * change**0.8
    if step < 1e-9:
        raise InputError(
            "The chains cannot move: the posterior is zero or not smooth where they start. "
            "Check the priors, and any initial or fixed values."
        )
    stuck = acceptance < min(0.3, typical / 2)
    handicap = np.where(stuck, state.handicap / 4, np.minimum(state.handicap * 4, 1.0))
    scale = state.scale
    factor = _whitening(
        *(trace[name][..., active].reshape(-1, len(active)) for name in ("displacement", "bend"))
    )
    if factor is not None:
        scale = scale.copy()
        scale[:, active] = scale[:, active] @ factor
        stretch = np.linalg.svd(factor, compute_uv=False)
        if stretch[0] > 3 or stretch[-1] < 1 / 3:  # a new metric: what the step had learnt is void
            step = min(step / stretch[-1], 0.5)
    return state._replace(scale=scale, step=min(step, 1.5), handicap=handicap, rounds=state.rounds + 1)


def _whitening(moves: np.ndarray, bends: np.ndarray) -> np.ndarray | None:
    """The inverse square root of the mean curvature H, from secants: bend = H move.

    Both ends of a secant have the same matching, so this is the curvature given the matching, which is
    what a step meets. It holds far from the posterior's bulk too, unlike a covariance of draws.
    """
    moves, bends = moves.astype(float), bends.astype(float)
    sizes = np.linalg.norm(moves, axis=1) * np.linalg.norm(bends, axis=1)
    good = np.isfinite(sizes) & (sizes > 0)
    if good.sum() < 4:
        return None
    weights = 1 / np.maximum(sizes[good], 4 * np.median(sizes[good]))
    a, b = ((x[good].T * weights) @ x[good] for x in (moves, bends))
    # With few secants, trust mostly the diagonal.
    share = min(0.01 + 0.5 * len(a) / good.sum(), 1.0)
    a, b = (x + np.diag(share * np.diag(x) + 1e-12 * np.trace(x)) for x in (a, b))
    root, inverse_root = _power(b, 0.5), _power(b, -0.5)
    return _power(inverse_root @ _power(root @ a @ root, 0.5) @ inverse_root, 0.5)  # solves M b M = a


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-14 * values[-1]) ** exponent) @ vectors.T
