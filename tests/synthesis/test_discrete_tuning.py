"""Tuning of discrete systems, against closed forms and python-control."""

import math

import control
import numpy as np
import pytest

import sdtlib as sdt
from sdtlib import z
from sdtlib.certificate.discrete_region import DiscreteRegion
from sdtlib.synthesis.cases import Cases

T = 0.1
SPREAD = sdt.Parameter("g", 1, percent=20)


def sensitivity(gain):
    """Its pole is at 1 - gain."""
    return sdt.feedback(1, sdt.tf(gain / (z - 1), dt=T))


def test_h2_tuning_finds_the_regulator_of_the_riccati_equation():
    a, b = np.array([[1.1, 0.3], [0, -1.2]]), np.array([[0.2], [1]])
    gain = np.array([[sdt.Tunable("k1", 0.0), sdt.Tunable("k2", 0.0)]])
    result = sdt.tune(sdt.H2(sdt.ss(a - b @ gain, np.eye(2), np.vstack([np.eye(2), gain]), np.ones((3, 2)), dt=T)))
    best, cost, _ = control.dlqr(a, b, np.eye(2), 1)
    assert list(result.values.values()) == pytest.approx(best[0], rel=2e-3)
    assert result.met and result.objective == pytest.approx(math.sqrt(np.trace(cost) + 6), rel=1e-5)


@pytest.mark.parametrize("start", [0.0, 2.0, 3.5])
def test_the_fastest_decay_is_found_from_either_side_of_the_circle(start):
    result = sdt.tune(sdt.Poles(sensitivity(SPREAD * sdt.Tunable("k", start)), decay=1), restarts=0)
    (bounds,) = result.goals.values()
    assert result.values["k"] == pytest.approx(1, rel=1e-4)
    assert bounds.lower == pytest.approx(-T / math.log(0.2), rel=1e-3) and bounds.upper < 1.011 * bounds.lower


@pytest.mark.parametrize("change", [SPREAD, 1 + 0.2 * sdt.UncertainDynamics("delta")])
def test_a_band_and_a_disk_margin(change):
    gain = sdt.Tunable("k", 0.1)
    margin = sdt.DiskMargin(sdt.tf(gain / (z - 1), dt=T) * change, limit=1, name="disk")
    result = sdt.tune(sdt.Hinf(sensitivity(gain), band=(0, 1), name="error"), margin, restarts=0)
    assert result.met and result.values["k"] == pytest.approx(2 / 3 / 1.2, rel=1e-3)
    assert [result.goals[name].frequency for name in ("error", "disk")] == pytest.approx([1, math.pi / T], rel=1e-5)
    assert result.objective == pytest.approx(abs(sensitivity(gain).at(**result.values)(np.exp(0.1j))))


def test_damping_and_frequency_are_those_of_the_equivalent_poles():
    kp, kd = sdt.Tunable("kp", 1.0), sdt.Tunable("kd", 1.0)
    loop = sdt.feedback(SPREAD * sdt.discretize(1 / sdt.s**2, T, "zoh") * (kp + kd * (1 - 1 / z) / T))
    result = sdt.tune(sdt.Hinf(1 / kp), sdt.Poles(loop, damping=0.6), restarts=0)
    least = min(control.damp(loop.at(g=g, **result.values), doprint=False)[1].min() for g in np.linspace(0.8, 1.2, 41))
    assert result.met and 0.6 <= least < 0.601
    result = sdt.tune(sdt.Hinf(1 / kp), sdt.Poles(sensitivity(SPREAD * kp / 10), frequency=5), restarts=0)
    assert result.met and result.values["kp"] / 10 * 1.2 == pytest.approx(1 - math.exp(-0.5), rel=1e-3)


def test_the_frequency_of_a_lightly_damped_pair_is_bounded_tightly():
    gain = sdt.Tunable("k", 0.1)
    pair = sdt.tf([1], [1, SPREAD * gain - 1.9, 0.9], dt=T)
    result = sdt.tune(sdt.Hinf(1 / gain), sdt.Poles(pair, frequency=9), restarts=0)
    assert result.met and 8.99 < control.damp(pair.at(g=1.2, **result.values), doprint=False)[0].max() <= 9


@pytest.mark.parametrize(
    "sides",
    [
        {"damping": 0.05},
        {"damping": 0.5},
        {"damping": 0.99},
        {"decay": 4},
        {"frequency": 3},
        {"frequency": 9.9},
        {"frequency": 40},
    ],
)
def test_the_proven_region_lies_inside_the_true_one(sides):
    random, accepted = np.random.default_rng(0), 0
    poles = np.exp(-random.exponential(0.5, 40) + 1j * math.pi * random.random(40) ** 4)
    region = DiscreteRegion(**sides, period=T).holding(poles[:8] * 0.9, 1.0)
    for pole in poles:
        system = sdt.ss([[pole.real, pole.imag], [-pole.imag, pole.real]], [1, 0], [1, 0], dt=T)
        is_proven = all(image.at().poles().real.max() < 0 for image in region.images(system, 1.0))
        s = np.log(pole) / T
        assert (
            not is_proven
            or max(region.decay / -s.real, region.damping * abs(s) / -s.real, abs(s) / region.frequency) < 1
        )
        accepted += is_proven
    assert accepted >= 3


@pytest.mark.parametrize("goal", [sdt.H2, sdt.Hinf, lambda system: sdt.Poles(system, decay=1, damping=0.5)])
def test_gradients_agree_with_differences(goal):
    k = sdt.Tunable("k", 0.3)
    cases = Cases(goal(sdt.ss([[0.5, k], [-0.7, k / 2]], [[k], [1]], [[1, k]], k, dt=T)), "goal", ["k"])

    def top(x):
        return max(cases.norms(cases.systems(np.array([x])), "soft", 1.0), key=lambda piece: piece.value)

    assert top(0.4).gradient[0] == pytest.approx((top(0.4 + 1e-5).value - top(0.4 - 1e-5).value) / 2e-5, rel=1e-4)
