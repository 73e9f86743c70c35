"""A family with no histories. Each side of an animal, if it is found, gives a noisy measurement of two lengths."""

from dataclasses import dataclass, field

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd

from mmjax.formula.grid import Grid
from mmjax.models.density import MatchedDensity
from mmjax.models.matching import build_matching
from mmjax.models.model import Model
from mmjax.models.problem import Problem
from mmjax.models.rows import Rows, Weights
from mmjax.parameters.predictor import Predictor
from mmjax.parameters.priors import normal
from mmjax.parameters.rates import report_rates

BOTH = 0.6  # of the animals found; the rest show the left or the right side alike


@dataclass
class Measurements:
    lengths: np.ndarray  # [row, 2]
    lefts: int  # these rows come first
    ruled_out: tuple = ()
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)
    occasion_covariates: pd.DataFrame = field(default_factory=pd.DataFrame)
    doubts: tuple = ()

    @property
    def ids(self):
        return range(len(self.lengths))

    def _difference(self, other):
        return "" if other is self else "lengths"


class Measured(Rows):
    lengths: np.ndarray
    found: np.ndarray


class ToyDensity(MatchedDensity):
    size: Predictor
    noise: np.ndarray
    crowding: np.ndarray | None

    def weights(self, values):
        """True lengths are normal about `size` with variance 1, and are summed out."""
        size, noise = jnp.exp(self.size(values)[0, 0]), self.noise

        def of_rows(left, right):
            a, b = ((side.lengths - size) * side.found[:, None] for side in (left, right))
            sides = left.found + right.found
            squares = (a**2 + b**2 - (a + b) ** 2 / (noise + sides)[:, None]).sum(axis=1) / noise
            shown = jnp.log(jnp.where(sides == 2, BOTH, (1 - BOTH) / 2))
            return shown - squares / 2 - sides * jnp.log(2 * np.pi * noise) - jnp.log1p(sides / noise)

        return Weights(of_rows, coupling=None if self.crowding is None else lambda n: -self.crowding * n**2)


class Toy(Model):
    family = "toy"
    _rates = ("size",)
    size: str = "~1"
    noise: float = eqx.field(default=0.25, kw_only=True)  # a variance
    crowding: float | None = eqx.field(default=None, kw_only=True)  # the prior on n has exp(-crowding n^2)

    def _bind(self, data, draft):
        rows = np.arange(len(data.lengths))
        matching = build_matching(
            Measured(data.lengths, np.ones(len(rows))),
            blank=Measured(np.zeros((1, 2)), np.zeros(1)),
            left_rows=rows[: data.lefts],
            right_rows=rows[data.lefts :],
            ruled_out=data.ruled_out,
            coarse=draft.batched,
        )
        size = draft.rate("size", Grid({}, np.ones((1, 1), bool), str, np.ones(1)), "log", normal(1.0))
        density = ToyDensity(
            parameters=draft.layout.parameters(),
            slots=matching.slots,
            count_power=0,
            size=size.compact.predictor,
            noise=np.array(self.noise),
            crowding=self.crowding and np.array(self.crowding),
        )
        return Problem(
            density=density,
            layout=draft.layout,
            matching=matching,
            rates=draft.rates,
            report=lambda record, rng: report_rates(draft.rates, record, {}),
            records=len(rows),
            simulator=None,
        )

    def _read(self, data):
        return data

    def _template(self, survey, values):
        raise NotImplementedError

    def _variables(self, data):
        return []
