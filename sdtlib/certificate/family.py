"""An LFT prepared for many evaluations, at points or over boxes of its quantities."""

from __future__ import annotations

import contextlib
import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..common.errors import IllPosedError
from ..lft.angles import halve
from ..lft.core import Lft
from ..lft.expression import Dynamics, Tunable
from ..lft.reduction import minimize, reduce
from ..lft.system import as_system
from ..lft.variables import STATE, Variable
from ..numerics.blocks import channel_count
from ..numerics.frozen import Frozen
from ..numerics.linear import Array, balance, invert, nonzero, rescale
from .inequality import Parts

_WIDEST_CHART = 1.01 * math.pi / 4
MOST_SPLIT_ANGLES = 2
_WHOLE_TURN = 1.5
_NOISE = 1e-12


@dataclass(frozen=True)
class Box:
    """A range for each variable of a family, in physical units, and the `bound` on the gain of uncertain dynamics."""

    low: Array
    high: Array
    bound: float = 1.0

    @property
    def center(self) -> Array:
        return (self.low + self.high) / 2

    @property
    def radius(self) -> Array:
        return (self.high - self.low) / 2

    def halves(self, index: int) -> tuple[Box, Box]:
        cut = np.arange(len(self.low)) == index
        return replace(self, high=np.where(cut, self.center, self.high)), replace(
            self, low=np.where(cut, self.center, self.low)
        )

    def clip(self, point: Array) -> Array:
        return np.clip(point, self.low, self.high)


class Family:
    """The systems that an LFT describes. A point is an array with one physical value for each of `variables`.

    Uncertain dynamics are not among these: their `extra` channels are the first outputs and inputs of `lft`.
    `error` bounds, entry by entry, how far the true matrix may lie from `lft.matrix`. Proofs hold for all within it.
    """

    def __init__(self, lft: Lft, balanced: bool = True) -> None:
        self._whole = lft
        self.dynamics = sorted(
            {v.quantity for v in lft.variables if isinstance(v.quantity, Dynamics)}, key=lambda q: q.name
        )
        self.blocks = tuple((len(lft.groups[Variable(quantity)]), max(quantity.shape)) for quantity in self.dynamics)
        self.extra = channel_count(self.blocks)
        for quantity in reversed(self.dynamics):
            for index in reversed(range(max(quantity.shape))):
                lft = lft.opened(Variable(quantity, index=index))
        self.variables = tuple(sorted(lft.variables, key=lambda variable: variable.name))
        self.lft = lft.grouped([*self.variables, STATE])
        self.lft = self.lft.balanced() if balanced else self.lft
        self.sizes = tuple(len(lft.groups[variable]) for variable in self.variables)
        self.order = sum(self.sizes)
        self.states = lft.states
        self.nominal = np.array([variable.quantity.nominal for variable in self.variables])
        self._members = np.repeat(np.eye(len(self.sizes)), np.array(self.sizes, int), axis=1)
        self.error = np.zeros_like(self.lft.matrix)

    def widened(self, error: Array) -> Family:
        """Return the family whose matrix may lie up to `error` further from `lft.matrix`, and vary within that."""
        family = copy.copy(self)
        family.error = np.nextafter(self.error + error, math.inf) * ((self.error != 0) | (error != 0))
        return family

    @classmethod
    def of(cls, system: Any, fixed: Mapping[str, float] | None = None) -> Family:
        """Return the family over the parameters of a system. Tunables, and whatever `fixed` names, are held."""
        lft = as_system(system).realization
        held = {v.name: v.quantity.nominal for v in lft.variables if isinstance(v.quantity, Tunable)}
        lft = reduce(lft.fix(held | dict(fixed or {})))
        # An angle that spans more than half a turn needs two boxes, or twice the channels. Boxes multiply.
        wide = [variable for variable in lft.variables if variable.turn * variable.quantity.scale > _WIDEST_CHART]
        for variable in sorted(wide, key=lambda variable: -len(lft.groups[variable]))[MOST_SPLIT_ANGLES:]:
            lft = halve(lft, variable)
        return cls(lft)

    def ranges(self, factor: float = 1.0) -> Box:
        """Return the stated ranges, with each end moved to `factor` times its distance from the nominal value."""
        low, high = np.array([variable.quantity.range for variable in self.variables]).reshape(-1, 2).T
        if factor == 1:
            return Box(low, high)
        # Beyond one period on each side of the nominal value, an angle only repeats itself.
        period = np.array([math.pi / v.turn if v.turn else math.inf for v in self.variables])
        below, above = (np.minimum(factor * distance, period) for distance in (self.nominal - low, high - self.nominal))
        return Box(self.nominal - below, self.nominal + above, factor)

    def charted(self, box: Box) -> list[Box]:
        """Split a box into parts that `over` can take."""
        turns = np.array([variable.turn for variable in self.variables])
        for index in np.flatnonzero(turns * box.radius > _WIDEST_CHART)[:1]:
            if turns[index] * box.radius[index] > 2 * _WIDEST_CHART:
                cut = np.where(np.arange(len(turns)) == index, box.low + math.pi / turns[index], box.high)
                box = replace(box, high=cut)
            return [part for half in box.halves(index) for part in self.charted(half)]
        return [box]

    def whole_turns(self, box: Box) -> tuple[Box, tuple[int, ...]]:
        """Return the box with half a turn for each angle that makes about a whole one, and the positions of these.

        On the chart of that half, the coordinate of such an angle takes every real value, and infinity.
        """
        turns = np.array([variable.turn for variable in self.variables])
        is_whole, radius = turns * box.radius >= _WHOLE_TURN, math.pi / 4 / nonzero(turns)
        low, high = np.where(is_whole, box.center - radius, box.low), np.where(is_whole, box.center + radius, box.high)
        return replace(box, low=low, high=high), tuple(np.flatnonzero(is_whole).tolist())

    @property
    def is_uncertain(self) -> bool:
        return bool(self.order or self.extra)

    def closed(self) -> Lft:
        """Return the LFT from which `Family(lft, balanced=False)` makes this same family."""
        lft = self.lft
        for quantity, (copies, size) in zip(self.dynamics, self.blocks, strict=True):
            for index in range(size):
                lft = lft.closed(Variable(quantity, index=index), copies)
        return lft

    def array(self, values: Mapping[str, float]) -> Array:
        """Return the point with these values; what is not named stays nominal."""
        return np.array([values.get(variable.name, variable.quantity.nominal) for variable in self.variables])

    def named(self, point: Array) -> dict[str, float]:
        return {variable.name: float(value) for variable, value in zip(self.variables, point, strict=True)}

    def point(self, box: Box, normalized: Array) -> Array:
        """Return the point of `box` whose coordinates in `over` are `normalized`."""
        changes = [v.change(x, radius) for v, x, radius in zip(self.variables, normalized, box.radius, strict=True)]
        return box.clip(box.center + np.array(changes))

    def over(self, box: Box) -> Lft:
        """Return the LFT whose channels, in [-1, 1], range over `box`. Their labels keep only the grouping."""
        return Lft(self._recentered(box.center, list(box.radius)), self.lft.channels)

    def at(self, point: Array, balanced: bool = True) -> Frozen:
        """Return the system at a point, or raise `IllPosedError`."""
        order = self.order
        matrix = self._recentered(point, [None] * len(point))
        if balanced:
            matrix = rescale(matrix, np.r_[np.ones(order), balance(np.abs(matrix[order:, order:]), self.states)])
        return Frozen(
            matrix[order:, order:], self.states, matrix[order:, :order], matrix[:order, order:], self._members
        )

    def _recentered(self, point: Array, radii: list[Any]) -> Array:
        charts = [v.chart(value, radius) for v, value, radius in zip(self.variables, point, radii, strict=True)]
        a, b, c, d = np.array(charts).reshape(-1, 4).T @ self._members
        order, matrix = self.order, self.lft.matrix
        loop = matrix[:order, :order] * c
        driven = np.hstack([matrix[:order, :order] * d - np.diag(b), matrix[:order, order:]])
        top = invert(np.diag(a) - loop, np.diag(np.abs(a)) + np.abs(loop)) @ driven
        bottom = np.hstack([matrix[order:, :order] * d, matrix[order:, order:]]) + (matrix[order:, :order] * c) @ top
        result = np.vstack([top, bottom])
        if not np.isfinite(result).all():
            raise IllPosedError("the system's numbers overflow")
        return result

    @cached_property
    def is_strictly_proper(self) -> bool:
        """Whether the gain at infinite frequency is zero for all values."""
        return _is_zero(self._whole.opened(STATE)[self.states :, self.states :])

    @cached_property
    def is_zero(self) -> bool:
        return _is_zero(self._whole)


def _is_zero(lft: Lft) -> bool:
    return not lft.nominal.any() and not minimize(lft).order and _cancels_near_poles(lft)


def _cancels_near_poles(lft: Lft) -> bool:
    """Whether only rounding is left beside each pole, where a resonance magnifies what reduction would neglect."""
    random = np.random.default_rng(0)
    quantities = {variable.name: variable.quantity for variable in lft.variables}
    for reach in (0.0, 0.5, 1.0):
        point = {name: q.nominal + reach * q.scale * random.uniform(-1, 1) for name, q in quantities.items()}
        try:
            a, b, c, d = lft.fix(point).balanced().parts
        except IllPosedError:
            continue
        for pole in np.linalg.eigvals(a):
            with contextlib.suppress(np.linalg.LinAlgError):
                states = np.linalg.solve((pole + abs(pole.real)) * np.eye(len(a)) - a, b)
                if (
                    np.abs(c @ states + d) > _NOISE * (np.abs(c).sum(axis=1)[:, None] * np.abs(states).max(axis=0))
                ).any():
                    return False
    return True


def channels_as_signals(family: Family, box: Box, limited: bool) -> Parts:
    """Return the state space M whose first inputs and outputs are the uncertain channels, normalised on `box`.

    Unless `limited`, it has no others.
    """
    matrix = family.over(box).matrix
    order, end, n = family.order, family.order + family.states, family.states
    rows, columns = (
        np.r_[order:end, :order, end : size if limited else end + family.extra].astype(int) for size in matrix.shape
    )
    matrix = matrix[np.ix_(rows, columns)]
    matrix[:, n + order : n + order + family.extra] *= box.bound
    return matrix[:n, :n], matrix[:n, n:], matrix[n:, :n], matrix[n:, n:]


def scale_channels(parts: Parts, scale: Array) -> Parts:
    """Return M with its first channels in other units, which changes nothing if `scale` commutes with Δ."""
    a, b, c, d = parts
    rows, columns = (np.r_[scale, np.ones(size - len(scale))] for size in d.shape)
    return a, b * columns, c / rows[:, None], d / rows[:, None] * columns
