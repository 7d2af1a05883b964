"""A cheap bound on part of an H2 norm: a staircase of peak gains over the higher frequencies.

The flexible modes lie there, so a majorant would spend most of its nodes on them, though they add little variance. A
peak gain needs half as many nodes, and each is quicker. It overstates the variance, so it is used only as far down as
the goal leaves room for.
"""

from __future__ import annotations

import contextlib
import itertools
import math

import numpy as np
import scipy.ndimage

from ...bounding.cells import is_costly
from ...bounding.screening import first_try
from ...certificate.certificate import Certificate
from ...certificate.family import Family
from ...certificate.hybrid.check import h2_from_peak
from ...certificate.hybrid.covers import Zone
from ...certificate.norms import Norm
from ...certificate.pieces import Piece
from ...common.budget import Budget
from ...common.errors import IllPosedError
from ...numerics.grids import around_poles, distinct, resonant
from ...numerics.linear import Array
from ...numerics.peaks import largest_singular_values
from .cases import Responses
from .envelope import StairPolicy, step_starts
from .plan import AliasPlan
from .prover import Prover, is_finite

_CASES = 3
_POLICY = StairPolicy(slack=0.3, excess=0.3, most_steps=5, most_splits=0)
_RAISES = (1.0, 1.5, 3.0)
_PER_DECADE, _DECADES, _BLUR = 32, 3, 5
"""The grid below the Nyquist frequency, and in so many of its points the samples of a moving resonance are joined."""
_SHARE, _MOST_SHARE = 0.6, 0.85
"""Of the variance that the goal allows to be added: what the steps are planned to take, and what they may take."""
_LEAST_SPAN = 4.0
"""Steps over less than this ratio of frequencies save too few nodes."""


def prove_steps(
    prover: Prover, plan: AliasPlan, variance: float, budget: Budget
) -> dict[Zone, tuple[float, Certificate]]:
    """Cut the plan into zones, and return a bound for each step; or none, if `variance` has no room for them."""
    covers = prover.covers
    if not all(map(is_finite, plan.zones)):
        return {}
    top = plan.zones[-1]
    family = covers.family(covers.system(top, "h2"), (0.0, top.band[1]))
    if not is_costly(family):
        return {}
    grid, gains, spectrum = _samples(prover, family)
    spare = variance - prover.search.best.value**2
    edges, levels, replaced = _staircase(
        grid, gains, spectrum, h2_from_peak(1.0, family) ** 2 / top.band[1], _SHARE * spare
    )
    if not edges:
        return {}
    plan.cut(edges)
    found = {}
    for zone in (zone for zone in plan.zones if zone.band[0] >= edges[0]):
        own, norm = prover.cover(zone, "h2"), Norm("hinf", zone.band)
        level = levels[int(np.searchsorted(edges, zone.band[0], "right")) - 1]
        gain, pieces = _prove_step(own, level, budget)
        found[zone] = h2_from_peak(gain, own), Certificate(own, norm, pieces)
        if not sum(bound**2 for bound, _ in found.values()) - replaced <= (_MOST_SHARE if edges[0] else 1) * spare:
            return {}
    return found


def _prove_step(family: Family, level: float, budget: Budget) -> tuple[float, tuple[Piece, ...]]:
    """Return the level that is proven, which is raised where the samples have missed a peak; or infinity."""
    pieces, gaps = list[Piece](), [family.axis]
    for factor in _RAISES:
        more, gaps = first_try(family, gaps, factor * level, family.axis[0], budget)
        pieces += more
        if not gaps:
            return factor * level, tuple(pieces)
    return math.inf, ()


def _samples(prover: Prover, family: Family) -> tuple[Array, Array, Array]:
    """Return a grid, the largest gain of a few cases on it, and the spectrum of the worst case."""
    plain, random, systems = family.without_dynamics, np.random.default_rng(0), []
    box = plain.ranges()
    points = [plain.array(prover.search.best.case), *(box.low + 2 * box.radius * random.random((_CASES, len(box.low))))]
    for point in points:
        with contextlib.suppress(IllPosedError):
            a, b, c, d = plain.at(point).parts  # The transpose has the same gains, and may have fewer inputs.
            systems.append(Responses((a.T, c.T, b.T, d.T) if len(c) < b.shape[1] else (a, b, c, d)))
    top = family.axis[1]
    near = around_poles(resonant(np.concatenate([system.poles for system in systems]), 5), 3, 1e-9).ravel()
    grid = np.r_[np.geomspace(top / 10**_DECADES, top, _PER_DECADE * _DECADES), near[(near > 0) & (near < top)]]
    grid = distinct(grid, 1e-9)
    responses = np.nan_to_num([system.at(grid) for system in systems])
    gains = scipy.ndimage.maximum_filter1d(largest_singular_values(responses).max(axis=0), _BLUR)
    return grid, gains, np.sum(np.abs(responses[0]) ** 2, axis=(1, 2)) / math.pi


def _staircase(
    grid: Array, gains: Array, spectrum: Array, factor: float, allowed: float
) -> tuple[list[float], list[float], float]:
    """Return where each step starts, its level, and the true variance that the steps replace.

    They start as low as they can while adding no more than is `allowed`. A step's variance is its width times its
    squared level times `factor`. Whatever is left over raises the levels, since a proof with more room is quicker.
    """
    widths = np.gradient(grid)
    for first in range(0, int(np.searchsorted(grid, grid[-1] / _LEAST_SPAN)), _PER_DECADE // 4):
        starts = [first + start for start in step_starts(gains[first:] ** 2, widths[first:], _POLICY)]
        edges = np.r_[grid[starts], grid[-1]] * np.r_[bool(first), np.ones(len(starts))]
        squares = [
            ((1 + _POLICY.slack) * gains[a : b + 1].max()) ** 2 for a, b in itertools.pairwise([*starts, len(grid)])
        ]
        replaced = float(spectrum[first:] @ widths[first:])
        if (left := allowed + replaced - factor * np.diff(edges) @ squares) > 0:
            levels = np.sqrt(squares + left / (factor * len(starts) * np.diff(edges)))
            return edges[:-1].tolist(), levels.tolist(), replaced
    return [], [], 0.0
