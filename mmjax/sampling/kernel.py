"""The kernel in force: sweeps, sweeps with cycles, or leaps. It turns the chains into the call that moves them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmjax.models.problem import Problem
from mmjax.sampling.moves import gibbs, leap
from mmjax.sampling.moves.assignment import Kinds, build_kinds
from mmjax.sampling.program import Call, Chains, Draw, Request, Shared
from mmjax.sampling.warmup import adaptation, leaps
from mmjax.sampling.warmup.guide import Cycling

_INTERLUDE = 8  # iterations of sweeps after each run of leaps, to free a chain whose leaps are all refused


@dataclass
class Kernel:
    problem: Problem
    tuning: adaptation.Warmup
    cycling: Cycling | None = None
    leaping: leaps.Leaping | None = None
    leapt: int = 0  # calls for leaps so far
    interlude: bool = False  # sweeps come next, which are neither counted nor kept

    @property
    def tau(self) -> float:
        """Iterations to an effective draw; 0 until warm-up ends."""
        return (self.leaping or self.tuning).tau

    @property
    def guided(self) -> bool:
        """Whether sweeps are followed by cycles."""
        return self.cycling is not None and self.cycling.affordable

    @cached_property
    def kinds(self) -> Kinds:
        assert self.problem.matching is not None
        return build_kinds(self.problem.matching)

    def cost(self, request: Request) -> float:
        """Of one iteration of one chain."""
        if self.leaping:
            return leaps.leaping_cost(self.problem, self.kinds)
        return leaps.sweeping_cost(self.problem, request, self.guided)

    def call(self, position: np.ndarray, right: np.ndarray | None, keys: np.ndarray, iteration: int) -> Call:
        """Its request is as warm-up would have it."""
        chains = Chains(position, right, keys[:-1], adaptation.step_sizes(self.tuning))
        if self.leaping and not self.interlude:
            return Call(
                leap.leap,
                (self.problem.density, self.kinds),
                chains._replace(position=position[:, :-1]),
                Shared(self.leaping.proposal, keys[-1], np.array(iteration)),
                leaps.request(self.leaping, self.problem, self.kinds, len(position)),
            )
        request = adaptation.request(self.tuning)
        if self.interlude:  # it takes its random numbers from before iteration 0
            iteration, request = -_INTERLUDE * self.leapt, request._replace(draws=1, thin=_INTERLUDE)
        guide = self.cycling.guide if self.cycling else None
        shared = Shared(self.tuning.scale, keys[-1], np.array(iteration), guide)
        return Call(gibbs.advance, self.problem.density, chains, shared, request)

    def moved_on(
        self, trace: Draw, rng: Callable[[], np.random.Generator]
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The positions and arrangements that a call has led to. Leaps and interludes take turns."""
        position, right = (
            trace["position"][-1].copy(),
            None if trace["right"] is None else trace["right"][-1].copy(),
        )
        self.interlude = bool(self.leaping) and not self.interlude
        if not self.interlude:
            return position, right
        self.leapt += 1
        return leap.restore(self.problem, position, trace["right"][-1], rng())
