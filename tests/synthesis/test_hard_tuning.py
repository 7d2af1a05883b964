"""Tuning from starts that say nothing true about the size of the gains."""

import pytest
from pytest import approx

import sdtlib as sdt

s = sdt.s


def tuned_pid(start, plant_gain, speed):
    kp, ki, kd = (sdt.Tunable(name, start) for name in ("kp", "ki", "kd"))
    controller = sdt.tf([kp], [1]) + sdt.tf([ki], [1, 0]) + sdt.tf([kd, 0], [0.05 / speed, 1])
    sensitivity = sdt.feedback(1, plant_gain * sdt.tf([speed], [1, speed]) ** 3 * controller)
    weighted = sdt.tf([speed], [1, 0.01 * speed]) * sensitivity
    return sdt.tune(sdt.Hinf(weighted), sdt.Hinf(sensitivity, 1.5), restarts=0)


@pytest.fixture(scope="module")
def well_scaled():
    return tuned_pid(1.0, 1.0, 1.0)


@pytest.mark.parametrize(
    ("start", "plant_gain", "speed"), [(1.0, 1e-6, 1), (1.0, 1e6, 1), (0.0, 1e-6, 1), (0.0, 1e6, 1), (0.0, 1, 1e-3)]
)
def test_the_optimum_does_not_depend_on_units(well_scaled, start, plant_gain, speed):
    result = tuned_pid(start, plant_gain, speed)
    assert result.met
    assert result.objective == approx(well_scaled.objective, rel=2e-3)


def test_a_norm_that_can_vanish_does():
    feedforward = sdt.Tunable("feedforward", 0.0)
    result = sdt.tune(sdt.Hinf((feedforward - 2) / (s + 1)))
    assert result.values["feedforward"] == approx(2, abs=1e-6)


def free(stem, matrix):
    return [[sdt.Tunable(f"{stem}{i}{j}", value) for j, value in enumerate(row)] for i, row in enumerate(matrix)]


def test_a_blank_full_order_controller_reaches_the_mixed_sensitivity_optimum():
    plant, weight = sdt.tf(200 / ((10 * s + 1) * (0.05 * s + 1) ** 2)), sdt.tf((s / 1.5 + 10) / (s + 0.001))
    whole = sdt.concatenate([[weight, 0], [0, 1], [1, 0]]) * sdt.concatenate([[1, -plant], [0, 1]])
    controller = sdt.tf(*free("n", [[0] * 5]), [1, *free("d", [[4, 6, 4, 1]])[0]])
    result = sdt.tune(subject_to=sdt.Hinf(sdt.lft(whole, controller), limit=1.005 * 1.3659), prove=False)
    assert 1.3658 < result.goals["subject_to[0]"].lower <= 1.005 * 1.3659
    assert result.history[0].constraint > 1 > result.history[-1].constraint


def test_states_that_are_neither_driven_nor_seen_are_put_to_work():
    """No static gain gets the error below 0.5, and the first descent has no gradient by anything else."""
    controller = sdt.ss(free("a", [[-1]]), free("b", [[0]]), free("c", [[0]]), free("d", [[0]]))
    error = controller - 30 / (s + 30)
    result = sdt.tune(subject_to=sdt.Hinf(error, limit=0.01), prove=False)
    assert result.goals["subject_to[0]"].lower <= 0.01


def test_a_plant_that_needs_an_unstable_controller_is_stabilised():
    plant = sdt.tf((s - 1) / ((s - 2) * (s + 1)))
    loop = sdt.feedback(plant, controller := sdt.tunable_state_space("K", (1, 1), 1))
    values = sdt.tune(subject_to=sdt.Poles(loop, frequency=1e3), prove=False).values
    assert loop.at(**values).poles().real.max() < 0 < controller.at(**values).poles().real.max()
