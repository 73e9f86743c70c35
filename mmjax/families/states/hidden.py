"""The user's own model: named rates, and a function from them to the matrices of a hidden Markov chain."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, ClassVar

import equinox as eqx
import numpy as np

from mmjax.data.histories.histories import Histories
from mmjax.data.histories.read import as_histories
from mmjax.data.histories.states import as_states
from mmjax.errors import InputError, listing
from mmjax.families.states.cards import HIDDEN
from mmjax.families.states.observations import as_template, not_among, relabelled
from mmjax.families.states.probe import probe, shapes_of, trial_rates
from mmjax.families.states.rate import Rate, labels, placing_of
from mmjax.formula.parse import parse
from mmjax.histories.cohorts.first import follow, no_abundance
from mmjax.histories.cohorts.grids import COHORT_TERMS
from mmjax.histories.cohorts.model import AgedModel
from mmjax.histories.hidden.assembly import Definition, HiddenAssembly
from mmjax.histories.hidden.chain import Process
from mmjax.histories.hidden.density import RECORDED
from mmjax.histories.hidden.posterior import OUTSIDE
from mmjax.histories.hidden.rates import Placing
from mmjax.histories.readings import has_unknown
from mmjax.models.model import Model
from mmjax.models.problem import PLACES, Problem
from mmjax.parameters.declare import Draft
from mmjax.parameters.labels import PMIX, rate_of
from mmjax.runtime.identity import code_digest, is_known

_TAKEN = (
    "N",
    "n",
    "histories",
    "cohorts",
    "shares",
    "delta",
    "alpha",
    "linked",
    "lambda",
    "log_reach",
    PMIX,
    RECORDED,
)
_PREFIXES = ("beta_", "sigma_", "sigma2_", "noise_", "h2_", "delta_")
_UNEQUAL = (
    "The intervals differ in length, but no rate allows for that, so each is for one interval, however long. For "
    'survival, give mm.Rate(at="survival").'
)


class Hidden(AgedModel):
    """Your own model of animals that move among hidden states, from their first capture on.

    Args:
        function: It is given the rates by name, for one animal, one occasion and the interval that follows. With
            `jax.numpy` it returns three arrays of probabilities: of each state at first capture [state]; of the moves
            over the interval [state, next state]; and of what is recorded [state, not seen and each observation].
        states: The names of the hidden states.
        rates: A `Rate` for each name, or just its formula.
        observations: The labels that sightings have in the data. With none, animals are only seen or not.
        recorded: Formula for the chance that a sighting has its label, where some have none. It may use `observation`.
        delta: Formula for which mark is seen alone: "~type" if the marks may differ, "~1" if not, or a longer one.
        alpha: Formula for marks being seen at once. By default each set of marks has one chance.
        measured: For each numeric covariate that rows measure, its standard error: a column or a number.

    The other options are those of `CJS`.
    """

    family: ClassVar[str] = HIDDEN.name
    source: ClassVar[str] = "hidden Markov model, conditional on first capture (Pradel 2005)"
    absent: ClassVar[dict[str, str]] = no_abundance(HIDDEN.name)
    function: Callable[..., Any]
    states: Sequence[str]
    rates: Mapping[str, Rate | str]
    observations: Sequence[str] = eqx.field(default=(), kw_only=True)
    recorded: str = eqx.field(default="~1", kw_only=True)
    delta: str = eqx.field(default="~type", kw_only=True)

    def __check_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"Give the model's function first, not {self.function!r}.")
        labels(self.states, "states")
        labels(self.observations, "observations", 0)

    @property
    def own_terms(self) -> tuple[str, ...]:  # type: ignore[override]
        return (*COHORT_TERMS, "observation", *(name for rate in self._own.values() for name in rate.by))

    @property
    def _rates(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(self._own)

    @property
    def _own(self) -> dict[str, Rate]:
        """A file holds each as a dict."""
        given = self.rates
        if not (isinstance(given, Mapping) and given):
            raise InputError('rates must be a dict, such as {"phi": mm.Rate(at="survival"), "p": "~time"}.')
        found = {}
        for name, rate in given.items():
            if not str(name).isidentifier() or name in _TAKEN or name.startswith(_PREFIXES):
                raise InputError(f"A rate cannot be named {name!r}. Choose a word that mmjax does not use.")
            found[name] = (
                Rate(rate) if isinstance(rate, str) else Rate(**rate) if isinstance(rate, dict) else rate
            )
            if not isinstance(found[name], Rate):
                raise InputError(f"The rate {name} must be an mm.Rate or a formula, not {rate!r}.")
        return found

    @property
    def _observations(self) -> tuple[str, ...]:
        return labels(self.observations, "observations", 0)

    @property
    def _linear_formulas(self) -> dict[str, str]:
        texts = {name: rate.formula for name, rate in self._own.items()}
        texts |= {RECORDED: self.recorded} if self._observations else {}
        return {name: parse(text, name).text for name, text in texts.items()} | self._linear_of_marks

    @property
    def _varied(self) -> list[str]:
        return list(dict.fromkeys([*self.formulas, "alpha"]))

    def _with_formulas(self, formulas: Mapping[str, Any]) -> Model:
        rates = {name: replace(x, formula=formulas.get(name, x.formula)) for name, x in self._own.items()}
        return replace(self, rates=rates, **{name: x for name, x in formulas.items() if name not in rates})

    @property
    def _over_time(self) -> tuple[str, ...]:
        return tuple(name for name, rate in self._own.items() if rate.at == "survival")

    def _arguments(self) -> dict[str, Any]:
        return super()._arguments() | {
            "states": labels(self.states, "states"),
            "rates": {name: asdict(rate) for name, rate in self._own.items()},
            "observations": self._observations,
        }

    @property
    def _remarks(self) -> str:
        return f"Its states were {listing(self.states, 60)}."

    def _lack(self, data: Histories) -> str:
        return ""

    def _digest(self, function: Callable[..., Any], data: Any) -> str:
        shapes = shapes_of({name: placing_of(rate) for name, rate in self._own.items()})
        return code_digest(Process(function), {name: x[0] for name, x in trial_rates(shapes).items()})

    def _histories(self, source: Any) -> Histories:
        if not self._observations:
            return super()._histories(source)
        data = as_histories(source, states=self._observations)
        stated = as_states(data)
        if not data.states and len(stated.states) == 1:
            if len(self._observations) > 1:
                raise InputError(
                    "These data were read with no states, so they hold none of the model's observations. Read them "
                    f"with states={list(self._observations)}."
                )
            stated = replace(stated, states=self._observations)
        return relabelled(stated, self._observations, not_among(self._observations))

    def _template(self, survey: Mapping[str, Any], values: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
        data, constants = super()._template(survey, values)
        return as_template(data, self._observations, sets_recorded(values)), constants

    def _bind(self, data: Histories, draft: Draft) -> Problem:
        groups, cohorts = follow(data, draft, self._ageing)
        cautions = [_UNEQUAL] * (not self._over_time and ignores_intervals(data, draft, self._own))
        return HiddenAssembly(self, data, draft, groups, cohorts, self._define(data)).follow(
            cautions=cautions
        )

    def _define(self, data: Histories, axis: str = "observation") -> Definition:
        """`axis` is the name by which the formula for `recorded` knows the observations."""
        rates, states = (
            {name: placing_of(rate) for name, rate in self._own.items()},
            labels(self.states, "states"),
        )
        for state in sorted(set(states) & {*PLACES, *OUTSIDE}):
            raise InputError(
                f"A state cannot be named {state!r}, as a column of posterior_states is. Rename it."
            )
        known = hasattr(self.function, "__qualname__") and is_known(self.function)
        process = Process(self.function, digest="" if known else self._digest(self.function, data))
        renewal = probe(process, shapes_of(rates), states, self._observations or ("seen",))
        if has_unknown(data):
            rates, renewal = rates | {RECORDED: Placing("logit", "occasion", {axis: data.states})}, None
        return Definition(process, states, rates, renewal, trusted=False)


def ignores_intervals(data: Histories, draft: Draft, rates: Iterable[str]) -> bool:
    """Whether they differ in length, and no formula of these rates could tell."""
    terms = {term for name in rates for term in draft.formula(name).variables}
    unequal = np.ptp(data.intervals) > 0.1 * data.intervals.min()
    return bool(unequal) and not terms & {"time", *data.occasion_covariates}


def sets_recorded(values: Mapping[str, Any]) -> bool:
    """Whether true values say that some sightings have no observation."""
    return RECORDED in map(rate_of, values)
