"""What a run keeps, within a fixed amount of memory."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from mmjax import diagnostics
from mmjax.models.problem import Problem
from mmjax.sampling import pairs
from mmjax.sampling.program import Draw
from mmjax.sampling.readout import STATS

DRAW_BYTES = 160_000_000  # a fit stays well under a gigabyte with the copies that its summary makes
STATE_BYTES = 60_000_000
MOST_STATES = 65_536  # over all chains; RJMCMC uses at most half as many
# However large they are: over all chains, and for each. The second leaves enough after a halving for diagnostics.
_LEAST_DRAWS, _LEAST_STATES, _LEAST_EACH = 1024, 64, 8


@dataclass
class Store:
    """Keeps the draws whose iteration is a multiple of `every`, and doubles `every` when it is full."""

    every: int
    capacity: int  # draws a chain
    iterations: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    _blocks: dict[str, list[np.ndarray]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.iterations)

    @property
    def extent(self) -> tuple[int, int]:
        """The last iteration and the number of draws, which change whenever the contents do."""
        return int(self.iterations[-1]), len(self)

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
            self._halve()

    def make_room(self, until: int) -> None:
        """Thin now as it would have to by that iteration, so that no draw is fetched only to be dropped."""
        while until // self.every > self.capacity:
            self._halve()

    def _halve(self) -> None:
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
    _waiting: list[tuple[np.ndarray, Draw]] = field(default_factory=list)
    # What is dear to work out, each beside the extent of the store that it is from.
    _counted: tuple[tuple[int, ...], pairs.Pairs] | None = None
    _diagnosed: tuple[tuple[int, ...], np.ndarray] | None = None

    @property
    def waiting(self) -> int:
        """Draws a chain."""
        return sum(len(iterations) for iterations, _ in self._waiting)

    @property
    def nbytes(self) -> int:
        return sum(
            store[name].nbytes for store in (self.draws, self.states) if store for name in store._blocks
        )

    def make_room(self, until: int) -> None:
        for store in (self.draws, self.states):
            if store is not None:
                store.make_room(until)

    def add_draws(self, iterations: np.ndarray, draws: Draw) -> None:
        """They wait for `report`."""
        self._waiting.append((iterations, draws))

    def report(self, thin: int, rng: np.random.Generator) -> None:
        """Turn the records that wait into reported quantities, and store those."""
        each_iterations, each_draws = zip(*self._waiting)
        self._waiting.clear()
        iterations, records = np.concatenate(each_iterations), [each["record"] for each in each_draws]
        draws = {name: np.concatenate([each[name] for each in each_draws]) for name in STATS}
        record = {name: np.concatenate([each[name] for each in records], dtype=float) for name in records[0]}
        report = self.problem.report(record, rng)
        values = np.empty((*draws["acceptance"].shape, len(report)))
        for at, each in enumerate(report.values()):
            values[..., at] = each
        if self.draws is None:
            self.names = tuple(report)
            least = max(_LEAST_DRAWS // values.shape[1], _LEAST_EACH)
            self.draws = Store(thin, max(DRAW_BYTES // values[0].nbytes, least))
        self.draws.add(iterations, {"values": values} | draws)

    def open_states(self, thin: int, chains: int) -> Store:
        if self.states is None:
            self.states = Store(thin, self._state_capacity(chains))
        return self.states

    def add_states(self, iterations: np.ndarray, states: Draw) -> None:
        assert self.states is not None
        position = states["position"][..., : len(self.problem.layout.coordinates)]
        self.states.add(iterations, states | {"position": position})

    def _state_capacity(self, chains: int) -> int:
        matching, size = self.problem.matching, 8 * len(self.problem.layout.coordinates)
        size += len(matching.left_slots) * np.min_scalar_type(-matching.size).itemsize if matching else 0
        return max(max(min(STATE_BYTES // max(size, 1), MOST_STATES), _LEAST_STATES) // chains, _LEAST_EACH)

    def diagnosed(self, superchains: int) -> np.ndarray:
        """Bulk ESS and R-hat, [2, quantity]."""
        diagnose_together([self], superchains)
        assert self._diagnosed is not None
        return self._diagnosed[1]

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
        last = self.states.extent
        if self._counted is None or self._counted[0] != last:
            self._counted = last, pairs.count_pairs(self.problem.matching, self.partners())
        return self._counted[1]

    def match_error(self, factor: float, target_ess: int) -> float:
        """The largest Monte Carlo error of a match probability, over what `pairs.allowed_error` allows."""
        if self.problem.matching is None or not self.states:
            return 0.0
        room = self.states.capacity * self.states["position"].shape[1]
        return self.pairs().error.max(initial=0) / pairs.allowed_error(factor, target_ess, room)


def diagnose_together(kepts: Sequence[Kept], superchains: int) -> None:
    """Work out what `Kept.diagnosed` returns. Those whose draws have one shape share the calls to NumPy."""
    alike: dict[tuple[int, ...], list[tuple[Kept, tuple[int, int, int]]]] = {}
    for kept in kepts:
        assert kept.draws is not None
        key = (*kept.draws.extent, superchains)
        if kept._diagnosed is None or kept._diagnosed[0] != key:
            alike.setdefault(kept.draws["values"].shape, []).append((kept, key))
    for group in alike.values():
        each = [kept.draws["values"].T for kept, _ in group if kept.draws]
        values = each[0] if len(each) == 1 else np.concatenate(each)
        found = diagnostics.in_parts(partial(diagnostics.bulk, superchains=superchains), values)
        for (kept, key), own in zip(group, np.split(found, len(group), axis=1)):
            kept._diagnosed = key, own
