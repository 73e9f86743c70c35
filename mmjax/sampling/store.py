"""Draws kept within a fixed amount of memory."""

from dataclasses import dataclass, field

import numpy as np


@dataclass
class Store:
    """Keeps the draws whose iteration is a multiple of `every`, and doubles `every` when it is full."""

    every: int
    capacity: int  # draws a chain
    iterations: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    _blocks: dict[str, list[np.ndarray]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.iterations)

    def __contains__(self, name: str) -> bool:
        return name in self._blocks

    def __getitem__(self, name: str) -> np.ndarray:
        """[draw, chain, ...]"""
        blocks = self._blocks[name]
        if len(blocks) > 1:
            blocks[:] = [np.concatenate(blocks)]
        return blocks[0]

    def add(self, iterations: np.ndarray, arrays: dict[str, np.ndarray]) -> None:
        keep = iterations % self.every == 0
        self.iterations = np.concatenate([self.iterations, iterations[keep]])
        for name, values in arrays.items():
            self._blocks.setdefault(name, []).append(values[keep])
        while len(self) > self.capacity:
            self.every *= 2
            keep = self.iterations % self.every == 0
            self._blocks = {name: [self[name][keep]] for name in self._blocks}
            self.iterations = self.iterations[keep]
