"""Numbers with units, converted to SI. Hz and rpm are angular frequencies, also inside a compound unit."""

from __future__ import annotations

import functools
import math
import re
from typing import Any

from .arguments import finite
from .errors import InvalidValueError
from .unit_words import PLAIN, PREFIXED, PREFIXES, REFUSED, STANDARD_GRAVITY

NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_WORD = r"[A-Za-zµμΩ_]+(?:(?<=g)0|(?<=g_)0)?"
_FACTOR = re.compile(rf"\s*([*/]?)\s*({_WORD})(?:\s*(?:\^|\*\*)\s*(-?[0-9](?:\.5)?))?")
_MEASUREMENT = re.compile(rf"\s*([-+]?{NUMBER})(?![0-9.]|[eE][-+]?[0-9])\s*(?:1(?=/))?((?:/?{_WORD}).*|%)", re.DOTALL)
_LONGEST = 80
_TYPOGRAPHY = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{MIDDLE DOT}\N{DOT OPERATOR}\N{MULTIPLICATION SIGN}", "--***")
_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_COMMON = {
    unit.lower(): unit for unit in ("kg", "mm", "cm", "Hz", "kHz", "rpm", "deg", "rad", "Nm", "Nms", "GPa", "MPa")
}
_GRAM_OR_GRAVITY = re.compile("[mnuµμ]?g")

Dimension = dict[str, float]
"""The power of each base unit."""


@functools.cache
def _known_words() -> dict[str, tuple[float, str]]:
    """Return every spelling, with its prefixes and its plural."""
    found: dict[str, tuple[float, str]] = {}
    for words, (size, unit) in PREFIXED.items():
        for prefixes, factor in PREFIXES.items():
            found |= {prefix + word: (factor * size, unit) for prefix in prefixes for word in words}
    for words, meaning in (PREFIXED | PLAIN).items():
        found |= dict.fromkeys(words, meaning)
    return {word + "s": meaning for word, meaning in found.items() if len(word) > 2 and word[-3:].islower()} | found


def _word(word: str) -> tuple[float, Dimension]:
    if word in REFUSED:
        raise InvalidValueError(f"the unit {word!r} is not read: {REFUSED[word]}")
    if word in ("dB", "degC", "degF"):
        raise InvalidValueError(
            f"the unit {word!r} is no multiple of an SI unit. Give the plain ratio or the SI value."
        )
    if word not in _known_words():
        hint = f"Did you mean {_COMMON[word.lower()]!r}?" if word.lower() in _COMMON else ""
        raise InvalidValueError(f"unknown unit {word!r}. {hint or 'If it is a parameter, put * before it.'}")
    size, unit = _known_words()[word]
    return size, dict(_factors(unit) or ())


def _factors(unit: str) -> list[tuple[str, float]] | None:
    """Return each word with its power, or None if the text is not written like a unit."""
    factors = list(_FACTOR.finditer(unit))
    if "".join(factor.group() for factor in factors) != unit:
        return None
    return [(factor[2], float(factor[3] or 1) * (-1 if factor[1] == "/" else 1)) for factor in factors]


@functools.cache
def _read(unit: str, as_gravity: bool = False) -> tuple[float, Dimension] | None:
    """Return the size of `unit` in SI and its dimension, or None if it is not written like a unit."""
    if (factors := _factors(unit)) is None:
        return None
    size, dimension = 1.0, Dimension()
    for word, power in factors:
        word_size, word_dimension = _word(word)
        is_frequency = word_dimension == {"rad": 1, "s": -1}
        if as_gravity and _GRAM_OR_GRAVITY.fullmatch(word):
            word_size, word_dimension = word_size * 1000 * STANDARD_GRAVITY, {"m": 1, "s": -2}
        elif is_frequency and not power.is_integer():
            # A density for each root hertz is one-sided. Unit white noise has twice its intensity in each hertz.
            word_size, word_dimension = word_size / math.pi, {"s": -1}
        elif is_frequency and power < 0:
            word_dimension = {"s": -1}  # As in N/rpm², which is an imbalance in kg m.
        size *= word_size**power
        for name, exponent in word_dimension.items():
            dimension[name] = dimension.get(name, 0) + exponent * power
    return size, {name: power for name, power in dimension.items() if power}


def dimension_of(unit: str) -> Dimension:
    return dict((_read(unit) or (1.0, {}))[1])


def plain(text: str) -> str:
    """Return `text` with typeset signs, powers, roots and degrees as they are typed on a keyboard."""
    text = re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda power: "^" + power[0].translate(_SUPERSCRIPTS), text)
    text = re.sub(r"(?:√|\brt(?=Hz)|\broot[- ](?=Hz|h\b|hr\b))\s*\(?(\w+)(?:(?<=\w)\)(?!\)))?", r"\1^0.5", text)
    text = re.sub(r"(?<=/)\s*sqrt\s*\(\s*(Hz|hr?|hour)\s*\)", r"\1^0.5", text)
    return text.translate(_TYPOGRAPHY).replace("°", " deg").replace("\N{DOUBLE PRIME}", " arcsec")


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
    return None if _factors(unit) is None else (float(match[1]), unit)


def to_si(number: float, unit: str, expected: str | None = None) -> tuple[float, str]:
    """Return a measurement in SI, with the SI unit. The `expected` unit, if known, tells a gram from standard gravity.

    >>> to_si(60, "rpm")[1], to_si(2, "g cm"), to_si(1, "mg", "m/s^2")
    ('rad/s', (2e-05, 'kg m'), (0.00980665, 'm/s^2'))
    """
    try:
        known = _read(unit, _means_gravity(unit, expected))
    except (OverflowError, ZeroDivisionError):
        known = None
    if known is None:
        raise InvalidValueError(f"cannot read the unit {unit!r}")
    return number * known[0], spell(known[1])


def _means_gravity(unit: str, expected: str | None) -> bool:
    """Whether g in a unit is standard gravity, as it is on an accelerometer's data sheet. Refuse what is unclear."""
    factors = _factors(unit) or []
    if not any(_GRAM_OR_GRAVITY.fullmatch(word) for word, _ in factors):
        return False
    if expected is not None:
        return _read(unit, True) is not None and "kg" not in dimension_of(expected)
    if any(not power.is_integer() for _, power in factors):
        return True
    if len(factors) == 1 and factors[0][0] != "g":
        raise _unclear_gram(factors[0][0])
    return False


def _unclear_gram(word: str) -> InvalidValueError:
    return InvalidValueError(
        f"{word!r} could be a mass or an acceleration here. Write {word}0 for standard gravity, or use {word}ram or kg."
    )


def refuse_lone_gram(unit: str) -> None:
    """Refuse a g whose signal is unknown. In a parameter it is a gram, but a signal is seldom a mass."""
    if _GRAM_OR_GRAVITY.fullmatch(unit.strip()):
        raise _unclear_gram(unit.strip())


def read_measurement(value: Any, what: str, expected: str | None = None) -> tuple[float, str | None]:
    """Return a number, or a text such as ``2.5 Hz``, in SI, with its unit if it has one. That must suit `expected`."""
    if not isinstance(value, str):
        return finite(value, what), None
    if (measurement := split(plain(value))) is None:
        raise InvalidValueError(f"{what} must be a finite real number, or a number with a unit, not {value!r}")
    number, unit = to_si(*measurement, expected)
    if expected is not None:
        check(unit, expected, repr(value))
    return finite(number, what), unit


def readable(unit: str) -> str:
    """Return an SI unit as it is read aloud: ``1/s`` for ``/s``."""
    return "1" + unit if unit.startswith("/") else unit


def spell(dimension: Dimension) -> str:
    powers = [
        (power, name if abs(power) == 1 else f"{name}^{abs(power):g}") for name, power in sorted(dimension.items())
    ]
    above = " ".join(word for power, word in powers if power > 0)
    return above + "".join(f"/{word}" for power, word in powers if power < 0)


def check(unit: str, expected: str, what: str) -> None:
    """Refuse `unit` unless it measures what `expected` does. The radian may be left out, but not added."""
    if unit == expected:
        return
    given, wanted = dimension_of(unit), dimension_of(expected)
    if "rad" not in given:
        wanted.pop("rad", None)
    if given != wanted:
        needed = f"{expected}, or a unit that converts to it," if expected else "a pure number"
        raise InvalidValueError(f"wrong unit: {what} is in {readable(unit) or 'no unit'}, where {needed} is needed")
