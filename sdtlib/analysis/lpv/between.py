"""A proof that a rational matrix is positive definite between the points of a grid.

On a box, the matrix is ``d + c Δ (I - a Δ)⁻¹ b`` with Δ in [-1, 1]. Once its value at the centre is scaled to the
identity, it is positive if the norms of its other Taylor terms, with a bound on the remainder, add up to less than 1.
Unlike `definiteness.check_definite`, this needs no scalings, whose cost grows fast with the repetitions.
"""

from __future__ import annotations

import collections
import math
from collections.abc import Callable

import numpy as np

from ...certificate.family import Family
from ...common.budget import Budget
from ...common.errors import ExpressionError, IllPosedError
from ...lft.angles import harmonize
from ...lft.core import Lft
from ...lft.reduction import minimize
from ...numerics.linear import EPSILON, Array
from ..worst_case.definiteness import Verdict

_MOST_BOXES = 4000
_MOST_WORK = 3e9
"""The number of boxes times the cube of the number of channels."""
_FEWEST_BOXES = 30
_MOST_TERMS, _HIGHEST_ORDER = 40, 6
_GUARD = 1000 * EPSILON
_ALLOWED = 0.99

Sizes = tuple[int, ...]


def prove_positive(half: Lft, budget: Budget) -> Verdict:
    """Decide whether ``half + half'`` is positive definite over all ranges, or give up once that is too much work."""
    return _on_boxes(half, minimize, _variation, budget)


def prove_finite(lft: Lft, budget: Budget) -> Verdict:
    """Decide whether the equations of an LFT have a solution over all ranges. A pole counts even if it cancels."""
    return _on_boxes(lft, lambda same: same, _loop_gain, budget)


def _on_boxes(
    lft: Lft, simplify: Callable[[Lft], Lft], measure: Callable[[Lft, Sizes], tuple[float, Array]], budget: Budget
) -> Verdict:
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
            excess, blame = measure(family.over(box).balanced(), family.sizes)
        except (np.linalg.LinAlgError, IllPosedError):
            return Verdict(False, family.named(box.center))
        if not excess < _ALLOWED:
            boxes.extend(box.halves(int(blame.argmax())))
    return Verdict(True)


def _groups(sizes: Sizes) -> list[Array]:
    return [np.arange(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]


def _loop_gain(lft: Lft, sizes: Sizes) -> tuple[float, Array]:
    """Return the norm of the loop around Δ, and each parameter's part in it."""
    a = lft.parts[0]
    blame = [np.linalg.norm(a[:, group]) + np.linalg.norm(a[group]) for group in _groups(sizes)]
    return float(np.linalg.norm(a, 2)) if sizes else 0.0, np.array(blame)


def _variation(half: Lft, sizes: Sizes) -> tuple[float, Array]:
    """Bound the change over the box, relative to the centre, and say how much of it each parameter causes."""
    a, b, c, d = half.parts
    magnitude = np.abs(d) + np.abs(c) @ np.abs(b)
    magnitude = magnitude + magnitude.T
    scale = np.sqrt(magnitude.diagonal() + 1e-300)
    guard = _GUARD * scale * (magnitude / scale).sum(axis=1)
    whitening = np.linalg.inv(np.linalg.cholesky(d + d.T - np.diag(guard)))
    if not sizes:
        return 0.0, np.zeros(0)
    b, c = b @ whitening.T, whitening @ c
    groups, (loop, blame) = _groups(sizes), _loop_gain(half, sizes)
    if loop >= 1:
        return math.inf, blame
    # Each term maps the inputs to the channels, and belongs to the monomial with these exponents.
    terms, total, blame = {(0,) * len(sizes): b}, 0.0, np.zeros(len(sizes))
    for _ in range(_HIGHEST_ORDER):
        following: dict[tuple[int, ...], Array] = collections.defaultdict(lambda: np.zeros_like(b))
        for exponents, term in terms.items():
            for index, group in enumerate(groups):
                following[(*exponents[:index], exponents[index] + 1, *exponents[index + 1 :])][group] += term[group]
        for exponents, term in following.items():
            coefficient = c @ term
            size = float(np.abs(np.linalg.eigvalsh(coefficient + coefficient.T)).max())
            total, blame = total + size, blame + size * np.array(exponents)
        terms = {exponents: a @ term for exponents, term in following.items()}
        tails = 2 * np.linalg.norm(c) / (1 - loop) * np.array([np.linalg.norm(term) for term in terms.values()])
        if total >= _ALLOWED:
            return total, blame
        if total + tails.sum() < _ALLOWED or len(terms) > _MOST_TERMS:
            break
    return total + tails.sum(), blame + tails @ np.array(list(terms))
