"""Pointing budgets, against closed forms and against long runs in time that use none of sdtlib."""

import functools
import importlib
import json
import math
from dataclasses import asdict

import numpy as np
import pytest
import scipy.signal
import small_model
from pytest import approx
from saved_results import run_checker
from scipy.optimize import brentq
from scipy.stats import norm

import sdtlib as sdt
from sdtlib.certificate.pointing import Draw, Effect, Statistics, relative_variance
from sdtlib.pointing.indices import Index

s = sdt.s
Z = norm.isf(0.0015)


def budget(sources, index="ape", *, lag=2 / (s + 2), channels=1, **keys):
    """Sources at `u` pass through a lag, whose RMS for unit noise is 1, and those at `y` are errors as they stand."""
    keys = {"confidence": 0.997, "outputs": "y", "tolerance": 1e-4} | keys
    requirement = sdt.Requirement(pointing=index, sources=sources, **keys)
    return sdt.Model({"y": sdt.Transfer(input="u", value=lag)}, inputs={"u": channels}, requirements={"r": requirement})


def verdict(*arguments, **keys):
    return sdt.verify(budget(*arguments, **keys)).requirements["r"]


NOISE, BIAS = {"at": "u", "noise": 1}, {"at": "u", "constant": 5}
TONE, DRIFT = {"at": "y", "amplitude": 2, "frequency": 0.5}, {"at": "y", "drift": 0.01, "duration": 300}
SPREAD = {"at": "u", "constant": 0, "uniform": 4}
SINC = math.sin(0.5) / 0.5


def level_of(passing):
    return brentq(lambda level: passing(level) - 0.003, 0, 50)


def noise_and_uniform(level):
    def antiderivative(x):
        return x * norm.sf(x) - norm.pdf(x)

    return (antiderivative(level + 4) - antiderivative(level - 4)) / 4


@pytest.mark.parametrize(
    ("sources", "keys", "exact"),
    [
        ([NOISE], {}, Z),
        ([NOISE], {"interpretation": "ensemble", "sigmas": 4}, 4),
        ([NOISE | {"uniform": "50 %"}], {"interpretation": "temporal"}, 1.5 * Z),
        ([NOISE | {"uniform": 0.5}], {"interpretation": "ensemble", "confidence": 0.9}, 3 * 1.4),
        ([BIAS, {"at": "y", "constant": -2}], {}, 3),
        ([BIAS, NOISE], {}, 5 + norm.isf(0.003)),
        ([SPREAD], {"confidence": 0.9}, 3.6),
        ([SPREAD], {"interpretation": "temporal", "confidence": 0.9}, 4),
        ([SPREAD, NOISE], {}, level_of(noise_and_uniform)),
        ([SPREAD, NOISE], {"interpretation": "ensemble", "confidence": 0.9}, 3.6 + 3),
        ([BIAS | {"constant": 0, "normal": 2}, NOISE], {}, Z * math.sqrt(5)),
        ([BIAS | {"normal": "10 %"}], {"interpretation": "temporal"}, 6.5),
        ([TONE], {"confidence": 0.68}, 2 * math.sin(0.34 * math.pi)),
        ([TONE | {"at": "u", "frequency": 2}], {"interpretation": "ensemble"}, math.sqrt(2)),
        ([TONE | {"normal": 0.3}], {"interpretation": "ensemble"}, 2 + 0.3 * norm.isf(0.003)),
        ([TONE, TONE, BIAS], {}, 5 + 4 * math.cos(0.003 * math.pi)),
        ([DRIFT], {"confidence": 0.68}, 3 * 0.68),
        (
            [DRIFT | {"drift": 0, "uniform": 0.01}],
            {},
            3 * level_of(lambda x: 1 - x + x * math.log(x + 1e-99) if x < 1 else 0),
        ),
        ([DRIFT | {"at": "u"}], {"lag": 7 * s / (s + 2)}, 0.035),
        ([TONE, BIAS], {"index": "mpe", "window": 2, "interpretation": "ensemble"}, 5 + 2 * SINC),
        ([DRIFT, BIAS], {"index": "rpe", "window": 2, "interpretation": "ensemble"}, 0.01),
        ([TONE], {"index": "rpe", "window": 2, "interpretation": "ensemble"}, 2 * abs(np.exp(0.5j) - SINC)),
        ([DRIFT, BIAS], {"index": "pde", "window": 2, "separation": 40}, 0.4),
        (
            [TONE],
            {"index": "pre", "window": 2, "separation": 3, "interpretation": "ensemble"},
            4 * SINC * math.sin(0.75),
        ),
    ],
)
def test_closed_forms(sources, keys, exact):
    found = verdict({f"s{number}": source for number, source in enumerate(sources)}, **keys)
    assert 0.99 * exact <= found.lower <= exact * (1 + 1e-4)
    assert exact <= found.upper <= 1.012 * exact
    assert found.budget.axes["y[0]"].nominal == approx(exact, rel=3e-3)


def test_a_slow_noise_is_furthest_from_its_mean_at_the_ends_of_the_window():
    """Over a short window it is a Gaussian slope, of deviation 1/2, times the time from the middle."""
    found = verdict({"n": NOISE}, "rpe", window=0.002, lag=1 / (s + 1) ** 2)
    exact = 0.0005 * level_of(lambda level: np.mean(2 * norm.sf(level / np.linspace(0, 1, 2001)[1::2])))
    assert found.lower == approx(exact, rel=3e-3) and exact <= found.upper <= 1.05 * exact
    assert exact == approx(1.31 * Z * 0.0005 / math.sqrt(3), rel=0.01)


def test_a_bias_is_no_relative_error_but_the_loop_must_be_stable():
    assert verdict({"b": BIAS}, "rpe", window=1, limit=1e-6).status == "met"
    assert verdict({"b": BIAS}, "rpe", window=1, limit=1, lag=1 / (s - 1)).status == "violated"


def test_variances_alone_would_pass_what_a_bias_breaks():
    """Its variance about the mean is that of the noise, and three deviations are within the limit."""
    assert verdict({"n": NOISE, "b": BIAS}, limit=7.7).status == "violated"
    assert verdict({"n": NOISE, "b": BIAS}, limit=7.8).status == "met"


def test_limits_on_each_axis_and_on_a_line_of_sight():
    noise = verdict({"n": NOISE}, channels=2)
    rayleigh = math.sqrt(-2 * math.log(0.003))
    assert noise.lower == approx(rayleigh, rel=0.01) and noise.lower <= rayleigh <= noise.upper
    assert noise.upper == approx(Z * math.sqrt(2), rel=1e-3)
    assert list(noise.budget.axes) == ["y[0]", "y[1]", "line of sight"]
    biased = {"b": BIAS | {"constant": [3, 4]}}
    assert verdict(biased, channels=2).upper == approx(5, rel=1e-3)
    each = verdict(biased, channels=2, limit=[3.1, 4.1])
    assert (each.status, [axis.limit for axis in each.budget.axes.values()]) == ("met", [3.1, 4.1])
    assert [axis.worst.upper for axis in each.budget.axes.values()] == approx([3, 4], rel=1e-3)
    assert verdict(biased, channels=2, limit=[4.1, 3.1]).status == "violated"


def test_a_knowledge_error_is_the_truth_less_its_estimate():
    found = verdict({"ramp": DRIFT | {"at": "u"}, "b": BIAS}, "ake", outputs="u", estimate="y")
    assert (found.lower, found.upper) == approx((0.005, 0.005), rel=2e-3) and found.budget.index == "ake"


def test_the_bound_covers_every_parameter():
    gain, size = sdt.Parameter("gain", 1, percent=20), sdt.Parameter("size", 1, range=(-3, 2))
    found = verdict({"n": NOISE, "b": BIAS | {"constant": size}}, lag=2 * gain / (s + 2))
    assert found.worst == approx({"gain": 1.2, "size": -3})
    assert found.lower == approx(1.2 * (3 + norm.isf(0.003))) == approx(found.upper, rel=2e-3)


def test_uncertain_dynamics_can_lag_a_drift_without_bound():
    blocks = {"y": sdt.UnmodelledDynamics(input="u", weight=0.1, name="delta")}
    requirement = sdt.Requirement(pointing="ape", outputs="y", sources={"d": DRIFT | {"at": "u"}}, limit=100)
    found = sdt.verify(sdt.Model(blocks, inputs={"u": 1}, requirements={"r": requirement})).requirements["r"]
    assert (found.status, found.stopped_by) == ("undecided", "no method") and "lag" in found.reason


def test_the_variance_at_each_position_of_a_window_is_covered():
    half = np.r_[np.geomspace(1e-3, 1, 200), np.linspace(1, 300, 30000)]
    cover = np.abs(sdt.UncertainSystem(Index("rpe", 2.0).cover()).at()(1j * half)) ** 2
    for position in np.linspace(0, 1, 101):
        assert (
            np.abs(np.exp(1j * half * position) - np.sin(half) / half) ** 2 <= relative_variance(position) * cover
        ).all()
    index, positions = Index("rpe", 2.0), np.linspace(0, 1, 2001)
    for frequency in half[::97]:
        assert index.tone_gain(frequency, positions).max() <= index.largest_tone_gain(frequency) * (1 + 1e-9)


STEP, MEMBERS, LENGTH, WINDOW = 0.05, 1500, 2000, 20


@pytest.fixture(scope="module")
def histories():
    """The errors of an ensemble of lags, each over a whole drift and two periods of a tone, once they have settled."""
    random, times = np.random.default_rng(1), STEP * np.arange(-200, LENGTH)
    pole = math.exp(-2 * STEP)
    noise = scipy.signal.lfilter([math.sqrt(1 - pole**2)], [1, -pole], random.normal(size=(MEMBERS, len(times))))
    draws = random.uniform(-1, 1, (3, MEMBERS, 1))
    draws[:, 0] = 1  # The worst member comes first.
    tones = 3 * np.sin(0.04 * math.pi * times + random.uniform(0, 7, (MEMBERS, 1))) * (1 + 0.3 * draws[0])
    driven = 1 + 2 * draws[1] + tones + 0.02 * times * (1 + 0.5 * draws[2])
    steady = scipy.signal.lfilter(*scipy.signal.bilinear([2], [1, 2], 1 / STEP), driven)
    return 0.5 * noise[:, 200:], steady[:, 200:]


MIXED = {
    "noise": NOISE | {"noise": 0.5},
    "bias": BIAS | {"constant": 1, "uniform": 2},
    "tone": {"at": "u", "amplitude": 3, "frequency": 0.04 * math.pi, "uniform": "30 %"},
    "drift": {"at": "u", "drift": 0.02, "duration": STEP * LENGTH, "uniform": "50 %"},
}


def in_index(errors, index):
    windows = errors.reshape(len(errors), -1, WINDOW)
    means = windows.mean(axis=2)
    return {"ape": errors, "mpe": means, "rpe": windows - means[..., None], "pde": means[:, 5:] - means[:, :-5]}[index]


@pytest.mark.parametrize(("index", "slack"), [("ape", 1.2), ("mpe", 1.2), ("rpe", 1.4), ("pde", 1.2)])
def test_a_mixed_budget_is_never_contradicted_in_time(histories, index, slack):
    times = {"ape": {}, "pde": {"window": 1, "separation": 5}}.get(index, {"window": 1})
    found = verdict(MIXED, index, confidence=0.99, **times)
    simulated = np.quantile(np.abs(in_index(sum(histories), index)), 0.99)
    assert found.lower == approx(simulated, rel=0.03)
    assert simulated <= found.upper <= slack * simulated


def test_the_other_interpretations_are_never_contradicted_in_time(histories):
    noise, steady = histories
    temporal = verdict(MIXED, confidence=0.99, interpretation="temporal")
    assert 0.93 * temporal.lower <= np.quantile(np.abs(noise + steady), 0.99, axis=1).max() <= temporal.upper
    ensemble = verdict(MIXED, confidence=0.95, interpretation="ensemble")
    assert 0.93 * ensemble.lower <= np.quantile(np.abs(steady).max(axis=1) + 3 * noise.std(), 0.95) <= ensemble.upper


@pytest.mark.parametrize("seed", range(12))
def test_no_smaller_terms_in_any_relation_pass_the_bound_more_often(seed):
    """The terms have any sign and any size up to their bounds, and the tones are locked harmonics."""
    random, count = np.random.default_rng(seed), 200_000
    shapes = random.choice(["offset", "ramp", "tone", "tone", "noise", "uniform", "normal"], random.integers(1, 6))
    confidence, draw = random.choice([0.6, 0.9, 0.99]), Draw(random.choice(["uniform", "normal"]), 1.0, 0.7)
    is_drawn = [shape in ("ramp", "tone", "noise") and random.random() < 0.3 for shape in shapes]
    effects = [
        Effect(str(x), None, random.lognormal(), "d" if d else None) for x, d in zip(shapes, is_drawn, strict=True)
    ]
    effects = [
        each for each in effects if each.shape != "noise" or not each.draw or not any(is_drawn[: effects.index(each)])
    ]
    statistics = Statistics(confidence, "mixed", 3.0, False, {"d": draw})
    bound, time = statistics.bound(effects, {}), random.random(count)
    factors = 1 + 0.7 * (random.uniform(-1, 1, (2, count)) if draw.law == "uniform" else random.normal(size=(2, count)))
    for shrink in (0, 0.1, 1):
        errors = np.zeros(count)
        for each in effects:
            shape = {
                "offset": 1,
                "ramp": time,
                "tone": np.cos(math.tau * time * random.integers(1, 3) + shrink * random.normal()),
                "uniform": random.uniform(-1, 1, count),
            }.get(each.shape, random.normal(size=count))
            errors += (
                each.gain
                * shape
                * (factors[int(each.shape == "noise")] if each.draw else 1)
                * (1 - 2 * shrink * random.random())
            )
        allowed = 1 - confidence
        assert np.mean(np.abs(errors) > bound) <= allowed + 4 * math.sqrt(allowed / count)
    terms = asdict(statistics) | {"each_axis": False, "axes": [list(map(asdict, effects))]}
    assert 0.96 * bound <= importlib.import_module("checker.budgets").budget_bound(terms, {}) <= bound


SATELLITE = """\
format: 1
parameters:
  J: {nominal: 20 kg m^2, percent: 10}
tunables:
  Kp: {initial: 4, range: [0.1, 100]}
inputs: {disturbance: 1, tracker_error: 1}
blocks:
  hub: {type: rigid_body, mass: 100 kg, inertia: [J, 20, 20]}
  gyro: {type: gyro, input: "hub.angular_rate[0]", noise_density: 0.02 deg/h^0.5, bandwidth: 1 Hz}
  law: {type: transfer, input: -Kp*measured - 15*gyro, value: 1}
signals:
  measured: hub.attitude[0] + tracker_error
  hub.torque: [law + disturbance, 0, 0]
requirements:
  gain: {value: Kp, minimize: true}
  ape:
    pointing: ape
    confidence: 99.7 %
    from: gyro.noise
    to: hub.attitude[0]
    sources:
      alignment: {at: tracker_error, constant: 10 arcsec}
      orbit: {at: disturbance, amplitude: 1 mNm, frequency: 0.17 mHz}
    limit: 30 arcsec
"""
satellite = functools.partial(small_model.write, text=SATELLITE)


def test_the_command_shows_each_source_in_the_unit_of_the_limit(command, tmp_path):
    alone = "  calm: {pointing: rpe, window: 1 s, confidence: 99.7 %, from: gyro.noise, to: 'hub.attitude[0]'}"
    path = satellite(tmp_path, "  gain: {value: Kp, minimize: true}", alone)
    status, output, _ = command("budget", path, "--set", "Kp=20")
    rows = {line.split("  ")[0]: line.split()[-1] for line in output.splitlines() if "  " in line}
    assert (status, rows["alignment"], rows["orbit"]) == (0, "10", "10.3") and "in arcsec" in output
    model, found = sdt.load(path), json.loads(command("budget", path, "--json")[1])
    (axis,) = sdt.pointing_budget(
        model.system("gyro.noise", "hub.attitude[0]"), "rpe", 1, confidence=0.997, worst_case=False
    ).axes.values()
    assert [each["nominal"] for each in found["calm"]["axes"].values()] == approx([axis.nominal])
    result = sdt.verify(model)
    (axis,) = sdt.pointing_budgets(model, result)["calm"].axes.values()
    assert axis.nominal < axis.worst.lower < axis.worst.upper == result.requirements["calm"].upper
    assert command("budget", path, "--set", "Kp=-1")[0] == 2


def test_an_integral_term_takes_a_bias_out_on_three_coupled_axes():
    """The static gains do not depend on the inertias, so all that is computed of that dependence is rounding."""
    x, y, xy = (sdt.Parameter(name, size, percent=10) for name, size in {"x": 420, "y": 380, "xy": 30}.items())
    blocks = {
        "hub": sdt.RigidBody(mass=700, inertia=[[x, xy, -12], [xy, y, 5], [-12, 5, 300]], center_of_mass=[0.1, 0, 0.2]),
        "law": sdt.Transfer(input="error - hub.attitude", value=(2 + 60 * s + 300 * s**2) / (s * (0.1 * s + 1))),
    }
    sources = {"torque": {"at": "hub.torque", "constant": 1e-3}, "alignment": {"at": "error", "constant": 1e-4}}
    ape = sdt.Requirement(pointing="ape", outputs="hub.attitude[0]", sources=sources, limit=1.05e-4)
    model = sdt.Model(blocks, inputs={"error": 3}, signals={"hub.torque": "law"}, requirements={"ape": ape})
    found = sdt.verify(model, time_limit=30).requirements["ape"]
    assert (found.status, found.lower) == ("met", approx(1e-4))


def test_tuning_finds_the_least_budget_from_an_unstable_start():
    """The error is 3/a from a bias plus the quantile of a noise that grows with the gain, where a is the pole."""
    gain = sdt.Tunable("gain", 0.5, range=(0, 100))
    blocks = {"y": sdt.Transfer(input="d + gain*n - gain*y", value=1 / (s - 1))}
    ape = sdt.Requirement(
        pointing="ape",
        confidence=0.997,
        inputs="n",
        input_scale=0.1,
        outputs="y",
        sources={"d": {"at": "d", "constant": 3}},
        minimize=True,
    )
    result = sdt.run(sdt.Model(blocks, inputs={"d": 1, "n": 1}, requirements={"ape": ape}, quantities=[gain]))
    poles = np.linspace(1, 30, 3000)
    least = (3 / poles + norm.isf(0.003) * 0.1 * (poles + 1) / np.sqrt(2 * poles)).min()
    assert least <= result.requirements["ape"].upper <= 1.01 * least


def test_white_noise_at_an_output_is_a_violation():
    assert verdict({"n": NOISE | {"at": "y"}, "b": BIAS}, limit=1e9).status == "violated"


def test_tuning_spends_the_whole_budget_and_both_checkers_agree(command, tmp_path, capsys):
    path, out, arcsec = satellite(tmp_path), tmp_path / "out", math.pi / 648000
    result = sdt.run(sdt.load(path))
    ape = result.requirements["ape"]
    assert ape.status == "met" and 29.5 * arcsec <= ape.lower <= ape.upper <= 30 * arcsec
    sources = ape.budget.axes["hub.origin.attitude[0]"].worst_sources
    assert (sources["alignment"], sources["orbit"]) == approx((10 * arcsec, 1e-3 / result.values["Kp"]), rel=1e-3)
    sdt.save_result(out, result)
    assert command("check", path, out)[0] == run_checker(out, capsys)[0] == 0
    assert command("check", satellite(tmp_path, "10 arcsec", "11 arcsec"), out)[0] == 1
    assert command("check", satellite(tmp_path, "99.7 %", "99.9 %"), out)[0] == 1
    content = result.as_json()
    content["requirements"]["ape"] |= {"upper": 0.99 * ape.lower, "lower": 0}
    (out / "result.json").write_text(json.dumps(content))
    assert command("check", satellite(tmp_path), out)[0] == run_checker(out, capsys)[0] == 1
    content = result.as_json()
    del content["requirements"]["ape"]["parts"]["orbit on hub.origin.attitude[0]"]
    (out / "result.json").write_text(json.dumps(content))
    assert command("check", path, out)[0] == run_checker(out, capsys)[0] == 1


@pytest.mark.parametrize(
    "block", [sdt.SampledController(input="e", value=2, period=0.25), sdt.Delay(input="e", time=0.3)]
)
def test_a_loop_with_a_sampler_or_a_delay_is_never_contradicted_in_time(block, tmp_path, capsys):
    """The tone is near the Nyquist frequency, so that its alias beats with it."""
    blocks = {
        "law": block,
        "y": sdt.Transfer(input="law", value=1 / (s + 1)),
        "n": sdt.Transfer(input="w", value=4 / (s + 4)),
    }
    sources = {"tone": {"at": "e", "amplitude": 3, "frequency": 11}, "bias": {"at": "e", "constant": 0.3}}
    requirement = sdt.Requirement(
        pointing="ape", confidence=0.99, inputs="w", input_scale=0.1, outputs="y", sources=sources, tolerance=0.05
    )
    model = sdt.Model(blocks, inputs={"w": 1}, signals={"e": "n - y"}, requirements={"r": requirement})
    found = (result := sdt.verify(model)).requirements["r"]
    step, gain, state, noise, held, errors = (
        0.01,
        1 + isinstance(block, sdt.SampledController),
        0.0,
        0.0,
        [0.0] * 31,
        [],
    )
    for count, shock in enumerate(
        np.random.default_rng(0).normal(size=150_000) * math.sqrt(0.02 * -math.expm1(-8 * step))
    ):
        error = noise - state + 0.3 + 3 * math.sin(11 * step * count)
        held = [*held[1:], error] if gain == 1 else [2 * error] if count % 25 == 0 else held
        state, noise = (
            state - math.expm1(-step) * (sum(held[:2]) / len(held[:2]) - state),
            noise * math.exp(-4 * step) + shock,
        )
        errors.append(abs(state))
    simulated = np.quantile(errors[1000:], 0.99)
    assert found.lower <= 1.01 * simulated and 0.995 * simulated <= found.upper <= (1.1 if gain == 1 else 3) * simulated
    sdt.save_result(tmp_path, result)
    assert sdt.check(model, tmp_path).accepted and run_checker(tmp_path, capsys)[0] == 0
    if gain == 2:
        content = result.as_json()
        content["requirements"]["r"]["choices"]["leads"]["tone on y[0]"] *= 3
        (tmp_path / "result.json").write_text(json.dumps(content))
        assert "tone on y[0]" in sdt.check(model, tmp_path).rejections["r"]


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("constant: 10 arcsec", "constant: 1 mNm", 22, "wrong unit: the constant is in kg m^2/s^2, where rad"),
        ("amplitude: 1 mNm", "amplitude: 10 arcsec", 23, "wrong unit: the amplitude"),
        ("constant: 10 arcsec", "drift: 1 arcsec, duration: 1 h", 22, "wrong unit: the drift"),
        ("constant: 10 arcsec", "constant: 0, normal: 1 N", 22, "wrong unit: the spread"),
        ("constant: 10 arcsec", "constant: [1, 2]", 22, "2 values for 1 channels"),
        ("0.17 mHz", "100 min", 23, "wrong unit"),
        (", frequency: 0.17 mHz", "", 23, "'frequency' is missing"),
        ("constant: 10 arcsec", "constant: 1, drift: 1", 22, "exactly one"),
        ("constant: 10 arcsec", "drift: 1 arcsec/h", 22, "needs its 'duration'"),
        ("constant: 10 arcsec", "constant: 0, uniform: 5 %", 22, "not zero"),
        ("constant: 10 arcsec", "constnt: 1", 22, "Did you mean 'constant'"),
        ("at: tracker_error", "at: tracker_eror", 22, "Did you mean 'tracker_error'"),
        ("30 arcsec", "30 N", 24, "wrong unit: the limit"),
        ("30 arcsec", "[1 arcsec, 2 arcsec]", 24, "2 values for 1 channels"),
        ("99.7 %", "99.7", 18, "probability"),
        ("from: gyro.noise", "estimate: measured", 19, "only a knowledge index"),
        ("from: gyro.noise", "band: [0, 1]", 19, "no meaning for a pointing budget"),
    ],
)
def test_a_mistake_exits_with_its_line_and_cause(command, tmp_path, old, new, line, cause):
    status, _, errors = command("info", satellite(tmp_path, old, new))
    assert status == 2 and f"small.yaml:{line}:" in errors and cause in errors, errors
