"""Guards against a realisation in which rounding has cancelled a narrow peak or notch of an expression.

In ``2 / (((p - 0.7) / 0.01)^8 + 1)`` the denominator is 1e15 times larger at p = 0 than at 0.7. Multiplied out around
p = 0, the notch is in the last digit of the coefficients, and reduction takes it for rounding. The exact expression
tells better: an LFT needs at least as many channels for a parameter as the expression's degree in it.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping

import sympy

from .expression import LAPLACE, Parameter, Quantity

Interval = tuple[float, float]

_DEEP = 1e-4
"""A denominator that stays above this share of its largest value hides nothing in the last digits of its terms."""
_LOST = 1e-11
"""An LFT is expanded about the nominal values, so one that falls to this share of its nominal keeps under five digits.
"""


def least_repetitions(formula: sympy.Expr, quantities: Mapping[sympy.Expr, Quantity]) -> dict[str, int]:
    """Return the exact degree of a formula in each parameter of a denominator that may come close to zero."""
    suspects = set()
    for power in formula.atoms(sympy.Pow):
        if power.exp.is_negative and not power.base.has(LAPLACE) and _may_vanish(power.base, quantities):
            suspects |= {symbol for symbol in power.base.free_symbols if isinstance(quantities[symbol], Parameter)}
    functions = formula.atoms(sympy.sin, sympy.cos)
    suspects -= {symbol for function in functions for symbol in function.free_symbols}
    # All else gets generic values, which can only lower the degree.
    others = sorted([*formula.free_symbols, *functions], key=str)
    values = {other: sympy.Rational(1009 + 37 * index, 1013) for index, other in enumerate(others)}
    degrees = {}
    for symbol in suspects:
        parts = sympy.fraction(sympy.cancel(formula.xreplace(values | {symbol: symbol})))
        degrees[quantities[symbol].name] = max(int(max(sympy.degree(part, symbol), 0)) for part in parts)
    return degrees


def lost_parameters(formula: sympy.Expr, quantities: Mapping[sympy.Expr, Quantity]) -> list[str]:
    """Return the parameters of a denominator that is never zero, but dips so far that rounding would make it so."""
    nominal = {symbol: sympy.Float(quantity.nominal) for symbol, quantity in quantities.items()}
    for power in formula.atoms(sympy.Pow):
        base = power.base
        has_dip = base.is_Add and any(inner.base.is_Add and inner.exp.is_even for inner in base.atoms(sympy.Pow))
        if power.exp.is_negative and has_dip and not base.has(LAPLACE):
            with contextlib.suppress(OverflowError, ZeroDivisionError, TypeError):
                if 0 < _interval(base, quantities)[0] < _LOST * float(base.xreplace(nominal)):
                    return sorted(quantities[symbol].name for symbol in base.free_symbols)
    return []


def _may_vanish(formula: sympy.Expr, quantities: Mapping[sympy.Expr, Quantity]) -> bool:
    try:
        low, high = _interval(formula, quantities)
    except (OverflowError, ZeroDivisionError):
        return True
    return not (low > _DEEP * high or high < _DEEP * low)


def _interval(formula: sympy.Expr, quantities: Mapping[sympy.Expr, Quantity]) -> Interval:
    """Estimate, too widely, the values that a formula takes over the ranges of its parameters."""
    if formula.is_number:
        return float(formula), float(formula)
    if quantity := quantities.get(formula):
        return quantity.range if isinstance(quantity, Parameter) else (quantity.nominal, quantity.nominal)
    if formula.is_Function:
        return -1.0, 1.0
    if formula.is_Pow:
        (low, high), power = _interval(formula.base, quantities), int(formula.exp)
        values = [end**power for end in (low, high, *([0.0] if low < 0 < high else []))]
        return min(values), max(values)
    parts = [_interval(part, quantities) for part in formula.args]
    if formula.is_Add:
        return math.fsum(part[0] for part in parts), math.fsum(part[1] for part in parts)
    low = high = 1.0
    for part in parts:
        products = [end * other for end in (low, high) for other in part]
        low, high = min(products), max(products)
    return low, high
