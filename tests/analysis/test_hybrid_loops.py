"""Verdicts on loops with true delays and sampled controllers, against closed forms."""

import json
import math
import warnings

import control
import numpy as np
import pytest

import sdtlib as sdt
from sdtlib.analysis.hybrid.cases import exact_case
from sdtlib.common.budget import Budget
from sdtlib.diagram.hybrid import CutRequirement, stand_in
from sdtlib.study.schedule import BRIEF
from sdtlib.study.setup import Setup

s, z = sdt.s, sdt.z
GAIN = sdt.Parameter("k", 1.1, range=(1.0, 1.2))
MARGINS = ("gain", "phase", "delay", "modulus", "disk")
NOISE = {"norm": "h2", "inputs": "w", "outputs": "x"}


def model(law, requirements, plant=1 / s, **blocks):
    blocks = {"x": sdt.Transfer(input="drive + w", value=plant), "law": law} | blocks
    requirements = {name: sdt.Requirement(**keys) for name, keys in requirements.items()}
    signals = {"drive": "law", "error": "r - x"}
    return sdt.Model(blocks, inputs={"w": 1, "r": 1}, signals=signals, requirements=requirements)


def delayed(time, requirements, **options):
    return model(
        sdt.Delay(input="k*error", time=time, order=1), requirements, k_=sdt.Transfer(input="r", value=GAIN), **options
    )


def sampled(requirements, value=GAIN, period=1.0, **options):
    return model(sdt.SampledController(input="error", value=value, period=period, **options), requirements)


def verified(model, folder, **options):
    """Return the verdicts, once `check` has accepted them."""
    result = sdt.verify(model, **options)
    sdt.save_result(folder, result)
    assert sdt.check(model, folder).rejections == {}
    return result.requirements


def assert_encloses(verdict, exact, gap=0.011):
    assert verdict.stable
    assert (verdict.upper if verdict.is_margin else verdict.lower) == pytest.approx(exact, rel=1e-5)
    assert verdict.lower <= exact * (1 + 1e-9) and exact <= verdict.upper * (1 + 1e-9)
    assert verdict.upper <= verdict.lower * (1 + gap)


def margins(at, kinds=MARGINS, **keys):
    return {kind: {"margin": kind, "at": at} | keys for kind in kinds}


@pytest.mark.parametrize("time", [0.6, sdt.Parameter("time", 0.4, range=(0.1, 0.6))], ids=["fixed", "uncertain"])
def test_a_delayed_integrator(time, tmp_path):
    found = verified(delayed(time, margins("law") | {"noise": NOISE | {"tolerance": 0.14}}), tmp_path)
    frequencies = np.linspace(0.01, 10, 100_000)
    sensitivity = 1 / (1 + 1.2 * np.exp(-0.6j * frequencies) / (1j * frequencies))
    assert_encloses(found["gain"], math.pi / 2 / 0.72)
    assert_encloses(found["phase"], math.pi / 2 - 0.72)
    assert_encloses(found["delay"], math.pi / 2 / 1.2 - 0.6)
    assert_encloses(found["modulus"], 1 / np.abs(sensitivity).max())
    assert_encloses(found["disk"], 1 / np.abs(sensitivity - 0.5).max())
    variance = max((1 + math.sin(0.6 * k)) / (2 * k * math.cos(0.6 * k)) for k in (1, 1.2))  # Küchler and Mensch 1992
    assert_encloses(found["noise"], math.sqrt(variance), gap=0.2)


def test_a_delay_whose_pade_form_is_stable_is_found_unstable(tmp_path):
    unstable = delayed(1.4, {"noise": NOISE})
    assert sdt.stability_margin(unstable.requirement_system("noise")).stable
    verdict = verified(unstable, tmp_path)["noise"]
    assert verdict.status == "violated" and verdict.worst["k"] * 1.4 > math.pi / 2


def test_a_delay_outside_any_loop_has_the_gain_one(tmp_path):
    blocks = {"late": sdt.Delay(input="u", time=2.0), "echo": sdt.Transfer(input="u - late", value=1)}
    peaks = {name: sdt.Requirement(norm="hinf", inputs="u", outputs=name) for name in blocks}
    found = verified(sdt.Model(blocks, inputs={"u": 1}, requirements=peaks), tmp_path)
    assert_encloses(found["late"], 1)
    assert_encloses(found["echo"], 2)


def test_the_margins_of_a_sampled_integrator(tmp_path):
    found = verified(sampled(margins("law", MARGINS[:3]) | margins("drive", MARGINS[3:])), tmp_path)
    assert_encloses(found["gain"], 2 / 1.2)
    assert_encloses(found["phase"], math.pi / 2 - math.asin(0.6), gap=0.1)
    assert_encloses(found["delay"], 1 / 1.2, gap=1.0)
    assert_encloses(found["modulus"], 1 - 0.6)
    assert_encloses(found["disk"], 1 / (1 / 0.4 - 0.5))
    assert found["gain"].frequency == pytest.approx(math.pi)


def test_a_cut_between_continuous_signals_changes_every_alias(tmp_path):
    found = verified(sampled(margins("x", ["gain", "phase", "modulus"]), period=0.25), tmp_path)
    assert_encloses(found["gain"], 2 / 0.3, gap=0.5)
    assert_encloses(found["phase"], math.pi / 2 - math.asin(0.15), gap=0.1)
    assert found["modulus"].lower <= 1 - 0.15 <= found["modulus"].upper


def test_noise_counts_between_the_samples(tmp_path):
    def variance(k):
        return (1 - k + k**2 / 3) / (1 - (1 - k) ** 2) + 1 / 2

    assert_encloses(
        verified(sampled({"noise": NOISE}), tmp_path, tolerance=0.2)["noise"],
        math.sqrt(max(map(variance, (1, 1.2)))),
        0.3,
    )


def test_a_fast_reference_folds_into_the_error(tmp_path):
    peak = {"norm": "hinf", "inputs": "r", "outputs": "error"}
    found = verified(sampled({"all": peak, "slow": peak | {"band": (0, 20)}}, period=0.05), tmp_path)
    # The sampler takes a reference at its own rate for a constant, and the loop follows that.
    assert_encloses(found["all"], math.sqrt(2), gap=0.05)
    assert found["all"].frequency > 100
    assert 1 < found["slow"].lower < found["slow"].upper < 1.05


def test_white_noise_at_a_sampler_has_no_finite_variance(tmp_path):
    verdict = verified(sampled({"noise": NOISE | {"inputs": "r", "limit": 100}}), tmp_path)["noise"]
    assert (verdict.status, verdict.lower, verdict.stable) == ("violated", math.inf, True)
    assert "bandwidth" in verdict.reason


def test_the_stability_margin_of_a_sampled_loop(tmp_path):
    assert_encloses(verified(sampled(margins("law", ["stability"])), tmp_path)["stability"], 9)


def test_the_stability_margin_of_a_delayed_loop(tmp_path):
    assert_encloses(
        verified(delayed(1.0, margins("law", ["stability"])), tmp_path)["stability"], (math.pi / 2 - 1.1) * 10
    )


@pytest.mark.parametrize(("longest", "is_stable"), [(0.6, True), (0.9, False)])
def test_an_uncertain_computing_delay(longest, is_stable, tmp_path):
    late = sdt.Parameter("late", 0.4, range=(0.3, longest))
    verdict = verified(sampled(margins("law", ["gain"], limit=1.05), delay=late), tmp_path, tolerance=0.3)["gain"]
    assert verdict.stable is is_stable
    if is_stable:
        assert_encloses(verdict, 1 / (1.2 * longest), gap=0.35)


def test_two_samplers_of_one_rate_in_a_chain(tmp_path):
    """The second reads at once what the first has computed a period before, so the loop is k / (z (z - 1))."""
    first = sdt.SampledController(input="error", value=GAIN / 2, period=1.0, delay=0.3)
    chain = model(sdt.SampledController(input="first", period=1.0), margins("law", ["gain"]), first=first)
    assert_encloses(verified(chain, tmp_path)["gain"], 1 / 0.6, gap=0.05)


def test_two_delays_in_a_chain_are_as_one(tmp_path):
    def peak(*times):
        blocks = {"late0": sdt.Transfer(input="law + w", value=1 / (s + 1) ** 2)}
        blocks |= {f"late{k + 1}": sdt.Delay(input=f"late{k}", time=time) for k, time in enumerate(times)}
        blocks["law"] = sdt.SampledController(input=f"-late{len(times)}", value=1, period=0.4)
        requirement = sdt.Requirement(norm="hinf", inputs="w", outputs="late0", tolerance=0.1)
        return verified(sdt.Model(blocks, inputs={"w": 1}, requirements={"peak": requirement}), tmp_path)["peak"]

    assert_encloses(peak(0.03, 0.05), peak(0.08).lower, gap=0.1)


def test_a_law_in_z_around_a_static_plant(tmp_path):
    law = sdt.SampledController(input="error", value=GAIN / (z - 1), period=0.1)
    assert_encloses(verified(model(law, margins("law", ["gain"]), plant=1), tmp_path)["gain"], 2 / 1.2)


def two_rates(gain):
    inner = sdt.SampledController(input="outer - x", value=gain, period=0.5)
    return model(
        inner, {"noise": NOISE | {"limit": 10}}, outer=sdt.SampledController(input="error", value=0.2, period=1.5)
    )


def test_different_rates_are_undecided_with_the_reason(tmp_path):
    verdict = verified(two_rates(GAIN), tmp_path)["noise"]
    assert (verdict.status, verdict.stopped_by, verdict.stable) == ("undecided", "no method", None)
    assert "law every 0.5 s, outer every 1.5 s" in verdict.reason and 0.5 < verdict.lower < 1
    assert json.loads((tmp_path / "result.json").read_text())["requirements"]["noise"]["reason"] == verdict.reason


def test_different_rates_are_still_refuted_and_one_case_is_still_proven_stable(tmp_path):
    assert verified(two_rates(3.5 * GAIN), tmp_path)["noise"].stable is False
    assert verified(two_rates(1.0), tmp_path)["noise"].stable is True


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"period": sdt.Parameter("T", 1, percent=5)}, "the period of law is uncertain"),
        ({"value": 0.1 * GAIN / (s + GAIN), "method": "zoh"}, "depends on k"),
    ],
)
def test_what_has_no_cover_is_undecided(options, cause, tmp_path):
    verdict = verified(sampled(margins("law", ["gain"], limit=1.1), **options), tmp_path)["gain"]
    assert verdict.status == "undecided" and cause in verdict.reason and verdict.upper < math.inf


def test_a_pole_region_is_refuted_but_not_proven(tmp_path):
    regions = {name: {"poles": {"decay": decay}, "at": "law"} for name, decay in (("slow", 0.5), ("fast", 2))}
    found = verified(sampled(regions, period=0.5), tmp_path)
    assert found["fast"].status == "violated" and found["fast"].lower == pytest.approx(2 / (2 * math.log(2)))
    assert (found["slow"].status, found["slow"].stable) == ("undecided", True)


def test_uncertain_dynamics_in_the_plant(tmp_path):
    plant = sdt.tf([1], [1, 0]) * (1 + 0.3 * sdt.UncertainDynamics("delta"))
    law = sdt.SampledController(input="error", value=1.0, period=0.1)
    verdict = verified(model(law, margins("law", ["phase"]), plant=plant), tmp_path)["phase"]
    assert verdict.stable and 1.15 < verdict.lower < verdict.upper < math.pi / 2 - math.asin(0.3)


def test_loops_that_change_together(tmp_path):
    """Equal changes in both channels are the worst, since the plant is a rotation and the law a scalar."""
    turn = [[math.cos(0.3), -math.sin(0.3)], [math.sin(0.3), math.cos(0.3)]]
    blocks = {
        "x": sdt.Transfer(input="law", value=[[entry / s for entry in row] for row in turn]),
        "law": sdt.SampledController(input="-x", value=GAIN, period=0.1),
    }
    requirement = sdt.Requirement(margin="phase", at="law", together=True)
    verdict = verified(sdt.Model(blocks, requirements={"phase": requirement}), tmp_path)["phase"]
    assert verdict.upper == pytest.approx(math.pi / 2 - math.asin(0.06) - 0.3, rel=1e-3)
    assert verdict.lower > 0.9 * verdict.upper


def test_tuning_ends_with_the_true_loop_proven():
    gain = sdt.Tunable("gain", 0.3, range=(0.1, 3))
    peak = {"norm": "hinf", "inputs": "w", "outputs": "x", "minimize": True}
    loop = {"norm": "hinf", "inputs": "w", "outputs": "drive", "limit": 1.2}
    result = sdt.run(sampled({"stiff": peak, "calm": loop}, value=gain * GAIN, period=0.5))
    assert result.met and 1.7 < result.values["gain"] < 2.2


@pytest.mark.filterwarnings("ignore::sdtlib.ModelWarning")
def test_a_result_about_the_stand_in_is_not_taken_for_one_about_the_loop(tmp_path):
    """Early releases wrote such results. A delay's is accepted with a note, unless it is wrong."""

    def check_stand_in(hybrid):
        system = hybrid.requirement_system("noise")
        blocks, requirements = {"x": sdt.Transfer(input="w", value=system)}, {"noise": sdt.Requirement(**NOISE)}
        sdt.save_result(tmp_path, sdt.verify(sdt.Model(blocks, inputs={"w": 1}, requirements=requirements)))
        return sdt.check(hybrid, tmp_path)

    found = check_stand_in(delayed(0.5, {"noise": NOISE}))
    assert found.accepted and found.approximated == ("law",)
    assert "the true loop is unstable" in check_stand_in(delayed(1.5, {"noise": NOISE})).rejections["noise"]
    assert "continuous approximation" in check_stand_in(sampled({"noise": NOISE})).rejections["noise"]


def test_a_changed_period_or_delay_is_rejected(tmp_path):
    requirements = margins("law", ["gain"], limit=2)
    verified(sampled(requirements, period=0.5), tmp_path)
    assert not sdt.check(sampled(requirements, period=0.51), tmp_path).accepted
    assert not sdt.check(sampled(requirements, period=0.5, delay=0.01), tmp_path).accepted


def test_the_stand_in_is_never_handed_out_in_silence(tmp_path):
    hybrid = sampled({"peak": {"norm": "hinf", "inputs": "w", "outputs": "x"}}, period=0.1)
    result = sdt.verify(hybrid)
    for ask in (
        lambda: hybrid.system("w", "x"),
        lambda: hybrid.requirement_system("peak"),
        lambda: sdt.replay(hybrid, "peak", result),
    ):
        with pytest.warns(sdt.ModelWarning, match="continuous stand-in for law"):
            ask()
    with warnings.catch_warnings():
        warnings.simplefilter("error", sdt.ModelWarning)
        sdt.save_report(tmp_path / "report.html", hybrid, result)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "sampling of law are taken exactly" in page and "stand-in" not in page  # Its charts show the true loop.


def test_the_scan_for_peaks_is_not_spoilt_by_a_chain_of_integrators():
    """The open plant has three integrators in a row on each axis. In a Schur form they give a false peak of 1e7."""
    model = sdt.load("agile_observer").configurations["full"]
    model = model.with_requirements(
        {"rejection": sdt.Requirement(norm="hinf", inputs="disturbance", outputs="hub.attitude")}
    )
    case = exact_case(CutRequirement(model, "rejection").loop({}), {}, 25)
    peak = control.norm(stand_in(model, "rejection").at(), "inf")
    assert case.gains(np.geomspace(1e-5, 1, 50)).max() < 1.01 * peak
    assert case.peak((0, math.inf))[0] == pytest.approx(peak, rel=1e-3)


def test_a_brief_search_already_changes_several_loops_together():
    """Equal gains are the worst: the loop then has the largest eigenvalue of its coupling, 1.8, in full."""
    coupling = np.array([[1.0, 0.8], [0.8, 1.0]])
    blocks = {
        "x": sdt.Transfer(input="law", value=[[entry / (s * (s + 1) ** 2) for entry in row] for row in coupling]),
        "law": sdt.SampledController(input="-x", value=0.3 * GAIN, period=0.01),
    }
    requirement = sdt.Requirement(margin="gain", at="law", together=True)
    (job,) = Setup(sdt.Model(blocks, requirements={"gain": requirement}), {}, None, 0).jobs({})
    job.look((), BRIEF, Budget())
    # A gain of 2 puts 1 / (s (s + 1)²) on the axis, and a lag of T / 2 lowers that by 1 %.
    assert job.bounds().upper == pytest.approx(2 * 0.99 / (1.8 * 0.3 * 1.2), rel=2e-3)
