"""The super-population, and the animals alive on each occasion, from the record of an `EntryDensity`."""

from collections.abc import Sequence

import numpy as np

from mmjax.data.histories.histories import Histories
from mmjax.formula.grid import number_label
from mmjax.histories.abundance import by_group, draw_counts
from mmjax.models.problem import Record, Report


def never_seen(record: Record) -> np.ndarray:
    """[..., group, occasion]: the probability of arriving then and never being seen."""
    return np.broadcast_to(record["entries"] * record["miss"] * record["chi"], record["first"].shape)


def draw_never_seen(record: Record, rng: np.random.Generator) -> np.ndarray:
    """[..., group]. In all they are NegBin(n, p*), as in a closed population with the prior 1/N."""
    missed = never_seen(record).sum(axis=-1)
    seen = (record["waiting"] * (1 - record["miss"])).sum(axis=-1)
    counts = record["first"].sum(axis=-1)
    expected = rng.standard_gamma(counts.sum(axis=-1))[..., None] * np.exp(record.get("shares", 0.0))
    return draw_counts(rng, expected * missed / np.maximum(seen, 1e-300))


def report_abundance(
    data: Histories,
    labels: Sequence[str],
    record: Record,
    unseen: np.ndarray,
    rng: np.random.Generator | None,
) -> Report:
    """The super-population, and the animals alive on each occasion: drawn, or with no generator expected."""
    seen = record["first"].sum(axis=-1)
    alive = _alive(record, unseen, rng)
    found = by_group(seen + unseen, labels)
    if rng is not None:
        found = {"N": found["N"], "n": seen.sum(axis=-1)} | found
    return found | _by_occasion(data, alive)


def scatter_of_abundance(data: Histories, record: Record) -> Report:
    """The variance of the number alive on each occasion, given the data and the parameters.

    Every animal is alive then or not, independently of the others.
    """
    first, (back, onward) = record["first"], _unseen_steps(record)
    arrivals = never_seen(record)

    def carried(counts: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """For each occasion, the sum over earlier counts of the product of the chances since."""
        found = np.zeros(counts.shape)
        for t in range(chances.shape[-1]):
            found[..., t + 1] = (found[..., t] + counts[..., t]) * chances[..., t]
        return found

    variance = np.zeros(first.shape)
    for power, sign in ((1, 1), (2, -1)):
        variance += sign * carried(first[..., ::-1], back[..., ::-1] ** power)[..., ::-1]
        variance += sign * carried(record["released"], onward**power)
    shares = _share(arrivals, arrivals.sum(axis=-1, keepdims=True))
    hidden = shares + carried(shares, onward)
    return _by_occasion(data, np.maximum(variance + record["unseen"][..., None] * hidden * (1 - hidden), 0))


def _by_occasion(data: Histories, counts: np.ndarray) -> Report:
    return {f"N[{number_label(time)}]": counts[..., at].sum(axis=-1) for at, time in enumerate(data.times)}


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.clip(part / np.maximum(whole, 1e-300), 0, 1)


def _unseen_steps(record: Record) -> tuple[np.ndarray, np.ndarray]:
    """[..., group, interval]: two chances of being alive at one end, for an animal that is alive at the other.

    The first looks back, for one that has not been caught yet. The second looks on, for one never caught again.
    """
    present, phi, miss, chi = (record[name] for name in ("waiting", "survival", "miss", "chi"))
    back = _share(present[..., :-1] * miss[..., :-1] * phi, present[..., 1:])
    return back, _share(phi * miss[..., 1:] * chi[..., 1:], chi[..., :-1])


def _alive(record: Record, unseen: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
    """Those between their first and last captures, plus those not yet caught, plus those never caught again."""

    def some_of(count: np.ndarray, share: np.ndarray) -> np.ndarray:
        return count * share if rng is None else rng.binomial(np.minimum(count, 1e18).astype(np.int64), share)

    first, last, (back, onward) = record["first"], record["last"], _unseen_steps(record)
    alive, occasions = first.cumsum(axis=-1) - last.cumsum(axis=-1) + last, first.shape[-1]
    early = hidden = np.zeros(unseen.shape)
    for t in reversed(range(occasions - 1)):
        early = some_of(early + first[..., t + 1], back[..., t])
        alive[..., t] += early
    arrivals = never_seen(record)
    for t in range(occasions):
        new = some_of(unseen, _share(arrivals[..., t], arrivals[..., t:].sum(axis=-1)))
        hidden, unseen = hidden + new, unseen - new
        alive[..., t] += hidden
        if t + 1 < occasions:
            hidden = some_of(hidden + record["released"][..., t], onward[..., t])
    return alive
