"""Ranks and zeros that hold for all parameter values.

A rational function that vanishes at a few random points vanishes everywhere, so samples settle such questions.
"""

from __future__ import annotations

import contextlib
import random
from collections.abc import Sequence

import numpy as np

from ..common.errors import IllPosedError
from ..lft.core import Lft, constant, stack
from ..lft.expression import Parameter, Quantity, Tunable
from ..lft.reduction import reduce
from ..numerics.linear import Array, multiply

SAMPLES = 3
"""The first sample is the nominal case."""
_NOISE = 1e-12
"""A sampled value below this share of the largest in its row is taken as the rounding of a zero."""
_SAFE_PIVOT = 1e-3
"""A preferred coordinate is chosen only with a pivot above this, so that the preference costs at most three digits."""
_PROBES = 24


def sample_value(quantity: Quantity, index: int) -> float:
    """Return a value in the quantity's range that depends only on its name and on `index`."""
    if not index:
        return quantity.nominal
    low = max(quantity.range[0], quantity.nominal - quantity.scale / 2)
    high = min(quantity.range[1], quantity.nominal + quantity.scale / 2)
    return random.Random(f"{quantity.name} {index}").uniform(low, high)


def sampled(lft: Lft, index: int) -> Lft:
    """Fix every parameter and tunable at its sample `index`."""
    real = [variable.quantity for variable in lft.variables if isinstance(variable.quantity, Parameter | Tunable)]
    return lft.fix({quantity.name: sample_value(quantity, index) for quantity in real}) if real else lft


def samples(lft: Lft) -> Array:
    """Return the values of a static LFT, one sample after the other along the first axis."""
    return np.array([lft.nominal, *(sampled(lft, index).nominal for index in range(1, SAMPLES))])


def motion_samples(motions: Lft) -> Array:
    """Return the samples of a matrix whose columns are motions, with rounding noise set to zero."""
    values = samples(motions)
    return np.where(np.abs(values) > _NOISE * np.abs(values).max(axis=1, keepdims=True, initial=0), values, 0.0)


def product(left: Array, right: Array, tolerance: float = _NOISE) -> Array:
    """Return ``left @ right`` for two matrices or two stacks of samples, with zeros where the terms cancel."""
    if left.ndim == right.ndim == 3:
        return np.array([product(first, second, tolerance) for first, second in zip(left, right, strict=True)])
    return multiply(left, right, tolerance=tolerance)


def pivots(matrix: Array, tolerance: float, preferences: Sequence[Sequence[int]]) -> tuple[list[int], list[int]]:
    """Return the rows and columns of a largest invertible part of a scaled matrix.

    Columns are taken from the lists in `preferences`, from the earlier ones wherever that is well conditioned.
    """
    rest, rows, columns = matrix.copy(), list[int](), list[int]()
    everything = [column for preference in preferences for column in preference]
    for allowed, least in [*((list(p), max(_SAFE_PIVOT, tolerance)) for p in preferences), (everything, tolerance)]:
        while (sizes := np.abs(rest[:, allowed])).max(initial=0) > least:
            row, index = divmod(int(sizes.argmax()), len(allowed))
            rest -= np.outer(rest[:, allowed[index]] / rest[row, allowed[index]], rest[row])
            rest[:, allowed[index]] = 0
            rows.append(row)
            columns.append(allowed[index])
    return rows, columns


def solutions(equations: Lft, rows: Sequence[int], dependent: Sequence[int]) -> Lft:
    """Map the other unknowns to all of them, such that the `rows` of `equations` give zero."""
    size, count = equations.shape[1], len(dependent)
    order = np.r_[dependent, np.delete(np.arange(size), np.array(dependent, int))].astype(int)
    if not count:
        return constant(np.eye(size))
    solved = reduce(equations[list(rows), order].exchanged(count)[:, count:])
    values = samples(solved)
    if np.all(np.abs(values - values[0]) <= _NOISE * np.maximum(np.abs(values[0]).max(axis=0), 1)):
        solved = constant(values[0])
    return stack([solved, np.eye(size - count)])[np.argsort(order), :]


def singular_case(equations: Lft, rows: Sequence[int], dependent: Sequence[int]) -> str | None:
    """Look for parameter values on the way to which `solutions` passes through infinity, and word them.

    This only improves a message: an analysis would find the same place, and report the model as ill-posed there.
    """
    pivot = reduce(equations[list(rows), list(dependent)])
    quantities = {v.name: v.quantity for v in pivot.variables if isinstance(v.quantity, Parameter)}
    generator, sign = np.random.default_rng(0), np.linalg.slogdet(pivot.nominal)[0]
    for probe in range(_PROBES if quantities else 0):
        draw = generator.choice if probe % 2 else lambda bounds: generator.uniform(*bounds)
        case = {name: float(draw(quantity.range)) for name, quantity in quantities.items()}
        with contextlib.suppress(IllPosedError):
            if np.linalg.slogdet(pivot.fix(case).nominal)[0] != sign:
                return ", ".join(f"{name} = {value:g}" for name, value in case.items())
    return None
