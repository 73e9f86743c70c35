"""The posterior probability that a left row and a right row are one animal."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mmjax.sampling.run import Run

MOST_PAIRS = 25_000_000


def match_table(labels: Sequence[str], run: Run, least: float) -> pd.DataFrame:
    matching, pairs = run.problem.matching, run.kept.pairs()
    assert matching is not None and run.kept.states is not None
    found = pd.DataFrame(
        {"a": pairs.left, "b": pairs.right, "probability": pairs.probability, "mcse": pairs.error}
    )
    ids, sides = np.array(labels, object), []
    for key, name, every, kinds in zip(
        "ab", ("left", "right"), (matching.left_rows, matching.right_rows), matching.kinds
    ):
        rows, at = np.unique(every, return_index=True)
        sides.append(
            pd.DataFrame({key: kinds[at], name: ids[rows], f"{name}_row": rows + 1, f"{name}_at": at})
        )
    if least > 0 or len(sides[0]) * len(sides[1]) > MOST_PAIRS:
        table = found[found["probability"] >= least].merge(sides[0]).merge(sides[1])
    else:
        table = sides[0].merge(sides[1], how="cross").merge(found, how="left")
        table = table.fillna({"probability": 0.0, "mcse": 0.0})
    # A pair that was in every draw or in none is known only to one draw, unless it is impossible.
    possible = matching.possible(table["left_at"].to_numpy(), table["right_at"].to_numpy())
    extreme = possible & table["probability"].isin((0.0, 1.0))
    return in_order(table.assign(mcse=table["mcse"].mask(extreme, 1 / len(run.kept.states) / run.chains)))


def in_order(table: pd.DataFrame) -> pd.DataFrame:
    table = table.sort_values(["probability", "left_row", "right_row"], ascending=[False, True, True])
    return table[["left", "right", "probability", "left_row", "right_row", "mcse"]].reset_index(drop=True)
