"""From true detections to the histories that a catalogue would hold."""

import numpy as np

from mmjax.data.cells.codes import APART, LEFT, RIGHT, TOGETHER


def draw_marks(
    rng: np.random.Generator, detected: np.ndarray, delta_1: float, delta_2: float, alpha: float
) -> np.ndarray:
    """The true codes of detections [animal, occasion]."""
    both = max(1 - delta_1 - delta_2, 0.0)
    bounds = np.cumsum([delta_1, delta_2, both * (1 - alpha)])
    return (detected * (1 + np.searchsorted(bounds, rng.random(detected.shape), "right"))).astype(np.int8)


def read_sides(codes: np.ndarray, readings: np.ndarray) -> np.ndarray:
    """What the sides that were seen showed, of all that they would have. Both at once are read as one."""
    left, right = readings[..., 0], np.where(codes == TOGETHER, readings[..., 0], readings[..., 1])
    seen = [(codes == side) | (codes >= APART) for side in (LEFT, RIGHT)]
    return np.stack([left * seen[0], right * seen[1]], axis=2)


def observe(codes: np.ndarray, linked: np.ndarray | bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The recorded histories, and the animal behind each. A code 4 ties an animal's sides, as `linked` does."""
    whole = np.logical_or(linked, (codes == TOGETHER).any(axis=1))[:, None]
    sides = [side * (~whole & ((codes == side) | (codes == APART))) for side in (LEFT, RIGHT)]
    rows = np.concatenate([*sides, codes * whole]).astype(np.int8)
    seen = rows.any(axis=1)
    return rows[seen], np.flatnonzero(seen) % len(codes)
