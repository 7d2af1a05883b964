"""Files that were written in a released format open in every later release. Never write these again."""

from pathlib import Path

import pytest

import sdtlib as sdt

FOLDER = Path(__file__).parent / "data" / "format_1"


def test_a_stored_result_is_still_accepted():
    model = sdt.load(FOLDER / "small.yaml")
    found = sdt.check(model, FOLDER)
    assert (found.rejections, list(found.bounds)) == ({}, ["sensitivity", "pointing", "effort", "phase"])
    assert sdt.load_values(model, FOLDER / "result.json") == {"Kp": 4, "Kv": 20}


@pytest.mark.parametrize(("load", "name"), [(sdt.load_npz, "system.npz"), (sdt.load_mat, "system.mat")])
def test_a_stored_system_is_still_the_same(load, name):
    expected = sdt.load(FOLDER / "small.yaml").requirement_system("sensitivity")
    assert load(FOLDER / name).at(w=7, Kp=3)(2j) == pytest.approx(expected.at(w=7, Kp=3)(2j))
