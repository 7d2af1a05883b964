"""The structured singular value, against published values, closed forms and Slycot."""

import itertools
import json

import numpy as np
import pytest
from pytest import approx

import sdtlib as sdt
from sdtlib.analysis.mu.matrices import mu

REAL, COMPLEX = ("real", 1), ("complex", 1)


def checked(matrix, blocks, **options):
    """Return mu, after checking that its witness has the structure and the size, and makes the loop singular."""
    found = mu(matrix, blocks, **options)
    assert 0 <= found.lower <= found.upper
    assert (found.worst is None) == (found.lower == 0)
    if found.lower:
        rest, row, column = found.worst.copy(), 0, 0
        for kind, size in blocks:
            rows, columns = size if isinstance(size, tuple) else (size, size)
            block = rest[row : row + rows, column : column + columns]
            assert kind == "full" or np.array_equal(block, block[0, 0] * np.eye(size))
            assert kind != "real" or not block.imag.any()
            block[:] = 0
            row, column = row + rows, column + columns
        assert not rest.any()
        assert np.linalg.norm(found.worst, 2) * found.lower == approx(1, rel=1e-9)
        assert np.abs(np.linalg.eigvals(np.atleast_2d(matrix) @ found.worst) - 1).min() < 1e-6
    return found


def random_matrix(random, rows, columns=None):
    return random.normal(size=(rows, columns or rows, 2)) @ [1, 1j]


def spinning(frequency):
    return np.array([[1, 10], [-10, 1]]) / (1j * frequency + 1)


@pytest.mark.parametrize(
    ("matrix", "blocks", "value"),
    [
        ([[2, 2], [-1, -1]], [("full", 2)], 10**0.5),
        ([[2, 2], [-1, -1]], [COMPLEX] * 2, 3),
        ([[0, 1], [-1, 0]], [("real", 2)], 0),
        ([[0, 1], [-1, 0]], [REAL] * 2, 1),
        (2, [REAL], 2),
        (2 + 1j, [REAL], 0),
        (spinning(0), [REAL] * 2, 101**0.5),
        (spinning(10), [("real", 2)], 1),
        (spinning(10.01), [("real", 2)], 0),
        ([[2, 1], [-1, 0]], [("real", 2)], 1),
        (np.zeros((3, 3)), [REAL, ("full", 2)], 0),
        (np.triu(np.full((4, 4), 1e6), 1), [("real", 2), COMPLEX, ("full", 1)], 0),
        ([[1j, 1e9], [0, -3]], [COMPLEX, REAL], 3),
    ],
)
def test_known_values(matrix, blocks, value):
    found = checked(matrix, blocks)
    assert found.lower == approx(value, rel=1e-7, abs=0)
    assert found.upper == approx(value, rel=5e-5, abs=0)


@pytest.mark.parametrize("kind", ["real", "complex"])
def test_a_dense_nilpotent_matrix_has_no_witness(kind):
    found = checked([[1, 1], [-1, -1]], [(kind, 2)])
    assert found.lower == 0
    assert found.upper < 1e-5


def test_published_matrices(shared_data):
    cases = json.loads((shared_data / "published_cases.json").read_text())
    first, second = (
        np.array(cases[key]["re"]) + 1j * np.array(cases[key]["im"]) for key in ("packard_doyle", "slicot")
    )
    found = checked(first, [COMPLEX] * 4)
    assert (found.lower, found.upper) == approx((0.8724, 1), abs=1e-4)
    found = checked(second, [REAL, REAL, ("full", 2), COMPLEX, COMPLEX])
    assert (found.lower, found.upper) == approx((41.74753, 41.74753), rel=3e-5)


@pytest.mark.parametrize("seed", range(20))
def test_upper_bound_matches_slycot_whatever_the_tolerance(seed):
    slycot = pytest.importorskip("slycot")
    random = np.random.default_rng(seed)
    blocks = [[REAL, REAL, COMPLEX, ("full", 2)][index] for index in random.integers(0, 4, random.integers(2, 7))]
    sizes = np.array([size for _, size in blocks])
    matrix = random_matrix(random, sizes.sum())
    matrix = [matrix, matrix.real + 0j, matrix[:, :2] @ matrix[:2]][seed % 3]
    expected = slycot.ab13md(matrix, sizes, np.array([1 if block == REAL else 2 for block in blocks]))[0]
    found = checked(matrix, blocks, tolerance=100)
    assert found.upper <= expected * (1 + 1e-4)
    assert found.lower <= expected * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_real_matrices_reach_their_worst_at_a_corner(seed):
    matrix = np.random.default_rng(seed).normal(size=(4, 4))
    roots = np.concatenate([np.linalg.eigvals(matrix * signs) for signs in itertools.product((-1, 1), repeat=4)])
    expected = np.abs(roots[roots.imag == 0]).max()
    found = checked(matrix, [REAL] * 4)
    assert found.lower <= expected * (1 + 1e-9)
    assert expected <= found.upper <= 1.01 * found.lower


@pytest.mark.parametrize("seed", range(4))
def test_two_real_blocks_of_a_complex_matrix(seed):
    matrix = random_matrix(np.random.default_rng(seed), 2)
    # 1 - a x - d y + det x y = 0 gives y from x, and that y is real is a quadratic equation.
    a, d, det = matrix[0, 0], matrix[1, 1], np.linalg.det(matrix)
    roots = np.roots(np.polymul([-a, 1], np.conj([-det, d])).imag)
    sizes = [max(abs(x), abs((1 - a * x) / (d - det * x))) for x in roots if not x.imag]
    expected = 1 / min(sizes, default=np.inf)
    found = checked(matrix, [REAL] * 2)
    assert found.lower == approx(expected, rel=1e-6)
    assert expected <= found.upper <= 1.01 * expected + 1e-4


def test_rank_one_with_blocks_that_are_not_square():
    random = np.random.default_rng(1)
    left, right = random_matrix(random, 6, 1), random_matrix(random, 1, 5)
    expected = np.linalg.norm(left[:3]) * abs(right[0, 0]) + abs(right[0, 1:3] @ left[3:5, 0])
    expected += abs(left[5, 0]) * np.linalg.norm(right[0, 3:])
    found = checked(left @ right, [("full", (1, 3)), ("complex", 2), ("full", (2, 1))])
    assert (found.lower, found.upper) == approx((expected, expected), rel=5e-5)


@pytest.mark.parametrize("factor", [1e-150, 1e150])
def test_scaling_changes_nothing(factor):
    blocks = [("real", 2), ("complex", 1), ("full", 2)]
    matrix, scale = random_matrix(np.random.default_rng(3), 5), np.array([1e12, 1e-9, 1e3, 1e-14, 1e-14])
    plain, scaled = checked(matrix, blocks), mu(factor * matrix * scale / scale[:, None], blocks)
    assert plain.upper <= 1.01 * plain.lower
    assert (scaled.lower / factor, scaled.upper / factor) == approx((plain.lower, plain.upper), rel=0.01)


def test_no_time_gives_a_wider_bound():
    found = mu([[2, 2], [-1, -1]], [COMPLEX] * 2, time_limit=0)
    assert found.lower <= 3 <= found.upper < 4


@pytest.mark.parametrize(
    ("matrix", "blocks", "cause"),
    [
        (np.eye(2), [REAL], "needs a 1x1 matrix"),
        (np.eye(2), [("reel", 2)], "Did you mean 'real'"),
        (np.eye(2), [("real", (1, 2))], "whole number"),
        (np.eye(2), [("full", 0)], "whole number"),
        (np.eye(2), ("real", 2), "a kind and a size"),
        (np.eye(2), [], "list of blocks"),
        ([[np.nan]], [REAL], "finite"),
        ([[1, 2], [3]], [REAL], "matrix of numbers"),
    ],
)
def test_bad_input(matrix, blocks, cause):
    with pytest.raises(sdt.ModelError, match=cause):
        mu(matrix, blocks)
