"""When a run stops: at a fixed length, or once the ESS, R-hat and the match probabilities all reach their targets.

A check is dear, so each one foretells where the next will pass, and aims a little beyond.
"""

import math
from typing import NamedTuple

import numpy as np

from mmjax import diagnostics
from mmjax.sampling import pairs
from mmjax.sampling.pacing import FIRST_DRAWS
from mmjax.sampling.settings import Settings
from mmjax.sampling.storage import Kept

_MOST_GROWTH = 4  # times the length, from one check to the next; an early ESS foretells badly
# Where an iteration costs this much, checks are cheap beside it. They then come sooner, as one chain that sticks
# for a while foretells far too long a run.
_DEAR, _MOST_GROWTH_IF_DEAR = 1e5, 1.5
_LEAST_GROWTH = 1.1  # so that a run that just falls short does not check at every call
_MARGIN = 1.05  # on the length foretold, for the noise in an ESS
_SCREEN_MARGIN = 1.08  # the same, where only some chains were looked at
_SCREEN_CHAINS = 8  # at least this many are screened, and otherwise a quarter
_SCREEN_QUANTITIES = 2
_RHAT_AIM = 0.009  # R-hat less 1 falls as 1 / length; this is just inside its limit
_MOST_FOR_RHAT = 2.0  # growth; chains that are far apart do not follow that law
LEAST_DRAWS = 4  # a chain, for the diagnostics to exist


class Standing(NamedTuple):
    check_at: int = 0  # iterations after warm-up
    stopped_by: str = ""  # "target", "cap" or "draws"
    ess: float = 0.0  # of the worst quantity, at the last check
    rhat: float = math.inf


class Rule(NamedTuple):
    settings: Settings
    thin: int
    step: int  # checks fall on multiples of this many draws
    superchains: int  # for the diagnostics of many short chains, or 0
    cost: float  # of an iteration of one chain


def plan(standing: Standing, rule: Rule, sampled: int, wanted: float) -> Standing:
    """Set the next check for about `wanted` iterations after warm-up."""
    settings, step = rule.settings, rule.step * rule.thin
    if settings.draws:
        return standing._replace(check_at=settings.draws * (settings.thin or 1))
    furthest = (_MOST_GROWTH if rule.cost < _DEAR else _MOST_GROWTH_IF_DEAR) * max(
        sampled, FIRST_DRAWS * rule.thin
    )
    cap = max(settings.max_iterations, LEAST_DRAWS * rule.thin)
    return standing._replace(check_at=min(step * math.ceil(min(wanted, furthest) / step), cap))


def check(standing: Standing, rule: Rule, sampled: int, kept: Kept, guided: bool) -> Standing:
    """Stop, or set the next check. A run that is `guided` has a tight matching, and aims for smaller errors in it."""
    assert kept.draws is not None
    capped, target = sampled >= rule.settings.max_iterations, rule.settings.target_ess
    if not (capped or rule.superchains) and (screened := _screened_ess(kept.draws["values"])) < target:
        return plan(
            standing._replace(ess=screened), rule, sampled, sampled * _SCREEN_MARGIN * target / screened
        )
    each_ess, each_rhat = kept.diagnosed(rule.superchains)
    ess, rhat = float(each_ess.min()), float(each_rhat.max())
    standing, settled = standing._replace(ess=ess, rhat=rhat), has_reached(kept, rule.superchains, target)
    doubt = kept.match_error(pairs.AIM if guided and not capped else pairs.LIMIT, target) if settled else 0
    if settled and doubt <= 1:
        return standing._replace(stopped_by="target")
    if capped:
        return standing._replace(stopped_by="cap")
    growth = max(target / ess, min((rhat - 1) / _RHAT_AIM, _MOST_FOR_RHAT), doubt**2, _LEAST_GROWTH)
    return plan(standing, rule, sampled, sampled * (growth * _MARGIN if math.isfinite(growth) else 2))


def has_reached(kept: Kept, superchains: int, target_ess: int) -> bool:
    """Whether every quantity has its ESS and its R-hat."""
    ess, rhat = kept.diagnosed(superchains)
    return bool(ess.min() >= target_ess and rhat.max() < diagnostics.RHAT_LIMIT)


def _screened_ess(values: np.ndarray) -> float:
    """Ranks are dear, so the slowest quantities of a few chains first tell whether the target is met.

    Without ranks, one draw far out in a tail could call for a far longer run. `values` is [draw, chain, quantity].
    """
    chains = values.shape[1]
    if chains <= _SCREEN_CHAINS:
        return math.inf
    some = values[:, : max(chains // 4, _SCREEN_CHAINS)].T
    (unranked,) = diagnostics.in_parts(lambda part: [diagnostics.ess_mean(part)], some)
    slowest = np.argsort(unranked)[:_SCREEN_QUANTITIES]
    return diagnostics.in_parts(diagnostics.bulk, some[slowest])[0].min() * chains / some.shape[1]
