"""Where the animals are: the density surface, the centres of those seen, and the number in a region."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int
from scipy.spatial import KDTree

from mmjax.data.covariates import to_frame
from mmjax.data.traps.columns import within
from mmjax.data.traps.detections import Detections
from mmjax.data.traps.land.areas import read_region
from mmjax.data.traps.land.coordinates import Frame
from mmjax.data.traps.land.outlines import fill, inside
from mmjax.data.traps.survey import KILOMETRES
from mmjax.errors import InputError, listing
from mmjax.families.spatial.grids import region_table
from mmjax.families.spatial.layout.units import Units
from mmjax.families.spatial.likelihood.density import SpatialDensity
from mmjax.families.spatial.totals import Totals
from mmjax.models.density import Right
from mmjax.models.evaluation import mean_at_draws, records_at, values_at
from mmjax.models.space import Amounts, Space
from mmjax.parameters.prediction import locate
from mmjax.parameters.rates import Rate
from mmjax.runtime.arrays import AnyArray, take
from mmjax.runtime.trees import Node


class _Ground(Node):
    density: SpatialDensity
    cells: Int[AnyArray, "patch cell"]
    powers: Float[AnyArray, "cell 3"]  # x, y and x^2 + y^2, from the middle


def _centres(ground: _Ground, position: Array, right: Right) -> dict[str, Array]:
    """The powers of each unit's centre, which a pair hands to its two rows; and the centres in each cell."""
    density, pairing = ground.density, ground.density.pairing
    field, chosen = density.patches.field(density.parameters.unpack(position)[0]), density.chosen(right)
    members = density.members(chosen)
    logs = field.log_histories(members)
    chances = jnp.exp(logs - take(density.log_units(field, members), members.unit)[:, :, None])
    chances = jnp.where(take(chosen, members.unit)[:, :, None], chances, 0.0)
    powers = jnp.zeros((len(chosen), 3)).at[members.unit].add(chances @ take(ground.powers, ground.cells))
    if pairing is not None and density.slots is not None and right is not None:
        left, others = density.slots.left.rows, take(density.slots.right.rows, right)
        shared = take(powers, pairing.units(left, others))
        for alone in (pairing.table[left.index, -1], pairing.table[-1, others.index]):
            powers = powers.at[alone].set(shared)
    missed = jnp.exp(field.log_missed)
    if density.patches.density is None:
        derived = jnp.sum(density.membership, axis=1) / density.effective_areas(field)
        missed *= take(derived, density.stratum)[:, None]
    everyone = jnp.zeros(len(ground.powers)).at[ground.cells].add(chances.sum(axis=1) + missed)
    return {"powers": powers, "all": everyone}


@dataclass(frozen=True)
class Places(Space):
    data: Detections
    density: SpatialDensity
    units: Units
    cells: np.ndarray  # of each patch
    totals: Totals
    rate: Rate | None  # of density, unless the likelihood is conditional
    habitat: np.ndarray  # each cell's row in its grid

    def surface(self) -> Amounts:
        survey = self.data._survey
        table = survey.table(survey.cell_session, dict(zip("xy", survey.cells.T)))
        if self.rate is None:
            return self._derived(table, survey.cell_session, np.ones(len(survey.sessions)))
        rows = np.arange(self.habitat.max() + 1)
        evaluate = self.rate.at(rows, 0 * rows)
        return Amounts(
            table, self.habitat, lambda x, rng: (evaluate(values_at(self.density, x)), np.zeros(len(rows)))
        )

    def region(self, source: Any) -> Amounts:
        survey, parts = self.data._survey, []
        area = read_region(source, survey)
        with within("the region"):
            points, each = (area.cells, area.cell_size**2) if len(area.cells) else fill(area.outline)
            each *= KILOMETRES[survey.units] ** 2
            habitat = inside(survey.outline, points) if len(survey.outline) else np.ones(len(points), bool)
            if not habitat.any():
                raise InputError("It holds no habitat. Check its coordinates.")
            for session, label in enumerate(survey.sessions):
                own = habitat if area.session is None else habitat & (area.session == label)
                given = to_frame(
                    {name: values[own] for name, values in area.covariates.items()}, int(own.sum())
                )
                parts.append(self._described(points[own], given, session))
            sessions, areas = np.arange(len(parts)), each * np.array([part["points"].sum() for part in parts])
            table = survey.table(sessions, {"area": areas})
            if self.rate is None:
                return self._derived(table, sessions, areas)
            cells = [locate({"density": self.rate}, "density", part) for part in parts]

        def at(positions: np.ndarray, rng: np.random.Generator | None) -> tuple[np.ndarray, np.ndarray]:
            values, found = values_at(self.density, positions), np.zeros((len(parts), len(positions)))
            for total, own in zip(found, cells):
                for rows in np.array_split(own.profiles, len(own.profiles) * len(positions) // 4_000_000 + 1):
                    total += each * own.table["points"].to_numpy()[rows] @ own.rate.at(rows, 0 * rows)(values)
            return found, np.zeros(len(parts))

        return Amounts(table, sessions, at)

    def centres(self, positions: np.ndarray, right: np.ndarray | None) -> tuple[pd.DataFrame, np.ndarray]:
        survey = self.data._survey
        middle = survey.xy.mean(axis=0)
        powers = np.column_stack([survey.cells - middle, ((survey.cells - middle) ** 2).sum(axis=1)])
        found = mean_at_draws(_centres, _Ground(self.density, self.cells, powers), positions, right)
        x, y, square = found["powers"][self.units.of_row].T
        columns = {"animal": np.array(self.data.ids, object), "x": x + middle[0], "y": y + middle[1]}
        columns["spread"] = np.sqrt(np.maximum(square - x**2 - y**2, 0))
        if survey.crs:
            degrees = Frame(survey.units, survey.crs).to_degrees(np.column_stack([x, y]) + middle)
            columns |= dict(zip(("longitude", "latitude"), degrees.T))
        return survey.table(self.units.roster.session, columns), found["all"] / survey.cell_area

    def _derived(self, table: pd.DataFrame, session: np.ndarray, areas: np.ndarray) -> Amounts:
        """Under the conditional likelihood: each session's density, times an area."""

        def at(positions: np.ndarray, rng: np.random.Generator | None) -> tuple[np.ndarray, np.ndarray]:
            record, factor = records_at(self.density, positions), areas / self.totals.areas
            expected = self.totals.by_class(record, rng)[0].sum(axis=-1) * factor
            return expected.T, self.totals.variance(record)[0].sum(axis=-1) * factor**2

        return Amounts(table, session, at)

    def _described(self, points: np.ndarray, given: pd.DataFrame, session: int) -> pd.DataFrame:
        """The distinct values of the variables of density, with the points that have each."""
        survey, wanted = self.data._survey, self.rate.variables if self.rate else []
        lacking = [name for name in wanted if name in survey.cell_covariates and name not in given]
        if lacking:
            own = np.flatnonzero(survey.cell_session == session)
            gaps, nearest = KDTree(survey.cells[own]).query(points)
            if (far := gaps > survey.cell_size).any():
                raise InputError(
                    f"{far.mean():.0%} of it lies beyond the mask, where {listing(lacking)} is not known. Give it as a "
                    "table of cells with that column."
                )
            given = given.assign(
                **{name: survey.cell_covariates[name].to_numpy()[own[nearest]] for name in lacking}
            )
        table = region_table(survey, points, given, session)
        names = [name for name in table if name in wanted or name == "session"]
        return table.groupby(names, dropna=False, sort=False).size().reset_index(name="points")
