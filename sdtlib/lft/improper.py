"""Factors with more zeros than poles, such as an ideal PID, in products that are proper.

The factor becomes a proper system that reads a signal and its derivatives. The other factor supplies those from its
own states, so the product has no state that neither factor had.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from ..common.errors import ImproperError
from .core import Lft, block, stack
from .expression import LAPLACE, Expression, Quantity, as_expression, assume_constant, polynomial_in_s
from .formulas import is_small
from .realization import quantities_in, realize_fractions
from .reduction import connected, minimize
from .variables import STATE

Fraction = tuple[Expression, Expression]


def as_fractions(value: Any) -> list[list[Fraction]]:
    """Return the numerator and denominator of each entry of a python-control transfer function or of expressions."""
    if hasattr(value, "den"):
        rows = zip(value.num, value.den, strict=True)
        return [[(polynomial_in_s(n), polynomial_in_s(d)) for n, d in zip(*row, strict=True)] for row in rows]
    return [[_fraction(as_expression(entry)) for entry in row] for row in np.array(value, dtype=object, ndmin=2)]


def _fraction(entry: Expression) -> Fraction:
    if not is_small(entry.formula):
        raise ImproperError("the expression has more zeros than poles, and is too large. Split it into factors.")
    numerator, denominator = sympy.fraction(sympy.cancel(entry.formula))
    return Expression(numerator, quantities_in(entry)), Expression(denominator, quantities_in(entry))


def on_derivatives(fractions: Sequence[Sequence[Fraction]]) -> tuple[Lft, list[int]]:
    """Return a proper form of a matrix of fractions, and how many derivatives it reads after each input."""
    orders = [
        max(0, *(_degree(numerator) - _degree(denominator) for numerator, denominator in column))
        for column in zip(*fractions, strict=True)
    ]
    rows = [[_row(*fraction, order) for fraction, order in zip(row, orders, strict=True)] for row in fractions]
    return rows[0][0] if len(rows) == len(orders) == 1 else minimize(block(rows)), orders


def _degree(polynomial: Expression) -> int:
    return int(max(sympy.degree(polynomial.formula, LAPLACE), 0))


def _row(numerator: Expression, denominator: Expression, order: int) -> Lft:
    """Split a fraction into proper ones that multiply 1, s, ..., s^order. Long division would cancel digits."""
    degree = _degree(denominator)
    parts = [sympy.S.Zero] * (order + 1)
    for (power,), coefficient in sympy.Poly(numerator.formula, LAPLACE).terms():
        parts[max(power - degree, 0)] += coefficient * LAPLACE ** min(power, degree)
    return realize_fractions([Expression(part, quantities_in(numerator)) for part in parts], denominator).T


def differentiated(derived: Lft, orders: Sequence[int]) -> list[Quantity]:
    """Return, marked as constant, the quantities whose rates are missing from a result of `with_derivatives`."""
    if not any(orders):
        return []
    rows = derived.states + np.delete(np.arange(derived.shape[0]), np.cumsum(np.add(orders, 1)) - 1)
    return assume_constant(variable.quantity for variable in minimize(derived.opened(STATE)[rows, :]).variables)


def with_derivatives(lft: Lft, orders: Sequence[int]) -> Lft:
    """Return `lft` with each output followed by as many of its derivatives as `orders` says, and no new state."""
    if not any(orders):
        return lft
    states, matrices = lft.states, lft.opened(STATE)
    chains = [[states + output] for output in range(len(orders))]
    for level in range(max(orders)):
        growing = [chain for chain, order in zip(chains, orders, strict=True) if order > level]
        last, count = [chain[-1] for chain in growing], matrices.shape[0]
        direct = minimize(connected(matrices[last, states:]))
        if direct.order or direct.nominal.any():
            raise ImproperError(
                "the product has more zeros than poles, so its gain has no bound. "
                "Add a roll-off, such as s / (0.001*s + 1) in place of s."
            )
        rates = minimize(connected(matrices[last, :states])) @ np.eye(states, count)
        matrices = minimize(stack([np.eye(count), rates]) @ matrices)
        for index, chain in enumerate(growing):
            chain.append(count + index)
    return matrices[[*range(states), *(row for chain in chains for row in chain)], :].closed(STATE, states)
