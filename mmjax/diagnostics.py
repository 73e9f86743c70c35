"""Convergence diagnostics, for many quantities at once.

Those of a few long chains are Vehtari et al.'s (2021). They equal ArviZ's, which the tests check. ArviZ takes
longer to import than a default fit takes to run, and loops over quantities in Python, so it cannot serve in the
stopping rule or in a study.

Many short chains hold too few draws each for those. They stand in `superchains`: runs of neighbouring chains that
shared a start. R-hat is then the nested one of Margossian et al. (2024), and ESS comes from the spread of the
chains' means. Every function takes [quantity, chain, draw] and returns [quantity].
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

import numpy as np
import scipy.fft
from scipy.special import chdtri, ndtri

from mmjax.runtime.cores import count_cores

RHAT_LIMIT = 1.01
_FALSE_ALARM = 0.001  # for superchains that differ by more than their chains explain


def in_parts(statistics: Callable[[np.ndarray], Sequence[np.ndarray]], draws: np.ndarray) -> np.ndarray:
    """Apply a function to a few quantities at a time, to bound its working memory, on several cores."""
    step = max(200_000 // draws[0].size, 1)
    parts = [draws[at : at + step] for at in range(0, len(draws), step)]

    def of(part: np.ndarray) -> np.ndarray:
        return np.array(statistics(np.ascontiguousarray(part)))

    if len(parts) == 1:
        return of(draws)
    with ThreadPoolExecutor(min(count_cores(), 4)) as pool:
        return np.concatenate(list(pool.map(of, parts)), axis=1)


def superchain_of(chains: int, superchains: int) -> np.ndarray:
    """[chain]"""
    return np.arange(chains) * superchains // chains


def bulk(draws: np.ndarray, superchains: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Bulk ESS and rank-normalised, folded R-hat: split, or with superchains nested."""
    if superchains:
        (ess, plain), (_, folded) = (_nested(each, superchains) for each in _normal_scores(draws))
        return ess, np.maximum(plain, folded)
    scores, folded = _normal_scores(_split(draws))
    return _ess(scores), np.maximum(_rhat(scores), _rhat(folded))


def ess_mean(draws: np.ndarray, superchains: int = 0) -> np.ndarray:
    return _nested(draws, superchains)[0] if superchains else _ess(_split(draws))


def ess_tail(draws: np.ndarray, superchains: int = 0) -> np.ndarray:
    low, high = np.quantile(draws, [0.05, 0.95], axis=(1, 2), keepdims=True)
    return np.minimum(*(ess_mean(1.0 * (draws <= limit), superchains) for limit in (low, high)))


def stray_chains(draws: np.ndarray) -> np.ndarray:
    """[quantity, chain]: whether a chain's median lies far outside the range of the typical chain."""
    low, middle, high = quantiles(np.sort(draws, axis=2), (0.01, 0.5, 0.99))
    low, high = quantiles(np.sort([low, high], axis=2), (0.5,))[0][..., None]
    margin = np.maximum(high - low, np.all(draws == np.round(draws), axis=(1, 2))[:, None]) / 2
    return (middle < low - margin) | (middle > high + margin)


def quantiles(ordered: np.ndarray, shares: Sequence[float]) -> list[np.ndarray]:
    """As NumPy's, along a last axis that is sorted already."""
    last = ordered.shape[-1] - 1
    places = [divmod(share * last, 1) for share in shares]
    ends = [(ordered[..., int(at)], ordered[..., min(int(at) + 1, last)], part) for at, part in places]
    # Equal draws must give their own value, to the last digit.
    return [np.where(low == high, low, (1 - part) * low + part * high) for low, high, part in ends]


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[2] // 2
    return np.concatenate([draws[:, :, :half], draws[:, :, -half:]], axis=1)


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Those of the draws, and those of their distances from the median."""
    flat = draws.reshape(len(draws), -1)
    size, scores = flat.shape[1], np.empty((2, flat.size))
    starts = np.arange(0, flat.size, size)[:, None]
    order = (np.argsort(flat, axis=1) + starts).ravel()
    ordered = flat.ravel()[order].reshape(flat.shape)
    scores[0][order] = _ordered_scores(ordered)
    distances = np.abs(ordered - (ordered[:, (size - 1) // 2, None] + ordered[:, size // 2, None]) / 2)
    # Each row is two sorted runs, which a stable sort merges in one pass.
    merged = (np.argsort(distances, axis=1, kind="stable") + starts).ravel()
    scores[1][order[merged]] = _ordered_scores(distances.ravel()[merged].reshape(flat.shape))
    return scores.reshape(2, *draws.shape)


def _ordered_scores(ordered: np.ndarray) -> np.ndarray:
    """Of sorted rows, end to end. Ties share a rank."""
    size, flat = ordered.shape[1], ordered.ravel()
    new = np.concatenate([[True], flat[1:] != flat[:-1], [True]])
    new[::size] = True
    edges = np.flatnonzero(new)
    first, ties = edges[:-1] % size, np.diff(edges)
    return np.repeat(_by_twice_rank(size)[2 * first + ties - 1], ties)


@lru_cache(maxsize=2)
def _by_twice_rank(size: int) -> np.ndarray:
    lower = ndtri((np.arange(size) / 2 + 5 / 8) / (size + 1 / 4))
    return np.concatenate([lower, -lower[-2::-1]])


def _nested(draws: np.ndarray, superchains: int) -> tuple[np.ndarray, np.ndarray]:
    """ESS and nested R-hat.

    Superchains that remember their starts differ by more than the spread of their chains explains, long before
    R-hat shows it. Where they do, the error of the mean is taken from them instead.
    """
    chains, constant = draws.shape[1], np.ptp(draws, axis=(1, 2)) == 0
    group = superchain_of(chains, superchains)
    sizes, firsts = np.bincount(group), np.searchsorted(group, np.arange(superchains))
    means, inside = draws.mean(axis=2), draws.var(axis=2, ddof=1)
    centres = np.add.reduceat(means, firsts, axis=1) / sizes
    among = np.add.reduceat((means - centres[:, group]) ** 2, firsts, axis=1) / (sizes - 1)
    within = (among + np.add.reduceat(inside, firsts, axis=1) / sizes).mean(axis=1)
    between = centres.var(axis=1, ddof=1)
    rhat = np.sqrt(1 + between / np.maximum(within, 1e-12 * between + 1e-300))
    by_chain, by_superchain = means.var(axis=1, ddof=1) / chains, between / superchains
    apart = by_superchain * (superchains - 1) > by_chain * chdtri(superchains - 1, _FALSE_ALARM)
    error, variance = np.where(apart, by_superchain, by_chain), draws.var(axis=(1, 2), ddof=1)
    total = draws[0].size
    ess = variance / np.maximum(error, variance / (total * np.log10(total)) + 1e-300)
    return np.where(constant, total, ess), np.where(constant, 1.0, rhat)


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
