"""The chains of one data set, from their start to the rule that stops them.

A run calls no program. It says what it wants next and is handed the result, so one driver can split its
chains over cores and another can stack it with other data sets.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from mmjax import diagnostics
from mmjax.models.base import Problem
from mmjax.sampling import warmup
from mmjax.sampling.gibbs import MOST_DRAWS, Chains, Request, Shared
from mmjax.sampling.settings import Settings, default_chains
from mmjax.sampling.start import initial_scales, initial_state
from mmjax.sampling.store import Store

DRAW_BYTES = 160_000_000
STATE_BYTES = 60_000_000
MOST_STATES = 65_536
MOST_WARMUP = 65_536
_WORK = 10**8  # slot visits in one request, so that progress and checkpoints come every few seconds


@dataclass
class Run:
    problem: Problem
    settings: Settings
    stream: int  # the data set's index in a batch
    position: np.ndarray
    right: np.ndarray | None
    keys: np.ndarray  # one for each chain, and one that they share
    tuning: warmup.Warmup
    keep_states: bool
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
        return _power_of_two(min(self.tuning.tau / 3, most))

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

    def arguments(self) -> tuple[Chains, Shared]:
        chains = Chains(self.position, self.right, self.keys[:-1], warmup.step_sizes(self.tuning))
        return chains, Shared(self.tuning.scale, self.keys[-1], np.array(self.iteration))

    def request(self) -> Request:
        wanted = warmup.request(self.tuning)
        if not self.warmed:
            return wanted
        slots = self.problem.matching.size if self.problem.matching else 0
        work = (wanted.sweeps * slots + 50 * wanted.leapfrogs * len(self.tuning.scale)) * len(self.position)
        # After the store has thinned itself, a short step brings the draws back onto its multiples.
        thin = min(self.thin - self.sampled % self.thin, self.check_at - self.sampled)
        draws = min(MOST_DRAWS, _power_of_two(_WORK / work / thin), (self.check_at - self.sampled) // thin)
        return wanted._replace(draws=draws if thin == self.thin else 1, thin=thin)

    def absorb(self, request: Request, trace: dict[str, Any]) -> None:
        """Take in the result of a request: [draw, chain, ...]."""
        self.position = trace["position"][-1].copy()
        self.right = None if trace["right"] is None else trace["right"][-1].copy()
        self.iteration += request.draws * request.thin
        if not self.warmed:
            budget = min(self.settings.max_iterations // 2, MOST_WARMUP)
            self.tuning = warmup.update(self.tuning, trace, last=2 * self.iteration > budget)
            if self.tuning.tau:
                self.warmed = self.iteration
                self.plan(self.tuning.tau * self.settings.target_ess / len(self.position))
            return
        self._keep(self.sampled - request.thin * np.arange(request.draws)[::-1], trace)
        if self.sampled >= self.check_at:
            self._check()

    def plan(self, iterations: float) -> None:
        """Set the next check for about this many iterations after warm-up."""
        if self.settings.draws:
            self.check_at = self.settings.draws * (self.settings.thin or 1)
            return
        unit = self.thin * MOST_DRAWS
        wanted = unit * math.ceil(min(iterations, 4 * max(self.sampled, 4 * unit)) / unit)
        self.check_at = min(wanted, max(self.settings.max_iterations, 4 * self.thin))

    def _keep(self, iterations: np.ndarray, trace: dict[str, Any]) -> None:
        rng = np.random.default_rng([self.settings.seed, self.stream, 1, self.iteration])
        report = self.problem.report(jax.tree.map(lambda x: x.astype(float), trace["record"]), rng)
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

    def _check(self) -> None:
        if self.settings.draws:
            self.stopped_by = "draws"
            return
        ess, rhat = diagnostics.in_parts(diagnostics.bulk, self.values())
        self.ess, self.rhat = float(ess.min()), float(rhat.max())
        if self.ess >= self.settings.target_ess and self.rhat < diagnostics.RHAT_LIMIT:
            self.stopped_by = "target"
        elif self.sampled >= self.settings.max_iterations:
            self.stopped_by = "cap"
        else:
            short = max(self.settings.target_ess / self.ess, min((self.rhat - 1) / 0.009, 2.0), 1.1)
            self.plan(self.sampled * short * 1.05 if math.isfinite(short) else 2 * self.sampled)


def start_run(problem: Problem, settings: Settings, stream: int = 0, keep_states: bool = True) -> Run:
    slots = problem.matching.size if problem.matching else 0
    length_target = 4000 if settings.draws else settings.target_ess
    chains = settings.chains or default_chains(length_target, slots)
    rng = np.random.default_rng([settings.seed, stream, 0])
    keys = rng.integers(2**32, size=(chains + 1, 2), dtype=np.uint32)
    position, right = initial_state(problem, chains, settings.init, rng)
    tuning = warmup.init(initial_scales(problem), chains)
    return Run(problem, replace(settings, chains=chains), stream, position, right, keys, tuning, keep_states)


def _power_of_two(limit: float) -> int:
    """The largest that does not exceed the limit, and at least 1."""
    return 1 << max(int(limit), 1).bit_length() - 1
