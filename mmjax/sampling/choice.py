"""The choice of kernel. It rests on counts of work and never on the clock, so that a seed decides the draws.

Many long histories have exchanges from the start. Warm-up tunes the sweeps and then burns in. If pairs hardly ever
part, it takes up cycles. If leaps might be cheaper it tries them for some rounds, and goes back to sweeps unless they
are. Leaps can miss a rare matching that cycles find, so they take the place of cycles only on a ridge: one that
is still there once they have brought the chains together.
"""

from typing import Any

import numpy as np

from mmjax.sampling import pairs
from mmjax.sampling.kernel import Kernel
from mmjax.sampling.program import Request
from mmjax.sampling.readout import Result
from mmjax.sampling.settings import Settings
from mmjax.sampling.sizing import tile_width
from mmjax.sampling.storage import Store
from mmjax.sampling.warmup import adaptation, leaps
from mmjax.sampling.warmup.bank import Exchanging
from mmjax.sampling.warmup.guide import Cycling, anchor_of, is_choosy, is_tight
from mmjax.sampling.warmup.tally import Reading

_MOST_WARMUP = 65_536  # iterations; or half the cap, if that is less
_DEAR = 500_000  # in the breadth of a likelihood
_RECENT = 64  # stored matchings that are looked at after warm-up
_RIDGE = 12  # iterations for the parameters to cross their posterior, above which they are on a ridge
_FAR_APART = 32  # rounds to an effective draw; the chains then move a tenth as far as they lie apart
_WIDER = 3  # in variance; even exact draws of the matching would then take 5 iterations to cross
_MEASURED = 2  # draws for the same, below which thinning hides how few iterations it takes


def learn(
    kernel: Kernel, settings: Settings, request: Request, result: Result, position: Any, iteration: int
) -> None:
    """From one round of warm-up, which has brought the chains to `position` and `iteration`."""
    problem, regime, burning, reading = kernel.problem, kernel.regime, kernel.tuning.thin, result.reading
    assert reading is not None
    # Burn-in thins the draws of many chains, and a dear round is not to be wasted: so pairs are judged sooner.
    early = regime.many or problem.breadth > _DEAR
    tight = (reading.tight and (burning or early)) or (burning and _may_be_frozen(kernel, request, reading))
    if tight and not (kernel.cycling or kernel.leaping):
        kernel.cycling = Cycling(problem, anchor_of(position))
        return  # this round is done again, with them
    if problem.matching is not None and kernel.cycling and burning and not regime.many:
        slowest = pairs.draws_to_mix(problem.matching, result.look("partners"))
        reading = reading._replace(draws_to_mix=max(reading.draws_to_mix, slowest))
    if kernel.leaping:
        kernel.leaping = leaps.update(
            kernel.leaping, problem, request, reading, regime, result.look("offer"), kernel.tuning.scale
        )
        if kernel.guided and kernel.leaping and kernel.leaping.tau and not _is_ridge(kernel, kernel.leaping):
            kernel.leaping = None  # they have served to bring the chains together
        return
    # Each round of burn-in is as long as all before it.
    last = 2 * iteration > min(settings.max_iterations // 2, _MOST_WARMUP)
    kernel.tuning = adaptation.update(kernel.tuning, request, reading, regime, bool(problem.matching), last)
    if kernel.cycling:
        kernel.cycling = Cycling(problem, anchor_of(position))
    if kernel.exchanging and adaptation.is_tuned(kernel.tuning):
        kernel.exchanging = Exchanging(problem, anchor_of(position))
    if burning and problem.two_sided is not None and not kernel.leapt and not last:
        limit = _limit_for_leaps(kernel, settings, request, reading)
        effective = request.draws * len(reading.acceptance) / min(reading.draws_to_mix, request.draws)
        kernel.leaping = (
            leaps.init(problem, result.look("position")[..., :-1], effective, limit, kernel.tuning.scale)
            if limit
            else None
        )


def review(kernel: Kernel, states: Store | None, position: Any) -> None:
    """Warm-up may have ended without cycles that the stored matchings show to be needed."""
    if kernel.cycling or kernel.problem.matching is None or states is None or len(states) < 2:
        return
    if is_tight(states["partners"][-_RECENT:]):
        kernel.cycling = Cycling(kernel.problem, anchor_of(position))


def _may_be_frozen(kernel: Kernel, request: Request, reading: Reading) -> bool:
    """Chains of long histories that stay far apart need not be on a ridge. Some may have frozen with few pairs, which
    hides how tightly the others hold theirs.
    """
    matching = kernel.problem.two_sided
    return matching is not None and reading.draws_to_mix > _FAR_APART * request.draws and is_choosy(matching)


def _is_ridge(kernel: Kernel, leaping: leaps.Leaping) -> bool:
    """Whether the posterior that leaps have found is much wider, in some direction, than it is given the matching."""
    moving = kernel.problem.density.parameters.moving
    root = kernel.tuning.scale[moving]
    white = np.linalg.solve(np.linalg.cholesky(root @ root.T), leaping.draws[:, moving].T)
    return bool(np.linalg.eigvalsh(np.atleast_2d(np.cov(white)))[-1] > _WIDER)


def _limit_for_leaps(kernel: Kernel, settings: Settings, request: Request, reading: Reading) -> float:
    """Leaps to an effective draw at which they would cost as much as sweeps; or 0, if they are not to be tried."""
    problem, chains, cost = kernel.problem, len(reading.acceptance), kernel.cost
    if kernel.guided and reading.draws_to_cross < max(_RIDGE / request.thin, _MEASURED):
        return 0.0
    tau = request.thin * max(min(reading.draws_to_mix, request.draws), reading.draws_to_cross)
    needed = chains * settings.draws * (settings.thin or 1) if settings.draws else tau * settings.target_ess
    if not leaps.worth_trying(problem, kernel.tuning, kernel.regime, needed * cost):
        return 0.0
    limit = tau * cost / leaps.leaping_cost(problem, kernel.kinds)
    return (
        limit if leaps.could_win(kernel.kinds, tile_width(problem, kernel.regime, chains, 1), limit) else 0.0
    )
