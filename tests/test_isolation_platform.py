"""The isolation platform, against published modes and a second model made of mass, damping and stiffness matrices."""

import control
import numpy as np
import pytest
from scipy.linalg import block_diag

import sdtlib as sdt

HZ = 2 * np.pi
AXES = ("x", "y", "z", "rx", "ry", "rz")
HARMONIC = np.array([0.716e-5, -0.716e-5j, 0.08e-5, 29.24e-7j, 29.24e-7, 0])


@pytest.fixture(scope="module")
def platform():
    with pytest.warns(sdt.ModelWarning, match="triangle inequality"):
        return sdt.load("isolation_platform")


@pytest.fixture(scope="module")
def loop(platform):
    return platform.system("imbalance", ["transmitted", "voltage"])


def above(height):
    """From the motion of a body to that of a point on its z axis."""
    return np.eye(6) + height * (np.outer(np.eye(6)[0], np.eye(6)[4]) - np.outer(np.eye(6)[1], np.eye(6)[3]))


def structure(v):
    """From the wrenches on the wheel and on the plate to the isolator's. The wheel's spin is no coordinate."""
    masses = [[v[f"{body}_mass"]] * 3 + [v[f"{body}_J{axis}"] for axis in "xyz"] for body in ("base", "plate")]
    inverse = np.diag(1 / np.r_[masses[0], masses[1], [v["wheel_mass"]] * 3, 0.063, 0.063])
    zero = np.zeros((6, 6))
    stretch = np.block(
        [
            [np.eye(6), zero, zero],
            [-above(v["base_height"]), above(-v["plate_height"]), zero],
            [zero, -above(v["bearing_height"]), above(-v["overhang"])],
        ]
    )[:17, :17]
    joints = [(joint, axis) for joint in ("suspension", "isolator", "bearing") for axis in AXES][:17]
    k, c = (np.diag([v[f"{joint}_{kind}{axis}"] for joint, axis in joints]) @ stretch for kind in "kc")
    spin = block_diag(np.zeros((15, 15)), 0.075 * v["wheel_speed"] * np.array([[0, 1], [-1, 0]]))
    a = np.block([[0 * k, np.eye(17)], [-inverse @ stretch.T @ k, -inverse @ (stretch.T @ c + spin)]])
    b = inverse @ np.c_[np.eye(17, 6, -12), np.eye(17, 6, -6)]
    return control.ss(a, np.r_[0 * b, b], np.c_[k, c][6:12], 0)


def layout(v, radius, height):
    columns = []
    for index in range(6):
        angle = index // 2 * 2 * np.pi / 3
        out, up = np.array([np.cos(angle), np.sin(angle), 0]), np.array([0, 0, 1])
        along, across = (up, np.cross(up, out)) if index % 2 else (np.cross(up, out), up)
        force = along + v.get(f"radial_tilt_{index + 1}", 0) * out + v.get(f"side_tilt_{index + 1}", 0) * across
        columns.append(np.r_[force, np.cross(radius * out + height * up, force)])
    return np.array(columns).T


def each(numerator, denominator):
    return control.append(*[control.ss(control.tf(numerator, denominator))] * 6)


def actuators(v):
    lines = [
        control.ss(control.tf([v[f"gain_{i}"], 0, 0], [1, v[f"damping_{i}"] / 0.0255, v[f"stiffness_{i}"] / 0.0255]))
        * control.ss(control.tf([-v[f"delay_{i}"], 2], [v[f"delay_{i}"], 2]))
        for i in range(1, 7)
    ]
    return layout(v, v["actuator_radius"], 0.03) * control.append(*lines)


def controller(v):
    """From the isolator's true wrench to the voltages, by the formula of the manual."""
    speed, width, eye = v["wheel_speed"], 0.2, np.eye(6)
    mass = np.diag([v["lateral_mass"]] * 2 + [v["axial_mass"]] + [v["rocking_inertia"]] * 2 + [v["torsion_inertia"]])
    mass[[0, 1, 4, 3], [4, 3, 0, 1]] = np.outer([v["force_coupling"], v["torque_coupling"]], [1, -1]).ravel()
    spin = block_diag(np.zeros((3, 3)), v["spin_inertia"] * speed * np.array([[0, 1], [-1, 0]]), 0)
    flexibility = np.diag(1 / np.array([1.013e5] * 3 + [2026, 2026, 4052]))
    tone_and_rate = control.ss(
        np.block([[-width * eye, -(speed**2) * eye], [eye, 0 * eye]]),
        width * np.eye(12, 6),
        np.block([[eye, 0 * eye], [-width * eye, -(speed**2) * eye]]),
        width * np.eye(12, 6, -6),
    )
    inverse = each([1, 0], [v["lag"], 1]) * np.c_[spin @ flexibility, mass @ flexibility]
    inverse += control.ss([], [], [], np.c_[eye, v["lead"] * eye])
    zeros = [1, 2 * v["zero_damping"] * v["zero_frequency"], v["zero_frequency"] ** 2]
    gains = np.diag([v["force_gain"]] * 2 + [v["axial_gain"]] + [v["torque_gain"]] * 2 + [v["torsion_gain"]])
    shares = np.linalg.inv(layout({}, 0.175, 0.1218)).round(4) / 3.16
    return -each(zeros, [1, 10, 200]) * shares * inverse * tone_and_rate * (gains @ above(v["cell_depth"] - 0.0512).T)


@pytest.mark.parametrize(
    ("speed", "expected"),
    [
        (0, [12.395, 12.395, 18.929, 28.498, 34.820, 34.820]),
        (30, [10.218, 14.176, 18.929, 27.672, 28.498, 46.870]),
        (50, [8.874, 15.023, 18.929, 25.088, 28.498, 56.965]),
    ],
)
def test_the_isolator_has_the_reference_modes(platform, speed, expected):
    modes = sdt.campbell(platform, "wheel_speed", [speed * HZ]).frequencies[0] / HZ
    assert modes[(modes > 5) & (modes < 100)] == pytest.approx(expected, abs=6e-4)


@pytest.mark.parametrize(("seed", "speed"), list(enumerate([10, 11.5, 13, 19, 28.5, 40, 50])))
def test_a_corner_is_stable_and_quiet_within_the_voltage(platform, loop, seed, speed):
    random, rate = np.random.default_rng(seed), speed * HZ
    corner = {name: random.choice(parameter.range) for name, parameter in platform.parameters.items()}
    corner |= {name: tunable.initial for name, tunable in platform.tunables.items()} | {"wheel_speed": rate}
    plant, law = structure(corner), controller(corner)
    closed = control.feedback(control.ss([], [], [], np.eye(6)), plant[:, 6:] * actuators(corner) * law, sign=1)
    assert closed.poles().real.max() < -0.01

    passive = plant(1j * rate)[:, :6] @ HARMONIC * rate**2
    active = closed(1j * rate) @ passive
    voltage = law(1j * rate) @ active
    assert np.linalg.norm(active[:3]) < np.linalg.norm(passive[:3]) / 10
    assert np.linalg.norm(active[3:]) < np.linalg.norm(passive[3:]) / np.sqrt(10)
    assert np.abs(voltage).max() < 10

    frozen = loop.at(**corner)
    assert frozen(1j * rate)[:, 0] == pytest.approx(np.r_[active, voltage], rel=1e-4, abs=1e-8)
    assert frozen.poles().real.max() == pytest.approx(closed.poles().real.max(), rel=1e-4)


def test_the_attenuation_requirement_is_the_scaled_sensitivity_at_the_speed(platform):
    case = {name: quantity.nominal for name, quantity in platform.quantities.items()}
    case |= {"wheel_speed": 100.0, "cell_depth": 0.056, "radial_tilt_1": 0.06}
    gain = structure(case)(100j)[:, 6:] @ actuators(case)(100j) @ controller(case)(100j)
    scale, drop = np.array([1.4, 1.4, 0.16, 0.19, 0.19, 0.2]), 10 ** (np.repeat([20, 10], 3) / 20)
    expected = np.diag(drop / scale) @ np.linalg.inv(np.eye(6) - gain) * scale
    found = platform.requirement_system("attenuation").at(**case)(100j)
    assert found == pytest.approx(expected, abs=1e-6)
    assert np.linalg.norm(expected, 2) < 1


def test_the_ranges_are_the_whole_ones_of_the_thesis(platform):
    radii = {name: np.ptp(parameter.range) / 2 for name, parameter in platform.parameters.items()}
    expected = {"isolator_kx": 0.15 * 1.013e5, "bearing_kx": 0.05 * 7.861e6, "delay_6": 0.45e-3, "side_tilt_6": 0.06}
    assert {name: radii[name] for name in expected} == pytest.approx(expected)
