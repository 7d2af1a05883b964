"""Jointed rigid models against MuJoCo's linearisation."""

import numpy as np
import pytest
from random_structures import assert_close
from scipy.spatial.transform import Rotation

import sdtlib as sdt
from sdtlib.blocks.joints import RevoluteJoint

mujoco = pytest.importorskip("mujoco")


def text(numbers):
    return " ".join(repr(float(number)) for number in numbers)


@pytest.mark.parametrize("floating", [True, False])
def test_arm_matches_mujoco(floating):
    random = np.random.default_rng(1)
    blocks, connections, bodies, values, motors = {}, [] if floating else [["ground", "link0"]], "", {}, ""
    place = np.zeros(3)
    for index in range(4):
        mass, inertia, center = random.uniform(5, 50), random.uniform(2, 3, 3), random.uniform(-1, 1, 3)
        axis, angle, stiffness, damping = random.normal(size=3), random.uniform(-2, 2), 40.0 * (index - 1), 0.3 * index
        if index:
            values[f"angle{index}"] = angle
            blocks[f"joint{index}"] = RevoluteJoint(
                axis=axis, angle=sdt.Parameter(f"angle{index}", 0, plus_minus=2), stiffness=stiffness, damping=damping
            )
            connections.append([f"link{index - 1}.end", f"joint{index}", f"link{index}"])
            turn = np.roll(Rotation.from_rotvec(angle * axis / np.linalg.norm(axis)).as_quat(), 1)
            bodies += f'<body pos="{text(place)}" quat="{text(turn)}">'
            bodies += f'<joint name="j{index}" axis="{text(axis)}" stiffness="{stiffness}" damping="{damping}"/>'
            motors += f'<motor joint="j{index}"/>'
        else:
            bodies += "<body>" + "<freejoint/>" * floating
        bodies += f'<inertial pos="{text(center)}" mass="{mass}" diaginertia="{text(inertia)}"/>'
        place = random.uniform(-1, 1, 3)
        blocks[f"link{index}"] = sdt.RigidBody(mass=mass, inertia=inertia, center_of_mass=center, ports={"end": place})

    physics = mujoco.MjModel.from_xml_string(
        '<mujoco><option gravity="0 0 0" timestep="1"><flag eulerdamp="disable"/></option>'
        f"<worldbody>{bodies}{'</body>' * 4}</worldbody><actuator>{motors}</actuator></mujoco>"
    )
    count = physics.nv
    step, drive = np.zeros((2 * count, 2 * count)), np.zeros((2 * count, 3))
    mujoco.mjd_transitionFD(physics, mujoco.MjData(physics), 1e-6, True, step, drive, None, None)
    # One Euler step of 1 s adds the acceleration to the velocity.
    by_position, by_rate = step[count:, :count], step[count:, count:] - np.eye(count)

    outputs = ["link0.position", "link0.attitude"] * floating + [f"joint{index}.angle" for index in (1, 2, 3)]
    system = sdt.Model(blocks, connections).system([f"joint{i}.motor_torque" for i in (1, 2, 3)], outputs).at(**values)
    for point in (0.5j, 2j, 10j):
        expected = np.linalg.solve(point**2 * np.eye(count) - point * by_rate - by_position, drive[count:])
        assert_close(system(point), expected, 1e-7)
