"""Posterior draws to a table of estimates."""

import math
from collections.abc import Collection, Sequence
from functools import partial

import numpy as np
import pandas as pd

from mmjax import diagnostics
from mmjax.results.tails import has_long_tail

LEVEL = 0.95
COLUMNS = ["mean", "sd", "median", "mode", "lower", "upper", "equal_lower", "equal_upper"]
COLUMNS += ["mcse", "ess_bulk", "ess_tail", "r_hat"]


def summarise(
    names: Sequence[str],
    draws: np.ndarray,
    endless: Collection[str] = (),
    superchains: int = 0,
    bulk: np.ndarray | None = None,
) -> pd.DataFrame:
    """`draws` is [quantity, chain, draw]. `lower` and `upper` bound the highest-density interval.

    There is no mean for the `endless` quantities, nor for any whose draws show as long a tail. `bulk` is
    the ESS and R-hat, if they are known already.
    """
    if bulk is None:
        bulk = diagnostics.in_parts(partial(diagnostics.bulk, superchains=superchains), draws)
    columns = diagnostics.in_parts(partial(_columns, superchains=superchains), draws)
    columns = np.vstack([columns[:-1], bulk[0], columns[-1], bulk[1]])
    table = pd.DataFrame(columns.T, index=pd.Index(names, name="parameter"), columns=COLUMNS)
    return without_means(table, endless)


def without_means(table: pd.DataFrame, endless: Collection[str]) -> pd.DataFrame:
    table = table.copy()
    table.loc[table.index.isin(list(endless)) | table["mean"].isna(), ["mean", "sd", "mcse"]] = np.nan
    return table


def _columns(draws: np.ndarray, superchains: int) -> list[np.ndarray]:
    ordered = np.sort(draws.reshape(len(draws), -1), axis=1)
    sd = ordered.std(axis=1, ddof=1) * (ordered[:, 0] != ordered[:, -1])  # a constant has no rounding error
    mcse = sd / np.sqrt(diagnostics.ess_mean(draws, superchains))
    return [means(ordered), sd, *shape_of(ordered).values(), mcse, diagnostics.ess_tail(draws, superchains)]


def means(ordered: np.ndarray) -> np.ndarray:
    """Of sorted draws [quantity, draw]; NaN where the tail is too long."""
    return np.where([has_long_tail(values) for values in ordered], np.nan, ordered.mean(axis=1))


def shape_of(ordered: np.ndarray) -> dict[str, np.ndarray]:
    """The median, mode and intervals of sorted draws [quantity, draw]."""
    low, median, high = np.quantile(ordered, [(1 - LEVEL) / 2, 0.5, (1 + LEVEL) / 2], axis=1)
    lower, upper = np.array([highest_density(values) for values in ordered]).reshape(-1, 2).T
    modes = np.array([mode(values) for values in ordered])
    return dict(zip(COLUMNS[2:], (median, modes, lower, upper, low, high)))


def highest_density(ordered: np.ndarray) -> tuple[float, float]:
    """The shortest interval that holds 95% of some sorted draws; among equals, the one that holds most."""
    span = min(math.floor(LEVEL * len(ordered)), len(ordered) - 1)
    lows, highs = ordered[: len(ordered) - span], ordered[span:]
    shortest = np.flatnonzero(~(highs - lows > np.nanmin(highs - lows, initial=np.inf)))
    held = np.searchsorted(ordered, highs[shortest], "right") - np.searchsorted(ordered, lows[shortest])
    best = shortest[held.argmax()]
    return lows[best], highs[best]


def mode(ordered: np.ndarray) -> float:
    """The peak of a kernel density of some sorted draws. For a count, it is a whole number."""
    low, first, third, high = np.quantile(ordered, [0.0, 0.25, 0.75, 0.995], method="nearest")
    low = max(low, first - 5 * (third - first)) if third > first else low
    high = min(high, third + 5 * (third - first)) if third > first else high
    if not low < high < np.inf:
        return float(first)
    whole = bool(np.all(ordered == np.round(ordered)))
    width = math.ceil((high - low) / 512) if whole else (high - low) / 512
    edges = (math.floor(low) - 0.5 if whole else low) + width * np.arange((high - low) // width + 3)
    counts = np.diff(np.searchsorted(ordered, edges))
    bandwidth = max(0.9 * (third - first) / 1.34 * len(ordered) ** -0.2 / width, 0.1)
    reach = math.ceil(4 * bandwidth)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / bandwidth) ** 2)
    # A continuous density may peak at a bound, so its mass is reflected there.
    padded = np.pad(counts, (reach, 0), "constant" if whole else "symmetric")
    density = np.convolve(np.pad(padded, (0, reach)), kernel, "valid")
    peak = edges[density.argmax()] + width / 2
    return float(round(peak) if whole else peak)
