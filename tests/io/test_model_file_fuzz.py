"""Damaged input either loads or raises ModelError."""

import math
import random
import re

import pytest

import sdtlib as sdt
from sdtlib.lft.parser import parse_expression

MODEL = """\
format: 1
name: Probe
parameters:
  mass: {nominal: 10 kg, percent: 20}
  turn: {nominal: 0 deg, range: [-90 deg, 90 deg]}
tunables:
  gain: {initial: 2, range: [0, .inf]}
inputs: {push: 3}
blocks:
  hub: {type: rigid_body, mass: mass, inertia: [4, 5, 6], ports: {P: [1, 0, 0]}}
  mount: {type: dcm, matrix: [[0, 1, 0], [0, 0, 1], [1, 0, 0]]}
  drive: {type: rotation, axis: [1, 0, 0], angle: turn}
  panel:
    type: flexible_appendage
    mass: 2
    inertia: [1, 1, 1]
    center_of_mass: [1, 0, 0]
    modes:
      - {frequency: 1 Hz, damping: 0.01, participation: [0, 0, 0.5, 0, 0, 0]}
  law: {type: transfer, input: hub.P.angular_rate, value: gain / (s + 1)}
  lag: {type: delay, input: law, time: 10 ms, order: 1}
connections:
  - [hub.P, mount, drive, panel]
signals:
  hub.P.torque: push - lag
requirements:
  peak: {norm: hinf, from: push, to: lag, output_scale: 2, limit: 1.5}
"""
PIECES = [
    *"[]{}:,-&*!|>'\"#%@`?\t\n\0",
    *(
        "",
        "~",
        "true",
        "[]",
        "{}",
        "[[]]",
        "[1, [2]]",
        "{a: 1}",
        "0",
        "-1",
        "1e999",
        "1e-320",
        "1e200",
        "9" * 30,
        ".nan",
    ),
    *(".inf", "s", "1/s", "mass", "gain", "turn", "hub", "hub.P", "lag", "push[7]", "3 kg", "5 %", "2001-01-01", "é"),
]


@pytest.mark.filterwarnings("ignore::sdtlib.common.errors.ModelWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(3))
def test_damaged_files(seed, tmp_path):
    generator, path, refused = random.Random(seed), tmp_path / "model.yaml", 0
    spans = [match.span() for match in re.finditer(r"\[[^][]*\]|\{[^{}]*\}", MODEL)]
    spans += [match.span() for match in re.finditer(r"[\w.]+", MODEL)] + [
        m.span(1) for m in re.finditer(": (.*)", MODEL)
    ]
    for _ in range(40):
        start, end = generator.choice(spans)
        path.write_text(MODEL[:start] + generator.choice(PIECES) + MODEL[end:], encoding="utf-8")
        try:
            sdt.load(path)
        except sdt.ModelError as error:
            assert re.match(rf"{re.escape(str(path))}:\d+: ", str(error))
            refused += 1
    assert refused > 20


def test_the_undamaged_file_loads(tmp_path):
    (tmp_path / "model.yaml").write_text(MODEL)
    assert sdt.load(tmp_path / "model.yaml").mass_properties().mass == pytest.approx(12)


@pytest.mark.parametrize("seed", range(3))
def test_random_text_as_an_expression(seed):
    generator, accepted = random.Random(seed), 0
    names = {"k": sdt.Parameter("k", 2, percent=10), "s": sdt.s}
    values = [
        "k",
        "s",
        "0",
        "2",
        ".5",
        "9",
        "1e308",
        "1e-308",
        "pi",
        "(k-2)",
        "(s+k)",
        "sin(k)",
        "log(0)",
        "30 deg",
        "x",
    ]
    joints = [*"++--**//^^", "**", "*-", "^-", "", " ", "(", ")", "*tan(", "*sqrt(", ",", "."]
    for _ in range(150):
        words = [generator.choice(joints if index % 2 else values) for index in range(generator.choice([1, 3, 5, 7]))]
        text = "".join(words)
        try:
            system = sdt.tf(parse_expression(text + ")" * (text.count("(") - text.count(")")), names))
        except sdt.ModelError:
            continue
        assert all(map(math.isfinite, system.realization.matrix.flat))
        accepted += 1
    assert accepted > 20
