"""Checks of the arguments that many functions take."""

from __future__ import annotations

import math
import numbers
from typing import Any

from .errors import InvalidValueError


def finite(value: Any, what: str) -> float:
    """Return `value` as a float, or raise an error that says `what` must be a finite real number."""
    try:
        if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
            return float(value)
    except OverflowError:
        raise InvalidValueError(f"{what} is too large") from None
    raise InvalidValueError(f"{what} must be a finite real number, not {value!r}")


def read_count(value: Any, what: str, lowest: int, highest: int | None = None) -> int:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        count = int(value)
        if count >= lowest and (highest is None or count <= highest):
            return count
    end = "up" if highest is None else f"to {highest}"
    raise InvalidValueError(f"{what} must be a whole number from {lowest} {end}, not {value!r}")


def read_positive(value: Any, what: str) -> float:
    if finite(value, what) <= 0:
        raise InvalidValueError(f"{what} must be above zero, not {value}")
    return float(value)


def read_choice(value: Any, what: str, *choices: str) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InvalidValueError(f"{what} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value
