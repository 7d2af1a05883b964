"""A pointing budget at one design: its bound from the sizes of its parts, and its figures in single cases."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

from ..bounding.bounds import Bounds
from ..certificate.pointing import Effect, Statistics, gaussian_factor
from ..common.errors import UnsupportedError
from ..pointing.budget import AxisBudget, PointingBudget
from ..pointing.indices import Index
from ..pointing.quadrature import Errors
from .budget_cases import Cases, Outcome, Transfer
from .budget_parts import Recipe
from .budget_ripple import Ripple
from .composite import Choices, Design, Sizes

Case = Mapping[str, Any]


@dataclass(frozen=True)
class BudgetAtDesign:
    """The outputs `labels`, each divided by its one of `scales`, are limited in their length or on `each_axis`."""

    design: Design
    transfer: Transfer
    index: Index
    statistics: Statistics
    labels: Sequence[str]
    scales: Sequence[float]
    each_axis: bool
    limit: float | None

    @cached_property
    def _cases(self) -> Cases:
        return Cases(self.transfer, self.index, self.design.held, self.statistics.is_relative)

    @property
    def groups(self) -> list[list[int]]:
        """The outputs whose length each limit is on."""
        axes = list(range(len(self.labels)))
        return [[axis] for axis in axes] if self.each_axis else [axes]

    @cached_property
    def _ripple(self) -> Ripple | None:
        return Ripple(self.transfer, self.index, self.design.held) if self.transfer.is_sampled else None

    def _recipe(self, choices: Choices, leads: Mapping[str, float] | None) -> Recipe:
        """The lag behind a drift keeps the tunables only while they are tuned."""
        held, tunables = self.design.held, self.design.model.tunables
        lag = {name: value for name, value in held.items() if not (choices["is_tuning"] and name in tunables)}
        worst_normal = self.statistics.sigmas if self.statistics.interpretation == "temporal" else None
        if choices.get("obstacle"):
            return Recipe(self.transfer, self.index, self.labels, worst_normal, None, None, None)
        return Recipe(self.transfer, self.index, self.labels, worst_normal, lag, self._ripple, leads)

    def recipe(self, choices: Choices) -> Recipe:
        leads = choices.get("leads", {})
        key = f"recipe {choices['is_tuning']} {bool(choices.get('obstacle'))} {leads}"
        return self.design.remembered(key, lambda: self._recipe(choices, leads))

    def effects(self, choices: Choices) -> list[list[Effect]]:
        return self.recipe(choices).effects

    def choose(self, is_tuning: bool) -> dict[str, Any]:
        choices: dict[str, Any] = {"is_tuning": is_tuning}
        try:
            leads = (self._recipe(choices, None) if self._ripple else self.recipe(choices)).leads
        except UnsupportedError as error:
            return choices | {"obstacle": error.cause}
        return choices | ({"leads": leads} if leads else {})

    def amend(self, choices: Choices) -> dict[str, Any]:
        """Add the `terms` with which a checker that has no model combines the parts."""
        axes = [[asdict(effect) for effect in axis] for axis in self.effects(choices)]
        return {**choices, "terms": asdict(self.statistics) | {"each_axis": self.each_axis, "axes": axes}}

    def bound_of(self, axes: Sequence[int], choices: Choices, sizes: Sizes) -> float:
        """Return the bound on the length of these outputs."""
        effects = [each for axis, each in enumerate(self.effects(choices)) if axis in axes]
        return (
            self.statistics.length_bound(effects, sizes) if len(axes) > 1 else self.statistics.bound(effects[0], sizes)
        )

    def bound(self, choices: Choices, sizes: Sizes) -> float:
        return max(self.bound_of(axes, choices, sizes) for axes in self.groups)

    def _errors(self, outcome: Outcome, axes: Sequence[int], source: str | None = None) -> Errors:
        responses = [each for name, each in outcome.items() if source in (None, name)]
        return Errors(self.index, self.statistics, responses, axes)

    def attained(self, case: Case, is_rough: bool) -> float:
        if (outcome := self._cases.outcome(case)) is None:
            return math.inf
        return max(self._errors(outcome, axes).figure(is_rough, is_attained=True) for axes in self.groups)

    def breakdown(self, choices: Choices, sizes: Sizes, cases: Sequence[Case]) -> PointingBudget | None:
        """Return the figures in SI, each axis with the worst of the `cases`; or None if the nominal is unstable."""
        if (nominal := self._cases.outcome({})) is None:
            return None
        stable = [(case, outcome) for case in cases if (outcome := self._cases.outcome(case))]
        rows = {label: [axis] for axis, label in enumerate(self.labels)}
        if len(self.groups[0]) > 1:
            rows["line of sight" if len(self.labels) == 2 else "length"] = self.groups[0]
        found = {}
        for label, axes in rows.items():
            proven = self.bound_of(axes, choices, sizes) if sizes else math.inf
            found[label] = self._row(axes, nominal, stable, proven)
        asked, unit = self.statistics, self.transfer.unit
        factor = gaussian_factor(asked.confidence, 1)
        return PointingBudget(self.index.name, factor, found, asked.confidence, asked.interpretation, unit)

    def _row(
        self, axes: list[int], nominal: Outcome, cases: Sequence[tuple[Case, Outcome]], proven: float
    ) -> AxisBudget:
        scale = self.scales[axes[0]]

        def by_source(outcome: Outcome) -> dict[str, float]:
            return {name: scale * self._errors(outcome, axes, name).figure(True) for name in outcome}

        limit = scale * self.limit if self.limit and axes in self.groups else None
        row = AxisBudget(scale * self._errors(nominal, axes).figure(), by_source(nominal), limit=limit)
        if not cases:
            return row
        case, worst = max(cases, key=lambda pair: self._errors(pair[1], axes).figure(True))
        lower = self._errors(worst, axes).figure(is_attained=True)
        bounds = Bounds(scale * lower, scale * proven, None, dict(case), True if proven < math.inf else None)
        return replace(row, worst=bounds, worst_sources=by_source(worst))
