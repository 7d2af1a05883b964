"""`check` accepts what `verify` writes, and nothing that claims more."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace

import control
import numpy as np
import pytest
from random_systems import polynomial_system, resonant_loop
from small_model import write

import sdtlib as sdt
from sdtlib.bounding import proof
from sdtlib.certificate.pieces import Rejected

EXTRA = "  robust: {margin: stability, at: torque, limit: 2}\n"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    result = sdt.verify(sdt.load(write(folder, extra=EXTRA)))
    assert result.met
    sdt.save_result(folder, result)
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "copy")


def test_an_untouched_result_is_accepted_with_the_same_bounds(folder):
    found = sdt.check(sdt.load(folder / "small.yaml"), folder)
    claims = json.loads((folder / "result.json").read_text())["requirements"]
    assert found.accepted
    assert found.bounds == {name: claim["lower" if name == "robust" else "upper"] for name, claim in claims.items()}


def test_checking_loads_no_optimiser(folder):
    code = "import sys, sdtlib as s; print(s.check(s.load(sys.argv[1]), sys.argv[2]).accepted)"
    block = "import sdtlib.sdp.interior_point as i, scipy.optimize as o; i._Iterate = o.minimize = None; "
    arguments = [sys.executable, "-c", block + code, folder / "small.yaml", folder]
    assert subprocess.run(arguments, capture_output=True, text=True, check=True).stdout == "True\n"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("mass: 5 kg", "mass: 5.001 kg"),
        ("percent: 15", "percent: 16"),
        ("damping: 0.01", "damping: 0.0099"),
        ("limit: 1.3", "limit: 1.01"),
        ("limit: 2", "limit: 200"),
        ("[0, 1 Hz]", "[0, 2 Hz]"),
        ("robust:", "renamed:"),
    ],
)
def test_an_altered_model_is_rejected(command, folder, old, new):
    status, output, _ = command("check", write(folder, old, new, extra=EXTRA), folder)
    assert status == 1
    assert "Rejected" in output


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("values", "Kp"), 4.01),
        *(
            (("requirements", "sensitivity", key), value)
            for key, value in {"upper": 1.0, "limit": 0.5, "lower": 50}.items()
        ),
    ],
)
def test_an_altered_result_is_rejected(folder, path, value):
    entry = result = json.loads((folder / "result.json").read_text())
    for key in path[:-1]:
        entry = entry[key]
    entry[path[-1]] = value
    (folder / "result.json").write_text(json.dumps(result))
    assert "sensitivity" in sdt.check(sdt.load(folder / "small.yaml"), folder).rejections


def test_held_parameters_are_named(command, tmp_path):
    model = write(tmp_path)
    assert "only with inertia = 20" in command("verify", model, "--set=inertia=20", "--out", tmp_path)[1]
    assert "Accepted. This holds only with inertia = 20" in command("check", model, tmp_path)[1]


def couple(array):
    array[:, 0, -1] = array[:, -1, 0] = 1e-9


@pytest.mark.parametrize(
    ("key", "change"),
    [
        ("matrix", lambda array: np.multiply(array, 1.001, out=array)),
        ("d", lambda array: np.negative(array, out=array)),
        ("d", lambda array: np.multiply(array, 1e-6, out=array)),
        ("d", couple),
        ("g", lambda array: np.multiply(array, -30, out=array)),
        ("g", lambda array: array.fill(np.nan)),
        ("level", lambda array: np.multiply(array, 0.9, out=array)),
        ("weight", lambda array: array.fill(0)),
        ("frequency", lambda array: np.minimum(array, 1e9, out=array)),
        ("frequency", lambda array: np.maximum(array, 1e-9, out=array)),
        ("high", lambda array: np.multiply(array, 0.999, out=array)),
        ("limited", lambda array: array.fill(False)),
        ("nodes", lambda array: np.subtract(array, 1, out=array)),
    ],
)
def test_an_altered_certificate_is_rejected(folder, key, change):
    arrays = dict(np.load(folder / "certificate.npz"))
    change(arrays[f"0.0.{key}"])
    np.savez(folder / "certificate.npz", **arrays)
    assert list(sdt.check(sdt.load(folder / "small.yaml"), folder).rejections) == ["sensitivity"]


MARGINS = {"gain": "6 dB", "phase": "30 deg", "delay": "20 ms", "modulus": 0.5, "disk": 0.5}


def test_margins_and_h2_norms_are_proven_and_checked(tmp_path):
    extra = "".join(f"  {kind}: {{margin: {kind}, at: torque, limit: {limit}}}\n" for kind, limit in MARGINS.items())
    extra += "  effort: {norm: h2, from: disturbance, to: control, limit: 5}\n"
    model = sdt.load(write(tmp_path, extra=extra))
    result = sdt.verify(model, tolerance=0.05)
    sdt.save_result(tmp_path, result)
    assert result.met
    assert result.requirements["gain"].limit == pytest.approx(1.9953, abs=1e-4)
    assert sdt.check(model, tmp_path).accepted
    phase = result.requirements["phase"]
    loop = 1 / model.system("torque", "torque").at(**phase.worst) - 1
    assert np.radians(np.abs(control.stability_margins(loop, returnall=True)[1]).min()) == pytest.approx(
        phase.upper, rel=1e-4
    )
    assert set(sdt.check(sdt.load(write(tmp_path, "5 kg", "5.1 kg", extra=extra)), tmp_path).rejections) == set(
        model.requirements
    )
    strict = sdt.load(write(tmp_path, extra="  phase: {margin: phase, at: torque, limit: 89 deg}\n"))
    assert sdt.verify(strict, tolerance=0.05).requirements["phase"].status == "violated"


@pytest.mark.parametrize("name", ["certificate.npz", "result.json"])
def test_a_damaged_file_is_bad_input(command, folder, name):
    (folder / name).write_bytes((folder / name).read_bytes()[:200])
    status, _, errors = command("check", folder / "small.yaml", folder)
    assert (status, name in errors) == (2, True)


def gapped_system():
    """Its relaxation is loose, so that the proof has to split the ranges."""
    x, y = (sdt.Parameter(name, 0, plus_minus=1) for name in "xy")
    return sdt.tf([1], [1, 1]) * (x * y * (1 - x * x) * (2 - y * y) + x - x**3 * y)


@pytest.mark.parametrize(
    "make",
    [
        gapped_system,
        lambda: resonant_loop(1, 1e-5, 3)[0],
        lambda: polynomial_system(2, 0.1)[0],
        lambda: sdt.feedback(
            sdt.tf([[1 / (sdt.s + 1)]] * 2) * (1 + 0.2 * sdt.UncertainDynamics("d", (1, 1))), [[1, 1]]
        ),
        lambda: sdt.tf([1], [1, 1]) * sdt.UncertainDynamics("d", (2, 3)),
        lambda: sdt.tf([1], [1, 0.1, 1]),
    ],
)
def test_every_piece_of_a_proof_is_needed_and_enough(make):
    found = sdt.worst_case_gain(make())
    (certificate,) = found.certificates
    assert certificate.check() == found.upper
    for index in range(len(certificate.pieces))[:: 1 + len(certificate.pieces) // 3]:
        with pytest.raises(Rejected, match="cover"):
            replace(certificate, pieces=certificate.pieces[:index] + certificate.pieces[index + 1 :]).check()


def test_a_proof_that_was_stopped_early_has_a_certificate_too(monkeypatch):
    real_absorb = proof.Proof._absorb

    def stopping(self, cell, outcome):
        real_absorb(self, cell, outcome)
        if self.upper < np.inf:
            raise KeyboardInterrupt

    monkeypatch.setattr(proof, "_PATIENCE", 0)
    monkeypatch.setattr(proof.Proof, "_absorb", stopping)
    found = sdt.worst_case_gain(gapped_system())
    assert 1.01 * found.lower < found.certificates[0].check() == found.upper < np.inf


def test_stability_has_a_certificate_where_no_margin_has(tmp_path):
    """A static loop gain above 1 bears no delay at all."""
    loop = sdt.Transfer(input="r - y", value=sdt.Parameter("k", 3, percent=10))
    model = sdt.Model({"y": loop}, inputs={"r": 1}, requirements={"delay": sdt.Requirement(margin="delay", at="y")})
    sdt.save_result(tmp_path, result := sdt.verify(model))
    assert (result.requirements["delay"].lower, result.met, sdt.check(model, tmp_path).accepted) == (0, True, True)


@pytest.mark.parametrize(
    ("name", "key", "value"), [("sensitivity", "w", 2 * np.pi), ("sensitivity", "w", 99.0), ("robust", "inertia", 20.0)]
)
def test_a_witness_that_is_moved_is_rejected(folder, name, key, value):
    result = json.loads((folder / "result.json").read_text())
    result["requirements"][name]["worst"] |= {"inertia": 20.0, "w": 2 * np.pi} | {key: value}
    (folder / "result.json").write_text(json.dumps(result))
    assert list(sdt.check(sdt.load(folder / "small.yaml"), folder).rejections) == [name]


def test_a_tunable_outside_its_new_range_is_rejected(folder):
    narrowed = write(folder, "initial: 4, range: [0, 100]", "initial: 1, range: [0, 2]", extra=EXTRA)
    assert "Kp = 4" in sdt.check(sdt.load(narrowed), folder).rejections["sensitivity"]


def test_no_verdict_is_met_if_the_checker_rejects_its_certificate(tmp_path, monkeypatch):
    def reject(certificate):
        raise Rejected("on purpose")

    monkeypatch.setattr("sdtlib.certificate.certificate.Certificate.check", reject)
    model = sdt.load(write(tmp_path, extra=EXTRA + "  modulus: {margin: modulus, at: torque, limit: 0.1}\n"))
    assert [verdict.met for verdict in sdt.verify(model).requirements.values()] == [None] * 4
