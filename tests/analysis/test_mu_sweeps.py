"""The quick methods for mu, against Slycot, the slower descent, and closed forms."""

import numpy as np
import pytest
from pytest import approx

import sdtlib as sdt
from sdtlib.analysis.mu import matrices
from sdtlib.analysis.mu.diagonal import Scalings
from sdtlib.analysis.mu.structure import irreducible_parts, read_problem
from sdtlib.analysis.mu.upper import UpperBound

REAL, COMPLEX = ("real", 1), ("complex", 1)
KINDS = {
    "dense": lambda m: m,
    "rank one": lambda m: m[:, :1] @ m[:1],
    "nearly real": lambda m: m.real + 1e-4j * m.imag,
    "nearly triangular": lambda m: np.triu(m) + 1e-4 * m,
    "sparse": lambda m: m * (m.real > 0.3),
    "badly scaled": lambda m: m * np.exp(3 * m.T.imag),
}


def random_matrix(seed, size):
    return np.random.default_rng(seed).normal(size=(size, size, 2)) @ [1, 1j]


@pytest.mark.parametrize("kind", KINDS)
def test_upper_bound_alone_matches_slycot(kind):
    slycot = pytest.importorskip("slycot")
    matrix = KINDS[kind](random_matrix(0, 9))
    expected = slycot.ab13md(matrix, np.array([1, 1, 3, 1, 1, 2]), np.array([1, 2, 2, 1, 1, 2]))[0]
    blocks = [REAL, COMPLEX, ("full", 3), REAL, REAL, ("full", 2)]
    found = sdt.mu(matrix, blocks, upper_only=True, tolerance=1e-6)
    assert (found.lower, found.worst) == (0, None)
    assert expected * (1 - 1e-2) <= found.upper <= expected * (1 + 1e-6)
    assert sdt.mu(matrix, blocks, tolerance=1).lower <= found.upper


@pytest.mark.parametrize("kind", KINDS)
def test_repeated_blocks_match_the_slower_descent(kind):
    matrix, blocks = KINDS[kind](random_matrix(1, 6)), [("real", 2), ("complex", 2), REAL, COMPLEX]
    entries, arrangement = read_problem(matrix, blocks)
    levels = []
    for part in irreducible_parts(arrangement.padded(entries), arrangement.structure):
        slow = UpperBound(part.matrix, part.structure)
        slow.descend(2e-5, np.inf)
        levels.append(slow.level * part.unit)
    assert sdt.mu(matrix, blocks, upper_only=True).upper == approx(max(levels), rel=1e-4)


@pytest.mark.parametrize("entry", [1.0, np.nan])
def test_false_scalings_are_not_believed(monkeypatch, entry):
    claim = Scalings(entry * np.eye(2, dtype=complex), np.zeros((2, 2), complex), 1.0, True)
    monkeypatch.setattr(matrices, "diagonal_scalings", lambda *_: [claim])
    assert sdt.mu([[2, 2], [-1, -1]], [COMPLEX] * 2, upper_only=True).upper == approx(3, rel=5e-5)


def test_a_large_sweep_in_several_stacks():
    # The loop has rank one, so mu is the sum of the sizes of its terms.
    poles, frequencies = np.arange(1.0, 15), np.r_[0, np.geomspace(0.1, 30, 50), np.inf]
    terms = [sdt.UncertainDynamics(f"d{index}") * sdt.tf([1, 2], [1, pole]) for index, pole in enumerate(poles)]
    system = sdt.feedback(1, sum(terms[1:], terms[0]))
    curve = sdt.mu_curve(system, frequencies)
    expected = np.r_[np.abs((1j * frequencies[:-1, None] + 2) / (1j * frequencies[:-1, None] + poles)).sum(axis=1), 14]
    assert curve.lower == approx(expected, rel=1e-7) and curve.upper == approx(expected, rel=5e-5)
    response = system.export().M(1j * frequencies[45])[:14, :14]
    assert np.abs(np.linalg.eigvals(response @ curve.worst[45]) - 1).min() < 1e-9


def test_a_pole_on_the_grid_and_no_time():
    system = sdt.feedback(sdt.UncertainDynamics("delta") * sdt.tf([1], [1, 0]))
    assert list(sdt.mu_curve(system, [2, 0, 4]).upper) == approx([0.5, np.inf, 0.25], rel=5e-5)
    curve = sdt.mu_curve(system, [2, 4], time_limit=0)
    assert (list(curve.lower), list(curve.upper)) == ([0, 0], [np.inf] * 2)
