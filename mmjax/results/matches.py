"""The posterior probability that two rows of different marks are one animal."""

from typing import Any

import numpy as np
import pandas as pd

from mmjax.data.histories.marks.sets import set_name
from mmjax.models.joining import Joining
from mmjax.sampling.run import Run

MOST_PAIRS = 25_000_000


def match_table(data: Any, run: Run, least: float) -> pd.DataFrame:
    matching, pairs = run.problem.matching, run.kept.pairs()
    assert matching is not None and run.kept.states is not None
    found = pd.DataFrame(
        {"a": pairs.left, "b": pairs.right, "probability": pairs.probability, "mcse": pairs.error}
    )
    ids, sides = np.array(data.ids, object), []
    for key, name, every, kinds in zip("ab", ("left", "right"), matching.sides, matching.kinds):
        rows, at = np.unique(every, return_index=True)
        sides.append(
            pd.DataFrame({key: kinds[at], name: ids[rows], f"{name}_row": rows + 1, f"{name}_at": at})
        )
    if least > 0 or len(sides[0]) * len(sides[1]) > MOST_PAIRS:
        table = found[found["probability"] >= least].merge(sides[0]).merge(sides[1])
    else:
        table = sides[0].merge(sides[1], how="cross").merge(found, how="left")
        table = table.fillna({"probability": 0.0, "mcse": 0.0})
    if isinstance(matching, Joining):
        first, second = table["left_at"].to_numpy(), table["right_at"].to_numpy()
        table = table[(first < second) & matching.disjoint(first, second)]
        names = np.array([set_name(marks, data.marks) for marks in range(2 ** len(data.marks))], object)
        held = names[data._held]
        table = table.assign(**{f"{x}_marks": held[table[f"{x}_row"] - 1] for x in ("left", "right")})
    # A pair that was in every draw or in none is known only to one draw, unless it is impossible.
    possible = matching.possible(table["left_at"].to_numpy(), table["right_at"].to_numpy())
    extreme = possible & table["probability"].isin((0.0, 1.0))
    return in_order(table.assign(mcse=table["mcse"].mask(extreme, 1 / len(run.kept.states) / run.chains)))


def in_order(table: pd.DataFrame) -> pd.DataFrame:
    table = table.sort_values(["probability", "left_row", "right_row"], ascending=[False, True, True])
    marks = [name for name in ("left_marks", "right_marks") if name in table]
    return table[["left", "right", "probability", "left_row", "right_row", "mcse", *marks]].reset_index(
        drop=True
    )
