"""The worst frozen case: constant parameters, constant true delays and linear gains."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg
import scipy.optimize

from ...bounding.bounds import Bounds
from ...bounding.cells import Target
from ...certificate.norms import Norm
from ...common.budget import Budget
from ...common.errors import IllPosedError
from ...lft.build import append, lower_lft
from ...lft.system import UncertainSystem, as_system
from ...numerics.frozen import frequency_response
from ...numerics.linear import Array
from ..worst_case.gain import WorstCase, search_all
from .constraints import QuadraticConstraint
from .delays import DelayConstraint

_NONE = Bounds(0.0, math.inf, None, None, None)
_CLEARLY_UNSTABLE = 1e-7
"""A root found by iteration counts as unstable only if its real part is this share of its size."""
_HIGHEST = 1e9
"""Stands for an infinite frequency, in rad/s, where an iteration needs a start."""


def _labels(system: UncertainSystem, operators: Sequence[QuadraticConstraint]) -> list[str]:
    """Return a name for the parameters of each operator, with which no other name starts."""
    taken = [*system.quantities, *(n for o in operators if isinstance(o, DelayConstraint) for n in o.parameters)]
    labels = []
    for operator in operators:
        label = "".join(letter if letter.isalnum() else "_" for letter in operator.name)
        label = label if label.isidentifier() else f"_{label}"
        while any(name == label or name.startswith(f"{label}_") for name in taken):
            label += "2"
        taken += [label, *(f"{label}_{index}" for index in range(operator.shape[0]))]
        labels.append(label)
    return labels


def find_witness(
    system: UncertainSystem, operators: Sequence[QuadraticConstraint], has_gain: bool, seed: int, budget: Budget
) -> Bounds:
    """Return the worst frozen case that a search finds, with no upper bound."""
    labels = _labels(system, operators)
    frozen = [operator.frozen(label) for operator, label in zip(operators, labels, strict=True)]
    if any(each is None for each in frozen):
        return _NONE
    if not has_gain:  # A blank channel stands in for the missing ones.
        rows, columns = (sum(operator.shape[side] for operator in operators) for side in (1, 0))
        kept = (
            np.vstack([np.zeros(size), np.eye(size)[size - n :]])
            for n, size in zip((rows, columns), system.shape, strict=True)
        )
        system = UncertainSystem(next(kept) @ system.realization @ next(kept).T, quantities=system.quantities.values())
    try:
        closed = lower_lft(system, append(*frozen)) if operators else system
    except IllPosedError:
        return _NONE
    problem = WorstCase(closed, Target(Norm("hinf" if has_gain else "stability"), 0.01), seed=seed)
    search_all([(problem, ())], budget)
    found = problem.bounds()
    lower = found.lower if has_gain or found.stable is False else 0.0
    found = Bounds(math.inf if found.stable is False else lower, math.inf, found.frequency, found.worst, found.stable)
    if not any(isinstance(operator, DelayConstraint) for operator in operators):
        return found
    with contextlib.suppress(IllPosedError, np.linalg.LinAlgError, RuntimeError, OverflowError):
        return _with_true_delays(system, list(zip(operators, labels, frozen, strict=True)), closed, found)
    return _NONE


def _with_true_delays(
    system: UncertainSystem, parts: list[tuple[QuadraticConstraint, str, Any]], closed: UncertainSystem, found: Bounds
) -> Bounds:
    """Measure again, with exponentials, a case that was found with approximate delays."""
    worst = found.worst or {}

    def fixed(each: Any) -> Any:
        each = as_system(each)
        return each.at(**{name: value for name, value in worst.items() if name in each.quantities})

    plant = fixed(system)
    values = [fixed(op.time(label) if isinstance(op, DelayConstraint) else frozen) for op, label, frozen in parts]
    written, read = (sum(op.shape[side] for op, _, _ in parts) for side in (0, 1))

    def matrices(s: complex) -> tuple[Array, Array, Array, Array]:
        gains = scipy.linalg.block_diag(
            *(
                np.exp(-s * value.D[0, 0]) * np.eye(op.shape[0])
                if isinstance(op, DelayConstraint)
                else value(s, squeeze=False)
                for (op, _, _), value in zip(parts, values, strict=True)
            )
        )
        n, whole = plant.nstates, np.block([[plant.A, plant.B], [plant.C, plant.D]])
        inner = gains @ np.linalg.solve(np.eye(read) - whole[-read:, -written:] @ gains, whole[-read:, :-written])
        m = whole[:-read, :-written] + whole[:-read, -written:] @ inner
        return m[:n, :n], m[:n, n:], m[n:, :n], m[n:, n:]

    if found.stable is not False:
        frequency = min(found.frequency or 0.0, _HIGHEST)
        gain = float(np.linalg.norm(frequency_response(*matrices(1j * frequency), frequency), 2))
        return Bounds(gain, math.inf, frequency, worst, None)

    def miss(s: complex) -> complex:
        poles = np.linalg.eigvals(matrices(s)[0])
        return complex(poles[np.abs(poles - s).argmin()] - s)

    poles = fixed(closed).poles()
    if not (len(poles) and plant.nstates):
        return _NONE
    guess = complex(poles[poles.real.argmax()])
    with np.errstate(all="ignore"):
        root = complex(scipy.optimize.newton(miss, guess, x1=guess * (1 + 1e-6) + 1e-12, tol=1e-300, rtol=1e-10))
    if root.real > max(_CLEARLY_UNSTABLE * abs(root), 1e3 * abs(miss(root))):
        return Bounds(math.inf, math.inf, abs(root.imag), worst, False)
    return _NONE
