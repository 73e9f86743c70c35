"""Histories that cannot tell how many animals were missed."""

from collections.abc import Iterable

import numpy as np

from mmjax.data.cells.table import as_text
from mmjax.data.histories.histories import Histories, first_occasion, has_matching, times_seen
from mmjax.formula.parse import Formula
from mmjax.parameters.labels import split_name

NO_RECAPTURE = "no animal was seen twice"


def anchored(fixed: Iterable[str]) -> bool:
    """Whether detection is fixed somewhere, so that the data need not tell it."""
    return any(split_name(name)[0] == "p" or name == "beta_p[Intercept]" for name in fixed)


def lack_in_histories(data: Histories, p: Formula) -> str:
    """The cause in words, or ""."""
    again = times_seen(data) > 1
    if not again.any():
        return NO_RECAPTURE
    for name in (name for name in p.variables if name in data.groups):
        column = data.covariates[name]
        unknown = (again & column.isna().to_numpy()).any()
        for level in () if unknown else column.dropna().unique():
            if not again[(column == level).to_numpy()].any():
                return f"no animal with {name}={as_text(level)} was seen twice"
    # After the first capture p is another parameter, so N rests on the first captures alone.
    if list(p.term_labels) == ["c"] and not has_matching(data):
        firsts = np.bincount(first_occasion(data), data.freq, data.occasions)[data.surveyed]
        return "" if falls(firsts) else "counting new animals only, the catches do not fall"
    return ""


def falls(catches: np.ndarray) -> bool:
    """Whether the mean occasion of capture is before the middle one. If not, a removal estimate is infinite."""
    return bool(catches @ (len(catches) - 1 - 2 * np.arange(len(catches))) > 0)
