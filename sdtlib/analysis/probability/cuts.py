"""Turns expansions into cuts: half-spaces of a box in which something is proven.

A cut is a row (a, t): the claim holds at every normalised point x of the box with ``a x < t``. Gains are relative to
the limit. What a cut leaves undecided is of second order in the size of the box.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...numerics.linear import Array, nonzero
from .expansion import Expansion

_MARGIN = 1e-11
"""Covers the rounding of the short sums in this file: it is 45,000 ε of their terms."""
_FAR = 1e6
"""Stands for an infinite coverage, and still leaves an order among failures."""
_SLOPE_WEIGHT = 0.003
"""Where several cuts cross in one box, only splitting along their slopes helps."""


@dataclass(frozen=True)
class Cuts:
    """A stack of cuts, with each parameter's branching score (the frequency's last) for what they leave undecided.

    `coverage` is above 1 if the claim holds in the whole box, above 0 if at its centre, and below -1 if nowhere.
    """

    slopes: Array
    threshold: Array
    branching_scores: Array
    coverage: Array


def stack(cuts: list[Cuts]) -> Cuts:
    """Put alternative cuts for the same cells on a second axis."""
    return Cuts(*(np.stack(parts, axis=1) for parts in zip(*(vars(cut).values() for cut in cuts), strict=True)))


def join(cuts: list[Cuts]) -> Cuts:
    return Cuts(*(np.concatenate(parts) for parts in zip(*(vars(cut).values() for cut in cuts), strict=True)))


def take(cuts: Cuts, index: Array | tuple[Array, Array]) -> Cuts:
    return Cuts(*(part[index] for part in vars(cuts).values()))


def put(cuts: Cuts, index: Array | tuple[Array, slice], new: Cuts) -> None:
    for part, values in zip(vars(cuts).values(), vars(new).values(), strict=True):
        part[index] = values


def best(alternatives: Cuts) -> Cuts:
    return take(alternatives, (np.arange(len(alternatives.coverage)), alternatives.coverage.argmax(axis=1)))


def constant(holds: Array, parameters: int) -> Cuts:
    """Return cuts that take the whole box where `holds`, and elsewhere nothing."""
    threshold = np.where(holds, np.inf, -np.inf)
    return Cuts(np.zeros((len(holds), parameters)), threshold, np.ones((len(holds), parameters + 1)), threshold.copy())


def _negative(source: Expansion, offset: Array, linear: Array, quadratic: Array, branching_scores: Array) -> Cuts:
    """Return where ``offset + linear z + z' quadratic z`` is negative at every frequency of the cell."""
    size, diagonal = np.abs(quadratic), np.diagonal(quadratic, axis1=1, axis2=2)
    slope, bend = np.abs(linear[:, -1]), diagonal[:, -1]
    over_frequency = np.where(slope < -2 * bend, slope**2 / nonzero(-4 * bend), slope + bend)
    highest = size.sum(axis=(1, 2)) - np.abs(diagonal).sum(axis=1) + np.maximum(diagonal[:, :-1], 0).sum(axis=1)
    margin = _MARGIN * (np.abs(offset) + np.abs(linear).sum(axis=1) + size.sum(axis=(1, 2)))
    threshold = -(offset + over_frequency + highest + margin)
    usable = source.posed & np.isfinite(threshold)
    slopes = np.where(usable[:, None], linear[:, :-1], 0)
    reach = np.abs(slopes).sum(axis=1)
    coverage = np.clip(threshold / np.maximum(reach, 1e-300), -_FAR, _FAR)
    branching_scores = np.where(
        usable[:, None], branching_scores + size.sum(axis=2) + _SLOPE_WEIGHT * np.abs(linear), source.branching_scores
    )
    branching_scores = np.nan_to_num(branching_scores, nan=1.0).clip(0, 1e100)
    failure = -_FAR * (2 + np.nan_to_num(source.loop_gain, nan=_FAR).clip(0, _FAR))
    return Cuts(
        slopes,
        np.where(usable, threshold, -np.inf),
        branching_scores / nonzero(branching_scores.sum(axis=1, keepdims=True)),
        np.where(usable, coverage, failure),
    )


def without_pole(source: Expansion) -> Cuts:
    """Return cuts that take the whole box where the expansion is posed."""
    count, size = source.branching_scores.shape
    return _negative(
        source, -np.ones(count), np.zeros((count, size)), np.zeros((count, size, size)), source.branching_scores
    )


def _square(scalar: Expansion) -> tuple[Array, Array, Array, Array]:
    """Return the terms of the squared modulus of the polynomial up to second order, and a bound on the others.

    That bound is split among the parameters.
    """
    conjugate, slopes = scalar.value.conj(), scalar.slopes
    quadratic = (2 * conjugate[:, None, None] * scalar.curvatures + slopes[:, :, None] * slopes[:, None].conj()).real
    first, second = np.abs(slopes), np.abs(scalar.curvatures).sum(axis=2)
    total_first, total_second = first.sum(axis=1, keepdims=True), second.sum(axis=1, keepdims=True)
    higher = second * (4 / 3 * total_first + total_second) + 2 / 3 * first * total_second
    return np.abs(scalar.value) ** 2, 2 * (conjugate[:, None] * slopes).real, quadratic, higher


def modulus_below(scalar: Expansion, level: Array | float = 1.0, branching_scores: Array | float = 0.0) -> Cuts:
    offset, linear, quadratic, higher = _square(scalar)
    headroom = np.maximum(level - scalar.remainder, 0) ** 2 * (1 - _MARGIN)
    branching_scores = higher + 2 * (scalar.branching_scores + branching_scores)
    return _negative(scalar, offset + higher.sum(axis=1) - headroom, linear, quadratic, branching_scores)


def modulus_above(scalar: Expansion) -> Cuts:
    offset, linear, quadratic, higher = _square(scalar)
    needed = (1 + scalar.remainder) ** 2 * (1 + _MARGIN)
    return _negative(
        scalar, needed - offset + higher.sum(axis=1), -linear, -quadratic, higher + 2 * scalar.branching_scores
    )


def _other_blocks(response: Expansion) -> tuple[Array, Array, Array, Array]:
    """Bound the norms of the first row, the first column, and the rest, all without the first entry.

    Also return each parameter's share in how they vary.
    """
    changes = np.abs(response.slopes) + np.abs(response.curvatures).sum(axis=2)
    size = np.nan_to_num(np.abs(response.value) + changes.sum(axis=1) + response.remainder, nan=_FAR).clip(0, _FAR)
    row, column = np.linalg.norm(size[:, 0, 1:], axis=1), np.linalg.norm(size[:, 1:, 0], axis=1)
    rest = np.linalg.svd(size[:, 1:, 1:], compute_uv=False).max(axis=1, initial=0) * (1 + _MARGIN)
    changes[:, :, 0, 0] = 0
    shares = changes.sum(axis=(2, 3))
    return row, column, rest, shares / nonzero(shares.sum(axis=1, keepdims=True))


def gain_below(response: Expansion) -> Cuts:
    """Return where the largest singular value of an aligned response is below 1.

    The norm of a matrix is at most that of the matrix of its blocks' norms. With the first row and column as blocks,
    bounds on the other three leave a level for the first entry.
    """
    row, column, rest, shares = _other_blocks(response)
    headroom = 1 - rest**2
    fits = headroom > np.maximum(row, column) ** 2
    level = np.where(
        fits, (np.sqrt(np.abs((headroom - row**2) * (headroom - column**2))) - row * column * rest) / headroom, 0
    )
    return modulus_below(response.first_entry(), level, shares * (1 - np.maximum(level, 0))[:, None])


def exchanged_gain_below(response: Expansion) -> list[Cuts]:
    """Return where the largest singular value is below 1, from the expansion of the exchanged response.

    With a first input of size 1 and others of size t, the original outputs are smaller than the original inputs if
    the first entry exceeds ``row t + sqrt(1 + (column + rest t)² - t²)``. The level is the maximum of that over t.
    """
    row, column, rest, shares = _other_blocks(response)
    headroom = 1 - rest**2
    level = np.where(
        headroom > 0, (np.sqrt((headroom + row**2) * (headroom + column**2)) + row * column * rest) / headroom, np.inf
    )
    return away_from_zero(response.first_entry(), level, shares * np.minimum(level - 1, _FAR)[:, None])


def away_from_zero(
    scalar: Expansion, distance: Array | float = 0.0, branching_scores: Array | float = 0.0
) -> list[Cuts]:
    """Return three cuts, in each of which the modulus exceeds `distance` because one projection does.

    As the frequency changes, the value moves nearly along a line. Two projections are across that line, so they
    hold wherever along it a resonance lies; the third points at the nearest value.
    """
    along = scalar.slopes[:, -1]
    nearest = scalar.value + along * np.clip(-(scalar.value * along.conj()).real / nonzero(np.abs(along) ** 2), -1, 1)
    across = np.where(along == 0, scalar.value, 1j * along)
    cuts = []
    for direction in (nearest, across, -across):
        turn = -direction.conj() / nonzero(np.abs(direction))
        offset = (distance + scalar.remainder) * (1 + _MARGIN) + (turn * scalar.value).real
        linear, quadratic = (turn[:, None] * scalar.slopes).real, (turn[:, None, None] * scalar.curvatures).real
        cuts.append(_negative(scalar, offset, linear, quadratic, scalar.branching_scores + branching_scores))
    return cuts


def following(scalar: Expansion, sign: float) -> tuple[Expansion, Array]:
    """Make the frequency the linear function of the parameters at which ``sign * modulus`` is highest.

    Also return how far that would go, relative to the cell. It is scaled back to stay inside.
    """
    quadratic = sign * _square(scalar)[2]
    bend = quadratic[:, -1, -1:]
    rates = np.nan_to_num(np.where(bend < 0, quadratic[:, -1, :-1] / nonzero(-bend), 0), posinf=0, neginf=0)
    travel = np.abs(rates).sum(axis=1)
    change = np.tile(np.eye(quadratic.shape[1]), (len(rates), 1, 1))
    change[:, -1, :-1], change[:, -1, -1] = rates / np.maximum(travel * (1 + _MARGIN), 1)[:, None], 0
    return replace(
        scalar,
        slopes=(scalar.slopes[:, None] @ change)[:, 0],
        curvatures=change.swapaxes(1, 2) @ scalar.curvatures @ change,
        branching_scores=(scalar.branching_scores[:, None] @ np.abs(change))[:, 0],
    ), travel


def implied_thresholds(alternatives: Cuts, directions: Array) -> Array:
    """Return for each cell a t such that ``direction x < t`` implies one of its alternative cuts.

    For any factor f > 0, ``a x <= f direction x + |a - f direction|₁``. The best factor cancels one entry.
    """
    slopes, directions = alternatives.slopes, directions[:, None]
    factors = slopes / nonzero(directions)
    usable = (factors > 0) & (directions != 0)
    mismatch = np.abs(slopes[:, :, None] - factors[..., None] * directions[:, :, None]).sum(axis=3)
    thresholds = np.where(usable, (alternatives.threshold[..., None] - mismatch) / nonzero(factors), -np.inf)
    thresholds = np.where(np.isnan(thresholds), -np.inf, thresholds).max(axis=(1, 2), initial=-np.inf)
    return np.where((alternatives.coverage > 1).any(axis=1), np.inf, thresholds)
