"""The Link-Barker-Jolly-Seber model of Bonner and Holmberg (2013): survival, recruitment and growth."""

from collections.abc import Callable
from functools import cache
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, Int

from mmjax.arrays import AnyArray
from mmjax.data.histories import Histories
from mmjax.errors import InputError
from mmjax.formula.parse import parse
from mmjax.models.base import Binding, Problem, Record, Report
from mmjax.models.declare import declare_rate
from mmjax.models.entry import EntryDensity, draw_never_seen, report_abundance
from mmjax.models.fitted import history_tables
from mmjax.models.history import build_catalogue
from mmjax.models.history_model import HistoryModel
from mmjax.models.labels import label_cells
from mmjax.models.lives import HistorySimulator, Lives, choose, open_lives
from mmjax.models.marks import declare_marks, delta_formula, report_marks
from mmjax.models.open_design import build_survival, open_grid
from mmjax.models.parameters import Values
from mmjax.models.predictor import Predictor
from mmjax.models.priors import normal
from mmjax.models.profiles import group_profiles
from mmjax.models.rates import Rate, report_rates
from mmjax.models.simulator import World
from mmjax.models.survival import Fates


class LBJSDensity(EntryDensity):
    recruitment: Predictor
    kind: Int[AnyArray, " interval"]

    def entries(self, values: Values, fates: Fates) -> Array:
        log_f = self.recruitment(values)[:, None, self.kind]
        if self.survival.intervals is not None:
            # Over an interval d the population grows by (phi + f)^d, of which phi^d are survivors.
            intervals = self.survival.intervals[None, None, :]
            excess = intervals * jax.nn.softplus(log_f - fates.log_phi / intervals)
            log_f = fates.log_phi + excess + jnp.log(-jnp.expm1(-excess))
        growth = jnp.logaddexp(fates.log_phi, log_f)
        log_entries = log_f + jnp.cumsum(growth, axis=-1) - growth
        return jax.nn.softmax(jnp.pad(log_entries, ((0, 0), (0, 0), (1, 0))), axis=-1)


class LBJSSimulator(HistorySimulator):
    def lives(self, rng: np.random.Generator, world: World, profile: np.ndarray, first: np.ndarray) -> Lives:
        phi, p, f = (world.rates[name] for name in ("phi", "p", "f"))
        growth = (phi + f) ** self.data.intervals
        present = np.pad(growth.cumprod(axis=1)[:, :-1], ((0, 0), (1, 0)), constant_values=1)
        entries = np.pad(present * (growth - phi**self.data.intervals), ((0, 0), (1, 0)), constant_values=1)
        return open_lives(rng, self.data, choose(rng, entries[profile]), phi[profile], p[profile])

    def derived(self, world: World) -> dict[str, float]:
        marks = {name: world.others[name] for name in ("delta_1", "delta_2", "alpha") if name in world.others}
        growth = self.rates["phi"].name_values(world.rates["phi"] + world.rates["f"], self.data.groups)
        events: dict[str, Any] = _events(marks, self.data.data_type)
        return events | {name.replace("phi", "lambda", 1): value for name, value in growth.items()}


class LBJS(HistoryModel):
    """Survival, recruitment, growth and abundance in an open population.

    Args:
        phi: Formula for the logit of survival over one unit of time. "(1|time)" gives each occasion
            a normal deviation whose spread is estimated.
        p: Formula for the logit of detection.
        f: Formula for the log of recruitment: arrivals for each animal present.
        delta: "~type" if left-only and right-only detections may differ in probability, else "~1".
        priors: NumPyro distributions by name, in place of the defaults.
        fixed: Values that are not estimated, by name: a rate such as `p[3]`, or a coefficient.
        design: For a parameter, a table of further variables (see `design_data`).
    """

    family: ClassVar[str] = "lbjs"
    source: ClassVar[str] = "Link-Barker-Jolly-Seber model (Bonner and Holmberg 2013)"
    phi: str = "~(1|time)"
    p: str = "~(1|time)"
    f: str = "~(1|time)"
    delta: str = "~type"

    @property
    def formulas(self) -> dict[str, str]:
        rates = {name: parse(getattr(self, name), name).text for name in ("phi", "p", "f")}
        return rates | {"delta": delta_formula(self.delta)}

    def _variables(self, data: Histories) -> list[str]:
        return list(data.groups)

    def _bind(self, data: Histories, binding: Binding) -> Problem:
        if not binding.bayesian:
            raise InputError("An lbjs model is fitted by MCMC. For maximum likelihood use js (mm.JS).")
        layout, wanted = binding.layout(self), binding.variables(self)
        profiles, rates = group_profiles(data, wanted), {}
        for name, link, variance in (("phi", "logit", 2.0), ("p", "logit", 2.0), ("f", "log", 0.25)):
            used = data.surveyed if name == "p" else np.ones(data.occasions - 1, bool)
            grid = open_grid(data, profiles, name, np.arange(len(used)), used, wanted, binding.bayesian)
            rates[name] = declare_rate(
                layout, self, name, grid, link, normal(variance), binding, allow="(1|time)"
            )
            if rates[name].design.formula.random_time:
                layout.sigma(name, _half_t())
        # Dirichlet(1, 1, 1, 1) on the four events gives "both" a concentration of 2.
        declare_marks(layout, data, self.delta, both=2.0 if data.data_type == "sometimes" else 1.0)
        if len(profiles) > 1:
            layout.simplex("shares", len(profiles))
        catalogue, matching = build_catalogue(data, profiles, binding)
        density = LBJSDensity(
            parameters=layout.parameters(),
            catalogue=catalogue,
            survival=build_survival(data, rates["phi"], rates["p"], binding.bayesian),
            recruitment=rates["f"].compact.predictor,
            kind=rates["f"].compact.kind,
        )
        growth = _growth(rates["phi"], rates["f"])

        def report(record: Record, rng: np.random.Generator | None) -> Report:
            assert rng is not None
            marks = report_marks(record)
            found = report_abundance(data, profiles.group_labels, record, draw_never_seen(record, rng), rng)
            return (
                found | report_rates(rates, record, marks | _events(marks, data.data_type)) | growth(record)
            )

        simulator = LBJSSimulator(rates, data, profiles, "delta" in density.parameters.names)
        records, effort = int(data.freq.sum()), 3 * len(profiles) * density.survival.effort
        return Problem(
            density,
            layout,
            matching,
            rates,
            report,
            records,
            simulator,
            profiles.basis,
            [],
            effort,
            tables=history_tables(density, data, profiles, by_first=False),
        )


@cache
def _half_t() -> dist.Distribution:
    return dist.FoldedDistribution(dist.StudentT(3.0, 0.0, 0.9, validate_args=False), validate_args=False)


def _events(marks: Report, data_type: str) -> Report:
    """The marks in the paper's terms: left, right, simultaneous, and both but apart."""
    if not marks:
        return {}
    both = 1 - marks["delta_1"] - marks["delta_2"]
    together = marks.get("alpha", float(data_type == "always"))
    events = {"L": marks["delta_1"], "R": marks["delta_2"], "S": both * together, "B": both * (1 - together)}
    absent = {"never": "S", "always": "B"}.get(data_type)
    return {f"rho[{event}]": values for event, values in events.items() if event != absent}


def _growth(phi: Rate, f: Rate) -> Callable[[Record], Report]:
    found = label_cells("lambda", phi.design.grid, phi.views["phi"], [*phi.variables, *f.variables])
    parts = [rate.at(*found.cells) for rate in (phi, f)]
    return lambda record: dict(zip(found.names, parts[0](record) + parts[1](record)))
