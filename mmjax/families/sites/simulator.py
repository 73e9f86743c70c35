"""Simulating animals at sites, and their captures."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import xlogy

from mmjax.data.sites.sites import REMOVING
from mmjax.errors import InputError
from mmjax.families.sites.own_cells import CellFunction
from mmjax.families.sites.visits import Visits
from mmjax.histories.abundance import draw_counts
from mmjax.histories.detection import as_recapture
from mmjax.histories.simulation.lives import choose, closed_lives, individual_effects
from mmjax.histories.simulation.signs import pairs_of_sightings
from mmjax.histories.simulation.simulator import MOST_CELLS
from mmjax.models.simulator import Simulation, Simulator, Tally, World
from mmjax.parameters.labels import Label


@dataclass(frozen=True)
class SitesSimulator(Simulator):
    settable: ClassVar[tuple[str, ...]] = ("sigma_p",)
    aliases: ClassVar[dict[str, tuple[str, Label]]] = {"c": ("p", {"c": "1"}), "lambda": ("abundance", {})}
    visits: Visits
    profile: np.ndarray  # [site, primary]
    own: tuple[CellFunction, np.ndarray] | None  # the user's function, and the codes of its cells

    def fitted_values(self, values: Mapping[str, np.ndarray]) -> dict[str, Any]:
        return {}

    def settle(self, given: Mapping[str, np.ndarray]) -> dict[str, Any]:
        return {name: value.item() for name, value in given.items()}

    def observed(self) -> Tally:
        return self._count(self.visits.site, self.visits.primary, self.visits.codes, self.visits.freq)

    def replicate(self, rng: np.random.Generator, world: World) -> Tally:
        site, codes = self._population(rng, world)
        animal, primary = np.nonzero(codes.any(axis=2))
        return self._count(site[animal], primary, codes[animal, primary], np.ones(len(animal)))

    def simulate(self, rng: np.random.Generator, world: World) -> Simulation:
        site, codes = self._population(rng, world)
        animal, primary = np.nonzero(codes.any(axis=2))
        rows = {"site": self.visits.sites[site[animal]], "primary": primary, "codes": codes[animal, primary]}
        data = replace(self.visits.data, **rows, freq=np.ones(len(animal), np.int64))  # type: ignore[arg-type]
        truth = {"N": float(len(site))} | as_recapture(self.rates["p"]).name_values(world.rates["p"], ())
        for name, rate in self.rates.items():
            truth |= rate.name_values(world.rates[name], ())
        return Simulation(data, codes.reshape(len(codes), codes.shape[1] * codes.shape[2]), animal, truth)

    def _population(self, rng: np.random.Generator, world: World) -> tuple[np.ndarray, np.ndarray]:
        """Each animal's site, and its codes [animal, primary, interval]."""
        visits, rates = self.visits, world.rates
        mean = rates["abundance"][: visits.count, 0]
        if "dispersion" in rates:
            r = max(rates["dispersion"].item(), 1e-12)
            mean = rng.gamma(r, mean / r)
        if "zero_inflation" in rates:
            mean = mean * (rng.random(len(mean)) >= rates["zero_inflation"][: visits.count, 0])
        sizes = draw_counts(rng, mean)
        if sizes.sum() * visits.used[0].size > MOST_CELLS:
            raise InputError(
                f"{sizes.sum():,.0f} animals are too many to simulate. Lower abundance, or the sites."
            )
        site = np.repeat(np.arange(visits.count), sizes.astype(int))
        with_effect, periods = individual_effects(rng, world, "p", self.rates["p"].link, len(site)), []
        for primary in range(visits.used.shape[1]):
            present = rng.random(len(site)) < (rates["phi"][site, primary] if "phi" in rates else 1.0)
            used = visits.used[site, primary] & present[:, None]
            detection = with_effect(rates["p"][self.profile[site, primary]])
            p, c = (x * used for x in np.split(detection, 2, axis=1))
            periods.append(self._captures(rng, p, c) * used.any(axis=1, keepdims=True))
        return site, np.stack(periods, axis=1).astype(np.int8)

    def _captures(self, rng: np.random.Generator, p: np.ndarray, c: np.ndarray) -> np.ndarray:
        if self.own is None:
            return closed_lives(rng, p, c * (self.visits.data.protocol not in REMOVING))
        function, codes = self.own
        spare = (1 << len(p).bit_length()) - len(p)  # few shapes, for the function to be compiled for
        cells = function(np.pad(p, ((0, spare), (0, 0))))[: len(p)]
        drawn = choose(rng, np.column_stack([cells, np.maximum(1 - cells.sum(axis=1), 0)]))
        return np.pad(codes, ((0, 1), (0, 0)))[drawn]

    def _count(self, site: np.ndarray, primary: np.ndarray, codes: np.ndarray, freq: np.ndarray) -> Tally:
        by_occasion = np.zeros((self.visits.used.shape[1], codes.shape[1]))
        np.add.at(by_occasion, primary, codes * freq[:, None])
        by_site, times = np.bincount(site, freq, self.visits.count), codes.sum(axis=1)
        tally = Tally(
            {("all", "site"): by_site, ("all", "occasion"): by_occasion.ravel()}, totals=[freq.sum()]
        )
        tally.add("uneven sites", xlogy(by_site, by_site).sum())
        tally.add("empty sites", int((by_site == 0).sum()))
        if self.visits.data.protocol in ("capture", "double"):
            tally.counts["all", "times seen"] = np.bincount(times, freq, codes.shape[1] + 1)[1:]
            tally.totals.append(freq @ times)
            tally.add("unequal detection", pairs_of_sightings(times, freq))
        if self.visits.data.protocol == "capture":
            tally.add("response", freq @ codes.argmax(axis=1), either_way=True)
        return tally
