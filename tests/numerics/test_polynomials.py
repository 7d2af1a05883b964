"""Each row of a result is within its bound of the exact one: where only rounding counts, and for wide operands."""

import itertools

import numpy as np
import pytest
from exact_arithmetic import exact, extremes, mp

from sdtlib.numerics.enclosure import Enclosure
from sdtlib.numerics.polynomials import Polynomial, inner_product, scaled, stacked, times

PLACES = (-1, 0.5, 1)
WIDTHS = list(itertools.product([0, 0.3], repeat=2))


def numbers(seed, *shape):
    """All are positive, so that errors in one direction add up to the bound."""
    return np.random.default_rng(seed).uniform(1, 2, shape)


def at(terms, x):
    return sum(term * x**power for power, term in enumerate(terms[0]))


def member(polynomial, x):
    """The function that is off by the whole error, in the first column."""
    value = at(exact(polynomial.terms), x)
    value[:, 0] += exact(polynomial.error[0])
    return value


def lengths(matrix):
    return np.array([mp.norm(list(row)) for row in matrix])


def is_within(polynomial, x, truth):
    return (lengths(truth - at(exact(polynomial.terms), x)) <= polynomial.error[0]).all()


def polynomial(seed, powers, error, columns=2):
    return Polynomial(numbers(seed, 1, powers, 3, columns), np.full((1, 3), float(error)))


def enclosure(radius, *shape):
    return Enclosure(numbers(5, *shape), np.full(shape, float(radius)))


@pytest.mark.parametrize(("radius", "error"), WIDTHS)
@pytest.mark.parametrize("powers", [(1, 3), (2, 1), (2, 4)])
def test_a_product_of_polynomials(radius, error, powers):
    left, right = enclosure(radius, 1, powers[0], 2, 3), polynomial(1, powers[1], error, columns=1)
    product = times(left, right)
    for factor, x in itertools.product(extremes(left, 3), PLACES):
        assert is_within(product, x, at(factor, x) @ member(right, x))
    assert radius or error or product.error.max() < 1e-12


@pytest.mark.parametrize(("radius", "error"), WIDTHS)
def test_a_product_with_one_matrix_and_with_a_factor_for_each_row(radius, error):
    matrix, factors, right = enclosure(radius, 2, 3), enclosure(radius, 1, 4, 3), polynomial(1, 1, error, columns=1)
    for left, each, x in zip(extremes(matrix, 3), extremes(factors, 3), PLACES[::-1], strict=True):
        assert is_within(times(matrix, right), x, left @ member(right, x))
        assert is_within(scaled(factors, right), x, at(each, x)[:, None] * member(right, x))


@pytest.mark.parametrize(("first", "second"), WIDTHS)
@pytest.mark.parametrize("factors", [(1, 1e-9), (1e-9, 1)])
def test_a_sum_a_stack_and_a_slice(first, second, factors):
    left, right = polynomial(0, 3, first), polynomial(1, 2, second)
    left, right = (
        Polynomial(factor * each.terms, each.error) for factor, each in zip(factors, (left, right), strict=True)
    )
    for x in PLACES:
        assert is_within(left + right, x, member(left, x) + member(right, x))
        assert is_within(stacked([left, left + right]).rows(slice(3, 6)), x, member(left, x) + member(right, x))


@pytest.mark.parametrize(("first", "second"), WIDTHS)
def test_an_inner_product(first, second):
    left, right = polynomial(0, 3, first, columns=1), polynomial(1, 2, second, columns=1)
    terms, size, error = inner_product(left, right)
    assert np.abs(terms).sum() <= size
    for x in PLACES:
        assert abs((member(left, x).T @ member(right, x) - at(exact(terms), x)).item()) <= error


def test_the_size_of_an_inner_product_allows_for_its_rounding(monkeypatch):
    monkeypatch.setattr("sdtlib.numerics.polynomials.product_rounding", lambda terms: 0.01)
    column = Polynomial.constant(np.full((1, 1, 1), 2.0))
    assert inner_product(column, column)[1] == pytest.approx(4.04)


def test_the_inner_product_conjugates():
    column = Polynomial.constant(np.full((1, 1, 1), 1j))
    assert inner_product(column, column)[0] == 1


@pytest.mark.parametrize("scale", [1.0, 1e-145, 1e-170])
def test_the_length_of_a_row_is_bounded_even_if_its_squares_underflow(scale):
    found = Polynomial(scale * (numbers(0, 1, 2, 3, 9) + 1j), np.full((1, 3), scale))
    assert (sum(lengths(term) for term in exact(found.terms[0])) <= found.size[0]).all()
    assert (lengths(member(found, 1)) <= found.largest[0]).all()


def test_a_large_factor_does_not_magnify_a_rounding_term_that_underflows():
    large, tiny = np.array([[1.2345678e300]]), np.array([[3.3333e-311]])
    assert is_within(times(Enclosure(large), Polynomial.constant(tiny[None])), 0, exact(large) @ exact(tiny))
