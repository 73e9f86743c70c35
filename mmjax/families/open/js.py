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

from mmjax.data.histories.histories import Histories, first_occasion, has_matching, place, times_seen
from mmjax.errors import InputError, listing
from mmjax.families.open.abundance import report_residents, scatter_of_individuals
from mmjax.families.open.assembly import ENDS, OCCASIONS, STARTS, OpenAssembly
from mmjax.families.open.cards import JOLLY_SEBER
from mmjax.families.open.census import report_census, scatter_of_census
from mmjax.families.open.entry import (
    EntryDensity,
    EntryModel,
    EntrySimulator,
    half_t,
    shared_fields,
    with_states,
)
from mmjax.families.open.flow import Flow
from mmjax.families.open.survival import Fates
from mmjax.families.open.transients import NAME, declare_transients, endless_transients
from mmjax.formula.grid import Grid, to_variable
from mmjax.histories.abundance import horvitz_thompson, odds_of_missing, report_totals
from mmjax.histories.assembly import Assembly
from mmjax.histories.detection import default_prior
from mmjax.histories.profiles import build_profiles, covariate_columns, latent_profiles
from mmjax.models.density import Right
from mmjax.models.problem import Problem, Record, Report
from mmjax.models.rows import Scalar
from mmjax.models.simulator import World
from mmjax.parameters.blocks import Values
from mmjax.parameters.declare import Draft
from mmjax.parameters.predictor import Predictor
from mmjax.parameters.priors import normal
from mmjax.runtime.arrays import AnyArray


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
        flow, n, f0 = self.flow(values), self.firsts.sum(axis=1), self._unseen(values)
        log_seen, missed = self.first_capture(flow)[1], flow.never_seen()[0]
        orders = (
            jax.lax.lgamma(n + f0 + 1) - jax.lax.lgamma(f0 + 1) - jax.lax.lgamma(self.firsts + 1).sum(axis=1)
        )
        return total + jnp.sum(n * log_seen + f0 * jnp.log(missed + jnp.finfo(self.dtype).tiny) + orders)

    def record(self, values: Values, right: Right, key: Array) -> Values:
        if self.membership is not None:
            flow = self.flow(values)
            log_seen = self.first_capture(flow)[1]
            totals = horvitz_thompson(odds_of_missing(log_seen), self.membership)
            return (
                values
                | totals
                | ({} if flow.passing is None else self._residents(values, flow, log_seen, key))
            )
        return super().record(values, right, key) | (
            {} if self.firsts is None else {"unseen": self._unseen(values)}
        )

    def _residents(self, values: Values, flow: Flow, log_seen: Array, key: Array) -> Values:
        """By group. An animal seen is a transient with some chance w, and stands for m residents never seen.

        It adds 1 - w + m to their number, and w (1 - w) + m + m^2 to the variance of that.
        """
        animals, freq = self.catalogue.whole, self.catalogue.freq
        assert animals is not None and freq is not None and self.membership is not None
        missed = horvitz_thompson(flow.never_seen()[1] * jnp.exp(-log_seen), self.membership)
        chance = self.averaged(Flow.transience, values, animals, animals.profile)
        passing = jax.random.binomial(key, freq, chance, dtype=self.dtype) if self.bayesian else freq * chance
        groups = (jnp.asarray(self.membership)[animals.profile] > 0).astype(self.dtype)
        unsure = (freq * chance * (1 - chance)) @ groups
        return {
            "residents_seen": (freq - passing) @ groups,
            "residents_missed": missed["missed"],
            "residents_scatter": unsure + missed["missed"] + missed["missed_squares"],
        }

    def _unseen(self, values: Values) -> Float[Array, " group"]:
        assert self.never_caught is not None and self.firsts is not None
        return jnp.where(self.firsts.sum(axis=1) > 0, jnp.exp(self.never_caught(values)[:, 0]), 0.0)


class JSSimulator(EntrySimulator):
    def entries(self, world: World) -> np.ndarray:
        pent = world.rates["pent"]
        return np.column_stack([np.maximum(1 - pent.sum(axis=1), 0), pent])


class JS(EntryModel):
    """Survival, entry and the size of the super-population.

    Args:
        phi: Formula for survival over one unit of time: `time`, `Time` and covariates.
        p: Formula for detection, with the same terms, and `h` or `h2`.
        pent: Formula for the share that arrives before each later occasion: the log of its ratio to the
            share that is present on the first.
        abundance: Formula for the log of the number never caught in each group, under maximum likelihood.
            Under MCMC it only names groups.
        delta: Formula for which mark is seen alone: "~type" if the marks may differ, "~1" if not, or a longer one.
        alpha: Formula for marks being seen at once. By default each set of marks has one chance.
        measured: For each numeric covariate that rows measure, its standard error: a column or a number.
        transients: Formula for the share of the animals present that are there on that occasion
            alone; True is "~1". By default there are none. With them, phi and pent are the residents',
            N and N[t] count both kinds, and `residents` and `residents[t]` are reported too.
        link: "logit", "probit" or "cloglog", for phi, p and transients.
        linking: False leaves out the chance that an animal is linked without a code 4, which biases N upward.
        time_unit: Under MCMC, the span of time that the coefficients of phi are for. By default
            a typical interval.
        priors: NumPyro distributions by name, in place of the defaults.
        fixed: Values that are not estimated, by name: a rate such as `p[3]`, or a coefficient.
        design: For a parameter, a table of further variables (see `design_data`).
    """

    family: ClassVar[str] = JOLLY_SEBER.name
    source: ClassVar[str] = "Jolly-Seber model in its POPAN form (Schwarz and Arnason 1996)"
    _rates = ("phi", "p", "pent", "abundance")
    phi: str = "~1"
    p: str = "~1"
    pent: str = "~1"
    abundance: str = "~1"
    delta: str = "~type"
    # Fits of format 1 gave a matching n! in place of the Gamma(n) of the prior 1/N, and go on as they began.
    _uniform_n: bool = eqx.field(default=False, kw_only=True, repr=False)

    def _variables(self, data: Histories) -> list[str]:
        return list(data.groups)

    def _bind(self, data: Histories, draft: Draft) -> Problem:
        wanted = draft.variables
        data = replace(data, groups=_groups(data, wanted, draft.formula("abundance").variables))
        individual = not (has_matching(data) or draft.measured) and any(
            covariate_columns(data, name) for name in wanted if name not in data.groups
        )
        profiles = build_profiles(data, wanted, draft) if individual else latent_profiles(data, wanted, draft)
        parts, prior = OpenAssembly(self, data, draft, profiles), default_prior(self.link)
        parts.rate("phi", STARTS, self.link, prior)
        parts.rate("p", OCCASIONS, self.link, prior, [half_t("h", self.link)])
        # Long-lived animals arrive at a twentieth of their number or less, which is -3 on the scale of pent.
        pent = parts.rate("pent", ENDS, "mlogit", normal(9.0))
        transients = declare_transients(parts, self.link)
        parts.declare_marks()
        simulator = parts.simulator(JSSimulator)  # it is given N, and not the number never caught
        never_caught, firsts = (None, None) if draft.bayesian or individual else _declare_unseen(parts)
        parts.declare_shares()
        common = parts.close()
        density = JSDensity(
            **common,
            **shared_fields(parts, common["catalogue"], transients),
            count_power=int(self._uniform_n),
            pent=pent.compact.predictor,
            kind=pent.compact.kind,
            never_caught=never_caught,
            firsts=firsts,
            membership=None if profiles.latent else profiles.membership,
        )
        labels = profiles.group_labels

        def report(record: Record, rng: np.random.Generator | None) -> Report:
            if not profiles.latent:
                totals = report_totals(record, labels, rng, None)
                return (
                    totals | report_residents(record, totals, labels, rng) | parts.report_parameters(record)
                )
            return report_census(data, labels, record, rng) | parts.report_parameters(record)

        basis = {
            "the groups that they model": listing(sorted(data.groups)) or "none",
            "whether they have numeric individual covariates": str(individual),
            "the prior on N": "uniform on n" if self._uniform_n else "1/N",
        }
        returned = {} if transients is None else {"residents": float(data.freq @ (times_seen(data) > 1))}
        return replace(
            with_states(parts.problem(density, report, simulator, basis=basis), parts, density),
            effort=len(profiles) * density.effort,
            sample_size=int(data.freq @ times_seen(data)),
            endless=endless_transients(data, draft.rates.get(NAME) if draft.bayesian else None, labels),
            floors=profiles.floors | returned,
            scatter=partial(scatter_of_census, data)
            if profiles.latent
            else partial(scatter_of_individuals, labels),
        )


def _groups(data: Histories, wanted: Sequence[str], counted: Sequence[str]) -> tuple[str, ...]:
    """Groups change the likelihood, so a column that is one by its name alone counts only where it is used."""
    groups = [name for name in data.groups if data._groups_chosen or has_matching(data) or name in wanted]
    static = [name for name in wanted if name in data.covariates]
    return tuple(
        dict.fromkeys(groups + [x for x in static if data.covariates[x].dtype == object or x in counted])
    )


def _declare_unseen(parts: Assembly) -> tuple[Predictor, np.ndarray]:
    """The number never caught in each group, and the first captures [group, occasion]."""
    data, profiles = parts.data, parts.profiles
    for row, column in np.argwhere(data.covariates[list(data.groups)].isna().to_numpy())[:1]:
        raise InputError(
            f"{place(data, row)}: {data.groups[column]} is missing. Give it a value, or use MCMC, which sums it out."
        )
    firsts = np.zeros((len(profiles), data.occasions))
    np.add.at(firsts, (profiles.of_row, first_occasion(data)), data.freq)
    variables = {name: to_variable(values[:, None]) for name, values in profiles.covariates.items()}
    used = profiles.weights[:, None] > 0
    grid = Grid(variables, used, lambda group, _: profiles.group_labels[group], profiles.weights)
    rate = parts.draft.rate(
        "abundance",
        grid,
        "log",
        normal(1.0),
        views={"never_caught": used},
        stems={"never_caught": {}},
        guess=firsts.sum() / used.sum() / 4,
    )
    return rate.compact.predictor, firsts
