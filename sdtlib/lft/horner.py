"""Horner forms of matrices of polynomials."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import sympy

from ..common.errors import ExpressionError
from ..numerics.linear import Array
from .core import Lft, constant, coordinate, repeat
from .expression import LAPLACE, Quantity, as_expression
from .formulas import is_small, to_float
from .reduction import minimize, reduce
from .variables import STATE

_CANCELLATION = 1e3
"""Where multiplying out would lose more than these three digits, a polynomial is expanded about the nominal values."""

Polynomial = Mapping[tuple[int, ...], Array]
"""The matrix coefficient of each monomial, which is given by its exponents."""


def horner_forms(
    matrix: sympy.Matrix, realize_symbol: Callable[[sympy.Expr], Lft], quantities: Mapping[sympy.Expr, Quantity]
) -> list[Lft]:
    """Return forms of a matrix of polynomials, divided by its highest power of s.

    A column has at least as many states as that power, and exactly as many in the first form, the companion form.
    """
    terms, generators, degree = _expand(matrix)
    centers: dict[sympy.Expr, float] = {}
    if _cancels(terms, generators, quantities):
        centers = {symbol: quantities[symbol].nominal for symbol in generators if symbol in quantities}
        matrix = matrix.xreplace({symbol: symbol + as_expression(x).formula for symbol, x in centers.items()})
        if not all(is_small(entry) for entry in matrix):
            raise ExpressionError("the expression is too large to expand accurately. Split it into several blocks.")
        terms, generators, degree = _expand(matrix)
    state = generators.index(LAPLACE)
    factors = [
        coordinate(STATE) if symbol == LAPLACE else realize_symbol(symbol) - constant(centers.get(symbol, 0.0))
        for symbol in generators
    ]
    forms = [_horner(terms, factors, lambda counts: state if counts[state] else np.argmax(counts), reduce)]
    if degree and len(generators) > 1:
        terms = {key: coefficient for key, coefficient in terms.items() if coefficient.any()}
        forms.append(
            _horner(
                terms, factors, lambda counts: state if counts[state] == max(counts) else np.argmax(counts), minimize
            )
        )
    return [form for form in forms if form.states >= degree]


def _expand(matrix: sympy.Matrix) -> tuple[Polynomial, list[sympy.Expr], int]:
    """Return the terms, in which powers of s have become powers of 1/s, their variables, and the degree in s."""
    polynomials, options = sympy.parallel_poly_from_expr([*matrix, LAPLACE])
    generators = list(options.gens)
    state = generators.index(LAPLACE)
    degree = max(max(polynomial.degree(LAPLACE), 0) for polynomial in polynomials[:-1])
    # The last power of 1/s is listed even if its coefficient is zero, so that a root at 0 keeps its state.
    terms = {tuple(degree if index == state else 0 for index in range(len(generators))): np.zeros(matrix.shape)}
    for index, polynomial in enumerate(polynomials[:-1]):
        for exponents, coefficient in polynomial.terms():
            key = (*exponents[:state], degree - exponents[state], *exponents[state + 1 :])
            if coefficient:
                terms.setdefault(key, np.zeros(matrix.shape)).flat[index] = to_float(coefficient)
    return terms, generators, degree


def _cancels(terms: Polynomial, generators: list[sympy.Expr], quantities: Mapping[sympy.Expr, Quantity]) -> bool:
    """Whether a coefficient is far smaller than its terms, as the expansion of (k - 1000)^3 is for k near 1000."""
    centers, scales = np.array([(q.nominal, q.scale) if (q := quantities.get(g)) else (0, 1) for g in generators]).T
    points = centers + scales * np.random.default_rng(0).uniform(-1, 1, (8, len(generators)))
    state = generators.index(LAPLACE)
    points[:, state] = 1
    with np.errstate(over="ignore", invalid="ignore"):
        for power in {key[state] for key in terms}:
            values = np.array(
                [np.outer((points**key).prod(axis=1), term) for key, term in terms.items() if key[state] == power]
            )
            if (np.abs(values).sum(axis=0) > _CANCELLATION * np.abs(values.sum(axis=0))).all(axis=0).any():
                return True
    return False


def _horner(
    terms: Polynomial,
    factors: Sequence[Lft],
    choose: Callable[[Array], int | np.integer],
    simplify: Callable[[Lft], Lft],
) -> Lft:
    """Realise a polynomial as a constant plus terms ``inner @ variable``, with each `inner` in the same form.

    `choose` picks the variable to factor out, given the number of monomials that hold each.
    """
    parts = []
    remaining = dict(terms)
    while (counts := np.count_nonzero(list(remaining), axis=0) if remaining else np.zeros(1)).any():
        index = int(choose(counts))
        inner = {(*k[:index], k[index] - 1, *k[index + 1 :]): remaining.pop(k) for k in list(remaining) if k[index]}
        form = _horner(inner, factors, choose, simplify)
        parts.append(form @ repeat(factors[index], form.shape[1]))
    return simplify(functools.reduce(operator.add, [*parts, *map(constant, remaining.values())]))
