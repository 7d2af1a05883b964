"""The C code is compiled and run, and compared with the simulation, with SciPy and with closed forms."""

import ctypes
import math
import re
import shutil
import subprocess

import control
import numpy as np
import pytest
import scipy.signal

import sdtlib as sdt
from sdtlib import s, z

STRICT = [
    "gcc",
    "-std=c99",
    "-Wall",
    "-Wextra",
    "-Werror",
    "-pedantic",
    "-Wconversion",
    "-Wdouble-promotion",
    "-Wshadow",
]
needs_compiler = pytest.mark.skipif(not shutil.which("gcc"), reason="there is no C compiler: gcc is not on the path")
pytestmark = pytest.mark.filterwarnings("ignore:the step of")

MODEL = """
format: 1
name: demo
tunables: {Kp: 1, Ki: 0.2}
inputs: {r: 1}
blocks:
  law: {type: sampled_controller, input: r - 0.5*y, value: Kp + Ki/s + 2*s, period: 100 ms}
  y: {type: transfer, input: law, value: 1/s^2}
"""


def gcc(folder, *arguments):
    done = subprocess.run([*STRICT, *arguments], cwd=folder, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr


class Compiled:
    """law.c, linked with no library at all, and a loop that calls it as the header declares it."""

    def __init__(self, folder, kind="double"):
        (folder / "run.c").write_text(f"""#include "law.h"
            void run(int count, const {kind} *input, {kind} *output) {{
                law_state state;
                unsigned char *bytes = (unsigned char *)&state;
                for (unsigned i = 0; i < sizeof state; ++i) bytes[i] = 0x55;
                law_reset(&state);
                for (int k = 0; k < count; ++k) law_step(&state, input + k * LAW_INPUTS, output + k * LAW_OUTPUTS);
            }}\n""")
        gcc(folder, "-shared", "-fPIC", "-nostdlib", "-Wl,-z,defs", "-DLAW_SELF_TEST", "law.c", "run.c", "-o", "law.so")
        self._library, self._kind = (
            ctypes.CDLL(str(folder / "law.so")),
            {"double": np.float64, "float": np.float32}[kind],
        )
        self._outputs = int(re.search(r"LAW_OUTPUTS (\d+)", (folder / "law.h").read_text())[1])

    def __call__(self, inputs):
        inputs = np.ascontiguousarray(inputs, self._kind)
        outputs = np.zeros((len(inputs), self._outputs), self._kind)
        self._library.run(len(inputs), *(array.ctypes.data_as(ctypes.c_void_p) for array in (inputs, outputs)))
        return outputs.squeeze().astype(float)

    def self_test(self):
        return self._library.law_self_test()


def compiled(folder, controller, precision="double"):
    sdt.save_c(folder / "law.c", controller, precision=precision)
    code = Compiled(folder, {"double": "double", "single": "float"}[precision])
    assert code.self_test() == 0
    return code


def model_of(value, period, channels=1, **keys):
    return sdt.Model(
        {"law": sdt.SampledController(input="r", value=value, period=period, **keys)}, inputs={"r": channels}
    )


def law_of(value, period, **keys):
    return model_of(value, period, **keys).controller(block="law")


def in_other_coordinates(system):
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=system.A.shape))[0]
    return control.ss(basis.T @ system.A @ basis, basis.T @ system.B, system.C @ basis, system.D, system.dt)


def random_law():
    random = np.random.default_rng(3)
    sizes = [(9, 2), (3, 9), (3, 2)]
    return control.ss(2 * random.normal(size=(9, 9)) - 7 * np.eye(9), *(random.normal(size=size) for size in sizes))


NOTCH = (s**2 + 0.26 * s + 21.5**2) / (s**2 + 13 * s + 21.5**2)
LAWS = {
    "gain": ([[1, -2], [0, 0]], 0.1, 2, {}),
    "notch": (NOTCH, 0.1, 1, {"prewarp": 21.5}),
    "ideal PID on three axes": (2 + 0.3 / s + 3 * s, 0.1, 3, {}),
    "PD and notch": ((1 + 3 * s) * NOTCH, 0.05, 1, {"method": "matched"}),
    "double integrator": ((s + 1) * (s + 2) / s**2, 0.1, 1, {"method": "zoh"}),
    "repeated poles": (control.tf([1e6], np.poly([-10] * 6)), 0.002, 1, {}),
    "elliptic": (control.tf(*scipy.signal.ellip(8, 1, 60, 10, analog=True)), 0.002, 1, {}),
    "matrix": (random_law(), 0.1, 2, {}),
    "in z": ([[(z - 0.9) / (z - 0.5), z**-3], [0.1 * z / (z - 1), 1 / (z + 1)]], 0.1, 2, {}),
    "moving average": (control.tf(np.ones(12) / 12, np.eye(12)[0], 0.1), 0.1, 1, {}),
}


@needs_compiler
@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-9), ("single", 1e-5)])
@pytest.mark.parametrize("name", LAWS)
def test_the_code_matches_the_simulated_controller(tmp_path, name, precision, tolerance):
    value, period, channels, keys = LAWS[name]
    model = model_of(value, period, channels, **keys)
    run = sdt.simulate(model, 1000 * period, {"r": sdt.WhiteNoise()}, "law", step=period)
    outputs = compiled(tmp_path, model.controller(block="law"), precision)(run["r"])
    assert np.abs(outputs - run["law"]).max() < tolerance * np.abs(run["law"]).max()


@needs_compiler
@pytest.mark.parametrize(
    ("options", "inputs"),
    [(["--block", "law"], [[1], [-0.5]]), (["--from", "r", "--from", "y", "--to", "law"], np.eye(2))],
)
def test_the_command_gives_the_controller_of_the_closed_loop(tmp_path, command, options, inputs):
    (tmp_path / "model.yaml").write_text(MODEL)
    (tmp_path / "gains.yaml").write_text("{Kp: 9, Ki: 0.1}")
    settings = ["--values", tmp_path / "gains.yaml", "--set", "Kp=1.5"]
    assert command("export", tmp_path / "model.yaml", tmp_path / "law.c", *options, *settings) == (0, "", "")
    assert {path.name for path in tmp_path.iterdir()} == {"model.yaml", "gains.yaml", "law.c", "law.h"}
    assert "void law_step(law_state *state, const double input[], double output[]);" in (tmp_path / "law.h").read_text()
    model, values = sdt.load(tmp_path / "model.yaml"), {"Kp": 1.5, "Ki": 0.1}
    run = sdt.simulate(model, 30, {"r": 1}, ["law", "y"], values=values, step=0.1)
    assert Compiled(tmp_path)(np.c_[run["r"], run["y"]] @ inputs) == pytest.approx(run["law"], abs=1e-9)


@needs_compiler
def test_the_command_samples_a_continuous_block_if_it_is_told_how(tmp_path, command):
    (tmp_path / "model.yaml").write_text(MODEL)
    options = ["--block", "y", "--period", "500 ms", "--method", "zoh", "--precision", "single"]
    assert command("export", tmp_path / "model.yaml", tmp_path / "law.c", *options)[0] == 0
    assert Compiled(tmp_path, "float")(np.ones(9)) == pytest.approx((0.5 * np.arange(9)) ** 2 / 2)


@needs_compiler
@pytest.mark.parametrize("precision", ["double", "single"])
def test_integrators_that_the_coordinates_hide_are_exactly_at_one(tmp_path, precision):
    system = in_other_coordinates(law_of((s + 1) * (s + 2) / s**2 / (s + 10), 0.01).system)
    assert np.abs(system.poles() - 1).min() > 1e-12
    outputs = compiled(tmp_path, system, precision)(np.eye(1, 1_000_000)[0])
    assert (tmp_path / "law.c").read_text().count("An integrator") == 2
    assert outputs[-1] == pytest.approx(0.01 * (0.2 * 9999.99 + 0.28), rel={"double": 1e-9, "single": 1e-6}[precision])


def test_the_integrators_of_a_sampled_polynomial_are_put_back():
    sampled = control.tf([1, 2, 1], [1, 3, 0, 0]).sample(0.01)
    assert np.count_nonzero(sampled.poles() == 1) < 2
    assert np.count_nonzero(law_of(sampled, 0.01).system.poles() == 1) == 2


@needs_compiler
def test_a_slow_pole_at_a_high_rate_settles_in_single_precision(tmp_path):
    outputs = compiled(tmp_path, law_of(1 / (1000 * s + 1), 1e-3, method="zoh"), "single")(np.ones(8_000_001))
    assert outputs[::1_000_000] == pytest.approx(1 - np.exp(-np.arange(9.0)), abs=1e-6)


@needs_compiler
def test_a_cluster_of_poles_in_one_polynomial_survives_single_precision(tmp_path):
    above, below = scipy.signal.butter(8, 0.04)
    assert np.abs(np.roots(below.astype(np.float32).astype(float))).max() > 1  # The direct form would be unstable.
    inputs = np.random.default_rng(0).normal(size=3000) + 1
    expected = scipy.signal.sosfilt(scipy.signal.butter(8, 0.04, output="sos"), inputs)
    assert compiled(tmp_path, sdt.tf(above, below, dt=1), "single")(inputs) == pytest.approx(expected, abs=1e-5)


@needs_compiler
def test_the_poles_of_a_cluster_are_those_of_its_polynomial(tmp_path):
    """These coefficients are exact in binary, and so is the closed form: eight poles at 31/32."""
    pole, steps = 31 / 32, np.arange(1500)
    below = np.poly([pole] * 8)
    system = control.ss(np.vstack([-below[1:], np.eye(7, 8)]), np.eye(8, 1), np.eye(1, 8), 0, 1)
    expected = np.array([math.comb(step + 6, 7) * pole ** (step - 1) for step in steps.tolist()])
    assert np.abs(compiled(tmp_path, system)(steps == 0) - expected).max() < 1e-9 * expected.max()


@needs_compiler
@pytest.mark.parametrize("value", [0, 1 / (z - 1e6), 1e-42 / (z - 0.5)])
def test_odd_laws_compile_and_pass_their_own_test(tmp_path, value):
    outputs = compiled(tmp_path, sdt.tf(value, dt=1), "double")([1, 1, 1])
    assert outputs == pytest.approx(
        control.step_response(sdt.tf(value, dt=1).at(), [0, 1, 2]).outputs, rel=1e-12, abs=0
    )


@needs_compiler
def test_the_test_vectors_find_a_wrong_coefficient_of_a_slow_pole(tmp_path):
    def status():
        gcc(tmp_path, "-O2", "-DLAW_SELF_TEST_MAIN", "law.c", "-o", "test")
        return subprocess.run([tmp_path / "test"], timeout=10).returncode

    sdt.save_c(tmp_path / "law.c", law_of(1 / (z - 0.9999), 1), precision="single")
    assert status() == 0
    text = (tmp_path / "law.c").read_text()
    assert text.count("-1e-04f * x0") == 1
    (tmp_path / "law.c").write_text(text.replace("-1e-04f * x0", "-1.001e-04f * x0"))
    assert status() > 32


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (1 / (s**2 + 1e-5 * s + 100), r"the pole at z = .* moves by [\d.]+ % of its distance"),
        (s / (s**2 + 9), "the undamped pole at .* leaves the unit circle"),
        (0.7 + 12345.6 * s, "the frequency response changes by"),
    ],
)
def test_what_single_precision_changes_is_said(tmp_path, value, words, recwarn):
    sdt.save_c(tmp_path / "law.c", law_of(value, 0.1))
    assert not recwarn
    with pytest.warns(sdt.ModelWarning, match=words):
        sdt.save_c(tmp_path / "law.c", law_of(value, 0.1), precision="single")


CLUSTER = scipy.signal.butter(8, 0.002)[1]


@pytest.mark.parametrize(
    ("controller", "precision", "words"),
    [
        (lambda: law_of(1 / (s**2 + 1e-7 * s + 100), 0.1), "single", "does not survive .* the pole at .* Use double"),
        (lambda: sdt.tf([1], CLUSTER, dt=1), "double", "does not survive .* ill-conditioned"),
        (lambda: law_of(1e40, 0.1), "single", "too large for single"),
        (lambda: law_of(1e-50, 0.1), "single", "does not survive"),
        (lambda: law_of(1, 0.1), "half", "must be one of"),
        (lambda: sdt.tf([1], [1, 1]), "double", "continuous in time"),
        (lambda: sdt.tf(sdt.Tunable("k", 1) / z, dt=1), "double", "depends on k"),
        (lambda: control.tf([1], [1, 1], True), "double", "needs its sampling period"),
        (lambda: model_of(1, 1), "double", "Model.controller"),
    ],
)
def test_a_refusal_leaves_the_old_files(tmp_path, controller, precision, words):
    old = {"law.c": "source", "law.h": "header"}
    for name, text in old.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(sdt.ModelError, match=words):
        sdt.save_c(tmp_path / "law.c", controller(), precision=precision)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == old


def test_a_file_that_cannot_be_written_leaves_the_other(tmp_path):
    (tmp_path / "law.c").write_text("source")
    (tmp_path / "law.h").mkdir()
    for name in ("law.c", "missing/law.c", "law.txt", "a\0.c", 250 * "a" + ".c", 300 * "a" + ".c"):
        with pytest.raises(sdt.ModelError):
            sdt.save_c(tmp_path / name, sdt.tf(2))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["law.c", "law.h"]
    assert (tmp_path / "law.c").read_text() == "source"


@needs_compiler
@pytest.mark.parametrize(
    ("stem", "start"),
    [
        ("int", "int"),
        ("2 régulateur-1.0", "law_2_regulateur_1_0"),
        ("制御", "law"),
        ('a"\n#error ??) \\', "a_error"),
        ("__FILE__", "FILE"),
    ],
)
def test_names_stay_text(tmp_path, stem, start):
    text = "*/\n#error broken\r\n/* /*/ **/ ??/\n???/ \\\n\0 \u202e é \ud800 " + 5000 * "*/" + "\\"
    law = sdt.SampledController(input="while", value=sdt.Tunable(text, 1) / (z - 0.5), period=0.1)
    controller = sdt.Model({"Δ": law}, inputs={"while": 1}, name=text).controller("while", "Δ")
    for given in (controller, sdt.tf(2, inputs=[text], outputs=[text])):
        sdt.save_c(source := tmp_path / f"{stem}.c", given)
        gcc(tmp_path, f"-D{start.upper()}_SELF_TEST_MAIN", source, "-o", "test")
        assert subprocess.run([tmp_path / "test"], timeout=10).returncode == 0
        header = source.with_suffix(".h").read_bytes()
        assert f"void {start}_reset({start}_state *state);".encode() in header
        assert re.fullmatch(rb"([ -~]{0,120}\n)+", header + source.read_bytes())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["law.c"], "either --block, or both --from and --to"),
        (["law.c", "--block", "law", "--to", "law"], "either --block"),
        (["law.c", "--block", "lw"], "Did you mean 'law'"),
        (["law.c", "--block", "y"], "continuous in time"),
        (["law.c", "--block", "law", "--precision", "half"], "must be one of"),
        (["law.c", "--from", "r", "--to", "law"], "through y in continuous time"),
        (["law.npz", "--block", "law"], "--block is for C code"),
    ],
)
def test_bad_commands_write_nothing(tmp_path, command, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.yaml").write_text(MODEL)
    status, _, errors = command("export", "model.yaml", *arguments)
    assert (status, words in errors) == (2, True), errors
    assert [path.name for path in tmp_path.iterdir()] == ["model.yaml"]
