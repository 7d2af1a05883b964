"""D,G scalings at one frequency: those that prove a given level, and the best level that any can prove."""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..certificate.full_block import FullBlock
from ..certificate.inequality import Multiplier, holds
from ..numerics.blocks import Repeated, channel_count
from ..numerics.enclosure import upward
from ..numerics.linear import Array, adjoint, balance, nonzero, rescale
from ..numerics.positivity import graph_basis
from ..sdp import interior_point
from ..sdp.interior_point import Solution
from ..sdp.layout import Groups, Layout, layout_of

STIFFNESS = 1e-4
"""A light cost on G, without which G grows without bound wherever M is nearly real."""
_MANY_CHANNELS, _LIGHT_BARRIER = 32, 0.3
"""From so many channels, the signs of the scalings have this weight in the barrier. They hold at every frequency, so
the room is better spent on the LMI itself: that saves about a seventh of the nodes."""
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


@dataclass(frozen=True)
class Question:
    """Whether scalings prove a `level` for a `response`, or stability alone if it has only the blocks' channels.

    The channels are real repeated scalars of these `sizes`, then complex `blocks`. The scalars at the positions
    `unbounded` may have any real value. Each of the `groups` of scalars gets a full block.
    """

    response: Array
    sizes: tuple[int, ...]
    frequency: float
    level: float
    blocks: tuple[Repeated, ...] = ()
    unbounded: tuple[int, ...] = ()
    groups: Groups = ()

    @functools.cached_property
    def layout(self) -> Layout:
        return layout_of(self.sizes, self.blocks, self.unbounded, self.groups)

    @functools.cached_property
    def signals(self) -> tuple[Array, Array, Array, Array]:
        """The rows z, y, w and u of a basis of the graph, with y in units of the level."""
        scaled, order = self.response.copy(), self.layout.order
        scaled[order:] /= self.level
        z, y, w, u = np.split(graph_basis(scaled), [order, len(scaled), len(scaled) + order])
        return z, y, w, u

    @property
    def has_signals(self) -> bool:
        return self.response.shape[1] > self.layout.order

    def cost_and_start(self, costs: Array | None) -> tuple[Array, Array]:
        """The cost is the trace of D, with its `costs`, plus t. That of a full block is about the same."""
        layout, given = self.layout, np.zeros(0) if costs is None else costs
        factors = np.r_[given, np.ones(len(layout.sizes) - len(given))][layout.owner]
        rest = np.r_[np.zeros(layout.size - layout.count), np.ones(int(self.has_signals))]
        cost, start = (np.r_[layout.identity * factors[layout.rows] ** power, rest] for power in (1, -0.5))
        for stack in layout.full_blocks:
            own, vertices = factors[stack.channels], np.count_nonzero(stack.is_vertex)
            prices = np.where(stack.is_vertex[:, None], 1 / vertices, own[:, None])
            cost[stack.places] = stack.traces(stack.moments(stack.frames(), prices[..., None] * np.eye(own.shape[1])))
            start[stack.places] = stack.diagonal_start(-(own**-0.5) - 1, own**-0.5)
        return cost, start

    def multiplier(self, x: Array) -> Multiplier:
        layout, count = self.layout, self.layout.count
        stacks = (map(FullBlock, stack.channels, stack.in_z_and_w(x)) for stack in layout.full_blocks)
        d, g, weight = layout.unpack(x[:count]), layout.unpack(x[count : 2 * count]), x[-1] if self.has_signals else 1
        return Multiplier(self.frequency, d, g, float(weight), self.level, full_blocks=tuple(itertools.chain(*stacks)))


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
    groups: Groups = (),
) -> Attempt:
    """Seek the central scalings that answer a `Question`.

    `start` may hold the `unknowns` of a nearby frequency. If `coarse`, scalings that have very little room may be
    missed, which makes a failure far cheaper. The `costs` of the real scalars are 1 by default. A higher one keeps that
    part of D smaller.
    """
    question = Question(response, sizes, frequency, level, blocks, unbounded, groups)
    (z, y, w, u), layout = question.signals, question.layout
    terms = (adjoint(u) @ u - adjoint(y) @ y)[None][: len(u)]
    cost, cold = question.cost_and_start(costs)
    offset, weight = np.zeros(terms.shape[1:]), _LIGHT_BARRIER if layout.order >= _MANY_CHANNELS else 1.0
    program = interior_point.Program(layout, w - z, w + z, terms, offset, cost, STIFFNESS, weight)
    steps = 0
    for guess in [cold] if start is None else [start, cold]:
        resolution = _COARSE if coarse else interior_point.FINEST
        solution = interior_point.find_center(program, guess, guess is start, deadline, resolution)
        steps += solution.steps
        multiplier = question.multiplier(solution.x)
        if holds(response, multiplier, layout.owner):
            return Attempt(frequency, multiplier, solution.x, np.zeros(len(sizes)), np.zeros(len(sizes)), steps)
    shortfall = solution.remaining / (float(solution.x[-1] if len(u) else cost @ solution.x) or 1.0)
    return replace(failed_attempt(question, solution), steps=steps, shortfall=shortfall)


def failed_attempt(question: Question, solution: Solution) -> Attempt:
    """Read advice from the dual of an LMI, which is its relaxed solution."""
    layout, reals, (z, _, w, _) = question.layout, len(question.sizes), question.signals
    # A full block stands for D and G by its parts within each parameter.
    form = question.multiplier(solution.x).form(layout.order, layout.order).center
    is_own = layout.owner[:, None] == layout.owner
    cross, d = (part * is_own for part in np.split(form[layout.order :], 2, axis=1))

    def moment(left: Array, right: Array) -> Array:
        entries = np.sum((d @ left @ solution.dual) * right.conj(), axis=1).real
        return np.bincount(layout.owner, np.nan_to_num(entries), len(layout.sizes))

    suspect = np.clip(moment(w, z) / nonzero(moment(z, z)), -1, 1)
    error = w - suspect[layout.owner, None] * z
    pull = (suspect[layout.owner, None] * d + cross) @ z
    errors, pulls = (signal @ solution.dual @ adjoint(signal) for signal in (error, pull))
    products = np.sum(errors * pulls.T * is_own, axis=1).real
    leverage = np.bincount(layout.owner, np.nan_to_num(products), len(layout.sizes))
    # The score is what the form would fall by, if the parameter had its suspect value. For D and G that is e* D e.
    coupled = (form[layout.order :] * ~np.tile(is_own, 2)) @ np.vstack([z, w]) @ solution.dual
    through_others = np.bincount(layout.owner, np.nan_to_num(np.vecdot(error, coupled).real), len(layout.sizes))
    scores = moment(error, error) + 2 * through_others.clip(0)
    advice = suspect[:reals], scores[:reals], solution.steps, leverage[:reals]
    return Attempt(question.frequency, None, solution.x, *advice)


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
    question = Question(response, sizes, 0.0, 1.0, blocks)
    z, y, w, u = question.signals
    start = np.r_[layout.identity, np.zeros(layout.count), 1.0]
    cost = np.r_[1e-4 * accuracy * start[:-1], 1.0]
    program = interior_point.Program(layout, w - z, w + z, (u.conj().T @ u)[None], -y.conj().T @ y, cost, 1e-14)
    solution = interior_point.minimize(program, start, accuracy)
    for inflation in (1, 1 + accuracy, 1.01, 2):
        level = math.sqrt(max(solution.x[-1], 1e-300)) * inflation
        if holds(response, replace(question.multiplier(solution.x), weight=level**2, level=level)):
            return float(upward(level * typical))
    return math.inf
