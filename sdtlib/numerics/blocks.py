"""The complex blocks of a structured perturbation, and where their channels lie."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .linear import Array

Repeated = tuple[int, int]
"""A square complex block: how many copies there are, and its size. Its channels go by row, then by copy."""


def channel_count(blocks: Sequence[Repeated]) -> int:
    return sum(copies * size for copies, size in blocks)


def split_blocks(blocks: Sequence[Repeated], matrix: Array) -> tuple[Array, ...]:
    """Return one copy of each block of a structured matrix."""
    starts = np.cumsum([0, *(copies * size for copies, size in blocks)])
    rows = (start + copies * np.arange(size) for start, (copies, size) in zip(starts, blocks, strict=False))
    return tuple(matrix[np.ix_(indices, indices)] for indices in rows)
