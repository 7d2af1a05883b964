"""Random trees against matrices that are written in world axes."""

import numpy as np
import pytest
from random_structures import RandomTree, assert_close, response


@pytest.fixture(scope="module", params=range(6))
def case(request):
    tree = RandomTree(request.param, bodies=3 + request.param % 3, uncertain=0.4)
    return tree, tree.model()


def test_motions_of_any_port(case):
    tree, model = case
    first, second, third = tree.random.choice(list(tree.frames), 3, replace=False)
    outputs = [f"{first}.acceleration", f"{second}.angular_rate", f"{third}.attitude"]
    system = model.system([f"{second}.wrench", f"{first}.torque"], outputs).at(**tree.values)
    for point in (0.3j, 7j, 1 + 40j):
        expected = tree.compliance([first, second, third], [second, first], point)[:, np.r_[:6, 9:12]]
        found = response(system, point)
        assert_close(found[:6], point**2 * expected[:6])
        assert_close(found[6:9], point * expected[9:12])
        assert_close(found[9:], expected[15:])
    assert system.nstates == 2 * (tree.count - 3)


def test_mass_properties(case):
    tree, model = case
    mass = sum(mass for mass, _, _ in tree.points)
    center = sum(mass * position for mass, position, _ in tree.points) / mass
    arms = [(mass, position - center, inertia) for mass, position, inertia in tree.points]
    inertia = sum(inertia + mass * (arm @ arm * np.eye(3) - np.outer(arm, arm)) for mass, arm, inertia in arms)
    found = model.mass_properties(**tree.values)
    assert found.mass == pytest.approx(mass, rel=1e-10)
    assert_close(found.center_of_mass, center)
    assert_close(found.inertia, inertia)


def test_modes(case):
    tree, model = case
    flexible, count = slice(6, tree.count), tree.count - 6
    inverse = np.linalg.inv(tree.mass[: tree.count, : tree.count])[6:, 6:]
    forces = np.hstack([tree.stiffness[flexible, flexible], tree.damping[flexible, flexible]])
    poles = np.linalg.eigvals(np.vstack([np.eye(count, 2 * count, count), -inverse @ forces]))
    poles = np.array(sorted(poles[poles.imag > 0], key=abs))
    modes = model.modes(**tree.values)
    assert_close([mode.frequency for mode in modes], abs(poles))
    assert_close([mode.damping for mode in modes], -poles.real / abs(poles))
