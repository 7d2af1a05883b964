"""Finds the local maxima of a system's gain over frequency."""

from __future__ import annotations

import math
from typing import Any, Protocol

import numpy as np

from ..common.errors import InvalidValueError
from .linear import Array, nonzero

Band = tuple[float, float]
EVERY_FREQUENCY: Band = (0.0, math.inf)

FAR = 1e100
"""A finite frequency that stands for infinity."""

_PER_DECADE = 8
_AROUND_POLE = np.array([-3.0, -1.2, -0.5, 0.0, 0.5, 1.2, 3.0])
_ZOOM = np.linspace(0, 1, 9)
_MOST_PEAKS = 12
_BAND_RATIO = 4.0
_MOST_EDGES = 12


class HasGains(Protocol):
    """A system whose gain can be evaluated at many frequencies."""

    @property
    def poles(self) -> Array: ...

    @property
    def states(self) -> int: ...

    def gains(self, frequencies: Array) -> Array: ...


def read_band(band: Any) -> Band:
    """Return a user's band, in rad/s, after checking it."""
    try:
        low, high = EVERY_FREQUENCY if band is None else map(float, band)
    except (TypeError, ValueError):
        low = high = math.nan
    if not 0 <= low <= high:
        raise InvalidValueError(f"a band is two frequencies in rad/s, with 0 <= lowest <= highest, not {band!r}")
    return low, high


def span(poles: Array) -> Band:
    """Return the frequencies of the slowest and the fastest pole."""
    sizes = np.abs(poles[poles != 0])
    return (float(sizes.min()), float(sizes.max())) if len(sizes) else (1.0, 1.0)


def band_edges(poles: Array) -> Array:
    """Return the finite frequencies at which a proof first cuts the axis, spread over those of the poles."""
    slowest, fastest = span(poles)
    count = min(math.ceil(math.log(fastest / slowest, _BAND_RATIO)) + 2, _MOST_EDGES)
    return np.geomspace(slowest / 1.7, fastest * 1.7, count)


def _grid(poles: Array, band: Band) -> Array:
    slowest, fastest = span(poles)
    broad = np.geomspace(slowest / 30, fastest * 30, int(_PER_DECADE * (math.log10(fastest / slowest) + 3)) + 1)
    resonant = poles[poles.imag > -poles.real]
    grid = np.unique(np.r_[broad, (resonant.imag[:, None] - resonant.real[:, None] * _AROUND_POLE).ravel(), band])
    grid = grid[(grid >= band[0]) & (grid <= band[1]) & np.isfinite(grid)]
    return grid[np.r_[np.diff(grid) > 1e-13 * grid[1:], True]] if len(grid) else grid


def find_peaks(system: HasGains, band: Band = EVERY_FREQUENCY, share: float = 0.8) -> list[float]:
    """Return the frequencies of the peaks that reach about `share` of the highest, highest first.

    This is a search, not a proof: it looks near every pole and on a broad grid, and refines what it finds.
    """
    grid = _grid(system.poles, band)
    if not system.states or not len(grid):
        return [band[0]]
    gains = system.gains(grid)
    padded = np.r_[-1.0, gains, -1.0]
    tops = np.flatnonzero((gains > padded[:-2]) & (gains >= padded[2:]) & (gains >= share * gains.max()))
    tops = tops[np.argsort(-gains[tops], kind="stable")[:_MOST_PEAKS]]
    low, high = grid[np.maximum(tops - 1, 0)], grid[np.minimum(tops + 1, len(grid) - 1)]
    rows = np.arange(len(tops))
    for _ in range(3):
        points = low[:, None] + (high - low)[:, None] * _ZOOM
        values = system.gains(points.ravel()).reshape(points.shape)
        middle = np.clip(values.argmax(axis=1), 1, len(_ZOOM) - 2)
        low, high = points[rows, middle - 1], points[rows, middle + 1]
    before, at, after = (values[rows, middle + shift] for shift in (-1, 0, 1))
    bend = 2 * at - before - after
    shift = np.where(bend > 0, (after - before) / (2 * nonzero(bend)), np.sign(after - before))
    vertices = np.clip(low + (high - low) * (shift + 1) / 2, low, high)
    heights = system.gains(vertices)
    # The grid point wins a tie, so that a flat peak at the end of the band is reported there.
    better = heights > gains[tops] * (1 + 1e-13)
    peaks = list(zip(np.where(better, heights, gains[tops]), np.where(better, vertices, grid[tops]), strict=True))
    if math.isinf(band[1]) and (direct := system.gains(np.array([FAR]))[0]) > share * gains.max():
        peaks = [peak for peak in peaks if peak[1] < grid[-2] or peak[0] > direct] + [(direct, math.inf)]
    return [float(frequency) for _, frequency in sorted(peaks, key=lambda peak: -peak[0])]
