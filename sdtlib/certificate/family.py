"""An LFT prepared for many evaluations, at points or over boxes of its quantities."""

from __future__ import annotations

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
from ..lft.reduction import reduce
from ..lft.symmetric import refuse_symmetric
from ..lft.system import as_system
from ..lft.variables import STATE, Variable
from ..lft.zero import is_exactly_zero, is_zero_within_rounding
from ..numerics.accurate import change_basis
from ..numerics.blocks import channel_count
from ..numerics.cancellation import output_basis
from ..numerics.enclosure import Enclosure, concatenate, solve, upward
from ..numerics.frozen import Frozen
from ..numerics.linear import EPSILON, Array, balance, invert, nonzero, rescale
from ..numerics.modal import EnclosedParts
from ..numerics.peaks import EVERY_FREQUENCY, Band
from ..numerics.stability import is_stable, is_unstable, separating_basis

WIDEST_CHART = 1.01 * math.pi / 4
"""An angle's box is halved if `turn` times its radius exceeds this, so that its tangent stays about 1 or less."""
MOST_SPLIT_ANGLES = 2
"""So many wide angles are covered by two boxes each. Any further ones get twice the channels, since boxes multiply."""
WHOLE_TURN = 1.5
"""From here on, `turn` times the radius is so near to the tangent's pole at π/2 that a box counts as a whole turn."""
_CHART_ROUNDING = 8 * EPSILON
"""Bounds the rounding in the ends, the centre and the radius of a box, and in a sine or a tangent, relative to them."""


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
        return self.cut(index, float(self.center[index]))

    def cut(self, index: int, place: float) -> tuple[Box, Box]:
        is_cut = np.arange(len(self.low)) == index
        below, above = np.where(is_cut, place, self.high), np.where(is_cut, place, self.low)
        return replace(self, high=below), replace(self, low=above)

    def clip(self, point: Array) -> Array:
        return np.clip(point, self.low, self.high)


class Family:
    """The systems that an LFT describes. A point is an array with one physical value for each of `variables`.

    Uncertain dynamics are not among these: their `extra` channels are the first outputs and inputs of `lft`.
    `error` bounds, entry by entry, how far the true matrix may lie from `lft.matrix`. Proofs hold for all within it.
    `links` marks the entries of the true matrix that may differ from zero.

    A family may stand for a sampled or delayed loop on only a band of frequencies, its `axis`. A proof about it then
    shows that no case has a pole on that part of the imaginary axis, and says nothing of its stability.
    """

    def __init__(self, lft: Lft, balanced: bool = True, axis: Band = EVERY_FREQUENCY) -> None:
        self._whole, self.axis = lft, axis
        self.dynamics = sorted(
            {v.quantity for v in lft.variables if isinstance(v.quantity, Dynamics)}, key=lambda q: q.name
        )
        refuse_symmetric(self.dynamics)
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
        self.error = np.zeros(self.lft.matrix.shape)
        self.links = self.lft.matrix != 0

    def _copy(self) -> Family:
        family = copy.copy(self)
        for name in ("basis", "working_matrix", "is_zero", "is_strictly_proper", "without_dynamics"):
            vars(family).pop(name, None)
        return family

    def with_matrix(self, matrix: Enclosure, links: Array) -> Family:
        """Return the family of the same variables whose true matrix lies in an enclosure, and is 0 outside `links`."""
        family = self._copy()
        family.lft = Lft(np.where(links, matrix.center, 0), self.lft.channels)
        family.error, family.links, family._whole = np.where(links, matrix.radius, 0), links, family.closed()
        return family

    def in_basis(self, basis: Array | None) -> Family:
        """Return the same family, to be worked on in these states."""
        family = self._copy()
        family.basis = basis
        return family

    def on_axis(self, axis: Band) -> Family:
        """Return the same family, for another band of frequencies."""
        family = self._copy()
        family.axis = axis
        return family

    @classmethod
    def of(cls, system: Any, fixed: Mapping[str, float] | None = None, axis: Band = EVERY_FREQUENCY) -> Family:
        """Return the family over the parameters of a system. Tunables, and whatever `fixed` names, are held."""
        lft = as_system(system).realization
        held = {v.name: v.quantity.nominal for v in lft.variables if isinstance(v.quantity, Tunable)}
        lft = reduce(lft.fix(held | dict(fixed or {})))
        wide = [variable for variable in lft.variables if variable.turn * variable.quantity.scale > WIDEST_CHART]
        for variable in sorted(wide, key=lambda variable: -len(lft.groups[variable]))[MOST_SPLIT_ANGLES:]:
            lft = halve(lft, variable)
        return cls(lft, axis=axis)

    @cached_property
    def basis(self) -> Array | None:
        """The states in which the family is worked on, if its own would lose too many digits to rounding."""
        states = slice(self.order, self.order + self.states)
        basis = separating_basis(self.lft.matrix[states, states], self.axis)
        if basis is None and not (self.is_uncertain or self.is_banded):
            return output_basis(self.lft.matrix, self.states)
        return basis

    @property
    def stated_matrix(self) -> Enclosure:
        return Enclosure(self.lft.matrix, self.error if self.error.any() else None)

    @cached_property
    def working_matrix(self) -> Enclosure:
        """The matrix in the states of `basis`. Every evaluation and every proof starts from this."""
        return self.stated_matrix if self.basis is None else change_basis(self.stated_matrix, self.basis, self.order)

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
        for index in np.flatnonzero(turns * box.radius > WIDEST_CHART)[:1]:
            if turns[index] * box.radius[index] > 2 * WIDEST_CHART:
                cut = np.where(np.arange(len(turns)) == index, box.low + math.pi / turns[index], box.high)
                box = replace(box, high=cut)
            return [part for half in box.halves(index) for part in self.charted(half)]
        return [box]

    def whole_turns(self, box: Box) -> tuple[Box, tuple[int, ...]]:
        """Return the box with half a turn for each angle that makes about a whole one, and the positions of these.

        On the chart of that half, the coordinate of such an angle takes every real value, and infinity.
        """
        turns = np.array([variable.turn for variable in self.variables])
        is_whole, radius = turns * box.radius >= WHOLE_TURN, math.pi / 4 / nonzero(turns)
        low, high = np.where(is_whole, box.center - radius, box.low), np.where(is_whole, box.center + radius, box.high)
        return replace(box, low=low, high=high), tuple(np.flatnonzero(is_whole).tolist())

    @property
    def is_uncertain(self) -> bool:
        return bool(self.order or self.extra)

    @property
    def is_banded(self) -> bool:
        return self.axis != EVERY_FREQUENCY

    @cached_property
    def without_dynamics(self) -> Family:
        """The family of the same variables, with its uncertain dynamics at zero."""
        return Family(self.lft[self.extra :, self.extra :], axis=self.axis)

    def closed(self) -> Lft:
        """Return the LFT from which `Family(lft, balanced=False)` makes this same family."""
        return self.closed_like(self.lft)

    def closed_like(self, lft: Lft) -> Lft:
        """Close the first signals of an LFT by the uncertain dynamics of this family."""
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
        """Estimate the LFT whose channels, in [-1, 1], range over `box`. Their labels keep only the grouping."""
        return Lft(self._recentered(box.center, list(box.radius)), self.lft.channels)

    def at(self, point: Array, balanced: bool = True) -> Frozen:
        """Estimate the system at a point, or raise `IllPosedError`."""
        order = self.order
        matrix = self._recentered(point, [None] * len(point))
        if balanced:
            matrix = rescale(matrix, np.r_[np.ones(order), balance(np.abs(matrix[order:, order:]), self.states)])
        return Frozen(
            matrix[order:, order:],
            self.states,
            matrix[order:, :order],
            matrix[:order, order:],
            self._members,
            self.axis,
        )

    def _recentered(self, point: Array, radii: list[Any]) -> Array:
        charts = [v.chart(value, radius) for v, value, radius in zip(self.variables, point, radii, strict=True)]
        a, b, c, d = np.array(charts).reshape(-1, 4).T @ self._members
        order, matrix = self.order, self.working_matrix.center
        loop = matrix[:order, :order] * c
        driven = np.hstack([matrix[:order, :order] * d - np.diag(b), matrix[:order, order:]])
        top = invert(np.diag(a) - loop, np.diag(np.abs(a)) + np.abs(loop)) @ driven
        bottom = np.hstack([matrix[order:, :order] * d, matrix[order:, order:]]) + (matrix[order:, :order] * c) @ top
        result = np.vstack([top, bottom])
        if not np.isfinite(result).all():
            raise IllPosedError("the system's numbers overflow")
        return result

    def enclosure(self, box: Box) -> Enclosure:
        """Enclose the matrix of `over`, or raise `IllPosedError` if the centre of the box may be ill-posed."""
        turns = np.array([variable.turn for variable in self.variables])
        if not (np.abs(turns * box.radius) < WHOLE_TURN).all():
            raise IllPosedError("the range of an angle is too wide for one chart")
        order, matrix = self.order, self.working_matrix
        if not order:
            return matrix
        owners = np.repeat(np.arange(len(self.sizes)), self.sizes)
        a, b, c, d = (coefficient[owners] for coefficient in self._enclosed_charts(box, turns))
        identity = np.eye(order)
        with np.errstate(all="ignore"):
            # The old channels are w = c p + d q and z = a p + b q, where p and q are the new z and w.
            driven = concatenate([matrix[:, :order] * d, matrix[:, order:]], axis=1)
            driven = driven - concatenate([b * np.eye(len(matrix), order), np.zeros(matrix[:, order:].shape)], axis=1)
            top = solve(a * identity - matrix[:order, :order] * c, driven[:order])
            result = concatenate([top, driven[order:] + (matrix[order:, :order] * c) @ top])
        if not np.isfinite(result.magnitude).all():
            raise IllPosedError("the equations may have no unique solution")
        return result.snapped()

    def _enclosed_charts(self, box: Box, turns: Array) -> list[Enclosure]:
        """Enclose the coefficients of `Variable.chart`, for every box whose ends are within rounding of these."""
        pairs = zip(self.variables, box.center, box.radius, strict=True)
        charts = np.array([variable.chart(center, radius) for variable, center, radius in pairs]).T
        slack = _CHART_ROUNDING * (np.abs(box.low) + np.abs(box.high) + np.abs(self.nominal))
        slack[(box.low == self.nominal) & (box.high == self.nominal)] = 0
        scales = np.array([1.0 if variable.turn else variable.quantity.scale for variable in self.variables])
        # In an angle, no coefficient has a slope above 2 (1 + tan²) by the centre or by the radius.
        of_angles = 4 * (1 + np.tan(turns * box.radius) ** 2) * np.abs(turns) * slack
        errors = np.where(turns != 0, of_angles, np.outer([0, 0, 1, 1], slack / scales))
        errors = upward(errors + _CHART_ROUNDING * np.abs(charts))
        return [Enclosure(center, error) for center, error in zip(charts, errors, strict=True)]

    def enclosure_at(self, point: Array) -> EnclosedParts:
        """Enclose the state space at a point, or raise `IllPosedError`. Uncertain dynamics are its first signals."""
        matrix = self.working_matrix if (point == self.nominal).all() else self.enclosure(Box(point, point))
        return _split(matrix[self.order :, self.order :], self.states)

    def is_stable_at(self, point: Array) -> bool:
        """Whether the case at a point, with no uncertain dynamics, is proven well-posed and stable."""
        try:
            return is_stable(self.enclosure_at(point)[0])
        except IllPosedError:
            return False

    def is_unstable_at(self, point: Array) -> bool:
        """Whether the case at a point, with no uncertain dynamics, is proven to have a pole right of the axis."""
        try:
            return is_unstable(self.enclosure_at(point)[0])
        except IllPosedError:
            return False

    @cached_property
    def is_strictly_proper(self) -> bool:
        """Whether the gain at infinite frequency is zero for all values, but for the rounding of the assembly."""
        return is_zero_within_rounding(self._whole.opened(STATE)[self.states :, self.states :])

    @cached_property
    def is_zero(self) -> bool:
        """Whether the response is exactly zero, for all values and frequencies."""
        if self.error.any():
            return is_exactly_zero(self._pattern())
        return is_exactly_zero(self._whole)

    def _pattern(self) -> Lft:
        """Return an LFT with the same links and only positive entries, in which nothing cancels."""
        return self.closed_like(Lft(self.links.astype(float), self.lft.channels))


def _split(matrix: Enclosure, states: int) -> EnclosedParts:
    return matrix[:states, :states], matrix[:states, states:], matrix[states:, :states], matrix[states:, states:]


def channels_as_signals(family: Family, box: Box, limited: bool) -> EnclosedParts:
    """Enclose the state space M whose first inputs and outputs are the uncertain channels, normalised on `box`.

    Unless `limited`, it has no others.
    """
    matrix = family.enclosure(box)
    order, end = family.order, family.order + family.states
    rows, columns = (
        np.r_[order:end, :order, end : size if limited else end + family.extra].astype(int) for size in matrix.shape
    )
    a, b, c, d = _split(matrix[np.ix_(rows, columns)], family.states)
    if box.bound == 1 or not family.extra:
        return a, b, c, d
    gains = np.ones(d.shape[1])
    gains[order : order + family.extra] = box.bound
    return a, b * gains, c, d * gains


def scale_channels(parts: EnclosedParts, scale: Array) -> EnclosedParts:
    """Return M with its first channels in other units, which changes nothing if `scale` commutes with Δ."""
    a, b, c, d = parts
    rows, columns = (np.r_[scale, np.ones(size - len(scale))] for size in d.shape)
    return a, b * columns, c / rows[:, None], d / rows[:, None] * columns
