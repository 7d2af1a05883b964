"""The inequalities of several criteria in one matrix X, the inverse of the Lyapunov matrix, and in Y = K X."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import matrix_balance

from ...lft.core import Lft
from ...lft.errors import InvalidValueError
from ...lft.labels import select
from ...lft.linear import Array, nonzero
from ...lft.reduction import minimize
from ...lft.system import UncertainSystem, as_system
from ...lft.variables import STATE
from ..budget import Budget
from .criteria import Criterion, LmiRegion
from .inequalities import Inequality, Matrix, Term, Unknowns, parts
from .multipliers import UncertainInequality
from .solver import solve

_MOST_UNKNOWNS = 6000


@dataclass(frozen=True)
class Plant:
    """A system's matrix, with rows for the rates and outputs and columns for the states and inputs."""

    system: UncertainSystem
    matrix: Lft
    controls: Sequence[int] = ()

    @classmethod
    def of(cls, given: Any) -> Plant:
        """Hold tunables at their values, and parameters whose range is a point."""
        system = as_system(given)
        held = [*system.tunables.values(), *(p for p in system.parameters.values() if p.range[0] == p.range[1])]
        system = system.substitute(**{quantity.name: quantity.nominal for quantity in held}) if held else system
        if not system.nstates:
            raise InvalidValueError("the system has no states, so it has no Lyapunov function")
        return cls(system, system.realization.opened(STATE))

    def rows(self, outputs: Any) -> list[int]:
        return self._after_states(outputs, self.system.output_labels, "output")

    def columns(self, inputs: Any) -> list[int]:
        return self._after_states(inputs, self.system.input_labels, "input")

    def _after_states(self, key: Any, labels: list[str], kind: str) -> list[int]:
        if not (found := select(key, labels, kind)):
            raise InvalidValueError(f"{key!r} selects no {kind}")
        return [self.system.nstates + index for index in found]

    def is_zero(self, rows: Sequence[int], columns: Sequence[int]) -> bool:
        part = minimize(self.matrix[list(rows), list(columns)])
        return not (part.order or part.nominal.any())

    def is_infinite(self, criterion: Criterion) -> bool:
        return criterion.norm != "hinf" and not self.is_zero(
            self.rows(criterion.outputs), self.columns(criterion.inputs)
        )


@dataclass(frozen=True)
class Scales:
    """The unit of each state, and the factors on the input and the output of each criterion."""

    states: Array
    channels: Array

    @classmethod
    def first(cls, plant: Plant, criteria: Sequence[Criterion]) -> Scales:
        count, matrix = plant.system.nstates, plant.matrix.nominal
        border = np.zeros((count + 1, count + 1))
        border[:count, :count] = matrix[:count, :count]
        border[:count, -1] = np.linalg.norm(matrix[:count, count:], axis=1)
        border[-1, :count] = np.linalg.norm(matrix[count:, :count], axis=0)
        states = matrix_balance(border, permute=False, separate=True)[1][0][:count]
        sizes = [
            (
                np.linalg.norm(matrix[:count, plant.columns(each.inputs)] / states[:, None]),
                np.linalg.norm(matrix[plant.rows(each.outputs), :count] * states),
            )
            for each in criteria
        ]
        return cls(states, 1 / nonzero(np.reshape(sizes, (-1, 2))))


@dataclass(frozen=True)
class Specification:
    plant: Plant
    criteria: Sequence[Criterion]
    region: LmiRegion | None
    parameter_dependent: bool = False

    def __post_init__(self) -> None:
        dynamics = ", ".join(name for name in self.plant.system.dynamics if name in self.plant.system.repetitions)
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
        rows, columns = plant.matrix.shape
        self._matrix = np.diag(np.r_[1 / scales.states, np.ones(rows - count)]) @ plant.matrix
        self._states = np.eye(columns, count) * scales.states
        reach = np.linalg.norm(self._matrix.nominal[:count, list(plant.controls)], axis=0)
        self._control_units = 1 / nonzero(reach)
        self._controls = np.eye(columns)[:, list(plant.controls)] * self._control_units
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
        rates = minimize(self._matrix[: self._count, :] @ self._states).balanced()
        a, _, c, _ = rates.parts
        matrix = np.block([[a, np.zeros(c.T.shape), np.eye(len(a))], [c, np.eye(len(c)), np.zeros(c.shape)]])
        return Lft(matrix, rates.channels)

    def _square(self, left: Array, right: Array) -> Term:
        return left @ self._basis, self._x, right @ self._basis

    def _closed(self, rows: Lft, right: Array) -> list[Term]:
        """Return ``(A X + B Y) right'``, where A and B are the columns of `rows` for the states and the controls."""
        terms = [(rows @ (self._states @ self._basis), self._x, right @ self._basis)]
        return terms + [(rows @ self._controls, self._y, right)] * self._is_open

    def _poles(self) -> Iterator[Inequality]:
        count, criteria = self._count, self.specification.criteria
        region, one, rates = self.specification.region or LmiRegion(), np.eye(count), self._matrix[:count, :]
        top, bottom = parts(count, count)
        yield [self._square(-one, one)]
        if region.decay or not any(each.norm != "impulse_to_peak" for each in criteria):
            yield [*self._closed(rates, one), self._square(region.decay * one, one)]
        if region.fastest_decay < math.inf:
            yield [*self._closed(rates, -one / region.fastest_decay), self._square(-one, one)]
        if region.frequency < math.inf:
            diagonal = [self._square(-top, top), self._square(-bottom, bottom)]
            yield [*self._closed(top @ rates, 2 * bottom / region.frequency), *diagonal]
        if region.damping:
            cosine, sine = region.damping, math.sqrt(1 - region.damping**2)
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
            rows = minimize(np.hstack([x, z]) @ (self._matrix[[*range(count), *plant.rows(criterion.outputs)], :]))
            rows = np.diag(np.r_[np.ones(count), np.full(height + width, after)]) @ rows
            yield [*self._closed(rows, 2 * x), *driven(rows, w), (-level * z, Matrix.identity(height, second), z)]
            return
        x, w = parts(count, width)
        storage = self._closed(x @ rates, 2 * x) if criterion.norm == "h2" else [self._square(-x, x)]
        yield storage + driven(x @ rates, w)
        x, z = parts(count, height)
        ceiling = self.unknowns.symmetric(height) if criterion.norm == "h2" else Matrix.identity(height, second)
        yield [*self._closed(z @ outputs, 2 * x), self._square(-x, x), (-level * z, ceiling, z)]
        if criterion.norm == "h2":
            trace = [(row[None], ceiling, row[None]) for row in np.eye(height)]
            yield [*trace, (-np.eye(1), Matrix.identity(1, second), np.eye(1))]

    def everywhere(self, multipliers: str) -> list[Inequality]:
        """Return fixed inequalities that imply those of the problem. It adds unknowns, so it is called once."""
        return [fixed for each in self.inequalities for fixed in each.everywhere(self.unknowns, multipliers)]

    def solve(self, inequalities: Sequence[Inequality], tolerance: float, budget: Budget) -> Array | None:
        if self.unknowns.count > _MOST_UNKNOWNS:
            raise InvalidValueError(
                f"the inequalities have {self.unknowns.count - 1} unknowns, and at most {_MOST_UNKNOWNS} can be "
                "handled: reduce the order or the repetitions, or use multipliers='scalings'"
            )
        cost = np.zeros(self.unknowns.count)
        triples = zip(self.specification.criteria, self._weights, self.scales.channels, strict=True)
        for criterion, (_, first, second, _), factors in triples:
            cost[[first, second]] = criterion.weight / np.prod(factors) * (criterion.limit is None)
        return solve(inequalities, cost / (cost.sum() or 1), tolerance, budget)

    def bounds(self, point: Array) -> tuple[float, ...]:
        triples = zip(self.specification.criteria, self._weights, self.scales.channels, strict=True)
        return tuple(
            float(criterion.limit or math.sqrt(point[first] * point[second]) / np.prod(factors))
            for criterion, (_, first, second, _), factors in triples
        )

    def gain(self, point: Array) -> tuple[Array, Array]:
        """Return K, and the point in which Y is K X as computed, so that a check of it covers the division by X."""
        x, settled = self._x.at(point), point.copy()
        scaled = np.linalg.solve(x, self._y.at(point).T).T
        settled[self._y.places] = scaled.astype(np.longdouble) @ x
        return self._control_units[:, None] * scaled / self.scales.states, settled

    def rescaled(self, point: Array) -> Scales:
        """Return the scales in which this point has ones on the diagonal of X, and weights of 1."""
        changes = [point[[factor, 0]] / np.sqrt(level * point[[a, b]]) for factor, a, b, level in self._weights]
        diagonal = np.abs(self._x.at(point).diagonal()[: self._count])
        return Scales(self.scales.states * np.sqrt(diagonal), self.scales.channels * np.reshape(changes, (-1, 2)))
