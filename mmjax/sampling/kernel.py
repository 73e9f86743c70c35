"""The kernel in force: sweeps, with any exchanges and cycles, or leaps. It makes the call that moves the chains."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mmjax.models.problem import Problem
from mmjax.sampling.moves import gibbs, leap, mixture
from mmjax.sampling.moves.assignment import Kinds, build_kinds
from mmjax.sampling.moves.exchanges import FOR_EACH_SWEEP
from mmjax.sampling.program import Build, Call, Chains, Request, Shared, packed
from mmjax.sampling.readout import Tiled, on_host
from mmjax.sampling.sizing import Regime
from mmjax.sampling.start import coordinate_units
from mmjax.sampling.warmup import adaptation, leaps
from mmjax.sampling.warmup.bank import TURNS, Exchanging
from mmjax.sampling.warmup.guide import Cycling, no_guide
from mmjax.sampling.warmup.tally import Watch

_PAUSE = 256  # iterations between pauses in the leaps; few chains also pause after each round of warm-up
_INTERLUDE = 8  # iterations of sweeps in each pause of the leaps, to free a chain whose leaps are all refused
_REFITTED = 3  # leaps are measured before their last proposal is fitted, which may be this much better


@dataclass
class Kernel:
    problem: Problem
    regime: Regime
    tuning: adaptation.Warmup
    cycling: Cycling | None = None
    exchanging: Exchanging | None = None
    leaping: leaps.Leaping | None = None
    leapt: int = 0  # pauses in the leaps so far
    interlude: bool = False  # sweeps come next, which are neither counted nor kept

    @property
    def tau(self) -> float:
        """Iterations to an effective draw, as far as warm-up foretells them; 0 until it ends."""
        return self.leaping.tau / _REFITTED if self.leaping else self.tuning.tau

    @property
    def settled(self) -> bool:
        """Whether warm-up lasted until the chains had mixed."""
        return (self.leaping or self.tuning).settled

    @property
    def guided(self) -> bool:
        """Whether sweeps are followed by cycles."""
        return self.cycling is not None and self.cycling.affordable

    @property
    def pause(self) -> int:
        """Leaps from one interlude to the next. With many coordinates a chain sticks more often."""
        cheap = _INTERLUDE * self._sweeping_cost < _PAUSE / 16 * self.cost
        return _PAUSE // 4 if cheap and len(self.problem.density.parameters.moving) > mixture.FEW else _PAUSE

    @property
    def _sweeping_cost(self) -> float:
        request = adaptation.request(self.tuning, self.regime)
        if self.exchanging:
            return leaps.sweeping_cost(
                self.problem, request, TURNS * self.guided, FOR_EACH_SWEEP * request.sweeps
            )
        return leaps.sweeping_cost(self.problem, request, request.sweeps * self.guided, 0)

    @cached_property
    def units(self) -> np.ndarray:
        return coordinate_units(self.problem)

    @cached_property
    def kinds(self) -> Kinds:
        assert self.problem.two_sided is not None
        return build_kinds(self.problem.two_sided, self.problem.breadth)

    @property
    def cost(self) -> float:
        """Of one iteration of one chain."""
        return leaps.leaping_cost(self.problem, self.kinds) if self.leaping else self._sweeping_cost

    def call(self, position: Any, right: Any, keys: np.ndarray, iteration: int) -> Call:
        """Its request is as warm-up would have it."""
        request, room = adaptation.request(self.tuning, self.regime), self.regime.room
        steps = adaptation.step_size(self.tuning, request) * self.tuning.handicap
        right = right if isinstance(right, Tiled) else packed(right)
        if self.leaping and not self.interlude:
            request = leaps.request(self.leaping, self.problem, self.kinds, self.regime, len(steps))
            return Call(
                leap.leap,
                (self.problem.density, self.kinds),
                Chains(position, right, keys[:-1], steps),
                Shared(self.leaping.proposal, keys[-1], np.array(iteration)),
                request,
                Build(room, (0, request.sweeps) if self.regime.fixed else None),
            )
        if self.interlude:  # it takes its random numbers from before iteration 0
            iteration, request = -_INTERLUDE * self.leapt, request._replace(draws=1, thin=_INTERLUDE)
        guide, bank = self.cycling.guide if self.cycling else None, None
        if self.exchanging and self.problem.two_sided:
            bank = self.exchanging.bank._replace(turns=np.array(TURNS * self.guided))
            guide = no_guide(self.problem.two_sided) if guide is None else guide
        lengths = request.leapfrogs, adaptation.sweeps(request.leapfrogs)
        return Call(
            gibbs.advance,
            self.problem.density,
            Chains(position, right, keys[:-1], steps),
            Shared(self.tuning.scale, keys[-1], np.array(iteration), guide, self.units, bank),
            request,
            Build(room, lengths if self.regime.fixed else None),
        )

    def watch(self, request: Request) -> Watch:
        """What to tally of a round of warm-up."""
        if self.leaping:
            return Watch(request.draws, True, self.regime.many)
        return adaptation.watch(self.tuning, request, self.regime)

    def paused(self, position: Any, right: Any, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Make chains that have leapt ready for an interlude. That brings them to the host."""
        self.interlude, self.leapt = True, self.leapt + 1
        position, right = on_host(position, right)
        return leap.restore(self.problem, position, right, rng)
