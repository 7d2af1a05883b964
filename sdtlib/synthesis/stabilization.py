"""Finds tunables that make every case stable.

The rightmost pole is not a smooth function where poles meet, as they do with all gains at zero. So the state matrix
is shifted left until it is stable, the energy of its free response is lowered, which is smooth, and the shift is
taken back as far as that allows. That also rewards making a controller's states fast, and so useless. Where it fails,
the characteristic polynomial is fitted to a stable one instead.

A discrete system is scaled where a continuous one is shifted. In its bilinear image, a pole beyond z = -1 could become
stable only by way of infinity, which no descent finds.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy.optimize

from ..common.budget import Budget
from ..common.errors import IllPosedError
from ..numerics.bilinear import equivalent_poles, frozen_image, weighted_for_h2
from ..numerics.frozen import Frozen
from ..numerics.grids import logarithmic_grid
from ..numerics.linear import Array
from .cases import Cases
from .minimax import Minimax, Piece, Space
from .responses import characteristic_slopes, stacked

_MOST_SHIFTS = 40
_MOST_FITS = 4
_OFF_AXIS = np.exp(-0.2j)
_LEAST_DAMPING = 0.3
"""A pole that is to be moved is aimed at about this damping, and not just across the axis."""


def is_stable(goals: Sequence[Cases], x: Array) -> bool:
    groups = [cases.systems(x) for cases in goals]
    return all(group is not None and all(system.unstable_pole is None for system in group) for group in groups)


def _poles(goals: Sequence[Cases], x: Array) -> Array:
    """Return the poles of all cases; an ill-posed case has one at infinity."""
    groups = [cases.systems(x) for cases in goals]
    return np.concatenate(
        [[math.inf] if group is None else np.concatenate([s.poles for s in group]) for group in groups]
    )


def _rates(system: Frozen, period: float) -> Array:
    """Return the poles of a case in its own time base, as continuous ones."""
    return equivalent_poles(system.poles, period) if period else system.poles


def _all_rates(goals: Sequence[Cases], x: Array) -> Array:
    """Return the `_rates` of all cases; an ill-posed case has one at infinity."""
    groups = [(cases.unmapped(x), cases.period) for cases in goals]
    return np.concatenate(
        [
            [math.inf] if group is None else np.concatenate([_rates(s, period) for s in group])
            for group, period in groups
        ]
    )


def _energy(system: Frozen, shift: float, period: float) -> tuple[float, Array]:
    n, scale = system.states, math.exp(-shift * period)
    a = system.parts[0] * scale if period else system.parts[0] - shift * np.eye(n)
    matrix = np.block([[a, np.eye(n)], [np.eye(n), np.zeros((n, n))]])
    left, right = np.pad(system.left[:n], ((0, n), (0, 0))), np.pad(system.right[:, :n], ((0, 0), (0, n)))
    free = Frozen(matrix, n, left * scale, right, system.members)
    try:
        return (weighted_for_h2(frozen_image(free, period), period) if period else free).h2_norm()
    except IllPosedError:
        return math.inf, np.zeros(len(system.members))


def stabilize(goals: Sequence[Cases], space: Space, x: Array, budget: Budget) -> Array | None:
    """Return a stabilising point reached from `x`, or None."""
    if is_stable(goals, x):
        return x
    if not np.isfinite(_all_rates(goals, x)).all():
        return None
    found = _by_energy(goals, space, x, budget)
    for _ in range(_MOST_FITS if found is None and np.isfinite(_poles(goals, x)).all() else 0):
        before, x = x, _mirrored(goals, space, x, budget)
        if is_stable(goals, x):
            return x if space.allows(x) else None
        if (np.abs(x - before) < 0.05 * space.scale(x)).all():
            break
    return found


def _mirrored(goals: Sequence[Cases], space: Space, x: Array, budget: Budget) -> Array:
    """Return the point that best gives each case the poles that it has at `x`, with the unstable ones turned left."""

    def systems(point: Array) -> list[Frozen]:
        budget.check()
        return [system for cases in goals for system in cases.systems(point) or [] if system.states]

    poles = _poles(goals, x)
    sizes = np.abs(poles[np.abs(poles) > 1e-6 * np.abs(poles).max()])
    slowest, frequencies = 0.1 * min(sizes, default=1.0), logarithmic_grid(sizes, 4, 10) * _OFF_AXIS
    targets = [
        np.where(
            p.real < -1e-9 * np.abs(p).max(),
            p,
            1j * p.imag - np.maximum(np.maximum(p.real, _LEAST_DAMPING * np.abs(p)), slowest),
        )
        for p in (system.poles for system in systems(x))
    ]

    def ratios(found: Sequence[Frozen]) -> list[Array]:
        points = 1j * frequencies[:, None]
        pairs = zip(found, targets, strict=True)
        return [np.exp(np.log((points - system.poles) / (points - target)).sum(axis=1)) for system, target in pairs]

    def missed(point: Array) -> Array:
        if len(found := systems(point)) < len(targets):
            return np.full(2 * len(targets) * len(frequencies), math.inf)
        return stacked([ratio - 1 for ratio in ratios(found)])

    def slopes(point: Array) -> Array:
        pairs = zip(found := systems(point), ratios(found), strict=True)
        return stacked([characteristic_slopes(system, frequencies) * ratio[:, None] for system, ratio in pairs], len(x))

    scale = space.scale(x)
    bounds = (space.low - x) / scale, (space.high - x) / scale
    step = scipy.optimize.least_squares(
        lambda step: missed(x + scale * step),
        0 * x,
        lambda step: slopes(x + scale * step) * scale,
        bounds,
        max_nfev=30,
        ftol=1e-3,
        gtol=1e-6,
    ).x
    return np.clip(x + scale * step, space.low, space.high)


def _by_energy(goals: Sequence[Cases], space: Space, x: Array, budget: Budget) -> Array | None:
    poles = _all_rates(goals, x)
    rightmost = float(poles.real.max())
    sizes = np.abs(poles[np.abs(poles) > 1e-6 * np.abs(poles).max()])
    gap = max(abs(rightmost), 0.02 * float(sizes.min())) if len(sizes) else 0.1
    first_gap = gap

    def evaluate(point: Array) -> list[Piece] | None:
        budget.check()
        pieces = []
        for cases in goals:
            systems = cases.unmapped(point, balanced=False)
            if systems is None or any((_rates(system, cases.period).real >= shift).any() for system in systems):
                return None
            for index, system in enumerate(system for system in systems if system.states):
                value, gradient = _energy(system, shift, cases.period)
                if not 0 < value < math.inf:
                    return None
                pieces.append(Piece("soft", (cases.name, index), 0.0, math.log(value), gradient / value))
        return pieces

    for _ in range(_MOST_SHIFTS):
        shift = rightmost + gap
        descent = Minimax(evaluate, space, x)
        descent.run(1e-4, 8)
        x = descent.x
        if is_stable(goals, x):
            return x
        rightmost = float(_all_rates(goals, x).real.max())
        gap = 0.5 * (shift - rightmost)
        if gap < max(1e-6 * first_gap, 1e-3 * rightmost):
            break
    return None
