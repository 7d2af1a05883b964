"""A system with every quantity fixed: its poles, its frequency response, and how they change with the quantities."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from .equations import gramian_factor, gramians
from .grids import pole_grid
from .linear import EPSILON, Array, balance, nonzero, rescale
from .peaks import EVERY_FREQUENCY, Band, is_in_band
from .stability import is_stable_as_given, pole_gaps

_NEAR_ORIGIN = 1e-6
"""A pole this much slower than the fastest may be one at zero, moved by rounding."""
_WELL_CONDITIONED = 1e7
"""A modal form that magnifies rounding by more than this is not used, even for estimates."""
_EIGENVALUE_ROUNDING = 100 * EPSILON
"""A generous estimate of the backward error of LAPACK's eigenvalues. It only picks the poles to look at closely."""
_CANCELLATION = 1e-6
"""A squared H2 norm below this share of its terms is computed again, from a factor of the Gramian."""


@dataclass(frozen=True)
class Frozen:
    """The state space ``matrix = [[A, B], [C, D]]``.

    Its derivative by quantity i is ``left @ diag(members[i]) @ right``. If it stands for another system on only part of
    the imaginary axis, `axis` is that band, and poles of other sizes mean nothing.
    """

    matrix: Array
    states: int
    left: Array
    right: Array
    members: Array
    axis: Band = EVERY_FREQUENCY

    @classmethod
    def of(cls, a: Array, b: Array, c: Array, d: Array) -> Frozen:
        """Return a system that depends on no quantity."""
        matrix = np.block([[a, b], [c, d]])
        return cls(matrix, len(a), matrix[:, :0], matrix[:0], matrix[:0, :0])

    @property
    def parts(self) -> tuple[Array, Array, Array, Array]:
        n, matrix = self.states, self.matrix
        return matrix[:n, :n], matrix[:n, n:], matrix[n:, :n], matrix[n:, n:]

    @cached_property
    def _modes(self) -> tuple[Array, Array, Array]:
        """The poles, with their right and left eigenvectors."""
        poles, vectors = np.linalg.eig(self.parts[0])
        try:
            inverse = np.linalg.inv(vectors)
        except np.linalg.LinAlgError:
            inverse = np.linalg.pinv(vectors) + 1 / EPSILON
        return poles.astype(complex), vectors, np.nan_to_num(inverse, nan=1e100).clip(-1e100, 1e100)

    @property
    def poles(self) -> Array:
        return self._modes[0]

    @property
    def counts(self) -> Array:
        """Whether each pole has a size within `axis`."""
        return is_in_band(self.poles, self.axis)

    @cached_property
    def unstable_pole(self) -> complex | None:
        """The rightmost pole that is unstable or marginal, if any.

        A pole that lies within its estimated error of the axis counts, unless an enclosure proves the system stable.
        None is no proof of stability: `stability.is_stable` gives that.
        """
        poles, right, left = self._modes
        a = self.parts[0]
        normwise = _EIGENVALUE_ROUNDING * np.abs(rescale(a, balance(np.abs(a), len(a)))).sum(axis=0).max(initial=0)
        with np.errstate(all="ignore"):
            residuals = 10 * np.abs(a @ right - right * poles) + _EIGENVALUE_ROUNDING * np.abs(a) @ np.abs(right)
            errors = np.sum(np.abs(left) * residuals.T, axis=1)
        # That first-order estimate holds for a pole that stands apart. For a repeated one it is far too large.
        errors = np.where(errors < pole_gaps(poles) / 10, errors, np.fmin(errors, normwise))
        sizes, is_whole = np.abs(poles), self.axis == EVERY_FREQUENCY
        if is_whole and len(a) and sizes.min() < _NEAR_ORIGIN * sizes.max() and np.linalg.slogdet(-a)[0] <= 0:
            errors[sizes.argmin()] = math.inf  # The poles of a stable matrix would give a positive determinant.
        suspects = poles[(poles.real >= -errors) & self.counts]
        if not len(suspects) or ((poles.real < errors).all() and is_stable_as_given(a)):
            return None
        return complex(suspects[np.argmax(suspects.real)])

    def pole_gradients(self) -> Array:
        """Return the derivative of each pole (rows) by each quantity (columns)."""
        _, right, left = self._modes
        return ((left @ self.left[: self.states]) * (self.right[:, : self.states] @ right).T) @ self.members.T

    @cached_property
    def _residues(self) -> Array | None:
        _, right, left = self._modes
        _, b, c, d = self.parts
        if (np.abs(left) * np.abs(right).T).sum(axis=1).max(initial=0) > _WELL_CONDITIONED:
            return None
        residues: Array = ((c @ right).T[:, :, None] * (left @ b)[:, None, :]).reshape(self.states, d.size)
        # A triangular Jordan block passes that test, but its residues are huge and cancel at every frequency.
        terms = 1 / ((1 + 1j) * 0.7 * nonzero(np.abs(self.poles))[:, None] - self.poles)
        apart, together = (np.abs(sums).max(initial=0) for sums in (np.abs(terms) @ np.abs(residues), terms @ residues))
        return None if apart > _WELL_CONDITIONED * together else residues

    def responses(self, frequencies: Array) -> Array:
        """Estimate the response at many finite frequencies, quickly, from the modal form."""
        a, b, c, d = self.parts
        if self._residues is None:
            return np.array([frequency_response(a, b, c, d, frequency) for frequency in frequencies])
        return (1 / (1j * frequencies[:, None] - self.poles) @ self._residues).reshape(-1, *d.shape) + d

    def gains(self, frequencies: Array) -> Array:
        """Estimate the largest singular value at many finite frequencies."""
        response = self.responses(frequencies)
        size = nonzero(np.abs(response).max(axis=(1, 2)))
        response /= size[:, None, None]
        outputs, inputs = response.shape[1:]
        if min(outputs, inputs) == 1:
            return size * np.linalg.norm(response, axis=(1, 2))
        adjoint = response.conj().swapaxes(1, 2)
        return size * np.sqrt(np.linalg.eigvalsh(response @ adjoint if outputs < inputs else adjoint @ response)[:, -1])

    def singular_values(self, frequency: float) -> tuple[Array, Array]:
        """Return the singular values at one frequency, and the derivative of each (rows) by each quantity."""
        u, values, vh = np.linalg.svd(frequency_response(*self.parts, frequency), full_matrices=False)
        return values, self.slopes(frequency, u, vh.conj().T)

    def slopes(self, frequency: float, outputs: Array, inputs: Array) -> Array:
        """Return the derivative of Re(output* response input) for each pair of columns (rows) by each quantity."""
        n = self.states
        a, b, c, _ = self.parts
        forward = frequency_response(a, b @ inputs, self.right[:, :n], self.right[:, n:] @ inputs, frequency)
        backward = frequency_response(
            a.T, c.T @ outputs.conj(), self.left[:n].T, self.left[n:].T @ outputs.conj(), frequency
        )
        return (self.members @ (forward * backward).real).T

    def term_size(self, frequency: float) -> float:
        """Return the size of the terms that add up to the response. Its rounding error is in proportion to this."""
        a, b, c, d = self.parts
        states = frequency_response(a, b, np.eye(self.states), np.zeros_like(b), frequency)
        return float(np.linalg.norm(np.abs(c) @ np.abs(states) + np.abs(d)))

    def signals(self, kept: slice) -> Frozen:
        """Return the system with only the outputs and inputs at the positions `kept`."""
        n = self.states
        rows, columns = (np.r_[:n, np.arange(n, size)[kept]].astype(int) for size in self.matrix.shape)
        return replace(
            self, matrix=self.matrix[np.ix_(rows, columns)], left=self.left[rows], right=self.right[:, columns]
        )

    def h2_norm(self) -> tuple[float, Array]:
        """Estimate the H2 norm of a stable system, leaving out D, and its derivative by each quantity."""
        n = self.states
        a, b, c, _ = self.parts
        if not n:
            return 0.0, np.zeros(len(self.members))
        if self.axis != EVERY_FREQUENCY:
            return self._h2_norm_on_axis()
        reached, seen = gramians(a, b, c)
        square = float(np.sum((c @ reached) * c))
        if square > _CANCELLATION * np.sum((np.abs(c) @ np.abs(reached)) * np.abs(c)) and np.isfinite(seen).all():
            norm = math.sqrt(square)
        else:
            factors = gramian_factor(a, b), gramian_factor(a.T, c.T)
            reached, seen = ((factor @ factor.conj().T).real for factor in factors)
            norm = float(np.linalg.norm(c @ factors[0]))
        slope = np.block([[seen @ reached, seen @ b], [c @ reached, np.zeros((len(c), b.shape[1]))]])
        return norm, self.members @ np.sum((self.left.T @ slope) * self.right, axis=1) / (norm or 1.0)

    def _h2_norm_on_axis(self) -> tuple[float, Array]:
        """Integrate the spectrum over `axis` alone, by Gauss's rule between the points of a grid around the poles."""
        low, high = self.axis
        edges = np.unique(np.clip(np.r_[low, pole_grid(self.poles, 4, 1e3, 9)], low, high))
        edges = np.union1d(edges, [high] if high < math.inf else [1e3 * edges[-1]])
        places, weights = np.polynomial.legendre.leggauss(3)
        frequencies = (edges[:-1, None] + np.diff(edges)[:, None] * (places + 1) / 2).ravel()
        weights = np.outer(np.diff(edges) / (2 * math.pi), weights).ravel()
        n, (a, b, c, _) = self.states, self.parts
        forward = SchurForm(a).solve(b, frequencies)
        response = c @ forward
        norm = math.sqrt(weights @ np.sum(np.abs(response) ** 2, axis=(1, 2)))
        backward = SchurForm(a.T).solve(c.T, frequencies)
        right = self.right[:, :n] @ forward + self.right[:, n:]
        left = self.left[:n].T @ backward + self.left[n:].T
        slopes = np.sum((left @ response.conj()) * right, axis=2).real
        return norm, self.members @ (weights @ slopes) / (norm or 1.0)


class SchurForm:
    """Estimates ``(jw - A)⁻¹ B`` at many frequencies at once. Unlike a modal form, it copes with repeated poles."""

    def __init__(self, a: Array) -> None:
        self._scale = balance(np.abs(a), len(a))
        self._triangle, self._basis = scipy.linalg.schur(rescale(a, self._scale))
        if not np.iscomplexobj(a):
            self._triangle, self._basis = scipy.linalg.rsf2csf(self._triangle, self._basis)
        self.poles: Array = self._triangle.diagonal()

    def solve(self, b: Array, frequencies: Array) -> Array:
        """Return the solution for each frequency, along the first axis."""
        return self.solve_at(b, 1j * frequencies)

    def solve_at(self, b: Array, points: Array) -> Array:
        """Return the solution with each of these complex points in the place of jw."""
        states, inputs = b.shape
        x = np.tile(self._basis.conj().T @ (b / self._scale[:, None]), len(points))
        s = np.repeat(points, inputs)
        for row in range(states)[::-1]:
            x[row] = (x[row] + self._triangle[row, row + 1 :] @ x[row + 1 :]) / (s - self.poles[row])
        return np.asarray(
            ((self._basis * self._scale[:, None]) @ x).reshape(states, len(points), inputs).swapaxes(0, 1)
        )


def unstable_pole(a: Array) -> complex | None:
    """Return the rightmost eigenvalue that is unstable or marginal, if any, as `Frozen.unstable_pole` does."""
    return Frozen.of(a, a[:, :0], a[:0], a[:0, :0]).unstable_pole if len(a) else None


def frequency_response(a: Array, b: Array, c: Array, d: Array, frequency: float) -> Array:
    """Return ``C (jw - A)⁻¹ B + D`` by a direct solve; the frequency may be infinite."""
    if math.isinf(frequency) or not len(a):
        return d.astype(complex)
    return c @ np.linalg.solve(1j * frequency * np.eye(len(a)) - a, b) + d
