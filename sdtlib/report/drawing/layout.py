"""Places boxes in columns, and routes each wire through the gaps between them, in the manner of Sugiyama.

A wire that passes a column holds a row there, like a box, and has one upright track in each gap. So no wire crosses
a box, and since all labels are inside boxes, none overlap.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from dataclasses import dataclass, field

import networkx as nx
import numpy as np
from scipy.optimize import isotonic_regression

from .scene import Box, Pin, Scene, Wire, columns

ROW = 16
LETTER = 7.3
"""The widest advance of a 12-pixel letter among the usual fixed-width fonts."""
PADDING = 8
_TRACK = 10
_SWEEPS = 12


@dataclass(eq=False)
class GridPlace:
    """A box, or the row in which a wire passes a column. `top` and `rows` count rows, the rest pixels."""

    box: Box | None
    column: int
    rows: int = 0
    width: float = 0.0
    top: float = 0.0
    left: float = 0.0

    def row(self, pin: Pin | None) -> float:
        if self.box is None or pin is None:
            return self.top
        side = self.box.left if pin in self.box.left else self.box.right
        if _has_labels(self.box):
            return self.top + len(self.box.lines) + 1 + side.index(pin)
        return self.top + (self.rows + 1) // 2


@dataclass(eq=False)
class Run:
    """The part of a wire in one gap: its ends, each with whether it is on the gap's right, joined by a track.

    Where two wires swap rows, one steps aside by half a row at `start`, before the other's track: from its `dodges`.
    """

    wire: Wire
    ends: list[tuple[GridPlace, Pin | None, bool]] = field(default_factory=list)
    track: float = 0.0
    start: float = 0.0
    dodges: set[float] = field(default_factory=set)

    def rows(self, on_right: bool | None = None) -> list[float]:
        return [cell.row(pin) for cell, pin, side in self.ends if on_right in (None, side)]


def _has_labels(box: Box) -> bool:
    return any(pin.label or len(side) > 1 for side in (box.left, box.right) for pin in side)


def _cell(box: Box, column: int) -> GridPlace:
    pins = sum(max((columns(pin.label) for pin in side), default=0) for side in (box.left, box.right))
    letters = max(pins + 2, *(columns(text) for _, text in box.lines))
    rows = len(box.lines) + 1
    if _has_labels(box):
        rows += max(len(box.left), len(box.right))
    return GridPlace(box, column, rows, round(letters * LETTER) + 2 * PADDING)


def _rank(scene: Scene) -> dict[Box, int]:
    """Number the columns so that links run to the right, and all signals too but those that close a loop."""
    whole, forward = nx.DiGraph(), nx.DiGraph()
    forward.add_nodes_from(scene.boxes.values())
    pairs = [(wire.source.box, target.box, wire.source.mechanical) for wire in scene.wires for target in wire.targets]
    whole.add_edges_from(pair[:2] for pair in pairs)
    bodies = {box for *ends, mechanical in pairs if mechanical for box in ends}
    bodies |= {box for box in scene.boxes.values() if box.kind == "mechanical"}
    depths = nx.multi_source_dijkstra_path_length(whole, bodies & set(whole)) if bodies & set(whole) else {}
    for source, target, _ in sorted(pairs, key=lambda p: (not p[2], p[1] in bodies, depths.get(p[0], 0))):
        if not nx.has_path(forward, target, source):
            forward.add_edge(source, target)
    ranks = {box: rank for rank, boxes in enumerate(nx.topological_generations(forward)) for box in boxes}
    for box in reversed(list(ranks)):
        if forward.in_degree(box) < forward.out_degree(box):
            ranks[box] = min(ranks[later] for later in forward[box]) - 1
    used = sorted(set(ranks.values()))
    return {box: used.index(ranks[box]) for box in scene.boxes.values()}


class Layout:
    """`columns` of cells from top to bottom, and the runs in the gap to the left of each column and after the last."""

    def __init__(self, scene: Scene) -> None:
        cells = {box: _cell(box, column) for box, column in _rank(scene).items()}
        count = 1 + max((cell.column for cell in cells.values()), default=0)
        self.columns = [[cell for cell in cells.values() if cell.column == column] for column in range(count)]
        self.gaps: list[list[Run]] = [[] for _ in range(count + 1)]
        for wire in scene.wires:
            self._route(wire, cells)
        self._runs: dict[GridPlace, list[tuple[Run, Pin | None, bool]]] = defaultdict(list)
        for run in itertools.chain(*self.gaps):
            for cell, pin, on_right in run.ends:
                self._runs[cell].append((run, pin, on_right))
        self._arrange()
        self.width = self._spread()
        self.height = ROW * max((cell.top + cell.rows for column in self.columns for cell in column), default=0)

    def _route(self, wire: Wire, cells: dict[Box, GridPlace]) -> None:
        runs: dict[int, Run] = defaultdict(lambda: Run(wire))
        runs[cells[wire.source.box].column + 1].ends.append((cells[wire.source.box], wire.source, False))
        for pin in wire.targets:
            runs[cells[pin.box].column].ends.append((cells[pin.box], pin, True))
        for column in range(min(runs), max(runs)):
            self.columns[column].append(passing := GridPlace(None, column))
            runs[column].ends.append((passing, None, True))
            runs[column + 1].ends.append((passing, None, False))
        for gap, run in runs.items():
            self.gaps[gap].append(run)

    def _pull(self, cell: GridPlace, sides: tuple[bool, ...]) -> float:
        """Return the top at which the cell's wires on these sides would be straightest."""
        shifts = []
        for run, pin, on_right in self._runs[cell]:
            if on_right in sides and (others := run.rows(not on_right)):
                shifts += [float(np.mean(others)) - cell.row(pin)] * (3 if run.wire.source.mechanical else 1)
        return cell.top + (float(np.median(shifts)) if shifts else 0.0)

    def _sort_pins(self, cell: GridPlace) -> None:
        rows = {
            pin: np.mean([other.row(end) for other, end, _ in run.ends if end is not pin])
            for run, pin, _ in self._runs[cell]
            if pin
        }
        for side in (cell.box.left, cell.box.right) if cell.box else ():
            side.sort(key=rows.__getitem__)

    def _stack(self, column: list[GridPlace], tops: dict[GridPlace, float]) -> None:
        """Put the cells in their order as near to these tops as they fit."""
        offsets = np.cumsum([0, *(cell.rows + 1 for cell in column[:-1])])[: len(column)]
        wanted = np.array([tops[cell] for cell in column]) - offsets
        fitted = isotonic_regression(wanted, weights=[1 if cell.box else 2 for cell in column]).x
        for cell, top in zip(column, np.floor(fitted + 0.5) + offsets, strict=True):
            cell.top = float(top)

    def _tangle(self) -> float:
        """Return the number of crossings, plus a little for each row that a wire climbs."""
        total = 0.0
        for runs in self.gaps:
            rows = [run.rows() for run in runs]
            total += sum(0.2 + 0.05 * (max(own) - min(own)) for own in rows if max(own) > min(own))
            total += sum(min(_crossings(a, b), _crossings(b, a)) for a, b in itertools.combinations(runs, 2))
        return total

    def _arrange(self) -> None:
        cells, tried = list(itertools.chain(*self.columns)), []
        for sweep in range(-1, _SWEEPS):
            sides = (True, False) if sweep % 4 == 3 else (sweep % 2 == 0,)
            for column in self.columns[:: -1 if sweep % 2 else 1]:
                tops = {cell: self._pull(cell, sides) if sweep >= 0 else 0.0 for cell in column}
                column.sort(key=lambda cell: tops[cell] + cell.rows / 2 if sweep >= 0 else 0)
                self._stack(column, tops)
            for cell in cells:
                self._sort_pins(cell)
            tried.append((self._tangle(), [cell.top for cell in cells]))
        best = min(tried)[1]
        for cell, top in zip(cells, best, strict=True):
            cell.top = top - min(best)
        for cell in cells * 2:
            self._sort_pins(cell)

    def _spread(self) -> float:
        """Give each track and each column its place from the left, and return the width."""
        left = 0.0
        for runs, column in zip(self.gaps, [*self.columns, []], strict=True):
            ordered: list[Run] = []
            for run in (run for run in runs if len(set(run.rows())) > 1):
                steps = [_crossings(other, run) - _crossings(run, other) for other in ordered]
                ordered.insert(int(np.argmin(np.cumsum([0, *steps]))), run)
            for run in runs:
                run.track = left + _TRACK * (1.5 + (ordered.index(run) if run in ordered else 0))
            for first, second in itertools.combinations(ordered, 2):
                second.start, second.dodges = left + _TRACK, second.dodges | {*first.rows(True)} & {*second.rows(False)}
            left += _TRACK * (len(ordered) + 3) if runs else 0
            width = max((cell.width for cell in column), default=0.0)
            for cell in column:
                cell.left = left + (width - cell.width) / 2
            left += width if runs else width + _TRACK
        return left


def _crossings(first: Run, second: Run) -> int:
    """Count how often two runs cross if the first has its track further left. Sharing a row counts for many."""
    reaching, returning = first.rows(True), second.rows(False)
    total = 100 * len(set(reaching) & set(returning))
    for rows, span in ((reaching, second.rows()), (returning, first.rows())):
        total += sum(min(span) < row < max(span) for row in rows)
    return total
