"""`simulate`: one data set from a model and its true values."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mmjax.errors import whole_number
from mmjax.inference.methods import check_method
from mmjax.models.binding import bind
from mmjax.models.model import Model, check_model
from mmjax.models.problem import Binding
from mmjax.models.simulator import Simulation, World
from mmjax.sampling.settings import check_seed
from mmjax.studies.values import Builder, TrueValues, draw_numbers, named_values


def simulate(
    model: Model,
    values: TrueValues,
    *,
    occasions: int,
    seed: int | None = None,
    index: int = 0,
    method: str = "mcmc",
    data_type: str | None = None,
    groups: Mapping[str, Any] | None = None,
    occasion_covariates: Any = None,
    intervals: Sequence[float] | None = None,
    unsurveyed: Sequence[int] | None = None,
    sites: Any = None,
    primaries: int | None = None,
    protocol: str | None = None,
    traps: Any = None,
    spacing: float | None = None,
    cameras: Any = None,
    mask: Any = None,
    units: str | None = None,
    buffer: float | None = None,
    cell_size: float | None = None,
    states: int | Sequence[str] | None = None,
    marks: Sequence[str] | None = None,
    together: Sequence[Any] | None = None,
    sampled: Mapping[str, Any] | None = None,
) -> Simulation:
    """Simulate a survey.

    Args:
        model: Its formulas say which coefficients can be set. Its fixed values hold; its priors play no part.
        values: True values by name, such as `{"N": 50, "p": 0.25, "delta_1": 0.4, "delta_2": 0.4}`. Each
            is a number, a list with one for each occasion, a NumPyro distribution, or a function of a
            NumPy generator. Or give one such function that returns them all.
        occasions: The number of occasions.
        seed: With `index`, it decides the data.
        index: Gives the data set of this number in a study with the same seed.
        method: Whose coding and default link the coefficients are in: "mcmc" or "mle".
        data_type: By default "single" without delta, and otherwise as alpha implies.
        groups: Shares of the population by covariate, such as `{"sex": {"F": 0.6, "M": 0.4}}`.
        sites: For `Sites`, their number (100 by default) or their table.
        primaries: For `Sites`, the number of primary periods.
        protocol: For `Sites`, as in `read_sites`.
        traps: For `Spatial`, the stations' table; or their number, on a square grid.
        spacing: The distance between the stations of that grid.
        cameras: 1 or 2 a station, or a table by occasion. With it animals have two flanks, and without it one mark.
        states: For `MultiState`, their labels or their number. By default those that the values name, or A and B.
        marks: Their names. With three or more, `delta` has a value for each.
        together: The sets of those that can be seen at once, such as `["left+fluke"]`. By default those for which
            the values name an alpha, as in `"alpha[left+fluke]"`.

    The other options are those of `read_histories` and `read_detections`.
    """
    survey: dict[str, Any] = {"occasions": occasions, "data_type": data_type, "groups": groups}
    survey |= {"intervals": intervals, "occasion_covariates": occasion_covariates, "unsurveyed": unsurveyed}
    survey |= {"sites": sites, "primaries": primaries, "protocol": protocol}
    survey |= {"traps": traps, "spacing": spacing, "cameras": cameras, "mask": mask, "units": units}
    survey |= {"buffer": buffer, "cell_size": cell_size, "states": states}
    survey |= {"marks": marks, "together": together, "sampled": sampled}
    source = Source(check_model(model), values, survey, check_method(method))
    return source.draw(check_seed(seed), whole_number("index", index, 0))


class Source:
    """A model bound to a survey, from which many data sets can be drawn."""

    def __init__(self, model: Model, values: TrueValues, survey: Mapping[str, Any], bayesian: bool) -> None:
        given = {name: value for name, value in survey.items() if value is not None}
        self.template, self.constants = model._template(given, named_values(values, np.random.default_rng(0)))
        self.problem = bind(model._unconstrained(), self.template, Binding(bayesian))
        self.values, self.builder = values, Builder(self.problem.simulator, model.absent, model.fixed)
        self._last: tuple[Any, World, dict[str, float]] | None = None

    def draw(self, seed: int, index: int) -> Simulation:
        numbers, rng = self._numbers(seed, index)
        world, truth = self._world(numbers, rng)
        found = self.problem.simulator.simulate(
            rng, replace(world, others={**world.others, **self.constants})
        )
        return replace(found, truth=found.truth | {k: x for k, x in truth.items() if k not in found.truth})

    def values_digest(self, seed: int, indices: Iterable[int]) -> str:
        """Of the true values of some data sets, and of the streams that go on to draw them."""
        digest = hashlib.sha256()
        for numbers, rng in (self._numbers(seed, index) for index in indices):
            # Another machine may round otherwise in the last digits.
            rounded = {name: [f"{x:.10g}" for x in values.ravel()] for name, values in numbers.items()}
            digest.update(repr((rounded, rng.random())).encode())
        return digest.hexdigest()

    def _world(
        self, numbers: dict[str, np.ndarray], rng: np.random.Generator
    ) -> tuple[World, dict[str, float]]:
        """The last one serves again if its numbers are the same and it drew nothing, such as a time effect."""
        key = [(name, x.shape, x.tobytes()) for name, x in numbers.items()], dict(self.builder.fixed)
        last = self._last  # read once, as another thread may replace it
        if last is not None and last[0] == key:
            return last[1:]
        before = rng.bit_generator.state
        world, truth = self.builder.world(numbers, rng)
        if rng.bit_generator.state == before:
            for value in (*world.rates.values(), *world.others.values()):
                if isinstance(value, np.ndarray):
                    value.flags.writeable = False
            self._last = key, world, truth
        return world, truth

    def _numbers(self, seed: int, index: int) -> tuple[dict[str, np.ndarray], np.random.Generator]:
        rng = np.random.default_rng([seed, index, 3])
        return draw_numbers(named_values(self.values, rng), rng), rng
