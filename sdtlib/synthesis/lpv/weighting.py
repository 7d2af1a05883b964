"""The four-block mixed-sensitivity problem, with weights that are physical limits (Theis, Pfifer and Seiler, 2020)."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...common.arguments import finite
from ...common.errors import InvalidValueError
from ...common.guard import entry_point
from ...lft.core import Lft, constant, diagonal
from ...lft.system import UncertainSystem, as_system
from ...lft.variables import STATE
from ...numerics.linear import Array


def _each(value: Any, count: int, what: str) -> Array:
    entries = list(value) if isinstance(value, list | tuple) or np.ndim(value) else [value] * count
    if len(entries) != count:
        raise InvalidValueError(f"{what} needs one value or {count}, not {len(entries)}")
    values = np.array([finite(entry, what) for entry in entries])
    if (values <= 0).any():
        raise InvalidValueError(f"{what} must be above 0, not {value!r}")
    return values


def _weight(low: float, crossover: float, high: float) -> Lft:
    """Return the first-order weight with these gains at zero and at infinite frequency, and 1 at `crossover`."""
    pole = crossover * ((1 - high**2) / (low**2 - 1)) ** 0.5
    return constant(np.array([[-pole, 1.0], [(low - high) * pole, high]])).closed(STATE, 1)


@entry_point
def four_block_plant(
    plant: Any,
    *,
    error: Any,
    control: Any,
    disturbance: Any,
    bandwidth: Any,
    actuator_bandwidth: Any,
    peak: Any = 2.0,
    static_sensitivity: Any = 1e-3,
    roll_off: Any = 100.0,
) -> UncertainSystem:
    """Return the weighted plant whose closed loop is ``diag(We / Ve, Wu / Vu) [[S, -SG], [KS, -KSG]] diag(Ve, Vd)``.

    Its inputs are (reference, disturbance, control), and its outputs (weighted_error, weighted_control, error).
    The controller reads the error, reference minus output. Each argument is one number, or one for each channel.

    Parameters
    ----------
    plant
        G, from the controls to the outputs.
    error, control, disturbance
        Ve, Vu and Vd: the largest error allowed, the largest control, and the largest disturbance at the plant's input.
    bandwidth, peak, static_sensitivity
        1 / We, the bound on S, rises from `static_sensitivity` through 1 at `bandwidth` (rad/s) to `peak`.
    actuator_bandwidth, roll_off
        Wu rises from 1, with its corner at `actuator_bandwidth` (rad/s), to `roll_off`.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> sizes = {"bandwidth": 1, "error": 0.01, "disturbance": 1, "control": 2, "actuator_bandwidth": 20}
    >>> sdt.four_block_plant(sdt.tf([1], [1, 0, 0]), **sizes).shape
    (3, 3)
    """
    system = as_system(plant)
    outputs, inputs = system.shape
    errors, bandwidths = _each(error, outputs, "error"), _each(bandwidth, outputs, "bandwidth")
    peaks, floors = _each(peak, outputs, "peak"), _each(static_sensitivity, outputs, "static_sensitivity")
    limits, disturbances = _each(control, inputs, "control"), _each(disturbance, inputs, "disturbance")
    corners, ceilings = _each(actuator_bandwidth, inputs, "actuator_bandwidth"), _each(roll_off, inputs, "roll_off")
    if (peaks <= 1).any() or (floors >= 1).any() or (ceilings < 1).any():
        raise InvalidValueError("peak must be above 1, static_sensitivity below 1, and roll_off at least 1")
    on_error = diagonal([_weight(1 / f, w, 1 / p) for f, w, p in zip(floors, bandwidths, peaks, strict=True)])
    on_control = diagonal(
        [
            constant(np.array([[-w * top, 1.0], [(1 - top) * w * top, top]])).closed(STATE, 1) if top > 1 else np.eye(1)
            for w, top in zip(corners, ceilings, strict=True)
        ]
    )
    reference, load, command = np.split(np.eye(outputs + 2 * inputs), [outputs, outputs + inputs])
    tracking = errors[:, None] * reference - system.realization @ (disturbances[:, None] * load + command)
    signals = np.eye(outputs + inputs)[np.r_[: outputs + inputs, :outputs]] @ diagonal([tracking, command])
    weights = diagonal([on_error @ np.diag(1 / errors), on_control @ np.diag(1 / limits), np.eye(outputs)])

    def labels(**sizes: int) -> list[str]:
        return [f"{name}[{index}]" for name, size in sizes.items() for index in range(size)]

    return UncertainSystem(
        weights @ signals @ np.vstack([np.eye(outputs + 2 * inputs)] * 2),
        labels(reference=outputs, disturbance=inputs, control=inputs),
        labels(weighted_error=outputs, weighted_control=inputs, error=outputs),
        system.quantities.values(),
    )
