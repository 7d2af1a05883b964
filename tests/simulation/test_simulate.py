import math

import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sdtlib as sdt


def diagram(**blocks):
    return sdt.Model(blocks, inputs={"r": 1})


def reference(rates, start, times):
    options = {"t_eval": times, "rtol": 1e-10, "atol": 1e-12, "method": "DOP853"}
    return solve_ivp(rates, (0, times[-1]), start, **options).y


def test_an_undamped_mode_beside_a_stiff_pole_keeps_its_amplitude_at_any_step():
    system = control.tf([1e4], [1, 0, 1e4]) * control.tf([1e8], [1, 1e8])
    run = sdt.simulate(system, 1000, sdt.Step(), step=0.1)
    assert run["y"] == pytest.approx(1 - np.cos(100 * (run.times - 1e-8)), abs=1e-4)


def test_the_default_step_resolves_what_shows_and_not_what_is_stiff():
    run = sdt.simulate(control.tf([100], [1, 0.1, 100]) * control.tf([1e12], [1, 1e3, 1e12]), 100, 1)
    assert 0.005 < run.step < 0.016


@pytest.mark.parametrize(
    ("signal", "function"),
    [
        (sdt.Sine("2 Hz", 3, "90 deg", 1), lambda t: 1 + 3 * math.cos(4 * math.pi * t)),
        (sdt.Chirp(1, 21), lambda t: math.sin(t + 2 * t * t)),
        (sdt.Step(2, 1.23), lambda t: 2.0 * (t >= 1.23)),
        (sdt.Ramp(1, 3, 1, 2), lambda t: min(max(2 * t - 1, 1), 3)),
        (sdt.TimeTable([0, 1, 1, 5], [0, 1, -1, 3]), lambda t: t if t < 1 else t - 2),
        (np.array([0.0, 5, 0]), lambda t: 5 - abs(2 * t - 5)),
        (lambda t: math.sin(300 * t), lambda t: math.sin(300 * t)),
    ],
)
def test_inputs_against_an_integrator(signal, function):
    run = sdt.simulate(control.tf([1], [1, 1]), 5, signal)
    assert run["y"] == pytest.approx(reference(lambda t, x: function(t) - x, [0], run.times)[0], abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_varying_parameters_against_an_integrator(seed):
    random = np.random.default_rng(seed)
    k, m = sdt.Parameter("k", 10, percent=60), sdt.Parameter("m", 2, percent=60)
    angle = sdt.Parameter("angle", 0, range=(-math.pi, math.pi))
    system = sdt.ss([[0, 1], [-k / m, -0.02]], [[0], [sdt.cos(angle)]], [[k, 0]], [[1 / m]])
    speed, last = random.uniform(1, 8), random.uniform(1, 3)
    values = {"k": sdt.Sine(speed, 5, offset=10), "m": sdt.Ramp(2, last), "angle": lambda t: t - 3}
    run = sdt.simulate(system, 6, 1, values=values, step=0.01)

    def rates(t, x):
        return [x[1], -(10 + 5 * np.sin(speed * t)) / (2 + (last - 2) * t / 6) * x[0] - 0.02 * x[1] + np.cos(t - 3)]

    assert run["y"] == pytest.approx(run["k"] * reference(rates, [0, 0], run.times)[0] + 1 / run["m"], abs=2e-3)


def test_a_gyroscopic_ramp_adds_no_damping_and_takes_few_exponentials(monkeypatch):
    import scipy.linalg

    calls, expm = [], scipy.linalg.expm
    monkeypatch.setattr(scipy.linalg, "expm", lambda matrix: calls.append(1) or expm(matrix))
    speed = sdt.Parameter("speed", 200, range=(100, 300))
    system = sdt.ss([[0, speed], [-speed, 0]], [[1], [0]], np.eye(2), np.zeros((2, 1)))
    kick = sdt.TimeTable([0, 0.01, 0.01], [1, 1, 0])
    run = sdt.simulate(system, 200, kick, values={"speed": sdt.Ramp(100, 300)}, step=0.01)
    radius = np.hypot(*run["y"][1:].T)
    assert np.ptp(radius) < 1e-6 * radius[0]
    assert len(calls) < 300


def test_a_delay_equation_follows_its_series():
    model = diagram(late=sdt.Delay(input="r - x", time=1), x=sdt.Transfer(input="late", value="1/s"))
    run = sdt.simulate(model, 6, {"r": 1}, "x")
    series = sum(-((-np.maximum(run.times - k, 0)) ** k) / math.factorial(k) for k in range(1, 7))
    assert run["x"] == pytest.approx(series, abs=2e-5)


@pytest.mark.parametrize("factor", [0.995, 1.005])
def test_a_delayed_integrator_loses_stability_at_a_quarter_turn(factor):
    late = sdt.Delay(input="r - x", time=sdt.Parameter("lag", 1, range=(0.5, 2)), order=1)
    model = diagram(late=late, x=sdt.Transfer(input="late", value="1/s"))
    error = np.abs(sdt.simulate(model, 200, {"r": 1}, "x", values={"lag": factor * math.pi / 2})["x"] - 1)
    tenth = len(error) // 10
    assert (error[-tenth:].max() > error[tenth : 2 * tenth].max()) == (factor > 1)


def test_a_varying_delay_reads_the_past():
    model = diagram(late=sdt.Delay(input="r", time=2 * sdt.Parameter("lag", 0.2, percent=60)))
    run = sdt.simulate(model, 5, {"r": sdt.Sine(3)}, values={"lag": sdt.Sine(2, 0.1, offset=0.2)})
    assert run["late"] == pytest.approx(np.sin(3 * np.maximum(run.times - 2 * run["lag"], 0)), abs=1e-4)


@pytest.mark.parametrize("kind", ["saturation", "dead_zone"])
def test_limits_in_a_loop_against_an_integrator(kind):
    error = "4*r - 4*x - v"
    limit = sdt.Saturation(input=error, limit=0.5) if kind == "saturation" else sdt.DeadZone(input=error, threshold=0.5)
    model = diagram(u=limit, v=sdt.Transfer(input="u", value="1/s"), x=sdt.Transfer(input="v", value="1/s"))
    run = sdt.simulate(model, 12, {"r": 1}, ["x", "u"])

    def force(x, v):
        clipped = np.clip(4 - 4 * x - v, -0.5, 0.5)
        return clipped if kind == "saturation" else 4 - 4 * x - v - clipped

    x, v = reference(lambda t, x: [x[1], force(*x)], [0, 0], run.times)
    assert run["x"] == pytest.approx(x, abs=1e-3)
    assert run["u"] == pytest.approx(force(x, v), abs=4e-3)


def test_algebraic_loops_through_a_saturation_are_solved_or_refused():
    run = sdt.simulate(diagram(u=sdt.Saturation(input="r - 9*u", limit=1)), 1, {"r": sdt.Ramp(-30, 30)})
    assert run["u"] == pytest.approx(np.clip(run["r"] / 10, -1, 1))
    with pytest.raises(sdt.ModelError, match="algebraic loop through u"):
        sdt.simulate(diagram(u=sdt.Saturation(input="r + 2*u", limit=1)), 1, {"r": 1})


@pytest.mark.parametrize("periods", [0, 1, 2])
def test_a_sampled_loop_matches_its_discrete_form(periods):
    law, plant = control.tf([2, 1], [0.2, 1]), control.tf([1], [1, 0.5, 0])
    sampled = sdt.SampledController(input="r - y", value=law, period=0.1, delay=0.1 * periods)
    run = sdt.simulate(diagram(u=sampled, y=sdt.Transfer(input="u", value=plant)), 8, {"r": 1}, "y")
    loop = control.c2d(law, 0.1, "tustin") * control.c2d(plant, 0.1) * control.tf([1], [1] + [0] * periods, 0.1)
    expected = control.step_response(control.feedback(loop), np.arange(81) * 0.1).outputs
    assert run["y"][:: round(0.1 / run.step)] == pytest.approx(expected, abs=1e-8)


def test_chained_samplers_with_a_scheduled_gain_a_limit_and_a_delay_between_steps():
    model = diagram(
        second=sdt.SampledController(input="clip", value=sdt.Parameter("gain", 1, range=(0, 2)), period=1, delay=0.123),
        clip=sdt.Saturation(input="first", limit=2.5),
        first=sdt.SampledController(input="r", period=0.5),
        area=sdt.Transfer(input="second", value="1/s"),
    )
    run = sdt.simulate(model, 4, {"r": sdt.Ramp(1, 5)}, "area", values={"gain": sdt.Ramp(0, 2)}, step=0.05)
    assert run["area"][-1] == pytest.approx(0.5 * 2 + 1 * 2.5 + 1.5 * 2.5 * (1 - 0.123))


def test_white_noise_gives_the_h2_norm_and_its_stated_spectrum():
    system = control.tf([100], [1, 4, 100])
    run = sdt.simulate(system, 4000, sdt.WhiteNoise(3), step=0.02)
    assert run.rms() == pytest.approx(3 * sdt.h2_norm(system).lower, rel=0.02)
    spectrum = run.spectrum(["u", "y"], window=20)
    band = slice(2, 60)
    assert spectrum.density[band, 0].mean() == pytest.approx(2 * 3**2, rel=0.03)
    assert spectrum.density[band, 1] == pytest.approx(18 * abs(system(1j * spectrum.frequencies[band])) ** 2, rel=0.25)


def test_noise_follows_its_seed_and_a_sampler_does_not_fold_it():
    model = diagram(held=sdt.SampledController(input="r", period=0.25))
    first, again, other = (sdt.simulate(model, 500, {"r": sdt.WhiteNoise()}, step=0.05, seed=s) for s in (1, 1, 2))
    assert (first.values == again.values).all()
    assert (first.values != other.values).all()
    assert first.rms("held") == pytest.approx(2, rel=0.05)


def test_a_wheel_gives_its_true_signal_during_a_spin_up():
    speed = sdt.Parameter("speed", 100, range=(50, 250))
    wheel = sdt.WheelDisturbance(input="r", speed=speed, static_imbalance=1e-3, broadband=[0, 0, 0.1, 0, 0, 0])
    run = sdt.simulate(diagram(wheel=wheel), 10, values={"speed": sdt.Ramp(50, 250)})
    force = run["wheel[0]"] + 1j * run["wheel[1]"]
    turned = 50 * run.times + 10 * run.times**2
    assert force == pytest.approx(force[0] * (run["speed"] / 50) ** 2 * np.exp(1j * turned), rel=1e-6)
    assert abs(force[0]) == pytest.approx(2.5)
    assert run.rms("wheel[2]") == pytest.approx(0.1 / math.sqrt(run.step), rel=0.03)
    waterfall = run.spectrogram("wheel[0]", window=0.5)
    ridge = waterfall.frequencies[waterfall.density[..., 0].argmax(axis=1)]
    assert ridge == pytest.approx(50 + 20 * waterfall.times, abs=7)
    with pytest.warns(sdt.ModelWarning, match="no effect"):
        sdt.simulate(diagram(wheel=wheel), 0.1, {"r": 1})
    filtered = sdt.simulate(diagram(wheel=wheel), 30, {"r": sdt.Sine(100)}, linear="wheel")
    assert filtered.rms("wheel[0]", start=25) == pytest.approx(10 / math.sqrt(2), rel=0.01)


def test_a_body_turns_under_a_torque_and_signals_keep_the_names_asked_for():
    model = sdt.Model({"hub": sdt.RigidBody(mass=1, inertia=[2, 4, 5])})
    run = sdt.simulate(model, 2, {"hub.torque": [1, sdt.Step(2, 1), 0]}, ["hub.attitude[0:2]", "hub.torque"])
    assert run["hub.attitude[0:2]"][-1] == pytest.approx([1, 0.25])
    assert run["hub.torque"][-1] == pytest.approx([1, 2, 0])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"duration": -1}, "duration: it is negative"),
        ({"duration": 1e9}, "steps"),
        ({"duration": 200, "values": {"k": -2}, "step": 0.1, "linear": ["late", "u"]}, "diverges"),
        ({"step": 0.03}, "must divide"),
        ({"step": 0.1}, "late: the delay"),
        ({"inputs": {}}, "nothing drives"),
        ({"inputs": 1}, "mapping"),
        ({"inputs": {"q": 1}}, "unknown signal"),
        ({"inputs": {"r": [1, 2]}}, "wrong size"),
        ({"inputs": {"r": lambda t: math.nan}}, "finite"),
        ({"values": {"kk": 1}}, "Did you mean 'k'"),
        ({"values": {"k": sdt.WhiteNoise()}}, "white noise"),
        ({"linear": "lat"}, "Did you mean 'late'"),
        ({"seed": -1}, "seed"),
        ({"time_limit": 0}, "time limit"),
    ],
)
def test_bad_requests_are_refused(changes, words):
    model = diagram(
        u=sdt.SampledController(input="r - y", period=0.1),
        late=sdt.Delay(input="u", time=0.05),
        y=sdt.Transfer(input="late", value=sdt.Parameter("k", 1, range=(-2, 2)) / sdt.s),
    )
    with pytest.raises(sdt.ModelError, match=words):
        sdt.simulate(model, **{"duration": 1, "inputs": {"r": 1}} | changes)


def test_a_sampler_cannot_read_its_own_result():
    with pytest.raises(sdt.ModelError, match="computing delay"):
        sdt.simulate(diagram(u=sdt.SampledController(input="r - u", period=0.1)), 1, {"r": 1})


def test_a_sampler_reads_its_last_result_if_its_delay_is_less_than_a_step():
    counter = diagram(u=sdt.SampledController(input="r + 2*u", period=1, delay=1e-3))
    assert sdt.simulate(counter, 4, {"r": 1}, "u", step=0.5)["u"][1::2] == pytest.approx([1, 3, 7, 15])
