"""The classes that the rows hold (see `chances`), and their part in the likelihood."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from mmjax.data.histories.histories import Histories
from mmjax.histories.profiles import Profiles
from mmjax.histories.sightings.chances import Cells, Chances
from mmjax.histories.words import Animals
from mmjax.parameters.blocks import Values
from mmjax.runtime.arrays import AnyArray, distinct_rows, entry, padded_size
from mmjax.runtime.trees import Node

RECORD_TABLES = ("records", "per_detection", "noted")


class Records(Node):
    """Rows of a known profile are summed. If the chances differ by group, a row of unknown group has a *note*: its
    place in `unplaced`, whose first is empty.
    """

    chances: Chances
    placed: Float[AnyArray, "profile occasion class"]
    unplaced: Float[AnyArray, "note occasion class"] | None

    def tables(self, values: Values) -> dict[str, Array]:
        terms = self.chances.terms(values)
        tables = {"records": jnp.sum(self.placed * terms.of_class), "per_detection": terms.per_detection}
        if self.unplaced is not None:
            of_class = jnp.broadcast_to(terms.of_class, self.placed.shape)
            tables["noted"] = jnp.einsum("ntc,ptc->np", self.unplaced, of_class)
        return tables

    def look_up(
        self, tables: dict[str, Array], animals: Animals, profile: Int[Array, " row"]
    ) -> Float[Array, " row"]:
        """All of the marks' log probability that depends on the matching or on an unknown group."""
        each = entry(tables["per_detection"], profile)
        log_p = (
            each[:, 0] * animals.detections.astype(each.dtype)
            if each.shape[1] == 1
            else animals.sum_where_seen(each)
        )
        return sum((entry(tables["noted"], note, profile) for note in animals.notes), log_p)

    def of_rows(
        self, values: Values, classes: AnyArray, profile: Int[AnyArray, " row"]
    ) -> Float[Array, " row"]:
        """The rest, for some rows with these classes [row, occasion, class]."""
        return jnp.sum(
            jnp.where(classes, entry(self.chances.terms(values).of_class, profile), 0.0), axis=(1, 2)
        )


def build_records(
    chances: Chances, data: Histories, profiles: Profiles, coarse: bool
) -> tuple[Records, np.ndarray | None]:
    """With each row's note, if any has one."""
    cells = [x for x in jax.tree.leaves(chances, lambda x: isinstance(x, Cells)) if isinstance(x, Cells)]
    count = len(profiles) if any(each.by_profile for each in cells) else 1
    unknown = (np.bitwise_count(profiles.allowed).astype(int) * profiles.nodes > 1) & (count > 1)
    classes = list(chances.classes(data))
    placed = np.zeros((count, data.occasions, len(classes)))
    for at, found in enumerate(classes):
        rows, occasions = np.nonzero(found & ~unknown[:, None])
        np.add.at(placed[..., at], (profiles.of_row[rows] % count, occasions), data.freq[rows])
    if not unknown.any():
        return Records(chances, placed, None), None
    own = np.stack([found[unknown] for found in classes], axis=2)
    index, examples = distinct_rows(*np.packbits(own.reshape(len(own), -1), axis=1).T)
    notes, unplaced = (
        np.zeros(len(unknown), int),
        np.zeros((padded_size(len(examples) + 1, coarse), *own.shape[1:])),
    )
    notes[unknown], unplaced[1 : len(examples) + 1] = index + 1, own[examples]
    return Records(chances, placed, unplaced), notes
