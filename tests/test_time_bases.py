"""Every public function either is right for a discrete system, or refuses it and says why."""

import inspect
import math
import re
from pathlib import Path

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest

import sdtlib as sdt
from sdtlib import z

T = 0.1
POLE = sdt.Parameter("a", 0.5, range=(0.25, 0.75))
UNCERTAIN = sdt.tf(1 / (z - POLE), dt=T)
# This is 1 / (z - 0.5), as `discretize` gives it.
FIXED = sdt.discretize(sdt.tf([2 * math.log(2) / T], [1, math.log(2) / T]), T, "zoh")
CONTINUOUS = sdt.tf([1], [1, 1])
NYQUIST = math.pi / T


def through(save, load, suffix):
    def round_trip(system):
        save(f"system.{suffix}", system)
        return sdt.hinf_norm(load(f"system.{suffix}"), (NYQUIST, NYQUIST)).lower

    return round_trip


def period_in_c(system):
    sdt.save_c("law.c", system)
    return float(re.search(r"every (\S+) s", Path("law.h").read_text(encoding="ascii"))[1])


def at_one(system):
    assert system.dt == T
    return system.at()(1, squeeze=False).sum().real


def drawn(axes, label="nominal"):
    plt.close(axes.figure)
    return next(line for line in axes.lines if line.get_label() == label).get_xydata()


def tuned(goal):
    gain = sdt.Tunable("gain", 0.1, range=(0.05, 10))
    return sdt.tune(sdt.Hinf(1 / gain), goal(gain), restarts=0).values["gain"]


TAKES = {
    "tf": (lambda g: at_one(sdt.tf(g)), 2),
    "ss": (lambda g: at_one(sdt.ss(g.A, g.B, g.C, g.D, dt=g.dt)), 2),
    "append": (lambda g: at_one(sdt.append(g, 1)), 3),
    "concatenate": (lambda g: at_one(sdt.concatenate([[g, 1]])), 3),
    "feedback": (lambda g: at_one(sdt.feedback(g)), 2 / 3),
    "lft": (lambda g: at_one(sdt.lft([[0, 1], [1, 0]], g)), 2),
    "invert": (lambda g: at_one(sdt.invert(1 + g, 0)), 1 / 3),
    "connect": (lambda g: at_one(sdt.connect({"g": g}, {"g": "-g"}, "g", "g")), 2 / 3),
    "symbolic_lft": (lambda g: float(sdt.symbolic_lft(g).transfer.subs("z", 1).doit()[0]), 2),
    "NormalizedLft": (lambda g: at_one(sdt.NormalizedLft(g, []).system()), 2),
    "hinf_norm": (lambda g: sdt.hinf_norm(g).upper, 2),
    "worst_case_gain": (lambda g: sdt.worst_case_gain(g).upper, 2),
    "h2_norm": (lambda g: sdt.h2_norm(g).upper ** 2, 4 / 3),
    "worst_case_h2": (lambda g: sdt.worst_case_h2(g).upper ** 2, 4 / 3),
    "covariance": (lambda g: sdt.covariance(g).item(), 4 / 3),
    "stability_margin": (lambda g: sdt.stability_margin(sdt.feedback(g, 2 * POLE)).upper, 1),
    "performance_margin": (lambda g: sdt.performance_margin(g, 3).lower, 1.5),
    "loop_margins": (lambda g: sdt.loop_margins(g, kinds="modulus").modulus.lower, 1 / 3),
    "gain_curve": (lambda g: sdt.gain_curve(g, [NYQUIST]).upper[0], 2 / 3),
    "gain_sweep": (lambda g: sdt.gain_sweep(POLE * g, "a", [0.25]).upper[0], 0.5),
    "mu_curve": (lambda g: sdt.mu_curve(g, [NYQUIST], performance=True).lower[0], 2 / 3),
    "sensitivity": (lambda g: sdt.sensitivity(POLE * g).value, 1.5),
    "violation_probability": (lambda g: sdt.violation_probability(POLE * g, 1.25, tolerance=1e-4).upper, 0.25),
    "monte_carlo": (lambda g: sdt.monte_carlo(g, norm="h2", samples=2).value ** 2, 4 / 3),
    "H2": (lambda g: tuned(lambda gain: sdt.H2(gain * g, 1)) ** 2, 3 / 4),
    "Hinf": (lambda g: tuned(lambda gain: sdt.Hinf(gain * g, 1)), 0.5),
    "Poles": (lambda g: tuned(lambda gain: sdt.Poles(sdt.feedback(g, gain), decay=math.log(1 / 0.6) / T)), 1.1),
    "DiskMargin": (lambda g: tuned(lambda gain: sdt.DiskMargin(gain * g, 1)), 0.5),
    "simulate": (lambda g: sdt.simulate(g, 3 * T, 1.0).values[-1, 0], 1.75),
    "monte_carlo_in_time": (lambda g: sdt.monte_carlo_in_time(g, 3 * T, 1.0, samples=1).values[0, -1, 0], 1.75),
    "save_c": (period_in_c, T),
    "save_npz": (through(sdt.save_npz, sdt.load_npz, "npz"), 2 / 3),
    "save_mat": (through(sdt.save_mat, sdt.load_mat, "mat"), 2 / 3),
    "plot_singular_values": (lambda g: drawn(sdt.plot_singular_values(g))[-1], [NYQUIST, 2 / 3]),
    "plot_nichols": (lambda g: drawn(sdt.plot_nichols(g))[-1], [-180, 20 * math.log10(2 / 3)]),
    "plot_bode": (lambda g: drawn(sdt.plot_bode(g)[0])[-1], [NYQUIST, 20 * math.log10(2 / 3)]),
    "crossovers": (lambda g: sdt.crossovers(g)[0].frequency, math.acos(0.25) / T),
    "plot_poles": (lambda g: drawn(sdt.plot_poles(g))[0], [0.5, 0]),
}


def plant(system):
    return sdt.concatenate([[system, system], [0, 1], [system, system]])


REFUSES = {
    **{
        name: getattr(sdt, name)
        for name in [
            "d_scaled",
            "iqc_gain",
            "jitter",
            "lpv_gain",
            "lyapunov_bound",
            "lyapunov_poles",
            "mixed_sensitivity",
            "weighted_plant",
            "worst_case_jitter",
            "DelayConstraint",
        ]
    },
    **{
        name: lambda g, name=name: getattr(sdt, name)(g, "a") for name in ("campbell", "harmonic_response", "waterfall")
    },
    **{
        f"{kind}_synthesis": lambda g, kind=kind: getattr(sdt, f"{kind}_synthesis")(
            plant(g), measurements=1, controls=1
        )
        for kind in ("h2", "hinf", "lpv", "lqg", "mu")
    },
    "discretize": lambda g: sdt.discretize(g, T),
    "fit_cover": lambda g: sdt.fit_cover([g], g, order=1),
    "four_block_plant": lambda g: sdt.four_block_plant(
        g, error=1, control=1, disturbance=1, bandwidth=1, actuator_bandwidth=9
    ),
    "pointing_budget": lambda g: sdt.pointing_budget(g, "ape"),
    "reduce_controller": lambda g: sdt.reduce_controller(plant(g), g),
    "reduce_order": lambda g: sdt.reduce_order(g, 1),
    "save_controller": lambda g: sdt.save_controller("law.yaml", g),
    "state_feedback": lambda g: sdt.state_feedback(g, controls=[0], measured=[0]),
    "tunable_state_space": lambda g: sdt.tunable_state_space("law", g),
    "tune_pointwise": lambda g: sdt.tune_pointwise(
        {"p": plant(g)}, sdt.Tunable("k", 0) * sdt.Parameter("v", 1, percent=9)
    ),
}
TAKES_NO_SYSTEM = [
    "check", "cos", "dcm_matrix", "demeter", "draw", "earth_observer_torques", "fit_spectrum", "load", "load_mat",
    "load_modes", "load_npz", "load_part", "load_values", "mu", "pd_gains", "plot_campbell", "plot_curve",
    "plot_harmonic_response", "plot_jitter", "plot_psf", "plot_sensitivity", "plot_spectrogram", "plot_spectrum",
    "plot_structure", "plot_traces", "plot_transmissibility", "plot_tuning", "plot_waterfall", "pointing_weight",
    "replay", "rotation_matrix", "run", "sample_count", "save_csv", "save_model", "save_report", "save_result",
    "scenario_count", "sin", "titop", "transport_matrix", "tunable_matrix", "tune", "uncertain_delay", "verify",
    "wheel_excitation", "open_loop", "plot_envelope", "pointing_budgets", "rank_parameters",
]  # fmt: skip
SYSTEM_ARGUMENTS = {"system", "plant", "loop", "controller", "subject", "family"}


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_every_public_function_is_listed():
    functions = {name for name in sdt.__all__ if inspect.isfunction(getattr(sdt, name))}
    assert functions - {*TAKES, *REFUSES, *TAKES_NO_SYSTEM} == set()
    for name in TAKES_NO_SYSTEM:
        assert not SYSTEM_ARGUMENTS & set(inspect.signature(getattr(sdt, name)).parameters), name


@pytest.mark.parametrize("name", TAKES)
def test_the_result_for_what_discretize_gives(name):
    call, expected = TAKES[name]
    assert call(FIXED) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("name", REFUSES)
@pytest.mark.parametrize("system", [FIXED, UNCERTAIN], ids=["fixed", "uncertain"])
def test_the_rest_refuse(name, system):
    with pytest.raises(sdt.ModelError, match=r"discrete in time \(dt = 0\.1 s\)"):
        REFUSES[name](system)


@pytest.mark.parametrize(
    "call",
    [
        lambda: sdt.fit_cover([FIXED], CONTINUOUS, order=1),
        lambda: sdt.fit_cover([control.frd(FIXED, [1, 2, 3])], CONTINUOUS, order=1),
        lambda: sdt.fit_cover([control.frd([1, 2, 3], [1, 2, 3], dt=True)], CONTINUOUS, order=1),
        lambda: sdt.weighted_plant(CONTINUOUS, FIXED),
        lambda: sdt.mixed_sensitivity(CONTINUOUS, 1, FIXED),
        lambda: sdt.reduce_controller(plant(CONTINUOUS), FIXED),
        lambda: sdt.lyapunov_bound([CONTINUOUS, FIXED]),
        lambda: sdt.simulate(CONTINUOUS * sdt.UncertainDynamics("d"), 1, 1.0, values={"d": FIXED}),
        lambda: sdt.simulate(UNCERTAIN * sdt.UncertainDynamics("d"), 1, 1.0, values={"d": CONTINUOUS}),
        lambda: sdt.Transfer(input="error", value=FIXED),
    ],
)
def test_a_discrete_argument_does_not_mix_with_a_continuous_one(call):
    with pytest.raises(sdt.ModelError, match="discrete"):
        call()


@pytest.mark.parametrize(
    ("save", "load", "name"), [(sdt.save_npz, sdt.load_npz, "a.npz"), (sdt.save_mat, sdt.load_mat, "a.mat")]
)
def test_files_keep_the_period_and_the_uncertainty(save, load, name):
    system = UNCERTAIN * (1 + 0.1 * sdt.UncertainDynamics("d"))
    save(name, system)
    loaded = load(name)
    assert (loaded.dt, loaded.parameters, loaded.repetitions) == (T, system.parameters, system.repetitions)
    assert loaded.at(a=0.3, d=FIXED)(2j) == pytest.approx(system.at(a=0.3, d=FIXED)(2j))


def test_a_simulation_is_the_difference_equation():
    random = np.random.default_rng(0)
    a, b, c, d = 0.4 * random.normal(size=(4, 2, 2))
    system, inputs = (
        sdt.ss(a * POLE, b, c * POLE, d, dt=T) * (1 + 0.1 * sdt.UncertainDynamics("d")),
        random.normal(size=(301, 2)),
    )
    found = sdt.simulate(system, 30, inputs, values={"a": 0.7, "d": FIXED})
    expected = control.forced_response(system.at(a=0.7, d=FIXED), found.times, inputs.T).outputs.T
    np.testing.assert_allclose(found.values[:, :2], expected, atol=1e-9)


def test_a_simulation_reads_inputs_and_parameters_at_the_samples():
    pole = sdt.Sine(7, 0.2, offset=0.5)
    found, state = sdt.simulate(UNCERTAIN, 5, sdt.Step(1, 0.3), values={"a": pole}), 0.0
    for index, value in enumerate(found["y"]):
        assert value == pytest.approx(state, abs=1e-9)
        state = (0.5 + 0.2 * math.sin(7 * T * index)) * state + (index >= 3)


def test_noise_in_a_simulation_gives_the_h2_norm():
    found = sdt.simulate(UNCERTAIN, 5000, sdt.WhiteNoise(math.sqrt(T)))
    assert found["y"].std() == pytest.approx(math.sqrt(4 / 3), rel=0.02)


def test_a_discrete_simulation_takes_no_other_step():
    with pytest.raises(sdt.InvalidValueError, match=r"its period, 0\.1 s, not 0\.05 s"):
        sdt.simulate(FIXED, 1, 1.0, step=0.05)
