"""Counts of animals where detection has an individual effect, so that no two histories can be pooled.

The counts are the animals present on each occasion; and with transients, all residents, and those present on each
occasion. The record holds what the animals seen add to each (`counted`), and the probability of each life that an
animal never seen may have had (`unseen_lives`). That is summed over the effect, so it leans to low p.
A record of a model with no such effect is passed on to `abundance`.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mmjax.data.histories.histories import Histories
from mmjax.families.open.abundance import by_occasion, draw_never_seen, report_abundance, scatter_of_abundance
from mmjax.histories.abundance import by_group, draw_counts
from mmjax.models.problem import Record, Report


def in_counts(states: Float[Array, "row occasion state"]) -> Float[Array, "row count"]:
    """The chance that each animal is in each count, from that of its states (see `EntryDensity.state_names`)."""
    resident = states[..., 1]
    if states.shape[-1] == 3:
        return resident
    transient = states[..., 2]
    return jnp.hstack([resident + transient, 1 - transient.sum(axis=1, keepdims=True), resident])


def report_census(
    data: Histories, labels: Sequence[str], record: Record, rng: np.random.Generator | None
) -> Report:
    """Drawn, with NegBin(n, p*) animals never seen; or with no generator expected, given their number."""
    if "counted" not in record:
        unseen = record["unseen"] if rng is None else draw_never_seen(record, rng)
        return report_abundance(data, labels, record, unseen, rng)
    seen, (shares, counts) = record["seen"], _unseen(data, record)
    if rng is None:
        unseen, found = record["unseen"], {}
        lives = unseen[..., None] * shares
    else:
        n, odds = seen.sum(axis=-1), record["unseen_lives"].sum(axis=-1) * np.exp(-record["log_seen"])
        expected = rng.standard_gamma(n)[..., None] * np.exp(record.get("shares", 0.0)) * odds
        unseen = draw_counts(rng, expected)
        lives = rng.multinomial(np.minimum(unseen, 1e18).astype(np.int64), shares)
        found = {"N": n + unseen.sum(axis=-1), "n": n}
    totals = by_group(seen + unseen, labels)
    return found | totals | _named(data, record["counted"] + lives.sum(axis=-2) @ counts)


def scatter_of_census(data: Histories, record: Record) -> Report:
    """The variance of each count, given the data and the parameters. An animal with the chance a adds a - a^2."""
    if "counted" not in record:
        return scatter_of_abundance(data, record)
    shares, counts = _unseen(data, record)
    chances = shares @ counts
    unseen = np.sum(record["unseen"][..., None] * chances * (1 - chances), axis=-2)
    return _named(data, np.maximum(record["unsure"] + unseen, 0))


def _unseen(data: Histories, record: Record) -> tuple[np.ndarray, np.ndarray]:
    """Each life's share of the animals never seen, [..., group, life]; and the counts that it is in, [life, count]."""
    lives, occasions = record["unseen_lives"], np.arange(data.occasions)
    first, last = np.triu_indices(data.occasions)
    counts = ((first[:, None] <= occasions) & (occasions <= last[:, None])).astype(float)
    if lives.shape[-1] > len(counts):
        residents = np.hstack([counts, np.ones((len(counts), 1)), counts])
        counts = np.vstack([residents, np.eye(data.occasions, residents.shape[1])])
    return lives / np.maximum(lives.sum(axis=-1, keepdims=True), 1e-300), counts


def _named(data: Histories, counts: np.ndarray) -> Report:
    size, counts = data.occasions, counts[..., None, :]
    found = by_occasion(data, counts[..., :size])
    if counts.shape[-1] == size:
        return found
    return (
        found | {"residents": counts[..., 0, size]} | by_occasion(data, counts[..., size + 1 :], "residents")
    )
