"""The search for the peaks of a gain over frequency: sample a grid that follows the poles, then refine its maxima.

The result is a lower bound on the peak gain, not a proof. `find_peaks` serves one system, and `stacked_peaks` many at
once.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any, Protocol

import numpy as np

from ..common.errors import InvalidValueError
from .grids import distinct, pole_grid, span
from .linear import Array, adjoint, nonzero

Band = tuple[float, float]
EVERY_FREQUENCY: Band = (0.0, math.inf)

FAR = 1e100
"""A finite frequency that stands for infinity."""

RIVAL_SHARE = 0.8
"""A local maximum of the grid is refined if it reaches this share of the highest: the grid misses a top by under 10 %.
"""

_ZOOM = np.linspace(0, 1, 9)
_ZOOMS = 3
"""Each zoom narrows a bracket four times. After three, a parabola fits the top to about eight digits."""
_TIE = 1 + 1e-13
"""Gains within this factor differ only by rounding."""
_MOST_PEAKS = 12
_BAND_RATIO = 4.0
"""The first bands of a proof are this wide: one scaling of the channels serves each, and workers can share them."""
_MOST_EDGES = 12
_EDGE_OFFSET = 1.7
"""No round number, so that the first cuts of the axis do not fall on a pole."""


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


def band_edges(poles: Array) -> Array:
    """Return the finite frequencies at which a proof first cuts the axis, spread over those of the poles."""
    slowest, fastest = span(poles)
    count = min(math.ceil(math.log(fastest / slowest, _BAND_RATIO)) + 2, _MOST_EDGES)
    return np.geomspace(slowest / _EDGE_OFFSET, fastest * _EDGE_OFFSET, count)


def is_in_band(poles: Array, band: Band) -> Array:
    """Whether the size of each pole lies in a band."""
    return np.asarray((band[0] <= np.abs(poles)) & (np.abs(poles) <= band[1]))


def cuts(band: Band, frequencies: Iterable[float]) -> list[float]:
    """Return the ends of a band, with those of the frequencies that lie between them, in rising order."""
    return sorted({*band, *(frequency for frequency in frequencies if band[0] < frequency < band[1])})


def largest_singular_values(matrices: Array) -> Array:
    """Return the gain of each matrix of a stack, from the smaller Gram matrix, which is quicker than an SVD."""
    if matrices.shape[-2:] == (1, 1):
        return np.abs(matrices[..., 0, 0])
    if min(matrices.shape[-2:]) == 1:
        return np.asarray(np.linalg.norm(matrices, axis=(-2, -1)))
    is_wide = matrices.shape[-2] < matrices.shape[-1]
    gram = matrices @ adjoint(matrices) if is_wide else adjoint(matrices) @ matrices
    return np.sqrt(np.linalg.eigvalsh(gram)[..., -1])


def refine_maxima(
    gains: Callable[[Array], Array], low: Array, high: Array, frequencies: Array, heights: Array
) -> tuple[Array, Array]:
    """Return the height and the frequency of a maximum in each bracket from `low` to `high`.

    Each bracket holds a grid point, given by `frequencies` and `heights`. It wins a tie, so that a flat peak at the end
    of a band is reported there. `gains` maps a row of frequencies for each bracket to their gains.
    """
    rows = np.arange(len(low))
    for _ in range(_ZOOMS):
        points = low[:, None] + (high - low)[:, None] * _ZOOM
        values = gains(points)
        middle = np.clip(values.argmax(axis=1), 1, len(_ZOOM) - 2)
        low, high = points[rows, middle - 1], points[rows, middle + 1]
    before, at, after = (values[rows, middle + shift] for shift in (-1, 0, 1))
    bend = 2 * at - before - after
    shift = np.where(bend > 0, (after - before) / (2 * nonzero(bend)), np.sign(after - before))
    vertices = np.clip(low + (high - low) * (shift + 1) / 2, low, high)
    refined = gains(vertices[:, None])[:, 0]
    is_higher = refined > heights * _TIE
    return np.where(is_higher, refined, heights), np.where(is_higher, vertices, frequencies)


def find_peaks(system: HasGains, band: Band = EVERY_FREQUENCY, share: float = RIVAL_SHARE) -> list[float]:
    """Return the frequencies of the peaks that reach about `share` of the highest, highest first."""
    grid = np.r_[pole_grid(system.poles), band]
    grid = distinct(grid[(grid >= band[0]) & (grid <= band[1]) & np.isfinite(grid)], _TIE - 1)
    if not system.states or not len(grid):
        return [band[0]]
    gains = system.gains(grid)
    if np.isnan(gains).any():
        raise OverflowError("a frequency response overflows")
    padded = np.r_[-1.0, gains, -1.0]
    tops = np.flatnonzero((gains > padded[:-2]) & (gains >= padded[2:]) & (gains >= share * gains.max()))
    tops = tops[np.argsort(-gains[tops], kind="stable")[:_MOST_PEAKS]]
    low, high = grid[np.maximum(tops - 1, 0)], grid[np.minimum(tops + 1, len(grid) - 1)]
    heights, frequencies = refine_maxima(
        lambda points: system.gains(points.ravel()).reshape(points.shape), low, high, grid[tops], gains[tops]
    )
    peaks = list(zip(heights, frequencies, strict=True))
    if math.isinf(band[1]) and (direct := system.gains(np.array([FAR]))[0]) > share * gains.max():
        peaks = [peak for peak in peaks if peak[1] < grid[-2:][0] or peak[0] > direct] + [(direct, math.inf)]
    return [float(frequency) for _, frequency in sorted(peaks, key=lambda peak: -peak[0])]


def joined_bands(bands: Iterable[Band]) -> list[Band]:
    """Return the fewest bands that hold the same frequencies, in rising order."""
    joined: list[Band] = []
    for low, high in sorted(bands):
        if joined and low <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(joined[-1][1], high)
        else:
            joined.append((low, high))
    return joined
