"""The words that may be used as units, each with its size in SI. docs/reference/units.md is written from these tables.

The list is closed, so that a model file means the same on every machine. A word with two readings in this field, such
as mil, is left out. The radian counts as a base unit, so that an angle is not taken for a pure number.
"""

from __future__ import annotations

import math

_POUND, _INCH, _FOOT, STANDARD_GRAVITY = 0.45359237, 0.0254, 0.3048, 9.80665
_POUND_FORCE = _POUND * STANDARD_GRAVITY
_DEGREE = math.pi / 180

PREFIXED: dict[tuple[str, ...], tuple[float, str]] = {
    ("g", "gram", "gramme"): (1e-3, "kg"),
    ("m", "meter", "metre"): (1.0, "m"),
    ("s", "sec", "second"): (1.0, "s"),
    ("rad", "radian"): (1.0, "rad"),
    ("deg", "degree"): (_DEGREE, "rad"),
    ("arcsec", "arcsecond"): (_DEGREE / 3600, "rad"),
    ("Hz", "hertz"): (2 * math.pi, "rad/s"),
    ("N", "newton"): (1.0, "kg m/s^2"),
    ("Nm", "newton_meter"): (1.0, "kg m^2/s^2"),
    ("Nms", "newton_meter_second"): (1.0, "kg m^2/s"),
    ("Pa", "pascal"): (1.0, "kg/m/s^2"),
    ("bar",): (1e5, "kg/m/s^2"),
    ("J", "joule"): (1.0, "kg m^2/s^2"),
    ("W", "watt"): (1.0, "kg m^2/s^3"),
    ("L", "l", "liter", "litre"): (1e-3, "m^3"),
    ("A", "ampere"): (1.0, "A"),
    ("V", "volt"): (1.0, "kg m^2/s^3/A"),
    ("ohm", "\N{GREEK CAPITAL LETTER OMEGA}"): (1.0, "kg m^2/s^3/A^2"),
    ("H", "henry"): (1.0, "kg m^2/s^2/A^2"),
    ("F", "farad"): (1.0, "A^2 s^4/kg/m^2"),
    ("T", "tesla"): (1.0, "kg/s^2/A"),
    ("Wb", "weber"): (1.0, "kg m^2/s^2/A"),
    ("K", "kelvin"): (1.0, "K"),
    ("g0", "g_0", "gn", "g_n", "standard_gravity"): (STANDARD_GRAVITY, "m/s^2"),
}
"""These take the `PREFIXES`."""

PLAIN: dict[tuple[str, ...], tuple[float, str]] = {
    ("percent",): (0.01, ""),
    ("ppm",): (1e-6, ""),
    ("min", "minute"): (60.0, "s"),
    ("h", "hr", "hour"): (3600.0, "s"),
    ("d", "day"): (86400.0, "s"),
    ("week",): (604800.0, "s"),
    ("yr", "year"): (365.25 * 86400, "s"),
    ("arcmin", "arcminute"): (_DEGREE / 60, "rad"),
    ("mas",): (_DEGREE / 3.6e6, "rad"),
    ("rev", "turn", "revolution", "cycle"): (2 * math.pi, "rad"),
    ("rpm", "revolutions_per_minute"): (2 * math.pi / 60, "rad/s"),
    ("rps",): (2 * math.pi, "rad/s"),
    ("micron",): (1e-6, "m"),
    ("in", "inch", "inches"): (_INCH, "m"),
    ("ft", "foot", "feet"): (_FOOT, "m"),
    ("yd", "yard"): (3 * _FOOT, "m"),
    ("t", "tonne", "metric_ton"): (1e3, "kg"),
    ("lb", "lbm", "pound"): (_POUND, "kg"),
    ("oz", "ounce"): (_POUND / 16, "kg"),
    ("slug",): (_POUND_FORCE / _FOOT, "kg"),
    ("slinch", "blob"): (_POUND_FORCE / _INCH, "kg"),
    ("lbf", "pound_force"): (_POUND_FORCE, "kg m/s^2"),
    ("ozf",): (_POUND_FORCE / 16, "kg m/s^2"),
    ("kgf",): (STANDARD_GRAVITY, "kg m/s^2"),
    ("kip",): (1e3 * _POUND_FORCE, "kg m/s^2"),
    ("psi",): (_POUND_FORCE / _INCH**2, "kg/m/s^2"),
    ("ksi",): (1e3 * _POUND_FORCE / _INCH**2, "kg/m/s^2"),
}

PREFIXES: dict[tuple[str, ...], float] = {
    ("p", "pico"): 1e-12,
    ("n", "nano"): 1e-9,
    ("u", "\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}", "micro"): 1e-6,
    ("m", "milli"): 1e-3,
    ("c", "centi"): 1e-2,
    ("d", "deci"): 1e-1,
    ("da", "deca"): 1e1,
    ("k", "kilo"): 1e3,
    ("M", "mega"): 1e6,
    ("G", "giga"): 1e9,
}

REFUSED = {
    "mil": "it may be an angle or a length. Use mrad, or in.",
    "asec": "it may be an arcsecond or an attosecond. Use arcsec.",
    "as": "it may be an arcsecond or an attosecond. Use arcsec.",
    "ton": "it may be metric, long or short. Use kg or tonne.",
}
"""Words that data sheets use with two meanings."""
