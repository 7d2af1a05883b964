"""The peak gain of each system of a stack. Like `find_peaks`, it looks near every pole; it is a search, not a proof."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .grids import around_poles, logarithmic_grid
from .linear import Array
from .peaks import RIVAL_SHARE, Band, largest_singular_values, refine_maxima

_PER_DECADE, _BEYOND, _PER_RESONANCE = 8, 30, 7
"""The grid of `pole_grid`, built here for a whole stack at once."""
_WELL_CONDITIONED = 1e7
"""A modal form may lose this many units of rounding, which leaves nine digits. Otherwise responses are solved for."""
_MOST_ENTRIES = 2**16
"""So many complex numbers, 1 MB, stay in the processor's cache."""

Gains = Callable[[Array, Array], Array]
"""Maps the indices of some systems, and a row of frequencies for each, to their gains."""


def highest_peaks(systems: Array, poles: Array, vectors: Array, band: Band) -> tuple[Array, Array]:
    """Return the peak gain in `band` and its frequency, given [[A, B], [C, D]] and the eigenvectors of stable A."""
    count, states = poles.shape
    at_infinity = largest_singular_values(systems[:, states:, states:])
    if not states or math.isinf(band[0]):
        return at_infinity, np.full(count, band[0])
    values, frequencies = np.zeros(count), np.zeros(count)
    modal, trusted, residues = _modal_gains(systems, poles, vectors)
    if len(rows := np.flatnonzero(trusted)):
        values[rows], frequencies[rows] = _highest_maxima(modal, rows, _grids(poles[rows], band))
    # Far beyond the poles, the terms of a steep roll-off cancel, and their sum is only rounding noise.
    trusted &= (residues / np.abs(1j * frequencies[:, None] - poles)).sum(axis=1) <= _WELL_CONDITIONED * values
    if len(rows := np.flatnonzero(~trusted)):
        values[rows], frequencies[rows] = _highest_maxima(
            _direct_gains(systems, states), rows, _grids(poles[rows], band)
        )
    if math.isinf(band[1]):
        return np.maximum(values, at_infinity), np.where(at_infinity > values, math.inf, frequencies)
    return values, frequencies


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
        return largest_singular_values(response.reshape(*frequencies.shape, *d.shape[1:]) + d[rows, None])

    return _in_pieces(gains, states), trusted, np.abs(residues).sum(axis=2)


def _direct_gains(systems: Array, states: int) -> Gains:
    def gains(rows: Array, frequencies: Array) -> Array:
        top, bottom = systems[rows, None, :states], systems[rows, None, states:]
        pencils = 1j * frequencies[:, :, None, None] * np.eye(states) - top[..., :states]
        driven = np.linalg.solve(pencils, top[..., states:])
        return largest_singular_values(bottom[..., :states] @ driven + bottom[..., states:])

    return _in_pieces(gains, states**2)


def _grids(poles: Array, band: Band) -> Array:
    """Return a rising row of frequencies for each system. A row that is too short repeats its last entry."""
    broad = logarithmic_grid(poles, _PER_DECADE, _BEYOND)
    low, high = band[0], band[1] if math.isfinite(band[1]) else max(broad[-1], _BEYOND * band[0])
    is_resonant = (poles.imag > -poles.real)[:, :, None]
    near = np.where(is_resonant, around_poles(poles, _PER_RESONANCE), high)
    grids = np.hstack([np.tile(np.r_[low, high, broad], (len(poles), 1)), near.reshape(len(poles), -1)])
    grids[(grids < low) | (grids > high)] = high
    grids.sort(axis=1)
    grids[:, 1:][np.diff(grids, axis=1) <= 1e-12 * grids[:, 1:]] = high
    grids.sort(axis=1)
    return grids[:, : (grids < high).sum(axis=1).max() + 1]


def _highest_maxima(gains: Gains, rows: Array, grids: Array) -> tuple[Array, Array]:
    """Return the height and the frequency of the highest maximum of each system in `rows`."""
    heights = gains(rows, grids)
    repeated = np.diff(grids, axis=1, prepend=-1) == 0
    padded = np.pad(np.where(repeated, -1, heights), ((0, 0), (1, 1)), constant_values=-1)
    tops = (heights > padded[:, :-2]) & (heights >= padded[:, 2:]) & ~repeated
    owners, places = np.nonzero(tops & (heights >= RIVAL_SHARE * heights.max(axis=1, keepdims=True)))
    low, high = grids[owners, np.maximum(places - 1, 0)], grids[owners, np.minimum(places + 1, grids.shape[1] - 1)]
    best, where = refine_maxima(
        lambda points: gains(rows[owners], points), low, high, grids[owners, places], heights[owners, places]
    )
    peaks, frequencies = np.full(len(rows), np.nan), np.full(len(rows), np.nan)
    ranked = np.lexsort((-best, owners))
    first = ranked[np.diff(owners[ranked], prepend=-1) > 0]
    peaks[owners[first]], frequencies[owners[first]] = best[first], where[first]
    return peaks, frequencies
