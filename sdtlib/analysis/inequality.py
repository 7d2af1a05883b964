"""The inequality that proves a bound, checked with plain linear algebra. No optimiser is involved here.

Let M(jw) map (w, u) to (z, y), with w = Δz and Δ block-diagonal of size at most 1. A multiplier is the Hermitian form

    w* D w - z* D z + j (w* G z - z* G w) + t (|u|² - |y|² / level²),

where D > 0 and G commute with Δ, G is zero on complex blocks, and t > 0. Its part in D and G is at most 0 whenever
w = Δz. So if the form is positive on the whole graph of M(jw), then no Δ puts a pole at jw, and the gain there is
below `level`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..lft.linear import EPSILON, Array, equilibrate, nonzero
from .frozen import frequency_response

Parts = tuple[Array, Array, Array, Array]

_MARGIN = 1000 * EPSILON
_REAL = 1e-5
_NEARLY_REAL = 0.02


@dataclass(frozen=True)
class Multiplier:
    """The scalings at one frequency. For stability alone, M has no u and y, and `weight` and `level` play no part."""

    frequency: float
    d: Array
    g: Array
    weight: float
    level: float

    def form(self, outputs: int, inputs: int) -> Array:
        """Return the Hermitian form, in the outputs of M followed by its inputs."""
        n = len(self.d)
        weights = np.r_[np.full(outputs, -self.weight / self.level**2), np.full(inputs, self.weight)]
        form = np.diag(weights.astype(complex))
        z, w = slice(n), slice(outputs, outputs + n)
        form[z, z], form[z, w], form[w, z], form[w, w] = -self.d, -1j * self.g, 1j * self.g, self.d
        return form


def graph_basis(response: Array, weights: Array | float = 1.0) -> Array:
    """Return a basis of the pairs (output, input) of a matrix, nearly orthonormal once its rows have these weights."""
    graph = np.vstack([response, np.eye(response.shape[1])])
    return graph @ np.linalg.inv(np.linalg.qr(graph * weights, mode="r"))


def is_positive(matrix: Array, magnitude: Array) -> bool:
    """Whether a Hermitian matrix is positive by more than the rounding of terms whose sizes are `magnitude`."""
    size = np.sqrt(magnitude.diagonal())
    if not (np.isfinite(matrix).all() and (size > 0).all()):
        return False
    scale = np.outer(size, size)
    try:
        np.linalg.cholesky(matrix / scale - np.diag(_MARGIN * (magnitude / scale).sum(axis=1)))
    except np.linalg.LinAlgError:
        return False
    return True


def _is_positive_on(response: Array, form: Array, order: int) -> bool:
    """Whether the form is positive on the graph of `response`, whatever the unit of its outputs after `order`."""
    sizes, weights = np.sqrt(np.abs(form.diagonal())), np.ones(len(form))
    weights[order : len(response)] = nonzero(sizes[order : len(response)] / (sizes[-1] or math.inf))
    basis = graph_basis(response, weights[:, None])
    return is_positive(basis.conj().T @ form @ basis, np.abs(basis).T @ np.abs(form) @ np.abs(basis))


def holds(response: Array, multiplier: Multiplier) -> bool:
    """Whether the multiplier is valid, and proves its level for the matrix `response`."""
    return (
        multiplier.weight > 0
        and is_positive(multiplier.d, np.abs(multiplier.d))
        and _is_positive_on(response, multiplier.form(*response.shape), len(multiplier.d))
    )


def _ratios(low: float, high: float) -> Array:
    """Write both frequencies as (numerator, denominator), so that their mean is the geometric one where it exists."""
    if math.isinf(high):
        return np.array([[low, 1.0], [low, 0.0]])
    return np.array([[low, 1.0], [high, 1.0]]) / np.sqrt([[low or high], [high]])


def between(low: float, high: float, share: float) -> float:
    """Return the frequency that lies at `share` of the way from `low` to `high`."""
    numerator, denominator = np.array([1 - share, share]) @ _ratios(low, high)
    return float(numerator / denominator) if denominator else math.inf


def first_doubt(parts: Parts, low: Multiplier, high: Multiplier) -> float | None:
    """Return None if the linear blend of two multipliers that hold also holds at every frequency between them.

    Otherwise return a share of the way at which it may fail. With the frequency as a ratio of two affine functions
    of the share, the form restricted to the graph is singular exactly where a Hermitian matrix that is affine in the
    share is singular. The form is positive at the ends, so it stays positive unless that pencil has a real root.
    """
    a, b, c, d = parts
    forms = low.form(*d.shape), high.form(*d.shape)

    def fails(share: float) -> bool:
        response = frequency_response(*parts, between(low.frequency, high.frequency, share))
        return not _is_positive_on(response, (1 - share) * forms[0] + share * forms[1], len(low.d))

    if (doubt := next(filter(fails, (0.5, 0.2, 0.8)), None)) is not None:
        return doubt
    states, inputs = b.shape
    signals = np.block([[c, d], [np.zeros((inputs, states)), np.eye(inputs)]])
    ends = []
    for form, (numerator, denominator) in zip(forms, _ratios(low.frequency, high.frequency), strict=True):
        dynamics = np.hstack([1j * numerator * np.eye(states) - denominator * a, -denominator * b])
        ends.append(np.block([[signals.T @ form @ signals, dynamics.conj().T], [dynamics, np.zeros((states, states))]]))
    scale = np.outer(*equilibrate(np.abs(ends[0]) + np.abs(ends[1])))
    inverses = np.linalg.eigvals(np.linalg.solve((ends[0] + ends[1]) * scale, (ends[0] - ends[1]) * scale))
    roots = (1 + 1 / inverses[np.abs(inverses) > 0.9]) / 2
    roots = roots[(np.abs(roots.real - 0.5) <= 0.5 + _REAL) & (np.abs(roots.imag) < _NEARLY_REAL)]
    # Rounding can push a close pair of real roots off the axis, so the form is also tested beside each near miss.
    shares = np.unique(np.clip(roots.real, 0, 1).round(12))
    doubts = [*filter(fails, [*(shares[1:] + shares[:-1]) / 2, *shares]), *roots.real[np.abs(roots.imag) < _REAL]]
    return float(doubts[0]) if doubts else None
