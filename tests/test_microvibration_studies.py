"""Short forms of the microvibration studies in benchmarks/, on a controller that does not change."""

import importlib
from pathlib import Path

import numpy as np
import pytest

import sdtlib as sdt

BENCHMARKS = Path(__file__).parent.parent / "benchmarks"


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    return importlib.import_module


@pytest.fixture
def model(load):
    return load("satellite_spin_up").satellite(BENCHMARKS / "cases" / "observation_satellite_resonators.yaml")


def test_a_bounded_acceleration_costs_little_over_the_frozen_gain(load, model):
    bounds = load("microvibration_iqc").bound(model, (30, 35), rate=1, tolerance=0.1)
    assert bounds.stable and bounds.lower <= bounds.upper < 1.2 * bounds.lower


def test_the_lags_ahead_of_the_delays_change_no_transfer(load):
    speed = sdt.Parameter("speed", 2, range=(1, 3))
    system = sdt.ss([[-speed]], [[1]], [[1], [speed]])
    rewritten = load("microvibration_iqc").behind_lags(system, 1)
    assert rewritten.at(speed=3)(700j).ravel() == pytest.approx(np.array([1, 3]) / (3 + 700j))


def test_the_reduced_structure_follows_the_full_one_at_the_wheels_speeds(load, model):
    study = load("microvibration_reduction")
    full = study.structure(model)
    full = full.substitute(**{name: p.nominal for name, p in full.parameters.items() if name != "isolator_kx"})
    result = sdt.reduce_order(full, 14, "modal", band=(60, 320), tolerance=2)
    errors = np.linalg.norm(study.responses(full - result.reduced, [{}])[0], 2, axis=(1, 2))
    assert errors[np.abs(study.HERTZ - 30) <= 20].max() < 0.05 < errors.max() <= result.error


def test_a_part_of_a_page_is_renewed_alone(load):
    page = "<!-- table: a: x -->\nold\n<!-- end -->\n<!-- table: b: x -->\nold\n<!-- end -->"
    renewed = load("paper_study").with_tables(page, {"b: x": "new"}, "b: ")
    assert renewed == page[: page.rindex("old")] + "\nnew\n\n<!-- end -->"
