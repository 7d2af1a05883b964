import numpy as np
import pytest
from exact_arithmetic import exact, extremes, holds, inverse

from sdtlib.numerics.accurate import accurate_product, change_basis, split_product
from sdtlib.numerics.enclosure import Enclosure


@pytest.mark.parametrize("spread", [0, 10, 25])
def test_a_product_whose_terms_cancel_is_enclosed_to_twice_the_digits(spread):
    random = np.random.default_rng(0)
    half, factors = random.normal(size=(5, 6)) * np.logspace(0, spread, 6), random.normal(size=(6, 5))
    left, right = np.hstack([half, random.normal(size=(5, 2)), -half]), np.vstack([factors, factors[:2], factors])
    found = accurate_product(left, right)
    assert holds(found, exact(left) @ exact(right))
    assert found.radius.max() < 1e-14 + 1e-26 * 10.0**spread


@pytest.mark.parametrize(("spread", "size"), [(0, 1), (4, 1), (40, 1), (0, 1e-200), (0, 1e140)])
def test_a_split_product_is_enclosed_whatever_the_sizes(spread, size):
    random = np.random.default_rng(0)
    left = random.uniform(0.9, 1, (2, 127)) * np.logspace(0, -spread, 127) * size
    right = (random.uniform(0.9, 1, (127, 2)) + 1j * random.normal(size=(127, 2))) * size
    assert holds(split_product(Enclosure(left), right), exact(left) @ exact(right))
    wide = split_product(Enclosure(left, left / 8), right)
    assert holds(wide, (exact(left) + exact(left / 8)) @ exact(right))


def test_a_split_product_whose_terms_cancel_is_far_tighter_than_a_plain_one():
    random = np.random.default_rng(0)
    left, right = random.normal(size=(2, 200)), random.normal(size=(200, 2)) + 1j * random.normal(size=(200, 2))
    right -= np.linalg.pinv(left) @ (left @ right)
    found = split_product(Enclosure(left), right)
    assert holds(found, exact(left) @ exact(right))
    assert found.radius.max() < 1e-5 * (Enclosure(left) @ right).radius.min()


@pytest.mark.parametrize("radius", [0, 1e-3])
def test_a_change_of_basis_encloses_every_member(radius):
    random = np.random.default_rng(1)
    matrix, basis = Enclosure(random.normal(size=(4, 4)), np.full((4, 4), radius)), random.normal(size=(2, 2))
    whole = np.eye(4)
    whole[1:3, 1:3] = basis
    for member in extremes(matrix):
        assert holds(change_basis(matrix, basis, 1), inverse(exact(whole)) @ member @ exact(whole))


def test_a_soft_spring_survives_beside_a_stiff_link():
    stiffness = np.array([[1 + 1e12, -1e12], [-1e12, 1e12]])
    found = change_basis(stiffness, np.array([[0.6, 0.6], [0.6, -0.6]]))
    assert (found.center[0, 0], found.radius[0, 0] < 1e-12) == (pytest.approx(0.5, rel=1e-14), True)


def test_the_largest_partial_sums_of_a_split_product_are_exact():
    random = np.random.default_rng(0)
    half, factors = random.uniform(0.9, 1, (2, 127)), random.uniform(0.9, 1, (127, 4))
    order = random.permutation(127)
    found = split_product(Enclosure(np.hstack([half, -half[:, order]])), np.vstack([factors, factors[order]]))
    assert (found.modulus <= found.radius).all() and found.radius.max() < 1e-16
