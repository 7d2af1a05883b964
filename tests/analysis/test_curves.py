"""Curves, the performance margin and sensitivities, against textbook values and closed forms."""

import math
from concurrent.futures import ThreadPoolExecutor

import control
import numpy as np
import pytest
from pytest import approx

import sdtlib as sdt
from sdtlib.analysis.mu.curves import gain_curve, gain_sweep, mu_curve
from sdtlib.analysis.mu.influence import sensitivity
from sdtlib.analysis.mu.performance import performance_margin

s = sdt.s
POLE, GAIN = sdt.Parameter("pole", 2, plus_minus=1), sdt.Parameter("gain", 3, percent=10)
LAG = sdt.tf([GAIN], [1, POLE])


@pytest.fixture(scope="module")
def distillation():
    plant = np.array([[87.8, -86.4], [108.2, -109.6]])
    errors = sdt.tf((s + 0.2) / (0.5 * s + 1)) * sdt.append(sdt.UncertainDynamics("a"), sdt.UncertainDynamics("b"))
    loop = sdt.tf(plant) * (np.eye(2) + errors) * np.linalg.inv(plant) * sdt.tf(0.7 / (s + 1e-5))
    return sdt.tf((5 * s + 0.5) / (10 * s + 1e-5)) * sdt.feedback(np.eye(2), loop)


def gain_of(system, values, frequency):
    return np.linalg.norm(system.at(**values)(1j * frequency, squeeze=False), 2)


def test_distillation_curves(distillation):
    frequencies = np.linspace(1.0, 1.6, 31)
    for performance, peak in ((False, 0.52616), (True, 5.7818)):
        curve = mu_curve(distillation, frequencies, performance=performance)
        assert (curve.lower.max(), curve.upper.max()) == approx((peak, peak), rel=5e-5)
    response = distillation.export().M(1j * frequencies[0])
    assert np.abs(np.linalg.eigvals(response @ curve.worst[0]) - 1).min() < 1e-9


def test_distillation_margins_and_gain(distillation):
    assert 1 / sdt.stability_margin(distillation).upper == approx(0.52616, abs=1e-5)
    margin = performance_margin(distillation)
    assert 1 / margin.upper == approx(5.7818, abs=1e-4)
    assert margin.upper / 1.01 <= margin.lower < margin.upper
    assert margin.stable is None
    assert gain_of(distillation, margin.worst, margin.frequency) == approx(1 / margin.upper, rel=1e-6)
    assert margin.certificates[0].check() <= 1 / margin.lower
    peak = sdt.worst_case_gain(distillation)
    curve = gain_curve(distillation, peak.frequency)
    assert (peak.lower, curve.lower[0]) == approx((45.074, 45.074), abs=1e-3)
    assert curve.lower[0] < curve.upper[0] <= 1.01 * curve.lower[0]


def test_the_loop_of_the_interface():
    plant = sdt.tf([18], [1, 1.8, sdt.Parameter("k", 10, percent=40)]) * (1 + 0.5 * sdt.UncertainDynamics("delta"))
    z = control.tf("s")
    loop = sdt.feedback(plant * (2.3 + 3 / z + 0.38 * z / (0.001 * z + 1)), 1)
    margin, curve = sdt.stability_margin(loop), mu_curve(loop, [3, 4.875, 8])
    assert margin.upper == approx(1.599258, abs=2e-6)
    assert margin.frequency == approx(4.875, abs=5e-3)
    assert (1 / curve.lower[1], 1 / curve.upper[1]) == approx((1.599258, 1.599258), rel=5e-5)
    # As the limit grows, only stability is left.
    assert performance_margin(loop, 1e6).upper == approx(1.599258, rel=1e-4)


def test_a_grid_misses_the_peak_of_a_real_block():
    model = sdt.ss(-np.eye(2), np.eye(2), [[1, 10], [-10, 1]], 0)
    curve = mu_curve(sdt.feedback(model, sdt.Parameter("d", 0, plus_minus=1)), [9.9, 10, 10.1, math.inf])
    assert list(curve.lower) == approx([0, 1, 0, 0])
    assert list(curve.upper) == approx([0, 1, 0, 0], abs=1e-4)


def test_repeated_blocks_that_are_not_square():
    block = sdt.UncertainDynamics("block", (1, 2))
    curve = mu_curve(sdt.append(block, block * 3), [1.0], performance=True)
    assert (curve.lower[0], curve.upper[0]) == approx((3**0.5, 3**0.5), rel=5e-5)


@pytest.mark.parametrize("limit", [1, 10])
def test_performance_margin_in_closed_form(limit):
    # 2 / (2 - k) = limit / k
    margin = performance_margin(2 / (s + POLE), limit)
    assert margin.upper == approx(2 * limit / (2 + limit), rel=1e-6)
    assert margin.upper / 1.01 <= margin.lower < margin.upper
    assert margin.worst == approx({"pole": 2 - margin.upper})
    assert margin.stable is (True if limit == 10 else None)


def test_performance_margin_of_plain_systems():
    margin = performance_margin(control.tf([4], [1, 1]), 2)
    assert (margin.lower, margin.upper) == approx((0.5, 0.5), rel=2e-6)
    margin = performance_margin(control.tf([1], [1, -1]))
    assert (margin.lower, margin.upper, margin.stable) == (0, 0, False)


def test_gain_curve_follows_a_moving_resonance():
    mode = sdt.Parameter("mode", 5, percent=20)
    system, frequencies = sdt.tf([1], [1, 0.1, mode**2]), np.array([0, 2, 4.5, 5.5, 9])
    expected = 1 / np.abs(frequencies.clip(4, 6) ** 2 - frequencies**2 + 0.1j * frequencies)
    curve = gain_curve(system, frequencies)
    assert curve.lower == approx(expected, rel=1e-5)
    assert (expected <= curve.upper).all() and (curve.upper <= 1.01 * expected).all()
    assert [gain_of(system, *case) for case in zip(curve.worst, frequencies, strict=True)] == approx(curve.lower)


def test_an_unstable_case_makes_the_whole_curve_infinite():
    system = sdt.tf([1], [1, POLE - 1.5])
    curve = gain_curve(system, [1, 2])
    assert np.isinf(curve.lower).all()
    assert system.at(**curve.worst[0]).poles().real.max() >= 0


def test_gain_sweep_on_any_workers():
    curve = gain_sweep(LAG, "pole", [-1, 1, 3])
    assert list(curve.lower) == approx([math.inf, 3.3, 1.1])
    assert (curve.upper[1:] <= 1.01 * curve.lower[1:]).all()
    assert curve.worst[2] == approx({"pole": 3, "gain": 3.3})
    with ThreadPoolExecutor(1) as executor:
        assert np.array_equal(gain_sweep(LAG, "pole", [-1, 1, 3], workers=executor).upper, curve.upper)
    assert gain_sweep(LAG, "gain").lower == approx(np.linspace(2.7, 3.3, 11))


def test_no_time_leaves_valid_bounds():
    for curve in (gain_curve(LAG, [0], time_limit=0), gain_sweep(LAG, "pole", [1], time_limit=0)):
        assert curve.lower[0] <= 3.3 <= curve.upper[0]
    margin = performance_margin(2 / (s + POLE), time_limit=0)
    assert margin.lower <= 2 / 3 <= margin.upper


def test_sensitivity_of_the_gain():
    system = LAG * (1 + 0.5 * sdt.UncertainDynamics("delta"))
    ratios = {"pole": 1.2, "delta": 1.5 / 1.4, "gain": 3.3 / 3.24}
    found = sensitivity(system)
    assert found.value == approx(3.3 * 1.5)
    assert list(found.estimates) == list(ratios)
    assert found.estimates == approx({name: math.log(ratio, 1.25) for name, ratio in ratios.items()}, rel=1e-5)
    group = sensitivity(system, groups={"plant": ["pole", "gain"]}).estimates
    assert group == approx({"plant": found.estimates["pole"] + found.estimates["gain"]}, rel=1e-5)


def test_sensitivity_of_the_margin():
    # The pole 2 - k + 3 - 0.3 k reaches zero at k = 5 / 1.3.
    found = sensitivity(sdt.feedback(LAG), "stability_margin", {"pole": "pole", "all": ["pole", "gain"]})
    assert found.value == approx(5 / 1.3)
    assert found.estimates == approx({"all": 1, "pole": math.log(1.3 / 1.1, 1.25)}, rel=1e-4)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: mu_curve(LAG, [-1]), "from 0 up"),
        (lambda: mu_curve(LAG, []), "at least one"),
        (lambda: gain_curve(LAG, [1j]), "finite real"),
        (lambda: gain_sweep(LAG, "poles"), "Did you mean 'pole'"),
        (lambda: performance_margin(LAG, 0), "above 0"),
        (lambda: sensitivity(LAG, "gain"), "worst_case_gain"),
        (lambda: sensitivity(LAG, groups={"a": ["mass"]}), "unknown parameter"),
        (lambda: sensitivity(1 / (s + POLE - 1.5)), "unstable"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(sdt.ModelError, match=cause):
        call()
