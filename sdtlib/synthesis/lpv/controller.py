"""The controller that belongs to a solution X, Y of the synthesis inequalities, as an exact LFT.

It is an observer of the plant under the worst disturbance. With Z the inverse of Y, and e the error of the observer,
the closed loop has the storage function x' Z x + e' (X - Z) e. A term in the rate of Y is left out.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...common.errors import IllPosedError
from ...lft.core import Lft, diagonal, stack
from ...lft.reduction import minimize
from ...numerics.linear import Array
from .plant import ScheduledPlant

_SHARES = (1, 0, *(1 - 0.5 ** np.arange(1, 20)))
_SINGULAR = 1e-3
"""The loop through the direct terms is nearly ill-posed if its return difference has an eigenvalue below this."""


def _direct_gain(plant: ScheduledPlant, level: float) -> Lft:
    """Return a gain that brings the direct term of the closed loop below `level`, by weighted least squares."""
    _, w, u, z, y = plant.slices
    d11, d12, d21 = (minimize(plant.matrix[key]) for key in ((z, w), (z, u), (y, w)))
    measured = minimize(d11 @ d21.T @ (d21 @ d21.T).inverse())
    hidden = minimize(d11 - measured @ d21)
    weighted = minimize(d12.T @ (level**2 * np.eye(d11.shape[0]) - hidden @ hidden.T).inverse())
    return minimize(-(weighted @ d12).inverse() @ weighted @ measured)


def _admissible(plant: ScheduledPlant, gain: Lft, level: float, samples: Callable[[Lft], Array]) -> Lft:
    """Return the direct gain or, if that would close an algebraic loop with D22, a share of it that does not."""
    _, w, u, z, y = plant.slices
    values, gains = samples(plant.matrix), samples(gain)
    for share in _SHARES:
        returns = 1 + share * np.linalg.eigvals(gains @ values[:, y, u])
        is_regular = np.abs(returns).min() > min(_SINGULAR, (1 - share) / 2 or 1)
        is_regular &= np.ptp(np.sign(returns.prod(axis=1).real)) == 0
        direct = values[:, z, w] + share * values[:, z, u] @ gains @ values[:, y, w]
        if is_regular and (share == 1 or np.linalg.norm(direct, 2, axis=(1, 2)).max() < level):
            return minimize(gain * float(share))
    raise IllPosedError("the controller's gain at infinite frequency would be infinite")


def _with_feedback(matrix: Lft, gain: Lft) -> Lft:
    """Add `gain` times the last outputs to the last inputs."""
    (rows, columns), (count, read) = matrix.shape, gain.shape
    outputs, inputs = np.eye(rows), np.eye(columns)
    opened = stack([outputs, gain @ outputs[-read:]]) @ matrix @ np.hstack([inputs, inputs[:, -count:]])
    return minimize(opened.close(range(rows, rows + count), range(columns, columns + count)))


def _observer(plant: ScheduledPlant, x_matrix: Lft, z_matrix: Lft, level: float) -> Lft:
    """Return the controller of a plant whose direct term is below `level`, and whose controls are not measured."""
    x, w, _, z, y = plant.slices
    n, matrix = plant.states, plant.matrix
    disturbances, errors = w.stop - w.start, z.stop - z.start
    sizes = [
        n,
        plant.controls,
        disturbances,
        errors,
        plant.measurements,
        disturbances,
        errors,
        n,
        n,
        plant.measurements,
    ]
    width = sum(sizes)
    # A costate p = Z x gives the worst disturbance and the control. The measurements then correct the first.
    costate, control, worst, error, multiplier, fitted, fitted_error, rate, state, measured = np.split(
        np.eye(width), np.cumsum(sizes)[:-1]
    )
    planned = minimize(matrix[z, :]) @ np.vstack([state, worst, control])
    planned_back = minimize(matrix.T[n:, :]) @ np.vstack([costate, error, 0 * multiplier])
    forward = matrix @ np.vstack([state, fitted, control])
    backward = matrix.T[: w.stop, :] @ np.vstack([costate, fitted_error, multiplier])
    rows = np.eye(y.stop)
    # The first rows of the last equation say that X (rate - forward) = Z rate + backward.
    balances = np.eye(y.stop + disturbances)
    equations = [
        z_matrix @ state - costate,
        planned - level * error,
        planned_back - np.vstack([level * worst, 0 * control]),
        stack([x_matrix @ rows[x], rows[n:], np.zeros((disturbances, y.stop))])
        @ (np.vstack([rate, level * fitted_error, measured]) - forward)
        - balances[:, np.r_[x, y.stop : len(balances)]] @ (backward + stack([z_matrix @ rate, -level * fitted])),
    ]
    unknowns = width - n - plant.measurements
    solved = stack([*equations, rate, control]).exchanged(unknowns)
    return minimize(solved[unknowns:, unknowns:])


def build_controller(
    plant: ScheduledPlant, x_matrix: Lft, z_matrix: Lft, level: float, samples: Callable[[Lft], Array]
) -> Lft:
    """Return [[A, B], [C, D]] of the controller. `samples` evaluates an LFT on a dense grid."""
    n, (_, _, u, _, y), (rows, columns) = plant.states, plant.slices, plant.matrix.shape
    through = minimize(plant.matrix[y, u])
    bare = minimize(plant.matrix - np.eye(rows)[:, y] @ through @ np.eye(columns)[u])
    gain = _admissible(plant, _direct_gain(plant, level), level, samples)
    observer = _observer(replace(plant, matrix=_with_feedback(bare, gain)), x_matrix, z_matrix, level)
    return _with_feedback(observer + diagonal([np.zeros((n, n)), gain]), -through)
