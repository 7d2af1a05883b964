"""Questions on which a plausible answer is wrong, against their closed forms."""

import math
import re
import warnings

import control
import numpy as np
import pytest
import scipy.special
from pytest import approx

import sdtlib as sdt
from sdtlib.blocks.true_form import Clipping
from sdtlib.pointing.indices import confidence_factor

s = sdt.s


def test_every_margin_takes_its_limit_as_a_minimum():
    loop = sdt.Parameter("gain", 3, plus_minus=1) / (s + 1) ** 3
    margins = sdt.stability_margin(sdt.feedback(loop)), sdt.loop_margins(loop).gain, sdt.performance_margin(loop, 40)
    for margin, right in zip(margins, (4, 2, (math.sqrt(169) - 3) / 2), strict=True):
        assert (margin.meets(0.9 * right), margin.meets(1.1 * right)) == (True, False)


def test_a_fixed_limit_gives_robgains_margin():
    """The gain of 1 / (s + a) is 1 / a, with a = 2 - k over k times the range."""
    lag = sdt.tf([1], [1, sdt.Parameter("a", 2, plus_minus=1)])
    fixed, scaled = (sdt.performance_margin(lag, 2, fixed_limit=choice) for choice in (True, False))
    assert fixed.lower <= 1.5 <= fixed.upper * (1 + 1e-6) < 1.02 * fixed.lower
    assert scaled.lower <= 4 / 3 <= scaled.upper * (1 + 1e-6)


def test_an_off_centre_range_grows_in_proportion():
    assert sdt.stability_margin(sdt.tf([1], [1, 2 + sdt.Parameter("a", 4, range=(1, 5))])).upper == approx(2)


@pytest.mark.parametrize("confidence", [0.3, 0.5, 0.68, 0.95])
def test_a_confidence_holds_however_the_axes_share_the_variance(confidence):
    squares, factor = np.random.default_rng(0).normal(size=(200_000, 3)) ** 2, confidence_factor(confidence, 3)
    shares = [[1, 0, 0], [1 / 2, 1 / 2, 0], [1 / 3] * 3, [0.7, 0.2, 0.1]]
    assert min(np.mean(squares @ share <= factor**2) for share in shares) == approx(confidence, abs=0.004)


@pytest.mark.parametrize("slow", [1e-6, 1e-9])
def test_a_slow_pole_that_carries_nothing_can_be_removed(slow):
    system = sdt.tf(np.poly([-slow * (1 + 1e-9)]), np.poly([-slow, -1, -1e4])) * 1e4
    result = sdt.reduce_order(system, 2)
    assert result.additive
    assert result.reduced.at()(0.7j) == approx(1e4 / ((0.7j + 1) * (0.7j + 1e4)), rel=1e-6)


def test_a_design_with_an_infinite_exponential_cost_warns():
    plant = sdt.ss([[0]], [[1, 0, 1]], [[1], [0], [1]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    with pytest.warns(sdt.ModelWarning, match="finite only") as caught:
        design = sdt.lqg_synthesis(plant, risk=0.45)
    peak = sdt.hinf_norm(sdt.lft(plant, design.controller)).upper
    assert float(re.search(r"below (0\.\d+)", str(caught[0].message))[1]) == approx(peak**-2, rel=1e-3)


def test_a_weight_with_a_very_slow_pole_does_not_spoil_a_synthesis():
    plant = sdt.tf([11.2], [1, 0.12, 1.1e-6])
    gammas = [
        sdt.mixed_sensitivity(plant, sdt.tf([2 / 3, 20], [1, pole]), 1).gamma for pole in (1e-3, 1e-6, 1e-7, 1e-8)
    ]
    assert gammas == approx([gammas[0]] * 4, rel=0.005)


@pytest.mark.parametrize("seed", [6, 9, 21, 22])
def test_tuning_reaches_the_regulator_after_a_long_way_to_stability(seed):
    random = np.random.default_rng(seed)
    a, b = random.normal(size=(3, 3)) + 0.5 * np.eye(3), random.normal(size=(3, 2))
    gains = np.array([[sdt.Tunable(f"k{i}{j}", 0) for j in range(3)] for i in range(2)])
    loop = sdt.ss(a - b @ gains, np.eye(3), np.vstack([np.eye(3), gains]))
    best = math.sqrt(np.trace(control.lqr(a, b, np.eye(3), np.eye(2))[1]))
    assert sdt.tune(minimize=[sdt.H2(loop)], restarts=0).objective == approx(best, rel=1e-4)


def test_a_plate_states_the_excess_of_its_damping():
    sides = {"length": sdt.Parameter("L", 1, percent=15), "width": sdt.Parameter("W", 1, percent=15)}
    plate = sdt.Plate(**sides, thickness=0.005, density=2700, young_modulus=7e10, poisson_ratio=0.3, damping=0.01)
    with pytest.warns(sdt.ModelWarning, match="damping ratio"):
        model = sdt.Model({"plate": plate}, [["ground", "plate"]])
    ratios = [mode.damping for x in (0.85, 1.15) for y in (0.85, 1.15) for mode in model.modes(L=x, W=y)]
    assert plate.damping_excess() == approx(max(ratios) / 0.01 - 1, abs=2e-3)


@pytest.mark.parametrize("delay", [0.1565, 0.1575])
def test_a_loop_at_its_delay_margin_grows_or_decays_at_the_true_rate(delay):
    blocks = {"y": sdt.Transfer(input="r - late", value=10 / s), "late": sdt.Delay(input="y", time=delay)}
    run = sdt.simulate(sdt.Model(blocks, inputs={"r": 1}), 30, {"r": sdt.Step(1)}, "y")
    error = np.abs(np.ravel(run["y"]) - 1)
    growth = error[run.times > 28].max() / error[(run.times > 3) & (run.times < 5)].max()
    assert growth == approx(np.exp(25 * scipy.special.lambertw(-10 * delay).real / delay), rel=0.02)


def test_dynamics_at_their_nominal_are_not_shown_as_a_zero():
    bounds = sdt.worst_case_gain(sdt.tf([1], [1, -1]) * sdt.uncertain_delay(0.1, 0.2))
    assert (bounds.worst, "delay = no deviation" in str(bounds)) == ({"delay": 0}, True)


def test_a_users_block_says_how_it_is_simulated_and_bounded():
    class Brake(sdt.SignalBlock):
        grip: float

        def transfer(self, channels):
            return sdt.tf(np.eye(channels)).realization

        def true_form(self):
            return Clipping("grip", passes_small_signals=True)

    def model(block):
        return sdt.Model({"brake": block, "y": sdt.Transfer(input="r - brake", value=1 / (s + 1))}, inputs={"r": 1})

    own, known = model(Brake(input="y", grip=0.2)), model(sdt.Saturation(input="y", limit=0.2))
    assert sdt.simulate(own, 20, {"r": 1.0}, "y")["y"][-1] == approx(0.8)
    with warnings.catch_warnings(action="error"):
        assert sdt.iqc_gain(own, inputs="r", outputs="y").upper == approx(
            sdt.iqc_gain(known, inputs="r", outputs="y").upper
        )


def test_a_result_says_why_the_work_ended():
    mode = sdt.tf([1], [1, 0.1, sdt.Parameter("k", 1, range=(0.5, 2))])
    found = [
        sdt.worst_case_gain(mode),
        sdt.worst_case_gain(mode, time_limit=0),
        sdt.worst_case_gain(sdt.feedback(mode, -1)),
    ]
    assert [bounds.stopped_by for bounds in found] == ["tolerance", "time limit", "unstable case"]
