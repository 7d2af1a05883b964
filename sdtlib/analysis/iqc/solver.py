"""A primal-dual interior-point method for stacks of Hermitian LMIs, one for each frequency, in real matrix unknowns.

The Newton matrix of two unknowns is a sum over the frequencies of Kronecker products, which is one matrix product.
Steps use the Nesterov-Todd scaling and Mehrotra's corrector. Nothing here is trusted.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ...common.budget import Budget
from ...numerics.linear import Array, adjoint
from ...sdp.semidefinite import Step
from .forms import Unknown

_CAUTION = 0.95
_MOST_STEPS = 80
_FIRST_SLACKS = (0.1, 1e3)
"""A large start drifts far along directions that change little, and loses digits. A small one may stall."""
_HOPELESS = 1e13


def _diagonals(values: Array) -> Array:
    return values[:, :, None] * np.eye(values.shape[1])


def _flat(factor: Array) -> Array:
    return factor.reshape(len(factor), -1, factor.shape[-1])


@dataclass(frozen=True)
class Cone:
    """The LMIs ``offset + Hermitian part of the sum of left* X right > 0``.

    The axes of the factors `left` and `right` are the frequency, the term, the row and the column.
    """

    offset: Array
    terms: dict[Unknown, tuple[Array, Array]]

    def apply(self, x: Array) -> Array:
        half = sum(adjoint(_flat(left)) @ _flat(u.times(u.value(x), right)) for u, (left, right) in self.terms.items())
        return (half + adjoint(np.asarray(half))) / 2

    def add_adjoint(self, duals: Array, total: Array) -> None:
        for unknown, (left, right) in self.terms.items():
            weighted = (_flat(right) @ duals).reshape(right.shape)
            if unknown.is_diagonal:
                entries = (left.conj() * weighted).real.sum(axis=(0, 1, 3))
            else:
                entries = (left.conj() @ weighted.swapaxes(2, 3)).real.sum(axis=(0, 1))
            total[unknown.place] += unknown.gather @ entries.ravel()

    def scaled(self, scalings: Array) -> Cone:
        """Return the cone in which each LMI S is replaced by ``scaling S scaling*``."""
        after = adjoint(scalings)
        terms = {
            unknown: ((_flat(left) @ after).reshape(left.shape), (_flat(right) @ after).reshape(right.shape))
            for unknown, (left, right) in self.terms.items()
        }
        return Cone(scalings @ self.offset @ after, terms)

    def add_gram(self, matrix: Array) -> None:
        """Add the matrix of `add_adjoint` after `apply` to `matrix`."""
        for first, second in itertools.combinations_with_replacement(self.terms, 2):
            (left, right), (other_left, other_right) = self.terms[first], self.terms[second]
            diagonal = first.is_diagonal, second.is_diagonal
            block = _paired(_inner(left, other_left), _inner(right, other_right), diagonal, False)
            block += _paired(_inner(left, other_right), _inner(right, other_left), diagonal, True)
            block = second.gather @ (first.gather @ block).T / 2
            matrix[_places(second, first)] += block
            if first is not second:
                matrix[_places(first, second)] += block.T


def _places(down: Unknown, across: Unknown) -> Any:
    """Return the index of a block of the Newton matrix: slices where that is possible, since they are much faster."""
    places = down.place, across.place
    if all(place[-1] - place[0] == len(place) - 1 for place in places):
        return tuple(slice(place[0], place[-1] + 1) for place in places)
    return np.ix_(*places)


def _inner(first: Array, second: Array) -> Array:
    """Return the products of all rows, for each frequency and each pair of terms."""
    products = (_flat(first) @ adjoint(_flat(second))).reshape(*first.shape[:3], *second.shape[1:3])
    return products.swapaxes(2, 3).reshape(-1, first.shape[2], second.shape[2])


def _paired(lefts: Array, rights: Array, diagonal: tuple[bool, bool], crossed: bool) -> Array:
    """Return the real part of the sum of conj(lefts[a, c]) rights[b, d], in the row (a, b) and the column (c, d).

    If `crossed`, the column is (d, c). A diagonal unknown has only the entries with a = b, or with c = d.
    """
    if all(diagonal):
        return np.einsum("kac,kac->ac", lefts.real, rights.real) + np.einsum("kac,kac->ac", lefts.imag, rights.imag)
    lefts, rights = (np.concatenate([part.real, part.imag]) for part in (lefts, rights))
    if diagonal[0]:
        block = (lefts.transpose(1, 2, 0) @ rights.transpose(1, 0, 2))[:, None]
    elif diagonal[1]:
        block = (lefts.transpose(2, 1, 0) @ rights.transpose(2, 0, 1)).transpose(1, 2, 0)[..., None]
    else:
        product = lefts.reshape(len(lefts), -1).T @ rights.reshape(len(rights), -1)
        block = product.reshape(*lefts.shape[1:], *rights.shape[1:]).transpose(0, 2, 1, 3)
    return (block.swapaxes(2, 3) if crossed else block).reshape(block.shape[0] * block.shape[1], -1)


class _Newton:
    """The linearised optimality conditions for the least x[0], in scaled cones."""

    def __init__(self, cones: Sequence[Cone], spectra: list[Array], x: Array) -> None:
        self._cones, self._spectra, self._count = cones, spectra, len(x)
        self.slacks = [cone.offset + cone.apply(x) for cone in cones]
        self._residuals = [slack - _diagonals(spectrum) for slack, spectrum in zip(self.slacks, spectra, strict=True)]
        matrix = np.zeros((len(x), len(x)))
        for cone in cones:
            cone.add_gram(matrix)
        sizes = matrix.diagonal().copy()
        for regularization in (1e-14, 1e-12, 1e-9, 1e-7, 1e-5, 1e-3):
            np.fill_diagonal(matrix, np.where(sizes > 0, sizes * (1 + regularization), 1e300))
            self._factor, failure = lapack.dpotrf(matrix.T, lower=1, clean=0)
            if not failure:
                return
        raise np.linalg.LinAlgError

    def direction(self, barrier: float, guide: Step | None = None) -> Step:
        """Aim at S Z = `barrier`, with the second-order term of an earlier direction."""
        targets = [_diagonals(barrier / spectrum).astype(complex) for spectrum in self._spectra]
        if guide:
            for target, spectrum, slack, dual in zip(targets, self._spectra, guide.slacks, guide.duals, strict=True):
                product = min(guide.primal, guide.dual) * slack @ dual
                target -= (product + adjoint(product)) / (spectrum[:, :, None] + spectrum[:, None])
        right = -np.eye(1, self._count)[0]
        for cone, target, residual in zip(self._cones, targets, self._residuals, strict=True):
            cone.add_adjoint(target - residual, right)
        change = lapack.dpotrs(self._factor, right, lower=1)[0]
        slacks = [cone.apply(change) + residual for cone, residual in zip(self._cones, self._residuals, strict=True)]
        duals = [t - _diagonals(spectrum) - s for t, spectrum, s in zip(targets, self._spectra, slacks, strict=True)]
        lowest, highest = self._extremes(slacks)
        lowest_dual = self._extremes(duals)[0] if barrier else -1 - highest
        return Step(change, slacks, duals, *(_CAUTION / max(-value, _CAUTION) for value in (lowest, lowest_dual)))

    def _extremes(self, changes: list[Array]) -> tuple[float, float]:
        values = [
            np.linalg.eigvalsh(change / np.sqrt(spectrum[:, :, None] * spectrum[:, None]))
            for change, spectrum in zip(changes, self._spectra, strict=True)
        ]
        return min(float(each.min()) for each in values), max(float(each.max()) for each in values)


def _are_positive(stacks: list[Array]) -> bool:
    try:
        for stack in stacks:
            np.linalg.cholesky(stack)
    except np.linalg.LinAlgError:
        return False
    return True


@dataclass(frozen=True)
class Solution:
    """A point well inside the cones, or None if none was found, and how hard each LMI of the first cone binds."""

    x: Array | None
    pressure: Array


def minimize(cones: Sequence[Cone], count: int, accuracy: float, enough: float, budget: Budget) -> Solution:
    """Return the most central iterate whose x[0] is within a relative `accuracy` of the least, or below `enough`."""
    for slack in _FIRST_SLACKS:
        if (solution := _descend(cones, count, accuracy, enough, budget, slack)).x is not None:
            break
    return solution


def _descend(
    cones: Sequence[Cone], count: int, accuracy: float, enough: float, budget: Budget, first_slack: float
) -> Solution:
    x, feasible, stalls = np.zeros(count), [], 0
    # Each slack S and multiplier Z are held as  scaling S scaling* = diag(spectrum) = scaling⁻* Z scaling⁻¹.
    spectra = [np.full(cone.offset.shape[:2], first_slack**0.5) for cone in cones]
    scalings = [_diagonals(spectrum**-0.5).astype(complex) for spectrum in spectra]
    with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            budget.check()
            newton = _Newton([cone.scaled(s) for cone, s in zip(cones, scalings, strict=True)], spectra, x)
            squares = np.concatenate([spectrum.ravel() for spectrum in spectra]) ** 2
            if _are_positive(newton.slacks):
                feasible.append(x)
                if x[0] < enough or squares.sum() < accuracy * x[0]:
                    break
            affine = newton.direction(0.0)
            step = newton.direction(squares.mean() * max(1 - min(affine.primal, affine.dual), 0.2) ** 2, affine)
            x = x + step.primal * step.change
            stalls = stalls + 1 if step.primal < 0.01 else 0
            if stalls > 5 or not abs(x[0]) + squares.mean() < _HOPELESS:
                break
            for index, (spectrum, slack, dual) in enumerate(zip(spectra, step.slacks, step.duals, strict=True)):
                factor = np.linalg.cholesky(_diagonals(spectrum) + step.primal * slack)
                values, vectors = np.linalg.eigh(adjoint(factor) @ (_diagonals(spectrum) + step.dual * dual) @ factor)
                if not values.min() > 0:
                    raise np.linalg.LinAlgError
                spectra[index] = np.sqrt(values)
                scalings[index] = adjoint(vectors * values[:, None] ** 0.25) @ np.linalg.solve(factor, scalings[index])
    least = min((point[0] for point in feasible), default=math.inf)
    chosen = next((point for point in feasible if point[0] <= least + accuracy * abs(least)), None)
    return Solution(chosen, np.einsum("kij,ki->k", np.abs(scalings[0]) ** 2, spectra[0]))
