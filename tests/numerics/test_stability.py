import numpy as np
import pytest

from sdtlib.numerics.enclosure import Enclosure
from sdtlib.numerics.stability import is_stable, is_stable_as_given, is_unstable


def chain(springs, ground, drag=0.125):
    stiffness = np.diag(np.r_[springs, 0] + np.r_[ground, springs]) - np.diag(springs, 1) - np.diag(springs, -1)
    count = len(stiffness)
    damping = (stiffness - np.diag(np.eye(count)[0] * ground)) / 1024 + np.diag(np.eye(count)[0] * drag)
    return np.block([[np.zeros((count, count)), np.eye(count)], [-stiffness, -damping]])


@pytest.mark.parametrize("seed", range(40))
def test_the_spring_to_the_ground_decides_a_chain(seed):
    random = np.random.default_rng(seed)
    springs = random.integers(1, 5000, 2) * 2.0 ** random.integers(0, 20)
    assert not is_stable_as_given(chain(springs, 0))
    assert not is_unstable(chain(springs, 0))
    assert not is_stable_as_given(chain(springs, -(2.0**-10)))
    assert is_stable_as_given(chain(springs, 1.0))


@pytest.mark.parametrize("a", [np.diag([-1.0, -3]), np.array([[-1.0, 1], [0, -1]]), np.array([[-1.0, 5], [-5, -1]])])
def test_an_enclosure_is_decided_only_if_all_its_members_agree(a):
    narrow, wide = 1e-3 * np.eye(2), np.eye(2)
    assert (is_stable(Enclosure(a, narrow)), is_unstable(Enclosure(a, narrow))) == (True, False)
    assert (is_stable(Enclosure(-a, narrow)), is_unstable(Enclosure(-a, narrow))) == (False, True)
    assert not is_stable(Enclosure(a, wide))
    assert not is_unstable(Enclosure(-a, 3 * wide))


def test_a_saddle_is_unstable_and_an_oscillator_is_neither():
    assert is_unstable(np.array([[0.0, 1], [1, 0]]))
    assert not is_stable(oscillator := np.array([[0.0, 1], [-1, 0]]))
    assert not is_unstable(oscillator)
