"""Initial states, from the values that signals are to have at time zero."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from ..blocks.values import Physical, is_list
from ..common.errors import InvalidValueError, within
from ..numerics.linear import Array, nonzero

_RANK = 1e-10
"""A motion that moves the given signals by less than this share of another does not move them: that is rounding."""
_REACHED = 1e-7
"""Given values count as consistent to this share, so that they can be typed with eight digits."""
_UNIT_LENGTH = 1e-3
"""A quaternion that is typed with four digits has a length this near to 1. It is then scaled to exactly 1."""


@dataclass(frozen=True)
class Given:
    """The `values` that the signal `name` has at time zero."""

    name: str
    values: Array

    @classmethod
    def read(cls, name: str, given: Any, units: Sequence[str | None]) -> Given:
        """Read one value for all channels, or one for each. `units` has the SI unit of each, where that is known."""
        with within("initial", name):
            entries = list(given) if is_list(given) else [given] * len(units)
            if len(entries) != len(units):
                raise InvalidValueError(f"wrong size: the signal has {len(units)} channels, not {len(entries)}")
            values = [Physical(unit, fixed=True).read(entry) for entry, unit in zip(entries, units, strict=True)]
        return cls(name, np.array(values))


def read_names(initial: Any) -> Mapping[str, Any]:
    if not isinstance(initial, Mapping | None) or not all(isinstance(name, str) for name in initial or ()):
        raise InvalidValueError("this must be a mapping from the names of signals to their values", ("initial",))
    return initial or {}


def rotation_vector_of(quaternion: Given) -> Given:
    """Return the same attitude as a rotation vector, from which the quaternion follows again with the same sign."""
    length, vector = float(np.linalg.norm(quaternion.values)), quaternion.values[1:]
    if abs(length - 1) > _UNIT_LENGTH:
        raise InvalidValueError(f"a quaternion has the length 1, not {length:.6g}", ("initial", quaternion.name))
    sine = np.linalg.norm(vector)
    axis = vector / sine if sine else np.eye(3)[0]
    return Given(quaternion.name, 2 * np.arctan2(sine, quaternion.values[0]) * axis)


def structure_state(readings: Array, given: Sequence[Given], is_rigid: Array) -> Array:
    """Return the state at which `readings` of it have the `given` values.

    The states that move the structure as a whole, marked in `is_rigid`, go first. The others move least.
    """
    wanted, state = np.concatenate([each.values for each in given]), np.zeros(readings.shape[1])
    rigid, elastic = readings[:, is_rigid], readings[:, ~is_rigid]
    beyond = scipy.linalg.null_space(rigid.T, _RANK).T if rigid.any() else np.eye(len(wanted))
    deforming = beyond @ elastic
    deforming[np.abs(deforming) <= _RANK * np.abs(elastic).max(initial=0)] = 0
    state[~is_rigid] = _least(deforming, beyond @ wanted)
    state[is_rigid] = _least(rigid, wanted - elastic @ state[~is_rigid])
    is_missed = np.abs(readings @ state - wanted) > _REACHED * np.abs(wanted).max()
    if is_missed.any():
        owners = np.repeat([each.name for each in given], [len(each.values) for each in given])
        names = list(dict.fromkeys(owners[is_missed].tolist()))
        raise InvalidValueError(
            f"the joints do not allow {'these values together' if len(names) > 1 else 'this value'}: no position and "
            "motion of the structure gives that. Leave out what follows from the rest, or what cannot move.",
            ("initial", ", ".join(names)),
        )
    return state


def steady_state(change: Array, b: Array, c: Array, given: Sequence[Given]) -> Array:
    """Return a state x for which ``c x`` has the `given` values. If a constant input can hold one still, it is that.

    `change` maps x to its rate, or in discrete time to its change over a step, and `b` does so for the input.
    """
    wanted, count = np.concatenate([each.values for each in given]), c.shape[1]
    still = np.hstack([change, b])
    steady = scipy.linalg.null_space(still / nonzero(np.abs(still).max(axis=1, initial=0))[:, None]) if count else still
    for basis in (steady[:count], np.eye(count)):
        state: Array = basis @ _least(c @ basis, wanted)
        if np.abs(c @ state - wanted).max() <= _REACHED * np.abs(wanted).max():
            return state
    cause = "it has no states that give this value: it follows its input at once"
    raise InvalidValueError(cause, ("initial", ", ".join(each.name for each in given)))


def _least(matrix: Array, wanted: Array) -> Array:
    """Return the least-squares solution of least length."""
    return np.asarray(np.linalg.lstsq(matrix, wanted, _RANK)[0]) if matrix.size else np.zeros(matrix.shape[1])
