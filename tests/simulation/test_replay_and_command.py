import csv
import json
import math

import control
import numpy as np
import pytest

import sdtlib as sdt
from sdtlib.cli import main

TEXT = """\
format: 1
parameters:
  w: {nominal: 1 Hz, percent: 10}
inputs: {r: 2}
blocks:
  actuator: {type: uncertain_dynamics, input: r, weight: 0.2, structure: full}
  y: {type: transfer, input: actuator, value: [[w^2 / (s^2 + 0.1*w*s + w^2), 9 / (s + 3)], [0, 30 / (s + 1)]]}
  clip: {type: saturation, input: y, limit: 1}
requirements:
  peak: {norm: hinf, from: r, to: y, band: [3, 20], output_scale: [1, 2]}
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "model.yaml").write_text(TEXT)
    return tmp_path / "model.yaml"


def command(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return stop.value.code, *capsys.readouterr()


def test_a_saved_worst_case_with_uncertain_dynamics_is_reached_in_time(path, capsys):
    result = sdt.verify(sdt.load(path), tolerance=0.2)
    sdt.save_result(path.parent, result)
    status, text, _ = command(capsys, "simulate", path, "--replay", "peak", "--result", path.parent, "--json")
    assert status == 0
    assert json.loads(text)["replay"]["gain"] == pytest.approx(result.requirements["peak"].lower, rel=1e-3)


@pytest.mark.parametrize(("norm", "least", "expected"), [("hinf", 0.5, 2), ("h2", 0.5, 1), ("hinf", -0.5, math.inf)])
def test_replays_at_zero_frequency_under_noise_and_when_unstable(norm, least, expected):
    lag = sdt.Transfer(input="r", value=1 / (sdt.s + sdt.Parameter("pole", 1, range=(least, 2))))
    model = sdt.Model(
        {"y": lag}, inputs={"r": 1}, requirements={"a": sdt.Requirement(norm=norm, inputs="r", outputs="y")}
    )
    played = sdt.replay(model, "a", sdt.verify(model))
    assert played.lower == pytest.approx(expected)
    assert played.gain > 100 if math.isinf(expected) else played.gain == pytest.approx(expected, rel=0.05)


def test_the_command_writes_what_python_computes(path, capsys):
    (path.parent / "table.csv").write_text("time,torque\n0,0\n2,1\n")
    inputs = ["--input", "r[0]=sine(1 Hz, amplitude=2)", "--input", f"r[1]=table({path.parent / 'table.csv'})"]
    options = ["--duration", "2 s", "--vary", "w=ramp(0.9 Hz, 1.1 Hz)", "--to", "clip", "--out", path.parent / "out"]
    assert command(capsys, "simulate", path, *inputs, *options)[0] == 0
    signals = {"r": [sdt.Sine(2 * math.pi, 2), sdt.Ramp(0, 1)]}
    run = sdt.simulate(sdt.load(path), 2, signals, "clip", values={"w": sdt.Ramp("0.9 Hz", "1.1 Hz")})
    header, *rows = csv.reader((path.parent / "out" / "signals.csv").read_text().splitlines())
    assert header == ["time", "clip[0]", "clip[1]", "r[0]", "r[1]", "w"]
    assert np.array(rows, float)[:, 1:] == pytest.approx(run.values, abs=1e-9)
    assert json.loads((path.parent / "out" / "simulation.json").read_text())["outputs"]["clip[0]"][
        "peak"
    ] == pytest.approx(1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--input", "r=1"], "--duration"),
        (["--duration", "1 kg", "--input", "r=1"], "duration"),
        (["--duration", "1", "--input", "r=sin(1)"], "Did you mean 'sine'"),
        (["--duration", "1", "--input", "r=sine()"], "sine takes frequency"),
        (["--duration", "1", "--input", "r=table(absent.csv)"], "cannot read"),
        (["--duration", "1", "--input", "r=1", "--vary", "w=ramp(1 kg, 2 kg)"], "--vary"),
        (["--replay", "peak"], "go together"),
        (["--replay", "peak", "--result", "absent"], "cannot read"),
    ],
)
def test_bad_arguments_exit_with_status_2(path, capsys, arguments, words):
    status, text, error = command(capsys, "simulate", path, *arguments)
    assert (status, text) == (2, "")
    assert words in error


def test_names_stay_text_in_files_and_plots(tmp_path):
    name = '=SUM(1,"$\\x$")'
    system = sdt.tf([1], [1, 1]).renamed(outputs=[name])
    run = sdt.simulate(system * control.tf(1, 1), 200, sdt.Chirp(1, 30))
    sdt.save_csv(tmp_path / "run.csv", run)
    assert next(csv.reader((tmp_path / "run.csv").read_text().splitlines()))[1] == f"'{name}"
    assert sdt.plot_traces(run).lines[0].get_ydata().max() == run[name].max()
    sdt.plot_spectrogram(run).figure.savefig(tmp_path / "plot.png", dpi=20)
