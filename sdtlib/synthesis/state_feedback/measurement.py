"""Measured outputs as the state, so that a gain multiplies signals that the user can name."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from ...analysis.lyapunov.plant import LyapunovPlant
from ...common.errors import WiringError
from ...lft.core import diagonal
from ...lft.expression import Dynamics
from ...lft.reduction import minimize, without_spare_copies
from ...numerics.linear import Array, nonzero

_INDEPENDENT = 1e-9
"""Scaled measurements with a pivot below this do not determine another state."""


def measured_as_state(plant: LyapunovPlant, rows: list[int]) -> tuple[LyapunovPlant, Array]:
    """Return the plant whose state is made of the outputs in `rows`, and the positions in `rows` of those it takes."""
    count, (height, width) = plant.system.nstates, plant.matrix.shape
    for row in rows:
        if not plant.is_zero([row], range(count, width)):
            name = plant.system.output_labels[row - count]
            raise WiringError(f"the measured output {name} depends directly on an input, and not on the state alone")
    view = plant.matrix.nominal[rows, :count]
    for axis in (1, 0, 1):
        view = view / nonzero(np.linalg.norm(view, axis=axis, keepdims=True))
    triangle, order = qr(view.T, mode="r", pivoting=True)
    if (rank := int(np.sum(np.abs(triangle.diagonal()) > _INDEPENDENT))) < count:
        raise WiringError(
            f"the measured outputs determine {rank} of the {count} states. Measure more, remove states with "
            "minimal(), or design output feedback with tune."
        )
    taken = np.sort(order[:count])
    change = minimize(without_spare_copies(plant.matrix[[rows[index] for index in taken], :count]))
    if any(isinstance(variable.quantity, Dynamics) for variable in change.variables):
        raise WiringError(
            "the measured outputs pass through uncertain dynamics or an uncertain matrix, so they do not "
            "determine the state"
        )
    forward, back = diagonal([change, np.eye(height - count)]), diagonal([change.inverse(), np.eye(width - count)])
    return replace(plant, matrix=minimize(forward @ plant.matrix @ back)), taken
