"""Chooses the parameters that share a full-block multiplier. A poor choice can only make a proof slower.

An LMI that fails has a relaxed solution, in which each parameter acts on a few directions like a Hermitian matrix.
That is a real case only if those matrices commute. Splitting ranges forces them to, at a cost that doubles with each
split. A full block does so within its group, for the cost of a larger LMI.
"""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from ..numerics.linear import Array, adjoint
from ..sdp.layout import Groups

_MOST_MEMBERS, _MOST_CHANNELS = 4, 8
"""Groups of six did a little better than those of four on a satellite, with twice the time for each LMI."""
_LEAST_SCORE = 0.02
"""A parameter with less than this share of the highest branching score is left alone."""
_WORTHWHILE = 1.5
"""New groups must hold this many times the highest score. Otherwise a split is likely to gain more."""
_MOST_UNKNOWNS = 1000
"""The full blocks of one LMI have no more unknowns than this."""
_FAINT = 0.1
"""A direction counts for little if it holds less than this share of a parameter's signals."""
_SHARPNESS = 4
"""Only pairs in nearly full conflict gain much from a full block, so conflicts are raised to this power."""
_LEAST_CONFLICT = 0.01
"""Clusters are not merged if their attraction is below this share of the highest branching score."""


def conflicts(z: list[Array], w: list[Array]) -> Array:
    """Rate from 0 to about 1 how far each two parameters, with these signals, are from commuting.

    The signals z + w lie in the directions where a parameter is 1, and z - w in those where it is -1. For two
    parameters, the cosines between these spaces make a matrix of order 2. A full block holds its norm to 1, while D and
    G allow √2.
    """
    spaces = np.zeros((len(z), 2, max(map(len, z)), z[0].shape[1]), complex)
    for index, (own_z, own_w) in enumerate(zip(z, w, strict=True)):
        _, sizes, directions = np.linalg.svd(np.array([own_z + own_w, own_z - own_w]), full_matrices=False)
        weights = sizes / np.hypot(sizes, _FAINT * np.linalg.norm(own_z, 2) + 1e-300)
        spaces[index, :, : sizes.shape[1]] = weights[..., None] * directions
    cosines = np.linalg.norm(spaces[:, None, :, None] @ adjoint(spaces)[None, :, None, :], 2, axis=(-2, -1))
    return np.asarray((np.linalg.norm(cosines, 2, axis=(-2, -1)) - 1).clip(0) / (math.sqrt(2) - 1))


def more_groups(
    sizes: tuple[int, ...], scores: Array, signals: Array, groups: Groups, barred: Collection[int]
) -> Groups:
    """Return groups of the parameters that are in none yet, the most promising first, from an LMI that failed."""
    taken = {*barred, *(index for group in groups for index in group)}
    is_wanted = (scores > _LEAST_SCORE * scores.max(initial=0)) & (2 * np.array(sizes) <= _MOST_CHANNELS)
    chosen = [index for index in np.flatnonzero(is_wanted).tolist() if index not in taken]
    if len(chosen) < 2 or not np.isfinite(signals).all():
        return ()
    starts = np.cumsum([0, *sizes])
    z, w = ([signal[starts[index] : starts[index + 1]] for index in chosen] for signal in signals)
    roots = np.sqrt(scores[chosen] / scores.max())
    affinities = conflicts(z, w) ** _SHARPNESS * np.outer(roots, roots)
    # Small groups for all parameters gain more than large ones for a few.
    for most_members in range(_MOST_MEMBERS, 1, -1):
        clusters = _clusters(affinities, np.array(sizes)[chosen], most_members)
        found = [tuple(sorted(chosen[member] for member in cluster)) for cluster in clusters if len(cluster) > 1]
        found.sort(key=lambda group: -scores[list(group)].sum())
        unknowns = np.cumsum([(2 * sum(sizes[index] for index in group)) ** 2 for group in (*groups, *found)])
        kept = tuple(found[: np.count_nonzero(unknowns[len(groups) :] <= _MOST_UNKNOWNS)])
        if len(kept) == len(found):
            break
    return kept if sum(scores[list(group)].sum() for group in kept) > _WORTHWHILE * scores.max() else ()


def _clusters(affinities: Array, sizes: Array, most_members: int) -> list[list[int]]:
    """Merge the two clusters that attract each other most, again and again, as long as two fit into one group."""
    members = np.eye(len(sizes))
    while True:
        counts, channels = members.sum(axis=1), members @ sizes
        fits = (counts + counts[:, None] <= most_members) & (channels + channels[:, None] <= _MOST_CHANNELS)
        attraction = np.triu(members @ affinities @ members.T / np.sqrt(np.outer(counts, counts)) * fits, 1)
        if not attraction.max() > _LEAST_CONFLICT:
            return [np.flatnonzero(row).tolist() for row in members]
        first, second = np.unravel_index(np.argmax(attraction), attraction.shape)
        members[first] += members[second]
        members = np.delete(members, second, axis=0)
