"""The proof that a weight covers an error."""

from __future__ import annotations

import numpy as np

from ..analysis.worst_case.tightening import Tightening
from ..bounding.bounds import Bounds
from ..certificate.norms import Norm
from ..common.budget import Budget
from ..lft.core import Lft, diagonal, repeat
from ..lft.system import UncertainSystem

RESOLUTION = 1e-6
"""An error below this share of a system's gain is taken to be this large: a proof would drown in rounding."""
UNCERTAIN_RESOLUTION = 1e-3
"""The same where both models depend on parameters, whose effects the scalings must cancel."""
_SMALL_ENOUGH = 0.25


def covering_factor(error: Lft, weight: Lft, tolerance: float, time_limit: float | None) -> Bounds:
    """Bound the factor by which a scalar weight must be multiplied to cover an error in every case.

    If `upper` is finite, the error divided by that multiple of the weight is stable, with a peak gain of at most 1.
    """
    rows, columns = error.shape
    inverse = repeat(weight.inverse(), min(rows, columns))
    ratio = inverse @ error if rows < columns else error @ inverse
    # Beside a constant, the proof does not try to resolve a ratio that is already small enough.
    system = UncertainSystem(diagonal([ratio, np.array([[_SMALL_ENOUGH]])]))
    return Tightening(system, Norm("hinf"), tolerance).solve(Budget(time_limit))
