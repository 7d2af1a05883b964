"""Samples of uncertain systems and of their responses. They shape an approximation, and prove nothing."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Sequence

import numpy as np

from ..common.errors import IllPosedError
from ..lft.core import Lft
from ..lft.expression import Tunable
from ..numerics.frozen import frequency_response
from ..numerics.linear import Array
from ..numerics.peaks import span

_SAMPLES = 24
_PER_DECADE = 16
_BEYOND = 100.0
_AROUND_POLE = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])
_MOST_RESONANT = 300


def sample_systems(lft: Lft) -> list[Lft]:
    """Return the nominal system, then others at corners and inside the ranges, leaving out ill-posed ones."""
    quantities = {variable.name: variable.quantity for variable in lft.variables}
    nominal = {name: quantity.nominal for name, quantity in quantities.items()}
    uncertain = sorted(name for name, quantity in quantities.items() if not isinstance(quantity, Tunable))
    random, systems = np.random.default_rng(0), [lft.fix(nominal)]
    shares = random.random((_SAMPLES if uncertain else 0, len(uncertain)))
    shares[::2] = shares[::2].round()
    for row in np.unique(shares, axis=0) if uncertain else ():
        point = {n: np.interp(share, (0, 1), quantities[n].range) for n, share in zip(uncertain, row, strict=True)}
        with contextlib.suppress(IllPosedError):
            systems.append(lft.fix(nominal | point))
    return systems


def frequency_grid(systems: Iterable[Lft]) -> Array:
    """Return frequencies that reach well beyond the poles of the systems, and are dense at resonances."""
    poles = np.concatenate([np.linalg.eigvals(system.parts[0]) for system in systems])
    poles = poles[np.abs(poles) > 1e-7 * np.abs(poles).max(initial=0)]
    slowest, fastest = span(poles)
    count = int(_PER_DECADE * math.log10(_BEYOND**2 * fastest / slowest))
    resonant = np.unique(poles[poles.imag > 3 * np.abs(poles.real)])
    widths = np.maximum(np.abs(resonant.real), 1e-6 * resonant.imag)
    near = np.unique(resonant.imag[:, None] * (1 + 1e-9) + widths[:, None] * _AROUND_POLE)
    broad = np.geomspace(slowest / _BEYOND * 0.987, fastest * _BEYOND, count)
    grid = np.unique(np.r_[broad, near[:: 1 + len(near) // _MOST_RESONANT]])
    return grid[np.r_[True, np.diff(grid) > 1e-9 * grid[1:]]]


def responses(system: Lft, frequencies: Array) -> Array:
    """Return the response of a system that has only states, with one matrix for each frequency."""
    parts = system.balanced().parts
    try:
        return np.array([frequency_response(*parts, frequency) for frequency in frequencies])
    except np.linalg.LinAlgError:
        raise IllPosedError("a system has an undamped pole at one of the frequencies") from None


def envelope(families: Sequence[Array]) -> Array:
    """Return the largest singular value at each frequency, over several arrays of responses."""
    return np.max([np.linalg.norm(response, 2, axis=(1, 2)) for response in families], axis=0)
