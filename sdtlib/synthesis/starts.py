"""Points from which tuning starts again. Gains act by their ratios, so a tunable that keeps its sign is taken so."""

from __future__ import annotations

import math

import numpy as np

from ..numerics.linear import Array
from .minimax import Space

_REACH = 30.0
"""Towards zero or infinity, a range is sampled up to this factor from the present value."""


def spread_over(space: Space, x: Array, count: int, random: np.random.Generator) -> Array:
    """Return points (rows) that cover each range evenly: a Latin hypercube (McKay, Beckman and Conover 1979)."""
    shares = (
        random.permuted(np.tile(np.arange(count), (len(x), 1)), axis=1).T + random.random((count, len(x)))
    ) / count
    points = np.empty(shares.shape)
    for index, (low, high, size) in enumerate(zip(space.low, space.high, space.scale(x), strict=True)):
        if low < 0 < high:
            first, last = max(low, x[index] - 3 * size), min(high, x[index] + 3 * size)
            points[:, index] = first + (last - first) * shares[:, index]
            continue
        least, most = sorted((abs(low), abs(high)))
        least, most = (least or size / _REACH), (min(most, size * _REACH) if not least or math.isinf(most) else most)
        points[:, index] = math.copysign(least, low + high) * (most / least) ** shares[:, index]
    return np.asarray(points.clip(space.low, space.high))


def between(first: Array, last: Array, share: float) -> Array:
    """Return the point at a share of the way from one point to another."""
    keeps_sign = first * last > 0
    ratios = np.where(keeps_sign, last, 1.0) / np.where(keeps_sign, first, 1.0)
    return np.where(keeps_sign, first * ratios**share, first + share * (last - first))
