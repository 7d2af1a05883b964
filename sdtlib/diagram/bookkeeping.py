"""Removes the integrators that would make a stable loop look marginal, and no others.

There are two kinds: a free motion that nothing reads, and a momentum that nothing can change. Both are poles at
exactly zero for every parameter value, and removing them leaves the transfer as it is.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from ..lft.core import Lft, diagonal
from ..lft.reduction import reduce
from ..lft.variables import STATE
from ..numerics.linear import Array, equilibrate, multiply, nonzero
from .sampling import SAMPLES, motion_samples, pivots, product, sampled, singular_case, solutions
from .structure import Dynamics

_CONSERVED = 1e-13
"""A momentum is conserved if its rate of change is below this share of the terms, which is the assembly's rounding."""
_INDEPENDENT = 1e-6
"""A state is eliminated only through a pivot above this, so that at most six digits are lost."""


def without_bookkeeping(loop: Lft, loads: Lft, dynamics: Dynamics) -> Lft:
    """Clean a closed `loop` whose first states are those of `dynamics`. `loads` gives the structure's inputs in it."""
    plain, kept = drop_unread(loop, dynamics.drifting)
    read = [state for state in dynamics.spins if state in kept]
    if not read:
        return plain
    # A rotor's speed is read. If a momentum is conserved, that speed follows from the other states.
    conserved = _conserved(loads, dynamics)
    sizes = np.abs(conserved.nominal)
    scaled = conserved.nominal / nonzero(sizes.max(axis=0, initial=0))
    scaled /= nonzero(np.abs(scaled).max(axis=1, keepdims=True, initial=0))
    rows, settled = pivots(scaled, _INDEPENDENT, [dynamics.velocities, read, dynamics.spins])
    if not set(settled) & set(read) or singular_case(conserved, rows, settled):
        return plain
    opened = loop.opened(STATE)
    basis = diagonal([solutions(conserved, rows, settled), np.eye(opened.shape[1] - conserved.shape[1])])
    smaller = (opened[np.delete(np.arange(opened.shape[0]), settled), :] @ basis).closed(
        STATE, loop.states - len(settled)
    )
    others = np.delete(np.arange(loop.states), settled)
    smaller = drop_unread(reduce(smaller), np.flatnonzero(np.isin(others, dynamics.drifting)).tolist())[0]
    return smaller if smaller.states < plain.states else plain


def _conserved(loads: Lft, dynamics: Dynamics) -> Lft:
    """Map the structure's states to the combinations of momenta that no state and no input of the loop changes."""
    momenta, impulses = dynamics.momenta()
    changes = []
    for index, impulse in zip(range(SAMPLES), impulses, strict=True):
        fixed = sampled(loads, index)
        changes.append(product(impulse, fixed.matrix[fixed.order :]))
    change = np.hstack(changes).T
    change /= nonzero(np.abs(change).max(axis=1, keepdims=True, initial=0))
    rows, changed = pivots(change / nonzero(np.abs(change).max(axis=0, initial=0)), _CONSERVED, [range(len(change.T))])
    combinations = motion_samples(solutions(Lft(change), rows, changed))[0]
    return reduce(combinations.T @ momenta)


def drop_unread(lft: Lft, candidates: Sequence[int]) -> tuple[Lft, Array]:
    """Remove the combinations of the states `candidates` on which nothing depends, for any parameter value.

    These are integrators that no sensor, spring or output reads. Also return the indices of the states that stay.
    """
    states = np.full(lft.order, -1)
    states[lft.groups.get(STATE, np.zeros(0, int))] = np.arange(lft.states)
    removable = np.isin(states, candidates)
    while removable.any():
        indices = np.flatnonzero(removable)
        columns = lft.matrix[:, indices]
        row_scale, column_scale = equilibrate(np.abs(columns))
        triangle, pivots = scipy.linalg.qr(row_scale[:, None] * columns * column_scale, pivoting=True, mode="r")
        rank = int(np.count_nonzero(np.abs(np.diag(triangle)) > 1e-12))
        if rank == len(indices):
            break
        # Each dropped column is a combination of the kept ones, which therefore absorb the dropped states.
        weights = np.linalg.solve(triangle[:rank, :rank], triangle[:rank, rank : len(indices)])
        weights[np.abs(weights) <= 1e-14] = 0  # The columns are scaled to 1, so this is rounding.
        weights *= np.outer(column_scale[pivots[:rank]], 1 / column_scale[pivots[rank:]])
        kept, dropped = indices[pivots[:rank]], indices[pivots[rank:]]
        matrix = lft.matrix.copy()
        matrix[kept] = multiply(weights, matrix[dropped], matrix[kept])
        lft = Lft(matrix, lft.channels).permuted(np.delete(np.arange(lft.order), dropped))
        removable, states = np.delete(removable, dropped), np.delete(states, dropped)
    return lft, states[states >= 0]
