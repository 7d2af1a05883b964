import functools
import json

import numpy as np
import pytest
import small_model
from pytest import approx
from saved_results import run_checker

import sdtlib as sdt

# The loop is 1 / (s + g - pole), whose peak gain is 1 / (g - pole).
TEXT = """\
format: 1
constants:
  total: 2 * arm
  arm: 0.3 m
  drift: 1
  ceiling: 0.5
parameters:
  k: {nominal: drift, percent: 50}
tunables:
  g: {initial: 10, range: [0, 100]}
inputs: {u: 1}
blocks:
  hub: {type: rigid_body, mass: 10, inertia: [1, 1, 1], center_of_mass: [total, 0, 0]}
  y: {type: transfer, input: u - law, value: 1 / (s - k)}
  law: {type: transfer, input: y, value: g}
requirements:
  peak: {norm: hinf, from: u, to: y, limit: ceiling}
  effort: {norm: hinf, from: y, to: law, band: [1e4, 1e5], minimize: true}
configurations:
  full: {}
  empty:
    constants: {arm: 0.2 m, drift: 2}
    requirements: {effort: null}
"""
write = functools.partial(small_model.write, text=TEXT)


def test_one_controller_is_tuned_for_the_hardest_configuration(command, tmp_path):
    path, out = write(tmp_path), tmp_path / "out"
    status, output, _ = command("run", path, "--json", "--workers", 1, "--out", out)
    result = json.loads(output)
    assert (status, list(result["requirements"])) == (0, ["full/peak", "full/effort", "empty/peak"])
    assert result["values"]["g"] == approx(3 + 2, rel=2e-3)
    assert result["requirements"]["full/peak"]["lower"] == approx(1 / 3.5, rel=3e-3)
    assert [result["requirements"][f"{name}/peak"]["worst"]["k"] for name in ("full", "empty")] == approx([1.5, 3])
    assert command("check", path, out)[0] == 0
    assert command("simulate", path, "--replay", "empty/peak", "--result", out)[0] == 0
    assert command("check", write(tmp_path, "drift: 2", "drift: 2.1"), out)[0] == 1


def test_an_unstable_configuration_does_not_borrow_the_proof_of_another(tmp_path, capsys):
    late = "  late: {blocks: {law: {input: lag}, lag: {type: delay, input: y, time: TIME}}}\n"
    extra = late.replace("TIME", "10 ms") + late.replace("TIME", "0.3 s").replace("late", "later")
    model = sdt.load(write(tmp_path, extra=extra))
    result = sdt.verify(model, tolerance=0.2)
    statuses = {name: verdict.status for name, verdict in result.requirements.items() if "peak" in name}
    assert statuses == {"full/peak": "met", "empty/peak": "met", "late/peak": "met", "later/peak": "violated"}
    sdt.save_result(tmp_path, result)
    assert sdt.check(model, tmp_path).accepted
    report = run_checker(tmp_path, capsys)[1]
    assert "empty/peak: confirmed" in report and "late/peak: confirmed" in report


def test_commands_choose_a_configuration(command, tmp_path):
    path = write(tmp_path)
    info = json.loads(command("info", path, "--json")[1])
    assert [each["center_of_mass"][0] for each in (info, *info["configurations"].values())] == approx([0.6, 0.6, 0.4])
    assert json.loads(command("info", path, "--json", "--configuration", "empty")[1])["center_of_mass"][0] == approx(
        0.4
    )
    assert "empty: Mass properties" in command("info", path)[1]
    for options, pole in ([], 1), (["--configuration", "empty"], 2):
        arguments = "--duration", 5, "--input", "u=1", "--to", "y", "--json"
        final = json.loads(command("simulate", path, *arguments, *options)[1])["outputs"]["y[0]"]["final"]
        assert final == approx(1 / (10 - pole))
    for options in ["--requirement", "empty/peak"], ["--configuration", "empty", "--from", "u", "--to", "y"]:
        assert command("export", path, tmp_path / "loop.npz", *options)[0] == 0
        assert sdt.load_npz(tmp_path / "loop.npz").at().poles() == approx([-8])
    verified = json.loads(command("verify", path, "--json", "--workers", 1, "--configuration", "empty")[1])
    assert list(verified["requirements"]) == ["empty/peak"]
    status, _, errors = command("info", path, "--configuration", "emty")
    assert status == 2 and "Did you mean 'empty'" in errors
    assert command("iqc", path)[0] == 2


def test_a_parameter_is_held_in_the_configurations_that_have_it(tmp_path):
    model = sdt.load(write(tmp_path, extra="  known: {parameters: {k: null}, constants: {k: 4}}\n"))
    result = sdt.verify(model, {"k": 1.2})
    assert result.requirements["full/peak"].lower == approx(1 / 8.8)
    assert (result.requirements["known/peak"].lower, result.requirements["known/peak"].worst) == (approx(1 / 6), {})
    sdt.save_result(tmp_path, result)
    assert sdt.check(model, tmp_path).accepted


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("effort: null", "efort: null", 23, "nothing to remove: unknown name 'efort'. Did you mean 'effort'?"),
        ("effort: null", "peek: {limit: 2}", 23, "unknown requirement 'peek'. Did you mean 'peak'?"),
        ("arm: 0.2 m", "arms: 0.2 m", 22, "nothing in the file uses this: unknown constant 'arms'"),
        ("requirements: {effort: null}", "blocks: {hubb: {mass: 3}}", 23, "unknown block 'hubb'"),
        ("requirements: {effort: null}", "blocks: {hub: {mas: 3}}", 23, "unknown key 'mas'"),
        ("requirements: {effort: null}", "blocks: {hub: {Mass: -3}}", 23, "in the configuration empty: hub.mass"),
        ("requirements: {effort: null}", "signals: {torqe: y}", 23, "nothing in the file uses this"),
        ("requirements: {effort: null}", "requirments: {}", 23, "Did you mean 'requirements'?"),
        ("requirements: {effort: null}", "tunables: {g: 3}", 23, "the tunables are shared"),
        ("requirements: {effort: null}", "requirements: null", 21, "not even its stability"),
        ("initial: 10", "initial: drift", 21, "tunables are shared"),
        ("full: {}", "full: 3", 20, "must be a mapping"),
        ("full: {}", "a/b: {}", 20, "cannot name a configuration"),
        ("arm: 0.3 m", "arm: total / 2", 3, "cycle among the constants: total uses arm uses total"),
        ("arm: 0.2 m", "arm: arm + 1", 22, "cycle among the constants: arm uses arm"),
        ("arm: 0.3 m", "arm: [1, 2]", 4, "one value"),
        ("arm: 0.3 m", "arm: 2 * length", 4, "unknown name 'length'"),
        ("ceiling: 0.5", "k: 0.5", 6, "k is a parameter or a tunable already"),
        ("mass: 10", "mass: arm", 13, "wrong unit"),
        ("mass: 10", "mass: arm * arm", 13, "wrong unit"),
    ],
)
def test_a_mistake_exits_with_its_line_and_cause(command, tmp_path, old, new, line, cause):
    status, _, errors = command("verify", write(tmp_path, old, new), "--workers", 1)
    assert status == 2 and f"small.yaml:{line}:" in errors and cause in errors


def test_constants_stand_wherever_a_parameter_does(tmp_path):
    (tmp_path / "model.yaml").write_text("""\
format: 1
constants: {lag: 1 / (tau*s + 1), tau: 10 s, twice: 2 * k, root: sqrt(tau + tau), z: 3}
parameters: {k: {nominal: 2, plus_minus: 1}}
inputs: {u: 1}
blocks: {y: {type: transfer, input: twice*u + z*u, value: lag * root}}
""")
    system = sdt.load(tmp_path / "model.yaml").system("u", "y")
    assert system.at(k=3)(0.1j) == approx(9 * np.sqrt(20) / (1 + 1j))


def test_configurations_in_python_share_only_their_tunables():
    def model(pole, gain=10):
        lag = sdt.Transfer(input="u", value=1 / (sdt.s + sdt.Tunable("g", gain) + sdt.Parameter("k", pole, percent=50)))
        peak = sdt.Requirement(norm="hinf", inputs="u", outputs="y", limit=1)
        return sdt.Model({"y": lag}, inputs={"u": 1}, requirements={"peak": peak})

    whole = sdt.Model.from_configurations({"a": model(2), "b": model(8)})
    assert [verdict.lower for verdict in sdt.verify(whole).requirements.values()] == approx([1 / 11, 1 / 14])
    assert whole.owner("b/peak") == (whole.configurations["b"], "peak")
    assert whole.digest != sdt.Model.from_configurations({"a": model(2), "b": model(7)}).digest
    for bad in {}, {"a": model(2), "b": model(2, 5)}, {"a": whole}, {"a": 3}:
        with pytest.raises(sdt.ModelError):
            sdt.Model.from_configurations(bad)


@pytest.mark.parametrize(
    "made",
    [lambda x: 1 / (sdt.s + x), lambda x: sdt.tf([1], [1, x]), lambda x: sdt.tf(1 / (sdt.s + sdt.Tunable("k", 1) * x))],
    ids=["expression", "system", "tunable system"],
)
def test_models_that_differ_in_a_late_digit_have_different_digests(made):
    first, again, other = (
        sdt.Model({"y": sdt.Transfer(input="u", value=made(x))}, inputs={"u": 1}).digest
        for x in (1.2345678, 1.2345678, 1.2345679)
    )
    assert first == again != other
