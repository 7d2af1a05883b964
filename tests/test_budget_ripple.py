"""A budget's bound holds between the samples. The references step the loop in time, with none of sdtlib."""

import math

import numpy as np
import pytest
import scipy.linalg
from pytest import approx

import sdtlib as sdt
from sdtlib.lft.lead import with_lead
from sdtlib.requirements.budget_ripple import alias_sum

s = sdt.s
PERIOD, STEPS, POLE = 0.25, 50, 6.0


def verdict(sources, outputs="y", gain=0.5, index="ape", **keys):
    """The plant is quick beside the period, so its output moves much between two samples."""
    blocks = {
        "law": sdt.SampledController(input="e", value=gain, period=PERIOD),
        "y": sdt.Transfer(input="law", value=POLE / (s + POLE)),
        "n": sdt.Transfer(input="w", value=20 / (s + 20)),
    }
    requirement = sdt.Requirement(pointing=index, outputs=outputs, sources=sources, tolerance=0.02, **keys)
    signals = {"e": "n - y", "sight": "y"}
    model = sdt.Model(blocks, inputs={"w": 1}, signals=signals, requirements={"r": requirement})
    return sdt.verify(model).requirements["r"]


@pytest.mark.parametrize(("frequency", "outputs"), [(0.3, "y"), (11, "y"), (8 * math.pi, "y"), (30, "y"), (2, "e")])
def test_the_peak_of_a_tone_with_all_its_aliases(frequency, outputs):
    step, state, held, errors = PERIOD / STEPS, 0j, 0j, []
    for count in range(60 * STEPS):
        error = np.exp(1j * frequency * step * count) - state
        held = 0.5 * error if count % STEPS == 0 else held
        errors.append(abs(state if outputs == "y" else error))
        state -= math.expm1(-POLE * step) * (held - state)
    peak = max(errors[-STEPS:])
    tone = {"at": "e", "amplitude": 1, "frequency": frequency}
    upper = verdict({"tone": tone}, outputs, confidence=0.9999, interpretation="ensemble").upper
    assert peak <= upper <= (1.1 if frequency < 3 else 4) * peak


def test_the_deviation_of_a_noise_at_its_worst_instant():
    step = PERIOD / STEPS
    flow = scipy.linalg.expm(np.array([[-20, 0, 0], [0, -POLE, POLE], [0, 0, 0]]) * step)
    sample, covariance, deviations = np.array([[1, 0, 0], [0, 1, 0], [0.5, -0.5, 0]]), np.zeros((3, 3)), []
    for count in range(60 * STEPS):
        covariance = sample @ covariance @ sample.T if count % STEPS == 0 else covariance
        covariance = flow @ covariance @ flow.T + np.diag([-10 * math.expm1(-40 * step), 0, 0])
        deviations.append(math.sqrt(covariance[1, 1]))
    last = np.array(deviations[-STEPS:])
    assert last.max() > 1.1 * math.sqrt(np.mean(last**2))
    upper = verdict({"noise": {"at": "w", "noise": 1}}, interpretation="ensemble", sigmas=1).upper
    assert last.max() <= upper <= 1.4 * last.max()


@pytest.mark.parametrize(
    ("source", "outputs", "cause"),
    [
        ({"at": "e", "drift": 0.01, "duration": 10}, "y", "passes through a sampler"),
        ({"at": "e", "amplitude": 1, "frequency": 1}, "law", "a hold or a delay drives the error"),
        ({"at": "w", "noise": 1}, "e", "white noise drives the rate"),
    ],
)
def test_a_ripple_with_no_proof_is_never_met(source, outputs, cause):
    found = verdict({"source": source}, outputs, limit=1000)
    assert found.status == "undecided" and found.upper == math.inf and found.lower > 0 and cause in found.reason


def test_a_drift_that_no_sampler_reads_has_no_ripple():
    found = verdict({"thermal": {"at": "sight", "drift": 0.01, "duration": 300}}, "sight", confidence=0.99, limit=3.2)
    assert found.status == "met" and found.upper >= 0.99 * 3


def test_an_unstable_loop_is_not_met_though_no_source_counts():
    assert verdict({"bias": {"at": "e", "constant": 1}}, gain=5, index="rpe", window=1, limit=1).status == "violated"


@pytest.mark.parametrize("frequency", [0, 1, 12, 26, 1000])
@pytest.mark.parametrize("lead", [0.1, 2.5])
def test_the_sum_over_aliases_against_its_closed_form(frequency, lead):
    ratio = PERIOD / lead
    exact = ratio / 2 * math.sinh(ratio) / (math.cosh(ratio) - math.cos(frequency * PERIOD))
    exact -= 1 / (1 + (lead * frequency) ** 2)
    assert exact <= alias_sum(frequency, PERIOD, lead) <= 1.01 * exact


def test_a_lead_multiplies_an_uncertain_transfer():
    k = sdt.Parameter("k", 2, percent=50)
    model = sdt.Model({"x": sdt.Transfer(input="u", value=(s + k) / (s**2 + k * s + 3))}, inputs={"u": 1})
    plain = model.system("u", "x").realization * 2.0
    led = sdt.UncertainSystem(with_lead(plain, 0.7, 1))
    assert complex(led.at(k=2.8)(2j)) == approx((1 + 1.4j) * 2 * (2j + 2.8) / (-1 + 5.6j))
