"""LFTs written out as SymPy expressions."""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy
from sympy.polys.matrices import DomainMatrix

from ..lft.core import Lft
from ..lft.expression import LAPLACE
from ..lft.reduction import minimize
from ..lft.variables import STATE, Channel

MOST_CHANNELS = 16
"""The most states and repetitions in one entry: the expression grows exponentially with them."""
_DIGITS = 12
"""Numbers are shown with so many digits, which hides the assembly's rounding."""
_CANCELLED = sympy.QQ(1, 10**13)


def expanded(lft: Lft) -> sympy.Matrix | None:
    """Return each entry as a ratio of polynomials with coefficients of 12 digits, or None if any is too large for that.

    Each quantity is ``sympy.Symbol(name, real=True)``. An angle enters through the cosine and the sine of its change
    where the entry is a polynomial in those, and otherwise through the tangent of half its change.
    """
    if any(variable.in_full_block for variable in lft.variables):
        return None
    entries = []
    for row, column in np.ndindex(lft.shape):
        entries.append(entry := minimize(lft[row, column]))
        if entry.order > MOST_CHANNELS:
            return None
    return sympy.Matrix(
        *lft.shape, [_entry(entry) if entry.order else rounded(entry.nominal.item()) for entry in entries]
    )


def _entry(lft: Lft) -> sympy.Expr:
    labels = list(lft.groups)
    angles = [label for label in labels if label is not STATE and label.turn]
    ring, *symbols = sympy.ring([f"x{index}" for index in range(len(labels) + 2 * len(angles))], sympy.QQ)
    generators = dict(zip(labels, symbols, strict=False))
    fraction = _fraction(lft, ring, generators)
    meanings = [LAPLACE if label is STATE else _meaning(label) for label in labels]
    for label in angles:
        fraction = _in_cosine_and_sine(fraction, generators[label], *symbols[len(meanings) : len(meanings) + 2])
        meanings += [function(2 * _turned(label)) for function in (sympy.cos, sympy.sin)]
    above, below = (_physical(polynomial, size, generators) for polynomial, size in fraction)
    leading = max(below.terms(), key=lambda term: [-term[0][i] for i, m in enumerate(meanings) if m == LAPLACE])[1]

    def written(polynomial: Any) -> sympy.Expr:
        terms = []
        for powers, coefficient in polynomial.terms():
            factors = (m ** (lft.states - p if m == LAPLACE else p) for m, p in zip(meanings, powers, strict=True))
            terms.append(rounded(float(coefficient / leading)) * sympy.Mul(*factors))
        return sympy.Add(*terms)

    return written(above) / written(below)


def _in_cosine_and_sine(fraction: list[tuple[Any, Any]], tangent: Any, cosine: Any, sine: Any) -> list[tuple[Any, Any]]:
    """Put the cosine and the sine of twice an angle for its tangent t, if t is in the denominator only as (1 + t²)ⁿ."""
    (above, above_size), (below, below_size) = fraction
    count = (max(above.degree(tangent), below.degree(tangent)) + 1) // 2
    rest, rest_size = below.subs(tangent, 0), below_size.subs(tangent, 0)
    misfit = below - rest * (1 + tangent**2) ** count
    size = below_size + rest_size * (1 + tangent**2) ** count
    if any(abs(coefficient) > _CANCELLED * size.get(powers, 0) for powers, coefficient in misfit.terms()):
        return fraction
    new = new_size = above.ring.zero
    for power in range(2 * count + 1):
        # t², t and 1, each divided by 1 + t², are (1 - cos)/2, sin/2 and (1 + cos)/2.
        pairs, odd = divmod(power, 2)
        term = (1 - cosine) ** pairs * sine**odd * (1 + cosine) ** (count - pairs - odd) * sympy.QQ(1, 2**count)
        new += above.coeff_wrt(tangent, power) * term
        new_size += above_size.coeff_wrt(tangent, power) * _absolute(term)
    return [(new, new_size), (rest, rest_size)]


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
    return sympy.tan(_turned(label)) if label.turn else label.quantity.formula


def _turned(label: Any) -> sympy.Expr:
    """Return the angle whose tangent is the coordinate."""
    return sympy.nsimplify(label.turn) * (label.quantity.formula - rounded(label.quantity.nominal))


def rounded(number: float) -> sympy.Expr:
    """Return a number with the digits that are shown."""
    text = f"{number:.{_DIGITS}g}"
    return sympy.Integer(text) if text.lstrip("-").isdigit() else sympy.Float(text, _DIGITS)
