"""The sum over a site's abundance M, done exactly.

With y(t) animals caught in period t, the likelihood holds the product of the falling factorials (M)_y(t).
That product is the sum of ways(d) (M)_d, where d counts the distinct animals caught: at least the largest
y(t), and at most their sum. The mean of (M)_d s^M is s^d times the d-th derivative of the generating function
of M, which has a closed form. So the sum is finite, and has no upper bound to choose.
"""

from functools import reduce

import numpy as np
from scipy.special import gammaln, logsumexp

from mmjax.errors import InputError
from mmjax.models.rows import IMPOSSIBLE

MOST_CAUGHT = 1_000_000  # at one site
MOST_TERMS = 30_000_000
TAIL = 1e-10


def log_ways(caught: np.ndarray, coarse: bool) -> np.ndarray:
    """[site, d less its least value], from the counts [site, primary]."""
    least, totals = caught.max(axis=1), caught.sum(axis=1)
    width = int((totals - least).max()) + 1
    if totals.max() > MOST_CAUGHT or width * max(len(caught), width) > MOST_TERMS:
        raise InputError(
            f"A site has {totals.max():,.0f} histories. The limits are {MOST_CAUGHT:,} in one primary period, and "
            f"about {MOST_TERMS**0.5:,.0f} in several; fewer with very many sites. Check the counts."
        )
    width = max(1 << (width - 1).bit_length(), 32) if coarse and caught.shape[1] > 1 else width
    distinct, index = np.unique(np.sort(caught.astype(int), axis=1)[:, ::-1], axis=0, return_inverse=True)
    table = np.full((len(distinct), width), IMPOSSIBLE)
    for row, counts in zip(table, distinct):
        ways = reduce(lambda ways, y: _times(ways, counts[0], y), counts[1:][counts[1:] > 0], np.zeros(1))
        row[: len(ways)] = ways
    return table[index.ravel()]


def _times(ways: np.ndarray, least: int, count: int) -> np.ndarray:
    """Multiply by (M)_count, one factor at a time: (M)_d (M - j) = (M)_(d + 1) + (d - j) (M)_d."""
    for j in range(count):
        same = ways + np.log(least + np.arange(len(ways)) - j)
        ways = np.logaddexp(np.append(same, -np.inf), np.append(-np.inf, ways))
    return ways


def abundance_given_counts(caught: np.ndarray, draws: dict[str, np.ndarray]) -> np.ndarray:
    """The probabilities of one site's M, from the most caught in a period upward, averaged over some draws.

    The upper bound starts from the site's total, and doubles until the mass beyond it is under `TAIL`.
    """
    length = int(caught.sum()) + 64
    while length * len(draws["log_mean"]) <= MOST_TERMS:
        size = caught.max() + np.arange(length)
        log_p = size * (draws["log_mean"] + draws["log_missed"])[:, None] - gammaln(size + 1)
        log_p += (gammaln(size[:, None] + 1) - gammaln(size[:, None] - caught + 1)).sum(axis=1)
        if "dispersion" in draws:
            r = draws["dispersion"][:, None]
            log_p += np.cumsum(np.log1p((size - 1).clip(0) / r), axis=1)
            log_p -= size * np.log1p(np.exp(draws["log_mean"])[:, None] / r)
        p = np.exp(log_p - logsumexp(log_p, axis=1, keepdims=True))
        ratio = np.exp(log_p[:, -1] - log_p[:, -2])
        if (p[:, -1] < TAIL * (1 - ratio)).all():
            p *= draws["occupied"][:, None]
            p[:, 0] += 1 - draws["occupied"]
            return p.mean(axis=0)
        length *= 2
    raise InputError(
        "The data put no useful upper bound on abundance at some site, as p may be near 0. Simplify the model, or "
        "give it a prior."
    )
