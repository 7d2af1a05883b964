import json
import subprocess
import sys
from fractions import Fraction

import control
import numpy as np
import pytest
import scipy.linalg

import sdtlib as sdt
from sdtlib.analysis.mu.structure import Structure
from sdtlib.synthesis.full_order.multipliers import Multipliers
from sdtlib.synthesis.full_order.plant import GeneralizedPlant, frozen
from sdtlib.synthesis.full_order.rounding import rounding_error

s = sdt.s
SLYCOT = """
import json, sys, numpy as np, slycot
for parts in json.load(sys.stdin):
    a, b, c, d = map(np.array, parts)
    print(slycot.sb10ad(len(a), b.shape[1], len(c), 2, 2, 1e4, a, b, c, d, job=1)[0])
"""


def random_plant(seed, states=5):
    generator = np.random.default_rng(seed)
    a, b, c, d = (generator.normal(size=shape) for shape in [(states, states), (states, 5), (5, states), (5, 5)])
    return control.ss(a, b, c, d)


def confirm(plant, design):
    loop = sdt.lft(plant, design.controller).at()
    assert loop.poles().real.max() < 0
    responses = loop(1j * np.r_[0, np.geomspace(1e-5, 1e6, 400), np.abs(loop.poles())], squeeze=False)
    peak = np.linalg.norm(responses, 2, axis=(0, 1)).max()
    assert design.gamma * 0.995 <= peak <= design.gamma * (1 + 1e-7)


def test_the_textbook_mixed_sensitivity_problem():
    problem = 200 / ((10 * s + 1) * (0.05 * s + 1) ** 2), (s / 1.5 + 10) / (s + 0.001), 1
    design = sdt.mixed_sensitivity(*problem)
    assert design.gamma == pytest.approx(1.3659, rel=0.005)
    assert not design.notes
    assert np.abs(design.controller.poles()).max() < 1e4
    confirm(sdt.weighted_plant(*problem), design)


@pytest.mark.parametrize(
    ("plant", "optimum"),
    [
        (sdt.ss([[-0.01, -0.992], [0, -0.75]], [[0.992, 0], [0, 1]], [[1, -0.8], [0, -1]], [[0.8, 0], [1, 0]]), 0.8),
        # S is 1 at infinite frequency, where the weight is 2/3.
        (
            sdt.weighted_plant((s + 1) / (s**2 + 0.5 * s + 4), (2 * s**2 - 2.2 * s + 1) / (3 * s**2 + 0.2 * s + 0.01)),
            2 / 3,
        ),
        # S is 1 at the plant's unstable zero.
        (sdt.weighted_plant((1 - s) / (s**2 * (s + 3)) * (s + 1), (s / 2 + 0.1) / (s + 0.01)), None),
        (sdt.weighted_plant(s / (s + 1) ** 2, 1 / (s + 1), 0.1), 1.0),
    ],
)
def test_singular_problems_are_regularised(plant, optimum):
    design = sdt.hinf_synthesis(plant, tolerance=0.003 if optimum else 0.015)
    assert design.gamma == pytest.approx(optimum or 0.6 / 1.01, rel=0.02 if optimum is None else 0.005)
    assert optimum == 1.0 or "regularised" in design.notes[0]
    confirm(plant, design)


def test_a_double_integrator_is_regularised_at_the_frequencies_of_its_loop():
    # Its only pole off the origin is the weight's, which says nothing of where the loop acts.
    plant = sdt.weighted_plant(1 / s**2, (s / 2 + 1) / (s + 1e-3), 0.01)
    design = sdt.hinf_synthesis(plant, tolerance=0.01)
    assert design.gamma == pytest.approx(sdt.lpv_synthesis(plant, 1, 1).gamma, rel=0.01)
    assert "D12" not in str(design)


def test_a_hidden_pole_is_found_although_rounding_scatters_it():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    for pole in (0, 1):
        a = turn @ [[pole, 1, 0], [0, pole, 0], [0, 0, -1]] @ turn.T
        with pytest.raises(sdt.ModelError, match="not stabilisable"):
            sdt.hinf_synthesis(sdt.ss(a, turn @ [[1, 1], [1, 0], [1, 1]], np.ones((2, 3)) @ turn.T, [[0, 1], [1, 0]]))


def test_a_tolerance_below_rounding_ends():
    design = sdt.hinf_synthesis(np.array([[3, 0, 0], [4, 0, 1], [0, 1, 0]]), tolerance=1e-17)
    assert design.gamma == pytest.approx(5, rel=1e-5) and not design.notes


def test_a_plant_whose_central_controller_would_close_an_algebraic_loop():
    assert sdt.mixed_sensitivity((s - 1) / (s + 2), (s / 2 + 0.1) / (s + 0.01)).gamma == pytest.approx(0.594, rel=0.005)


def test_random_plants_agree_with_slycot():
    pytest.importorskip("slycot")
    plants = [random_plant(seed) for seed in range(4)]
    data = json.dumps([[part.tolist() for part in control.ssdata(plant)] for plant in plants])
    run = subprocess.run(
        [sys.executable, "-c", SLYCOT], input=data, capture_output=True, text=True, timeout=120, check=True
    )
    for plant, gamma in zip(plants, run.stdout.split(), strict=True):
        design = sdt.hinf_synthesis(plant, 2, 2)
        assert design.gamma == pytest.approx(float(gamma), rel=0.01)
        confirm(plant, design)


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="long doubles are no longer than doubles here")
def test_the_rounding_of_the_loop_is_measured():
    # The loop's pole is a difference of terms that are 1e12 times as large.
    plant, errors = GeneralizedPlant(sdt.ss(1e12, [[1, 1 / 3]], [[1], [1]]).realization, 1, 1), []
    for gain in -3e12 - np.linspace(3.1, 3.9, 7):
        controller = sdt.tf(gain).realization
        exact = float(-1 / (10**12 + Fraction(1 / 3) * Fraction(gain)))
        errors.append(max(exact - plant.gain(controller), 0))
        assert errors[-1] <= rounding_error(plant, controller) <= 1.5 * errors[-1]
    assert max(errors) > 1e-6


def test_units_and_hidden_stable_states_do_not_matter():
    plant = random_plant(7)
    a, b, c, d = control.ssdata(plant)
    states, signals = np.logspace(-6, 6, 5), np.array([1e-3, 1e-3, 1e-3, 1e5, 1e-6])
    a = scipy.linalg.block_diag(1e3 * a * states / states[:, None], -1)
    b, c = np.vstack([1e3 * b / states[:, None], np.zeros(5)]), np.c_[c * states, np.ones(5)]
    scaled = control.ss(a, b * signals, signals[:, None] * c, signals[:, None] * d * signals)
    expected = 1e-6 * sdt.hinf_synthesis(plant, 2, 2).gamma
    assert sdt.hinf_synthesis(scaled, 2, 2).gamma == pytest.approx(expected, rel=0.004)


@pytest.mark.parametrize("seed", range(3))
def test_h2_reaches_the_trace_formula(seed):
    a, b, c, d = control.ssdata(random_plant(seed))
    d[:3, :3] = 0
    b1, b2, c1, c2, d12, d21 = b[:, :3], b[:, 3:], c[:3], c[3:], d[:3, 3:], d[3:, :3]
    x, _, gain = control.care(a, b2, c1.T @ c1, d12.T @ d12, c1.T @ d12, np.eye(5))
    y = control.care(a.T, c2.T, b1 @ b1.T, d21 @ d21.T, b1 @ d21.T, np.eye(5))[0]
    optimum = np.sqrt(np.trace(b1.T @ x @ b1) + np.trace(d12 @ gain @ y @ gain.T @ d12.T))
    plant = control.ss(a, b, c, d)
    assert sdt.h2_synthesis(plant, 2, 2).gamma == pytest.approx(optimum, rel=1e-6)
    # A static loop around the plant gives it a D11, and changes nothing that controllers can achieve.
    shift = np.zeros((5, 5))
    shift[3:, 3:] = [[0.3, 0.1], [0, -0.2]]
    assert sdt.h2_synthesis(plant.feedback(shift), 2, 2).gamma == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sdt.hinf_synthesis(sdt.ss([[1]], [[1, 0]], [[1], [1]], [[0, 1], [1, 0]])), "not stabilisable"),
        (lambda: sdt.h2_synthesis(sdt.ss([[1]], [[1, 1]], [[1], [0]], [[0, 1], [1, 0]])), "not detectable"),
        (lambda: sdt.mixed_sensitivity(1 / (s + 1), 1 / s, 1), "not detectable.*weight"),
        (lambda: sdt.hinf_synthesis(random_plant(0), 5, 1), "measurements"),
        (lambda: sdt.hinf_synthesis(sdt.tf([1], [1, 1])), "generalised plant"),
        (lambda: sdt.h2_synthesis(random_plant(0)), "white noise"),
        (lambda: sdt.mixed_sensitivity(1 / (s + 1)), "at least one"),
        (lambda: sdt.mixed_sensitivity(1 / (s + 1), np.eye(2)), "sensitivity: the weight"),
        (lambda: sdt.mu_synthesis(random_plant(0)), "nothing in the plant is uncertain"),
        (lambda: sdt.reduce_controller(sdt.weighted_plant(1 / (s - 1), 1), 0.1), "not proven stable"),
        (lambda: sdt.reduce_controller(random_plant(0), sdt.Parameter("k", 1, percent=1)), "depends on k"),
    ],
)
def test_bad_problems_are_refused(call, message):
    with pytest.raises(sdt.ModelError, match=message):
        call()


def test_the_scaled_plant_has_a_gain_of_1_at_the_bound_and_the_gradient_is_right():
    generator = np.random.default_rng(0)
    family = Multipliers(Structure((2,), ((1, 1), (1, 1))), 2, np.array([0.5, 3.0]))
    unknowns = family.start + 0.3 * generator.normal(size=len(family.start))
    plant, frequency = GeneralizedPlant(sdt.tf(random_plant(1, 3)).realization, 1, 1), np.array([1.3])
    response = frozen(plant.lft).responses(frequency)[:, :4, :4]
    value, gradient, _ = family.cost(unknowns, frequency, response, 1e4)
    scaled = family.with_g(family.with_d(plant, unknowns), unknowns, np.exp(value / 2))
    assert np.linalg.norm(frozen(scaled.lft).responses(frequency)[0, :4, :4], 2) == pytest.approx(1)
    step = 1e-7 * generator.normal(size=len(unknowns))
    assert family.cost(unknowns + step, frequency, response, 1e4)[0] - value == pytest.approx(gradient @ step, rel=1e-4)


def test_mu_synthesis_of_the_distillation_column():
    errors = [1 + sdt.tf((s + 0.2) / (0.5 * s + 1)) * sdt.UncertainDynamics(name) for name in "ab"]
    column = sdt.tf(1 / (75 * s + 1)) * np.array([[87.8, -86.4], [108.2, -109.6]]) * sdt.append(*errors)
    design = sdt.mu_synthesis(
        sdt.weighted_plant(column, (5 * s + 0.5) / (10 * s + 1e-5)), 2, 2, iterations=3, tolerance=0.02
    )
    assert 1 / design.margin.upper <= design.mu <= 1.02


def test_a_repeated_real_parameter_is_treated_as_real():
    rate = sdt.Parameter("rate", 1, percent=20)
    plant = sdt.weighted_plant(sdt.tf([rate**2], [1, 0.2 * rate, rate**2]), (s / 2 + 0.3) / (s + 0.01), 0.1)
    design = sdt.mu_synthesis(plant, scaling_order=2, iterations=2, tolerance=0.05)
    assert plant.repetitions == {"rate": 2}
    assert design.mu < 0.9
    for value in (0.8, 1.03, 1.2):
        assert sdt.hinf_norm(sdt.lft(plant, design.controller).at(rate=value)).upper <= design.mu


def test_mu_synthesis_for_an_uncertain_inertia_is_not_spoilt_by_its_regularisation():
    body = sdt.tf(1 / (sdt.Parameter("inertia", 800, range=(700, 1200)) * s**2))
    plant = sdt.weighted_plant(body, (s / 2 + 0.1) / (s + 1e-4), 1e-3)
    design = sdt.mu_synthesis(plant, scaling_order=2, iterations=2, tolerance=0.05)
    assert design.mu < 0.75 and "regularised" in design.notes[0]


def test_reduction_keeps_a_mu_that_stability_sets():
    # The worst case is all but unstable, and a controller within the loss need not keep its gain.
    gain = sdt.Parameter("gain", 1, percent=50)
    plant = sdt.weighted_plant(sdt.tf([gain], [1, -1]), 0.01)
    reduced = sdt.reduce_controller(plant, 2 + 0.02 / (0.1 * s + 1), keep="mu", loss=0.1)
    assert reduced.controller.nstates == 0
    # A gain K needs K (1 - 0.5 / mu) > 1.
    static = reduced.controller.D.item()
    assert 0.5 * static / (static - 1) <= reduced.after <= 1.1 * reduced.before


def test_reduction_keeps_the_loop_of_an_unstable_plant():
    plant = sdt.weighted_plant(1 / (s - 1) + 0.01 / (s**2 + 3 * s + 400), (s / 2 + 1) / (s + 0.01), 0.1)
    full = sdt.hinf_synthesis(plant)
    reduced = sdt.reduce_controller(plant, full.controller, loss=0.02)
    assert reduced.controller.nstates <= 2
    assert sdt.hinf_norm(sdt.lft(plant, reduced.controller)).lower <= reduced.after <= 1.0201 * full.gamma
    with pytest.raises(sdt.ModelError, match="up to 0 states"):
        sdt.reduce_controller(plant, full.controller, 0)


@pytest.mark.parametrize(
    "controller", [random_plant(0)[:2, :3], control.ss([], [], [], [[1e-7, 2.0, 3], [4, 5, 1e22]])]
)
def test_a_saved_controller_loads_exactly(tmp_path, controller):
    sdt.save_controller(tmp_path / "law.yaml", controller)
    (tmp_path / "model.yaml").write_text("format: 1\ninputs: {y: 3}\nblocks: {k: {type: law.yaml, input: y}}\n")
    assert sdt.load(tmp_path / "model.yaml").system("y", "k").at()(2j) == pytest.approx(controller(2j), rel=1e-12)


def test_a_design_goes_back_into_a_model_file_and_is_verified(tmp_path):
    text = """
format: 1
parameters: {J: {nominal: 20, percent: 10}}
inputs: {disturbance: 1, noise: 1, command: 1}
blocks:
  body: {type: transfer, input: 0.1 * disturbance + command%s, value: 1 / (J * s^2)}
  %s
signals: {measured: body + 0.01 * noise, effort: command%s}
requirements:
  pointing: {norm: hinf, from: [disturbance, noise], to: [body, effort], limit: 0.25}
"""
    (path := tmp_path / "model.yaml").write_text(text % ("", "", ""))
    design = sdt.hinf_synthesis(
        sdt.load(path).system(["disturbance", "noise", "command"], ["body", "effort", "measured"])
    )
    sdt.save_controller(tmp_path / "law.yaml", design.controller)
    path.write_text(text % (" + law", "law: {type: law.yaml, input: measured}", " + law"))
    verdict = sdt.verify(sdt.load(path)).requirements["pointing"]
    assert verdict.status == "met"
    assert sdt.hinf_norm(sdt.load(path).requirement_system("pointing")).upper == pytest.approx(design.gamma, rel=1e-5)
