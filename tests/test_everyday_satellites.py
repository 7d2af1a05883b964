"""The generator of the benchmark gives models that a study decides. The full run is benchmarks/everyday.py."""

import runpy
from pathlib import Path

import sdtlib as sdt

GENERATOR = runpy.run_path(str(Path(__file__).parent.parent / "benchmarks" / "everyday_satellites.py"))


def test_a_seed_gives_one_satellite():
    describe = GENERATOR["description"]
    assert describe(3) == describe(3) != describe(4)


def test_a_drawn_satellite_is_proven_and_checked(tmp_path, monkeypatch):
    monkeypatch.setattr("sdtlib.study.schedule._TIGHTENING_WORK", 0.0)
    GENERATOR["write"](11, tmp_path / "drawn.yaml")
    model = sdt.load(tmp_path / "drawn.yaml")
    result = sdt.verify(model)
    sdt.save_result(tmp_path, result)
    assert result.met and sdt.check(model, tmp_path).accepted
