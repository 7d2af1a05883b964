"""Sums of signals with coefficients, as a model writes them: ``star_tracker + 1e-4*noise[0:3]``."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..blocks.values import Scalar
from ..common.errors import ExpressionError, WiringError
from ..lft.expression import Dynamics
from ..lft.parser import parse


class Selection(NamedTuple):
    """A signal, or the channels of it that a subscript such as ``[0]`` or ``[1:3]`` picks."""

    signal: str
    subscript: str = ""

    @classmethod
    def read(cls, text: str) -> Selection:
        signal, bracket, rest = text.strip().partition("[")
        if bracket and not re.fullmatch(r"(-?\d{1,6}|(-?\d{1,6})?:(-?\d{1,6})?)\]", rest.replace(" ", "")):
            raise ExpressionError(f"cannot read {text!r}: pick channels as in name[0] or name[0:3]")
        return cls(signal, rest[:-1].replace(" ", ""))

    def channels(self, size: int) -> range:
        """Return the indices picked from a signal with `size` channels."""
        bounds = [int(bound) if bound else None for bound in self.subscript.split(":")]
        if len(bounds) == 1 and bounds[0] is not None:
            bounds.append(bounds[0] + 1 or None)
        picked = range(size)[slice(*bounds)]
        if not picked or any(bound is not None and abs(bound) > size for bound in bounds):
            raise WiringError(f"wrong size: {self} is outside {self.signal}, whose channels are 0 to {size - 1}")
        return picked

    def __str__(self) -> str:
        return f"{self.signal}[{self.subscript}]" if self.subscript else self.signal


@dataclass(frozen=True)
class Sum:
    """A linear combination of selections. With no terms, it is one channel of zero."""

    terms: tuple[tuple[Scalar, Selection], ...] = ()

    def __add__(self, other: Any) -> Sum:
        if not isinstance(other, Sum):
            raise ExpressionError(f"{other} is no signal, and a linear model has no constant offsets")
        return Sum(self.terms + other.terms)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Sum:
        return self + -other

    def __rsub__(self, other: Any) -> Sum:
        return -self + other

    def __neg__(self) -> Sum:
        return self * -1.0

    def __mul__(self, factor: Any) -> Sum:
        if isinstance(factor, Sum):
            raise ExpressionError("a product of two signals is not linear")
        return Sum(tuple((coefficient * factor, selection) for coefficient, selection in self.terms))

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> Sum:
        return self * (1 / divisor)

    def _not_linear(self, other: Any) -> Sum:
        raise ExpressionError("a power of a signal, or a division by one, is not linear")

    __rtruediv__ = __pow__ = __rpow__ = _not_linear

    def __str__(self) -> str:
        return "a signal"

    __repr__ = __str__


def read_sum(text: str, quantities: Mapping[str, Scalar], select: Callable[[str], Selection]) -> Sum:
    """Read a sum whose coefficients may use `quantities`; `select` checks every other name."""

    def lookup(name: str) -> Scalar | Sum:
        if isinstance(quantities.get(name), Dynamics):
            raise ExpressionError(f"{name} is uncertain dynamics, and no coefficient. Pass the signal through a block.")
        return quantities[name] if name in quantities else Sum(((1.0, select(name)),))

    value = parse(text, lookup)
    return Sum() if value == 0 else Sum() + value
