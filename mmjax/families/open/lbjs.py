"""The Link-Barker-Jolly-Seber model of Bonner and Holmberg (2013): survival, recruitment and growth."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from mmjax.data.histories.histories import Histories
from mmjax.errors import InputError
from mmjax.families.open.assembly import OCCASIONS, STARTS, OpenAssembly
from mmjax.families.open.cards import LINK_BARKER
from mmjax.families.open.census import report_census
from mmjax.families.open.entry import (
    EntryDensity,
    EntryModel,
    EntrySimulator,
    half_t,
    shared_fields,
    with_states,
)
from mmjax.families.open.survival import Fates
from mmjax.families.open.transients import NAME, declare_transients, endless_transients
from mmjax.formula.grid import number_label
from mmjax.histories.marks import report_marks
from mmjax.histories.measured.likelihood import report_measures
from mmjax.histories.profiles import latent_profiles
from mmjax.models.problem import Problem, Record, Report
from mmjax.models.simulator import World
from mmjax.parameters.blocks import Values
from mmjax.parameters.declare import Draft
from mmjax.parameters.labels import Labelled, label_cells, split_name
from mmjax.parameters.predictor import Predictor
from mmjax.parameters.priors import normal
from mmjax.parameters.rates import Rate, report_rates, root
from mmjax.runtime.arrays import AnyArray

# The variances of the coefficients' default priors, by link.
_PAPER_VARIANCES = {"logit": 2.0, "log": 0.25}
_WEAK_VARIANCES = {"logit": 9.0, "probit": 3.0, "cloglog": 5.0, "log": 9.0}
_BY_OCCASION = "(1|time)"
_PAPER_CAUTION = (
    "The paper's priors expect f between 0.37 and 2.7. Where recruitment is lower they override the data, and "
    "bias f upward and phi downward; use them only to reproduce earlier work."
)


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


class LBJSSimulator(EntrySimulator):
    def entries(self, world: World) -> np.ndarray:
        phi, f = world.rates["phi"], world.rates["f"]
        growth = (phi + f) ** self.data.intervals
        present = np.pad(growth.cumprod(axis=1)[:, :-1], ((0, 0), (1, 0)), constant_values=1)
        return np.pad(present * (growth - phi**self.data.intervals), ((0, 0), (1, 0)), constant_values=1)

    def derived(self, world: World) -> dict[str, float]:
        marks = {name: world.others[name] for name in ("delta_1", "delta_2", "alpha") if name in world.others}
        growth = self.rates["phi"].name_values(world.rates["phi"] + world.rates["f"], self.data.groups)
        events: dict[str, Any] = _events(marks, self.data.data_type)
        return events | {name.replace("phi", "lambda", 1): value for name, value in growth.items()}


class LBJS(EntryModel):
    """Survival, recruitment, growth and abundance in an open population.

    Args:
        phi: Formula for survival over one unit of time. "(1|time)" gives each occasion
            a normal deviation whose spread is estimated.
        p: Formula for detection, which may also have `h` or `h2`.
        f: Formula for the log of recruitment: arrivals for each animal present.
        delta: Formula for which mark is seen alone: "~type" if the marks may differ, "~1" if not, or a longer one.
        alpha: Formula for marks being seen at once. By default each set of marks has one chance.
        measured: For each numeric covariate that rows measure, its standard error: a column or a number.
        transients: Formula for the share of the animals present that are there on that occasion
            alone; True is "~1". By default there are none. With them, phi, f and lambda are the residents',
            N and N[t] count both kinds, and `residents` and `residents[t]` are reported too.
        paper_priors: Use the priors of Bonner and Holmberg (2013), which override the data where
            recruitment is low or survival high.
        link: "logit", "probit" or "cloglog", for phi, p and transients.
        linking: False leaves out the chance that an animal is linked without a code 4, which biases N upward.
        time_unit: Under MCMC, the span of time that the coefficients of phi and f are for. By default
            a typical interval.
        priors: NumPyro distributions by name, in place of the defaults.
        fixed: Values that are not estimated, by name: a rate such as `p[3]`, or a coefficient.
        design: For a parameter, a table of further variables (see `design_data`).
    """

    family: ClassVar[str] = LINK_BARKER.name
    source: ClassVar[str] = "Link-Barker-Jolly-Seber model (Bonner and Holmberg 2013)"
    _rates = ("phi", "p", "f")
    phi: str = "~(1|time)"
    p: str = "~(1|time)"
    f: str = "~(1|time)"
    delta: str = "~type"
    paper_priors: bool = eqx.field(default=False, kw_only=True)

    def __check_init__(self) -> None:
        if self.paper_priors and self.link != "logit":
            raise InputError("The paper's priors are for the logit link. Leave out paper_priors or link.")

    def _variables(self, data: Histories) -> list[str]:
        return list(data.groups)

    def _bind(self, data: Histories, draft: Draft) -> Problem:
        if not draft.bayesian:
            raise InputError("An lbjs model is fitted by MCMC. For maximum likelihood use js (mm.JS).")
        groups = latent_profiles(data, draft.variables, draft)
        parts, link = OpenAssembly(self, data, draft, groups), self.link
        by_occasion = [half_t(_BY_OCCASION, link)]
        variances = _PAPER_VARIANCES if self.paper_priors else _WEAK_VARIANCES
        phi = parts.rate("phi", STARTS, link, normal(variances[link]), by_occasion)
        parts.rate("p", OCCASIONS, link, normal(variances[link]), [*by_occasion, half_t("h", link)])
        f = draft.rates["f"] = replace(
            parts.rate("f", STARTS, "log", normal(variances["log"]), [half_t(_BY_OCCASION, "log")]),
            survival=phi,
        )
        transients = declare_transients(parts, link, by_occasion)
        # Dirichlet(1, 1, 1, 1) on the four events gives "both" a concentration of 2.
        parts.declare_marks(both=2.0 if data.data_type == "sometimes" else 1.0)
        parts.declare_shares()
        common = parts.close()
        density = LBJSDensity(
            **common,
            **shared_fields(parts, common["catalogue"], transients),
            count_power=1,
            recruitment=f.compact.predictor,
            kind=f.compact.kind,
        )
        growth = _growth(phi, f)

        def report(record: Record, rng: np.random.Generator | None) -> Report:
            assert rng is not None
            marks = report_marks(record)
            found = report_census(data, groups.group_labels, record, rng)
            return (
                found
                | report_rates(
                    draft.rates,
                    record,
                    marks | _events(marks, data.data_type) | report_measures(record, groups),
                )
                | growth(record)
            )

        simulator, cautions = parts.simulator(LBJSSimulator), [_PAPER_CAUTION] * self.paper_priors
        heavy = NAME in draft.rates and _has_half_t(self, draft.rates[NAME])
        passing = endless_transients(data, draft.rates.get(NAME), groups.group_labels, heavy)
        problem = parts.problem(density, report, simulator, basis=groups.basis, cautions=cautions)
        return replace(
            with_states(problem, parts, density),
            effort=len(groups) * density.effort,
            endless=passing | _endless(self, data, draft.rates, groups.group_labels),
        )


def _events(marks: Report, data_type: str) -> Report:
    """The marks in the paper's terms: left, right, simultaneous, and both but apart."""
    if "delta_1" not in marks:
        return {}
    both = 1 - marks["delta_1"] - marks["delta_2"]
    together = marks.get("alpha", float(data_type == "always"))
    events = {"L": marks["delta_1"], "R": marks["delta_2"], "S": both * together, "B": both * (1 - together)}
    absent = {"never": "S", "always": "B"}.get(data_type)
    return {f"rho[{event}]": values for event, values in events.items() if event != absent}


def _growth_cells(phi: Rate, f: Rate) -> Labelled:
    return label_cells("lambda", phi.design.grid, phi.views["phi"], [*phi.variables, *f.variables])


def _growth(phi: Rate, f: Rate) -> Callable[[Record], Report]:
    found = _growth_cells(phi, f)
    parts = [rate.at(*found.cells) for rate in (phi, f)]
    return lambda record: dict(zip(found.names, root(parts[0](record) + parts[1](record), phi.span)))


def _endless(model: LBJS, data: Histories, rates: dict[str, Rate], groups: Sequence[str]) -> dict[str, str]:
    """Before the first survey and after the last, f is exp(sigma z) for a half-t sigma, which has no mean."""
    f, surveys = rates["f"], np.flatnonzero(data.surveyed)
    if not _has_half_t(model, f):
        return {}
    times, found = [number_label(time) for time in data.times], dict[str, str]()
    for at in np.flatnonzero(f.design.grid.used.any(axis=0)):
        if surveys[0] <= at < surveys[-1]:
            continue
        late = at >= surveys[-1]
        names = [*f.reported_names, *_growth_cells(rates["phi"], f).names]
        names = [name for name in names if split_name(name)[1].get("") == times[at]]
        names += ["N", *(f"N[{label}]" for label in (*groups, *times[at + 1 :]))] * bool(late)
        if late and "transients" in rates:
            names += ["residents", *(f"residents[{label}]" for label in times[at + 1 :])]
        where = f"after occasion {times[surveys[-1]]}" if late else f"before occasion {times[surveys[0]]}"
        found |= dict.fromkeys(
            names,
            f"there was no survey {where}, so nothing bounds recruitment then (leave the unsurveyed end out)",
        )
    return found


def _has_half_t(model: LBJS, rate: Rate) -> bool:
    """Whether it has a deviation for each occasion, whose spread has the default prior."""
    given = {*model.priors, *model.fixed}
    return any(x.factors == ("time",) and not {x.sigma, f"sigma2_{x.name}"} & given for x in rate.random)
