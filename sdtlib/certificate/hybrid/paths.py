"""Where the signals of a hybrid loop lead. Only the places of the non-zero entries count."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.linalg

from ...lft.core import Lft
from ...lft.reduction import connected
from ...lft.variables import STATE
from ...numerics.exponential import reached
from .delays import disc, is_own_name
from .loop import HybridLoop


def has_path(lft: Lft) -> bool:
    """Whether a chain of non-zero entries leads from an input to an output."""
    return bool(lft.nominal.any() or connected(lft).order)


def neutral_loops(lft: Lft) -> Lft:
    """Return the loops that pass a disc of the proof and no state, as an LFT with no signals.

    A delay gives such a loop poles up to any frequency, whether or not a signal shows them. A reduction keeps every
    state, but not every mode of these loops, so they are set beside the system.
    """
    static = lft.opened(STATE)[:0, :0]
    # The channels of one copy of a full block all lead to each other.
    owners, is_disc = np.arange(static.order), np.zeros(static.order, bool)
    for variable in static.variables:
        channels = static.groups[variable]
        owners[channels] = static.groups[replace(variable, index=0)]
        is_disc[channels] = is_own_name(variable.name)
    together = owners[:, None] == owners
    leads = reached(together @ (static.matrix != 0) @ together)
    return static.permuted(np.flatnonzero((leads & leads.T)[is_disc].any(axis=0)))


def held_channels(loop: HybridLoop, is_full: bool = False) -> tuple[int, ...] | None:
    """Return the held channels in which a change does the same as in the loop's cut, or None if there are none.

    That is so if each channel of the cut lies on every path from one held channel to the samplers, on none from
    another, and on no continuous loop. A gain, a phase or a delay commutes with all that lies between the two places.
    A change that `is_full` mixes the channels. It commutes only with one sampler's hold and a common factor.
    """
    count, reads, writes = loop.shape[0], loop.reads, loop.writes
    plant = loop.closed_by([disc(delay.name) for delay in loop.delays])
    # The rows are y and the signals before the cut, z - w. Feeding z back negatively leaves a new input as z.
    before = plant - scipy.linalg.block_diag(np.zeros((reads, writes)), np.eye(count))
    doubled = before[np.r_[: reads + count, reads : reads + count], np.r_[: writes + count, writes : writes + count]]
    signs = np.diag(np.r_[np.ones(reads + count), -np.ones(count)])
    cut = (signs @ doubled).close(reads + count + np.arange(count), writes + count + np.arange(count))

    if has_path(cut[reads:, writes:]):
        return None
    sources = [[held for held in range(writes) if has_path(cut[reads + index, held])] for index in range(count)]
    if any(len(found) != 1 or has_path(cut[:reads, found[0]]) for found in sources):
        return None
    channels = tuple(found[0] for found in sources)
    if is_full and count > 1:
        between = connected(cut[reads:, list(channels)])
        owners = np.repeat(np.arange(len(loop.samplers)), [sampler.writes for sampler in loop.samplers])
        if between.order or np.ptp(between.nominal.diagonal()) or np.ptp(owners[list(channels)]):
            return None
    return channels if len(set(channels)) == count else None
