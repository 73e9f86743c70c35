"""The chains of one data set, from their start to the rule that stops them.

A run calls no program. It says what it wants next and is handed the result, so one driver can split its
chains over cores and another can stack it with other data sets. It holds the chains and the count of
iterations, and leaves the rest to `kernel`, `choice`, `pacing`, `storage` and `stopping`.
"""

import copy
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mmjax.models.problem import Problem
from mmjax.sampling import choice, pacing, sizing, stopping
from mmjax.sampling.kernel import Kernel
from mmjax.sampling.program import Call, Request
from mmjax.sampling.readout import Result, Wanted
from mmjax.sampling.settings import MAX_ITERATIONS, Settings
from mmjax.sampling.start import initial_scales, initial_state
from mmjax.sampling.storage import Kept
from mmjax.sampling.warmup import adaptation
from mmjax.sampling.warmup.bank import Exchanging, needs_exchanges
from mmjax.sampling.warmup.guide import anchor_of

# The streams of NumPy's generator.
_START, _REPORT, _RESTORE = range(3)
_AHEAD = 8  # times its length so far, for which a run makes room; an interruption must leave some draws


@dataclass(kw_only=True)
class Run:
    problem: Problem
    settings: Settings
    stream: int  # the data set's index in a batch
    batched: bool
    keep_states: bool  # a matching that needs cycles keeps them in any case, to be judged by
    superchains: int = 0  # runs of chains that shared a start; 0 if each had its own
    keys: np.ndarray  # one for each chain, and one that they share
    position: Any  # [chain, size]; while a driver has the run it may be `Tiled`, like the next
    right: Any  # [chain, slot], or None
    iteration: int = 0
    warmed: int = 0  # iterations of warm-up, once it has ended
    kernel: Kernel
    kept: Kept
    standing: stopping.Standing = stopping.Standing()

    @property
    def chains(self) -> int:
        return len(self.keys) - 1

    @property
    def sampled(self) -> int:
        return self.iteration - self.warmed if self.warmed else 0

    @property
    def stopped_by(self) -> str:
        return self.standing.stopped_by

    @property
    def cut_short(self) -> bool:
        """Whether many chains left warm-up before they had mixed.

        They may all have frozen alike, which no comparison of them could show. So such a run never converges.
        """
        return bool(self.superchains and self.warmed) and not self.kernel.settled

    @property
    def nested(self) -> int:
        """The superchains to diagnose the run by, or 0."""
        return 0 if self.cut_short else self.superchains

    @property
    def thin(self) -> int:
        if self.kept.draws is not None:
            return self.kept.draws.every
        return pacing.choose_thin(self.settings, self.kernel.tau, self.kernel.regime)

    @property
    def due(self) -> bool:
        """Whether `check` comes next."""
        return bool(self.warmed) and self.sampled >= self.standing.check_at and not self.stopped_by

    @property
    def foreseeable(self) -> bool:
        """After `move`: whether the next call is the same before `absorb` as after it."""
        return self.kept.draws is not None and not self.due

    def next_call(self) -> tuple[Call, Wanted]:
        call = self.kernel.call(self.position, self.right, self.keys, self.iteration)
        if self.kernel.interlude:
            return call, Wanted()
        if not self.warmed:
            return call, Wanted(self.kernel.watch(call.request))
        regime, check_at = self.kernel.regime, self.standing.check_at
        watched = self.keep_states or self.kernel.cycling
        store = self.kept.open_states(self.thin, self.chains) if watched else None
        # No halving moves this horizon, so a run that is asked again, as after a checkpoint, answers alike.
        first = regime.room * pacing.choose_thin(self.settings, self.kernel.tau, regime)
        self.kept.make_room(min(check_at, _AHEAD * (self.sampled + first)))
        cost, broad = self.kernel.cost * self.chains, self.problem.breadth > 0
        request = pacing.sized(call.request, regime, cost, self.thin, self.sampled, check_at, broad)
        states = None
        if store is not None:
            states = pacing.rows_on_multiples(request, self.sampled, math.lcm(store.every, self.thin))
        return call._replace(request=request), Wanted(draws=request.draws, states=states)

    def move(self, request: Request, position: Any, right: Any) -> None:
        """Go on to where a call has taken the chains. `absorb` must follow."""
        length = (not self.kernel.interlude) * request.draws * request.thin
        self.iteration += length
        self.position, self.right = position, right
        pause = (
            self.due or self.iteration % self.kernel.pause < length or not (self.warmed or self.superchains)
        )
        if self.kernel.interlude:
            self.kernel.interlude = False
        elif self.kernel.leaping and pause:
            self._pause()

    def absorb(self, request: Request, wanted: Wanted, result: Result) -> None:
        """Take in what was wanted of a call."""
        if result.draws:
            iterations = self.sampled - request.thin * np.arange(request.draws)[::-1]
            if result.states and wanted.states:
                self.kept.add_states(iterations[slice(*wanted.states)], result.states)
            self.kept.add_draws(iterations, result.draws)
            # A run with no states is a study's. It is never saved, so its short calls can be reported together.
            if self.keep_states or self.due or self.kept.waiting >= sizing.MOST_DRAWS * 2:
                self.kept.report(self.thin, self._rng(_REPORT))
        elif result.reading:
            leapt = self.kernel.leaping and not self.kernel.interlude
            choice.learn(self.kernel, self.settings, request, result, self.position, self.iteration)
            if leapt and not self.kernel.leaping:
                self._pause()
            if self.kernel.tau:
                self.warmed = self.iteration
                self._plan()

    def check(self) -> None:
        """Stop, or set the next check."""
        if self.settings.draws:
            self.standing = self.standing._replace(stopped_by="draws")
            return
        if self.cut_short:
            self.standing = self.standing._replace(stopped_by="cap")
            return
        choice.review(self.kernel, self.kept.states, self.position)
        self.standing = stopping.check(
            self.standing, self._rule(), self.sampled, self.kept, self.kernel.guided
        )

    def prolonged(self, draws: int | None, target_ess: int | None, max_iterations: int | None) -> "Run":
        """A copy, with a later end. With no option, a finished run is to double its length."""
        run, thin = copy.deepcopy(self, {id(self.problem): self.problem}), self.thin
        if not (draws or target_ess or max_iterations):
            if not run.stopped_by:
                return run
            draws = run.sampled // thin
        run.settings = replace(
            self.settings,
            draws=draws and run.sampled // thin + draws,
            thin=thin if run.kept.draws is not None else self.settings.thin,
            target_ess=target_ess or self.settings.target_ess,
            max_iterations=max_iterations or run.sampled + MAX_ITERATIONS,
        )
        run.standing = run.standing._replace(stopped_by="")
        choice.review(run.kernel, run.kept.states, run.position)
        if not draws and len(run.kept.draws or ()) >= stopping.LEAST_DRAWS:
            run.check()
        elif run.warmed:
            run._plan()
        return run

    def _pause(self) -> None:
        self.position, self.right = self.kernel.paused(self.position, self.right, self._rng(_RESTORE))

    def _plan(self) -> None:
        """The first check comes where warm-up foretells the target; or at once, if there is no reaching it."""
        wanted = self.kernel.tau * self.settings.target_ess / self.chains
        wanted = 1 if self.cut_short else wanted
        self.standing = stopping.plan(self.standing, self._rule(), self.sampled, wanted)

    def _rule(self) -> stopping.Rule:
        step = pacing.draws_a_step(self.kernel.regime)
        return stopping.Rule(self.settings, self.thin, step, self.nested, self.kernel.cost)

    def _rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, self.stream, purpose, self.iteration])


def start_run(
    problem: Problem, settings: Settings, stream: int = 0, keep_states: bool = True, batched: bool = False
) -> Run:
    tuned_for, chains = sizing.completed(settings, problem, batched)
    settings = replace(settings, chains=chains, tuned_for=tuned_for)
    superchains = sizing.SUPERCHAINS if chains >= sizing.MANY_CHAINS else 0
    rng = np.random.default_rng([settings.seed, stream, _START])
    keys = rng.integers(2**32, size=(chains + 1, 2), dtype=np.uint32)
    position, right = initial_state(problem, chains, superchains, settings.init, rng)
    regime = sizing.regime_of(problem, settings, batched, superchains)
    kernel = Kernel(problem, regime, adaptation.init(initial_scales(problem), chains))
    if needs_exchanges(problem, regime):
        kernel.exchanging = Exchanging(problem, anchor_of(position))
    return Run(
        problem=problem,
        settings=settings,
        stream=stream,
        batched=batched,
        keep_states=keep_states,
        superchains=superchains,
        keys=keys,
        position=position,
        right=right,
        kernel=kernel,
        kept=Kept(problem),
    )
