"""The inequalities of several criteria in one matrix X, the inverse of the Lyapunov matrix, and in Y = K X.

Pole regions are the LMI regions of Chilali and Gahinet (1996).
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...common.budget import Budget
from ...common.errors import InvalidValueError
from ...lft.core import Lft
from ...lft.reduction import balanced_by_copies, minimize, without_spare_copies
from ...lft.symmetric import SymmetricMatrix
from ...numerics.linear import Array
from .criteria import Criterion, LmiRegion
from .inequalities import Inequality, Matrix, Term, Unknowns, parts
from .multipliers import UncertainInequality
from .plant import LyapunovPlant, Scales, divide, unit_rate
from .solver import Solution, solve

_MOST_UNKNOWNS = 6000
_MOST_ENTRIES = 1e8
"""With `_MOST_UNKNOWNS`, keeps the dense coefficients and the Newton matrix near 1 GB."""


@dataclass(frozen=True)
class Specification:
    plant: LyapunovPlant
    criteria: Sequence[Criterion]
    region: LmiRegion | None
    parameter_dependent: bool = False

    def __post_init__(self) -> None:
        system = self.plant.system
        dynamics = ", ".join(
            name
            for name, quantity in system.dynamics.items()
            if name in system.repetitions and not isinstance(quantity, SymmetricMatrix)
        )
        needs_constants = self.region not in (None, LmiRegion()) or any(c.norm != "hinf" for c in self.criteria)
        if dynamics and (needs_constants or self.parameter_dependent):
            raise InvalidValueError(
                f"with the uncertain dynamics {dynamics}, only stability and 'hinf' can be proven, and only by a "
                "common Lyapunov function"
            )

    def nominal(self) -> Specification:
        matrix = Lft(self.plant.matrix.nominal, ())
        return replace(self, plant=replace(self.plant, matrix=matrix), parameter_dependent=False)


class Problem:
    """The inequalities of a specification, in scaled units.

    Each criterion has a weight a on its input and b on its output, and its norm is below √(a b). The cost holds
    (a + b) / 2, which is the same once the scales fit. For a limit, a and b are tied to a free factor on the input.
    """

    def __init__(self, specification: Specification, scales: Scales) -> None:
        self.specification, self.scales, self.unknowns = specification, scales, Unknowns()
        plant = specification.plant
        self._count = count = plant.system.nstates
        self._matrix, columns = scales.applied(plant.matrix), np.eye(plant.matrix.shape[1])
        self._states, self._controls = columns[:, :count], columns[:, list(plant.controls)]
        self._pace = scales.rate**-0.5
        self._basis = self._lyapunov_basis()
        self._x = self.unknowns.symmetric(self._basis.shape[1])
        self._y = self.unknowns.full(len(plant.controls), count)
        self._is_open = bool(plant.controls)
        self._weights: list[tuple[int, int, int, float]] = []
        found = list(self._poles())
        for criterion, factors in zip(specification.criteria, scales.channels, strict=True):
            found += self._norm(criterion, *factors)
        self.inequalities = [UncertainInequality(inequality) for inequality in found]

    def _lyapunov_basis(self) -> Any:
        """Return N in X = N X̂ N': the identity and, to depend on parameters, the way in which they enter the rates."""
        if not self.specification.parameter_dependent:
            return np.eye(self._count)
        rates = balanced_by_copies(minimize(without_spare_copies(self._matrix[: self._count, :] @ self._states)))
        a, _, c, _ = rates.parts
        matrix = np.block([[a, np.zeros(c.T.shape), np.eye(len(a))], [c, np.eye(len(c)), np.zeros(c.shape)]])
        return Lft(matrix, rates.channels)

    def _square(self, left: Array, right: Array) -> Term:
        return left @ self._basis, self._x, right @ self._basis

    def _closed(self, rows: Lft, right: Array) -> list[Term]:
        """Return ``(A X + B Y) right'``, where A and B are the columns of `rows` for the states and the controls."""
        terms: list[Term] = [(rows @ (self._states @ self._basis), self._x, right @ self._basis)]
        if self._is_open:
            terms.append((rows @ self._controls, self._y, right))
        return terms

    def _poles(self) -> Iterator[Inequality]:
        count, criteria = self._count, self.specification.criteria
        region, one, rates = self.specification.region or LmiRegion(), np.eye(count), self._matrix[:count, :]
        top, bottom = parts(count, count)
        yield [self._square(-one, one)]
        if region.decay or not any(each.norm != "impulse_to_peak" for each in criteria):
            yield [
                *self._closed(rates, one / self.scales.rate),
                self._square(region.decay / self.scales.rate * one, one),
            ]
        if region.fastest_decay < math.inf:
            yield [*self._closed(rates, -one / region.fastest_decay), self._square(-one, one)]
        if region.frequency < math.inf:
            diagonal = [self._square(-top, top), self._square(-bottom, bottom)]
            yield [*self._closed(top @ rates, 2 * bottom / region.frequency), *diagonal]
        if region.damping:
            cosine, sine = np.array([region.damping, math.sqrt(1 - region.damping**2)]) / self.scales.rate
            upper = self._closed(top @ rates, sine * top + cosine * bottom)
            yield upper + self._closed(bottom @ rates, sine * bottom - cosine * top)

    def _norm(self, criterion: Criterion, before: float, after: float) -> Iterator[Inequality]:
        plant, count = self.specification.plant, self._count
        rates, outputs = self._matrix[:count, :], self._matrix[plant.rows(criterion.outputs), :] * after
        inputs = np.eye(self._matrix.shape[1])[:, plant.columns(criterion.inputs)] * before
        height, width = outputs.shape[0], inputs.shape[1]
        if criterion.limit is None:
            factor, first, second, level = 0, self.unknowns.scalar(), self.unknowns.scalar(), 1.0
        else:
            factor = first = second = self.unknowns.scalar()
            level = criterion.limit * before * after
        self._weights.append((factor, first, second, level))

        def driven(rows: Lft, w: Array) -> list[Term]:
            return [
                (rows @ inputs, Matrix.identity(width, factor), 2 * w),
                (-level * w, Matrix.identity(width, first), w),
            ]

        if criterion.norm == "hinf":
            x, z, w = parts(count, height, width)
            rows = (
                np.hstack([self._pace * x, after * z])
                @ self._matrix[[*range(count), *plant.rows(criterion.outputs)], :]
            )
            yield [
                *self._closed(rows, 2 * self._pace * x),
                *driven(rows, w),
                (-level * z, Matrix.identity(height, second), z),
            ]
            return
        x, w = parts(count, width)
        if criterion.norm == "h2":
            rows = self._pace * x @ rates
            yield self._closed(rows, 2 * self._pace * x) + driven(rows, w)
        else:
            yield [self._square(-x, x), *driven(x @ rates, w)]
        x, z = parts(count, height)
        ceiling = self.unknowns.symmetric(height) if criterion.norm == "h2" else Matrix.identity(height, second)
        yield [*self._closed(z @ outputs, 2 * x), self._square(-x, x), (-level * z, ceiling, z)]
        if criterion.norm == "h2":
            trace = [(row[None], ceiling, row[None]) for row in np.eye(height)]
            yield [*trace, (-np.eye(1), Matrix.identity(1, second), np.eye(1))]

    def everywhere(self, multipliers: str) -> list[Inequality]:
        """Return fixed inequalities that imply those of the problem. It adds unknowns, so it is called once."""
        return [fixed for each in self.inequalities for fixed in each.everywhere(self.unknowns, multipliers)]

    def solve(self, inequalities: Sequence[Inequality], tolerance: float, budget: Budget) -> Solution:
        count = self.unknowns.count - 1
        entries = sum(len(one[0][0]) ** 2 * min(count, sum(m.places.size for _, m, _ in one)) for one in inequalities)
        if count > _MOST_UNKNOWNS or entries > _MOST_ENTRIES:
            raise InvalidValueError(
                f"the inequalities, with {count} unknowns and {entries:.2g} coefficients, are too large: reduce the "
                "order or the repetitions, or use multipliers='scalings'"
            )
        cost = np.zeros(self.unknowns.count)
        triples = zip(self.specification.criteria, self._weights, self.scales.channels, strict=True)
        for criterion, (_, first, second, _), factors in triples:
            if criterion.limit is None:
                cost[[first, second]] = criterion.weight / np.prod(factors)
        return solve(inequalities, cost / (cost.sum() or 1), tolerance, budget)

    def bounds(self, point: Array) -> tuple[float, ...]:
        triples = zip(self.specification.criteria, self._weights, self.scales.channels, strict=True)
        return tuple(
            float(criterion.limit or math.sqrt(point[first] * point[second]) / np.prod(factors))
            for criterion, (_, first, second, _), factors in triples
        )

    def gain(self, point: Array) -> tuple[Array, Array]:
        """Return K, and the point in which Y is K X as computed, so that a check of it covers the rounding of K."""
        if not self._is_open:
            return np.zeros((0, self._count)), point
        x, settled, states = self._x.at(point), point.copy(), self.scales.states
        gain = divide(states.T, divide(x, self._y.at(point).T)).T.astype(float)
        settled[self._y.places] = gain.astype(np.longdouble) @ states @ x
        return gain, settled

    def rescaled(self, point: Array) -> Scales:
        """Return the scales in which this point has X = I, weights of 1, and its rates of decay on a diagonal."""
        count, rates = self._count, self._matrix.nominal[: self._count]
        x = self._x.at(point)[:count, :count]
        try:
            root = np.linalg.cholesky(x)
        except np.linalg.LinAlgError:
            return self.scales
        inverse = np.linalg.inv(root)
        dynamics = inverse @ rates @ (self._states @ x + self._controls @ self._y.at(point)) @ inverse.T
        changes = [point[[factor, 0]] / np.sqrt(level * point[[a, b]]) for factor, a, b, level in self._weights]
        return Scales(
            self.scales.states @ root @ np.linalg.eigh(dynamics + dynamics.T)[1],
            unit_rate(dynamics, None),
            self.scales.channels * np.reshape(changes, (-1, 2)),
        )
