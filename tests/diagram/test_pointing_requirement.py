"""Pointing indices as requirements."""

import pytest

import sdtlib as sdt

MODEL = """format: 1
parameters: {pole: {nominal: 2, range: [1, 3]}}
inputs: {noise: 1}
blocks: {error: {type: transfer, input: noise, value: 1e-5 / (s + pole)}}
requirements:
  index: {from: noise, to: error, output_scale: 1 urad, limit: 20, KEYS}
"""


def load(folder, keys):
    (folder / "model.yaml").write_text(MODEL.replace("KEYS", keys))
    return sdt.load(folder / "model.yaml")


@pytest.mark.parametrize(
    ("keys", "index", "status"),
    [
        ("pointing: APE", ["ape"], "violated"),
        ("pointing: mpe, window: 2 s", ["mpe", 2], "met"),
        ("pointing: rpe, window: 500 ms", ["rpe", 0.5], "met"),
        ("pointing: pde, window: 0.1, separation: 0.2", ["pde", 0.1, 0.2], "met"),
    ],
)
def test_a_requirement_bounds_the_exact_index(tmp_path, keys, index, status):
    model = load(tmp_path, f"{keys}, confidence: 99.7 %")
    verdict = sdt.verify(model).requirements["index"]
    case = model.system("noise", "error").at(**verdict.worst)
    exact = 1e6 * sdt.pointing_budget(case, *index, confidence=0.997, worst_case=False).axes["error[0]"].nominal
    assert exact * (1 - 1e-9) <= verdict.lower <= verdict.upper <= 1.25 * exact
    assert verdict.status == status


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("pointing: rpe", ":6: .*needs a window"),
        ("pointing: rpe, window: 1 kg", "wrong unit"),
        ("pointing: ape, confidence: 99.7", "confidence: .*between 0 and 1"),
        ("pointing: ape, norm: hinf, confidence: 0.9", "only for noise"),
        ("norm: h2, window: 1", "no meaning"),
    ],
)
def test_refusals(tmp_path, keys, cause):
    with pytest.raises(sdt.ModelError, match=cause):
        load(tmp_path, keys)


def test_a_requirement_has_its_own_tolerance_unless_the_caller_gives_one(tmp_path):
    model = load(tmp_path, "norm: hinf, tolerance: 10")
    assert sdt.verify(model).requirements["index"].upper == 20
    assert sdt.verify(model, tolerance=0.01).requirements["index"].upper == pytest.approx(10, rel=0.01)
