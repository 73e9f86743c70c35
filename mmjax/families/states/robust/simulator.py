"""Simulating a robust design: a population that animals join and leave, or else cohorts of first captures."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from mmjax.data.histories.histories import first_occasion, primary_of
from mmjax.errors import InputError
from mmjax.families.states.robust.periods import starts_of
from mmjax.histories.detection import as_recapture
from mmjax.histories.measured.simulation import settable_measures
from mmjax.histories.simulation.lives import Lives, choose, closed_lives, of_animals
from mmjax.histories.simulation.simulator import HistorySimulator
from mmjax.models.simulator import World
from mmjax.parameters.labels import Label
from mmjax.parameters.rates import Rate

_BETWEEN = ("phi", "gamma_leave", "gamma_stay", "transients")
_TRIES = 2000  # at an animal that is seen in the period of its first capture


@dataclass(frozen=True)
class RobustSimulator(HistorySimulator):
    """With `cohorts`, each animal is seen in the period in which it enters, and abundance has no true value."""

    settable: ClassVar[tuple[str, ...]] = (
        *HistorySimulator.settable,
        *("cohorts", "entries"),
        *(f"sigma_{name}" for name in ("p", *_BETWEEN)),
    )
    listed: ClassVar[tuple[str, ...]] = ("cohorts", "entries")
    aliases: ClassVar[dict[str, tuple[str, Label]]] = {"c": ("p", {"c": "1"})}
    thins: ClassVar[bool] = True

    @property
    def unscored(self) -> set[str]:
        """A measured covariate is drawn for all animals, and estimated for those that were marked."""
        return super().unscored | set(settable_measures(self.profiles))

    def derived(self, world: World) -> dict[str, float]:
        return self._recapture.name_values(world.rates["p"], self.data.groups)

    def fitted_values(self, values: Mapping[str, np.ndarray]) -> dict[str, Any]:
        return super().fitted_values(values) | {"cohorts": np.exp(values.get("cohorts", np.zeros(1))).ravel()}

    def starts(self, rng: np.random.Generator, world: World) -> tuple[np.ndarray, np.ndarray]:
        if not self.profiles.latent:
            return super().starts(rng, world)
        openings, cohorts = starts_of(self.data)[self._surveys > 0], world.others["cohorts"]
        group, period = np.divmod(
            rng.choice(len(cohorts), world.others["n"], p=cohorts / cohorts.sum()), len(openings)
        )
        return group, openings[period]

    def settle(self, given: Mapping[str, np.ndarray]) -> dict[str, Any]:
        for name in [name for name in self.listed if name in given]:
            shares = np.ravel(given[name])
            if len(shares) != len(self._surveys) or shares.min() < 0 or not shares @ self._surveys:
                raise InputError(f"{name} must be {len(self._surveys)} shares: one for each primary period.")
        if set(self.listed) <= set(given):
            raise InputError("Set entries (of all animals) or cohorts (of first captures), not both.")
        return super().settle(given)

    def row_weights(self, world: World) -> np.ndarray:
        shares = np.ravel(world.others.get("cohorts", np.ones(len(self._surveys)))) / np.maximum(
            self._surveys, 1
        )
        return super().row_weights(world) * shares[primary_of(self.data)[first_occasion(self.data)]]

    def lives(self, rng: np.random.Generator, world: World, profile: np.ndarray, first: np.ndarray) -> Lives:
        if "cohorts" not in world.others or len(self._surveys) == 1:
            return self._lives(rng, world, profile, None)
        # The whole animal is drawn again, since its class bears on its survival as well as on its being seen.
        primary, wanted = primary_of(self.data), np.arange(len(profile))
        caught, arrival = np.zeros((len(profile), len(primary)), bool), primary[first]
        for _ in range(_TRIES):
            caught[wanted] = self._lives(rng, world, profile[wanted], arrival[wanted]).detected
            wanted = wanted[~(caught[wanted] & (primary == arrival[wanted, None])).any(axis=1)]
            if not len(wanted):
                break
        caught[wanted] = False
        return Lives(caught)

    def _lives(
        self, rng: np.random.Generator, world: World, profile: np.ndarray, arrival: np.ndarray | None
    ) -> Lives:
        """With `arrival`, each animal is here in that period, and not before."""
        periods, primary = np.arange(len(self._surveys)), primary_of(self.data)
        phi, leave, stay, tau = self._between(
            {x: self._own(rng, world, x, profile) for x in _BETWEEN}, len(profile)
        )
        if arrival is not None:
            away = np.zeros(len(profile), bool)
            transient = rng.random(len(profile)) < tau[np.arange(len(profile)), arrival]
        else:
            transient, arrival = np.divmod(choose(rng, self._arrivals(world)[profile]), len(periods))
            away = (rng.random(len(profile)) < _usually_away(leave, stay)) & (transient == 0)
        here, alive = np.zeros((len(profile), len(periods)), bool), np.ones(len(profile), bool)
        for t in periods:
            here[:, t] = (arrival <= t) & alive & ~away
            if t < periods[-1]:
                chances = rng.random((2, len(profile)))
                alive &= (arrival > t) | ((chances[0] < phi[:, t]) & (transient == 0))
                goes = chances[1] < np.where(away, stay[:, t], leave[:, t])
                away = np.where(arrival > t, away, goes)
        return Lives(self._caught(rng, world, profile) & here[:, primary], here)

    @cached_property
    def _recapture(self) -> Rate:
        return as_recapture(self.rates["p"])

    @cached_property
    def _surveys(self) -> np.ndarray:
        """In each primary period."""
        return np.bincount(primary_of(self.data), self.data.surveyed)

    def _own(
        self, rng: np.random.Generator, world: World, name: str, profile: np.ndarray
    ) -> np.ndarray | None:
        return of_animals(rng, world, name, self.rates[name].link, profile) if name in world.rates else None

    def _between(self, rates: Mapping[str, np.ndarray | None], rows: int) -> list[np.ndarray]:
        """Survival over each interval, leaving, staying away and transience: [row, period]."""
        found, none = (
            {name: x for name, x in rates.items() if x is not None},
            np.zeros((rows, len(self._surveys))),
        )
        leave = found.get("gamma_leave", none)
        phi = found.get("phi", none[:, 1:]) ** self.data.intervals[self.data.intervals > 0]
        return [phi, leave, found.get("gamma_stay", leave), found.get("transients", none)]

    def _caught(self, rng: np.random.Generator, world: World, profile: np.ndarray) -> np.ndarray:
        """If the animals were there throughout."""
        both = of_animals(rng, world, "p", self.rates["p"].link, profile).reshape(-1, 2, self.data.occasions)
        recorded = both.swapaxes(0, 1) * (self.data.surveyed * self.reach(world, profile))
        p, c = (np.split(x, starts_of(self.data)[1:], axis=1) for x in recorded)
        return np.hstack([closed_lives(rng, *each) for each in zip(p, c)])

    def _arrivals(self, world: World) -> np.ndarray:
        """[profile, period] for residents, and then for transients. By default the residents replace their dead.

        The transients make up their share of the animals that are there, and have not been seen before.
        """
        rows, periods = len(world.rates["p"]), len(self._surveys)
        phi, leave, stay, tau = self._between({name: world.rates.get(name) for name in _BETWEEN}, rows)
        if (tau >= 1).any():
            raise InputError("transients must be below 1: some of the animals newly seen are residents.")
        entries = np.column_stack([np.ones(rows), 1 - phi])
        entries = np.broadcast_to(world.others.get("entries", entries), entries.shape)
        reach = self.data.surveyed * self.reach(world, np.arange(rows))
        misses = 1 - world.rates["p"][:, : self.data.occasions] * reach
        missed, usually = (
            np.multiply.reduceat(misses, starts_of(self.data), axis=1),
            _usually_away(leave, stay),
        )
        unseen, away = entries * (1 - usually[:, None]), entries[:, 0] * usually
        for t in range(periods - 1):
            here = unseen[:, t] * missed[:, t]
            gone = phi[:, t] * (here * leave[:, t] + away * stay[:, t])
            unseen[:, t + 1] += phi[:, t] * (here + away) - gone
            away = gone + entries[:, t + 1] * usually
        return np.hstack([entries, unseen * tau / (1 - tau)])


def _usually_away(leave: np.ndarray, stay: np.ndarray) -> np.ndarray:
    """The share that is away in the long run, at the mean rates. Animals arrive in that mix."""
    leaving, returning = leave.mean(axis=1), 1 - stay.mean(axis=1)
    return np.where(returning > 0, leaving / np.maximum(leaving + returning, 1e-300), 0.0)
