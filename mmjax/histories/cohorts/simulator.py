"""Simulating animals from their first captures on."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from mmjax.data.histories.histories import first_occasion
from mmjax.errors import InputError
from mmjax.histories.simulation.simulator import HistorySimulator
from mmjax.models.simulator import World


class CohortSimulator(HistorySimulator):
    """Every animal is seen on the occasion on which it enters, so N and n are the same."""

    starts_seen: ClassVar[bool] = True

    def own_profile(self, profile: np.ndarray, first: np.ndarray) -> np.ndarray:
        """Each animal's row of the rates. With age or cohort, a latent group has one for each first occasion."""
        aged = any(len(rate.design.grid.used) > len(self.profiles) for rate in self.rates.values())
        return profile * self.data.occasions + first if aged else profile

    def fitted_values(self, values: Mapping[str, np.ndarray]) -> dict[str, Any]:
        cohorts = np.exp(values.get("cohorts", np.zeros(1))).reshape(-1)
        return super().fitted_values(values) | {"cohorts": cohorts}

    def starts(self, rng: np.random.Generator, world: World) -> tuple[np.ndarray, np.ndarray]:
        if not self.profiles.latent:
            return super().starts(rng, world)
        data, cohorts = self.data, world.others["cohorts"].reshape(self.profiles.group.max() + 1, -1)
        if cohorts.shape[1] == 1:  # the first encounter is not modelled
            cohorts = cohorts * np.bincount(first_occasion(data), data.freq, data.occasions)[data.surveyed]
        drawn = rng.choice(cohorts.size, world.others["n"], p=cohorts.ravel() / cohorts.sum())
        return drawn // cohorts.shape[1], np.flatnonzero(data.surveyed)[drawn % cohorts.shape[1]]

    def row_weights(self, world: World) -> np.ndarray:
        cohorts = np.ravel(world.others.get("cohorts", np.ones(self.data.occasions)))
        if len(cohorts) != self.data.occasions or cohorts.min() < 0 or not cohorts[self.data.surveyed].any():
            raise InputError(f"cohorts must be {self.data.occasions} shares: one for each first occasion.")
        return super().row_weights(world) * cohorts[first_occasion(self.data)]
