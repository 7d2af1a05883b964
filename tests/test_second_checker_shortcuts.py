"""Both checkers confirm disks, whole turns and steps of an H2 norm, and reject them after each kind of damage."""

import math

import numpy as np
import pytest
from roomy_loops import decided
from saved_results import Saved, read, run_checker, times, with_entry

import sdtlib as sdt

MARGINS = [
    f"{model}.{name}" for model in ("plain", "delayed", "sampled") for name in ("gain", "phase", "gains", "phases")
]
MARGINS += ["plain.disks", "delayed.disk", "delayed.wide", "sampled.wide"]


@pytest.fixture
def saved(tmp_path_factory):
    def get(path):
        model, name = path.split(".")
        return Saved(*read(decided(model, tmp_path_factory.getbasetemp())), name)

    return get


@pytest.fixture
def check(tmp_path, capsys):
    return lambda requirement: run_checker(requirement.write(tmp_path), capsys)


@pytest.mark.parametrize("model", ["plain", "delayed", "sampled", "turning"])
def test_the_model_confirms_each_result(tmp_path_factory, model):
    folder = decided(model, tmp_path_factory.getbasetemp())
    found = sdt.check(sdt.load(folder / "model.yaml"), folder)
    assert not found.rejections
    assert {entry["status"] for entry in read(folder)[0]["requirements"].values()} == {"met"}


@pytest.mark.parametrize("path", MARGINS)
def test_a_margin_from_disks_is_confirmed_and_no_larger_one(saved, check, path):
    requirement = saved(path)
    assert requirement.with_role("disks")
    status, output = check(requirement)
    assert status == 0 and "the witness attains" in output, output
    requirement.entry["lower"] *= 1 + 1e-7
    assert "REJECTED: the certificate proves" in check(requirement)[1]


@pytest.mark.parametrize("path", ["sampled.rms", "turning.rms"])
def test_an_h2_norm_is_confirmed_and_no_smaller_one(saved, check, path):
    requirement = saved(path)
    status, output = check(requirement)
    assert status == 0, output
    requirement.entry["upper"] *= 1 - 1e-7
    assert "REJECTED: the certificate proves" in check(requirement)[1]


@pytest.mark.parametrize("path", ["plain.gain", "plain.phase", "plain.gains", "plain.phases", "plain.disks"])
def test_a_witness_is_replayed_in_the_disks(saved, check, path):
    requirement = saved(path)
    entry = requirement.entry
    entry["upper"] *= 0.99
    entry["change"] = entry.get("change") and (0.99 * np.array(entry["change"])).tolist()
    assert "REJECTED: the witness" in check(requirement)[1]


@pytest.mark.parametrize(
    ("path", "role", "target", "value", "reason"),
    [
        ("plain.gain", "disks", "axis", with_entry(1, 1e3), "not for all frequencies"),
        ("plain.gain", "disks", "size", np.array(2.0), "not one of stability with disks"),
        ("plain.gain", "disks", "factor", np.array(0.5), "not for the stated ranges"),
        ("plain.gain", "disks", "d", times(-1), "D is not proven positive"),
        ("plain.gain", "disks", "matrix", lambda matrix: matrix + 3 * np.eye(*matrix.shape), "nominal case"),
        ("plain.gain", "disks", "entry/kind", "delay margin", "disks imply no delay margin"),
        ("plain.gain", "disks", "entry/channel", 1, "the witness"),
        ("delayed.phase", "disks", "entry/kind", "modulus margin", "disks imply no modulus margin"),
        ("delayed.phase", "disks", "size", times(1.01), "does not match the stored loop"),
        ("delayed.wide", "disks", "axis", times(0.99), "leave a gap"),
        ("delayed.wide", "disks", "cover.band", with_entry(1, 0.1), "is for another band"),
        ("delayed.wide", "disks", "cover.channel", np.array(0.0), "disks are in all channels"),
        ("sampled.gain", "disks", "size", times(1.01), "does not match the stored loop"),
        ("sampled.phase", "disks", "cover.right", times(0.5), "'right' is too small"),
        ("turning.rms", None, "h2.0.d", with_entry((-1, -1), 1e-30), "D is not zero on the whole turn"),
        ("turning.rms", None, "h2.0.weight", times(0.1), "not proven positive"),
        ("turning.rms", None, "h2.0.storage", np.ones(1), "does not cover a whole turn"),
    ],
)
def test_damage_is_rejected(saved, check, path, role, target, value, reason):
    requirement = saved(path)
    requirement.prefix = requirement.with_role(role)[0]["prefix"]
    requirement.change(target, value)
    status, output = check(requirement)
    assert status == 1 and reason in output, output


@pytest.mark.parametrize(("role", "index"), [("disks", 0), ("disks", -1), ("margin", 0), ("margin", -1)])
def test_no_part_of_the_axis_can_be_left_out_in_any_channel(saved, check, role, index):
    requirement = saved("delayed.wide")
    requirement.remove(requirement.with_role(role)[index])
    assert "REJECTED: the zones 'margin' leave a gap" in check(requirement)[1]


def test_disks_do_not_spare_a_requirement_in_time_the_nominal_case_or_any_frequency(saved, check):
    requirement = saved("plain.gain")
    requirement.entry.update(kind="overshoot", proven=False, upper=None)
    requirement.change("size", np.array(0.0))
    requirement.change("axis", np.array([1e3, math.inf]))
    status, output = check(requirement)
    assert status == 1 and "stable" not in output, output


@pytest.mark.parametrize(
    ("target", "value", "reason"),
    [("band", lambda band: band * [1, 0.99], "is not bounded in all of"), ("level", times(0.1), "not proven positive")],
)
def test_a_damaged_step_of_an_h2_norm_is_rejected(saved, check, target, value, reason):
    requirement = saved("sampled.rms")
    requirement.prefix = next(each["prefix"] for each in requirement.with_role("h2") if each["norm"] == "hinf")
    requirement.change(target, value)
    status, output = check(requirement)
    assert status == 1 and reason in output, output
