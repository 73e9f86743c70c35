"""Where in its source each sighting stands, for what is checked after the rows are gathered."""

from typing import NamedTuple

import numpy as np

from mmjax.data.cells.table import Table


class Origin(NamedTuple):
    table: Table
    # The next four have an entry for each sighting of a log, or for each line of a table.
    line: np.ndarray
    row: np.ndarray  # of the histories
    marks: np.ndarray | None = None  # None where a line holds all its marks
    occasion: np.ndarray | None = None  # likewise
    days: np.ndarray | None = None  # [occasion, 2] in a dated log: the first day, and the day after the last

    def place(self, row: int, occasion: int, mark: int) -> str:
        fits = self.row == row
        fits &= True if self.marks is None else self.marks >> mark & 1 > 0
        fits &= True if self.occasion is None else self.occasion == occasion
        return self.table.place(self.line[fits.argmax()])
