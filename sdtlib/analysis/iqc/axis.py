"""An inequality at every frequency, and its proof on the whole axis. No optimiser is involved here."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.linalg

from ...common.budget import Budget
from ...numerics.bands import BandTest, between
from ...numerics.enclosure import Enclosure
from ...numerics.frozen import frequency_response
from ...numerics.grids import pole_grid, span
from ...numerics.linear import Array, adjoint, balance, equilibrate, nonzero
from ...numerics.peaks import band_edges
from ...numerics.positivity import is_positive_on_graph
from ...numerics.stability import is_stable
from .forms import Form, Unknown, merged
from .signals import Signal
from .solver import FrequencyLmis

_NEAR_AXIS = 0.05
"""The inequality is looked at beside each zero of the form whose real part is below this share of its size."""
_WELL_CONDITIONED = 1e6
"""Up to this condition number the form's value at infinity is inverted, to estimate its zeros from a matrix."""
_STIFF = 1e4
"""With poles this far apart, slow zeros are estimated apart from fast ones."""
_BATCH = 32
"""The frequencies that are evaluated as one stack."""


class Inequality:
    """The claim that `form` exceeds the energy of `output`, at every frequency and for all inputs of their network."""

    def __init__(self, form: Form, output: Signal | None = None) -> None:
        network = form.terms[0][1].network
        order, dynamics = network.order, network.dynamics
        self.states = n = len(dynamics)
        grouped: dict[Unknown, list[tuple[Array, Array]]] = {}
        for unknown, left, right in merged(form).terms:
            grouped.setdefault(unknown, []).append((left.rows[:, order], right.rows[:, order]))
        fixed = np.zeros((0, len(order))) if output is None else output.rows[:, order]
        read = np.vstack([fixed, *(rows for pairs in grouped.values() for pair in pairs for rows in pair)])
        scale = np.r_[balance(np.abs(np.vstack([dynamics[:, order], read])), n), np.ones(len(order) - n)]
        dynamics = dynamics[:, order] * scale / scale[:n, None]
        self.a, self.b, self._output = dynamics[:, :n], dynamics[:, n:], fixed * scale
        self._terms = {
            unknown: (np.array([left for left, _ in pairs]) * scale, np.array([right for _, right in pairs]) * scale)
            for unknown, pairs in grouped.items()
        }
        self._sizes = np.linalg.qr(np.vstack([read * scale, np.eye(len(order))[n:]]), mode="r")

    @cached_property
    def _schur(self) -> tuple[Array, Array, Array]:
        triangle, basis = scipy.linalg.schur(self.a, output="complex") if self.states else (self.a, self.a)
        return triangle, basis, basis.conj().T @ self.b

    @cached_property
    def grid(self) -> Array:
        """Frequencies near every pole, and on a broad scale."""
        if not self.states:
            return np.array([math.inf])
        return _distinct(np.r_[0.0, pole_grid(self._schur[0].diagonal(), points=5), math.inf])

    def _graph(self, frequency: float, quick: bool = True) -> Array:
        """Return a basis of the states and inputs at a frequency, in which the signals of the form are orthonormal."""
        n, (triangle, basis, driven) = self.states, self._schur
        if quick and n and frequency < math.inf:
            shifted = -triangle
            shifted.flat[:: n + 1] += 1j * frequency
            states = basis @ scipy.linalg.solve_triangular(shifted, driven, check_finite=False)
        else:
            states = frequency_response(self.a, self.b, np.eye(n), np.zeros_like(self.b), frequency)
        graph = np.vstack([states, np.eye(self.b.shape[1])])
        return graph @ np.linalg.inv(np.linalg.qr(self._sizes @ graph, mode="r"))

    def cone(self, frequencies: Array) -> FrequencyLmis:
        """Return the LMIs at these frequencies."""
        graphs = np.array([self._graph(frequency) for frequency in (frequencies if self.states else [math.inf])])
        output = self._output @ graphs
        terms = {u: (left @ graphs[:, None], right @ graphs[:, None]) for u, (left, right) in self._terms.items()}
        return FrequencyLmis(-adjoint(output) @ output, terms)

    def _matrix(self, x: Array) -> Array:
        """Return the form as a symmetric matrix in the states and inputs."""
        half = -self._output.T @ self._output
        for unknown, (left, right) in self._terms.items():
            half += _rows(left).T @ _rows(unknown.times(unknown.value(x), right))
        return (half + half.T) / 2

    def _looks_positive(self, matrix: Array, frequency: float) -> bool:
        graph = self._graph(frequency, quick=False)
        return bool(np.linalg.eigvalsh(adjoint(graph) @ matrix @ graph)[0] > 0)

    def _signal_forms(self, x: Array) -> Iterator[tuple[Array, Enclosure]]:
        """Yield signals, as rows over the states and inputs, with twice the form in these signals and the inputs.

        The states themselves are the fewest signals. Those that the form reads have fewer terms that cancel.
        """
        lefts, rights, values = [self._output], [self._output], [-np.eye(len(self._output))]
        for unknown, (left, right) in self._terms.items():
            value = unknown.value(x)
            lefts, rights = [*lefts, *left], [*rights, *right]
            values += [np.diag(value[:, 0]) if unknown.is_diagonal else value] * len(left)
        left, right, value = np.vstack(lefts), np.vstack(rights), scipy.linalg.block_diag(*values)
        half = left.T @ (Enclosure(value) @ right)
        yield np.eye(self.states, len(half)), half + half.T
        inputs = self.b.shape[1]
        placed = np.pad(value, ((0, len(right) + inputs), (len(left), inputs)))
        yield np.vstack([left, right]), Enclosure(placed + placed.T)

    def _unproven_frequency(self, signals: Array, form: Enclosure, budget: Budget) -> float | None:
        """Return None if a form is proven positive on the whole axis, and else a frequency at which it is not."""
        n = self.states
        if not n:
            return None if is_positive_on_graph(signals, form) else math.inf
        parts = Enclosure(self.a), Enclosure(self.b), Enclosure(signals[:, :n]), Enclosure(signals[:, n:])
        if not is_stable(parts[0]):
            return 0.0
        test = BandTest(parts, budget.deadline)
        for band in itertools.pairwise([0.0, *band_edges(self._schur[0].diagonal()), math.inf]):
            if (share := test.unproven_share(band, (form, form))) is not None:
                return between(*band, share)
        return None

    def failures(self, x: Array, frequencies: Array, budget: Budget) -> list[float]:
        """Return the frequencies among these at which the inequality fails locally worst, the worst first."""
        matrix, frequencies, found = self._matrix(x), _distinct(frequencies), []
        for start in range(0, len(frequencies), _BATCH):
            budget.check()
            graphs = np.array([self._graph(frequency) for frequency in frequencies[start : start + _BATCH]])
            found.append(np.linalg.eigvalsh(adjoint(graphs) @ (matrix @ graphs))[:, 0])
        least = np.concatenate(found)
        padded = np.r_[math.inf, least, math.inf]
        worst = np.flatnonzero((least <= 0) & (least < padded[:-2]) & (least <= padded[2:]))
        return list(frequencies[worst[np.argsort(least[worst])]])

    def unproven_frequencies(self, x: Array, budget: Budget) -> list[float]:
        """Return nothing if the inequality is proven on the whole axis, and else frequencies at which it may fail.

        Where it fails, its matrix turns singular nearby: at an imaginary eigenvalue of the Hamiltonian. So those are
        looked at first, since they give the best cuts. Only the enclosures of `BandTest` decide that it holds.
        """
        if self.states:
            matrix = self._matrix(x)
            if failing := [end for end in (0.0, math.inf) if not self._looks_positive(matrix, end)]:
                return failing
            roots = np.concatenate(list(self._roots(matrix)))
            near = _distinct(np.r_[0.0, np.abs(roots[np.abs(roots.real) <= _NEAR_AXIS * np.abs(roots)].imag)])
            for frequency in np.r_[(near[1:] + near[:-1]) / 2, near[1:], 2 * near[-1]]:
                budget.check()
                if not self._looks_positive(matrix, frequency):
                    failing.append(frequency)
            if failing:
                return self.failures(x, np.array(failing), budget) or failing
        unproven = []
        for signals, form in self._signal_forms(x):
            if (frequency := self._unproven_frequency(signals, form, budget)) is None:
                return []
            unproven.append(frequency)
        return unproven

    def _roots(self, matrix: Array) -> Iterator[Array]:
        """Yield the zeros of the form. With poles far apart, the slow ones come from the system in 1/s."""
        roots = _zeros(self.a, self.b, matrix)
        slowest, fastest = span(np.r_[self._schur[0].diagonal(), roots])
        if fastest < _STIFF * slowest:
            yield roots
            return
        middle = math.sqrt(slowest * fastest)
        yield roots[np.abs(roots) > middle / 10]
        n, inverse = self.states, np.linalg.inv(self.a)
        change = np.eye(len(matrix))
        change[:n] = np.hstack([inverse, -inverse @ self.b])
        inverses = _zeros(inverse, change[:n, n:], change.T @ matrix @ change)
        yield 1 / inverses[np.abs(inverses) > 0.1 / middle]


def _zeros(a: Array, b: Array, matrix: Array) -> Array:
    """Return the finite eigenvalues of the Hamiltonian pencil of a form in the states and inputs."""
    n, inputs = b.shape
    scale = np.r_[np.ones(n), 1 / np.sqrt(nonzero(np.abs(matrix.diagonal()[n:])))]
    matrix, b = matrix * np.outer(scale, scale), b * scale[n:]
    q, s, r = matrix[:n, :n], matrix[:n, n:], matrix[n:, n:]
    top, side, bottom = np.block([[a, np.zeros((n, n))], [-q, -a.T]]), np.vstack([b, -s]), np.hstack([s.T, b.T])
    if np.linalg.cond(r) < _WELL_CONDITIONED:
        return np.linalg.eigvals(top - side @ np.linalg.solve(r, bottom)).astype(complex)
    pencil, mass = np.block([[top, side], [bottom, r]]), np.diag(np.r_[np.ones(2 * n), np.zeros(inputs)])
    units = np.outer(*equilibrate(np.abs(pencil) + mass))
    roots: Array = scipy.linalg.eigvals(pencil * units, mass * units)
    return roots[np.isfinite(roots)]


def _distinct(frequencies: Array) -> Array:
    ordered = np.unique(frequencies)
    return ordered[np.r_[True, ordered[1:] > ordered[:-1] * (1 + 1e-9)]]


def _rows(terms: Array) -> Array:
    return terms.reshape(-1, terms.shape[-1])
