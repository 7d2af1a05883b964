"""Loose bounds first: a large system keeps a finite bound when its last proof is cut short."""

from dataclasses import replace

import numpy as np
import pytest

import sdtlib as sdt
from sdtlib.analysis.mu.curves import _gain_at
from sdtlib.analysis.worst_case.gain import WorstCase
from sdtlib.analysis.worst_case.tightening import Tightening
from sdtlib.bounding.proof import Proof
from sdtlib.certificate.family import Family
from sdtlib.certificate.norms import Norm
from sdtlib.common.budget import Budget

COUNT = 32
"""From this many channels on, a proof counts as costly."""
POLE = 1 + sum(sdt.Parameter(f"p{index}", 0, plus_minus=0.5 / COUNT) for index in range(COUNT))
LAG = sdt.tf([1], [1, POLE])
"""Its pole is anywhere from 0.5 to 1.5, so its worst gain is 1 / |0.5 + jw| and its worst H2 norm is 1."""


@pytest.fixture
def interrupted_when_tight(monkeypatch):
    """Let a proof of a gain that aims within 10 % fail if it may not split, and else end at Ctrl-C."""
    run = Proof.run

    def run_if_loose(self, budget, most_splits=np.inf):
        if self._target.norm.kind != "hinf" or self._target.tolerance >= 0.1:
            run(self, budget, most_splits)
        elif most_splits:
            raise KeyboardInterrupt

    monkeypatch.setattr(Proof, "run", run_if_loose)


def test_the_last_step_reaches_the_tolerance():
    found = Tightening(LAG, Norm("hinf"), 0.02).solve(Budget())
    assert found.lower == pytest.approx(2)
    assert 2 <= found.upper <= 2.041


@pytest.mark.usefixtures("interrupted_when_tight")
def test_an_interrupted_reduction_keeps_its_loose_bound():
    result = sdt.reduce_order(LAG, 0, keep_static_gain=False, tolerance=0.01)
    assert 2.05 < result.error < 2.5


@pytest.mark.usefixtures("interrupted_when_tight")
def test_an_interrupted_gain_at_one_frequency_keeps_its_loose_bound():
    ((lower, upper, _),) = _gain_at(2.0, Family.of(LAG), {}, True, 0.01, 0, Budget())
    assert lower == pytest.approx(1 / abs(0.5 + 2j))
    assert 1.05 * lower < upper < 1.2 * lower


def test_an_earlier_bound_that_a_witness_contradicts_is_dropped(monkeypatch):
    problem = Tightening(LAG, Norm("hinf"), 0.02)
    problem.step(Budget())
    proven = problem.bounds
    monkeypatch.setattr(WorstCase, "bounds", lambda _: replace(proven, lower=2 * proven.upper, upper=np.inf))
    assert proven.upper < problem.bounds.upper == np.inf


def test_one_proof_for_both_outputs_bounds_the_noise_in_every_direction():
    def stop_at_the_directions(stage, _):
        if stage.startswith("direction"):
            raise KeyboardInterrupt

    sight = np.array([[0.6], [0.8]]) * LAG
    polygon = sdt.worst_case_jitter(sight, directions=4, sigmas=1, progress=stop_at_the_directions)
    exact = np.abs(0.6 * np.cos(polygon.angles) + 0.8 * np.sin(polygon.angles))
    assert polygon.lower == pytest.approx(exact)
    assert polygon.upper == pytest.approx([polygon.upper[0]] * 4)
    assert 1 <= polygon.upper[0] < 3


def test_a_polygon_of_a_large_system_matches_its_closed_form():
    sight = np.array([[0.6], [0.8]]) * LAG
    polygon = sdt.worst_case_jitter(sight, [sdt.Tone(2, 0, 2)], directions=2, tolerance=0.1)
    exact = np.array([0.6, 0.8]) * 2 / abs(0.5 + 2j)
    assert polygon.lower == pytest.approx(exact)
    assert ((exact <= polygon.upper) & (polygon.upper <= 1.11 * exact)).all()
