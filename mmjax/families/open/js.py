"""The Jolly-Seber model in the POPAN form of Schwarz and Arnason (1996): entry, survival and abundance."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from mmjax.data.histories.histories import Histories, first_occasion, has_matching, place
from mmjax.errors import InputError, listing
from mmjax.families.open.entry import EntryDensity, draw_never_seen, report_abundance, scatter_of_abundance
from mmjax.families.open.grids import build_survival, crude_rates, open_grid
from mmjax.families.open.survival import Fates, never_seen_again
from mmjax.formula.grid import Grid, to_variable
from mmjax.formula.parse import parse
from mmjax.histories.abundance import horvitz_thompson, odds_of_missing, report_totals, scatter_of_totals
from mmjax.histories.density import build_catalogue
from mmjax.histories.fitted import history_tables
from mmjax.histories.marks import declare_marks, delta_formula, report_marks
from mmjax.histories.model import HistoryModel
from mmjax.histories.profiles import Profiles, build_profiles, covariate_columns, group_profiles
from mmjax.histories.simulation.lives import Lives, choose, open_lives
from mmjax.histories.simulation.simulator import HistorySimulator
from mmjax.models.model import Binding, Problem, Record, Report, Right, Scalar
from mmjax.models.simulator import World
from mmjax.parameters.blocks import Values
from mmjax.parameters.declare import declare_rate
from mmjax.parameters.layout import Layout
from mmjax.parameters.predictor import Predictor
from mmjax.parameters.priors import normal
from mmjax.parameters.rates import Rate, report_rates
from mmjax.parameters.timing import choose_timing
from mmjax.runtime.arrays import AnyArray

# Long-lived animals arrive at a twentieth of their number or less, which is -3 on the scale of pent.
_VARIANCES = {"phi": 1.75, "p": 1.75, "pent": 9.0}


class JSDensity(EntryDensity):
    """The likelihood is given the animals seen, unless `never_caught` gives each group a number f0 never seen."""

    pent: Predictor
    kind: Int[AnyArray, " interval"]
    never_caught: Predictor | None
    firsts: Float[AnyArray, "group occasion"] | None  # first captures, with `never_caught`
    membership: Float[AnyArray, "profile group"] | None  # with numeric individual covariates

    def entries(self, values: Values, fates: Fates) -> Array:
        eta = self.pent(values)[:, None, self.kind]
        return jax.nn.softmax(jnp.pad(eta, ((0, 0), (0, 0), (1, 0))), axis=-1)

    def log_likelihood(self, values: Values, right: Right) -> Scalar:
        total = super().log_likelihood(values, right)
        if self.firsts is None:
            return total
        (fates, _, log_seen), n, f0 = (
            self.first_capture(values),
            self.firsts.sum(axis=1),
            self._unseen(values),
        )
        missed = jnp.sum(
            self.entries(values, fates) * jnp.exp(fates.log_miss) * never_seen_again(fates), (1, 2)
        )
        orders = (
            jax.lax.lgamma(n + f0 + 1) - jax.lax.lgamma(f0 + 1) - jax.lax.lgamma(self.firsts + 1).sum(axis=1)
        )
        return total + jnp.sum(n * log_seen + f0 * jnp.log(missed + jnp.finfo(self.dtype).tiny) + orders)

    def record(self, values: Values, right: Right, key: Array) -> Values:
        if self.membership is not None:
            return values | horvitz_thompson(odds_of_missing(self.first_capture(values)[2]), self.membership)
        return super().record(values, right, key) | (
            {} if self.firsts is None else {"unseen": self._unseen(values)}
        )

    def _unseen(self, values: Values) -> Float[Array, " group"]:
        assert self.never_caught is not None and self.firsts is not None
        return jnp.where(self.firsts.sum(axis=1) > 0, jnp.exp(self.never_caught(values)[:, 0]), 0.0)


class JSSimulator(HistorySimulator):
    def lives(self, rng: np.random.Generator, world: World, profile: np.ndarray, first: np.ndarray) -> Lives:
        phi, p, pent = (world.rates[name][profile] for name in ("phi", "p", "pent"))
        arrival = choose(rng, np.column_stack([np.maximum(1 - pent.sum(axis=1), 0), pent]))
        return open_lives(rng, self.data, arrival, phi, p)


class JS(HistoryModel):
    """Survival, entry and the size of the super-population.

    Args:
        phi: Formula for the logit of survival over one unit of time: `time`, `Time` and covariates.
        p: Formula for the logit of detection.
        pent: Formula for the share that arrives before each later occasion: the log of its ratio to the
            share that is present on the first.
        abundance: Formula for the log of the number never caught in each group, under maximum likelihood.
            Under MCMC it only names groups.
        delta: "~type" if left-only and right-only detections may differ in probability, else "~1".
        linking: False leaves out the chance that an animal is linked without a code 4, which biases N upward.
        time_unit: Under MCMC, the span of time that the coefficients of phi are for. By default
            the median interval.
        priors: NumPyro distributions by name, in place of the defaults.
        fixed: Values that are not estimated, by name: a rate such as `p[3]`, or a coefficient.
        design: For a parameter, a table of further variables (see `design_data`).
    """

    family: ClassVar[str] = "js"
    source: ClassVar[str] = "Jolly-Seber model in its POPAN form (Schwarz and Arnason 1996)"
    phi: str = "~1"
    p: str = "~1"
    pent: str = "~1"
    abundance: str = "~1"
    delta: str = "~type"
    # Fits of format 1 gave a matching n! in place of the Gamma(n) of the prior 1/N, and go on as they began.
    _uniform_n: bool = eqx.field(default=False, kw_only=True, repr=False)

    @property
    def formulas(self) -> dict[str, str]:
        rates = {name: parse(getattr(self, name), name).text for name in ("phi", "p", "pent", "abundance")}
        return rates | {"delta": delta_formula(self.delta)}

    def _variables(self, data: Histories) -> list[str]:
        return list(data.groups)

    def _bind(self, data: Histories, binding: Binding) -> Problem:
        layout, wanted = binding.layout(self), binding.variables(self)
        data = replace(data, groups=_groups(data, wanted, parse(self.abundance, "abundance").variables))
        individual = not has_matching(data) and any(
            covariate_columns(data, name) for name in wanted if name not in data.groups
        )
        profiles = build_profiles(data, wanted, binding) if individual else group_profiles(data, wanted)
        guesses, rates, occasions = crude_rates(data, binding.bayesian), {}, np.arange(data.occasions)
        timing = choose_timing(self, self.time_unit, data, binding.bayesian)
        for name, link, at in (
            ("phi", "logit", occasions[:-1]),
            ("p", "logit", occasions),
            ("pent", "mlogit", occasions[1:]),
        ):
            used = data.surveyed if name == "p" else np.ones(len(at), bool)
            grid = open_grid(data, profiles, name, at, used, wanted, binding.bayesian)
            rates[name] = declare_rate(
                layout,
                self,
                name,
                grid,
                link,
                normal(_VARIANCES[name]),
                binding,
                guess=guesses.get(name),
                timing=timing,
            )
        simulator = JSSimulator(
            dict(rates), timing.in_spans(data), profiles, binding.bayesian and data.data_type != "single"
        )
        firsts = None
        if not binding.bayesian and not individual:
            rates["abundance"], firsts = _declare_unseen(layout, self, data, profiles, binding)
        declare_marks(layout, data, self.delta, self.linking)
        if binding.bayesian and profiles.latent and len(profiles) > 1:
            layout.simplex("shares", len(profiles))
        catalogue, matching = build_catalogue(data, profiles, binding)
        density = JSDensity(
            parameters=layout.parameters(),
            count_power=int(self._uniform_n),
            catalogue=catalogue,
            survival=build_survival(timing.in_spans(data), rates["phi"], rates["p"], binding.bayesian),
            pent=rates["pent"].compact.predictor,
            kind=rates["pent"].compact.kind,
            never_caught=None if firsts is None else rates["abundance"].compact.predictor,
            firsts=firsts,
            membership=None if profiles.latent else profiles.membership,
        )

        def report(record: Record, rng: np.random.Generator | None) -> Report:
            if profiles.latent:
                unseen = record["unseen"] if rng is None else draw_never_seen(record, rng)
                found = report_abundance(data, profiles.group_labels, record, unseen, rng)
            else:
                found = report_totals(record, profiles.group_labels, rng, None)
            return found | report_rates(rates, record, report_marks(record))

        basis = {
            "the groups that they model": listing(sorted(data.groups)) or "none",
            "whether they have numeric individual covariates": str(individual),
            "the prior on N": "uniform on n" if self._uniform_n else "1/N",
        }
        return Problem(
            density,
            layout,
            matching,
            rates,
            report,
            int(data.freq.sum()),
            simulator,
            basis,
            list(timing.cautions),
            effort=3 * len(profiles) * density.survival.effort,
            sample_size=int(data.freq @ (data.codes > 0).sum(axis=1)),
            floors=profiles.floors,
            scatter=partial(scatter_of_abundance, data)
            if profiles.latent
            else partial(scatter_of_totals, profiles.group_labels),
            tables=history_tables(density, data, profiles, by_first=False),
        )


def _groups(data: Histories, wanted: Sequence[str], counted: Sequence[str]) -> tuple[str, ...]:
    """Groups change the likelihood, so a column that is one by its name alone counts only where it is used."""
    groups = [name for name in data.groups if data._groups_chosen or has_matching(data) or name in wanted]
    static = [name for name in wanted if name in data.covariates]
    return tuple(
        dict.fromkeys(groups + [x for x in static if data.covariates[x].dtype == object or x in counted])
    )


def _declare_unseen(
    layout: Layout, model: JS, data: Histories, profiles: Profiles, binding: Binding
) -> tuple[Rate, np.ndarray]:
    for row, column in np.argwhere(data.covariates[list(data.groups)].isna().to_numpy())[:1]:
        raise InputError(
            f"{place(data, row)}: {data.groups[column]} is missing. Give it a value, or use MCMC, which sums it out."
        )
    firsts = np.zeros((len(profiles), data.occasions))
    np.add.at(firsts, (profiles.of_row, first_occasion(data)), data.freq)
    variables = {
        name: to_variable(values.to_numpy()[:, None]) for name, values in profiles.covariates.items()
    }
    used = profiles.weights[:, None] > 0
    grid = Grid(variables, used, lambda group, _: profiles.group_labels[group], profiles.weights)
    rate = declare_rate(
        layout,
        model,
        "abundance",
        grid,
        "log",
        normal(1.0),
        binding,
        views={"never_caught": used},
        stems={"never_caught": {}},
        guess=firsts.sum() / used.sum() / 4,
    )
    return rate, firsts
