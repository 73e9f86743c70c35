"""The choice of kernel. It rests on counts of work and never on the clock, so that a seed decides the draws.

Warm-up tunes the sweeps and then burns in. If pairs hardly ever part, it takes up cycles. If leaps might be
cheaper it tries them for some rounds, and goes back to sweeps unless they are.
"""

import numpy as np

from mmjax.sampling import pairs
from mmjax.sampling.kernel import Kernel
from mmjax.sampling.program import Draw, Request
from mmjax.sampling.settings import Settings
from mmjax.sampling.storage import Store
from mmjax.sampling.warmup import adaptation, leaps
from mmjax.sampling.warmup.guide import cycling_from, is_tight

_MOST_WARMUP = 65_536  # iterations; or half the cap, if that is less
_RECENT = 64  # stored matchings that are looked at after warm-up


def learn(
    kernel: Kernel, settings: Settings, request: Request, trace: Draw, position: np.ndarray, iteration: int
) -> None:
    """From one round of warm-up, which has brought the chains to `position` and `iteration`."""
    problem, burning, slowest = kernel.problem, kernel.tuning.thin, 0.0
    if problem.matching is not None and burning:
        partners = problem.matching.partners(trace["right"])
        if kernel.cycling:
            slowest = pairs.draws_to_mix(problem.matching, partners)
        elif not kernel.leaping and is_tight(partners):
            kernel.cycling = cycling_from(problem, position)
            return  # this round is done again, with them
    if kernel.leaping:
        kernel.leaping = leaps.update(kernel.leaping, problem, trace, slowest)
        return
    # Each round of burn-in is as long as all before it.
    last = 2 * iteration > min(settings.max_iterations // 2, _MOST_WARMUP)
    kernel.tuning = adaptation.update(kernel.tuning, trace, last, slowest)
    if kernel.cycling:
        kernel.cycling = cycling_from(problem, position)
    if burning and problem.matching is not None and not kernel.leapt and not last:
        kernel.leaping = _leaps_to_try(kernel, settings, request, trace)


def review(kernel: Kernel, states: Store | None, position: np.ndarray) -> None:
    """Warm-up may have ended without cycles that the stored matchings show to be needed."""
    if kernel.cycling or kernel.problem.matching is None or states is None or len(states) < 2:
        return
    if is_tight(states["partners"][-_RECENT:]):
        kernel.cycling = cycling_from(kernel.problem, position)


def _leaps_to_try(kernel: Kernel, settings: Settings, request: Request, trace: Draw) -> leaps.Leaping | None:
    problem, positions = kernel.problem, trace["position"]
    active, chains = problem.density.parameters.moving, positions.shape[1]
    to_mix, cost = adaptation.draws_to_mix(trace, active), kernel.cost(request)
    tau = request.thin * max(to_mix, adaptation.steps_to_cross(positions[..., active]))
    needed = chains * settings.draws * (settings.thin or 1) if settings.draws else tau * settings.target_ess
    if not leaps.worth_trying(problem, kernel.tuning, request.thin, needed * cost):
        return None
    limit = tau * cost / leaps.leaping_cost(problem, kernel.kinds)
    if not leaps.could_win(kernel.kinds, chains, limit):
        return None
    return leaps.init(problem, positions[..., :-1], request.draws * chains / to_mix, limit)
