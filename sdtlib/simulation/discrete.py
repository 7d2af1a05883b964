"""The exact step of a linear system, and its interpolation where parameters vary."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..common.errors import IllPosedError
from ..lft.core import Lft
from ..numerics.linear import EPSILON, Array, balance, equilibrate, nonzero, rescale
from .schedule import Schedule, SimulationError

_LONGEST = 4096
_DEGREES = (2, 4, 8, 16)
_MOST_TERMS = 50
_TOLERANCE = 1e-10
JUST_AFTER = 1 + 1e-13
"""This factor moves a time by more than its rounding, and by nothing that counts."""


def freeze(lft: Lft, values: Mapping[str, float]) -> Lft:
    try:
        return lft.fix(values) if values else lft
    except IllPosedError:
        point = ", ".join(f"{name} = {value:g}" for name, value in values.items())
        raise IllPosedError(f"the system is ill-posed at {point}: it divides by zero there") from None


def exact_step(a: Array, b: Array, step: float, straight: int) -> Array:
    """Map the state, and the inputs at the start, the middle and the end of a step, to the next state.

    Inputs are parabolas through these values. The last `straight` are lines, and their middle values are not read.
    """
    (n, m), scale = b.shape, balance(np.abs(a), len(a))
    b = b * step / scale[:, None]
    sizes = nonzero(np.abs(b).max(axis=0, initial=0))
    whole = np.zeros((n + 3 * m, n + 3 * m))
    whole[:n, :n], whole[:n, n : n + m] = rescale(a, scale) * step, b / sizes
    whole[n : n + 2 * m, n + m :] = np.eye(2 * m)
    top = scale[:, None] * scipy.linalg.expm(whole)[:n] if n else whole[:0]
    if not np.isfinite(top).all():
        raise SimulationError.of_divergence("within one step")
    level, slope, curve = (part * sizes for part in np.hsplit(top[:, n:], 3))
    middle = 4 * slope - 8 * curve
    shared = middle * (np.arange(m) >= m - straight) / 2
    ends = level - 3 * slope + 4 * curve + shared, 4 * curve - slope + shared
    return np.hstack([top[:, :n] / scale, ends[0], middle - 2 * shared, ends[1]])


def _blend(matrices: Array, weights: Array, rows: Array) -> Array:
    """Multiply each of `rows` by its own weighted sum of `matrices`."""
    if len(matrices) == 1:
        return np.asarray(rows.dot(matrices[0].T))
    terms, height, width = matrices.shape
    products = rows.dot(matrices.reshape(terms * height, width).T).reshape(len(rows), terms, height)
    return np.asarray(weights.dot(products[0]) if len(rows) == 1 else (weights[:, None] @ products)[:, 0])


@dataclass(frozen=True)
class Stretch:
    """Steps whose matrices are weighted sums of a few. `weights` has a row for each half step, and for the end."""

    transition: Array
    forcing: Array
    c: Array
    d: Array
    weights: Array

    @property
    def length(self) -> int:
        return len(self.weights) // 2

    def advance(self, first: int, state: Array, inputs: Array) -> Array:
        """Return `state` and the state after each step from `first` on. `inputs` is (steps, 3, channels)."""
        count, (terms, n, _) = len(inputs), self.transition.shape
        weights = self.weights[2 * first + 1 : 2 * (first + count) : 2]
        states = np.empty((count + 1, n))
        states[0], states[1:] = state, _blend(self.forcing, weights, inputs.reshape(count, 3 * inputs.shape[2]))
        stacked = self.transition.reshape(terms * n, n)
        if terms > 1:
            for weight, before, after in zip(weights, states, states[1:], strict=False):
                after += weight.dot(stacked.dot(before).reshape(terms, n))
        elif count >= 256 and n:
            _recur_in_blocks(stacked, states)
        else:
            for before, after in itertools.pairwise(states):
                after += stacked.dot(before)
        return states

    def outputs(self, first: int, states: Array, inputs: Array) -> Array:
        """Return the outputs at the starts of the steps from `first` on."""
        weights = self.weights[2 * first : 2 * (first + len(states)) : 2]
        return np.asarray(_blend(self.c, weights, states) + _blend(self.d, weights, inputs))

    def columns(self, matrices: Array, half_step: int, columns: slice) -> Array:
        """Return some columns of one of the matrices, at a half step."""
        whole = self.weights[half_step].dot(matrices.reshape(len(matrices), -1))
        return np.asarray(whole.reshape(matrices.shape[1:])[:, columns])


def _recur_in_blocks(transition: Array, states: Array) -> None:
    """Add ``transition @ previous`` to each row in turn, by running about √rows blocks of rows side by side."""
    width = math.isqrt(len(states) - 1)
    blocks = states[1 : 1 + width * width].reshape(width, width, -1)
    ends = np.zeros_like(blocks[:, 0])
    for index in range(width):
        ends = ends @ transition.T + blocks[:, index]
    leap, starts = np.linalg.matrix_power(transition, width), [states[0]]
    for end in ends[:-1]:
        starts.append(leap @ starts[-1] + end)
    previous = np.array(starts)
    for index in range(width):
        blocks[:, index] += previous @ transition.T
        previous = blocks[:, index]
    for before, after in itertools.pairwise(states[width * width :]):
        after += transition @ before


def stretches(
    lft: Lft, schedule: Schedule, step: float, count: int, straight: int, is_discrete: bool = False
) -> Iterator[Stretch]:
    """Cover `count` steps. In each, the parameters are frozen at its middle.

    A discrete system has its steps already, and reads its parameters and its inputs at the start of each.
    """
    names, n = list(dict.fromkeys(variable.name for variable in lft.variables)), lft.states

    @functools.lru_cache(maxsize=64)
    def matrices(point: tuple[float, ...]) -> tuple[Array, Array]:
        frozen = freeze(lft, dict(zip(names, point, strict=True)))
        if is_discrete:
            return np.pad(frozen.matrix[:n], ((0, 0), (0, 2 * frozen.shape[1]))), frozen.matrix[n:]
        return exact_step(*frozen.parts[:2], step, straight), frozen.matrix[n:]

    first, length = 0, _LONGEST
    while first < count:
        length = min(length, count - first)
        halves = np.minimum(np.arange(2 * first, 2 * (first + length) + 1), 2 * count - 2)
        # A sample is read just after its instant, so that a jump at that instant counts in spite of rounding.
        histories = schedule.at(halves // 2 * (step * JUST_AFTER) if is_discrete else halves * (step / 2), names)
        points = np.array([histories[name] for name in names]).reshape(len(names), len(halves)).T
        # The rounding error of an exponential grows with the norm of its argument.
        a = (
            freeze(lft, dict(zip(names, points[0], strict=True))).parts[0]
            if names and not is_discrete
            else np.zeros((0, 0))
        )
        noise = 100 * EPSILON * step * np.abs(rescale(a, balance(np.abs(a), len(a)))).max(initial=0)
        if fit := _interpolate(matrices, points, _TOLERANCE + noise):
            weights, nodes = fit
            moves, reads = (np.array(part) for part in zip(*(matrices(tuple(node)) for node in nodes), strict=True))
            parts = moves[..., :n], moves[..., n:], reads[..., :n], reads[..., n:]
            transition, forcing, c, d = map(np.ascontiguousarray, parts)
            yield Stretch(transition, forcing, c, d, weights)
            first, length = first + length, min(length + length // 4 + 1, _LONGEST)
        else:
            length //= 2


def _interpolate(
    matrices: Callable[[tuple[float, ...]], tuple[Array, Array]], points: Array, tolerance: float
) -> tuple[Array, Array] | None:
    """Return the weights, at each point, of the matrices at a few of the points; None if no polynomial fits.

    The nodes lie on the parameters' own path, and are those on which a pivoted QR of the polynomials picks first.
    """
    if not np.ptp(points, axis=0).any():
        return np.ones((len(points), 1)), points[:1]
    distinct, which = np.unique(points, axis=0, return_inverse=True)
    if len(distinct) <= 5:
        return np.eye(len(distinct))[which.ravel()], distinct
    centred = (points - points.mean(axis=0)) / nonzero(np.ptp(points, axis=0))
    axes, spreads, _ = np.linalg.svd(centred, full_matrices=False)
    axes = axes[:, spreads > 1e-11 * spreads[0]]
    axes = 2 * (axes - axes.min(axis=0)) / nonzero(np.ptp(axes, axis=0)) - 1
    for degree in (d for d in _DEGREES if math.comb(d + axes.shape[1], d) <= _MOST_TERMS):
        span, sizes, _ = np.linalg.svd(_polynomials(axes, degree), full_matrices=False)
        span = span[:, sizes > 1e-12 * sizes[0]]
        nodes = scipy.linalg.qr(span.T, mode="r", pivoting=True)[1][: span.shape[1]]
        weights = np.linalg.solve(span[nodes].T, span.T).T
        # The error is largest where the polynomials of the next degrees are fitted worst.
        finer = _polynomials(axes, degree + 2)
        misses = np.abs(finer - weights @ finer[nodes])
        trials = {int(misses.sum(axis=1).argmax()), int(misses[:, -1].argmax()), len(points) // 3}
        known = [np.array(part) for part in zip(*(matrices(tuple(point)) for point in points[nodes]), strict=True)]
        if all(
            _is_close(np.tensordot(weights[trial], stack, 1), exact, tolerance)
            for trial in trials
            for stack, exact in zip(known, matrices(tuple(points[trial])), strict=True)
        ):
            return np.ascontiguousarray(weights), points[nodes]
    return None


def _polynomials(axes: Array, degree: int) -> Array:
    """Return the products of Chebyshev polynomials of the columns, up to a total degree."""
    single, count = np.polynomial.chebyshev.chebvander(axes.T, degree), axes.shape[1]
    choices = itertools.combinations_with_replacement(range(count + 1), degree)
    powers = np.array([np.bincount(choice, minlength=count + 1)[1:] for choice in choices])
    return np.asarray(math.prod(single[axis][:, powers[:, axis]] for axis in range(count)))


def _is_close(found: Array, exact: Array, tolerance: float) -> bool:
    scale = np.outer(*equilibrate(np.maximum(np.abs(exact), np.abs(found))))
    return bool((np.abs(found - exact) * scale <= tolerance).all())
