"""The outputs of a system together with their rates, which no proper filter gives."""

from __future__ import annotations

import numpy as np

from .core import Lft, block
from .reduction import connected, minimize
from .variables import STATE


def with_lead(system: Lft, time: float, outputs: int) -> Lft:
    """Return the system whose last `outputs` are ``C x + D u + time C dx/dt``.

    Where D is zero, that is ``1 + time s`` times the transfer. The states stay as they are.
    """
    count = system.states
    if not (time and count):
        return system
    static = system.opened(STATE)
    kept = static.shape[0] - outputs
    rates = minimize(connected(static[kept:, :count])) * time @ np.eye(count, kept)
    return (block([[np.eye(kept), np.zeros((kept, outputs))], [rates, np.eye(outputs)]]) @ static).closed(STATE, count)
