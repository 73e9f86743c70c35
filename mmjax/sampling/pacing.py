"""How often a run keeps a draw, and how much it asks of one call."""

import math
from typing import NamedTuple

from mmjax.runtime.arrays import power_of_two
from mmjax.sampling.program import MOST_DRAWS, Request
from mmjax.sampling.settings import Settings

# The cost of one call (see `warmup.leaps`), so that progress and checkpoints come every few seconds.
WORK = 2e9
# Draws to an effective one; more would add about a tenth to the ESS, and cost their memory.
_KEPT_PER_TAU = 1.8
_ROUNDING = 1.3  # a batch thins by powers of two, and goes up to one from just over three quarters of it
# Thinning leaves room for this many full calls under the cap, and a run's growth is counted from them.
FIRST_CALLS = 4
_STRIDES = (64, 4)  # a batch traces at a divisor of the largest of these that its thinning reaches


class Pace(NamedTuple):
    thin: int  # iterations to a draw that is kept
    stride: int  # and to one that is traced. In a batch it takes few values, so that runs can go together.


def choose_thin(settings: Settings, tau: float, batched: bool) -> int:
    """`tau` is the iterations to an effective draw."""
    if settings.thin or settings.draws:
        return settings.thin or 1
    most = max(settings.max_iterations // (FIRST_CALLS * MOST_DRAWS), 1)
    thin = min(max(round(tau / _KEPT_PER_TAU), 1), most)
    return power_of_two(_ROUNDING * thin) if batched else thin


def pace_of(thin: int, batched: bool) -> Pace:
    longest, short = _STRIDES
    return Pace(thin, math.gcd(thin, longest if thin >= longest else short) if batched else thin)


def sized(wanted: Request, cost: float, stride: int, sampled: int, check_at: int) -> Request:
    """A request after warm-up, which ends no later than the next check. `cost` is of an iteration of all chains."""
    # After the store has thinned itself, a short step brings the draws back onto its multiples.
    thin = min(stride - sampled % stride, check_at - sampled)
    draws = min(MOST_DRAWS, power_of_two(WORK / cost / thin), (check_at - sampled) // thin)
    return wanted._replace(draws=draws if thin == stride else 1, thin=thin)
