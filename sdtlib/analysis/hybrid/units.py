"""Chooses the units of the states and channels in which a cover is proven.

Every factor is a power of two, so the family stays exactly the same. A checker finds the units again by itself.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ...certificate.family import Family
from ...numerics.enclosure import Enclosure
from ...numerics.linear import Array, balance, rescale


def with_quiet_sources(family: Family) -> Family:
    """Return the family with small units for the states that nothing drives, such as the motor of a failed wheel.

    Balancing has no input of such a state to weigh its output against. It leaves the state as it is, and distorts all
    that it drives. Poles then look ill-conditioned, and the test of a band takes many times as long.
    """
    size = family.order + family.states
    magnitude = np.abs(family.lft.matrix)
    count, groups = connected_components(magnitude[:size, :size] != 0, connection="strong")
    is_inside = np.zeros(magnitude.shape, bool)
    is_inside[:size, :size] = groups[:, None] == groups
    links = np.where(is_inside, 0, magnitude)
    sources = [own for own in (np.flatnonzero(groups == group) for group in range(count)) if not links[own].any()]
    sources = [own for own in sources if own.min() >= family.order and links[:, own].any()]
    if not sources:
        return family
    quiet, columns = magnitude.copy(), np.concatenate(sources)
    quiet[:, columns] -= links[:, columns]
    scale = balance(quiet, size)
    magnitude = rescale(magnitude, scale)
    for own in sources:
        # A source is quiet once it drives the others no harder than it drives itself. An integrator sets no such size.
        inside, outside = magnitude[np.ix_(own, own)].max(), np.delete(magnitude[:, own], own, axis=0).max()
        scale[own] *= min(np.exp2(np.floor(np.log2((inside or 1.0) / outside))), 1.0)
    return _rescaled(family, scale)


def in_units_of(family: Family, bare: Family) -> Family | None:
    """Return the family in the units of `bare`, if that is the same but for its lack of inputs and outputs."""
    if structure(family) != structure(bare):
        return None
    inner = family.order + family.states
    size = inner + family.extra
    own, wanted = family.lft.matrix[:size, :size], bare.lft.matrix[:size, :size]
    if not np.array_equal(own != 0, wanted != 0):
        return None
    scale, is_known = np.ones(size), np.zeros(size, bool)
    for root in reversed(range(size)):  # The channels of uncertain dynamics are the last, and keep their units.
        if not is_known[root]:
            reached, parents = breadth_first_order(own != 0, root, directed=False)
            is_known[reached] = True
            for new, old in zip(reached[1:], parents[reached[1:]], strict=True):
                ratio = wanted[old, new] / own[old, new] if own[old, new] else own[new, old] / wanted[new, old]
                scale[new] = scale[old] * np.exp2(np.round(np.log2(abs(ratio))))
    found = _rescaled(family, scale[:inner])
    return found if np.array_equal(found.lft.matrix[:size, :size], wanted) else None


def structure(family: Family) -> tuple[object, ...]:
    """Return all that describes a family, but for its signals and the numbers in its matrix."""
    return family.variables, family.sizes, family.states, tuple(family.dynamics), family.blocks, family.axis


def _rescaled(family: Family, scale: Array) -> Family:
    return family.with_matrix(Enclosure(rescale(family.lft.matrix, scale), rescale(family.error, scale)), family.links)
