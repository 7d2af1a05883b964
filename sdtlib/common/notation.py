"""Values in the units in which they were written. A bound is rounded outwards, so that its figure is still a bound."""

from __future__ import annotations

import decimal
import math
from dataclasses import dataclass
from typing import Any

from . import units
from .errors import InvalidValueError

DOWN, UP, NEAREST = decimal.ROUND_FLOOR, decimal.ROUND_CEILING, decimal.ROUND_HALF_EVEN
DIGITS = 4
"""Enough to show a gap of 1 % between two bounds."""
_CONVERTED_DIGITS = 14
"""The digits beyond these are the rounding of a change of unit. With them, a limit of 6 dB would come back as 5.999."""
_USUAL_UNITS = ("N", "N m", "N/m", "N s/m", "N m/rad", "N m s/rad", "N m/rad/s", "N m s", "Pa")


@dataclass(frozen=True)
class Notation:
    """A `unit` as it is shown, and its `size` in SI. The unit "dB" stands for 20 log10 of a factor."""

    unit: str = ""
    size: float = 1.0

    @classmethod
    def of(cls, written: Any, expected: str | None = None) -> Notation | None:
        """Return the notation of a text such as ``30 deg``, or None if it has no unit. `expected` is its SI unit."""
        measurement = units.split(units.plain(written)) if isinstance(written, str) else None
        if measurement is None:
            return None
        unit = measurement[1].strip()
        try:
            return cls("%" if unit == "percent" else units.readable(unit), units.to_si(1, unit, expected)[0])
        except InvalidValueError:
            return None

    @classmethod
    def usual(cls, unit: str) -> Notation:
        """Return the notation for an SI unit: degrees for an angle, and ``N m`` for ``kg m^2/s^2``."""
        if unit == "rad":
            return cls("deg", math.pi / 180)
        return cls(
            next((each for each in _USUAL_UNITS if unit and units.to_si(1, each)[1] == unit), units.readable(unit))
        )

    def convert(self, value: float) -> float:
        """Return an SI value in this unit."""
        if self.unit == "dB":
            return 20 * math.log10(value) if value > 0 else -math.inf
        return value / self.size

    def number(self, value: float, digits: int = DIGITS, rounding: str = NEAREST) -> str:
        """Return the figure of an SI value in this unit. Bounds are rounded `DOWN` or `UP`."""
        converted = float(self.convert(value))
        if not math.isfinite(converted):
            return str(converted)
        exact = repr(converted) if converted == value else f"{converted:.{_CONVERTED_DIGITS}g}"
        rounded = decimal.Context(digits, rounding).create_decimal(exact).normalize(decimal.Context(digits))
        return (
            format(rounded + 0, "f") if -5 < rounded.adjusted() < 6 or not rounded else f"{float(rounded):.{digits}g}"
        )

    def text(self, value: float, digits: int = DIGITS, rounding: str = NEAREST) -> str:
        """Return `number` with the unit."""
        return f"{self.number(value, digits, rounding)} {self.unit}".strip()


DECIBELS = Notation("dB")
HERTZ, RADIANS_PER_SECOND = Notation("Hz", math.tau), Notation("rad/s")
