import json
import math

import numpy as np
import pytest
from pytest import approx
from saved_results import run_checker

import sdtlib as sdt

BOOM = """\
format: 1
parameters:
  load: {nominal: 8 kg, percent: 20}
  modulus: {nominal: 70 GPa, percent: 10}
tunables:
  h: {initial: 40 mm, range: [5 mm, 60 mm]}
blocks:
  hub: {type: rigid_body, mass: 300, inertia: [80, 100, 110], ports: {side: [0.6, 0, 0]}}
  boom: {type: beam, length: 3 m, density: 2700, young_modulus: modulus, poisson_ratio: 0.33, damping: 0.005,
         area: h^2, second_moments: [h^4/12, h^4/12], torsion_constant: 0.141*h^4, elements: 2, mode_count: 2}
  tip: {type: rigid_body, mass: load, inertia: [0, 0, 0]}
connections: [[hub.side, boom, tip]]
requirements:
"""


def boom(folder, *requirements):
    (folder / "boom.yaml").write_text(BOOM + "".join(f"  {line}\n" for line in requirements))
    return folder / "boom.yaml"


def of_values(**requirements):
    return sdt.Model({}, requirements={name: sdt.Requirement(**keys) for name, keys in requirements.items()})


def test_the_lightest_boom_that_is_stiff_enough_is_that_of_beam_theory(command, tmp_path, capsys):
    path = boom(
        tmp_path,
        "light: {value: 2700 * 3 * h^2, minimize: true}",
        "stiff: {frequency: boom, limit: 2 Hz}",
        "launch: {mass: total, limit: 320 kg}",
    )
    status, output, errors = command("run", path, "--json", "--workers", 1, "--out", tmp_path / "out")
    result = json.loads(output)
    h = 4 * math.pi * 3**2 / 1.8751**2 / math.sqrt(63e9 / 12 / 2700)
    light, stiff, launch = result["requirements"].values()
    assert (status, result["values"]) == (0, {"h": approx(h, rel=2e-3)})
    assert (light["status"], light["lower"]) == ("objective", approx(8100 * h**2, rel=4e-3))
    assert 4 * math.pi <= stiff["lower"] <= stiff["upper"] == approx(4 * math.pi, rel=1e-3)
    assert launch["lower"] == approx(309.6 + light["lower"]) and launch["upper"] <= 320
    assert "Stability and" not in errors
    assert command("check", path, tmp_path / "out")[0] == run_checker(tmp_path / "out", capsys)[0] == 0


def test_blocks_that_are_clamped_together_have_the_modes_of_that_structure(tmp_path):
    model = sdt.load(boom(tmp_path, "stiff: {frequency: [boom, tip], limit: 10 Hz}", "arm: {mass: [boom, tip]}"))
    stiff, arm = sdt.verify(model).requirements.values()
    grounded = sdt.Model({name: model.blocks[name] for name in ("boom", "tip")}, [["ground", "boom", "tip"]])
    assert (stiff.status, stiff.worst) == ("violated", approx({"load": 9.6, "modulus": 63e9}))
    assert stiff.lower <= stiff.upper == approx(grounded.modes(**stiff.worst)[0].frequency)
    assert arm.lower == approx(grounded.mass_properties(load=9.6).mass)


@pytest.mark.parametrize("seed", range(4))
def test_a_value_of_either_sign_is_bounded_over_the_ranges(seed):
    a, b, c = np.random.default_rng(seed).normal(size=3) * [1, 1, 5]
    x, y = sdt.Parameter("x", 0.2, range=(-1, 1)), sdt.Parameter("y", 2, range=(1, 3))
    grid = np.meshgrid(np.linspace(-1, 1, 401), np.linspace(1, 3, 401))
    truth = (c + a * grid[0] / grid[1] + b * grid[0] ** 2).max()
    value = c + a * x / y + b * x**2
    model = of_values(above={"value": value, "limit": truth + 0.01}, below={"value": value, "limit": truth - 0.01})
    above, below = sdt.verify(model).requirements.values()
    assert (above.status, below.status) == ("met", "violated")
    assert above.lower == approx(truth, abs=1e-4) and truth <= above.upper


def test_tuning_keeps_a_limit_of_zero_and_lowers_a_negative_value():
    x, k = sdt.Tunable("x", 1, range=(0, 10)), sdt.Parameter("k", 4, percent=25)
    result = sdt.run(of_values(most={"value": -x, "minimize": True}, below={"value": x - k, "limit": 0}))
    assert result.met and result.values == {"x": approx(3, rel=2e-3)}
    assert result.requirements["most"].upper == approx(-3, rel=2e-3)


def test_a_pole_in_the_range_is_a_violation():
    verdict = sdt.verify(of_values(v={"value": 1 / sdt.Parameter("k", 1, range=(-1, 2)), "limit": 1e3})).requirements
    assert verdict["v"].status == "violated"


def test_values_that_conflict_are_named_as_they_were_written():
    x = sdt.Tunable("x", 1, range=(0.1, 10))
    result = sdt.run(of_values(small={"value": x, "limit": 2}, large={"value": 1 / x, "limit": 0.25}))
    assert (result.met, result.conflict) == (False, ("small", "large")) and "small, large" in result.message


@pytest.mark.parametrize(
    "forge",
    [
        lambda entry: entry.update(upper=entry["lower"] * 0.999, lower=0),
        lambda entry: entry["choices"].update(offset=1.0),
        lambda entry: entry["parts"]["size"].update(scale=0.5),
        lambda entry: entry["parts"]["size"].update(scale=-1),
        lambda entry: entry["parts"].clear(),
        lambda entry: entry.update(lower=entry["upper"]),
    ],
)
def test_a_forged_value_is_rejected(tmp_path, forge):
    model = of_values(v={"value": sdt.Parameter("k", 2, percent=50) ** 2, "limit": 10})
    result = sdt.verify(model)
    sdt.save_result(tmp_path, result)
    assert sdt.check(model, tmp_path).bounds == {"v": result.requirements["v"].upper}
    content = result.as_json()
    forge(content["requirements"]["v"])
    (tmp_path / "result.json").write_text(json.dumps(content))
    assert list(sdt.check(model, tmp_path).rejections) == ["v"]


def test_the_second_checker_rejects_a_bound_that_the_part_does_not_give(tmp_path, capsys):
    sdt.save_result(tmp_path, result := sdt.verify(of_values(v={"value": sdt.Parameter("k", 2, percent=50)})))
    content = result.as_json()
    content["requirements"]["v"]["upper"] = 2.999
    (tmp_path / "result.json").write_text(json.dumps(content))
    assert "v: REJECTED" in run_checker(tmp_path, capsys)[1]


@pytest.mark.parametrize(
    ("requirement", "cause"),
    [
        ("{frequency: hub}", "rigid"),
        ("{frequency: bom}", "Did you mean 'boom'"),
        ("{frequency: [hub, tip]}", "not attached"),
        ("{frequency: boom, minimize: true}", "maximize"),
        ("{frequency: boom, limit: 2 kg}", "wrong unit"),
        ("{mass: total, limit: 2 m}", "wrong unit"),
        ("{value: h * h, limit: 2 kg}", "wrong unit"),
        ("{value: h / s}", "depends on s"),
        ("{value: h, from: hub.torque}", "no meaning"),
    ],
)
def test_a_mistake_exits_with_its_line_and_cause(command, tmp_path, requirement, cause):
    status, _, errors = command("info", boom(tmp_path, f"r: {requirement}"))
    assert status == 2 and "boom.yaml:14:" in errors and cause in errors
