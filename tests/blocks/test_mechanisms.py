"""Wheels, joints, drives, actuators and slosh against closed forms and published figures."""

import numpy as np
import pytest
from random_structures import assert_close, response

import sdtlib as sdt
from sdtlib.blocks.base import BLOCK_TYPES, MechanicalBlock, Mechanics
from sdtlib.blocks.joints import RevoluteJoint, SolarArrayDrive, SpringDamper
from sdtlib.blocks.oscillators import ProofMassActuator, Slosh
from sdtlib.blocks.wheels import ReactionWheel
from sdtlib.lft.core import constant

P = sdt.Parameter("p", 1.0, percent=10)
HUB = sdt.RigidBody(mass=100, inertia=[10, 14, 18], ports={"A": [0.3, 0.2, 0.5]})
LOAD = sdt.RigidBody(mass=5, inertia=[2, 3, 4])
S = 0.2 + 3j


def on_hub(port="hub", **blocks):
    return sdt.Model({"hub": HUB, **blocks}, [[port, *blocks]])


def transfer(model, inputs, outputs):
    return response(model.system(inputs, outputs).at(), S)


def test_nutation_and_rigid_inertia():
    speed = sdt.Parameter("speed", 0, plus_minus=400)
    model = on_hub(wheel=ReactionWheel(mass=4, inertia=[0.06, 0.1], speed=speed))
    assert model.modes() == []
    (mode,) = model.modes(speed=300)
    assert mode.frequency == pytest.approx(30 / np.sqrt(10.06 * 14.06), rel=1e-10)
    assert_close(model.mass_properties().inertia, np.diag([10.06, 14.06, 18.1]))
    # A slow torque about x moves a momentum along +z towards +x, which is a turn about +y.
    assert model.system("hub.torque[0]", "hub.angular_rate[1]").at(speed=300).dcgain() == pytest.approx(1 / 30)


def test_motor_torque_and_friction():
    model = on_hub(wheel=ReactionWheel(mass=4, inertia=[0.06, 0.1], friction=0.02))
    speed = 1 / (S / (1 / 0.1 + 1 / 18) + 0.02)
    found = transfer(model, "wheel.motor_torque", ["wheel.speed", "wheel.angle", "hub.angular_rate[2]"])
    assert_close(found[:, 0], [speed, speed / S, -speed * 0.1 / 18.1])


@pytest.mark.filterwarnings("ignore:.*triangle inequality")
@pytest.mark.parametrize("bearing", [(0, 0), (3e4, 0), (3e4, 1)], ids=["free", "spring", "damper"])
def test_isolator_modes_of_the_microvibration_platform(bearing):
    def mount(linear, rocking, torsion):
        return [linear] * 3 + [rocking] * 2 + [torsion]

    blocks = {
        "suspension": SpringDamper(stiffness=mount(202.6, 101.3, 202.6), damping=mount(76.7, 5.12, 10.24)),
        "interface": sdt.RigidBody(mass=70, inertia=[6.3, 6.3, 6.47], ports={"S": [0, 0, 0.042]}),
        "isolator": SpringDamper(stiffness=mount(1.013e5, 2026, 4052), damping=mount(256, 5.12, 10.24)),
        "plate": sdt.RigidBody(
            mass=2.02, inertia=[0.0316, 0.0316, 0.1289], ports={"S": [0, 0, -0.0918], "B": [0, 0, 0.0094]}
        ),
        "bearing": SpringDamper(stiffness=mount(7.861e6, 3.7e4, bearing[0]), damping=mount(200, 0.942, bearing[1])),
        "shaft": sdt.RigidBody(mass=0, inertia=[0, 0, 0], ports={"W": [0, 0, 0.06]}),
        "wheel": ReactionWheel(mass=5.9, inertia=[0.063, 0.075], speed=sdt.Parameter("speed", 200, range=(0, 320))),
    }
    chains = [
        ["ground", "suspension", "interface"],
        ["interface.S", "isolator", "plate.S"],
        ["plate.B", "bearing", "shaft"],
        ["shaft.W", "wheel"],
    ]
    model = sdt.Model(blocks, chains)
    assert model.root == "interface"
    assert model.mass_properties().mass == pytest.approx(77.92)
    assert model.structure().repetitions == {"speed": 2}
    published = {
        0: [12.395, 12.395, 18.929, 28.498, 34.820, 34.820],
        30: [10.218, 14.176, 18.929, 27.672, 28.498, 46.870],
        50: [8.874, 15.023, 18.929, 25.088, 28.498, 56.965],
    }
    for speed, expected in published.items():
        hertz = [mode.frequency / (2 * np.pi) for mode in model.modes(speed=2 * np.pi * speed)]
        assert [value for value in hertz if 5 < value < 60] == pytest.approx(expected, abs=6e-4)


def test_motor_torque_passes_through_a_mount_with_no_inertia():
    wheel = ReactionWheel(mass=4, inertia=[0.06, 0.1])
    damped = on_hub(mount=SpringDamper(stiffness=[900] * 6, damping=[7] * 6), wheel=wheel)
    found = transfer(damped, "wheel.motor_torque", ["hub.angular_rate[2]", "mount.deflection[5]", "wheel.speed"])
    assert_close(found[:, 0], [-1 / (18 * S), -1 / (900 + 7 * S), (1 / 0.1 + 1 / 18) / S + S / (900 + 7 * S)])
    undamped = on_hub(mount=SpringDamper(stiffness=[900] * 6), wheel=wheel)
    assert_close(transfer(undamped, "wheel.motor_torque", "mount.deflection[5]"), [[-1 / 900]])
    with pytest.raises(sdt.ModelError, match=r"wheel.speed\[0\] has no finite value"):
        undamped.system("wheel.motor_torque", "wheel.speed")
    with pytest.raises(sdt.ModelError, match="nothing holds the housing"):
        on_hub(mount=SpringDamper(stiffness=[900] * 5 + [0]), wheel=wheel).system("wheel.motor_torque", "hub.attitude")


def test_springs_in_series():
    first, second = SpringDamper(stiffness=[300 * P] * 6, damping=[2, 0] * 3), SpringDamper(stiffness=[500] * 6)
    model = sdt.Model({"a": first, "b": second, "load": LOAD}, [["ground", "a", "b", "load"]])
    stiffness = 1 / (1 / (315 + S * np.array([2, 0] * 3)) + 1 / 500)
    found = response(model.system("load.wrench", "load.acceleration").at(p=1.05), S)
    assert_close(found, np.diag(S**2 / (S**2 * np.array([5, 5, 5, 2, 3, 4]) + stiffness)))


def test_imposed_motion():
    model = on_hub(joint=RevoluteJoint(axis=[0, 0, 1], motion="imposed"), load=LOAD)
    found = transfer(model, "joint.motor_acceleration", ["joint.angle", "hub.attitude[2]", "load.connection_wrench[5]"])
    assert_close(found[:, 0], [1 / S**2, -4 / 22 / S**2, 4 * 18 / 22])
    locked = model.system("hub.torque[2]", "load.attitude[2]")
    assert locked.nstates == 2
    assert_close(response(locked.at(), S), [[1 / (22 * S**2)]])


def test_solar_array_drive():
    model = on_hub(drive=SolarArrayDrive(axis=[0, 1, 0], stiffness=600, damping=0.4, gear_ratio=120), load=LOAD)
    inputs = [f"drive.{name}" for name in ("motor_angle", "transmission_error", "disturbance_torque")]
    angle = np.array([5, 600, 1]) / (S**2 * 14 * 3 / 17 + 0.4 * S + 600)
    assert_close(transfer(model, inputs, ["drive.angle", "hub.attitude[1]"]), [angle, -3 / 17 * angle])


def test_proof_mass_actuator():
    coil = ProofMassActuator(mass="25.5 g", stiffness=226.5, damping=1.2, gain=3.16, axis=[0, 3, 4])
    model = sdt.Model({"coil": coil}, [["ground", "coil"]])
    stroke = -3.16 / (0.0255 * S**2 + 1.2 * S + 226.5)
    found = transfer(model, "coil.command", ["coil.stroke", "coil.connection_wrench[0:3]"])
    assert_close(found[:, 0], np.r_[stroke, 0.0255 * S**2 * stroke * np.array([0, 0.6, 0.8])])


@pytest.mark.parametrize("axis", [None, [1, 2, 2]])
def test_slosh(axis):
    position = np.array([0.1, -0.4, 0.3])
    model = on_hub(tank=Slosh(mass=30, frequency=2, damping=0.03, position=position, axis=axis))
    along = np.outer(axis, axis) / 9 if axis else np.zeros((3, 3))
    apparent = 30 * (along + (np.eye(3) - along) * (4 + 0.12 * S) / (S**2 + 0.12 * S + 4))
    arm = np.hstack([np.eye(3), np.cross(np.eye(3), position).T])
    expected = np.diag([100, 100, 100, 10, 14, 18]) + arm.T @ apparent @ arm
    assert_close(np.linalg.inv(transfer(model, "hub.wrench", "hub.acceleration")), expected)
    assert model.mass_properties().mass == pytest.approx(130)


FIELDS = {
    "spring_damper": {"stiffness": [100] * 6, "damping": [1] * 6},
    "revolute_joint": {"axis": [1, 2, 3], "stiffness": 100, "damping": 1},
    "solar_array_drive": {"axis": [1, 2, 3], "stiffness": 100, "damping": 1},
    "reaction_wheel": {"mass": 4, "inertia": [0.07, 0.1], "speed": 100},
    "proof_mass_actuator": {"mass": 1, "stiffness": 100, "damping": 1, "axis": [1, 2, 3]},
    "slosh": {"mass": 30, "frequency": 2, "damping": 0.03, "axis": [1, 2, 3]},
}


@pytest.mark.parametrize(
    ("kind", "change", "count"),
    [
        ("spring_damper", {"stiffness": [100 * P] + [100] * 5}, 1),
        ("spring_damper", {"damping": [1] * 5 + [P]}, 1),
        *[
            (kind, {key: P}, count)
            for kind in ("revolute_joint", "solar_array_drive")
            for key, count in [("stiffness", 1), ("damping", 1), ("angle", 16)]
        ],
        ("solar_array_drive", {"gear_ratio": 100 * P}, 1),
        ("reaction_wheel", {"speed": 100 * P}, 2),
        ("reaction_wheel", {"mass": P}, 3),
        ("reaction_wheel", {"friction": P}, 1),
        ("reaction_wheel", {"inertia": [0.07 * P, 0.1]}, 2),
        ("reaction_wheel", {"inertia": [0.07, 0.1 * P]}, 3),
        ("reaction_wheel", {"inertia": [0.07, 0.1 * P], "speed": 0}, 1),
        *[
            ("proof_mass_actuator", {key: P}, 3 if key == "mass" else 1)
            for key in ("mass", "stiffness", "damping", "gain")
        ],
        ("slosh", {"mass": P}, 3),
        ("slosh", {"frequency": P}, 4),
        ("slosh", {"damping": 0.03 * P}, 2),
        ("slosh", {"position": [P, 0, 0]}, 4),
    ],
)
def test_stated_repetitions(kind, change, count):
    part = BLOCK_TYPES[kind](**FIELDS[kind] | change)
    body = sdt.RigidBody(mass=5, inertia=[2, 3, 4], center_of_mass=[1, 0.5, 0.2])
    model = on_hub("hub.A", part=part, **{"load": body} if part.two_port else {})
    inputs = ["hub.wrench", *(f"part.{name}" for name in part.mechanics().inputs)]
    outputs = ["hub.acceleration", "hub.attitude"] + ["part.speed"] * (kind == "reaction_wheel")
    assert model.system(inputs, outputs).repetitions == {"p": count}


class Slider(MechanicalBlock):
    """A user's block: a unit mass that slides along x on a spring."""

    output_name: str = "sensed"
    width: int = 21

    def mechanics(self):
        motion = np.hstack([np.eye(3, 6), np.eye(3, 1)])
        restoring = np.zeros((7, 14))
        restoring[6, 6] = 25
        reading = constant((np.eye(21)[[6]] + 2 * np.eye(21)[[20]])[:, : self.width])
        return Mechanics(
            {"origin": constant(np.eye(6, 7))},
            constant(motion.T @ motion),
            constant(restoring),
            inputs={"push": constant(np.eye(7)[:, 6:])},
            outputs={self.output_name: reading},
        )


def test_signals_of_a_users_block():
    model = sdt.Model(
        {"slider": Slider()}, [["ground", "slider"]], inputs={"u": 1}, signals={"slider.push": "u - 0.25*slider.sensed"}
    )
    plant = (1 + 2 * S**2) / (S**2 + 25)
    assert_close(transfer(model, "u", "slider.sensed"), [[plant / (1 + 0.25 * plant)]])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: on_hub(slider=Slider(output_name="attitude")), "slider: its signal 'attitude' has the name"),
        (lambda: on_hub(slider=Slider(width=8)), "slider: wrong size: its output sensed is 1x8"),
        (lambda: on_hub(slider=Slider()).system("slider.psh", "hub.attitude"), "Did you mean 'slider.push'"),
        (lambda: sdt.Model({"hub": HUB}, signals={"hub.position": "hub.attitude"}), "can be driven"),
        (lambda: on_hub(joint=RevoluteJoint(axis=[0, 0, 1])), "joint: the structure has no mass"),
        (
            lambda: sdt.Model({"dot": sdt.RigidBody(mass=1, inertia=[0, 0, 0])}).system("dot.torque", "dot.attitude"),
            "dot: the structure has no inertia",
        ),
        (lambda: on_hub(load=LOAD).system("hub.force", "hub.A.connection_wrench"), "nothing is connected at hub.A"),
        (lambda: SpringDamper(stiffness=[1, 1, 1, 1, "1 N/m", 1]), r"stiffness\[4\]: wrong unit"),
        (lambda: RevoluteJoint(axis=[0, 0, 0]), "axis: the axis is zero"),
        (lambda: Slosh(mass=1, frequency=1, damping=0, axis=[sdt.cos(P), sdt.sin(P), 0]), "plain numbers"),
        (lambda: on_hub(joint=RevoluteJoint(axis=[0, 0, 1], stiffness=P - 0.95), load=LOAD), "becomes negative"),
        (
            lambda: on_hub(
                joint=RevoluteJoint(axis=[0, 0, 1], stiffness=1),
                dot=sdt.RigidBody(mass=1, inertia=[1, 1, sdt.Parameter("J", 0, range=(0, 1))]),
            ),
            "at the nominal values",
        ),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(sdt.ModelError, match=message):
        build()


def test_a_gimballed_wheel_on_a_mount_needs_a_housing():
    mount, wheel = SpringDamper(stiffness=[900] * 6, damping=[7] * 6), ReactionWheel(mass=4, inertia=[0.06, 0.1])
    gimbal = sdt.Rotation(axis=[1, 0, 0], angle=sdt.Parameter("gimbal", 0, plus_minus=np.pi))
    with pytest.raises(sdt.ModelError, match=r"mount: one of its motions moves no mass.*gimbal = "):
        on_hub(mount=mount, gimbal=gimbal, wheel=wheel)
    modes = on_hub(mount=mount, housing=LOAD, gimbal=gimbal, wheel=wheel).modes(gimbal=np.pi / 2)
    assert np.sqrt(900 * (1 / 14 + 1 / 3)) in [pytest.approx(mode.frequency) for mode in modes]
