"""What the engines ask of a family. They never know one by name.

A `Model` is what the user writes. Bound to data it gives a `Problem`: a `Density`, which holds only arrays
and is an argument of compiled programs, and the names and labels that go with it.
"""

import abc
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, ClassVar

import equinox as eqx
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int, PRNGKeyArray

from mmjax.errors import InputError, choices
from mmjax.formula.parse import parse
from mmjax.formula.quoting import rename
from mmjax.histories.catalogue import Matching, Side, Slots
from mmjax.models.simulator import Simulator
from mmjax.models.terms import logical_columns, spellings
from mmjax.parameters.blocks import Parameters, Values
from mmjax.parameters.labels import split_name
from mmjax.parameters.layout import Layout
from mmjax.parameters.rates import Rate

IMPOSSIBLE = -1e30  # a log probability that stays finite, so that differences and gradients are not NaN

Right = Int[Array, " slot"] | None  # the matching, if there is one
Scalar = Float[Array, ""]
Weigh = Callable[[Side, Side], Float[Array, " slot"]]
Record = dict[str, np.ndarray]
Report = dict[str, np.ndarray]


class Density(eqx.Module):
    parameters: Parameters

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(self.parameters.active)

    @abc.abstractmethod
    def log_likelihood(self, values: Values, right: Right) -> Scalar:
        """The log likelihood given the matching, but for a factor that depends on n alone."""

    def given(self, right: Right) -> Callable[[Values], Scalar]:
        """`log_likelihood` for one matching and many values, with all that can be done once done."""
        return lambda values: self.log_likelihood(values, right)

    def record(self, values: Values, right: Right, key: PRNGKeyArray) -> Values:
        """What `Problem.report` needs to know of a draw."""
        return values


class MatchedDensity(Density):
    """A density that may have a matching. Each matching with n animals weighs (n - 1 + count_power)!."""

    count_power: int = eqx.field(static=True)

    @abc.abstractmethod
    def count(self, right: Right) -> tuple[Scalar, Scalar]:
        """The number of animals seen, and the number of empty slots."""

    @property
    @abc.abstractmethod
    def slots(self) -> Slots: ...

    @abc.abstractmethod
    def slot_weights(self, values: Values, log_odds: Scalar) -> Weigh:
        """For any entries, each slot's log weight: 0 if empty, else log_odds + its log probability.

        A term that depends on one side alone may be left out, as no matching changes its sum.
        """

    @abc.abstractmethod
    def slot_coupling(self, values: Values) -> Callable[[Array], Scalar] | None:
        """The part of the log likelihood that is a function of the number of occupied slots, if any."""


@dataclass(frozen=True)
class Binding:
    """How a model is to be bound to data."""

    bayesian: bool = True
    batched: bool = False  # pad the data to a few shapes, so that data sets share a program
    in_set: bool = False  # pad the designs, so that models share a program
    others: tuple[str, ...] = ()  # the variables in the formulas of the set
    shown: tuple[str, ...] = ()  # further variables that the grids must have
    numeric_logicals: bool = False  # as in format 1, a logical is one column whatever its term
    # These two are taken from the data and the model by `bind`.
    logicals: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()

    @classmethod
    def for_set(cls, models: Sequence["Model"], bayesian: bool) -> "Binding":
        others = dict.fromkeys(name for model in models for name in cls().terms(model))
        shown = dict.fromkeys(name for model in models for name in cls().variables(model))
        return cls(bayesian, in_set=True, others=tuple(others), shown=tuple(shown))

    def layout(self, model: "Model") -> Layout:
        return Layout(
            model.priors, self.bayesian, not self.in_set, {k: float(x) for k, x in model.fixed.items()}
        )

    def terms(self, model: "Model") -> list[str]:
        """Every variable in the formulas of the model or its set."""
        formulas = [parse(text, key) for key, text in model.formulas.items() if key != "delta"]
        return list(dict.fromkeys([*self.others, *(name for each in formulas for name in each.variables)]))

    def variables(self, model: "Model") -> list[str]:
        """The same, and those by which fixed values and design tables are matched to cells."""
        labels = [key for name in model.fixed for key in split_name(name)[1] if key]
        columns = [name for table in model.design.values() for name in table]
        return list(dict.fromkeys([*self.terms(model), *self.shown, *labels, *columns]))


@dataclass(frozen=True)
class Problem:
    density: Density
    layout: Layout
    matching: Matching | None
    rates: Mapping[str, Rate]
    # Records [..., value] to named quantities [...]. It draws whatever was summed out; given no
    # generator it takes expected values.
    report: Callable[[Record, np.random.Generator | None], Report]
    records: int  # how many histories the data hold
    simulator: Simulator
    # What the likelihood is a likelihood of, besides the data. Models can be compared only if they agree.
    basis: Mapping[str, str]
    cautions: list[str] = field(default_factory=list)
    effort: int = 1  # about how many times an evaluation applies a link function
    sample_size: int = 0  # for AICc
    floors: Mapping[str, float] = field(default_factory=dict)  # the least that each total of animals can be
    # The variance of each total given the parameters, where `report` gives only its expected value.
    scatter: Callable[[Record], Report] = lambda record: {}
    # Tables that only some families have, by name, each averaged over some positions.
    tables: Mapping[str, Callable[[np.ndarray], pd.DataFrame]] = field(default_factory=dict)
    # What a rate means here, where other models of the family may mean something else by its name.
    meanings: Mapping[str, str] = field(default_factory=dict)
    lack: str = ""  # why these data cannot tell how many animals were missed, if they cannot
    endless: Mapping[str, str] = field(default_factory=dict)  # quantities whose mean is infinite, and why
    binding: Binding = Binding()


class Model(eqx.Module):
    """A family with its formulas and priors."""

    family: ClassVar[str]
    source: ClassVar[str]  # its name in words and where it comes from, for the methods of a report
    absent: ClassVar[dict[str, str]] = {}  # what users may expect of it in vain, and what to tell them
    own_terms: ClassVar[tuple[str, ...]] = ()  # the variables that its formulas have and other families' lack
    priors: Mapping[str, Any] = eqx.field(default_factory=dict, kw_only=True)
    fixed: Mapping[str, float] = eqx.field(default_factory=dict, kw_only=True)
    design: Mapping[str, pd.DataFrame] = eqx.field(default_factory=dict, kw_only=True)

    def __check_init__(self) -> None:
        rates = [name for name in self.formulas if name != "delta"]  # a bad formula is refused at once
        if not isinstance(self.fixed, Mapping) or not all(isinstance(x, Real) for x in self.fixed.values()):
            raise InputError('fixed must be a dict of numbers, such as {"p[3]": 0}.')
        if not isinstance(self.design, Mapping):
            raise InputError('design must be a dict of DataFrames, such as {"phi": table}.')
        for name, table in self.design.items():
            if name not in rates or not isinstance(table, pd.DataFrame):
                raise InputError(
                    f"design needs a DataFrame for a parameter, not {name!r}. {choices(name, rates)}"
                )
        if not isinstance(self.priors, Mapping):
            raise InputError('priors must be a dict, such as {"beta_p": Normal(0, 1)}.')
        for name in self.priors:
            if name in self.absent:
                raise InputError(self.absent[name])

    @property
    @abc.abstractmethod
    def formulas(self) -> dict[str, str]:
        """The formula of each parameter."""

    @abc.abstractmethod
    def _bind(self, data: Any, binding: Binding) -> Problem: ...

    @abc.abstractmethod
    def _read(self, data: Any) -> Any:
        """The data as this family takes them."""

    @abc.abstractmethod
    def _template(self, survey: Mapping[str, Any], values: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
        """Data with the shape of a survey, to bind to for simulation; and what else the simulator needs."""

    @abc.abstractmethod
    def _variables(self, data: Any) -> list[str]:
        """Those that the design data show, besides the ones that every grid has."""

    def _reviewed(self, problem: Problem, data: Any) -> Problem:
        """With what a whole kind of family has to add to a problem."""
        return problem

    def _unconstrained(self) -> "Model":
        """As it simulates: without priors or fixed values."""
        return replace(self, priors={}, fixed={})


def check_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise InputError(f"Give a model such as mm.Closed(), not {type(model).__name__}.")
    return model


def bind(model: Model, data: Any, binding: Binding) -> Problem:
    model, binding = _respelt(model, data, binding)
    logicals = logical_columns(data.covariates, data.occasion_covariates, *model.design.values())
    binding = replace(binding, logicals=logicals, groups=getattr(data, "groups", ()))
    problem = model._reviewed(model._bind(data, binding), data)
    problem.cautions.extend(data.doubts)
    if not binding.bayesian and (model.priors or getattr(model, "max_N", None)):
        problem.cautions.append("Priors and bounds play no part under maximum likelihood, and were ignored.")
    anchored = any(split_name(name)[0] == "p" or name == "beta_p[Intercept]" for name in model.fixed)
    return replace(problem, binding=binding, lack="" if anchored else problem.lack)


def _respelt(model: Model, data: Any, binding: Binding) -> tuple[Model, Binding]:
    """~sex finds a column SEX. Estimates are labelled as the data spell it."""
    taken = [*model.own_terms, *(name for table in model.design.values() for name in table)]
    names = spellings(binding.terms(model), data, taken)
    if not names:
        return model, binding
    formulas = {key: text for key, old in model.formulas.items() if (text := rename(old, names)) != old}
    others, shown = (
        tuple(names.get(name, name) for name in each) for each in (binding.others, binding.shown)
    )
    return replace(model, **formulas), replace(binding, others=others, shown=shown)  # type: ignore[arg-type]


def formulas_in_use(model: Model, problem: Problem) -> dict[str, str]:
    """Without those that these data have no use for, such as delta's with one mark."""
    names = {*problem.rates, *problem.density.parameters.names}
    return {name: formula for name, formula in model.formulas.items() if name in names}


def title(model: Model, problem: Problem | None = None) -> str:
    formulas = formulas_in_use(model, problem) if problem else model.formulas
    return " ".join(f"{name}({formula})" for name, formula in formulas.items())
