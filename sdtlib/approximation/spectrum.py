"""A filter that shapes unit white noise to a given spectrum."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..common.arguments import read_count
from ..common.errors import InvalidValueError
from ..common.guard import entry_point
from ..lft.core import Lft
from ..lft.system import UncertainSystem
from ..lft.variables import STATE
from .magnitude import HIGHEST_ORDER, fit_weight

_BINS = 200


@entry_point
def fit_spectrum(frequencies: Any, density: Any, order: int = 4, *, cover: bool = False) -> UncertainSystem:
    """Return a stable, strictly proper filter of this order whose output, for unit white noise, has the spectrum.

    `frequencies` are in rad/s, and `density` is one-sided, in squared units per hertz, as `scipy.signal.welch` gives
    it. The filter has the same power as the data between their ends or, with `cover`, lies above every value.

    Parameters
    ----------
    frequencies
        In rad/s.
    density
        One value for each frequency, in squared units per hertz.
    order
        The number of states.
    cover
        Whether the filter must lie above all values.

    Examples
    --------
    >>> import numpy as np, sdtlib as sdt
    >>> frequencies = np.geomspace(0.01, 1000, 100)
    >>> shaping = sdt.fit_spectrum(frequencies, 2 * 9 / (frequencies**2 + 1), order=2)
    >>> round(sdt.h2_norm(shaping).upper ** 2, 1)
    4.5
    """
    order = read_count(order, "the order", 1, HIGHEST_ORDER + 1)
    frequencies, density = _read(frequencies, density)
    highest = frequencies[-1]
    # Bins of equal ratio average the scatter of a periodogram, which a fit of logarithms would take for less power.
    _, bins = np.unique(np.digitize(frequencies, np.geomspace(frequencies[0], highest, _BINS)), return_inverse=True)
    centres, means = (np.bincount(bins, values) / np.bincount(bins) for values in (frequencies, density))
    targets = np.zeros(len(means))
    np.maximum.at(targets, bins, density if cover else means[bins])
    # With no other section, the pole that ends the spectrum goes where half of the power lies below it.
    power = np.cumsum(density * np.gradient(frequencies))
    corner = highest if order > 1 else frequencies[np.searchsorted(power, power[-1] / 2)]
    weight = fit_weight(centres, np.sqrt(targets * (1 + (centres / corner) ** 2)), order - 1, cover)
    shaping = UncertainSystem(weight @ Lft(np.array([[-corner, corner], [1.0, 0.0]]), (STATE,)))
    fitted = 2 * np.abs(shaping.at()(1j * frequencies)) ** 2
    ratio = (
        (density / fitted).max() if cover else np.trapezoid(density, frequencies) / np.trapezoid(fitted, frequencies)
    )
    return shaping * math.sqrt(ratio)


def _read(frequencies: Any, density: Any) -> Any:
    try:
        frequencies, density = np.array([frequencies, density], float)
    except (TypeError, ValueError):
        raise InvalidValueError("the frequencies and the density must be lists of numbers of equal length") from None
    if frequencies.ndim != 1 or not np.isfinite([frequencies, density]).all() or (np.diff(frequencies) <= 0).any():
        raise InvalidValueError("the spectrum must be one finite value at each of a rising list of frequencies")
    kept = frequencies > 0
    if kept.sum() < 3 or frequencies[0] < 0 or density.min() < 0 or not density[kept].any():
        raise InvalidValueError("a spectrum needs at least 3 frequencies above 0, no negative value, and some power")
    return frequencies[kept], density[kept]
