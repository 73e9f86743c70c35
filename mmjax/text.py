"""Results as plain text and as JSON."""

import math
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

_HEADINGS = {
    "lower": "95% from",
    "upper": "to",
    "ess_bulk": "ESS",
    "r_hat": "R-hat",
    "mcse": "MCSE",
    "se": "SE",
    "neg2loglik": "-2 log L",
    "aic": "AIC",
    "aicc": "AICc",
    "delta_aic": "behind best",
    "log_bayes_factor": "log BF",
    **{f"{name}_mcse": f"±{name}" for name in ("bias", "rmse", "width", "coverage")},
}
_HIDDEN = ("equal_lower", "equal_upper", "ess_tail", "log_bayes_factor_mcse")


def printable(text: str) -> str:
    """Show control characters as escapes, so that a label in a file cannot drive a terminal."""
    return "".join(
        repr(letter)[1:-1] if unicodedata.category(letter) == "Cc" and letter != "\n" else letter
        for letter in text
    )


def number(value: float, column: str = "") -> str:
    if not math.isfinite(value):
        return "-" if math.isnan(value) else str(value)
    if column.startswith("ess") or (value == round(value) and abs(value) < 1e9 and column != "r_hat"):
        return f"{value:.0f}"
    if column in ("r_hat", "neg2loglik", "aic", "aicc", "delta_aic"):
        return f"{value:.3f}"
    if column.endswith("mcse"):
        return f"{value:.2g}"
    return f"{value:.1f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"


def for_reading(table: pd.DataFrame) -> pd.DataFrame:
    """The main columns of a table, as text."""
    shown = table.drop(columns=[column for column in _HIDDEN if column in table])
    cells = {
        _HEADINGS.get(column, column): [
            number(x, column) if isinstance(x, float) else str(x) for x in shown[column]
        ]
        for column in shown
    }
    return pd.DataFrame(cells, index=shown.index.rename(None))


def plain(value: Any) -> Any:
    """Python's own types throughout, with None for numbers that JSON does not have."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
