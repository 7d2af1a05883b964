"""Changes of coordinates, the same for all parameter values, that bring an LPV problem's numbers near 1."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...certificate.family import Family
from ...lft.core import Lft, diagonal
from ...lft.variables import STATE
from ...numerics.equations import balancing, gramian
from ...numerics.frozen import Frozen
from ...numerics.linear import Array, balance

_FLOOR = 1e-10
"""Added to the Gramians, so that a state which no signal reaches keeps a finite scale."""
_CANCELLED = 1e-6
"""A gain this far below its terms is taken for a cancellation, and does not set a unit."""


def changed_states(system: Lft, basis: Array) -> Lft:
    """Return [[A, B], [C, D]] in the states whose unit vectors are the columns of `basis`."""
    outputs, inputs = (np.eye(size - len(basis)) for size in system.shape)
    return diagonal([np.linalg.inv(basis), outputs]) @ system @ diagonal([basis, inputs])


def evenly_scaled(system: Lft, states: int, values: Array) -> Lft:
    """Return [[A, B], [C, D]] with its states scaled for the largest entries of its `values` on a grid."""
    return changed_states(system, np.diag(balance(np.abs(values).max(axis=0), states)))


def _balancing(values: Array, n: int, first: int) -> tuple[Array, float]:
    """Return the basis that balances the mean Gramians of the signals from `first` on, and their largest value."""
    reached, seen = (
        np.mean([gramian(each[:n, :n], each[:n, first:]) for each in side], axis=0)
        for side in (values, values.swapaxes(1, 2))
    )
    basis, _, sizes = balancing(reached, seen, _FLOOR)
    return basis, float(sizes[0]) if reached.any() and seen.any() else 0.0


def _peaks(values: Array, n: int) -> Array:
    """Estimate the peak gain of each entry, over frequency and over the samples."""
    systems = [Frozen.of(each[:n, :n], each[:n, n:], each[n:, :n], each[n:, n:]) for each in values]
    return np.asarray(np.abs(np.vstack([each.responses(np.r_[0, abs(each.poles)]) for each in systems])).max(axis=0))


def _channel_scales(peaks: Array, blocks: tuple[tuple[int, int], ...]) -> Array:
    """Return a scale for each channel of uncertain dynamics. Those of one copy of a full block share theirs."""
    starts = np.cumsum([0] + [copies for copies, _ in blocks])
    owners = np.concatenate([np.tile(at + np.arange(c), size) for at, (c, size) in zip(starts, blocks, strict=False)])
    rows, columns = (np.eye(starts[-1] + 1)[np.r_[owners, [-1] * (size - len(owners))]] for size in peaks.shape)
    return np.asarray(balance(rows.T @ peaks @ columns, starts[-1])[owners])


def conditioned(family: Family, samples: Callable[[Lft], Array], lower: float) -> tuple[Lft, float]:
    """Return [[A, B], [C, D]] with a gain near 1 and balanced states, and the unit by which its outputs are divided."""
    n, extra, system = family.states, family.extra, family.lft.opened(STATE)
    system = evenly_scaled(system, n, samples(system))
    # Frozen gains can vanish where varying ones do not, so the unit also looks at the paths that would cancel.
    unit = max(lower, _balancing(samples(system), n, n + extra)[1])
    if extra:
        peaks = _peaks(samples(system), n)
        around = float((peaks[extra:, :extra] @ peaks[:extra, extra:]).max())
        unit = around if unit < _CANCELLED * around else unit
    unit = unit or 1.0
    system = np.diag(np.where(np.arange(system.shape[0]) < n + extra, 1, 1 / unit)) @ system
    if extra:
        peaks[extra:] /= unit
        system = changed_states(system, np.diag(np.r_[np.ones(n), _channel_scales(peaks, family.blocks)]))
    return changed_states(system, _balancing(samples(system), n, n)[0]), unit
