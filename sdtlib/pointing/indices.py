"""The pointing error indices: their exact variances, and the rational weights that stand for them in a norm."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.special

from ..common.arguments import finite
from ..common.errors import InvalidValueError, unknown_name
from ..common.guard import entry_point
from ..lft.core import Lft, constant
from ..lft.system import UncertainSystem
from ..lft.variables import STATE
from ..numerics.equations import gramian
from ..numerics.linear import Array

_TIMES = {"ape": (), "mpe": ("window",), "rpe": ("window",), "pde": ("window", "separation")}
_ROOT = math.sqrt(12)
_RELATIVE_SHORTFALL = 1.0451
"""The exact relative weight exceeds the rational one by at most this factor. The other two never exceed theirs."""


@dataclass(frozen=True)
class Index:
    """One of the indices "ape", "mpe", "rpe" and "pde", with its times in seconds."""

    kind: str
    window: float = 0.0
    separation: float = 0.0

    @classmethod
    def read(cls, kind: Any, window: Any, separation: Any) -> Index:
        if (name := str(kind).lower()) not in _TIMES:
            raise unknown_name("pointing index", kind, _TIMES)
        for key, time in (("window", window), ("separation", separation)):
            if (time is None) == (key in _TIMES[name]):
                raise InvalidValueError(f"the index {name} {'needs a' if time is None else 'has no'} {key}")
            if time is not None and (
                finite(time, f"the {key}") < 0 or (time == 0 and (name, key) != ("pde", "window"))
            ):
                raise InvalidValueError(f"the {key} must be a time above 0, not {time!r}")
        return cls(name, float(window or 0), float(separation or 0))

    def weight(self) -> Lft:
        """Return the usual rational weight, of order 2 for each window or separation."""
        if self.kind == "rpe":
            return _section(self.window, 1, _ROOT, 0)
        mean = _section(self.window, 0, 2, 12) if self.window else constant(1)
        return _section(self.separation, 2, 12, 0) @ mean if self.kind == "pde" else mean

    def cover(self) -> Lft:
        """Return a rational weight whose gain is nowhere below that of the exact one."""
        return self.weight() * (_RELATIVE_SHORTFALL if self.kind == "rpe" else 1)

    def variances(self, a: Array, b: Array, c: Array, d: Array) -> Array:
        """Return the exact variance of the index of each output of a stable system that unit white noise drives."""
        window, separation, white = self.window, self.separation, (d**2).sum(axis=1)
        averaged = self.kind in ("mpe", "pde") and window > 0
        correlation = gramian(a, b) @ c.T + b @ d.T

        def remainder(time: float, order: int) -> Array:
            """Return the autocorrelation less its value at 0, integrated `order` times from 0 to `time`."""
            return np.einsum("ij,ji->i", c @ a, _integral(a, correlation, time, order + 1))

        start = np.einsum("ij,ji->i", c, correlation)
        if self.kind == "ape":
            found = start
        elif self.kind == "rpe":
            found = -2 * remainder(window, 2) / window**2
        elif self.kind == "mpe":
            found = start + 2 * remainder(window, 2) / window**2 + white / window
        elif averaged:
            # The sum is symmetric in the two times. In this form, no term grows with the longer one.
            short, long = sorted((window, separation))
            mean = _integral(a, correlation, short, 1) / short
            apart = _integral(a, correlation + mean, short, 2) / short
            apart += _integral(a, _integral(a, mean, short, 1) / short, long - short, 1)
            total = 2 * remainder(short, 2) - short**2 * np.einsum("ij,ji->i", c @ a, apart)
            found = 2 * (total + white * short) / window**2
        else:
            found = -2 * remainder(separation, 0)
        return np.where((white > 0) & (not averaged), np.inf, np.maximum(found, 0))


def _section(time: float, second: float, first: float, zeroth: float) -> Lft:
    """Return ``(second x² + first x + zeroth) / (x² + 6 x + 12)``, with ``x = s time``."""
    states = np.array([[0, _ROOT, 0], [-_ROOT, -6, _ROOT]]) / time
    output = [(zeroth - 12 * second) / 12, (first - 6 * second) / _ROOT, second]
    return Lft(np.vstack([states, output]), (STATE, STATE))


def _integral(a: Array, right: Array, time: float, order: int) -> Array:
    """Return ``exp(a t) right``, integrated `order` times from 0 to `time`."""
    states, columns = right.shape
    size = np.abs(right).max(initial=0) or 1.0
    joint = np.eye(states + order * columns, k=columns)
    joint[:states] = 0
    joint[:states, : states + columns] = np.hstack([a * time, right / size])
    found: Array = scipy.linalg.expm(joint)[:states, -columns:]
    return found * size * time**order


def confidence_factor(confidence: Any, axes: int = 1) -> float:
    """Return the multiple of its RMS within which the length of a Gaussian error stays with this probability.

    With several `axes` that depends on how the variance is shared among them. The worst sharing is an equal one among
    some of them (Székely and Bakirov 2003), for which the length has a chi distribution. Above 79 % that is one axis.
    """
    if confidence is None:
        return 1.0
    if not 0 < finite(confidence, "the confidence") < 1:
        raise InvalidValueError(f"the confidence is a probability between 0 and 1, such as 0.997, not {confidence!r}")
    counts = np.arange(2, axes + 1)
    shared = np.sqrt(2 * scipy.special.gammaincinv(counts / 2, confidence) / counts)
    return float(shared.max(initial=math.sqrt(2) * scipy.special.erfinv(confidence)))


@entry_point
def pointing_weight(index: str, window: float | None = None, separation: float | None = None) -> UncertainSystem:
    """Return the rational filter that turns a pointing error into the index "ape", "mpe", "rpe" or "pde".

    Parameters
    ----------
    index
        "ape", "mpe", "rpe" or "pde".
    window
        The time over which the mean is taken, in seconds.
    separation
        For a drift, the time between the two windows, in seconds.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> round(abs(complex(sdt.pointing_weight("rpe", window=0.02).at()(1j))) / 0.02 * 12**0.5, 3)
    1.0
    """
    return UncertainSystem(Index.read(index, window, separation).weight())
