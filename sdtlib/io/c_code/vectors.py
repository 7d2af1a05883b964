"""Inputs, and the outputs that they must give, with which the C code can be tested on its target."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...lft.core import Lft
from ...numerics.linear import Array
from .form import DeltaForm
from .reference import time_response

_COUNT = 64
_MOST_DOUBLINGS = 8
"""An input is held for up to 2 to this power steps, so that a test takes under 10,000."""
_LARGEST = 1e30
"""The vectors of an unstable law end before this, so that single precision holds them."""
_OTHER_ORDER = 32
"""A compiler may fuse or reorder operations. The test allows this many times the error that one order gives."""


@dataclass(frozen=True, eq=False)
class Vectors:
    """From rest, each row of `inputs` is held for its number of `steps`, the last of which gives that row of `outputs`.

    `tolerances` has the error that is allowed in each output.
    """

    inputs: Array
    steps: Array
    outputs: Array
    tolerances: Array


def make_vectors(law: Lft, form: DeltaForm) -> Vectors:
    """Return the response of `law` to random inputs, and tolerances that suit its rounded `form`.

    Half of the inputs last one step. The others last long enough for the slowest pole to show.
    """
    inputs = np.random.default_rng(0).integers(-32, 65, (_COUNT, law.shape[1])) / 64  # Exact in any precision.
    doublings = min(math.ceil(-math.log2(form.slowest)) - 2, _MOST_DOUBLINGS)
    steps = np.repeat([1, 2**doublings + 1 if doublings > 0 else 1], _COUNT // 2)
    outputs, computed = time_response(law, inputs, steps), _run(form, inputs, steps)
    count = max(len(computed), 1)
    errors, peaks = (
        np.abs(computed - outputs[: len(computed)]).max(axis=0, initial=0),
        np.abs(outputs[:count]).max(axis=0),
    )
    tolerances = _OTHER_ORDER * np.maximum(errors, np.finfo(form.matrix.dtype).eps * peaks)
    return Vectors(inputs[:count], steps[:count], outputs[:count], tolerances)


def _run(form: DeltaForm, inputs: Array, steps: Array) -> Array:
    """Return the outputs of the form in its own precision, as the C code computes them, until they grow too large."""
    kind, states = form.matrix.dtype, form.states
    state, lost, outputs = np.zeros(states, kind), np.zeros(states, kind), []
    for sample, count in zip(inputs.astype(kind), steps, strict=True):
        for _ in range(count):
            result = form.matrix @ np.concatenate([state, sample])
            old, change = state * form.accumulates, result[:states] + lost
            state = old + change
            lost = change - (state - old) if form.is_compensated else lost
        if not np.abs(result).max() < _LARGEST:
            break
        outputs.append(result[states:])
    return np.reshape(outputs, (-1, len(form.matrix) - states))
