"""Random trees against matrices that are written in world axes."""

import numpy as np
import pytest
from random_structures import RandomTree, assert_close, response

import sdtlib as sdt

JOINTS = ("dcm", "revolute_joint", "spring_damper")


@pytest.fixture(scope="module", params=range(8))
def case(request):
    if request.param < 5:
        tree = RandomTree(request.param, bodies=3 + request.param % 3, uncertain=0.4)
    else:
        tree = RandomTree(request.param, links=JOINTS)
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
    assert system.nstates == tree.count + np.linalg.matrix_rank(tree.mass) - 6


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
    mass, damping, stiffness = (
        matrix[: tree.count, : tree.count] for matrix in (tree.mass, tree.damping, tree.stiffness)
    )
    # The flexibility form needs no inverse of the mass: a joint in series with a spring moves none.
    mass = mass[6:, 6:] - mass[6:, :6] @ np.linalg.solve(mass[:6, :6], mass[:6, 6:])
    forces = -np.linalg.solve(stiffness[6:, 6:], np.hstack([damping[6:, 6:], mass]))
    periods = np.linalg.eigvals(np.vstack([forces, np.eye(len(mass), 2 * len(mass))]))
    poles = np.array(sorted(1 / periods[(periods.imag >= 0) & (abs(periods) > 1e-7)], key=abs))
    modes = model.modes(**tree.values)
    assert_close([mode.frequency for mode in modes], abs(poles))
    assert_close([mode.damping for mode in modes], -poles.real / abs(poles))


def test_position_and_velocity(case):
    tree, model = case
    port = list(tree.frames)[-1]
    system = model.system(f"{port}.force", [f"{port}.position", f"{port}.velocity"]).at(**tree.values)
    expected = tree.compliance([port], [port], 2j)[:3, :3]
    assert_close(response(system, 2j), np.vstack([expected, 2j * expected]))


def test_reciprocity_and_total_mass(case):
    tree, model = case
    ports = [next(iter(tree.frames)), list(tree.frames)[-1]]
    system = model.system([f"{p}.wrench" for p in ports], [f"{p}.acceleration" for p in ports]).at(**tree.values)
    assert_close(response(system, 9j), response(system, 9j).T)
    apparent = np.linalg.inv(response(system, 0)[6:, 6:])
    assert_close(apparent[:3, :3], sum(mass for mass, _, _ in tree.points) * np.eye(3))


@pytest.mark.parametrize("seed", range(3))
def test_spinning_trees_are_right_passive_and_alike_from_any_root(seed):
    tree = RandomTree(seed, bodies=5, links=JOINTS, leaves=["reaction_wheel"], uncertain=0.15)
    ports = [next(iter(tree.frames)), [port for port in tree.frames if port.startswith("rigid")][-1]]
    wrenches = [f"{port}.wrench" for port in ports]
    rates = [f"{port}.{kind}" for port in ports for kind in ("velocity", "angular_rate")]
    model = tree.model()
    joints = [(data["source"], data["target"]) for _, _, data in model.graph.edges(data=True)]
    reverse = sdt.Model(tree.blocks, [pair[::-1] for pair in joints[::-1]])
    assert reverse.root != model.root
    for system in (each.system(wrenches, rates).at(**tree.values) for each in (model, reverse)):
        for point in (0.5j, 8j, 60j):
            mobility = response(system, point)
            assert_close(mobility, point * tree.compliance(ports, ports, point))
            assert np.linalg.eigvalsh(mobility + mobility.conj().T)[0] > -1e-10 * np.abs(mobility).max()


def test_connection_wrenches_balance_each_body(case):
    tree, model = case
    leaf = tree.connections[-1][-1]
    name = leaf.partition(".")[0]
    outputs = [f"{leaf}.connection_wrench", f"{leaf}.acceleration"]
    system = model.system([f"{next(iter(tree.frames))}.wrench", f"{leaf}.wrench"], outputs).at(**tree.values)
    alone = sdt.Model({name: tree.blocks[name]})
    alone = alone.system(f"{leaf}.wrench", f"{leaf}.acceleration").at(**{p: tree.values[p] for p in alone.parameters})
    found = response(system, 6j)
    assert_close(response(alone, 6j) @ (found[:6] + np.eye(6, 12, 6)), found[6:])
