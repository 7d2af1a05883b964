"""The peak gain of each system of a stack. Like `find_peaks`, it looks near every pole; it is a search, not a proof."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .linear import Array, nonzero
from .peaks import Band

_PER_DECADE = 8
_AROUND_POLE = np.array([-3.0, -1.2, -0.5, 0.0, 0.5, 1.2, 3.0])
_ZOOM = np.linspace(0, 1, 7)
_ZOOMS = 4
_RIVAL = 0.8
"""Every local maximum of the grid that reaches this share of the highest is refined."""
_WELL_CONDITIONED = 1e7
_MOST_ENTRIES = 2**16

Gains = Callable[[Array, Array], Array]
"""Maps the indices of some systems, and a row of frequencies for each, to their gains."""


def highest_peaks(systems: Array, poles: Array, vectors: Array, band: Band) -> tuple[Array, Array]:
    """Return the peak gain in `band` and its frequency, given [[A, B], [C, D]] and the eigenvectors of stable A."""
    count, states = poles.shape
    at_infinity = _largest_singular_values(systems[:, states:, states:])
    if not states or math.isinf(band[0]):
        return at_infinity, np.full(count, band[0])
    values, frequencies = np.zeros(count), np.zeros(count)
    modal, trusted, residues = _modal_gains(systems, poles, vectors)
    if len(rows := np.flatnonzero(trusted)):
        values[rows], frequencies[rows] = _climb(modal, rows, _grids(poles[rows], band))
    # Far beyond the poles, the terms of a steep roll-off cancel, and their sum is only rounding noise.
    trusted &= (residues / np.abs(1j * frequencies[:, None] - poles)).sum(axis=1) <= _WELL_CONDITIONED * values
    if len(rows := np.flatnonzero(~trusted)):
        values[rows], frequencies[rows] = _climb(_direct_gains(systems, states), rows, _grids(poles[rows], band))
    if math.isinf(band[1]):
        return np.maximum(values, at_infinity), np.where(at_infinity > values, math.inf, frequencies)
    return values, frequencies


def _largest_singular_values(matrices: Array) -> Array:
    if matrices.shape[-2:] == (1, 1):
        return np.abs(matrices[..., 0, 0])
    if min(matrices.shape[-2:]) == 1:
        return np.linalg.norm(matrices, axis=(-2, -1))
    adjoint = matrices.conj().swapaxes(-2, -1)
    gram = matrices @ adjoint if matrices.shape[-2] < matrices.shape[-1] else adjoint @ matrices
    return np.sqrt(np.linalg.eigvalsh(gram)[..., -1])


def _in_pieces(gains: Gains, entries: int) -> Gains:
    """Keep the arrays within the cache, given the number of entries that one frequency takes."""

    def pieces(rows: Array, frequencies: Array) -> Array:
        step = max(_MOST_ENTRIES // (entries * frequencies.shape[1]), 1)
        return np.vstack([gains(rows[i : i + step], frequencies[i : i + step]) for i in range(0, len(rows), step)])

    return pieces


def _modal_gains(systems: Array, poles: Array, vectors: Array) -> tuple[Gains, Array, Array]:
    """Return the gains as sums over the poles, which systems have a sound modal form, and the sizes of the residues."""
    count, states = poles.shape
    b, c, d = systems[:, :states, states:], systems[:, states:, :states], systems[:, states:, states:]
    # Conjugate eigenvectors are neighbours, so their real and imaginary parts make a real basis, cheaper to invert.
    upper, lower = poles.imag[:, :, None] > 0, poles.imag[:, :, None] < 0
    basis = np.where(lower.swapaxes(1, 2), -vectors.imag, vectors.real)
    try:
        inverse = np.linalg.inv(basis)
    except np.linalg.LinAlgError:
        inverse = np.full_like(basis, np.nan)
    trusted = np.abs(inverse).max(axis=(1, 2)) < _WELL_CONDITIONED
    real = inverse @ b
    driven = np.where(upper, (real - 1j * np.roll(real, -1, axis=1)) / 2, real)
    driven = np.where(lower, np.roll(driven, 1, axis=1).conj(), driven)
    residues = ((c @ vectors).swapaxes(1, 2)[:, :, :, None] * driven[:, :, None, :]).reshape(count, states, -1)

    def gains(rows: Array, frequencies: Array) -> Array:
        distances = 1j * frequencies[:, :, None] - poles[rows, None]
        response = np.reciprocal(distances, out=distances) @ residues[rows]
        return _largest_singular_values(response.reshape(*frequencies.shape, *d.shape[1:]) + d[rows, None])

    return _in_pieces(gains, states), trusted, np.abs(residues).sum(axis=2)


def _direct_gains(systems: Array, states: int) -> Gains:
    def gains(rows: Array, frequencies: Array) -> Array:
        top, bottom = systems[rows, None, :states], systems[rows, None, states:]
        pencils = 1j * frequencies[:, :, None, None] * np.eye(states) - top[..., :states]
        driven = np.linalg.solve(pencils, top[..., states:])
        return _largest_singular_values(bottom[..., :states] @ driven + bottom[..., states:])

    return _in_pieces(gains, states**2)


def _grids(poles: Array, band: Band) -> Array:
    """Return a rising row of frequencies for each system. A row that is too short repeats its last entry."""
    slowest, fastest = np.abs(poles).min() / 30, np.abs(poles).max() * 30
    low, high = band[0], band[1] if math.isfinite(band[1]) else max(fastest, 30 * band[0])
    broad = np.geomspace(slowest, fastest, int(_PER_DECADE * math.log10(fastest / slowest)) + 1)
    resonant = (poles.imag > -poles.real)[:, :, None]
    near = np.where(resonant, poles.imag[:, :, None] - poles.real[:, :, None] * _AROUND_POLE, high)
    grids = np.hstack([np.tile(np.r_[low, high, broad], (len(poles), 1)), near.reshape(len(poles), -1)])
    grids[(grids < low) | (grids > high)] = high
    grids.sort(axis=1)
    grids[:, 1:][np.diff(grids, axis=1) <= 1e-12 * grids[:, 1:]] = high
    grids.sort(axis=1)
    return grids[:, : (grids < high).sum(axis=1).max() + 1]


def _climb(gains: Gains, rows: Array, grids: Array) -> tuple[Array, Array]:
    heights = gains(rows, grids)
    repeated = np.diff(grids, axis=1, prepend=-1) == 0
    padded = np.pad(np.where(repeated, -1, heights), ((0, 0), (1, 1)), constant_values=-1)
    tops = (heights > padded[:, :-2]) & (heights >= padded[:, 2:]) & ~repeated
    owners, places = np.nonzero(tops & (heights >= _RIVAL * heights.max(axis=1, keepdims=True)))
    low, high = grids[owners, np.maximum(places - 1, 0)], grids[owners, np.minimum(places + 1, grids.shape[1] - 1)]
    best, where = heights[owners, places], grids[owners, places]
    each = np.arange(len(owners))
    for zoom in range(_ZOOMS + 1):
        points = low[:, None] + (high - low)[:, None] * (_ZOOM if zoom < _ZOOMS else 0)
        values = gains(rows[owners], points)
        top = values.argmax(axis=1)
        better = values[each, top] > best * (1 + 1e-13)
        best, where = np.where(better, values[each, top], best), np.where(better, points[each, top], where)
        if zoom < _ZOOMS:
            middle = np.clip(top, 1, len(_ZOOM) - 2)
            low, high = points[each, middle - 1], points[each, middle + 1]
        if zoom == _ZOOMS - 1:  # The last look is at the vertex of a parabola.
            before, at, after = (values[each, middle + shift] for shift in (-1, 0, 1))
            shift = np.clip((after - before) / (2 * nonzero(2 * at - before - after)), -1, 1)
            low = high = np.clip(low + (high - low) * (shift + 1) / 2, low, high)
    peaks, frequencies = np.full(len(rows), np.nan), np.full(len(rows), np.nan)
    ranked = np.lexsort((-best, owners))
    first = ranked[np.diff(owners[ranked], prepend=-1) > 0]
    peaks[owners[first]], frequencies[owners[first]] = best[first], where[first]
    return peaks, frequencies
