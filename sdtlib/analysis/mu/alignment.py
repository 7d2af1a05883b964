"""Candidates for the lower bound on mu, for a whole stack of matrices at once. `LowerBound.offer` checks them.

Inverse iteration follows one eigenvalue of M Q. Each step turns the complex blocks of Q towards its eigenvectors, as
in the power iteration, and moves the real ones uphill, with one multiplier chosen so that the eigenvalue becomes
real. The step shrinks whenever it turns back, which damps the cycles of the plain power iteration (Young and
Doyle 1990).
"""

from __future__ import annotations

import numpy as np

from ...common.budget import check_time
from ...numerics.linear import EPSILON, Array, nonzero
from .diagonal import each
from .structure import Structure

_MOST_STEPS = 40
_POLISHES = 6
_SETTLED = 1e-5
"""An iteration ends for a matrix whose vectors move less than this."""
_SHARES = np.linspace(0, 1, 17)


class _Entries:
    """A perturbation as a row of numbers: one copy of each block, row by row, so that the real ones come first."""

    def __init__(self, structure: Structure) -> None:
        self.order, self.reals, self._sizes = structure.order, len(structure.sizes), list(map(len, structure.channels))
        self._rows = np.concatenate([np.repeat(rows, len(rows), axis=0).ravel() for rows in structure.channels])
        self._columns = np.concatenate([np.tile(rows, (len(rows), 1)).ravel() for rows in structure.channels])
        self._copies = np.concatenate([np.full(len(rows) ** 2, rows.shape[1]) for rows in structure.channels])
        self._counts = np.square(self._sizes)
        self._firsts, self._starts = (np.cumsum(counts) - counts for counts in (self._copies, self._counts))

    def matrices(self, values: Array) -> Array:
        result = np.zeros((len(values), self.order, self.order), complex)
        result[:, self._rows, self._columns] = np.repeat(values, self._copies, axis=1)
        return result

    def weights(self, left: Array, right: Array) -> Array:
        """Return the derivative of ``left @ Q @ right`` by each number."""
        return np.add.reduceat(left[:, self._rows] * right[:, self._columns], self._firsts, axis=1)

    def aligned(self, weights: Array) -> Array:
        """Return blocks of norm at most 1 whose products with the weights are positive and large."""
        norms = np.sqrt(np.add.reduceat(np.abs(weights) ** 2, self._starts, axis=1))
        return weights.conj() / np.repeat(nonzero(norms), self._counts, axis=1)

    def blocks(self, values: Array) -> list[Array]:
        return [values[start : start + n * n].reshape(n, n) for start, n in zip(self._starts, self._sizes, strict=True)]


def _follow(
    matrices: Array, entries: _Entries, values: Array, vectors: Array, guess: Array
) -> tuple[Array, Array, Array]:
    """Return the eigenvalue near `guess`, its left and right vectors, and the derivatives of its logarithm."""
    loops = matrices @ entries.matrices(values)
    resolvent = each(np.linalg.inv, np.eye(entries.order) - loops / (guess[:, :, None] * (1 + 1e-10 + 1e-10j)))
    left, right = vectors[:, :1], vectors[:, 1, :, None]
    for _ in range(3):
        left, right = left @ resolvent, resolvent @ right
    product = left @ loops @ right
    weights = entries.weights((left @ matrices / product)[:, 0], right[:, :, 0])
    vectors = np.stack([left[:, 0], right[:, :, 0]], axis=1)
    return (product / (left @ right))[:, 0], vectors / np.linalg.norm(vectors, axis=2, keepdims=True), weights


def _move(entries: _Entries, values: Array, weights: Array, phase: Array, step: Array) -> Array:
    """Return the change of the blocks that raises the eigenvalue and, to first order, cancels its `phase`."""
    count, aligned = entries.reals, entries.aligned(weights)
    reals, slopes, share = values[:, :count, None].real, weights[:, :count, None], np.minimum(step, 1)
    pulls = (step * aligned[:, :count].conj())[:, :, None]
    now, reach = (share * (weights * x)[:, count:].sum(axis=1, keepdims=True) for x in (values, aligned))

    def moves(angles: Array) -> Array:
        return np.clip(reals + (pulls * np.exp(-1j * angles[:, None])).real, -1, 1) - reals

    low, width, rows = np.full_like(phase, -np.pi / 2), np.pi, np.arange(len(values))[:, None]
    for _ in range(3 if count else 0):
        angles = low + width * _SHARES
        misses = phase + (slopes.imag * moves(angles)).sum(axis=1) + reach.real * np.sin(angles) - now.imag
        index = np.clip((misses < 0).sum(axis=1, keepdims=True), 1, len(_SHARES) - 1)
        low, width = angles[rows, index - 1], width * _SHARES[1]
        below, above = misses[rows, index - 1], misses[rows, index]
    angle = low + width * np.clip(below / nonzero(below - above), 0, 1) if count else -phase
    return np.hstack([moves(angle)[:, :, 0], share * (aligned * np.exp(1j * angle) - values)[:, count:]])


def _polish(matrices: Array, entries: _Entries, values: Array, vectors: Array, root: Array) -> tuple[Array, Array]:
    """Make the eigenvalue real by Newton's method. Real blocks at their bounds move last."""
    count = entries.reals
    for _ in range(_POLISHES if count else 2):
        root, vectors, weights = _follow(matrices, entries, values, vectors, root)
        turning = (weights * values)[:, count:].sum(axis=1, keepdims=True).real
        slopes = np.hstack([weights[:, :count].imag, turning])
        direction = slopes * np.where(np.abs(np.hstack([values[:, :count], 0 * root])) > 1 - 1e-9, 1e-6, 1.0)
        phase = np.where(np.abs(root.imag) > 2 * EPSILON * np.abs(root), np.angle(root), 0.0)
        change = (-phase * direction / ((direction * slopes).sum(axis=1, keepdims=True) + 1e-24)).clip(-0.5, 0.5)
        values = np.hstack([values[:, :count] + change[:, :-1], values[:, count:] * np.exp(1j * change[:, -1:])])
        root = root * np.exp(1j * (change * slopes).sum(axis=1, keepdims=True))
    return values, root


def align(
    matrices: Array, structure: Structure, inputs: Array, levels: Array, deadline: float
) -> list[tuple[list[Array], complex]]:
    """Return for each matrix the blocks of a Q, and an eigenvalue of M Q that is locally largest and, with luck, real.

    Each search starts from the blocks that come nearest to sending the output for its input, over its level, back.
    """
    entries, root = _Entries(structure), levels[:, None].astype(complex)
    count, outputs = entries.reals, (matrices @ inputs[:, :, None])[:, :, 0] / root
    weights = entries.weights(inputs.conj(), outputs)
    values, powers = entries.aligned(weights), entries.weights(outputs.conj(), outputs).real
    values[:, :count] = (weights.real / nonzero(powers))[:, :count].clip(-1, 1)
    vectors = np.stack([outputs.conj(), outputs], axis=1)
    step, last, active = np.ones((len(values), 1)), 0 * values, np.arange(len(values))
    for index in range(_MOST_STEPS):
        check_time(deadline)
        found, vectors[active], weights = _follow(
            matrices[active], entries, values[active], vectors[active], root[active]
        )
        change = _move(entries, values[active], weights, np.angle(found), step[active])
        values[active] += change
        root[active] = found * np.exp((weights * change).sum(axis=1, keepdims=True))
        returns = (np.abs(weights) * (change * last[active].conj()).real).sum(axis=1, keepdims=True) < 0
        step[active] *= np.where(returns, 0.6, 1.1 if index < _MOST_STEPS - 8 else 0.7)
        last[active], step = change, np.minimum(step, 2)
        active = active[(np.abs(weights) * np.abs(change) ** 2).sum(axis=1) > _SETTLED**2]
        if not len(active):
            break
    values, root = _polish(matrices, entries, values, vectors, root)
    return [(entries.blocks(row), complex(value)) for row, value in zip(values, root[:, 0], strict=True)]
