"""The isolation platform, against published modes and a second model made of mass, damping and stiffness matrices."""

import importlib
from pathlib import Path

import control
import numpy as np
import pytest
from scipy.linalg import block_diag

import sdtlib as sdt
from sdtlib.bounding.cells import Cell, Target, Task
from sdtlib.bounding.sweep import sweep
from sdtlib.certificate.family import Family
from sdtlib.certificate.norms import Norm

HZ = 2 * np.pi
AXES = ("x", "y", "z", "rx", "ry", "rz")
GROUPS = ("lateral", "axial", "rocking", "torsion")
GROUPS_BY_AXIS = ("lateral", "lateral", "axial", "rocking", "rocking", "torsion")
PASSIVE = np.array([1.4, 1.4, 0.16, 0.19, 0.19, 0.2])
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


def pattern(lateral=0, axial=0, rocking=0, torsion=0, force=0, torque=0, whirl=0):
    matrix = np.diag(np.array([lateral, lateral, axial, rocking, rocking, torsion], float))
    matrix[[0, 1, 4, 3, 3, 4], [4, 3, 0, 1, 4, 3]] = np.outer([force, torque, whirl], [1, -1]).ravel()
    return matrix


def controller(v):
    """From the isolator's true wrench to the voltages, by the formula of the manual."""

    def named(prefix):
        return {name: v.get(f"{prefix}_{name}", 0) for name in (*GROUPS, "force", "torque", "whirl")}

    def quadratic(name):
        return [1, 2 * v[f"{name}_damping"] * v[f"{name}_frequency"], v[f"{name}_frequency"] ** 2]

    def shaping(group):
        zeros, poles = quadratic(f"{group}_zero"), quadratic(f"{group}_pole")
        return control.ss(control.tf(zeros, poles)) * (poles[2] / zeros[2])

    speed, width, eye = v["wheel_speed"], 0.01 + v["wheel_speed"] / 150, np.eye(6)
    masses = ("lateral_mass", "axial_mass", "rocking_inertia", "torsion_inertia", "force_coupling", "torque_coupling")
    mass, spin = pattern(*map(v.get, masses)), speed * pattern(**named("spin") | {"whirl": v["spin_inertia"]})
    flexibility = np.diag(1 / np.array([1.013e5] * 3 + [2026, 2026, 4052]))
    tone_and_rate = control.ss(
        np.block([[-width * eye, -speed * eye], [speed * eye, 0 * eye]]),
        width * np.eye(12, 6),
        np.block([[eye, 0 * eye], [-width * eye, -speed * eye]]),
        width * np.eye(12, 6, -6),
    )
    lags = control.append(*[control.ss(control.tf([1, 0], [v.get(f"lag_{g}", v["lag"]), 1])) for g in GROUPS_BY_AXIS])
    static = eye + pattern(**named("static")) + speed * pattern(**named("speed"))
    inverse = lags * np.c_[spin @ flexibility, mass @ flexibility]
    inverse += control.ss([], [], [], np.c_[static, pattern(**named("lead") | {"lateral": v["lead"]})])
    gains = np.diag([v["force_gain"]] * 2 + [v["axial_gain"]] + [v["torque_gain"]] * 2 + [v["torsion_gain"]])
    shares = np.linalg.inv(layout({}, 0.175, 0.1218)).round(4) / 3.16
    demand = control.append(*map(shaping, GROUPS_BY_AXIS)) * inverse * tone_and_rate
    return -each(quadratic("zero"), quadratic("pole")) * shares * demand * (gains @ above(v["cell_depth"] - 0.0512).T)


def corner_of(platform, seed, speed):
    random = np.random.default_rng(seed)
    corner = {name: random.choice(parameter.range) for name, parameter in platform.parameters.items()}
    return corner | {name: tunable.initial for name, tunable in platform.tunables.items()} | {"wheel_speed": speed}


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
    rate = speed * HZ
    corner = corner_of(platform, seed, rate)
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


@pytest.mark.parametrize(("name", "limit"), [("attenuation", 1), ("amplification", 2.3), ("effort", 1)])
def test_a_requirement_is_the_equation_of_the_thesis(platform, name, limit):
    assert platform.requirements[name].limit == limit
    system = platform.requirement_system(name)
    for seed, speed in enumerate(np.array([10, 17.8, 50]) * HZ):
        case = corner_of(platform, seed, speed)
        plant, law, frozen = structure(case)[:, 6:] * actuators(case), controller(case), system.at(**case)
        for s in 1j * speed * np.array([0.02, 0.9, 0.99, 1, 1.003, 1.1, 7, 100]):
            sensitivity, width = np.linalg.inv(np.eye(6) - plant(s) @ law(s)) * PASSIVE, 0.01 + speed / 150
            drop = 10 ** (np.repeat([20, 10], 3) / 20) * width * s / (s**2 + width * s + speed**2)
            effort = (s + 20 * 0.3 * HZ) / (s + 0.3 * HZ) * (20 * s + 3000 * HZ) / (s + 3000 * HZ) / 10
            weights = {"attenuation": np.diag(drop / PASSIVE), "amplification": np.diag(1 / PASSIVE)}
            expected = weights.get(name, effort * law(s)) @ sensitivity
            assert frozen(s) == pytest.approx(expected, abs=1e-5)
            assert np.linalg.norm(expected, 2) < limit


def test_the_actuators_leave_the_torque_of_the_motor_alone(platform):
    case, s = corner_of(platform, 0, 10 * HZ), 1j * HZ
    push, plant = actuators(case)(s) @ controller(case)(s), structure(case)(s)[:, 6:]
    expected = (push @ np.linalg.solve(np.eye(6) - plant @ push, plant[:, 5]))[5]
    assert abs(platform.requirement_system("motor_torque").at(**case)(s)) == pytest.approx(abs(expected), rel=1e-4)
    assert abs(expected) < platform.requirements["motor_torque"].limit


def test_the_band_that_grows_costs_two_repetitions_of_the_speed_for_each_channel(platform):
    family = Family.of(platform.requirement_system("amplification"))
    sizes = {variable.name: size for variable, size in zip(family.variables, family.sizes, strict=True)}
    assert sizes["wheel_speed"] <= 2 * 6 + 3  # The rest are the wheel's gyroscopic term and its disturbance.


def test_the_tuning_sees_the_gains_of_the_model_and_their_slopes(platform, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent.parent / "benchmarks")
    tuning = importlib.import_module("isolation_tuning")
    values = {name: tunable.initial for name, tunable in platform.tunables.items()}
    plant, law, frequencies = tuning.Plant(platform), tuning.polynomials(values), np.array([80.0, 300.0, 320.0])
    cases = np.ones((3, plant.size))
    responses = [plant.response(plant.at_frequency(frequency), frequency, cases[0])[0] for frequency in frequencies]
    samples = tuning.Samples(frequencies, np.full(3, 50 * HZ), cases, np.array(responses))
    loop = tuning.Loop(plant, law, samples)

    highest = {name: parameter.range[1] for name, parameter in platform.parameters.items()} | values
    for (name, aim), gains in zip(tuning.AIMS.items(), loop.gains(), strict=True):
        system = platform.requirement_system(name).at(**highest)
        expected = [np.linalg.norm(system(1j * frequency), 2) for frequency in frequencies]
        assert aim * gains == pytest.approx(expected, rel=0.01)  # The system has Padé's delays.

    random, (peak, slopes) = np.random.default_rng(0), tuning.smooth_peak(loop)
    changes = [1e-7 * part * random.normal(size=part.shape) for part in law]
    moved = tuning.Loop(plant, [part + change for part, change in zip(law, changes, strict=True)], samples)
    assert tuning.smooth_peak(moved)[0] - peak == pytest.approx(slopes @ np.concatenate(changes, axis=None), rel=1e-3)


def test_the_ranges_are_the_whole_ones_of_the_thesis(platform):
    radii = {name: np.ptp(parameter.range) / 2 for name, parameter in platform.parameters.items()}
    expected = {"isolator_kx": 0.15 * 1.013e5, "bearing_kx": 0.05 * 7.861e6, "delay_6": 0.45e-3, "side_tilt_6": 0.06}
    assert {name: radii[name] for name in expected} == pytest.approx(expected)


def test_a_proof_of_the_amplification_cuts_the_speed_before_it_groups_small_parameters(platform):
    family, target = Family.of(platform.requirement_system("amplification")), Target(Norm("hinf"), 10, 2.3)
    (gap,) = sweep(Task(family, Cell(family.ranges(), (111.0, 373.0), True), 2.3, target, np.inf)).gaps
    assert family.variables[np.argmax(gap.branching_scores)].name == "wheel_speed" and not gap.new_groups
