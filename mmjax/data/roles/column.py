"""What a column's values could be. Each distinct value is looked at once, and only when the answer is needed."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mmjax.data.cells import dates, names
from mmjax.data.cells.codes import is_code, is_history, is_state_history
from mmjax.data.cells.mark_labels import shared_codes
from mmjax.data.cells.table import MISSING, distinct_text
from mmjax.data.covariates import FLAGS
from mmjax.data.state_labels import MOST_STATES

_SAMPLE = 500  # distinct values that are parsed to judge a column


@dataclass(frozen=True, eq=False)
class Column:
    at: int
    name: str
    cells: np.ndarray
    stated: bool = False  # states may stand in the place of codes
    marked: bool = False  # so may the codes of named marks, such as S+S2

    @cached_property
    def _distinct(self) -> tuple[np.ndarray, list[str]]:
        return distinct_text(self.cells)

    @property
    def index(self) -> np.ndarray:
        """Each row's place among the values."""
        return self._distinct[0]

    @property
    def values(self) -> list[str]:
        return self._distinct[1]

    @property
    def label(self) -> str:
        """Its name, or its number if it has none."""
        return self.name or f"column {self.at + 1}"

    @cached_property
    def counts(self) -> np.ndarray:
        return np.bincount(self.index, minlength=len(self.values))

    @cached_property
    def present(self) -> np.ndarray:
        """Which values are not missing."""
        return np.array([value.lower() not in MISSING for value in self.values], bool)

    @property
    def filled(self) -> np.ndarray:
        """Which rows have a value."""
        return self.present[self.index]

    @cached_property
    def labels(self) -> list[str]:
        """The values that are not missing."""
        return [value for value, present in zip(self.values, self.present) if present]

    def hint(self, role: str) -> int:
        return names.hint(self.name, role)

    def share(self, test: Callable[[str], object]) -> float:
        """Of the rows that have a value, the share whose value passes."""
        sample = np.flatnonzero(self.present)[:_SAMPLE]
        passed = np.array([bool(test(self.values[at])) for at in sample], bool)
        return float(self.counts[sample][passed].sum() / max(self.counts[sample].sum(), 1))

    @cached_property
    def is_coded(self) -> bool:
        """Mostly encounter codes, or empty."""
        if self.stated and self.has_zero and self.could_be_states:
            return self.share(lambda value: is_code(value) or len(value) == 1 or not value.isdecimal()) > 0.5
        return not self.labels or self.share(lambda x: is_code(x) or self.marked and shared_codes(x)) > 0.5

    @cached_property
    def has_zero(self) -> bool:
        return any(value in ("0", "0.0", "0,0") for value in self.values)

    @cached_property
    def could_be_states(self) -> bool:
        """Besides the states, there are 0 and the label of an unknown one."""
        return len(self.labels) <= MOST_STATES + 2 and not self.is_measured

    @cached_property
    def holds_histories(self) -> bool:
        values = self.values[:10_000]
        strung = self.stated and not self.is_whole and all(map(is_state_history, values))
        if strung and len(set(map(len, values))) == 1 and any(value[0] == "0" for value in values):
            return self.dated < 0.5
        return any(map(is_history, values)) and sum(is_history(x) or is_code(x) for x in values) > 0.8 * len(
            values
        )

    @cached_property
    def dated(self) -> float:
        return self.share(dates.readings)

    @cached_property
    def days(self) -> "Column":
        """The same without times of day."""
        days = np.array([dates.without_time(value) for value in self.values], object)
        return Column(self.at, self.name, days[self.index])

    @cached_property
    def is_measured(self) -> bool:
        """Numbers with decimals."""
        return self.share(lambda value: re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*", value)) > 0.2

    @cached_property
    def is_worded(self) -> bool:
        return self.share(lambda value: re.search(r"[^\W\d_]", value)) > 0.5

    @cached_property
    def whole(self) -> np.ndarray:
        """Each row's whole number, or NaN."""
        return np.array([_whole(value) for value in self.values])[self.index]

    @cached_property
    def is_whole(self) -> bool:
        return self.share(lambda value: not np.isnan(_whole(value))) > 0.9

    @cached_property
    def is_flag(self) -> bool:
        return 0 < len(self.labels) < 9 and all(value.lower() in FLAGS for value in self.labels)

    @cached_property
    def counts_rows(self) -> bool:
        """Whether it goes up by one from row to row."""
        return len(self.index) > 4 and self.is_whole and bool((np.diff(self.whole) == 1).all())

    def spread(self, other: np.ndarray) -> np.ndarray:
        """For each of its labels, how many distinct values of `other` (whole numbers; -1 for none) go with it."""
        return spread(self.codes, other, len(self.values))[self.present]

    def repeats(self, other: np.ndarray) -> int:
        """The rows that repeat both a label and a value of `other`."""
        return int((self.filled & (other >= 0)).sum() - self.spread(other).sum())

    @property
    def codes(self) -> np.ndarray:
        """`index`, with -1 where the value is missing."""
        return np.where(self.filled, self.index, -1)


def _whole(text: str) -> float:
    found = re.fullmatch(r"[-+]?\d{1,15}([.,]0{1,2})?|\d[.,]\d+[eE]\+?0\d", text)
    number = float(text.replace(",", ".")) if found else np.nan
    return number if number.is_integer() else np.nan


def spread(groups: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """How many distinct values each of `count` groups has. Both are whole numbers, with -1 for none."""
    rows, size = (groups >= 0) & (values >= 0), int(values.max(initial=0)) + 1
    return np.bincount(
        pd.unique(groups[rows].astype(np.int64) * size + values[rows]) // size, minlength=count
    )


def joint(columns: list[Column]) -> np.ndarray:
    """A number for each row that is the same where all these columns are; -1 where one is missing."""
    found = np.zeros(len(columns[0].index), np.int64)
    for column in columns:
        found = pd.factorize(found * len(column.values) + column.index)[0]
    return np.where(np.all([column.filled for column in columns], axis=0), found, -1)
