"""The generalised plant of a scheduled design, and its scaling."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...analysis.lpv.conditioning import changed_states, evenly_scaled
from ...analysis.lpv.schedule import Schedule
from ...common.errors import IllPosedError
from ...lft.core import Lft, diagonal, stack
from ...lft.variables import STATE
from ...numerics.equations import balancing, riccati
from ...numerics.linear import Array, nonzero
from ..full_order.plant import GeneralizedPlant

_SINGULAR = 1e-8
"""A direct term below this, in scaled signals, is taken as zero: its square is of the size of rounding."""
_REGULARIZATION = 1e-3
"""In a singular problem each control gets this cost, relative to its size."""
_FLOOR = 1e-6
"""Balancing raises smaller singular values to this share, so that the change of states stays well-conditioned."""


@dataclass(frozen=True)
class ScheduledPlant:
    """`matrix` maps (states, disturbances, controls) to (rates of the states, errors, measurements)."""

    matrix: Lft
    states: int
    measurements: int
    controls: int

    @property
    def dual(self) -> ScheduledPlant:
        return ScheduledPlant(self.matrix.T, self.states, self.controls, self.measurements)

    @property
    def slices(self) -> tuple[slice, slice, slice, slice, slice]:
        """The positions of the states, the disturbances, the controls, the errors and the measurements."""
        n, (rows, columns) = self.states, self.matrix.shape
        u, y = columns - self.controls, rows - self.measurements
        return slice(n), slice(n, u), slice(u, columns), slice(n, y), slice(y, rows)

    def scaled(self, errors: float, measurements: Array, controls: Array) -> ScheduledPlant:
        _, _, u, z, _ = self.slices
        rows = np.r_[np.ones(self.states), np.full(z.stop - z.start, errors), measurements]
        return replace(self, matrix=np.diag(rows) @ self.matrix @ np.diag(np.r_[np.ones(u.start), controls]))


def with_costly_controls(plant: ScheduledPlant, values: Array) -> ScheduledPlant:
    """Return the plant itself if every control acts directly on the errors, and else add small errors that do."""
    x, _, u, z, y = plant.slices
    direct = values[:, z, u] / nonzero(np.linalg.norm(values[:, z, u], axis=1).max(axis=0))
    if direct.shape[1] >= plant.controls and np.linalg.svd(direct, compute_uv=False).min() > _SINGULAR:
        return plant
    frozen = GeneralizedPlant(
        Lft(values[len(values) // 2], (STATE,) * plant.states), plant.measurements, plant.controls
    )
    point = 2 * max(np.abs(np.linalg.eigvals(values[:, x, x])).max(), np.median(frozen.rates))
    through = np.linalg.solve(point * np.eye(plant.states) - values[:, x, x], values[:, x, u])
    sizes = nonzero(np.linalg.norm(values[:, z, x] @ through + values[:, z, u], axis=1).max(axis=0))
    costs = _REGULARIZATION * sizes[:, None] * np.eye(u.stop)[u]
    order = np.r_[: z.stop, y.stop : y.stop + plant.controls, y]
    return replace(plant, matrix=stack([plant.matrix, costs])[order, :])


def _riccati(plant: ScheduledPlant, matrix: Array) -> Array:
    """Return the cost of the best state feedback. A slight weight on the states moves zeros off the axis."""
    x, _, u, z, _ = plant.slices
    errors = matrix[z][:, np.r_[x, u]]
    slight = np.r_[np.full(plant.states, 1e-10 * (np.sum(matrix[z, x] ** 2) or 1.0)), np.zeros(plant.controls)]
    cost, gain = riccati(matrix[x, x], matrix[x, u], errors.T @ errors + np.diag(slight))
    if np.linalg.eigvals(matrix[x, x] - matrix[x, u] @ gain).real.max() >= 0:
        raise np.linalg.LinAlgError
    return cost


@dataclass(frozen=True)
class Conditioned:
    """A `plant` with a gain near 1 and balanced states, and its `regular` form, which may have more signals.

    Its errors are the user's divided by `unit`. The user's controller is ``controls * K * measurements``.
    """

    plant: ScheduledPlant
    regular: ScheduledPlant
    unit: float
    measurements: Array
    controls: Array

    @property
    def dual(self) -> Conditioned:
        return Conditioned(self.plant.dual, self.regular.dual, self.unit, self.controls, self.measurements)


def condition(plant: ScheduledPlant, schedule: Schedule) -> Conditioned:
    """Scale a plant. One change of states serves all parameter values: it balances the mean Riccati solutions."""
    points, n = schedule.grid(7, 27), plant.states

    def values(each: ScheduledPlant) -> Array:
        return schedule.evaluate(each.matrix, points)

    regular = with_costly_controls(plant, values(plant)).dual
    regular = with_costly_controls(regular, values(regular)).dual
    _, w, u, z, y = regular.slices
    controls = 1 / np.linalg.norm(values(regular)[:, z, u], axis=1).mean(axis=0)
    measurements = 1 / np.linalg.norm(values(regular)[:, y, w], axis=2).mean(axis=0)
    plant, regular = (each.scaled(1.0, measurements, controls) for each in (plant, regular))
    samples = values(regular)
    plant, regular = (replace(each, matrix=evenly_scaled(each.matrix, n, samples)) for each in (plant, regular))

    solutions = np.zeros((2, n, n))
    for point, matrix in zip(points, values(regular), strict=True):
        for index, cause in enumerate(["the measurements do not see", "the controls do not reach"]):
            try:
                solutions[index] += _riccati(*[(regular.dual, matrix.T), (regular, matrix)][index]) / len(points)
            except (np.linalg.LinAlgError, ValueError):
                where = "".join(f", at {name} = {value:g}" for name, value in zip(schedule.names, point, strict=True))
                raise IllPosedError(f"{cause} a mode that is not stable{where}") from None
    basis, _, sizes = balancing(solutions[0], solutions[1], _FLOOR)
    unit = max(float(sizes[0]), float(np.linalg.norm(samples[:, z, w], 2, axis=(1, 2)).max()))

    def finished(each: ScheduledPlant) -> ScheduledPlant:
        each = each.scaled(1 / unit, np.ones(each.measurements), np.full(each.controls, unit))
        return replace(each, matrix=changed_states(each.matrix, basis * unit**0.5))

    return Conditioned(finished(plant), finished(regular), unit, measurements, controls * unit)


def closed_loop(plant: ScheduledPlant, controller: Lft) -> Lft:
    """Return [[A, B], [C, D]] of the loop, in the plant's states x and in x minus the controller's states."""
    n, (x, w, u, z, y), (rows, columns) = plant.states, plant.slices, plant.matrix.shape
    both = diagonal([plant.matrix, controller])
    loop = both.close(np.r_[y, rows + n : both.shape[0]], np.r_[columns + n : both.shape[1], u])
    loop = loop[np.r_[x, z.stop : z.stop + n, z], np.r_[x, w.stop : w.stop + n, w]]
    return changed_states(loop, np.kron([[1.0, 0.0], [1.0, -1.0]], np.eye(n)))
