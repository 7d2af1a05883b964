"""Samples of uncertain systems and of their responses. They shape an approximation, and prove nothing."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Sequence

import numpy as np

from ..common.errors import IllPosedError
from ..lft.core import Lft
from ..lft.expression import Tunable
from ..numerics.frozen import frequency_response
from ..numerics.grids import around_poles, distinct, logarithmic_grid, resonant, without_integrators
from ..numerics.linear import Array

_SAMPLES = 24
_PER_DECADE = 16
_BEYOND = 100.0
"""The grid reaches this factor beyond the slowest and the fastest pole, where a response is on its asymptote."""
_PER_RESONANCE = 5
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
    poles = without_integrators(poles)
    sharp = np.unique(resonant(poles, sharpness=3))
    # An undamped pole is given a width, and both grids are detuned, so that no frequency falls on such a pole.
    sharp = 1j * sharp.imag - np.maximum(np.abs(sharp.real), 1e-6 * sharp.imag)
    near = np.unique(around_poles(sharp, _PER_RESONANCE, detuning=1e-9))
    near = near[near > 0]
    broad = 0.987 * logarithmic_grid(poles, _PER_DECADE, _BEYOND)
    return distinct(np.r_[broad, near[:: 1 + len(near) // _MOST_RESONANT]], 1e-9)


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
