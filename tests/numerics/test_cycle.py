"""A cycle has the eigenvalues of a simulation that steps through its period on a grid of whole ticks."""

import math

import numpy as np
import pytest
import scipy.linalg

from sdtlib.common.errors import UnsupportedError
from sdtlib.numerics import cycle as module
from sdtlib.numerics.cycle import Computer, Cycle
from sdtlib.numerics.enclosure import Enclosure

TICK = 0.1


def simulated(plant, laws, periods, delays):
    """Return the transition over a common period. Each computer has one output, and times are in ticks.

    The state is the plant's, the laws', and each computer's past results. Computers run in the order of the list.
    """
    a, b, c, d = plant
    n, count, kept = len(a), len(laws), max(delays) + 1
    flow = scipy.linalg.expm(TICK * np.block([[a, b], [np.zeros((count, n + count))]]))[:n]
    x, memories, past = np.split(np.eye(n + count + count * kept), [n, n + count])
    results = [dict(zip(range(-kept, 0), rows, strict=True)) for rows in np.split(past, count)]

    def held(tick):
        last = [(tick - delay) // period for period, delay in zip(periods, delays, strict=True)]
        return np.array([own.get(index, 0 * x[0]) for own, index in zip(results, last, strict=True)])

    for tick in range(whole := math.lcm(*periods)):
        running = [index for index in range(count) if tick % periods[index] == 0]
        for index in running:
            sample = (c @ x + d @ held(tick))[index]
            results[index][tick // periods[index]] = laws[index][1] @ [memories[index], sample]
        for index in running:
            memories[index] = laws[index][0] @ [memories[index], (c @ x + d @ held(tick))[index]]
        x = flow @ np.vstack([x, held(tick)])
    recent = [own[whole // period + k] for own, period in zip(results, periods, strict=True) for k in range(-kept, 0)]
    return np.vstack([x, memories, recent])


def transition(cycle):
    found = np.eye(cycle.result_inputs[-1] + 1)
    for step in cycle.steps:
        found = (cycle.embedded(scipy.linalg.expm(cycle.flow * step)) if isinstance(step, float) else step) @ found
    return found[: cycle.size, : cycle.size]


def cycle_of(plant, laws, periods, delays):
    """The times are decimals, as a user writes them, and so are not exact multiples of each other."""
    computers = [
        Computer(tuple(law.reshape(4, 1, 1)), round(period * TICK, 9), np.array([round(delay * TICK, 9)]))
        for law, period, delay in zip(laws, periods, delays, strict=True)
    ]
    return Cycle(plant, computers)


@pytest.mark.parametrize(
    ("periods", "delays"),
    [
        ([3], [0]),
        ([3], [1]),
        ([3], [3]),
        ([1], [3]),
        ([3], [7]),
        ([2, 2], [0, 0]),
        ([2, 2], [2, 1]),
        ([3, 1], [0, 0]),
        ([3, 1], [1, 1]),
        ([7, 1], [4, 0]),
        ([3, 2], [4, 2]),
        ([2, 3, 4], [1, 0, 6]),
    ],
)
@pytest.mark.parametrize("seed", range(4))
def test_a_cycle_has_the_poles_of_a_simulation(periods, delays, seed):
    random, count = np.random.default_rng(seed), len(periods)
    laws = 0.7 * random.normal(size=(count, 2, 2))
    laws[0, 1, 1] *= seed % 2
    # A computer reads a result at once only from one before it, unless its own result does not depend on that.
    is_allowed = np.tri(count, k=-1, dtype=bool) | (np.array(delays) > 0) | (laws[:, 1, 1:] == 0)
    a, b, c, d = (random.normal(size=size) for size in ((3, 3), (3, count), (count, 3), (count, count)))
    plant = a - 2 * np.eye(3), b, c, 0.5 * d * is_allowed
    cycle, wanted = cycle_of(plant, laws, periods, delays), simulated(plant, laws, periods, delays)
    found = transition(cycle)
    assert cycle.period == pytest.approx(TICK * math.lcm(*periods))
    for point in (0.7j, 0.5, -0.3 + 0.2j):
        first, second = (np.linalg.det(np.eye(len(each)) - point * each) for each in (found, wanted))
        assert first == pytest.approx(second, rel=1e-9)
    assert cycle.is_stable() == (np.abs(np.linalg.eigvals(wanted)).max() < 1)


def integrator_under(gain, period=0.1, delay=0.0, direct=0.0):
    plant = tuple(np.array([[entry]]) for entry in (0.0, 1.0, 1.0, direct))
    law = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.array([[-gain]])
    return plant, [Computer(law, period, np.array([delay]))]


@pytest.mark.parametrize(("delay", "limit"), [(0.0, 20.0), (0.05, 20.0), (0.01, 25.0), (0.04, 25.0), (0.1, 10.0)])
def test_an_integrator_is_stable_up_to_the_gain_of_the_closed_form(delay, limit):
    shares = (0, 0.01, 1 - 1e-5, 1 + 1e-5)
    found = [Cycle(*integrator_under(share * limit, delay=delay)).is_stable() for share in shares]
    assert found == [False, True, True, False]


def test_the_rounding_of_a_step_reaches_the_proof(monkeypatch):
    monkeypatch.setattr(Enclosure, "rounded", lambda value, roundings=1: Enclosure(np.array(value), 0.01 * abs(value)))
    assert not Cycle(*integrator_under(19.9)).is_stable()


def test_a_computer_cannot_pass_on_its_own_result_at_once():
    with pytest.raises(UnsupportedError, match="its own result"):
        Cycle(*integrator_under(1.0, direct=0.1))


def test_a_queue_has_a_limit():
    with pytest.raises(UnsupportedError, match="longer than"):
        Cycle(*integrator_under(1.0, delay=0.1 * (module._LONGEST_QUEUE + 1)))


@pytest.mark.parametrize("other", [0.1 * (1 + 1e-9), 0.1 * 201])
def test_rates_need_a_common_period(other):
    computers = [integrator_under(1.0, period)[1][0] for period in (0.1, other)]
    with pytest.raises(UnsupportedError, match="no common multiple"):
        Cycle((-np.eye(2), np.eye(2), np.eye(2), np.zeros((2, 2))), computers)
