"""The loop with a change in its opened channels, as a family in which `Search` can look for unstable cases.

Nothing is proven about these families. That of a phase shift has complex coefficients, and that of a delay holds a
rational all-pass: a pole on the axis shows the phase lag that is needed, and so the true delay that gives it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...certificate.family import Family
from ...lft.core import Lft, diagonal, repeat
from ...lft.expression import Dynamics, Parameter
from ...lft.variables import STATE, Variable
from ...numerics.linear import Array

_ORDER = 6
"""Of the Padé approximation that stands for a delay while searching. No proof rests on it."""
_POLES = np.roots([math.comb(_ORDER, k) * math.factorial(2 * _ORDER - k) for k in range(_ORDER, -1, -1)])
"""The poles of the Padé approximation of a delay of 1 s, whose lag is within 0.1 % up to a whole turn."""


def changed_loop(sensitivity: Lft, kind: str, names: Sequence[str], size: float) -> Family:
    """Return the family with one more quantity for each channel. `size` is a disk's radius, or a typical delay."""
    identity = np.eye(len(names))
    if kind == "gain":
        return _closed(sensitivity - identity, [Variable(Parameter(name, 1, plus_minus=1)) for name in names])
    if kind == "disk":
        return _closed((sensitivity - identity / 2) * size, [Variable(Dynamics(name, (1, 1))) for name in names])
    if kind == "phase":
        real = sensitivity * 2.0 - identity
        turned = Lft(real.matrix * np.r_[np.ones(real.order), np.full(len(names), -1j)][:, None], real.channels)
        return _closed(turned, [Variable(Parameter(name, 0, plus_minus=math.pi), turn=0.5) for name in names])
    delays = diagonal([_all_pass(Parameter(name, size, plus_minus=size)) for name in names])
    loop = diagonal([(delays - identity) @ (sensitivity - identity), np.zeros((1, 1))])
    return Family(loop.close(range(len(names)), range(len(names))))


def _closed(loop: Lft, variables: Sequence[Variable]) -> Family:
    return Family(Lft(np.pad(loop.matrix, (0, 1)), (*loop.channels, *variables)))


def _all_pass(delay: Parameter) -> Lft:
    unit = Lft(np.ones((1, 1)))
    for pole in _POLES[_POLES.imag > 0]:
        gain, size = math.sqrt(-4 * pole.real), abs(pole)
        unit = Lft(np.array([[2 * pole.real, -size, gain], [size, 0, 0], [-gain, 0, 1]]), (STATE, STATE)) @ unit
    rate = Lft(np.array([[-1.0, 1.0], [-1.0, 1.0]]), (Variable(delay),)) * (1 / delay.nominal)
    return (diagonal([repeat(rate, _ORDER), np.eye(1)]) @ unit.opened(STATE)).closed(STATE, _ORDER)


def true_delays(delays: Array, frequency: float) -> Array:
    """Return the least true delays that equal, at this frequency, the all-pass systems made for `delays`."""
    lags = 2 * np.angle(1j * frequency * delays[:, None] - _POLES).sum(axis=1)
    return np.maximum(lags, 0) % (2 * math.pi) / frequency
