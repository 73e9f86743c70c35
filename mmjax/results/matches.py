"""The posterior probability that a left row and a right row are one animal."""

import numpy as np
import pandas as pd

from mmjax.data.histories import Histories
from mmjax.models.catalogue import Matching, distinct_rows

MOST_PAIRS = 25_000_000


def match_table(data: Histories, matching: Matching, partners: np.ndarray, least: float) -> pd.DataFrame:
    """`partners` is [draw, left row]. Rows that the model cannot tell apart share their counts."""
    kind = _kinds(data)
    kinds = kind.max() + 1
    left, right = kind[matching.left_rows], kind[matching.right_rows]
    linked = partners >= 0
    pairs, counts = np.unique((left * kinds + right[partners])[linked], return_counts=True)
    a, b = np.divmod(pairs, kinds)
    sizes = np.bincount(kind, data.freq)
    found = pd.DataFrame({"a": a, "b": b, "probability": counts / len(partners) / sizes[a] / sizes[b]})
    sides = [
        pd.DataFrame({key: kind[rows], name: np.array(data.ids, object)[rows], f"{name}_row": rows + 1})
        for key, name, rows in (
            ("a", "left", np.flatnonzero(data.left)),
            ("b", "right", np.flatnonzero(data.right)),
        )
    ]
    if least > 0 or len(sides[0]) * len(sides[1]) > MOST_PAIRS:
        table = found[found["probability"] >= least].merge(sides[0]).merge(sides[1])
    else:
        table = sides[0].merge(sides[1], how="cross").merge(found, how="left").fillna({"probability": 0.0})
    return in_order(table)


def in_order(table: pd.DataFrame) -> pd.DataFrame:
    table = table.sort_values(["probability", "left_row", "right_row"], ascending=[False, True, True])
    return table[["left", "right", "probability", "left_row", "right_row"]].reset_index(drop=True)


def _kinds(data: Histories) -> np.ndarray:
    """A row in a pair that is ruled out is like no other."""
    alone = np.full(len(data.ids), -1)
    alone[data.ruled_out.ravel()] = data.ruled_out.ravel()
    return distinct_rows(
        *data.codes.T, data.known, alone, *(data.covariates[name].to_numpy() for name in data.groups)
    )[0]
