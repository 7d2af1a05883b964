"""Fits a stable, minimum-phase weight whose gain lies just above given values.

The weight is a gain times sections of first and second order. The unknowns are the logarithms of the gain, and of the
frequencies and damping ratios of the roots, so every choice of them is stable and has a stable inverse.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy.optimize

from ..lft.core import Lft, constant
from ..lft.variables import STATE
from ..numerics.linear import Array

HIGHEST_ORDER = 12
_DEPTH = 1e-4
"""Gains below this share of the largest are not followed."""
_DAMPING = (1e-3, 1e3)
"""The range of a fitted section's damping ratio. Above 1, the section is two real roots."""
_REACH = 10.0
"""Fitted corners may lie this factor beyond the data, so that they can shape its ends."""
_PENALTIES = (3.0, 30.0, 300.0)
"""How much more it costs to pass below a value than above it, in each stage of a fit."""


def section(numerator: Sequence[float], denominator: Sequence[float]) -> Lft:
    """Return the ratio of two polynomials of the same degree, 1 or 2, with well-scaled states."""
    above, below = np.array(numerator) / denominator[0], np.array(denominator) / denominator[0]
    rest = above[1:] - above[0] * below[1:]
    if len(rest) == 1:
        return Lft(np.array([[-below[1], below[1]], [rest[0] / below[1], above[0]]]), (STATE,))
    rate = math.sqrt(below[2])
    matrix = [[0, rate, 0], [-rate, -below[1], rate], [rest[1] / below[2], rest[0] / rate, above[0]]]
    return Lft(np.array(matrix), (STATE, STATE))


def fit_weight(frequencies: Array, gains: Array, order: int, covers: bool = True) -> Lft:
    """Return a weight that reaches `gains`, not all zero, at the rising positive `frequencies`. The fit is local.

    Unless it `covers` them, it passes through their middle.
    """
    fit = _Fit(frequencies, np.log(np.maximum(gains, _DEPTH * gains.max())), covers)
    early, late = (_PENALTIES[:2], _PENALTIES[2:]) if covers else ((1.0,), (1.0,))
    best = [np.array([fit.target.max()])]
    for size in range(1, order + 1):
        # A new section starts with its zeros on its poles, so that a higher order is never worse.
        if size % 2:
            starts = [np.r_[best[-1], place, place] for place in fit.places(best[-1])]
        else:
            starts = [
                np.r_[best[-2], place, damping, place, damping]
                for place in fit.places(best[-2])
                for damping in (-2.5, 0.0)
            ]
            starts.insert(0, _paired(best[-1], fit.places(best[-1])[0]))
        rough = sorted((fit.improved(start, early) for start in starts), key=fit.excess)
        best.append(min([starts[0], rough[0], *(fit.improved(x, late) for x in rough[:2])], key=fit.excess))
    unknowns = best[-1]
    weight = constant(math.exp(unknowns[0] - fit.shift(unknowns)) * (1 + 1e-9))
    for start in range(1, len(unknowns), 4):
        weight = section(*map(_polynomial, np.split(np.exp(unknowns[start : start + 4]), 2))) @ weight
    return weight


def _polynomial(root: Array) -> list[float]:
    return [1, root[0]] if len(root) == 1 else [1, 2 * root[0] * root[1], root[0] ** 2]


def _paired(unknowns: Array, place: float) -> Array:
    """Return the same weight with its first-order section as one of second order."""
    roots = [[(root + place) / 2, math.log(math.cosh((root - place) / 2))] for root in unknowns[-2:]]
    return np.r_[unknowns[:-2], np.ravel(roots)]


class _Fit:
    def __init__(self, frequencies: Array, target: Array, covers: bool) -> None:
        self.target, self._covers = target, covers
        self._squares, self._logarithms = frequencies**2, np.log(frequencies)
        widths = np.gradient(self._logarithms) if len(frequencies) > 1 else np.ones(1)
        self._shares = widths / widths.sum()

    def _response(self, unknowns: Array) -> tuple[Array, Array]:
        """Return the logarithm of the gain at each frequency, and its derivatives by the unknowns."""
        squares, values = self._squares, np.exp(2 * unknowns[1:])
        total, slopes = np.full(len(squares), unknowns[0]), [np.ones(len(squares))]
        for start in range(0, len(values), 4):
            part = values[start : start + 4]
            for sign, root in zip((1, -1), part.reshape(2, -1), strict=True):
                if len(root) == 1:
                    power = squares + root[0]
                    slopes.append(sign * root[0] / power)
                else:
                    real, loss = root[0] - squares, 4 * root[0] * root[1] * squares
                    power = real**2 + loss
                    slopes += [sign * (2 * real * root[0] + loss) / power, sign * loss / power]
                total += sign * np.log(power) / 2
        return total, np.column_stack(slopes)

    def gaps(self, unknowns: Array) -> Array:
        return self._response(unknowns)[0] - self.target

    def shift(self, unknowns: Array) -> float:
        """Return by how much to lower the logarithm of the gain, so that it just covers, or is right on average."""
        gaps = self.gaps(unknowns)
        return float(gaps.min() if self._covers else self._shares @ gaps)

    def excess(self, unknowns: Array) -> float:
        """Return the mean square of the logarithmic gap, once the weight is shifted."""
        return float(self._shares @ (self.gaps(unknowns) - self.shift(unknowns)) ** 2)

    def places(self, unknowns: Array) -> list[float]:
        """Return where a new section may help: where the cover touches, where it is loosest, and in the middle."""
        gaps = self.gaps(unknowns)
        return [*self._logarithms[[gaps.argmin(), gaps.argmax()]], float(self._logarithms[[0, -1]].mean())]

    def improved(self, unknowns: Array, penalties: Sequence[float]) -> Array:
        band = self._logarithms[[0, -1]] + np.log([1 / _REACH, _REACH])
        pairs, single = divmod(len(unknowns) - 1, 4)
        low, high = np.array([[-np.inf, np.inf], *[band, np.log(_DAMPING)] * (2 * pairs), *[band] * single]).T
        unknowns = np.clip(unknowns, low + 1e-9, high - 1e-9)

        def costs(gaps: Array, penalty: float) -> Array:
            return np.where((gaps < 0) & self._covers, penalty / math.sqrt(len(gaps)), np.sqrt(self._shares))

        def residuals(x: Array, penalty: float) -> Array:
            gaps = self.gaps(x)
            return costs(gaps, penalty) * gaps

        def jacobian(x: Array, penalty: float) -> Array:
            total, slopes = self._response(x)
            return costs(total - self.target, penalty)[:, None] * slopes

        for penalty in penalties:
            unknowns = scipy.optimize.least_squares(
                residuals, unknowns, jacobian, (low, high), ftol=1e-4, max_nfev=40, args=(penalty,)
            ).x
        return unknowns
