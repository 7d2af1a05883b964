"""The polynomials for the states lie within their stated errors of the true response, all along an interval."""

import numpy as np
import pytest

from sdtlib.numerics.enclosure import Enclosure
from sdtlib.numerics.modal import Modes, enclose_parts
from sdtlib.numerics.polynomials import Polynomial
from sdtlib.numerics.resolvent import Intervals, Resolvent, Series, matrix_series

PLACES = np.linspace(-1, 1, 201)


def values(terms):
    return np.tensordot(PLACES[:, None] ** np.arange(terms.shape[1]), terms.center[0], 1)


def test_economising_and_the_largest_value_keep_the_remainder():
    series = Series(Enclosure(np.ones((1, 6, 1))), np.array([[0.5]]))
    short = series.economized(2)
    assert series.largest >= 6.5
    assert short.remainder >= 0.5 + np.abs(values(series.terms) - values(short.terms)).max()


@pytest.mark.parametrize("pole", [-1e-3 + 2j, -0.3 + 2j, -1e-3 + 3.1j, -1e-3 + 3.25j, -1e-3 + 4j, -2.0, 0.5 + 1j])
@pytest.mark.parametrize("coupling", [0, 1e-5])
def test_a_mode_and_a_cluster_are_followed_within_the_bound(pole, coupling):
    a = np.array([[pole, 0, 0], [0, -4, 1], [0, 0, -4]]) + coupling * (1 - np.eye(3))
    modes = Modes(*enclose_parts((a, np.ones((3, 1)), np.eye(3), np.zeros((3, 1)))), 1)
    one_to_three = Intervals(Enclosure([[2.0, 1.0]]), Enclosure([[1.0, 0.0]]), np.array([1.0]), np.array([3.0]))
    with np.errstate(divide="ignore"):
        resolvent = Resolvent(modes, modes.coupling, one_to_three, 5)
    truth = np.linalg.solve(1j * (2 + PLACES)[:, None, None] * np.eye(3) - a, np.ones((3, 1)))
    bound = sum(resolvent.errors(np.ones((1, 3, 1))))
    assert np.isfinite(bound).all()
    states = resolvent.states(Polynomial.constant(modes.b.center[None]))
    assert (np.abs(truth - values(Enclosure(states.terms))) <= bound + 1e-13).all()


def test_a_pencil_that_is_singular_in_the_interval_has_no_finite_remainder():
    one = Enclosure(np.ones((1, 1, 1)))
    assert matrix_series((one, 1.5 * one), (one, 0 * one), 4).remainder == np.inf
