"""Taylor expansions of a family's response over a box and a band, with a bound on all that they leave out.

The frequency is one more parameter, the last. With every parameter normalised to [-1, 1], the response is
``D + C Δ (I - A Δ)⁻¹ B``. Its terms of first and second order are computed exactly. The rest is
``(C Δ A) Δ (I - A Δ)⁻¹ (A Δ B)``, which the same series in absolute values bounds entry by entry. That series
converges only if the spectral radius of |A| is below 1, which also proves that no case has a pole in the band.
Everything works on stacks, whose first axis runs over the cells.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...certificate.family import Family
from ...numerics.linear import EPSILON, Array, nonzero
from .stacks import inverses, solutions

_WELL_CONDITIONED = 1e11
"""Below this condition number, the error of a solve is within twice its first-order bound."""
_POWER_STEPS = 10
_LARGEST_BACKGROUND = 0.98
"""Nearer to the unit circle, the exchange of input and output would be singular."""


@dataclass(frozen=True)
class Expansion:
    """At z in the unit box, the response is within `remainder` of ``value + slopes z + z' curvatures z``.

    That holds where `posed`. `branching_scores` tell how much of the remainder each parameter causes or, where not
    `posed`, how much of the spectral radius of |A|, which `loop_gain` then estimates.
    """

    value: Array
    slopes: Array
    curvatures: Array
    remainder: Array
    posed: Array
    branching_scores: Array
    loop_gain: Array

    def first_entry(self) -> Expansion:
        terms = (term[..., 0, 0] for term in (self.value, self.slopes, self.curvatures, self.remainder))
        value, slopes, curvatures, remainder = terms
        return Expansion(value, slopes, curvatures, remainder, self.posed, self.branching_scores, self.loop_gain)


@dataclass(frozen=True)
class Loops:
    """The matrices [[A, B], [C, D]], with a bound on the rounding `error` of each entry.

    `members` has a row for each parameter, which marks its channels.
    """

    matrix: Array
    error: Array
    members: Array

    @property
    def order(self) -> int:
        return int(self.members.shape[1])

    def __getitem__(self, cells: Array) -> Loops:
        return Loops(self.matrix[cells], self.error[cells], self.members)

    def _mixed(self, rows: Array, columns: Array, source: slice) -> Loops:
        """Take combinations of the rows and columns `source` as the outputs and inputs."""
        n = self.order

        def mix(matrix: Array, rows: Array, columns: Array) -> Array:
            matrix = np.concatenate([matrix[:, :n], rows @ matrix[:, source]], axis=1)
            return np.concatenate([matrix[:, :, :n], matrix[:, :, source] @ columns], axis=2)

        error = self.error + _rounding(self.matrix) * np.abs(self.matrix)
        return Loops(mix(self.matrix, rows, columns), mix(error, np.abs(rows), np.abs(columns)), self.members)

    def aligned(self) -> Loops:
        """Turn the outputs and inputs so that D is diagonal, with its largest singular value first."""
        n = self.order
        if self.matrix.shape[1:] == (n + 1, n + 1):
            return self
        left, _, right = np.linalg.svd(np.nan_to_num(self.matrix[:, n:, n:], posinf=0, neginf=0))
        return self._mixed(left.conj().swapaxes(1, 2), right.conj().swapaxes(1, 2), slice(n, None))

    def probed(self) -> Loops:
        """Return one input and one output, made of the channels, that show the pole nearest to the cell."""
        n = self.order
        a = np.nan_to_num(self.matrix[:, :n, :n], posinf=0, neginf=0)
        diagonal = np.diagonal(a, axis1=1, axis2=2)
        # Near a pole, A is nearly of rank one. These phases keep the terms of its eigenvalue from cancelling.
        phases = (diagonal.conj() / nonzero(np.abs(diagonal)))[:, None]
        row = np.eye(n)[np.abs(diagonal).argmax(axis=1), None]
        column = row.swapaxes(1, 2)
        for _ in range(3):
            row, column = row @ a * phases, a @ column * phases.swapaxes(1, 2)
            row, column = (vector / nonzero(np.abs(vector).max(axis=(1, 2), keepdims=True)) for vector in (row, column))
        return self._mixed(row, column, slice(n))

    def exchanged(self, background: Array) -> Loops:
        """Exchange the first input u and output y, after a turn that keeps |u|² - |y|².

        For a single entry g, the result is ``h = (1 - conj(p) g) / (g - p)``, where p is the `background`, and
        |p| < 1. So |h| > 1 exactly where |g| < 1, and ``h = -conj(p)`` at a pole. Near a resonance g runs round a
        circle through p, and h along a line, which an expansion follows much further.
        """
        n, p = self.order, background[:, None, None]
        scale = np.sqrt(1 - np.abs(p) ** 2)
        pivot = self.matrix[:, n, n, None, None] - p
        pivot_error = self.error[:, n, n, None, None] + EPSILON * (np.abs(pivot) + np.abs(p))
        column, row = self.matrix[:, :, n, None].copy(), self.matrix[:, n, None].copy()
        column[:, n], row[:, :, n] = scale[:, 0], -scale[:, 0]
        column_error, row_error = self.error[:, :, n, None].copy(), self.error[:, n, None].copy()
        column_error[:, n] = row_error[:, :, n] = 4 * EPSILON / scale[:, 0]
        matrix, error = self.matrix.copy(), self.error.copy()
        matrix[:, n] = matrix[:, :, n] = error[:, n] = error[:, :, n] = 0
        matrix[:, n, n] = -background.conj()
        matrix -= column * (row / pivot)
        drift = np.where(pivot_error < np.abs(pivot) / 2, pivot_error / np.abs(pivot) + 8 * EPSILON, np.nan)
        left = np.concatenate([column_error + drift * np.abs(column), np.abs(column)], axis=2)
        error += left @ (2 / np.abs(pivot) * np.concatenate([np.abs(row) + row_error, row_error], axis=1))
        return Loops(matrix, error, self.members)

    def background(self) -> Array:
        """Return the p, inside the unit circle, that makes the first entry of `exchanged` most nearly linear."""
        n = self.order
        a, b, c = self.matrix[:, :n, :n], self.matrix[:, :n, n], self.matrix[:, n, :n]
        slopes = (b * c) @ self.members.T
        steepest = slopes.conj() @ self.members
        bend = ((c * steepest)[:, None] @ a @ (b * steepest)[:, :, None])[:, 0, 0]
        p = np.nan_to_num(self.matrix[:, n, n] - (np.abs(slopes) ** 2).sum(axis=1) ** 2 / bend, posinf=0, neginf=0)
        return p / np.maximum(np.abs(p) / _LARGEST_BACKGROUND, 1)

    def expand(self) -> Expansion:
        n, members, count = self.order, self.members, len(self.matrix)
        a, b, c, d = self.matrix[:, :n, :n], self.matrix[:, :n, n:], self.matrix[:, n:, :n], self.matrix[:, n:, n:]
        blocks, (outputs, inputs) = len(members), d.shape[1:]
        rows = (c[:, None] * members[:, None]).reshape(count, blocks * outputs, n)
        after = a @ (b[:, :, None] * members.T[:, :, None]).reshape(count, n, blocks * inputs)
        slopes = (rows @ b).reshape(count, blocks, outputs, inputs)
        curvatures = (rows @ after).reshape(count, blocks, outputs, blocks, inputs).swapaxes(2, 3)
        before = np.abs(rows @ a).reshape(count, blocks, outputs, n)
        after = np.abs(after).reshape(count, n, blocks, inputs)

        size = np.abs(self.matrix)
        error = self.error + _rounding(self.matrix) * size
        size += error
        loop = size[:, :n, :n]
        # The series is summed for a slightly larger matrix, and the sums are checked, not trusted. A positive vector
        # that exceeds its own image proves the spectral radius below 1; one that exceeds it by the source, a bound.
        pencil = np.eye(n) - (1 + 1e-7) * loop
        sources = np.concatenate([after.sum(axis=2), size[:, :n, n:]], axis=2)
        floor = 1e-14 * sources.max(axis=1, keepdims=True) + 1e-100
        sums = solutions(pencil, (1 + 1e-7) * sources + floor)
        exceeding = (sums > 0) & (sums > (sources + loop @ sums) * (1 + _rounding(loop)))
        tail, reach = sums[:, :, :inputs], sums[:, :, inputs:]
        sinks = np.concatenate([before.sum(axis=(1, 2))[:, None], size[:, n:, :n]], axis=1)
        sight = np.abs(solutions(pencil.swapaxes(1, 2), sinks.swapaxes(1, 2))).swapaxes(1, 2)
        rounding = error[:, :, :n] @ reach + error[:, :, n:]
        remainder = before.sum(axis=1) @ tail + 4 * (sight[:, 1:] @ rounding[:, :n] + rounding[:, n:])
        posed = np.asarray(exceeding.all(axis=(1, 2)) & np.isfinite(remainder).all(axis=(1, 2)))

        head, tail = sight[:, :1], tail.sum(axis=2, keepdims=True)
        branching_scores = (before.sum(axis=2) @ tail)[:, :, 0] + (head @ after.sum(axis=3))[:, 0]
        branching_scores += (head[:, 0] * tail[:, :, 0]) @ members.T
        branching_scores *= remainder.max(axis=(1, 2))[:, None] / nonzero(branching_scores.sum(axis=1, keepdims=True))
        loop_gain = np.zeros(count)
        loop_gain[~posed], branching_scores[~posed] = _dominant_loop(loop[~posed], members)
        return Expansion(
            d, slopes, (curvatures + curvatures.swapaxes(1, 2)) / 2, remainder, posed, branching_scores, loop_gain
        )


def _rounding(matrix: Array) -> float:
    """Bound the relative error of a sum of products along one side of a matrix."""
    return 2 * (max(matrix.shape[-2:]) + 4) * EPSILON


def _dominant_loop(size: Array, members: Array) -> tuple[Array, Array]:
    """Estimate the spectral radius of each nonnegative matrix, and each parameter's share in it."""
    broken = ~np.isfinite(size.sum(axis=(1, 2)))
    size = np.where(broken[:, None, None], 1.0, size)
    right = np.ones((*size.shape[:2], 1))
    left = right.swapaxes(1, 2)
    radius = np.ones((len(size), 1, 1))
    for _ in range(_POWER_STEPS):
        image = size @ right
        radius = left @ image / nonzero(left @ right)
        right, left = image + radius / 4 * right, left @ size + radius / 4 * left
        right, left = (vector / nonzero(vector.max(axis=(1, 2), keepdims=True)) for vector in (right, left))
    return np.where(broken, np.inf, radius[:, 0, 0]), (left[:, 0] * right[:, :, 0]) @ members.T


def _frequency_charts(low: Array, high: Array) -> Array:
    """Return (a, b, c, d) such that ``1/s = (c + d z) / (a + b z)`` runs over each band, as z goes from -1 to 1.

    Each end is a ratio, scaled so that the middle is their geometric mean where that exists.
    """
    unbounded = np.isinf(high)
    first = np.where(unbounded, 1.0, np.sqrt(nonzero(np.where(low > 0, low, high))))
    last = np.sqrt(nonzero(np.where(unbounded, 1.0, high)))
    start = np.where(np.isinf(low), np.array([[1j], [0]]), np.array([1j * low / first, 1 / first]))
    end = np.where(unbounded, start * [[1], [0]], np.array([1j * high / last, 1 / last]))
    middle, half = (start + end) / 2, (end - start) / 2
    return np.array([middle[0], half[0], middle[1], half[1]])


def middles(low: Array, high: Array) -> Array:
    """Return the frequency at the centre of each band's chart. No band may run from 0 to infinity."""
    return np.where(np.isinf(high), 2 * low, np.where(low > 0, np.sqrt(low) * np.sqrt(high), high / 2))


def loops_over(family: Family, charts: Array, low: Array, high: Array, limit: float) -> Loops:
    """Return the response, divided by `limit`, over boxes with these `charts` and the bands from `low` to `high`."""
    n = family.order + family.states
    matrix, unit = family.working_matrix.center.copy(), _rounding(family.lft.matrix)
    # Every error below is `unit` times a size, so the error that the matrix already has is added to its size.
    size = np.abs(matrix) + family.working_matrix.radius / unit
    matrix[n:] /= limit
    size[n:] /= limit
    frequency = np.repeat(_frequency_charts(low, high)[:, :, None], family.states, axis=2)
    a, b, c, d = np.concatenate([charts, frequency], axis=2)[:, :, None]
    channels = np.arange(n)

    def with_diagonal(stack: Array, diagonal: Array) -> Array:
        stack[:, channels, channels] += diagonal[:, 0]
        return stack

    gains = np.concatenate([d, np.ones((len(low), 1, matrix.shape[1] - n))], axis=2)
    pencil, pencil_size = with_diagonal(matrix[:n, :n] * -c, a), with_diagonal(size[:n, :n] * np.abs(c), np.abs(a))
    result, error = with_diagonal(matrix * gains, -b), with_diagonal(size * np.abs(gains), np.abs(b))
    inverse = inverses(pencil)
    solved = inverse @ result[:, :n]
    inverse_size, solved_size = np.abs(inverse), np.abs(solved)
    residual = np.abs(result[:, :n] - pencil @ solved) + unit * (pencil_size @ solved_size + error[:, :n])
    error[:, :n] = 2 * inverse_size @ residual
    error[:, n:] = unit * error[:, n:] + size[n:, :n] * np.abs(c) @ (error[:, :n] + unit * solved_size)
    error[~(np.einsum("nij,nji->n", inverse_size, pencil_size) < _WELL_CONDITIONED)] = np.nan
    result[:, :n] = solved
    result[:, n:] += matrix[n:, :n] * c @ solved
    sizes = np.array([*family.sizes, family.states], int)
    return Loops(result, error, np.repeat(np.eye(len(sizes)), sizes, axis=1))
