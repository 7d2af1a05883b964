"""True delays. A rational all-pass system is only the centre: the multipliers cover its whole error."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...common.errors import InvalidValueError
from ...lft.core import Lft, diagonal, repeat
from ...lft.expression import Parameter
from ...lft.system import UncertainSystem, as_system
from ...lft.variables import STATE
from ..worst_case.gain import worst_case_gain
from .constraints import QuadraticConstraint, Unprovable, read_interval, read_rate
from .forms import Form, Multipliers
from .signals import Network, Signal

_ORDER = 3
"""Of the Padé approximation about which a delay is covered. The weight `ERROR` is made for this order."""
_SEARCH_ORDER = 5
"""Of the Padé approximation that stands for a constant delay in the search for a witness."""
_SHORTEST = 1e-3
"""A Padé approximation has no states at a delay of 0, so the search keeps this share of the longest delay."""


def _rational(numerator: Any, denominator: Any) -> Lft:
    """Realise a proper fraction whose coefficients start at the highest power."""
    order = len(denominator) - 1
    top = np.r_[np.zeros(order + 1 - len(numerator)), numerator] / denominator[0]
    bottom = np.array(denominator[1:]) / denominator[0]
    matrix = np.block(
        [[np.vstack([-bottom, np.eye(order - 1, order)]), np.eye(order, 1)], [top[1:] - top[0] * bottom, top[0]]]
    )
    return Lft(matrix, (STATE,) * order).balanced()


def _slowed(unit: Lft, time: float | Lft) -> Lft:
    """Return unit(s time)."""
    rate = time.inverse() if isinstance(time, Lft) else Lft(np.array([[1 / time]]))
    return (diagonal([repeat(rate, unit.states), np.eye(1)]) @ unit.opened(STATE)).closed(STATE, unit.states)


def _all_pass(order: int) -> Lft:
    """Return Padé's approximation of a delay of 1."""
    powers = range(order, -1, -1)
    bottom = [math.factorial(2 * order - k) / math.factorial(k) / math.factorial(order - k) for k in powers]
    return _rational([(-1) ** k * c for k, c in zip(powers, bottom, strict=True)], bottom)


# The all-pass system of order n lags by at most x^(2n+1) / ((2n+1) ((2n)!/n!)²) less than the delay, where x = ω time.
# That is 2 at the corner. So a Butterworth high-pass filter that has the gain 2 there bounds their difference.
_CORNER = (2 * (2 * _ORDER + 1) * math.perm(2 * _ORDER, _ORDER) ** 2) ** (1 / (2 * _ORDER + 1))
_BUTTERWORTH = np.poly(-np.exp(1j * np.pi / 5 * np.arange(-2, 3))).real
ERROR = _slowed(_rational(np.r_[math.sqrt(8), np.zeros(5)], _BUTTERWORTH), 1 / _CORNER)
_LOW_PASS = _rational([1.0], [8, 8, 4, 1])
CENTER = _all_pass(_ORDER)
SPREAD = _rational([math.sqrt(0.08), 1, 0], [math.sqrt(0.02), math.sqrt(0.13 + 2 * math.sqrt(0.02)), 1])
"""Its squared gain, (x² + 0.08 x⁴) / (1 + 0.13 x² + 0.02 x⁴), bounds |exp(jy) - 1|² for all |y| <= x."""


def _is_affine(time: UncertainSystem) -> bool:
    """Whether a delay is a constant, or an affine function of one parameter."""
    lft = time.realization
    return lft.order <= 1 and not lft.parts[0].any() and not any(variable.turn for variable in lft.variables)


def _extent(time: UncertainSystem) -> tuple[float, float]:
    """Return proven bounds on a delay that is a function of parameters."""
    if time.nstates or time.shape != (1, 1) or time.dynamics:
        raise InvalidValueError("a delay is a number, a range (shortest, longest) or an expression of parameters")
    if _is_affine(time):
        ends = [{name: time.parameters[name].range[end] for name in time.repetitions} for end in (0, 1)]
        low, high = sorted(float(time.at(**end).D[0, 0]) for end in ends)
        return (0.0 if -1e-12 * high < low < 0 else low), high
    high = worst_case_gain(time, tolerance=1e-4, time_limit=10).upper
    if math.isinf(high):
        raise InvalidValueError("the delay has no proven upper bound over the ranges of its parameters")
    shortfall = worst_case_gain(high - time, tolerance=1e-4, time_limit=10)
    return (max(high - shortfall.upper, 0.0) if shortfall.lower <= high * (1 + 1e-9) else high - shortfall.lower), high


class DelayConstraint(QuadraticConstraint):
    """One true delay on all channels. Its `time` is a number, a range (shortest, longest), or an expression.

    `rate` bounds the size of the delay's derivative: 0 for a constant delay, and `math.inf` for any changes.

    Parameters
    ----------
    time
        In seconds.
    channels
        The number of channels.
    rate
        In seconds per second.
    name
        What messages and results call it.
    """

    is_incremental = is_diagonal = True

    def __init__(self, time: Any, channels: int = 1, *, rate: float = 0.0, name: str | None = None) -> None:
        super().__init__(channels, name)
        self._time = None if isinstance(time, list | tuple) else as_system(time)
        if self._time is not None:
            self._time = self._time.substitute(**{name: each.nominal for name, each in self._time.tunables.items()})
        self.low, self.high = read_interval(time, "the range of a delay") if self._time is None else _extent(self._time)
        self.rate = read_rate(rate, "the rate of a delay")
        if self.low < 0:
            raise InvalidValueError(f"a delay cannot be negative, and this one reaches {self.low:g}")

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {} if self._time is None else {name: self._time.parameters[name] for name in self._time.repetitions}

    def following(self, rates: Mapping[str, float]) -> DelayConstraint:
        """Return the delay with at least the rate that follows from those of its parameters.

        Parameters
        ----------
        rates
            The largest rate of each parameter, in its unit per second.
        """
        varying, result = [name for name in self.parameters if rates.get(name)], copy.copy(self)
        if self._time is not None and varying:
            slope = (self.high - self.low) / (2 * self._time.parameters[varying[0]].scale)
            result.rate = max(self.rate, slope * rates[varying[0]] if _is_affine(self._time) else math.inf)
        return result

    def center(self) -> Any:
        if not self.high:
            return np.eye(self.shape[0])
        return UncertainSystem(repeat(_slowed(CENTER, (self.low + self.high) / 2), self.shape[0]))

    def time(self, label: str) -> UncertainSystem:
        """Return the delay as a function of parameters.

        Parameters
        ----------
        label
            Starts the names of the parameters that are made.
        """
        if self._time is not None:
            return self._time
        ends = self.low, self.high
        return as_system(Parameter(label, sum(ends) / 2, range=ends, unit="s") if self.low < self.high else self.low)

    def frozen(self, label: str) -> Any:
        """Return an approximation, which only guides the search for a witness.

        Parameters
        ----------
        label
            Starts the names of the parameters that are made.
        """
        if not self.high:
            return self.center()
        time = self.time(label)
        kept_off_zero = time + _SHORTEST * self.high if self.low < _SHORTEST * self.high else time
        return UncertainSystem(repeat(_slowed(_all_pass(_SEARCH_ORDER), kept_off_zero.realization), self.shape[0]))

    def multiplier(self, z: Signal, w: Signal, unknowns: Multipliers) -> Form:
        if not self.high:
            return -1.0 * unknowns.positive(len(z))(w)
        middle, radius = (self.low + self.high) / 2, (self.high - self.low) / 2
        central, error = z.filtered(_slowed(CENTER, middle)), z.filtered(_slowed(ERROR, middle))
        x = unknowns.positive(len(z), dynamic=True)
        if self.rate and radius:
            # The part `offset` of w is the error of the centre, which does not change with time.
            offset, moving = z.network.inputs(len(z)), unknowns.positive(len(z))
            form = x(error) - x(offset) + moving(self._spread(z, radius)) - moving(w - offset)
            if self.rate < 1:
                energy = unknowns.positive(len(z))
                form += energy(z) * (1 / (1 - self.rate)) - energy(central + w)
            return form
        # At each frequency the delay lies on an arc: within the unit circle, and beyond a chord. On the circle,
        # -2 central* w is |w|², and w is the sum of two parts that `error` and the spread bound.
        disc = unknowns.positive(len(z), dynamic=True)
        if not radius:
            # The error is tiny at low frequencies, so its scaling must fall more steeply than a few poles allow.
            slow, low_pass = unknowns.positive(len(z)), _slowed(_LOW_PASS, middle)
            reach = x(error) + slow(error.filtered(low_pass)) - slow(w.filtered(low_pass))
        else:
            first, second = (unknowns.symmetric(len(z), dynamic=True) for _ in range(2))
            parts = Network().inputs(2 * len(z))
            one, other = parts[: len(z)], parts[len(z) :]
            unknowns.conditions.append(first(one) + second(other) - x(one + other))
            reach = first(error) + second(z.filtered(_slowed(SPREAD, radius)))
        return reach + 2 * x(central, w) - 2 * disc(central, w) - disc(w)

    def _spread(self, z: Signal, radius: float) -> Signal:
        """Return a signal with more energy than the difference between the varying delay and its middle value."""
        if (derivative := z.derivative()) is not None:
            return derivative * (radius if self.rate <= 1 else math.sqrt(2) * radius)
        if self.rate >= 1:
            raise Unprovable(
                f"an input passes straight to the delay {self.name}, whose gain has no bound at a rate of 1 or more: "
                "filter its input, or give a rate below 1"
            )
        # Split z at the frequency 1 / lag: the slow part has a derivative, and the delay's gain bounds the rest.
        gain = 1 + 1 / math.sqrt(1 - self.rate)
        lag = radius / (10 * gain)
        return z.filtered(_slowed(_rational([radius / lag + gain, 0], [1, 1]), lag))
