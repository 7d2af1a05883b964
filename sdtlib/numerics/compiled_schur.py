"""Compiled: the modal form of a small system, for callers that need many of them.

A system is held as [[C, D], [A, B]], so that a change of states touches one run of rows and one run of columns, and
no basis is ever formed. This is what makes it several times quicker than LAPACK's eigenvectors.
The steps are the Hessenberg reduction and Francis's QR iteration (Golub and Van Loan 2013, chapter 7).
"""

from __future__ import annotations

import math
from typing import Any

import numba
import numpy as np

from .linear import EPSILON, Array

OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
_INNER: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
kernel: Any = numba.njit(**OPTIONS, **_INNER)
"""For functions that only compiled code calls.

Numba's cache does not notice changes here: touch `compiled_peaks.py`.
"""
_index = np.uintp
"""Unsigned indices need no test for wrapping round, which lets loops use vector instructions."""

_MOST_SWEEPS = 40
_TINY = 1e-140
"""Entries below this count as zero, since their squares lose digits. Callers see to it that A is far larger."""
LANES = 16
"""Loops are quickest over a multiple of this many numbers. So rows are padded, and loops start among their zeros."""


@kernel
def balance_states(system: Array, states: int) -> float:
    """Scale the states by powers of two, and return the 1-norm of A."""
    top, norm = len(system) - states, 0.0
    for _ in range(_MOST_SWEEPS):
        norm, is_settled = 0.0, True
        for i in range(states):
            row = column = 0.0
            for j in range(states):
                if i != j:
                    row += abs(system[_index(top + i), j])
                    column += abs(system[_index(top + j), i])
            norm = max(norm, column + abs(system[top + i, i]))
            if 1e-100 < row / column < 1 / 4 or 4 < row / column < 1e100:
                factor, is_settled = 2.0 ** math.floor(math.log2(row / column) / 2 + 0.5), False
                for j in range(len(system)):
                    system[j, i] *= factor
                for j in range(system.shape[1]):
                    system[top + i, j] /= factor
        if is_settled:
            break
    return norm


@kernel
def _hessenberg(system: Array, states: int) -> None:
    top, width = len(system) - states, system.shape[1]
    vector, sums = np.zeros(width), np.zeros(width)
    for k in range(1, states - 1):
        square, vector[k - 1], start = 0.0, 0.0, _index(k // LANES * LANES)
        for i in range(k, states):
            vector[i] = system[top + i, k - 1]
            system[top + i, k - 1] = 0.0
            square += vector[i] ** 2
        if square < _TINY**2:
            continue
        length = math.copysign(math.sqrt(square), vector[k])
        vector[k] += length
        weight = 1 / (length * vector[k])
        sums[:] = 0.0
        for i in range(k, states):
            factor = weight * vector[i]
            for j in range(start, _index(width)):
                sums[j] += factor * system[_index(top + i), j]
        for i in range(k, states):
            factor = vector[i]
            for j in range(start, _index(width)):
                system[_index(top + i), j] -= factor * sums[j]
        system[top + k, k - 1] = -length
        for i in range(len(system)):
            total = 0.0
            for j in range(start, _index(width)):
                total += system[i, j] * vector[j]
            for j in range(start, _index(width)):
                system[i, j] -= weight * total * vector[j]


@kernel
def _sweep(system: Array, top: int, low: int, high: int, trace: float, determinant: float) -> None:
    """Chase the bulge of two shifts, given by their sum and product, from state `low` to state `high` (Francis)."""
    a = system[top:]
    x = a[low, low] * (a[low, low] - trace) + a[low, low + 1] * a[low + 1, low] + determinant
    y = a[low + 1, low] * (a[low, low] + a[low + 1, low + 1] - trace)
    z = a[low + 1, low] * a[low + 2, low + 1]
    for k in range(low, high):
        # The last reflection has two rows: its third is any other, with the weight zero.
        first, second, third = _index(k), _index(k + 1), _index(k + 2 if k + 1 < high else k - 1)
        if k > low:
            x, y, z = a[first, k - 1], a[second, k - 1], a[third, k - 1] if k + 1 < high else 0.0
        length = math.copysign(math.sqrt(x * x + y * y + z * z), x)
        if abs(length) < _TINY:
            continue
        u, v, weight = y / (x + length), z / (x + length), (x + length) / length
        for j in range(_index(k // LANES * LANES), _index(a.shape[1])):
            p, q, r = a[first, j], a[second, j], a[third, j]
            total = weight * (p + u * q + v * r)
            a[first, j], a[second, j], a[third, j] = p - total, q - total * u, r - total * v
        if k > low:
            a[first, k - 1], a[second, k - 1] = -length, 0.0
            if k + 1 < high:
                a[third, k - 1] = 0.0
        for i in range(_index(top + min(k + 3, high) + 1)):
            p, q, r = system[i, first], system[i, second], system[i, third]
            total = weight * (p + u * q + v * r)
            system[i, first], system[i, second], system[i, third] = p - total, q - total * u, r - total * v


@kernel
def real_schur(system: Array, states: int) -> bool:
    """Make A triangular but for blocks of two rows, by orthogonal changes. Return whether that converged."""
    _hessenberg(system, states)
    top = len(system) - states
    a, high, sweeps = system[top:], states - 1, 0
    while high > 1:
        low = high
        while low and abs(a[low, low - 1]) > EPSILON * (abs(a[low, low]) + abs(a[low - 1, low - 1])):
            low -= 1
        if low:
            a[low, low - 1] = 0.0
        if low >= high - 1:
            high, sweeps = low - 1, 0
            continue
        sweeps += 1
        if sweeps > _MOST_SWEEPS:
            return False
        p, q, product = a[high - 1, high - 1], a[high, high], a[high - 1, high] * a[high, high - 1]
        if sweeps % 10 == 0:  # Other shifts break a cycle.
            size = abs(a[high, high - 1]) + abs(a[high - 1, high - 2])
            p, q, product = q + 0.75 * size, q + 0.75 * size, -0.44 * size * size
        _sweep(system, top, low, high, p + q, p * q - product)
    return True


@kernel
def triangular(schur: Array, states: int, width: int) -> Array:
    """Return a complex system whose A is triangular, from the first `width` columns of one in real Schur form."""
    system, top = schur[:, :width].astype(np.complex128), len(schur) - states
    a = system[top:]
    for k in range(states - 1):
        below = schur[top + k + 1, k]
        if abs(below) < _TINY:
            continue
        half = (schur[top + k, k] - schur[top + k + 1, k + 1]) / 2
        square = half * half + below * schur[top + k, k + 1]
        root = complex(math.copysign(math.sqrt(max(square, 0.0)), half), math.sqrt(max(-square, 0.0)))
        length = math.hypot(abs(half + root), below)
        cosine, sine = (half + root) / length, below / length
        for j in range(k, a.shape[1]):
            p, q = a[k, j], a[k + 1, j]
            a[k, j], a[k + 1, j] = cosine.conjugate() * p + sine * q, cosine * q - sine * p
        for i in range(top + k + 2):
            p, q = system[i, k], system[i, k + 1]
            system[i, k], system[i, k + 1] = cosine * p + sine * q, cosine.conjugate() * q - sine * p
        a[k + 1, k] = 0
    return system


@kernel
def decouple(system: Array, states: int, noise: float) -> float:
    """Give a triangular system the B and C of its modal form. Return the largest entry of the eigenvectors.

    These have a unit diagonal, and replace A above its own. Poles that are within `noise` count as that far apart.
    """
    top, width = len(system) - states, system.shape[1]
    a, sums, largest = system[top:], np.zeros(states, np.complex128), 1.0
    for i in range(states - 1, -1, -1):
        for j in range(i + 1, states):
            sums[j] = a[i, j]
        for k in range(i + 1, states):
            factor = a[i, k]
            for j in range(_index(k + 1), _index(states)):
                sums[j] += factor * a[_index(k), j]
        for k in range(i + 1, states):
            gap = a[k, k] - a[i, i]
            square = gap.real**2 + gap.imag**2
            a[i, k] = entry = sums[k] * (gap.conjugate() * (1 / square) if square > noise**2 else 1 / noise)
            largest = max(largest, abs(entry.real) + abs(entry.imag))
            for j in range(_index(states), _index(width)):
                a[_index(i), j] -= entry * a[_index(k), j]
            for j in range(top):
                system[j, _index(k)] += entry * system[j, _index(i)]
    return largest
