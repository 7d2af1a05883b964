"""A model made of subsystems is the model that is written out flat."""

import numpy as np
import pytest

import sdtlib as sdt
from sdtlib.blocks.joints import RevoluteJoint
from sdtlib.diagram.subsystem import Subsystem

K = sdt.Parameter("k", 30, percent=20)
HUB = sdt.RigidBody(mass=50, inertia=[8, 9, 10], ports={"P": [0.5, 0.2, 0]})
LOAD = sdt.RigidBody(mass=4, inertia=[1, 1, 1], center_of_mass=[0, 0.3, 0])


def joint(axis):
    return RevoluteJoint(axis=axis, angle=0.4, stiffness=K)


def bar(length):
    return sdt.RigidBody(mass=2, inertia=[0.1, 0.2, 0.2], ports={"end": [length, 0, 0]})


def link(axis, length, gain, **keys):
    return Subsystem(
        blocks={"joint": joint(axis), "bar": bar(length)},
        connections=[["joint", "bar"]],
        ports={"origin": "joint", "tip": "bar.end"},
        inputs={"input": 1},
        signals={"joint.motor_torque": "input - gain * joint.rate", "output": "joint.angle"},
        arguments={"gain": gain},
        **keys,
    )


ARM = Subsystem(
    blocks={"upper": link([0, 0, 1], 1, K / 10), "lower": link([0, 1, 0], 0.7, 2, input="0.5 * upper")},
    connections=[["upper", "lower"]],
    ports={"origin": "upper", "tip": "lower.tip", "elbow": "lower"},
    signals={"output": "lower"},
)


def flat(chain):
    return sdt.Model(
        {"hub": HUB, "load": LOAD, "j1": joint([0, 0, 1]), "b1": bar(1), "j2": joint([0, 1, 0]), "b2": bar(0.7)},
        [*chain, ["j1", "b1"], ["b1.end", "j2", "b2"]],
        signals={"j1.motor_torque": "-k / 10 * j1.rate", "j2.motor_torque": "0.5 * j1.angle - 2 * j2.rate"},
    )


@pytest.mark.parametrize(
    ("nested", "written_out"),
    [
        ([["hub.P", "arm", "load"]], [["hub.P", "j1.origin"], ["b2.end", "load"]]),
        ([["hub.P", "arm.tip", "load"]], [["hub.P", "b2.end"], ["j1.origin", "load"]]),
        ([["hub.P", "arm"], ["arm.elbow", "load"]], [["hub.P", "j1"], ["j2.origin", "load"]]),
        ([["hub.P", "arm"], ["arm.upper.bar.end", "load"]], [["hub.P", "j1"], ["b1.end", "load"]]),
        (
            [["hub", "ground"], ["hub.P", "arm"], ["arm", "load"]],
            [["hub", "ground"], ["hub.P", "j1"], ["b2.end", "load"]],
        ),
    ],
)
def test_nested_subsystems_match_the_flat_model(nested, written_out):
    model = sdt.Model({"hub": HUB, "arm": ARM, "load": LOAD}, nested)
    found = model.system(["arm.upper.input", "arm.tip.force"], ["arm", "arm.upper.joint.rate", "arm.attitude"])
    expected = flat(written_out).system(["j1.motor_torque", "b2.end.force"], ["j2.angle", "j1.rate", "j1.attitude"])
    assert (found.nstates, found.repetitions, model.root) == (expected.nstates, expected.repetitions, "hub")
    np.testing.assert_allclose(found.at(k=33)(1 + 2j), expected.at(k=33)(1 + 2j), atol=1e-12)


def test_the_graph_shows_what_is_inside():
    graph = sdt.Model({"hub": HUB, "arm": ARM}, [["hub.P", "arm"]]).graph
    assert graph.has_edge("hub", "arm.upper.joint") and graph.has_edge("arm.upper.output", "arm.lower.input")
    assert graph.nodes["arm.lower.bar"]["block"].ports["end"] == (0.7, 0, 0)
    assert all("block" in data for _, data in graph.nodes(data=True))


def test_the_names_outside_are_unknown_inside():
    part = Subsystem(blocks={"output": sdt.Transfer(input="k * u", value=1)}, inputs={"k": 1})
    with pytest.raises(sdt.ModelError, match=r"part.output.input: unknown signal 'part.u'"):
        sdt.Model({"part": part}, inputs={"u": 1}, quantities=[K])


@pytest.mark.parametrize(
    ("connections", "signals", "message"),
    [
        ([["hub.P", "arm.tipp"]], {}, "Did you mean 'arm.tip'"),
        ([], {}, "arm.upper.joint: it is not attached to|hub: it is not attached to"),
        ([["hub.P", "arm"]], {"y": "arm.outpt"}, "Did you mean 'arm.output'"),
        ([["hub.P", "arm"]], {"arm.lower.input": "arm"}, "arm.lower.input is driven twice"),
        ([["hub.P", "arm"]], {"arm.output": "hub.attitude[0]"}, "can be driven"),
        ([["hub.P", "arm"]], {"arm.upper.input": "hub.attitude"}, "takes 1 channels, and this signal has 3"),
    ],
)
def test_bad_wiring_is_refused(connections, signals, message):
    with pytest.raises(sdt.ModelError, match=message):
        sdt.Model({"hub": HUB, "arm": ARM}, connections, signals=signals)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ports": {"origin": "hub"}, "inputs": {"torque": 3}}, "inputs.torque: every port has"),
        ({"ports": {"hub": "hub.P"}}, "ports.hub: the name 'hub' is already used"),
        ({"ports": {"origin": "hub.Q"}}, "part.ports.origin: unknown port"),
        ({"input": "u"}, "no input named"),
        ({"signals": {"gain": "hub.attitude"}, "arguments": {"gain": 1}}, "already stands for an argument"),
    ],
)
def test_bad_definitions_are_refused(keys, message):
    with pytest.raises(sdt.ModelError, match=message):
        sdt.Model({"part": Subsystem(blocks={"hub": HUB}, **keys)})


def test_doubling_stops_at_the_limit():
    part = Subsystem(blocks={"hub": HUB})
    with pytest.raises(sdt.ModelError, match="1000 blocks"):
        for _ in range(11):
            part = Subsystem(blocks={"a": part, "b": part})
