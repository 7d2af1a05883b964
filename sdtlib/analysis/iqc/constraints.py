"""What is known about each operator in a loop, as a family of multipliers.

These are among the multipliers of Megretski and Rantzer (1997), and of Zames and Falb (1968).
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...common.arguments import finite
from ...common.errors import InvalidValueError
from ...lft.build import append
from ...lft.core import Lft, constant, repeat
from ...lft.expression import Parameter
from ...lft.system import UncertainSystem, as_system
from ...lft.variables import STATE
from ...numerics.linear import Array
from .forms import Form, Multipliers
from .signals import Signal, stacked


class Unprovable(Exception):
    """A hypothesis of the theorem fails, for the reason given."""


def read_rate(rate: Any, what: str) -> float:
    if not (isinstance(rate, float) and rate == math.inf) and finite(rate, what) < 0:
        raise InvalidValueError(f"{what} bounds the size of a derivative, so it cannot be {rate!r}")
    return float(rate)


def read_interval(ends: Any, what: str) -> tuple[float, float]:
    if not isinstance(ends, list | tuple) or len(ends) != 2 or finite(ends[0], what) > finite(ends[1], what):
        raise InvalidValueError(f"{what} must be two numbers, the lowest first, not {ends!r}")
    return float(ends[0]), float(ends[1])


class QuadraticConstraint:
    """A causal, bounded operator with the input z and the output ``center z + w``. Subclass it to add a multiplier.

    `multiplier` returns a form that is at least zero for every z of finite energy and every value of its unknowns,
    **also when w is scaled by any factor from 0 to 1**. That is taken on trust; all else is checked.

    Parameters
    ----------
    channels
        The number of channels.
    name
        What messages and results call it.
    """

    is_incremental = False
    """Whether the multiplier at infinite frequency also bounds differences, which makes algebraic loops well posed."""
    is_diagonal = False
    """Whether the constraint still holds when each channel is given a unit of its own."""

    def __init__(self, channels: int = 1, name: str | None = None) -> None:
        if isinstance(channels, bool) or not isinstance(channels, numbers.Integral) or channels < 1:
            raise InvalidValueError(f"the number of channels must be a whole number from 1 up, not {channels!r}")
        self.shape: tuple[int, int] = int(channels), int(channels)
        self.name: str = name or type(self).__name__

    def center(self) -> Any:
        """Return the stable linear system from which w is measured, and from which the homotopy starts."""
        return np.zeros(self.shape)

    def multiplier(self, z: Signal, w: Signal, unknowns: Multipliers) -> Form:
        """Return a form in z and w that is at least zero for this operator.

        Parameters
        ----------
        z
            The operator's input.
        w
            Its output, less the linear part.
        unknowns
            Makes the unknowns of the form.
        """
        raise InvalidValueError(f"{type(self).__name__} must define the method multiplier")

    def frozen(self, label: str) -> Any:
        """Return linear systems that the operator can be, with parameters named after `label`; None if unknown.

        Parameters
        ----------
        label
            Starts the names of the parameters that are made.
        """
        return None


class ParameterConstraint(QuadraticConstraint):
    """w = δ(t) z on every channel, with |δ| <= 1 and |dδ/dt| <= `rate`."""

    is_incremental = is_diagonal = True

    def __init__(self, channels: int, name: str, rate: float) -> None:
        super().__init__(channels, name)
        self.rate = rate

    def multiplier(self, z: Signal, w: Signal, unknowns: Multipliers) -> Form:
        if self.rate in (0, math.inf) or not unknowns.poles:
            return _real_scalar(z, w, unknowns, dynamic=self.rate == 0)
        # The swapping lemma: with H = (s - A)⁻¹ B,  δ H z = H w + (s - A)⁻¹ δ' H z.  Here δ' H z = rate * change.
        count, expanded = len(z), unknowns.expanded(z)
        a, b = (np.kron(part, np.eye(count)) for part in (unknowns.a, unknowns.b))
        change = z.network.inputs(len(a))
        swapped = stacked([w, z.network.states(a, b @ w + self.rate * change)])
        return _real_scalar(expanded, swapped, unknowns) + _real_scalar(expanded[count:], change, unknowns)


def _real_scalar(z: Signal, w: Signal, unknowns: Multipliers, dynamic: bool = False) -> Form:
    d, g = unknowns.positive(len(z), dynamic), unknowns.skew(len(z), dynamic)
    return d(z) - d(w) + g(z, w)


class DynamicsConstraint(QuadraticConstraint):
    """Copies of one stable time-invariant system whose peak gain is at most 1."""

    is_incremental = True

    def __init__(self, copies: int, shape: tuple[int, int], name: str) -> None:
        super().__init__(copies, name)
        self.copies, self.shape, self.is_diagonal = copies, (copies * shape[0], copies * shape[1]), shape == (1, 1)

    def multiplier(self, z: Signal, w: Signal, unknowns: Multipliers) -> Form:
        d, form = unknowns.positive(self.copies, dynamic=True), Form()
        for sign, signal in ((1.0, z), (-1.0, w)):
            size = len(signal) // self.copies
            form = sum((sign * d(signal[row::size]) for row in range(size)), form)
        return form


class SectorConstraint(QuadraticConstraint):
    """On each channel, a function with no memory whose output lies from `low` to `high` times its input.

    It may change with time, unless `slopes` bound its derivative: then it is fixed, and Zames-Falb multipliers join
    those of the circle criterion. An `odd` function admits more of them.

    Parameters
    ----------
    low
        The least gain.
    high
        The largest gain.
    channels
        The number of channels.
    slopes
        The least and the largest derivative, if they are known.
    odd
        Whether f(-x) = -f(x).
    name
        What messages and results call it.
    """

    is_diagonal = True

    def __init__(
        self,
        low: float,
        high: float,
        channels: int = 1,
        *,
        slopes: tuple[float, float] | None = None,
        odd: bool = False,
        name: str | None = None,
    ) -> None:
        super().__init__(channels, name)
        self.low, self.high = read_interval((low, high), "a sector")
        self.slopes, self.odd = None if slopes is None else read_interval(slopes, "the slopes"), odd
        if self.slopes and not self.slopes[0] <= self.low <= self.high <= self.slopes[1]:
            raise InvalidValueError(f"the slopes {slopes} must include the sector ({low:g}, {high:g})")
        self.gain = (self.low + self.high) / 2
        self.is_incremental = self.slopes == (self.low, self.high)

    def center(self) -> Array:
        return self.gain * np.eye(self.shape[0])

    def frozen(self, label: str) -> UncertainSystem:
        if self.low == self.high:
            return as_system(self.center())
        names = [label] if self.shape[0] == 1 else [f"{label}_{index}" for index in range(self.shape[0])]
        return append(*(Parameter(name, self.gain, range=(self.low, self.high)) for name in names))

    def multiplier(self, z: Signal, w: Signal, unknowns: Multipliers) -> Form:
        def sides(low: float, high: float) -> tuple[Signal, Signal]:
            return (high - self.gain) * z - w, w - (low - self.gain) * z

        form = unknowns.weights(len(z))(*sides(self.low, self.high))
        if not (self.slopes and unknowns.poles):
            return form
        above, below = sides(*self.slopes)
        pairs = []
        for kernel in _kernels(unknowns.poles, self.odd):
            for left, right in ((above, below), (below, above)):
                past, now = right.filtered(kernel), kernel.shape[0]
                for sign in (1.0, -1.0) if self.odd else (1.0,):
                    pairs.append((stacked([left] * now), stacked([right] * now) - sign * past))
        lefts, rights = (stacked(side) for side in zip(*pairs, strict=True))
        return form + unknowns.weights(len(lefts))(lefts, rights)


def _kernels(poles: tuple[complex, ...], signed: bool) -> Iterator[Lft]:
    """Yield filters whose impulse responses have an absolute integral of 1, and unless `signed` are positive."""
    for pole in poles:
        decay, turn, size = -pole.real, abs(pole.imag), abs(pole)
        yield Lft(np.array([[-size, size], [1.0, 0.0]]), (STATE,))
        if turn and signed:
            angle = math.pi * decay / (2 * turn)
            cosine, sine = decay + turn * 2 * math.exp(-angle) / -math.expm1(-2 * angle), turn / math.tanh(angle)
            matrix = [[-decay, -turn, size], [turn, -decay, 0], [size / cosine, 0, 0], [0, size / sine, 0]]
            yield Lft(np.array(matrix), (STATE, STATE))


class SaturationConstraint(SectorConstraint):
    """A symmetric saturation on each channel, which takes away at most the share `depth` of its input.

    With a depth of 1 the result holds for every signal. With less, it holds for as long as each input stays within
    ``limit / (1 - depth)``, which is assumed and not proven. A limit that is `varying` with time leaves only the
    circle criterion.

    Parameters
    ----------
    channels
        The number of channels.
    depth
        From 0 to 1.
    varying
        Whether the limit changes with time.
    name
        What messages and results call it.
    """

    def __init__(
        self, channels: int = 1, *, depth: float = 1.0, varying: bool = False, name: str | None = None
    ) -> None:
        if not 0 <= finite(depth, "the depth of a saturation") <= 1:
            raise InvalidValueError(f"the depth of a saturation is a share from 0 to 1, not {depth!r}")
        super().__init__(1 - depth, 1.0, channels, slopes=None if varying else (0.0, 1.0), odd=True, name=name)
        self.gain, self.depth = 1.0, float(depth)

    def frozen(self, label: str) -> UncertainSystem:
        return UncertainSystem(repeat(constant(1.0), self.shape[0]))


class DeadZoneConstraint(SaturationConstraint):
    """A dead zone is odd with slopes from 0 to 1, like a saturation of full depth.

    It is linear only in a limit, so its frozen case has the `gains` of signals that the whole loop can reach.
    """

    def __init__(self, gains: Sequence[float], *, varying: bool, name: str) -> None:
        super().__init__(len(gains), varying=varying, name=name)
        self._gains = gains

    def frozen(self, label: str) -> UncertainSystem:
        return as_system(np.diag(self._gains))
