"""Loop margins, against python-control, closed forms and samples, and the check of their certificates."""

import math
from dataclasses import replace

import control
import numpy as np
import pytest
from pytest import approx

import sdtlib as sdt
from sdtlib.analysis.margins.ladder import Ladder
from sdtlib.analysis.margins.loop import loop_margins
from sdtlib.analysis.margins.worst import worst_margin
from sdtlib.certificate.margins.check import check_margin
from sdtlib.certificate.margins.kinds import KINDS
from sdtlib.certificate.pieces import Rejected
from sdtlib.common.budget import Budget, OutOfTime

s, z = sdt.s, control.tf("s")
MODE = sdt.Parameter("mode", 5, percent=20)
FLEXIBLE = sdt.tf(sdt.Parameter("k", 1, percent=20) / (s * (s + 2))) * (1 + 0.1 * sdt.tf([1, 0, 0], [1, 0.01, MODE**2]))
SPINNING = sdt.ss([[0, 10], [-10, 0]], np.eye(2), [[1, 10], [-10, 1]], 0)


def classical(loop):
    """Return the gain, phase, delay and modulus margins from python-control's crossings."""
    gains, phases, distances, _, crossovers, _ = control.stability_margins(control.tf(loop), returnall=True)
    gains, phases = gains[(gains > 0) & np.isfinite(gains)], np.radians(phases)
    values = np.maximum(gains, 1 / gains), np.abs(phases), phases % (2 * np.pi) / crossovers, distances
    return {kind: float(np.min(value, initial=np.inf)) for kind, value in zip(KINDS, values, strict=False)}


def assert_witness(loop, margin):
    """The change has the size `upper`, and makes the return difference of the worst case singular."""
    response = sdt.tf(loop).at(**margin.worst)(1j * margin.frequency, squeeze=False)
    identity, change, kind = np.eye(len(response)), margin.change, margin.kind
    opened = identity if margin.channel is None else identity[[margin.channel]]
    if kind == "modulus":
        size, changed = np.linalg.norm(change, 2), response + opened.T @ change @ opened
    else:
        size = np.abs(np.r_[change, 1 / change] if kind == "gain" else change).max()
        lags = change * (margin.frequency if kind == "delay" else 1)
        factors = change if kind == "gain" else (2 + change) / (2 - change) if kind == "disk" else np.exp(-1j * lags)
        changed = response @ (identity + opened.T @ np.diag(factors - 1) @ opened)
    assert size == approx(margin.upper, rel=1e-9)
    assert np.abs(np.linalg.eigvals(identity + changed)).min() < 1e-6


def margin_of(loop, kind, together=False, **options):
    """Return one margin, after checking its gap, its witness and its certificates."""
    margin = getattr(loop_margins(loop, kinds=kind, together=together, **options), kind)
    closed = sdt.feedback(np.eye(sdt.tf(loop).ninputs), loop)
    assert margin.stable
    assert check_margin(closed, kind, together, margin.certificates) == approx(margin.lower)
    if margin.upper < math.inf:
        assert margin.upper / 1.01 <= margin.lower <= margin.upper
        assert_witness(loop, margin)
    return margin


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "loop",
    [
        4 / (z + 1) ** 3,
        20 * (z + 0.5) ** 2 / (z**3 * (z + 8)),
        1 / (z * (z + 2)) * (1 + 0.1 * z**2 / (z**2 + 0.002 * z + 25)),
    ],
    ids=["lag", "conditionally stable", "resonant"],
)
def test_nominal_loops_match_python_control(loop, kind):
    margin = margin_of(loop, kind)
    if kind == "disk":
        pytest.importorskip("slycot")
        expected = control.disk_margins(loop, np.r_[np.geomspace(0.1, 100, 1500), np.linspace(4.7, 5.1, 1500)])[0]
    else:
        expected = classical(loop)[kind]
    assert margin.upper == approx(expected, rel=1e-4 if kind == "disk" else 1e-6)
    assert margin.lower == approx(min(expected, 1024), rel=3e-4)


def test_closed_forms():
    assert margin_of(2 / z, "delay").upper == approx(math.pi / 4)
    assert margin_of(3 / (z - 1), "gain").change == approx([1 / 3])
    assert margin_of(3 / (z - 1), "delay").upper == approx(math.atan(8**0.5) / 8**0.5)
    small = loop_margins(0.5 / (z + 1), kinds=["phase", "delay"])
    assert (small.phase.lower, small.delay.lower, small.gain) == (math.inf, math.inf, None)
    direct = loop_margins((2 * z + 1) / (z + 3), kinds="delay").delay
    assert (direct.upper, direct.frequency, direct.stable) == (0, math.inf, True)


@pytest.mark.parametrize("kind", KINDS[:4])
def test_no_sample_has_less_than_the_proven_margin(kind):
    margin = margin_of(FLEXIBLE, kind)
    samples = [classical(FLEXIBLE.at(k=k, mode=mode))[kind] for k in (0.8, 1, 1.2) for mode in np.linspace(4, 6, 7)]
    assert margin.lower <= min(samples)
    assert min(margin.upper, 1024) == approx(min(*samples, 1024), rel=0.01)


@pytest.mark.parametrize("kind", KINDS)
def test_uncertain_dynamics(kind):
    loop = 3 / (z + 1) ** 3
    margin = margin_of(loop * (1 + 0.1 * sdt.UncertainDynamics("delta")), kind)
    frequencies = np.linspace(0.5, 2.5, 1001)
    cases = loop(1j * frequencies) * (1 + 0.1 * np.exp(2j * np.pi * np.linspace(0, 1, 400))[:, None])
    lags, crossing = np.angle(-cases), np.diff(np.abs(cases) > 1, axis=1, append=False)
    expected = {
        "gain": 1 / np.abs(cases)[:, 1:][np.diff(lags > 0, axis=1)].max(),
        "phase": lags[crossing].min(),
        "delay": (lags / frequencies)[crossing].min(),
        "modulus": np.abs(1 + cases).min(),
        "disk": np.abs(2 * (1 + cases) / (1 - cases)).min(),
    }
    assert margin.upper == approx(expected[kind], rel=0.01)


def test_the_spinning_satellite_is_robust_only_one_loop_at_a_time():
    assert margin_of(SPINNING, "phase").upper == approx(math.pi / 2)
    found = {kind: margin_of(SPINNING, kind, together=True).upper for kind in KINDS}
    # The loop's eigenvalues are (1 ± 10j) / (s ± 10j), and its determinant at zero frequency gives the gain.
    assert found["phase"] == approx(math.atan(0.1))
    assert found["delay"] == approx((math.pi / 2 + math.atan(10)) / (10 + 101**0.5))
    assert found["gain"] + 1 / found["gain"] == approx(2.01)
    assert found["modulus"] == approx(101**-0.5)
    pytest.importorskip("slycot")
    assert found["disk"] == approx(control.disk_margins(SPINNING.at(), np.geomspace(1e-3, 1, 50))[0], rel=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_the_weakest_channel_is_named(kind):
    gain = sdt.Parameter("gain", 3, plus_minus=1)
    margin = margin_of(sdt.append(gain / 2 / (s + 1) ** 3, gain / (s + 1) ** 3), kind)
    assert (margin.channel, margin.worst) == (1, approx({"gain": 4}))
    assert margin.upper == approx(classical(4 / (z + 1) ** 3).get(kind, 0.377658), rel=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_a_limit_is_decided_beyond_the_tolerance(kind):
    closed = sdt.feedback(1, sdt.Parameter("gain", 3, plus_minus=1) / (s + 1) ** 3)
    limit = classical(4 / (z + 1) ** 3).get(kind, 0.377658) * 0.999
    margin = worst_margin(closed, kind, together=False, budget=Budget(), tolerance=0.1, limit=limit)
    assert (margin.meets(limit), margin.meets(limit * 1.002)) == (True, False)


def test_an_unstable_case_leaves_no_margin():
    loop = sdt.Parameter("gain", 6, plus_minus=3) / (s + 1) ** 3
    found = loop_margins(loop)
    assert [getattr(found, kind).upper for kind in KINDS] == [1, 0, 0, 0, 0]
    assert all(getattr(found, kind).worst["gain"] >= 8 and getattr(found, kind).stable is False for kind in KINDS)
    assert str(found).count("unstable") == 5


def test_no_time_gives_wider_bounds():
    found = loop_margins(4 / (z + 1) ** 3, time_limit=0)
    for kind, expected in classical(4 / (z + 1) ** 3).items():
        assert getattr(found, kind).lower <= expected <= getattr(found, kind).upper * (1 + 1e-6)


@pytest.mark.parametrize("kind", ["gain", "phase", "delay"])
def test_altered_certificates_are_rejected(kind):
    gain = sdt.Parameter("gain", 3, plus_minus=1)
    closed = sdt.feedback(1, gain / (s + 1) ** 3)
    margin = getattr(loop_margins(sensitivity=closed, kinds=kind), kind)
    (certificate,) = margin.certificates
    size = certificate.size
    for system, altered, claim in [
        (closed, certificate, size * 1.02),
        (closed, replace(certificate, pieces=certificate.pieces[1:]), size),
        (sdt.feedback(1, 1.1 * gain / (s + 1) ** 3), certificate, size),
    ]:
        with pytest.raises(Rejected):
            check_margin(system, kind, False, [replace(altered, size=claim)])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "either"),
        ({"loop": 1 / z, "sensitivity": 1}, "either"),
        ({"loop": 1 / z, "kinds": ["disc"]}, "Did you mean 'disk'"),
        ({"loop": 1 / z, "kinds": []}, "at least one"),
        ({"loop": np.ones((2, 3))}, "as many outputs as inputs"),
        ({"loop": 1 / z, "tolerance": 0}, "tolerance"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(sdt.ModelError, match=cause):
        loop_margins(**arguments)


@pytest.mark.parametrize(("kind", "reach"), [("gain", 3.0), ("phase", 1.0), ("delay", 1.0)])
def test_a_margin_with_no_witness_is_proven_as_far_as_the_time_allows(monkeypatch, kind, reach):
    prove = Ladder._prove

    def slow_beyond_reach(self, index, size, budget):
        if size > reach:
            raise OutOfTime
        return prove(self, index, size, budget)

    monkeypatch.setattr(Ladder, "_prove", slow_beyond_reach)
    # The loop is passive and its gain is below 1, so each of these margins is infinite.
    sensitivity = sdt.feedback(1, sdt.tf([0.5], [1, sdt.Parameter("pole", 1, percent=20)]))
    margin = getattr(loop_margins(sensitivity=sensitivity, kinds=kind), kind)
    assert margin.stable and margin.upper == math.inf
    assert reach / 5 < margin.lower == check_margin(sensitivity, kind, False, margin.certificates)
