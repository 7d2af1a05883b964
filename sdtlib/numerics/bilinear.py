"""The bilinear map ``z = (1 + s T/2) / (1 - s T/2)``, which takes a discrete system to its continuous image.

The inside of the unit circle goes to the left half plane. The image has at ``(2/T) tan(w T/2)``, the warped frequency,
the response that the discrete system has at w. So stability, peak gains and mu carry over (Glover 1984).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .frozen import Frozen
from .linear import EPSILON, Array, invert, multiply
from .peaks import Band

_OUTWARD = 8 * EPSILON
"""Covers a product, a quotient and a tangent, each of which is good to 2 ε."""
SAME_FREQUENCY = 1e-12
"""A frequency within this share of Nyquist's is that frequency: users write it in several ways, each with rounding."""
_SMALLEST_POLE = EPSILON
"""A pole nearer to z = 0 is lost in the rounding of its image, and its logarithm must stay finite."""


def warped(frequency: float, period: float) -> float:
    """Return the frequency of the image, which is infinite from the Nyquist frequency on."""
    angle = frequency * period / 2
    return math.inf if angle >= math.pi / 2 * (1 - SAME_FREQUENCY) else math.tan(angle) * 2 / period


def unwarped(frequency: float, period: float) -> float:
    """Return the true frequency for one of the image. With a period of 0 they are the same."""
    if not period:
        return frequency
    return min(math.atan(frequency * period / 2) * 2 / period, math.pi / period)


def warped_band(band: Band, period: float) -> Band:
    """Return a band of the image that holds a true one. The tangent is steep, so its argument is moved outward too."""
    low, high = band
    angle = min(low * period / 2, math.pi / 2) * (1 - _OUTWARD)
    return math.tan(angle) * 2 / period * (1 - _OUTWARD), warped(high * (1 + _OUTWARD), period) * (1 + _OUTWARD)


def increments(matrix: Array, states: int) -> Array:
    """Return ``[[A - I, B], [C, D]]``. The difference is exact for diagonal entries near 1."""
    result = matrix.copy()
    result[range(states), range(states)] -= 1
    return result


def image_matrix(matrix: Array, states: int, period: float) -> Array:
    """Return the image of a system that is given by its `increments`, or raise `IllPosedError` for a pole at z = -1.

    With R the inverse of A + I, the image is ``[[(2/T) R (A - I), (2/T) R B], [2 C R, D - C R B]]``. Since A - I is a
    factor, an integrator stays at zero, and a slow pole keeps its digits.
    """
    change, c, twice = matrix[:states, :states], matrix[states:, :states], 2 * np.eye(states)
    inverse = invert(twice + change, twice + np.abs(change))
    top = multiply(inverse, matrix[:states])
    bottom = np.hstack([2 * multiply(c, inverse), multiply(-c, top[:, states:], matrix[states:, states:])])
    return np.vstack([top * (2 / period), bottom])


def h2_weight(channels: int, period: float) -> Array:
    """Return the state space of ``√T / (1 + s T/2)`` on some channels.

    A step of the true frequency is one of the warped frequency times the squared gain of that lag. So by Parseval's
    theorem, the H2 norm of the weighted image is the root sum of squares of the pulse response, with D in it.
    """
    return np.kron([[-2 / period, 2 / period], [math.sqrt(period), 0]], np.eye(channels))


def frozen_image(system: Frozen, period: float) -> Frozen:
    """Return the image of a discrete case, with its derivatives, or raise `IllPosedError`."""
    (rows, columns), count = system.matrix.shape, len(system.right)
    # The derivatives are those of a loop around the system, whose signals are mapped like any others.
    whole = np.block([[system.matrix, system.left], [system.right, np.zeros((count, count))]])
    whole = image_matrix(increments(whole, system.states), system.states, period)
    return Frozen(whole[:rows, :columns], system.states, whole[:rows, columns:], whole[rows:, :columns], system.members)


def weighted_for_h2(image: Frozen, period: float) -> Frozen:
    """Return an image with `h2_weight` on its outputs."""
    n, (a, b, c, d) = image.states, image.parts
    count = len(c)
    (pole, gain), (seen, _) = (np.hsplit(half, 2) for half in np.vsplit(h2_weight(count, period), 2))
    matrix = np.block([[a, 0 * c.T, b], [gain @ c, pole, gain @ d], [0 * c, seen, 0 * d]])
    left = np.vstack([image.left[:n], gain @ image.left[n:], 0 * image.left[n:]])
    right = np.hstack([image.right[:, :n], np.zeros((len(image.right), count)), image.right[:, n:]])
    return Frozen(matrix, n + count, left, right, image.members)


def equivalent_poles(poles: Array, period: float) -> Array:
    """Return log(z) / T: the continuous poles whose motions have the same samples. None lies above Nyquist."""
    sizes = np.maximum(np.abs(poles), _SMALLEST_POLE)
    return np.asarray(np.log(sizes) + 1j * np.angle(poles.real + 1j * (poles.imag + 0.0))) / period


@dataclass(frozen=True)
class EquivalentPoles(Frozen):
    """An image that gives the `equivalent_poles` of its discrete system in the place of its own, and no responses."""

    period: float = 1.0

    @classmethod
    def of_image(cls, image: Frozen, period: float) -> EquivalentPoles:
        return cls(image.matrix, image.states, image.left, image.right, image.members, period=period)

    @property
    def poles(self) -> Array:
        halves = super().poles * (self.period / 2)
        return equivalent_poles((1 + halves) / (1 - halves), self.period)

    def pole_gradients(self) -> Array:
        factors = 1 - (super().poles * (self.period / 2)) ** 2
        return np.asarray(
            super().pole_gradients() / np.where(np.abs(factors) > _SMALLEST_POLE, factors, np.inf)[:, None]
        )
