"""A quick sample of the campaign in benchmarks/sampled_loops.py, and the digital loops that were once called proven."""

import importlib
from pathlib import Path

import numpy as np
import pytest

import sdtlib as sdt

ROOT = Path(__file__).parent.parent


@pytest.fixture
def campaign(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("sampled_loops")


@pytest.mark.parametrize("seed", [3, 5, 13, 18, 20])
def test_nothing_contradicts_the_exact_discretisation(campaign, seed):
    verdicts, faults = campaign.examine(seed, seconds=300, points=5)
    assert faults == []
    assert all(verdicts[name].status in ("met", "violated") for name in campaign.LIMITS)


def test_a_notch_that_tustin_has_moved_is_found_and_prewarping_mends_it(command, tmp_path):
    text = (ROOT / "tests/data/warped_notch.yaml").read_text(encoding="utf-8")
    assert command("verify", ROOT / "tests/data/warped_notch.yaml")[0] == 1
    (path := tmp_path / "prewarped.yaml").write_text(text.replace("    delay:", "    prewarp: 21.5 rad/s\n    delay:"))
    assert command("verify", path, "--out", tmp_path)[0] == 0
    assert command("check", path, tmp_path)[0] == 0


def test_a_gyro_that_is_read_too_slowly_folds_its_noise_into_the_attitude():
    blocks = {
        "hub": sdt.RigidBody(mass=700, inertia=[650, 400, 520]),
        "gyro": sdt.Gyro(input="hub.angular_rate[0]", noise_density=1e-6, bandwidth="10 Hz"),
        "law": sdt.SampledController(input="-145*hub.attitude[0] - 390*gyro", period="125 ms", value="3/(s+3)"),
    }
    noise = sdt.Requirement(norm="h2", inputs="gyro.noise", outputs="hub.attitude[0]")
    model = sdt.Model(blocks, signals={"hub.torque": ["law", 0, 0]}, requirements={"noise": noise})
    verdict = sdt.verify(model).requirements["noise"]
    # The samples of the gyro's noise have, at low frequency, coth(π f / rate) π f / rate times its density.
    folding = np.pi * 10 / 8 / np.tanh(np.pi * 10 / 8)
    with pytest.warns(sdt.ModelWarning):
        unfolded = sdt.h2_norm(model.requirement_system("noise")).upper
    assert verdict.lower == pytest.approx(np.sqrt(folding) * unfolded, rel=2e-3)
    assert verdict.upper < 1.02 * verdict.lower
