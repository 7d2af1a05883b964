"""Gains, stability and arcs: docs/theory/scalings.md and arcs.md."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from flint import acb, acb_mat, arb, ctx

from .arithmetic import (
    BOX_TOLERANCE,
    CASE_BITS,
    INF,
    Rejected,
    adjoint,
    balls,
    diagonal,
    free,
    gain_bounds,
    is_stable,
    positive,
    prove_chain,
    prove_cover,
    require,
    rows,
    split,
    stack,
)
from .reading import Block, Box, Certificate, Wall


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


def full_block(owners: Sequence[int], matrix: np.ndarray, z: acb_mat, w: acb_mat) -> acb_mat:
    """A form in (z, w) that is at most 0 if each w is its owner's value, from -1 to 1, times its z (Scherer 2001)."""
    parameters, width = sorted(set(owners)), len(owners)
    require(len(parameters) <= 8, "a full block has more than 8 parameters")  # The format's limit
    require(np.array_equal(matrix, matrix.conj().T), "a full block is not Hermitian")
    for parameter in parameters:
        own = [width + k for k in range(width) if owners[k] == parameter]
        require(positive(balls(matrix[np.ix_(own, own)])), "a full block is not proven convex in a parameter")
    form = balls(matrix)
    for values in itertools.product((-1, 1), repeat=len(parameters)):
        pairs = stack(diagonal([1] * width), diagonal([values[parameters.index(owner)] for owner in owners]))
        require(positive(-adjoint(pairs) * form * pairs), "a full block is not proven negative at a vertex")
    return adjoint(stack(z, w)) * form * stack(z, w)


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


def is_whole_turn(block: Block, low: arb, high: arb) -> bool:
    return bool(block.kind == "angle" and (high - low) / 2 * block.turn >= 1.5)  # The format's threshold for a turn


def between_walls(walls: Sequence[Wall], parameter: int, low: arb, high: arb) -> list[tuple[arb, arb]]:
    """The middle and the half width between a parameter's last walls, in the box's units: at 0, and for each rad/s."""
    ends = [(low, arb(0)), (high, arb(0))]
    for wall in walls:
        if wall.parameter == parameter:
            ends[wall.is_upper] = arb(wall.offset), arb(wall.slope)
    shifts = low + high, arb(0)
    return [((a + b - shift) / (high - low), (b - a) / (high - low)) for a, b, shift in zip(*ends, shifts, strict=True)]


def wall_faces(walls: Sequence[Sequence[Wall]]) -> tuple[np.ndarray, np.ndarray]:
    """Each piece's range of parameter - slope * frequency, for each such pair. They are covered as if independent."""
    pairs = sorted({(wall.parameter, wall.slope) for own in walls for wall in own})
    low, high = np.full((len(walls), len(pairs)), -INF), np.full((len(walls), len(pairs)), INF)
    for piece, own in enumerate(walls):
        for wall in own:
            ends, inner = (high, min) if wall.is_upper else (low, max)
            place = piece, pairs.index((wall.parameter, wall.slope))
            ends[place] = inner(ends[place], wall.offset)
    return low, high


def prove_piece(system: Certificate, piece: int, box: Box, kind: str) -> None:
    blocks, charts = [], []
    for block, (low, high) in zip(system.parameters, box, strict=True):
        whole = is_whole_turn(block, low, high)
        blocks.append(Block(block.name, "whole turn" if whole else "real", block.copies))
        charts.append(block.chart(low, high, whole))
    bound, limited = float(system.bound[piece]), system.limited[piece] and not system.has_arcs
    require(bound >= system.factor or not system.dynamics, "the uncertain dynamics are smaller than the factor")
    inputs = system.inputs if limited or system.has_arcs else 0
    owners = [i for i, block in enumerate(system.parameters) for _ in range(block.copies)]
    walled = [k for k, i in enumerate(owners) if any(wall.parameter == i for wall in system.walls[piece])]
    x, w_walled, w, w_dynamics, u = free(system.states, len(walled), system.reals, system.complexes, inputs)
    w_box = rows(stack(w, w_walled), [len(owners) + walled.index(k) if k in walled else k for k in range(len(owners))])
    given = stack(w_box, x, w_dynamics * bound, u, acb_mat(system.inputs - inputs, x.ncols()))
    z, motion, z_dynamics, y = split(system.recentre(charts)[0] * given, system.reals, system.states, system.complexes)
    rate = None
    if walled:  # The box's channels are middle z + half w, where both factors are affine in the frequency.
        lines = [between_walls(system.walls[piece], owners[k], *box[owners[k]]) for k in walled]
        fixed, moving = (
            diagonal([line[power][0] for line in lines]) * rows(z, walled)
            + diagonal([line[power][1] for line in lines]) * rows(w, walled)
            for power in (0, 1)
        )
        motion, rate = stack(motion, w_walled - fixed), stack(x * acb(0, 1), moving)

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
        taken = [channel for channels, _ in system.full_blocks[node] for channel in channels]
        is_shared = len(set(taken)) < len(taken) or system.d[node][taken].any() or system.g[node][taken].any()
        require(not is_shared, "a full block shares a channel with another, or with D or G")
        require(all(blocks[owners[k]].kind == "real" for k in taken), "a full block is on a whole turn")
        for channels, matrix in system.full_blocks[node]:
            scalings += full_block([owners[k] for k in channels], matrix, rows(z, channels), rows(w, channels))
        if not limited:
            return scalings
        weight, level = system.weight[node], arb(system.level[node])
        require(weight > 0 and level > 0, "a weight or a level is not positive")
        return scalings + (input_power - output_power * (1 / level**2)) * weight

    nodes = system.nodes[piece]
    prove_chain(motion, [system.frequency[node] for node in nodes], map(form, nodes), rate)


def in_piece(name: str, proof: Callable[..., Any], *arguments: Any) -> Any:
    """Run a proof, and name the piece if it fails."""
    try:
        return proof(*arguments)
    except Rejected as failure:
        raise Rejected(f"{name}: {failure}") from None
    except ZeroDivisionError:
        raise Rejected(f"{name}: its centre is ill-posed, or has a pole at the first node") from None


def prove_nominal(system: Certificate) -> None:
    with ctx.workprec(CASE_BITS):
        nominal = system.matrix[system.reals :, system.reals :][: system.states, : system.states]
        require(is_stable(balls(nominal)), "the nominal case is not proven stable")


def prove_pieces(system: Certificate, kind: str) -> arb:
    """Prove that no case has a pole on its axis. Returns a bound on the gain in the band, which may be infinite."""
    if system.is_certain and not system.nodes:
        prove_nominal(system)
        static = system.norm == "hinf" and not system.states
        return gain_bounds(balls(system.matrix))[1] if static else arb(INF)
    boxes, target = fit_boxes(system, system.low, system.high)
    entries = len(system.parameters)
    if system.has_arcs:
        target += [(-1 if kind == "phase margin" else 0, 1)] * system.inputs
        entries += system.inputs
    everywhere = not system.states and kind != "delay margin"  # Then nothing depends on the frequency.
    spans = [(0, INF) if everywhere else (system.frequency[n[0]], system.frequency[n[-1]]) for n in system.nodes]
    below, above = wall_faces(system.walls)
    require(not (everywhere and below.size), "a system with no states has walls")
    target += [(-INF, INF)] * below.shape[1]
    low = np.column_stack([system.low[:, :entries], below, [span[0] for span in spans]])
    high = np.column_stack([system.high[:, :entries], above, [span[1] for span in spans]])
    try:
        prove_cover(low, high, [*target, system.axis], "the pieces")
    except Rejected:
        if system.has_arcs or not system.is_certain:
            raise
        prove_nominal(system)  # One system that is stable has no pole on the axis either.
    gain = INF
    if system.norm == "hinf" and system.limited.any():
        prove_cover(low[system.limited], high[system.limited], [*target, system.band], "the pieces with a level")
        gain = max(system.level[node] for piece in np.flatnonzero(system.limited) for node in system.nodes[piece])
    for piece, box in enumerate(boxes):
        in_piece(f"piece {piece} of '{system.arrays.prefix}'", prove_piece, system, piece, box, kind)
    return arb(gain)
