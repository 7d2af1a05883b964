"""Confirm a saved result of sdtlib without sdtlib: python tools/check_certificate.py DIR

This reads DIR/result.json and DIR/certificate.npz, as docs/reference/certificate-format.md specifies them, and proves
again what docs/theory says that they prove. Inequalities are decided in ball arithmetic (Arb; Johansson 2017), or by
comparing stored doubles. NumPy reads the archive, and suggests bases that need not be accurate.

It confirms, for the stored systems: stability, peak gains, H2 norms, the stability margin and the loop margins; that
each witness is a case in the ranges and attains its bound; and that each status follows.

It cannot confirm:
- that the stored systems, ranges, bands and limits are those of your model, that every loop and every side of a pole
  region has its certificate, or that a system was made for its stated `size`. `sdtlib check` does that.
- a requirement with no certificate, such as one with an unstable case: no system is stored to replay its witness on.
- the witness of a pole region, because the region is not stored. Its certificates are checked.
- a witness that touches the boundary of stability without crossing it.
- a certificate with `slopes`.

The exit status is 0 if every claim is confirmed, 1 if any is rejected or not confirmed, and 2 if a file is unreadable.
"""

import argparse
import json
import math
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from flint import acb, acb_mat, arb, arb_mat, ctx

# The only tolerances: those that the format allows between a stated number and a proven one.
BOUND_TOLERANCE = 1e-9
WITNESS_TOLERANCE = 1e-6
MARGIN_TOLERANCE = 1e-4
BOX_TOLERANCE = 8 * 2.0**-52

# Too few bits can only make a proof fail. A single case gets more, because each squaring in `squares` loses some.
BITS = 128
CASE_BITS = 1024
REFINEMENTS = 4  # Each change of basis gains the digits of a double, so more would not fit in BITS.

INF = math.inf
NORMS = ("hinf", "h2", "poles")
MARGINS = tuple(f"{name} margin" for name in ("stability", "gain", "phase", "delay", "modulus", "disk"))
Entry = dict[str, Any]
Box = list[tuple[arb, arb]]


class Rejected(Exception):
    """A claim is not proven by what is stored for it."""


class Unconfirmed(Exception):
    """The input is not understood, or does not hold what a confirmation needs."""


def require(proven: object, failure: str) -> None:
    """A comparison of balls is true only if it holds for all their points, so doubt and NaN fail here."""
    if not proven:
        raise Rejected(failure)


def expect(understood: object, failure: str) -> None:
    if not understood:
        raise Unconfirmed(failure)


# Matrices of balls. A signal is a matrix too: its rows give its channels in terms of some free variables.


def balls(array: np.ndarray) -> acb_mat:
    return acb_mat(*array.shape, array.astype(complex).ravel().tolist())


def centres(matrix: acb_mat) -> np.ndarray:
    return np.array(matrix.entries(), dtype=complex).reshape(matrix.nrows(), matrix.ncols())


def identity(size: int) -> acb_mat:
    return balls(np.eye(size))


def diagonal(values: Sequence[Any]) -> acb_mat:
    matrix = acb_mat(len(values), len(values))
    for i, value in enumerate(values):
        matrix[i, i] = value
    return matrix


def adjoint(matrix: acb_mat) -> acb_mat:
    return matrix.conjugate().transpose()


def rows(matrix: acb_mat, which: Iterable[int]) -> acb_mat:
    table = matrix.tolist()
    chosen = [table[i] for i in which]
    return acb_mat(len(chosen), matrix.ncols(), [entry for row in chosen for entry in row])


def stack(*parts: acb_mat) -> acb_mat:
    entries = [entry for part in parts for entry in part.entries()]
    return acb_mat(sum(part.nrows() for part in parts), parts[0].ncols(), entries)


def beside(*parts: acb_mat) -> acb_mat:
    return stack(*(part.transpose() for part in parts)).transpose()


def split(matrix: acb_mat, *counts: int) -> list[acb_mat]:
    """Groups of that many rows each, and then the remaining rows."""
    return [rows(matrix, range(a, b)) for a, b in pairwise([0, *np.cumsum(counts, dtype=int), matrix.nrows()])]


def free(*counts: int) -> list[acb_mat]:
    """Independent signals with those numbers of channels."""
    return split(identity(sum(counts)), *counts[:-1])


def quarters(matrix: acb_mat, size: int) -> list[acb_mat]:
    """a, b, c and d of [[a, b], [c, d]], where a is square."""
    return [part.transpose() for half in split(matrix, size) for part in split(half.transpose(), size)]


def solve(a: acb_mat, b: acb_mat) -> acb_mat:
    """Raises ZeroDivisionError unless a is proven invertible."""
    return a.solve(b, algorithm="precond") if a.nrows() else b


def frobenius(matrix: acb_mat) -> arb:
    return sum((abs(entry) * abs(entry) for entry in matrix.entries()), arb(0)).nonnegative_part().sqrt()


# The four tests on which all proofs rest: positive definiteness, a band, one system, and a cover.


def dominant(*matrices: acb_mat) -> bool:
    """Whether one v > 0 gives Re(m_ii) v_i > sum of |m_ij| v_j over j != i, for each row of each matrix.

    The same then holds for each blend of them, so by Gershgorin's theorem its eigenvalues have positive real parts.
    """
    size, comparisons = matrices[0].nrows(), []
    for matrix in matrices:
        comparison = -arb_mat(size, size, [abs(entry) for entry in matrix.entries()])
        for i in range(size):
            comparison[i, i] = matrix[i, i].real
        comparisons.append(comparison)

    def holds(v: list[float]) -> bool:
        sums = [total for comparison in comparisons for total in (comparison * arb_mat(size, 1, v)).entries()]
        return all(weight > 0 for weight in v) and all(total > 0 for total in sums)

    if holds([1.0] * size):
        return True
    guesses = [np.array(comparison.entries(), dtype=float).reshape(size, size) for comparison in comparisons]
    if not all(np.isfinite(guess).all() and (guess.diagonal() > 0).all() for guess in guesses):
        return False
    worst = np.min([guess / guess.diagonal()[:, None] for guess in guesses], axis=0)
    return bool(np.linalg.slogdet(worst)[0] > 0) and holds(np.linalg.solve(worst, np.ones(size)).tolist())


def equilibrium(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Suggest factors for the rows and the columns that bring their largest entries near 1 (Ruiz 2001)."""
    left, right = np.ones((len(sizes), 1)), np.ones(len(sizes))
    for _ in range(10):  # Each pass halves the exponents, and those of a double have ten bits.
        scaled = left * sizes * right
        left, right = left / np.sqrt(scaled.max(axis=1, keepdims=True)), right / np.sqrt(scaled.max(axis=0))
    return left, right


def positive(form: acb_mat) -> bool:
    """Whether a Hermitian matrix is positive definite: a congruence keeps its signs, and makes it nearly I."""
    if form.nrows() <= 1:
        return all(entry.real > 0 for entry in form.entries())
    for _ in range(REFINEMENTS):
        guess = centres(form)
        if not (np.isfinite(guess).all() and (guess.diagonal().real > 0).all()):
            return False
        unit = guess.diagonal().real[:, None] ** -0.5
        values, vectors = np.linalg.eigh(unit * guess * unit.T)
        basis = balls(unit * vectors / np.sqrt(abs(values) + np.finfo(float).eps))
        form = adjoint(basis) * form * basis
        if dominant(form):
            return True
    return False


def never_singular(first: acb_mat, second: acb_mat) -> bool:
    """Whether every blend (1 - t) first + t second, for t from 0 to 1, is invertible.

    The pencil's computed eigenvectors make both matrices nearly diagonal. Each diagonal entry then moves along a
    segment, which is turned into the right half plane, as it can be if it misses 0. `dominant` decides.
    """
    random = np.random.default_rng(0)
    for _ in range(REFINEMENTS):
        a, b = centres(first), centres(second)
        try:
            left, right = equilibrium(abs(a) + abs(b))
            a, b = left * a * right, left * b * right
            # A defective eigenvalue lacks eigenvectors. Noise just above the rounding splits it, and supplies them.
            noise = 1e-14 * random.standard_normal(a.shape)
            vectors = np.linalg.eig(np.linalg.solve(a + b, a - b + noise))[1]
            inverse = np.linalg.inv((a + b) @ vectors)
            start, end = ((inverse @ matrix @ vectors).diagonal() for matrix in (a, b))
            turned = np.exp(-1j * (np.angle(start) + np.angle(end / start) / 2))[:, None] * inverse
            before, after = balls(turned * left.T), balls(right[:, None] * vectors)
            first, second = before * (first * after), before * (second * after)
            if dominant(first, second):
                return True
        except np.linalg.LinAlgError:
            break
    return False


def band_ends(low: float, high: float) -> list[tuple[arb, arb]]:
    """(n, d) at both ends of a band. The frequency n / d of a blend of these belongs to the same blend of forms."""
    require(0 <= low < high and (low, high) != (0, INF), f"nodes at {low:g} and {high:g} rad/s do not make a band")
    if low == 0:
        return [(arb(0), arb(1)), (arb(high), arb(1))]
    if high == INF:
        return [(arb(low), arb(1)), (arb(low), arb(0))]
    return [(arb(end).sqrt(), arb(end).rsqrt()) for end in (low, high)]


def response(motion: acb_mat, s: acb | None) -> acb_mat:
    """The states and the inputs for unit inputs at s, where `motion` is [A, B] and None stands for infinity."""
    states, inputs = motion.nrows(), motion.ncols() - motion.nrows()
    a, b, _, _ = quarters(motion, states)
    return stack(acb_mat(states, inputs) if s is None else solve(identity(states) * s - a, b), identity(inputs))


def on_axis(frequency: float) -> acb | None:
    return None if frequency == INF else acb(0, frequency)


def prove_chain(motion: acb_mat, frequencies: Sequence[float], forms: Iterator[acb_mat]) -> None:
    """Prove that the blended form in v = (states, inputs) is positive on every motion, from the first node to the last.

    The motions at the frequency n / d are the solutions of F v = 0, with F = j n [I, 0] - d [A, B]. The matrix
    [[form, F*], [F, 0]] is invertible exactly if F has full rank and the form is not degenerate on those solutions.
    It is affine across a band. So if it is never singular, a form that is positive at the first node stays positive.
    This is the Hamiltonian test of Boyd, Balakrishnan and Kabamba (1989), for a form that varies with frequency.

    Poles need no test of their own. A pole of any case on the axis is a motion on which a multiplier is at most 0.
    """
    states, form = motion.nrows(), next(forms)
    require(frequencies[0] >= 0, "a node has a negative frequency")
    graph = response(motion, on_axis(frequencies[0]))
    require(positive(adjoint(graph) * form * graph), f"the form is not proven positive at {frequencies[0]:g} rad/s")
    state = rows(identity(motion.ncols()), range(states))
    for (low, high), following in zip(pairwise(frequencies), forms, strict=True):
        bordered = []
        for (n, d), end in zip(band_ends(low, high), (form, following), strict=True):
            f = state * acb(0, n) - motion * d
            bordered.append(stack(beside(end, adjoint(f)), beside(f, acb_mat(states, states))))
        require(never_singular(*bordered), f"the form is not proven positive from {low:g} to {high:g} rad/s")
        form = following


def squares(a: acb_mat) -> Iterator[acb_mat]:
    """Z, Z^2, Z^4 and so on. Z = (e - A)^-1 (e + A) maps stable poles into the unit circle; no double is e."""
    shift = identity(a.nrows()) * arb.const_e()
    power = solve(shift - a, shift + a)
    for _ in range(100):  # This resolves poles that are 2^-90 from the circle, far below the rounding of the data.
        yield power
        power = power * power


def is_stable(a: acb_mat) -> bool | None:
    """True if a power of Z is a contraction; False if its trace shows an eigenvalue outside the circle; else None."""
    for power in squares(a):
        if frobenius(power) < 1:
            return True
        if abs(power.trace()) > a.nrows():
            return False
    return None


def h2_norm(system: acb_mat, states: int) -> arb:
    """Enclose the H2 norm of C (sI - A)^-1 B, by doubling the terms of the series for the Gramian (Smith 1968)."""
    a, b, c, _ = quarters(system, states)
    start = solve(identity(states) * arb.const_e() - a, b)
    gramian = start * adjoint(start) * (2 * arb.const_e())
    for power in squares(a):
        q = frobenius(power).upper() ** 2
        if q < 2.0**-200:  # The rest of the series is at most q / (1 - q) times the sum so far.
            rest = frobenius(c).upper() ** 2 * frobenius(gramian) * q / (1 - q)
            total = (c * gramian * adjoint(c)).trace().real
            return total.union(total + rest).nonnegative_part().sqrt()
        gramian += power * gramian * adjoint(power)
    raise Rejected("the Gramian does not converge")


def gain_bounds(matrix: acb_mat) -> tuple[arb, arb]:
    """Bounds on the largest singular value."""
    vector = balls(np.linalg.svd(centres(matrix))[2][:1].conj().T)
    low = (frobenius(matrix * vector) / frobenius(vector)).lower()
    high = low * (1 + BOUND_TOLERANCE / 1000)
    proven = positive(identity(matrix.ncols()) * (high * high) - adjoint(matrix) * matrix)
    return low, frobenius(matrix).min(high) if proven else frobenius(matrix)


def prove_cover(low: np.ndarray, high: np.ndarray, target: Sequence[tuple[float, float]], what: str) -> None:
    """Prove that closed boxes cover the target, by cutting it at their faces until each part lies in one of them."""
    parts = [(*np.array(target, dtype=float).reshape(-1, 2).T, low, high)]
    for _ in range(1000 * (len(low) + 1)):  # A partition takes a few cuts for each box. Refuse rather than hang.
        start, end, low, high = parts.pop()
        meets = np.where(start < end, (low < end) & (high > start), (low <= start) & (high >= end)).all(axis=1)
        low, high = low[meets], high[meets]
        require(len(low), f"{what} leave a gap from {start.tolist()} to {end.tolist()}")
        faces = np.hstack([low > start, high < end])
        if faces.any(axis=1).all():
            box = faces.sum(axis=1).argmin()
            face = faces[box].argmax()
            cut, axis = np.hstack([low[box], high[box]])[face], np.arange(len(start)) == face % len(start)
            parts += [(start, np.where(axis, cut, end), low, high), (np.where(axis, cut, start), end, low, high)]
        if not parts:
            return
    raise Unconfirmed(f"{what} overlap in too many ways to test their cover")


# Reading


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
        header = fields(header, "a certificate", "prefix norm variables", "folded.variables")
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
        if "places" in self.arrays:
            places = read("places", None, of=int)
            valid = len(set(places)) == len(places) and ((places >= 0) & (places < width**2)).all()
            expect(valid, "'places' repeats a position, or has one outside the matrices")
            full = np.zeros((2, total, width**2), complex)
            full[:, :, places] = [read(name, total, len(places), of=complex) for name in "dg"]
            self.d, self.g = full.reshape(2, total, width, width)
        else:
            self.d, self.g = (read(name, total, width, width, of=complex) for name in "dg")

    @property
    def is_certain(self) -> bool:
        return not self.parameters and not self.dynamics

    @property
    def is_zero(self) -> bool:
        """Whether no path leads from an input to an output. The rows of uncertain dynamics may drive each other."""
        size, links = len(self.matrix) - self.outputs, self.matrix != 0
        start = self.reals + self.states
        for block in self.dynamics:
            own = slice(start, start + block.side * block.copies)
            links[own, own], start = True, own.stop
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


# Gains, stability and arcs: docs/theory/scalings.md and arcs.md


def prove_structure(blocks: Sequence[Block], d: np.ndarray, g: np.ndarray) -> None:
    """Prove that D and G are scalings: Hermitian, commuting with the blocks, D >= 0, and G zero on complex blocks."""
    require(np.array_equal(d, d.conj().T) and np.array_equal(g, g.conj().T), "D or G is not Hermitian")
    allowed_d, allowed_g, start = np.zeros_like(d), np.zeros_like(g), 0
    for block in blocks:
        own, row = slice(start, start + block.side * block.copies), slice(start, start + block.copies)
        allowed_d[own, own] = np.kron(np.eye(block.side), d[row, row])
        allowed_g[own, own] = 0 if block.kind == "dynamics" else g[own, own]
        used = d[row, row].any(axis=0)
        require(positive(balls(d[row, row][used][:, used])), f"D is not proven positive on {block.name}")
        require(block.kind != "whole turn" or not used.any(), f"D is not zero on the whole turn of {block.name}")
        start = own.stop
    require(np.array_equal(d, allowed_d), "D does not commute with the uncertainty")
    require(np.array_equal(g, allowed_g), "G does not commute with the uncertainty, or is not zero on a complex block")


def multiplier(blocks: Sequence[Block], d: np.ndarray, g: np.ndarray, z: acb_mat, w: acb_mat) -> acb_mat:
    """w* D w - z* D z + j (w* G z - z* G w), which is at most 0 if w = Δ z (Fan, Tits and Doyle 1991)."""
    prove_structure(blocks, d, g)
    d_ball, jg = balls(d), balls(1j * g)
    return adjoint(w) * (d_ball * w + jg * z) - adjoint(z) * (d_ball * z + jg * w)


def unscale(blocks: Sequence[Block], scale: np.ndarray) -> acb_mat:
    require((scale > 0).all(), "a scale is not positive")
    start = 0
    for block in blocks:
        own = scale[start : start + block.side * block.copies].reshape(block.side, block.copies)
        require((own == own[0]).all(), f"the scale does not commute with {block.name}")
        start += own.size
    return diagonal([1 / arb(value) for value in scale.tolist()])


def fit_boxes(system: Certificate, low: np.ndarray, high: np.ndarray) -> tuple[list[Box], list[tuple[float, float]]]:
    """The boxes to prove, and the ranges that the stored ones must cover.

    The end of a range need not be a double. The outermost boxes may stop just short of it, and are proven up to it.
    They get one rounding more, since the least gain of a gain margin g is stored as the double nearest to 1 / g.
    """
    require(len(low), "there are no pieces")
    require((low <= high).all(), "a box has its ends in the wrong order")
    boxes: list[Box] = [[] for _ in low]
    target = []
    for i, block in enumerate(system.parameters):
        first, last = float(low[:, i].min()), float(high[:, i].max())
        start, end, slack = block.ends(system.factor)
        if block.wraps(system.factor):  # Any one period will do.
            start, end = arb(first), (first + arb.pi() / block.turn).upper()
            slack = BOX_TOLERANCE * (abs(start) + abs(end) + abs(block.nominal))
        require(first <= start + slack and last >= end - slack, f"the boxes fall short of the range of {block.name}")
        least, most = (start - abs(start) * 2.0**-52).min(arb(first)), end.max(arb(last))
        for box, a, b in zip(boxes, low[:, i].tolist(), high[:, i].tolist(), strict=True):
            box.append((least if a == first else arb(a), most if b == last else arb(b)))
        below, above = float(start), float(end)
        below = below if below <= start else math.nextafter(below, -INF)
        above = above if above >= end else math.nextafter(above, INF)
        target.append((min(max(first, below), last), max(min(last, above), first)))
    return boxes, target


def arcs(system: Certificate, piece: int, kind: str) -> list[tuple[arb, arb] | None]:
    """The centre and the half length of the lags in each opened channel, or None where the whole disc covers them."""
    *shares, (slow, fast) = np.column_stack([system.low[piece], system.high[piece]])[len(system.parameters) :].tolist()
    inside = all(slow <= system.frequency[node] <= fast for node in system.nodes[piece])
    require(slow >= 0 and inside, "a node is outside the frequencies of its box")
    if kind == "delay margin" and INF in (system.size, fast):
        return [None] * len(shares)
    found: list[tuple[arb, arb] | None] = []
    for first, last in shares:
        if kind == "phase margin":
            margin = arb.pi() if system.size >= math.pi else arb(system.size)
            least, most = first * margin, last * margin
        else:
            require(first >= 0, "a share of the delay is negative")
            least, most = arb(first) * system.size * slow, arb(last) * system.size * fast
        centre, half = (least + most) / 2, (most - least) / 2
        half += 1e-12 * (half + abs(centre))  # Both constants are part of the definition of an arc.
        found.append((centre, half) if half < 0.999 * arb.pi() else None)
    return found


def prove_piece(system: Certificate, piece: int, box: Box, kind: str) -> None:
    blocks, charts = [], []
    for block, (low, high) in zip(system.parameters, box, strict=True):
        whole = block.kind == "angle" and (high - low) / 2 * block.turn >= 1.5  # The format's threshold for a turn
        blocks.append(Block(block.name, "whole turn" if whole else "real", block.copies))
        charts.append(block.chart(low, high, whole))
    bound, limited = float(system.bound[piece]), system.limited[piece] and not system.has_arcs
    require(bound >= system.factor or not system.dynamics, "the uncertain dynamics are smaller than the factor")
    inputs = system.inputs if limited or system.has_arcs else 0
    x, w, w_dynamics, u = free(system.states, system.reals, system.complexes, inputs)
    given = stack(w, x, w_dynamics * bound, u, acb_mat(system.inputs - inputs, x.ncols()))
    z, motion, z_dynamics, y = split(system.recentre(charts)[0] * given, system.reals, system.states, system.complexes)

    signals, discs = [(z, w)], []
    for i, arc in enumerate(arcs(system, piece, kind) if system.has_arcs else []):
        after, before = rows(y, [i]), rows(y - u, [i])
        if arc is None:
            discs.append((before, after))
        else:
            turned, (sin, cos) = before * acb(0, -arc[0]).exp(), (arc[1] / 2).sin_cos()
            signals.append(((after + turned) * acb(0, -sin), (after - turned) * cos))
            blocks.append(Block(f"the arc of channel {i}", "real"))
    signals += [(z_dynamics, w_dynamics), *discs]
    blocks += system.dynamics + [Block("a disc", "dynamics")] * len(discs)
    z, w = (unscale(blocks, system.scale[piece]) * stack(*parts) for parts in zip(*signals, strict=True))
    input_power, output_power = adjoint(u) * u, adjoint(y) * y

    def form(node: int) -> acb_mat:
        scalings = multiplier(blocks, system.d[node], system.g[node], z, w)
        if not limited:
            return scalings
        weight, level = system.weight[node], arb(system.level[node])
        require(weight > 0 and level > 0, "a weight or a level is not positive")
        return scalings + (input_power - output_power * (1 / level**2)) * weight

    nodes = system.nodes[piece]
    prove_chain(motion, [system.frequency[node] for node in nodes], map(form, nodes))


def in_piece(name: str, proof: Callable[..., Any], *arguments: Any) -> Any:
    """Run a proof, and name the piece if it fails."""
    try:
        return proof(*arguments)
    except Rejected as failure:
        raise Rejected(f"{name}: {failure}") from None
    except ZeroDivisionError:
        raise Rejected(f"{name}: its centre is ill-posed, or has a pole at the first node") from None


def prove_pieces(system: Certificate, kind: str) -> arb:
    """Prove that no case has a pole on the axis. Returns a bound on the gain in the band, which may be infinite."""
    if system.is_certain and not system.nodes:
        static = system.norm == "hinf" and not system.states
        return gain_bounds(balls(system.matrix))[1] if static else arb(INF)
    boxes, target = fit_boxes(system, system.low, system.high)
    entries = len(system.parameters)
    if system.has_arcs:
        target += [(-1 if kind == "phase margin" else 0, 1)] * system.inputs
        entries += system.inputs
    everywhere = not system.states and kind != "delay margin"  # Then nothing depends on the frequency.
    spans = [(0, INF) if everywhere else (system.frequency[n[0]], system.frequency[n[-1]]) for n in system.nodes]
    low = np.column_stack([system.low[:, :entries], [span[0] for span in spans]])
    high = np.column_stack([system.high[:, :entries], [span[1] for span in spans]])
    if system.has_arcs or not system.is_certain:
        prove_cover(low, high, [*target, (0, INF)], "the pieces")
    gain = INF
    if system.norm == "hinf" and system.limited.any():
        prove_cover(low[system.limited], high[system.limited], [*target, system.band], "the pieces with a level")
        gain = max(system.level[node] for piece in np.flatnonzero(system.limited) for node in system.nodes[piece])
    for piece, box in enumerate(boxes):
        in_piece(f"piece {piece} of '{system.arrays.prefix}'", prove_piece, system, piece, box, kind)
    return arb(gain)


# H2 norms: docs/theory/h2.md


class H2Piece:
    """The system on one box, (z, dx/dt, y) = P (w, x, u), with the paths through it."""

    def __init__(self, system: Certificate, basis: np.ndarray | None, arrays: Arrays, box: Box) -> None:
        self.arrays, self.states, states = arrays, system.states, system.states
        self.names = [block.name for block in system.parameters]
        self.owners = np.repeat(np.arange(len(box)), [block.copies for block in system.parameters])
        matrix = system.recentre([block.chart(*ends) for block, ends in zip(system.parameters, box, strict=True)])[0]
        links = system.matrix != 0
        if basis is not None:
            w, x, u = free(system.reals, states, system.inputs)
            z, motion, y = split(matrix * stack(w, balls(basis) * x, u), system.reals, states)
            matrix = stack(z, solve(balls(basis), motion), y)
        if arrays.read("transposed", of=bool):
            matrix, links = matrix.transpose(), links.T
        if arrays.read("enriched", of=bool):
            extra = len(box) * states
            copies = np.zeros((extra, links.shape[1]))
            copies[:, system.reals : system.reals + states] = np.tile(np.eye(states), (len(box), 1))
            matrix = stack(balls(copies), matrix)
            matrix = beside(acb_mat(matrix.nrows(), extra), matrix)
            if basis is not None:  # A path from any stored state leads to each state of the basis.
                copies[:, system.reals : system.reals + states] = 1
            links = np.pad(np.vstack([copies != 0, links]), [(0, 0), (extra, 0)])
            # The new channels stand first so far. Each moves behind those of its parameter.
            owners = np.concatenate([self.owners, np.repeat(np.arange(len(box)), states)])
            order = np.argsort(owners, kind="stable")
            places = np.roll(np.arange(len(owners)), -extra)[order]
            down, across = ([*places, *range(len(owners), length)] for length in links.shape)
            matrix, links = rows(rows(matrix, down).transpose(), across).transpose(), links[down][:, across]
            self.owners = owners[order]
        self.matrix, self.channels = matrix, len(self.owners)
        self.inputs = matrix.ncols() - self.channels - states

        w_, x_, u_ = slice(self.channels), slice(self.channels, self.channels + states), slice(-self.inputs, None)
        y_ = slice(x_.stop, None)
        self.during = reached(links[w_, w_], links[w_, u_].any(axis=1))
        moved = links[x_, u_].any(axis=1) | links[x_, w_][:, self.during].any(axis=1)
        self.after = reached(links[w_, w_], links[w_, x_][:, moved].any(axis=1))
        self.seen = reached(links[w_, w_].T, links[y_, w_].any(axis=0))
        direct = links[y_, u_].any() or (self.during & self.seen).any()
        require(not direct, "a path leads from an input to an output through no state")

    def apply(self, w: acb_mat, x: acb_mat, u: acb_mat | None = None) -> list[acb_mat]:
        u = acb_mat(self.inputs, x.ncols()) if u is None else u
        return split(self.matrix * stack(w, x, u), self.channels, self.states)

    def spread(self, signal: acb_mat, kept: np.ndarray) -> acb_mat:
        """The signal in the kept channels, and 0 in the others."""
        return balls(np.eye(self.channels)[:, kept]) * signal

    def sort(self, parts: Sequence[tuple[acb_mat, acb_mat, np.ndarray]]) -> tuple[list[Block], acb_mat, acb_mat]:
        """The blocks, z and w of several sets (z, w, kept) of the channels, sorted by parameter."""
        owners = np.concatenate([self.owners[kept] for _, _, kept in parts])
        order = np.argsort(owners, kind="stable")
        z, w = (rows(stack(*(rows(part[i], np.flatnonzero(part[2])) for part in parts)), order) for i in range(2))
        return [Block(name, "real", int((owners == i).sum())) for i, name in enumerate(self.names)], z, w

    def hermitian(self, name: str, *sizes: int) -> np.ndarray:
        return unpack(self.arrays.read(name, sum(size**2 for size in sizes)), sizes)

    def real_multiplier(self, name: str, parts: Sequence[tuple[acb_mat, acb_mat, np.ndarray]]) -> acb_mat:
        """w' D w - z' D z + 2 w' G z for a skew G, which is the multiplier with the Hermitian -j G."""
        blocks, z, w = self.sort(parts)
        both = self.hermitian(name, *(block.copies for block in blocks))
        return multiplier(blocks, both.real, -1j * both.imag, z, w)

    def prove_storage(self) -> arb:
        """A bound on the squared norm, from a storage function."""
        storage = balls(self.hermitian("storage", self.channels + self.states).real)
        w, x, w_rate = free(self.channels, self.states, self.channels)
        z, x_rate, y = self.apply(w, x)
        z_rate, every = self.apply(w_rate, x_rate)[0], np.ones(self.channels, bool)
        growth = adjoint(stack(w, x)) * storage * stack(w_rate, x_rate)
        form = self.real_multiplier("motion", [(z, w, every), (z_rate, w_rate, every)])
        require(positive(form - growth - adjoint(growth) - adjoint(y) * y), "the storage is not proven to fall")

        stacked = self.arrays.read("stacked", of=bool)
        impulses = np.hsplit(np.eye(self.inputs), self.inputs if stacked else 1)
        weight = balls(self.hermitian("weight", impulses[0].shape[1]).real)
        u, *channels = free(weight.nrows(), *[int(self.during.sum()), int(self.after.sum())] * len(impulses))
        form, parts = adjoint(u) * weight * u, []
        for impulse, first, second in zip(impulses, channels[::2], channels[1::2], strict=True):
            w_during, w_after = self.spread(first, self.during), self.spread(second, self.after)
            z_during, start, _ = self.apply(w_during, acb_mat(self.states, u.ncols()), balls(impulse) * u)
            parts += [(z_during, w_during, self.during), (self.apply(w_after, start)[0], w_after, self.after)]
            form -= adjoint(stack(w_after, start)) * storage * stack(w_after, start)
        require(positive(form + self.real_multiplier("impulse", parts)), "the storage after an impulse is not bounded")
        return weight.trace().real

    def prove_majorant(self) -> arb:
        """A bound on the squared norm, from a majorant of the spectrum."""
        read = self.arrays.read
        corner, unit = arb(read("corner")), arb(read("unit"))
        frequencies = read("frequencies", None, infinite=True).tolist()
        require(corner > 0 and unit > 0, "the corner or the unit is not positive")
        require(frequencies[:1] == [0] and frequencies[-1:] == [INF], "the nodes do not run from 0 to infinity")
        x, w, again, u = free(self.states, self.channels, int(self.seen.sum()), self.inputs)
        z, motion, _ = self.apply(w, x, u)
        lead, w_again = x * corner - motion, self.spread(again, self.seen)
        z_again, _, y = self.apply(w_again, lead)
        blocks, z, w = self.sort([(z, w, np.ones(self.channels, bool)), (z_again, w_again, self.seen)])
        scale = unscale(blocks, read("scale", z.nrows()))
        z, w, sizes = scale * z, scale * w, [block.copies for block in blocks]
        correction = adjoint(u) * balls(read("correction", self.inputs, self.states)) * lead
        spectrum = (adjoint(y) * y + correction + adjoint(correction)) * (1 / unit**2)
        d, g = (read(name, len(frequencies), sum(size**2 for size in sizes)) for name in "dg")
        weights = [balls(unpack(row, [self.inputs])) for row in read("weight", len(frequencies), self.inputs**2)]
        forms = (
            multiplier(blocks, unpack(d[i], sizes), unpack(g[i], sizes), z, w) + adjoint(u) * weight * u - spectrum
            for i, weight in enumerate(weights)
        )
        prove_chain(motion, frequencies, forms)
        total = arb(0)
        for band, (first, second) in zip(pairwise(frequencies), pairwise(weights), strict=True):
            p, q = (acb(corner * d, n) for n, d in band_ends(*band))
            share = -((q / p).log() * p / (q - p)).imag
            total += ((q / p).arg() - share) * first.trace().real + share * second.trace().real
        return unit**2 * total / (arb.pi() * corner)


def prove_h2(system: Certificate) -> arb:
    """Prove that no case has a pole on the axis. Returns a bound on the H2 norm."""
    arrays = Arrays(system.arrays.store, system.arrays.prefix + "h2.")
    expect(not system.dynamics and not system.nodes, "H2 pieces come with uncertain dynamics, or with other pieces")
    require(np.array_equal(arrays.read("model", None, None), system.matrix), "'h2.model' is not the matrix")
    claimed, count = arb(arrays.read("bound")), arrays.read("pieces", of=int)
    basis = arrays.read("basis", system.states, system.states) if "basis" in arrays else None
    entries = len(system.parameters)
    low, high = (np.array([arrays.read(f"{i}.{end}", entries) for i in range(count)]) for end in ("low", "high"))
    boxes, target = fit_boxes(system, low, high)
    prove_cover(low, high, target, "the H2 pieces")

    def prove(own: Arrays, box: Box) -> arb:
        piece = H2Piece(system, basis, own, box)
        norm = (piece.prove_storage() if "storage" in own else piece.prove_majorant()).sqrt()
        require(norm <= claimed * (1 + BOUND_TOLERANCE), f"it proves {float(norm):.10g}, which is above 'h2.bound'")
        return norm

    bound = arb(0)
    for i, box in enumerate(boxes):
        own = Arrays(arrays.store, f"{arrays.prefix}{i}.")
        bound = bound.max(in_piece(f"piece '{own.prefix}'", prove, own, box))
    return bound


# What the certificates of a requirement prove


def loop_blocks(system: Certificate, entry: Entry) -> list[Block]:
    """The uncertainties that a margin adds, by channel. They are named loop_0 and so on, and are not the model's."""
    named = [(re.fullmatch(r"_*loop_+(\d{1,9})_*", block.name), block) for block in system.parameters + system.dynamics]
    numbered = [(int(match[1]), block) for match, block in named if match and block.name not in entry["worst"]]
    return [block for _, block in sorted(numbered, key=lambda pair: pair[0])]


def infer_kind(entry: Entry, systems: list[Certificate]) -> str:
    """The kind of a result that does not state it. A modulus and a disk margin of one loop have the same proof."""
    first = systems[0]
    if first.size == 0:
        return "stability margin" if first.norm == "stability" else first.norm
    if first.norm == "hinf":
        return "modulus margin"
    if first.has_arcs:
        return "phase margin" if (first.low[:, len(first.parameters) :] < 0).any() else "delay margin"
    if entry["lower"] == min(system.size for system in systems) and (loops := loop_blocks(first, entry)):
        return "disk margin" if loops[0].kind == "dynamics" else "gain margin"
    return "poles"


def prove_bound(system: Certificate, kind: str, entry: Entry) -> arb:
    """Prove that every case is stable. Returns an upper bound on a norm or a ratio, or a lower bound on a margin."""
    norms = {"hinf": "hinf", "h2": "h2", "modulus margin": "hinf", "disk margin": "hinf stability"}
    fits = system.norm in norms.get(kind, "stability").split()
    fits &= system.has_arcs == (kind in ("phase margin", "delay margin"))
    fits &= (system.size == 0) == (kind in ("hinf", "h2", "stability margin"))
    require(fits and (system.inputs == system.outputs or not system.has_arcs), f"the certificate is not for a {kind}")
    require(system.factor == 1 or kind == "stability margin", "the certificate is not for the stated ranges")
    require(system.band == (0, INF) or kind == "hinf", "the certificate is not for all frequencies")
    loops = loop_blocks(system, entry)
    if kind == "gain margin":
        valid = all(block.kind == "real" and block.nominal == 1 and block.low > 0 for block in loops)
        require(loops and valid, "the certificate has no uncertain gains in its loops")
    if kind == "disk margin" and system.norm == "stability":
        require(loops and all(block.kind == "dynamics" for block in loops), "the certificate has no disks in its loops")

    with ctx.workprec(CASE_BITS):
        nominal = system.matrix[system.reals :, system.reals :][: system.states, : system.states]
        require(is_stable(balls(nominal)), "the nominal case is not proven stable")
    if system.norm == "h2" and "h2.pieces" in system.arrays:
        return prove_h2(system)
    gain = prove_pieces(system, kind)
    if system.norm != "stability" and system.is_zero:
        gain = arb(0)
    elif kind == "h2" and system.is_certain and not system.matrix[system.states :, system.states :].any():
        with ctx.workprec(CASE_BITS):
            gain = h2_norm(balls(system.matrix), system.states)

    if kind in ("hinf", "h2"):
        return gain
    if system.norm == "hinf":
        return arb(INF) if gain == 0 else 1 / gain
    if kind == "stability margin":
        complete = not system.dynamics and all(block.wraps(system.factor) for block in system.parameters)
        return arb(INF if complete else system.factor)
    if kind == "phase margin" and system.size >= math.pi:
        return arb(INF)
    if kind == "gain margin":
        covered = all(block.high >= system.size and block.low <= 1 / system.size for block in loops)
        require(covered, "the gains in the loops do not range from 1 / size to size")
    return arb(system.size)


# Witnesses


@dataclass
class Case:
    """One system [[A, B], [C, D]]. Its algebraic loops have a determinant, if they are real, which is nominally 1."""

    matrix: acb_mat
    states: int
    determinant: arb | None

    def at(self, s: acb | None) -> acb_mat:
        motion, output = split(self.matrix, self.states)
        return output * response(motion, s)

    def fails(self) -> bool:
        """Whether it is unstable, or the determinant has passed through 0, where a case is ill-posed."""
        passed = self.determinant is not None and self.determinant < 0
        return passed or is_stable(quarters(self.matrix, self.states)[0]) is False


def read_dynamics(block: Block, value: Any, size: float) -> tuple[acb_mat, int]:
    """A witness's [[A, B], [C, D]], padded to a square and proven to have a gain of at most `size`, and its states."""
    place, (p, q) = f"the witness's {block.name}", block.shape
    if not isinstance(value, dict):
        expect(number(value, place) == 0, f"{place} is neither 0 nor a system")
        return acb_mat(block.side, block.side), 0
    n = len(fields(value, place, "A B C D")["A"])
    shapes = {"A": (n, n), "B": (n, q), "C": (p, n), "D": (p, q)}
    a, b, c, d = (table(value[key], f"{key} of {place}", *shape) for key, shape in shapes.items())
    require(is_stable(balls(a)), f"{place} is not proven stable")
    motion, output = (balls(np.pad(np.hstack(row), [(0, 0), (0, block.side - q)])) for row in ([a, b], [c, d]))
    # An all-pass may exceed its size by rounding. It is proven to be within the tolerance, and shrunk by as much.
    output = stack(output, acb_mat(block.side - p, n + block.side)) * (1 / arb(1 + BOUND_TOLERANCE))
    u = free(n, block.side)[1]
    form = adjoint(u) * u * arb(size) ** 2 - adjoint(output) * output
    middle = float(np.exp(np.log(abs(np.linalg.eigvals(a))).mean())) if n else 1.0
    in_piece(
        f"the gain of {place} is not proven at most {size:g}", prove_chain, motion, [0, middle, INF], iter([form] * 3)
    )
    return stack(motion, output), n


class Witness:
    """The case `worst`, proven to lie within `size` times the ranges of one stored system."""

    def __init__(self, system: Certificate, entry: Entry, size: float, loops: Sequence[Block]) -> None:
        self.system, self.values, self.dynamics = system, {}, {}
        for block in system.parameters + system.dynamics:
            if block in loops:
                continue
            require(block.name in entry["worst"], f"the witness has no value for {block.name}")
            if block.kind == "dynamics":
                self.dynamics[block.name] = read_dynamics(block, entry["worst"][block.name], size)
                continue
            value = arb(number(entry["worst"][block.name], f"the witness's {block.name}"))
            low, high, slack = block.ends(size)
            require(low - slack <= value <= high + slack, f"the witness's {block.name} is outside its range")
            self.values[block.name] = value.max(low).min(high)

    def case(self, growth: Any = 1, changes: dict[str, Any] | None = None) -> Case:
        """The case at `growth` times the witness's distance from the nominal one, with these values in the loops."""
        system, changes, charts = self.system, changes or {}, []
        for block in system.parameters:
            value = changes.get(block.name)
            value = block.nominal + growth * (self.values[block.name] - block.nominal) if value is None else value
            charts.append(block.chart(value, value))
        matrix, determinant = system.recentre(charts)
        plant = quarters(matrix, system.reals)[3]

        copies, start = [], 0  # Each copy of the uncertain dynamics: its matrix, its states and its channels
        for block in system.dynamics:
            own, n = self.dynamics.get(block.name) or (diagonal([changes[block.name]]), 0)
            end = start + block.side * block.copies
            copies += [(own, n, range(start + copy, end, block.copies)) for copy in range(block.copies)]
            start = end
        w, x, *inner, u = free(system.complexes, system.states, *(n for _, n, _ in copies), system.inputs)
        motion, z, y = split(plant * stack(x, w, u), system.states, system.complexes)
        motions, residuals = [motion], []
        for (own, n, channels), state in zip(copies, inner, strict=True):
            rate, output = split(own * stack(state, rows(z, channels)), n)
            motions.append(rate)
            residuals.append(rows(w, channels) - output * growth)
        order = np.argsort([channel for _, _, channels in copies for channel in channels])
        residual = rows(stack(acb_mat(0, u.ncols()), *residuals), order)
        a, b, c, d = quarters(stack(residual, *motions, y), system.complexes)  # w is such that the residual is 0.
        total = (determinant * a.det()).real if all(entry.imag == 0 for entry in a.entries()) else None
        return Case(d - c * solve(a, b), sum(part.nrows() for part in motions), total)


def has_unstable_root(function: Callable[[acb], acb], frequency: float) -> bool:
    """Whether an analytic function is proven to have a root right of the axis, near that frequency.

    The secant method suggests a root s. If there were none in a disc about s on which |f| < M, log(M / |f|) would be
    positive and harmonic. By Harnack's inequality it would be at most 3 times as large at s as half a radius away.
    """
    radius = arb(frequency) * 2.0**-100  # Small enough for sharp balls, and far larger than the root's error
    error = radius * 2.0**-200

    def ratio(s: acb) -> acb:
        """About f / f', whose roots are simple even where identical loops give f a multiple one."""
        value = function(s)
        return (value * error / (function(s + error) - value)).mid()

    previous, s = acb(0, frequency * (1 + WITNESS_TOLERANCE)), acb(0, frequency)
    old = ratio(previous)
    for _ in range(40):  # From four digits, a root takes about ten steps.
        new = ratio(s)
        previous, old, s = s, new, (s - new * (s - previous) / (new - old)).mid()
        if not abs(s - previous) > error * 2.0**20:
            break
    most = 2 * abs(function(s + acb(arb(0, radius), arb(0, radius)))).upper()
    return s.real > radius and abs(function(s)) / most < (abs(function(s + radius / 2)) / most) ** 3


def loop_changes(kind: str, entry: Entry, count: int) -> list[list[acb]]:
    """The witness's change in each loop. For one loop the direction is not stored, so there may be two to try."""
    upper = arb(entry["upper"])
    if entry.get("change") is None:
        expect(count == 1 and kind != "disk margin", "the witness does not say how each loop changes")
        other = {"gain margin": [1 / upper], "phase margin": [-upper]}.get(kind, [])
        return [[acb(change)] for change in [upper, *other]]
    changes = [acb(*pair) for pair in table(entry["change"], "'change'", count, 2).tolist()]
    for change in changes:
        valid = kind == "disk margin" or (change.imag == 0 and (kind == "phase margin" or change.real >= 0))
        size = abs(change).max(1 / abs(change)) if kind == "gain margin" else abs(change)
        require(valid and size <= upper * (1 + BOUND_TOLERANCE), "a loop's change is not within the upper bound")
    return [changes]


def replay_margin(system: Certificate, kind: str, entry: Entry) -> arb:
    """An upper bound on a margin: the size of a change, at the witness or just beside it, that is proven to fail."""
    loops = loop_blocks(system, entry) if kind in ("gain margin", "disk margin") else []
    witness = Witness(system, entry, entry["upper"] if kind == "stability margin" else 1, loops)

    def failure(changes: list[acb], growth: arb) -> arb | None:
        if kind == "stability margin":
            return entry["upper"] * growth if witness.case(growth).fails() else None
        if kind == "gain margin":
            gains = [change.real * growth if change.real > 1 else change.real / growth for change in changes]
            case = witness.case(1, {block.name: gain for block, gain in zip(loops, gains, strict=True)})
            return largest(gain.max(1 / gain) for gain in gains) if case.fails() else None
        changes = [change * growth for change in changes]
        if kind == "disk margin":
            values = {block.name: change / system.size for block, change in zip(loops, changes, strict=True)}
            return largest(map(abs, changes)) if witness.case(1, values).fails() else None
        expect(0 < entry["frequency"] < INF, "a lag at the frequency 0 or infinity cannot be replayed")
        case = witness.case()

        def characteristic(s: acb) -> acb:
            """Zero if y = S u can equal the lagged y - u."""
            lags = diagonal([(-change * (s if kind == "delay margin" else acb(0, 1))).exp() for change in changes])
            return ((identity(system.inputs) - lags) * case.at(s) + lags).det()

        return largest(map(abs, changes)) if has_unstable_root(characteristic, entry["frequency"]) else None

    choices = [[]] if kind == "stability margin" else loop_changes(kind, entry, len(loops) or system.inputs)
    for step in (BOUND_TOLERANCE, 0, WITNESS_TOLERANCE, MARGIN_TOLERANCE, -MARGIN_TOLERANCE):
        for changes in choices:
            try:
                if (size := failure(changes, 1 + arb(step))) is not None:
                    return size
            except ZeroDivisionError:
                continue  # A ball that may be singular proves nothing.
    raise Rejected(f"the witness is not proven to lose stability at a margin of {entry['upper']:.10g}")


def largest(values: Iterable[arb]) -> arb:
    return reduce(arb.max, (value.upper() for value in values))


def replay(systems: list[Certificate], kind: str, entry: Entry) -> arb:
    """What the witness is proven to attain: a lower bound on a norm, or an upper bound on a margin."""
    stated = entry["upper" if kind in MARGINS else "lower"]
    if stated == (INF if kind in MARGINS else 0):
        return arb(stated)
    expect(kind != "poles", "the witness of a pole region cannot be replayed, because the region is not stored")
    channel = entry["channel"] or 0
    known = channel < len(systems) and (len(systems) == 1 or entry["channel"] is not None)
    require(known, "the witness's channel has no certificate")
    system = systems[channel]
    if system.norm == "stability":
        return replay_margin(system, kind, entry)
    case = Witness(system, entry, 1, []).case()
    if kind == "h2":
        attained = arb(INF) if frobenius(case.at(None)) > 0 else h2_norm(case.matrix, case.states).lower()
    else:
        require(system.band[0] <= entry["frequency"] <= system.band[1], "the witness's frequency is outside the band")
        attained = gain_bounds(case.at(on_axis(entry["frequency"])))[0]
    if kind in MARGINS:
        attained = 1 / attained
        reaches = attained <= arb(stated) * (1 + WITNESS_TOLERANCE)
    else:
        reaches = attained >= arb(stated) * (1 - WITNESS_TOLERANCE)
    require(reaches, f"the witness attains {float(attained):.10g}, not {stated:.10g}")
    return attained


# Requirements


def read_entry(value: Any) -> Entry:
    required = "status limit lower upper stable worst frequency channel"
    entry = fields(value, "the entry", required, "kind change stopped_by")
    for key in ("lower", "upper", "frequency"):
        entry[key] = INF if entry[key] is None else number(entry[key], f"'{key}'")
        expect(entry[key] >= 0, f"'{key}' is negative")
    if entry["limit"] is not None:
        entry["limit"] = number(entry["limit"], "'limit'")
    expect(entry["status"] in ("met", "violated", "undecided", "objective"), f"{entry['status']!r} is not a status")
    expect(entry.get("kind") in (None, *NORMS, *MARGINS), f"the kind {entry.get('kind')!r} is unknown")
    expect(entry["stable"] is None or type(entry["stable"]) is bool, "'stable' is not true, false or null")
    expect(
        entry["channel"] is None or (type(entry["channel"]) is int and entry["channel"] >= 0),
        "'channel' is not a count",
    )
    expect(isinstance(entry["worst"], dict), "'worst' is not a mapping")
    return entry


def prove_status(entry: Entry, is_margin: bool, proven: arb, attained: arb) -> None:
    """`met` and `violated` must follow from the proven numbers, with no tolerance, and from the stated ones."""
    status, limit, stable = entry["status"], entry["limit"], entry["stable"]
    met, violated, decided = False, stable is False, stable is False
    if limit is not None:
        sign, (safe, reached) = (-1, ("lower", "upper")) if is_margin else (1, ("upper", "lower"))
        met = stable is True and sign * entry[safe] <= sign * limit and sign * proven <= sign * limit
        violated |= sign * entry[reached] > sign * limit and sign * attained > sign * limit
        decided |= met or (violated and abs(entry[reached] - limit) > BOUND_TOLERANCE * abs(limit))
    follows = {
        "met": met,
        "violated": violated,
        "undecided": not decided and (limit is not None or stable is None),
        "objective": limit is None and not violated,
    }
    require(follows[status], f"the status '{status}' does not follow from the bounds and the limit")


def confirm(value: Any, headers: Any, store: dict[str, np.ndarray], facts: list[str]) -> None:
    """Confirm one requirement, or raise. What has been proven so far is added to `facts`."""
    entry = read_entry(value)
    expect(isinstance(headers, list), "its certificates are not a list")
    expect(headers, f"it has no certificate, so no system is stored on which to test '{entry['status']}'")
    systems = [Certificate(header, store) for header in headers]
    kind = entry.get("kind") or infer_kind(entry, systems)
    expect(len(systems) == 1 or kind not in ("hinf", "h2", "stability margin"), "it has more than one certificate")
    is_margin = kind in MARGINS

    bounds = [prove_bound(system, kind, entry) for system in systems]
    for name in store:
        expect(not any(name.startswith(system.arrays.prefix) for system in systems), f"the array '{name}' is unknown")
    if is_margin:
        proven, stated = -largest(-bound for bound in bounds), entry["lower"]
        holds = proven >= arb(stated) * (1 - BOUND_TOLERANCE)
    else:
        proven, stated = largest(bounds), entry["upper"]
        holds = proven <= arb(stated) * (1 + BOUND_TOLERANCE)
    require(holds, f"the certificate proves {float(proven):.10g}, not {stated:.10g}")
    require(entry["lower"] <= entry["upper"] * (1 + WITNESS_TOLERANCE), "'lower' is above 'upper'")
    is_robust = kind != "stability margin" or proven >= 1
    require(is_robust or entry["stable"] is not True, "stability is not proven for the whole of the stated ranges")
    name = "modulus or disk margin" if kind == "modulus margin" and "kind" not in entry else kind
    name = "so is each stored side, for a pole ratio" if kind == "poles" else name
    band = " from {:g} to {:g} rad/s".format(*systems[0].band) if systems[0].band != (0, INF) else ""
    facts.append(f"{'stable, ' if is_robust else ''}{name} {'>=' if is_margin else '<='} {stated:.10g}{band}")

    with ctx.workprec(CASE_BITS):
        attained = replay(systems, kind, entry)
    require(entry["stable"] is not False or (not is_robust and attained <= 1), "no case in the ranges is shown to fail")
    if attained.is_finite() or not is_margin:
        facts.append(f"the witness attains {entry['upper' if is_margin else 'lower']:.10g}")
    prove_status(entry, is_margin, proven, attained)
    facts.append(entry["status"] + ("" if entry["limit"] is None else f" for the limit {entry['limit']:.10g}"))


def parse(text: str) -> Any:
    def mapping(pairs: list[tuple[str, Any]]) -> Entry:
        if len(dict(pairs)) < len(pairs):
            raise ValueError("a key is given twice")
        return dict(pairs)

    return json.loads(text, object_pairs_hook=mapping)


def say(line: str) -> None:
    """Print a line in which names from the files cannot act on the terminal."""
    print("".join(c if " " <= c <= "~" else ascii(c)[1:-1] for c in line), flush=True)


def check(result: Any, header: Any, store: dict[str, np.ndarray]) -> bool:
    """Print a line for each requirement, and return whether all is confirmed."""
    result = fields(result, "result.json", "format requirements", "values fixed conflict approximated")
    header = fields(header, "the header", "kind format requirements")
    for place, data in (("result.json", result), ("the header", header)):
        expect(type(data["format"]) is int and data["format"] == 1, f"{place} has the unknown format {data['format']}")
        expect(isinstance(data["requirements"], dict), f"the requirements of {place} are not a mapping")
        constants: list[str] = []
        json.loads(json.dumps(data), parse_constant=constants.append)
        expect(not constants, f"{place} holds NaN or infinity")
    expect(header["kind"] == "certificate", f"the header has the unknown kind {header['kind']!r}")
    expect(result["requirements"], "result.json has no requirements")
    for name in header["requirements"]:
        expect(name in result["requirements"], f"'{name}' has a certificate, but no entry in result.json")
    confirmed = True
    for name, entry in result["requirements"].items():
        facts: list[str] = []
        try:
            with np.errstate(all="ignore"), ctx.workprec(BITS):
                confirm(entry, header["requirements"].get(name, []), store, facts)
            say(f"{name}: confirmed: {'; '.join(facts)}")
            continue
        except Rejected as failure:
            verdict = f"REJECTED: {failure}"
        except Unconfirmed as failure:
            verdict = f"NOT CONFIRMED: {failure}"
        except (ArithmeticError, LookupError, MemoryError, TypeError, ValueError) as failure:
            verdict = f"NOT CONFIRMED: its data could not be processed ({type(failure).__name__}: {failure})"
        say(f"{name}: {verdict}" + (f" (proven so far: {'; '.join(facts)})" if facts else ""))
        confirmed = False
    expect(not (confirmed and store), f"the array '{min(store, default='')}' is unknown")
    if result.get("approximated"):
        say(f"Some blocks were approximated before these systems were stored: {json.dumps(result['approximated'])}")
    return confirmed


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", metavar="DIR", type=Path, help="the folder with result.json and certificate.npz")
    folder = parser.parse_args(arguments).folder
    path = folder / "result.json"
    try:
        result = parse(path.read_text(encoding="utf-8-sig"))
        path = folder / "certificate.npz"
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            store = {name: np.asarray(archive[name]) for name in archive.files}
            if len(store) < len(archive.files) or "header" not in store:
                raise ValueError("it has no header, or an array twice")
        header = parse(str(store.pop("header")))
    except Exception as failure:  # A damaged archive raises whatever its decompressor does.
        say(f"UNREADABLE: {path}: {failure}")
        return 2
    try:
        confirmed = check(result, header, store)
    except Unconfirmed as failure:
        say(f"NOT CONFIRMED: {failure}")
        return 1
    if confirmed:
        say("All is confirmed for the stored systems. That they and their ranges are your model's is not checked here.")
    return 0 if confirmed else 1


if __name__ == "__main__":
    sys.exit(main())
