"""The order of a study's work: verdicts first, shared cases and proofs, and what a result says of its own end."""

import itertools
import math

import numpy as np
import pytest
from loop_margins import GRID, read_margins

import sdtlib as sdt
from sdtlib.bounding.cells import Target
from sdtlib.bounding.proof import Proof
from sdtlib.bounding.screening import without
from sdtlib.certificate.family import Family
from sdtlib.certificate.norms import Case, Norm
from sdtlib.common.budget import Announcement, Budget
from sdtlib.study import jobs, schedule

AXES = """format: 1
parameters:
  J: {nominal: 1, percent: 20}
  w: {nominal: 8, percent: 10}
inputs: {d: 2}
blocks:
  angle: {type: transfer, input: u + d, value: [[1/(J*s^2), 0.1/(s^2 + 0.2*s + w^2)], [0, 1/(2*J*s^2)]]}
  law: {type: transfer, input: -angle, value: "(0.2 + s) / ((s/4 + 1) * (s/10 + 1))"}
  u: {LAST}
requirements:
  noise: {norm: h2, from: d, to: angle, minimize: true}
  peak: {norm: hinf, from: d, to: angle, limit: 20}
  phase: {margin: phase, at: u, limit: 30 deg}
  gain: {margin: gain, at: u, limit: 6 dB}
"""
LAST = {"plain": "type: transfer, input: law, value: 1", "delayed": "type: delay, input: law, time: 0.05"}


@pytest.fixture
def large(monkeypatch):
    """Lets a small model take the path of one whose proofs are too long to be tightened."""
    monkeypatch.setattr(schedule, "TRIFLING_WORK", 0.0)
    monkeypatch.setattr(schedule, "_TIGHTENING_WORK", 0.0)


def load(folder, text):
    (folder / "model.yaml").write_text(text)
    return sdt.load(folder / "model.yaml")


def axes(folder, kind="plain"):
    return load(folder, AXES.replace("LAST", LAST[kind]))


def least_margins(delay):
    """The plant is triangular, so each loop stands alone. Its margins are least at an end of the range of J."""
    s = 1j * GRID
    loop = (0.2 + s) / ((s / 4 + 1) * (s / 10 + 1) * s**2) * np.exp(-s * delay)
    return tuple(np.min([read_margins(loop / inertia) for inertia in (0.8, 1.2, 1.6, 2.4)], axis=0))


@pytest.mark.parametrize(("kind", "delay"), [("plain", 0), ("delayed", 0.05)])
def test_one_proof_with_disks_serves_both_margins_in_both_loops(tmp_path, large, kind, delay):
    model = axes(tmp_path, kind)
    result = sdt.verify(model)
    gain, phase = result.requirements["gain"], result.requirements["phase"]
    assert result.met
    assert (gain.upper, phase.upper) == pytest.approx(least_margins(delay), rel=1e-3)
    assert gain.lower == pytest.approx(10 ** (6 / 20))
    assert phase.lower == pytest.approx(2 * math.atan((gain.lower - 1) / (gain.lower + 1)))
    assert gain.stopped_by == phase.stopped_by == result.requirements["peak"].stopped_by == "verdict"
    proofs = [[each for each in verdict.certificates if each.pieces] for verdict in (gain, phase)]
    assert {each.role for each in proofs[0]} == {"disks"}
    assert proofs[0] == proofs[1]
    sdt.save_result(tmp_path, result)
    assert sdt.check(model, tmp_path).accepted


@pytest.mark.parametrize("kind", LAST)
def test_a_tolerance_that_is_given_is_reached_however_long_that_takes(tmp_path, large, kind):
    for verdict in sdt.verify(axes(tmp_path, kind), tolerance=0.05).requirements.values():
        assert verdict.upper <= 1.051 * verdict.lower
        assert verdict.stopped_by == "tolerance"


def test_a_margin_that_no_disk_implies_is_proven_by_itself(tmp_path, large):
    """The gain margin is above 14 dB, and the phase margin below the 67 degrees of that disk."""
    result = sdt.verify(load(tmp_path, AXES.replace("LAST", LAST["delayed"]).replace("6 dB", "14 dB")))
    assert result.met
    assert {"disks", "margin"} <= {each.role for each in result.requirements["gain"].certificates}


def test_the_verdicts_come_before_any_work_on_the_objective(tmp_path, large):
    heard = []
    sdt.verify(axes(tmp_path), progress=lambda *news: heard.append(news))
    verdicts = [news for news in heard if isinstance(news[0], Announcement)]
    assert verdicts == [("gain: met", 1 / 3), ("phase: met", 2 / 3), ("peak: met", 1)]
    first_noise = next(index for index, (stage, _) in enumerate(heard) if stage.startswith("noise"))
    assert heard.index(verdicts[-1]) < first_noise


def test_a_violation_is_announced_before_anything_is_proven(tmp_path, large):
    heard = []
    model = load(tmp_path, AXES.replace("LAST", LAST["plain"]).replace("limit: 20", "limit: 2"))
    peak = sdt.verify(model, progress=lambda stage, _: heard.append(stage)).requirements["peak"]
    assert not any("proving" in stage for stage in heard[: heard.index("peak: violated")])
    assert peak.lower < peak.upper <= 1.26 * peak.lower


def test_a_proof_that_fails_to_tighten_leaves_the_first_one(tmp_path, monkeypatch):
    monkeypatch.setattr(schedule, "TRIFLING_WORK", 0.0)
    prove_to = jobs.Job.prove_to

    def only_loosely(job, tolerance, budget):
        prove_to(job, tolerance, budget if tolerance > 0.1 else budget.with_effort(0))

    monkeypatch.setattr(jobs.Job, "prove_to", only_loosely)
    result = sdt.verify(model := axes(tmp_path))
    assert result.met and result.requirements["peak"].upper <= 20
    # The objective has no proof of its own, and the others have shown the loop to be stable.
    assert (result.requirements["noise"].stable, result.requirements["noise"].upper) == (None, math.inf)
    sdt.save_result(tmp_path, result)
    assert sdt.check(model, tmp_path).accepted


def test_a_search_alone_meets_nothing(tmp_path):
    result = sdt.verify(model := axes(tmp_path, "delayed"), prove=False)
    assert result.met is None
    assert {(each.stopped_by, each.stable, each.certificates) for each in result.requirements.values()} == {
        ("no proof", None, ())
    }
    assert result.requirements["gain"].upper == pytest.approx(least_margins(0.05)[0], rel=1e-3)
    sdt.save_result(tmp_path, result)
    assert sdt.check(model, tmp_path).accepted


@pytest.mark.parametrize("margin", ["modulus", "stability"])
def test_a_search_alone_finds_the_violation_of_any_margin(tmp_path, margin):
    text = AXES.replace("LAST", LAST["plain"]).replace("gain, at: u, limit: 6 dB", f"{margin}, at: u, limit: 50")
    verdict = sdt.verify(load(tmp_path, text), prove=False).requirements["gain"]
    assert (verdict.status, verdict.certificates) == ("violated", ())


BOOM = """format: 1
parameters: {f: {nominal: 6, range: [2, 9]}}
inputs: {d: 3}
blocks:
  hub: {type: rigid_body, mass: 100, inertia: [20, 20, 20]}
  tank: {type: tank, mass: 10, inertia: [1, 1, 1], slosh_mass: 2, slosh_frequency: 0.2, slosh_damping: 0.1}
  boom:
    type: flexible_appendage
    mass: 5
    inertia: [1, 4, 4]
    center_of_mass: [1, 0, 0]
    modes: [{frequency: f, damping: 0.005, participation: [0, 0, 1.5, 0, -2, 0]}]
  law: {type: transfer, input: -5*hub.attitude - 20*hub.angular_rate, value: 4 / (s^2 + 2.8*s + 4)}
  telemetry: {type: transfer, input: hub.attitude, value: 1 / (s + 1)}
connections: [[hub, boom], [hub, tank]]
signals: {hub.torque: law + d}
requirements:
  gain: {margin: gain, at: law, limit: 6 dB}
  peak: {norm: hinf, from: d, to: telemetry, limit: 100}
  noise: {norm: h2, from: d, to: hub.attitude}
"""


def test_an_unstable_case_ends_all_requirements_and_names_its_blocks(tmp_path, large):
    model = load(tmp_path, BOOM)
    first, *others = sdt.verify(model).requirements.values()
    assert model.system("d", "hub.attitude").at(**first.worst).poles().real.max() > 0
    for verdict in (first, *others):
        assert (verdict.status, verdict.stopped_by) == ("violated", "unstable case")
        assert verdict.reason.startswith("the unstable pole is mostly one of boom")
        assert "law" in verdict.reason and "tank" not in verdict.reason and "telemetry" not in verdict.reason


def test_requirements_that_the_time_does_not_reach_say_so(tmp_path, monkeypatch):
    monkeypatch.setattr(schedule, "_SET_UP_SECONDS", -1.0)
    monkeypatch.setattr(sdt.Model, "requirement_system", lambda *_: pytest.fail("it was assembled"))
    result = sdt.verify(axes(tmp_path), time_limit=0)
    assert result.met is None
    assert {each["stopped_by"] for each in result.as_json()["requirements"].values()} == {"time limit"}
    assert "the time ran out before any case was found" in result.requirements["peak"].reason


def test_an_undecided_limit_says_where_and_what_to_try(tmp_path, monkeypatch):
    text = """format: 1
parameters: {p: {nominal: 0, plus_minus: 1}, q: {nominal: 1, percent: 1}}
inputs: {u: 1}
blocks: {y: {type: transfer, input: u, value: "q * (p^3 - p*q^2) * s / (s^2 + 0.1*s + 9)"}}
requirements: {peak: {norm: hinf, from: u, to: y, limit: 4.02}}
"""
    prove_to = jobs.Job.prove_to
    monkeypatch.setattr(jobs.Job, "prove_to", lambda job, gap, budget: prove_to(job, gap, budget.with_effort(1e-6)))
    verdict = sdt.verify(load(tmp_path, text)).requirements["peak"]
    assert verdict.status == "undecided"
    assert verdict.reason.startswith("not proven ") and "rad/s" in verdict.reason
    assert f"{100 * (1 - verdict.lower / 4.02):.2g} % inside the limit" in verdict.reason
    assert "leave more room in the design" in verdict.reason


def test_a_proof_that_is_left_open_names_the_band_and_the_parameter():
    """Scalings are not exact for these three parameters together. `other` hardly matters."""
    a, b, c = (sdt.Parameter(name, 0, plus_minus=1) for name in "abc")
    other = sdt.Parameter("other", 1, percent=0.01)
    family = Family.of(sdt.tf([(3 + a * b + b * c - a * c) * other], [1, 0.1, 9]))
    budget, worst = Budget(), 4.001 / (0.1 * 3)
    Proof(family, family.ranges(), Target(Norm("hinf"), 0.01), Case(family.nominal, worst, 3.0)).run(budget, 0)
    (low, high), names = budget.leave_open(None)
    assert 1 < low < 3 < high < 9
    assert names and set(names) <= set("abc")


def test_a_limit_on_the_work_ends_a_proof_at_the_same_place_every_time():
    family = Family.of(sdt.tf([1], [1, 0.02, sdt.Parameter("w", 3, percent=30) ** 2]))
    spent = []
    for _ in range(2):
        budget = Budget().with_effort(0.01)
        with budget.spending():
            Proof(family, family.ranges(), Target(Norm("hinf"), 0.01), Case(family.nominal, 1.0, 3.0)).run(budget)
        spent.append(budget.work)
        assert budget.is_spent and not budget.expired
    assert spent[0] == spent[1]


def test_what_is_left_of_some_bands_holds_exactly_the_frequencies_that_were_not_removed():
    random = np.random.default_rng(0)
    for _ in range(50):
        bands, removed = (np.sort(random.integers(0, 12, (count, 2))).tolist() for count in (1, 3))
        left = without(map(tuple, bands), map(tuple, removed))
        assert all(first[1] <= second[0] for first, second in itertools.pairwise(left))
        for point in np.arange(12) + 0.5:
            inside = [any(low < point < high for low, high in each) for each in (bands, removed, left)]
            assert inside[2] == (inside[0] and not inside[1])
