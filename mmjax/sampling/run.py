"""The chains of one data set, from their start to the rule that stops them.

A run calls no program. It says what it wants next and is handed the result, so one driver can split its
chains over cores and another can stack it with other data sets. It holds the chains and the count of
iterations, and leaves the rest to `kernel`, `choice`, `pacing`, `storage` and `stopping`.
"""

import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mmjax.models.problem import Problem
from mmjax.sampling import choice, pacing, stopping
from mmjax.sampling.kernel import Kernel
from mmjax.sampling.program import Call, Draw, Request
from mmjax.sampling.settings import MAX_ITERATIONS, TARGET_ESS, Settings, default_chains
from mmjax.sampling.start import initial_scales, initial_state
from mmjax.sampling.storage import Kept
from mmjax.sampling.warmup import adaptation

# The streams of NumPy's generator.
_START, _REPORT, _RESTORE = range(3)


@dataclass(kw_only=True)
class Run:
    problem: Problem
    settings: Settings
    stream: int  # the data set's index in a batch
    batched: bool
    keep_states: bool  # a matching that needs cycles keeps them in any case, to be judged by
    keys: np.ndarray  # one for each chain, and one that they share
    position: np.ndarray
    right: np.ndarray | None
    iteration: int = 0
    warmed: int = 0  # iterations of warm-up, once it has ended
    kernel: Kernel
    kept: Kept
    standing: stopping.Standing = stopping.Standing()

    @property
    def chains(self) -> int:
        return len(self.position)

    @property
    def sampled(self) -> int:
        return self.iteration - self.warmed if self.warmed else 0

    @property
    def stopped_by(self) -> str:
        return self.standing.stopped_by

    @property
    def pace(self) -> pacing.Pace:
        if self.kept.draws is not None:
            return pacing.pace_of(self.kept.draws.every, self.batched)
        return pacing.pace_of(pacing.choose_thin(self.settings, self.kernel.tau, self.batched), self.batched)

    def next_call(self) -> Call:
        call = self.kernel.call(self.position, self.right, self.keys, self.iteration)
        if not self.warmed or self.kernel.interlude:
            return call
        cost = self.kernel.cost(call.request) * self.chains
        request = pacing.sized(call.request, cost, self.pace.stride, self.sampled, self.standing.check_at)
        return call._replace(request=request)

    def absorb(self, request: Request, trace: Draw) -> None:
        """Take in the result of a call: [draw, chain, ...]."""
        counted = not self.kernel.interlude
        self.iteration += counted * request.draws * request.thin
        self.position, self.right = self.kernel.moved_on(trace, partial(self._rng, _RESTORE))
        if counted and self.warmed:
            self._keep(self.sampled - request.thin * np.arange(request.draws)[::-1], trace)
            if self.sampled >= self.standing.check_at:
                self._check()
        elif counted:
            choice.learn(self.kernel, self.settings, request, trace, self.position, self.iteration)
            if self.kernel.tau:
                self.warmed = self.iteration
                self._plan()

    def prolonged(self, draws: int | None, target_ess: int | None, max_iterations: int | None) -> "Run":
        """A copy, with a later end. With no option, a finished run is to double its length."""
        run, thin = copy.deepcopy(self, {id(self.problem): self.problem}), self.pace.thin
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
            run._check()
        elif run.warmed:
            run._plan()
        return run

    def _keep(self, iterations: np.ndarray, trace: Draw) -> None:
        self.kept.add_draws(iterations, trace, self.pace.thin, self._rng(_REPORT))
        if self.keep_states or self.kernel.cycling:
            self.kept.add_states(iterations, trace)

    def _plan(self) -> None:
        """The first check comes where warm-up foretells the target."""
        wanted = self.kernel.tau * self.settings.target_ess / self.chains
        self.standing = stopping.plan(self.standing, self.settings, self.pace, self.sampled, wanted)

    def _check(self) -> None:
        if self.settings.draws:
            self.standing = self.standing._replace(stopped_by="draws")
            return
        choice.review(self.kernel, self.kept.states, self.position)
        self.standing = stopping.check(
            self.standing, self.settings, self.pace, self.sampled, self.kept, self.kernel.guided
        )

    def _rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, self.stream, purpose, self.iteration])


def start_run(
    problem: Problem, settings: Settings, stream: int = 0, keep_states: bool = True, batched: bool = False
) -> Run:
    slots = problem.matching.size if problem.matching else 0
    chains = settings.chains or default_chains(TARGET_ESS if settings.draws else settings.target_ess, slots)
    rng = np.random.default_rng([settings.seed, stream, _START])
    keys = rng.integers(2**32, size=(chains + 1, 2), dtype=np.uint32)
    position, right = initial_state(problem, chains, settings.init, rng)
    return Run(
        problem=problem,
        settings=replace(settings, chains=chains),
        stream=stream,
        batched=batched,
        keep_states=keep_states,
        keys=keys,
        position=position,
        right=right,
        kernel=Kernel(problem, adaptation.init(initial_scales(problem), chains)),
        kept=Kept(problem),
    )
