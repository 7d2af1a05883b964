"""Whether a symmetric matrix stays positive for all parameter values."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...bounding.cells import Target
from ...certificate.norms import Norm
from ...common.budget import Budget
from ...lft.core import Lft
from ...lft.expression import Parameter
from ...lft.reduction import minimize
from ...lft.system import UncertainSystem
from ...numerics.linear import Array, nonzero
from .gain import WorstCase, search_all

_LEAST_EIGENVALUE = 1e-12
"""A definite matrix has at least this, relative to its diagonal. Less cannot be told from rounding."""
_ALLOWANCE = 1e-6
"""How far below zero, relative to the diagonal, an eigenvalue of a semidefinite matrix may lie: data are rounded."""
_MOST_CORNERS = 2**10
"""Up to this many corners of an affine matrix are tried one by one, which is quicker than a proof."""
_SECONDS = 20.0
"""Loading a model must not wait longer for this proof."""


@dataclass(frozen=True)
class Verdict:
    """Either `proven`, or broken at the parameter values `witness`, or neither."""

    proven: bool
    witness: dict[str, float] | None = None


def check_definite(matrix: Lft, fixed: Mapping[str, float], *, strict: bool, prove: bool = True) -> Verdict:
    """Decide whether `matrix` is positive semidefinite, or definite if `strict`, over the ranges not in `fixed`."""
    held = {v.name: v.quantity.nominal for v in matrix.variables if not isinstance(v.quantity, Parameter)}
    matrix = minimize(matrix.fix(held | dict(fixed)))
    a, b, c, d = matrix.parts
    scale = np.diag(1 / np.sqrt(nonzero(np.abs(d.diagonal()) + np.sum(np.abs(c) * np.abs(b.T), axis=1))))
    identity = np.eye(len(scale))
    matrix = scale @ matrix @ scale + identity * (-_LEAST_EIGENVALUE if strict else _ALLOWANCE)
    if _least(matrix.nominal) <= 0:
        return Verdict(False, {})
    variables = matrix.variables
    if not a.any() and 2 ** len(variables) <= _MOST_CORNERS and not any(variable.turn for variable in variables):
        # The least eigenvalue of an affine matrix is concave, so it is lowest at a corner.
        names = [variable.name for variable in variables]
        corners = [
            dict(zip(names, ends, strict=True)) for ends in itertools.product(*(v.quantity.range for v in variables))
        ]
        worst = min(corners, key=lambda corner: _least(matrix.fix(corner).nominal))
        return Verdict(True) if _least(matrix.fix(worst).nominal) > 0 else Verdict(False, worst)

    # R is positive definite exactly where its Cayley transform 2 (I + R)⁻¹ - I has a gain below 1.
    problem = WorstCase(UncertainSystem((matrix + identity).inverse() * 2.0 - identity), Target(Norm("hinf"), 1e3, 1.0))
    with Budget(_SECONDS) as budget:
        search_all([(problem, ())], budget)
        if prove and problem.case.value < 1:
            problem.prove(budget)
    if budget.interrupted:
        raise KeyboardInterrupt
    bounds = problem.bounds()
    return Verdict(bounds.upper <= 1, bounds.worst if bounds.lower >= 1 else None)


def _least(matrix: Array) -> float:
    return float(np.linalg.eigvalsh(matrix)[0])
