"""Solve, change to the coordinates that the solution suggests, and solve again."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...common.budget import Budget
from ...common.errors import InvalidValueError
from ...numerics.linear import Array
from .inequalities import holds
from .plant import Scales, unit_rate
from .problem import Problem, Specification

_PILOT_PASSES = 6
_PASSES = 3
_DESIGN_RATES, _ANALYSIS_RATES = (1, 1e4, 1e-4), (1, 1e-2, 1e-4)
"""Factors on the unit of rates, tried in turn: the fastest pole may be far from those that decide the criteria."""
_RUNAWAY = 1e10
"""A time scale that has moved this far shows that the LMIs have no solution."""


@dataclass(frozen=True)
class Proof:
    """A bound for each criterion, under a gain that has no rows if the plant has no controls."""

    gain: Array
    bounds: tuple[float, ...]


def fitted_scales(specification: Specification, cases: Sequence[Mapping[str, Any]], budget: Budget) -> Scales | None:
    """Return scales from rough solutions for a few cases, or None if even those have no solution.

    The scales set the conditioning, and the balance of the criteria.
    """
    plant, count = specification.plant, specification.plant.system.nstates
    rate = unit_rate(plant.matrix.nominal[:count, :count], specification.region)
    for factor in _DESIGN_RATES if plant.controls else _ANALYSIS_RATES:
        if scales := _refined(specification, Scales.first(plant, specification.criteria, rate * factor), cases, budget):
            if scales.rate > _RUNAWAY * rate:
                raise InvalidValueError(
                    "the criteria keep falling as the gain grows without end. Put the controls among the outputs of a "
                    "criterion, or give a region such as LmiRegion(frequency=10)."
                )
            return scales
    return None


def _refined(
    specification: Specification, scales: Scales, cases: Sequence[Mapping[str, Any]], budget: Budget
) -> Scales | None:
    for index in range(_PILOT_PASSES):
        problem = Problem(specification, scales)
        chosen = [each.at(case) for each in problem.inequalities for case in (cases if each.blocks else cases[:1])]
        solution = problem.solve(chosen, 0.1, budget)
        if solution.guide is None:
            return scales if index else None
        before, scales = scales, problem.rescaled(solution.guide)
        if solution.is_settled and _drift(before, scales) < 0.5:
            break
    return scales


def prove(
    specification: Specification, scales: Scales, multipliers: str, tolerance: float, budget: Budget
) -> Proof | None:
    """Return the best proof for all parameter values. Only one that has passed the check, with its gain, returns."""
    proofs = []
    for _ in range(_PASSES):
        problem = Problem(specification, scales)
        inequalities = problem.everywhere(multipliers)
        solution, checked = problem.solve(inequalities, tolerance, budget), False
        if solution.point is not None:
            gain, point = problem.gain(solution.point)
            if checked := holds(inequalities, point):
                proofs.append(Proof(gain, problem.bounds(point)))
        if solution.guide is None or budget.expired:
            break
        before, scales = scales, problem.rescaled(solution.guide)
        # With one criterion, the size of X is free, and it balances the two weights by itself.
        if checked and solution.is_settled and _drift(before, scales) < (0.5 if len(scales.channels) > 1 else 3):
            break
    weights = [each.weight for each in specification.criteria]
    return min(proofs, key=lambda proof: np.dot(weights, proof.bounds), default=None)


def _drift(before: Scales, after: Scales) -> float:
    return float(np.abs(np.log(after.channels / before.channels)).max(initial=0))
