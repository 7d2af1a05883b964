"""Many runs: against closed forms and the pointing budget, on workers, from the command, and in a requirement."""

import json
import math

import numpy as np
import pytest

import sdtlib as sdt
from sdtlib.cli import main
from sdtlib.pointing.indices import Index

POLE = sdt.Parameter("pole", 2, range=(1, 4))
PEAK = sdt.Requirement(norm="hinf", inputs="r", outputs="y", input_scale=1 / POLE)
LAG = sdt.Model({"y": sdt.Transfer(input="r", value=POLE / (sdt.s + POLE))}, inputs={"r": 1}, requirements={"p": PEAK})


def test_the_worst_case_of_verify_runs_first_and_bounds_the_envelope():
    runs = sdt.monte_carlo_in_time(LAG, 5, {"r": 1}, samples=40, result=sdt.verify(LAG))
    poles = np.array([run.values["pole"] for run in runs.runs])
    assert [run.origin for run in runs.runs[:3]] == ["nominal", "worst case of p", "random"] and len(poles) == 42
    assert runs.settling_times("y", 0.02, 1) == pytest.approx(math.log(50) / poles, rel=1e-4)
    assert runs.envelope("y")[0] == pytest.approx(1 - np.exp(-runs.times))
    low, high = runs.envelope("y", share=0.8)
    assert 32 <= ((low <= runs["y"][2:]) & (runs["y"][2:] <= high))[:, 100].sum() <= 34
    assert np.isinf(runs.settling_times("y", 1e-12, 1)).all()
    assert len(sdt.plot_envelope(runs).collections) == 1


def test_pointing_indices_of_noise_agree_with_the_budget():
    system = sdt.tf([1], [1, 1, 4])
    runs = sdt.monte_carlo_in_time(system, 400, sdt.WhiteNoise(), samples=20, step=0.02, interval=0.04)
    for index, times in {
        "ape": {},
        "mpe": {"window": 2},
        "rpe": {"window": 2},
        "pde": {"window": 2, "separation": 3},
    }.items():
        exact = Index.read(index, times.get("window"), times.get("separation"))
        deviation = math.sqrt(exact.variances(*(getattr(system.at(), part) for part in "ABCD"))[0])
        assert runs.pointing(index, "y", 0.9, start=10, **times) == pytest.approx(1.645 * deviation, rel=0.04)


def test_the_three_interpretations_differ_as_they_should_for_a_tone_of_uncertain_size():
    size = sdt.Parameter("size", 1, range=(0, 2))
    runs = sdt.monte_carlo_in_time(sdt.ss([], [], [], [[size]]), math.tau, sdt.Sine(1.0), samples=60)
    sizes = np.array([run.values["size"] for run in runs.runs[1:]])
    found = {each: runs.pointing("ape", "y", 0.5, interpretation=each) for each in ("temporal", "ensemble", "mixed")}
    assert found["temporal"] == pytest.approx(sizes.max() * math.sin(math.pi / 4), rel=0.01)
    assert found["ensemble"] == pytest.approx(np.sort(sizes)[30], rel=1e-4)
    assert np.mean(np.arcsin(np.minimum(found["mixed"] / sizes, 1))) == pytest.approx(math.pi / 4, rel=0.01)


def test_a_seed_gives_the_same_runs_on_a_cluster_and_each_can_be_repeated_alone():
    distributed = pytest.importorskip("distributed")
    blocks = {
        "hub": sdt.RigidBody(mass=9, inertia=[2, 3, POLE + 1]),
        "late": sdt.Delay(input="-hub.angular_rate", time=0.004 * POLE),
        "cubed": sdt.Nonlinear(input="late", function=lambda rate: rate + rate**3, gain=1),
    }
    arguments = (
        sdt.Model(blocks, signals={"hub.torque": "cubed"}),
        5,
        {"hub.torque": sdt.WhiteNoise()},
        "hub.quaternion",
    )
    options = {"large_angles": True, "seed": 4, "distributions": {"pole": sdt.TruncatedNormal(1, 0.2)}}
    here = sdt.monte_carlo_in_time(*arguments, samples=3, **options)
    with distributed.Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        there = sdt.monte_carlo_in_time(*arguments, samples=2, workers=client.get_executor(pure=False), **options)
    assert np.array_equal(there.values, here.values[:3]) and not np.allclose(here.values[1], here.values[2])
    last = here.runs[-1]
    alone = sdt.simulate(*arguments, values=last.values, seed=last.seed, step=here.step, large_angles=True)
    assert last.values["pole"] < 2 and np.array_equal(alone["hub.quaternion"][-1], here.values[-1, -1])


def test_runs_that_diverge_are_kept_and_count_as_the_worst():
    runs = sdt.monte_carlo_in_time(sdt.tf([1], [1, 30 * (POLE - 1.8)]), 30, sdt.Step(), samples=12)
    failed = np.array([bool(run.failure) for run in runs.runs])
    assert list(failed) == [run.values["pole"] < 1.72 for run in runs.runs] and failed.any()
    assert np.isfinite(runs["y"][failed, :50]).all() and runs.envelope()[1][-1] == math.inf
    assert np.isinf(runs.settling_times("y", 9)[failed]).all() and f"{failed.sum()} diverged" in str(runs)


MODEL = """
format: 1
parameters: {inertia: {nominal: 10, percent: 20}, gain: {nominal: 4, range: [3.9, 4.1]}}
inputs: {target: 1}
blocks:
  hub: {type: rigid_body, mass: 50, inertia: [8, 9, inertia]}
  torque: {type: saturation, input: "gain*target - gain*hub.attitude[2] - 40*hub.angular_rate[2]", limit: 0.03}
signals: {hub.torque: [0, 0, torque]}
requirements:
  linear: &asked
    {response: overshoot, from: target, to: "hub.attitude[2]", input_scale: 90 deg, limit: 1 %,
     samples: {probability: 50 %, confidence: 90 %}}
  large: {<<: *asked, simulation: {duration: 60 s, large_angles: true, step: 20 ms}}
  small: {<<: *asked, input_scale: 0.5 deg, simulation: {duration: 60 s, step: 20 ms}}
  late: {<<: *asked, response: settling, limit: 9 s, simulation: {duration: 10 s, large_angles: true}}
  refused: {<<: *asked, simulation: {duration: 1 s, step: 2 s}}
"""


def test_a_requirement_that_is_simulated_sees_the_saturation_that_the_linear_one_misses(tmp_path):
    (tmp_path / "model.yaml").write_text(MODEL)
    model = sdt.load(tmp_path / "model.yaml")
    sdt.save_result(tmp_path, result := sdt.verify(model))
    assert [each.status for each in result.requirements.values()] == ["met", "violated", "met", "violated", "undecided"]
    assert result.requirements["late"].lower == math.inf and "longer than" in result.requirements["refused"].reason
    found = result.requirements["large"]
    run = sdt.simulate(model, 60, {"target": "90 deg"}, "hub.attitude[2]", values=found.worst, large_angles=True)
    assert found.worst["inertia"] == 12
    assert found.lower == pytest.approx(run["hub.attitude[2]"].max() / (math.pi / 2) - 1, rel=1e-3)
    assert sdt.check(model, tmp_path).accepted
    sdt.save_report(tmp_path / "report.html", model, result)


def command(tmp_path, capsys, *options):
    (tmp_path / "model.yaml").write_text(MODEL)
    with pytest.raises(SystemExit) as ended:
        main(["simulate", str(tmp_path / "model.yaml"), "--json", "--out", str(tmp_path / "out"), *options])
    printed = capsys.readouterr()
    return ended.value.code, json.loads(printed.out or "null"), printed.err


def test_the_command_takes_large_angles_initial_states_and_samples(tmp_path, capsys):
    options = "--duration=10", "--large-angles", "--initial=hub.angular_rate=[9 deg/s, 0, 0]", "--to=hub.quaternion"
    status, found, _ = command(tmp_path, capsys, *options, "--interval=0.5")
    assert (status, found["steps"]) == (0, 20)
    assert found["outputs"]["hub.origin.quaternion[1]"]["final"] == pytest.approx(0.5**0.5)
    (tmp_path / "result.json").write_text('{"values": {}, "requirements": {"a": {"worst": {"inertia": 8}}}}')
    status, found, _ = command(tmp_path, capsys, *options, "--samples=2", "--workers=1", f"--result={tmp_path}")
    assert (status, [run["origin"] for run in found["runs"]]) == (0, ["nominal", "worst case of a", "random", "random"])
    assert (tmp_path / "out" / "signals.csv").read_text().startswith("time,least hub.origin.quaternion[0],")


def test_the_command_keeps_a_run_that_diverges_and_refuses_a_state_that_is_none(tmp_path, capsys):
    options = "--duration=900", "--input=target=1", "--linear=torque", "--set=gain=-400"
    status, found, message = command(tmp_path, capsys, *options)
    assert status == 2 and "diverges by" in message and "diverges by" in found["failure"]
    assert len((tmp_path / "out" / "signals.csv").read_text().splitlines()) == found["steps"] + 2
    status, found, message = command(tmp_path, capsys, "--duration=1", "--initial=hub.torque=1")
    assert status == 2 and "initial.hub.torque: this is no state" in message
