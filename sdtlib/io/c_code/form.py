"""A realisation of a discrete law in which rounding the coefficients hardly moves a pole.

The states are changed to a real Schur form. Each real pole is then one entry of the diagonal, and each complex pair
one block of two rows, so a pole feels the rounding of its own entries alone, even if it is repeated or in a cluster.
A state whose pole is near 1 is advanced by its change, ``x += (A - I) x + B u``: the delta form of Middleton and
Goodwin (1986). Its coefficients keep their digits however slow the pole is, and those of an integrator are zero.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from ...lft.core import Lft
from ...lft.law_in_z import GIVEN_ROUNDING, WIDEST_SPLIT
from ...numerics.accurate import change_basis
from ...numerics.linear import Array, balance, rescale


@dataclass(frozen=True, eq=False)
class DeltaForm:
    """`matrix` is [[A - E, B], [C, D]], where E is diagonal, with 1 for each state that `accumulates` and else 0.

    The poles are those of the diagonal `blocks`, which have one row or two.
    """

    matrix: Array
    accumulates: Array
    blocks: tuple[slice, ...]

    @property
    def states(self) -> int:
        return len(self.accumulates)

    @property
    def is_compensated(self) -> bool:
        """Whether what rounding takes from a state is added to its next change (Kahan 1965).

        Without that, a state in single precision would stop as soon as its change is below 6e-8 of its size.
        """
        return self.matrix.dtype == np.float32 and bool(self.accumulates.any())

    def rounded(self, kind: type[np.floating]) -> DeltaForm:
        """Return the form with coefficients of this type. Those below its normal numbers become zero."""
        matrix = self.matrix.astype(kind)
        return replace(self, matrix=np.where(np.abs(matrix) < np.finfo(kind).tiny, kind(0), matrix))

    def poles_less_one(self) -> Array:
        """Return z - 1 for each pole z, in the order of the states."""
        found: list[complex] = []
        for block in self.blocks:
            entries = self.matrix[block, block].astype(float)
            centre = entries[0, 0] + (0.0 if self.accumulates[block.start] else -1.0)
            # LAPACK gives a block of two rows equal entries on its diagonal, and opposite signs beside it.
            spread = 1j * np.sqrt(np.abs(entries[0, -1])) * np.sqrt(np.abs(entries[-1, 0]))
            found += [centre] if len(entries) == 1 else [centre + spread, centre - spread]
        return np.array(found, complex)

    @property
    def slowest(self) -> float:
        """The least distance from 1 of a pole that is no integrator, up to 1. That is about its radians a step."""
        distances = np.abs(self.poles_less_one())
        return float(distances[distances > 0].min(initial=1))

    def response(self, points: Array) -> Array:
        """Return the transfer matrix at each of these values of z, computed in double precision."""
        a, b, c, d = _parts(self.matrix.astype(float), self.states)
        return np.array([d + c @ np.linalg.solve(np.diag(point - self.accumulates) - a, b) for point in points])


def _parts(matrix: Array, states: int) -> tuple[Array, Array, Array, Array]:
    return matrix[:states, :states], matrix[:states, states:], matrix[states:, :states], matrix[states:, states:]


def delta_form(law: Lft, refine: bool) -> DeltaForm:
    """Return a form of an LFT that has only states, which stand for 1/z.

    Only states that share a loop are mixed, so sections in series and separate axes stay apart. With `refine`, each
    Schur form is computed twice, the second time in the coordinates of the first. That recovers the digits of poles
    that a polynomial holds in a tight cluster.
    """
    owners = connected_components(law.parts[0] != 0, connection="strong")[1] if law.order else np.zeros(0, int)
    matrix = law.permuted(np.argsort(owners, kind="stable")).matrix.copy()
    ends = np.cumsum(np.bincount(owners))
    blocks: list[slice] = []
    accumulates = np.zeros(law.order, bool)
    for group in map(slice, [0, *ends[:-1]], ends):
        integrators, identity = _count_integrators(matrix[group, group]), np.eye(group.stop - group.start)
        shift = float(bool(integrators) or matrix[group, group].diagonal().mean() > 0.5)
        matrix[group, group] -= shift * identity
        if refine:
            matrix = _rotated(matrix, group, 0)[0]
        matrix, triangle = _rotated(matrix, group, integrators)
        matrix[group, group] = triangle
        starts = group.start + np.flatnonzero(np.r_[True, triangle.diagonal(-1) == 0])
        for block in map(slice, starts, [*starts[1:], group.stop]):
            accumulates[block] = is_slow = matrix[block.start, block.start] + shift > 0.5
            matrix[block, block] += (shift - 1 if is_slow else shift) * np.eye(block.stop - block.start)
            blocks.append(block)
    return DeltaForm(rescale(matrix, balance(np.abs(matrix), law.order)), accumulates, tuple(blocks))


def _count_integrators(a: Array) -> int:
    """Return the number of poles that the rounding of the entries of `a` could have moved away from 1.

    Such a pole is joined to 1 within the pseudospectrum of that rounding. This is tested at 1, and half way.
    """
    a, identity = scipy.linalg.matrix_balance(a - np.eye(len(a)), permute=False)[0], np.eye(len(a))
    rounding = GIVEN_ROUNDING * np.linalg.norm(a + identity, 2)
    count = 0
    for pole in sorted(np.linalg.eigvals(a), key=abs):
        if max(scipy.linalg.svdvals(a - point * identity)[-1] for point in (0, pole / 2)) > rounding:
            break
        if abs(pole) > WIDEST_SPLIT:
            return 0
        count += 1
    return count


def _rotated(matrix: Array, group: slice, integrators: int) -> tuple[Array, Array]:
    """Return `matrix` with the states of `group` in Schur coordinates, and the Schur form of their own block.

    The form starts with as many zeros on its diagonal as there are `integrators`: each step takes the direction that
    the rest of the block sends nearest to zero (Kublanovskaya's staircase).
    """
    if group.stop - group.start == 1:
        return matrix, np.zeros_like(matrix[group, group]) if integrators else matrix[group, group].copy()
    scale = np.ones(group.stop)
    scale[group] = scipy.linalg.matrix_balance(matrix[group, group], permute=False, separate=True)[1][0]
    matrix = rescale(matrix, scale)
    own = matrix[group, group]
    basis = np.eye(len(own))
    for index in range(integrators):
        rest = basis[:, index:]
        basis[:, index:] = rest @ np.linalg.svd(rest.T @ own @ rest)[2][::-1].T
    rest = basis[:, integrators:]
    lower, turn = scipy.linalg.schur(rest.T @ own @ rest) if rest.size else (np.zeros((0, 0)),) * 2
    basis[:, integrators:] = rest @ turn
    matrix = change_basis(matrix, basis, group.start).center.copy()
    triangle = np.triu(matrix[group, group], 1)
    triangle[integrators:, integrators:] = lower
    return matrix, triangle
