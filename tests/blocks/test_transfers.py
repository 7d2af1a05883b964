import control
import numpy as np
import pytest

import sdtlib as sdt

POINT = 0.3 + 2j
K = sdt.Parameter("k", 2, percent=50)


def as_system(block, channels):
    return sdt.UncertainSystem(block.transfer(channels))


@pytest.mark.parametrize("order", [1, 2, 3, 5, 10])
def test_a_delay_is_the_pade_approximation(order):
    time = sdt.Parameter("time", 0.01, range=(0.005, 0.03))
    system = as_system(sdt.Delay(input="u", time=time, order=order), 2)
    assert (system.nstates, system.repetitions) == (2 * order, {"time": 2 * order})
    expected = control.tf(*control.pade(0.025, order))
    for point in (1j, 100j, 50 + 900j):
        np.testing.assert_allclose(system.at(time=0.025)(point), expected(point) * np.eye(2), atol=1e-9)


def test_the_longest_approximation_is_stable_and_close_to_the_delay():
    system = as_system(sdt.Delay(input="u", time="1 us", order=20), 1).at()
    assert system.poles().real.max() < 0
    assert system(1e7j) == pytest.approx(np.exp(-10j), rel=1e-9)


def test_no_delay_has_no_state():
    system = as_system(sdt.Delay(input="u", time=0), 3).at()
    assert (system.nstates, system.D.tolist()) == (0, np.eye(3).tolist())


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (K / (sdt.s + K), 3 / (POINT + 3) * np.eye(2)),
        ([K, "1 / s"], np.diag([3, 1 / POINT])),
        ([[K, 1], [0, "s / (s + 1)"], [4, 5]], [[3, 1], [0, POINT / (POINT + 1)], [4, 5]]),
        (K * control.tf([1], [1, 1]), 3 / (POINT + 1) * np.eye(2)),
        (sdt.tf([[K, 1]]), [[3, 1]]),
    ],
)
def test_the_forms_of_a_transfer(value, expected):
    system = as_system(sdt.Transfer(input="u", value=value), 2)
    np.testing.assert_allclose(system.at(k=3)(POINT), expected, atol=1e-12)
