"""A rate of the user's own model."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from mmjax.data.cells.table import as_text
from mmjax.errors import InputError, choices
from mmjax.histories.hidden.rates import Placing
from mmjax.parameters import shares

_LINKS = {"logit": "logit", "probit": "probit", "cloglog": "cloglog", "log": "log", "mlogit": shares.LINK}
_PLACES = ("occasion", "recapture", "first", "interval", "survival")
_TAKEN = ("time", "Time", "age", "Age", "cohort", "Cohort", "h", "h2")


@dataclass(frozen=True)
class Rate:
    """A named rate of a `Hidden` model.

    Args:
        formula: With the terms of `CJS`, and the names in `by`.
        link: "logit", "probit", "cloglog", "log"; or "mlogit", for shares that sum to one over the last name in `by`.
            Their reference is staying, if the last two names have the same levels, and otherwise the first level.
        at: Where it applies. "occasion": at the first capture and ever after. "recapture": only after it. "first":
            only at it. "interval": from each occasion to the next. "survival": the same, but it is estimated for one
            unit of time, and raised to the length of the interval.
        by: Names with their levels, such as `{"state": ["A", "B"]}`. The model's function is then given an array,
            with an axis for each name.
    """

    formula: str = "~1"
    _: KW_ONLY
    link: str = "logit"
    at: str = "occasion"
    by: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, value, allowed in (("link", self.link, tuple(_LINKS)), ("at", self.at, _PLACES)):
            if value not in allowed:
                raise InputError(f"A rate's {name} cannot be {value!r}. {choices(str(value), allowed)}")
        if not isinstance(self.by, Mapping):
            raise InputError('by must be a dict of names and their levels, such as {"state": ["A", "B"]}.')
        for name in self.by:
            if not str(name).isidentifier() or name in _TAKEN:
                raise InputError(f"by cannot have the name {name!r}. Choose a word that formulas do not use.")
        object.__setattr__(self, "by", {name: labels(x, f"by[{name!r}]") for name, x in self.by.items()})
        if self.link == "mlogit" and (not self.by or self.at == "survival"):
            raise InputError(
                'Shares on an mlogit need their levels, as in by={"to": ["A", "B"]}, and cannot be at "survival".'
            )


def placing_of(rate: Rate) -> Placing:
    return Placing(_LINKS[rate.link], rate.at, rate.by)


def labels(given: Any, name: str, least: int = 1) -> tuple[str, ...]:
    """Distinct texts, such as may stand in the name of an estimate."""
    if isinstance(given, str) or not hasattr(given, "__iter__"):
        raise InputError(f'{name} must be a list of labels, such as ["A", "B"], not {given!r}.')
    found = tuple(as_text(each) for each in given)
    if len(set(found)) < max(len(found), least) or not all(found):
        raise InputError(f"{name} needs {least} or more labels, each once and none blank, not {list(found)}.")
    return found
