"""Which blocks take part in a pole of a closed diagram. These are estimates, on the stand-ins of delays and samplers.

A block counts by the participation factors of its states (Pérez-Arriaga, Verghese and Schweppe 1982), which no choice
of their units changes. A signal block also counts by how far a change of its gain would move the pole.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping

import numpy as np
import scipy.linalg

from ..numerics.linear import Array
from .model import Model
from .sums import Selection

_LEAST_SHARE = 0.1
"""A block is named if it counts for this share of the one that counts most."""
_NEAR = 0.25
"""The stand-in of a delay or of a sampler may put a pole this share of its frequency away from the true one."""
_STILL = 1e-7
"""A pole this much slower than the fastest may be the drift of the free structure, moved by rounding."""


def blocks_in_pole(
    model: Model, values: Mapping[str, float], frequency: float, rate: float = math.inf
) -> tuple[list[str], list[str]]:
    """Return the blocks whose states move with the least stable pole near a frequency, and those in its loop.

    Each list starts with the one that counts most. A sampled loop shows a pole at its alias for this `rate`, in rad/s.
    """
    assembler, wiring = model._assembler, model._wiring
    signals = [name for name, driver in wiring.drivers.items() if driver.block]
    ends = [Selection(name) for name in signals]
    closed = assembler.closed(ends, ends)
    held = {variable.name: values.get(variable.name, variable.quantity.nominal) for variable in closed.lft.variables}
    a, b, c, _ = closed.lft[closed.applied :, :].fix(held).parts
    owners = [state.block for state in closed.dynamics.states()] if closed.dynamics else []
    owners += [name for name, lft in closed.drivers.items() for _ in range(lft.states)]
    poles, left, right = scipy.linalg.eig(a, left=True)
    if (index := _chosen(poles, frequency, rate)) is None:
        return [], []
    left, right = left[:, index].conj(), right[:, index]
    moving, looped = Counter[str](), Counter[str]()
    for name, factor in zip(owners, np.abs(left * right), strict=True):
        moving[name] += factor
    channels = [name for name in signals for _ in range(wiring.size(name))]
    for name, residue in zip(channels, np.abs((left @ b) * (c @ right)), strict=True):
        looped[name] += residue
    return _leaders(moving), _leaders(looped)


def _chosen(poles: Array, frequency: float, rate: float) -> int | None:
    seen = np.abs(poles.imag) if math.isinf(rate) else np.abs((poles.imag + rate / 2) % rate - rate / 2)
    distances = np.hypot(seen - frequency, np.minimum(poles.real, 0))
    is_near = (distances <= _NEAR * frequency) & (np.abs(poles) > _STILL * np.abs(poles).max(initial=0))
    if not is_near.any():
        return None
    return int(np.argmax(np.where(is_near, poles.real, -math.inf)))


def _leaders(shares: Counter[str]) -> list[str]:
    most = max(shares.values(), default=0)
    return [name for name, share in shares.most_common() if share and share >= _LEAST_SHARE * most]
