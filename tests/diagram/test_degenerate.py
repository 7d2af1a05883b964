"""Structures that lack something: modes, damping, or inertia about an axis."""

import numpy as np
import pytest

import sdtlib as sdt

HUB = sdt.RigidBody(mass=100, inertia=[10, 12, 14])


def stick(direction):
    """Point masses of 2 kg and 3 kg, 1.5 m apart. The first is at the origin."""
    first = sdt.RigidBody(mass=2, inertia=[0, 0, 0], ports={"end": (1.5 * np.array(direction)).tolist()})
    return sdt.Model({"first": first, "second": sdt.RigidBody(mass=3, inertia=[0, 0, 0])}, [["first.end", "second"]])


def test_a_stick_moves_in_the_directions_that_have_inertia():
    model = stick([1, 0, 0])
    mass = np.diag([5, 5, 5, 6.75, 6.75])
    mass[1, 4] = mass[4, 1] = 4.5
    mass[2, 3] = mass[3, 2] = -4.5
    np.testing.assert_allclose(model.structure().at().D, np.linalg.inv(mass), atol=1e-12)
    assert model.mass_properties().mass == pytest.approx(5)
    assert model.modes() == []


def test_a_skew_stick_takes_forces():
    along = np.array([2, -1, 2]) / 3
    found = stick(along).system("first.force", "first.acceleration[0:3]").at().D
    np.testing.assert_allclose(found, np.outer(along, along) / 5 + (np.eye(3) - np.outer(along, along)) / 2, atol=1e-12)


@pytest.mark.parametrize("ends", [("first.torque[0]", "first.position"), ("first.force", "second.attitude[0]")])
def test_the_turn_of_a_stick_about_itself_is_refused(ends):
    with pytest.raises(sdt.ModelError, match="no inertia about x"):
        stick([1, 0, 0]).system(*ends)


def test_an_inertia_that_vanishes_only_at_the_nominal_is_refused():
    with pytest.raises(sdt.ModelError, match="no inertia about x"):
        sdt.Model({"rod": sdt.RigidBody(mass=1, inertia=[sdt.Parameter("J", 0, range=(0, 1)), 1, 1])})


def test_a_stick_has_modes():
    rod = sdt.FlexibleAppendage(
        mass=4, inertia=[0, 1, 1], modes=[{"frequency": 10, "damping": 0, "participation": [1, 0, 0, 0, 0, 0]}]
    )
    assert [mode.frequency for mode in sdt.Model({"rod": rod}).modes()] == pytest.approx([10 / np.sqrt(1 - 1 / 4)])


@pytest.mark.parametrize("kind", [sdt.FlexibleAppendage, sdt.FlexibleBody])
def test_a_body_with_no_modes_is_rigid(kind):
    model = sdt.Model({"hub": HUB, "panel": kind(mass=3, inertia=[1, 1, 1], modes=[])}, [["hub", "panel"]])
    np.testing.assert_allclose(model.structure().at().D, np.diag(1 / np.array([103, 103, 103, 11, 13, 15])))
    assert model.modes() == []


def test_undamped_modes_have_no_damping_at_all():
    blocks = {
        "hub": HUB,
        "mount": sdt.SpringDamper(stiffness=[1e5, 1e5, 2e5, 1e3, 1e3, 2e3], damping=[0] * 6),
        "wheel": sdt.ReactionWheel(mass=5, inertia=[0.05, 0.08], speed="3000 rpm"),
    }
    assert [mode.damping for mode in sdt.Model(blocks, [list(blocks)]).modes()] == [0] * 6


def test_a_massless_motion_that_is_undamped_only_at_the_nominal_names_the_damping():
    blocks = {
        "hub": HUB,
        "mount": sdt.SpringDamper(stiffness=[100] * 6, damping=[sdt.Parameter("c", 0, range=(0, 1))] * 6),
        "wheel": sdt.ReactionWheel(mass=5, inertia=[0.05, 0.08], speed=0),
    }
    with pytest.raises(sdt.ModelError, match="Give the damping a nominal above zero"):
        sdt.Model(blocks, [list(blocks)])
