"""Campbell diagrams and responses against the speed, on a gyroscopic rotor whose closed form is known."""

import math

import numpy as np
import pytest

import sdtlib as sdt
from sdtlib.report.plots.axes import rendered

RADIAL, AXIAL, STIFFNESS = 0.08, 0.05, 2000.0
SPEED = sdt.Parameter("speed", 200, range=(0, 400))


def rotor(damping=0.0):
    """From the torques about x and y to the two tilts."""
    spring = sdt.Parameter("stiffness", STIFFNESS, percent=10) / RADIAL
    loss, spin = damping / RADIAL, AXIAL * SPEED / RADIAL
    a = [[0, 0, 1, 0], [0, 0, 0, 1], [-spring, 0, -loss, -spin], [0, -spring, spin, -loss]]
    return sdt.ss(a, np.eye(4, 2, -2) / RADIAL, np.eye(2, 4), 0)


def rotor_model(damping=0.0):
    mount = sdt.SpringDamper(stiffness=[1e9, 1e9, 1e9, STIFFNESS, STIFFNESS, 1e9], damping=[1e3] * 3 + [damping] * 3)
    wheel = sdt.ReactionWheel(mass=2, inertia=[RADIAL, AXIAL], speed=SPEED)
    return sdt.Model({"mount": mount, "wheel": wheel}, [["ground", "mount", "wheel"]])


def whirls(speeds, stiffness=STIFFNESS):
    half = AXIAL * np.abs(speeds)[:, None] / (2 * RADIAL)
    return np.sqrt(half**2 + stiffness / RADIAL) + half * [-1, 1]


def compliance(speed, frequency, damping, sense):
    """The tilt for a unit torque that turns forward, if `sense` is 1, or backward."""
    return 1 / (STIFFNESS - RADIAL * frequency**2 + sense * AXIAL * speed * frequency + 1j * damping * frequency)


@pytest.mark.parametrize("make", [rotor, rotor_model])
def test_the_whirls_and_the_critical_speeds_are_those_of_the_closed_form(make):
    diagram = sdt.campbell(make(), "speed", np.linspace(0, 400, 9), harmonics=[1, 2.5])
    assert diagram.frequencies[:, :2] == pytest.approx(whirls(diagram.speeds))
    assert diagram.damping[:, :2] == pytest.approx(0, abs=1e-9)
    expected = sorted((math.sqrt(STIFFNESS / (h * h * RADIAL + k * h * AXIAL)), h) for h in (1, 2.5) for k in (1, -1))
    assert np.array(diagram.critical_speeds)[:, :3] == pytest.approx(np.array([(w, h, w * h) for w, h in expected]))
    assert "harmonic 2.5 meets a mode" in str(diagram)


def test_other_values_are_held_and_speeds_may_be_negative_and_in_any_order():
    diagram = sdt.campbell(rotor(), "speed", [300, -300, 0], values={"stiffness": 1900, "speed": 1})
    assert diagram.frequencies == pytest.approx(whirls(diagram.speeds, 1900))
    backward, forward = (math.sqrt(1900 / (RADIAL + k * AXIAL)) for k in (1, -1))
    assert [c.speed for c in diagram.critical_speeds] == pytest.approx([-forward, -backward, backward, forward])


def test_a_mode_that_stops_oscillating_leaves_the_diagram_and_has_no_critical_speed():
    system = sdt.tf([1], [1, SPEED, 100**2]) + sdt.tf([1], [1, 30, 300**2]) + sdt.tf([1], [1, 50])
    diagram = sdt.campbell(system, "speed", [10, 150, 390], harmonics=[1, 0.25])
    assert diagram.frequencies == pytest.approx(np.array([[100, 300], [100, 300], [300, math.nan]]), nan_ok=True)
    assert np.array(diagram.critical_speeds) == pytest.approx(np.array([[100, 1, 100, 0.5], [300, 1, 300, 0.05]]))


def test_a_torque_that_turns_with_the_rotor_excites_only_the_forward_whirl():
    found = sdt.harmonic_response(rotor(0.3), "speed", harmonics=[1, 3])
    assert found.stable.all()
    assert found.frequencies == pytest.approx(np.outer(np.linspace(0, 400, 81), [1, 3]))
    for sense in (1, -1):
        turning = np.array([1, -1j * sense])
        expected = compliance(found.speeds[:, None], found.frequencies, 0.3, sense)
        assert found.responses @ turning == pytest.approx(expected[..., None] * turning)


def test_the_transmissibility_of_a_model_is_that_of_the_closed_form_and_keeps_its_peaks():
    signals = {"inputs": "wheel.torque[0:2]", "outputs": "mount.deflection[3:5]"}
    found = sdt.waterfall(rotor_model(0.01), "speed", [0, 130, 400], band=(20, 600), **signals)
    either = [abs(compliance(found.speeds[:, None], found.frequencies, 0.01, sense)) for sense in (1, -1)]
    assert found.gains == pytest.approx(np.maximum(*either), rel=1e-5)
    assert found.gains.max(axis=1) == pytest.approx(1 / (0.01 * whirls(found.speeds)[:, 0]), rel=1e-3)
    assert found.frequencies[:, [0, -1]] == pytest.approx(np.tile([20, 600], (3, 1)))


def test_instability_and_poles_on_the_grid_are_shown():
    found = sdt.waterfall(sdt.tf([1], [1, SPEED - 200]), "speed", [100, 200, 300], frequencies=[0, 100])
    assert found.stable.tolist() == [False, False, True]
    assert found.gains[:, 0] == pytest.approx([0.01, math.inf, 0.01])
    assert "not stable at 2 of 3 speeds" in str(found)
    assert b"not stable" in rendered(lambda axes: sdt.plot_transmissibility(found, axes=axes))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sdt.campbell(rotor(), "sped"), "Did you mean 'speed'"),
        (lambda: sdt.campbell(rotor(), "speed", []), "no speeds"),
        (lambda: sdt.campbell(rotor(), "speed", [[1, 2], [3]]), "finite real number"),
        (lambda: sdt.campbell(rotor(), "speed", [math.nan]), "finite real number"),
        (lambda: sdt.campbell(rotor(), "speed", harmonics=[0]), "above 0"),
        (lambda: sdt.campbell(rotor(), "speed", values={"mass": 1}), "mass"),
        (lambda: sdt.campbell(rotor(), "speed", values=[1]), "mapping"),
        (lambda: sdt.waterfall(rotor_model(), "speed"), "inputs"),
        (lambda: sdt.waterfall(rotor(), "speed", 1, frequencies=[-1]), "from 0 up"),
        (lambda: sdt.waterfall(rotor(), "speed", 1, band=(1, math.inf)), "finite"),
        (lambda: sdt.waterfall(rotor(), "speed", 1, band=(1, 2), frequencies=[1]), "not both"),
        (lambda: sdt.harmonic_response(rotor(), "speed", harmonics=()), "no harmonics"),
        (lambda: sdt.plot_waterfall(sdt.harmonic_response(rotor(), "speed", 1)), "sdt.waterfall"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(sdt.ModelError, match=message):
        call()


def test_the_plots_draw_the_numbers_in_hertz():
    from matplotlib.figure import Figure

    system, speeds = rotor(0.3), np.linspace(0, 400, 5)
    diagram, line = sdt.campbell(system, "speed", speeds), sdt.harmonic_response(system, "speed", speeds)
    spectra, axes = sdt.waterfall(system, "speed", speeds, frequencies=[50, 100]), Figure().subplots(4)
    dots = sdt.plot_campbell(diagram, axes=axes[0]).collections[0].get_offsets()
    assert np.array(dots[:, 1]) * 2 * np.pi == pytest.approx(diagram.frequencies.ravel())
    curve = sdt.plot_harmonic_response(line, axes=axes[1]).lines[0].get_xydata()
    assert curve == pytest.approx(np.c_[speeds / 2 / np.pi, line.gains])
    curve = sdt.plot_transmissibility(spectra, axes=axes[2]).lines[0].get_ydata()
    assert curve == pytest.approx(20 * np.log10(spectra.gains[0]))
    assert len(sdt.plot_waterfall(spectra, axes=axes[3]).lines) == 5
