"""Wheel disturbances and the parts of an active isolator, against closed forms and published figures."""

import numpy as np
import pytest

import sdtlib as sdt
from sdtlib.blocks.wheel_disturbance import matched_bandwidth

HZ = 2 * np.pi
STATIC, DYNAMIC = 0.716e-5, 29.24e-7
BEARING = {"number": 2.7, "radial_force": 3e-6, "radial_torque": 1e-6, "axial_force": 2e-6, "axial_torque": 5e-7}


def wheel(speed, **fields):
    fields = {"static_imbalance": "0.716 g cm", "dynamic_imbalance": "29.24 g cm^2"} | fields
    return sdt.WheelDisturbance(input="tones", speed=speed, **fields)


def filters(block, source="tones"):
    return sdt.Model({"shake": block}, inputs={"tones": block.shape()[1]}).system(source, "shake")


@pytest.mark.parametrize(("form", "sections", "count"), [("band_pass", 1, 3), ("band_pass", 3, 7), ("flat", 1, 3)])
@pytest.mark.parametrize("sense", [1, -1])
def test_the_radial_components_are_90_degrees_apart_and_turn_with_the_wheel(form, sections, count, sense):
    speed = sdt.Parameter("speed", sense * 30 * HZ, plus_minus=20 * HZ)
    system = filters(wheel(speed, harmonics=[BEARING], form=form, sections=sections))
    assert system.repetitions == {"speed": 2 * count}
    for rate in HZ * np.array([10, 23, 50]):
        frozen, lag = system.at(speed=sense * rate), -1j * sense
        assert frozen.poles().real.max() < 0
        main = [STATIC, lag * STATIC, 0, -lag * DYNAMIC, DYNAMIC, 0]
        assert frozen(1j * rate)[:, 0] / rate**2 == pytest.approx(main, abs=1e-14)
        other = [3e-6, lag * 3e-6, 2e-6, -lag * 1e-6, 1e-6, 5e-7]
        assert frozen(2.7j * rate)[:, 1] / rate**2 == pytest.approx(other, abs=1e-14)


@pytest.mark.parametrize(("sections", "width"), list(enumerate([1, 2, 8 / 3, 16 / 5, 128 / 35, 256 / 63], 1)))
def test_white_noise_gives_the_power_of_the_tone_at_the_widths_of_table_3_3(sections, width):
    assert matched_bandwidth(sections) == pytest.approx(width)
    system, rate = filters(wheel(10 * HZ, sections=sections)), 10 * HZ
    for axis in (0, 1):
        assert sdt.h2_norm(system[axis, 0]).lower == pytest.approx(STATIC * rate**2 / np.sqrt(2), rel=1e-6)
    s = 55j
    assert system.at()(s)[0, 0] == pytest.approx(
        STATIC * rate**2 * (width * s / (s**2 + width * s + rate**2)) ** sections
    )


def test_the_static_form_passes_through_zero_speed():
    speed = sdt.Parameter("speed", 0, plus_minus=100)
    system = filters(wheel(speed, form="static"))
    assert (system.nstates, system.repetitions) == (0, {"speed": 4})
    assert system.at(speed=-50).D[:2] == pytest.approx(2500 * STATIC * np.eye(2))
    with pytest.raises(sdt.ModelError, match="one side of zero"):
        filters(wheel(sdt.Parameter("speed", 10, plus_minus=100)))


@pytest.mark.parametrize("speed", [80.0, -80.0])
def test_the_time_signal_has_the_phasors_of_the_filter(speed):
    block = wheel(speed, harmonics=[BEARING | {"torque_phase": 0.4, "axial_phase": 1.1}], imbalance_phase=-0.3)
    times = np.arange(1000) / 1000 * 10 * HZ / 80
    wrench = block.wrench(times, speed, seed=3)
    for index, number in enumerate([1, 2.7]):
        phasor = 2 * np.exp(-80j * number * times) @ wrench / len(times)
        expected = filters(block).at()(80j * number)[:, index]
        assert phasor * abs(phasor[0]) / phasor[0] == pytest.approx(expected, abs=1e-10)


def test_the_angle_is_the_integral_of_the_speed():
    times = np.linspace(0, 2, 4001)
    imbalance = sdt.Parameter("imbalance", 1e-5, percent=50)
    wrench = wheel(1.0, static_imbalance=imbalance).wrench(times, 20 + 50 * times, values={"imbalance": 1.2e-5})
    force = wrench[:, 0] + 1j * wrench[:, 1]
    assert np.unwrap(np.angle(force / force[0])) == pytest.approx(20 * times + 25 * times**2)
    assert abs(force) == pytest.approx(1.2e-5 * (20 + 50 * times) ** 2)


def test_the_noise_has_its_density_and_follows_the_seed():
    densities = np.arange(1.0, 7)
    block, times = wheel(1.0, broadband=densities), np.arange(20000) * 1e-3
    assert pytest.approx(np.diag(densities)) == filters(block, "shake.noise").at().D
    wrench = block.wrench(times, 0, seed=1)
    assert wrench.std(axis=0) * np.sqrt(1e-3) == pytest.approx(densities, rel=0.03)
    assert (wrench == block.wrench(times, 0, seed=1)).all()
    assert (wrench != block.wrench(times, 0, seed=2)).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: wheel(1.0, static_imbalance=0, dynamic_imbalance=0), "no tone"),
        (lambda: wheel(0.0), "one side of zero"),
        (lambda: wheel(1.0, form="flat", sections=2), "only band_pass"),
        (lambda: wheel(1.0, harmonics=[{"number": 0}]), "must be positive"),
        (lambda: wheel(1.0).wrench([0, 0], 1), "each after the last"),
        (lambda: wheel(1.0).wrench([0, 1], [1, np.nan]), "finite"),
        (lambda: wheel(1.0).wrench([0, 1], [1, 2, 3]), "one for each time"),
        (lambda: wheel(1.0).wrench([0, 1], 1, seed=-1), "whole number"),
        (lambda: wheel(1.0).wrench([0, 1], 1, values={"mass": 1}), "mass"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(sdt.ModelError, match=message):
        make()


def test_a_wheel_on_bearings_whirls_as_a_rotor_does():
    stiffness, damping = [4e6, 4e6, 9e6, 3e4, 3e4], [0] * 5
    part = sdt.load_part(
        "wheel_on_bearings", "wheel", mass=4, inertia=[0.06, 0.08], speed=300, stiffness=stiffness, damping=damping
    )
    model = sdt.Model({"wheel": part}, [["ground", "wheel"]])
    whirls = abs(np.roots([0.06, -0.08 * 300, -3e4]))
    assert [mode.frequency for mode in model.modes()] == pytest.approx(sorted([*whirls, 1000, 1000, 1500]))


def test_force_cells_balance_the_load_and_misread_it_by_their_error_of_depth():
    depth = sdt.Parameter("depth", 0.05, percent=10)
    part = sdt.load_part("force_cells", "cells", radius=0.1, depth=depth, assumed_depth=0.05, noise_density=1e-3)
    model, load = sdt.Model({"cells": part}), np.array([1.0, -2, 3, 0.4, 0.5, -0.6])
    forces = (model.system("cells.input", "cells.forces").at(depth=0.054).D @ load).reshape(4, 3)
    places = [[0.1, 0, -0.054], [-0.1, 0, -0.054], [0, 0.1, -0.054], [0, -0.1, -0.054]]
    assert np.r_[forces.sum(axis=0), np.cross(places, forces).sum(axis=0)] == pytest.approx(load)
    reading = model.system("cells.input", "cells")
    assert reading.repetitions == {"depth": 2}
    assert reading.at(depth=0.054).D @ load - load == pytest.approx(np.r_[0, 0, 0, np.cross([0, 0, 0.004], load[:3])])
    assert pytest.approx(1e-3 * np.eye(12)) == model.system("cells.noise", "cells.forces").at().D


def test_six_actuators_give_the_wrench_of_their_tilted_and_delayed_forces():
    spreads = {"stiffness": (226, 10), "damping": (1.2, 0.1), "gain": (3, 0.2), "delay": (5e-4, 4e-4)}
    spreads |= {"radial_tilt": (0, 0.06), "side_tilt": (0, 0.06)}
    lists = {
        key: [sdt.Parameter(f"{key}{index}", middle, plus_minus=spread) for index in range(6)]
        for key, (middle, spread) in spreads.items()
    }
    part = sdt.load_part("proof_mass_actuators", "push", mass=0.025, radius=0.2, height=0.1, **lists)
    system = sdt.Model({"push": part}).system("push.input", "push")
    assert set(system.repetitions.values()) == {1}
    random, s = np.random.default_rng(0), 120j
    values = {name: random.uniform(*parameter.range) for name, parameter in system.parameters.items()}
    response = system.at(**values)(s)
    for index in range(6):
        stiffness, damping, gain, delay, radial, side = (values[f"{key}{index}"] for key in spreads)
        angle = index // 2 * 2 * np.pi / 3
        out, up = np.array([np.cos(angle), np.sin(angle), 0]), np.array([0, 0, 1])
        along, across = (up, np.cross(up, out)) if index % 2 else (np.cross(up, out), up)
        size = gain * s**2 / (s**2 + (damping * s + stiffness) / 0.025) * (2 - delay * s) / (2 + delay * s)
        force = size * (along + radial * out + side * across)
        assert response[:, index] == pytest.approx(np.r_[force, np.cross(0.2 * out + 0.1 * up, force)])
