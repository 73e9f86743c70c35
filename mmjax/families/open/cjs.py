"""The Cormack-Jolly-Seber model: survival and detection, given that an animal was seen."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, Int

from mmjax.data.histories.histories import Histories, first_occasion, has_matching
from mmjax.errors import InputError
from mmjax.families.open.assembly import ENDS, STARTS, OpenAssembly, releases
from mmjax.families.open.cards import CORMACK
from mmjax.families.open.grids import (
    COHORT_TERMS,
    Ageing,
    Bins,
    Cohorts,
    by_cohort,
)
from mmjax.families.open.survival import Survival
from mmjax.histories.assembly import Assembly
from mmjax.histories.density import HistoryDensity, Tables, entry
from mmjax.histories.marks import log_events
from mmjax.histories.model import HistoryModel
from mmjax.histories.profiles import Profiles, build_profiles
from mmjax.histories.simulation.lives import Lives, of_animals, open_lives
from mmjax.histories.simulation.simulator import HistorySimulator
from mmjax.histories.words import Animals
from mmjax.models.density import Right
from mmjax.models.problem import Problem, Record, Report
from mmjax.models.simulator import World
from mmjax.parameters.blocks import Values
from mmjax.parameters.declare import Draft, RandomTerm
from mmjax.runtime.arrays import AnyArray
from mmjax.runtime.trees import static

NO_ABUNDANCE = (
    "A cjs model conditions on first capture, so it says nothing about abundance. Use lbjs (mm.LBJS), "
    "which gives the super-population N and abundance by occasion."
)
_WITHOUT_FIRST = (
    "The first encounter is left out of the likelihood. With unmatched sides this overcounts "
    "animals and biases p downward; use it only to reproduce earlier work."
)
_VARIANCES = {"probit": 1.0, "logit": 3.0}  # each gives a probability a prior that is flat, or nearly


class CJSDensity(HistoryDensity):
    """With a uniform prior on n, the posterior is prior * n! * prod(pi(h)).

    The matching decides which encounter is an animal's first. So pi must hold that encounter's occasion
    and mark: without them, splitting an animal in two gets a second first encounter for free.
    """

    survival: Survival
    cohort: Int[AnyArray, "group occasion"] | None  # which of the `cohorts` probabilities applies
    first_mark: bool = static()
    by_cohort: bool = static()  # there is a profile for each latent group and first occasion

    @property
    def linear(self) -> bool:
        return not self.survival.p.nodes

    def tables(self, values: Values) -> Tables:
        tables, events = self.survival.tables(self.survival.fates(values)), log_events(values)
        if self.cohort is not None:
            tables["cohort"] = values["cohorts"][self.cohort]
        if not self.first_mark and events is not None:
            tables["opening"] = events
        return tables

    def look_up(self, tables: Tables, animals: Animals, profile: Array) -> Array:
        own = profile * len(self.survival.surveyed) + animals.first if self.by_cohort else profile
        log_p = self.survival.look_up(tables, animals, own)
        if "cohort" in tables:
            log_p += entry(tables["cohort"], profile, animals.first)
        if "opening" in tables:
            log_p -= entry(tables["opening"], animals.opening)
        return log_p

    def record(self, values: Values, right: Right, key: Array) -> Values:
        kept = {name: value for name, value in values.items() if name != "cohorts"}
        return kept | {"n": jnp.asarray(self.count(right)[0])}


class CJSSimulator(HistorySimulator):
    """Every animal is seen on the occasion on which it enters, so N and n are the same."""

    settable: ClassVar[tuple[str, ...]] = (*HistorySimulator.settable, "sigma_phi", "sigma_p", "cohorts")

    def lives(self, rng: np.random.Generator, world: World, profile: np.ndarray, first: np.ndarray) -> Lives:
        if len(world.rates["p"]) > len(self.profiles):
            profile = profile * self.data.occasions + first
        phi, p = (of_animals(rng, world, name, self.rates[name].link, profile) for name in ("phi", "p"))
        detected = open_lives(rng, self.data, first, phi, np.pad(p, ((0, 0), (1, 0)))).detected
        detected[np.arange(len(first)), first] = True
        return Lives(detected)

    def fitted_values(self, values: Mapping[str, np.ndarray]) -> dict[str, Any]:
        cohorts = np.exp(values.get("cohorts", np.zeros(1))).reshape(-1)
        return super().fitted_values(values) | {"cohorts": cohorts}

    def starts(self, rng: np.random.Generator, world: World) -> tuple[np.ndarray, np.ndarray]:
        if not self.profiles.latent:
            return super().starts(rng, world)
        data, cohorts = self.data, world.others["cohorts"].reshape(len(self.profiles), -1)
        if cohorts.shape[1] == 1:  # the first encounter is not modelled
            cohorts = cohorts * np.bincount(first_occasion(data), data.freq, data.occasions)[data.surveyed]
        drawn = rng.choice(cohorts.size, world.others["n"], p=cohorts.ravel() / cohorts.sum())
        return drawn // cohorts.shape[1], np.flatnonzero(data.surveyed)[drawn % cohorts.shape[1]]

    def row_weights(self, world: World) -> np.ndarray:
        cohorts = np.ravel(world.others.get("cohorts", np.ones(self.data.occasions)))
        if len(cohorts) != self.data.occasions or cohorts.min() < 0 or not cohorts[self.data.surveyed].any():
            raise InputError(f"cohorts must be {self.data.occasions} shares: one for each first occasion.")
        return super().row_weights(world) * cohorts[first_occasion(self.data)]


class CJS(HistoryModel):
    """Apparent survival and detection in an open population.

    Args:
        phi: Formula for survival over one unit of time: `time`, `Time`, `age`, `Age`, `cohort`,
            `Cohort`, `h` and covariates.
        p: Formula for detection, with the same terms.
        delta: "~type" if left-only and right-only detections may differ in probability, else "~1".
        link: "probit" or "logit". By default, probit under MCMC and logit under maximum likelihood.
        first_encounter: False leaves the first encounter out of the likelihood, as Eq. 1 of McClintock
            (2015) does. That is biased when sides are unmatched.
        age_bins: The edges of the classes of `age`, or a dict of them for "phi" and "p".
        cohort_bins: The same for `cohort`.
        initial_age: Age at first capture: a number, or the name of a column.
        linking: False leaves out the chance that an animal is linked without a code 4, which biases N upward.
        time_unit: Under MCMC, the span of time that the coefficients of phi are for. By default
            a typical interval.
        priors: NumPyro distributions by name, in place of the defaults.
        fixed: Values that are not estimated, by name: a rate such as `p[3]`, or a coefficient.
        design: For a parameter, a table of further variables (see `design_data`).
    """

    family: ClassVar[str] = CORMACK.name
    own_terms = COHORT_TERMS
    source: ClassVar[str] = "Cormack-Jolly-Seber model (McClintock 2015; Laake et al. 2013)"
    absent: ClassVar[dict[str, str]] = dict.fromkeys(("N", "abundance", "max_N"), NO_ABUNDANCE)
    _rates = ("phi", "p")
    phi: str = "~1"
    p: str = "~1"
    delta: str = "~type"
    link: str | None = eqx.field(default=None, kw_only=True)
    first_encounter: bool = eqx.field(default=True, kw_only=True)
    age_bins: Bins = eqx.field(default=None, kw_only=True)
    cohort_bins: Bins = eqx.field(default=None, kw_only=True)
    initial_age: float | str = eqx.field(default=0.0, kw_only=True)

    def __check_init__(self) -> None:
        if self.link not in (None, "probit", "logit"):
            raise InputError(f"link must be 'probit' or 'logit', not {self.link!r}.")
        for name, bins in (("age_bins", self.age_bins), ("cohort_bins", self.cohort_bins)):
            if isinstance(bins, dict) and not set(bins) <= {"phi", "p"}:
                raise InputError(f"The keys of {name} must be 'phi' and 'p'.")

    def _variables(self, data: Histories) -> list[str]:
        return [*COHORT_TERMS, *super()._variables(data)]

    def _bind(self, data: Histories, draft: Draft) -> Problem:
        if not (data.surveyed[::-1].cumsum()[::-1][first_occasion(data)] > 1).any():
            raise InputError("Every animal was first seen on the last occasion, so none could be seen again.")
        groups, cohorts = self._cohorts(data, draft)
        parts, link = (
            OpenAssembly(self, data, draft, groups),
            self.link or ("probit" if draft.bayesian else "logit"),
        )
        individual = RandomTerm("h", dist.InverseGamma(1.0, 0.01, validate_args=False), on_variance=True)
        parts.rate("phi", STARTS, link, _VARIANCES[link], individual, cohorts)
        parts.rate("p", ENDS, link, _VARIANCES[link], individual, cohorts)
        parts.declare_marks()
        cohort = self._declare_first_encounters(parts)
        density = CJSDensity(
            **parts.close(),
            count_power=1,
            survival=parts.survival(),
            cohort=cohort,
            first_mark=self.first_encounter,
            by_cohort=cohorts.profiles is not groups,
        )

        def report(record: Record, rng: np.random.Generator | None) -> Report:
            return ({"n": record["n"]} if draft.bayesian else {}) | parts.report_parameters(record)

        modelled = groups.latent and self.first_encounter, draft.bayesian and self.first_encounter
        problem = parts.problem(
            density,
            report,
            parts.simulator(CJSSimulator),
            basis=groups.basis | {"whether they model the first encounter": str(modelled)},
            cautions=[_WITHOUT_FIRST] * (has_matching(data) and not self.first_encounter),
            by_first=not modelled[0],
        )
        return replace(
            problem, effort=len(cohorts.profiles) * density.survival.effort, sample_size=releases(data)
        )

    def _cohorts(self, data: Histories, draft: Draft) -> tuple[Profiles, Cohorts]:
        """The animals by their covariates; and by first capture too, where a formula has age or cohort."""
        aged = any(name in draft.variables for name in COHORT_TERMS)
        extra = [self.initial_age] if isinstance(self.initial_age, str) and aged else []
        groups = build_profiles(data, [*draft.variables, *extra], draft, by_cohort=aged)
        profiles = by_cohort(groups, data.occasions) if aged and groups.latent else groups
        interval = np.arange(data.occasions - 1)
        at_risk = (interval >= profiles.first[:, None]) & (interval < profiles.last[:, None])
        at_risk &= data.surveyed[profiles.first][:, None] | (not aged)
        return groups, Cohorts(profiles, at_risk, Ageing(self.age_bins, self.cohort_bins, self.initial_age))

    def _declare_first_encounters(self, parts: Assembly) -> np.ndarray | None:
        """The shares of the animals by group and first occasion, and which applies to each."""
        groups, surveyed = parts.profiles, parts.data.surveyed
        if not groups.latent or not (self.first_encounter or len(groups) > 1):
            return None
        rank = np.maximum(surveyed.cumsum() - 1, 0) if self.first_encounter else np.zeros(1, int)
        cohort = np.arange(len(groups))[:, None] * (rank.max() + 1) + rank
        parts.draft.layout.simplex("cohorts", cohort.max() + 1)
        return cohort
