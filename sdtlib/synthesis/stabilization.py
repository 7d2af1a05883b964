"""Finds tunables that make every case stable.

The rightmost pole is not a smooth function where poles meet, as they do with all gains at zero. So the state matrix
is shifted left until it is stable, the energy of its free response is lowered, which is smooth, and the shift is
taken back as far as that allows.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..analysis.budget import Budget
from ..analysis.frozen import Frozen
from ..lft.linear import Array
from .cases import Cases
from .minimax import Minimax, Piece, Space

_MOST_SHIFTS = 40


def is_stable(goals: Sequence[Cases], x: Array) -> bool:
    groups = [cases.systems(x) for cases in goals]
    return all(group is not None and all(system.unstable_pole is None for system in group) for group in groups)


def _poles(goals: Sequence[Cases], x: Array) -> Array:
    """Return the poles of all cases; an ill-posed case has one at infinity."""
    groups = [cases.systems(x) for cases in goals]
    return np.concatenate(
        [[math.inf] if group is None else np.concatenate([s.poles for s in group]) for group in groups]
    )


def _energy(system: Frozen, shift: float) -> tuple[float, Array]:
    n = system.states
    matrix = np.block([[system.parts[0] - shift * np.eye(n), np.eye(n)], [np.eye(n), np.zeros((n, n))]])
    left, right = np.pad(system.left[:n], ((0, n), (0, 0))), np.pad(system.right[:, :n], ((0, 0), (0, n)))
    return Frozen(matrix, n, left, right, system.members).h2_norm()


def stabilize(goals: Sequence[Cases], space: Space, x: Array, budget: Budget) -> Array | None:
    """Return a stabilising point reached from `x`, or None."""
    if is_stable(goals, x):
        return x
    poles = _poles(goals, x)
    if not np.isfinite(poles).all():
        return None
    rightmost = float(poles.real.max())
    sizes = np.abs(poles[np.abs(poles) > 1e-6 * np.abs(poles).max()])
    gap = max(abs(rightmost), 0.02 * float(sizes.min())) if len(sizes) else 0.1
    first_gap = gap

    def evaluate(point: Array) -> list[Piece] | None:
        budget.check()
        pieces = []
        for cases in goals:
            systems = cases.systems(point, balanced=False)
            if systems is None or any(system.poles.real.max(initial=-math.inf) >= shift for system in systems):
                return None
            for index, system in enumerate(system for system in systems if system.states):
                value, gradient = _energy(system, shift)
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
        rightmost = float(_poles(goals, x).real.max())
        gap = 0.5 * (shift - rightmost)
        if gap < 1e-6 * first_gap:
            break
    return None
