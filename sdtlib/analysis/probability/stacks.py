"""Many cases of a family at once, as stacks of matrices: their stability, peak gains and H2 norms."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields

import numpy as np

from ...bounding.search import Search
from ...certificate.family import Family
from ...certificate.norms import Norm
from ...numerics.linear import EPSILON, Array, balance, nonzero
from ...numerics.stacked_peaks import highest_peaks

_POLE_ERROR = 1e4 * EPSILON
"""A pole that is this near to the axis, relative to the size of A, is judged by the careful test of `Frozen`."""
_MOST_SQUARINGS = 34
"""The power is then 1.7e10, which decides any pole that is not within about 1e-9 of the axis."""
_DECAYED, _GROWN = 1e-18, 1e24
"""The squared norms at which a power counts as zero, and as growing."""


@dataclass(frozen=True)
class Measures:
    """For each case: its norm (infinite if unstable), and the frequency of its peak or unstable pole (else NaN)."""

    values: Array
    frequencies: Array
    unstable: Array

    @classmethod
    def joined(cls, parts: Sequence[Measures]) -> Measures:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


def solutions(matrices: Array, sides: Array) -> Array:
    """Solve a stack of linear systems. A singular one gives NaN."""
    try:
        return np.linalg.solve(matrices, sides)
    except np.linalg.LinAlgError:
        result = np.full(sides.shape, np.nan, np.result_type(matrices, sides))
        for index, (matrix, side) in enumerate(zip(matrices, sides, strict=True)):
            with contextlib.suppress(np.linalg.LinAlgError):
                result[index] = np.linalg.solve(matrix, side)
        return result


def inverses(matrices: Array) -> Array:
    return solutions(matrices, np.broadcast_to(np.eye(matrices.shape[1], dtype=matrices.dtype), matrices.shape))


def charts(family: Family, centers: Array, radii: Array) -> Array:
    """Return the four coefficients of `Variable.chart` (first axis) for each box and each channel."""
    turns = np.array([variable.turn for variable in family.variables])
    scales = np.array([1.0 if variable.turn else variable.quantity.scale for variable in family.variables])
    offsets = centers - family.nominal
    cosine, sine, reach = np.cos(turns * offsets), np.sin(turns * offsets), np.tan(turns * radii)
    linear = np.array([np.ones_like(offsets), np.zeros_like(offsets), offsets / scales, radii / scales])
    stacked = np.where(turns > 0, np.array([cosine, -reach * sine, sine, reach * cosine]), linear)
    return np.repeat(stacked, np.array(family.sizes, int), axis=2)


def state_spaces(family: Family, points: Array) -> Array:
    """Return [[A, B], [C, D]] at each point, with the states scaled alike. An ill-posed case gives NaN."""
    order, states, matrix = family.order, family.states, family.working_matrix.center
    denominators, _, numerators, _ = charts(family, points, np.zeros_like(points))
    loops = denominators[:, :, None] * np.eye(order) - matrix[:order, :order] * numerators[:, None]
    # The parameters mostly reach only a few rows.
    rows = np.flatnonzero(matrix[order:, :order].any(axis=1))
    gains = solutions(loops.swapaxes(1, 2), numerators[:, :, None] * matrix[order + rows, :order].T).swapaxes(1, 2)
    closed = np.tile(matrix[order:, order:], (len(points), 1, 1))
    closed[:, rows] += gains @ matrix[:order, order:]
    scale = balance(np.nan_to_num(np.abs(closed[0]), posinf=0), states)
    row_scale, column_scale = (np.r_[scale, np.ones(size - states)] for size in closed.shape[1:])
    closed *= column_scale / row_scale[:, None]
    return closed


@functools.cache
def compiled_gains() -> Callable[[Array, int, float, float], Array] | None:
    """Return the compiled kernel, or None where Numba is missing or has nowhere to keep its cache."""
    try:
        from ...numerics.compiled_peaks import peak_gains
    except (ImportError, RuntimeError):
        return None
    return peak_gains


def measure(family: Family, points: Array, norm: Norm, compiled: bool = False) -> Measures:
    """Evaluate a norm at each point. A case that the stacked methods leave in pole_error is evaluated on its own.

    If `compiled`, peak gains go first to a kernel that is quicker but takes a while to load.
    """
    count, states = len(points), family.states
    values, frequencies = np.full(count, np.nan), np.full(count, np.nan)
    unstable = np.zeros(count, bool)
    if not count:
        return Measures(values, frequencies, unstable)
    with np.errstate(all="ignore"):
        systems = state_spaces(family, points)
        rest = np.flatnonzero(np.isfinite(systems).all(axis=(1, 2)))
        if norm.kind != "hinf":
            values[rest] = _by_squaring(systems[rest], states, norm.kind == "h2")
            if norm.kind == "h2" and not family.is_strictly_proper:
                direct = systems[:, states:, states:].any(axis=(1, 2)) & np.isfinite(values)
                values[direct] = frequencies[direct] = math.inf
        elif compiled and states and (peak_gains := compiled_gains()):
            values, frequencies = peak_gains(systems, states, *map(float, norm.band))
            unstable = np.isinf(values)
        rest = rest[np.isnan(values[rest])]
        with contextlib.suppress(np.linalg.LinAlgError):
            a = systems[rest, :states, :states]
            poles, vectors = np.linalg.eig(a) if norm.kind == "hinf" else (np.linalg.eigvals(a), a)
            pole_error = _POLE_ERROR * np.abs(a).sum(axis=1).max(axis=1, initial=0)
            rightmost = poles.real.max(axis=1, initial=-math.inf)
            growing, stable = rightmost > pole_error, rightmost < -pole_error
            if growing.any():
                unstable[rest[growing]], values[rest[growing]] = True, math.inf
                frequencies[rest[growing]] = np.abs(poles[growing, poles[growing].real.argmax(axis=1)].imag)
            if norm.kind == "hinf" and stable.any():
                values[rest[stable]], frequencies[rest[stable]] = highest_peaks(
                    systems[rest[stable]], poles[stable].astype(complex), vectors[stable], norm.band
                )
    for index in np.flatnonzero(np.isnan(values)):
        search = Search(family, family.ranges(), norm)
        search.visit(points[index])
        case = search.best
        values[index], unstable[index] = case.value, case.unstable
        frequencies[index] = math.nan if case.frequency is None else case.frequency
    return Measures(values, frequencies, unstable)


def _by_squaring(systems: Array, states: int, h2: bool) -> Array:
    """Return the H2 norm without D, or 0, where powers of A's Cayley transform decay; elsewhere NaN.

    The powers decay exactly if A is stable. Squaring them takes only products, which are far quicker than
    eigenvalues, and sums the Gramian on the way (Smith's method).
    """
    values = np.full(len(systems), np.nan if states else 0.0)
    if not states or not len(systems):
        return values
    a, b, c = systems[:, :states, :states], systems[:, :states, states:], systems[:, states:, :states]
    sizes = np.abs(np.linalg.eigvals(a[0]))
    shift = math.sqrt(nonzero(sizes).min() * nonzero(sizes).max())
    resolvent = inverses(shift * np.eye(states) - a)
    power = 2 * shift * resolvent - np.eye(states)
    source = resolvent @ b if h2 else b[:, :0]
    gramian = 2 * shift * source @ source.swapaxes(1, 2)
    active = np.arange(len(systems))
    for _ in range(_MOST_SQUARINGS):
        if h2:
            gramian += power @ gramian @ power.swapaxes(1, 2)
        power = power @ power
        size = np.einsum("nij,nij->n", power, power)
        decayed, going = size < _DECAYED, (size >= _DECAYED) & (size < _GROWN)
        if not going.all():
            seen = c[active[decayed], :, : gramian.shape[1]]
            values[active[decayed]] = np.sqrt(np.abs((seen @ gramian[decayed] * seen).sum(axis=(1, 2))))
            active, power, gramian = active[going], power[going], gramian[going]
        if not len(active):
            break
    return values
