"""The parts of the catalogue, against closed forms."""

import numpy as np
import pytest

import sdtlib as sdt
from sdtlib.io.parts import load_part

S = 0.3 + 2j
HUB = sdt.RigidBody(mass=100, inertia=[20, 25, 30])
WHEELS = {"mass": 2, "inertia": [0.03, 0.05], "elevation": 0.5, "radius": 0.4, "bandwidth": 9}
AXES = np.array([[x * np.cos(0.5), y * np.cos(0.5), np.sin(0.5)] for x, y in [(1, 0), (0, 1), (-1, 0), (0, -1)]])


def uncertain(**values):
    return {name: sdt.Parameter(name, value, percent=10) for name, value in values.items()}


def attached(part, parent="hub", **arguments):
    blocks = {"hub": HUB} if parent == "hub" else {}
    return sdt.Model(blocks | {"part": load_part(part, "part", **arguments)}, [[parent, "part"]])


@pytest.mark.parametrize("weights", [[1, 1, 1, 1], [1, 0, 2, 1]])
def test_a_pyramid_gives_the_torque_that_is_asked_for(weights):
    speeds = np.array([100, -50, 30, 0.0])
    model = attached("wheel_pyramid", speeds=speeds, weights=weights, **WHEELS)
    inertia = np.diag([20, 25, 30]) + 2 * 0.4**2 * np.diag([2, 2, 4]) + 0.03 * (4 * np.eye(3) - AXES.T @ AXES)
    gyroscopic = np.cross(np.eye(3), 0.05 * speeds @ AXES).T
    expected = np.linalg.inv(S * inertia + gyroscopic) * 9 / (S + 9)
    np.testing.assert_allclose(model.system("part.input", "hub.angular_rate").at()(S), expected, atol=1e-12)


def test_isolated_wheels_act_like_rigid_ones_far_below_their_modes():
    mounts = {"stiffness": [1e9] * 6, "damping": [1e3] * 6, "bracket_mass": 0, "bracket_inertia": [1e-7] * 3}
    speed = uncertain(speed=100)["speed"]
    rigid, isolated = (
        attached(part, speeds=[speed, 3, -7, 50], **WHEELS, **more).system("part.input", "hub.attitude")
        for part, more in [("wheel_pyramid", {}), ("isolated_wheel_pyramid", mounts)]
    )
    np.testing.assert_allclose(isolated.at(speed=95)(S), rigid.at(speed=95)(S), atol=1e-8)
    assert isolated.repetitions == rigid.repetitions == {"speed": 2}


def test_an_isolator_has_the_modes_of_its_bracket():
    stiffness, masses = np.array([100, 200, 300, 4, 5, 6.0]), np.array([2, 2, 2, 0.1, 0.2, 0.25])
    model = attached(
        "isolator", "ground", stiffness=stiffness, damping=[0] * 6, bracket_mass=2, bracket_inertia=masses[3:]
    )
    np.testing.assert_allclose([mode.frequency for mode in model.modes()], np.sort(np.sqrt(stiffness / masses)))


def test_a_driven_array_has_its_own_mode_and_that_of_its_drive():
    values = uncertain(w=6, drive_stiffness=200, angle=0.5)
    modes = [{"frequency": values.pop("w"), "damping": 0, "participation": [0, 0, -2, 0, 4, 0]}]
    keys = {"mass": 10, "inertia": [2, 8, 10], "center_of_mass": [1.5, 0, 0], "drive_damping": 0}
    model = attached("driven_array", "ground", modes=modes, **keys, **values)
    np.testing.assert_allclose([mode.frequency for mode in model.modes(w=6.5)], [6.5, 10])


def test_a_tank_is_a_mass_with_a_mass_on_a_spring():
    values = uncertain(slosh_frequency=0.7)
    system = attached("tank", mass=60, inertia=[2, 2, 2], slosh_mass=12, slosh_damping=0.1, **values).structure()
    w = 0.75
    sloshing = 12 * (0.2 * w * S + w**2) / (S**2 + 0.2 * w * S + w**2)
    np.testing.assert_allclose(np.diag(system.at(slosh_frequency=w)(S))[:3], 1 / np.array([148 + sloshing] * 2 + [160]))
    assert system.repetitions == {"slosh_frequency": 4}


def test_the_sensors_read_their_port():
    model = attached("attitude_sensors", tracker_noise=2, tracker_bandwidth=5, gyro_noise=3)
    found = model.system(
        ["hub.torque[1]", "part.tracker.noise[1]", "part.gyro.noise[1]"], ["part.tracker[1]", "part.gyro[1]"]
    )
    lag = 5 / (S + 5)
    np.testing.assert_allclose(found.at()(S), [[lag / (25 * S**2), 2 * lag, 0], [1 / (25 * S), 0, 3]], atol=1e-12)


def test_the_allocation_does_not_know_an_uncertain_elevation():
    wheels = WHEELS | uncertain(elevation=0.5)
    with pytest.raises(sdt.ModelError, match=r"assumed_elevation.*plain number"):
        attached("wheel_pyramid", **wheels)
    system = attached("wheel_pyramid", assumed_elevation=0.5, **wheels).system("part.input[2]", "hub.angular_rate[2]")
    inertia = 30 + 4 * 2 * 0.4**2 + 4 * 0.03 * np.cos(0.55) ** 2
    assert system.at(elevation=0.55)(S) == pytest.approx(np.sin(0.55) / np.sin(0.5) * 9 / (S + 9) / (inertia * S))
