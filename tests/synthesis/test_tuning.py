import json
import math

import control
import numpy as np
import pytest
from pytest import approx
from random_systems import resonant_loop

import sdtlib as sdt
from sdtlib.certificate.family import Family
from sdtlib.numerics.peaks import find_peaks

s = sdt.s


def state_feedback(a, b, gains):
    """The loop from noise on every state to the states and the controls."""
    return sdt.ss(a - b @ gains, np.eye(len(a)), np.vstack([np.eye(len(a)), gains]))


@pytest.mark.parametrize("seed", range(2))
def test_h2_state_feedback_from_an_unstable_zero_start_reaches_the_riccati_optimum(seed):
    random = np.random.default_rng(seed)
    a, b = random.normal(size=(3, 3)) + 0.5 * np.eye(3), random.normal(size=(3, 2))
    gains = np.array([[sdt.Tunable(f"k{i}{j}", 0) for j in range(3)] for i in range(2)])
    result = sdt.tune(minimize=[sdt.H2(state_feedback(a, b, gains))], restarts=0)
    optimal, cost, _ = control.lqr(a, b, np.eye(3), np.eye(2))
    assert result.objective == approx(math.sqrt(np.trace(cost)), rel=1e-4)
    assert [result.values[gain.name] for gain in gains.flat] == approx(
        list(optimal.flat), abs=0.05 * abs(optimal).max()
    )


@pytest.mark.parametrize("order", [2, 3])
def test_a_chain_of_integrators_is_stabilised_from_zero(order):
    gains = np.array([[sdt.Tunable(f"k{i}", 0, range=(0, math.inf)) for i in range(order)]])
    a, b = np.eye(order, k=1), np.eye(order)[:, -1:]
    result = sdt.tune(minimize=sdt.H2(state_feedback(a, b, gains)))
    assert result.objective == approx(math.sqrt(np.trace(control.lqr(a, b, np.eye(order), 1)[1])), rel=1e-4)


@pytest.mark.parametrize("name", ["AC15", "HE4"])
def test_static_output_feedback_matches_the_published_optimum(shared_data, name):
    case = {
        key: np.array(value)
        for key, value in json.loads((shared_data / "published_cases.json").read_text())[name].items()
    }
    shape = case["B"].shape[1], len(case["C"])
    direct = np.block([[case["D11"], case["D12"]], [case["D21"], np.zeros(shape[::-1])]])
    plant = sdt.ss(case["A"], np.hstack([case["B1"], case["B"]]), np.vstack([case["C1"], case["C"]]), direct)
    gains = [[sdt.Tunable(f"k{i}_{j}", 0) for j in range(shape[1])] for i in range(shape[0])]
    result = sdt.tune(minimize=[sdt.Hinf(sdt.lft(plant, gains))], restarts=0, prove=False)
    assert result.objective <= 1.01 * case["best"]
    assert control.linfnorm(sdt.lft(plant, gains).at(**result.values))[0] == approx(result.objective, rel=1e-5)


@pytest.fixture
def loop():
    """A mass of 1 to 3 kg under rate feedback: its H2 norm is 1 / sqrt(2 m k), and the peak gain is 1 / k."""
    gain = sdt.Tunable("gain", 0.5, range=(0, 100))
    return gain, sdt.feedback(1 / (sdt.Parameter("mass", 2, plus_minus=1) * s), gain)


def test_a_hard_limit_holds_for_the_worst_parameter(loop):
    gain, rate = loop
    result = sdt.tune(minimize=[sdt.H2(gain * rate)], subject_to=[sdt.Hinf(rate, limit=0.25, name="rate")])
    assert result.values["gain"] == approx(4, rel=1e-3)
    assert result.objective == approx(math.sqrt(4 / 2), rel=1e-3)
    assert result.met
    assert result.goals["rate"].upper <= 0.25


def test_a_hard_h2_limit_is_proven(loop):
    gain, rate = loop
    result = sdt.tune(minimize=[sdt.Hinf(gain)], subject_to=[sdt.H2(rate, limit=0.25, name="rate")])
    assert result.met
    assert result.goals["rate"].upper <= 0.25
    assert result.values["gain"] == approx(8, rel=0.01)


def test_soft_goals_are_balanced_by_their_weights(loop):
    gain, rate = loop
    result = sdt.tune(minimize=[sdt.Hinf(rate, weight=18), sdt.Hinf(gain, weight=2)])
    assert (result.values["gain"], result.objective) == approx((3, 6), rel=1e-4)


def test_bounds_are_kept(loop):
    assert sdt.tune(minimize=[sdt.Hinf(loop[1])]).values["gain"] == approx(100)


def test_conflicting_goals_are_named(loop):
    gain, rate = loop
    goals = [sdt.Hinf(rate, 0.1, name="stiff"), sdt.H2(rate, 5.0, name="easy"), sdt.Hinf(gain, 2.5, name="gentle")]
    result = sdt.tune(subject_to=goals)
    assert (result.met, result.conflict) == (False, ("stiff", "gentle"))
    assert result.values["gain"] == approx(5, rel=1e-3)
    assert sdt.tune(subject_to=[sdt.Hinf(rate, 1e-3, name="alone"), goals[1]]).conflict == ("alone",)


def test_a_plant_that_cannot_be_stabilised_says_so():
    result = sdt.tune(minimize=[sdt.Hinf(sdt.feedback(1 / (s**2 - s + 1), sdt.Tunable("gain", 1)))])
    assert (result.met, result.objective) == (False, math.inf)
    assert "stable" in result.message


def test_an_unseen_mode_is_kept_stable():
    gain = sdt.Tunable("gain", 1)
    unseen = sdt.ss([[0, 1], [-4, gain - sdt.Parameter("damping", 3, plus_minus=1)]], [0, 0], [0, 0])
    result = sdt.tune(minimize=[sdt.Hinf(1 / (s + gain) + unseen)])
    assert result.met
    assert 1.95 < result.values["gain"] < 2


def test_the_same_seed_gives_the_same_values():
    plant = sdt.tf([1], [1, 0.1, sdt.Parameter("k", 1, percent=30)])
    controller = sdt.Tunable("p", -2) + sdt.Tunable("d", -1) * s / (0.05 * s + 1)
    goals = [sdt.H2(sdt.feedback(plant, controller))], [sdt.Hinf(sdt.feedback(1, plant * controller), limit=1.3)]
    first, second = (sdt.tune(*goals, seed=3, restarts=1, prove=False) for _ in range(2))
    assert first.met is None
    assert first.values == second.values


@pytest.mark.parametrize("seed", range(3))
def test_gradients_match_differences(seed):
    family = Family.of(resonant_loop(seed)[0])
    box = family.ranges()
    point = box.center + 0.6 * box.radius

    def norms(point):
        system = family.at(point)
        values, gradients = system.singular_values(find_peaks(system)[0])
        return np.array([[values[0], *gradients[0]], [system.h2_norm()[0], *system.h2_norm()[1]]])

    for index, step in enumerate(np.diag(1e-5 * box.radius)):
        difference = (norms(point + step)[:, 0] - norms(point - step)[:, 0]) / 2e-5
        assert norms(point)[:, 1 + index] * box.radius[index] == approx(difference, abs=1e-4 * norms(point)[0, 0])


def test_bad_goals(loop):
    gain, rate = loop
    for arguments, cause in [
        ({"subject_to": [sdt.Hinf(rate)]}, "needs a limit"),
        ({"minimize": [rate]}, "H2 or Hinf"),
        ({"minimize": [sdt.H2(gain)]}, "infinite"),
        ({"minimize": [sdt.H2(1 / (s + 1))]}, "nothing to tune"),
        ({"minimize": [sdt.H2(rate)], "start": {"gain": -1}}, "outside its range"),
        ({}, "no goal"),
    ]:
        with pytest.raises(sdt.ModelError, match=cause):
            sdt.tune(**arguments)
