"""Convergence diagnostics of Vehtari et al. (2021), for many quantities at once.

They equal ArviZ's, which the tests check. ArviZ takes longer to import than a default fit takes to run,
and loops over quantities in Python, so it cannot serve in the stopping rule or in a study.
Every function takes [quantity, chain, draw] and returns [quantity].
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

import numpy as np
import scipy.fft
from scipy.special import ndtri

from mmjax.runtime.cores import count_cores

RHAT_LIMIT = 1.01


def in_parts(statistics: Callable[[np.ndarray], Sequence[np.ndarray]], draws: np.ndarray) -> np.ndarray:
    """Apply a function to a few quantities at a time, to bound its working memory, on several cores."""
    step = max(200_000 // draws[0].size, 1)
    parts = [draws[at : at + step] for at in range(0, len(draws), step)]
    if len(parts) == 1:
        return np.array(statistics(draws))
    with ThreadPoolExecutor(min(count_cores(), 4)) as pool:
        return np.concatenate(list(pool.map(statistics, parts)), axis=1)


def bulk(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bulk ESS and rank-normalised, folded, split R-hat."""
    scores, folded = _normal_scores(_split(draws))
    return _ess(scores), np.maximum(_rhat(scores), _rhat(folded))


def ess_mean(draws: np.ndarray) -> np.ndarray:
    return _ess(_split(draws))


def ess_tail(draws: np.ndarray) -> np.ndarray:
    low, high = np.quantile(draws, [0.05, 0.95], axis=(1, 2), keepdims=True)
    return np.minimum(ess_mean(1.0 * (draws <= low)), ess_mean(1.0 * (draws <= high)))


def stray_chains(draws: np.ndarray) -> np.ndarray:
    """[quantity, chain]: whether a chain's median lies far outside the range of the typical chain."""
    low, middle, high = np.quantile(draws, [0.01, 0.5, 0.99], axis=2)
    low, high = np.median(low, axis=1, keepdims=True), np.median(high, axis=1, keepdims=True)
    margin = np.maximum(high - low, np.all(draws == np.round(draws), axis=(1, 2))[:, None]) / 2
    return (middle < low - margin) | (middle > high + margin)


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[2] // 2
    return np.concatenate([draws[:, :, :half], draws[:, :, -half:]], axis=1)


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Those of the draws, and those of their distances from the median."""
    flat = draws.reshape(len(draws), -1)
    size, scores = flat.shape[1], np.empty((2, *flat.shape))
    for values, plain, folded in zip(flat, *scores):
        order = np.argsort(values)
        ordered = values[order]
        plain[order] = _ordered_scores(ordered)
        distances = np.abs(ordered - (ordered[(size - 1) // 2] + ordered[size // 2]) / 2)
        merged = np.argsort(distances, kind="stable")  # two sorted runs, which this merges in one pass
        folded[order[merged]] = _ordered_scores(distances[merged])
    return scores.reshape(2, *draws.shape)


def _ordered_scores(ordered: np.ndarray) -> np.ndarray:
    edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    return np.repeat(
        _by_twice_rank(len(ordered))[edges[:-1] + edges[1:] - 1], np.diff(edges)
    )  # ties share a rank


@lru_cache(maxsize=2)
def _by_twice_rank(size: int) -> np.ndarray:
    lower = ndtri((np.arange(size) / 2 + 5 / 8) / (size + 1 / 4))
    return np.concatenate([lower, -lower[-2::-1]])


def _rhat(draws: np.ndarray) -> np.ndarray:
    length = draws.shape[2]
    within, between = draws.var(axis=2, ddof=1).mean(axis=1), draws.mean(axis=2).var(axis=1, ddof=1)
    ratio = between / np.maximum(within, 1e-12 * between + 1e-300)
    return np.where(np.ptp(draws, axis=(1, 2)) == 0, 1.0, np.sqrt((length - 1) / length + ratio))


def _ess(draws: np.ndarray) -> np.ndarray:
    quantities, chains, length = draws.shape
    total, constant = chains * length, np.ptp(draws, axis=(1, 2)) == 0
    means = draws.mean(axis=2, keepdims=True)
    size = scipy.fft.next_fast_len(2 * length, real=True)
    spectrum = scipy.fft.rfft(draws - means, size)
    covariance = (
        scipy.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), size)[:, :length] / length
    )
    within = covariance[:, :1] * length / (length - 1)
    variance = covariance[:, :1] + means.var(axis=1, ddof=1)
    rho = 1 - (within - covariance) / np.where(variance > 0, variance, 1.0)
    rho[:, 0] = 1
    # Geyer's rule: add pairs of autocorrelations while they are positive, and make them non-increasing.
    count = max((length - 1) // 2, 1)
    pairs = rho[:, 0 : 2 * count : 2] + rho[:, 1 : 2 * count : 2]
    stop = np.minimum(np.cumprod(pairs > 0, axis=1).sum(axis=1), count - 1)
    kept = np.where(np.arange(count) < stop[:, None], np.minimum.accumulate(pairs, axis=1), 0.0)
    tau = 2 * kept.sum(axis=1) - 1 + np.maximum(rho[np.arange(quantities), 2 * stop], 0)
    return np.where(constant, total, total / np.maximum(tau, 1 / np.log10(total)))
