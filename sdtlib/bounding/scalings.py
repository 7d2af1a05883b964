"""D,G scalings at one frequency: those that prove a given level, and the best level that any can prove."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ..certificate.inequality import Multiplier, holds
from ..numerics.blocks import Repeated, channel_count
from ..numerics.enclosure import upward
from ..numerics.linear import Array, balance, nonzero, rescale
from ..numerics.positivity import graph_basis
from ..sdp import interior_point
from ..sdp.layout import Layout, layout_of

_STIFFNESS = 1e-4
"""A light cost on G, without which G grows without bound wherever M is nearly real."""
_COARSE = 1e-5
"""The share of the first residual at which a quick attempt gives up."""


@dataclass(frozen=True)
class Attempt:
    """A checked multiplier, or None with what the failure suggests.

    `suspect` is a normalised point that may break the level. `branching_scores` rates how far each parameter is from
    having one value in the relaxed solution, and so how much splitting its range should help. It weighs that by D,
    which can be nearly zero for a parameter that sweeps a resonance, so `leverage` weighs it by G as well. `shortfall`
    grows with the distance from having scalings.
    """

    frequency: float
    multiplier: Multiplier | None
    unknowns: Array
    suspect: Array
    branching_scores: Array
    steps: int
    leverage: Array = field(default_factory=lambda: np.zeros(0))
    shortfall: float = 0.0

    @property
    def is_feasible(self) -> bool:
        return self.multiplier is not None


def channel_scale(magnitude: Array, sizes: tuple[int, ...], blocks: tuple[Repeated, ...]) -> Array:
    """Return powers of two that balance the uncertain channels, and are equal within each copy of a full block."""
    start = sum(sizes)
    scale = balance(magnitude, start + channel_count(blocks))
    for copies, size in blocks:
        rows = scale[start : start + copies * size].reshape(size, copies)
        rows[:] = np.exp2(np.round(np.log2(rows).mean(axis=0)))
        start += copies * size
    return scale


def _multiplier(layout: Layout, x: Array, frequency: float, weight: float, level: float) -> Multiplier:
    count = layout.count
    return Multiplier(frequency, layout.unpack(x[:count]), layout.unpack(x[count : 2 * count]), weight, level)


def _signals(response: Array, order: int) -> tuple[Array, Array, Array, Array]:
    """Return the rows z, y, w and u of a basis of the graph."""
    z, y, w, u = np.split(graph_basis(response), [order, len(response), len(response) + order])
    return z, y, w, u


def prove_level(
    response: Array,
    sizes: tuple[int, ...],
    frequency: float,
    level: float,
    start: Array | None,
    blocks: tuple[Repeated, ...] = (),
    deadline: float = math.inf,
    unbounded: tuple[int, ...] = (),
    coarse: bool = False,
    costs: Array | None = None,
) -> Attempt:
    """Seek the central scalings that prove `level`, or stability alone if `response` has only the blocks' channels.

    The channels are real repeated scalars of these `sizes`, then complex `blocks`.
    `start` may hold the `unknowns` of a nearby frequency. The scalars at the positions `unbounded` may have any
    real value. If `coarse`, scalings that have very little room may be missed, which makes a failure far cheaper.
    The `costs` of the real scalars are 1 by default. A higher one keeps that part of D smaller.
    """
    layout = layout_of(sizes, blocks, unbounded)
    scaled = response.copy()
    scaled[layout.order :] /= level
    z, y, w, u = _signals(scaled, layout.order)
    terms = (u.conj().T @ u - y.conj().T @ y)[None][: len(u)]
    cost = np.r_[layout.identity, np.zeros(layout.count), np.ones(len(terms))]
    cold = cost.copy()
    if costs is not None:
        factors = np.r_[costs, np.ones(len(layout.sizes) - len(costs))][layout.owner[layout.rows]]
        cost[: layout.count] *= factors
        cold[: layout.count] /= np.sqrt(factors)
    program = interior_point.Program(layout, w - z, w + z, terms, np.zeros(terms.shape[1:]), cost, _STIFFNESS)
    steps = 0
    for guess in [cold] if start is None else [start, cold]:
        resolution = _COARSE if coarse else interior_point.FINEST
        solution = interior_point.find_center(program, guess, guess is start, deadline, resolution)
        steps += solution.steps
        multiplier = _multiplier(layout, solution.x, frequency, float(solution.x[-1]) if len(u) else 1.0, level)
        if holds(response, multiplier):
            return Attempt(frequency, multiplier, solution.x, np.zeros(len(sizes)), np.zeros(len(sizes)), steps)

    def moment(left: Array, right: Array) -> Array:
        entries = np.sum((multiplier.d @ left @ solution.dual) * right.conj(), axis=1).real
        return np.bincount(layout.owner, np.nan_to_num(entries), len(layout.sizes))

    suspect = np.clip(moment(w, z) / nonzero(moment(z, z)), -1, 1)
    error = w - suspect[layout.owner, None] * z
    pull = (suspect[layout.owner, None] * multiplier.d + 1j * multiplier.g) @ z
    errors, pulls = (signal @ solution.dual @ signal.conj().T for signal in (error, pull))
    products = np.sum(errors * pulls.T * (layout.owner[:, None] == layout.owner), axis=1).real
    leverage = np.bincount(layout.owner, np.nan_to_num(products), len(layout.sizes))
    shortfall = solution.remaining / (float(solution.x[-1] if len(u) else cost @ solution.x) or 1.0)
    reals = slice(len(sizes))
    branching_scores = moment(error, error)[reals]
    return Attempt(frequency, None, solution.x, suspect[reals], branching_scores, steps, leverage[reals], shortfall)


def gain_bound(
    response: Array, sizes: tuple[int, ...], accuracy: float = 1e-5, blocks: tuple[Repeated, ...] = ()
) -> float:
    """Return the least gain that scalings prove for a matrix whose first channels are as in `prove_level`.

    Only the level multiplies the input's weight, so this is one semidefinite program, with no bisection.
    The result is checked; it is infinite if no scalings were found.
    """
    layout = layout_of(sizes, blocks)
    order = layout.order
    response = rescale(response, channel_scale(np.abs(response), sizes, blocks))
    _, b, c, d = (
        np.linalg.norm(part) for row in np.split(response, [order]) for part in np.split(row, [order], axis=1)
    )
    typical = 2.0 ** round(math.log2(float(d + b * c / max(order, 1)) or 1.0))  # A power of two divides exactly.
    response[order:] /= typical
    response = rescale(response, channel_scale(np.abs(response), sizes, blocks))
    z, y, w, u = _signals(response, order)
    start = np.r_[layout.identity, np.zeros(layout.count), 1.0]
    cost = np.r_[1e-4 * accuracy * start[:-1], 1.0]
    program = interior_point.Program(layout, w - z, w + z, (u.conj().T @ u)[None], -y.conj().T @ y, cost, 1e-14)
    solution = interior_point.minimize(program, start, accuracy)
    for inflation in (1, 1 + accuracy, 1.01, 2):
        level = math.sqrt(max(solution.x[-1], 1e-300)) * inflation
        if holds(response, _multiplier(layout, solution.x, 0.0, level**2, level)):
            return float(upward(level * typical))
    return math.inf
