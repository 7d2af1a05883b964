"""The pointing error indices: their exact variances, and the rational weights that stand for them in a norm."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from ..certificate.pointing import gaussian_factor
from ..common.arguments import finite
from ..common.errors import InvalidValueError, unknown_name
from ..common.guard import entry_point
from ..lft.core import Lft, constant
from ..lft.system import UncertainSystem
from ..lft.variables import STATE
from ..numerics.equations import gramian
from ..numerics.linear import Array

_TIMES = {"ape": (), "mpe": ("window",), "rpe": ("window",), "pde": ("window", "separation")}
TITLES = {
    "ape": "absolute performance error",
    "mpe": "mean performance error, which is the mean over a window",
    "rpe": "relative performance error, which is the error less its mean over a window",
    "pde": "performance drift error, which is the change of the mean between two windows",
    "pre": "performance reproducibility error, which is the change of the mean between two observations",
    "ake": "absolute knowledge error",
    "mke": "mean knowledge error, which is the mean over a window",
    "rke": "relative knowledge error, which is the error less its mean over a window",
    "kde": "knowledge drift error, which is the change of the mean between two windows",
    "kre": "knowledge reproducibility error, which is the change of the mean between two observations",
}
"""The indices of ECSS-E-ST-60-10C."""
_SAME_AS = {"pre": "pde", "ake": "ape", "mke": "mpe", "rke": "rpe", "kde": "pde", "kre": "pde"}
_ROOT = math.sqrt(12)
_RELATIVE_SHORTFALL = 1.0451
"""The exact relative weight exceeds the rational one by at most this factor. The other two never exceed theirs."""


@dataclass(frozen=True)
class Index:
    """One of the indices "ape", "mpe", "rpe" and "pde", with its times in seconds.

    The other indices have the formula of one of these, and keep their own name as an `alias`.
    """

    kind: str
    window: float = 0.0
    separation: float = 0.0
    alias: str = ""

    @classmethod
    def read(cls, kind: Any, window: Any, separation: Any) -> Index:
        if (name := str(kind).lower()) not in TITLES:
            raise unknown_name("pointing index", kind, TITLES)
        kind = _SAME_AS.get(name, name)
        for key, time in (("window", window), ("separation", separation)):
            if (time is None) == (key in _TIMES[kind]):
                raise InvalidValueError(f"the index {name} {'needs a' if time is None else 'has no'} {key}")
            if time is not None and (
                finite(time, f"the {key}") < 0 or (time == 0 and (kind, key) != ("pde", "window"))
            ):
                raise InvalidValueError(f"the {key} must be a time above 0, not {time!r}")
        return cls(kind, float(window or 0), float(separation or 0), "" if name == kind else name)

    @property
    def name(self) -> str:
        return self.alias or self.kind

    @property
    def title(self) -> str:
        return TITLES[self.name]

    @property
    def is_knowledge(self) -> bool:
        return "k" in self.name

    @property
    def constant_gain(self) -> float:
        """The index of a constant error of 1."""
        return float(self.kind in ("ape", "mpe"))

    def drift_gain(self, position: Array) -> Array:
        """Return what the error t adds to its index, beyond `constant_gain` times t.

        The `position` of the instant in its window goes from -1 to 1. Only a relative error depends on it.
        """
        return position * self.window / 2 if self.kind == "rpe" else np.full(len(position), self.separation)

    def tone_gain(self, frequency: float, position: Array) -> Array:
        """Return the amplitude of the index of a unit tone, at each `position` as for `drift_gain`."""
        half = frequency * self.window / 2
        mean = float(np.sinc(half / math.pi))
        if self.kind == "rpe":
            return np.asarray(np.abs(np.expm1(1j * half * position) + (1 - mean)))
        apart = 2 * math.sin(frequency * self.separation / 2) if self.kind == "pde" else 1.0
        return np.full(len(position), abs(mean * apart))

    def largest_tone_gain(self, frequency: float) -> float:
        """That of a relative error is largest in the middle of the window, at its end, or half a period off."""
        opposite = min(2 * math.pi / (frequency * self.window), 1.0) if frequency * self.window else 1.0
        return float(self.tone_gain(frequency, np.array([0.0, opposite, 1.0])).max())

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
        return np.maximum(self.covariances(a, b, c, d, [None])[0].diagonal(), 0)

    def covariances(self, a: Array, b: Array, c: Array, d: Array, positions: Sequence[float | None]) -> list[Array]:
        """Return the covariance matrix of the same, at each position as for `drift_gain`. None gives its mean."""
        window, separation, white = self.window, self.separation, d @ d.T
        averaged = self.kind in ("mpe", "pde") and window > 0
        correlation = gramian(a, b) @ c.T + b @ d.T

        def remainder(time: float, order: int) -> Array:
            """Return the autocorrelation less its value at 0, integrated `order` times from 0 to `time`."""
            return c @ a @ _integral(a, correlation, time, order + 1)

        if self.kind == "ape":
            found = c @ correlation
        elif self.kind == "rpe":
            found = -2 * remainder(window, 2) / window**2
        elif self.kind == "mpe":
            found = c @ correlation + 2 * remainder(window, 2) / window**2 + white / window
        elif averaged:
            # The sum is symmetric in the two times. In this form, no term grows with the longer one.
            short, long = sorted((window, separation))
            mean = _integral(a, correlation, short, 1) / short
            apart = _integral(a, correlation + mean, short, 2) / short
            apart += _integral(a, _integral(a, mean, short, 1) / short, long - short, 1)
            found = 2 * (2 * remainder(short, 2) - short**2 * c @ a @ apart + white * short) / window**2
        else:
            found = -2 * remainder(separation, 0)

        def at(position: float | None) -> Array:
            if position is None or self.kind != "rpe":
                return found
            return -found - 2 * sum(remainder(window * (1 + way) / 2, 1) for way in (position, -position)) / window

        return [np.where((white != 0) & (not averaged), np.inf, (each + each.T) / 2) for each in map(at, positions)]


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
    """Return the `gaussian_factor` for a user's confidence, or 1 for none."""
    if confidence is None:
        return 1.0
    if not 0 < finite(confidence, "the confidence") < 1:
        raise InvalidValueError(f"the confidence is a probability between 0 and 1, such as 0.997, not {confidence!r}")
    return gaussian_factor(confidence, axes)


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
