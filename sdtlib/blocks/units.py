"""Numbers with units, converted to SI."""

from __future__ import annotations

import functools
import math
import re
from typing import Any

from ..lft.errors import InvalidValueError
from ..lft.parser import NUMBER

_WORD = r"[A-Za-zµμΩ_]+"
_FACTOR = re.compile(rf"\s*([*/]?)\s*({_WORD})(?:\s*(?:\^|\*\*)\s*(-?[0-9](?:\.5)?))?")
_MEASUREMENT = re.compile(rf"\s*([-+]?{NUMBER})(?![0-9.]|[eE][-+]?[0-9])\s*(?:1(?=/))?((?:/?{_WORD}).*|%)", re.DOTALL)
_LONGEST = 80

Dimension = dict[str, float]


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    for definition in ("newton_meter = N * m = Nm", "newton_meter_second = N * m * s = Nms", "mas = milliarcsecond"):
        registry.define(definition)
    return registry


@functools.cache
def _word(word: str) -> tuple[float, Dimension]:
    import pint

    try:
        base = _registry().Quantity(1.0, _registry().get_name(word)).to_base_units()
    except (pint.PintError, ValueError):
        raise InvalidValueError(f"unknown unit {word!r}. If it is a parameter, put * before it.") from None
    dimension = {_registry().get_symbol(name): float(power) for name, power in base.unit_items()}
    return float(base.magnitude), dimension


@functools.cache
def _read(unit: str) -> tuple[float, Dimension] | None:
    """Return the size of `unit` in SI and its powers of the base units, or None if it is not written like a unit."""
    factors = list(_FACTOR.finditer(unit))
    if "".join(factor.group() for factor in factors) != unit:
        return None
    size, dimension = 1.0, Dimension()
    for factor in factors:
        power = float(factor[3] or 1) * (-1 if factor[1] == "/" else 1)
        word_size, word_dimension = _word(factor[2])
        if len(factors) == 1 and power == 1 and _registry().get_name(factor[2]).endswith("hertz"):
            word_size, word_dimension = 2 * math.pi * word_size, {"rad": 1, "s": -1}
        size *= word_size**power
        for name, exponent in word_dimension.items():
            dimension[name] = dimension.get(name, 0) + exponent * power
    return size, {name: power for name, power in dimension.items() if power}


def split(text: str) -> tuple[float, str] | None:
    """Return the number and the unit of a text such as ``10 ms``, or None if it is anything else."""
    match = _MEASUREMENT.fullmatch(text.strip()) if len(text) <= _LONGEST else None
    if not match or (match[2].startswith("/") and not re.search(r"\s1/", text)):
        return None
    unit = "percent" if match[2] == "%" else match[2]
    factors = _FACTOR.finditer(unit)
    return (float(match[1]), unit) if "".join(factor.group() for factor in factors) == unit else None


def to_si(number: float, unit: str) -> tuple[float, str]:
    """Return a measurement in SI, with the SI unit. A frequency in Hz or rpm becomes rad/s.

    >>> to_si(60, "rpm")[1], to_si(2, "g cm")
    ('rad/s', (2e-05, 'kg m'))
    """
    try:
        known = _read(unit)
    except (OverflowError, ZeroDivisionError):
        known = None
    if known is None:
        raise InvalidValueError(f"cannot read the unit {unit!r}")
    size, dimension = known
    words = [
        (power > 0, name if abs(power) == 1 else f"{name}^{abs(power):g}") for name, power in sorted(dimension.items())
    ]
    return number * size, " ".join(w for above, w in words if above) + "".join(
        f"/{w}" for above, w in words if not above
    )


def check(unit: str, expected: str, what: str) -> None:
    """Refuse `unit` unless it measures what `expected` does. The radian may be left out, but not added."""
    if unit == expected:
        return
    given, wanted = (dict((_read(text) or (1.0, {}))[1]) for text in (unit, expected))
    if "rad" not in given:
        wanted.pop("rad", None)
    if given != wanted:
        needed = f"{expected}, or a unit that converts to it," if expected else "a pure number"
        raise InvalidValueError(f"wrong unit: {what} is in {unit or 'percent'}, where {needed} is needed")
