"""Exact reduction: remove the channels that no input reaches, or that no output sees."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from ..numerics.linear import Array, balance, multiply, nonzero, rescale
from .core import Lft
from .variables import STATE

_RANK_TOLERANCES = (1e-11, 1e-14)
_NOISE = 1e-14
_SMALLEST_WEIGHT = 1e-12
_AGREEMENT = 1e-10
_CANCELLATION = 1e-2


def reduce(lft: Lft) -> Lft:
    """Remove repetitions of parameters and tunables. Every state stays, with all that acts on it.

    A mode that the inputs and outputs cannot see can still be unstable, so states count as inputs and outputs here.
    """
    if not lft.variables:
        return lft
    return minimize(lft.opened(STATE)).closed(STATE, lft.states)


def minimize(lft: Lft) -> Lft:
    """Remove repetitions and states alike. The result is checked at random points, and dropped if it differs."""
    if not lft.order:
        return lft
    if full := next((variable for variable in lft.variables if variable.in_full_block), None):
        return minimize(lft.opened(full)).closed(full, len(lft.groups[full]))
    lft = connected(lft)
    a, b, c, d = (np.abs(part) for part in lft.parts)
    magnitude = np.block([[a, b / nonzero(b.max(axis=0, initial=0))], [(c.T / nonzero(c.max(axis=1, initial=0))).T, d]])
    scaled = Lft(rescale(lft.matrix, balance(magnitude, lft.order)), lft.channels)
    for tolerance in _RANK_TOLERANCES:
        smaller = _reachable(_reachable(scaled, tolerance).T, tolerance).T
        if smaller.order == lft.order:
            break
        if _agree(scaled, smaller):
            return smaller
    return lft


def connected(lft: Lft) -> Lft:
    """Keep the channels that lie on a path of non-zero entries from an input to an output."""
    a, b, c, _ = (part != 0 for part in lft.parts)
    return lft.permuted(np.flatnonzero(_spread(a, b.any(axis=1)) & _spread(a.T, c.any(axis=0))))


def _spread(links: Array, found: Array) -> Array:
    fresh = found
    while fresh.any():
        fresh = links[:, fresh].any(axis=1) & ~found
        found = found | fresh
    return found


def _reachable(lft: Lft, tolerance: float) -> Lft:
    """Remove the channels whose signals are fixed combinations of those of other channels with the same label.

    Ranks propose the combinations, but a rank cannot tell a small term from noise. So each is checked entry by entry,
    which no scaling affects, and a channel that fails counts as reached from then on.
    """
    reached = np.zeros(lft.order, bool)
    while True:
        expansion, dropped = _combinations(lft, _bases(lft, reached, tolerance))
        if not dropped.any():
            return lft
        kept = np.flatnonzero(~dropped)
        matrix = multiply(lft.matrix, expansion)
        sizes = np.abs(lft.matrix[: lft.order]) @ np.abs(expansion)
        weights = expansion[: lft.order, : len(kept)]
        residual = np.abs(matrix[: lft.order] - weights @ matrix[kept])
        # Terms may cancel to an exact zero, but not to a small entry, whose digits would be lost.
        allowed = _AGREEMENT * np.where(sizes == 0, np.abs(weights) @ sizes[kept] * _CANCELLATION, sizes)
        wrong = dropped & (residual > allowed).any(axis=1)
        if not wrong.any():
            return Lft(np.delete(matrix, np.flatnonzero(dropped), axis=0), tuple(lft.channels[i] for i in kept))
        if reached[wrong].all():
            return lft
        reached |= wrong


def _bases(lft: Lft, reached: Array, tolerance: float) -> list[Array]:
    """Return for each label the smallest subspace that holds what the inputs and the other subspaces feed it."""
    a, b, _, _ = lft.parts
    groups = list(lft.groups.values())
    bases = [np.eye(len(group))[:, reached[group]] for group in groups]
    vectors = np.hstack([b, a[:, reached]])
    sizes = np.abs(vectors)
    while vectors.shape[1]:
        floor = _NOISE / tolerance * sizes.max(axis=0, initial=0)
        found, found_sizes = [np.zeros((lft.order, 0))], [np.zeros((lft.order, 0))]
        for index, group in enumerate(groups):
            basis = bases[index]
            if basis.shape[1] == len(group) or not vectors[group].any():
                continue
            fresh = vectors[group] / nonzero(np.maximum(sizes[group].max(axis=0), floor))
            for _ in range(2):
                fresh = fresh - basis @ (basis.T @ fresh)
            directions, strengths, _ = np.linalg.svd(fresh, full_matrices=False)
            directions = directions[:, strengths > tolerance][:, : len(group) - basis.shape[1]]
            directions = np.linalg.qr(directions - basis @ (basis.T @ directions))[0]
            bases[index] = np.hstack([basis, directions])
            found.append(a[:, group] @ directions)
            # A direction has rounding noise in every entry, which must not pass for a signal where it alone remains.
            found_sizes.append(np.abs(a[:, group]) @ (np.abs(directions) + _NOISE / tolerance * (directions != 0)))
        vectors, sizes = np.hstack(found), np.hstack(found_sizes)
    return bases


def _combinations(lft: Lft, bases: list[Array]) -> tuple[Array, Array]:
    """Choose channels to drop. Return the matrix that gives all channels and inputs from the rest, and the choice.

    The other channels stay as they are: a rotation would mix their scales.
    """
    expansion = np.eye(lft.matrix.shape[1])
    dropped = np.zeros(lft.order, bool)
    for group, basis in zip(lft.groups.values(), bases, strict=True):
        rank = basis.shape[1]
        if rank == 0:
            dropped[group] = True
        elif rank < len(group):
            pivots = scipy.linalg.qr(basis.T, pivoting=True, mode="r")[1]
            weights = np.linalg.solve(basis[pivots[:rank]].T, basis[pivots[rank:]].T).T
            expansion[np.ix_(group[pivots[rank:]], group[pivots[:rank]])] = weights * (
                np.abs(weights) > _SMALLEST_WEIGHT
            )
            dropped[group[pivots[rank:]]] = True
    return np.delete(expansion, np.flatnonzero(dropped), axis=1), dropped


def _agree(original: Lft, smaller: Lft) -> bool:
    """Compare two forms, entry by entry, at random complex points and at frequencies across their dynamics."""
    random = np.random.default_rng(0)
    states = original.groups.get(STATE, np.zeros(0, int))
    poles = np.abs(np.linalg.eigvals(original.matrix[np.ix_(states, states)]))
    poles = poles[poles > 1e-12 * poles.max(initial=0)]
    for frequency in np.geomspace(poles.min() / 3, poles.max() * 3, 6) if len(poles) else (0.3, 1.0, 3.0):
        point = {label: random.uniform(0.3, 0.8) * np.exp(2j * np.pi * random.random()) for label in original.groups}
        point[STATE] = np.exp(1j * random.uniform(0.5, 1.2)) / frequency
        try:
            first, second = (
                _channel_values(lft, np.array([point[c] for c in lft.channels])) for lft in (original, smaller)
            )
        except np.linalg.LinAlgError:
            return False
        outputs = np.abs(original.parts[2])
        allowed = _AGREEMENT * (outputs @ np.abs(first) + np.abs(original.nominal))
        allowed += 10 * _NOISE * np.outer(outputs.sum(axis=1), np.abs(first).max(axis=0))
        if not (np.abs(original.parts[2] @ first - smaller.parts[2] @ second) <= allowed).all():
            return False
    return True


def _channel_values(lft: Lft, delta: Array) -> Array:
    a, b, _, _ = lft.parts
    return np.linalg.solve(np.eye(lft.order) - delta[:, None] * a, delta[:, None] * b)
