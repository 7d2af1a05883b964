"""Compiled: the stability and the peak gain of each system of a stack. Importing this module loads Numba.

Between two frequencies h apart, a response is within h²/8 times its largest second derivative of the straight line,
along which the gain is convex. The residues bound that derivative, so halving the intervals that could still hold
a higher gain misses no peak, however narrow.

Numba is optional. Where it is missing, callers use `stacked_peaks`, which gives the same gains more slowly.
"""

from __future__ import annotations

import math

import numba
import numpy as np

from .compiled_schur import LANES, OPTIONS, balance_states, decouple, kernel, real_schur, triangular
from .linear import EPSILON, Array

_ACCURACY = 1e-7
"""The relative accuracy of a peak gain."""
_WELL_CONDITIONED = 1e6
"""A modal form may lose this many units of rounding, which leaves it well within `_ACCURACY`."""
_MOST_INTERVALS = 4000
_NEAR_AXIS = 1e4 * EPSILON
"""A pole this near the axis, relative to the norm of A, is left to the slower and more careful test of stability."""


@kernel
def _largest_eigenvalue(gram: Array) -> float:
    """That of a nonzero Gram matrix of at least three rows, given by its lower triangle."""
    if len(gram) > 3:
        return np.linalg.eigvalsh(gram)[-1]
    mean = (gram[0, 0].real + gram[1, 1].real + gram[2, 2].real) / 3
    a, b, c = gram[0, 0].real / mean - 1, gram[1, 1].real / mean - 1, gram[2, 2].real / mean - 1
    x, y, z = gram[2, 1] * (1 / mean), gram[2, 0] * (1 / mean), gram[1, 0] * (1 / mean)
    xx, yy, zz = x.real**2 + x.imag**2, y.real**2 + y.imag**2, z.real**2 + z.imag**2
    spread = math.sqrt((a * a + b * b + c * c) / 6 + (xx + yy + zz) / 3)
    determinant = a * b * c - a * xx - b * yy - c * zz + 2 * (x * z * y.conjugate()).real
    cosine = min(max(determinant / (2 * spread**3 + 1e-100), -1.0), 1.0)
    return float(mean * (1 + 2 * spread * math.cos(math.acos(cosine) / 3)))


@kernel
def _gain(poles: Array, residues: Array, direct: Array, frequency: float, work: tuple[Array, Array, Array]) -> float:
    """`poles` and `residues` hold real and imaginary parts on their first axis. `direct` is not taller than wide."""
    weights, response, gram = work
    trace = 0.0
    for k in range(poles.shape[1]):
        x, y = -poles[0, k], frequency - poles[1, k]
        inverse = 1 / (x * x + y * y)
        weights[0, k] = x * inverse
        weights[1, k] = -y * inverse if frequency < math.inf else 0.0
    for i in range(len(direct)):
        for j in range(direct.shape[1]):
            x, y = direct[i, j], 0.0
            for k in range(poles.shape[1]):
                x += weights[0, k] * residues[0, i, j, k] - weights[1, k] * residues[1, i, j, k]
                y += weights[0, k] * residues[1, i, j, k] + weights[1, k] * residues[0, i, j, k]
            response[i, j] = complex(x, y)
        for k in range(i + 1):
            total = 0j
            for j in range(direct.shape[1]):
                total += response[i, j] * response[k, j].conjugate()
            gram[i, k] = total
        trace += gram[i, i].real
    return math.sqrt(_largest_eigenvalue(gram) if len(direct) > 1 and 1e-300 < trace < 1e300 else trace)


@kernel
def _excess(poles: Array, sizes: Array, low: float, high: float) -> float:
    """Bound how far the gain in an interval exceeds that at its higher end."""
    total, bend = 0.0, (high - low) ** 2 / 4
    for k in range(len(sizes)):
        inverse = 1 / (poles[0, k] ** 2 + max(low - poles[1, k], poles[1, k] - high, 0.0) ** 2)
        total += sizes[k] * math.sqrt(inverse) * min(bend * inverse, 2.0)
    return total


@kernel
def _modal_form(system: Array, states: int) -> tuple[Array, Array, Array, Array]:
    """Return the poles, residues, norms of the residues and D of a decoupled system, transposed if it is tall."""
    outputs, inputs = len(system) - states, system.shape[1] - states
    shape = min(outputs, inputs), max(outputs, inputs)
    count = (states + LANES - 1) // LANES * LANES  # Poles without residues fill the last lanes.
    poles, sizes = np.ones((2, count)), np.zeros(count)
    residues, direct = np.zeros((2, shape[0], shape[1], count)), np.zeros(shape)
    for k in range(states):
        poles[0, k], poles[1, k] = system[outputs + k, k].real, system[outputs + k, k].imag
        for i in range(outputs):
            for j in range(inputs):
                row, column = (j, i) if outputs > inputs else (i, j)
                residue = system[i, k] * system[outputs + k, states + j]
                residues[0, row, column, k], residues[1, row, column, k] = residue.real, residue.imag
                direct[row, column] = system[i, states + j].real
                sizes[k] += residue.real**2 + residue.imag**2
        sizes[k] = math.sqrt(sizes[k])
    return poles, residues, sizes, direct


@kernel
def _peak(system: Array, states: int, low: float, high: float, queue: Array) -> tuple[float, float]:
    """Return the peak gain of a stable, decoupled system and its frequency, or NaN if they are not reliable."""
    poles, residues, sizes, direct = _modal_form(system, states)
    rows = max(len(direct), 3)
    work = np.zeros(poles.shape), np.zeros(direct.shape, np.complex128), np.zeros((rows, rows), np.complex128)
    left, right = _gain(poles, residues, direct, low, work), _gain(poles, residues, direct, high, work)
    best, where = (left, low) if left >= right else (right, high)
    queue[0, 0], queue[0, 1], queue[0, 2], queue[0, 3] = low, high, left, right
    slowest, fastest = math.inf, 0.0
    for k in range(states):
        size = math.hypot(poles[0, k], poles[1, k])
        slowest, fastest = min(slowest, size), max(fastest, size)
    done, count = 0, int(low < high)
    while done < count:
        low, high, left, right = queue[done, 0], queue[done, 1], queue[done, 2], queue[done, 3]
        done += 1
        if max(left, right) + _excess(poles, sizes, low, high) <= best * (1 + _ACCURACY):
            continue
        middle = 4 * max(low, fastest) if high == math.inf else math.sqrt(max(low, min(slowest, high / 4)) * high)
        value = _gain(poles, residues, direct, middle, work)
        if count + 2 > len(queue) or not value < 1e100:
            return math.nan, math.nan
        if value > best * (1 + 1e-13):
            best, where = value, middle
        queue[count, 0], queue[count, 1], queue[count, 2], queue[count, 3] = low, middle, left, value
        count += 1
        queue[count, 0], queue[count, 1], queue[count, 2], queue[count, 3] = middle, high, value, right
        count += 1
    # Terms that cancel leave only rounding noise, and squares of extreme gains leave the range of the numbers.
    terms = 0.0
    for k in range(states):
        terms += sizes[k] / math.hypot(poles[0, k], where - poles[1, k])
    return (best, where) if terms <= _WELL_CONDITIONED * best and 1e-100 < best < 1e100 else (math.nan, math.nan)


@numba.njit(cache=True, **OPTIONS)
def peak_gains(systems: Array, states: int, low: float, high: float) -> Array:
    """Return a row of peak gains and a row of their frequencies, given [[A, B], [C, D]].

    An unstable system has an infinite gain, at the frequency of its rightmost pole. One that is undecided has NaN.
    """
    found, queue = np.full((2, len(systems)), math.nan), np.zeros((_MOST_INTERVALS, 4))
    count, height, width = systems.shape
    padded = np.zeros((height, (width + LANES - 1) // LANES * LANES))
    for index in range(count):
        padded[:] = 0.0
        for i in range(height):
            row = padded[(i + height - states) % height]
            for j in range(width):
                row[j] = systems[index, i, j]
        if not math.isfinite(padded.sum()):
            continue
        norm = balance_states(padded, states)
        if not (1e-50 < norm < 1e50 and real_schur(padded, states)):
            continue
        system = triangular(padded, states, width)
        growth, rightmost = decouple(system, states, EPSILON * norm), complex(-math.inf)
        for k in range(states):
            pole = system[len(system) - states + k, k]
            rightmost = pole if pole.real > rightmost.real else rightmost
        if not (growth < _WELL_CONDITIONED and abs(rightmost.real) > max(_NEAR_AXIS, 100 * EPSILON * growth) * norm):
            continue
        if rightmost.real > 0:
            found[0, index], found[1, index] = math.inf, abs(rightmost.imag)
        else:
            found[0, index], found[1, index] = _peak(system, states, low, high, queue)
    return found
