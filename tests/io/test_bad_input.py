"""Each mistake in a model file is refused with its file, line, place and cause."""

from pathlib import Path

import pytest

import sdtlib as sdt

BENCHMARK = (Path(__file__).parents[2] / "models" / "flexible_satellite.yaml").read_text(encoding="utf-8")
SMALL = """\
format: 1
parameters:
  length: {nominal: 2 m, percent: 10}
  mass: {nominal: 10 kg, percent: 20}
  k: {nominal: 3, plus_minus: 1}
inputs: {push: 1}
blocks:
  hub: {type: rigid_body, mass: 5, inertia: [4, 5, 6]}
  law: {type: transfer, input: push, value: 7}
  lag: {type: delay, input: law, time: 1}
requirements:
  peak: {norm: hinf, from: push, to: lag, limit: 9}
"""

pytestmark = pytest.mark.filterwarnings("ignore::sdtlib.common.errors.ModelWarning")


def refusal(folder, text):
    path = folder / "model.yaml"
    path.write_text(text, encoding="utf-8")
    with pytest.raises(sdt.ModelError) as caught:
        sdt.load(path)
    assert str(caught.value).startswith(str(path))
    return str(caught.value).removeprefix(str(path))


def check(folder, text, old, new, *parts):
    """Replace `old`, and expect a refusal that names the line on which the replacement ends."""
    line = text[: text.index(old)].count("\n") + new.count("\n") + 1
    message = refusal(folder, text.replace(old, new, 1))
    assert message.startswith(f":{line}: "), message
    for part in parts:
        assert part in message


@pytest.mark.parametrize(
    ("old", "new", "place", "cause"),
    [
        ("center_of_mass: [0.35", "center_mass: [0.35", "hub", "Did you mean 'center_of_mass'"),
        ("damping: 0.005", "dampin: 0.005", "array_1.modes[0]", "Did you mean 'damping'"),
        ("connections:", "conections:", "conections", "Did you mean 'connections'"),
        ("percent: 20", "percnt: 20", "hub_mass", "Did you mean 'percent'"),
        ("limit: 1.5", "limt: 1.5", "margin", "Did you mean 'limit'"),
        ("type: rigid_body", "type: rigid_bdy", "hub", "Did you mean 'rigid_body'"),
        ("[hub.P2,", "[hub.P22,", "connections", "Did you mean 'hub.P2'"),
        ("mount_1, drive_1", "mount_1, driv_1", "connections", "Did you mean 'drive_1'"),
        ("input: latency", "input: latncy", "wheels", "Did you mean 'latency'"),
        ("input: hub.B.attitude", "input: hub.B.atitude", "star_tracker", "attitude'?"),
        ("to: torque, limit", "to: torqe, limit", "margin", "Did you mean 'torque'"),
        ("mass: hub_mass", "mass: hubmass", "hub.mass", "Did you mean 'hub_mass'"),
        ("mass: 43 kg", "mass: 43 kg\n    mass: 44 kg", "array_1", "duplicate key 'mass'"),
        ("array_2: *", "array_1: *", "blocks", "duplicate key 'array_1'"),
        ("[2.07, 0, 0]", "[2.07, 0]", "array_1.center_of_mass", "wrong size"),
        ("[2.07, 0, 0]", "[2,07, 0, 0]", "array_1.center_of_mass", "decimal comma"),
        ("[1, Jyy, -1]", "[1, Jyy]", "hub.inertia", "wrong size"),
        ("-3.84, 0, 0]", "-3.84, 0]", "array_1.modes[1].participation", "wrong size"),
        ("[0.03, 0.01, 0.02]", "[0.03, 0.01]", "pointing.input_scale", "wrong size"),
        ("43 kg", "43 m", "array_1.mass", "wrong unit"),
        ("10 ms", "10 Hz", "latency.time", "wrong unit"),
        ("angle: theta", "angle: w1", "drive_1.angle", "wrong unit"),
        ("frequency: w1", "frequency: hub_mass", "array_1.modes[0].frequency", "wrong unit"),
        ("43 kg", "-43 kg", "array_1.mass", "negative"),
        ("mass: hub_mass", "mass: hub_mass - 900", "hub.mass", "negative"),
        ("[[0, -1, 0], [0, 0, -1]", "[[0, -1, 0], [0, 0.5, -1]", "mount_1.matrix", "rotation"),
        ("[[0, -1, 0], [0, 0, -1]", "[[0, 1, 0], [0, 0, -1]", "mount_1.matrix", "rotation"),
        ("value: 16*pi / (s + 16*pi)", "value: s + 1", "star_tracker.value", "more zeros than poles"),
    ],
)
def test_mistakes_in_the_benchmark(tmp_path, old, new, place, cause):
    check(tmp_path, BENCHMARK, old, new, place, cause)


def test_too_much_modal_mass(tmp_path):
    message = refusal(tmp_path, BENCHMARK.replace("-5.12", "-51.2"))
    line = BENCHMARK[: BENCHMARK.index("modes:")].count("\n") + 1
    assert message.startswith(f":{line}: array_1")
    assert "the modes carry more" in message


def test_an_ill_posed_loop(tmp_path):
    check(tmp_path, SMALL, "input: push, value: 7", "input: push + law, value: 1", "law", "ill-posed")


def test_the_triangle_inequality_only_warns(tmp_path):
    (tmp_path / "model.yaml").write_text(SMALL.replace("[4, 5, 6]", "[1, 1, 6]"))
    with pytest.warns(sdt.ModelWarning, match=r"model.yaml:8: hub.inertia: .*triangle inequality"):
        assert sdt.load(tmp_path / "model.yaml").mass_properties().inertia[2][2] == pytest.approx(6)


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        *[(text, "wrong unit") for text in ("2 s", "5 %", "5 N", "5 kg m^2", "3000 rpm", "length", "-length")],
        *[(text, "wrong unit") for text in ("mass + length", "mass*length", "1/mass", "(mass - length)/k")],
        ("2*sin(length)", "not of an angle"),
        ("5 Kg", "Did you mean 'kg'"),
        ("5 k", "unknown unit 'k'"),
        ("2 mass", "mass"),
        ("5 kg + mass", "missing"),
        ("'1,5'", "decimal comma"),
        ("1 000", "missing"),
        ("0x10", "missing"),
        *[(text, "finite real number") for text in (".inf", "1e999", "true", "", "{a: 1}")],
        ("1e200", "too large"),
        ("[5]", "wrong size"),
        ("1/s", "depends on s"),
        ("sqrt(mass)", "no linear fractional form"),
        ("1/(k - 3)", "finite"),
    ],
)
def test_bad_masses(tmp_path, value, cause):
    check(tmp_path, SMALL, "mass: 5", f"mass: {value}", "hub.mass", cause)


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        *[(text, "product or a unit") for text in ("2 s", "2s", "2 s^2", "2 k", "2 deg * k", "2 s/k")],
        *[(text, "too large") for text in ("9^9^9", "9**9**9**9", "exp(1000)", "(((k-k+9)^60)^60)^60")],
        *[(text, "above the limit") for text in ("(s+1)^1000000", "((k+1)^60)^60", "1/s^1e300", "k^-9^9")],
        ("*".join(["(k-2)^60"] * 20), "over 600 times"),
        ("(" * 500 + "1" + ")" * 500, "nests deeper"),
        ("1+" * 6000 + "1", "the limit is"),
        ("2^k", "whole number"),
        ("exp(-s)", "no linear fractional form"),
        ("1/(s-s)", "divides by zero"),
        ("__import__('os').getcwd()", "no code"),
        ("lambda: 1", "no code"),
        ("k.__class__", "unknown name"),
        ("open(k)", "unknown function"),
        ("k if k else 1", "missing"),
        ("[k for k in s]", "no code"),
        ("20 dB", "no multiple of an SI unit"),
    ],
    ids=lambda text: text[:24],
)
def test_bad_gains(tmp_path, value, cause):
    check(tmp_path, SMALL, "value: 7", f'value: "{value}"', "law.value", cause)


@pytest.mark.parametrize(
    ("old", "new", "place", "cause"),
    [
        ("limit: 9", "limit: 6 dB", "peak.limit", "no multiple of an SI unit"),
        ("limit: 9", "limit: k", "peak.limit", "plain number"),
        ("time: 1", "time: 1, order: 1000", "lag.order", "20"),
        ("time: 1", "time: k - 2", "lag.time", "above zero"),
        ("plus_minus: 1", "range: [4, 5]", "parameters.k", "outside its range"),
        ("plus_minus: 1", "plus_minus: 1, percent: 2", "parameters.k", "exactly one"),
        ("percent: 10", "plus_minus: 1 kg", "parameters.length", "wrong unit"),
        ("plus_minus: 1", "plus_minus: 5 %", "parameters.k.plus_minus", "Use the key percent"),
        ("plus_minus: 1", "range: [90 %, 400 %]", "parameters.k.range", "Use the key percent"),
        ("percent: 10", "percent: 10 cm", "parameters.length.percent", "no percentage"),
        ("  k:", "  s:", "parameters.s", "its own meaning"),
        ("mass: 5", "mass: !!python/name:math.pi ''", "hub.mass", "not allowed"),
        ("mass: 5", "mass: !include other.yaml", "hub.mass", "not allowed"),
        ("mass: 5", "!custom mass: 5", "hub", "not allowed"),
        ("mass: 5", "mass: &loop [*loop]", "hub.mass", "holds itself"),
        ("hub: {", "hub: &loop {<<: *loop, ", "hub", "holds itself"),
        ("mass: 5", "mass: *nothing", "", "undefined alias"),
        ("mass: 5", "mass: 5\0", "", "control character"),
        ("  law:", "\tlaw:", "", "tab"),
        ("format: 1", "format: 2", "format", "reads format 1"),
    ],
)
def test_other_mistakes(tmp_path, old, new, place, cause):
    check(tmp_path, SMALL, old, new, place, cause)


def bomb(first, form):
    levels = [f"a{level + 1}: &a{level + 1} " + form % ", ".join([f"*a{level}"] * 9) for level in range(12)]
    return "\n".join([f"a0: &a0 {first}", *levels])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "there is nothing"),
        ("# only a comment\n", "there is nothing"),
        (SMALL.replace("format: 1", "format:\xa01"), "Line 1 has a no-break space"),
        ("- 1\n", "there is a list"),
        ("format: 1\n", "'blocks' is missing"),
        (SMALL + "---\n" + SMALL, "another document"),
        ("- " * 2000, "nests deeper"),
        ("[" * 50 + "]" * 50, "nests deeper"),
        (bomb("[1]", "[%s]"), "aliases expand"),
        (bomb("{x: 1}", "{<<: [%s]}"), "aliases expand"),
        ("#" * 3_000_000, "larger than the limit"),
    ],
    ids=lambda text: text[:24],
)
def test_files_that_are_no_model(tmp_path, text, cause):
    assert cause in refusal(tmp_path, text)
