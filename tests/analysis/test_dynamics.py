"""Uncertain dynamics: complex scalars, repeated ones, and full blocks of any shape."""

import control
import numpy as np
import pytest
from pytest import approx

import sdtlib as sdt

s = sdt.s


def random_loop(seed, shape, copies):
    np.random.seed(seed)
    plant = control.rss(3, shape[1] * copies + 2, shape[0] * copies + 2)
    plant = control.ss(plant.A - 0.3 * np.eye(3), plant.B, plant.C, plant.D)
    plant = plant * (0.8 / control.linfnorm(plant)[0])
    return plant, sdt.lft(plant, sdt.append(*[sdt.UncertainDynamics("delta", shape)] * copies))


@pytest.mark.parametrize(
    ("shape", "copies"), [((1, 1), 1), ((1, 1), 2), ((2, 2), 1), ((1, 3), 1), ((3, 2), 1), ((2, 2), 2)]
)
def test_witness_is_admissible_and_samples_stay_below_the_bound(shape, copies):
    plant, loop = random_loop(sum(shape) + copies, shape, copies)
    found = sdt.worst_case_gain(loop)
    witness = found.worst["delta"]
    assert loop.repetitions == {"delta": copies}
    assert (witness.poles().real < 0).all()
    assert control.linfnorm(witness)[0] <= 1 + 1e-9
    closed = plant.lft(control.append(*[witness] * copies), shape[0] * copies, shape[1] * copies)
    assert np.linalg.norm(closed(1j * found.frequency), 2) == approx(found.lower, rel=1e-6)
    assert loop.at(**found.worst)(0.7j) == approx(closed(0.7j))
    assert found.upper <= 1.05 * found.lower
    random = np.random.default_rng(0)
    for frequency in np.geomspace(0.01, 100, 200):
        left, _, right = np.linalg.svd(random.normal(size=shape) + 1j * random.normal(size=shape), full_matrices=False)
        delta, m = np.kron(np.eye(copies), left @ right), plant(1j * frequency)
        response = m[:2, :2] + m[:2, 2:] @ delta @ np.linalg.solve(np.eye(len(m) - 2) - m[2:, 2:] @ delta, m[2:, :2])
        assert np.linalg.norm(response, 2) <= found.upper


def test_one_full_block_gives_the_small_gain_margin():
    plant, loop = random_loop(1, (2, 3), 1)
    margin = sdt.stability_margin(loop)
    assert margin.upper == approx(1 / control.linfnorm(plant[2:, 2:])[0], rel=1e-5)
    assert margin.upper <= 1.01 * margin.lower
    assert loop.at(**margin.worst).poles().real.max() == approx(0, abs=1e-7)


def test_dominant_cross_couplings_do_not_fool_the_search():
    plant = sdt.tf([[0.01 / (s + 1), 400 / (s + 1)], [0.01 / (s + 1), 0.02 / (s + 1)]])
    loop = sdt.feedback(plant, sdt.append(sdt.UncertainDynamics("a"), sdt.UncertainDynamics("b")))
    assert 1 / sdt.stability_margin(loop).upper == approx(0.015 + np.hypot(0.005, 2), rel=1e-3)


def test_dynamics_that_destabilise_are_reported():
    loop = sdt.feedback(sdt.tf([1], [1, 0.2, 1]), 0.3 * sdt.UncertainDynamics("delta"))
    for found in (sdt.worst_case_gain(loop), sdt.worst_case_h2(loop)):
        assert (found.stable, found.upper) == (False, np.inf)
        assert loop.at(**found.worst).poles().real.max() > -1e-9


def test_tuning_is_robust_to_dynamics():
    """With T = k / (s + k), the loop is stable for every delta if |T w| < 1, which bounds k by 1 / 0.1."""
    gain = sdt.Tunable("gain", 1, range=(0, 100))
    loop = gain / s * (1 + sdt.tf(0.1 * s / (1e-3 * s + 1)) * sdt.UncertainDynamics("delta"))
    result = sdt.tune(minimize=[sdt.Hinf(sdt.feedback(1, loop) * (1 / (s + 0.01)))], restarts=0)
    assert result.met
    frequencies = 1j * np.geomspace(1e-4, 1e5, 5000)

    def worst(k):
        reach = np.abs(k * 0.1 / (1e-3 * frequencies + 1))
        return (1 / np.abs(frequencies + 0.01) / np.maximum(np.abs(1 + k / frequencies) - reach, 1e-12)).max()

    assert result.objective == approx(min(map(worst, np.linspace(1, 10, 400))), rel=0.01)


@pytest.mark.parametrize(("row", "column"), [(0, 1), (1, 0), (1, 1)])
def test_an_entry_off_the_diagonal_of_a_full_block_is_not_taken_for_zero(row, column):
    entry = sdt.UncertainDynamics("delta", (2, 2))[row, column] * sdt.tf([3], [1, 1])
    gain = sdt.worst_case_gain(entry)
    assert gain.lower == pytest.approx(3, rel=1e-6) and 3 <= gain.upper <= 3.04
    assert 6 / 2**0.5 <= sdt.worst_case_h2(entry + sdt.tf([3], [1, 1])).upper <= 1.2 * 6 / 2**0.5
