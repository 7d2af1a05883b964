"""A diagram as a networkx graph, and the sections of a model that a graph stands for.

The nodes and the edges decide. The graph also carries the diagram as it was `Written`, but only so that what has not
been edited comes back in the same words, and inside the same subsystems.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import networkx as nx

from ..blocks.base import ORIGIN, Block, MechanicalBlock, SignalBlock
from ..blocks.record import Record
from ..blocks.values import Scalar, measure
from ..common.errors import InvalidValueError, Place, WiringError, within
from ..lft.expression import Expression, Quantity
from ..lft.printer import as_text, plain_number
from .comparison import same
from .hierarchy import Level
from .linkage import GROUND, Linkage
from .subsystem import INPUT, Subsystem
from .terminals import PORT_SIGNALS
from .wiring import Wiring

MECHANICAL, SIGNAL = "mechanical", "signal"
WRITTEN = "written"
Terms = dict[str, list[tuple[Scalar, str, int]]]
"""For each signal that a sum reads: its coefficient, its subscript, and its place from 1 in a stack, or else 0."""
_ZERO = ("0",)


@dataclass(frozen=True)
class Written:
    """The `levels` of a diagram by their paths, the `joints` of each chain, and what drives each signal.

    Each of `drivers` holds the place where it is written, the node that it belongs to, its number of stacked sums,
    and its terms. `others` holds the model's requirements and its constants, and `nodes` the graph's own.
    """

    levels: Mapping[str, Level]
    joints: Mapping[Place, Sequence[tuple[str, str]]]
    drivers: Mapping[str, tuple[Place, str, int, Terms]]
    others: Mapping[str, Mapping[str, Any]]
    nodes: Sequence[str] = ()


def to_graph(
    levels: Sequence[Level], linkage: Linkage, wiring: Wiring, others: Mapping[str, Mapping[str, Any]]
) -> nx.MultiDiGraph:
    """Return the graph that `Model.graph` describes."""
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(map(wiring.owner, wiring.names), block=None)
    graph.add_nodes_from((name, {"block": block}) for name, block in linkage.blocks.items())
    graph.add_nodes_from((each.prefix + name, {"channels": n}) for each in levels for name, n in each.inputs.items())
    graph.add_nodes_from([GROUND] if linkage.anchors else [], block=None)
    joints: dict[Place, list[tuple[str, str]]] = {}
    for joint in linkage.joints:
        source, target = (str(port or GROUND) for port in joint.ports)
        ends = (port.block if port else GROUND for port in joint.ports)
        graph.add_edge(*ends, kind=MECHANICAL, source=source, target=target)
        joints.setdefault(joint.place, []).append((source, target))
    drivers = {}
    for target, driver in wiring.drivers.items():
        terms: Terms = {}
        for slot, total in enumerate(driver.sums, len(driver.sums) > 1):
            for coefficient, selection in total.terms:
                terms.setdefault(selection.signal, []).append((coefficient, selection.subscript, slot))
        for source, read in terms.items():
            owners = map(wiring.owner, (source, target))
            graph.add_edge(*owners, kind=SIGNAL, source=source, target=target, terms=list(read))
        drivers[target] = driver.place, wiring.owner(target), len(driver.sums), terms
    # Plain dictionaries, so that the graph can be copied.
    copies = (
        replace(each, blocks=dict(each.blocks), inputs=dict(each.inputs), signals=dict(each.signals)) for each in levels
    )
    kept = {key: dict(section) for key, section in others.items()}
    graph.graph[WRITTEN] = Written({each.name: each for each in copies}, joints, drivers, kept, list(graph))
    graph.graph |= {key: dict(section) for key, section in others.items()}
    return graph


class GraphReader:
    """Finds the `sections` of the model that a graph stands for, as the arguments of `Model`."""

    def __init__(self, graph: Any) -> None:
        if not isinstance(graph, nx.DiGraph):
            raise InvalidValueError(f"this takes a networkx DiGraph or MultiDiGraph, not a {type(graph).__name__}")
        self._graph = graph
        self._written: Written = graph.graph.get(WRITTEN) or Written({"": Level("", {}, (), {}, {}, {})}, {}, {}, {})
        self._blocks: dict[str, Block] = self._read_nodes()
        self._gone = [name for name in self._written.nodes if name not in graph]
        self._joints: list[tuple[str, str, str]] = []
        self._terms: dict[str, Terms] = {}
        self._owners = {target: owner for target, (_, owner, _, _) in self._written.drivers.items() if owner in graph}
        self._expected: list[tuple[str, str]] = []
        """The new edges into blocks whose own `input` was taken, as (source, block)."""
        for start, end, edge in graph.edges(data=True):
            with within("edges", f"{start} -> {end}"):
                self._read_edge(start, end, edge)
        self._signals: dict[str, dict[str, Any]] = {name: {} for name in self._written.levels}
        self._arguments: dict[str, dict[str, Scalar]] = {name: {} for name in self._written.levels}
        self._inputs: dict[str, tuple[str, ...] | None] = {}
        """The new `input` of each block or subsystem, by its path."""
        for target, owner in self._owners.items():
            with within("nodes", owner):
                self._drive(target, owner)
        self._chains = self._read_chains()
        self.sections = self._sections(self._written.levels[""])
        self.sections |= {key: graph.graph.get(key) for key in ("requirements", "constants")}

    def is_unedited(self) -> bool:
        """Whether the graph still stands for the model that it was made from."""
        top = self._written.levels[""]
        before = {key: getattr(top, key) for key in ("blocks", "connections", "inputs", "signals")}
        return same(self.sections, before | dict(self._written.others))

    def quantities(self, sections: Mapping[str, Any]) -> list[Quantity]:
        """List the quantities of the new model, in their old order. Those that it no longer uses are left out."""
        top = self._written.levels[""]
        before = _used([top.blocks, self._written.others, [each[3] for each in self._written.drivers.values()]])
        now = _used([self._terms, sections["constants"], sections["requirements"], sections["blocks"]])
        old = {name: q for name, q in top.values.items() if isinstance(q, Quantity) and q.name == name}
        kept = {name: q for name, q in old.items() if name in now or name not in before}
        return list((kept | now).values())

    def check_nodes(self, inputs: Any, signals: Any) -> None:
        """Refuse a node that stands for nothing, such as networkx makes of a misspelt name in an edge."""
        inner = {_prefix(level) + name for level, names in self._signals.items() if level for name in names}
        known = {GROUND, *self._blocks, *inputs, *signals, *inner}
        for name in self._graph:
            if name not in known and not self._is_input(name):
                raise WiringError(
                    "it has no 'block', no 'channels' as an input has, and no edge into it", ("nodes", name)
                )

    def check_edges(self, wiring: Wiring) -> None:
        """Refuse a new edge into a block whose own `input` says otherwise."""
        for source, block in self._expected:
            driver = wiring.drivers.get(block) or wiring.drivers[f"{block}.{INPUT}"]
            if wiring.select(source).signal not in {selection.signal for selection in driver.selections}:
                cause = f"an edge brings it {source}, which its own input does not name. Give the block input=0."
                raise WiringError(cause, ("nodes", block))

    def _read_nodes(self) -> dict[str, Block]:
        blocks = {}
        for name, block in self._graph.nodes(data="block"):
            with within("nodes", str(name)):
                if not isinstance(name, str):
                    raise InvalidValueError("a node is a name, with its block under the attribute 'block'")
                if _level_of(name) not in self._written.levels or _level_of(name) in self._graph:
                    raise WiringError("a name with a dot is inside a subsystem, and the graph has opened no such one")
                if not isinstance(block, Block | None):
                    raise InvalidValueError(f"its 'block' must be a Block or None, not {block!r}")
            if block is not None:
                blocks[name] = block
        return blocks

    def _read_edge(self, start: str, end: str, edge: Mapping[str, Any]) -> None:
        bodies = [
            node == GROUND or isinstance(self._blocks.get(node), MechanicalBlock | Subsystem) for node in (start, end)
        ]
        kind = edge.get("kind", MECHANICAL if all(bodies) else SIGNAL)
        source, target = self._end(start, edge.get("source", start)), self._end(end, edge.get("target", end))
        if kind == MECHANICAL:
            self._joints.append((source, target, _common_level(node for node in (start, end) if node != GROUND)))
        elif kind == SIGNAL:
            if isinstance(self._blocks.get(source), MechanicalBlock):
                raise WiringError(f"{end} is no mechanical block, so 'source' must name a signal of {start}")
            terms = _read_terms(edge.get("terms", [(1.0, "", 0)]))
            self._terms.setdefault(target, {}).setdefault(source, []).extend(terms)
            self._owners[target] = end
        else:
            raise InvalidValueError(f"its 'kind' is {MECHANICAL!r} or {SIGNAL!r}, not {kind!r}")

    def _end(self, node: str, text: Any) -> str:
        """Return the full name of a port or a signal, which may be given without its block's."""
        if not isinstance(text, str):
            raise InvalidValueError(f"its 'source' and its 'target' name a port or a signal, not {text!r}")
        # An edge still has the old name of a node that networkx has relabelled.
        name = next((name for name in (node, *self._gone) if f"{text}.".startswith(f"{name}.")), None)
        own = text if name is None else text[len(name) + 1 :]
        if own in PORT_SIGNALS and isinstance(self._blocks.get(node), MechanicalBlock):
            own = f"{ORIGIN}.{own}"
        return f"{node}.{own}" if own else node

    def _drive(self, target: str, owner: str) -> None:
        """Note what drives a signal: its old text if its edges are as they were, and otherwise a new one."""
        place, _, slots, old = self._written.drivers.get(target, ((), owner, 1, {}))
        terms, block = self._terms.get(target, {}), self._blocks.get(target)
        is_unchanged = bool(place) and same(old, terms)
        if isinstance(block, SignalBlock | Subsystem):
            before = self._written.levels[_level_of(target)].blocks.get(target.rpartition(".")[2])
            if block.input not in (None, _ZERO, getattr(before, INPUT, None)):
                self._expected += [(source, target) for source in terms if not same(terms[source], old.get(source))]
            else:
                is_kept = is_unchanged and block.input != _ZERO
                self._inputs[target] = block.input if is_kept else self._texts(terms, slots, _level_of(target))
            return
        was_an_input_key = len(place) == 3  # That is (blocks, path, input). An entry of signals has 2 steps or 4.
        if was_an_input_key and place[1] != target:  # It was that of a subsystem.
            if is_unchanged:
                return
            self._inputs[_level_of(target)] = None
        elif is_unchanged and not was_an_input_key:
            level = "" if place[0] == "signals" else str(place[1])
            self._signals[level][str(place[-1])] = self._written.levels[level].signals[str(place[-1])]
            return
        if target == owner and not self._is_input(owner):
            level = _level_of(owner)
        elif not terms:
            return
        else:
            # A subsystem's input is driven from outside it.
            level = _common_level([_level_of(owner) if target == owner else owner, *map(self._node_of, terms)])
        texts = self._texts(terms, slots, level)
        self._signals[level][target.removeprefix(_prefix(level))] = texts[0] if len(texts) == 1 else list(texts)

    def _is_input(self, node: str) -> bool:
        return "channels" in self._graph.nodes[node]

    def _node_of(self, signal: str) -> str:
        return signal if signal in self._graph else self._node_of(_level_of(signal))

    def _texts(self, terms: Terms, slots: int, level: str) -> tuple[str, ...]:
        """Return the stacked sums that have these terms, in the names of a level."""
        count = max([slots, *(slot for read in terms.values() for _, _, slot in read)])
        sums: list[list[str]] = [[] for _ in range(count)]
        for source, read in terms.items():
            if not source.startswith(_prefix(level)):
                raise WiringError(f"it is inside {level}, so it cannot read {source}. Drive an input of {level}.")
            for coefficient, subscript, slot in read:
                if (count > 1) != (slot > 0) and slot != 1:
                    raise WiringError(f"it stacks {count} sums, so the term of {source} needs its place from 1")
                name = source.removeprefix(_prefix(level)) + (subscript and f"[{subscript}]")
                sums[max(slot - 1, 0)].append(self._factor(coefficient, level) + name)
        return tuple(" + ".join(total).replace(" + -", " - ") or _ZERO[0] for total in sums)

    def _factor(self, coefficient: Scalar, level: str) -> str:
        if not isinstance(coefficient, Expression):
            return {1.0: "", -1.0: "-"}.get(coefficient, f"{plain_number(coefficient)}*")
        if not level:
            return f"({as_text(coefficient)})*"
        # A subsystem knows no parameters, but only its arguments.
        taken = {*self._written.levels[level].values, *self._arguments[level]}
        name = next(name for count in range(len(taken) + 1) if (name := f"coefficient_{count + 1}") not in taken)
        self._arguments[level][name] = coefficient
        return f"{name}*"

    def _read_chains(self) -> dict[str, list[Sequence[str]]]:
        """Keep each chain that still has all its joints, between blocks of the same types. Write the rest as pairs."""
        left = Counter((source, target) for source, target, _ in self._joints)
        chains: dict[str, list[Sequence[str]]] = {name: [] for name in self._written.levels}
        for name, level in self._written.levels.items():
            for row, chain in enumerate(level.connections):
                joints = Counter(self._written.joints[level.place("connections", row)])
                if joints <= left and all(self._is_as_before(port) for joint in joints for port in joint):
                    chains[name].append(chain)
                else:
                    chains[name] += [_local(joint, name) for joint in (joints & left).elements()]
                left -= joints
        for source, target, name in self._joints:
            if left[source, target]:
                left[source, target] -= 1
                chains[name].append(_local((source, target), name))
        return chains

    def _is_as_before(self, port: str) -> bool:
        path = _level_of(port)
        before = self._written.levels[_level_of(path)].blocks.get(path.rpartition(".")[2])
        return port == GROUND or type(before) is type(self._blocks.get(path))

    def _sections(self, level: Level) -> dict[str, Any]:
        nodes = [name.removeprefix(level.prefix) for name in self._graph if _level_of(name) == level.name]
        blocks = {}
        for name in dict.fromkeys([*level.blocks, *nodes]):
            path = level.prefix + name
            block = self._blocks.get(path)
            if block is None and any(node.startswith(f"{path}.") for node in self._graph):
                block = self._subsystem(path, level.blocks[name])
            if block is not None:
                is_new = path in self._inputs and self._inputs[path] != getattr(block, INPUT)
                blocks[name] = block.model_copy(update={INPUT: self._inputs[path]}) if is_new else block
        channels = {name: self._graph.nodes[level.prefix + name].get("channels") for name in nodes}
        inputs = {
            name: channels[name] for name in dict.fromkeys([*level.inputs, *nodes]) if channels.get(name) is not None
        }
        signals = self._signals[level.name]
        return {"blocks": blocks, "connections": self._chains[level.name], "inputs": inputs, "signals": signals}

    def _subsystem(self, path: str, before: Any) -> Subsystem:
        sections = self._sections(self._written.levels[path])
        if same(sections, {key: getattr(before, key) for key in sections}):
            return before
        ports = {name: port for name, port in before.ports.items() if port.partition(".")[0] in sections["blocks"]}
        given = before.input if INPUT in sections["inputs"] and self._inputs.get(path, True) else None
        with within("nodes", path):
            return Subsystem(**sections, ports=ports, arguments=before.arguments | self._arguments[path], input=given)


def _used(value: Any) -> dict[str, Quantity]:
    """Return the quantities in nested records, expressions, mappings and lists, by name."""
    if isinstance(value, Record):
        return {quantity.name: quantity for quantity in value.quantities()}
    if isinstance(value, Mapping | list | tuple):
        entries = value.values() if isinstance(value, Mapping) else value
        return {name: quantity for entry in entries for name, quantity in _used(entry).items()}
    return dict(value.quantities) if isinstance(value, Expression) else {}


def _read_terms(terms: Any) -> list[tuple[Scalar, str, int]]:
    is_listed = isinstance(terms, list | tuple) and all(isinstance(t, list | tuple) and len(t) == 3 for t in terms)
    if not is_listed or not all(isinstance(text, str) and slot in range(1000) for _, text, slot in terms):
        raise InvalidValueError(
            f"its 'terms' are a list of (coefficient, subscript, place) such as (-1, '', 0), not {terms!r}"
        )
    return [(measure(factor, dynamic=True)[0], subscript, int(slot)) for factor, subscript, slot in terms]


def _level_of(path: str) -> str:
    return path.rpartition(".")[0]


def _prefix(level: str) -> str:
    return level and f"{level}."


def _common_level(nodes: Any) -> str:
    """Return the innermost level that holds all these nodes."""
    paths = [node.split(".")[:-1] for node in nodes]
    shared = [names[0] if len(set(names)) == 1 else "" for names in zip(*paths, strict=False)]
    return ".".join(shared[: shared.index("")] if "" in shared else shared)


def _local(joint: tuple[str, str], level: str) -> list[str]:
    return [port.removeprefix(_prefix(level)) for port in joint]
