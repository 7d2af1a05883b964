"""Controllers from two Riccati equations, and the search for the lowest level that has one.

Nothing here is trusted: a controller counts only by what it does in closed loop.

The formulas are those of Glover and Doyle (1988).
"""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

from ...common.budget import Budget
from ...common.errors import IllPosedError
from ...lft.core import Lft, diagonal
from ...numerics.equations import riccati, riccati_by_schur
from ...numerics.linear import Array
from .plant import FAILURES, GeneralizedPlant, around_feedthrough, from_parts

Solver = Callable[[Array, Array, Array], tuple[Array, Array]]

_SOLVERS: tuple[Solver, ...] = (riccati, partial(riccati, balanced=False), riccati_by_schur)
"""Each fails on some ill-conditioned equations that another solves."""
_MOST_RISES = 16
_DEEPEST = 1e-14


def _normalized(plant: GeneralizedPlant, level: float) -> tuple[GeneralizedPlant, Array, Array]:
    """Return the plant with a level of 1, D12 = [0; I] and D21 = [0, I], and the maps to u and from y."""

    def rotation(d: Array) -> tuple[Array, Array]:
        units = np.linalg.norm(d, axis=0)
        q, r = np.linalg.qr(d / units, mode="complete")
        count, root = d.shape[1], math.sqrt(level)
        return np.roll(q, -count, axis=1).T / root, np.linalg.inv(r[:count]) / units[:, None] * root

    (errors, controls), (disturbances, measurements) = rotation(plant.blocks[5]), rotation(plant.blocks[7].T)
    lft = diagonal([errors, measurements.T]) @ plant.lft @ diagonal([disturbances.T, controls])
    return GeneralizedPlant(lft.balanced(), plant.measurements, plant.controls), controls, measurements.T


def _solve(a: Array, b: Array, c: Array, d: Array, opponents: int, solver: Solver) -> tuple[Array, Array]:
    """Return the cost matrix and the gain of the game in which the first inputs raise |z|² less their own energy."""
    errors = np.hstack([c, d])
    own = np.r_[np.zeros(len(a)), np.arange(d.shape[1]) < opponents]
    solution, gain = solver(a, b, errors.T @ errors - np.diag(own))
    return solution, -gain


def _full_information(plant: GeneralizedPlant, solver: Solver) -> tuple[Array, Array]:
    a, b, c, d = plant.lft.parts
    return _solve(a, b, c[: plant.errors], d[: plant.errors], plant.disturbances, solver)


def _direct_gain(plant: GeneralizedPlant) -> Array:
    """Return the central D matrix or, if that would close an algebraic loop with D22, an admissible one near it."""
    d11, d22 = plant.blocks[4], plant.blocks[8]
    rows, columns = plant.errors - plant.controls, plant.disturbances - plant.measurements
    if max(np.linalg.svd(part, compute_uv=False).max(initial=0) for part in (d11[:rows], d11[:, :columns])) >= 1:
        raise IllPosedError("the level is below the gain at infinite frequency")
    corner = d11[:rows, :columns]
    coupling = np.linalg.solve(np.eye(rows) - corner @ corner.T, d11[:rows, columns:])
    central: Array = -d11[rows:, :columns] @ corner.T @ coupling - d11[rows:, columns:]
    if np.abs(1 + np.linalg.eigvals(central @ d22)).min() < 1e-3:
        for share in 1 - 0.5 ** np.arange(1, 20):
            if np.linalg.norm(d11 + np.pad(share * central, ((rows, 0), (columns, 0))), 2) < 1:
                return share * central
    return central


def _central(plant: GeneralizedPlant, direct: Array, solver: Solver) -> Lft:
    """Apply the formulas of Glover and Doyle to a normalised plant."""
    (x, gain), (y, observer) = _full_information(plant, solver), _full_information(plant.dual, solver)
    a, b1, b2, _, _, _, c2, _, d22 = plant.blocks
    seen = c2 + gain[plant.disturbances - plant.measurements : plant.disturbances]
    driven = b2 + observer[plant.errors - plant.controls : plant.errors].T
    b = np.linalg.solve(np.eye(len(a)) - y @ x, driven @ direct - observer[plant.errors :].T)
    dynamics = a + np.hstack([b1, b2]) @ gain - b @ seen
    return around_feedthrough(from_parts(dynamics, b, gain[plant.disturbances :] - direct @ seen, direct), d22)


def hinf_controller(
    plant: GeneralizedPlant, level: float, slack: float, missed: list[tuple[float, Lft]] | None = None
) -> Lft | None:
    """Return a controller whose loop is stable, with an estimated gain up to `level` times 1 + `slack`, if found.

    Any other controller joins `missed`, with its gain.
    """
    for solver in _SOLVERS:
        with contextlib.suppress(*FAILURES), warnings.catch_warnings(action="ignore"):
            normal, controls, measurements = _normalized(plant, level)
            controller = controls @ _central(normal, _direct_gain(normal), solver) @ measurements
            if (gain := plant.gain(controller)) <= level * (1 + slack):
                return controller.balanced()
            if missed is not None:
                missed.append((gain, controller))
    return None


def h2_controller(plant: GeneralizedPlant) -> Lft | None:
    """Return the optimal controller of a regular plant whose D11 and D22 are zero, if it makes the loop stable."""
    for solver in _SOLVERS:
        with contextlib.suppress(*FAILURES), warnings.catch_warnings(action="ignore"):
            normal, controls, measurements = _normalized(plant, 1.0)
            a, b1, b2, c1, _, d12, c2, d21, d22 = normal.blocks
            gain, observer = _solve(a, b2, c1, d12, 0, solver)[1], _solve(a.T, c2.T, b1.T, d21.T, 0, solver)[1].T
            controller = controls @ from_parts(a + b2 @ gain + observer @ c2, -observer, gain, d22.T) @ measurements
            if plant.gain(controller) < math.inf:
                return controller.balanced()
    return None


def lowest_level(
    attempt: Callable[[float], Lft | None], guess: float, step: float, tolerance: float, budget: Budget
) -> tuple[float, Lft] | None:
    """Return a level within `tolerance` of the lowest at which `attempt` succeeds, and its controller.

    The level stays half the tolerance above the lowest, at which a pole of the controller goes to infinity.
    The search moves from `guess` by a factor that starts at `step`. At the time limit, it returns what it has.
    """
    low, high, rises = 0.0, guess, 0
    while (controller := attempt(high)) is None:
        if (rises := rises + 1) > _MOST_RISES or budget.expired:
            return None
        low, high, step = high, high * step, min(step**2, 100)
    while high > max(low * (1 + tolerance / 3), _DEEPEST * guess) and not budget.expired:
        level, step = math.sqrt(low * high) or high / step, min(step**2, 100)
        if (found := attempt(level)) is None:
            low = level
        else:
            high, controller = level, found
    relaxed = attempt(level := high * (1 + tolerance / 2))
    return (high, controller) if relaxed is None else (level, relaxed)
