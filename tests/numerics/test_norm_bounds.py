import math
from fractions import Fraction

import numpy as np
import pytest

from sdtlib.numerics import norm_bounds
from sdtlib.numerics.enclosure import Enclosure
from sdtlib.numerics.exact import squared_h2_norm
from sdtlib.numerics.modal import enclose_parts


@pytest.mark.parametrize("radius", [0.0, 0.1])
def test_the_gain_of_every_member_is_bounded(radius):
    matrix = Enclosure(np.ones((2, 2)), np.full((2, 2), radius))
    lower, upper = norm_bounds.gain_interval(matrix)
    assert lower <= 2 - 2 * radius
    assert 2 + 2 * radius <= upper <= 2 + 1e-12 + 10 * radius
    assert 2 + 2 * radius <= norm_bounds.gain_bounds(matrix[None]) <= 2 + 1e-8 + 10 * radius


@pytest.mark.parametrize("radius", [0.0, 0.01])
def test_the_h2_norm_of_every_member_is_bounded(radius):
    parts = enclose_parts((Enclosure([[-2.0]], [[radius]]), np.ones((1, 1)), np.ones((1, 1)), np.zeros((1, 1))))
    lower, upper = norm_bounds.h2_interval(parts)
    assert lower <= (4 + 2 * radius) ** -0.5
    assert (4 - 2 * radius) ** -0.5 <= upper <= 0.5 + 1e-12 + radius


@pytest.mark.parametrize("sign", [1, -1])
def test_a_poor_gramian_only_widens_the_bounds(monkeypatch, sign):
    """The first solution is off by half, and the later ones are far too small to make up for that."""
    solve, factors = norm_bounds.lyapunov_solution, iter([1 + sign / 2, 1, 1e-3, 1e-3, 1e-3])
    monkeypatch.setattr(norm_bounds, "lyapunov_solution", lambda a, source: next(factors) * solve(a, source))
    lower, upper = norm_bounds._squared_h2(*(Enclosure([[value]]) for value in (-2.0, 1.0, 1.0)))
    assert lower <= 0.25 <= upper


def test_the_exact_h2_norm_of_a_mode():
    b, c = np.array([[0.0], [1]]), np.array([[1.0, 0]])
    assert squared_h2_norm(np.array([[0, 1], [-3, -0.125]]), b, c) == Fraction(4, 3)
    assert squared_h2_norm(np.array([[0, 1], [-3, 0.0]]), b, c) is None
    assert math.isinf(norm_bounds.gain_interval(Enclosure([[np.nan]]))[1])
