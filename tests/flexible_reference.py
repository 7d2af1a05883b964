"""Textbook frame elements and direct frequency responses, against which the flexible blocks are checked."""

import warnings

import numpy as np
import scipy.linalg

import sdtlib as sdt
from sdtlib.blocks.bodies import RigidBody

SECTION = {
    "density": 2700.0,
    "area": 3e-4,
    "young_modulus": 7e10,
    "poisson_ratio": 0.33,
    "second_moments": [4e-8, 9e-8],
    "torsion_constant": 8e-8,
}
HUB = np.diag([5.0, 5.0, 5.0, 2.0, 3.0, 4.0])


def arm(position):
    matrix = np.eye(6)
    matrix[:3, 3:] = np.cross(position, np.eye(3))
    return matrix


def element(h, lumped=False):
    """The mass and the stiffness of a frame element along x."""
    density, area, modulus, ratio, (iy, iz), constant = SECTION.values()
    mass, stiffness = np.zeros((2, 12, 12))
    for axis, inertia, rigidity in ((0, area, area), (3, iy + iz, constant / (2 + 2 * ratio))):
        both = np.ix_([axis, axis + 6], [axis, axis + 6])
        mass[both] = density * inertia * h / 12 * np.array([[5, 1], [1, 5]])
        stiffness[both] = modulus * rigidity / h * np.array([[1, -1], [-1, 1]])
    for rows, moment, sign in (([2, 4, 8, 10], iy, -1), ([1, 5, 7, 11], iz, 1)):
        scale = np.outer(*[[1, sign * h] * 2] * 2)
        consistent = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
        bending = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
        mass[np.ix_(rows, rows)] = density * area * h / 420 * scale * consistent
        stiffness[np.ix_(rows, rows)] = modulus * moment / h**3 * scale * bending
    return np.diag([density * area * h / 2 * (row % 6 < 3) for row in range(12)]) if lumped else mass, stiffness


def frame(points, links, lumped=False):
    """The matrices of a free frame, with six coordinates for each of `points`, in the global axes."""
    mass, stiffness = np.zeros((2, 6 * len(points), 6 * len(points)))
    for first, second in links:
        span = np.subtract(points[second], points[first])
        x = span / np.linalg.norm(span)
        y = np.cross([0, 0, 1], x) / np.linalg.norm(np.cross([0, 0, 1], x))
        turn = np.kron(np.eye(4), [x, y, np.cross(x, y)])
        rows = np.ix_(*[np.r_[6 * first : 6 * first + 6, 6 * second : 6 * second + 6]] * 2)
        for total, local in zip((mass, stiffness), element(np.linalg.norm(span), lumped), strict=True):
            total[rows] += turn.T @ local @ turn
    return mass, stiffness


def accelerance(mass, stiffness, frequency, nodes):
    """The undamped transfer from wrenches to accelerations at `nodes`, with the hub at the first of them."""
    rows = np.concatenate([np.arange(6 * node, 6 * node + 6) for node in nodes])
    mass = mass.copy()
    mass[np.ix_(rows[:6], rows[:6])] += HUB
    return np.linalg.inv(mass - stiffness / frequency**2)[np.ix_(rows, rows)]


def on_hub(block, port="origin"):
    hub = RigidBody(mass=HUB[0, 0], inertia=np.diag(HUB)[3:])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sdt.ModelWarning)
        return sdt.Model({"hub": hub, "body": block}, [["hub", f"body.{port}"]])


def between(model, *ports):
    return model.structure([f"{port}.wrench" for port in ports], [f"{port}.acceleration" for port in ports])


def assert_same_response(found, expected, tolerance):
    """Compare each entry with the diagonal terms of its row and its column, so that no axis hides behind another."""
    scale = np.sqrt(np.abs(np.diag(expected)))
    assert np.abs((found - expected) / np.outer(scale, scale)).max() < tolerance


def nominal_matrices(block):
    mechanics = block.mechanics()
    return mechanics.mass.nominal, mechanics.restoring.nominal[:, : mechanics.size]


def clamped_frequencies(block):
    mass, stiffness = nominal_matrices(block)
    return np.sqrt(scipy.linalg.eigvalsh(stiffness[6:, 6:], mass[6:, 6:]))


def flexibility(block, *ports):
    """The static flexibility between ports, with the origin clamped."""
    shapes = np.vstack([block.mechanics().ports[port].nominal[:, 6:] for port in ports])
    return shapes @ np.linalg.solve(nominal_matrices(block)[1][6:, 6:], shapes.T)
