"""Tuning on samples of the response, against optima known in closed form and against the package's other analyses."""

import numpy as np
import pytest

import sdtlib as sdt
from sdtlib.synthesis.pointwise.controller import Structure
from sdtlib.synthesis.pointwise.plant import Plant

s = sdt.s
SPEED = sdt.Parameter("speed", 1.5, range=(1, 3))


def feedforward(disturbance):
    """Return the plant whose output is (disturbance - K) / (s + 1)."""
    lag = sdt.tf(1 / (s + 1))
    return np.array([[1], [0]]) * lag * (disturbance * np.array([[1, 0]]) - np.array([[0, 1]])) + np.eye(2, k=-1)


def regulation(plant, weight):
    """Return the plant whose outputs are the weighted sensitivity and 0.3 times the control."""
    error = np.array([[1, 0]]) - plant * np.array([[0, 1]])
    return (np.eye(3, 1) * weight + np.eye(3, 1, -2)) * error + np.array([[0, 0], [0, 0.3], [0, 0]])


@pytest.fixture(scope="module")
def flexible():
    mode = sdt.Parameter("mode", 8, percent=10)
    plant = sdt.tf(1 / (s + SPEED) + 0.5 * s / (s**2 + 0.2 * s + mode**2))
    gain, slope, corner = sdt.Tunable("gain", 0.2), sdt.Tunable("slope", 0.1), sdt.Tunable("corner", 1, range=(0.1, 9))
    return regulation(plant, sdt.tf((0.5 * s + 1) / (s + 0.3))), sdt.tf((gain + slope * SPEED) / (s + corner))


def test_a_line_is_fitted_to_a_parabola_as_chebyshev_says():
    # On [1, 3], the best line for x² is 4 x - 3.5, and misses by 0.5. A complex error adds its size to that.
    plant = feedforward(sdt.tf(SPEED**2) + 0.2 * sdt.UncertainDynamics("error"))
    result = sdt.tune_pointwise({"miss": plant}, sdt.Tunable("a", 0.0) * SPEED + sdt.Tunable("b", 0.0))
    assert result.stopped_by == "tolerance"
    assert result.values == pytest.approx({"a": 4, "b": -3.5}, rel=0.02)
    assert result.gains["miss"] == pytest.approx(0.7, rel=0.02)


def test_a_range_is_kept_and_a_plant_need_not_depend_on_the_schedule():
    result = sdt.tune_pointwise({"miss": feedforward(sdt.tf(4))}, sdt.Tunable("a", 0.0, range=(0, 1)) * SPEED)
    assert (result.values, result.stopped_by) == ({"a": 1}, "tolerance")
    assert result.gains["miss"] == pytest.approx(3, rel=1e-3)


def test_the_optimum_is_that_of_the_other_tuner_and_its_gain_is_the_true_one(flexible):
    plant, controller = flexible
    result = sdt.tune_pointwise({"mixed": plant}, controller)
    loop = sdt.lft(plant, controller)
    bounds = sdt.worst_case_gain(loop.substitute(**result.values), tolerance=0.01)
    assert 0.98 * bounds.lower <= result.gains["mixed"] <= bounds.upper
    assert bounds.lower < 1.03 * sdt.tune(minimize=sdt.Hinf(loop), restarts=0, prove=False).objective


def test_samples_and_slopes_agree_with_the_assembled_loop(flexible):
    system, controller = flexible
    structure, plant = Structure(controller, SPEED), Plant(system, (1, 1), SPEED)
    values = {"gain": 0.7, "slope": -0.1, "corner": 2.0}
    tuned = structure.at(np.array([values[name] for name in structure.names]))
    case, frequency = np.array([0.4, 0.6], complex), np.array([7.9])
    sample = plant.bad_sample(case, 7.9, tuned.responses(plant.schedule(case[None]), frequency)[0][0])

    def gain(case, **changed):
        return np.linalg.norm(sdt.lft(system, controller).at(**plant.named(case), **values | changed)(7.9j), 2)

    loops, found = tuned.loops(plant.schedule(sample.case), sample), sample.case[0]
    assert loops.gains[0, 0] == pytest.approx(gain(found)) and gain(found) > gain(case)
    slopes = [(gain(found, **{name: values[name] + 1e-6}) - gain(found)) / 1e-6 for name in structure.names]
    assert loops.changes()[0].real == pytest.approx(slopes, rel=1e-3)


def test_no_time_returns_the_start(flexible):
    result = sdt.tune_pointwise({"mixed": flexible[0]}, flexible[1], start={"gain": 0.3}, time_limit=0)
    assert (result.stopped_by, result.rounds, result.values["gain"]) == ("time limit", 0, 0.3)


def test_what_cannot_be_tuned_is_refused(flexible):
    plant, controller = flexible
    other_speed = plant.substitute(speed=sdt.Parameter("speed", 2, range=(1, 9)))
    for plants, law, start, message in [
        ({"p": plant}, controller, {"gain": -30}, "start must be stable in every case, and is not for mode = "),
        ({"p": plant}, controller, {"corner": 20}, "outside its range"),
        ({"p": plant}, controller.substitute(speed=2), {}, "exactly one parameter"),
        ({"p": other_speed}, controller, {}, "controller's own parameter"),
        ({"p": sdt.tf(1 / (s + 1))}, controller, {}, "needs more inputs"),
        ([plant], controller, {}, "by name"),
    ]:
        with pytest.raises(sdt.InvalidValueError, match=message):
            sdt.tune_pointwise(plants, law, start=start)
