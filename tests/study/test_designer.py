"""Tuning of a model: margins from the first step, several starts, one proof, and the best design so far."""

import math
import time

import numpy as np
import pytest
from loop_margins import GRID, read_margins

import sdtlib as sdt
from sdtlib.study import designer, jobs
from sdtlib.synthesis.minimax import Space
from sdtlib.synthesis.starts import between, spread_over

AXIS = """format: 1
parameters: {J: {nominal: 1, percent: 20}}
tunables:
  kp: {initial: 0.2, range: [0.01, 100]}
  kd: {initial: 1, range: [0.01, 100]}
inputs: {d: 1}
blocks:
  angle: {type: transfer, input: u + d, value: 1 / (J*s^2)}
  law: {type: transfer, input: -angle, value: "(kp + kd*s) / ((s/10 + 1) * (s/20 + 1))"}
  u: {type: delay, input: law, time: 0.1, order: 1}
requirements:
  gain: {margin: gain, at: u, limit: 6 dB}
  phase: {margin: phase, at: u, limit: 30 deg}
  rejection: {norm: hinf, from: d, to: angle, minimize: true}
"""
VALLEYS = """format: 1
tunables: {x: {initial: 1.2, range: [0.01, 1000]}}
inputs: {u: 1}
blocks:
  y: {type: transfer, input: u, value: "(3 - 4*x/(x^2 + 1) / 2 - 4*50*x/(x^2 + 2500)) / (s + 1)"}
requirements: {cost: {norm: hinf, from: u, to: y, minimize: true}}
"""


def load(folder, text):
    (folder / "model.yaml").write_text(text)
    return sdt.load(folder / "model.yaml")


def margins(kp, kd):
    """The least gain margin, and the least phase margin in degrees, on the true delay at nine inertias."""
    s = 1j * GRID
    loop = (kp + kd * s) / ((s / 10 + 1) * (s / 20 + 1) * s**2) * np.exp(-0.1 * s)
    gain, phase = np.min([read_margins(loop / inertia) for inertia in np.linspace(0.8, 1.2, 9)], axis=0)
    return gain, math.degrees(phase)


@pytest.fixture
def proofs(monkeypatch):
    """Lists the jobs that a proof is asked of."""
    asked, prove_to = [], jobs.Job.prove_to
    monkeypatch.setattr(jobs.Job, "prove_to", lambda job, *rest: (asked.append(job), prove_to(job, *rest)))
    return asked


def test_margins_hold_from_the_first_step_and_only_the_last_design_is_proven(tmp_path, proofs):
    result = sdt.run(load(tmp_path, AXIS), restarts=0)
    gain, phase = margins(**result.values)
    assert result.met and result.tuning_stopped_by == "tolerance" and not result.message
    assert all(step.constraint is not None for step in result.history)
    # The disk that stands for both has been eased until one of them is at its limit.
    assert 1 <= min(gain / 10 ** (6 / 20), phase / 30) < 1.02
    assert len(set(proofs)) == 3


def test_a_search_alone_tunes_to_the_same_design(tmp_path, proofs):
    model = load(tmp_path, AXIS)
    searched = sdt.run(model, prove=False, restarts=0)
    assert searched.met is None and not proofs
    assert searched.values == pytest.approx(sdt.run(model, restarts=0).values)


def test_a_design_that_resists_its_proof_is_given_up_for_one_with_more_room(tmp_path, monkeypatch):
    prove_to = jobs.Job.prove_to

    def needing_room(job, tolerance, budget):
        is_close = job.requirement.margin and job.bounds().upper < 1.015 * job.requirement.limit
        prove_to(job, tolerance, budget.with_effort(0) if is_close else budget)

    monkeypatch.setattr(jobs.Job, "prove_to", needing_room)
    result = sdt.run(load(tmp_path, AXIS), restarts=0)
    gain, phase = margins(**result.values)
    assert result.met
    assert 1.015 <= min(gain / 10 ** (6 / 20), phase / 30) < 1.12


def test_the_quick_pace_of_large_models_reaches_the_same_optimum(tmp_path, monkeypatch):
    idle = "  idle: {norm: hinf, from: d, to: u, limit: 100}\n"
    model = load(tmp_path, AXIS + idle)
    thorough = sdt.run(model, prove=False).requirements["rejection"].lower
    monkeypatch.setattr(designer, "_LARGE", 0)
    quick = sdt.run(model)
    assert quick.met
    assert quick.requirements["rejection"].lower == pytest.approx(thorough, rel=0.1)


def test_starts_across_the_range_find_the_deeper_valley(tmp_path):
    """The cost is about 1.9 near x = 1, and 0.96 near x = 50."""
    model = load(tmp_path, VALLEYS)
    assert sdt.run(model, restarts=0).values["x"] < 2
    for seed in range(3):
        assert sdt.run(model, seed=seed).values["x"] == pytest.approx(49, rel=0.05)


def test_a_tunable_that_ends_on_a_bound_is_named(tmp_path):
    result = sdt.run(load(tmp_path, VALLEYS.replace("1000", "30").replace("1.2", "20")))
    assert result.on_bound == {"x": "upper"} == result.as_json()["tuning"]["on_bound"]
    assert result.message == "On a bound of its range: x (upper)."
    gain = sdt.Tunable("gain", 1, range=(0.5, 2))
    tuning = sdt.tune(sdt.Hinf(gain / (sdt.s + 1)))
    assert tuning.on_bound == {"gain": "lower"} and "gain (lower)" in tuning.message


@pytest.mark.parametrize("rounds", [1, 2])
def test_tuning_that_is_cut_short_says_so_and_keeps_the_limits(tmp_path, monkeypatch, rounds):
    clock, heard, now = [0.0], [], time.time
    monkeypatch.setattr(time, "time", lambda: now() + clock[0])

    def hurry(stage, _):
        heard.extend([stage] if stage.startswith("tuning") else [])
        clock[0] = 400.0 * (len(heard) > rounds)

    result = sdt.run(load(tmp_path, AXIS), progress=hurry)
    gain, phase = margins(**result.values)
    assert result.tuning_stopped_by == "time limit" and "The time limit ended the tuning" in result.message
    assert gain > 1.99 and phase > 29.9
    assert result.requirements["rejection"].lower < 0.5 / 0.2


def test_tune_says_that_the_time_ran_out():
    gain = sdt.Tunable("gain", 0.01)
    tuning = sdt.tune(sdt.Hinf(sdt.ss([[-1 - gain]], [[1]], [[1], [gain]], 0)), time_limit=0)
    assert tuning.stopped_by == "time limit" and "time limit" in tuning.message


@pytest.mark.parametrize("restarts", [-1, 1.5, True, "2"])
def test_restarts_are_a_count(tmp_path, restarts):
    with pytest.raises(sdt.ModelError, match="restarts must be a whole number"):
        sdt.run(load(tmp_path, VALLEYS), restarts=restarts)


def test_starts_cover_each_kind_of_range():
    low, high = np.array([[1e-3, 1e3], [0, 1], [-math.inf, -2], [-5, 5], [-math.inf, math.inf]]).T
    x = np.array([1.0, 1e-3, -4, 0, 7])
    points = spread_over(Space(low, high, np.array([0.01, 1e-5, 0.04, 1, 1])), x, 60, np.random.default_rng(0))
    assert ((low <= points) & (points <= high)).all() and np.isfinite(points).all()
    assert np.histogram(np.log10(points[:, 0]), 6, (-3, 3))[0].tolist() == [10] * 6
    assert (points.min(axis=0) < x).all() and (points.max(axis=0) > x).all()
    assert between(np.array([1.0, -1.0]), np.array([100.0, 3.0]), 0.5) == pytest.approx([10, 1])
