"""Initial states, the samples that are kept, and what is kept of a run that fails."""

import control
import numpy as np
import pytest

import sdtlib as sdt


def two_bodies(chains=(), **joint):
    blocks = {
        "hub": sdt.RigidBody(mass=50, inertia=[4, 5, 6], ports={"side": [1, 0, 0]}),
        "joint": sdt.RevoluteJoint(axis=[0, 0, 1], **joint),
        "disk": sdt.RigidBody(mass=0, inertia=[1, 1, 2]),
    }
    return sdt.Model(blocks, [*chains, ["hub.side", "joint", "disk"]])


def test_a_twisted_joint_rings_and_the_rate_of_a_child_moves_the_whole():
    initial = {"joint.angle": "1 deg", "disk.angular_rate[2]": 0.01}
    run = sdt.simulate(two_bodies(stiffness=6), 10, outputs=["joint.angle", "hub.attitude[2]"], initial=initial)
    angle = np.radians(1) * np.cos(2 * run.times)  # The two inertias in series are 1.5.
    assert run["joint.angle"] == pytest.approx(angle, abs=1e-12)
    assert run["hub.attitude[2]"] == pytest.approx(0.01 * run.times + (angle[0] - angle) / 4, abs=1e-12)


@pytest.mark.parametrize(
    ("model", "initial", "cause"),
    [
        (two_bodies(), {"hub.angular_rate[0]": 1, "disk.angular_rate[0]": 2}, "not allow these values together"),
        (two_bodies(motion="imposed"), {"joint.rate": 1}, "initial.joint.rate: the joints do not allow"),
        (two_bodies([["ground", "hub"]]), {"hub.attitude": 0.1}, "initial.hub.attitude: the joints do not allow"),
        (two_bodies(), {"hub.torque": 1}, "no state"),
        (two_bodies(), {"hub.angular_acceleration": 1}, "no state"),
        (two_bodies(), {"hub.angular_rate": [1, 2]}, "wrong size"),
        (two_bodies(), {"hub.angular_rate": "1 kg"}, "hub.angular_rate"),
        (two_bodies(), {"hub.angular_rat": 1}, "angular_rate"),
        (two_bodies(), [1, 2], "mapping"),
    ],
)
def test_a_state_that_cannot_be_is_refused(model, initial, cause):
    with pytest.raises(sdt.ModelError, match=cause):
        sdt.simulate(model, 1, initial=initial)


def test_a_signal_block_starts_steady_at_its_output_while_a_parameter_varies():
    pole = sdt.Parameter("pole", 1, range=(0, 3))
    blocks = {
        "smooth": sdt.Transfer(input="r", value="50 / ((s + 2) * (s^2 + s + 25))"),
        "leak": sdt.Transfer(input="-pole*leak + 0.001*smooth - 0.001*r", value="1/s"),
        "gain": sdt.Transfer(input="r", value=2),
    }
    model = sdt.Model(blocks, inputs={"r": 1}, quantities=[pole])
    run = sdt.simulate(model, 2, {"r": 3}, initial={"smooth": 3, "leak": 5}, values={"pole": sdt.Ramp(0, 2)})
    assert run["smooth"] == pytest.approx(3, abs=1e-9)
    assert run["leak"] == pytest.approx(5 * np.exp(-(run.times**2) / 2), abs=1e-9)
    with pytest.raises(sdt.ModelError, match="follows its input at once"):
        sdt.simulate(model, 1, initial={"gain": 1})


@pytest.mark.parametrize("period", [0, 0.1])
def test_a_system_starts_from_its_own_states_as_in_python_control(period):
    system = control.ss([[-0.5, 200], [-0.002, -0.3]], [[0], [1]], [[1, 0], [0, 3]], 0, period)
    run = sdt.simulate(system, 5, initial=[1, -0.02])
    assert run.values == pytest.approx(control.initial_response(system, run.times, [1, -0.02]).outputs.T, abs=1e-9)


def test_a_transfer_function_starts_from_its_output():
    lag = sdt.tf([1], [1, sdt.Parameter("pole", 2, percent=10)])
    run = sdt.simulate(lag, 1, initial={"y": 3})
    assert run["y"] == pytest.approx(3 * np.exp(-2 * run.times))
    with pytest.raises(sdt.ModelError, match="of our choice"):
        sdt.simulate(lag, 1, initial=[1])


def test_an_interval_keeps_some_of_the_same_samples():
    arguments = sdt.tf([1], [1, 1]), 50, sdt.WhiteNoise()
    whole, kept = sdt.simulate(*arguments, step=0.005), sdt.simulate(*arguments, step=0.005, interval=0.035)
    assert kept.step == pytest.approx(0.035) and np.allclose(kept.values[:-1], whole.values[::7], atol=1e-12)
    with pytest.raises(sdt.ModelError, match="multiple of the step"):
        sdt.simulate(*arguments, step=0.02, interval=0.03)


def test_a_linear_run_that_diverges_keeps_what_was_computed():
    with pytest.raises(sdt.SimulationError, match="diverges by 69") as caught:
        sdt.simulate(sdt.tf([1], [1, -1]), 100, initial={"y": 1})
    kept = caught.value.partial
    assert kept.times[-1] > 68 and kept["y"] == pytest.approx(np.exp(kept.times))
