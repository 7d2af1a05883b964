"""Horner forms of matrices of polynomials."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import sympy

from .core import Lft, constant, coordinate, repeat
from .expression import LAPLACE
from .formulas import to_float
from .linear import Array
from .reduction import minimize, reduce
from .variables import STATE

Polynomial = Mapping[tuple[int, ...], Array]
"""The matrix coefficient of each monomial, which is given by its exponents."""


def horner_forms(matrix: sympy.Matrix, realize_symbol: Callable[[sympy.Expr], Lft]) -> list[Lft]:
    """Return forms of a matrix of polynomials, divided by its highest power of s.

    A column has at least as many states as that power, and exactly as many in the first form, the companion form.
    """
    polynomials, options = sympy.parallel_poly_from_expr([*matrix, LAPLACE])
    generators = list(options.gens)
    state = generators.index(LAPLACE)
    degree = max(max(polynomial.degree(LAPLACE), 0) for polynomial in polynomials[:-1])
    # The last power of 1/s is listed even if its coefficient is zero, so that a root at 0 keeps its state.
    terms = {tuple(degree * (index == state) for index in range(len(generators))): np.zeros(matrix.shape)}
    for index, polynomial in enumerate(polynomials[:-1]):
        for exponents, coefficient in polynomial.terms():
            key = (*exponents[:state], degree - exponents[state], *exponents[state + 1 :])
            if coefficient:
                terms.setdefault(key, np.zeros(matrix.shape)).flat[index] = to_float(coefficient)
    factors = [coordinate(STATE) if symbol == LAPLACE else realize_symbol(symbol) for symbol in generators]
    forms = [_horner(terms, factors, lambda counts: state if counts[state] else np.argmax(counts), reduce)]
    if degree and len(generators) > 1:
        terms = {key: coefficient for key, coefficient in terms.items() if coefficient.any()}
        forms.append(
            _horner(
                terms, factors, lambda counts: state if counts[state] == max(counts) else np.argmax(counts), minimize
            )
        )
    return [form for form in forms if form.states >= degree]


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
