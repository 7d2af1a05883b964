"""Diagnoses, the choice of groups, and proofs that need full blocks."""

import math

import numpy as np
import pytest
from coupled_proof import FAMILY, WORST, reflection
from pytest import approx

import sdtlib as sdt
from sdtlib.bounding.diagnosis import diagnose
from sdtlib.bounding.grouping import more_groups
from sdtlib.bounding.scalings import Question
from sdtlib.certificate.family import Family
from sdtlib.io.certificates import load_certificates, pack_certificates
from sdtlib.sdp.layout import Layout
from sdtlib.sdp.newton_matrix import NewtonMatrix


def question(family, level, groups=()):
    response = family.over(family.ranges()).matrix.astype(complex)
    return Question(response, family.sizes, 0.0, level, groups=groups)


def reflections(count):
    """A sum of reflections, each with two parameters of its own. Its worst gain is count √2; D and G give 2 count."""
    pairs = ([sdt.Parameter(f"{name}{index}", 0, plus_minus=1) for name in "ab"] for index in range(count))
    return sum(reflection(*pair) for pair in pairs)


def test_a_diagnosis_finds_the_least_level_with_and_without_a_full_block():
    assert diagnose(question(FAMILY, 1.2)).level == approx(2, rel=0.02)
    assert diagnose(question(FAMILY, 1.2, ((0, 1),))).level == approx(WORST, rel=0.02)


def test_there_is_no_diagnosis_far_above_the_level_or_without_stability():
    assert diagnose(question(FAMILY, 0.1)) is None
    assert diagnose(Question(np.array([[1.5, 1], [1, 0j]]), (1,), 0.0, 10.0)) is None


def test_drawn_cases_are_bad_where_the_mean_of_the_relaxed_solution_is_harmless():
    found, random = diagnose(question(FAMILY, 1.2)), np.random.default_rng(0)
    assert np.hypot(*found.attempt.suspect) < 0.05
    assert max(np.hypot(*found.drawn_case(FAMILY.sizes, random)) for _ in range(8)) > 0.8


def groups_of(system, level, taken=(), barred=()):
    found = diagnose(question(family := Family.of(system), level))
    return more_groups(family.sizes, found.attempt.branching_scores, found.signals, taken, barred)


def test_parameters_are_grouped_only_if_they_conflict_and_are_free():
    a, b = (sdt.Parameter(name, 0, plus_minus=1) for name in "ab")
    assert groups_of(reflection(a, b), 1.2) == ((0, 1),)
    assert groups_of(reflection(a, b), 1.2, barred=[1]) == groups_of(reflection(a, b), 1.2, ((0, 1),)) == ()
    assert groups_of(sdt.tf(a + b), 1.2) == ()


@pytest.mark.parametrize("lag", [False, True])
def test_sixteen_parameters_in_conflict_are_proven_with_no_split(lag, tmp_path):
    system = reflections(8) * (sdt.tf([1], [1, 1]) if lag else 1)
    found = sdt.worst_case_gain(system, tolerance=0.1, time_limit=120)
    assert found.lower == approx(8 * math.sqrt(2)) and found.upper <= 1.1 * found.lower
    (certificate,) = found.certificates
    assert all((piece.box.radius == 1).all() for piece in certificate.pieces)
    (tmp_path / "proof.npz").write_bytes(pack_certificates({"peak": [certificate]}))
    assert load_certificates(tmp_path / "proof.npz")["peak"][0].check() == found.upper


LAYOUTS = {
    "real": ((1, 3, 2), (), (), ()),
    "complex": ((2,), ((2, 3), (1, 1)), (), ()),
    "only complex": ((), ((1, 2),), (), ()),
    "a whole turn": ((1, 3, 2), (), (1,), ()),
    "groups": ((1, 2, 1, 3, 1, 1), ((1, 2),), (3,), ((0, 1), (2, 4))),
    "several chunks": ((1,) * 30 + (12, 13), (), (31,), ((0, 1, 2),)),
}


@pytest.mark.parametrize("precision", [np.float64, np.float32])
@pytest.mark.parametrize("structure", LAYOUTS.values(), ids=LAYOUTS)
def test_the_newton_matrix_is_the_gram_matrix_of_the_constraints(structure, precision):
    layout, random = Layout(*structure), np.random.default_rng(0)
    order, count = layout.order, layout.count

    def draw(*shape):
        return random.normal(size=shape) + 1j * random.normal(size=shape)

    v, root = draw(2 * order, order + 2), draw(order, order) * (layout.owner[:, None] == layout.owner)
    frames = [stack.frames(draw(len(stack.rows), *stack.padding.shape)) for stack in layout.full_blocks]

    def constraints(x):
        d, g = layout.unpack(x[:count]), layout.unpack(x[count : 2 * count])
        half, parts = v[:order].conj().T @ (d + 1j * g) @ v[order:], [root @ d @ root.conj().T]
        for stack, own in zip(layout.full_blocks, frames, strict=True):
            half += sum(v[rows].conj().T @ m @ v[rows] for rows, m in zip(stack.rows, stack.matrices(x), strict=True))
            parts.append(stack.constraints(own, stack.matrices(x)))
        parts += [(half + half.conj().T) / 2, np.sqrt(0.3 * layout.is_stiff) * x]
        return np.concatenate([part.ravel() for part in parts])

    curvatures = [stack.curvature(own) for stack, own in zip(layout.full_blocks, frames, strict=True)]
    newton = NewtonMatrix(layout, v, root.conj().T @ root, np.zeros((0, layout.size)), 0.3, curvatures, precision)
    # Solutions span the free unknowns, on which the product of two changes must be what the right side gives.
    first, second = random.normal(size=(2, layout.size))
    change, other = newton.solve(first), newton.solve(second)
    scale = np.linalg.norm(constraints(change)) * np.linalg.norm(constraints(other))
    error = 1e-10 if precision is np.float64 else 2e-3
    assert np.vdot(constraints(change), constraints(other)).real == approx(first @ other, abs=error * scale)
    assert np.linalg.norm(constraints(change)) ** 2 == approx(first @ change, rel=error)
