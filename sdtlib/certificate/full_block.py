"""A multiplier that couples a few real parameters: the full-block multiplier of Scherer (2001).

D and G treat each parameter alone, so they can be conservative: for the matrix [[a, b], [b, -a]] they prove a gain of
2, where the true one is √2. A full block is any Hermitian form Π in the channels (z, w) of a group, which on w = Δz is

    z* [I, Δ] Π [I; Δ] z.

If the part of Π in the w of each parameter is positive definite, that is convex in each parameter. So if it is negative
at every vertex of the group's ranges, it is negative on all of them.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from ..numerics.enclosure import Enclosure
from ..numerics.linear import Array
from ..numerics.positivity import is_positive_definite

MOST_COUPLED = 8
"""The format allows no more parameters in a full block, since its vertices double with each."""


@dataclass(frozen=True, eq=False)
class FullBlock:
    """A form in the z of some `channels`, followed by their w."""

    channels: Array
    matrix: Array

    def is_valid(self, owners: Array) -> bool:
        """Whether the form is proven convex in each parameter, and negative definite at every vertex.

        `owners` has the parameter of each channel.
        """
        width, matrix = len(self.channels), self.matrix
        parameters, members = np.unique(owners[self.channels], return_inverse=True)
        if not (0 < len(parameters) <= MOST_COUPLED and matrix.shape == (2 * width,) * 2 and np.isfinite(matrix).all()):
            return False
        vertices = np.array(list(itertools.product((-1.0, 1.0), repeat=len(parameters))))[:, None, members]
        frames = np.concatenate([np.abs(vertices) * np.eye(width), vertices * np.eye(width)], axis=1)
        at_vertices = Enclosure(frames.swapaxes(1, 2)) @ (Enclosure(-matrix) @ frames)
        curvatures = matrix[width:, width:] * (members[:, None] == members)
        is_hermitian = np.array_equal(matrix, matrix.conj().T)
        return bool(is_hermitian and is_positive_definite(curvatures) and is_positive_definite(at_vertices).all())
