"""A delay of unknown length, covered by a Padé approximant and weighted uncertain dynamics.

Why the cover holds. Let the delay lie within r of the centre c, and let θ(ω) be the phase lag of the approximant of c.
Its group delay falls from c as ω grows, so φ(ω) = ω r + ω c - θ(ω) is convex, starts at zero, and bounds the difference
of the phases. With φ(π / T) = π, convexity gives φ(ω) ≤ ω T up to there. Both responses have gain 1, so with x = ω T
they are at most 2 sin(x / 2) apart for x ≤ π, and at most 2 apart beyond.

The weight has 1 / |W|² = 1/4 + (1 - 17 x² / 120) / (x² (1 + x² / 40)). That is at most 1/4 from x = 2.66 on, and always
at most 1 / x² + 1/12 + x² / 240, the first terms of the series of 1 / (2 sin(x / 2))², whose terms are all positive.
"""

from __future__ import annotations

import functools
import math
import operator

import numpy as np
import scipy.optimize
import scipy.signal

from ..common.arguments import finite, read_count
from ..common.errors import InvalidValueError
from ..common.guard import entry_point
from ..lft.core import Lft
from ..lft.dynamics import UncertainDynamics
from ..lft.system import UncertainSystem
from ..lft.variables import STATE
from ..numerics.linear import Array
from .magnitude import section

_HIGHEST_ORDER, _HIGHEST_DEFAULT = 20, 8
_WIDENING = 1.1
"""The default order is the lowest for which Padé's error widens the cover by no more than this factor."""
_ROUNDING = 1e-9
"""A radius comes from a root that is found numerically, so it is enlarged by this share."""


@entry_point
def uncertain_delay(lowest: float, highest: float, *, order: int | None = None, name: str = "delay") -> UncertainSystem:
    """Return a system that covers the delay ``exp(-s t)`` for every constant t from `lowest` to `highest` seconds.

    It is ``P + W Δ``, where P is the Padé approximant of the middle delay, and Δ is `UncertainDynamics` called `name`.
    The cover is proven at all frequencies. It holds more than delays, so a worst case found in it may be no delay.

    `order` is that of P, and W adds two states. The default is the lowest order, up to 8, whose own error widens the
    range by no more than 10 %.

    Parameters
    ----------
    lowest
        The shortest delay, in seconds.
    highest
        The longest delay, in seconds.
    order
        That of the Padé approximant.
    name
        The name of Δ.

    Examples
    --------
    >>> uncertain_delay(0, 0.02)
    <UncertainSystem: 1x1, 4 states, delay x1>
    """
    lowest, highest = finite(lowest, "the lowest delay"), finite(highest, "the highest delay")
    if not 0 <= lowest <= highest or highest == 0:
        raise InvalidValueError(
            f"a delay needs 0 <= lowest <= highest and highest above 0, not {lowest:g} s to {highest:g} s"
        )
    center = (lowest + highest) / 2
    radius = (highest - lowest) / 2 / center
    if order is None:
        enough = (
            n for n in range(1, _HIGHEST_DEFAULT) if _covered_radius(_pade_poles(n), radius) <= _WIDENING * radius
        )
        order = next(enough, _HIGHEST_DEFAULT)
    poles = _pade_poles(read_count(order, "the order", 1, _HIGHEST_ORDER))
    weight = _weight(center * _covered_radius(poles, radius))
    return UncertainSystem(_all_pass(poles / center)) + UncertainSystem(weight) * UncertainDynamics(name)


def _pade_poles(order: int) -> Array:
    """Return the poles of the approximant of a unit delay, which are twice those of a Bessel filter."""
    return 2 * np.atleast_1d(scipy.signal.besselap(order, norm="delay")[1])


def _covered_radius(poles: Array, radius: float) -> float:
    """Return T for a centre of 1."""

    def excess(frequency: float) -> float:
        lag = 2 * np.angle(1j * frequency - poles).sum()
        return float(frequency * (1 + radius) - lag - math.pi)

    return math.pi / scipy.optimize.brentq(excess, 0, (len(poles) + 2) * math.pi) * (1 + _ROUNDING)


def _all_pass(poles: Array) -> Lft:
    ordered = poles[np.argsort(-poles.imag)]
    parts = [section([1, 2 * p.real, abs(p) ** 2], [1, -2 * p.real, abs(p) ** 2]) for p in ordered[: len(poles) // 2]]
    if len(poles) % 2:
        rate = -ordered[len(poles) // 2].real
        parts.append(Lft(np.array([[-rate, rate], [2.0, -1.0]]), (STATE,)))
    return functools.reduce(operator.matmul, parts)


def _weight(radius: float) -> Lft:
    """Return ``y (1 + a y) / (1 + b y + a y² / 2)`` with ``y = radius s``."""
    a = math.sqrt(1 / 40)
    b = math.sqrt(1 / 4 + a - 17 / 120)
    return section([a * radius**2, radius, 0], [a * radius**2 / 2, b * radius, 1])
