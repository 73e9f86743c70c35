"""A family's card: all that is known of it before its model is imported, which takes JAX and some seconds.

The command line builds its options and its help from the cards.
"""

from dataclasses import dataclass
from importlib import import_module
from typing import Any, Literal


@dataclass(frozen=True)
class Option:
    """A field of a model, as the command line takes it."""

    field: str
    takes: Any  # a type; families that share a field agree on it
    help: str
    more: str = ""  # for the help of this family alone
    varied: bool = False  # it may be repeated, for a set of models
    negated: bool = False  # a switch that makes the field False
    # A field and some values. In a set, it is left out of the models in which that field has none of them.
    needs: tuple[str, ...] = ()

    @property
    def flag(self) -> str:
        return "--" + "ignore-" * self.negated + self.field.lower().replace("_", "-")


@dataclass(frozen=True)
class Card:
    name: str
    model: str  # the class, by its full name
    summary: str
    reads: Literal["histories", "sites", "detections"]
    # In a set of models the earlier vary the slower, and their order is a promise.
    options: tuple[Option, ...]
    methods: tuple[str, ...] = ("mcmc", "mle")
    has_states: bool = False  # whether a fit has `posterior_states`

    @property
    def class_name(self) -> str:
        return self.model.rpartition(".")[2]

    def load(self) -> Any:
        return getattr(import_module(self.model.rpartition(".")[0]), self.class_name)


def formula(field: str, of: str, more: str = "") -> Option:
    return Option(field, str, f"Formula for {of}.", more, varied=True)


LINKING = Option(
    "linking",
    bool,
    "Leave out the chance that an animal is linked without a code 4, which biases N upward.",
    negated=True,
)
LINK = Option(
    "link",
    Literal["probit", "logit", "cloglog"],
    "The link function.",
    "By default probit, but logit under mle.",
)
COHORT_OPTIONS = (
    Option("age_bins", list[float], "The edges of the age classes, such as 0,1,20."),
    Option("cohort_bins", list[float], "The edges of the cohort classes."),
    Option("initial_age", float | str, "Age at first capture: a number or a column."),
)


def history_options(timed: str) -> tuple[Option, ...]:
    """Those of every family of encounter histories. `timed` names what its unit of time bears on."""
    return (
        formula("delta", 'which mark is seen alone: "~type" (the marks differ; the default), "~1" or more'),
        formula("alpha", "marks being seen at once"),
        Option(
            "measured",
            dict[str, str | float],
            "COVARIATE=ERROR: a number that each row measures, with the column or the size of its standard error.",
        ),
        LINKING,
        Option(
            "time_unit",
            float,
            "Under MCMC, the span of time that coefficients and their priors are for. By default a typical interval.",
            f"It bears on {timed}.",
        ),
    )
