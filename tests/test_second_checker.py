"""tools/check_certificate.py confirms what sdtlib saves, and refuses it after each kind of damage."""

import ast
import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from flint import acb, arb, ctx
from saved_results import (
    REMOVE,
    ROOT,
    TOOL,
    arithmetic,
    read,
    reading,
    run_checker,
    saved_requirements,
    times,
    with_entry,
    witnesses,
)

RELEASED = ROOT / "tests" / "data" / "format_1"

MODELS = {
    "loop": """
parameters: {k: {nominal: 2, range: [1.5, 3]}, a: {nominal: 1, percent: 10}}
inputs: {d: 1}
blocks: {plant: {type: transfer, input: u, value: k / (s + a) / (s + 1)^2}}
signals: {u: d - plant}
requirements:
  peak: {norm: hinf, from: d, to: u, limit: 5}
  band: {norm: hinf, from: d, to: u, band: [0.1, 0.5], limit: 0.3}
  rms: {norm: h2, from: d, to: plant, minimize: true}
  improper: {norm: h2, from: d, to: u, limit: 1}
  stability: {margin: stability, at: u, limit: 1.2}
  gain: {margin: gain, at: u, limit: 1.5}
  phase: {margin: phase, at: u, limit: 10 deg}
  delay: {margin: delay, at: u, limit: 0.1}
  modulus: {margin: modulus, at: u, limit: 0.1}
  disk: {margin: disk, at: u, limit: 0.9}
  poles: {poles: {decay: 0.05, damping: 0.05, frequency: 5}, at: u}
""",
    "pair": """
parameters: {q: {nominal: 0.1, plus_minus: 0.3}}
inputs: {d: 2}
blocks:
  first: {type: transfer, input: "cos(q)*u[0] + sin(q)*u[1]", value: 2 / (s + 1)^3}
  second: {type: transfer, input: "u[1] - 0.3*u[0]", value: 3 / (s + 1)^2 / (s + 2)}
signals: {y: [first, second], u: d - y}
requirements:
  rms: {norm: h2, from: d, to: y, minimize: true, tolerance: 0.1}
  modulus: {margin: modulus, at: u, limit: 0.1}
  gain: {margin: gain, at: u, limit: 1.5, together: true}
  phase: {margin: phase, at: u, limit: 10 deg, together: true, tolerance: 0.1}
  delay: {margin: delay, at: u, limit: 0.1, together: true, tolerance: 0.1}
  disk: {margin: disk, at: u, limit: 0.1, together: true, tolerance: 0.1}
""",
    "dynamics": """
parameters: {q: {nominal: 0.5, range: [-4, 4]}}
inputs: {d: 2, n: 1}
blocks:
  error: {type: uncertain_dynamics, input: u, weight: 0.1, structure: full}
  plant: {type: transfer, input: error + 0.2*cos(q)*u, value: 2 / (s + 1)^2}
signals: {u: d - plant}
requirements:
  peak: {norm: hinf, from: d, to: u, limit: 5, tolerance: 0.1}
  zero: {norm: hinf, from: n, to: u, limit: 5}
  stability: {margin: stability, at: u, limit: 1.2, tolerance: 0.2}
""",
    "certain": """
inputs: {d: 2}
blocks:
  plant: {type: transfer, input: u, value: 2 / (s + 1)^3}
signals: {u: d - plant}
requirements:
  peak: {norm: hinf, from: d, to: u, limit: 5}
  rms: {norm: h2, from: d, to: plant, limit: 5}
  stability: {margin: stability, at: u, limit: 2}
  delay: {margin: delay, at: u, limit: 0.1, together: true}
""",
    "static": """
inputs: {d: 1}
blocks: {plant: {type: transfer, input: u, value: 0.5}}
signals: {u: d - plant}
requirements:
  peak: {norm: hinf, from: d, to: u, limit: 5}
  delay: {margin: delay, at: u, limit: 1}
""",
    "ill_posed": """
parameters: {k: {nominal: 1, percent: 50}}
inputs: {d: 1}
blocks: {plant: {type: transfer, input: u, value: k}}
signals: {u: d - plant}
requirements:
  stability: {margin: stability, at: u, limit: 1.2}
""",
    "fragile": """
parameters: {k: {nominal: 2, range: [1.5, 12]}}
inputs: {d: 1}
blocks: {plant: {type: transfer, input: u, value: k / (s + 1)^3}}
signals: {u: d - plant}
requirements:
  peak: {norm: hinf, from: d, to: u, limit: 5}
  stability: {margin: stability, at: u, limit: 1.2}
""",
}


def first_order():
    """1 / (s + 1 + k / 10) for k from -1 to 1, with certificates that are worked out by hand.

    Its peak gain is 1 / 0.9, and its squared H2 norm 1 / 1.8. With v = u - w / 10, both |x| and |(1 - s) x| are at most
    |v|. So with D = 0.1, both forms are at least 0.1 |w|^2 + 1.25 |u|^2 - 1.1 |v|^2, which is positive.
    """
    block = {"name": "k", "kind": "real", "nominal": 0.0, "range": [-1.0, 1.0], "shape": [1, 1], "turn": 0.0}
    matrix = [[0, 1.0, 0], [-0.1, -1, 1], [0, 1, 0]]
    system = {"matrix": matrix, "channels": [0, -1], "band": [0, math.inf], "factor": 1.0, "size": 0.0}
    peak = {"nodes": [3], "low": [[-1.0]], "high": [[1.0]], "bound": [1.0], "limited": [True], "scale": [[1.0]]}
    peak |= {"frequency": [0, 1, math.inf], "weight": [1.25] * 3, "level": [1.25**0.5] * 3}
    peak |= {"d": np.full((3, 1, 1), 0.1), "g": np.zeros((3, 1, 1))}
    piece = {"low": [-1.0], "high": [1.0], "transposed": False, "enriched": False, "corner": 1.0, "unit": 1.0}
    piece |= {"correction": [[0.0]], "scale": [1.0], "frequencies": [0, 1, math.inf]}
    piece |= {"d": [[0.1]] * 3, "g": [[0.0]] * 3, "weight": [[1.25]] * 3}
    rms = {name: [] for name in peak} | {"h2.model": matrix, "h2.bound": 0.625**0.5, "h2.pieces": 1}
    rms |= {f"h2.0.{name}": array for name, array in piece.items()}
    entry = {"status": "met", "limit": 2, "stable": True, "worst": {"k": -1}, "frequency": 0, "channel": None}
    result, header, arrays = {"format": 1, "requirements": {}}, {"kind": "certificate", "format": 1}, {}
    for name, norm, pieces, lower, upper in [
        ("peak", "hinf", peak, 1 / 0.9, 1.25**0.5),
        ("rms", "h2", rms, 1.8**-0.5, 0.625**0.5),
    ]:
        result["requirements"][name] = entry | {"kind": norm, "lower": lower, "upper": upper}
        certificate = {"prefix": f"{name}.", "norm": norm, "variables": [{"block": block, "index": 0}]}
        header.setdefault("requirements", {})[name] = [certificate]
        arrays |= {f"{name}.{key}": array for key, array in (system | pieces).items()}
    return result, header, arrays


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return saved_requirements(MODELS, tmp_path_factory, released=read(RELEASED), hand=first_order())


@pytest.fixture
def check(tmp_path, capsys):
    return lambda requirement: run_checker(requirement.write(tmp_path), capsys)


@pytest.fixture(autouse=True)
def precision():
    with ctx.workprec(arithmetic.CASE_BITS):
        yield


CONFIRMED = [
    *(
        f"loop.{name}"
        for name in ["peak", "band", "rms", "improper", "stability", "gain", "phase", "delay", "modulus", "disk"]
    ),
    *(f"pair.{name}" for name in ("rms", "modulus", "gain", "phase", "delay", "disk")),
    *(f"certain.{name}" for name in ("peak", "rms", "stability", "delay")),
    *("dynamics.peak", "dynamics.zero", "dynamics.stability", "fragile.stability", "hand.peak", "hand.rms"),
    *("static.peak", "static.delay", "ill_posed.stability"),
]


@pytest.mark.parametrize("path", CONFIRMED)
def test_each_kind_is_confirmed_with_its_kind_stated_or_not(saved, check, path):
    requirement = saved(path)
    for _ in range(2):
        status, output = check(requirement)
        assert status == 0, output
        assert output.startswith(f"{path.split('.')[1]}: confirmed: ") and requirement.entry["status"] in output
        requirement.entry.pop("kind", None)


def test_the_released_result_is_confirmed_from_any_folder_where_sdtlib_cannot_be_imported(tmp_path):
    (tmp_path / "sdtlib.py").write_text("raise ImportError")
    command, environment = [sys.executable, TOOL, RELEASED], os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count(": confirmed: ") == 4 and "not checked here" in done.stdout


def test_it_imports_only_the_standard_library_numpy_and_flint():
    files = [TOOL, *(TOOL.parent / "checker").glob("*.py")]
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))]
    modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    modules += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and not node.level]
    assert {name.split(".")[0] for name in modules} - sys.stdlib_module_names == {"numpy", "flint", "checker"}
    assert "importlib" not in modules


@pytest.mark.parametrize("path", sorted(set(CONFIRMED) - {"loop.improper", "dynamics.zero", "static.delay"}))
@pytest.mark.parametrize("end", ["lower", "upper"])
def test_neither_bound_can_be_tightened(saved, check, path, end):
    requirement = saved(path)
    lower, upper = requirement.entry["lower"], requirement.entry["upper"]
    if upper is None:
        requirement.entry.update(lower=3.0, upper=3.0)
    else:
        beyond = upper * 1.001 if end == "lower" else lower * 0.999
        requirement.entry.update(lower=beyond, upper=beyond)
    status, output = check(requirement)
    assert status == 1 and "REJECTED" in output
    assert "the certificate proves" in output or "the witness" in output or "change is not within" in output, output


BLOCK = "certificates/0/variables/0/block"
LAG = {"A": [[-1]], "B": [[1, 0]], "C": [[1], [0]], "D": [[0, 0], [0, 0]]}
REJECTED = [
    # Bounds that are lowered in the certificate too
    ("loop.peak", {"entry/upper": times(0.98), "level": times(0.98)}, "the form is not proven positive"),
    ("hand.peak", {"level": with_entry(0, 1.1)}, "not proven positive at 0 rad/s"),
    ("hand.peak", {"level": with_entry(1, 0.7)}, "not proven positive from 0 to 1 rad/s"),
    ("hand.rms", {"h2.0.weight": times(0.8)}, "the form is not proven positive"),
    ("hand.rms", {"h2.bound": times(0.999)}, "above 'h2.bound'"),
    ("hand.rms", {"h2.0.correction": np.array([[1.0]])}, "the form is not proven positive"),
    ("released.effort", {"h2.0.weight": times(0.8)}, "after an impulse is not bounded"),
    ("released.effort", {"h2.0.storage": times(0.8)}, "not proven to fall"),
    ("loop.phase", {"entry/lower": times(1.02), "size": times(1.02)}, "the form is not proven positive"),
    ("loop.delay", {"entry/lower": times(1.02), "size": times(1.02)}, "the form is not proven positive"),
    ("loop.gain", {"entry/lower": times(1.005), "size": times(1.005)}, "do not range from 1 / size to size"),
    ("loop.stability", {"entry/lower": times(1.005), "factor": times(1.005)}, "fall short of the range"),
    ("loop.poles", {"entry/lower": 0, "entry/upper": times(0.9)}, "the certificate proves"),
    ("hand.peak", {"matrix": with_entry((1, 1), 1.0)}, "the nominal case is not proven stable"),
    ("dynamics.zero", {"matrix": with_entry((-1, -1), 1.0)}, "the certificate proves inf, not 0"),
    ("dynamics.peak", {"bound": times(2)}, "the form is not proven positive"),
    ("dynamics.stability", {"entry/lower": None, "entry/upper": None}, "the certificate proves"),
    ("hand.peak", {"level": with_entry(1, 1.2)}, "the certificate proves 1.2"),
    ("certain.rms", {"matrix": with_entry((-1, -1), 1e-9)}, "the certificate proves inf"),
    # Witnesses
    ("ill_posed.stability", {"entry/worst/k": -0.9}, "to lose stability"),
    ("loop.peak", {"entry/worst/k": 2.9}, "the witness attains"),
    ("loop.peak", {"entry/frequency": times(1.1)}, "the witness attains"),
    ("loop.peak", {"entry/worst/k": 3.001}, "k is outside its range"),
    ("loop.peak", {"entry/worst/k": REMOVE}, "no value for k"),
    ("loop.band", {"entry/frequency": 0.6}, "outside the band"),
    ("loop.rms", {"entry/worst/k": 2.9}, "the witness attains"),
    ("loop.modulus", {"entry/worst/k": 2.9}, "the witness attains"),
    *(
        (f"loop.{name}", {"entry/worst/k": 2.9}, "to lose stability")
        for name in ("stability", "gain", "phase", "delay")
    ),
    ("pair.disk", {"entry/change": lambda change: [[-a, -b] for a, b in change]}, "to lose stability"),
    ("pair.gain", {"entry/change/0": [0.01, 0]}, "change is not within the upper bound"),
    ("pair.delay", {"entry/change/0": [-0.1, 0]}, "change is not within the upper bound"),
    ("pair.modulus", {"entry/channel": 2}, "channel has no certificate"),
    ("pair.modulus", {"entry/channel": lambda channel: 1 - channel}, "the witness attains"),
    ("dynamics.peak", {"entry/worst/error_delta": 0}, "the witness attains"),
    ("dynamics.peak", {"entry/worst/error_delta": LAG | {"A": [[1]]}}, "error_delta is not proven stable"),
    ("dynamics.peak", {"entry/worst/error_delta": LAG | {"A": [[-0.99]]}}, "is not proven at most 1"),
    # Covers
    ("hand.peak", {"high": times(1 - 1e-12)}, "fall short of the range of k"),
    ("hand.rms", {"h2.0.low": times(0.999)}, "fall short of the range of k"),
    ("hand.peak", {"low": times(-2)}, "ends in the wrong order"),
    ("hand.rms", {"h2.pieces": 0}, "there are no pieces"),
    ("hand.peak", {"frequency": with_entry(2, 1e9)}, "the pieces leave a gap"),
    ("hand.peak", {"frequency": with_entry(0, -1.0)}, "negative frequency"),
    ("hand.peak", {"frequency": with_entry(1, 0.0)}, "do not make a band"),
    ("hand.rms", {"h2.0.frequencies": with_entry(2, 1e9)}, "do not run from 0 to inf"),
    ("loop.peak", {"high": with_entry((0, 1), 2.9)}, "the pieces leave a gap"),
    ("loop.peak", {"limited": with_entry(0, False)}, "the pieces with a level leave a gap"),
    ("loop.band", {"band": with_entry(1, 50.0)}, "the pieces with a level leave a gap"),
    ("loop.phase", {"low": with_entry((..., 2), 0.0)}, "the pieces leave a gap"),
    ("loop.delay", {"high": with_entry((..., 3), 1e-3), "low": with_entry((..., 3), 0.0)}, "outside the freq"),
    ("loop.delay", {"low": with_entry((..., 2), -1.0)}, "a share of the delay is negative"),
    ("dynamics.peak", {"high": with_entry(..., 2.0)}, "fall short of the range of q"),
    ("pair.rms", {"h2.0.high": times(50)}, "a storage function does not cover a whole turn"),
    ("hand.peak", {"entry/kind": "overshoot"}, "a requirement in time cannot be proven"),
    ("static.delay", {"frequency": lambda nodes: np.minimum(nodes, 1e9)}, "the pieces leave a gap"),
    # Scalings
    ("hand.peak", {"weight": with_entry(1, 0.0)}, "a weight or a level is not positive"),
    ("loop.peak", {"d": with_entry((..., 0, 1), 1e-30)}, "not Hermitian"),
    ("loop.peak", {"d": lambda d: d + 1e-30 * (1 - np.eye(2))}, "D does not commute"),
    ("loop.peak", {"g": lambda g: g + 1e-30 * (1 - np.eye(2))}, "G does not commute"),
    ("hand.peak", {"d": with_entry(2, -1e-30)}, "D is not proven positive on k"),
    ("hand.peak", {"scale": times(-1)}, "a scale is not positive"),
    ("hand.peak", {"level": with_entry(1, -1.1)}, "a weight or a level is not positive"),
    ("hand.rms", {"h2.0.corner": -1.0}, "the corner or the unit is not positive"),
    ("hand.rms", {"h2.model": times(2)}, "'h2.model' is not the matrix"),
    ("hand.rms", {name: with_entry((2, 2), 1e-9) for name in ("matrix", "h2.model")}, "through no state"),
    ("dynamics.peak", {"g": with_entry((..., -1, -1), 1e-30)}, "not zero on a complex block"),
    ("dynamics.peak", {"d": with_entry((..., -1, -1), 0.3)}, "D does not commute"),
    ("dynamics.peak", {"d": with_entry((..., 0, 0), 1e-30)}, "D is not zero on the whole turn of q"),
    ("dynamics.peak", {"scale": with_entry((..., -1), 0.3)}, "the scale does not commute"),
    ("dynamics.peak", {"bound": times(0.999)}, "smaller than the factor"),
    # Certificates for something else
    ("hand.peak", {"factor": 0.5}, "not for the stated ranges"),
    ("loop.modulus", {"band": with_entry(0, 0.1)}, "not for all frequencies"),
    ("loop.gain", {"entry/kind": "phase margin"}, "not for a phase margin"),
    ("loop.poles", {"entry/kind": "gain margin"}, "no uncertain gains"),
    ("loop.gain", {"entry/kind": "disk margin"}, "no disks"),
    ("loop.delay", {"entry/kind": "phase margin"}, "the pieces leave a gap"),
    # Statuses
    ("loop.band", {"entry/status": "met"}, "the status 'met' does not follow"),
    ("loop.disk", {"entry/status": "met"}, "the status 'met' does not follow"),
    ("loop.rms", {"entry/status": "met"}, "the status 'met' does not follow"),
    ("hand.peak", {"entry/limit": 1.115}, "the status 'met' does not follow"),
    ("hand.peak", {"entry/stable": None}, "the status 'met' does not follow"),
    ("hand.peak", {f"entry/{key}": 1.25**0.5 * (1 - 1e-10) for key in ("limit", "upper")}, "'met' does not follow"),
    *(
        ("hand.peak", {"entry/status": name}, f"'{name}' does not follow")
        for name in ("violated", "undecided", "objective")
    ),
    ("hand.peak", {"entry/status": "violated", "entry/stable": False}, "no case in the ranges is shown to fail"),
    ("fragile.stability", {"entry/stable": True}, "not proven for the whole of the stated ranges"),
    ("loop.poles", {"entry/lower": 0.9}, "'lower' is above 'upper'"),
]


@pytest.mark.parametrize(("path", "changes", "reason"), REJECTED)
def test_a_damaged_proof_is_rejected(saved, check, path, changes, reason):
    requirement = saved(path)
    for target, value in changes.items():
        requirement.change(target, value)
    status, output = check(requirement)
    assert status == 1 and "REJECTED" in output and reason in output, output


NOT_UNDERSTOOD = [
    ("hand.peak", {"result/format": 2}, "result.json has the unknown format 2"),
    ("hand.peak", {"header/format": True}, "the header has the unknown format"),
    ("hand.peak", {"header/kind": "system"}, "unknown kind 'system'"),
    ("hand.peak", {"result/extra": 1}, "unknown key 'extra'"),
    ("hand.peak", {"result/requirements": []}, "are not a mapping"),
    ("hand.peak", {"result/requirements": {}}, "has no requirements"),
    ("hand.peak", {"header/requirements/other": []}, "no entry in result.json"),
    ("hand.peak", {"result/requirements/peak": 1}, "the entry is not a mapping"),
    ("hand.peak", {"header/requirements/peak": 1}, "certificates are not a list"),
    ("hand.peak", {"entry/extra": 1}, "unknown key 'extra'"),
    ("hand.peak", {"entry/stable": REMOVE}, "lacks the key 'stable'"),
    ("hand.peak", {"entry/stable": 1}, "'stable' is not"),
    ("hand.peak", {"entry/kind": "undershoot"}, "the kind 'undershoot' is unknown"),
    ("hand.peak", {"entry/status": "fine"}, "'fine' is not a status"),
    ("hand.peak", {"entry/upper": math.nan}, "holds NaN"),
    ("hand.peak", {"entry/upper": "2"}, "'upper' is not a finite number"),
    ("hand.peak", {"entry/lower": -1}, "'lower' is negative"),
    ("hand.peak", {"entry/channel": -1}, "'channel' is not a count"),
    ("hand.peak", {"entry/worst": []}, "'worst' is not a mapping"),
    ("hand.peak", {"certificates/0/norm": "l1"}, "the norm 'l1' is unknown"),
    ("hand.peak", {"certificates/0/variables": {}}, "'variables' is not a list"),
    ("hand.peak", {"certificates/0/variables/0/index": 1}, "do not make a block"),
    ("hand.peak", {f"{BLOCK}/name": 1}, "name or index is not understood"),
    ("hand.peak", {f"{BLOCK}/kind": "varying"}, "unknown kind 'varying'"),
    ("hand.peak", {f"{BLOCK}/nominal": 2}, "not about its nominal"),
    ("hand.peak", {f"{BLOCK}/turn": 1}, "k is not understood"),
    ("hand.peak", {f"{BLOCK}/range": [1]}, "does not have the shape"),
    ("hand.peak", {f"{BLOCK}/kind": "dynamics", f"{BLOCK}/range": [-2, 2]}, "not of size 1"),
    ("hand.peak", {"extra": np.zeros(1)}, "peak: NOT CONFIRMED: the array 'peak.extra' is unknown"),
    ("hand.rms", {"h2.1.low": np.zeros(1)}, "the array 'rms.h2.1.low' is unknown"),
    ("hand.peak", {"arrays/stray": np.zeros(1)}, "the array 'stray' is unknown"),
    ("hand.peak", {"slopes": np.ones(1)}, "folded system"),
    ("hand.peak", {"g": REMOVE}, "'peak.g' is missing"),
    ("hand.peak", {"g": with_entry(1, math.nan)}, "'peak.g' holds NaN"),
    ("hand.peak", {"level": with_entry(1, math.inf)}, "'peak.level' holds NaN or infinity"),
    ("hand.peak", {"level": lambda level: level[:2]}, "'peak.level' has the shape"),
    ("hand.peak", {"matrix": times(1 + 0j)}, "holds complex128"),
    ("hand.peak", {"matrix": lambda matrix: matrix[:2]}, "no inputs or no outputs"),
    ("hand.peak", {"channels": np.array([-1, 0])}, "not in the order of the format"),
    ("hand.peak", {"band": np.array([2.0, 1.0])}, "ends are not in order"),
    ("hand.peak", {"size": -1.0}, "is negative"),
    ("hand.peak", {"nodes": np.array([0])}, "a piece has no nodes"),
    ("hand.peak", {"low": np.zeros((1, 2)), "high": np.zeros((1, 2))}, "do not have 3 entries"),
    ("hand.peak", {"places": np.array([-1])}, "outside the matrices"),
    ("hand.peak", {"certificates/0/norm": "h2", "entry/kind": "h2", "h2.pieces": 1}, "come with other pieces"),
    ("pair.modulus", {"entry/kind": "hinf"}, "more than one certificate"),
    ("pair.phase", {"entry/change": REMOVE}, "does not say how each loop changes"),
    ("loop.delay", {"entry/frequency": None}, "cannot be replayed"),
    ("dynamics.peak", {"entry/worst/error_delta": 1}, "neither 0 nor a system"),
    # The format does not hold what these need.
    ("fragile.peak", {}, "it has no certificate"),
    ("loop.poles", {}, "the region is not stored (proven so far: stable"),
]


@pytest.mark.parametrize(("path", "changes", "reason"), NOT_UNDERSTOOD)
def test_what_is_not_understood_is_not_confirmed(saved, check, path, changes, reason):
    requirement = saved(path)
    for target, value in changes.items():
        requirement.change(target, value)
    status, output = check(requirement)
    assert status == 1 and "NOT CONFIRMED" in output and reason in output, output


@pytest.mark.parametrize("path", ["loop.peak", "loop.gain", "loop.phase", "released.sensitivity"])
@pytest.mark.parametrize("frequency", [0, math.inf])
def test_a_result_without_an_end_node_is_rejected(saved, check, path, frequency):
    requirement = saved(path)
    requirement.remove_node(requirement["frequency"].tolist().index(frequency))
    status, output = check(requirement)
    assert status == 1 and "leave a gap" in output


def test_a_result_without_its_node_at_the_peak_is_rejected(saved, check):
    requirement = saved("loop.peak")
    requirement.remove_node(abs(requirement["frequency"] - requirement.entry["frequency"]).argmin())
    status, output = check(requirement)
    assert status == 1 and "REJECTED" in output


def test_h2_pieces_must_cover_the_ranges_and_the_largest_bound_counts(saved, check):
    requirement = saved("hand.rms")
    requirement.arrays |= {key.replace("h2.0.", "h2.1."): array for key, array in requirement.arrays.items()}
    for target, value in {"h2.pieces": 2, "h2.0.high": [0.9], "h2.1.low": [-0.9]}.items():
        requirement.change(target, value)
    assert check(requirement)[0] == 0
    requirement.change("h2.0.weight", times(1.21))
    requirement.change("h2.bound", times(1.1))
    assert "the certificate proves 0.869" in check(requirement)[1]
    requirement.change("h2.1.low", [0.91])
    assert "the H2 pieces leave a gap" in check(requirement)[1]


def test_a_witness_violates_a_limit_only_by_what_it_attains(saved, check):
    requirement = saved("hand.peak")
    requirement.entry.update(status="violated", lower=(1 + 5e-7) / 0.9, limit=(1 + 1e-7) / 0.9)
    assert "'violated' does not follow" in check(requirement)[1]


def test_a_margin_is_that_of_the_weakest_channel(saved, check):
    requirement = saved("pair.modulus")
    requirement.entry.update(lower=requirement.entry["lower"] * 1.001, upper=None)
    assert "the certificate proves" in check(requirement)[1]


def test_stability_alone_proves_only_the_least_margin(saved, check):
    requirement = saved("hand.peak")
    requirement.change("certificates/0/norm", "stability")
    requirement.entry.update(kind="gain margin", status="undecided", lower=1, upper=None)
    assert check(requirement)[0] == 0
    requirement.entry["lower"] = 1.001
    assert "the certificate proves 1," in check(requirement)[1]


def test_a_path_may_cross_the_rows_of_uncertain_dynamics(saved):
    requirement = saved("dynamics.zero")
    requirement.change("matrix", lambda matrix: np.zeros_like(matrix))
    requirement["matrix"][len(requirement["channels"]) - 2, -1] = 1
    requirement["matrix"][-1, len(requirement["channels"]) - 1] = 1
    assert not reading.Certificate(requirement.certificates[0], requirement.arrays).is_zero


def test_scalings_may_be_stored_by_their_places(saved, check):
    requirement = saved("loop.peak")
    requirement.change("places", np.array([3, 0]))
    for name in "dg":
        requirement.change(name, lambda full: full.reshape(-1, 4)[:, [3, 0]])
    assert check(requirement)[0] == 0


def test_h2_pieces_are_about_the_states_of_their_basis(saved, check):
    requirement = saved("released.effort")
    states = requirement["channels"] < 0
    units = np.ones(len(requirement["matrix"]))
    units[: len(states)][states] = 2.0 ** np.arange(states.sum())
    for name in ("matrix", "h2.model"):
        requirement.change(name, lambda matrix: units[:, None] * matrix / units)
    assert check(requirement)[0] == 1
    requirement.change("h2.basis", np.diag(2.0 ** np.arange(states.sum())))
    assert check(requirement)[0] == 0


def test_names_cannot_act_on_the_terminal(saved, check):
    requirement = saved("hand.peak")
    for holder in (requirement.result, requirement.header):
        holder["requirements"] = {"a\x1b[2J\nb": holder["requirements"]["peak"]}
    status, output = check(requirement)
    assert status == 0 and output.startswith(r"a\x1b[2J\nb: confirmed")


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("result.json", Path.unlink),
        ("result.json", lambda path: path.write_text("{")),
        ("result.json", lambda path: path.write_text('{"format": 1, "format": 1}')),
        ("certificate.npz", Path.unlink),
        ("certificate.npz", lambda path: path.write_bytes(path.read_bytes()[:500])),
        ("certificate.npz", lambda path: np.savez(path, other=1)),
        ("certificate.npz", lambda path: np.savez(path, header=np.array([{}], dtype=object))),
    ],
)
def test_an_unreadable_file_is_named(saved, tmp_path, capsys, name, damage):
    damage(saved("hand.peak").write(tmp_path) / name)
    status, output = run_checker(tmp_path, capsys)
    assert status == 2 and name in output


@pytest.mark.parametrize("damping", [1e-2, 1e-7])
def test_a_resonance_between_nodes_is_bounded_to_nine_digits(damping):
    motion = arithmetic.balls(np.array([[0, 1, 0], [-1, -2 * damping, 1]]))
    peak = 1 / (2 * damping * math.sqrt(1 - damping**2))

    def prove(level):
        arithmetic.prove_chain(motion, [0.3, 7], iter([arithmetic.diagonal([-1, 0, level**2])] * 2))

    prove(peak * (1 + 1e-9))
    with pytest.raises(arithmetic.Rejected, match=r"from 0\.3 to 7"):
        prove(peak * (1 - 1e-9))


def test_a_hidden_pole_on_the_axis_fails_the_band():
    motion = arithmetic.balls(np.array([[0, 1, 0], [-1, 0, 0]]))
    with pytest.raises(arithmetic.Rejected):
        arithmetic.prove_chain(motion, [0.5, 3], iter([arithmetic.diagonal([0, 0, 1])] * 2))


def test_definiteness_is_decided_beyond_the_digits_of_a_double():
    for gap, expected in [(2.0**-70, True), (0, False), (-(2.0**-70), False), (arb(0, 2.0**-70), False)]:
        assert arithmetic.positive(arithmetic.balls(np.ones((2, 2))) + arithmetic.diagonal([gap, 0])) is expected


def test_a_positive_diagonal_is_not_enough():
    assert not arithmetic.positive(arithmetic.balls(np.array([[1, 2], [2, 1]])))


def test_dominance_needs_positive_weights():
    assert arithmetic.dominant(arithmetic.balls(np.array([[1, 100], [0.001, 1]])))
    assert not arithmetic.dominant(arithmetic.balls(np.array([[1, 2], [2, 1]])))
    assert not arithmetic.dominant(arithmetic.balls(np.kron(np.eye(2), [[1, 2], [2, 1]])))


@pytest.mark.parametrize(("real", "expected"), [(-1e-12, True), (1e-12, False), (0, None)])
def test_stability_is_proven_or_disproven_but_not_guessed(real, expected):
    assert arithmetic.is_stable(arithmetic.balls(np.array([[real, 5], [-5, real]]))) is expected


def test_the_h2_norm_is_enclosed():
    system = arithmetic.balls(np.array([[0, 1, 0], [-4, -0.5, 1], [1, 0, 0]]))
    norm = arithmetic.h2_norm(system, 2)
    assert norm.contains(0.5) and norm.rad() < 1e-30
    with pytest.raises(arithmetic.Rejected, match="does not converge"):
        arithmetic.h2_norm(arithmetic.balls(np.array([[0, 1], [1, 0]])), 1)


def test_a_static_gain_is_enclosed():
    low, high = arithmetic.gain_bounds(arithmetic.balls(np.array([[3, 0], [4, 5]])))
    assert low <= arb(45).sqrt() <= high < low * (1 + 1e-11)


@pytest.mark.parametrize("multiplicity", [1, 2])
def test_only_a_root_right_of_the_axis_is_unstable(multiplicity):
    assert witnesses.has_unstable_root(lambda s: (s - acb(1e-9, 1)) ** multiplicity * s.exp(), 1.0001)
    assert not witnesses.has_unstable_root(lambda s: (s - acb(-1e-9, 1)) ** multiplicity * s.exp(), 1.0001)


def test_a_search_that_ends_right_of_the_axis_proves_no_root():
    assert not witnesses.has_unstable_root(lambda s: ((s + 1) ** 2).exp(), 1.0)


def test_a_cover_has_no_hole_however_thin():
    low = np.array([[0, 0], [2, 0], [1, 2], [0, 1], [1, 1]], dtype=float)
    high = np.array([[2, 1], [3, 2], [3, 3], [1, 3], [2, 2]], dtype=float)
    arithmetic.prove_cover(low, high, [(0, 3), (0, 3)], "the boxes")
    high[4, 0] = math.nextafter(2, 0)
    with pytest.raises(arithmetic.Rejected, match="leave a gap"):
        arithmetic.prove_cover(low, high, [(0, 3), (0, 3)], "the boxes")
