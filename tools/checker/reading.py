"""The stored arrays and systems, as docs/reference/certificate-format.md specifies them."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from flint import acb, acb_mat, arb

from .arithmetic import BOX_TOLERANCE, INF, Entry, balls, beside, diagonal, expect, quarters, require, solve, stack

NORMS = ("hinf", "h2", "poles")
MARGINS = tuple(f"{name} margin" for name in ("stability", "gain", "phase", "delay", "modulus", "disk"))
Box = list[tuple[arb, arb]]


def fields(value: Any, place: str, required: str, optional: str = "") -> Entry:
    expect(isinstance(value, dict), f"{place} is not a mapping")
    for key in required.split():
        expect(key in value, f"{place} lacks the key '{key}'")
    for key in value:
        expect(key in f"{required} {optional}".split(), f"{place} has the unknown key '{key}'")
    return dict(value)


def number(value: Any, place: str) -> float:
    expect(type(value) in (int, float) and abs(value) <= sys.float_info.max, f"{place} is not a finite number")
    return float(value)


def table(value: Any, place: str, *shape: int) -> np.ndarray:
    """A matrix that is given as a list of rows."""
    array = np.array(value, dtype=object)
    expect(array.shape == shape or array.size == math.prod(shape) == 0, f"{place} does not have the shape {shape}")
    return np.array([number(entry, f"an entry of {place}") for entry in array.ravel()]).reshape(shape)


class Arrays:
    """The arrays whose names start with a prefix. Reading one takes it from the store, so what is left is unknown."""

    def __init__(self, store: dict[str, np.ndarray], prefix: str) -> None:
        self.store, self.prefix = store, prefix

    def __contains__(self, name: str) -> bool:
        return self.prefix + name in self.store

    def read(self, name: str, *shape: int | None, of: type = float, infinite: bool = False) -> Any:
        """An array of that shape, where None is any length."""
        place = f"the array '{self.prefix}{name}'"
        expect(name in self, f"{place} is missing")
        array = self.store.pop(self.prefix + name)
        if array.size == 0 and 0 in shape:
            return np.zeros([length or 0 for length in shape], of)
        fits = array.ndim == len(shape) and all(n in (None, m) for n, m in zip(shape, array.shape, strict=True))
        expect(fits, f"{place} has the shape {array.shape}, not {shape}")
        types = {float: ["f8"], complex: ["f8", "c16"], int: ["i4", "i8"], bool: ["b1"]}[of]
        expect(array.dtype.str[1:] in types or array.size == 0, f"{place} holds {array.dtype}, not {of.__name__}")
        expect((np.isfinite(array) | (infinite and array == INF)).all(), f"{place} holds NaN or infinity")
        return array.astype(of) if shape else of(array)


def unpack(vector: np.ndarray, sizes: Sequence[int]) -> np.ndarray:
    """The Hermitian block-diagonal matrix that a real vector stores."""
    owners = np.repeat(np.arange(len(sizes)), sizes)
    packed = np.zeros((len(owners), len(owners)))
    packed[owners[:, None] == owners] = vector
    above = np.triu(packed, 1)
    return np.tril(packed) + np.tril(packed, -1).T + 1j * (above - above.T)


@dataclass
class Block:
    """One uncertainty. It has `side` rows, each with `copies` channels; a parameter has one row."""

    name: str
    kind: str
    copies: int = 1
    side: int = 1
    shape: tuple[int, int] = (1, 1)
    nominal: float = 0.0
    low: float = 0.0
    high: float = 0.0
    turn: float = 0.0

    @property
    def is_made_up(self) -> bool:
        """Whether it is an arc, an angle or a disc of a cover, and so none of the model's."""
        return self.name.startswith("(")

    def chart(self, low: arb, high: arb, whole: bool = False) -> tuple[arb, arb, arb, arb]:
        """a, b, c and d, such that the coordinate (c + d x) / (a + b x) crosses that range as x goes from -1 to 1."""
        offset, radius = (low + high) / 2 - self.nominal, (high - low) / 2
        if self.kind == "real":
            half = (self.high - self.low) / 2
            return arb(1), arb(0), offset / half, radius / half
        require(whole or radius * self.turn < arb.pi() / 2, f"a box spans the whole period of {self.name}")
        sin, cos = (offset * self.turn).sin_cos()
        rho = arb(1) if whole else (radius * self.turn).tan()
        return cos, -rho * sin, sin, rho * cos

    def ends(self, factor: Any) -> tuple[arb, arb, arb]:
        """The range at a multiple of its stated size, and by how much a stored double may miss its ends."""
        low, high = (self.nominal + factor * (arb(end) - self.nominal) for end in (self.low, self.high))
        return low.lower(), high.upper(), BOX_TOLERANCE * (abs(low) + abs(high) + abs(self.nominal))

    def wraps(self, factor: float) -> bool:
        return self.kind == "angle" and (arb(self.high) - self.low) * self.turn * factor > arb.pi()


class Wall(NamedTuple):
    """A parameter is at most offset + slope * frequency if the wall is an upper one, and else at least that."""

    parameter: int
    offset: float
    slope: float
    is_upper: bool


def read_blocks(variables: Any, channels: list[int]) -> tuple[list[Block], list[Block]]:
    """The parameters and the uncertain dynamics, each in the order of their channels."""
    expect(isinstance(variables, list), "'variables' is not a list")
    named: dict[str, list[tuple[int, int, Entry]]] = {}
    for position, variable in enumerate(variables):
        index = fields(variable, "a variable", "block index")["index"]
        data = fields(variable["block"], "a variable", "name kind nominal range shape turn", "unit repetitions")
        expect(isinstance(data["name"], str) and type(index) is int, "a variable's name or index is not understood")
        named.setdefault(data["name"], []).append((index, position, data))
    parameters, dynamics, before, after = [], [], [], []
    for name, members in sorted(named.items()):
        indices, positions, descriptions = zip(*sorted(members), strict=True)
        data, copies = descriptions[0], channels.count(positions[0])
        expect(data["kind"] in ("real", "angle", "dynamics"), f"{name} has the unknown kind {data['kind']!r}")
        p, q = (int(length) for length in table(data["shape"], f"the shape of {name}", 2))
        whole = len(indices) == max(p, q) and indices == tuple(range(len(indices))) and min(p, q) > 0
        expect(whole and all(other == data for other in descriptions), f"the variables of {name} do not make a block")
        low, high = table(data["range"], f"the range of {name}", 2).tolist()
        nominal, turn = (number(data[key], f"'{key}' of {name}") for key in ("nominal", "turn"))
        block = Block(name, data["kind"], copies, max(p, q), (p, q), nominal, low, high, turn)
        if block.kind == "dynamics":
            expect((nominal, low, high, turn) == (0, -1, 1, 0), f"the uncertain dynamics {name} are not of size 1")
            dynamics.append(block)
            after += [position for position in positions for _ in range(copies)]
        else:
            expect(low <= nominal <= high and 0 < high - low < INF, f"the range of {name} is not about its nominal")
            expect(p == q == 1 and (turn > 0 if block.kind == "angle" else turn == 0), f"{name} is not understood")
            parameters.append(block)
            before += [positions[0]] * copies
    expect(channels == before + [-1] * channels.count(-1) + after, "the channels are not in the order of the format")
    return parameters, dynamics


class Certificate:
    """A stored system with its pieces. Its channels are the parameters', the states, the dynamics', and then u or y."""

    def __init__(self, header: Any, store: dict[str, np.ndarray]) -> None:
        header = fields(header, "a certificate", "prefix norm variables", "folded.variables role")
        self.norm, self.arrays = header["norm"], Arrays(store, str(header["prefix"]))
        read = self.arrays.read
        folded = "slopes" in self.arrays or "folded.variables" in header
        expect(not folded, "a certificate with 'slopes' is about a folded system, which this checker does not cover")
        expect(self.norm in ("hinf", "h2", "stability"), f"the norm {self.norm!r} is unknown")
        self.matrix, channels = read("matrix", None, None), read("channels", None, of=int).tolist()
        self.parameters, self.dynamics = read_blocks(header["variables"], channels)
        self.reals, self.states = sum(block.copies for block in self.parameters), channels.count(-1)
        self.complexes = len(channels) - self.reals - self.states
        self.outputs, self.inputs = (length - len(channels) for length in self.matrix.shape)
        expect(min(self.outputs, self.inputs) > 0, "the matrix has no inputs or no outputs")
        self.band = tuple(read("band", 2, infinite=True).tolist())
        self.factor, self.size = read("factor", infinite=True), read("size", infinite=True)
        expect(0 <= self.band[0] <= self.band[1], "the band's ends are not in order")
        self.role = header.get("role")
        self.axis = tuple(read("axis", 2, infinite=True).tolist()) if self.role is not None else (0, INF)
        expect(0 <= self.axis[0] < self.axis[1], "the ends of the axis are not in order")
        expect(self.factor >= 0 and self.size >= 0, "the factor or the size is negative")

        nodes = read("nodes", None, of=int).tolist()
        expect(all(count > 0 for count in nodes), "a piece has no nodes")
        pieces, total = len(nodes), sum(nodes)
        self.low = read("low", pieces, None)
        self.high = read("high", *self.low.shape, infinite=True)
        self.has_arcs = self.low.shape[1] > len(self.parameters)
        entries = len(self.parameters) + (self.inputs + 1 if self.has_arcs else 0)
        expect(self.low.shape[1] == entries or not pieces, f"the boxes do not have {entries} entries")
        self.low, self.high = self.low.reshape(pieces, entries), self.high.reshape(pieces, entries)
        width = self.reals + self.complexes + (self.inputs if self.has_arcs else 0)
        self.bound, self.limited = read("bound", pieces), read("limited", pieces, of=bool)
        self.scale = read("scale", pieces, width)
        self.frequency = read("frequency", total, infinite=True).tolist()
        self.weight, self.level = read("weight", total).tolist(), read("level", total).tolist()
        self.nodes = [range(start, end) for start, end in pairwise([0, *np.cumsum(nodes, dtype=int)])]
        self.walls: list[list[Wall]] = [[] for _ in nodes]
        for piece, index, offset, slope, side in read("walls", None, 5).tolist() if "walls" in self.arrays else []:
            is_plain = index in range(len(self.parameters)) and self.parameters[int(index)].kind == "real"
            expect(
                piece in range(pieces) and is_plain and side in (0, 1), "a wall is on no piece or no plain parameter"
            )
            self.walls[int(piece)].append(Wall(int(index), offset, slope, bool(side)))
        if "places" in self.arrays:
            places = read("places", None, of=int)
            valid = len(set(places)) == len(places) and ((places >= 0) & (places < width**2)).all()
            expect(valid, "'places' repeats a position, or has one outside the matrices")
            full = np.zeros((2, total, width**2), complex)
            full[:, :, places] = [read(name, total, len(places), of=complex) for name in "dg"]
            self.d, self.g = full.reshape(2, total, width, width)
        else:
            self.d, self.g = (read(name, total, width, width, of=complex) for name in "dg")
        self.full_blocks: list[list[tuple[list[int], np.ndarray]]] = [[] for _ in range(total)]
        if "full.node" in self.arrays:
            self.read_full_blocks()

    def read_full_blocks(self) -> None:
        read = self.arrays.read
        expect(not self.has_arcs, "a certificate for arcs has full blocks")
        nodes = read("full.node", None, of=int).tolist()
        widths = read("full.width", len(nodes), of=int).tolist()
        expect(all(node in range(len(self.full_blocks)) for node in nodes), "a full block belongs to no node")
        expect(all(width > 0 for width in widths), "a full block has no channels")
        channels = read("full.channels", sum(widths), of=int).tolist()
        expect(all(channel in range(self.reals) for channel in channels), "a full block is not on parameters alone")
        entries = read("full.entries", sum((2 * width) ** 2 for width in widths), of=complex)
        for node, width in zip(nodes, widths, strict=True):
            side = 2 * width
            self.full_blocks[node].append((channels[:width], entries[: side**2].reshape(side, side)))
            channels, entries = channels[width:], entries[side**2 :]

    @property
    def blocks(self) -> list[Block]:
        return self.parameters + self.dynamics

    @property
    def is_certain(self) -> bool:
        return not self.parameters and not self.dynamics

    def links(self) -> np.ndarray:
        """Whether a column of the matrix acts on a row. The rows of uncertain dynamics may drive each other."""
        links, start = self.matrix != 0, self.reals + self.states
        for block in self.dynamics:
            own = slice(start, start + block.side * block.copies)
            links[own, own], start = True, own.stop
        return links

    @property
    def is_zero(self) -> bool:
        """Whether no path leads from an input to an output."""
        size, links = len(self.matrix) - self.outputs, self.links()
        driven = reached(links[:size, :size], links[:size, size:].any(axis=1))
        return not links[size:, size:].any() and not links[size:, :size][:, driven].any()

    def recentre(self, charts: Sequence[tuple[arb, arb, arb, arb]]) -> tuple[acb_mat, acb]:
        """The matrix that x closes in place of the parameters' coordinates, and the determinant of a - P c."""
        repeated = [chart for chart, block in zip(charts, self.parameters, strict=True) for _ in range(block.copies)]
        a, b, c, d = (diagonal([chart[i] for chart in repeated]) for i in range(4))
        p, q, r, s = quarters(balls(self.matrix), self.reals)
        top = solve(a - p * c, beside(p * d - b, q))
        return stack(top, beside(r * d, s) + r * c * top), (a - p * c).det()


def reached(links: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The channels to which a path leads from those of `start`, where links[i, j] leads from j to i."""
    for _ in range(len(start)):
        start = start | links[:, start].any(axis=1)
    return start
