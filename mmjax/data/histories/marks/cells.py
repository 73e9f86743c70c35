"""The cells of a table with one row for each ID and mark.

A mark that was seen alone is 1. Marks that were seen at once share a code: S, or S2, S3, ... for further sets of the
same occasion. A mark that is in two of them has both, as in S+S2.
"""

import numpy as np

from mmjax.data.histories.marks.sets import joint, members


def write_cells(encounters: np.ndarray, marks: int) -> np.ndarray:
    """[row, mark, occasion]"""
    kinds, index = np.unique(encounters, return_inverse=True)
    cells = np.full((len(kinds), marks), "0", object)
    for at, kind in enumerate(kinds):
        sets = members(kind)
        for mark in range(marks):
            shared = [f"S{n}" if n > 1 else "S" for n, each in enumerate(joint(sets), 1) if each >> mark & 1]
            cells[at, mark] = "+".join(shared) or str(int(1 << mark in sets))
    return cells[index.reshape(encounters.shape)].transpose(0, 2, 1)
