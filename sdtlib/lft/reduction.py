"""Exact reduction: remove the channels that no input reaches, or that no output sees."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from .core import Lft
from .linear import Array, balance, multiply, nonzero, rescale
from .variables import STATE

_RANK_TOLERANCES = (1e-11, 1e-14)
_NOISE = 1e-14
_AGREEMENT = 1e-10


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
    lft = _connected(lft)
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


def _connected(lft: Lft) -> Lft:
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
    """Restrict each label to the smallest subspace that holds what the inputs and the other subspaces feed it."""
    a, b, _, _ = lft.parts
    groups = list(lft.groups.values())
    bases = [np.zeros((len(group), 0)) for group in groups]
    vectors, sizes = b, np.abs(b)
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
            found_sizes.append(np.abs(a[:, group]) @ np.abs(directions))
        vectors, sizes = np.hstack(found), np.hstack(found_sizes)

    # Keep some of the channels as they are and express the others by them: a rotation would mix their scales.
    expansion = np.eye(lft.matrix.shape[1])
    dropped: list[int] = []
    for group, basis in zip(groups, bases, strict=True):
        rank = basis.shape[1]
        if rank == 0:
            dropped += list(group)
        elif rank < len(group):
            pivots = scipy.linalg.qr(basis.T, pivoting=True, mode="r")[1]
            weights = np.linalg.solve(basis[pivots[:rank]].T, basis[pivots[rank:]].T).T
            expansion[np.ix_(group[pivots[rank:]], group[pivots[:rank]])] = weights * (np.abs(weights) > _NOISE)
            dropped += list(group[pivots[rank:]])
    if not dropped:
        return lft
    matrix = multiply(np.delete(lft.matrix, dropped, axis=0), np.delete(expansion, dropped, axis=1))
    return Lft(matrix, tuple(lft.channels[index] for index in np.delete(np.arange(lft.order), dropped)))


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
