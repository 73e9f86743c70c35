"""The state of each row's animal on each occasion, averaged over the parameters and the matching."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from mmjax.data.histories.histories import Histories
from mmjax.histories.density import HistoryDensity
from mmjax.histories.profiles import Profiles
from mmjax.histories.words import Animals, Labels, animals_of
from mmjax.models.density import Right
from mmjax.models.evaluation import mean_at_draws
from mmjax.models.joining import Joining
from mmjax.models.matching import Matching
from mmjax.models.problem import PLACES

OUTSIDE = ("not yet seen", "lost on capture")  # where an animal is before its history, and after it


def _shares(fixed: tuple[HistoryDensity, Animals | None], position: Array, right: Right) -> dict[str, Array]:
    """Of the whole animals; and of the animal in each slot and of each right row, or else of each row of a pool."""
    (density, whole), found = fixed, {}
    values = density.parameters.unpack(position)[0]
    if whole is not None:
        found["whole"] = density.state_shares(values, whole)
    if right is None:
        return found
    slots = density.state_shares(values, density.matched(right))
    if density.pool is not None:
        return found | {"rows": slots[density.pool.leaders(right)]}
    return found | {"slots": slots, "right": jnp.zeros_like(slots).at[right].add(slots)}


def state_table(
    density: HistoryDensity,
    data: Histories,
    profiles: Profiles,
    matching: Matching | Joining | None,
    labels: Labels,
    names: Sequence[str],
    times: np.ndarray,
    positions: np.ndarray,
    right: np.ndarray | None,
) -> pd.DataFrame:
    rows = np.flatnonzero(data.linked) if matching else np.arange(len(data.ids))
    whole = animals_of(data, rows, profiles.of_row, profiles.allowed, labels) if len(rows) else None
    found = mean_at_draws(_shares, (density, whole), positions, right)
    shares = np.zeros((len(data.ids), len(times), len(names)))
    shares[rows] = found.get("whole", 0.0)
    parts = [(matching.rows, found["rows"])] if isinstance(matching, Joining) else []
    if isinstance(matching, Matching):
        parts = [
            (matching.left_rows, found["slots"][matching.left_slots]),
            (matching.right_rows, found["right"]),
        ]
    for own, each in parts:
        np.add.at(shares, own, each[: len(own)] / data.freq[own, None, None])
    table = pd.DataFrame(shares.reshape(-1, len(names)).clip(0, 1), columns=list(names))
    if not table.columns.is_unique:  # states that only the algorithm tells apart
        table = table.T.groupby(level=0, sort=False).sum().T
    row = np.arange(len(data.ids)).repeat(len(times))
    place = dict(zip(PLACES, (np.array(data.ids, object)[row], row + 1, np.tile(times, len(data.ids)))))
    unused = [OUTSIDE[1]] if OUTSIDE[1] in names and not data.lost.any() else []
    return pd.concat([pd.DataFrame(place), table.drop(columns=unused)], axis=1)
