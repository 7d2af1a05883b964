"""Searches for the least change of gain, phase, delay or disk that makes some case of a loop unstable."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...bounding.bounds import named_case
from ...bounding.search import Search
from ...certificate.family import Box, Family
from ...certificate.margins.kinds import change_names
from ...certificate.norms import Case, Norm
from ...common.budget import Budget
from ...common.errors import IllPosedError
from ...lft.system import UncertainSystem
from ...numerics.grids import span
from ...numerics.linear import Array, nonzero
from ..worst_case.stability import LARGEST_MARGIN
from .changed import changed_loop, true_delays

_STABILITY = Norm("stability")
_SHORTEST = 1e-3
"""The all-pass of a delay has no limit at zero, so a search starts at this share of the longest delay."""
_STEPS = (0.03, 1e-3, 1e-6)
"""The shares by which a search stays below the best change found, coarse to fine."""
_MOST_ROUNDS = 40
_LEAST_SHARE = 1e-9


@dataclass(frozen=True)
class Witness:
    """With `change` in the opened channels, the case `values` has a pole on the axis at `frequency`.

    The `extent` of a change is its size, or for a gain the logarithm of it. If it is 0, the case is unstable as it
    is, or with any delay at all.
    """

    extent: float
    frequency: float | None
    values: dict[str, Any]
    change: Array
    is_unstable: bool = False


class WitnessSearch:
    """Looks for witnesses in all channels of a sensitivity. `best` is the least so far, also after an interruption."""

    def __init__(self, sensitivity: UncertainSystem, kind: str, budget: Budget, seed: int) -> None:
        self.base = Family.of(sensitivity)
        self.best: Witness | None = None
        self._kind, self.budget, self._seed = kind, budget, seed
        self._names, self._lft = change_names(sensitivity), self.base.closed()
        slowest, fastest = span(self.base.at(self.base.nominal).poles)
        self.extents = {
            "gain": [math.log(size) for size in (2, 8, LARGEST_MARGIN)],
            "phase": [0.5, 1.5, math.pi],
            "delay": list(np.geomspace(0.1 / fastest, LARGEST_MARGIN / slowest, 8)),
            "disk": [0.5, 2.0, 16.0, LARGEST_MARGIN],
        }[kind]
        self._fixed = changed_loop(self._lft, kind, self._names, 1 / math.sqrt(slowest * fastest))
        places = {variable.name: index for index, variable in enumerate(self._fixed.variables)}
        self._own = np.array([places[variable.name] for variable in self.base.variables], int)
        self._added = np.array([places[name] for name in self._names if name in places], int)

    @property
    def extent(self) -> float:
        return self.best.extent if self.best else math.inf

    def _point(self, parameters: Array, changes: Array) -> Array:
        point = self._fixed.nominal.copy()
        point[self._own] = parameters
        point[self._added] = (np.exp(changes) if self._kind == "gain" else changes)[: len(self._added)]
        return point

    def _changes(self, point: Array, extent: float) -> Array:
        """Return the signed extent of the change in each channel."""
        if self._kind == "disk":
            return np.full(len(self._names), extent)
        return np.log(point[self._added]) if self._kind == "gain" else point[self._added]

    def _search(self, extent: float, box: Box | None = None) -> Search:
        family = changed_loop(self._lft, "disk", self._names, extent) if self._kind == "disk" else self._fixed
        if box is None:
            stated, ones = self.base.ranges(), np.full(len(self._names), extent)
            least = _SHORTEST * ones if self._kind == "delay" else -ones
            box = Box(self._point(stated.low, least), self._point(stated.high, ones))
        return Search(family, box, _STABILITY, self.budget.deadline, self._seed)

    def _visit(self, parameters: Array, changes: Array) -> Case:
        self.budget.check()
        search = self._search(float(np.abs(changes).max()))
        search.visit(self._point(parameters, changes))
        return search.best

    def run(self, start: float, effort: float = 1.0) -> None:
        """Search the whole box. If `start` is finite, only smaller changes than that are of interest."""
        if self._is_unstable(self.base.nominal):
            return
        for extent in self.extents:
            if extent < 8 * min(self.extent, start if effort < 1 else math.inf):
                for case in self._unstable_at(self.base.nominal, extent):
                    self._pull_in(case, extent)
        for extent in [min(start, self.extent)] if min(start, self.extent) < math.inf else self.extents:
            if self._explore(extent * (1 - _STEPS[-1]), effort):
                break
        for _ in range(_MOST_ROUNDS if effort >= 1 else 0):
            if not (self.extent < start and self._explore(self.extent * (1 - _STEPS[1]), effort)):
                break

    def try_case(self, values: Mapping[str, Any], least: float) -> None:
        """Start from a named case, if it has a smaller margin than the extent `least`."""
        extent = min(least, self.extents[-1]) * (1 - _STEPS[1])
        for case in self._unstable_at(self.base.array(values), extent) if extent else ():
            self._improve(case, extent)

    def _unstable_at(self, parameters: Array, extent: float) -> list[Case]:
        """Return the cases that the same change in all channels makes unstable."""
        signs = (1, -1) if self._kind == "gain" else (1,)
        found = (self._visit(parameters, np.full(len(self._names), sign * extent)) for sign in signs)
        return [case for case in found if case.unstable]

    def _explore(self, extent: float, effort: float) -> bool:
        if not extent:
            return False
        search = self._search(extent)
        search.explore(effort=effort)
        return self._improve(search.best, extent)

    def adopt(self, values: Mapping[str, float], extent: float) -> bool:
        """Start from an unstable case of the auxiliary system of this extent. Return whether that did better."""
        point = self._fixed.array(values)
        return self._improve(self._visit(point[self._own], self._changes(point, extent)), extent)

    def probe(self, parameters: Box, point: Array, changes: Box, start: Array, frequency: float) -> bool:
        """Search around one frequency, in a small box of parameters and of changes. Return whether that did better."""
        extent = float(np.abs(np.r_[changes.low, changes.high]).max())
        low = np.maximum(changes.low, _SHORTEST * changes.high) if self._kind == "delay" else changes.low
        box = Box(self._point(parameters.low, low), self._point(parameters.high, changes.high))
        search = self._search(extent, box)
        self._follow(search, self._point(point, start), frequency)
        return self._improve(search.best, extent)

    def _follow(self, search: Search, point: Array, frequency: float) -> None:
        box, turns = search.box, np.array([variable.turn for variable in search.family.variables])
        offset = box.clip(point) - box.center
        angles = np.tan(turns * offset) / nonzero(np.tan(turns * box.radius))
        search.follow(np.where(turns > 0, angles, offset / nonzero(box.radius)), frequency)

    def _improve(self, case: Case, extent: float) -> bool:
        """Pull an unstable case in, then search again just inside it, until it is a local optimum."""
        before = self.extent
        if not (case.unstable and (found := self._pull_in(case, extent))):
            return False
        steps = list(_STEPS)
        for _ in range(_MOST_ROUNDS):
            if not steps or self.extent < _SHORTEST**3 * self.extents[0]:
                break
            previous, inside = self.extent, self.extent * (1 - steps[0])
            search = self._search(inside)
            self._follow(search, found.point, found.frequency or 0.0)
            nearest = search.best
            if not nearest.unstable and search.family.extra and nearest.value > 0:
                inside, changes = self.extent, self._changes(nearest.point, inside) / (1 - steps[0])
                nearest = self._visit(nearest.point[self._own], changes)
            better = self._pull_in(nearest, inside) if nearest.unstable else None
            found = better or found
            if not (search.best.unstable and self.extent < previous * (1 - 1e-5)):
                steps.pop(0)
        return self.extent < before

    def _is_unstable(self, parameters: Array) -> bool:
        """Whether the case is unstable with no change at all, which leaves no margin."""
        search = Search(self.base, self.base.ranges(), _STABILITY)
        search.visit(parameters)
        if (case := search.best).unstable:
            self.best = Witness(0.0, case.frequency, named_case(self.base, case), np.zeros(len(self._names)), True)
        return case.unstable

    def _fails_with_any_delay(self, parameters: Array) -> bool:
        """Whether the loop gain at infinite frequency reaches 1, so that any delay puts roots on or beyond the axis."""
        direct = self.base.at(parameters).parts[3][self.base.extra :, self.base.extra :]
        roots = np.linalg.eigvals(direct)
        if fails := bool((np.abs(1 - roots) >= np.abs(roots)).any()):
            self.best = Witness(0.0, math.inf, self.base.named(parameters), np.zeros(len(direct)))
        return fails

    def _pull_in(self, case: Case, extent: float) -> Case | None:
        """Shrink the change of an unstable case to where stability is lost. Return that case if it is the best."""
        parameters, changes = case.point[self._own], self._changes(case.point, extent)
        if self._is_unstable(parameters) or (self._kind == "delay" and self._fails_with_any_delay(parameters)):
            return case
        case, share = self._boundary(case, parameters, changes)
        if self._kind == "delay" and not case.blocks and share <= _LEAST_SHARE:
            return None
        case = self._at_positive_frequency(case)
        witness = self._describe(case, share * extent)
        if not witness.extent < self.extent:
            return None
        self.best = witness
        return case

    def _boundary(self, case: Case, parameters: Array, changes: Array) -> tuple[Case, float]:
        """Return the unstable case at the least share of `changes` that was found, and that share."""
        inside, outside = 0.0, 1.0
        below, above, side = math.nan, _excess(case), 0
        while outside - inside > (1e-7 if case.blocks else 1e-11) * outside and outside > _LEAST_SHARE:
            share = min(inside + 0.34, (inside + outside) / 2)
            if below < 0 <= above and abs(side) < 4:  # Dynamics tell how far off a case is: the Illinois method.
                share = inside + (outside - inside) * float(np.clip(below / (below - above), 1e-3, 1 - 1e-3))
            trial = self._visit(parameters, share * changes)
            if trial.unstable:
                case, outside, above = trial, share, _excess(trial)
                below, side = below / (2 if side > 0 else 1), max(side, 0) + 1
            else:
                inside, below = share, trial.value - 1 if trial.value else math.nan
                above, side = above / (2 if side < 0 else 1), min(side, 0) - 1
            if case.blocks and _excess(case) < 1e-9:
                break
        return case, outside

    def _at_positive_frequency(self, case: Case) -> Case:
        """A lag at a negative frequency is a lead at the positive one."""
        with contextlib.suppress(IllPosedError):
            if self._kind == "phase" and not case.blocks and (self._fixed.at(case.point).unstable_pole or 0j).imag < 0:
                return replace(case, point=self._point(case.point[self._own], -case.point[self._added]))
        return case

    def _describe(self, case: Case, extent: float) -> Witness:
        changes = self._changes(case.point, extent)
        blocks = {quantity.name: block for quantity, block in zip(self._fixed.dynamics, case.blocks, strict=False)}
        if self._kind == "delay":
            changes = true_delays(changes, case.frequency or 1e-300)
        elif self._kind == "disk":
            changes = extent * np.array([blocks[name].item() for name in self._names])
        own = tuple(blocks[quantity.name] for quantity in self.base.dynamics if blocks)
        values = named_case(self.base, replace(case, point=case.point[self._own], blocks=own))
        size = float(np.abs(changes).max())
        return Witness(size, case.frequency, values, np.exp(changes) if self._kind == "gain" else changes)


def _excess(case: Case) -> float:
    """Return by how much the dynamics of an unstable case could be larger than it takes, or NaN if it has none."""
    return 1 / float(np.linalg.norm(case.blocks[0], 2)) - 1 if case.blocks else math.nan
