"""Bounds on the induced L2 gain of a system whose parameters vary in time.

The inequalities are those of Wu, Yang, Packard and Becker (1996), with a Lyapunov matrix that follows the parameters.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...bounding.bounds import DEFAULT_TOLERANCE, Bounds, read_tolerance
from ...bounding.cells import Target
from ...certificate.family import Family
from ...certificate.norms import Norm
from ...common.budget import Budget, Progress
from ...common.errors import IllPosedError, InvalidValueError
from ...common.guard import entry_point
from ...lft.core import constant, diagonal
from ...lft.expression import Expression
from ...lft.system import as_system
from ...numerics.linear import Array
from ...sdp.semidefinite import Term
from ..worst_case.definiteness import Verdict
from ..worst_case.gain import WorstCase, search_all
from .conditioning import conditioned
from .dissipation import Dissipation
from .program import LEAST_GAIN, Stack, descend, transposed
from .schedule import Basis, Schedule, combination, read_rates

MOST_UNKNOWNS = 6000
"""The Newton matrix then takes 300 MB."""
MOST_ROUNDS = 8
_AFFORDABLE_UNKNOWNS = 2000
"""The basis is enlarged unasked only while a step of the solver stays well below a second."""
_HIGHEST_DEGREE = 6
_PRICE = 1e-9
"""A small cost on unknowns that would otherwise grow without bound."""
_FINEST, _COARSEST = 1e-6, 0.1
"""The tolerances that the solver can reach, and that still leave the proof between grid points a margin."""


@dataclass(frozen=True)
class LpvBounds(Bounds):
    """`lower` is the peak gain with the parameters frozen at `worst`, and `upper` bounds the gain while they vary.

    If `proven`, `upper` holds for all parameter values. Otherwise it is only checked on a grid of this many `points`,
    and `stable` is not True.
    """

    proven: bool
    points: int

    def __str__(self) -> str:
        if self.stable is False:
            return f"{super().__str__()} (frozen)"
        if math.isinf(self.upper):
            return f"{super().__str__()}; no upper bound was found"
        return f"{super().__str__()}; the upper bound {validity(self.proven, self.points)}"


def validity(proven: bool, points: int) -> str:
    return "is proven for all parameter values" if proven else f"holds on its grid of {points} points only"


def _unknowns(functions: Sequence[Expression], states: int) -> int:
    return (len(functions) + 1) * states * (states + 1) // 2


@dataclass(frozen=True)
class _Storage:
    """A storage function, with the gain that it shows on the dense grid."""

    gain: float
    basis: Basis
    matrices: list[Array]
    inequality: Dissipation


class _Analysis:
    """Holds the system in well-scaled states, with its outputs divided by `unit`, and the best storage so far."""

    def __init__(self, family: Family, schedule: Schedule, frozen: Bounds, tolerance: float) -> None:
        self._family, self._schedule, self._tolerance = family, schedule, tolerance
        self._states = family.states
        witness = family.array({name: (frozen.worst or {})[name] for name in schedule.names})
        self._grid = witness[None]
        self.dense = np.vstack([schedule.dense_grid(), witness])
        samples = partial(schedule.evaluate, points=np.vstack([schedule.grid(5, 27), witness]))
        self._system, self.unit = conditioned(family, samples, frozen.lower)
        self.best: _Storage | None = None
        self.margin = 1 + tolerance / 5

    def _stack(self, basis: Basis, points: Array) -> Stack:
        n, extra = self._states, self._family.extra
        values, changes = basis.at(points)
        systems = self._schedule.evaluate(self._system, points).repeat(len(basis.changes), axis=0)
        identity = np.tile(np.eye(systems.shape[2]), (len(systems), 1, 1))
        state, inputs, outputs = identity[:, :n], identity[:, n + extra :], systems[:, n + extra :]
        terms = [
            Term(index, state, -2 * value[:, None, None] * systems[:, :n] - change[:, None, None] * state)
            for index, (value, change) in enumerate(zip(values.T, changes.T, strict=True))
        ]
        start = n
        for index, (copies, size) in enumerate(self._family.blocks, basis.size):
            for _ in range(size):
                w, z = identity[:, start : start + copies], systems[:, start : start + copies]
                terms.append(Term(index, w - z, w + z))
                start += copies
        return Stack(-transposed(outputs) @ outputs, transposed(inputs) @ inputs, terms)

    def _positive_scalings(self, first: int) -> list[Stack]:
        units = [np.eye(copies)[None] for copies, _ in self._family.blocks]
        return [Stack(0 * unit, 0 * unit, [Term(index, unit, unit)]) for index, unit in enumerate(units, first)]

    def solve(self, basis: Basis, budget: Budget) -> None:
        """Solve on a grid, check on the dense one, and add the points that fail, until the two agree."""
        blocks, corners = self._family.blocks, len(basis.changes)
        sizes = [self._states] * basis.size + [copies for copies, _ in blocks]
        prices = [_PRICE] + [0.0] * (basis.size - 1) + [_PRICE] * len(blocks)
        systems = self._schedule.evaluate(self._system, self.dense).repeat(corners, axis=0)
        weights = basis.at(self.dense)
        start = self._schedule.grid(2 * basis.size + 3, max(27, 3 * basis.size))
        for _ in range(MOST_ROUNDS):
            stacks = [self._stack(basis, np.vstack([start, self._grid])), *self._positive_scalings(basis.size)]
            solutions = list(descend(sizes, stacks, prices, LEAST_GAIN**2, self._tolerance / 5, budget))
            if not solutions or solutions[-1].level <= 0:
                return
            goal, slacks = solutions[-1].level ** 0.5 * (1 + self._tolerance / 3), []
            # Earlier points of the solver lie deeper inside the constraints, so they hold further from the grid.
            for solution in reversed(solutions):
                budget.check()
                matrices, scalings = solution.matrices[: basis.size], solution.matrices[basis.size :]
                parts = [np.kron(np.eye(size), d) for d, (_, size) in zip(scalings, blocks, strict=True)]
                inequality = Dissipation(self._states, diagonal(parts).matrix)
                storage, change = (np.tensordot(weight, matrices, 1) for weight in weights)
                forms = inequality.forms(systems, storage, change)
                gain = max(inequality.least_gain(forms, storage), LEAST_GAIN)
                if gain < (self.best.gain if self.best else math.inf):
                    self.best = _Storage(gain, basis, matrices, inequality)
                if self.best and self.best.gain <= goal:
                    return
                slacks.append(inequality.slacks(forms, goal).reshape(-1, corners).min(axis=1))
                if gain < math.inf or len(slacks) > 5:
                    break
            failing = self._schedule.failing(self.dense, slacks[0])
            if not len(failing):
                return
            self._grid = np.vstack([self._grid, failing])

    def enrich(self, lower: float, budget: Budget) -> None:
        """Raise the degree of the basis until the bounds meet, or two degrees in a row gain little."""
        gains, count = [math.inf, math.inf], -1
        goal = max(lower / self.unit, LEAST_GAIN) * (1 + self._tolerance)
        for degree in range(_HIGHEST_DEGREE + 1):
            functions = self._schedule.default_functions(degree)
            if len(functions) == count or (degree and _unknowns(functions, self._states) > _AFFORDABLE_UNKNOWNS):
                return
            count = len(functions)
            budget.report(f"solving with {count + 1} basis functions")
            self.solve(Basis(self._schedule, functions), budget)
            gains.append(self.best.gain if self.best else math.inf)
            if gains[-1] * self.margin <= goal or not self._states:
                return
            if gains[-1] * (1 + self._tolerance) > gains[-3] or (degree > 3 and not self.best):
                return

    def prove(self, budget: Budget) -> bool:
        """Prove the best storage between the points. A point at which it fails joins both grids."""
        for _ in range(MOST_ROUNDS):
            if not (best := self.best):
                break
            budget.report("proving the bound between the points of the grid")
            verdict = self._verdict(best, budget)
            if verdict.witness is None:
                return verdict.proven
            point = self._family.array(verdict.witness)
            self.best, self.margin = None, min(2 * self.margin - 1, 1 + self._tolerance)
            self._grid, self.dense = np.vstack([self._grid, point]), np.vstack([self.dense, point])
            self.solve(best.basis, budget)
        return False

    def _verdict(self, best: _Storage, budget: Budget) -> Verdict:
        storage, *changes = (
            combination(column, best.matrices) if self._states else constant(np.zeros((0, 0)))
            for column in (best.basis.column, *best.basis.changes)
        )
        return best.inequality.prove(self._system, storage, changes, best.gain * self.margin, budget)


@entry_point
def lpv_gain(
    system: Any,
    rates: Mapping[str, float] | None = None,
    *,
    basis: Sequence[Expression] | None = None,
    prove: bool = True,
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> LpvBounds:
    """Bound the induced L2 gain of a system whose parameters vary within their ranges, at limited rates.

    Parameters
    ----------
    system
        An `UncertainSystem` or a python-control system. Uncertain dynamics are covered, with constant scalings.
    rates
        The largest rate of each varying parameter, in its unit per second; `math.inf` means any rate.
        The other parameters are constant, anywhere in their ranges.
    basis
        Expressions of the parameters that the storage function is made of, besides a constant. By default these are
        sinusoids of angles and powers of other parameters, of rising degree.
    prove
        Whether to try to prove the bound between the points of the grid.
    tolerance
        The relative accuracy of the upper bound. A frozen case need not come that close to it.
    time_limit
        Seconds. After it, the result is the best bound that has passed the dense grid, or infinity.
    progress
        Called with the name of each stage, and the share of it that is done or None.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> d = sdt.Parameter("d", 0, plus_minus=1)
    >>> bounds = sdt.lpv_gain(sdt.ss(-np.eye(2), [[1], [d]], [[d, -1]]), rates={"d": math.inf})
    >>> round(bounds.lower, 6), round(bounds.upper, 1), bounds.proven
    (0.0, 1.0, True)
    """
    system, tolerance = as_system(system), read_tolerance(tolerance)
    family = Family.of(system)
    schedule = Schedule(family.variables, read_rates(rates, system.quantities.values()))
    functions = None if basis is None else schedule.read_functions(basis, system)
    problem, budget = WorstCase(system, Target(Norm("hinf"), tolerance)), Budget(time_limit, progress=progress)
    if not schedule.rates.any():
        exact = problem.solve(budget)
        return LpvBounds(exact.lower, exact.upper, exact.frequency, exact.worst, exact.stable, bool(exact.stable), 0)
    if (unknowns := _unknowns(functions or (), family.states)) > MOST_UNKNOWNS:
        raise InvalidValueError(
            f"{family.states} states give {unknowns} unknowns, and the limit is {MOST_UNKNOWNS}. "
            "Use fewer states or basis functions."
        )
    search_all([(problem, ())], budget.portion(0.3))
    frozen = problem.bounds()
    if frozen.stable is False:
        return LpvBounds(frozen.lower, math.inf, frozen.frequency, frozen.worst, False, False, 0)
    analysis, proven = None, False
    with contextlib.suppress(IllPosedError, np.linalg.LinAlgError):
        with (early := budget.portion(0.7 if prove else 1.0)).spending():
            analysis = _Analysis(family, schedule, frozen, min(max(tolerance, _FINEST), _COARSEST))
            if functions is None:
                analysis.enrich(frozen.lower, early)
            else:
                analysis.solve(Basis(schedule, functions), early)
        with budget.spending():
            proven = bool(prove and analysis and analysis.prove(budget))
    upper = analysis.best.gain * analysis.margin * analysis.unit if analysis and analysis.best else math.inf
    points = len(analysis.dense) if analysis else 0
    return LpvBounds(frozen.lower, upper, frozen.frequency, frozen.worst, proven or None, proven, points)
