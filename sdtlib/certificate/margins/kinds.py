"""What each kind of margin means, and the auxiliary system that its proof is about.

The loop L is in negative feedback, and S is (I + L)⁻¹. A margin is the size of the least change that makes some case
unstable. The change is a factor on each opened channel, except for the modulus margin, where it is added to L.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...common.errors import InvalidValueError, WiringError, unknown_name
from ...lft.build import append, feedback
from ...lft.dynamics import UncertainDynamics
from ...lft.expression import Parameter
from ...lft.system import UncertainSystem, as_system
from ...numerics.enclosure import downward

KINDS = ("gain", "phase", "delay", "modulus", "disk")
UNITS = {"phase": "rad", "delay": "s"}


def read_kind(kind: Any) -> str:
    if not isinstance(kind, str) or kind not in KINDS:
        raise unknown_name("kind of margin", kind, KINDS)
    return kind


def read_square(system: Any, what: str, *, discrete: bool = False) -> UncertainSystem:
    converted = as_system(system, discrete=discrete)
    if converted.noutputs != converted.ninputs:
        raise WiringError(f"{what} has as many outputs as inputs, not {converted.noutputs} and {converted.ninputs}")
    return converted


def no_margin(kind: str) -> float:
    """Return the size of no change at all."""
    return 1.0 if kind == "gain" else 0.0


def openings(sensitivity: UncertainSystem, together: bool) -> list[int | None]:
    """Return the channel of each problem that makes up a margin; None stands for all at once."""
    return [None] if together else list(range(sensitivity.ninputs))


def opened(sensitivity: UncertainSystem, channel: int | None) -> UncertainSystem:
    """Return the sensitivity of one channel with the other loops closed, or of all."""
    return sensitivity if channel is None else sensitivity[channel, channel]


def is_reciprocal_gain(kind: str, channels: int) -> bool:
    """Whether the margin is 1 over a peak gain."""
    return kind == "modulus" or (kind == "disk" and channels == 1)


def change_names(sensitivity: UncertainSystem) -> list[str]:
    """Return a name for the change in each channel, which no quantity of the system has."""
    prefix = "loop_"
    while any(name.startswith(prefix) for name in sensitivity.quantities):
        prefix += "_"
    return [f"{prefix}{index}" for index in range(sensitivity.ninputs)]


def auxiliary(sensitivity: UncertainSystem, kind: str, size: float, channel: int | None) -> UncertainSystem:
    """Return the system that the proof of a margin of `size`, in one channel or in all at once, is about.

    For the modulus margin, and the disk margin of one channel, its gain is at most 1 / `size`. For the gain margin,
    and the disk margin of several channels, it is robustly stable. No causal real system turns the phase alone, and
    none of finite order delays: for these two kinds it is the sensitivity itself, and `arcs` holds the proof.
    """
    system = opened(sensitivity, channel)
    identity, names = np.eye(system.ninputs), change_names(system)
    if kind == "gain":
        if not 1 < size < math.inf:
            raise InvalidValueError(f"a gain margin to prove is a finite factor above 1, not {size!r}")
        return feedback(identity - system, append(*(Parameter(name, 1, range=(1 / size, size)) - 1 for name in names)))
    if kind != "disk":
        return system
    return system - identity / 2 if len(names) == 1 else with_disks(system, size)


def with_disks(sensitivity: UncertainSystem, size: float) -> UncertainSystem:
    """Return the loop with the factor ``(1 + δ/2) / (1 - δ/2)`` in each channel, for any complex δ up to a size."""
    disks = size * append(*map(UncertainDynamics, change_names(sensitivity)))
    return feedback(sensitivity - np.eye(sensitivity.ninputs) / 2, disks, sign=1)


def implied_by_disks(kind: str, size: float) -> float:
    """Return the margin whose changes are all among those of `with_disks`, in one channel or in all.

    A real δ changes only the gain, and an imaginary one only the phase (Seiler, Packard and Gahinet 2020).
    """
    if kind not in ("gain", "phase", "disk") or not 0 < size < 2:
        return no_margin(kind)
    if kind == "disk":
        return size
    return float(downward((2 + size) / (2 - size) if kind == "gain" else 2 * math.atan(size / 2)))


def implying_disk(kind: str, limit: float) -> float:
    """Return the least disk margin that implies this gain, phase or disk margin, but for rounding."""
    if kind == "disk":
        return limit
    return 2 * (limit - 1) / (limit + 1) if kind == "gain" else 2 * math.tan(limit / 2)
