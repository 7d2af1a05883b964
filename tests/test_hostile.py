"""A quick sample of the campaign in benchmarks/hostile.py, and tests of its exact answers."""

import importlib
import math
from fractions import Fraction
from pathlib import Path

import pytest

ONCE_WRONG = [19, 166, 469]


@pytest.fixture
def hostile(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent.parent / "benchmarks")
    return importlib.import_module("hostile")


@pytest.mark.parametrize("seed", [*range(5000, 5072), *ONCE_WRONG])
def test_no_bound_and_no_witness_is_false(hostile, seed):
    _, question, is_moderate, outcome, _ = hostile.examine(seed, seconds=60 if hostile.make(seed)[2] != "h2" else 3)
    assert outcome in (("decided",) if is_moderate and question != "h2" else ("decided", "loose", "undecided"))


def test_the_exact_answers_match_closed_forms(hostile):
    zeta = Fraction(1, 1000)
    mode = [[0, 1, 0], [-1, -2 * zeta, 1], [1, 0, 0]]
    assert hostile.exact.peak_gain(mode) == pytest.approx(1 / (2 * zeta * math.sqrt(1 - zeta**2)), rel=1e-14)
    assert hostile.exact.h2_norm(mode) == pytest.approx(math.sqrt(1 / (4 * zeta)), rel=1e-14)
    for gain, is_stable in ((7, True), (8, False), (9, False), (-1, False)):
        loop = [[-1, 1, 0, 0], [0, -1, 1, 0], [-gain, 0, -1, 1], [1, 0, 0, 0]]
        assert hostile.exact.is_stable(loop) == is_stable
