"""H2 norms: docs/theory/h2.md."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from flint import acb, acb_mat, arb

from .arithmetic import (
    BOUND_TOLERANCE,
    INF,
    adjoint,
    balls,
    band_ends,
    beside,
    expect,
    free,
    positive,
    prove_chain,
    prove_cover,
    require,
    rows,
    solve,
    split,
    stack,
)
from .gains import fit_boxes, in_piece, is_whole_turn, multiplier, prove_nominal, unscale
from .reading import Arrays, Block, Box, Certificate, reached, unpack


def is_pointwise(system: Certificate) -> bool:
    """Whether only a bound at each frequency means anything: on a band, or for a cover's arcs and discs."""
    return system.axis != (0, INF) or (system.role is not None and any(block.is_made_up for block in system.blocks))


def reorder(matrix: acb_mat, links: np.ndarray, places: list[int]) -> tuple[acb_mat, np.ndarray]:
    """Both with their first rows and columns in that order."""
    down, across = ([*places, *range(len(places), length)] for length in links.shape)
    return rows(rows(matrix, down).transpose(), across).transpose(), links[down][:, across]


class H2Piece:
    """The system on one box, (z, dx/dt, y) = P (w, x, u), with the paths through it."""

    def __init__(self, system: Certificate, basis: np.ndarray | None, arrays: Arrays, box: Box) -> None:
        self.arrays, self.states, states = arrays, system.states, system.states
        self.axis, self.is_pointwise = system.axis, is_pointwise(system)
        self.names = [block.name for block in system.parameters]
        self.copies = [
            Block(block.name, "dynamics", 1, block.side) for block in system.dynamics for _ in range(block.copies)
        ]
        sizes = [block.copies for block in system.parameters] + [copy.side for copy in self.copies]
        self.owners = np.repeat(np.arange(len(sizes)), sizes)
        ranges = list(zip(system.parameters, box, strict=True))
        self.kinds = ["whole turn" if is_whole_turn(block, *ends) else "real" for block, ends in ranges]
        matrix = system.recentre([block.chart(*ends, is_whole_turn(block, *ends)) for block, ends in ranges])[0]
        links = system.matrix != 0
        if basis is not None:
            w, x, u = free(system.reals, states, system.inputs)
            z, motion, y = split(matrix * stack(w, balls(basis) * x, u), system.reals, states)
            matrix = stack(z, solve(balls(basis), motion), y)
        if system.dynamics:  # Their channels move before the states, copy by copy.
            places, start = list(range(system.reals)), system.reals + states
            for block in system.dynamics:
                places += (start + np.arange(block.side * block.copies).reshape(block.side, -1).T.ravel()).tolist()
                start += block.side * block.copies
            places += range(system.reals, system.reals + states)
            matrix, links = reorder(matrix, links, places)
            links[: len(self.owners), : len(self.owners)] |= (self.owners[:, None] == self.owners) & (
                self.owners >= len(box)
            )
        if arrays.read("transposed", of=bool):
            matrix, links = matrix.transpose(), links.T
        if arrays.read("enriched", of=bool):
            require(not system.dynamics, "it is enriched, and has uncertain dynamics")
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
            matrix, links = reorder(matrix, links, np.roll(np.arange(len(owners)), -extra)[order].tolist())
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
        """The blocks, z and w of several sets (z, w, kept) of the channels, sorted by parameter.

        The copies of uncertain dynamics follow, set by set.
        """
        shifts = np.where(self.owners < len(self.names), 0, len(self.copies))
        owners = np.concatenate([(self.owners + i * shifts)[kept] for i, (_, _, kept) in enumerate(parts)])
        order = np.argsort(owners, kind="stable")
        z, w = (rows(stack(*(rows(part[i], np.flatnonzero(part[2])) for part in parts)), order) for i in range(2))
        blocks = [Block(name, self.kinds[i], int((owners == i).sum())) for i, name in enumerate(self.names)]
        return blocks + [copy for i, copy in enumerate(self.copies * len(parts), len(blocks)) if i in owners], z, w

    def hermitian(self, name: str, *sizes: int) -> np.ndarray:
        return unpack(self.arrays.read(name, sum(size**2 for size in sizes)), sizes)

    def real_multiplier(self, name: str, parts: Sequence[tuple[acb_mat, acb_mat, np.ndarray]]) -> acb_mat:
        """w' D w - z' D z + 2 w' G z for a skew G, which is the multiplier with the Hermitian -j G."""
        blocks, z, w = self.sort(parts)
        both = self.hermitian(name, *(block.copies for block in blocks))
        return multiplier(blocks, both.real, -1j * both.imag, z, w)

    def prove_storage(self) -> arb:
        """A bound on the squared norm, from a storage function."""
        require(
            not self.is_pointwise and not self.copies, "a storage function needs one system, with no uncertain dynamics"
        )
        require("whole turn" not in self.kinds, "a storage function does not cover a whole turn")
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
        span = "from {:g} to {:g} rad/s".format(*self.axis)
        require(
            frequencies and frequencies[0] <= self.axis[0] and frequencies[-1] >= self.axis[1],
            f"the nodes do not run {span}",
        )
        x, w, again, u = free(self.states, self.channels, int(self.seen.sum()), self.inputs)
        z, motion, _ = self.apply(w, x, u)
        lead, w_again = x * corner - motion, self.spread(again, self.seen)
        z_again, _, y = self.apply(w_again, lead)
        blocks, z, w = self.sort([(z, w, np.ones(self.channels, bool)), (z_again, w_again, self.seen)])
        scale = unscale(blocks, read("scale", z.nrows()))
        z, w, sizes = scale * z, scale * w, [block.side * block.copies for block in blocks]
        gains = read("correction", self.inputs, self.states)
        require(not (self.is_pointwise and gains.any()), "a majorant on a band has a correction")
        correction = adjoint(u) * balls(gains) * lead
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
    """Prove that no case has a pole on its axis. Returns a bound on the H2 norm."""
    arrays = Arrays(system.arrays.store, system.arrays.prefix + "h2.")
    expect(not system.nodes, "H2 pieces come with other pieces")
    require(np.array_equal(arrays.read("model", None, None), system.matrix), "'h2.model' is not the matrix")
    claimed, count = arb(arrays.read("bound")), arrays.read("pieces", of=int)
    basis = arrays.read("basis", system.states, system.states) if "basis" in arrays else None
    entries = len(system.parameters)
    low, high = (np.array([arrays.read(f"{i}.{end}", entries) for i in range(count)]) for end in ("low", "high"))
    boxes, target = fit_boxes(system, low, high)
    prove_cover(low, high, target, "the H2 pieces")
    for i, block in enumerate(system.parameters):
        if system.role is not None and block.is_made_up and block.kind == "real":
            whole = (low[:, i] == low[:, i].min()).all() and (high[:, i] == high[:, i].max()).all()
            require(whole, f"an H2 piece splits the arc {block.name}, whose value changes with the frequency")
    if not is_pointwise(system):
        prove_nominal(system)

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
