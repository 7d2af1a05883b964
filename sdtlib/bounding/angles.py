"""Recognises the parameters of a family that stand for tan(angle/4), so that a proof can use half their channels."""

from __future__ import annotations

import contextlib

import numpy as np

from ..certificate.family import MOST_SPLIT_ANGLES, Box, Family
from ..certificate.folding import Folding, folded_once
from ..numerics.linear import Array

_FEWEST_CHANNELS = 8
"""A smaller block is cheap enough as it is."""


def fold(family: Family, box: Box) -> Folding | None:
    """Return the family with angles for its largest blocks that are in tan(angle/4), on this box, if it has any."""
    folded, slopes = family, np.zeros(len(family.sizes))
    allowed = MOST_SPLIT_ANGLES - (len(family.charted(box)).bit_length() - 1)
    for index in np.argsort(family.sizes, kind="stable")[::-1]:
        variable, size = family.variables[index], family.sizes[index]
        if size < _FEWEST_CHANNELS or size % 2 or variable.turn or np.count_nonzero(slopes) >= allowed:
            continue
        own = family.lft.groups[variable]
        with contextlib.suppress(np.linalg.LinAlgError):
            slope = _gain(family.lft.matrix[np.ix_(own, own)]) / variable.quantity.scale
            if slope and (smaller := folded_once(folded, int(index), slope, box)):
                folded, slopes[index] = smaller, slope
    return Folding(folded, slopes) if slopes.any() else None


def _gain(loop: Array) -> float:
    """Return g such that the poles of a block pair up as t and -1/t with t = g x, or 0 if they plainly do not."""
    sign, logarithm = np.linalg.slogdet(loop)
    if not sign or abs(logarithm) > 30 * len(loop):
        return 0.0
    gain = float(np.exp(logarithm / len(loop)))
    unit = loop / gain
    inverse = np.linalg.inv(unit)
    errors = np.trace(unit + inverse), np.trace(unit @ unit - inverse @ inverse)
    return gain if np.abs(errors).max() < 1e-6 else 0.0
