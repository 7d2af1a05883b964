"""Closed and supported structures of beams against a direct finite-element assembly."""

import itertools

import numpy as np
import pytest
import scipy.linalg
from random_structures import assert_close
from scipy.spatial.transform import Rotation

import sdtlib as sdt
from sdtlib.blocks.beam import Beam
from sdtlib.blocks.joints import RevoluteJoint

DENSITY, AREA, MODULUS, POISSON, MOMENTS, TORSION = 2700, 4e-4, 7e10, 0.3, (2e-8, 5e-8), 3e-8
ELEMENTS = 3


def beam(length, elements=ELEMENTS, modulus=MODULUS, damping=0):
    return Beam(
        length=length,
        density=DENSITY,
        area=AREA,
        young_modulus=modulus,
        poisson_ratio=POISSON,
        second_moments=MOMENTS,
        torsion_constant=TORSION,
        damping=damping,
        elements=elements,
    )


def element(size):
    """Return the textbook mass and stiffness of a space-frame element, with the rods' mass half lumped."""
    mass, stiffness = np.zeros((2, 12, 12))
    rods = [(0, AREA, MODULUS * AREA), (3, sum(MOMENTS), MODULUS / (2 + 2 * POISSON) * TORSION)]
    for axis, section, rigidity in rods:
        where = np.ix_([axis, axis + 6], [axis, axis + 6])
        mass[where] = DENSITY * section * size / 12 * np.array([[5, 1], [1, 5]])
        stiffness[where] = rigidity / size * np.array([[1, -1], [-1, 1]])
    inertial = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]) / 420
    elastic = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    for axes, sign, moment in [([2, 4, 8, 10], -1, MOMENTS[0]), ([1, 5, 7, 11], 1, MOMENTS[1])]:
        scale = np.outer(*[[1, sign * size] * 2] * 2)
        mass[np.ix_(axes, axes)] = DENSITY * AREA * size * inertial * scale
        stiffness[np.ix_(axes, axes)] = MODULUS * moment / size**3 * elastic * scale
    return mass, stiffness


def finite_element_frequencies(lengths, headings, clamped):
    nodes = ELEMENTS * len(lengths)
    matrices = np.zeros((2, 6 * nodes, 6 * nodes))
    for node, ((length, heading), _) in enumerate(
        itertools.product(zip(lengths, headings, strict=True), range(ELEMENTS))
    ):
        turn = np.kron(np.eye(4), Rotation.from_rotvec([0, 0, heading]).as_matrix())
        gather = np.eye(6 * nodes)[np.arange(6 * node, 6 * node + 12) % (6 * nodes)]
        matrices += gather.T @ turn @ np.array(element(length / ELEMENTS)) @ turn.T @ gather
    mass, stiffness = matrices[:, 6:, 6:] if clamped else matrices
    return np.sqrt(scipy.linalg.eigvalsh(stiffness, mass)[0 if clamped else 6 :])


def frame(lengths, headings, clamped, **options):
    blocks = {}
    for index, (length, turn) in enumerate(zip(lengths, np.diff([*headings, 2 * np.pi]), strict=True)):
        blocks |= {f"side{index}": beam(length, **options), f"corner{index}": sdt.Rotation(axis=[0, 0, 1], angle=turn)}
    return sdt.Model(blocks, [[*blocks, "side0"], *[["ground", "side0"]] * clamped])


RECTANGLE = ([2, 1, 2, 1], np.arange(4) * np.pi / 2)
TRIANGLE = ([2, 1.5, 2.5], [0, np.pi / 2, np.pi + np.arctan2(3, 4)])


@pytest.mark.parametrize(("shape", "clamped"), [(RECTANGLE, False), (TRIANGLE, False), (RECTANGLE, True)])
def test_closed_frame(shape, clamped):
    model = frame(*shape, clamped)
    found = np.array([mode.frequency for mode in model.modes()])
    assert_close(found / finite_element_frequencies(*shape, clamped), np.ones(len(found)), 1e-7)
    assert model.mass_properties().mass == pytest.approx(DENSITY * AREA * sum(shape[0]))


def test_closed_frame_with_an_uncertain_width():
    width = sdt.Parameter("width", 1, percent=20)
    found = [mode.frequency for mode in frame([2, width, 2, width], RECTANGLE[1], False).modes(width=1.15)]
    expected = finite_element_frequencies([2, 1.15, 2, 1.15], RECTANGLE[1], False)
    assert_close(found / expected, np.ones(len(expected)), 1e-7)


@pytest.mark.parametrize(
    ("chain", "root"), [(["left", "beam", "right"], np.pi), (["beam", "right"], 3.9266023), (["beam"], 4.7300407)]
)
def test_beam_between_two_supports(chain, root):
    blocks = {name: beam(2, 10) if name == "beam" else RevoluteJoint(axis=[0, 1, 0]) for name in chain}
    lowest = sdt.Model(blocks, [["ground", *chain, "ground"]]).modes()[0].frequency
    assert lowest == pytest.approx((root / 2) ** 2 * np.sqrt(MODULUS * MOMENTS[0] / (DENSITY * AREA)), rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*frequencies vary so widely")
def test_an_attitude_loop_on_a_closed_frame_is_stable():
    width = sdt.Parameter("width", 1, percent=20)
    free = frame([2, width, 2, width], RECTANGLE[1], False, elements=1, damping=0.01)
    signals = {"side2.torque": "-5*side2.attitude - 8*side2.angular_rate"}
    system = sdt.Model(free.blocks, free.connections, signals=signals).system("side1.wrench", "side3.attitude")
    assert system.nstates == 2 * 24 - 6
    assert system.at(width=0.85).poles().real.max() < -1e-3
