"""Rational D and G scalings, tuned directly on the bound that they give for mu.

Each copy of each block has a gain d(s) that is stable with a stable inverse, and the copies of a block are mixed by a
constant matrix T, so D = d T. A copy of a real block also has an odd function g of frequency. With N = D M D⁻¹, the
square of the bound is the largest eigenvalue of ``N* N + j (g N - N* g)``.
"""

from __future__ import annotations

import functools
import operator
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from ...analysis.mu.structure import Structure
from ...approximation.magnitude import section
from ...lft.core import Lft, constant, diagonal
from ...numerics.linear import Array
from .plant import GeneralizedPlant

_DAMPING = np.log([2e-3, 1e2])
_REACH = 100.0
"""The corners of a scaling may lie this factor beyond the loop's slowest and fastest rates."""


def _squared_gain(frequencies: Array, roots: Array) -> tuple[Array, Array]:
    """Return |1 + 2 z s/w + (s/w)²|² for `roots` (log w, log z), and the derivatives of its logarithm by them."""
    ratio = (frequencies[:, None, None] / np.exp(roots[..., 0])) ** 2
    loss = 4 * np.exp(2 * roots[..., 1]) * ratio
    power = (1 - ratio) ** 2 + loss
    return power, np.stack([4 * ratio * (1 - ratio) - 2 * loss, 2 * loss], axis=-1) / power[..., None]


def _quadratic(root: Array) -> list[float]:
    rate, damping = np.exp(root)
    return [rate**-2, 2 * damping / rate, 1.0]


def _product(parts: list[Lft]) -> Lft:
    return functools.reduce(operator.matmul, parts, constant(1.0))


def _with_zeros(zeros: Array, poles: Array) -> Lft:
    """Return the system with these `zeros`, the sections `poles`, and a gain of 1 at infinite frequency."""
    pairs = [*np.sort(zeros[zeros.imag == 0]).reshape(-1, 2), *([z, z.conjugate()] for z in zeros[zeros.imag > 0])]
    above = sorted((list(np.poly(pair).real) for pair in pairs), key=lambda quadratic: quadratic[2])
    below = [np.array(_quadratic(root)) * np.exp(2 * root[0]) for root in poles[np.argsort(poles[:, 0])]]
    return _product([section(top, list(bottom)) for top, bottom in zip(above, below, strict=True)])


def _factors(poles: Array, heights: Array) -> tuple[Lft, Lft]:
    """Return V1 and V2, stable with stable inverses, for which ``V2* V1 = 1 + j g`` on the imaginary axis."""
    unit = np.exp(poles[:, 0].mean())
    numerator, denominator = Polynomial([1.0]), Polynomial([1.0])
    for (rate, damping), (first, third) in zip(np.exp(poles), heights, strict=True):
        s = Polynomial([0, unit / rate])
        even, odd = (1 + s**2) ** 2 - 4 * damping**2 * s**2, 4 * damping**2 * (first * s - third * s**3)
        numerator, denominator = numerator * even + odd * denominator, denominator * even
    roots = np.roots(numerator.coef[::-1]).astype(complex) * unit
    return _with_zeros(roots[roots.real < 0], poles), _with_zeros(-roots[roots.real > 0], poles)


class Multipliers:
    """The family of scalings for a `structure` whose last block, for performance, is not scaled.

    A member is a vector of unknowns. `rates` are frequencies at which the loop has its dynamics.
    """

    def __init__(self, structure: Structure, sections: int, rates: Array) -> None:
        self._size, self._blocks = structure.order, structure.channels[:-1]
        copies = [column for rows in self._blocks for column in rows.T]
        self._members = np.array([np.isin(np.arange(self._size), copy) for copy in copies], float)
        self._reals = reals = structure.reals
        centres = np.quantile(np.log(rates), (np.arange(sections) + 1) / (sections + 1))
        roots = np.column_stack([centres + 0.3 * np.arange(sections), np.zeros(sections)])
        band = np.log([rates.min() / _REACH, rates.max() * _REACH])
        limits = np.array([band, _DAMPING]).T
        parts: list[tuple[Array, Any]] = [
            (np.zeros(len(copies)), (-40, 40)),
            (np.tile(roots, (len(copies), 1, 1)), limits),
            (np.tile(roots, (len(copies), 1, 1)), limits),
            (np.tile(roots, (reals, 1, 1)), limits),
            (np.zeros((reals, sections, 2)), (-12, 12)),
            *((np.zeros((rows.shape[1],) * 2), (-50, 50)) for rows in self._blocks),
        ]
        self._shapes = [part.shape for part, _ in parts]
        self.start = np.concatenate([part.ravel() for part, _ in parts])
        self.low, self.high = (
            np.concatenate([np.broadcast_to(ends[side], part.shape).ravel() for part, ends in parts]) for side in (0, 1)
        )

    def _split(self, unknowns: Array) -> list[Array]:
        ends = np.cumsum([np.prod(shape) for shape in self._shapes])[:-1]
        return [part.reshape(shape) for part, shape in zip(np.split(unknowns, ends), self._shapes, strict=True)]

    def _mixing(self, parts: list[Array]) -> Array:
        matrix = np.eye(self._size)
        for rows, part in zip(self._blocks, parts, strict=True):
            matrix[rows[:, :, None], rows[:, None, :]] += part - np.diag(np.diag(part))
        return matrix

    def cost(
        self, unknowns: Array, frequencies: Array, responses: Array, sharpness: float
    ) -> tuple[float, Array, Array]:
        """Return the logarithm of the p-norm, for p = `sharpness`, of the squared bounds, and its gradient.

        The third result S gives the change with the responses M, as the real part of the sum of trace(S dM).
        """
        gains, zeros, poles, centres, heights, *mixes = self._split(unknowns)
        (above, by_zeros), (below, by_poles), (power, by_centres) = (
            _squared_gain(frequencies, roots) for roots in (zeros, poles, centres)
        )
        d = np.exp((gains + np.log(above / below).sum(axis=2) / 2) @ self._members)
        ratio = (frequencies[:, None, None] / np.exp(centres[..., 0]))[..., None]
        shapes = ratio ** np.array([1, 3]) * (4 * np.exp(2 * centres[..., 1]) / power)[..., None]
        terms, g = shapes * np.sinh(heights), np.zeros_like(d)
        g[:, : self._reals] = terms.sum(axis=(2, 3))
        inverse = np.linalg.inv(mixing := self._mixing(mixes))
        ratios = d[:, :, None] / d[:, None, :]
        scaled = mixing @ responses @ inverse * ratios
        cross, adjoint = 1j * g[:, :, None] * scaled, scaled.conj().swapaxes(1, 2)
        values, inputs = np.linalg.eigh(adjoint @ scaled + cross + cross.conj().swapaxes(1, 2))
        top = max(values.max(), 1e-300)
        shares = np.maximum(values / top, 1e-100 ** (1 / sharpness)) ** (sharpness - 1)
        total = np.sum(shares * values / top)
        outputs = scaled @ inputs
        pulls = outputs - 1j * g[:, :, None] * inputs
        weighted = inputs * (2 * shares / total / top)[:, None, :]
        moment = weighted @ pulls.conj().swapaxes(1, 2)
        slope = (scaled @ moment - moment @ scaled).real
        by_d = np.einsum("fii->fi", slope) @ self._members.T
        by_g = -(weighted.conj() * outputs).sum(axis=2).imag[:, : self._reals, None, None]
        by_mixing = (inverse @ (slope / ratios).sum(axis=0)).T
        by_mixes = [by_mixing[rows[:, :, None], rows[:, None, :]].sum(axis=0) for rows in self._blocks]
        sums = terms.sum(axis=3)
        moves = np.stack([-terms @ [1, 3], 2 * sums], axis=-1) - sums[..., None] * by_centres
        gradient = [
            by_d.sum(axis=0),
            np.einsum("fc,fcsk->csk", by_d, by_zeros) / 2,
            -np.einsum("fc,fcsk->csk", by_d, by_poles) / 2,
            (by_g * moves).sum(axis=0),
            (by_g * shapes).sum(axis=0) * np.cosh(heights),
            *(part - np.diag(np.diag(part)) for part in by_mixes),
        ]
        value = float(np.log(top) + np.log(total) / sharpness)
        return value, np.concatenate([part.ravel() for part in gradient]), inverse @ (moment / ratios) @ mixing

    def d_matrices(self, unknowns: Array, frequencies: Array) -> Array:
        """Return D at each frequency, without the phase of d, which the bound does not see."""
        gains, zeros, poles, _, _, *mixes = self._split(unknowns)
        ratios = _squared_gain(frequencies, zeros)[0] / _squared_gain(frequencies, poles)[0]
        return np.exp((gains + np.log(ratios).sum(axis=2) / 2) @ self._members)[:, :, None] * self._mixing(mixes)

    def resonances(self, unknowns: Array) -> Array:
        """Return the lightly damped roots of the scalings."""
        rates, dampings = np.exp(np.concatenate([part.reshape(-1, 2) for part in self._split(unknowns)[1:4]])).T
        return (rates * (1j - dampings))[dampings < 0.3]

    def with_d(self, plant: GeneralizedPlant, unknowns: Array) -> GeneralizedPlant:
        """Return D P D⁻¹."""
        gains, zeros, poles, _, _, *mixes = self._split(unknowns)
        copies = [
            _product([section(_quadratic(z), _quadratic(p)) for z, p in zip(*map(_by_rate, roots), strict=True)])
            * np.exp(gain)
            for gain, *roots in zip(gains, zeros, poles, strict=True)
        ]
        channels = [copies[column.argmax()] if column.any() else constant(1.0) for column in self._members.T]
        mixing = self._mixing(mixes)
        left, right = diagonal(channels) @ mixing, np.linalg.inv(mixing) @ diagonal([d.inverse() for d in channels])
        lft = diagonal([left, np.eye(plant.measurements)]) @ plant.lft @ diagonal([right, np.eye(plant.controls)])
        return GeneralizedPlant(lft.balanced(), plant.measurements, plant.controls)

    def with_g(self, plant: GeneralizedPlant, unknowns: Array, level: float) -> GeneralizedPlant:
        """Return a plant whose loop has a gain below 1 just where the bound for that of `plant` is below `level`.

        For z over the level, the real channels become w' and z', with w' + z' = V1 (w + z) and w' - z' = V2 (w - z).
        """
        (rows, columns), n = plant.lft.shape, self._reals
        lft = np.diag(np.where(np.arange(rows) < plant.errors, 1 / level, 1)) @ plant.lft
        centres, heights = self._split(unknowns)[3:5]
        if heights.any():
            pairs = [_factors(c, -np.sinh(h) / level) for c, h in zip(centres, heights, strict=True)]
            turn = np.kron([[1, 1], [1, -1]], np.eye(n))
            change = turn / 2 @ diagonal([pair[side] for side in (0, 1) for pair in pairs]) @ turn
            signals = diagonal([np.eye(n), lft]) @ np.vstack([np.eye(n, columns), np.eye(columns)])
            lft = (diagonal([change, np.eye(rows - n)]) @ signals).exchanged(n)[n:, :]
        return GeneralizedPlant(lft, plant.measurements, plant.controls)


def _by_rate(roots: Array) -> Array:
    return roots[np.argsort(roots[:, 0])]
