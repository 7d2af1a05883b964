"""The nonlinear spacecraft against MuJoCo, against its invariants, and against the linear one."""

import os
import subprocess
import sys
import tracemalloc
import warnings

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import sdtlib as sdt

INERTIA = np.array([[42.0, 3, -2], [3, 35, 1.5], [-2, 1.5, 28]])
CENTER = [0.2, -0.1, 0.3]
WHEEL = {"mass": 3.0, "inertia": [0.04, 0.07]}
TILTS = [Rotation.from_rotvec(0.95 * np.array(axis)) for axis in ([0, 1, 0], [-1, 0, 0], [0, -1, 0], [1, 0, 0])]
PLACES = [[0.4, 0, -0.2], [0, 0.4, -0.2], [-0.4, 0, -0.2], [0, -0.4, -0.2]]
AXES = np.array([tilt.apply([0, 0, 1]) for tilt in TILTS])
MOTION = ["hub.angular_rate", "hub.quaternion"]


def spacecraft(speeds=(), more=None, chains=(), wheel=WHEEL, **sections):
    ports = {f"P{index}": place for index, place in enumerate(PLACES)}
    blocks = {"hub": sdt.RigidBody(mass=200, inertia=INERTIA, center_of_mass=CENTER, ports=ports)}
    for index, speed in enumerate(speeds):
        blocks[f"tilt{index}"] = sdt.Dcm(matrix=TILTS[index].as_matrix())
        blocks[f"wheel{index}"] = sdt.ReactionWheel(speed=speed, **wheel)
    connections = [[f"hub.P{index}", f"tilt{index}", f"wheel{index}"] for index in range(len(speeds))]
    return sdt.Model(blocks | (more or {}), [*connections, *chains], **sections)


def in_mujoco(duration, step, rate, speeds=(), quaternion=(1, 0, 0, 0), law=None, every=100):
    """Return the rate, the quaternion and the wheels' speeds. A `law` is sampled once in `every` steps."""
    mujoco = pytest.importorskip("mujoco")

    def text(numbers):
        return " ".join(repr(float(number)) for number in numbers)

    wheels = "".join(
        f'<body pos="{text(PLACES[i])}" quat="{text(TILTS[i].as_quat(scalar_first=True))}"><joint axis="0 0 1"/>'
        '<inertial pos="0 0 0" mass="3" diaginertia="0.04 0.04 0.07"/></body>'
        for i in range(len(speeds))
    )
    physics = mujoco.MjModel.from_xml_string(
        f'<mujoco><option gravity="0 0 0" timestep="{step}" integrator="RK4"/><worldbody><body><freejoint/>'
        f'<inertial pos="{text(CENTER)}" mass="200" fullinertia="42 35 28 3 -2 1.5"/>'
        f"{wheels}</body></worldbody></mujoco>"
    )
    data, rows = mujoco.MjData(physics), []
    data.qpos[3:7], data.qvel[3:] = quaternion, [*rate, *speeds]
    for _ in range(round(duration / step / every) + 1):
        rows.append(np.r_[data.qvel[3:6], data.qpos[3:7], data.qvel[6:]])
        if law:
            data.qfrc_applied[6:] = law(data.qpos[3:7], data.qvel[3:6])
        mujoco.mj_step(physics, data, nstep=every)
    return np.array(rows)


def test_a_tumbling_body_agrees_with_mujoco():
    rate, quaternion = [0.05, 0.6, -0.03], np.array([-0.3, 0.5, 0.1, 0.8]) / np.sqrt(0.99)  # Near the unstable axis.
    initial = dict(zip(MOTION, (rate, quaternion), strict=True))
    run = sdt.simulate(spacecraft(), 100, outputs=MOTION, initial=initial, large_angles=True, interval=0.1)
    assert np.abs(run[MOTION] - in_mujoco(100, 1e-3, rate, quaternion=quaternion)).max() < 1e-6


@pytest.mark.parametrize("steady", [0, 1])
def test_a_gyrostat_agrees_with_mujoco_whether_its_wheels_spin_steadily_or_from_an_initial_state(steady):
    rate, speeds = [0.1, -0.05, 0.2], np.array([150.0, -40, 80, 0])
    initial = {f"wheel{i}.speed": speed for i, speed in enumerate((1 - steady) * speeds)} | {"hub.angular_rate": rate}
    outputs = [*MOTION, *(f"wheel{i}.speed" for i in range(4))]
    run = sdt.simulate(spacecraft(steady * speeds), 60, None, outputs, initial=initial, large_angles=True, interval=0.1)
    expected = in_mujoco(60, 1e-3, rate, speeds) - np.r_[np.zeros(7), steady * speeds]
    assert np.abs(run[outputs] - expected).max() < 1e-6


def slewing(speeds, limit=0.5, **more):
    blocks = {
        "error": sdt.AttitudeError(input="hub.attitude"),
        "law": sdt.SampledController(input="6*error - 25*hub.angular_rate", period=0.1),
        "shares": sdt.TorqueAllocation(input="law", axes=AXES, limit=limit),
    }
    signals = {f"wheel{i}.motor_torque": f"shares[{i}]" for i in range(4)} | {"error.reference": "target"}
    return spacecraft(speeds, blocks | more.pop("more", {}), inputs={"target": 3}, signals=signals, **more)


def test_a_slew_that_saturates_four_wheels_agrees_with_mujoco():
    target, speeds = np.array([1.2, -0.8, 1.5]), np.array([60.0, -20, 40, 10])

    def law(quaternion, rate):
        error = (Rotation.from_quat(quaternion, scalar_first=True).inv() * Rotation.from_rotvec(target)).as_rotvec()
        shares = -np.linalg.pinv(AXES.T) @ (6 * error - 25 * rate)
        return shares / max(np.abs(shares).max() / 0.5, 1)

    outputs = [*MOTION, *(f"wheel{i}.speed" for i in range(4))]
    options = {"large_angles": True, "interval": 0.1}
    run = sdt.simulate(slewing(speeds), 80, {"target": target}, [*outputs, "hub.attitude", "shares"], **options)
    expected = in_mujoco(80, 1e-3, [0, 0, 0], speeds, law=law) - np.r_[np.zeros(7), speeds]
    assert np.abs(run[outputs] - expected).max() < 1e-5
    assert np.abs(run["shares"]).max() == pytest.approx(0.5)
    assert run["hub.attitude"][-1] == pytest.approx(target, abs=1e-3)


FLEXIBLE = {
    "drive": sdt.RevoluteJoint(axis=[0, 1, 0], angle=0.6, stiffness=900, damping=0.02),
    "array": sdt.FlexibleAppendage(
        mass=18,
        inertia=[2.5, 10, 12.5],
        center_of_mass=[1.5, 0, 0],
        modes=[
            {"frequency": "1.2 Hz", "damping": 1e-4, "participation": [0, 0, 3.3, 0, -6.8, 0]},
            {"frequency": "40 Hz", "damping": 1e-4, "participation": [0, 3.3, 0, 0, 0, 6.8]},
        ],
    ),
    "fuel": sdt.Slosh(mass=20, frequency="0.05 Hz", damping=0.01, position=[0, 0.1, -0.5]),
}
CHAINS = [["hub.P0", "drive", "array"], ["hub", "fuel"]]


def test_momentum_is_conserved_for_1000_s_with_flexible_modes_slosh_and_driven_wheels():
    model, rate = spacecraft([100, 0, -30], FLEXIBLE, CHAINS), np.array([0.1, 0.05, -0.2])
    inputs = {"wheel1.motor_torque": sdt.Sine(0.05, 0.3), "drive.motor_torque": sdt.Step(5, 300)}
    initial = {"hub.angular_rate": rate, "drive.angle": 0.02}
    run = sdt.simulate(model, 1000, inputs, "hub.angular_momentum", initial=initial, large_angles=True, interval=1)
    expected = model.mass_properties().inertia @ rate + 0.07 * np.array([100, 0, -30]) @ AXES[:3]
    assert np.abs(run["hub.angular_momentum"] - expected).max() < 1e-6 * np.linalg.norm(expected)


def test_momentum_is_conserved_with_spinning_wheels_on_isolators():
    springs = {"stiffness": [4e4] * 3 + [300] * 3, "damping": [20] * 3 + [0.2] * 3}
    bracket = {"bracket_mass": 1, "bracket_inertia": [0.01, 0.01, 0.015], "height": 0.05}
    wheels = sdt.load_part(
        "isolated_wheel_pyramid", "wheels", speeds=[200, 0, -90, 30], radius=0.3, **WHEEL, **springs, **bracket
    )
    model = spacecraft((), {"wheels": wheels}, [["hub.P1", "wheels"]])
    arguments = model, 100, {"wheels.input": sdt.Sine(0.2, 0.4)}, "hub.angular_momentum"
    run = sdt.simulate(*arguments, initial={"hub.angular_rate": 0.1}, large_angles=True, interval=1)
    assert np.ptp(run.values[:, :3], axis=0).max() < 1e-6 * np.linalg.norm(run.values[0, :3])


def test_a_torque_in_inertial_axes_adds_its_impulse_to_the_momentum():
    def turned(attitude):
        return Rotation.from_rotvec(attitude).inv().apply([0.2, 0, -0.1])

    thrust = {"thrust": sdt.Nonlinear(input="hub.attitude", function=turned, gain=0)}
    model = spacecraft([50], thrust, signals={"hub.torque": "thrust"})
    run = sdt.simulate(model, 30, None, "hub.angular_momentum", initial={"hub.angular_rate": 0.2}, large_angles=True)
    gained = run["hub.angular_momentum"] - run["hub.angular_momentum"][0]
    assert gained == pytest.approx(np.outer(run.times, [0.2, 0, -0.1]), abs=1e-6)


def test_the_nonlinear_run_tends_to_the_linear_one_with_the_square_of_the_amplitude():
    model, errors = slewing([60, -20, 40, 10], 1e3, more=FLEXIBLE, chains=CHAINS), []
    for size in (1e-2, 1e-3, 1e-4):
        arguments = model, 20, {"target": size * np.array([1, -2, 0.5])}, ["hub.attitude", "array.attitude"]
        options = {"initial": {"hub.angular_rate": [0, 0, size / 5]}, "step": 0.02}
        true = sdt.simulate(*arguments, large_angles=True, **options).values
        errors.append(np.abs(true - sdt.simulate(*arguments, linear="shares", **options).values).max() / size**2)
    assert errors == pytest.approx([errors[0]] * 3, rel=0.03) and 0.01 < errors[0] < 10


def test_the_attitude_of_a_spin_keeps_counting_and_a_small_angle_run_warns():
    arguments = spacecraft(), 40, None, ["hub.attitude", "hub.quaternion"]
    axis = np.linalg.eigh(INERTIA)[1][:, 2]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        run = sdt.simulate(*arguments, initial={"hub.angular_rate": 1e-3 * axis})
    assert run["hub.quaternion"][-1] == pytest.approx([np.cos(0.02), *np.sin(0.02) * axis])
    with pytest.warns(sdt.ModelWarning, match=r"hub.attitude reaches 22.9 deg.*large_angles"):
        sdt.simulate(*arguments, initial={"hub.angular_rate": 1e-2 * axis})
    run = sdt.simulate(*arguments, initial={"hub.angular_rate": 0.5 * axis}, large_angles=True)
    assert run["hub.attitude"] == pytest.approx(np.outer(run.times, 0.5 * axis), abs=1e-7)
    with pytest.warns(sdt.ModelWarning, match="drive.angle reaches 17.2 deg"):
        sdt.simulate(spacecraft((), FLEXIBLE, CHAINS), 1, initial={"drive.angle": 0.3}, large_angles=True)


def test_memory_does_not_grow_with_the_steps_between_the_samples_kept():
    model, peaks = slewing([0] * 4), []
    for duration in (50, 50, 500):
        tracemalloc.start()
        inputs = {"target": 0.3, "hub.torque": sdt.WhiteNoise(1e-3)}
        sdt.simulate(model, duration, inputs, MOTION, large_angles=True, step=0.01, interval=duration / 50)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


def test_a_run_that_diverges_keeps_what_was_computed():
    model = spacecraft(signals={"hub.torque": "20 * hub.angular_rate"})
    with pytest.raises(sdt.SimulationError, match=r"diverges by .* turns at over") as caught:
        sdt.simulate(model, 1000, outputs=MOTION, initial={"hub.angular_rate": 1}, large_angles=True)
    kept = caught.value.partial
    assert (
        5 < kept.times[-1] < 20 and np.isfinite(kept.values).all() and kept["hub.angular_rate"][0] == pytest.approx(1)
    )


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (lambda: spacecraft(chains=[["ground", "hub"]]), {"outputs": "hub.torque"}, "connected to the ground"),
        (lambda: spacecraft((), {"orbit": sdt.Orbit(rate=1e-3)}, [["hub", "orbit"]]), {}, "an orbit block"),
        (spacecraft, {"outputs": "hub.position"}, "translation is not followed"),
        (spacecraft, {"initial": {"hub.quaternion": [1, 1, 0, 0]}}, "length 1"),
        (lambda: spacecraft([sdt.Parameter("w", 9, percent=50)]), {"values": {"w": sdt.Ramp(8, 9)}}, "cannot vary"),
    ],
)
def test_what_large_angles_cannot_take_is_refused(model, options, cause):
    with pytest.raises(sdt.ModelError, match=cause):
        sdt.simulate(model(), 1, {"hub.torque": 1}, large_angles=True, **options)


def test_the_kernel_gives_the_same_with_no_compiler():
    code = (
        "import sdtlib as sdt; hub = sdt.RigidBody(mass=1, inertia=[2, 3, 4]); "
        "found = sdt.simulate(sdt.Model({'hub': hub}), 5, initial={'hub.angular_rate': 0.3}, "
        "large_angles=True, step=0.1)"
    )
    script = f"import sys; sys.modules['numba'] = None; {code}; print(*found.values[-1])"
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True, env=os.environ)
    hub = sdt.RigidBody(mass=1, inertia=[2, 3, 4])
    found = sdt.simulate(sdt.Model({"hub": hub}), 5, initial={"hub.angular_rate": 0.3}, large_angles=True, step=0.1)
    assert [float(word) for word in printed.stdout.split()] == pytest.approx(found.values[-1], rel=1e-12)
