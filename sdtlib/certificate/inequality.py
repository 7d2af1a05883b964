"""The inequality that proves a bound, checked with plain linear algebra. No optimiser is involved here.

Let M(jw) map (w, u) to (z, y), with w = Δz and Δ block-diagonal of size at most 1. A multiplier is the Hermitian form

    w* D w - z* D z + j (w* G z - z* G w) + t (|u|² - |y|² / level²),

where D ≥ 0 and G commute with Δ, G is zero on complex blocks, and t > 0. Its part in D and G is at most 0 whenever
w = Δz. So if the form is positive on the whole graph of M(jw), then no Δ puts a pole at jw, and the gain there is
below `level`. Where D is zero on a real block, that holds for all real values of the block, and for infinity.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..numerics.frozen import frequency_response
from ..numerics.linear import EPSILON, Array, equilibrate, nonzero
from ..numerics.modal import Modes, Pruning
from ..numerics.modal import Parts as Parts

_MARGIN = 1000 * EPSILON
_REAL = 1e-5
_NEARLY_REAL = 0.02
PACKED_ORDER = 48
_SHARES = (0.5, 0.2, 0.8)
_MANY_STATES = 40
"""From here on, it pays to drop the modes that do not matter in a band."""
_ALLOWANCES = (0.5, 0.2)
_MOST_SQUARED, _MOST_MODAL, _MOST_CANCELLED = 1e5, 1e6, 1e11
"""The cancellation up to which an output's terms may be squared, a modal form is trusted, and anything is proven."""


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


class PackedMultiplier(Multiplier):
    """A multiplier that keeps only the entries of D and G at some flat `places`. The others are zero."""

    order: int
    places: Array
    entries: Array

    def __init__(self, frequency: float, order: int, places: Array, entries: Array, weight: float, level: float):
        vars(self).update(frequency=frequency, order=order, places=places, entries=entries, weight=weight, level=level)

    def __getattr__(self, name: str) -> Array:
        if name not in ("d", "g"):
            raise AttributeError(name)
        matrix = np.zeros((self.order, self.order), complex)
        matrix.ravel()[self.places] = self.entries[int(name == "g")]
        return matrix


def packed(node: Multiplier) -> Multiplier:
    """Return the same multiplier in less memory, if it is large."""
    d, g = node.d, node.g
    if len(d) < PACKED_ORDER:
        return node
    places = np.flatnonzero((d != 0) | (g != 0)).astype(np.int32)
    entries = np.array([d.take(places), g.take(places)])
    return PackedMultiplier(node.frequency, len(d), places, entries, node.weight, node.level)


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
    d = multiplier.d
    used = d.any(axis=0) | d.any(axis=1)
    return (
        multiplier.weight > 0
        and is_positive(d[used][:, used], np.abs(d[used][:, used]))
        and _is_positive_on(response, multiplier.form(*response.shape), len(d))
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

    Otherwise return a share of the way at which it may fail.
    """
    forms = low.form(*parts[3].shape), high.form(*parts[3].shape)
    blend = _Blend(parts, forms, (low.frequency, high.frequency), len(low.d))
    if len(parts[0]) >= _MANY_STATES and (modes := _modes(_Key(parts))):
        pruning, shares = Pruning(modes, *blend.band), list(_SHARES)
        for allowance in _ALLOWANCES:
            if (doubt := next((s for s in shares if not pruning.sample(*blend.at(s))), None)) is not None:
                if blend.fails(doubt):
                    return doubt
                break
            small = _Blend(*pruning.model(forms, allowance), blend.band, blend.order)
            if small.cancellation > _MOST_MODAL:
                break
            if (doubt := next(filter(small.fails, (0.0, 1.0)), None)) is None and (doubt := small.root()) is None:
                return None
            shares = [doubt]
    doubt = next(filter(blend.fails, _SHARES), None)
    return blend.root() if doubt is None else doubt


class _Key:
    """A state space that compares by its numbers."""

    def __init__(self, parts: Parts) -> None:
        self.parts, self._content = parts, tuple((part.shape, part.tobytes()) for part in parts)

    def __hash__(self) -> int:
        return hash(self._content[3])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Key) and self._content == other._content


@functools.lru_cache(maxsize=2)
def _modes(key: _Key) -> Modes | None:
    return Modes.of(key.parts)


@dataclass(frozen=True)
class _Blend:
    """A form that goes linearly from one to another as the frequency crosses a band."""

    parts: Parts
    forms: tuple[Array, Array]
    band: tuple[float, float]
    order: int

    def at(self, share: float) -> tuple[Array, Array]:
        response = frequency_response(*self.parts, between(*self.band, share))
        return response, (1 - share) * self.forms[0] + share * self.forms[1]

    def fails(self, share: float) -> bool:
        return not _is_positive_on(*self.at(share), self.order)

    def _states(self, a: Array, b: Array) -> Iterator[Array]:
        """Yield ``(jw - a)⁻¹ b`` at the finite ends of the band, and at each resonance in it."""
        (low, high), identity = self.band, np.eye(len(a))
        for frequency in (low, high, *(pole.imag for pole in np.linalg.eigvals(a) if low < pole.imag < high)):
            if frequency < math.inf:
                yield np.linalg.solve(1j * frequency * identity - a, b)

    def _sizes(self, a: Array, b: Array) -> Array:
        """Return the largest size of each state in the band and, since it may vanish there, at the poles' scale."""
        poles = nonzero(np.abs(np.linalg.eigvals(a)))
        shifts = np.geomspace(poles.min(), poles.max(), 4) * (1 + 1j) if len(a) else poles
        beside = (np.linalg.solve(shift * np.eye(len(a)) - a, b) for shift in shifts)
        found = itertools.chain(self._states(a, b), beside)
        return np.max([np.abs(states).max(axis=1, initial=0) for states in found], axis=0)

    @functools.cached_property
    def cancellation(self) -> float:
        """How much larger than the signals are the terms that add up to them, as the form weighs them."""
        a, b, c, d = self.parts
        form, largest = np.abs(self.forms[0]) + np.abs(self.forms[1]), 0.0
        graphs = np.zeros((2, len(form), len(d.T)))
        graphs[:, len(d) :] = np.eye(len(d.T))
        try:
            for states in self._states(a, b):
                graphs[:, : len(d)] = np.abs(c) @ np.abs(states) + np.abs(d), np.abs(c @ states + d)
                terms, sums = (form @ graphs * graphs).sum(axis=1)
                largest = (terms / nonzero(sums)).max(initial=largest)
        except np.linalg.LinAlgError:
            return math.inf
        return math.sqrt(largest)

    def root(self) -> float | None:
        """Return a share at which the form, which is positive at both ends, may not be, or None if there is none.

        With the frequency as a ratio of two affine functions of the share, the form restricted to the graph is
        singular exactly where a Hermitian matrix that is affine in the share is: at a real root of a pencil.
        """
        if not self.cancellation < _MOST_CANCELLED:
            return 0.5
        inverses = self._unsquared() if self.cancellation > _MOST_SQUARED else self._squared()
        roots = (1 + 1 / inverses[np.abs(inverses) > 0.9]) / 2
        roots = roots[(np.abs(roots.real - 0.5) <= 0.5 + _REAL) & (np.abs(roots.imag) < _NEARLY_REAL)]
        # Rounding can push a close pair of real roots off the axis, so the form is also tested beside each near miss.
        shares = np.unique(np.clip(roots.real, 0, 1).round(12))
        failures = filter(self.fails, [*(shares[1:] + shares[:-1]) / 2, *shares])
        doubt = next(itertools.chain(failures, roots.real[np.abs(roots.imag) < _REAL]), None)
        return None if doubt is None else float(doubt)

    def _squared(self) -> Array:
        """Return 1 / (2 share - 1) for each root of the pencil in the states and the inputs."""
        a, b, c, d = self.parts
        states, inputs = b.shape
        signals = np.block([[c, d], [np.zeros((inputs, states)), np.eye(inputs)]])
        ends = []
        for form, (numerator, denominator) in zip(self.forms, _ratios(*self.band), strict=True):
            dynamics = np.hstack([1j * numerator * np.eye(states) - denominator * a, -denominator * b])
            top = signals.conj().T @ form @ signals
            ends.append(np.block([[top, dynamics.conj().T], [dynamics, np.zeros((states, states))]]))
        scale = np.outer(*equilibrate(np.abs(ends[0]) + np.abs(ends[1])))
        return np.linalg.eigvals(np.linalg.solve((ends[0] + ends[1]) * scale, (ends[0] - ends[1]) * scale))

    def _unsquared(self) -> Array:
        """Return the same from a larger pencil, in which the outputs are unknowns too, so that no term is squared.

        Each unknown is scaled to its size on the graph, and each equation to its effect on the form.
        """
        a, b, c, d = self.parts
        outputs, states = len(c), len(a)
        weights = nonzero(np.sqrt((np.abs(self.forms[0]) + np.abs(self.forms[1])).max(axis=1)))
        sizes = self._sizes(a, b / weights[outputs:])
        effects = self._sizes(a.T, c.T * weights[:outputs])
        scale = np.r_[nonzero(sizes), 1 / weights, nonzero(effects), weights[:outputs]]
        ends = []
        for form, (numerator, denominator) in zip(self.forms, _ratios(*self.band), strict=True):
            shifted = 1j * numerator * np.eye(states) - denominator * a
            equations = np.block([[shifted, np.zeros((states, outputs)), -denominator * b], [c, -np.eye(outputs), d]])
            top = scipy.linalg.block_diag(np.zeros((states, states)), form)
            end = np.block([[top, equations.conj().T], [equations, np.zeros((states + outputs,) * 2)]])
            ends.append(end * np.outer(scale, scale))
        # Solving with one end, as `_squared` does, would lose the accuracy again.
        inverses = scipy.linalg.eigvals(ends[0] - ends[1], ends[0] + ends[1], check_finite=False)
        return np.where(np.isfinite(inverses), inverses, 1 / EPSILON)
