"""Uncertain dynamics in a diagram."""

import numpy as np
import pytest

import sdtlib as sdt
from sdtlib.blocks.unmodelled import UnmodelledDynamics
from sdtlib.blocks.wheels import ReactionWheel

S = 0.3 + 2j


def model(block, channels=2):
    return sdt.Model({"x": block}, inputs={"u": channels})


def gain(rows):
    return sdt.tf(rows)


def test_the_forms_and_structures():
    weights, delta = [0.5, "1 / (s + 2)"], np.array([[0.1, 0.2], [-0.3, 0.4]])
    weight = np.diag([0.5, 1 / (S + 2)])
    each = model(UnmodelledDynamics(input="u", weight=weights, name="d")).system("u", "x")
    assert each.repetitions == {"d_0": 1, "d_1": 1}
    np.testing.assert_allclose(each.at(d_0=0.2, d_1=-1)(S), np.eye(2) + weight @ np.diag([0.2, -1]), atol=1e-12)
    full = model(UnmodelledDynamics(input="u", weight=weights, name="d", structure="full")).system("u", "x")
    np.testing.assert_allclose(full.at(d=gain(delta))(S), np.eye(2) + weight @ delta, atol=1e-12)
    wide = UnmodelledDynamics(input="u", weight=3, name="d", structure="full", form="additive", outputs=1)
    np.testing.assert_allclose(model(wide).system("u", "x").at(d=gain(delta[:1]))(S), 3 * delta[:1], atol=1e-12)


def test_a_file_gives_the_textbook_margin_of_the_distillation_column(tmp_path):
    (tmp_path / "column.yaml").write_text("""
format: 1
blocks:
  law: {type: transfer, input: -column, value: 0.7 * (75*s + 1) / (s + 1e-5)}
  inverse: {type: transfer, input: law, value: [[109.6/274.4, -86.4/274.4], [108.2/274.4, -87.8/274.4]]}
  error: {type: uncertain_dynamics, input: inverse, weight: (s + 0.2) / (0.5*s + 1)}
  lag: {type: transfer, input: error, value: 1 / (75*s + 1)}
  column: {type: transfer, input: lag, value: [[87.8, -86.4], [108.2, -109.6]]}
""")
    margin = sdt.stability_margin(sdt.load(tmp_path / "column.yaml").system("law", "column"), tolerance=0.05)
    assert set(margin.worst) == {"error_delta_0", "error_delta_1"}
    assert 0.94 / 0.52616 < margin.lower <= 1 / 0.52615
    assert margin.upper == pytest.approx(1 / 0.52616, rel=1e-3)


@pytest.mark.parametrize("shape", [(1, 1), (2, 2)])
def test_a_transfer_holds_a_system_with_uncertain_dynamics(shape):
    value = 0.5 * sdt.UncertainDynamics("delta", shape) + np.eye(shape[0])
    requirement = sdt.Requirement(norm="hinf", inputs="u", outputs="x", limit=1.4)
    loop = sdt.Model({"x": sdt.Transfer(input="u", value=value)}, inputs={"u": 2}, requirements={"peak": requirement})
    verdict = sdt.verify(loop).requirements["peak"]
    assert (verdict.status, verdict.lower) == ("violated", pytest.approx(1.5, rel=1e-4))
    with pytest.raises(sdt.ModelError, match="delta is uncertain dynamics"):
        sdt.verify(loop, {"delta": 0.5})


@pytest.mark.parametrize("structure", ["diagonal", "full"])
def test_no_state_goes_that_only_uncertain_dynamics_read_or_reach(structure):
    def loop(path, target):
        blocks = {
            "hub": sdt.RigidBody(mass=10, inertia=[2, 3, 4]),
            "wheel": ReactionWheel(mass=1, inertia=[0.1, 0.15], friction=0.01),
            "x": path,
        }
        signals = {"wheel.motor_torque": "hub.attitude[2] + 2 * hub.angular_rate[2] + noise", target: "x"}
        return sdt.Model(blocks, [["hub", "wheel"]], inputs={"noise": 1}, signals=signals).system(
            "noise", "wheel.speed"
        )

    # Nominally the path is zero: no position is read, and the momentum is conserved.
    for source, target in [("hub.position", "hub.force"), ("hub.attitude", "hub.torque")]:
        uncertain = loop(
            UnmodelledDynamics(input=source, weight=1, form="additive", structure=structure, name="d"), target
        )
        case = {"d": gain(-0.5 * np.eye(3))} if structure == "full" else {f"d_{i}": -0.5 for i in range(3)}
        plain = loop(sdt.Transfer(input=source, value=-0.5), target).at()
        assert uncertain.nstates == plain.nstates > loop(sdt.Transfer(input=source, value=0), target).nstates
        np.testing.assert_allclose(np.poly(uncertain.at(**case).A), np.poly(plain.A), atol=1e-9)


def test_uncertain_dynamics_never_pass_for_a_number():
    delta = sdt.UncertainDynamics("delta", (2, 2))
    blocks = {"x": sdt.Transfer(input="u", value=delta)}
    with pytest.raises(sdt.ModelError, match="no coefficient"):
        sdt.Model(blocks, inputs={"u": 2}, signals={"y": "delta * u"})
    transfer = sdt.Model(blocks, inputs={"u": 2}).symbolic_transfer("u", "x")
    assert [symbol.shape for symbol in transfer.free_symbols] == [(2, 2)]
    with pytest.raises(sdt.ModelError, match="only a signal block"):
        sdt.Model({"hub": sdt.RigidBody(mass=5 + delta.dynamics["delta"], inertia=[1, 1, 1])})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"weight": 1}, "need a name"),
        ({"weight": "1 / s", "name": "d"}, "weight: the weight must be stable"),
        ({"weight": "s", "name": "d"}, "weight: .* more zeros than poles"),
        ({"weight": 1, "name": "d", "outputs": 3}, "outputs: only a full additive"),
        ({"weight": sdt.Parameter("d_0", 0.5, percent=5), "name": "d"}, "x: .* share a name"),
    ],
)
def test_bad_values_are_refused(keys, message):
    with pytest.raises(sdt.ModelError, match=message):
        model(UnmodelledDynamics(input="u", **keys))
