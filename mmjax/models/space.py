"""What a family that knows where its animals live offers for maps and regions."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class Amounts(NamedTuple):
    """Some positive functions of the parameters."""

    table: pd.DataFrame  # what each is of
    of_row: np.ndarray  # rows that are alike share a quantity
    # From positions to values [quantity, position], and the further variance of each at the first. It draws whatever
    # was summed out; given no generator it takes expected values.
    at: Callable[[np.ndarray, np.random.Generator | None], tuple[np.ndarray, np.ndarray]]


class Space(abc.ABC):
    @abc.abstractmethod
    def surface(self) -> Amounts:
        """The expected density in each cell of the mask."""

    @abc.abstractmethod
    def region(self, source: Any) -> Amounts:
        """The expected number of animals in a region, in each session."""

    @abc.abstractmethod
    def centres(self, positions: np.ndarray, right: np.ndarray | None) -> tuple[pd.DataFrame, np.ndarray]:
        """Averaged over these draws: where each row's centre lies, and the density of all centres in each cell."""
