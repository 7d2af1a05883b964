"""Frequency grids that follow a system's poles, in rad/s.

They serve searches, fits and plots: no proof rests on one.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from .linear import Array


def span(poles: Array) -> tuple[float, float]:
    """Return the frequencies of the slowest and the fastest pole, leaving out poles at zero."""
    sizes = np.abs(poles[poles != 0])
    return (float(sizes.min()), float(sizes.max())) if len(sizes) else (1.0, 1.0)


def without_integrators(poles: Array) -> Array:
    """Leave out the poles that may be integrators: rounding moves a double pole at 0 by about 1e-8 of the fastest."""
    return np.asarray(poles[np.abs(poles) > 1e-7 * np.abs(poles).max(initial=0)])


def logarithmic_grid(poles: Array, per_decade: float, beyond: float) -> Array:
    """Return evenly spaced frequencies on a log scale, from `beyond` times below the poles to as far above them."""
    slowest, fastest = span(poles)
    decades = math.log10(fastest / slowest) + 2 * math.log10(beyond)
    return np.geomspace(slowest / beyond, fastest * beyond, int(per_decade * decades) + 1)


def resonant(poles: Array, sharpness: float = 1.0) -> Array:
    """Return the poles whose imaginary part exceeds `sharpness` times the size of their real part.

    With the default, these are the poles with a damping ratio below 0.707, which are those that make a peak.
    """
    return np.asarray(poles[poles.imag > sharpness * np.abs(poles.real)])


@functools.cache
def _offsets(points: int) -> Array:
    """Return distances from a resonance, in half-widths, that cut its 180 degrees of phase into equal parts."""
    return np.tan((np.arange(points) - (points - 1) / 2) * math.pi / points)


def around_poles(poles: Array, points: int, detuning: float = 0.0) -> Array:
    """Return `points` frequencies across the resonance of each pole, along a new last axis.

    They are evenly spaced in the phase of ``1 / (jw - pole)``, so they resolve a peak however narrow it is. Those of a
    well damped pole may be negative. A small relative `detuning` keeps them off a pole that lies on the axis.
    """
    return np.asarray(poles.imag[..., None] * (1 + detuning) + np.abs(poles.real)[..., None] * _offsets(points))


def distinct(frequencies: Array, resolution: float) -> Array:
    """Return finite frequencies in rising order, without those within the relative `resolution` of the next."""
    grid = np.unique(frequencies)
    return grid[np.r_[np.diff(grid) > resolution * grid[1:], True]] if len(grid) else grid


def pole_grid(poles: Array, per_decade: float = 8, beyond: float = 30, points: int = 7) -> Array:
    """Return a rising grid of positive frequencies: a logarithmic one, with `points` more across each resonance.

    The defaults suit a search for peaks: away from resonances a gain changes slowly on a log scale, and 30 times beyond
    the poles it is within 0.1 % of its asymptote.
    """
    near = around_poles(resonant(poles), points)
    return distinct(np.r_[logarithmic_grid(poles, per_decade, beyond), near[near > 0]], 1e-13)
