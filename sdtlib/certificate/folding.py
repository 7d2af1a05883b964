"""Replaces a parameter that stands for tan(angle/4) by the angle, in tan(angle/2), with half the repetitions.

Other tools hold an angle that way, and so does `export`. With t = tan(angle/4), the values t and -1/t are one turn
apart. An LFT that is the same at both is a function of 2t / (1 - t²), which is tan(angle/2).

The smaller LFT is found in floating point, so it differs a little from the given one. That difference is bounded over
the whole range of the parameter, and charged to the proof as the `error` of the smaller family.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from ..lft.angles import HALF
from ..lft.core import Lft
from ..lft.expression import Parameter
from ..lft.variables import Variable
from ..numerics.enclosure import Compared, Enclosure, block, concatenate, upper_product, upward
from ..numerics.linear import Array, balance, nonzero, rescale
from ..numerics.resolvent import matrix_series
from .family import Box, Family
from .subject import in_coordinates_of

_OUTWARDS = 1 + 1e-12
"""The range of an angle is widened by this factor, which is far more than the rounding of an arctangent."""
_SAMPLES = (-2.7, -0.9, -0.35, 0.15, 0.6, 1.7)
"""Values of 1 / tan(angle/2) at which the smaller LFT is matched to the given one. Any generic ones would do."""
_LARGEST_DIFFERENCE = 1e-10
"""A difference above this share of the terms is no rounding: the parameter is then taken not to be an angle."""
_DEGREE, _MOST_INTERVALS = 16, 2000
"""The Taylor polynomials of that difference fall below rounding where the ratio of their terms is about 0.15."""


@dataclass(frozen=True, eq=False)
class Folding:
    """A `family` in which some parameters of another are angles: ``4 atan(slope (value - nominal))``.

    `slopes` is zero for the parameters that stay as they are.
    """

    family: Family
    slopes: Array

    def angles(self, original: Family, point: Array) -> Array:
        return np.where(self.slopes > 0, 4 * np.arctan(self.slopes * (point - original.nominal)), point)

    def values(self, original: Family, point: Array) -> Array:
        return np.where(self.slopes > 0, original.nominal + np.tan(point / 4) / nonzero(self.slopes), point)

    def box(self, box: Box) -> Box:
        """Return the box with the ranges of the angles in the place of those of their parameters."""
        own, is_angle = self.family.ranges(), self.slopes > 0
        return replace(box, low=np.where(is_angle, own.low, box.low), high=np.where(is_angle, own.high, box.high))

    def covering(self, original: Family, box: Box) -> Family | None:
        """Return a family like `family`, with an `error` so large that it holds every case of `original` on the box.

        Return None if there is none with a small error. The angles are put in again, one by one, largest first.
        """
        if self.slopes.shape != (len(original.sizes),) or len(self.family.sizes) != len(original.sizes):
            return None
        folded: Family | None = original
        for index in np.argsort(original.sizes, kind="stable")[::-1]:
            if folded and self.slopes[index] > 0:
                folded = folded_once(folded, int(index), float(self.slopes[index]), box, self.family.variables[index])
        return in_coordinates_of(folded, self.family) if folded else None

    def stands_for(self, original: Family, box: Box) -> bool:
        return self.covering(original, box) is not None


def folded_once(family: Family, index: int, slope: float, box: Box, angle: Variable | None = None) -> Family | None:
    """Return the family in which one parameter is ``nominal + tan(angle / 4) / slope``, or None if it is no such thing.

    The `angle` must cover the parameter's range in the box. If none is given, it is the narrowest that does.
    """
    variable, size = family.variables[index], family.sizes[index]
    offsets = np.array([box.low[index], box.high[index]]) - variable.quantity.nominal
    low, high = 4 * np.arctan(slope * offsets)
    if angle is None:
        span = min(low, 0.0) * _OUTWARDS, max(high, 0.0) * _OUTWARDS
        angle = Variable(Parameter(variable.name, 0.0, range=span), HALF)
    least, most = np.array(angle.quantity.range) / math.sqrt(_OUTWARDS)
    is_plain = (angle.name, angle.turn, angle.quantity.nominal) == (variable.name, HALF, 0.0)
    if variable.turn or size % 2 or not is_plain or not least <= low <= 0 <= high <= most:
        return None

    own, gain = family.lft.groups[variable], Enclosure(slope) * variable.quantity.scale
    given = _with_first(family.stated_matrix, own)
    try:
        with np.errstate(all="ignore"):
            smaller = _halved(given.center, size, float(gain.center))
            ends = Enclosure.rounded(offsets / variable.quantity.scale, 2)
            difference = _known_difference(Compared(given, Enclosure(smaller), gain, ends), size)
    except np.linalg.LinAlgError:
        return None
    if difference is None:
        return None

    half, start = size // 2, int(own[0])
    error = np.pad(difference, ((half, 0), (half, 0)))
    places = np.ix_(*(np.r_[half : half + start, :half, half + start : count] for count in smaller.shape))
    channels = (*family.lft.channels[:start], *[angle] * half, *family.lft.channels[start + size :])
    result = Family(family.closed_like(Lft(smaller[places], channels)), balanced=False)
    return result.with_matrix(Enclosure(smaller, error)[places], np.ones(smaller.shape, bool))


def _with_first(matrix: Enclosure, own: Array) -> Enclosure:
    return matrix[np.ix_(*(np.r_[own, np.delete(np.arange(count), own)] for count in matrix.shape))]


@functools.lru_cache(maxsize=2)
def _known_difference(key: Compared, size: int) -> Array | None:
    """A proof and its check ask for the same bound, which is slow to find."""
    given, smaller, gain, ends = key.enclosures
    return _difference(given, size, smaller.center, gain, ends)


def _difference(given: Enclosure, size: int, smaller: Array, gain: Enclosure, ends: Enclosure) -> Array | None:
    """Bound, entry by entry, the difference between two matrices once their first channels are closed.

    The first is closed by x, between the `ends`, and the second by 2t / (1 - t²), with t = `gain` x. Two channels in t
    make up each of the latter, so the difference is itself an LFT in x. A bound also shows that neither has a pole.
    """
    half, identity = size // 2, np.eye(size // 2)
    top = np.block([[2 * smaller[:half, :half], identity, smaller[:half, half:]]])
    doubled = gain * np.vstack([top, np.eye(half, top.shape[1])])
    zeros = np.zeros((size, size))
    a = block([[given[:size, :size], zeros], [zeros, doubled[:, :size]]])
    b = concatenate([given[:size, size:], doubled[:, size:]])
    c = concatenate([given[size:, :size], -2 * smaller[half:, :half], np.zeros((len(smaller) - half, half))], axis=1)
    direct = given[size:, size:] - smaller[half:, half:]
    rows = np.flatnonzero(c.center.any(axis=1) | c.radius.any(axis=1))
    reach, sight = b.modulus.sum(axis=0), c.modulus.sum(axis=1)
    allowed = _LARGEST_DIFFERENCE * (given.modulus[size:, size:] + np.outer(sight, reach) * nonzero(ends.modulus.max()))
    allowed += 1e-100  # Where there are no terms, the radii for underflow are left.

    bound = direct.magnitude
    pending = [(float(ends.lower[0]), float(ends.upper[1]))]
    for _ in range(_MOST_INTERVALS):
        if not pending:
            return np.asarray(bound) if (bound <= allowed).all() else None
        low, high = pending.pop()
        middle, radius = (Enclosure(high) + low) * 0.5, (Enclosure(high) - low) * 0.5
        pencil = (np.eye(2 * size) - a * middle)[None], (-a * radius)[None]
        series = matrix_series(pencil, (middle * np.eye(2 * size)[None], radius * np.eye(2 * size)[None]), _DEGREE)
        if not series.remainder.max() <= 1e-14 * series.terms.modulus.max():
            pending += [(low, (low + high) / 2), ((low + high) / 2, high)]
            continue
        left = c[rows] @ series.terms[0]
        found = (left[0] @ b + direct[rows]).magnitude + sum(
            (left[power] @ b).magnitude for power in range(1, len(left))
        )
        found += upper_product(upper_product(c.magnitude[rows], series.remainder[0]), b.magnitude)
        bound[rows] = np.maximum(bound[rows], upward(found))
        if not (bound <= allowed).all():
            break
    return None


def _halved(matrix: Array, size: int, gain: float) -> Array:
    """Estimate a matrix whose first channels, half as many, are closed by the angle. No proof rests on its accuracy.

    The mean of ``c (1/t - a)⁻¹ b`` at t and at -1/t is, up to a constant that is zero if the two are equal,
    ``c (1/τ - (a - a⁻¹)/2)⁻¹ (1 + a⁻²) b / 4``, with τ = tan(angle/2). Its Hankel matrix then has half the rank.
    """
    a, b, c = matrix[:size, :size] / gain, matrix[:size, size:], matrix[size:, :size]
    inverse, half = np.linalg.inv(a), size // 2
    a, b = (a - inverse) / 2, (b + inverse @ (inverse @ b)) / (4 * gain)
    resolvents = [np.linalg.inv(sample * np.eye(size) - a) for sample in _SAMPLES]
    inputs, outputs = b / nonzero(np.abs(b).max(axis=0)), c / nonzero(np.abs(c).max(axis=1))[:, None]
    reached = np.transpose(np.linalg.qr(np.hstack([resolvent @ inputs for resolvent in resolvents]).T, mode="r"))
    seen = np.linalg.qr(np.vstack([outputs @ resolvent for resolvent in resolvents]), mode="r")
    u, strengths, vh = np.linalg.svd(seen @ reached)
    if len(strengths) < half or not strengths[half - 1] > 0:
        raise np.linalg.LinAlgError
    roots = np.sqrt(strengths[:half])
    left, right = (u[:, :half] / roots).T @ seen, reached @ vh[:half].T / roots
    smaller = np.block([[left @ a @ right, left @ b], [c @ right, matrix[size:, size:]]])
    return rescale(smaller, balance(np.abs(smaller), half))
