"""Rows that are whole without a code 4: a collar, a notched fin, both flanks on file.

Each animal with no code 4 is linked in such a way with one chance q, whatever its history. With K such rows
and m animals among the unmatched rows, the likelihood gains q^K (1 - q)^m. The matching decides m, so without
this factor animals are overcounted.
"""

import numpy as np

from mmjax.data.histories.histories import Histories, has_matching, linked_otherwise
from mmjax.parameters.layout import Layout, Split

NAME = "linked"


def count_linked(data: Histories) -> int:
    """K, or 0 where there is no matching for it to bear on."""
    return int(data.freq @ linked_otherwise(data)) if has_matching(data) and data.linked.any() else 0


def declare_linking(layout: Layout, data: Histories) -> None:
    """With K = 0 the study is taken to have no such linking, unless the user gives q a prior or a value."""
    asked = layout.prior(NAME) is not None or NAME in layout.fixed
    if not has_matching(data):
        layout.fixed.pop(NAME, None)
    elif asked or count_linked(data):
        layout.proportion(NAME, [Split(NAME, (1.0, 1.0), lambda given: given[NAME])], int(data.freq.sum()))


def cautions(count: int) -> list[str]:
    """For a model that leaves q out, of data with so many such rows."""
    return [
        f"{count:,} rows are linked without a code 4, and the chance of that is left out of the likelihood. "
        "This overcounts animals, unless they are pairs that you picked from the matches and then confirmed."
    ] * bool(count)


def draw_linked(rng: np.random.Generator, animals: int, chance: float) -> np.ndarray:
    return rng.random(animals) < chance if chance else np.zeros(animals, bool)
