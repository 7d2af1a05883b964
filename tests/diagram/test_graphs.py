"""A model that is built or edited as a graph is the one that is written out with those changes."""

import networkx as nx
import numpy as np
import pytest

import sdtlib as sdt

K = sdt.Parameter("k", 2, percent=50)
HUB = sdt.RigidBody(mass=50, inertia=[4, 5, 6], ports={"side": [1, 0, 0], "top": [0, 0, 1]})
TURN = sdt.Rotation(axis=[0, 0, 1], angle=0.4)
LOAD = sdt.RigidBody(mass=sdt.Parameter("m", 5, percent=10), inertia=[1, 1, 1], center_of_mass=[1, 0, 0])
LAW = sdt.Transfer(input="command - k*hub.attitude[2] - hub.angular_rate[2]", value="5/(s + 5)")


def satellite(blocks=(), connections=(("hub.side", "turn", "load"),), signals=()):
    blocks = {"hub": HUB, "turn": TURN, "load": LOAD, "law": LAW} | dict(blocks)
    signals = {"hub.torque": [0, "law", 0]} | dict(signals)
    kept = {name: block for name, block in blocks.items() if block}
    return sdt.Model(kept, connections, inputs={"command": 1}, signals=signals, quantities=[K])


def assert_same(graph, expected, ends=("command", "hub.acceleration")):
    found = sdt.Model.from_graph(graph)
    assert found.parameters == expected.parameters
    case = {name: parameter.range[1] for name, parameter in found.parameters.items()}
    one, other = (model.system(*ends).at(**case)(1j) for model in (found, expected))
    assert np.abs(other).max() > 0
    np.testing.assert_allclose(one, other, atol=1e-12)
    return found


def test_a_graph_from_nothing():
    graph = nx.MultiDiGraph()
    graph.add_nodes_from((name, {"block": block}) for name, block in {"hub": HUB, "turn": TURN, "load": LOAD}.items())
    graph.add_node("law", block=sdt.Transfer(input=0, value="5/(s + 5)"))
    graph.add_node("command", channels=1)
    graph.add_edge("turn", "load")
    graph.add_edge("hub", "turn", source="side")
    graph.add_edges_from([("command", "error"), ("error", "law")])
    graph.add_edge("hub", "error", source="attitude", terms=[(-K, "2", 0)])
    graph.add_edge("hub", "error", source="hub.angular_rate", terms=[(-1, "2", 0)])
    graph.add_edge("law", "hub", target="torque", terms=[(0, "", 1), (1, "", 2), (0, "", 3)])
    assert assert_same(graph, satellite()).root == "hub"


def test_the_other_sections_by_keyword():
    model = satellite()
    graph = nx.DiGraph([("hub", "turn", {"source": "side"}), ("turn", "load")])
    graph.add_nodes_from((name, {"block": block}) for name, block in model.blocks.items())
    found = sdt.Model.from_graph(graph, inputs=model.inputs, signals=model.signals, quantities=[K], name="mine")
    assert (found.name, found.mass_properties().mass) == ("mine", 55)
    assert found.system("command", "law").at(k=3)(1j) == pytest.approx(model.system("command", "law").at(k=3)(1j))


def test_a_block_is_replaced_with_its_parameter():
    graph, other = satellite().graph, LOAD.model_copy(update={"mass": sdt.Parameter("m", 9, percent=30)})
    graph.nodes["load"]["block"] = other
    assert assert_same(graph, satellite({"load": other})).connections == satellite().connections


def test_a_block_is_removed_with_its_parameter():
    graph = satellite().graph
    graph.remove_node("load")
    assert_same(graph, satellite({"load": None}, [["hub.side", "turn"]]))


def test_nodes_are_relabelled():
    graph = nx.relabel_nodes(satellite().graph, {"load": "camera", "turn": "gimbal", "command": "reference"})
    found = sdt.Model.from_graph(graph).system("reference", "camera.attitude").at()
    np.testing.assert_allclose(found(1j), satellite().system("command", "load.attitude").at()(1j), atol=1e-12)


def test_a_joint_is_moved():
    graph = satellite().graph
    graph.edges["hub", "turn", 0]["source"] = "top"
    assert_same(graph, satellite(connections=[["hub.top", "turn", "load"]]))


def test_a_block_is_put_into_a_signal_and_a_stack_keeps_its_size():
    graph, lag = satellite().graph, sdt.Delay(input="law", time=0.2)
    graph.remove_edge("law", "hub")
    graph.add_node("lag", block=lag)
    graph.add_edge("lag", "hub", target="torque", terms=[(0.5, "", 2)])
    assert_same(graph, satellite({"lag": lag}, signals={"hub.torque": [0, "0.5*lag", 0]}))


def test_the_input_of_a_block_follows_its_edges_unless_it_is_new():
    graph = satellite().graph
    graph.remove_edge("hub", "law", 1)
    law = sdt.Transfer(input="command - k*hub.attitude[2]", value="5/(s + 5)")
    assert_same(graph, satellite({"law": law}))
    graph.nodes["law"]["block"] = law = sdt.Transfer(input="command - k*hub.attitude[1]", value=3)
    assert_same(graph, satellite({"law": law}))
    graph.add_edge("load", "law", source="attitude", terms=[(1, "0", 0)])
    with pytest.raises(sdt.WiringError, match=r"nodes\.law: an edge brings it load\.origin\.attitude"):
        sdt.Model.from_graph(graph)


def test_a_node_that_loses_its_block_is_the_sum_of_its_edges():
    graph = satellite().graph
    graph.nodes["law"]["block"] = None
    assert_same(graph, satellite({"law": None}, signals={"law": LAW.input}))


def with_part(lag_input="2*input", stiffness=30, driven="law", extra=None):
    blocks = {
        "hinge": sdt.RevoluteJoint(axis=[0, 0, 1], stiffness=stiffness),
        "load": LOAD,
        "lag": sdt.Transfer(input=lag_input, value="1/(s + 1)"),
    }
    part = sdt.Subsystem(
        blocks=blocks | ({"extra": extra} if extra else {}),
        connections=[["hinge", "load"], *[["load", "extra"]] * bool(extra)],
        ports={"origin": "hinge"},
        inputs={"input": 1},
        signals={"hinge.motor_torque": "lag"},
        arguments={"k": K},
        input=driven,
    )
    return satellite({"turn": None, "load": None, "arm": part}, [["hub.side", "arm"]])


def test_edits_inside_a_subsystem_and_at_its_input(tmp_path):
    graph, changed = with_part().graph, with_part("k*input", 45, "law - command", HUB)
    graph.nodes["arm.hinge"]["block"] = changed.blocks["arm"].blocks["hinge"]
    graph.edges["arm.input", "arm.lag", 0]["terms"] = [(K, "", 0)]
    graph.add_edge("command", "arm.input", terms=[(-1, "", 0)])
    graph.add_node("arm.extra", block=HUB)
    graph.add_edge("arm.load", "arm.extra")
    found = assert_same(graph, changed)
    assert list(found.blocks["arm"].blocks) == ["hinge", "load", "lag", "extra"]
    sdt.save_model(tmp_path / "edited.yaml", found)
    assert_same(sdt.load(tmp_path / "edited.yaml").graph, changed)


def test_a_subsystem_is_removed_or_added_whole():
    graph, model = with_part().graph, with_part()
    graph.remove_nodes_from([name for name in model.graph if name.startswith("arm.")])
    assert_same(graph, satellite({"turn": None, "load": None}, []))
    graph.add_node("arm", block=model.blocks["arm"].model_copy(update={"input": None}))
    graph.add_edge("hub", "arm", source="side")
    graph.add_edge("law", "arm")
    assert_same(graph, model)


def test_configurations_are_edited_one_by_one():
    model = sdt.Model.from_configurations({"full": satellite(), "bare": satellite({"load": None}, [["hub", "turn"]])})
    sections = {"inputs": model.inputs, "requirements": model.requirements, "quantities": model.quantities.values()}
    assert sdt.Model.from_graph(model.graph, **sections).digest == model.digest
    graph = model.graph
    graph.graph["configurations"]["bare"].nodes["hub"]["block"] = HUB.model_copy(update={"mass": 20.0})
    edited = sdt.Model.from_graph(graph).configurations
    assert [each.mass_properties().mass for each in edited.values()] == [55, 20]
    graph.remove_node("load")
    with pytest.raises(sdt.WiringError, match="must say to which"):
        sdt.Model.from_graph(graph)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda graph: graph.add_edge("laod", "law"), "nodes.laod: it has no 'block'"),
        (lambda graph: graph.add_edge("hub", "laod"), "laod is no mechanical block"),
        (lambda graph: graph.add_node(3, block=HUB), "a node is a name"),
        (lambda graph: graph.add_node("x", block="hub"), "must be a Block"),
        (lambda graph: graph.add_node("x.y", block=HUB), "no such one"),
        (lambda graph: graph.add_node("x", block=HUB), "not attached"),
        (lambda graph: graph.add_edge("hub", "arm.load", kind="glue"), "its 'kind'"),
        (lambda graph: graph.add_edge("hub", "arm.load", source="nose"), "unknown port 'hub.nose'"),
        (lambda graph: graph.add_edge("hub", "arm.load", source=4), "name a port"),
        (lambda graph: graph.add_edge("command", "law", terms=[2]), "its 'terms'"),
        (lambda graph: graph.add_edge("command", "hub", target="torque"), "needs its place"),
        (lambda graph: graph.add_edge("command", "arm.lag"), "cannot read command"),
    ],
)
def test_a_bad_edit(edit, words):
    edit(graph := with_part().graph)
    with pytest.raises(sdt.ModelError, match=words):
        sdt.Model.from_graph(graph)


def test_bad_arguments():
    with pytest.raises(sdt.ModelError, match="inputs: this must be a mapping"):
        sdt.Model.from_graph(satellite().graph, inputs=3)
    with pytest.raises(sdt.ModelError, match="DiGraph"):
        sdt.Model.from_graph(nx.Graph())
