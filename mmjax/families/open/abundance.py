"""The super-population, and the animals alive on each occasion, from the record of an `EntryDensity`.

Transients are parted from the animals seen once and from those never seen. The rest are then counted as if
there were no transients.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from mmjax.data.histories.histories import Histories
from mmjax.formula.grid import number_label
from mmjax.histories.abundance import by_group, draw_counts, scatter_of_totals
from mmjax.models.problem import Record, Report


def never_seen(record: Record) -> np.ndarray:
    """[..., group, occasion]: the probability of arriving then as a resident and never being seen."""
    return np.broadcast_to(record["entries"] * record["miss"] * record["chi"], record["first"].shape)


def draw_never_seen(record: Record, rng: np.random.Generator) -> np.ndarray:
    """[..., group]. In all they are NegBin(n, p*), as in a closed population with the prior 1/N."""
    missed = _missed(record)
    seen = ((record["waiting"] + record.get("passing", 0.0)) * (1 - record["miss"])).sum(axis=-1)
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
    found = by_group(seen + unseen, labels)
    if rng is not None:
        found = {"N": found["N"], "n": seen.sum(axis=-1)} | found
    if "passing" not in record:
        return found | by_occasion(data, _alive(record, unseen, rng))
    released, lost = (_some_of(count, chance, rng) for count, chance in _seen_once(record))
    missed = record["passing"] * record["miss"]
    hidden = _some_of(unseen, _share(missed.sum(axis=-1), _missed(record)), rng)
    passing = released + lost + np.stack(list(_shared_out(hidden, missed, rng)), axis=-1)
    alive = _alive(_without(record, released, lost), unseen - hidden, rng)
    residents = (seen - (released + lost).sum(axis=-1) + (unseen - hidden)).sum(axis=-1)
    found |= by_occasion(data, alive + passing) | {"residents": residents}
    return found | by_occasion(data, alive, "residents")


def scatter_of_abundance(data: Histories, record: Record) -> Report:
    """The variance of each count of animals, given the data and the parameters.

    Every animal is in a count or not, independently of the others: one that has the chance a adds a - a^2.
    """
    back, onward = _unseen_steps(record)
    once = _seen_once(record) if "passing" in record else []

    def carried(counts: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """For each occasion, the sum over earlier counts of the product of the chances since."""
        found = np.zeros(counts.shape)
        for t in range(chances.shape[-1]):
            found[..., t + 1] = (found[..., t] + counts[..., t]) * chances[..., t]
        return found

    variance = np.zeros(record["first"].shape)
    for power, sign in ((1, 1), (2, -1)):
        # An animal seen once is there on another occasion only if it is a resident.
        spared = [count * (1 - (1 - chance) ** power) for count, chance in once]
        counts = _without(record, *spared) if once else record
        variance += sign * carried(counts["first"][..., ::-1], back[..., ::-1] ** power)[..., ::-1]
        variance += sign * carried(counts["released"], onward**power)
    unseen, missed = record["unseen"][..., None], _missed(record)[..., None]
    shares = _share(never_seen(record), missed)
    hidden = shares + carried(shares, onward)
    anyone = hidden + _share(record.get("passing", 0.0) * record["miss"], missed)
    found = by_occasion(data, np.maximum(variance + unseen * anyone * (1 - anyone), 0))
    if not once:
        return found
    kinds, staying = (
        sum(count * chance * (1 - chance) for count, chance in once),
        shares.sum(-1, keepdims=True),
    )
    total = np.sum(kinds, axis=-1, keepdims=True) + unseen * staying * (1 - staying)
    found |= {"residents": np.maximum(total, 0).sum(axis=(-2, -1))}
    return found | by_occasion(
        data, np.maximum(variance + kinds + unseen * hidden * (1 - hidden), 0), "residents"
    )


def report_residents(
    record: Record, totals: Report, labels: Sequence[str], rng: np.random.Generator | None
) -> Report:
    """Beside the `totals` of Horvitz and Thompson, if there are transients.

    The unseen of a group are parted at one chance, which is exact where its animals are alike.
    """
    if "residents_seen" not in record:
        return {}
    if rng is None:
        return {"residents": (record["residents_seen"] + record["residents_missed"]).sum(axis=-1)}
    sizes = np.stack([totals[name] for name in [f"N[{label}]" for label in labels] or ["N"]], axis=-1)
    unseen = _some_of(sizes - record["seen"], _share(record["residents_missed"], record["missed"]), rng)
    return {"residents": (record["residents_seen"] + unseen).sum(axis=-1)}


def scatter_of_individuals(labels: Sequence[str], record: Record) -> Report:
    """Of the totals of Horvitz and Thompson, and of the residents among them."""
    found = scatter_of_totals(labels, record)
    return found | (
        {"residents": record["residents_scatter"].sum(axis=-1)} if "residents_seen" in record else {}
    )


def by_occasion(data: Histories, counts: np.ndarray, stem: str = "N") -> Report:
    """From [..., group, occasion], summed over the groups."""
    return {
        f"{stem}[{number_label(time)}]": counts[..., at].sum(axis=-1) for at, time in enumerate(data.times)
    }


def _missed(record: Record) -> np.ndarray:
    """[..., group]: the probability of never being seen, as a resident or as a transient."""
    residents = never_seen(record).sum(axis=-1)
    return residents + (record["passing"] * record["miss"]).sum(axis=-1) if "passing" in record else residents


def _seen_once(record: Record) -> list[tuple[np.ndarray, np.ndarray]]:
    """Those released and those lost, [..., group, occasion], each with the chance that one is a transient."""
    passing, present = record["passing"], record["waiting"]
    return [
        (record["once_released"], _share(passing, passing + present * record["chi"])),
        (record["once_lost"], _share(passing, passing + present)),
    ]


def _without(record: Record, released: np.ndarray, lost: np.ndarray) -> Record:
    """Less so many of the animals seen once."""
    fewer = {name: record[name] - released - lost for name in ("first", "last")}
    return record | fewer | {"released": record["released"] - released}


def _some_of(count: np.ndarray, share: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
    return count * share if rng is None else rng.binomial(np.minimum(count, 1e18).astype(np.int64), share)


def _shared_out(
    count: np.ndarray, weights: np.ndarray, rng: np.random.Generator | None
) -> Iterator[np.ndarray]:
    """A multinomial over the last axis of the weights, one cell at a time."""
    for t in range(weights.shape[-1]):
        part = _some_of(count, _share(weights[..., t], weights[..., t:].sum(axis=-1)), rng)
        count = count - part
        yield part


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
    first, last, (back, onward) = record["first"], record["last"], _unseen_steps(record)
    alive, occasions = first.cumsum(axis=-1) - last.cumsum(axis=-1) + last, first.shape[-1]
    early = hidden = np.zeros(unseen.shape)
    for t in reversed(range(occasions - 1)):
        early = _some_of(early + first[..., t + 1], back[..., t], rng)
        alive[..., t] += early
    for t, new in enumerate(_shared_out(unseen, never_seen(record), rng)):
        hidden = hidden + new
        alive[..., t] += hidden
        if t + 1 < occasions:
            hidden = _some_of(hidden + record["released"][..., t], onward[..., t], rng)
    return alive
