import numpy as np
import pytest
from exact_arithmetic import exact, extremes, holds, inverse

from sdtlib.numerics.accurate import accurate_product, change_basis
from sdtlib.numerics.enclosure import Enclosure


@pytest.mark.parametrize("spread", [0, 10, 25])
def test_a_product_whose_terms_cancel_is_enclosed_to_twice_the_digits(spread):
    random = np.random.default_rng(0)
    half, factors = random.normal(size=(5, 6)) * np.logspace(0, spread, 6), random.normal(size=(6, 5))
    left, right = np.hstack([half, random.normal(size=(5, 2)), -half]), np.vstack([factors, factors[:2], factors])
    found = accurate_product(left, right)
    assert holds(found, exact(left) @ exact(right))
    assert found.radius.max() < 1e-14 + 1e-26 * 10.0**spread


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
