"""Lower bounds on mu: structured perturbations that make I - MΔ singular.

If Q has the structure and M Q has a real eigenvalue, then Q over that eigenvalue is such a perturbation (Young
and Doyle 1990). A local ascent raises the eigenvalue while it holds it real, which also works where every block
is real.
"""

from __future__ import annotations

import cmath
import contextlib
from collections.abc import Sequence

import numpy as np
import scipy.optimize

from ...bounding.perturbation import iterate
from ...common.budget import check_time
from ...numerics.blocks import split_blocks
from ...numerics.linear import EPSILON, Array, nonzero
from .structure import Structure

_SINGULAR = 50 * EPSILON
"""The rounding of an eigenvalue, as a share of the matrix's norm."""
_CLUSTER = 1e-3
"""Eigenvalues this close may be one repeated value that rounding has split."""
_MOST_STEPS = 60


class LowerBound:
    """`witness` holds one copy of each block of a perturbation of size 1 / `level`, once one is found."""

    def __init__(self, matrix: Array, structure: Structure, deadline: float) -> None:
        self._matrix, self._structure, self._deadline = matrix, structure, deadline
        self.level = 0.0
        self.witness: list[Array] | None = None

    def climb_from_reals(self, reals: Array, level: float) -> None:
        """Start with the real blocks at `reals` / `level`, and the complex ones from a power iteration."""
        structure, count = self._structure, self._structure.reals
        blocks: Sequence[Array] = ()
        with contextlib.suppress(np.linalg.LinAlgError):
            if structure.blocks:
                loop = np.eye(structure.order) - self._matrix * structure.spread(reals / level, 0.0)
                rest = np.linalg.solve(loop + 1e-12j * np.eye(len(loop)), self._matrix)[count:, count:]
                delta = iterate(rest[None], structure.blocks, 1.0, 15)[0]
                root = max(np.linalg.eigvals(rest @ delta), key=abs)
                blocks = split_blocks(structure.blocks, delta * np.exp(-1j * np.angle(root)))
            self._climb(reals, blocks)

    def climb_from_input(self, inputs: Array, level: float) -> None:
        """Start with the blocks that come nearest to sending the output for `inputs`, over `level`, back to them."""
        outputs, count = self._matrix @ inputs / level, len(self._structure.sizes)
        products = [inputs[rows] @ outputs[rows].conj().T for rows in self._structure.channels]
        powers = [np.sum(np.abs(outputs[rows]) ** 2) for rows in self._structure.channels[:count]]
        reals = np.array([product.item().real for product in products[:count]]) / nonzero(np.array(powers))
        with contextlib.suppress(np.linalg.LinAlgError):
            factors = [np.linalg.svd(product) for product in products[count:]]
            self._climb(reals.clip(-1, 1), [left @ right for left, _, right in factors])

    def _climb(self, reals: Array, blocks: Sequence[Array]) -> None:
        check_time(self._deadline)
        ascent = _Ascent(self._matrix, self._structure, reals, blocks, self._deadline)
        self.offer(*ascent.at(ascent.start))
        if abs(ascent.unit) > EPSILON:
            self.offer(*ascent.at(ascent.run()))

    def offer(self, values: list[Array], root: complex) -> None:
        """Keep blocks whose loop has a real eigenvalue near `root`, if they are the best so far and pass the check."""
        if not (cmath.isfinite(root) and all(np.isfinite(value).all() for value in values)):
            return
        size = max(float(np.linalg.norm(value, 2) if value.size > 1 else abs(value.item())) for value in values)
        if not abs(root.real) > self.level * size:
            return
        loop = self._matrix @ self._structure.assemble(values)
        roots = np.linalg.eigvals(loop)
        noise = _SINGULAR * float(np.linalg.norm(loop))

        def distance(point: complex) -> float:
            return float(np.linalg.svd(point * np.eye(len(loop)) - loop, compute_uv=False)[-1])

        # Rounding scatters a defective eigenvalue, but not the mean of the scatter. It also makes eigenvalues out of
        # nothing in a nilpotent matrix: there the loop is just as singular a little further out.
        near = roots[np.abs(roots - root) <= _CLUSTER * abs(root) + noise]
        for value in (near.mean().real, root.real) if len(near) else ():
            if abs(value) > self.level * size and distance(value) <= noise < distance(1.01 * value) / 100:
                self.level, self.witness = abs(value) / size, [block / value for block in values]
                return


class _Ascent:
    """Follows one eigenvalue of M Q. The unknowns are the real blocks, then a few numbers for each complex block.

    A full block that occurs once is the product of two unit vectors. Any other complex block only turns in phase.
    """

    def __init__(
        self, matrix: Array, structure: Structure, reals: Array, blocks: Sequence[Array], deadline: float
    ) -> None:
        self._matrix, self._structure, self._deadline = matrix, structure, deadline
        roots, vectors = np.linalg.eig(matrix @ structure.assemble([*reals, *blocks]))
        index = np.argmax(np.abs(roots.real) - np.abs(roots.imag) / 2)
        self._blocks = blocks
        self._vectors = np.linalg.inv(vectors + 1e-150 * np.eye(len(roots)))[index], vectors[:, index]
        self.unit = float(np.copysign(abs(roots[index]), roots[index].real))
        pieces = [np.asarray(reals, float)]
        for rows, block in zip(structure.complex_channels, blocks, strict=True):
            if len(rows) > 1 == rows.shape[1]:
                signal = vectors[rows[:, 0], index] + 1e-100
                signal = signal / np.linalg.norm(signal)
                pieces.append(np.r_[block @ signal, signal].astype(complex).view(float))
            else:
                pieces.append(np.zeros(1))
        self._ends = np.cumsum([len(piece) for piece in pieces])[:-1]
        self.start = np.concatenate(pieces)
        self._last = self.start + np.inf, complex(roots[index]), np.zeros(len(self.start), complex)

    def _values(self, x: Array) -> list[Array]:
        reals, *others = np.split(x, self._ends)
        values = list(reals.reshape(-1, 1, 1))
        for numbers, block in zip(others, self._blocks, strict=True):
            if len(numbers) == 1:
                values.append(block * np.exp(1j * numbers[0]))
            else:
                left, right = numbers.view(complex).reshape(2, -1)
                values.append(np.outer(left, right.conj()) / (np.linalg.norm(left) * np.linalg.norm(right)))
        return values

    def at(self, x: Array) -> tuple[list[Array], complex]:
        return self._values(x), self._root(x)[0]

    def _root(self, x: Array) -> tuple[complex, Array]:
        """Return the eigenvalue and its derivative by each unknown."""
        before, root, slope = self._last
        if np.array_equal(x, before):
            return root, slope
        check_time(self._deadline)
        values = self._values(x)
        roots, vectors = np.linalg.eig(self._matrix @ self._structure.assemble(values))
        inverse = np.linalg.inv(vectors + 1e-150 * np.eye(len(roots)))
        # Eigenvalues crowd near zero, so the one to follow is told by its vectors, not by its place.
        left, right = self._vectors
        overlaps = np.abs(left @ vectors) * np.abs(inverse @ right)
        overlaps[np.abs(roots) <= 1e-6 * np.abs(roots).max()] = 0
        index = np.argmax(np.nan_to_num(overlaps))
        self._vectors = inverse[index], vectors[:, index]
        root, left, right = complex(roots[index]), inverse[index] @ self._matrix, vectors[:, index]
        weights = [left[rows] @ right[rows].T for rows in self._structure.channels]
        count = len(self._structure.sizes)
        slopes = [weight.ravel() for weight in weights[:count]]
        for numbers, weight, value in zip(np.split(x, self._ends)[1:], weights[count:], values[count:], strict=True):
            term = np.sum(weight * value)
            if len(numbers) == 1:
                slopes.append(np.array([1j * term]))
                continue
            u, v = numbers.view(complex).reshape(2, -1)
            lengths = np.linalg.norm(u), np.linalg.norm(v)
            linear = np.r_[np.outer(weight @ v.conj(), [1, 1j]).ravel(), np.outer(u @ weight, [1, -1j]).ravel()]
            slopes.append(linear / np.prod(lengths) - term * numbers / np.repeat(lengths, 2 * len(u)) ** 2)
        self._last = x.copy(), root, np.nan_to_num(np.concatenate(slopes)).clip(-1e20, 1e20)
        return self._last[1:]

    def run(self) -> Array:
        """Return a local maximum, with the eigenvalue made real to rounding if that is possible."""
        count, unit = len(self._structure.sizes), self.unit
        root, slope = self._root(self.start)
        stays_real = max(abs(root.imag), np.abs(slope.imag).max()) < 1e-12 * abs(unit)

        def logarithm(x: Array) -> tuple[complex, Array]:
            # Without it, shrinking all blocks to zero would be the easiest way to make the eigenvalue real.
            root, slope = self._root(x)
            return cmath.log(root / unit or 1e-100), slope / (root or 1.0)

        real = {"type": "eq", "fun": lambda x: logarithm(x)[0].imag, "jac": lambda x: logarithm(x)[1].imag.copy()}
        x = scipy.optimize.minimize(
            lambda x: (-logarithm(x)[0].real, -logarithm(x)[1].real),
            self.start,
            jac=True,
            method="SLSQP",
            bounds=[(-1, 1)] * count + [(None, None)] * (len(self.start) - count),
            constraints=[] if stays_real else [real],
            options={"maxiter": _MOST_STEPS, "ftol": 1e-10},
        ).x
        # Newton's method ends the job. Real blocks at their bounds move last, since that makes the whole larger.
        weights = np.where((np.arange(len(x)) < count) & (np.abs(x) > 1 - 1e-9), 1e-6, 1.0)
        for _ in range(8):
            root, slope = self._root(x)
            direction = weights * slope.imag
            if abs(root.imag) <= 4 * EPSILON * abs(root) or not abs(root.imag) * 1e-12 < direction @ slope.imag:
                break
            x = x - root.imag * direction / (direction @ slope.imag)
        return x
