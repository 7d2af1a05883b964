import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from pytest import approx
from small_model import write

import sdtlib as sdt
import sdtlib.cli.studies


def test_info_as_json(command, tmp_path):
    status, output, _ = command("info", write(tmp_path), "--json", "--set", "inertia=21")
    info = json.loads(output)
    assert status == 0
    assert (info["mass"], info["states"], info["repetitions"]) == (approx(105), 2, {"w": 2})
    assert info["center_of_mass"] == approx([7.5 / 105, 0, 0])
    assert info["inertia"][2][2] == approx(21 + 2 + 5 * 1.5**2 - 7.5**2 / 105)
    rigid, coupling = np.array([[105, 7.5], [7.5, 23 + 5 * 1.5**2]]), np.array([1.5, 2 + 0.5 * 1.5])
    ratio = (1 - coupling @ np.linalg.solve(rigid, coupling)) ** -0.5
    assert info["modes"] == [{"frequency": approx(2 * np.pi * ratio), "damping": approx(0.01 * ratio)}]


@pytest.mark.parametrize(
    ("options", "status", "verdict"),
    [([], 0, "met"), (["--set", "Kv=5"], 1, "violated"), (["--time-limit", "0"], 3, "undecided")],
)
def test_exit_status_follows_the_verdict(command, tmp_path, options, status, verdict):
    found, output, _ = command("verify", write(tmp_path), "--json", *options)
    requirements = json.loads(output)["requirements"]
    assert (found, requirements["sensitivity"]["status"], requirements["pointing"]["status"]) == (
        status,
        verdict,
        "objective",
    )
    assert (requirements["sensitivity"]["upper"] is None) == (status == 3)


@pytest.mark.parametrize(("options", "status"), [(["verify"], 3), (["verify", "--set", "Kv=5"], 1), (["tune"], 3)])
def test_a_search_alone_never_exits_with_met(command, tmp_path, options, status):
    found, output, errors = command(options[0], write(tmp_path), "--json", "--no-proof", *options[1:])
    verdicts = json.loads(output)["requirements"].values()
    assert found == status
    assert {(each["upper"], each["stopped_by"]) for each in verdicts} == {(None, "no proof")}
    assert ("sensitivity: violated" if status == 1 else "No proof was asked for") in errors


def test_verdicts_are_printed_as_they_come_and_restarts_are_a_count(command, tmp_path):
    status, output, errors = command("run", write(tmp_path), "--json", "--restarts", "1")
    assert status == 0 and "sensitivity: met" in errors.splitlines()
    assert json.loads(output)["tuning"]["stopped_by"] == "tolerance"
    assert command("run", write(tmp_path), "--restarts", "-1")[0] == 2


def test_the_time_limit_counts_from_the_start_of_the_command(command, tmp_path, monkeypatch):
    clock, now, load = [0.0], time.time, sdtlib.cli.studies.load_model
    monkeypatch.setattr(time, "time", lambda: now() + clock[0])
    monkeypatch.setattr("sdtlib.cli.studies.load_model", lambda *given: (clock.__setitem__(0, 100.0), load(*given))[1])
    status, output, _ = command("verify", write(tmp_path), "--json", "--time-limit", "90")
    assert (status, json.loads(output)["requirements"]["sensitivity"]["stopped_by"]) == (3, "time limit")


def test_an_unstable_loop_fails_even_with_no_limit(command, tmp_path):
    status, output, _ = command("verify", write(tmp_path, ", limit: 1.3", ""), "--json", "--set", "Kv=0")
    found = json.loads(output)["requirements"]["pointing"]
    assert (status, found["status"], found["lower"], found["stable"]) == (1, "violated", None, False)


def test_a_value_outside_its_range_warns(command, tmp_path):
    status, _, errors = command("info", write(tmp_path), "--set", "w=2 Hz")
    assert (status, "warning: w = 12.5664 is outside its range" in errors) == (0, True)


def test_a_held_parameter_stays_in_the_witness(command, tmp_path):
    (tmp_path / "values.yaml").write_text("w: 1.1 Hz\nKp: 3\n")
    result = json.loads(
        command("verify", write(tmp_path), "--json", "--values", tmp_path / "values.yaml", "--set=Kp=5")[1]
    )
    assert result["values"] == {"Kp": 5, "Kv": 20}
    assert result["requirements"]["pointing"]["worst"]["w"] == approx(2.2 * np.pi)
    assert result["requirements"]["pointing"]["lower"] == approx(1 / 5, rel=0.05)


def test_tuned_values_verify_again_and_names_stay_text(command, tmp_path):
    model, out = write(tmp_path), tmp_path / "out"
    status, output, _ = command("tune", model, "--out", out, "--workers=1")
    tuned = json.loads((out / "result.json").read_text())
    assert status == 0
    assert tuned["requirements"]["pointing"]["lower"] < 0.1
    assert "Small <b>satellite</b> [red]" in output
    assert "Small &lt;b&gt;satellite&lt;/b&gt; [red]" in (out / "report.html").read_text()
    status, output, _ = command("verify", model, "--values", out / "result.json", "--json")
    assert (status, json.loads(output)["values"]) == (0, tuned["values"])


def test_conflicting_requirements_are_named(command, tmp_path):
    model = write(tmp_path, "minimize: true", "limit: 0.011", "limit: 1.3", "limit: 1.05")
    status, output, _ = command("run", model, "--workers=1")
    assert status == 1
    assert "These goals conflict: sensitivity, pointing" in output


def test_a_static_loop_with_no_structure(command, tmp_path):
    path = tmp_path / "static.yaml"
    path.write_text(
        "format: 1\ninputs: {r: 1}\nblocks: {y: {type: transfer, input: r - y, value: 0.5}}\n"
        "requirements: {gain: {norm: hinf, from: r, to: y, limit: 0.34}}\n"
    )
    status, output, _ = command("run", path, "--json", "--out", tmp_path)
    found = json.loads(output)["requirements"]["gain"]
    assert (status, found["lower"], found["upper"]) == (0, approx(1 / 3), approx(1 / 3))
    assert command("check", path, tmp_path)[0] == command("info", path)[0] == 0


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("mass: 100 kg", "mas: 100 kg", ["small.yaml:11: hub", "Did you mean 'mass'"]),
        ("rigid_body", "rigid_bod", ["small.yaml:11: hub", "Did you mean 'rigid_body'"]),
        ("[hub.P,", "[hub.P2,", ["small.yaml:20", "Did you mean 'hub.P'"]),
        ("control + dist", "contrl + dist", ["small.yaml:22", "Did you mean 'control'"]),
        ("mass: 5 kg", "mass: 5 kg\n    mass: 6 kg", ["small.yaml:15: array", "duplicate key"]),
        ("[1, 0, 0]", "[1, 0]", ["small.yaml:16: array", "wrong size"]),
        ("mass: 5 kg", "mass: 5 m", ["small.yaml:14: array", "wrong unit"]),
        ("mass: 5 kg", "mass: -5 kg", ["small.yaml:14: array", "negative"]),
        (
            "  array:\n",
            "  turn: {type: dcm, matrix: [[1, 0, 0], [0, 1, 0], [0, 1, 1]]}\n  array:\n",
            [":12: turn", "rotation"],
        ),
        ("0, 0, 0, 2]", "0, 0, 0, 3]", ["small.yaml:17: array", "more inertia about z"]),
        (
            "  array:\n",
            "  loop: {type: transfer, input: loop + disturbance, value: 1}\n  array:\n",
            [":12: loop", "ill-posed"],
        ),
        ("mass: 5 kg", "mass: __import__('os').getpid()", ["small.yaml:14: array", "no code"]),
        ("mass: 5 kg", "mass: 9^9^9", ["small.yaml:14: array", "too large"]),
        ("norm: hinf, from: disturbance, to: torque", "margin: phase, at: torque, band: [1, 2]", [":25", "no meaning"]),
        ("to: torque, limit", "limit", [":25", "'to' is missing"]),
        ("[0, 1 Hz]", "[1 Hz, 1]", [":26", "band"]),
    ],
)
def test_bad_models_exit_2_with_place_and_cause(command, tmp_path, old, new, words):
    status, output, errors = command("verify", write(tmp_path, old, new), "--json")
    assert (status, output) == (2, "")
    assert all(word in errors for word in words), errors
    assert "Traceback" not in errors


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("--set=Kq=1", "Did you mean"),
        ("--set=Kp", "NAME=VALUE"),
        ("--set=w=1 kg", "wrong unit"),
        ("--set=inertia=-1", "negative"),
        ("--values=absent.yaml", "cannot read"),
        ("--tolerance=-1", "tolerance"),
        ("--workers=0", "workers"),
    ],
)
def test_bad_options_exit_2(command, tmp_path, option, cause):
    status, _, errors = command("verify", write(tmp_path), option)
    assert status == 2
    assert cause in errors


def test_export_writes_the_transfer_of_a_requirement(command, tmp_path):
    model = write(tmp_path)
    assert command("export", model, tmp_path / "loop.npz", "--requirement=sensitivity", "--set=Kp=3")[0] == 0
    expected = sdt.load(model).requirement_system("sensitivity").at(Kp=3, w=7)
    assert sdt.load_npz(tmp_path / "loop.npz").at(w=7)(2j) == approx(expected(2j))


@pytest.mark.skipif(os.name == "nt", reason="it sends a POSIX signal")
def test_ctrl_c_prints_the_bounds_so_far():
    arguments = [sys.executable, "-m", "sdtlib", "verify", "flexible_satellite", "--json", "--workers=2"]

    def restore_interrupts():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(arguments, **pipes, text=True, preexec_fn=restore_interrupts) as process:
        next(line for line in process.stderr if "proving" in line)
        process.send_signal(signal.SIGINT)
        output, errors = process.communicate(timeout=120)
    margin = json.loads(output)["requirements"]["margin"]
    assert (process.returncode, margin["lower"], margin["upper"]) == (1, approx(1.652605), None)
    assert "Traceback" not in errors


def test_importing_the_package_loads_nothing_slow():
    code = "import sys, sdtlib, sdtlib.cli; print(sorted({'control', 'pint', 'scipy', 'sympy'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"
    assert all(getattr(sdt, name) is not None for name in sdt.__all__)
