"""LFTs written out as SymPy expressions."""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy
from sympy.polys.matrices import DomainMatrix

from ..common.errors import InvalidValueError
from ..lft.core import Lft
from ..lft.expression import LAPLACE
from ..lft.reduction import minimize
from ..lft.variables import STATE, Channel

MOST_CHANNELS = 16
"""The most states and repetitions in one entry: the expression grows exponentially with them."""
_DIGITS = 12
"""Numbers are shown with so many digits, which hides the assembly's rounding."""
_CANCELLED = sympy.QQ(1, 10**13)


def to_sympy(lft: Lft) -> sympy.Matrix:
    """Return each entry as a ratio of polynomials, whose coefficients are rounded to 12 digits.

    Each quantity is ``sympy.Symbol(name, real=True)``. An angle enters through the tangent of half its change.
    """
    for variable in lft.variables:
        if variable.in_full_block:
            raise InvalidValueError(f"{variable.name} is a full block of uncertain dynamics, which is no one symbol")
    return sympy.Matrix(*lft.shape, lambda row, column: _entry(minimize(lft[int(row), int(column)])))


def _entry(lft: Lft) -> sympy.Expr:
    if lft.order > MOST_CHANNELS:
        raise InvalidValueError(
            f"the model is too large to write out: one entry has {lft.order} states and repetitions, and the limit is "
            f"{MOST_CHANNELS}. Give numbers in place of some parameters, or leave out some modes."
        )
    ring, *symbols = sympy.ring([f"x{index}" for index in range(len(lft.groups) + 1)], sympy.QQ)
    generators = dict(zip(lft.groups, symbols, strict=False))
    (above, above_size), (below, below_size) = _fraction(lft, ring, generators)
    meanings = [LAPLACE if label is STATE else _meaning(label) for label in generators] + [sympy.S.One]
    above, below = _physical(above, above_size, generators), _physical(below, below_size, generators)
    leading = max(below.terms(), key=lambda term: [-term[0][i] for i, m in enumerate(meanings) if m == LAPLACE])[1]

    def written(polynomial: Any) -> sympy.Expr:
        terms = []
        for powers, coefficient in polynomial.terms():
            factors = (m ** (lft.states - p if m == LAPLACE else p) for m, p in zip(meanings, powers, strict=True))
            terms.append(_rounded(float(coefficient / leading)) * sympy.Mul(*factors))
        return sympy.Add(*terms)

    return written(above) / written(below)


def _fraction(lft: Lft, ring: Any, generators: dict[Channel, Any]) -> list[tuple[Any, Any]]:
    """Return the numerator and the denominator in the channels' coordinates, each with the size of its terms.

    Both are determinants, computed exactly. The sizes show what is only the rounding of the LFT's entries: they come
    from computing the same again with each entry changed in its last digits.
    """
    random = np.random.default_rng(0)
    factors = [*(generators[channel] for channel in lft.channels), ring.one]

    def determinants(matrix: Any) -> list[Any]:
        rows = [
            [ring(int(i == j < lft.order)) - factor * sympy.QQ(*float(x).as_integer_ratio()) for j, x in enumerate(row)]
            for i, (row, factor) in enumerate(zip(matrix, factors, strict=True))
        ]
        whole = DomainMatrix(rows, (len(rows),) * 2, ring.to_domain())
        signs = (-1) ** lft.order
        return [signs * whole.charpoly()[-1], signs * whole[:-1, :-1].charpoly()[-1]]

    exact = determinants(lft.matrix)
    shaken = determinants(lft.matrix * (1 + 2.0**-20 * random.uniform(-1, 1, lft.matrix.shape)))
    return [(one, _absolute(one) + _absolute(other - one) * 2**20) for one, other in zip(exact, shaken, strict=True)]


def _absolute(polynomial: Any) -> Any:
    return polynomial.ring({powers: abs(coefficient) for powers, coefficient in polynomial.terms()})


def _physical(polynomial: Any, size: Any, generators: dict[Channel, Any]) -> Any:
    """Put the values of quantities in place of their coordinates, and drop the coefficients that cancel."""
    for label, generator in generators.items():
        if label is not STATE and not label.turn:
            nominal, scale = (
                sympy.QQ(*float(x).as_integer_ratio()) for x in (label.quantity.nominal, label.quantity.scale)
            )
            polynomial = polynomial.compose(generator, (generator - nominal) / scale)
            size = size.compose(generator, (generator + abs(nominal)) / scale)
    return polynomial.ring({powers: c for powers, c in polynomial.terms() if abs(c) > _CANCELLED * size.get(powers, 0)})


def _meaning(label: Any) -> sympy.Expr:
    symbol = label.quantity.formula
    return (
        sympy.tan(sympy.nsimplify(label.turn) * (symbol - _rounded(label.quantity.nominal))) if label.turn else symbol
    )


def _rounded(number: float) -> sympy.Expr:
    text = f"{number:.{_DIGITS}g}"
    return sympy.Integer(text) if text.lstrip("-").isdigit() else sympy.Float(text, _DIGITS)
