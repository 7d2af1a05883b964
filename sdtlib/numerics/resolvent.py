"""Polynomials that follow the states' response over an interval of frequencies, each with a bound on its error.

An interval is given as ``w = n(x) / d(x)`` for x in [-1, 1], with n and d affine, so that it may reach infinity. Then

    (jw - A)⁻¹ = d(x) (j n(x) - d(x) A)⁻¹,

which a geometric series expands in powers of x. Arrays here are stacks, whose first axis runs over the intervals.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from .enclosure import Enclosure, concatenate, downward, series_bound, solve, upper_product, upward, where
from .linear import Array
from .modal import Modes
from .polynomials import Polynomial, scaled, stacked, times

_SPARE_TERMS = 8
"""A mode's Taylor series is taken this much further before it is economised, so that its own remainder is small."""


@dataclass(frozen=True)
class Intervals:
    """The coefficients of 1 and of x (last axis) in n and in d, and bounds `low` and `high` on the frequency."""

    numerator: Enclosure
    denominator: Enclosure
    low: Array
    high: Array


@dataclass(frozen=True)
class Series:
    """The coefficients of 1, x, x²... (second axis) of a polynomial, and a bound on its distance from a function."""

    terms: Enclosure
    remainder: Array

    @property
    def largest(self) -> Array:
        """A bound on the modulus of the function."""
        return np.asarray(upward(self.terms.magnitude.sum(axis=1) + self.remainder, self.terms.shape[1]))

    def economized(self, degree: int) -> Series:
        """Lower the degree by dropping Chebyshev polynomials, which are at most 1 on [-1, 1] (Lanczos 1956).

        The error is about 2^degree times less than that of a Taylor polynomial of the same degree.
        """
        count, length, *shape = self.terms.shape
        parts = (_economization(length, degree) @ self.terms.reshape(count, length, -1)).reshape(count, length, *shape)
        return Series(parts[:, : degree + 1], upward(self.remainder + parts[:, degree + 1 :].magnitude.sum(axis=1)))


@functools.cache
def _economization(length: int, degree: int) -> Enclosure:
    """Return the map from powers of x to those of the economised polynomial, then the Chebyshev terms left out.

    Its entries are short binary fractions, so they are exact.
    """
    chebyshev = np.polynomial.chebyshev
    to_chebyshev = np.array([np.r_[chebyshev.poly2cheb(row), np.zeros(length)][:length] for row in np.eye(length)]).T
    to_powers = np.array([np.r_[chebyshev.cheb2poly(row), np.zeros(length)][:length] for row in np.eye(length)]).T
    kept = slice(degree + 1)
    return Enclosure(np.vstack([to_powers[kept, kept] @ to_chebyshev[kept], to_chebyshev[degree + 1 :]]))


def _stacked(terms: list[Enclosure]) -> Enclosure:
    return concatenate([term[:, None] for term in terms], axis=1)


def matrix_series(pencil: tuple[Enclosure, Enclosure], sides: tuple[Enclosure, Enclosure], degree: int) -> Series:
    """Expand ``(pencil[0] + x pencil[1])⁻¹ (sides[0] + x sides[1])``, for stacks of matrices.

    The remainder is finite only if the pencil is invertible for every x in [-1, 1].
    """
    size, width = pencil[0].shape[-1], sides[0].shape[-1]
    solved = solve(pencil[0], concatenate([-pencil[1], *sides], axis=-1))
    ratio = solved[..., :size]
    terms = [solved[..., size : size + width]]
    terms.append(solved[..., size + width :] + ratio @ terms[0])
    while len(terms) <= degree:
        terms.append(ratio @ terms[-1])
    remainder = series_bound(ratio.magnitude, (ratio @ terms[-1]).magnitude)
    return Series(_stacked(terms), remainder)


def _mode_series(poles: Array, intervals: Intervals, degree: int) -> tuple[Series, Array]:
    """Expand ``1 / (jw - pole)`` for each pole, and bound its modulus.

    Where a pole lies close to the interval the series is of no use, and the mode is covered by a disc instead. That
    spares the work of resolving each resonance that is too faint to matter.
    """
    numerator, denominator = intervals.numerator[..., None], intervals.denominator[..., None]
    pencil = numerator * 1j - denominator * poles
    inverse = pencil[:, 0].reciprocal()
    ratio = -pencil[:, 1] * inverse
    first = denominator[:, 0] * inverse
    # The terms after the first are geometric, so their number doubles with each product.
    later, step = (denominator[:, 1] * inverse + ratio * first)[:, None], ratio[:, None]
    while later.shape[1] < degree + _SPARE_TERMS:
        later = concatenate([later, step * later[:, : degree + _SPARE_TERMS - later.shape[1]]], axis=1)
        step = step * step
    remainder = upward(later[:, -1].magnitude * ratio.magnitude / downward(1 - ratio.magnitude))
    series = Series(concatenate([first[:, None], later], axis=1), remainder).economized(degree)

    beside = np.maximum(intervals.low[:, None] - poles.imag, poles.imag - intervals.high[:, None]).clip(0)
    largest = upward(1 / np.hypot(poles.real, beside))
    # Over the whole axis the function runs round a circle through zero, whose centre is -1 / (2 Re pole). The one
    # rounding of that centre is among those that `upward` covers below.
    circle = Enclosure(-2 * poles.real).reciprocal()
    is_around = circle.magnitude < largest
    center, radius = (
        np.where(is_around, circle.center, 0),
        np.where(is_around, circle.magnitude, largest),
    )
    disc = Enclosure(center[:, None] * (np.arange(degree + 1) == 0)[:, None])
    converges = series.remainder < radius
    remainder = np.where(converges, series.remainder, upward(radius))
    return Series(where(converges[:, None], series.terms, disc), remainder), largest


class Resolvent:
    """The matrix ``(jw - A)⁻¹`` of a system in modal form, as a polynomial in x on each interval."""

    def __init__(self, modes: Modes, coupling: Array, intervals: Intervals, degree: int) -> None:
        count, states = modes.count, len(modes.a)
        self._count, self._coupling = count, coupling
        self._modes, self._largest = _mode_series(modes.poles, intervals, degree)
        self._cluster: Series | None = None
        if count < states:
            identity = np.eye(states - count)
            numerator, denominator = (part[..., None, None] for part in (intervals.numerator, intervals.denominator))
            pencil, sides = numerator * (1j * identity) - denominator * modes.cluster, denominator * identity
            self._cluster = matrix_series((pencil[:, 0], pencil[:, 1]), (sides[:, 0], sides[:, 1]), degree)

    def at_center(self, sources: Array) -> Array:
        """Estimate the states that `sources` drive in the middle of each interval."""
        states = self._modes.terms.center[:, 0, :, None] * sources[: self._count]
        if self._cluster is None:
            return np.asarray(states)
        return np.concatenate([states, self._cluster.terms.center[:, 0] @ sources[self._count :]], axis=1)

    def states(self, sources: Polynomial) -> Polynomial:
        """Return the polynomial for the states that a stack of constant `sources` drives."""
        states = scaled(self._modes.terms, sources.rows(slice(self._count)))
        if self._cluster is None:
            return states
        return stacked([states, times(self._cluster.terms, sources.rows(slice(self._count, None)))])

    def _block_product(self, of_modes: Array, of_cluster: Array | None, right: Array) -> Array:
        """Bound the product of a block-diagonal matrix, with these parts, and another. No entry is negative."""
        product = np.asarray(upward(of_modes[..., None] * right[..., : self._count, :]))
        if of_cluster is None:
            return product
        return np.concatenate([product, upper_product(of_cluster, right[..., self._count :, :])], axis=1)

    def errors(self, sizes: Array) -> tuple[Array, Array]:
        """Bound how far each state lies from its polynomial, given a column of bounds on the sizes of the sources.

        The first bound is for the truncation of the series, and the second, to be added, for the coupling E. With R
        the resolvent of the poles and the cluster alone, the true one is ``R + R E R + R E R E R + ...``. The bounds
        are finite only if no pole of the system lies in the interval.
        """
        largest = self._largest, self._cluster.largest if self._cluster else None
        loop = self._block_product(*largest, self._coupling)
        echoes = series_bound(loop, upper_product(loop, self._block_product(*largest, sizes)))
        remainders = self._modes.remainder, self._cluster.remainder if self._cluster else None
        return self._block_product(*remainders, sizes), echoes
