"""Simulating any model with hidden states, from its own matrices."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Array

from mmjax.data.histories.histories import first_occasion
from mmjax.errors import InputError
from mmjax.histories.cohorts.model import VARIANCES
from mmjax.histories.cohorts.simulator import CohortSimulator
from mmjax.histories.hidden.chain import Chain, Rates
from mmjax.histories.hidden.density import RECORDED
from mmjax.histories.simulation.lives import Lives, choose, of_animals
from mmjax.models.simulator import World
from mmjax.runtime.arrays import padded_size
from mmjax.runtime.compilation import compile_for


def _matrices(chain: Chain, on_grids: Rates, log_reach: Array | None) -> tuple[Any, ...]:
    rates = {name: chain.rates[name].by_step(x[None]) for name, x in on_grids.items()}
    return tuple(x[0] for x in chain.matrices(rates if log_reach is None else chain.thin(rates, log_reach)))


def matrices_for(
    chain: Chain, on_grids: Mapping[str, np.ndarray], reach: np.ndarray | float
) -> tuple[np.ndarray, ...]:
    """[profile, step, ...], from rates [profile, column] and the chance of a record [profile, step]."""
    arguments = chain, dict(on_grids), np.log(np.maximum(reach, 1e-300)) if chain.thinned else None
    return compile_for(_matrices, *arguments, quick=True)(*arguments)


@dataclass(frozen=True)
class HiddenSimulator(CohortSimulator):
    thins: ClassVar[bool] = True
    chain: Chain
    vague: bool
    conditioned: bool

    @property
    def settable(self) -> tuple[str, ...]:  # type: ignore[override]
        spreads = (f"sigma_{name}" for name, table in self.chain.rates.items() if table.link in VARIANCES)
        return (*CohortSimulator.settable, "cohorts", *spreads, *self.further_values)

    def complete(self, given: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Shares at first capture are equal unless they are set."""
        rate, given = self.rates.get("initial"), super().complete(given)
        if (
            rate is None
            or not rate.design.grid.axes
            or any("initial" in name.partition("[")[0] for name in given)
        ):
            return given
        return given | {"initial": np.array(1 / self.chain.rates["initial"].column.shape[-1])}

    def lives(self, rng: np.random.Generator, world: World, profile: np.ndarray, first: np.ndarray) -> Lives:
        row, names = (
            self.own_profile(profile, first),
            [x for x in self.chain.rates if not self.vague or x != RECORDED],
        )
        rates, own = {name: world.rates[name] for name in names}, row
        group = np.arange(len(self.profiles))  # of each row of the rates
        group = group.repeat(len(world.rates[names[0]]) // len(group))
        if any(world.varies(name) for name in names):
            padded, own = np.resize(row, padded_size(len(row), True)), np.arange(len(row))
            rates = {name: of_animals(rng, world, name, self.rates[name].link, padded) for name in names}
            group = group[padded]
        initial, transition, observation = matrices_for(self.chain, rates, self.reach(world, group))
        events, opening = np.zeros((len(row), self.data.occasions), np.int8), initial[own, first]
        if self._first_events is not None:
            opening = opening * self._first_events[first][:, None, :]
        if not (opening.sum(axis=(1, 2)) > 0).all():
            raise InputError(
                "With these values no animal can be in a state in which it is first seen. Check them."
            )
        state, events[np.arange(len(row)), first] = np.divmod(
            choose(rng, opening.reshape(len(row), -1)), opening.shape[2]
        )
        for step in range(1, self.data.occasions):
            at = np.flatnonzero(first < step)
            state[at] = choose(rng, transition[own[at], step - 1, state[at]])
            events[at, step] = choose(rng, observation[own[at], step, state[at]])
        if not self.data.states:
            return Lives(events > 0)
        readings = np.stack([events] * max(len(self.data.marks), 2), axis=2)
        if self.vague:
            column = self.chain.rates[RECORDED].column[
                np.arange(self.data.occasions), np.maximum(events - 1, 0)
            ]
            readings *= rng.random(readings.shape) < world.rates[RECORDED][row[:, None], column][:, :, None]
        return Lives(events > 0, readings=readings)

    @cached_property
    def _first_events(self) -> np.ndarray | None:
        """[step, event]: where a model conditions on them, those of the data."""
        data = self.data
        if not self.conditioned or not data.states:
            return None
        first, counts = first_occasion(data), np.full((data.occasions, 1 + len(data.states)), 1e-9)
        np.add.at(counts, (first, data.state_codes[np.arange(len(first)), first]), data.freq)
        return counts
