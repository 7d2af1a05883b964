"""Reduction: remove the channels that no input reaches, or that no output sees (D'Andrea and Khatri 1997).

A channel is removed only if it is on no path from an input to an output, or if it equals a combination of other
channels, entry by entry, to within the rounding of those entries. docs/theory/assembly.md says what that assumes.
"""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from ..numerics.linear import EPSILON, Array, balance, multiply, nonzero, rescale
from .core import Lft, diagonal
from .expression import Dynamics, Parameter
from .variables import STATE, Variable

ROUNDING = 512 * EPSILON
"""The share of its terms by which an entry of a removed channel may differ from the combination that replaces it.

The sums and inverses of an assembly leave up to 300 ε in the shipped models. A soft spring that shares an entry with a
link 1e12 times stiffer is still four times above this.
"""
_AS_WRITTEN = 16 * EPSILON
"""The same share for a matrix whose entries were written out, and so carry only the rounding of a few operations."""
_RANK_TOLERANCES = (1e-11, 1e-14)
"""Singular values below these propose channels to remove. The finer one is tried if the first result does not agree."""
_NOISE = 1e-14
"""The error of a computed direction, in every one of its entries."""
_SMALLEST_WEIGHT = 1e-12
"""A weight below this, in balanced channels, is proposed as zero."""
_NEARLY_RIGHT = 1e-9
"""Weights that fit this well are refined by least squares before they are judged."""
_AGREEMENT = 1e-10
"""At random points, the reduced LFT must equal the given one to this share of its terms. This is a second safeguard."""


def reduce(lft: Lft) -> Lft:
    """Remove repetitions of parameters and tunables. Every state stays, with all that acts on it.

    A mode that the inputs and outputs cannot see can still be unstable, so states count as inputs and outputs here.
    An unseen loop with no state can fail too, so it stays as well, unless it is harmless over the ranges.
    """
    if not lft.variables:
        return lft
    opened = lft.opened(STATE)
    smaller, loops = minimize(opened), _unseen_loops(opened)
    return (diagonal([smaller, *loops]) if loops else smaller).closed(STATE, lft.states)


def _unseen_loops(lft: Lft) -> list[Lft]:
    """Return the loops that lie on no path from an input to an output but may be singular, as LFTs with no signals."""
    unseen = np.flatnonzero(~_is_connected(lft))
    loop = lft.matrix[np.ix_(unseen, unseen)]
    if not loop.any():
        return []
    count, owners = connected_components(loop != 0, connection="strong")
    found = {}
    for group in (unseen[owners == owner] for owner in range(count)):
        own = Lft(lft.matrix[np.ix_(group, group)], tuple(lft.channels[index] for index in group))
        if own.matrix.any() and _may_be_singular(own):
            found[own.channels, own.matrix.tobytes()] = own
    return list(found.values())


def _may_be_singular(loop: Lft) -> bool:
    """Whether ``I - a Δ`` may be singular within the stated ranges. The loop of a rotation never is."""
    variables = loop.variables
    if any(variable.in_full_block for variable in variables):
        return False  # `minimize` keeps every channel of a full block, with all that acts on it.
    if any(isinstance(variable.quantity, Dynamics) for variable in variables):
        return True
    uncertain = [variable for variable in variables if isinstance(variable.quantity, Parameter)]
    if all(variable.turn for variable in uncertain):
        return False
    if len(uncertain) < len(variables):
        return True
    reach = {variable: _reach(variable) for variable in variables}
    scaled = loop.matrix * np.array([reach[channel] for channel in loop.channels if isinstance(channel, Variable)])
    if len(variables) > 1:
        return bool(np.abs(np.linalg.eigvals(np.abs(scaled))).max() > 0.99)
    roots = np.linalg.eigvals(scaled)
    return bool(((np.abs(roots.real) > 0.99) & (np.abs(roots.imag) < 0.1 * np.abs(roots))).any())


def _reach(variable: Variable) -> float:
    """Return the largest size of a parameter's coordinate. An angle's loop turns signals, so it counts as 1 at most."""
    low, high = variable.quantity.range
    distance = max(high - variable.quantity.nominal, variable.quantity.nominal - low)
    return min(variable.turn * distance, 1.0) if variable.turn else distance / variable.quantity.scale


def minimize(lft: Lft, rounding: float = ROUNDING) -> Lft:
    """Remove repetitions and states alike. The result is checked at random points, and dropped if it differs.

    `rounding` is the share by which an entry of a removed channel may differ from the combination that replaces it.
    """
    if not lft.order:
        return lft
    if full := next((variable for variable in lft.variables if variable.in_full_block), None):
        return minimize(lft.opened(full), rounding).closed(full, len(lft.groups[full]))
    lft = connected(lft)
    scaled = _scaled(lft)
    for tolerance in _RANK_TOLERANCES:
        smaller = _reachable(_reachable(scaled, tolerance, rounding).T, tolerance, rounding).T
        if smaller.order == lft.order:
            break
        if _agree(scaled, smaller):
            return smaller
    return lft


def without_spare_copies(lft: Lft) -> Lft:
    """Remove the copies of full blocks that lie on no path, or that exactly repeat others. `minimize` keeps them."""
    if not any(variable.in_full_block for variable in lft.variables):
        return lft
    return _merged(_merged(connected(lft)).T).T


def balanced_by_copies(lft: Lft) -> Lft:
    """Return `lft.balanced()`, but with one scale for all channels of a copy of a full block, as its function needs."""
    owners = np.arange(lft.order)
    for copy in _copies_of_full_blocks(lft):
        owners[copy] = copy[0]
    members = (owners[:, None] == np.unique(owners)).astype(float)
    rows, columns = (scipy.linalg.block_diag(members, np.eye(size)) for size in lft.shape)
    scale = balance(rows.T @ np.abs(lft.matrix) @ columns, members.shape[1])
    return Lft(rescale(lft.matrix, members @ scale), lft.channels)


def _merged(lft: Lft) -> Lft:
    """Merge the channels, and the copies of full blocks, that carry the same signal as an earlier one of their label.

    All of one label are first taken to be alike. They are then told apart by what they read, until nothing changes.
    """
    copies = _copies_of_full_blocks(lft)
    copies += [np.array([index]) for index in np.setdiff1d(np.arange(lft.order), np.concatenate([[], *copies]))]
    keys: list[Hashable] = [tuple(lft.channels[index] for index in copy) for copy in copies]
    while True:
        first: dict[Hashable, Array] = {}
        sources = np.arange(lft.matrix.shape[1])
        for key, copy in zip(keys, copies, strict=True):
            sources[copy] = first.setdefault(key, copy)
        kept = np.unique(sources)
        matrix = multiply(lft.matrix, (sources[:, None] == kept).astype(float)) + 0.0  # The sum turns -0.0 into 0.0.
        keys = [(sources[copy[0]], matrix[copy].tobytes()) for copy in copies]
        if len(set(keys)) == len(first):
            channels = kept[kept < lft.order]
            return Lft(matrix[np.r_[channels, lft.order : len(matrix)]], tuple(lft.channels[i] for i in channels))


def _scaled(lft: Lft) -> Lft:
    """Balance the channels, in a way that does not depend on the units of the inputs and outputs."""
    a, b, c, d = (np.abs(part) for part in lft.parts)
    magnitude = np.block([[a, b / nonzero(b.max(axis=0, initial=0))], [(c.T / nonzero(c.max(axis=1, initial=0))).T, d]])
    return Lft(rescale(lft.matrix, balance(magnitude, lft.order)), lft.channels)


def with_small_terms_apart(written: Lft, minimal: Lft) -> Lft | None:
    """Return a form of a written-out matrix that keeps the small terms that its `minimal` form took for rounding.

    Return None if there are none. In k + 1e13 k, the first term is less than an assembly's rounding, but it is part of
    the model. Two channels then differ by that term alone. One of them is replaced by their difference, which is no
    copy of any other, so that every later reduction keeps it.
    """
    if minimal.order == written.order or any(variable.in_full_block for variable in written.variables):
        return None
    careful = minimize(written, _AS_WRITTEN)
    if careful.order <= minimal.order:
        return None
    return _with_differences(_with_differences(careful).T).T


def _with_differences(lft: Lft) -> Lft:
    """Replace each channel that is nearly a combination of others by its difference from that combination."""
    lft = _scaled(lft)
    expansion, is_near_copy = _combinations(lft, _bases(lft, np.zeros(lft.order, bool), _RANK_TOLERANCES[0]))
    copies, others = np.flatnonzero(is_near_copy), np.flatnonzero(~is_near_copy)
    subtract, add_back = (np.eye(size) for size in lft.matrix.shape)
    add_back[np.ix_(copies, others)] = expansion[copies, : len(others)]
    subtract[np.ix_(copies, others)] = -expansion[copies, : len(others)]
    return connected(Lft(multiply(subtract, multiply(lft.matrix, add_back)), lft.channels))


def connected(lft: Lft) -> Lft:
    """Keep the channels that lie on a path of non-zero entries from an input to an output."""
    return lft.permuted(np.flatnonzero(_is_connected(lft)))


def _is_connected(lft: Lft) -> Array:
    a, b, c, _ = (part != 0 for part in lft.parts)
    for copy in _copies_of_full_blocks(lft):
        a[np.ix_(copy, copy)] = True
    return np.asarray(_spread(a, b.any(axis=1)) & _spread(a.T, c.any(axis=0)))


def _copies_of_full_blocks(lft: Lft) -> list[Array]:
    """Return the channels of each copy of a full block. The block itself leads from each of them to all the others."""
    rows: dict[str, list[Array]] = {}
    for variable in lft.variables:
        if variable.in_full_block:
            rows.setdefault(variable.name, []).append(lft.groups[variable])
    return [copy for groups in rows.values() for copy in np.transpose(groups)]


def _spread(links: Array, found: Array) -> Array:
    fresh = found
    while fresh.any():
        fresh = links[:, fresh].any(axis=1) & ~found
        found = found | fresh
    return found


def _reachable(lft: Lft, tolerance: float, rounding: float) -> Lft:
    """Remove the channels whose signals are fixed combinations of those of other channels with the same label.

    Ranks propose the combinations, but a rank cannot tell a small term from noise. So each is checked entry by entry,
    which no scaling affects, and a channel that fails counts as reached from then on.
    """
    reached = np.zeros(lft.order, bool)
    while True:
        expansion, dropped = _combinations(lft, _bases(lft, reached, tolerance))
        if not dropped.any():
            return lft
        misfits = _misfits(lft, expansion, dropped)
        for _ in range(3):
            if not ((misfits > rounding) & (misfits < _NEARLY_RIGHT)).any():
                break
            better = _refined(lft, expansion, dropped, misfits > rounding / 4)
            if (lower := _misfits(lft, better, dropped)).sum() < misfits.sum():
                expansion, misfits = better, lower
        wrong = ~(misfits <= rounding)
        if not wrong.any():
            matrix = np.delete(multiply(lft.matrix, expansion), np.flatnonzero(dropped), axis=0)
            return Lft(matrix, tuple(lft.channels[index] for index in np.flatnonzero(~dropped)))
        if reached[wrong].all():
            return lft
        reached |= wrong


def _rows_and_sizes(lft: Lft, expansion: Array, dropped: Array) -> tuple[Array, Array]:
    """Return the rows of the channels, in terms of the kept ones and the inputs, and the sizes of their terms."""
    rows = multiply(lft.matrix[: lft.order], expansion)
    sizes = np.abs(lft.matrix[: lft.order]) @ np.abs(expansion)
    # The terms of the combination may cancel to an exact zero, but not to a small entry, whose digits would be lost.
    combined = np.abs(expansion[: lft.order, : np.count_nonzero(~dropped)]) @ sizes[~dropped]
    return rows, np.where(sizes == 0, combined, sizes)


def _misfits(lft: Lft, expansion: Array, dropped: Array) -> Array:
    """Return for each channel how far it is from its combination of the kept ones, as a share of its terms."""
    rows, sizes = _rows_and_sizes(lft, expansion, dropped)
    residual = rows - expansion[: lft.order, : np.count_nonzero(~dropped)] @ rows[~dropped]
    return np.asarray((np.abs(residual) / nonzero(sizes)).max(axis=1, initial=0))


def _refined(lft: Lft, expansion: Array, dropped: Array, chosen: Array) -> Array:
    """Fit the weights of the `chosen` channels again, so that each entry's error is small beside its own terms."""
    rows, sizes = _rows_and_sizes(lft, expansion, dropped)
    kept, better = rows[~dropped], expansion.copy()
    for index in np.flatnonzero(chosen):
        used = np.flatnonzero(expansion[index, : len(kept)])
        terms = expansion[index, used, None] * kept[used] / nonzero(sizes[index])
        residual = rows[index] / nonzero(sizes[index]) - terms.sum(axis=0)
        better[index, used] *= 1 + np.linalg.lstsq(terms.T, residual, rcond=1e-8)[0]
    return better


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
            noise = np.where(directions != 0, _NOISE / tolerance, 0.0)
            found_sizes.append(np.abs(a[:, group]) @ (np.abs(directions) + noise))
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
            expansion[np.ix_(group[pivots[rank:]], group[pivots[:rank]])] = _tidied(weights)
            dropped[group[pivots[rank:]]] = True
    return np.delete(expansion, np.flatnonzero(dropped), axis=1), dropped


def _tidied(weights: Array) -> Array:
    """Return the weights with zero, or a power of two, for those that are nearly that.

    Equal channels then merge exactly.
    """
    powers = np.copysign(np.exp2(np.round(np.log2(nonzero(np.abs(weights))))), weights)
    weights = np.where(np.abs(weights / powers - 1) < _NOISE, powers, weights)
    return np.where(np.abs(weights) > _SMALLEST_WEIGHT, weights, 0)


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
        noise = 10 * _NOISE * np.outer(outputs.sum(axis=1), np.abs(first).max(axis=0))
        # A constant entry must not become a difference of large terms, in which its digits would be lost.
        is_constant = (original.nominal != 0) & ~(outputs @ np.abs(first)).astype(bool)
        allowed += np.where(is_constant, 0.0, noise)
        if not (np.abs(original.parts[2] @ first - smaller.parts[2] @ second) <= allowed).all():
            return False
    return True


def _channel_values(lft: Lft, delta: Array) -> Array:
    a, b, _, _ = lft.parts
    return np.linalg.solve(np.eye(lft.order) - delta[:, None] * a, delta[:, None] * b)
