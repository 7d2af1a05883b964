"""Problems at the edge of the arithmetic, against closed forms."""

import math

import pytest
from pytest import approx

import sdtlib as sdt
from sdtlib.certificate.family import Family

s = sdt.s
gain = sdt.Parameter("gain", 2, range=(1, 3))
delta = sdt.UncertainDynamics("delta", (1, 1))


def mode(frequency, damping):
    return sdt.tf([frequency**2], [1, 2 * damping * frequency, frequency**2])


def certified(system, **options):
    found = sdt.worst_case_gain(system, time_limit=20, **options)
    assert found.stable
    assert found.certificates[0].check() == approx(found.upper, rel=1e-9, abs=0)
    return found


@pytest.mark.parametrize("damping", [1e-3, 1e-7])
@pytest.mark.parametrize("order", [1, -1])
def test_h2_norm_keeps_a_slow_mode_beside_a_fast_one(damping, order):
    first, second = [mode(1e-6, damping), mode(1e6, 0.5)][::order]
    assert sdt.h2_norm(first * second).upper == approx(math.sqrt(1e-6 / (4 * damping)), rel=1e-6)


@pytest.mark.parametrize("offset", [1e-5, 1e-9])
def test_h2_norm_of_terms_that_nearly_cancel(offset):
    assert sdt.h2_norm(1 / (s + 1) - 1 / (s + 1 + offset)).upper == approx(offset / 2, rel=1e-4, abs=0)


def test_a_difference_that_resonance_magnifies_is_not_zero():
    damping, shift = 1e-7, 1e-12
    found = certified(mode(1.0, damping) - sdt.tf([1], [1, 2 * damping, 1 + shift]))
    assert found.upper == approx(shift / (2 * damping) ** 2, rel=1e-3)


def test_a_system_less_itself_is_zero():
    plant = gain * mode(sdt.Parameter("frequency", 1, percent=20), 0.05)
    assert Family.of(plant - plant).is_zero


@pytest.mark.parametrize(
    ("system", "frequency"),
    [(gain * s / (s + 1), 0), (gain * (s**2 + 1) / (s + 1) ** 2, 1), (gain / (s + 1), math.inf)],
)
def test_a_band_at_a_zero_of_the_response(system, frequency):
    assert certified(system, band=(frequency, frequency)).upper < 1e-7


def test_a_gain_lost_in_rounding_gets_a_loose_bound():
    assert 3e-16 <= certified(gain * s**2 / (s + 1) ** 2, band=(0, 1e-8)).upper < 1e-3


@pytest.mark.parametrize("unit", [1e-12, 1e12, 1e18])
def test_the_unit_of_the_output_does_not_matter(unit):
    slow = mode(1e-5 * sdt.Parameter("slow", 1, percent=40), 0.1)
    fast = mode(100 * sdt.Parameter("fast", 1, percent=1), 0.5)
    found = certified(unit * (slow + 1e-2 * fast))
    assert found.upper <= 1.01 * found.lower
    assert found.lower / unit == approx(1 / (0.2 * math.sqrt(0.99)), abs=0.011)


def test_any_tolerance_gives_a_bound():
    assert 3 <= certified(gain / (s + 1), tolerance=1e200).upper < math.inf


def test_repeated_dynamics_find_their_worst_phase():
    found = certified((1 + delta) * (1 - delta) * gain / (s + 1))
    assert found.lower == approx(6, rel=1e-4)
    assert 6 <= found.upper <= 6.06


def test_dynamics_are_real_at_zero_frequency():
    system = (1 + delta) * (1 - delta) / (s + 1)
    found = certified(system, band=(0, 0))
    assert found.lower == approx(abs(system.at(**found.worst).dcgain()), abs=1e-9)
    assert found.lower <= 1 <= found.upper
