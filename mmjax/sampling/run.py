"""The chains of one data set, from their start to the rule that stops them.

A run calls no program. It says what it wants next and is handed the result, so one driver can split its
chains over cores and another can stack it with other data sets.
"""

import copy
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from mmjax import diagnostics
from mmjax.models.model import Problem
from mmjax.sampling import pairs
from mmjax.sampling.moves import gibbs, leap
from mmjax.sampling.moves.assignment import Kinds, build_kinds
from mmjax.sampling.moves.cycles import Guide
from mmjax.sampling.program import MOST_DRAWS, Call, Chains, Request, Shared
from mmjax.sampling.settings import MAX_ITERATIONS, Settings, default_chains
from mmjax.sampling.start import initial_scales, initial_state
from mmjax.sampling.store import Store
from mmjax.sampling.warmup import adaptation, guide, leaps

DRAW_BYTES = 160_000_000
STATE_BYTES = 60_000_000
MOST_STATES = 65_536
MOST_WARMUP = 65_536
_WORK = 2e9  # the cost of one request, so that progress and checkpoints come every few seconds
_INTERLUDE = 8  # iterations of sweeps after each run of leaps


@dataclass
class Run:
    problem: Problem
    settings: Settings
    stream: int  # the data set's index in a batch
    position: np.ndarray
    right: np.ndarray | None
    keys: np.ndarray  # one for each chain, and one that they share
    tuning: adaptation.Warmup
    keep_states: bool
    batched: bool
    leaping: leaps.Leaping | None = None
    anchor: np.ndarray | None = (
        None  # the position at which the guide is made, once the matching needs cycles
    )
    leapt: int = 0  # calls for leaps so far
    interlude: bool = False  # sweeps come next, which are neither counted nor kept
    iteration: int = 0
    warmed: int = 0  # iterations of warm-up, once it has ended
    names: tuple[str, ...] = ()
    draws: Store | None = None  # the reported quantities
    states: Store | None = None  # positions and matchings, for model weights and match probabilities
    check_at: int = 0  # iterations after warm-up
    stopped_by: str = ""  # "target", "cap" or "draws"
    ess: float = 0.0  # of the worst quantity, at the last check
    rhat: float = math.inf

    @property
    def sampled(self) -> int:
        return self.iteration - self.warmed if self.warmed else 0

    @property
    def thin(self) -> int:
        if self.draws is not None:
            return self.draws.every
        if self.settings.thin or self.settings.draws:
            return self.settings.thin or 1
        most = max(self.settings.max_iterations // (4 * MOST_DRAWS), 1)
        thin = min(max(round(self.tau / 1.8), 1), most)
        return _power_of_two(1.3 * thin) if self.batched else thin

    @property
    def stride(self) -> int:
        """Iterations to a traced draw. In a batch it takes few values, so that runs can go together."""
        return math.gcd(self.thin, 4 if self.thin < 64 else 64) if self.batched else self.thin

    @property
    def tau(self) -> float:
        return (self.leaping or self.tuning).tau

    @cached_property
    def kinds(self) -> Kinds:
        assert self.problem.matching is not None
        return build_kinds(self.problem.matching)

    @cached_property
    def guide(self) -> Guide | None:
        if (
            self.anchor is None
            or self.problem.matching is None
            or not guide.affordable(self.problem.matching)
        ):
            return None
        return guide.build_guide(self.problem, self.anchor)

    def match_error(self, factor: float) -> float:
        """The largest Monte Carlo error of a match probability, over what `pairs.allowed_error` allows."""
        if self.problem.matching is None or not self.states:
            return 0.0
        room = self.states.capacity * len(self.position)
        return self.pairs().error.max(initial=0) / pairs.allowed_error(factor, self.settings.target_ess, room)

    def pairs(self) -> pairs.Pairs:
        assert self.problem.matching is not None and self.states is not None
        stacked = np.concatenate(self.states["partners"].transpose(1, 0, 2))
        return pairs.count_pairs(self.problem.matching, stacked)

    def values(self) -> np.ndarray:
        """[quantity, chain, draw]"""
        assert self.draws is not None
        return np.ascontiguousarray(self.draws["values"].transpose(2, 1, 0))

    def stacked_states(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The stored positions and partners, one chain after another."""
        assert self.states is not None
        positions = self.states["position"].transpose(1, 0, 2).astype(float)
        if "partners" not in self.states:
            return np.concatenate(positions), None
        return np.concatenate(positions), np.concatenate(self.states["partners"].transpose(1, 0, 2))

    def next_call(self) -> Call:
        chains = Chains(self.position, self.right, self.keys[:-1], adaptation.step_sizes(self.tuning))
        shared, request = (
            Shared(self.tuning.scale, self.keys[-1], np.array(self.iteration), self.guide),
            adaptation.request(self.tuning),
        )
        if self.interlude:  # it takes its random numbers from before iteration 0
            shared = shared._replace(iteration=np.array(-_INTERLUDE * self.leapt))
            request = request._replace(draws=1, thin=_INTERLUDE)
        elif self.leaping:
            request = self._sized(leaps.request(self.problem), leaps.leaping_cost(self.problem, self.kinds))
            chains, shared = (
                chains._replace(position=self.position[:, :-1]),
                shared._replace(tuning=self.leaping.proposal, guide=None),
            )
            return Call(leap.leap, (self.problem.density, self.kinds), chains, shared, request)
        else:
            request = self._sized(request, self._sweeping_cost(request))
        return Call(gibbs.advance, self.problem.density, chains, shared, request)

    def absorb(self, request: Request, trace: dict[str, Any]) -> None:
        """Take in the result of a call: [draw, chain, ...]."""
        self.position = trace["position"][-1].copy()
        self.right = None if trace["right"] is None else trace["right"][-1].copy()
        if self.interlude:
            self.interlude = False
            return
        self.iteration += request.draws * request.thin
        if self.leaping:
            self.position, self.right = leap.restore(
                self.problem, self.position, trace["right"][-1], self._rng(2)
            )
            self.leapt, self.interlude = self.leapt + 1, True
        if not self.warmed:
            self._learn(request, trace)
            return
        self._keep(self.sampled - request.thin * np.arange(request.draws)[::-1], trace)
        if self.sampled >= self.check_at:
            self._check()

    def plan(self, iterations: float) -> None:
        """Set the next check for about this many iterations after warm-up."""
        if self.settings.draws:
            self.check_at = self.settings.draws * (self.settings.thin or 1)
            return
        unit = self.stride * MOST_DRAWS
        wanted = unit * math.ceil(min(iterations, 4 * max(self.sampled, 4 * self.thin * MOST_DRAWS)) / unit)
        self.check_at = min(wanted, max(self.settings.max_iterations, 4 * self.thin))

    def _rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, self.stream, purpose, self.iteration])

    def _sweeping_cost(self, request: Request) -> float:
        return leaps.sweeping_cost(self.problem, request, self.guide is not None)

    def _take_up_cycles(self) -> None:
        self.anchor, self.keep_states = np.median(self.position, axis=0).astype(float), True
        self.__dict__.pop("guide", None)

    def _sized(self, wanted: Request, cost: float) -> Request:
        if self.leaping and self.leaping.rounds < leaps.TRIALS:
            return wanted._replace(
                draws=min(max(_power_of_two(_WORK / 2 / cost / len(self.position)), 16), MOST_DRAWS)
            )
        if not self.warmed:
            return wanted
        # After the store has thinned itself, a short step brings the draws back onto its multiples.
        thin = min(self.stride - self.sampled % self.stride, self.check_at - self.sampled)
        affordable = _power_of_two(_WORK / cost / len(self.position) / thin)
        draws = min(MOST_DRAWS, affordable, (self.check_at - self.sampled) // thin)
        return wanted._replace(draws=draws if thin == self.stride else 1, thin=thin)

    def _learn(self, request: Request, trace: dict[str, Any]) -> None:
        matching, burning, slowest = self.problem.matching, self.tuning.thin, 0.0
        if matching is not None and burning:
            partners = matching.partners(trace["right"])
            if self.anchor is not None:
                slowest = pairs.draws_to_mix(matching, partners)
            elif not self.leaping and guide.is_tight(partners):
                self._take_up_cycles()
                return  # this round is done again, with them
        if self.leaping:
            self.leaping = leaps.update(self.leaping, self.problem, trace, slowest)
        else:
            last = 2 * self.iteration > min(self.settings.max_iterations // 2, MOST_WARMUP)
            self.tuning = adaptation.update(self.tuning, trace, last, slowest)
            if self.anchor is not None:
                self._take_up_cycles()
            if burning and self.right is not None and not self.leapt and not last:
                self._consider_leaping(request, trace)
        if self.tau:
            self.warmed = self.iteration
            self.plan(self.tau * self.settings.target_ess / len(self.position))

    def _consider_leaping(self, request: Request, trace: dict[str, Any]) -> None:
        """Leaps are tried where the run would be long, or where the chains are slow to meet."""
        problem, settings, chains = self.problem, self.settings, len(self.position)
        active = np.flatnonzero(problem.density.parameters.active)
        slowness = (
            adaptation.draws_to_mix(trace, active),
            adaptation.steps_to_cross(trace["position"][..., active]),
        )
        tau = request.thin * max(slowness)
        needed = (
            chains * settings.draws * (settings.thin or 1) if settings.draws else tau * settings.target_ess
        )
        cost = self._sweeping_cost(request)
        apart = not self.tuning.tau and request.thin >= 8
        if not (apart or leaps.repays_compiling(problem, needed * cost)):
            return
        limit = tau * cost / leaps.leaping_cost(problem, self.kinds)
        cells = chains * len(self.kinds.left_count) * len(self.kinds.right_count)
        if limit > 3 and cells <= leaps.MOST_PAIRS:
            effective = request.draws * chains / slowness[0]
            self.leaping = leaps.init(problem, trace["position"][..., :-1], effective, limit)

    def _keep(self, iterations: np.ndarray, trace: dict[str, Any]) -> None:
        report = self.problem.report(jax.tree.map(lambda x: x.astype(float), trace["record"]), self._rng(1))
        values = np.stack([np.broadcast_to(x, trace["acceptance"].shape) for x in report.values()], axis=2)
        if self.draws is None:
            self.names = tuple(report)
            self.draws = Store(self.thin, max(DRAW_BYTES // values[0].nbytes, 2 * MOST_DRAWS))
        stats = {name: trace[name].astype(np.float32) for name in ("acceptance", "log_density")}
        self.draws.add(iterations, {"values": values} | stats)
        if not self.keep_states:
            return
        wanted = iterations % (self.draws if self.states is None else self.states).every == 0
        state = {"position": trace["position"][wanted, :, : len(self.problem.layout.coordinates)]}
        if self.problem.matching is not None:
            state["partners"] = self.problem.matching.partners(trace["right"][wanted])
        if self.states is None:
            size = sum(x.itemsize * math.prod(x.shape[1:]) for x in state.values())
            self.states = Store(
                self.thin, max(min(STATE_BYTES // size, MOST_STATES // len(self.position)), 16)
            )
        self.states.add(iterations[wanted], state)

    def _review_matching(self) -> None:
        """Warm-up may have ended without cycles that the stored matchings show to be needed."""
        unguided = self.anchor is None and self.problem.matching is not None
        if (
            unguided
            and self.states
            and len(self.states) > 1
            and guide.is_tight(self.states["partners"][-64:])
        ):
            self._take_up_cycles()

    def _check(self) -> None:
        if self.settings.draws:
            self.stopped_by = "draws"
            return
        assert self.draws is not None
        self._review_matching()
        capped, chains = self.sampled >= self.settings.max_iterations, len(self.position)
        if chains > 8 and not capped:
            # Ranks are dear, so the slowest quantities of a few chains first tell whether the target is met.
            # Without ranks, one draw far out in a tail could call for a far longer run.
            some = np.ascontiguousarray(self.draws["values"][:, : max(chains // 4, 8)].T)
            slowest = np.argsort(diagnostics.ess_mean(some))[:2]
            self.ess = diagnostics.bulk(some[slowest])[0].min() * chains / some.shape[1]
            if self.ess < self.settings.target_ess:
                self.plan(self.sampled * 1.08 * self.settings.target_ess / self.ess)
                return
        ess, rhat = diagnostics.in_parts(diagnostics.bulk, self.values())
        self.ess, self.rhat = float(ess.min()), float(rhat.max())
        settled = self.ess >= self.settings.target_ess and self.rhat < diagnostics.RHAT_LIMIT
        doubt = self.match_error(pairs.LIMIT if capped or self.guide is None else pairs.AIM) if settled else 0
        if settled and doubt <= 1:
            self.stopped_by = "target"
        elif capped:
            self.stopped_by = "cap"
        else:
            short = max(self.settings.target_ess / self.ess, min((self.rhat - 1) / 0.009, 2.0), doubt**2, 1.1)
            self.plan(self.sampled * short * 1.05 if math.isfinite(short) else 2 * self.sampled)


def start_run(
    problem: Problem, settings: Settings, stream: int = 0, keep_states: bool = True, batched: bool = False
) -> Run:
    slots = problem.matching.size if problem.matching else 0
    length_target = 4000 if settings.draws else settings.target_ess
    chains = settings.chains or default_chains(length_target, slots)
    rng = np.random.default_rng([settings.seed, stream, 0])
    keys = rng.integers(2**32, size=(chains + 1, 2), dtype=np.uint32)
    position, right = initial_state(problem, chains, settings.init, rng)
    tuning = adaptation.init(initial_scales(problem), chains)
    return Run(
        problem, replace(settings, chains=chains), stream, position, right, keys, tuning, keep_states, batched
    )


def prolonged(old: Run, draws: int | None, target_ess: int | None, max_iterations: int | None) -> Run:
    """A copy of a run, with a later end. With no option, a finished run is to double its length."""
    run, settings = copy.deepcopy(old, {id(old.problem): old.problem}), old.settings
    if not (draws or target_ess or max_iterations):
        if not run.stopped_by:
            return run
        draws = run.sampled // run.thin
    run.settings = replace(
        settings,
        draws=draws and run.sampled // run.thin + draws,
        thin=run.thin if run.draws is not None else settings.thin,
        target_ess=target_ess or settings.target_ess,
        max_iterations=max_iterations or run.sampled + MAX_ITERATIONS,
    )
    run.stopped_by = ""
    run._review_matching()
    if not draws and len(run.draws or ()) >= 4:
        run._check()
    elif run.warmed:
        run.plan(run.tau * run.settings.target_ess / len(run.position))
    return run


def _power_of_two(limit: float) -> int:
    """The largest that does not exceed the limit, and at least 1."""
    return 1 << max(int(limit), 1).bit_length() - 1
