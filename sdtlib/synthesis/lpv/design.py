"""Gain-scheduled output feedback with a bound on the induced L2 gain (Wu, Yang, Packard and Becker, 1996)."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...analysis.lpv.dissipation import Dissipation
from ...analysis.lpv.gain import MOST_ROUNDS, MOST_UNKNOWNS, validity
from ...analysis.lpv.program import LEAST_GAIN, Solution, Stack, descend, slack, transposed
from ...analysis.lpv.schedule import Basis, Schedule, combination, read_rates
from ...bounding.bounds import DEFAULT_TOLERANCE, nominal_parameters, read_tolerance
from ...certificate.family import Family
from ...common.arguments import read_count
from ...common.budget import Budget, Progress
from ...common.display import Printable
from ...common.errors import IllPosedError, InvalidValueError
from ...common.guard import entry_point
from ...lft.core import Lft, diagonal
from ...lft.expression import Expression
from ...lft.system import UncertainSystem, as_system
from ...lft.variables import STATE
from ...numerics.linear import Array
from ...sdp.semidefinite import Term
from .controller import build_controller
from .plant import Conditioned, ScheduledPlant, closed_loop, condition

_PRICE = 1e-11
"""The cost of the size of X and Y. It keeps them finite, and is too small to move the level."""
_FINEST, _COARSEST = 1e-4, 1.0


@dataclass(frozen=True)
class LpvDesign(Printable):
    """A `controller` that depends on the scheduling parameters, and the bound `gamma` on the gain of its closed loop.

    If `proven`, the bound holds for all values of those parameters; otherwise it is checked at this many `points`.
    It is for the values in `held` of everything else that is uncertain. `regularized` says that the problem was
    singular, and that the design saw small added noises or control costs. `gamma` is for the plant without them.
    """

    controller: UncertainSystem
    gamma: float
    proven: bool
    points: int
    held: dict[str, float]
    regularized: bool

    def __str__(self) -> str:
        lines = [
            f"controller: {self.controller}",
            f"the bound {self.gamma:.6g} on the closed loop's L2 gain {validity(self.proven, self.points)}",
        ]
        if self.held:
            lines.append(f"held at their nominal values, and not covered: {', '.join(self.held)}")
        if self.regularized:
            lines.append("the problem is singular, and was regularised")
        return "\n".join(lines)


def _projected(plant: ScheduledPlant, basis: Basis, points: Array, first: int) -> Stack:
    """Return the inequality in Y, on the directions that the controls cannot change. That in X is its dual."""
    x, w, u, z, _ = plant.slices
    systems = basis.schedule.evaluate(plant.matrix, points).repeat(len(basis.changes), axis=0)[:, : z.stop]
    free = np.linalg.qr(systems[:, :, u], mode="complete")[0][:, :, plant.controls :]
    size = free.shape[2] + w.stop - w.start
    free, disturbance = free @ np.eye(free.shape[2], size), np.eye(size)[free.shape[2] :]
    costate, back = free[:, x], transposed(systems) @ free
    cross = disturbance.T @ back[:, w]
    terms = [
        Term(index, costate, change[:, None, None] * costate - 2 * value[:, None, None] * back[:, x])
        for index, (value, change) in enumerate(zip(*(part.T for part in basis.at(points)), strict=True), first)
    ]
    return Stack(-cross - transposed(cross), transposed(free[:, z]) @ free[:, z] + disturbance.T @ disturbance, terms)


def _coupling(states: int, bases: tuple[Basis, Basis], points: Array) -> Stack:
    """Return [[X, I], [I, Y]]."""
    halves = np.tile(np.eye(2 * states), (len(points), 1, 1)).reshape(-1, 2, states, 2 * states)
    terms: list[Term] = []
    for side, basis in enumerate(bases):
        for value in basis.schedule.evaluate(basis.column, points)[..., 0].T:
            terms.append(Term(len(terms), halves[:, side], value[:, None, None] * halves[:, side]))
    cross = transposed(halves[:, 0]) @ halves[:, 1]
    return Stack(cross + transposed(cross), 0 * cross, terms)


@dataclass(frozen=True)
class _Candidate:
    """A controller in the user's units, and what its bound rests on: the scaled loop and its storage function."""

    controller: Lft
    gain: float
    loop: Lft
    storage: Lft
    changes: list[Lft]
    points: int
    attempt: _Attempt
    proven: bool = False


class _Attempt:
    """The design with one basis for X and one for Y.

    If `is_dual`, it is made for the transposed plant. That is the adjoint, backwards in time, and has the same gain.
    """

    def __init__(self, problem: Conditioned, bases: tuple[Basis, Basis], is_dual: bool, tolerance: float) -> None:
        self._problem, self._is_dual = problem.dual if is_dual else problem, is_dual
        self._bases, self._tolerance = bases, tolerance
        self._schedule = bases[0].schedule
        self._dense = self._schedule.dense_grid()
        count = bases[0].size
        self._grid = self._schedule.grid(4 * count + 1, max(27, 3 * count))
        self.level = math.inf

    def include(self, values: Mapping[str, float]) -> None:
        point = [values.get(v.name, v.quantity.nominal) for v in self._schedule.variables]
        self._grid, self._dense = np.vstack([self._grid, point]), np.vstack([self._dense, point])

    def _stacks(self, points: Array) -> list[Stack]:
        plant, (for_x, for_y) = self._problem.regular, self._bases
        return [
            _projected(plant.dual, for_x, points, 0),
            _projected(plant, for_y, points, for_x.size),
            _coupling(plant.states, self._bases, points),
        ]

    def solve(self, budget: Budget) -> _Candidate | None:
        """Solve on a grid, adding the points of the dense one that fail. Return the controller, checked in its loop."""
        dense = self._stacks(self._dense)
        prices = [_PRICE if index == 0 else 0.0 for basis in self._bases for index in range(basis.size)]
        sizes = [self._problem.plant.states] * len(prices)
        for remaining in reversed(range(MOST_ROUNDS)):
            solutions = list(descend(sizes, self._stacks(self._grid), prices, LEAST_GAIN, self._tolerance / 10, budget))
            if not solutions:
                return None
            self.level = solutions[-1].level * (1 + 0.7 * self._tolerance)
            # The earliest point that will do lies deepest inside the constraints, and has the tamest controller.
            ranked = [Solution(each.matrices, self.level) for each in solutions if each.level <= self.level][:2]
            slacks = [self._slacks(dense, each) for each in ranked]
            passed = [each for each, found in zip(ranked, slacks, strict=True) if found.min() > 0]
            failing = self._schedule.failing(self._dense, slacks[-1]) if self._schedule.names else self._grid[:0]
            if not passed and (not remaining or not len(failing)):
                passed = [each for each in solutions[::-1] if self._slacks(dense, each).min() > 0]
                return self._checked(passed[0]) if passed else None
            if passed:
                return self._checked(passed[0])
            self._grid = np.vstack([self._grid, failing])
        return None

    def _slacks(self, stacks: Sequence[Stack], solution: Solution) -> Array:
        found = [slack(stack.value(solution.matrices, solution.level)) for stack in stacks]
        return np.asarray(np.hstack([each.reshape(len(self._dense), -1) for each in found]).min(axis=1))

    def _checked(self, solution: Solution) -> _Candidate:
        """Build the controller, close the loop, and find the gain that the storage function shows for that loop."""
        problem, (for_x, for_y), level = self._problem, self._bases, solution.level
        n, xs, ys = problem.plant.states, solution.matrices[: for_x.size], solution.matrices[for_x.size :]
        x, z = combination(for_x.column, xs), combination(for_y.column, ys).inverse()
        samples = partial(self._schedule.evaluate, points=self._dense)
        controller = build_controller(problem.regular, x, z, level, samples)
        loop = closed_loop(problem.plant, controller)

        def storage(of_x: Any, of_z: Any) -> Lft:
            return diagonal([of_z, of_x - of_z]) * level

        corners = len(for_x.changes)
        x_values, x_changes = (np.tensordot(part, xs, 1) for part in for_x.at(self._dense))
        y_values, y_changes = (
            np.tensordot(part, ys, 1).repeat(corners // len(for_y.changes), axis=0) for part in for_y.at(self._dense)
        )
        z_values = np.linalg.inv(y_values)
        values, changes = (
            level * np.block([[of_z, 0 * of_z], [0 * of_z, of_x - of_z]])
            for of_x, of_z in ((x_values, z_values), (x_changes, -z_values @ y_changes @ z_values))
        )
        inequality = Dissipation(2 * n, np.zeros((0, 0)))
        systems = samples(loop).repeat(corners, axis=0)
        gain = inequality.least_gain(inequality.forms(systems, values, changes), values)
        pairs = zip(for_x.changes, for_y.changes * (corners // len(for_y.changes)), strict=True)
        rates = [storage(combination(dx, xs), -(z @ combination(dy, ys) @ z)) for dx, dy in pairs]
        after, before = (np.diag(np.r_[np.ones(n), scale]) for scale in (problem.controls, problem.measurements))
        controller, gain = after @ controller @ before, max(gain, LEAST_GAIN) * (1 + self._tolerance / 10)
        controller = controller.T if self._is_dual else controller
        return _Candidate(controller, gain, loop, storage(x, z), rates, len(self._dense), self)


def _best_candidate(problem: Conditioned, basis: Basis, tolerance: float, budget: Budget) -> _Candidate | None:
    """With both X and Y scheduled, the controller lacks a term in the rate. If that shows, hold one constant."""
    constant, found, goal = Basis(basis.schedule, []), [], math.inf
    plans = [(basis, False)]
    if len(basis.changes) > 1:
        plans += [(constant, False), (constant, True)]
    for index, (for_y, is_dual) in enumerate(plans):
        attempt = _Attempt(problem, (basis, for_y), is_dual, tolerance)
        with budget.spending(), contextlib.suppress(IllPosedError, np.linalg.LinAlgError):
            budget.report(f"solving the inequalities, form {index + 1}")
            if (candidate := attempt.solve(budget)) and candidate.gain < math.inf:
                found.append(candidate)
        goal = min(goal, attempt.level * (1 + tolerance))
        if goal == math.inf or any(candidate.gain <= goal for candidate in found):
            break
    return min(found, key=lambda candidate: candidate.gain, default=None)


def _proven(candidate: _Candidate | None, budget: Budget) -> _Candidate | None:
    """Try to prove the bound between the points. Where it fails, it is withdrawn, and the design is made again."""
    with budget.spending(), contextlib.suppress(IllPosedError, np.linalg.LinAlgError):
        for remaining in reversed(range(MOST_ROUNDS)):
            if not (last := candidate) or math.isinf(last.gain):
                return None
            budget.report("proving the bound between the points of the grid")
            inequality = Dissipation(last.storage.shape[0], np.zeros((0, 0)))
            verdict = inequality.prove(last.loop, last.storage, last.changes, last.gain, budget)
            if not verdict.witness:
                return replace(last, proven=verdict.proven)
            last.attempt.include(verdict.witness)
            candidate = None
            candidate = last.attempt.solve(budget) if remaining else None
    return candidate


@entry_point
def lpv_synthesis(
    plant: Any,
    measurements: int,
    controls: int,
    rates: Mapping[str, float] | None = None,
    *,
    basis: Sequence[Expression] | None = None,
    prove: bool = True,
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> LpvDesign:
    """Design a controller that is scheduled on measured parameters, for the least L2 gain of ``lft(plant, K)``.

    Parameters
    ----------
    plant
        The weighted plant. Its last outputs are the `measurements`, and its last inputs the `controls`.
    measurements
        How many of the plant's last outputs the controller reads.
    controls
        How many of the plant's last inputs the controller drives.
    rates
        The largest rate of each scheduling parameter; `math.inf` means any rate. All else is held nominal.
    basis
        Expressions of the scheduling parameters that the storage function is made of, besides a constant.
        By default: the cosine and sine of each angle, and each other parameter itself.
    prove
        Whether to prove the gain of the closed loop afterwards.
    tolerance
        How far above the least bound the design may stay. A larger one gives a controller with slower poles.
        The other arguments are those of `lpv_gain`.
    time_limit
        Seconds, after which the work ends with what it has. The default is 600.
    progress
        Called with the name of each stage, and the share of it that is done or None.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> a = sdt.Parameter("a", -1, plus_minus=0.5)
    >>> plant = sdt.ss([[a]], [[1, 0, 1]], [[1], [0], [1]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    >>> round(sdt.lpv_synthesis(plant, 1, 1, rates={"a": 1.0}).gamma, 1)
    1.0
    """
    system, tolerance = as_system(plant), min(max(read_tolerance(tolerance), _FINEST), _COARSEST)
    measurements = read_count(measurements, "the number of measurements", 1, system.noutputs - 1)
    controls = read_count(controls, "the number of controls", 1, system.ninputs - 1)
    rates, budget = read_rates(rates, system.quantities.values()), Budget(time_limit, progress=progress)
    held = {name: value for name, value in nominal_parameters(system, {}).items() if name not in rates}
    family = Family.of(system, held)
    schedule, n = Schedule(family.variables, rates), family.states
    functions = schedule.default_functions(1) if basis is None else schedule.read_functions(basis, system)
    if not 0 < (unknowns := (len(functions) + 1) * n * (n + 1)) <= MOST_UNKNOWNS:
        raise InvalidValueError(
            f"the plant's {n} states give {unknowns} unknowns, and 1 to {MOST_UNKNOWNS} are allowed"
        )
    problem = condition(ScheduledPlant(family.lft.opened(STATE), n, measurements, controls), schedule)
    best = _best_candidate(problem, Basis(schedule, functions), tolerance, budget)
    if prove or not schedule.names:
        best = _proven(best, budget)
    if best is None:
        advice = ". Check that no control or measurement vanishes within the ranges, or raise the tolerance"
        advice += ", lower the rates or give a richer basis" if schedule.rates.any() else ""
        raise IllPosedError(
            f"no controller with a finite bound was found{' within the time limit' if budget.expired else advice}"
        )

    controller = UncertainSystem(
        best.controller.closed(STATE, n),
        system.output_labels[-measurements:],
        system.input_labels[-controls:],
        [system.parameters[name] for name in rates],
    )
    regularized = problem.regular.matrix.shape != problem.plant.matrix.shape
    return LpvDesign(controller, best.gain * problem.unit, best.proven, best.points, held, regularized)
