"""The modal form encloses the same system in other states, whatever forms were made before."""

import numpy as np
import pytest
from exact_arithmetic import exact, holds

from sdtlib.numerics.enclosure import Enclosure
from sdtlib.numerics.modal import Modes, enclose_parts


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("condition", [1e2, 1e8])
def test_the_markov_parameters_are_those_of_the_given_states(seed, condition):
    """Three of the poles are nearly one Jordan block, so they make a cluster or cost many digits."""
    random = np.random.default_rng(seed)
    turn, b, c = random.standard_normal((6, 6)), random.standard_normal((6, 2)), random.standard_normal((1, 6))
    a = turn @ (np.diag([-1, -1.003, -1.006, -5, -20, -300]) + np.diag([1, 1, 0, 0, 0], 1)) @ np.linalg.inv(turn)
    modes = Modes.of(enclose_parts((a, b, c, np.zeros((1, 2)))), condition)
    assert (modes.count == 6) == (condition == 1e8)
    found, truth = modes.b, exact(b)
    for _ in range(4):
        assert holds(modes.c @ found, exact(c) @ truth)
        found, truth = modes.a @ found, exact(a) @ truth


def test_a_kept_form_serves_only_the_very_same_enclosure():
    one = Enclosure(np.ones((1, 1)))
    for pole, radius in [(-1.0, 0.0), (-1.0, 0.25), (-2.0, 0.25), (-1.0, 0.0)]:
        a = Modes.of((Enclosure([[pole]], [[radius]]), one, one, one)).a
        assert (a.center.item(), a.radius.item()) == pytest.approx((pole, radius), abs=1e-12)
