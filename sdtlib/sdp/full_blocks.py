"""The unknowns and the constraints of full-block multipliers, for groups of real parameters.

A group with k channels has one Hermitian matrix of order 2k, in its rows u = w - z and y = w + z. It is held as a
real matrix: real parts on and above the diagonal, and the imaginary parts of those above it in their mirror images.
`certificate/full_block.py` says which constraints make it a multiplier. Each of them is ``sign * frame* matrix frame``.
"""

from __future__ import annotations

import itertools

import numpy as np

from ..numerics.linear import Array, adjoint


class FullBlocks:
    """The groups whose parameters have the same `sizes`, as one stack.

    `channels` has a row for each group, out of `order` in all. Their unknowns are at `places`, from `first` on.
    """

    def __init__(self, sizes: tuple[int, ...], channels: Array, order: int, first: int) -> None:
        groups, width = channels.shape
        self.channels, self.rows = channels, np.hstack([channels, order + channels])
        self.places = first + np.arange(groups * (2 * width) ** 2).reshape(groups, 2 * width, 2 * width)
        owners = np.repeat(np.arange(len(sizes)), sizes)
        vertices = np.array(list(itertools.product((-1.0, 1.0), repeat=len(sizes))))[:, owners]
        alone = (np.arange(len(sizes))[:, None] == owners).astype(float)
        # At a vertex, w is ±z. For the convexity in one parameter, only its own w is not zero.
        halves = np.r_[vertices - 1, alone], np.r_[vertices + 1, alone]
        self._frames = np.concatenate([half[:, None] * np.eye(width) for half in halves], axis=1).astype(complex)
        self.is_vertex = np.arange(len(self._frames)) < len(vertices)
        self._signs = np.where(self.is_vertex, -1.0, 1.0)[:, None, None]
        self.padding = np.r_[0 * vertices, 1 - alone][:, None] * np.eye(width)
        self._upper, self._diagonal = np.triu(np.ones((2 * width,) * 2), 1), np.eye(2 * width)
        self._to_z_and_w = np.kron([[-1.0, 1.0], [1.0, 1.0]], np.eye(width))
        self.is_own_cross_term = np.kron([[0, 1], [1, 0]], owners[:, None] == owners)

    def matrices(self, x: Array) -> Array:
        held = x[self.places]
        above = (held + 1j * held.swapaxes(1, 2)) * self._upper
        return np.asarray(above + adjoint(above) + held * self._diagonal)

    def in_z_and_w(self, x: Array) -> Array:
        """Return the matrices as forms in (z, w), exactly Hermitian."""
        forms = self._to_z_and_w.T @ self.matrices(x) @ self._to_z_and_w
        return np.asarray((forms + adjoint(forms)) / 2)

    def diagonal_start(self, for_z: Array, for_w: Array) -> Array:
        """Return the unknowns of the forms with these diagonals, which have a row for each group."""
        turn = self._to_z_and_w / 2
        return np.asarray(np.triu((turn * np.hstack([for_z, for_w])[:, None]) @ turn.T))

    def traces(self, moments: Array) -> Array:
        """Return, for each unknown, the trace of its basis matrix times a Hermitian matrix for its group."""
        return np.asarray(moments.real * (2 * self._upper + self._diagonal) - 2 * moments.imag * self._upper.T)

    def frames(self, scaling: Array | None = None) -> Array:
        """Return the frames of the constraints, for each group, once those are in the given scaling."""
        return self._frames[None] if scaling is None else self._frames @ adjoint(scaling)

    def constraints(self, frames: Array, matrices: Array) -> Array:
        """Return the linear parts of the constraints. The `padding` fills those that are smaller than the rest."""
        return np.asarray(self._signs * (adjoint(frames) @ matrices[:, None] @ frames))

    def moments(self, frames: Array, duals: Array) -> Array:
        """The adjoint of `constraints`."""
        return np.asarray((frames @ (self._signs * duals) @ adjoint(frames)).sum(axis=1))

    def curvature(self, frames: Array) -> Array:
        """Return, for each group, the Gram matrix of the map from its unknowns to its constraints."""
        groups, count, side, _ = frames.shape
        flat = (frames @ adjoint(frames)).reshape(groups, count, side**2)
        # The map and its adjoint turn the single entry (c, d) into the matrix with the entries images[c, d, a, b].
        images = (flat.swapaxes(1, 2) @ flat).reshape(groups, *[side] * 4).transpose(0, 2, 3, 1, 4)
        mirrored, upper, diagonal = images.swapaxes(1, 2), self._upper[..., None, None], self._diagonal[..., None, None]
        of_basis = (images + mirrored) * (upper + diagonal / 2) + 1j * (mirrored - images) * upper.swapaxes(0, 1)
        return self.traces(of_basis).reshape(groups, side**2, side**2)
