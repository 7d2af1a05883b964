"""Each operation encloses the exact result: for exact operands, where only rounding counts, and for wide ones."""

import itertools
import operator

import numpy as np
import pytest
from exact_arithmetic import exact, extremes, holds, inverse

from sdtlib.numerics.enclosure import (
    Enclosure,
    downward,
    product_in_groups,
    row_norms,
    series_bound,
    solve,
    upper_product,
    upward,
    where,
)

OPERATIONS = [operator.add, operator.sub, operator.mul, operator.truediv, operator.matmul]


def numbers(seed, shape=(4, 4), imaginary=0):
    random = np.random.default_rng(seed)
    return random.uniform(1, 2, shape) + (imaginary and 1j * random.normal(size=shape))


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize("imaginary", [0, 1])
def test_rounding_is_enclosed(operation, imaginary):
    left, right = numbers(0, imaginary=imaginary), 1e-3 * numbers(1, imaginary=imaginary)
    result = operation(Enclosure(left), right)
    assert holds(result, operation(exact(left), exact(right)))
    assert (result.radius < 1e-13 * result.modulus.max()).all()


@pytest.mark.parametrize("operation", OPERATIONS)
def test_the_radii_of_both_operands_are_enclosed(operation):
    left, right = (Enclosure(numbers(seed), 0.3 * numbers(seed + 2)) for seed in (0, 1))
    for first, second in itertools.product(extremes(left, 3), extremes(right, 3)):
        assert holds(operation(left, right), operation(first, second))


@pytest.mark.parametrize("count", [1, 3, 70])
@pytest.mark.parametrize("is_transposed", [False, True])
def test_zeros_in_a_long_sum_add_no_rounding(count, is_transposed):
    """After a term of 1, each of the others is lost whole. One row has `count` of them, and the other only the 1."""
    sparse, dense = np.zeros((2, 70)), np.ones((70, 1))
    sparse[:, 0], sparse[0, 1:count] = 1, 2.0**-53
    left, right = (dense.T, sparse.T) if is_transposed else (sparse, dense)
    result = Enclosure(left) @ right
    assert holds(result, exact(left) @ exact(right))
    assert count * 2.0**-53 < result.radius.max() < (count + 2) * 2.0**-51


def test_a_reciprocal_is_enclosed_or_unbounded():
    assert holds(Enclosure(values := numbers(0, imaginary=1)).reciprocal(), 1 / exact(values))
    assert Enclosure(1.0, 1.0).reciprocal().radius == np.inf


def test_what_underflow_loses_is_enclosed():
    assert holds(Enclosure(1e-200) * 1e-200, exact(1e-200) ** 2)
    assert downward(5e-324 * 0.75) <= (exact(5e-324) * 0.75).real


def test_bounds_on_sums_of_products():
    left, right = numbers(0, (30, 30)), numbers(1, (30, 30))
    truth = np.vectorize(lambda value: value.real)(exact(left) @ exact(right))
    assert (downward(left @ right, 30) <= truth).all()
    assert (truth <= upper_product(left, right)).all()
    assert upward(1.0) < 1 + 1e-13


def test_ends_and_moduli_hold_for_every_member():
    for radius in (1e-20, 0.25):
        values = Enclosure(numbers(0), np.full((4, 4), radius))
        for member in map(np.vectorize(lambda value: value.real), extremes(values)):
            assert ((values.lower <= member) & (member <= values.upper)).all()
            assert ((values.mignitude <= member) & (member <= values.magnitude)).all()
            assert ((member**2).sum(axis=1) <= row_norms(values) ** 2).all()


def test_moving_entries_keeps_their_radii():
    values = Enclosure([0.1, 2.0], [0.5, 0.25])
    for member in extremes(values, 2):
        assert holds(values.snapped(), member)
        assert holds(-values[::-1], -member[::-1])
        assert holds(where(np.array([True, False]), values, values), member)
        assert holds(values.widened(1.0), member + 1)
    assert holds(Enclosure(1 / 3) * 0 + Enclosure.rounded(1 / 3), 1 / exact(3))


@pytest.mark.parametrize("radius", [0, 0.02])
def test_a_solution_is_enclosed(radius):
    matrix, sides = Enclosure(numbers(0) + 2 * np.eye(4), np.full((4, 4), radius)), numbers(1, (4, 2))
    for member in extremes(matrix, 20):
        assert holds(solve(matrix, sides), inverse(member) @ exact(sides))
    assert holds(solve(Enclosure([[1.0]], [[0.5]]), np.ones((1, 1))), exact(2))


def test_a_matrix_that_may_be_singular_has_no_finite_solution():
    assert not np.isfinite(solve(np.array([[1, 1 / 3], [3, 1]]), np.eye(2)).radius).any()
    assert not np.isfinite(solve(Enclosure(np.eye(2), np.full((2, 2), 0.5)), np.eye(2)).radius).any()


def test_a_geometric_series_is_bounded_only_if_it_converges():
    assert 2 <= series_bound(np.array([[0.5]]), np.ones((1, 1))) < 3
    assert series_bound(np.array([[1.0]]), np.ones((1, 1))) == np.inf


def test_a_large_factor_does_not_magnify_a_rounding_term_that_underflows():
    large, tiny = np.array([[1.2345678e300]]), np.array([[3.3333e-311]])
    assert holds(Enclosure(large) @ Enclosure(tiny), exact(large) @ exact(tiny))


def test_single_precision_is_widened_to_double():
    third = np.full((1, 1), 1 / 3, np.float32)
    assert holds(Enclosure(third) * Enclosure(third), exact(third.astype(float)) * exact(third.astype(float)))


def test_a_long_product_in_groups_is_enclosed_and_far_tighter():
    left, right = numbers(0, (2, 400), imaginary=1), numbers(1, (400, 2))
    result = product_in_groups(Enclosure(left), Enclosure(right))
    assert holds(result, exact(left) @ exact(right))
    assert (result.radius < (Enclosure(left) @ right).radius / 5).all()
    wide = product_in_groups(Enclosure(left, np.full(left.shape, 0.1)), Enclosure(right))
    assert holds(wide, (exact(left) + exact(np.full(left.shape, 0.1))) @ exact(right))
