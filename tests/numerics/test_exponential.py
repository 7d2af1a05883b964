import math

import mpmath
import numpy as np
import pytest

from sdtlib.numerics import exponential
from sdtlib.numerics.enclosure import Enclosure
from sdtlib.numerics.exponential import enclose_exponential, is_contracting


def assert_holds(found, matrix, time):
    with mpmath.workdps(80):
        exact = mpmath.expm(mpmath.matrix(matrix.tolist()) * mpmath.mpf(time))
        for index in np.ndindex(matrix.shape):
            assert abs(exact[index] - mpmath.mpf(found.center[index])) <= found.radius[index] + 1e-70


def mixed(poles, seed):
    basis = np.random.default_rng(seed).normal(size=(len(poles),) * 2)
    return basis @ np.diag(poles) @ np.linalg.inv(basis)


MATRICES = {
    "random": (np.random.default_rng(0).normal(size=(4, 4)), 1e-12),
    "tiny": (1e-9 * np.random.default_rng(1).normal(size=(3, 3)), 1e-15),
    "integrators": (np.eye(4, k=1), 1e-14),
    "double pole": (np.array([[-3.0, 1e4], [0, -3]]), 1e-9),
    "fast mode": (np.array([[0, 1, 0], [-1e10, -0.1, 1], [0, 0, 0]]), 1e-2),
    "stiff chain": (np.array([[-1e9, 0, 1e9], [1, -1e-3, 0], [0, 0, 0]]), 1e-9),
    "stiff and mixed": (mixed([-1e6, -1.0, -1e-3], 2), 1e-4),
    "badly scaled": (np.array([[-1, 1e12], [-1e-12, -2]]), 1e-1),
}


@pytest.mark.parametrize("has_modes", [True, False])
@pytest.mark.parametrize("name", MATRICES)
def test_the_enclosure_holds_the_exponential(name, has_modes, monkeypatch):
    matrix, widest = MATRICES[name]
    if not has_modes:
        monkeypatch.setattr(exponential.Modes, "of", lambda parts: None)
    found = enclose_exponential(matrix, Enclosure(np.array(0.7)))
    assert_holds(found, matrix, 0.7)
    assert not has_modes or found.radius.max() < widest


@pytest.mark.parametrize("name", ["random", "integrators", "stiff chain"])
def test_the_enclosure_holds_for_every_enclosed_time(name):
    matrix = MATRICES[name][0]
    found = enclose_exponential(matrix, Enclosure(np.array(0.7), np.array(1e-6)))
    for time in (0.7 - 0.99e-6, 0.7 + 0.99e-6):
        assert_holds(found, matrix, time)


def test_the_rest_of_a_short_series_is_in_the_enclosure(monkeypatch):
    monkeypatch.setattr(exponential, "_TERMS", 3)
    matrix = MATRICES["random"][0]
    assert_holds(enclose_exponential(matrix, Enclosure(np.array(0.1))), matrix, 0.1)


def test_an_exponential_out_of_reach_has_no_finite_enclosure():
    for size in (1e4, 1e100):
        assert not np.isfinite(enclose_exponential(np.array([[size]]), Enclosure(np.array(1.0))).magnitude).any()


@pytest.mark.parametrize("angle", [0, 1.0, math.pi])
def test_only_eigenvalues_inside_the_circle_are_contracting(angle):
    turn = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    assert is_contracting(Enclosure(0.999999 * turn))
    assert not is_contracting(Enclosure(1.000001 * turn))
    assert not is_contracting(Enclosure.rounded(turn))
    assert not is_contracting(Enclosure(0.99 * turn, np.full((2, 2), 0.02)))
    assert not is_contracting(Enclosure(0.5 * turn, np.full((2, 2), math.inf)))


def test_a_squaring_keeps_the_square_of_the_error():
    assert exponential._squared(Enclosure(np.zeros((1, 1)), np.full((1, 1), 0.5))).upper.item() >= 1.5**2 - 1
