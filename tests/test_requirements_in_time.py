"""Overshoot, settling and peak: against closed forms, python-control and the simulator."""

import json
import math
import subprocess
import sys
from pathlib import Path

import control
import numpy as np
import pytest

import sdtlib as sdt
from sdtlib.analysis.transient.criterion import Criterion
from sdtlib.analysis.transient.slopes import swings
from sdtlib.analysis.transient.steps import ContinuousStep
from sdtlib.certificate.family import Family
from sdtlib.report.tables import acceptance, conclusion

SAMPLES = {"probability": "90 %", "confidence": "95 %"}  # 29 cases
ZETA = sdt.Parameter("zeta", 0.5, range=(0.4, 0.7))
SPEED = sdt.Parameter("speed", 2, percent=20)
OSCILLATOR = SPEED**2 / (sdt.s**2 + 2 * ZETA * SPEED * sdt.s + SPEED**2)


def model_of(value, blocks=None, **requirements):
    asked = {name: sdt.Requirement(inputs="r", outputs="y", **keys) for name, keys in requirements.items()}
    return sdt.Model(blocks or {"y": sdt.Transfer(input="r", value=value)}, inputs={"r": 1}, requirements=asked)


def figures(times, response, final, within=0.02):
    outside = times[np.abs(response - final) > within * abs(final)]
    return {"overshoot": max((response / final).max() - 1, 0), "settling": outside[-1], "peak": np.abs(response).max()}


def test_the_worst_cases_of_an_oscillator_are_those_of_its_closed_form():
    asked = {kind: {"response": kind} for kind in ("overshoot", "settling", "peak")}
    found = sdt.verify(model_of(OSCILLATOR, **asked)).requirements
    overshoot = math.exp(-math.pi * 0.4 / math.sqrt(1 - 0.4**2))
    assert found["overshoot"].lower == pytest.approx(overshoot, rel=2e-5)
    assert found["peak"].lower == pytest.approx(1 + overshoot, rel=2e-5)
    times, latest = np.linspace(0, 8, 80001), 0
    for zeta in np.linspace(0.4, 0.7, 61):
        root = math.sqrt(1 - zeta**2)
        response = 1 - np.exp(-zeta * 1.6 * times) * np.cos(1.6 * root * times - math.asin(zeta)) / root
        latest = max(latest, figures(times, response, 1)["settling"])
    assert found["settling"].lower == pytest.approx(latest, rel=1e-3)
    assert all(each.upper == math.inf and each.stable and each.status == "objective" for each in found.values())


@pytest.mark.parametrize("seed", range(12))
def test_random_systems_agree_with_python_control(seed):
    random = np.random.default_rng(seed)
    pair = -random.uniform(0.1, 1) + 1j * random.uniform(0.5, 6)
    poles = [pair, pair.conjugate(), *[-random.uniform(0.3, 3)] * (1 + seed % 3)]  # Some are repeated.
    system = control.ss(control.zpk(random.normal(size=seed % 4), poles, 1))
    times = np.linspace(0, 150, 30001)
    expected = figures(times, control.step_response(system, times).outputs, system.dcgain())
    for kind, value in expected.items():
        found = Criterion(kind).worst(ContinuousStep((system.A, system.B, system.C, system.D)))
        assert found == pytest.approx(value, rel=3e-4, abs=6e-3 if kind == "settling" else 1e-6)


def test_a_response_that_returns_to_zero_settles_within_a_share_of_its_peak_or_a_size():
    asked = {"share": {"within": "5 %"}, "size": {"within": "30 mrad"}}
    asked = {name: {"response": "settling", "input_scale": 3} | keys for name, keys in asked.items()}
    found = sdt.verify(model_of(sdt.s / (sdt.s + SPEED), none={"response": "overshoot", "limit": 1}, **asked))
    assert found.requirements["share"].lower == pytest.approx(math.log(20) / 1.6, rel=1e-3)
    assert found.requirements["size"].lower == pytest.approx(math.log(100) / 1.6, rel=1e-3)
    assert found.requirements["none"].status == "undecided"
    assert "returns to zero" in found.requirements["none"].reason


@pytest.mark.parametrize(
    "criterion", [Criterion("peak"), Criterion("overshoot"), Criterion("settling"), Criterion("settling", 0.1, True)]
)
def test_slopes_agree_with_differences(criterion):
    family = Family.of(sdt.tf([[OSCILLATOR * (1 + ZETA), 0.1], [ZETA / (sdt.s + 1), SPEED / (sdt.s + 3)]]))

    def swing(point):
        system = family.at(point)
        return swings(system, criterion, criterion.traces(ContinuousStep(system.parts)), 1.0, 1)[0]

    changes = [swing(family.nominal + step).height / swing(family.nominal - step).height for step in 1e-2 * np.eye(2)]
    assert swing(family.nominal).slope == pytest.approx(np.log(changes) / 2e-2, rel=0.02, abs=2e-3)


LOOPS = {
    "sampled": lambda gain: sdt.SampledController(input="r - y", value=gain + 0.2 / sdt.s, period=0.4, delay=0.15),
    "delayed": lambda gain: sdt.Delay(input="lead", time=0.5, order=1),
}


def loop_of(kind, gain=0.8, **requirements):
    blocks = {"u": LOOPS[kind](gain), "y": sdt.Transfer(input="u", value=SPEED / (sdt.s * (sdt.s + 2)))}
    blocks |= {"lead": sdt.Transfer(input="r - y", value=gain + 0.2 / sdt.s)} if kind == "delayed" else {}
    return model_of(None, blocks, **requirements)


@pytest.mark.parametrize("kind", LOOPS)
def test_loops_with_true_delays_and_samplers_agree_with_the_simulator(kind, tmp_path):
    asked = {name: {"response": name, "limit": 90, "samples": SAMPLES} for name in ("overshoot", "settling")}
    model = loop_of(kind, **asked)
    result = sdt.verify(model)
    for name, verdict in result.requirements.items():
        run = sdt.simulate(model, 40, {"r": sdt.Step()}, "y", values=verdict.worst, step=0.005)
        assert verdict.lower == pytest.approx(figures(run.times, run["y"], 1)[name], rel=2e-3)
        assert verdict.status == "met"
    sdt.save_result(tmp_path, result)
    assert sdt.check(model, tmp_path).accepted
    assert second_checker(tmp_path).count("are not proven") == 2


def second_checker(folder):
    pytest.importorskip("flint")
    script = Path(__file__).parent.parent / "tools" / "check_certificate.py"
    return subprocess.run([sys.executable, script, folder], capture_output=True, text=True, check=True).stdout


def test_a_jump_through_a_delay_is_not_judged_by_its_approximant():
    model = model_of(None, {"y": sdt.Delay(input="r", time=1)}, over={"response": "overshoot", "limit": "1 %"})
    verdict = sdt.verify(model).requirements["over"]
    assert (verdict.status, verdict.lower) == ("undecided", 0) and "jump" in verdict.reason


def test_samples_are_never_called_a_proof(tmp_path):
    model = model_of(
        OSCILLATOR,
        sampled={"response": "overshoot", "limit": "30 %", "samples": SAMPLES},
        proven={"norm": "hinf", "limit": 2},
    )
    result = sdt.verify(model)
    entry = result.as_json()["requirements"]["sampled"]
    assert (entry["status"], entry["upper"], entry["proven"], entry["limit"]) == ("met", None, False, 0.3)
    assert entry["samples"]["count"] == math.ceil(math.log(0.05) / math.log(0.9))
    assert "sampled is not proven: 29 random cases" in conclusion(result) and "every limit" not in conclusion(result)
    sdt.save_result(tmp_path, result)
    sdt.save_report(tmp_path / "report.html", model, result)
    found = sdt.check(model, tmp_path)
    assert list(found.sampled) == ["sampled"] and "only stability is proven" in acceptance(found, model)
    assert "are not proven" in second_checker(tmp_path)


def test_a_limit_is_undecided_with_no_samples_and_violated_by_one_corner():
    asked = {"searched": {"limit": "30 %"}, "corner": {"limit": "25.3 %", "samples": SAMPLES}}
    found = sdt.verify(model_of(OSCILLATOR, **{n: {"response": "overshoot"} | keys for n, keys in asked.items()}))
    assert [each.status for each in found.requirements.values()] == ["undecided", "violated"]
    assert "only searched" in conclusion(found)


def test_the_witness_of_a_stability_margin_outside_the_ranges_violates_nothing():
    asked = {"over": sdt.Requirement(response="overshoot", inputs="r", outputs="y", limit=0.3, samples=SAMPLES)}
    asked["margin"] = sdt.Requirement(margin="stability", at="y", limit=1.2)
    assert sdt.verify(
        sdt.Model({"y": sdt.Transfer(input="r", value=OSCILLATOR)}, inputs={"r": 1}, requirements=asked)
    ).met


def test_each_configuration_is_sampled_over_its_own_parameters(tmp_path):
    (tmp_path / "model.yaml").write_text("""
format: 1
parameters: {pole: {nominal: 2, percent: 50}}
inputs: {r: 1}
blocks: {y: {type: transfer, input: r, value: pole / (s + pole)}}
requirements: {settled: {response: settling, from: r, to: y, limit: 5 s, samples: {probability: 0.9, confidence: 0.9}}}
configurations: {quick: {}, slow: {parameters: {pole: {nominal: 1}}}}
""")
    model = sdt.load(tmp_path / "model.yaml")
    sdt.save_result(tmp_path, result := sdt.verify(model))
    assert {name: (each.status, each.lower) for name, each in result.requirements.items()} == {
        "quick/settled": ("met", pytest.approx(math.log(50), rel=1e-3)),
        "slow/settled": ("violated", pytest.approx(2 * math.log(50), rel=1e-3)),
    }
    assert sdt.check(model, tmp_path).accepted


def test_samples_that_are_cut_short_or_that_miss_uncertain_dynamics_decide_nothing():
    asked = {"response": "peak", "limit": 9, "samples": {"probability": 0.9999, "confidence": 0.99}}
    verdict = sdt.verify(model_of(OSCILLATOR, peak=asked), time_limit=0.7).requirements["peak"]
    assert (verdict.status, verdict.stopped_by) == ("undecided", "time limit")
    plant = OSCILLATOR * (1 + 0.1 * sdt.UncertainDynamics("delta"))
    verdict = sdt.verify(model_of(plant, peak=asked | {"samples": SAMPLES})).requirements["peak"]
    assert verdict.status == "undecided" and "delta stayed nominal" in verdict.reason


@pytest.mark.parametrize(
    ("limit", "forged"),
    [
        (0.1, {"status": "met", "lower": 0.05}),
        (0.3, {"status": "violated", "lower": 0.35}),
        (0.3, {"upper": 0.29}),
        (0.3, {"proven": True}),
        (0.3, {"samples": {"probability": 0.999, "confidence": 0.95, "needed": 29, "count": 29, "seed": 0}}),
    ],
)
def test_the_check_rejects_a_forged_result(limit, forged, tmp_path):
    model = model_of(OSCILLATOR, over={"response": "overshoot", "limit": limit, "samples": SAMPLES})
    sdt.save_result(tmp_path, sdt.verify(model))
    assert sdt.check(model, tmp_path).accepted
    result = json.loads((tmp_path / "result.json").read_text())
    result["requirements"]["over"] |= forged
    (tmp_path / "result.json").write_text(json.dumps(result))
    assert not sdt.check(model, tmp_path).accepted


def test_tuning_keeps_a_limit_on_overshoot_at_its_closed_form():
    gain = sdt.Tunable("gain", 9, range=(0.1, 50))
    loop = gain / (sdt.s**2 + SPEED * sdt.s + gain)
    asked = {"slow": {"norm": "hinf", "output_scale": gain, "band": [0, 1e-3], "minimize": True}}
    result = sdt.run(model_of(loop, over={"response": "overshoot", "limit": "10 %", "samples": SAMPLES}, **asked))
    zeta = math.log(10) / math.hypot(math.pi, math.log(10))
    assert result.met and result.values["gain"] == pytest.approx((1.6 / 2 / zeta) ** 2, rel=5e-3)


def test_tuning_reaches_a_settling_time_on_the_true_sampled_loop():
    asked = {"response": "settling", "within": "5 %", "limit": "8 s", "samples": SAMPLES}
    model = loop_of("sampled", sdt.Tunable("gain", 0.4, range=(0.1, 3)), settled=asked)
    assert sdt.verify(model).met is False
    assert sdt.run(model).met


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"response": "overshoot", "within": "2 %"}, "no meaning"),
        ({"response": "settling", "limit": "3 kg"}, "limit"),
        ({"response": "settling", "within": 2}, "share below 1"),
        ({"response": "peak", "samples": {"probability": 1, "confidence": 0.9}}, "certainty"),
        ({"response": "peak", "samples": {"probability": 0.9}}, "confidence"),
        ({"response": "rise"}, "overshoot"),
    ],
)
def test_bad_keys_are_refused(keys, cause):
    with pytest.raises(sdt.ModelError, match=cause):
        model_of(OSCILLATOR, bad=keys)
