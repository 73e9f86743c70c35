"""Polygons.

An outline is an array of vertices: x, y, ring and polygon. A ring within another of its polygon is a hole.
"""

from collections.abc import Iterator, Sequence

import numpy as np

NO_OUTLINE = np.zeros((0, 4))
_POINTS = 250_000  # that are spread over an outline to measure it


def to_outline(polygons: Sequence[Sequence[np.ndarray]]) -> np.ndarray:
    rings = [(ring, number) for number, polygon in enumerate(polygons) for ring in polygon]
    return np.concatenate(
        [
            np.column_stack([ring, np.full((len(ring), 2), (at, number))])
            for at, (ring, number) in enumerate(rings)
        ]
    )


def rings_of(outline: np.ndarray) -> Iterator[np.ndarray]:
    if len(outline):
        yield from np.split(outline, np.flatnonzero(np.diff(outline[:, 2])) + 1)


def inside(outline: np.ndarray, points: np.ndarray) -> np.ndarray:
    from matplotlib.path import Path

    found, odd, polygon = np.zeros(len(points), bool), np.zeros(len(points), bool), -1
    for ring in rings_of(outline):
        if ring[0, 3] != polygon:
            found, odd, polygon = found | odd, np.zeros(len(points), bool), ring[0, 3]
        near = ((points >= ring[:, :2].min(axis=0)) & (points <= ring[:, :2].max(axis=0))).all(axis=1)
        odd[near] ^= Path(ring[:, :2]).contains_points(points[near])
    return found | odd


def fill(outline: np.ndarray) -> tuple[np.ndarray, float]:
    """Points spread evenly over it, and the area for which each stands."""
    low, span = outline[:, :2].min(axis=0), np.ptp(outline[:, :2], axis=0)
    counts = np.ceil(span / np.sqrt(span.prod() / _POINTS)).astype(int)
    points = low + (np.indices(counts).reshape(2, -1).T + 0.5) * span / counts
    points, (x, y) = points[inside(outline, points)], (outline[:, :2] - low).T
    if outline[-1, 2] == 0 and len(points):  # one ring's area is known exactly
        return points, abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 / len(points)
    return points, float((span / counts).prod())


def first_crossing(ring: np.ndarray) -> tuple[int, int] | None:
    """The vertices at which two edges start that cross each other."""
    start, step = ring, np.roll(ring, -1, axis=0) - ring

    def turn(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.sign(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])

    for at in range(len(ring)):
        gap, later = start[at + 2 :] - start[at], step[at + 2 :]
        parts_it = turn(step[at], gap) * turn(step[at], gap + later) < 0
        crossed = parts_it & (turn(later, -gap) * turn(later, step[at] - gap) < 0)
        crossed[len(crossed) - (at == 0) :] = False  # the last edge ends where the first starts
        if crossed.any():
            return at, at + 2 + int(crossed.argmax())
    return None
