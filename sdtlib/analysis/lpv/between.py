"""A proof that a rational matrix is positive definite between the points of a grid.

On a box, the matrix is ``d + c Δ (I - a Δ)⁻¹ b`` with Δ in [-1, 1]. Once its value at the centre is scaled to the
identity, it is positive if the norms of its other Taylor terms, with a bound on the remainder, add up to less than 1.
Unlike `definiteness.check_definite`, this needs no scalings, whose cost grows fast with the repetitions.
"""

from __future__ import annotations

import collections
import functools
from collections.abc import Callable

import numpy as np

from ...certificate.family import Family
from ...common.budget import Budget
from ...common.errors import ExpressionError, IllPosedError
from ...lft.angles import harmonize
from ...lft.core import Lft
from ...lft.reduction import minimize
from ...numerics.enclosure import Enclosure, downward, row_norms, upward
from ...numerics.linear import Array, balance
from ...numerics.modal import EnclosedParts
from ...numerics.norm_bounds import gain_bounds
from ...numerics.positivity import is_positive_definite
from ..worst_case.definiteness import Verdict

_MOST_BOXES = 4000
_MOST_WORK = 3e9
"""The number of boxes times the cube of the number of channels."""
_FEWEST_BOXES = 30
_MOST_TERMS, _HIGHEST_ORDER = 40, 6
_ALLOWED = 0.99
"""The change over a box, relative to the centre. The rest is left for the rounding of the centre itself."""

Sizes = tuple[int, ...]
Measure = Callable[[EnclosedParts, Sizes], tuple[float, Array]]


def prove_positive(half: Lft, budget: Budget) -> Verdict:
    """Decide whether ``half + half'`` is positive definite over all ranges, or give up once that is too much work."""
    return _on_boxes(half, minimize, _variation, budget)


def prove_finite(lft: Lft, budget: Budget) -> Verdict:
    """Decide whether the equations of an LFT have a solution over all ranges. A pole counts even if it cancels."""
    return _on_boxes(lft, lambda same: same, _loop_gain, budget)


def _on_boxes(lft: Lft, simplify: Callable[[Lft], Lft], measure: Measure, budget: Budget) -> Verdict:
    """Split the ranges until the `measure` of each box is below 1."""
    try:
        family = Family(simplify(harmonize(lft)))
    except ExpressionError:
        return Verdict(False)
    allowance = min(_MOST_BOXES, int(_MOST_WORK / max(family.order, 1) ** 3))
    boxes = collections.deque(family.charted(family.ranges()))
    while boxes:
        budget.check()
        if len(boxes) > allowance or allowance < _FEWEST_BOXES:
            return Verdict(False)
        box, allowance = boxes.popleft(), allowance - 1
        try:
            excess, scores = measure(_balanced(family.enclosure(box), family.order), family.sizes)
        except (np.linalg.LinAlgError, IllPosedError):
            return Verdict(False, family.named(box.center))
        if not excess < _ALLOWED:
            if not family.sizes:
                return Verdict(False)
            boxes.extend(box.halves(int(scores.argmax())))
    return Verdict(True)


def _balanced(matrix: Enclosure, order: int) -> EnclosedParts:
    scale, first, rest = balance(matrix.modulus, order), slice(order), slice(order, None)
    rows = matrix[first] * (1 / scale[:, None])
    return rows[:, first] * scale, rows[:, rest], matrix[rest, first] * scale, matrix[rest, rest]


def _loop_gain(parts: EnclosedParts, sizes: Sizes) -> tuple[float, Array]:
    """Bound the norm of the loop around Δ, and rate each parameter's part in it."""
    if not sizes:
        return 0.0, np.zeros(0)
    a, groups = parts[0], np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    scores = [np.linalg.norm(a.center[:, group]) + np.linalg.norm(a.center[group]) for group in groups]
    return float(gain_bounds(a[None])[0]), np.array(scores)


def _variation(half: EnclosedParts, sizes: Sizes) -> tuple[float, Array]:
    """Bound the change over the box, relative to the centre, and rate how much of it each parameter causes."""
    a, b, c, d = half
    whitening = np.linalg.inv(np.linalg.cholesky(d.center + d.center.T))
    if not is_positive_definite(whitening @ (d + d.T) @ whitening.T - _ALLOWED * np.eye(len(d))):
        raise np.linalg.LinAlgError("the matrix is not positive at the centre, beyond its rounding")
    loop, scores = _loop_gain(half, sizes)
    if not sizes or loop >= 1:
        return loop, scores
    b, c = b @ whitening.T, whitening @ c
    owners, steps = np.repeat(np.arange(len(sizes)), sizes), np.eye(len(sizes), dtype=int)
    reach = upward(2 * row_norms(c.reshape(1, -1))[0] / downward(1 - loop))
    # Each term maps the inputs to the channels, and belongs to the monomial with these exponents.
    terms, exponents, total, scores = b[None], np.zeros((1, len(sizes)), int), 0.0, np.zeros(len(sizes))
    for _ in range(_HIGHEST_ORDER):
        exponents, places = np.unique((exponents[:, None] + steps).reshape(-1, len(sizes)), axis=0, return_inverse=True)
        # Multiplying by Δ moves the rows of each parameter to the monomial with one more of it.
        targets = places.reshape(-1, len(sizes))[:, owners], np.arange(len(owners))
        following = terms.rearranged(functools.partial(_placed, count=len(exponents), targets=targets))
        coefficients = c @ following
        norms = gain_bounds(coefficients + coefficients.T)
        total, scores, terms = upward(total + norms.sum(), len(norms)), scores + norms @ exponents, a @ following
        if total >= _ALLOWED:
            return total, scores
        tails = reach * row_norms(terms.reshape(len(terms), -1))
        if total + tails.sum() < _ALLOWED or len(terms) > _MOST_TERMS:
            break
    return upward(total + tails.sum(), len(tails)), scores + tails @ exponents


def _placed(terms: Array, count: int, targets: tuple[Array, Array]) -> Array:
    result = np.zeros((count, *terms.shape[1:]))
    result[targets] = terms
    return result
