"""What the user writes: a family with its formulas, priors and options."""

import abc
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from numbers import Real
from typing import Any, ClassVar

import equinox as eqx
import pandas as pd

from mmjax.errors import InputError, choices
from mmjax.formula.parse import parse
from mmjax.models.problem import Problem
from mmjax.parameters.declare import Draft
from mmjax.runtime.identity import UNTOLD


class Model(eqx.Module):
    """A family with its formulas and priors."""

    family: ClassVar[str]
    source: ClassVar[str]  # its name in words and where it comes from, for the methods of a report
    absent: ClassVar[dict[str, str]] = {}  # what users may expect of it in vain, and what to tell them
    own_terms: ClassVar[tuple[str, ...]] = ()  # the variables that its formulas have and other families' lack
    _rates: ClassVar[tuple[str, ...]]  # the fields that hold formulas
    priors: Mapping[str, Any] = eqx.field(default_factory=dict, kw_only=True)
    fixed: Mapping[str, float] = eqx.field(default_factory=dict, kw_only=True)
    design: Mapping[str, pd.DataFrame] = eqx.field(default_factory=dict, kw_only=True)

    # Equinox makes a module of each method as it is looked up, for compiled programs. No model enters one.
    __getattribute__ = object.__getattribute__

    def __check_init__(self) -> None:
        rates, _ = list(self._linear_formulas), self.formulas  # a bad formula is refused at once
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
    def formulas(self) -> dict[str, str]:
        """The formula of each parameter."""
        return self._linear_formulas

    @property
    def _linear_formulas(self) -> dict[str, str]:
        """Those that have a design."""
        return {name: parse(getattr(self, name), name).text for name in self._rates}

    @property
    def _varied(self) -> list[str]:
        """The parameters whose formulas may differ within a set of models."""
        return [each.name for each in fields(self) if each.name in self.formulas]

    def _with_formulas(self, formulas: Mapping[str, Any]) -> "Model":
        return replace(self, **formulas)

    @property
    def _over_time(self) -> tuple[str, ...]:
        """The rates that are for a span of time."""
        return ("phi", "f")

    def _arguments(self) -> dict[str, Any]:
        """Those that build it again, as a file holds them."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def _suffix(self) -> str:
        """What its title has besides the formulas."""
        return ""

    @property
    def _remarks(self) -> str:
        """Its options in sentences, for the methods of a report."""
        return ""

    @property
    def _has_priors(self) -> bool:
        return bool(self.priors)

    @abc.abstractmethod
    def _bind(self, data: Any, draft: Draft) -> Problem:
        """The family's definition: it declares its parameters in the draft, and builds its density."""

    @abc.abstractmethod
    def _read(self, data: Any) -> Any:
        """The data as this family takes them. They have `covariates`, `occasion_covariates` and `doubts`."""

    @abc.abstractmethod
    def _template(self, survey: Mapping[str, Any], values: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
        """Data with the shape of a survey, to bind to for simulation; and what else the simulator needs."""

    @abc.abstractmethod
    def _variables(self, data: Any) -> list[str]:
        """Those that the design data show, besides the ones that every grid has."""

    def _lack(self, data: Any) -> str:
        """Why these data cannot tell how many animals were missed, if they cannot."""
        return ""

    def _digest(self, function: Callable[..., Any], data: Any) -> str:
        """Of what a function of the user's own, among the options, computes for these data."""
        return UNTOLD

    def _unconstrained(self) -> "Model":
        """As it simulates: without priors or fixed values."""
        return replace(self, priors={}, fixed={})


def check_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise InputError(f"Give a model such as mm.Closed(), not {type(model).__name__}.")
    return model


def formulas_in_use(model: Model, problem: Problem) -> dict[str, str]:
    """Without those that these data have no use for, such as delta's with one mark."""
    names = {*problem.rates, *problem.density.parameters.names}
    return {name: formula for name, formula in model.formulas.items() if name in names}


def title(model: Model, problem: Problem | None = None) -> str:
    formulas = formulas_in_use(model, problem) if problem else model.formulas
    return " ".join(f"{name}({formula})" for name, formula in formulas.items()) + model._suffix
