"""From the animals seen to all animals, and priors on N other than 1/N."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import gammaln

from mmjax.errors import InputError
from mmjax.runtime.arrays import AnyArray, padded_size
from mmjax.runtime.compilation import precision
from mmjax.runtime.trees import Node

LARGEST = 10**9


class SizePrior(Node):
    """A prior on N, summed over blocks of whole numbers.

    Blocks are single numbers near n, and widen further out, while staying far narrower than the prior
    and the likelihood.
    """

    start: Float[AnyArray, " block"]
    width: Float[AnyArray, " block"]
    least: Float[AnyArray, ""]  # the smallest possible n
    log_terms: Float[AnyArray, "n block"]  # log of prior mass * N! / (N - n)! / Gamma(n)

    def log_ratio(self, log_seen: Float[Array, ""], n: Float[Array, ""]) -> Float[Array, ""]:
        """The log of the factor by which this prior's marginal likelihood differs from that of 1/N."""
        terms = jnp.asarray(self.log_terms)[(n - self.least).astype(int)]
        log_missed = jnp.log(jnp.maximum(-jnp.expm1(log_seen), jnp.finfo(n.dtype).tiny))
        unseen = jnp.maximum(self.start + (self.width - 1) / 2 - n, 0.0)
        return jax.nn.logsumexp(terms + unseen * log_missed) + n * log_seen

    def draw_unseen(self, rng: np.random.Generator, n: np.ndarray, seen: np.ndarray) -> np.ndarray:
        start, width, table = np.asarray(self.start), np.asarray(self.width), np.asarray(self.log_terms)
        log_missed = np.log(np.maximum(1 - seen, 1e-300))
        block, uniform = np.zeros(n.shape, int), rng.random(n.shape)
        for at in np.ndindex(n.shape[:-1]):
            terms = table[(n[at] - self.least).astype(int)] + np.outer(
                log_missed[at], start + (width - 1) / 2
            )
            mass = np.exp(terms - terms.max(axis=1, keepdims=True)).cumsum(axis=1)
            block[at] = (mass < uniform[at][:, None] * mass[:, -1:]).sum(axis=1)
        return start[block] + rng.integers(width[block].astype(np.int64)) - n


def size_prior(prior: Any, upper: int | None, least: int, most: int, coarse: bool) -> SizePrior:
    """`prior` is a distribution, or None for 1/N. Between `least` and `most` animals were seen."""
    support = None if prior is None else prior.support
    low = max(least, math.ceil(max(float(getattr(support, "lower_bound", 0)), 0)))
    high = math.floor(min(upper or LARGEST, float(getattr(support, "upper_bound", LARGEST)), LARGEST))
    start, width, log_mass = _blocks(prior, low, high, most, 8192)
    if not np.isfinite(log_mass).any():
        raise InputError(
            f"The prior on N gives no weight to any N from {least} up, but at least {least} animals were "
            "seen. Raise its upper bound."
        )
    mass = np.exp(log_mass - log_mass.max()).cumsum()
    lower, middle, higher = start[np.searchsorted(mass, mass[-1] * np.array([0.25, 0.5, 0.75]))]
    sharpness = max(8.0, math.sqrt(most), (middle - low) / max(higher - lower, 1))
    start, width, log_mass = _blocks(prior, low, high, most, 8 * sharpness)
    keep = np.isfinite(log_mass) & ((log_mass > log_mass.max() - 700) | (start <= middle))
    start, width, log_mass = start[keep], width[keep], log_mass[keep]
    size, n = start + (width - 1) / 2, np.arange(least, most + 1.0)[:, None]
    terms = log_mass + gammaln(size + 1) - gammaln(np.maximum(size - n, 0) + 1) - gammaln(n)
    # A matching with more animals than the prior allows weighs next to nothing, and the less the more
    # it has, so that a chain that starts there is drawn out.
    terms = np.where(size >= n, terms, -1e6 * (n - size))
    if coarse:
        rows, blocks = ((0, padded_size(length, True) - length) for length in terms.shape)
        start, width = np.pad(start, blocks, "edge"), np.pad(width, blocks, "edge")
        terms = np.pad(terms, (rows, blocks), constant_values=-1e30)
    return SizePrior(start, width, np.array(float(least)), terms)


def _blocks(prior: Any, low: int, high: int, most: int, per_unit: float) -> tuple[np.ndarray, ...]:
    anchor = max(low, most)
    widening = np.exp(np.arange(math.log(2 * per_unit), math.log(LARGEST), 1 / per_unit))
    edges = np.concatenate([np.arange(low, anchor + 2 * per_unit), anchor + np.ceil(widening)])
    start = np.unique(edges[edges <= high])
    width = np.diff(start, append=high + 1)
    middle = start + (width - 1) / 2
    if prior is None or not len(start):
        return start, width, np.log(width / middle)
    at = np.floor(middle).astype(np.int64) if prior.support.is_discrete else middle
    at = np.resize(at, padded_size(len(at), True))  # JAX compiles for each new length
    with precision():
        log_density = np.asarray(jnp.where(prior.support(at), prior.log_prob(at), -jnp.inf), float)[
            : len(start)
        ]
    return start, width, np.nan_to_num(log_density, nan=-np.inf, neginf=-np.inf) + np.log(width)


def odds_of_missing(log_seen: Array) -> Array:
    return jnp.maximum(jnp.expm1(-log_seen), 0.0)


def draw_counts(rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    """Poisson draws. Means too vast for the generator are their own draws, to 15 digits."""
    return np.where(mean < 1e15, rng.poisson(np.minimum(mean, 1e15)), np.round(mean))


def horvitz_thompson(odds: Array, membership: Float[AnyArray, "profile group"]) -> dict[str, Array]:
    """The record by group, where each animal seen stands for those like it that were missed at these odds."""
    members = jnp.asarray(membership)
    odds = jnp.broadcast_to(odds, len(members))
    return {"missed": odds @ members, "missed_squares": odds**2 @ members, "seen": members.sum(axis=0)}


def by_group(counts: np.ndarray, labels: Sequence[str]) -> dict[str, np.ndarray]:
    """From [..., profile], where a group may have several profiles in a row."""
    each = np.split(counts, len(labels), axis=-1) if labels else []
    return {"N": counts.sum(axis=-1)} | {f"N[{label}]": x.sum(axis=-1) for label, x in zip(labels, each)}


def report_totals(
    record: dict[str, np.ndarray],
    labels: Sequence[str],
    rng: np.random.Generator | None,
    prior: SizePrior | None,
) -> dict[str, np.ndarray]:
    """N and N by group: drawn, with n, or with no generator expected."""
    if rng is None:
        return by_group(record["seen"] + record["missed"], labels)
    totals = by_group(record["seen"] + _draw_unseen(rng, record, prior), labels)
    return {"N": totals["N"], "n": record["seen"].sum(axis=-1)} | totals


def scatter_of_totals(labels: Sequence[str], record: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The sum of (1 - p*) / p*^2 over the animals seen (Huggins 1989)."""
    return by_group(record["missed"] + record["missed_squares"], labels) if "missed" in record else {}


def _draw_unseen(
    rng: np.random.Generator, record: dict[str, np.ndarray], prior: SizePrior | None
) -> np.ndarray:
    """The animals never seen, [..., group]. Under the prior 1/N they are NegBin(n, p*) in all.

    `record` holds by group: `seen`; `missed`, the sum over animals seen of the odds of being missed;
    and either `missed_squares`, the sum of their squares, or, with latent groups, `odds`: share times odds.
    """
    n = record["seen"].sum(axis=-1)
    if prior is not None:
        odds = np.maximum(record["odds"].astype(float), 1e-300)
        total = prior.draw_unseen(rng, n, 1 / (1 + odds.sum(axis=-1)))
        return rng.multinomial(total.astype(np.int64), odds / odds.sum(axis=-1, keepdims=True))
    if "odds" in record:
        return draw_counts(rng, rng.standard_gamma(n)[..., None] * record["odds"])
    # Each animal seen stands for a geometric number of unseen ones like it. The gamma that mixes their
    # Poisson is exact where a group's animals are alike, and otherwise has the right mean and variance.
    missed, squares = np.maximum(record["missed"], 1e-30), np.maximum(record["missed_squares"], 1e-30)
    return draw_counts(rng, rng.gamma(missed**2 / squares, squares / missed))
