"""What stands for a true delay on a band of frequencies: a Padé approximant with an arc, or a disc."""

from __future__ import annotations

import functools
import math

import numpy as np

from ...lft.core import Lft, constant, coordinate
from ...lft.expression import Dynamics, Parameter
from ...lft.variables import STATE, Variable
from ...numerics.linear import EPSILON
from .loop import Time

LONGEST_LAG = 40.0
"""In radians. Beyond this lag an approximant would need over 40 states, and a disc stands for the delay."""
WIDEST_ARC = 3.0
"""In radians. An uncertain lag that may be further than this from its centre is all but a whole turn."""


def own_name(text: str) -> str:
    """Return a name for a quantity of a cover. `Covers` refuses a model that has one like it."""
    return f"({text})"


def is_own_name(name: str) -> bool:
    return name == own_name(name[1:-1])


@functools.cache
def pade_order(lag: float, error: float = EPSILON) -> int:
    """Return the least order n at which `approximant` is within `error` of the delay, up to this lag in radians.

    The remainder of Padé's approximant of degrees (n - 1, n) is an integral, which on the imaginary axis
    is at most ``(n - 1)! n! lag^(2n) / ((2n - 1)! (2n)!)``, over a denominator whose size is at least 1. The mean over
    the delay has the same error divided by the lag, so that is held within `error` too.
    """
    order, bound = 1, max(lag, 1.0) * lag / 2
    while bound > error:
        bound *= lag**2 / (4 * (2 * order + 1) ** 2)
        order += 1
    return order


def approximant(time: float, order: int) -> Lft:
    """Return the approximant of a delay, whose outputs are the delayed input and the mean of the input over the delay.

    The mean is ``(1 - exp(-s T)) / (s T)``, the response of a hold. The states are the first Legendre coefficients of
    the input's recent past (Voelker, Kajić and Eliasmith 2019). The first output never has a gain above 1.
    """
    index = np.arange(order)
    roots, signs = np.sqrt(2.0 * index + 1), (-1.0) ** index
    a = -np.outer(roots, roots) * np.where(index[:, None] < index, 1, np.outer(signs, signs))
    outputs = np.hstack([np.vstack([roots, index == 0]), np.zeros((2, 1))])
    return Lft(np.vstack([np.column_stack([a, roots * signs]) / time, outputs]), (STATE,) * order)


def fixed_delay(time: float, top: float, error: float = EPSILON) -> Lft:
    """Return a system that is within `error` of a delay, up to the frequency `top` or the `LONGEST_LAG`."""
    if time <= 0:
        return constant(1.0)
    return approximant(time, pade_order(min(top * time, LONGEST_LAG), error))[0, :]


def needs_disc(time: Time, top: float) -> bool:
    center, radius = time.interval
    return not (top * (center + radius) <= LONGEST_LAG and top * radius <= WIDEST_ARC)


def disc(name: str) -> Lft:
    return coordinate(Variable(Dynamics(own_name(name), (1, 1))))


def covering_delay(time: Time, top: float, name: str) -> Lft:
    """Return a system that at each frequency up to `top` takes every value that the delay can take there."""
    center, radius = time.interval
    if not center + radius:
        return constant(1.0)
    if needs_disc(time, top):
        return disc(name)
    return fixed_delay(center, top) @ _arc(radius, top, name) if radius else fixed_delay(center, top)


def _arc(radius: float, top: float, name: str) -> Lft:
    """Return ``(1 - δ F) / (1 + δ F)``, which for δ in [-1, 1] turns the phase by up to ``2 arctan |F|`` either way.

    With x = ω radius / 2, F is ``j x / (1 - c x²)``. That is at least j tan x, as it must be, if c is at least
    ``(1 - x cot x) / x²``. This function is convex in x², and goes from 1/3 at 0 to 4/π² at π/2, so its chord bounds
    it. The chord's slope is 0.0292, and 0.03 leaves room for rounding. The poles of F lie beyond `top`.
    """
    root = math.sqrt(1 / 3 + 0.03 * (top * radius / 2) ** 2)
    pole = 2 / (radius * root)
    matrix = np.array([[0, 0, 1 / root, 0], [0, 0, pole, 0], [-pole, -pole, 0, pole], [-2, 0, 0, 1]])
    return Lft(matrix, (Variable(Parameter(own_name(name), 0, plus_minus=1)), STATE, STATE))
