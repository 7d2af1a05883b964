"""The part of a diagram that lies between some signals and others, with the loops outside it left open."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx
import numpy as np

from ..blocks.base import SignalBlock, read_signals
from ..common.errors import IllPosedError, WiringError
from ..lft.core import Lft, diagonal
from ..lft.reduction import connected
from ..numerics.linear import Array
from .assembly import Assembler
from .subsystem import INPUT
from .sums import Selection
from .wiring import Wiring


class Wire(NamedTuple):
    """One channel of a signal."""

    signal: str
    channel: int

    def __str__(self) -> str:
        return f"{self.signal}[{self.channel}]"


@dataclass(frozen=True)
class Piece:
    """A `block`, or else a sum, whose linear form `lft` goes from the wires that it `reads` to the signal `name`."""

    name: str
    lft: Lft
    reads: Sequence[Wire]
    block: SignalBlock | None = None


def links(lft: Lft) -> Array:
    """Return whether a path of entries that are not zero leads to each output from each input."""
    a, b, c, d = (part != 0 for part in lft.parts)
    reached = b
    while ((further := reached | a @ reached) != reached).any():
        reached = further
    return np.asarray(d | c @ reached)


class SignalPath:
    """The `pieces` through which `inputs` reach `outputs`. An input takes the place of what drives that signal.

    What a block reads is the signal ``block.input``. `left_out` lists the inputs of the model that reach the outputs
    too, and are taken as zero. A measurement of the structure cannot be left out.
    """

    def __init__(self, wiring: Wiring, inputs: str | Sequence[str], outputs: str | Sequence[str]) -> None:
        self._blocks = {name: driver for name, driver in wiring.drivers.items() if driver.block}
        self._wiring = wiring.without(list(self._blocks))
        self._sums = Assembler(self._wiring, None).drivers
        named = {text: self._wires(self._wiring.select(text)) for text in read_signals(inputs)}
        self.inputs = [wire for text in read_signals(inputs) for wire in named[text]]
        self.outputs = [wire for text in read_signals(outputs) for wire in self._wires(self._wiring.select(text))]
        for wire in self.inputs:
            if self.inputs.count(wire) > 1:
                raise WiringError(f"{wire} is named twice among the inputs")
        self._pieces: dict[str, Piece] = {}
        self._links: dict[str, Array] = {}
        graph = self._upstream()
        for text, wires in named.items():
            if not any(wire in graph for wire in wires):
                raise WiringError(f"no signal block or sum leads from {text} to {', '.join(read_signals(outputs))}")
        ends = [wire for wire in graph if not graph.in_degree(wire) and wire not in self.inputs]
        self._refuse_missing_measurements(graph, ends)
        self.left_out = sorted(wire for wire in ends if wire.signal not in self._pieces)
        used = [wire for wire in self.inputs if wire in graph]
        self._driven = sorted({wire for start in used for wire in nx.descendants(graph, start)})
        self.pieces = [self._pieces[name] for name in dict.fromkeys(wire.signal for wire in self._driven)]

    def _wires(self, *selections: Selection) -> list[Wire]:
        return [Wire(each.signal, index) for each in selections for index in self._wiring.channels(each)]

    def _piece(self, name: str) -> Piece | None:
        if name in self._sums:
            return Piece(name, self._sums[name], self._wires(*self._wiring.drivers[name].selections))
        if (driver := self._blocks.get(name)) is None or driver.block is None:
            return None
        reads = self._wires(Selection(f"{name}.{INPUT}"))
        further = self._wires(*map(Selection, driver.further))
        return Piece(name, driver.block.transfer(len(reads)), reads + further, driver.block)

    def _upstream(self) -> nx.DiGraph:
        """Return the graph of the wires on which the outputs depend, as far back as the inputs."""
        graph, waiting = nx.DiGraph(), list(self.outputs)
        graph.add_nodes_from(waiting)
        while waiting:
            signal, channel = wire = waiting.pop()
            if wire in self.inputs or not (piece := self._pieces.get(signal) or self._piece(signal)):
                continue
            if signal not in self._pieces:
                self._pieces[signal], self._links[signal] = piece, links(piece.lft)
            sources = [piece.reads[index] for index in np.flatnonzero(self._links[signal][channel]).tolist()]
            waiting += [source for source in sources if source not in graph]
            graph.add_edges_from((source, wire) for source in sources)
        return graph

    def _refuse_missing_measurements(self, graph: nx.DiGraph, ends: Sequence[Wire]) -> None:
        for wire in sorted(ends):
            if (terminal := self._wiring.terminal(wire.signal)) and not terminal.is_input:
                routes = nx.single_source_shortest_path(graph, wire)
                route = next(routes[output] for output in self.outputs if output in routes)
                between = [step.signal for step in route[1:-1] if not step.signal.endswith(f".{INPUT}")]
                through = f", through {', '.join(between)}" if between else ""
                raise WiringError(
                    f"{route[-1]} also depends on the measurement {wire}{through}. Add that to the inputs"
                    + (", or a signal on its way." if between else ".")
                )

    def trimmed(self, piece: Piece, lft: Lft) -> Lft:
        """Return a form of a piece with only the channels that are on the path, and the states between them."""
        rows, columns = self._ends(piece)
        return connected(lft[np.array(rows, int), np.array(columns, int)])

    def _ends(self, piece: Piece) -> tuple[list[int], list[int]]:
        known = {*self.inputs, *self._driven}
        rows = [wire.channel for wire in self._driven if wire.signal == piece.name]
        return rows, [index for index, wire in enumerate(piece.reads) if wire in known]

    def transfer(self, forms: Mapping[str, Lft], cut: Sequence[Piece]) -> Lft:
        """Join the `trimmed` forms of all pieces, by name, but for those that are `cut` out.

        What these write follows the inputs, and what they read follows the outputs.
        """
        wires = [*self.inputs, *self._driven]
        places, unit = {wire: index for index, wire in enumerate(wires)}, np.eye(len(wires) + 1, len(wires))

        def picked(chosen: Sequence[Wire]) -> Array:
            return unit[[places.get(wire, -1) for wire in chosen]]  # The last row is zero.

        def written(pieces: Sequence[Piece]) -> list[Wire]:
            return [Wire(piece.name, row) for piece in pieces for row in self._ends(piece)[0]]

        def read(pieces: Sequence[Piece]) -> list[Wire]:
            return [piece.reads[column] for piece in pieces for column in self._ends(piece)[1]]

        kept = [piece for piece in self.pieces if piece.name in forms]
        driven = picked(written(kept)).T @ diagonal([forms[piece.name] for piece in kept]) @ picked(read(kept))
        added = picked([*self.inputs, *written(cut)]).T
        values = np.hstack([unit[:-1], added]) @ diagonal([driven, np.eye(added.shape[1])])
        loop = range(len(wires))
        try:
            return (picked([*wires, *self.outputs, *read(cut)]) @ values).close(loop, loop)
        except IllPosedError:
            raise IllPosedError("an algebraic loop between the inputs and the outputs has no unique solution") from None
