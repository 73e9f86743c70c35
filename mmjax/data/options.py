"""The options of `read_histories` that bear on what the cells mean. That function describes each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from mmjax.data.cells.table import as_text
from mmjax.errors import InputError, listing


@dataclass(frozen=True)
class LogOptions:
    """Any of these makes the source a sighting log."""

    side_labels: Mapping[str, str] | None = None
    occasion_length: int | str | None = None
    breaks: Sequence[Any] | None = None
    start: Any = None
    separate_ids: bool = False
    together_within: float | None = None
    unidentified: Sequence[str] | None = None
    identified: Sequence[str] | None = None
    id_separator: str | None = None
    time_zone: str | None = None
    occasion_order: Sequence[str] | None = None

    @property
    def given(self) -> list[str]:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return [name for name, value in values.items() if value is not None and value is not False]

    @property
    def pooled(self) -> bool:
        """Whether the user has said how to cut time into occasions."""
        return self.occasion_length is not None or self.breaks is not None


@dataclass(frozen=True)
class StateOptions:
    labels: tuple[str, ...] = ()  # none if they are to be found
    unknown: str | None = None


@dataclass(frozen=True)
class Options:
    log: LogOptions
    columns: Mapping[str, Any]
    covariates: Sequence[str]
    groups: Sequence[str] | None
    both: str | None
    data_type: str | None
    date_order: str | None
    timed: bool  # the intervals are given
    pool: bool
    blank_as_zero: bool
    merge_similar: bool
    states: StateOptions | None = None
    # True to find them, "year", "month", or the longest gap in days.
    primary_periods: bool | str | float = False
    sizes: tuple[int, ...] = ()  # the occasions in each primary period by the intervals, if they are given
    marks: tuple[str, ...] = ()

    @property
    def two_marks(self) -> bool:
        """Whether the user has said that there are."""
        return self.data_type not in (None, "single")


def state_options(states: Any, unknown: Any, columns: Mapping[str, Any]) -> StateOptions | None:
    """A column of states, or a label for an unknown one, asks for states too."""
    implied = unknown is not None or _names_one(columns.get("state"))
    if states is False and implied:
        raise InputError("states is False, so leave out unknown_state and the role state.")
    if (states is None or states is False) and not implied:
        return None
    labels = [] if states is None or states is True else [as_text(each) for each in as_list(states)]
    if states is not None and states is not True:
        if not np.iterable(states) or isinstance(states, str) or not labels or not all(labels):
            raise InputError(f"states must be True, or a list of labels such as ['A', 'B'], not {states!r}.")
        if len(set(labels)) < len(labels):
            raise InputError(f"states must name each state once, not {listing(labels, 60)}.")
    unknown = None if unknown is None else as_text(unknown)
    if unknown is not None and unknown.casefold() in map(str.casefold, labels):
        raise InputError(f"{unknown!r} is both among the states and the unknown_state. Leave it out of one.")
    return StateOptions(tuple(labels), unknown)


def primary_rule(rule: Any, columns: Mapping[str, Any]) -> bool | str | float:
    """A column of primary periods asks for them too."""
    if rule is None or isinstance(rule, bool):
        return bool(rule) or _names_one(columns.get("primary"))
    if isinstance(rule, str) and rule.lower() in ("year", "month"):
        return rule.lower()
    if isinstance(rule, int | float | np.number) and 1 <= float(rule) < np.inf:
        return float(rule)
    raise InputError(
        "primary_periods must be True (auto), 'year', 'month', or the longest gap in days within a primary period, "
        f"not {rule!r}."
    )


def _names_one(wanted: Any) -> bool:
    """Whether a role was given to some column, and not taken away."""
    return any(as_text(name).lower() not in ("", "none") for name in as_list(wanted))


def as_list(values: Any) -> list[Any]:
    """A list from a sequence, or from one value given bare."""
    return [values] if isinstance(values, str) or not np.iterable(values) else list(values)


def as_mapping(value: Any, option: str, example: str) -> Mapping[str, Any]:
    if value is not None and not (
        isinstance(value, Mapping) and all(isinstance(name, str) for name in value)
    ):
        raise InputError(f"{option} must be a dict, such as {example}.")
    return value or {}
