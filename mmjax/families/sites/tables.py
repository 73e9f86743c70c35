"""What a sites model says of each site: fitted counts, cell probabilities, and abundance given its data."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from mmjax.families.sites.density import SitesDensity
from mmjax.families.sites.own_cells import OwnCells, cell_numbers, listed_cells
from mmjax.families.sites.sums import abundance_given_counts
from mmjax.families.sites.visits import Visits
from mmjax.histories.words import Animals, history_text, to_animals
from mmjax.models.density import Right
from mmjax.models.evaluation import at_draws, mean_at_draws
from mmjax.parameters.predictor import log_probabilities

MOST_CELLS = 5_000_000  # visits times histories, for all histories to be listed


def site_animals(codes: np.ndarray, profile: np.ndarray, cells: np.ndarray | None) -> Animals:
    """`cells` are those of the user's own function."""
    animals = to_animals(codes, profile)
    return animals if cells is None else replace(animals, first=cell_numbers(cells, codes))


def _cells(
    fixed: tuple[SitesDensity, Animals, Array, Array], position: Array, right: Right
) -> tuple[Array, Array]:
    density, animals, site, primary = fixed
    values = density.parameters.unpack(position)[0]
    terms = density.terms(values)
    log_mean = terms.log_mean
    if density.zero_inflation is not None:
        log_mean += log_probabilities(density.zero_inflation(values)[:, 0], density.link)[1]
    log_p = jnp.broadcast_to(density.protocol.look_up(terms.tables, animals, animals.profile), site.shape)
    return jnp.exp(log_p), jnp.exp(log_p + log_mean[site] + terms.log_phi[site, primary])


def _by_site(density: SitesDensity, position: Array, right: Right) -> dict[str, Array]:
    values = density.parameters.unpack(position)[0]
    terms = density.terms(values)
    found = {name: getattr(terms, name) for name in ("log_mean", "log_missed", "occupied")}
    if density.dispersion is not None:
        found["dispersion"] = jnp.broadcast_to(density._size(values), terms.log_mean.shape)
    return found


@dataclass(frozen=True)
class SiteTables:
    density: SitesDensity
    visits: Visits
    width: int  # of the codes

    def by_name(self) -> dict[str, Callable[[np.ndarray], pd.DataFrame]]:
        return {"fitted": self.fitted, "cells": self.cells, "sites": self.abundance}

    def fitted(self, positions: np.ndarray) -> pd.DataFrame:
        visits = self.visits
        probability, expected = self._evaluate(positions, visits.site, visits.primary, visits.codes)
        table = self._labels(visits.site, visits.primary).assign(history=self._names(visits.codes))
        return table.assign(observed=visits.freq.astype(int), probability=probability, expected=expected)

    def cells(self, positions: np.ndarray) -> pd.DataFrame:
        site, primary = np.nonzero(self.visits.visited[: self.visits.count])
        codes = listed_cells(self.visits.data, self.width)
        if codes is None or len(codes) * len(site) > MOST_CELLS:
            codes = np.unique(self.visits.codes, axis=0)
        everywhere = site.repeat(len(codes)), primary.repeat(len(codes)), np.tile(codes, (len(site), 1))
        found = self._evaluate(positions, *everywhere)[0].reshape(len(site), -1)
        found = pd.DataFrame(np.where(found < 1e-80, 0.0, found), columns=self._names(codes))
        return pd.concat([self._labels(site, primary), found], axis=1)

    def abundance(self, positions: np.ndarray) -> pd.DataFrame:
        draws, rows = at_draws(_by_site, self.density, positions), []
        for site, caught in enumerate(self.visits.caught[: self.visits.count]):
            p = abundance_given_counts(caught, {name: x[:, site] for name, x in draws.items()})
            size = int(caught.max()) + np.arange(len(p))
            lower, upper = size[np.searchsorted(p.cumsum(), [0.025, 0.975])]
            mean = p @ size
            rows.append((size[0], mean, np.sqrt(p @ (size - mean) ** 2), size[p.argmax()], lower, upper))
        table = pd.DataFrame(rows, columns=["caught", "mean", "sd", "mode", "lower", "upper"])
        return pd.concat([self._labels(np.arange(len(rows)), None), table], axis=1)

    def _evaluate(
        self, positions: np.ndarray, site: np.ndarray, primary: np.ndarray, codes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        own = (
            listed_cells(self.visits.data, self.width)
            if isinstance(self.density.protocol, OwnCells)
            else None
        )
        animals = site_animals(codes, self.density.profile[site, primary], own)
        return mean_at_draws(_cells, (self.density, animals, site, primary), positions)

    def _labels(self, site: np.ndarray, primary: np.ndarray | None) -> pd.DataFrame:
        data = self.visits.data
        table = pd.DataFrame({"site": np.array(data.sites, object)[self.visits.sites[site]]})
        timed = primary is not None and len(data.primaries) > 1
        return table.assign(primary=np.array(data.primaries, object)[primary]) if timed else table

    def _names(self, codes: np.ndarray) -> list[str]:
        custom = self.visits.data.protocol == "custom"
        return [f"cell{at + 1}" for at in codes.argmax(axis=1)] if custom else history_text(codes)
