"""The value that one case attains, bounded from below so that rounding cannot make a witness look worse than it is."""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg

from ..common.errors import IllPosedError
from ..numerics import exact
from ..numerics.enclosure import Enclosure, downward, solve, upward
from ..numerics.norm_bounds import Interval, enclose_response, gain_interval, h2_interval
from .family import Family
from .norms import Case, Norm

_SHARP = 1e-10
"""Bounds that are further apart than this are replaced by exact arithmetic, if the system is small."""


def fixed_h2_interval(family: Family) -> Interval:
    """Bound the H2 norm, leaving out D, of a stable family with nothing uncertain."""
    lower, upper = h2_interval(family.enclosure_at(family.nominal))
    if upper <= lower * (1 + _SHARP) or family.states > exact.MOST_STATES or family.error.any():
        return lower, upper
    square = exact.squared_h2_norm(*family.lft.parts[:3])
    if square is None:
        return math.inf, math.inf
    root = math.sqrt(square)
    return float(downward(root)), float(upward(root))


def attained(family: Family, norm: Norm, case: Case, bound: float = 1.0) -> float:
    """Return a lower bound on the gain of a case at its frequency, or on its H2 norm.

    Uncertain dynamics take the case's values, which are shrunk if rounding has made them larger than `bound`.
    """
    if family.is_banded and norm.kind == "h2":
        return 0.0
    try:
        a, b, c, d = family.enclosure_at(case.point)
    except IllPosedError:
        return 0.0
    extra = family.extra
    if norm.kind == "h2" and not case.blocks:
        if not family.is_strictly_proper and d[extra:, extra:].mignitude.any():
            return math.inf
        if not family.is_uncertain:
            return fixed_h2_interval(family)[0]
        return h2_interval((a, b[:, extra:], c[extra:], d[extra:, extra:]))[0]
    response = enclose_response((a, b, c, d), case.frequency or 0.0)
    if not case.blocks:
        return gain_interval(response[extra:, extra:])[0]
    pairs = list(zip(case.blocks, family.blocks, strict=True))
    largest = max(gain_interval(Enclosure(block))[1] for block, _ in pairs)
    delta = Enclosure(scipy.linalg.block_diag(*(np.kron(block, np.eye(copies)) for block, (copies, _) in pairs)))
    if largest > bound:
        delta = delta * downward(bound / largest)
    with np.errstate(all="ignore"):
        passing = solve(np.eye(extra) - response[:extra, :extra] @ delta, response[:extra, extra:])
        return gain_interval(response[extra:, extra:] + response[extra:, :extra] @ delta @ passing)[0]
