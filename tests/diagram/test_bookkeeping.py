"""Harmless integrators must not spoil a stable loop, and harmful ones must stay."""

import math

import numpy as np
import pytest
from random_structures import assert_close, response

import sdtlib as sdt
from sdtlib.blocks.joints import RevoluteJoint, SpringDamper
from sdtlib.blocks.oscillators import ProofMassActuator
from sdtlib.blocks.wheels import ReactionWheel

HUB = sdt.RigidBody(mass=100, inertia=[10, 14, 18])
LOAD = sdt.RigidBody(mass=5, inertia=[2, 3, 4])


def spacecraft(isolated=False, friction=0.0, speed=0.0, tilt=0.0, arm=0.4, mass=100.0, closed=True, root="hub"):
    """A hub with a pyramid of four wheels, under PD control."""
    ports = {f"P{index}": [0.2 * index, 0.3, 0.1] if index else [arm, -0.2, 0.3] for index in range(4)}
    blocks = {"hub": sdt.RigidBody(mass=mass, inertia=[10, 14, 18], center_of_mass=[0.1, 0, 0.2], ports=ports)}
    chains, axes = [], []
    for index in range(4):
        hinge = np.array([np.cos(index * np.pi / 2 + 0.3), np.sin(index * np.pi / 2 + 0.3), 0])
        axes.append(np.sin(1) * np.cross(hinge, [0, 0, 1]) + np.cos(1) * np.eye(3)[2])
        if isolated and index < 2:
            blocks[f"mount{index}"] = SpringDamper(stiffness=[4e4] * 3 + [900] * 3, damping=[200] * 3 + [4] * 3)
        blocks[f"turn{index}"] = sdt.Rotation(axis=hinge, angle=1 + (0 if index else tilt))
        blocks[f"wheel{index}"] = ReactionWheel(
            mass=4, inertia=[0.06, 0.1], speed=30 if index else speed, friction=friction
        )
        chains.append([f"hub.P{index}", *[name for name in blocks if name.endswith(str(index))]])
    if root != "hub":
        chains[0] = ["wheel0", *[f"{name}.tip" for name in chains[0][-2:0:-1]], "hub.P0"]
    blocks["command"] = sdt.Transfer(
        input="8*hub.attitude + 25*hub.angular_rate + noise", value=np.linalg.pinv(np.array(axes).T)
    )
    signals = {f"wheel{index}.motor_torque": f"command[{index}]" for index in range(4) if closed}
    return sdt.Model(blocks, chains, inputs={"noise": 3}, signals=signals)


def is_stable(system, **values):
    return system.at(**values).poles().real.max() < -1e-6


TILT = sdt.Parameter("tilt", 0, plus_minus=0.02)
ARM = sdt.Parameter("arm", 0.4, percent=10)
SPEED = sdt.Parameter("speed", 20, plus_minus=50)
MASS = sdt.Parameter("mass", 100, percent=10)
SPEEDS = [f"wheel{index}.speed" for index in range(4)]


@pytest.mark.parametrize("root", ["hub", "wheel"])
@pytest.mark.parametrize("isolated", [False, True])
def test_only_attitude_and_isolator_states_stay(isolated, root):
    system = spacecraft(isolated, speed=SPEED, tilt=TILT, arm=ARM, root=root).system("hub.wrench", "hub.attitude")
    assert system.nstates == 6 + 2 * 11 * isolated
    assert is_stable(system, tilt=0.02, arm=0.43, speed=-30)


@pytest.mark.parametrize(
    "options", [{"speed": SPEED, "tilt": TILT, "arm": ARM}, {"isolated": True, "speed": SPEED, "arm": ARM}]
)
def test_the_loop_is_proven_stable(options):
    bounds = sdt.worst_case_gain(spacecraft(**options).system("hub.torque", "hub.attitude"), tolerance=0.5)
    assert 1 / 8 <= bounds.lower <= bounds.upper < 1


@pytest.mark.parametrize("isolated", [False, True])
@pytest.mark.parametrize("friction", [0, 0.01])
def test_momentum_goes_only_if_nothing_changes_it(friction, isolated):
    model = spacecraft(isolated, friction, speed=SPEED, mass=MASS, tilt=TILT)
    values = {"mass": 107, "speed": 55, "tilt": -0.015}
    internal, external = model.system("noise", SPEEDS), model.system(["noise", "hub.torque"], SPEEDS)
    assert is_stable(internal, **values)
    assert not is_stable(external, **values)
    for point in (0.01j, 2j, 90j):
        assert_close(response(internal.at(**values), point), response(external.at(**values), point)[:, :3])


def test_wheels_with_friction_have_a_proven_margin_until_a_torque_loads_them():
    model = spacecraft(friction=0.01, mass=MASS)
    assert sdt.stability_margin(model.system("noise", "hub.attitude"), tolerance=0.5).lower > 1
    assert sdt.worst_case_gain(model.system("hub.torque", "hub.attitude")).upper == math.inf


def test_an_open_loop_stays_marginal():
    assert not is_stable(
        spacecraft(friction=0.01, closed=False).system("wheel0.motor_torque", ["hub.attitude", *SPEEDS])
    )


def controlled(**parts):
    signals = {"hub.torque": "-8*hub.attitude - 25*hub.angular_rate"}
    return sdt.Model({"hub": HUB, **parts}, [["hub", *parts]], signals=signals)


@pytest.mark.parametrize(
    ("parts", "output", "stable"),
    [
        ({"load": LOAD}, "hub.acceleration", True),
        ({"load": LOAD}, "hub.velocity", False),
        ({"joint": RevoluteJoint(axis=[1, 1, 0], damping=1), "load": LOAD}, "hub.attitude", False),
        ({"joint": RevoluteJoint(axis=[1, 1, 0], continuous=True), "load": LOAD}, "hub.attitude", True),
        ({"joint": RevoluteJoint(axis=[1, 1, 0], continuous=True), "load": LOAD}, "load.attitude", False),
        ({"coil": ProofMassActuator(mass=1, stiffness=0, damping=1)}, "hub.attitude", False),
        (
            {
                "bearing": SpringDamper(stiffness=[900] * 5 + [0], damping=[9] * 5 + [0]),
                "wheel": ReactionWheel(mass=4, inertia=[0.06, 0.1], speed=50),
            },
            "hub.attitude",
            True,
        ),
    ],
)
def test_which_drifts_count(parts, output, stable):
    assert is_stable(controlled(**parts).system("hub.torque", output)) == stable


def test_an_unstable_wheel_that_no_output_sees_stays():
    blocks = {"wheel": ReactionWheel(mass=4, inertia=[0.06, 0.1]), "hub": HUB}
    model = sdt.Model(blocks, [["ground", "hub", "wheel"]], signals={"wheel.motor_torque": "1e-7*wheel.speed"})
    assert model.system("hub.torque", "hub.attitude").at().poles() == pytest.approx([1e-6])
