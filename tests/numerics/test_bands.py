"""The band test against peaks that are known in closed form."""

import math

import numpy as np
import pytest
import scipy.interpolate
from exact_arithmetic import exact

from sdtlib.common.budget import OutOfTime
from sdtlib.numerics import bands
from sdtlib.numerics.enclosure import Enclosure
from sdtlib.numerics.modal import enclose_parts
from sdtlib.numerics.polynomials import Polynomial


def mode(zeta, gain=1.0, direct=0.0):
    """Return ``direct + gain 2 zeta s / (s² + 2 zeta s + 1)``, whose peak is ``direct + gain``, at 1 rad/s."""
    return np.array([[0, 1], [-1, -2 * zeta]]), np.array([[0], [2 * zeta]]), np.array([[0, gain]]), np.array([[direct]])


def proves(parts, band, level, deadline=math.inf):
    form = Enclosure(np.diag([-1 / level**2, 1]))
    return bands.BandTest(enclose_parts(parts), deadline).unproven_share(band, (form, form)) is None


@pytest.mark.parametrize("zeta", [0.3, 1e-3, 1e-7])
@pytest.mark.parametrize("band", [(0.0, 3.7), (0.13, 29.0), (0.6, math.inf)])
@pytest.mark.parametrize(("gain", "direct"), [(1.0, 0.0), (1e-3, 0.999)])
def test_no_resonance_is_skipped_however_narrow_or_faint(zeta, band, gain, direct):
    assert proves(mode(zeta, gain, direct), band, 1 + 1e-5)
    assert not proves(mode(zeta, gain, direct), band, 1 - 1e-5)


@pytest.mark.parametrize("width", [0.1, 1e-6])
@pytest.mark.parametrize(("band", "has_peak"), [((0.0, 13.0), True), ((9.0, 1e4), True), ((0.1, 0.9), False)])
def test_a_corner_moves_the_peak_of_a_complex_system(width, band, has_peak):
    """The gain of width / (s + width - 0.5 j) peaks at 1, at 0.5 j, where the corner 10 puts 10 rad/s."""
    parts = enclose_parts((np.array([[0.5j - width]]), np.ones((1, 1)), np.full((1, 1), width), np.zeros((1, 1))))
    for level, is_true in (1.001, True), (0.999, not has_peak):
        form = Enclosure(np.diag([-1 / level**2, 1]))
        assert (bands.BandTest(parts, corner=10.0).unproven_share(band, (form, form)) is None) == is_true


def test_a_pole_on_the_axis_fails_even_if_no_output_sees_it():
    a, b, c, d = mode(0.0, 0.0)
    assert not proves((a, b, c, d), (0.5, 3.0), 1.0)
    assert proves((a, b, c, d), (2.0, 3.0), 1.0)


@pytest.mark.parametrize(("band", "has_pole"), [((0.3, 3.0), True), ((0.3, math.inf), True), ((2.0, 3.0), False)])
def test_a_pole_on_the_axis_fails_even_if_the_system_has_no_signals(band, has_pole):
    parts, form = (mode(0.0)[0], np.zeros((2, 0)), np.zeros((0, 2)), np.zeros((0, 0))), Enclosure(np.zeros((0, 0)))
    assert (bands.BandTest(enclose_parts(parts)).unproven_share(band, (form, form)) is not None) == has_pole


def test_every_member_of_an_enclosure_must_pass():
    """The gain of 1 / (s + a) at zero is 1 / a, for a from 0.8 to 1.2."""
    parts = Enclosure([[-1.0]], [[0.2]]), np.ones((1, 1)), np.ones((1, 1)), np.zeros((1, 1))
    assert proves(parts, (0.0, 0.1), 2.0)
    assert not proves(parts, (0.0, 0.1), 1.24)


def test_the_loss_bounds_what_an_error_of_the_states_can_take_away():
    """The form is -y², with y = 3 + e for an error e of at most 2."""
    form = Enclosure(np.array([np.diag([-1.0, 0]), np.zeros((2, 2))])[None])
    gradient, errors = Polynomial.constant(np.full((1, 1, 1), -3.0)), np.full((1, 1, 1), 2.0)
    assert bands._losses(form, gradient, Enclosure(np.ones((1, 1))), errors) >= 5**2 - 3**2


def test_a_faint_error_of_the_states_is_charged_too():
    form = Enclosure(np.zeros((1, 2, 2, 2)))
    gradient, errors = Polynomial.constant(np.full((1, 1, 1), 3.0)), np.full((1, 1, 1), 1e-6)
    assert bands._losses(form, gradient, Enclosure(np.ones((1, 1))), errors) >= 6e-6


@pytest.mark.parametrize("radii", [(0, 0, 0), (0.1, 0, 0), (0, 0.1, 0), (0, 0, 0.1)])
def test_bernstein_coefficients_are_within_their_error(radii):
    """With y = x and u = 1, the form a y² + 2 b y u + c u² is a parabola, whose coefficients in degree 3 are known."""
    entries = np.array([[0.7, 0.3], [0.3, 0.9]])
    spreads = np.array([[radii[0], radii[1]], [radii[1], radii[2]]], float)
    form = Enclosure(np.array([entries, 0 * entries])[None], np.array([spreads, 0 * spreads])[None])
    outputs = Polynomial(np.array([0.0, 1.0]).reshape(1, 2, 1, 1), np.zeros((1, 1)))
    powers, error, _ = bands._on_graph(form, outputs, Polynomial.constant(np.ones((1, 1, 1))))
    coefficients = 2 * bands._half_bernstein(3, 1) @ powers.ravel().real
    (a, b), (_, c) = exact(entries) + exact(spreads)
    truth = np.array([a - 2 * b + c, -a / 3 - 2 * b / 3 + c, -a / 3 + 2 * b / 3 + c, a + 2 * b + c])
    assert (np.abs(exact(coefficients.ravel()) - truth) <= error).all()
    assert error < 2.01 * sum(radii) + 1e-13


@pytest.mark.parametrize("parts", [1, 2, 3])
def test_bernstein_coefficients_on_parts_give_the_polynomial(parts):
    powers = np.random.default_rng(parts).normal(size=8)
    coefficients, x = 2 * bands._half_bernstein(7, parts) @ powers, np.linspace(-1, 1, 41)
    on_parts = np.array([coefficients[7 * part : 7 * part + 8] for part in range(parts)]).T
    curve = scipy.interpolate.BPoly(on_parts, np.linspace(-1, 1, parts + 1))
    assert np.allclose(curve(x), np.polynomial.polynomial.polyval(x, powers))
    assert np.abs(bands._half_bernstein(7, parts)).max() <= 0.5


@pytest.mark.parametrize(("floor", "parts", "is_proven"), [(0.05, 1, False), (0.05, 4, True), (0.11, 4, False)])
def test_more_parts_lose_less_and_never_pass_a_dip(floor, parts, is_proven):
    parabola = np.array([0.1, 0, 1, 0]).reshape(1, 4, 1, 1)
    assert bands._stays_above(parabola, np.array([floor]), parts)[0] == is_proven


def test_the_rounding_of_the_bernstein_step_reaches_the_error(monkeypatch):
    """With y = u = 1 the form y² + u² is 2, and each sum is given an error of 1 %."""
    monkeypatch.setattr(bands, "product_rounding", lambda terms: 0.01)
    form, one = Enclosure(np.array([np.eye(2), np.zeros((2, 2))])[None]), Polynomial.constant(np.ones((1, 1, 1)))
    assert bands._on_graph(form, one, one)[1] == pytest.approx(0.02)


@pytest.mark.parametrize("band", [(2.0, 1.0), (-1.0, 1.0), (0.0, math.inf)])
def test_what_is_no_band_is_refused(band):
    with pytest.raises(ValueError, match="no band"):
        proves(mode(0.1), band, 2.0)


def test_the_deadline_ends_the_test():
    with pytest.raises(OutOfTime):
        proves(mode(0.1), (0.5, 2.0), 2.0, deadline=0)
