import math

import control
import numpy as np
import pytest
import sympy

import sdtlib as sdt
from sdtlib.approximation.delay import uncertain_delay


def center_and_weight(system, frequencies):
    center = system.at()(1j * frequencies)
    return center, system.at(delay=1)(1j * frequencies) - center


@pytest.mark.parametrize("order", [None, 1, 2, 5, 20])
@pytest.mark.parametrize(("lowest", "highest"), [(0, 0.02), (0.008, 0.012), (3, 3), (1e-7, 2e-6), (10, 900)])
def test_every_delay_is_covered_on_a_dense_grid(lowest, highest, order):
    frequencies = np.r_[np.geomspace(1e-3, 1e4, 300), np.linspace(0.01, 80, 500)] / highest
    center, weight = center_and_weight(uncertain_delay(lowest, highest, order=order), frequencies)
    exact = np.exp(-1j * np.outer(np.linspace(lowest, highest, 101), frequencies))
    ratios = np.abs(exact - center).max(axis=0) / np.abs(weight)
    assert 0.8 < ratios.max() <= 1 + 1e-9


@pytest.mark.parametrize("order", [1, 2, 3, 6])
def test_the_nominal_system_is_the_pade_approximant_of_the_middle(order):
    points = 1j * np.geomspace(0.1, 100, 20)
    found = uncertain_delay(0.1, 0.5, order=order).at()
    np.testing.assert_allclose(found(points), control.tf(*control.pade(0.3, order))(points), rtol=1e-9)
    assert (found.poles().real < 0).all()


@pytest.mark.parametrize(("lowest", "highest"), [(0, 1), (0.8, 1.2)])
def test_the_weight_follows_the_closed_form_of_the_smallest_disc(lowest, highest):
    frequencies = np.geomspace(1e-3, 1e3, 400)
    smallest = 2 * np.sin(np.minimum(frequencies * (highest - lowest) / 2, math.pi) / 2)
    ratios = np.abs(center_and_weight(uncertain_delay(lowest, highest), frequencies)[1]) / smallest
    assert 1 <= ratios.min() <= ratios.max() < 1.17


def test_the_inequality_behind_the_weight_holds_exactly():
    x, t = sympy.symbols("x t", positive=True)
    inverse_square = sympy.Rational(1, 4) + (1 - 17 * t / 120) / (t * (1 + t / 40))
    series = sympy.series(1 / (2 * sympy.sin(x / 2)) ** 2, x, 0, 3).removeO().subs(x, sympy.sqrt(t))
    assert sympy.factor(series - inverse_square).is_positive
    # A high order leaves the radius of 1 as it is, so the weight is the one of the proof.
    frequencies = np.geomspace(0.01, 100, 9)
    weight = center_and_weight(uncertain_delay(0, 2, order=12), frequencies)[1]
    np.testing.assert_allclose(np.abs(weight) ** -2, sympy.lambdify(t, inverse_square)(frequencies**2), rtol=1e-6)


def test_a_loop_is_not_certified_beyond_its_delay_margin():
    def loop(highest):  # The delay margin of 1 / s is π / 2.
        return sdt.worst_case_gain(sdt.feedback(sdt.tf([1], [1, 0]) * uncertain_delay(0, highest)), tolerance=0.2)

    assert loop(1.0).stable is True
    assert loop(1.58).stable is False


@pytest.mark.parametrize("arguments", [(-1, 1), (2, 1), (0, 0), (0, math.inf), (math.nan, 1), ("0", 1)])
def test_a_wrong_range_is_refused(arguments):
    with pytest.raises(sdt.ModelError, match="delay"):
        uncertain_delay(*arguments)


@pytest.mark.parametrize("order", [0, 21, 1.5, True])
def test_a_wrong_order_is_refused(order):
    with pytest.raises(sdt.ModelError, match="order"):
        uncertain_delay(0, 1, order=order)
