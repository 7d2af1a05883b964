"""The one test that boxes, each with a band of frequencies, leave out no case and no frequency.

It only compares numbers, so it has no rounding.
"""

from __future__ import annotations

import numpy as np

from ..numerics.linear import Array


def uncovered_point(low: Array, high: Array, lows: Array, highs: Array) -> Array | None:
    """Return a corner of a part of the box from `low` to `high` that no box of `lows` and `highs` (rows) covers.

    Return None if there is no such part. The box is cut along faces of the others until each part lies in one of them,
    or meets none. Ends may be infinite, and a range may be a single value.
    """
    parts = [(low, high, lows, highs)]
    while parts:
        low, high, lows, highs = parts.pop()
        holds = (lows <= low) & (high <= highs)
        if holds.all(axis=1).any():
            continue
        meets = (holds | ((lows < high) & (low < highs))).all(axis=1)
        if not meets.any():
            return low
        lows, highs = lows[meets], highs[meets]
        axis, face = _best_cut(low, high, lows, highs)
        is_cut = np.arange(len(low)) == axis
        parts += [(np.where(is_cut, face, low), high, lows, highs), (low, np.where(is_cut, face, high), lows, highs)]
    return None


def _best_cut(low: Array, high: Array, lows: Array, highs: Array) -> tuple[int, float]:
    """Return the axis and the place of a face inside the box: one that splits few of the others, and those evenly."""
    candidates = []
    for axis in np.flatnonzero(((lows > low) | (highs < high)).any(axis=0)):
        faces = np.unique(np.r_[lows[:, axis], highs[:, axis]])
        faces = faces[(low[axis] < faces) & (faces < high[axis])]
        below = np.searchsorted(np.sort(lows[:, axis]), faces, side="left")
        above = len(highs) - np.searchsorted(np.sort(highs[:, axis]), faces, side="right")
        costs = (below + above) * len(lows) + np.abs(below - above)
        candidates.append((costs.min(), int(axis), float(faces[costs.argmin()])))
    return min(candidates)[1:]
