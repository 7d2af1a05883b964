"""The parts of the catalogue, against closed forms."""

import numpy as np
import pytest
import scipy.linalg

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


def test_the_estimator_is_the_steady_kalman_filter_of_its_noises():
    tracker, walk, drift = 3.0, 0.4, 0.02
    settings = {"bandwidth": np.sqrt(drift / tracker), "damping": np.sqrt(2 + walk**2 / (drift * tracker)) / 2}
    model = sdt.Model({"part": load_part("gyro_stellar_estimator", "part", **settings)})
    found = model.system(["part.tracker[1]", "part.gyro[1]"], ["part.attitude[1]", "part.bias[1]", "part.rate[1]"])
    a, c = np.array([[0, -1.0], [0, 0]]), np.array([[1.0, 0]])
    gain = scipy.linalg.solve_continuous_are(a.T, c.T, np.diag([walk, drift]) ** 2, [[tracker**2]]) @ c.T / tracker**2
    expected = np.linalg.solve(S * np.eye(2) - a + gain @ c, np.hstack([gain, c.T]))
    np.testing.assert_allclose(found.at()(S), [*expected, [0, 1] - expected[1]], atol=1e-12)


def test_magnetic_unloading_is_the_cross_product_law():
    field, momentum = np.array([20e-6, -5e-6, 31e-6]), np.array([1, 2, -3.0])
    part = load_part("magnetic_unloading", "part", gain=0.002, field=field, bandwidth=9)
    found = sdt.Model({"part": part}).system("part.input", ["part.dipole", "part.torque"]).at()(S) @ momentum
    dipole = 0.002 * np.cross(momentum, field) / (field @ field) * 9 / (S + 9)
    np.testing.assert_allclose(found, np.r_[dipole, np.cross(dipole, field)])
    assert (found[3:] * (S + 9)).real @ momentum < 0


def test_mean_unloading_is_that_law_averaged_over_an_orbit_in_a_dipole_field():
    inclination, pole = np.radians(63), np.array([0, 0, -1.0])
    normal, node = np.array([0, -np.sin(inclination), np.cos(inclination)]), np.array([1.0, 0, 0])
    fields = []
    for angle in np.arange(12) * np.pi / 6:
        up = np.cos(angle) * node + np.sin(angle) * np.cross(normal, node)
        fields.append(np.array([np.cross(normal, up), -normal, -up]) @ (3 * (pole @ up) * up - pole))
    square = np.transpose(fields) @ np.array(fields)
    part = load_part("mean_magnetic_unloading", "part", gain=2e-4, inclination=inclination)
    found = sdt.Model({"part": part}).system("part.input", "part.torque").at().D
    np.testing.assert_allclose(found, -2e-4 * (np.eye(3) - square / square.trace()), atol=1e-15)
