"""Subsystems in files: arguments, errors, limits, and users' own parts and classes."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import sdtlib as sdt
from sdtlib.blocks.base import BLOCK_TYPES, SignalBlock
from sdtlib.io.parts import load_part
from sdtlib.lft.core import constant

DATA = Path(__file__).parents[2] / "models" / "data"
FILES = {
    "model.yaml": """\
format: 1
parameters:
  m: {nominal: 4 kg, percent: 25}
  output: {nominal: 1, percent: 10}
subsystems:
  pair:
    arguments:
      m: {unit: kg}
      offsets: {default: [1, 200 cm], unit: m, shape: 2}
    ports: {origin: near}
    blocks:
      near: {type: parts/weight.yaml, mass: m, arm: "offsets[0]"}
      far: {type: parts/weight.yaml, mass: 2 * m, arm: "offsets[1]"}
    connections:
      - [near, far]
blocks:
  hub: {type: rigid_body, mass: 10, inertia: [1, 1, 1]}
  both: {type: pair, m: m / 2}
connections:
  - [hub, both]
""",
    "parts/weight.yaml": """\
format: 1
arguments:
  mass: {unit: kg, description: Of the weight.}
  arm: {default: 0, unit: m}
  gain: {default: 3 * mass}
ports: {origin: body}
blocks:
  body:
    type: rigid_body
    mass: mass
    inertia: [0, 0, 0]
    center_of_mass: [arm, 0, 0]
signals:
  output: gain * body.acceleration[0]
""",
}
MODEL, PART = FILES


def load(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return sdt.load(folder / "model.yaml")


def refusal(folder, files):
    with pytest.raises(sdt.ModelError) as caught:
        load(folder, files)
    return str(caught.value).replace(f"{folder}/", "")


def test_arguments_are_read_with_the_callers_names(tmp_path):
    model = load(tmp_path, FILES)
    properties = model.mass_properties(m=5)
    assert properties.mass == pytest.approx(17.5)
    assert properties.center_of_mass[0] == pytest.approx((2.5 * 1 + 5 * 2) / 17.5)
    assert model.system("hub.force[0]", "both.far").at(m=5).D[0, 0] == pytest.approx(3 * 5 / 17.5)


INSIDE = "model.yaml:18: model.yaml:12: parts/weight.yaml:"


@pytest.mark.parametrize(
    ("name", "old", "new", "start"),
    [
        (MODEL, "m: m / 2", "m: 3 m", "model.yaml:18: both.m: wrong unit"),
        (MODEL, "m: m / 2", "m: 1, offset: 2", "model.yaml:18: both.offset: unknown argument 'offset'. Did you mean"),
        (MODEL, "m: m / 2", "m: 1, offsets: 2", "model.yaml:18: both.offsets: wrong size"),
        (MODEL, "m: m / 2", "m: 1, input: hub.attitude", "model.yaml:18: both.input: it has no input"),
        (MODEL, "m: m / 2", "m: -1", f"{INSIDE}10: both.near.body.mass: it is negative"),
        (MODEL, "m: m / 2", "m: m - 3.5", f"{INSIDE}10: both.near.body.mass: at m = 3 kg, it becomes negative"),
        (MODEL, "type: pair", "type: piar", "model.yaml:18: both.type: unknown type 'piar'. Did you mean 'pair'"),
        (MODEL, "mass: m, ", "", "model.yaml:18: model.yaml:12: both.near: the argument 'mass' is missing. Of the"),
        (MODEL, "mass: m,", "mass: output,", "model.yaml:18: model.yaml:12: both.near.mass: unknown name 'output'"),
        (MODEL, "weight.yaml", "wait.yaml", "model.yaml:18: model.yaml:12: both.near.type: there is no file"),
        (MODEL, "[near, far]", "[near, fra]", "model.yaml:18: model.yaml:15: both.connections[0][1]: unknown block"),
        (MODEL, "m: {unit: kg}", "m: {unit: g}", "model.yaml:8: subsystems.pair.arguments.m.unit: a bare number is"),
        (MODEL, "m: {unit: kg}", "m: {kind: code}", "model.yaml:8: subsystems.pair.arguments.m.kind: unknown kind"),
        (MODEL, "shape: 2", "shape: 0", "model.yaml:9: subsystems.pair.arguments.offsets.shape: a shape is"),
        (PART, "3 * mass", "3 * mas", f"{INSIDE}5: both.near.arguments.gain.default: unknown name"),
        (PART, "3 * mass", "__import__('os')", f"{INSIDE}5: both.near.arguments.gain.default: cannot read"),
        (PART, "gain * body", "gain * bodi", f"{INSIDE}14: both.near.signals.output: unknown block"),
        (PART, "origin: body", "origin: body.P", f"{INSIDE}6: both.near.ports.origin: unknown port"),
        (PART, "  output:", "  force:", f"{INSIDE}14: both.near.signals.force: every port has"),
        (PART, "format: 1", "format: 2", f"{INSIDE}1: both.near.format: this release reads format 1"),
        (PART, "ports:", "port:", f"{INSIDE}6: both.near.port: unknown key"),
        (PART, "[0, 0, 0]", "!!python/name:os.system ''", f"{INSIDE}11: both.near.body.inertia: the tag"),
        (PART, "rigid_body", "weight.yaml", f"{INSIDE}9: both.near.body.type: a subsystem cannot hold itself"),
    ],
)
def test_an_error_names_each_use_and_the_definition(tmp_path, name, old, new, start):
    message = refusal(tmp_path, FILES | {name: FILES[name].replace(old, new, 1)})
    assert message.startswith(start), message


def tower(levels, blocks, argument="x"):
    uses = ", ".join(f"b{index}: {{type: level_%d, x: {argument}}}" for index in range(blocks))
    rows = [
        f"  level_{level}: {{arguments: {{x: 1}}, blocks: {{{uses % ((level + 1,) * blocks)}}}}}"
        for level in range(levels)
    ]
    last = f"  level_{levels}: {{arguments: {{x: 1}}, blocks: {{}}}}"
    head = "format: 1\nparameters: {k: {nominal: 0.1, percent: 5}}\nblocks: {top: {type: level_0, x: k}}\nsubsystems:"
    return {"model.yaml": "\n".join([head, *rows, last])}


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        (tower(40, 1), "deeper than 12 levels"),
        (tower(9, 9), "over 1000 blocks"),
        (tower(9, 1, "x^9 + x^8"), "above the limit|the expression is too large"),
        (tower(9, 1, "(x + 1) * (x - 1) * (x - 0.5) * (x + 0.5)"), "the expression is too large"),
    ],
)
def test_nesting_cannot_grow_without_bound(tmp_path, files, cause):
    with pytest.raises(sdt.ModelError, match=cause):
        load(tmp_path, files)


def test_every_kind_of_argument_and_the_parameters_of_each_use(tmp_path):
    shutil.copy(DATA / "boom.f06", tmp_path)
    part = """\
format: 1
arguments:
  result: {kind: file}
  count: {kind: integer, default: 1}
  percent: {default: null}
  motion: {kind: text, default: free}
  endless: {kind: boolean, default: false}
  law: {kind: transfer, default: 1 / (s + count)}
ports: {origin: joint}
inputs: {input: count}
blocks:
  joint: {type: revolute_joint, axis: [1, 0, 0], stiffness: 9, motion: motion, continuous: endless}
  boom: {type: nastran, file: result, damping: 0.01, mode_count: count, frequency_percent: percent}
  output: {type: transfer, input: input, value: 2 * law}
connections: [[joint, boom]]
"""
    text = """\
format: 1
inputs: {u: 2}
blocks:
  hub: {type: rigid_body, mass: 10, inertia: [1, 1, 1]}
  a: {type: parts/boom.yaml, result: boom.f06, count: 2, percent: 5, input: u}
  b: {type: parts/boom.yaml, result: boom.f06, percent: 5, motion: imposed, endless: true}
  c: {type: parts/boom.yaml, result: boom.f06}
connections: [[hub, a], [hub, b], [hub, c]]
"""
    model = load(tmp_path, {"model.yaml": text, "parts/boom.yaml": part})
    assert set(model.parameters) == {"a_boom_w1", "a_boom_w2", "b_boom_w1"}
    assert model.mass_properties().mass == pytest.approx(10 + 3 * 3.62)
    np.testing.assert_allclose(model.system("u", "a").at()(1j), 2 / (1j + 2) * np.eye(2), atol=1e-12)
    assert model.system("b.joint.motor_acceleration", "b.joint.angle").at()(2j) == pytest.approx(-1 / 4)


def test_two_blocks_never_share_their_uncertainty_by_accident(tmp_path):
    text = """\
format: 1
subsystems:
  noisy: {inputs: {input: 1}, blocks: {output: {type: uncertain_dynamics, input: input, weight: 0.1}}}
inputs: {u: 1}
blocks:
  a: {type: noisy, input: u}
  b: {type: noisy, input: u}
  a_output: {type: transfer, input: a - b, value: 1}
"""
    difference = load(tmp_path, {"model.yaml": text}).system("u", "a_output")
    assert sdt.worst_case_gain(difference).lower == pytest.approx(0.2, rel=1e-4)
    clash = text.replace("transfer", "uncertain_dynamics").replace("value", "weight")
    assert "a_output and a.output would give their parameters one name" in refusal(tmp_path, {"model.yaml": clash})


def test_a_file_of_ones_own_is_a_block_in_python(tmp_path):
    (tmp_path / "weight.yaml").write_text(FILES[PART], encoding="utf-8")
    mass = sdt.Parameter("m", 2, plus_minus=3)
    hub = sdt.RigidBody(mass=1, inertia=[1, 1, 1])
    weight = load_part(tmp_path / "weight.yaml", "w", mass=mass + 2, arm="50 cm")
    assert sdt.Model({"hub": hub, "w": weight}, [["hub", "w"]]).mass_properties(m=1).center_of_mass[0] == 0.375
    with pytest.raises(sdt.ModelError, match=r"weight.yaml:10: w.body.mass: at m = -1"):
        sdt.Model({"hub": hub, "w": load_part(tmp_path / "weight.yaml", "w", mass=mass)}, [["hub", "w"]])
    with pytest.raises(sdt.ModelError, match="Did you mean 'tank'"):
        load_part("tnak", "fuel")


PLUGIN = """\
import numpy as np
from sdtlib.blocks.base import MechanicalBlock, Mechanics
from sdtlib.blocks.values import Mass
from sdtlib.lft.realization import realize

class Cube(MechanicalBlock):
    type_name = "cube"
    mass: Mass

    def mechanics(self):
        return Mechanics({"origin": realize(np.eye(6))}, realize(np.eye(6) * self.mass))
"""


def test_the_command_line_finds_an_installed_class(tmp_path, monkeypatch, command):
    files = {
        "cubes.py": PLUGIN,
        "cubes-1.dist-info/METADATA": "Metadata-Version: 2.1\nName: cubes\nVersion: 1\n",
        "cubes-1.dist-info/entry_points.txt": "[sdtlib.blocks]\ncube = cubes:Cube\nlost = cubes:Lost\nnp = cubes:np\n",
    }
    assert "unknown type" in refusal(tmp_path, files | {"model.yaml": "format: 1\nblocks: {a: {type: cube, mass: 7}}"})
    monkeypatch.syspath_prepend(tmp_path)
    try:
        status, output, _ = command("info", tmp_path / "model.yaml", "--json")
        assert status == 0 and '"mass": 7.0' in output
        assert "does not load" in refusal(tmp_path, {"model.yaml": "format: 1\nblocks: {a: {type: lost}}"})
        assert "no block class" in refusal(tmp_path, {"model.yaml": "format: 1\nblocks: {a: {type: np}}"})
    finally:
        BLOCK_TYPES.pop("cube", None)
        sys.modules.pop("cubes", None)


def test_a_class_cannot_take_the_type_of_another_or_give_the_wrong_size():
    with pytest.raises(sdt.ModelError, match="already that of"):

        class Impostor(SignalBlock):
            type_name = "transfer"

    class Wrong(SignalBlock):
        def transfer(self, channels):
            return constant(np.eye(2, channels))

    with pytest.raises(sdt.ModelError, match="x: wrong size: its transfer is 2x3, not 3x3"):
        sdt.Model({"x": Wrong(input="u")}, inputs={"u": 3})
