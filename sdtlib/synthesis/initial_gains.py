"""A first attitude controller, from the inertia alone."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.errors import InvalidValueError
from ..common.guard import entry_point
from ..numerics.linear import Array


@dataclass(frozen=True)
class PdGains:
    """For each axis, the controller ``(proportional * angle + derivative * rate) * cutoff / (s + cutoff)``."""

    proportional: Array
    derivative: Array
    cutoff: Array


@entry_point
def pd_gains(inertia: Any, disturbance: Any, pointing: Any, damping: float = 0.7, roll_off: float = 20.0) -> PdGains:
    """Return the softest gains that hold a rigid body within `pointing` (rad) under a steady `disturbance` (N m).

    `inertia` is a matrix or its diagonal. Each axis gets the ratio `damping`, and a low-pass filter at `roll_off`
    times its bandwidth (Sanfedino et al., arXiv:2303.15872, equations 12 to 15).

    Parameters
    ----------
    inertia
        In kg m².
    disturbance
        The torque about each axis, in N m.
    pointing
        The error allowed about each axis, in rad.
    damping
        The damping ratio of each loop.
    roll_off
        The corner of the filter over the bandwidth.

    Examples
    --------
    >>> pd_gains([100.0], disturbance=0.04, pointing=1e-4)
    PdGains(proportional=array([400.]), derivative=array([280.]), cutoff=array([40.]))
    """
    try:
        moments = np.diag(inertia) if np.ndim(inertia) == 2 else inertia
        values = np.array(np.broadcast_arrays(moments, disturbance, pointing, damping, roll_off), dtype=float)
    except (TypeError, ValueError):
        raise InvalidValueError("inertia, disturbance and pointing need one number for each axis") from None
    if not (np.isfinite(values) & (values > 0)).all():
        raise InvalidValueError("inertia, disturbance, pointing, damping and roll-off must all be above zero")
    moments, proportional = values[0], values[1] / values[2]
    bandwidth = np.sqrt(proportional / moments)
    return PdGains(proportional, 2 * damping * moments * bandwidth, roll_off * bandwidth)
