"""What a run keeps, within a fixed amount of memory."""

import math
from dataclasses import dataclass, field

import jax
import numpy as np

from mmjax.models.problem import Problem
from mmjax.sampling import pairs
from mmjax.sampling.program import MOST_DRAWS, Draw

DRAW_BYTES = 160_000_000  # a fit stays well under a gigabyte with the copies that its summary makes
STATE_BYTES = 60_000_000
MOST_STATES = 65_536  # over all chains; RJMCMC uses at most half as many
_LEAST_STATES = 16  # a chain, however large they are


@dataclass
class Store:
    """Keeps the draws whose iteration is a multiple of `every`, and doubles `every` when it is full."""

    every: int
    capacity: int  # draws a chain
    iterations: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    _blocks: dict[str, list[np.ndarray]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.iterations)

    def __contains__(self, name: str) -> bool:
        return name in self._blocks

    def __getitem__(self, name: str) -> np.ndarray:
        """[draw, chain, ...]"""
        blocks = self._blocks[name]
        if len(blocks) > 1:
            blocks[:] = [np.concatenate(blocks)]
        return blocks[0]

    def add(self, iterations: np.ndarray, arrays: dict[str, np.ndarray]) -> None:
        keep = iterations % self.every == 0
        self.iterations = np.concatenate([self.iterations, iterations[keep]])
        for name, values in arrays.items():
            self._blocks.setdefault(name, []).append(values[keep])
        while len(self) > self.capacity:
            self.every *= 2
            keep = self.iterations % self.every == 0
            self._blocks = {name: [self[name][keep]] for name in self._blocks}
            self.iterations = self.iterations[keep]


@dataclass
class Kept:
    """All that a run keeps after warm-up."""

    problem: Problem
    names: tuple[str, ...] = ()
    draws: Store | None = None  # the reported quantities
    states: Store | None = None  # positions and matchings, for model weights and match probabilities
    # The pairs, and the last iteration and the number of the states from which they were counted.
    _counted: tuple[tuple[int, int], pairs.Pairs] | None = None

    def add_draws(self, iterations: np.ndarray, trace: Draw, thin: int, rng: np.random.Generator) -> None:
        report = self.problem.report(jax.tree.map(lambda x: x.astype(float), trace["record"]), rng)
        values = np.stack([np.broadcast_to(x, trace["acceptance"].shape) for x in report.values()], axis=2)
        if self.draws is None:
            self.names = tuple(report)
            self.draws = Store(thin, max(DRAW_BYTES // values[0].nbytes, 2 * MOST_DRAWS))
        stats = {name: trace[name].astype(np.float32) for name in ("acceptance", "log_density")}
        self.draws.add(iterations, {"values": values} | stats)

    def add_states(self, iterations: np.ndarray, trace: Draw) -> None:
        """After the draws of the same trace."""
        assert self.draws is not None
        every = (self.draws if self.states is None else self.states).every
        wanted = iterations % every == 0
        state = {"position": trace["position"][wanted, :, : len(self.problem.layout.coordinates)]}
        if self.problem.matching is not None:
            state["partners"] = self.problem.matching.partners(trace["right"][wanted])
        if self.states is None:
            size = sum(x.itemsize * math.prod(x.shape[1:]) for x in state.values())
            room = min(STATE_BYTES // size, MOST_STATES // trace["position"].shape[1])
            self.states = Store(every, max(room, _LEAST_STATES))
        self.states.add(iterations[wanted], state)

    def values(self) -> np.ndarray:
        """[quantity, chain, draw]"""
        assert self.draws is not None
        return np.ascontiguousarray(self.draws["values"].transpose(2, 1, 0))

    def positions(self) -> np.ndarray:
        """[draw, coordinate], one chain after another."""
        assert self.states is not None
        return pairs.end_to_end(self.states["position"]).astype(float)

    def partners(self) -> np.ndarray:
        """The same, [draw, left row]. With no matching there are no such rows."""
        assert self.states is not None
        if "partners" not in self.states:
            return np.zeros((self.states["position"][..., 0].size, 0), int)
        return pairs.end_to_end(self.states["partners"])

    def pairs(self) -> pairs.Pairs:
        """The stopping rule, the verdict and the user all ask, and the count is dear."""
        assert self.problem.matching is not None and self.states
        last = int(self.states.iterations[-1]), len(self.states)
        if self._counted is None or self._counted[0] != last:
            self._counted = last, pairs.count_pairs(self.problem.matching, self.partners())
        return self._counted[1]

    def match_error(self, factor: float, target_ess: int) -> float:
        """The largest Monte Carlo error of a match probability, over what `pairs.allowed_error` allows."""
        if self.problem.matching is None or not self.states:
            return 0.0
        room = self.states.capacity * self.states["position"].shape[1]
        return self.pairs().error.max(initial=0) / pairs.allowed_error(factor, target_ess, room)
