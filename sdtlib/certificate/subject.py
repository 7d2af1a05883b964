"""Brings a model into the coordinates of a certificate, so that the proof can be checked on the model itself.

Nothing is taken on trust from the copy of the system that a certificate holds. It only says in which coordinates the
scalings were computed: another version or another processor may have chosen other states, or other combinations of a
parameter's channels. The change of coordinates is estimated, and then applied to the model with enclosures. Any
invertible change gives the same family of systems, so a poor estimate can only make a good certificate fail.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import shortest_path

from ..numerics.accurate import change_basis
from ..numerics.enclosure import Enclosure
from ..numerics.frozen import frequency_response
from ..numerics.grids import span
from ..numerics.linear import Array, nonzero
from .family import Family

_SAME_SYSTEM = 1e-8
"""Two matrices that differ by more than this share of their rows and columns are reported as different systems."""
_MOST_UNKNOWNS = 6000
"""In a change of coordinates. Beyond that, the states are only rescaled."""
_SAMPLES = 12
"""The frequencies at which two responses are matched. The match only proposes coordinates."""

_Pairs = Sequence[tuple[Array, Array]]
"""Matrices of the model and of the certificate, which the change of coordinates should make equal."""


def in_coordinates_of(model: Family, target: Family, with_states: bool = True) -> Family | None:
    """Return a family that holds the systems of `model`, in the coordinates of `target`; None if it is another one.

    Unless `with_states`, the states are left as they are, and need not be as many. They are hidden from D and G.
    """
    if (model.variables, model.sizes, model.dynamics, model.blocks, model.lft.shape) != (
        (target.variables, target.sizes, target.dynamics, target.blocks, target.lft.shape)
    ) or (with_states and model.states != target.states):
        return None
    if np.array_equal(model.lft.matrix, target.lft.matrix):
        return model
    order, states = model.order, model.states
    channels = [model.lft.groups[variable] for variable in model.variables]
    starts = order + states + np.cumsum([0, *(copies * size for copies, size in model.blocks)])
    channels += [
        start + np.arange(copies) for start, (copies, size) in zip(starts, model.blocks, strict=False) if size == 1
    ]
    with np.errstate(all="ignore"):
        if with_states:
            own = order + np.arange(states)
            fits = sum(len(group) ** 2 for group in channels) + states**2 <= _MOST_UNKNOWNS
            groups = [*channels, *([own] if fits and states else own[:, None])]
            change = _fitted([(model.lft.matrix, target.lft.matrix)], groups, order + states + model.extra)
        else:
            groups = [np.where(group < order, group, group - states) for group in channels]
            change = _fitted(_responses(model, target), groups, order + model.extra)
            if change is not None:
                change = scipy.linalg.block_diag(change[:order, :order], np.eye(states), change[order:, order:])
    return None if change is None else _changed(model, change)


def _changed(family: Family, change: Array) -> Family | None:
    """Return the family after the change of variables ``old = change new``."""
    scale, size = change.diagonal(), len(change)
    if np.array_equal(change, np.diag(scale)) and (np.frexp(scale)[0] == 0.5).all():  # Powers of two scale exactly.
        factors = np.outer(
            1 / np.r_[scale, np.ones(len(family.links) - size)], np.r_[scale, np.ones(family.links.shape[1] - size)]
        )
        return family.with_matrix(Enclosure(family.lft.matrix * factors, family.error * factors), family.links)
    matrix = change_basis(family.stated_matrix, change)
    if not np.isfinite(matrix.magnitude).all():
        return None
    # The inverse of a matrix has an entry only where a path of its entries leads.
    links = family.links.astype(float)
    links[:, :size] = links[:, :size] @ (change != 0)
    links[:size] = np.isfinite(shortest_path(change != 0, unweighted=True)) @ links[:size]
    return family.with_matrix(matrix, links > 0)


def _responses(model: Family, target: Family) -> _Pairs:
    """Return M of both families, with the channels as signals, at frequencies across their poles."""

    def state_space(family: Family) -> list[Array]:
        matrix, own = family.working_matrix.center, family.order + np.arange(family.states)
        rows, columns = (np.delete(np.arange(count), own) for count in matrix.shape)
        return [matrix[np.ix_(left, right)] for left in (own, rows) for right in (own, columns)]

    (a, b, c, d), (e, f, g, h) = state_space(model), state_space(target)
    slowest, fastest = span(np.linalg.eigvals(a))
    # A little right of the axis, a resonance does not magnify the rounding of its frequency.
    return [
        (
            frequency_response(a - 0.01 * frequency * np.eye(len(a)), b, c, d, frequency),
            frequency_response(e - 0.01 * frequency * np.eye(len(e)), f, g, h, frequency),
        )
        for frequency in np.geomspace(slowest / 2, fastest * 2, _SAMPLES)
    ]


def _fitted(pairs: _Pairs, groups: Sequence[Array], size: int) -> Array | None:
    """Estimate T, block-diagonal in the `groups` of the first `size` signals, with ``first T = T second`` for all
    pairs.
    """
    change = np.diag(_fitted_scale(pairs, groups, size))
    if not _agree(pairs, change) and groups:
        change = change @ _fitted_blocks([(_applied(first, change), second) for first, second in pairs], groups, size)
    return change if _agree(pairs, change) else None


def _applied(matrix: Array, change: Array) -> Array:
    matrix, size = matrix.copy(), len(change)
    matrix[:, :size] = matrix[:, :size] @ change
    matrix[:size] = np.linalg.solve(change, matrix[:size])
    return matrix


def _agree(pairs: _Pairs, change: Array) -> bool:
    try:
        return all(
            (np.abs(_applied(first, change) - second) <= _SAME_SYSTEM * _local_size(second)).all()
            for first, second in pairs
        )
    except np.linalg.LinAlgError:
        return False


def _local_size(matrix: Array) -> Array:
    """Return for each entry the geometric mean of the largest entries of its row and of its column."""
    return np.sqrt(np.outer(nonzero(np.abs(matrix).max(axis=1)), nonzero(np.abs(matrix).max(axis=0))))


def _fitted_scale(pairs: _Pairs, groups: Sequence[Array], size: int) -> Array:
    """Return the powers of two that fit the logarithms of the entries best."""
    first, second = np.abs(np.array(pairs)).sum(axis=0)
    rows, columns = np.nonzero(
        (first > _SAME_SYSTEM * _local_size(first)) & (second > _SAME_SYSTEM * _local_size(second))
    )
    ratios = np.log2(second[rows, columns] / first[rows, columns])
    # The unknowns are the logarithms of the scales; the last stands for all signals that keep theirs.
    free = np.isin(np.arange(max(first.shape)), np.concatenate([np.zeros(0, int), *groups]))
    rows, columns = (np.where(free[indices], indices, size) for indices in (rows, columns))
    laplacian, source = np.zeros((size + 1, size + 1)), np.zeros(size + 1)
    for own, other, sign in ((columns, rows, 1), (rows, columns, -1)):
        np.add.at(laplacian, (own, own), 1)
        np.add.at(laplacian, (own, other), -1)
        np.add.at(source, own, sign * ratios)
    logarithms = np.linalg.solve(laplacian[:size, :size] + 1e-9 * np.eye(size), source[:size])
    return np.exp2(np.round(logarithms).clip(-500, 500))


def _fitted_blocks(pairs: _Pairs, groups: Sequence[Array], size: int) -> Array:
    """Solve ``first T = T second`` by least squares, for the T that is nearest to the identity."""
    rows = np.concatenate([np.repeat(group, len(group)) for group in groups])
    columns = np.concatenate([np.tile(group, len(group)) for group in groups])
    pairs = [(first / np.abs(second).max(), second / np.abs(second).max()) for first, second in pairs]
    same_row, same_column = rows[:, None] == rows, columns[:, None] == columns
    normal = np.zeros((len(rows), len(rows)))
    for first, second in pairs:
        cross = (first[np.ix_(rows, rows)].conj().T * second[np.ix_(columns, columns)].T).real
        normal += (first.conj().T @ first).real[np.ix_(rows, rows)] * same_column - cross - cross.T
        normal += (second @ second.conj().T).real[np.ix_(columns, columns)] * same_row
    units = 1 / np.sqrt(nonzero(normal.diagonal()))
    factors = scipy.linalg.lu_factor(normal * np.outer(units, units) + 1e-14 * np.eye(len(rows)), check_finite=False)
    change = np.eye(size)
    for _ in range(30):  # Normal equations square the condition number, which repeated corrections make up for.
        gradient = np.zeros(len(rows))
        for first, second in pairs:
            left, right = (scipy.linalg.block_diag(change, np.eye(count - size)) for count in first.shape)
            residual = first @ right - left @ second
            gradient += ((first.conj().T @ residual)[rows, columns] - (residual @ second.conj().T)[rows, columns]).real
        change[rows, columns] -= units * scipy.linalg.lu_solve(factors, units * gradient, check_finite=False)
    return np.where(np.abs(change) > 1e-13 * _local_size(change), change, 0)
