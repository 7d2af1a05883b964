"""Closed kinematic chains and the ground."""

import numpy as np
import pytest
from random_structures import assert_close, response
from scipy.spatial.transform import Rotation

import sdtlib as sdt
from sdtlib.blocks.joints import RevoluteJoint, SpringDamper

LENGTH = sdt.Parameter("length", 0.8, percent=20)
LEAN = sdt.Parameter("lean", 1.0, plus_minus=0.3)


def parallelogram(lengths=(LENGTH, LENGTH), lean=LEAN, stiffness=50.0, grounded=True, **options):
    """Two cranks carry a coupler, in a plane that is skew in the base. Three of the six constraints are redundant."""
    axes = Rotation.from_rotvec([0.3, -0.5, 0.7]).as_matrix()
    blocks = {
        "base": sdt.RigidBody(mass=50, inertia=[8, 9, 10], ports={"P0": [0, 0, 0], "P1": 2 * axes[:, 0]}),
        "coupler": sdt.RigidBody(mass=3, inertia=[1, 1, 1], ports={"P0": [-1, 0, 0], "P1": [1, 0, 0]}),
    }
    chains = [["ground", "base"]] * grounded
    for side in (0, 1):
        blocks[f"plane{side}"] = sdt.Dcm(matrix=axes)
        blocks[f"lower{side}"] = RevoluteJoint(axis=[0, 0, 1], angle=lean, stiffness=stiffness * side, **options)
        blocks[f"crank{side}"] = sdt.RigidBody(mass=1, inertia=[0.2] * 3, ports={"end": [lengths[side], 0, 0]})
        blocks[f"upper{side}"] = RevoluteJoint(axis=[0, 0, 1], angle=-lean)
        chains += [
            [f"base.P{side}", f"plane{side}", f"lower{side}", f"crank{side}"],
            [f"crank{side}.end", f"upper{side}", f"coupler.P{side}"],
        ]
    return sdt.Model(blocks, chains)


def test_parallelogram_has_one_coordinate():
    model = parallelogram()
    inertia = 0.4 + 3 * 0.9**2
    system = model.system("lower0.motor_torque", ["lower1.angle", "upper0.angle", "coupler.position[1]"])
    assert system.nstates == 2
    expected = np.array([[1], [-1], [0.9 * np.cos(1.2)]]) / (50 - 4 * inertia)
    assert_close(response(system.at(length=0.9, lean=1.2), 2j), expected)
    assert [mode.frequency for mode in model.modes(length=0.9, lean=1.2)] == pytest.approx([np.sqrt(50 / inertia)])
    assert model.mass_properties().mass == pytest.approx(55)


def test_floating_loop_has_no_drift_poles():
    loose = parallelogram(grounded=False, stiffness=0)
    assert loose.modes(lean=0.8) == []
    model = parallelogram(grounded=False, damping=0.5)
    system = model.system("base.wrench", "base.acceleration").at(length=0.7, lean=1.25)
    assert system.nstates == 2
    assert system.poles().real.max() < -0.01
    assert_close(np.linalg.inv(system.dcgain())[:3, :3], 55 * np.eye(3))


def test_loads_in_a_loop():
    model = parallelogram(lengths=(0.8, 0.8), lean=1.0)
    outputs = ["coupler.P0.connection_wrench[0:2]", "coupler.P1.connection_wrench[0:2]", "coupler.acceleration[0:2]"]
    found = response(model.system("lower0.motor_torque", outputs).at(), 3j)
    assert_close(found[:2] + found[2:4], 3 * found[4:])
    assert_close(found[1], found[3])
    with pytest.raises(sdt.ModelError, match=r"coupler.P0.connection_wrench\[2\] is statically indeterminate"):
        model.system("lower0.motor_torque", "coupler.P0.connection_wrench")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lengths": (0.8, 0.81)}, r"connections\[4\]: the loop does not close: .* are 0.01 m apart\."),
        ({"lengths": (0.8, LENGTH)}, "the loop does not close at .*length = "),
        ({"lean": sdt.Parameter("lean", 0, plus_minus=0.3)}, "dead point"),
        ({"motion": "imposed"}, "block a motion that is imposed"),
    ],
)
def test_bad_loops(options, message):
    with pytest.raises(sdt.ModelError, match=message):
        parallelogram(**options)


@pytest.mark.parametrize("support", ["ground", "base"])
def test_a_body_on_three_springs(support):
    random = np.random.default_rng(0)
    places, stiffness = random.uniform(-1, 1, (3, 3)), random.uniform(100, 900, (3, 6))
    ports = {f"P{index}": place for index, place in enumerate(places)}
    blocks = {"body": sdt.RigidBody(mass=5, inertia=[2, 3, 4], ports=ports)}
    blocks |= {f"spring{index}": SpringDamper(stiffness=terms) for index, terms in enumerate(stiffness)}
    chains = [[f"base.P{i}" if support == "base" else "ground", f"spring{i}", f"body.P{i}"] for i in range(3)]
    inverse = 1 / np.array([5, 5, 5, 2, 3, 4])
    arms = [np.block([[np.eye(3), np.cross(np.eye(3), place).T], [np.zeros((3, 3)), np.eye(3)]]) for place in places]
    total = sum(arm.T @ np.diag(terms) @ arm for arm, terms in zip(arms, stiffness, strict=True))
    if support == "base":
        blocks["base"] = blocks["body"]
    model = sdt.Model(blocks, chains)
    squares = np.sort(np.linalg.eigvals((1 + (support == "base")) * inverse[:, None] * total).real)
    assert_close([mode.frequency for mode in model.modes()], np.sqrt(squares))
    if support == "ground":
        found = model.system("body.wrench", "body.P2.connection_wrench").at().dcgain()
        assert_close(found, -np.diag(stiffness[2]) @ arms[2] @ np.linalg.inv(total))


def test_clamped_structures():
    modes = [{"frequency": 5, "damping": 0.01, "participation": [0, 0, 1, 0, 0.5, 0]}]
    array = sdt.Model({"array": sdt.FlexibleAppendage(mass=9, inertia=[2, 3, 4], modes=modes)}, [["array", "ground"]])
    assert [(mode.frequency, mode.damping) for mode in array.modes()] == [pytest.approx((5, 0.01))]
    assert array.graph.has_edge("array", "ground")
    body = sdt.Model({"body": sdt.RigidBody(mass=9, inertia=[2, 3, 4], ports={"A": [2, 0, 0]})}, [["ground", "body"]])
    assert body.modes() == []
    assert_close(body.system("body.A.force[1]", "body.connection_wrench").at().D[:, 0], [0, -1, 0, 0, 0, -2])
