"""A quick climb of the gain, over the parameters and the frequency together, on the response of a box's centre.

A step costs one linear solve in the channels, where a step of `Search` needs all the poles. It knows nothing of
stability, so what it finds only says where to look.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize

from ..numerics.bands import between
from ..numerics.linear import Array
from ..numerics.peaks import Band

_REACH = 1.25
"""The frequency may change by this factor. Beyond that lie other peaks, which have their own turn."""
_SHIFT = 1e-7
"""The share of the band over which the slope by frequency is taken."""
_ROUNDS, _MOST_STEPS, _LEAST_GAIN = 4, 25, 5e-3
"""The scales of the unknowns are renewed after a few steps, as long as those have raised the gain by this share."""
_LAST_GAIN = 1e-4
"""That share on the way to the very top. A witness that is 1 % higher can halve the work of a proof to 5 %."""
_MIRRORED, _MOST_MISSES = 0.4, 5
"""A new start mirrors this share of the parameters. Far fewer lead back to the same maximum. So many may miss."""


class Climbed(NamedTuple):
    gain: float
    normalized: Array
    frequency: float


def mirrored(normalized: Array, random: np.random.Generator) -> Array:
    """Return a new start near a maximum.

    Symmetric wheels, arrays and actuators make many local maxima, which differ in the signs of a few parameters.
    """
    return np.where(random.random(len(normalized)) < _MIRRORED, -normalized, normalized)


def climb_again(
    ascend: Callable[[Array, float, bool], Climbed], first: Climbed, worthwhile: float, random: np.random.Generator
) -> Climbed:
    """Mirror some parameters of the best case and climb again, until that has gained nothing a few times in a row.

    Below a `worthwhile` gain only one such try is made.
    """
    best, misses = first, 0
    while misses < (_MOST_MISSES if best.gain > worthwhile else 1):
        found = ascend(mirrored(best.normalized, random), best.frequency, False)
        misses = 0 if found.gain > best.gain * (1 + _LEAST_GAIN) else misses + 1
        best = max(best, found, key=lambda each: each.gain)
    return ascend(best.normalized, best.frequency, True) if best.gain > worthwhile else best


def climb(
    response: Callable[[float, Array | None], Array],
    sizes: tuple[int, ...],
    extra: int,
    start: Array,
    frequency: float,
    band: Band,
    to_the_top: bool = False,
) -> Climbed:
    """Return the highest gain found near a normalised point and a frequency in the band.

    The first channels of the `response` are real parameters of these `sizes`. The next `extra` ones are left open.
    Its second argument may be some inputs to multiply it by. A climb `to_the_top` takes about twice as long.
    """
    order, owners = sum(sizes), np.repeat(np.arange(len(sizes)), sizes)
    low, high = max(band[0], frequency / _REACH), min(band[1], frequency * _REACH)
    can_move, signals = 0 < low < high < math.inf, slice(order + extra, None)
    members = np.eye(len(sizes) + 1)[owners]
    best = Climbed(0.0, start, frequency)

    def measure(x: Array) -> tuple[float, Array]:
        """Return the logarithm of the gain, and the complex slopes whose real parts are its own."""
        nonlocal best
        place = between(low, high, x[-1]) if can_move else frequency
        matrix, delta = response(place, None), x[owners]
        factors = scipy.linalg.lu_factor(np.eye(order) - matrix[:order, :order] * delta, check_finite=False)
        reading = matrix[signals, :order] * delta
        z = scipy.linalg.lu_solve(factors, matrix[:order, signals], check_finite=False)
        left, values, right = np.linalg.svd(matrix[signals, signals] + reading @ z, full_matrices=False)
        gain, y, u = max(float(values[0]), 1e-300), left[:, 0].conj(), right[0].conj()
        best = max(best, Climbed(gain, x[:-1].copy(), place), key=lambda each: each.gain)
        # The gain is the real part of rows @ matrix @ columns, and to first order neither of those needs to change.
        rows = np.r_[scipy.linalg.lu_solve(factors, y @ reading, trans=1, check_finite=False), np.zeros(extra), y]
        columns = np.r_[delta * (z @ u), np.zeros(extra), u]
        slopes = (rows @ matrix[:, :order]) * (z @ u) @ members
        if can_move:
            further = response(between(low, high, x[-1] + _SHIFT), columns[:, None])[:, 0]
            slopes[-1] = rows @ (further - matrix @ columns) / _SHIFT
        return math.log(gain), slopes / gain

    below, above = (math.sqrt(high) * (frequency - low), math.sqrt(low) * (high - frequency)) if can_move else (0, 1)
    x, least = np.r_[start, below / (below + above)], np.r_[-np.ones(len(sizes)), 0.0]
    with contextlib.suppress(np.linalg.LinAlgError, ValueError):
        for _ in range(_ROUNDS):
            before = best.gain
            x = _ascent(measure, x, least, _MOST_STEPS * (2 if to_the_top else 1))
            if not best.gain > before * (1 + (_LAST_GAIN if to_the_top else _LEAST_GAIN)):
                break
    return best


def _ascent(measure: Callable[[Array], tuple[float, Array]], start: Array, least: Array, steps: int) -> Array:
    """Take some steps uphill, between `least` and 1.

    Each unknown is scaled by the modulus of its complex slope, which stays large on top of a resonance. So all have
    about the same curvature, and the many weak ones go to their ends at once.
    """
    sizes = np.abs(measure(start)[1])
    scale = np.maximum(sizes, 1e-4 * sizes.max(initial=0)) + 1e-12

    def negated(scaled: Array) -> tuple[float, Array]:
        value, slopes = measure(np.clip(scaled / scale, least, 1))
        return -value, -slopes.real / scale

    bounds, options = np.column_stack([least * scale, scale]), {"maxfun": steps, "ftol": 1e-6}
    found = scipy.optimize.minimize(negated, start * scale, jac=True, bounds=bounds, options=options)
    return np.asarray(np.clip(found.x / scale, least, 1))
