"""How often a run keeps a draw, and how much it asks of one call."""

from mmjax.runtime.arrays import power_of_two
from mmjax.sampling.program import Request
from mmjax.sampling.settings import Settings
from mmjax.sampling.sizing import Regime

# The cost of one call (see `warmup.leaps`), so that progress and checkpoints come every few seconds.
WORK = 2e9
COMPILING = 2.5e9  # what a sampling program costs to compile
_WORK_IF_FIXED = 100 * WORK  # an accelerator does as much of it as a hundred cores
# Draws to an effective one; more would add about a tenth to the ESS, and cost their memory.
_KEPT_PER_TAU = 1.8
# Thinning leaves room for this many draws a chain under the cap, and a run's growth is counted from them.
FIRST_DRAWS = 512
# Checks fall on multiples of so many draws a chain: among many chains, and among few.
_STEP_OF_MANY, _STEP_OF_FEW = 8, 32
# The runs of a batch go together only if they ask alike. So they have two lengths of call, and few ways to thin:
# each is taken by a run that alone would thin by at least the number beside it.
_BATCH_THINS = {1: 1, 8: 3, 64: 64, 512: 512}
_LONG_CALL = 4  # steps


def choose_thin(settings: Settings, tau: float, regime: Regime) -> int:
    """`tau` is the iterations to an effective draw."""
    if settings.thin or settings.draws:
        return settings.thin or 1
    most = max(settings.max_iterations // (_STEP_OF_MANY if regime.many else FIRST_DRAWS), 1)
    thin = min(max(round(tau / _KEPT_PER_TAU), 1), most)
    if not regime.batched or regime.many:
        return thin
    return max(each for each, least in _BATCH_THINS.items() if least <= thin and each <= most)


def draws_a_step(regime: Regime) -> int:
    return _STEP_OF_MANY if regime.many else _STEP_OF_FEW


def sized(
    wanted: Request, regime: Regime, cost: float, every: int, sampled: int, check_at: int, broad: bool
) -> Request:
    """A request after warm-up, which ends no later than the next check. `cost` is of an iteration of all chains."""
    # After the store has thinned itself, a short step brings the draws back onto its multiples.
    thin = min(every - sampled % every, check_at - sampled)
    affordable = power_of_two((_WORK_IF_FIXED if regime.fixed else WORK) / cost / thin)
    # Each call takes its working memory afresh, which for a `broad` likelihood costs about an iteration.
    draws = min(
        regime.room, max(affordable, _STEP_OF_MANY * (regime.many or broad)), (check_at - sampled) // thin
    )
    if regime.batched and draws > (step := draws_a_step(regime)):
        draws = _LONG_CALL * step if draws >= _LONG_CALL * step else step
    elif not regime.in_place:  # each number of draws is a program to condense them
        draws = power_of_two(draws)
    return wanted._replace(draws=draws if thin == every else 1, thin=thin)


def rows_on_multiples(request: Request, sampled: int, every: int) -> tuple[int, int, int] | None:
    """The draws of a call that fall on multiples of `every` iterations, as a start, a stop and a step."""
    ahead, step = every - sampled % every, max(every // request.thin, 1)
    if ahead % request.thin or ahead > request.draws * request.thin:
        return None
    return ahead // request.thin - 1, request.draws, step
