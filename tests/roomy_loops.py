"""Small loops whose limits have room, proven by the shortcuts that a study keeps for large ones."""

import functools

import pytest

import sdtlib as sdt
from sdtlib.analysis.h2 import methods
from sdtlib.analysis.hybrid import h2_steps
from sdtlib.study import schedule

PAIR = """
format: 1
parameters: {k: {nominal: 2, range: [1.8, 2.2]}}
inputs: {d: 2}
blocks:
  law: LAW
  first: {type: transfer, input: "u[0] + 0.5*u[1]", value: k / (s + 1)^3}
  second: {type: transfer, input: "u[1] - 0.3*u[0]", value: 3 / (s + 1)^2 / (s + 2)}
signals: {y: [first, second], u: d + law}
requirements:
  gain: {margin: gain, at: law, limit: 1.5}
  phase: {margin: phase, at: law, limit: 20 deg}
  gains: {margin: gain, at: law, limit: 1.3, together: true}
  phases: {margin: phase, at: law, limit: 15 deg, together: true}
"""
WIDE = "  wide: {margin: gain, at: law, limit: 2.5}\n"
"""The disks for this margin fail near the crossover, so there each channel needs a proof of its own."""
MODELS = {
    "plain": PAIR.replace("LAW", "{type: transfer, input: -y, value: 1}")
    + "  disks: {margin: disk, at: law, limit: 0.3, together: true}\n",
    "delayed": PAIR.replace("LAW", "{type: delay, input: -y, time: 0.05}")
    + WIDE
    + "  disk: {margin: disk, at: law, limit: 0.3}\n",
    "sampled": PAIR.replace("LAW", "{type: sampled_controller, input: -y, period: 0.1}")
    + WIDE
    + "  rms: {norm: h2, from: d, to: y, limit: 3}\n",
    "turning": """
format: 1
parameters: {q: {nominal: 0, range: [-180 deg, 180 deg]}}
inputs: {d: 1}
blocks:
  lag: {type: transfer, input: (3 - cos(q))*d / 4, value: 1 / (s + 3 + cos(q))}
signals: {y: (3 - cos(q))*lag}
requirements:
  rms: {norm: h2, from: d, to: y, limit: 6}
""",
}


@functools.cache
def decided(name, base):
    """Return a folder under `base` with model.yaml and a result that proves its limits, and nothing tighter."""
    (folder := base / f"roomy_{name}").mkdir()
    (folder / "model.yaml").write_text(MODELS[name])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(schedule, "TRIFLING_WORK", -1.0)
        patch.setattr(schedule.Schedule, "tighten", lambda self: None)
        patch.setattr(h2_steps, "is_costly", lambda family: True)
        patch.setattr(methods, "_CHEAP_UNKNOWNS", 0)
        sdt.save_result(folder, sdt.verify(sdt.load(folder / "model.yaml"), workers=1))
    return folder
