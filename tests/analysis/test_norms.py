import math

import control
import numpy as np
import pytest
from pytest import approx

import sdtlib as sdt
from sdtlib.bounding import proof

s = sdt.s


@pytest.mark.parametrize(
    ("system", "expected"),
    [
        ([[1 / (s + 1), 1 / (s + 1)]], math.sqrt(2)),
        (1 / (s + 1e-9), 1e9),
        (1 / (s + 1e-9) * 1e6 / (s + 1e6), 1e9),
        (1 / (s**2 + 2e-5 * s + 1), 5e4),
        (1 / (s + 1) ** 8, 1),
        ((3 * s + 1) / (s + 1), 3),
        ([[3, 4]], 5),
        (0, 0),
        (1 / (s - 1), math.inf),
        (1 / s, math.inf),
        (1 / (s**2 + 4), math.inf),
    ],
)
def test_peak_gains_in_closed_form(system, expected):
    found = sdt.hinf_norm(system)
    assert found.lower == approx(expected, rel=1e-9)
    assert expected <= found.upper <= expected * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_norms_agree_with_slycot(seed):
    np.random.seed(seed)
    system = control.rss(2 + seed, 2, 3, strictly_proper=seed % 2)
    system = control.ss(system.A - 0.01 * np.eye(system.nstates), system.B, system.C, system.D)
    found, expected = sdt.hinf_norm(system), control.linfnorm(system, tol=1e-12)[0]
    assert found.lower == approx(expected, rel=1e-6)
    assert found.upper >= expected
    assert sdt.h2_norm(system).upper == approx(math.inf if system.D.any() else control.norm(system, 2))


@pytest.mark.parametrize("seed", range(6))
def test_a_peak_that_barely_rises_above_a_flat_gain_is_found(seed):
    np.random.seed(seed)
    system = control.rss(8, 1, 1, strictly_proper=True)
    system = control.ss(system.A - 1e-3 * np.eye(8), system.B, system.C, 0)
    found = sdt.hinf_norm(sdt.append(system * (1.0005 / control.linfnorm(system, tol=1e-12)[0]), 1))
    assert (found.lower, found.upper) == approx((1.0005, 1.0005), rel=2e-6)


def test_band_limits_the_gain_but_not_the_claim_of_stability():
    w = sdt.Parameter("w", 10, range=(8, 12))
    mode = w**2 / (s**2 + 0.02 * w * s + w**2)
    found = sdt.worst_case_gain(mode, band=(1, 4))
    assert (found.frequency, found.worst["w"]) == (4, 8)
    assert found.lower == approx(abs(64 / (48 + 0.64j)))
    assert found.upper <= 1.01 * found.lower
    assert sdt.worst_case_gain(mode, band=(4, 4)).upper == approx(found.upper)
    assert sdt.worst_case_gain(w**2 / (s**2 + (11.9 - w) * s + w**2), band=(1, 4)).stable is False


def test_a_limit_is_proven_even_inside_the_tolerance():
    system = sdt.tf([1], [1, sdt.Parameter("pole", 2, range=(1, 3))])
    assert sdt.worst_case_gain(system).upper > 1.001
    assert sdt.worst_case_gain(system, limit=1.00001).upper <= 1.00001


def test_worst_h2_norm_of_a_mode():
    w, damping = sdt.Parameter("w", 3, percent=20), sdt.Parameter("damping", 0.01, range=(0.005, 0.05))
    found = sdt.worst_case_h2(w**2 / (s**2 + 2 * damping * w * s + w**2))
    assert found.lower == approx(math.sqrt(3.6 / (4 * 0.005)))
    assert found.stable
    assert found.upper >= found.lower


def test_an_ill_posed_case_is_reported():
    found = sdt.worst_case_gain(1 / (sdt.Parameter("p", 0, plus_minus=1) + 0.3))
    assert (found.upper, found.stable, found.worst["p"]) == (math.inf, False, approx(-0.3))


def test_margins_in_closed_form():
    gain = sdt.Parameter("gain", 2, range=(1.5, 4))
    margin = sdt.stability_margin(sdt.feedback(gain / (s + 1) ** 3))
    assert (margin.upper, margin.frequency, margin.worst["gain"]) == approx((3, math.sqrt(3), 8))
    assert 3 / 1.01 <= margin.lower < 3
    assert sdt.stability_margin(1 / (s - gain)).upper == 0
    assert sdt.stability_margin(control.tf([1], [1, 1])).lower == math.inf
    never = sdt.stability_margin(1 / (s + 1 + gain**2))
    assert (never.lower, never.upper, never.worst) == (1024, math.inf, None)


def test_spinning_satellite_whose_mu_is_discontinuous():
    plant = sdt.ss([[0, 10], [-10, 0]], np.eye(2), [[1, 10], [-10, 1]])
    first, second = (sdt.Parameter(name, 0, plus_minus=1) for name in ("first", "second"))
    separate = sdt.stability_margin(sdt.feedback(plant * (np.eye(2) + np.diag([first, second]))))
    assert 1 / separate.upper == approx(10.0499, abs=1e-4)
    repeated = sdt.stability_margin(sdt.feedback(plant * (1 + first)))
    assert (repeated.upper, repeated.frequency) == approx((1, 10))
    assert 0.99 <= repeated.lower < 1


def test_no_time_gives_valid_bounds(satellite):
    found = sdt.worst_case_gain(satellite.requirement_system("margin"), time_limit=0)
    assert 1 < found.lower < 1.652605
    assert (found.upper, found.stable) == (math.inf, None)


@pytest.mark.parametrize("sweeps", [0, 1, 3])
def test_an_interruption_gives_valid_bounds(monkeypatch, sweeps):
    real_sweep, calls = proof.sweep, iter(range(100))

    def interrupted(task):
        if next(calls) == sweeps:
            raise KeyboardInterrupt
        return real_sweep(task)

    monkeypatch.setattr(proof, "sweep", interrupted)
    found = sdt.worst_case_gain(sdt.tf([1], [1, 0.1, sdt.Parameter("k", 1, percent=10)]) / (s + 100))
    assert found.lower == approx(0.1055, rel=1e-2)
    assert found.upper == math.inf


@pytest.mark.parametrize(
    "arguments", [{"band": (2, 1)}, {"band": 3}, {"tolerance": 0}, {"time_limit": -1}, {"workers": 0}, {"limit": "1"}]
)
def test_bad_arguments(arguments):
    with pytest.raises(sdt.ModelError, match=next(iter(arguments)).replace("_", " ")):
        sdt.worst_case_gain(1 / (s + 1), **arguments)
