"""Gravity-gradient and orbit-rate terms."""

import numpy as np
import pytest
from random_structures import assert_close, response
from scipy.spatial.transform import Rotation

import sdtlib as sdt
from sdtlib.blocks.joints import SpringDamper
from sdtlib.blocks.orbit import Orbit
from sdtlib.blocks.wheels import ReactionWheel

RATE = 1.1e-3


def flying(inertia, rate=RATE, **options):
    return sdt.Model(
        {"hub": sdt.RigidBody(mass=100, inertia=inertia), "orbit": Orbit(rate=rate, **options)}, [["hub", "orbit"]]
    )


def test_libration_frequencies():
    roll, pitch, yaw = 100, 120, 40
    first, third = (pitch - yaw) / roll, (pitch - roll) / yaw
    squares = [3 * (roll - yaw) / pitch, *np.roots([1, -(1 + 3 * first + first * third), 4 * first * third])]
    assert_close([mode.frequency for mode in flying([roll, pitch, yaw]).modes()], RATE * np.sqrt(sorted(squares)))


def test_libration_beside_a_stiff_appendage():
    blocks = {
        "hub": sdt.RigidBody(mass=100, inertia=[60, 80, 39], ports={"end": [0, 0, 2]}),
        "boom": SpringDamper(stiffness=[1e7] * 6, damping=[100] * 6),
        "tip": sdt.RigidBody(mass=100 / 9, inertia=[1, 1, 1]),
        "orbit": Orbit(rate=RATE),
    }
    modes = sdt.Model(blocks, [["hub.end", "boom", "tip"], ["hub", "orbit"]]).modes()
    assert_close([m.frequency for m in modes[:3]], [m.frequency for m in flying([101, 121, 40]).modes()], 1e-6)


def test_an_unstable_pitch_is_found_though_nothing_reads_it():
    poles = flying([40, 120, 100]).system("hub.force", "hub.acceleration[0:3]").at().poles()
    assert poles.real.max() == pytest.approx(RATE * np.sqrt(3 * 60 / 120))


@pytest.mark.parametrize("gravity", [True, False])
def test_gyrostat_matches_eulers_equations(gravity):
    rate, momentum = 0.3, 2.0
    pointing, mounting = (Rotation.from_rotvec(vector).as_matrix() for vector in ([0.2, 0.5, -0.4], [1, 0.3, 0]))
    blocks = {
        "hub": sdt.RigidBody(mass=100, inertia=[10, 14, 18], center_of_mass=[0.3, 0.1, 0], ports={"A": [1, -1, 0.5]}),
        "mount": sdt.Dcm(matrix=mounting),
        "wheel": ReactionWheel(mass=4, inertia=[0.3, 0.5], speed=momentum / 0.5),
        "pointing": sdt.Dcm(matrix=pointing),
        "orbit": Orbit(rate=sdt.Parameter("rate", 0.25, percent=30), gravity_gradient=gravity),
    }
    model = sdt.Model(blocks, [["hub.A", "mount", "wheel"], ["hub.A", "pointing", "orbit"]])
    inertia, axis = model.mass_properties().inertia, mounting[:, 2]
    mass = np.block([[inertia, 0.5 * axis[:, None]], [0.5 * axis, 0.5]])

    def flow(state):
        attitude, inertial, speed = state[:3], state[3:6] - rate * pointing[:, 1], state[6]
        _, south, nadir = (Rotation.from_rotvec(attitude).as_matrix().T @ pointing).T
        torque = 3 * gravity * rate**2 * np.cross(nadir, inertia @ nadir)
        torque -= np.cross(inertial, inertia @ inertial + (momentum + 0.5 * speed) * axis)
        return np.r_[inertial + rate * south, np.linalg.solve(mass, np.r_[torque, 0])]

    a = np.array([flow(step) - flow(-step) for step in 1e-5 * np.eye(7)]).T / 2e-5
    b = np.vstack([np.zeros((3, 4)), np.linalg.inv(mass)])
    system = model.system(["hub.torque", "wheel.motor_torque"], ["hub.attitude", "wheel.speed"]).at(rate=rate)
    assert model.structure().repetitions["rate"] <= 9
    for point in (0.1j, 0.2 + 1j):
        assert_close(response(system, point), np.linalg.solve(point * np.eye(7) - a, b)[[0, 1, 2, 6]], 1e-7)


def test_stated_repetitions():
    assert flying([100, 120, 40], sdt.Parameter("rate", RATE, percent=5)).structure().repetitions == {"rate": 6}


def test_no_orbit_on_the_ground():
    with pytest.raises(sdt.ModelError, match="orbit: a structure with a connection to the ground"):
        sdt.Model(dict(flying([3, 4, 5]).blocks), [["ground", "hub", "orbit"]])
