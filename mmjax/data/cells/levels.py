"""The values of an R factor or a pandas Categorical."""

from collections.abc import Sequence

import numpy as np


class Level(str):
    """Text that knows its place among its factor's levels, so that their order goes wherever the values go."""

    rank: int

    def __new__(cls, text: str, rank: int = 0) -> "Level":
        level = super().__new__(cls, text)
        level.rank = rank
        return level


def to_levels(codes: np.ndarray, levels: Sequence[str]) -> np.ndarray:
    """Code -1 is missing."""
    return np.array([*(Level(text, rank) for rank, text in enumerate(levels)), None], object)[codes]


def ranks_of(values: np.ndarray) -> dict[str, int]:
    """The rank of each level in a column, or nothing if it is not a factor."""
    if values.dtype != object:
        return {}
    first = next((value for value in values.flat if isinstance(value, str)), None)
    if not isinstance(first, Level):
        return {}
    found = {value for value in values.flat if isinstance(value, str)}
    return {str(value): value.rank for value in found} if all(isinstance(x, Level) for x in found) else {}  # type: ignore[attr-defined]
