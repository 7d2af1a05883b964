"""Numbers with units, converted to SI."""

from __future__ import annotations

import functools
import math
import re
from typing import Any

from ..common.errors import InvalidValueError
from ..lft.expression import Expression
from ..lft.parser import NUMBER

_WORD = r"[A-Za-zµμΩ_]+"
_FACTOR = re.compile(rf"\s*([*/]?)\s*({_WORD})(?:\s*(?:\^|\*\*)\s*(-?[0-9](?:\.5)?))?")
_MEASUREMENT = re.compile(rf"\s*([-+]?{NUMBER})(?![0-9.]|[eE][-+]?[0-9])\s*(?:1(?=/))?((?:/?{_WORD}).*|%)", re.DOTALL)
_LONGEST = 80
_TYPOGRAPHY = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{MIDDLE DOT}\N{DOT OPERATOR}\N{MULTIPLICATION SIGN}", "--***")
_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_COMMON = {
    unit.lower(): unit for unit in ("kg", "mm", "cm", "Hz", "kHz", "rpm", "deg", "rad", "Nm", "Nms", "GPa", "MPa")
}

Dimension = dict[str, float]


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    for definition in (
        "newton_meter = N * m = Nm",
        "newton_meter_second = N * m * s = Nms",
        "mas = milliarcsecond",
        "rev = turn",
    ):
        registry.define(definition)
    return registry


@functools.cache
def _word(word: str) -> tuple[float, Dimension]:
    import pint

    hint = f"Did you mean {_COMMON[word.lower()]!r}?" if word.lower() in _COMMON else ""
    unknown = InvalidValueError(f"unknown unit {word!r}. {hint or 'If it is a parameter, put * before it.'}")
    try:
        canonical = _registry().get_name(word)
        base, twice = (_registry().Quantity(number, canonical).to_base_units() for number in (1.0, 2.0))
    except (pint.PintError, ValueError):
        raise unknown from None
    if re.search("constant|speed_of_light|elementary_charge", canonical):  # Pint reads k, c and e as these.
        raise unknown
    if not math.isclose(twice.magnitude, 2 * base.magnitude):
        raise InvalidValueError(
            f"the unit {word!r} is no multiple of an SI unit. Give the plain ratio or the SI value."
        )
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


def plain(text: str) -> str:
    """Return `text` with typeset signs, powers and degrees as they are typed on a keyboard."""
    text = re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda power: "^" + power[0].translate(_SUPERSCRIPTS), text)
    return text.translate(_TYPOGRAPHY).replace("°", " deg")


def _flat(unit: str) -> str:
    """Write ``N.m/(rad/s)`` as ``N m/rad*s``, and ``m2`` as ``m^2``."""

    def divide(group: re.Match[str]) -> str:
        if "".join(factor.group() for factor in _FACTOR.finditer(group[1])) != group[1]:
            return group[0]
        factors = _FACTOR.findall(group[1])
        return "".join(f"{'*' if sign == '/' else '/'}{word}^{power or 1}" for sign, word, power in factors)

    unit = re.sub(r"(?<=[A-Za-z])[.](?=[A-Za-z])", " ", unit)
    unit = re.sub(r"(?<=[ /*])([cm]?m|s)([2-4])\b", r"\1^\2", unit)
    return re.sub(r"/\s*\(([^()]+)\)", divide, unit)


def words(unit: str) -> list[str]:
    return re.findall(_WORD, unit)


def split(text: str) -> tuple[float, str] | None:
    """Return the number and the unit of a text such as ``10 ms``, or None if it is anything else."""
    match = _MEASUREMENT.fullmatch(text.strip()) if len(text) <= _LONGEST else None
    if not match or (match[2].startswith("/") and not re.search(r"\s1/", text)):
        return None
    unit = "percent" if match[2] == "%" else _flat(match[2])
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
    return number * known[0], _spell(known[1])


def _spell(dimension: Dimension) -> str:
    powers = [
        (power, name if abs(power) == 1 else f"{name}^{abs(power):g}") for name, power in sorted(dimension.items())
    ]
    above = " ".join(word for power, word in powers if power > 0)
    return above + "".join(f"/{word}" for power, word in powers if power < 0)


def check(unit: str, expected: str, what: str) -> None:
    """Refuse `unit` unless it measures what `expected` does. The radian may be left out, but not added."""
    if unit == expected:
        return
    given, wanted = (dict((_read(text) or (1.0, {}))[1]) for text in (unit, expected))
    if "rad" not in given:
        wanted.pop("rad", None)
    if given != wanted:
        needed = f"{expected}, or a unit that converts to it," if expected else "a pure number"
        raise InvalidValueError(
            f"wrong unit: {what} is in {'1' * unit.startswith('/') + unit or 'no unit'}, where {needed} is needed"
        )


def check_expression(expression: Expression, expected: str | None) -> None:
    """Refuse an expression whose parameters' units do not suit each other or `expected`, the radian aside.

    A bare number, s, or a parameter with no unit may carry any unit, so ``2 * length`` passes as a mass.
    """

    def measured(unit: str) -> Dimension:
        return {name: power for name, power in (_read(unit) or (1.0, {}))[1].items() if name != "rad"}

    def named(dimension: Dimension) -> str:
        return "1" * _spell(dimension).startswith("/") + _spell(dimension) or "rad or no unit"

    def infer(formula: Any) -> Dimension | None:
        if formula.is_Symbol:
            unit = next((q.unit for q in expression.quantities.values() if q.formula == formula), "")
            return measured(unit) if unit else None
        parts = [infer(part) for part in formula.args]
        known = [part for part in parts if part is not None]
        if formula.is_Function and any(known):
            raise InvalidValueError(
                f"wrong unit: {expression} takes {formula.func} of {named(known[0])}, not of an angle"
            )
        if formula.is_Add and known:
            for other in known:
                if other != known[0]:
                    raise InvalidValueError(f"wrong unit: {expression} adds {named(known[0])} and {named(other)}")
            return known[0]
        if formula.is_Pow and parts[0] is not None:
            return {name: power * int(formula.exp) for name, power in parts[0].items()}
        if formula.is_Mul and len(known) == len(parts) - (formula.args[0] == -1):
            total = {name: sum(part.get(name, 0) for part in known) for name in set().union(*known)}
            return {name: power for name, power in total.items() if power}
        return None

    found = infer(expression.formula)
    if found is not None and expected is not None and found != measured(expected):
        raise InvalidValueError(
            f"wrong unit: {expression} is in {named(found)}, where {expected or 'a pure number'} is needed"
        )
