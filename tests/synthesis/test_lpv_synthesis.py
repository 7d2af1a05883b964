"""Gain-scheduled design, against the H-infinity optimum and independent checks of its closed loops."""

import math

import control
import numpy as np
import pytest
from varying_simulation import simulated_gain

import sdtlib as sdt

s = sdt.s
K = sdt.Parameter("k", 2, range=(1, 3))
SPRING = sdt.ss([[0, 1], [-K, -0.4]], [0, 1], [[1, 0]])
WEIGHTS = {"error": 1, "control": 10, "disturbance": 1, "bandwidth": 1, "actuator_bandwidth": 10}
WEIGHTED = sdt.four_block_plant(SPRING, **WEIGHTS)


def mixed_sensitivity(on_control):
    plant, weight = sdt.tf(200 / ((10 * s + 1) * (0.05 * s + 1) ** 2)), sdt.tf((s / 1.5 + 10) / (s + 0.001))
    return sdt.concatenate([[weight, 0], [0, on_control], [1, 0]]) * sdt.concatenate([[1, -plant], [0, 1]])


def test_without_parameters_it_reaches_the_textbook_optimum():
    plant = mixed_sensitivity(1)
    design = sdt.lpv_synthesis(plant, 1, 1, tolerance=0.003)
    assert 1.3658 <= sdt.hinf_norm(sdt.lft(plant, design.controller)).upper <= design.gamma <= 1.3659 * 1.005
    assert design.proven and not design.regularized


def test_a_singular_problem_is_regularised():
    plant = mixed_sensitivity(0)
    design = sdt.lpv_synthesis(plant, 1, 1)
    assert design.regularized and "singular" in str(design)
    assert 2 / 3 <= sdt.hinf_norm(sdt.lft(plant, design.controller)).lower <= design.gamma < 0.8


@pytest.mark.parametrize("seed", range(6))
def test_random_plants_agree_with_slycot(seed):
    pytest.importorskip("slycot")
    random = np.random.default_rng(seed)
    plant = control.ss(*(random.normal(size=shape) for shape in ((3, 3), (3, 5), (4, 3), (4, 5))))
    design = sdt.lpv_synthesis(plant, 2, 1, tolerance=0.005)
    _, loop, optimum, _ = control.hinfsyn(plant, 2, 1)
    if design.gamma != pytest.approx(optimum, rel=0.01):  # Then Slycot's own loop must refute its figure.
        assert max(2 * optimum, design.gamma) < sdt.hinf_norm(loop).lower < math.inf
    assert sdt.hinf_norm(sdt.lft(plant, design.controller)).lower <= design.gamma


def test_the_weighted_plant_gives_the_four_blocks():
    plant = sdt.four_block_plant(SPRING, **WEIGHTS | {"error": 0.5, "disturbance": 3, "roll_off": 50})
    g, point = SPRING.at()(2j), 2j
    sensitivity, pole = 1 / (1 + 4 * g), math.sqrt(0.75 / (1e6 - 1))
    left = np.diag([(point / 2 + 1e3 * pole) / (point + pole) / 0.5, (point + 10) / (point / 50 + 10) / 10])
    expected = left @ np.array([[1, -g], [4, -4 * g]]) @ np.diag([0.5, 3]) * sensitivity
    assert sdt.lft(plant, 4).at()(point) == pytest.approx(expected)


def test_faster_parameters_cost_performance_and_each_bound_holds():
    designs = [sdt.lpv_synthesis(WEIGHTED, 1, 1, {"k": rate}, tolerance=0.02) for rate in (1, math.inf)]
    assert designs[0].gamma < designs[1].gamma
    for design in designs:
        loop = sdt.lft(WEIGHTED, design.controller)
        assert design.proven and max(sdt.hinf_norm(loop.at(k=k)).lower for k in (1, 1.77, 3)) <= design.gamma
    # The analysis finds its own storage function for the loop that the user builds.
    assert sdt.lpv_gain(loop, {"k": math.inf}, prove=False).upper <= designs[1].gamma * 1.01


def test_the_controller_goes_into_a_diagram_and_verify():
    design = sdt.lpv_synthesis(WEIGHTED, 1, 1, {"k": 0.01}, tolerance=0.05, prove=False)
    model = sdt.Model(
        {
            "plant": sdt.Transfer(input="controller", value=SPRING),
            "controller": sdt.Transfer(input="error", value=design.controller),
        },
        inputs={"reference": 1},
        signals={"error": "reference - plant"},
        requirements={
            "peak": sdt.Requirement(norm="hinf", inputs="reference", outputs="error", limit=2 * design.gamma)
        },
    )
    assert sdt.verify(model, tolerance=0.1).met is True
    assert "on its grid" in str(design)


def test_a_simulated_turn_stays_below_the_bound():
    theta, random = sdt.Parameter("theta", 0, range=(-math.pi, math.pi)), np.random.default_rng(0)
    matrix = random.normal(size=(5, 5)) + 0.3 * sdt.cos(theta) * np.outer(*random.normal(size=(2, 5)) * [1, 0, 0, 0, 1])
    plant = sdt.ss(matrix[:2, :2] - np.eye(2), matrix[:2, 2:], matrix[2:, :2], matrix[2:, 2:])
    design = sdt.lpv_synthesis(plant, 1, 1, {"theta": 1}, tolerance=0.03, prove=False)
    turn = list(np.linspace(-math.pi, math.pi, 40, endpoint=False))
    reached = simulated_gain(sdt.lft(plant, design.controller)[0, 0], "theta", turn * 3, 2 * math.pi / 40)
    assert 0.8 * design.gamma < reached <= design.gamma


def test_the_controller_closes_no_algebraic_loop():
    biproper = sdt.weighted_plant((s - 1) / (s + 2), (s / 2 + 0.1) / (s + 0.01))
    assert sdt.lpv_synthesis(biproper, 1, 1).gamma == pytest.approx(0.6 / 1.01, rel=0.01)
    # The best direct gain, -1, would give the controller a pole where D22 is 1.
    plant = sdt.ss(-1, [[1, 0, 1]], [[1], [1], [1]], [[0, 1, 1], [0, 0, 0], [0, 1, K / 2 - 0.0863]])
    design = sdt.lpv_synthesis(plant, 1, 1, {"k": math.inf})
    assert design.proven and design.gamma < 0.72
    assert all(-5 < design.controller.at(k=k).D.item() < 0 for k in np.linspace(1, 3, 9))


def test_a_control_that_vanishes_gives_no_controller_with_a_pole():
    effect = K - 2.3137
    plant = sdt.ss(-1, [[1, 0, effect]], [[1], [0], [1]], [[0, 0, 0], [0, 0, effect], [0, 1, 0]])
    with pytest.raises(sdt.ModelError, match="vanishes"):
        sdt.lpv_synthesis(plant, 1, 1, {"k": math.inf})


def test_what_is_not_scheduled_is_reported():
    design = sdt.lpv_synthesis(WEIGHTED, 1, 1)
    assert design.held == {"k": 2} and "not covered: k" in str(design) and not design.controller.parameters


def test_bad_input():
    with pytest.raises(sdt.ModelError, match="controls do not reach"):
        sdt.lpv_synthesis(sdt.ss(1, [[1, 0]], [[1], [1]], [[0, 1], [1, 0]]), 1, 1)
    with pytest.raises(sdt.ModelError, match="number of measurements"):
        sdt.lpv_synthesis(WEIGHTED, 3, 1)
    with pytest.raises(sdt.ModelError, match="time limit"):
        sdt.lpv_synthesis(WEIGHTED, 1, 1, time_limit=0)
    with pytest.raises(sdt.ModelError, match="bandwidth needs one value"):
        sdt.four_block_plant(SPRING, **WEIGHTS | {"bandwidth": [1, 2]})


def test_the_earth_observer_holds_a_steady_torque_with_its_softest_gain():
    model = sdt.load("earth_observer")
    assert model.mass_properties().mass == pytest.approx(2600)
    peak = sdt.hinf_norm(model.requirement_system("pointing")).lower
    assert peak == pytest.approx(1e-3 / (5300 * 0.03**2) / 300e-6, rel=1e-3)
