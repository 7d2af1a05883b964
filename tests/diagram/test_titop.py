"""TITOP models against closed forms and textbook elements, and their connection by hand against the assembly."""

import control
import numpy as np
import pytest
from flexible_reference import SECTION, arm, element
from scipy.spatial.transform import Rotation

import sdtlib as sdt

FREQUENCIES = (0.7j, 6j, 1 + 20j, 150j)
HUB = sdt.RigidBody(
    mass=sdt.Parameter("m", 50, percent=20),
    inertia=[4, 5, 6],
    center_of_mass=[0.1, -0.2, 0.3],
    ports={"A": [1, 0.5, 0], "B": [1, -0.5, 0]},
)


def beam(**changes):
    uncertain = {
        "young_modulus": sdt.Parameter("E", 7e10, percent=20),
        "density": sdt.Parameter("rho", 2700, percent=9),
    }
    return sdt.Beam(**SECTION | uncertain | {"length": 2, "damping": 0.01, "elements": 2} | changes)


def assert_same(first, second, cases=3):
    """Compare at random parameters, to 1e-9 of the largest entry."""
    random = np.random.default_rng(0)
    assert first.parameters == second.parameters
    for _ in range(cases):
        point = {name: random.uniform(*parameter.range) for name, parameter in first.parameters.items()}
        for found, expected in zip(
            *([system.at(**point)(s) for s in FREQUENCIES] for system in (first, second)), strict=True
        ):
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9 * np.abs(expected).max())


def joined(parent, child):
    return {f"{child}.origin.acceleration": f"{parent}.acceleration", f"{parent}.wrench": f"{child}.origin.reaction"}


def test_a_rigid_body():
    model = sdt.titop(HUB, children=["B"])
    to_port, to_center = arm([1, -0.5, 0]), arm([0.1, -0.2, 0.3])
    mass = to_center.T @ np.diag([43, 43, 43, 4, 5, 6]) @ to_center
    np.testing.assert_allclose(model.at(m=43).D, np.block([[0 * mass, to_port], [to_port.T, -mass]]), atol=1e-12)
    assert model.repetitions == {"m": 3}
    assert model.input_labels[5:7] == ["B.wrench[5]", "origin.acceleration[0]"]
    assert model.output_labels[5:7] == ["B.acceleration[5]", "origin.reaction[0]"]
    assert (sdt.titop(HUB).shape, sdt.titop(HUB, []).shape) == ((18, 18), (6, 6))


def test_an_appendage_has_the_effective_masses_of_its_modes():
    participation, to_center = np.array([0, 0, 3.4, 0, -7.4, 0]), arm([1.5, 0, 0])
    mode = {"frequency": sdt.Parameter("w", 5, percent=20), "damping": 0.01, "participation": participation}
    model = sdt.titop(sdt.FlexibleAppendage(mass=20, inertia=[4, 15, 19], center_of_mass=[1.5, 0, 0], modes=[mode]))
    assert (model.nstates, model.repetitions) == (2, {"w": 2})
    for s in FREQUENCIES:
        modal = np.outer(participation, participation) * s**2 / (s**2 + 0.02 * 4.5 * s + 4.5**2)
        expected = modal - to_center.T @ np.diag([20, 20, 20, 4, 15, 19]) @ to_center
        np.testing.assert_allclose(model.at(w=4.5)(s), expected, atol=1e-10)


def test_a_beam_held_at_both_ends_has_the_dynamic_stiffness_of_its_element():
    mass, stiffness = element(2.0)[:2]
    tip_first = np.r_[6:12, :6]
    model = sdt.invert(sdt.titop(sdt.Beam(**SECTION, length=2, damping=0, elements=1)), "tip.wrench")
    for s in FREQUENCIES:
        expected = np.repeat([1, -1], 6)[:, None] * (mass + stiffness / s**2)[np.ix_(tip_first, tip_first)]
        np.testing.assert_allclose(model.at()(s), expected, atol=1e-9 * np.abs(expected).max())


def test_a_spinning_wheel_with_its_own_signals():
    wheel = sdt.ReactionWheel(mass=2, inertia=[0.1, 0.15], speed=sdt.Parameter("speed", 100, percent=50))
    model, s = sdt.titop(wheel, inputs="motor_torque", outputs="speed"), 3j
    expected = np.diag([-2, -2, -2, -0.1, -0.1, 0, 1 / (0.15 * s)])
    expected[3, 4], expected[4, 3], expected[5, 6], expected[6, 5] = -0.15 * 80 / s, 0.15 * 80 / s, -1, -1 / s
    np.testing.assert_allclose(model.at(speed=80)(s), expected, atol=1e-12)
    assert (model.input_labels[-1], model.output_labels[-1]) == ("motor_torque[0]", "speed[0]")


def test_a_massless_spring_has_only_the_inverted_model():
    spring, s = sdt.SpringDamper(stiffness=[sdt.Parameter("k", 5, percent=40), *[7] * 5], damping=[0.3] * 6), 2j
    with pytest.raises(sdt.IllPosedError, match="`inverted`"):
        sdt.titop(spring)
    model = sdt.titop(spring, inverted="tip.wrench")
    impedance = np.diag(np.array([4, *[7] * 5]) + 0.3 * s) / s**2
    np.testing.assert_allclose(model.at(k=4)(s), np.kron([[1, -1], [1, -1]], impedance), atol=1e-12)
    assert (model.nstates, model.repetitions) == (12, {"k": 1})


@pytest.mark.parametrize("channels", [range(6, 12), range(12), [1, 8, 3]])
def test_inverting_before_and_after_the_assembly_agree_and_twice_is_not_at_all(channels):
    direct, expected = sdt.titop(beam()), sdt.titop(beam(), inverted=channels)
    found = sdt.invert(direct, channels)
    assert (found.input_labels, found.output_labels) == (expected.input_labels, expected.output_labels)
    assert found.repetitions == direct.repetitions
    assert_same(found, expected, 1)
    assert_same(sdt.invert(found, channels), direct, 1)


def test_inversion_of_a_system_that_is_not_square():
    random = np.random.default_rng(1)
    plant = control.ss(*(random.normal(size=shape) for shape in [(2, 2), (2, 4), (3, 2), (3, 4)]))
    u = random.normal(size=4).astype(complex)
    y = plant(2j) @ u
    u[[2, 0]], y[[2, 0]] = y[[2, 0]], u[[2, 0]]
    np.testing.assert_allclose(sdt.invert(plant, [2, 0]).at()(2j) @ u, y)


def test_the_matrices_of_transport_and_rotation():
    np.testing.assert_allclose(sdt.transport_matrix(["30 cm", 2, -1]).at().D, arm([0.3, 2, -1]))
    axis = np.array([1.0, -2, 2]) / 3
    turn = sdt.rotation_matrix(axis, sdt.Parameter("theta", 0, plus_minus=np.pi))
    form = turn.export()
    assert [(block.repetitions, block.turn) for block in form.blocks] == [(8, 0.25)]
    for angle in (-np.pi, -1, 0.3, 2.5):
        expected = np.kron(np.eye(2), Rotation.from_rotvec(angle * axis).as_matrix())
        m, sigma = form.M.D, np.tan(angle / 4)
        closed = m[8:, 8:] + sigma * m[8:, :8] @ np.linalg.solve(np.eye(8) - sigma * m[:8, :8], m[:8, 8:])
        np.testing.assert_allclose(closed, expected, atol=1e-14)
        np.testing.assert_allclose(turn.transposed().at(theta=angle).D, expected.T, atol=1e-14)
        np.testing.assert_allclose(sdt.dcm_matrix(expected[:3, :3]).at().D, expected, atol=1e-14)


def test_the_benchmark_by_hand_is_the_diagram(satellite):
    """Figure 2 of the tutorial paper: each matrix acts on the hub's inputs, and its transpose on the hub's outputs."""
    blocks = satellite.blocks
    with pytest.warns(sdt.ModelWarning, match="triangle"):
        systems, signals = {"hub": sdt.invert(sdt.titop(blocks["hub"]), "origin.acceleration")}, {}
    for side in "12":
        drive = blocks[f"drive_{side}"]
        to_hub = sdt.dcm_matrix(blocks[f"mount_{side}"].matrix) * sdt.rotation_matrix(drive.axis, drive.angle)
        systems |= {f"array_{side}": sdt.titop(blocks[f"array_{side}"])}
        systems |= {f"in_{side}": to_hub, f"out_{side}": to_hub.transposed()}
        signals |= {f"out_{side}": f"hub.P{side}.acceleration", f"array_{side}": f"out_{side}"}
        signals |= {f"in_{side}": f"array_{side}", f"hub.P{side}.wrench": f"in_{side}"}
    by_hand = sdt.connect(systems, signals, "hub.B.wrench", "hub.B.acceleration")
    assembled = satellite.structure("hub.B.wrench", "hub.B.acceleration")
    assert by_hand.nstates == assembled.nstates
    # Four rotation matrices bring 8 repetitions each. Whether reduction merges any rests on the processor's rounding.
    assert assembled.repetitions["theta"] <= (turns := by_hand.repetitions["theta"]) <= 4 * 8
    assert by_hand.repetitions == assembled.repetitions | {"theta": turns}
    assert_same(by_hand, assembled, 10)


def test_a_chain_of_two_beams_by_hand_is_the_diagram_and_the_subsystem():
    blocks = {"inner": beam(), "outer": beam(length=sdt.Parameter("L", 1.2, percent=5))}
    systems = {name: sdt.titop(block) for name, block in blocks.items()}
    ends = ["outer.tip.wrench", "inner.origin.acceleration"], ["outer.tip.acceleration", "inner.origin.reaction"]
    chain = sdt.connect(systems, joined("inner.tip", "outer"), *ends)
    boom = sdt.Subsystem(blocks=blocks, connections=[["inner", "outer"]], ports={"origin": "inner"})
    assert_same(chain, sdt.titop(boom, "outer.tip"))
    free = sdt.Model(blocks, [["inner", "outer"]]).system(
        "outer.tip.wrench", ["outer.tip.acceleration", "inner.acceleration"]
    )
    assert_same(sdt.invert(chain, range(6, 12))[:, :6], free)


def test_a_closed_loop_by_inversion_is_the_diagram():
    """Two beams hold a payload. One moves it. The other, inverted, takes that motion and gives a load."""
    payload = sdt.RigidBody(mass=8, inertia=[1, 1, 1], ports={"far": [0, -1, 0]})
    blocks = {"hub": HUB, "left": beam(), "right": beam(area=5e-4), "payload": payload}
    systems = {name: sdt.titop(block) for name, block in blocks.items()}
    systems |= {"hub": sdt.invert(systems["hub"], range(12, 18)), "right": sdt.invert(systems["right"], range(6))}
    signals = joined("hub.A", "left") | joined("hub.B", "right") | joined("left.tip", "payload")
    signals |= {"right.tip.acceleration": "payload.far.acceleration", "payload.far.wrench": "-right.tip.wrench"}
    ends = ["hub.A.wrench", "payload.far.wrench"], ["hub.B.acceleration", "payload.far.acceleration"]
    model = sdt.Model(blocks, [["hub.A", "left", "payload"], ["hub.B", "right", "payload.far"]])
    assert_same(sdt.connect(systems, signals, *ends), model.system(*ends))


def test_sums_stacks_and_subscripts():
    k = sdt.Parameter("k", 2, percent=50)
    systems = {"plant": sdt.tf(np.eye(2) * k / (sdt.s + 1), inputs="force", outputs="speed"), "gain": 3}
    signals = {"gain": "plant.speed[1] - k*plant.speed[0]", "plant.force": [0, "-gain"]}
    found = sdt.connect(systems, signals, "plant.force[0]", ["gain", "plant.speed[-1]"])
    assert found.output_labels == ["gain.y[0]", "plant.speed[1]"]
    np.testing.assert_allclose(found.at(k=3).dcgain(), [[-2.7], [8.1]])


def test_a_subscript_means_the_axis_also_where_only_some_are_inverted():
    hinge = sdt.titop(sdt.RevoluteJoint(axis=[0, 1, 0], stiffness=3), inverted=4)
    found = sdt.connect({"j": hinge}, {}, ["j.tip.acceleration[4]", "j.tip.wrench[5]"], "j.origin.reaction[4:6]")
    np.testing.assert_allclose(found.at()(1j), [[-3, 0], [0, 1]], atol=1e-12)
    with pytest.raises(sdt.UnknownNameError, match=r"j\.tip\.wrench\[4\]"):
        sdt.connect({"j": hinge}, {}, "j.tip.wrench[3:6]", "j")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sdt.titop(HUB, ["C"]), "children: unknown port 'C'"),
        (lambda: sdt.titop(HUB, ["A", "A"]), "named twice"),
        (lambda: sdt.titop(HUB, inverted="A.wrench"), "no proper model"),
        (lambda: sdt.titop(HUB, inverted=18), "no input 18"),
        (lambda: sdt.titop(sdt.Transfer(input="u", value=1)), "only a mechanical block"),
        (lambda: sdt.titop(sdt.Orbit(rate=1e-3)), "no TITOP model"),
        (lambda: sdt.invert(sdt.titop(HUB), range(6)), "no proper inverse"),
        (lambda: sdt.invert([[1, 2]], 1), "no output to change places"),
        (lambda: sdt.invert([[1, 2]], [0, 0]), "named twice"),
        (lambda: sdt.transport_matrix([1, 2]), "offset: wrong size"),
        (lambda: sdt.dcm_matrix(-np.eye(3)), "reflection"),
        (lambda: sdt.UncertainDynamics("d", (2, 2)).transposed(), "no transpose"),
        (lambda: sdt.connect({"g": 1}, {"g": "g"}, "g", "g"), "ill-posed"),
        (lambda: sdt.connect({"g": 2}, {"g": "h"}, "g", "g"), "signals.g: unknown output 'h'"),
        (lambda: sdt.connect({"g": 2}, {"g": "g", "g.u": "g"}, "g", "g"), "driven twice"),
        (lambda: sdt.connect({"g": 2, "h": np.eye(2)}, {"g": "h"}, "g", "g"), "wrong size"),
        (lambda: sdt.connect({"g": 2, "h": np.eye(2)}, {"g": "g + h"}, "g", "g"), "wrong size"),
        (lambda: sdt.connect({"g": HUB}, {}, "g", "g"), "systems.g"),
        (lambda: sdt.connect([2], {}, "g", "g"), "mapping"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(sdt.ModelError, match=words):
        call()
