"""A limit on a pointing budget: noises, constants, drifts and tones together, at a confidence.

Its parts are, for each output, an H2 norm for the noises and a gain at one frequency for each other source.
docs/theory/budgets.md says how they combine.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pydantic
from pydantic import Field

from ..blocks.base import Signals
from ..blocks.record import check_name
from ..blocks.values import Physical, is_list
from ..bounding.bounds import Bounds
from ..certificate.pieces import Rejected
from ..certificate.pointing import HIGHEST_CONFIDENCE, Effect, Statistics, gaussian_factor
from ..common.errors import InvalidValueError, UnsupportedError, WiringError, within
from ..common.notation import Notation
from ..diagram.model import Model
from ..lft.core import Lft, block, constant, diagonal, stack
from ..lft.expression import Expression
from ..lft.realization import realize
from ..pointing.budget import AxisBudget, PointingBudget
from ..pointing.indices import Index
from ..pointing.quadrature import Errors
from .budget_cases import Cases, Outcome, Transfer
from .budget_parts import Recipe
from .composite import Choices, Composite, Design, Goals, Part, Setting, Sizes
from .error_source import ErrorSource
from .pointing import PointingRequirement, scale_notation
from .scales import MeasuredField, check_unit_among, diagonal_of, entries_of

ONE_SIGMA = math.erf(math.sqrt(0.5))
_FLOOR = 2e-4
"""No gain is proven more closely than this share of the whole budget."""
_ROOM = 0.997
"""The parts' limits are aimed at this share of the budget's, which leaves room for the rounding of distributions."""
_RIPPLE = 2.0
"""The ripple of a sampled loop is allowed for with this factor on the largest that the worst cases show."""
_NOTABLE = 1e-3
"""An allowance for ripple above this share of the bound is mentioned with the verdict."""
_LEAST_SLOPE = 0.25
"""In tuning, a part counts with at least this share of what it would alone, lest it grow where it seems to be free."""
_MISFIT = 1.02
"""Tuning starts again if the sum that stood for an active budget is off by more than this factor."""


class BudgetRequirement(Composite):
    """The error stays within the limit with the `confidence`, whatever the parameters are."""

    needs: ClassVar[tuple[str, ...]] = ("pointing", "to")
    takes: ClassVar[tuple[str, ...]] = (
        *("from", "input_scale", "output_scale", "limit", "minimize", "weight", "window", "separation", "confidence"),
        *("sources", "interpretation", "sigmas", "estimate", "each_axis"),
    )
    key: ClassVar[str] = "sources"

    limit: Annotated[float, MeasuredField(None, sign="positive", fixed=True)] | None = Field(
        None, description=Composite.model_fields["limit"].description
    )
    sources: dict[str, ErrorSource] = Field({}, description="Errors beside the noise `from`, each added to a signal.")
    interpretation: Literal["mixed", "temporal", "ensemble"] = Field(
        "mixed", description="Whether the confidence is over time, over the ensemble, or over both."
    )
    sigmas: Annotated[float, Physical("", sign="positive", fixed=True)] = Field(
        3.0, description="The deviations at which a normal variable counts, where its worst is asked for."
    )
    estimate: Signals = Field((), description="For a knowledge index, what is taken from `to` to give the error.")
    each_axis: bool = Field(False, strict=True, description="Whether the limit is on each output, not their length.")

    @classmethod
    def is_chosen_by(cls, given: Mapping[str, Any]) -> bool:
        return "sources" in given or ("pointing" in given and not PointingRequirement.is_chosen_by(given))

    @pydantic.model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: dict[str, Any]) -> dict[str, Any]:
        return super()._check_keys(given | {"sources": {} if given.get("sources") is None else given["sources"]})  # type: ignore[operator,no-any-return]

    @classmethod
    def _meaningless(cls, key: str, given: dict[str, Any]) -> InvalidValueError:
        return InvalidValueError("this has no meaning for a pointing budget", (key,))

    @classmethod
    def _completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        given = dict(given)
        if isinstance(given["sources"], dict):
            given["sources"] = {name: _read_source(name, each) for name, each in given["sources"].items()}
        if not (given["sources"] or "from" in given):
            raise InvalidValueError("a budget needs noises under 'from', or 'sources', or both")
        if is_list(given.get("limit")):
            if "output_scale" in given or given.get("each_axis") is False:
                raise InvalidValueError("a list of limits is for each axis, and takes the place of output_scale")
            with within("limit"):
                Physical(None, ((None,),), sign="positive", fixed=True).read(given["limit"])
            given |= {"output_scale": given["limit"], "limit": 1.0, "each_axis": True}
        return given

    @pydantic.model_validator(mode="after")
    def _check_budget(self) -> Self:
        index, scales = self._index, entries_of(self.output_scale, 1)
        if self.confidence is not None and not 0.5 <= self.confidence <= HIGHEST_CONFIDENCE:
            cause = f"the confidence of a budget is a probability from 50 % to {100 * HIGHEST_CONFIDENCE:.7g} %"
            raise InvalidValueError(cause, ("confidence",))
        if self.estimate and not index.is_knowledge:
            raise InvalidValueError("only a knowledge index, such as ake, is about an estimate", ("estimate",))
        if any(isinstance(each, Expression) or each < 0 for each in scales):
            raise InvalidValueError("the scale of a budget is a plain number above zero", ("output_scale",))
        if len(set(scales)) > 1 and not self.each_axis:
            raise InvalidValueError(
                "a length takes one scale. For a limit on each axis, add each_axis", ("output_scale",)
            )
        for name, source in self.sources.items():
            if source.kind == "drift" and source.duration is None and index.constant_gain:
                raise InvalidValueError(f"in the index {index.name}, a drift needs its 'duration'", ("sources", name))
            if name in self.inputs:
                raise InvalidValueError("a noise under 'from' has this name already", ("sources", name))
        return self

    @property
    def _index(self) -> Index:
        return Index.read(self.pointing, self.window, self.separation)

    @property
    def kind(self) -> str:
        return "budget"

    @property
    def notation(self) -> Notation:
        return scale_notation(self) or super().notation

    @property
    def definition(self) -> str:
        subject = ", ".join(self.outputs) + (f" less {', '.join(self.estimate)}" if self.estimate else "")
        meanings = {
            "mixed": "over time and the ensemble together",
            "temporal": f"over time, in the worst member of the ensemble, with normal spreads at {self.sigmas:g} sigma",
            "ensemble": f"over the ensemble, at the worst time, with noise at {self.sigmas:g} sigma",
        }
        return (
            f"The {self._index.title}, of {subject}, under all its sources, at a confidence of "
            f"{100 * (self.confidence or ONE_SIGMA):.6g} % {meanings[self.interpretation]}. "
            + ("The limit is on each output." if self.each_axis else "Several outputs count as one vector.")
        )

    def other_transfer(self, model: Model) -> Lft | None:
        """With no noise under `from`, the transfer of its sources stands for it."""
        return None if self.inputs else self._transfer(model).stand_in

    def check_in(self, model: Model) -> None:
        with within("to"):
            outputs = model.units(self.outputs)
        with within("estimate"):
            if self.estimate and (count := len(model.channels(self.estimate))) != len(outputs):
                raise WiringError(f"wrong size: it has {count} channels, and what it estimates has {len(outputs)}")
        for name, source in self.sources.items():
            with within("sources", name):
                with within("at"):
                    units = model.units(source.at)
                source.columns(len(units)), source.spreads(len(units))
                source.check_units(units)
        if len(set(model.channels(self.outputs))) < len(outputs):
            raise InvalidValueError("an output is listed twice", ("to",))
        limit = self.written.get("limit")
        with within("limit" if is_list(limit) else "output_scale"):
            diagonal_of(entries_of(self.output_scale, len(outputs)), len(outputs))
            check_unit_among(self.output_scale, outputs, "the limit" if is_list(limit) else "the scale")
        with within("limit"):
            check_unit_among(self.limit, outputs if self.output_scale == 1 else [], "the limit")

    def _all_sources(self, model: Model) -> dict[str, ErrorSource]:
        """Return the sources, after one for each noise under `from`."""
        sizes = [len(model.channels(signal)) for signal in self.inputs]
        scales, ends = entries_of(self.input_scale, sum(sizes)), np.cumsum(sizes, dtype=int)
        noises = zip(self.inputs, ends - sizes, ends, strict=True)
        found = {}
        for signal, start, end in noises:
            name = signal if signal not in found else f"{signal} ({len(found) + 1})"
            found[name] = ErrorSource(at=signal, noise=scales[start:end])
        return found | self.sources

    def _transfer(self, model: Model) -> Transfer:
        count = len(model.channels(self.outputs))
        after = diagonal_of([1 / each for each in entries_of(self.output_scale, count)], count)
        after = block([[after, -after]]) if self.estimate else after
        return Transfer(model, self._all_sources(model), (*self.outputs, *self.estimate), after)

    def _shared_transfer(self, design: Design) -> Transfer:
        return design.remembered("transfer", lambda: self._transfer(design.model), of_any_values=True)

    def _cases(self, design: Design) -> Cases:
        return design.remembered("cases", lambda: Cases(self._shared_transfer(design), self._index, design.held))

    def _statistics(self, design: Design) -> Statistics:
        sources = self._shared_transfer(design).sources
        draws = {name: each.draw for name, each in sources.items() if each.draw and each.kind != "constant"}
        return Statistics(
            self.confidence or ONE_SIGMA, self.interpretation, self.sigmas, self._index.kind == "rpe", draws
        )

    def _recipe(self, design: Design, choices: Choices) -> Recipe:
        lag = None if choices.get("obstacle") else "free" if choices["is_tuning"] else "held"
        worst_normal = self.sigmas if self.interpretation == "temporal" else None
        labels, transfer = design.model.channels(self.outputs), self._shared_transfer(design)
        held = {n: v for n, v in design.held.items() if lag == "held" or n not in design.model.tunables}

        def make() -> Recipe:
            return Recipe(transfer, self._index, labels, worst_normal, None if lag is None else held)

        return design.remembered(f"recipe with the lag {lag}", make)

    def choose(self, design: Design, is_tuning: bool) -> dict[str, Any]:
        choices: dict[str, Any] = {"is_tuning": is_tuning}
        try:
            self._recipe(design, choices)
        except UnsupportedError as error:
            choices["obstacle"] = error.cause
        return self._with_ripple(design, choices, [{}])

    def parts(self, design: Design, choices: Choices) -> dict[str, Part]:
        return self._recipe(design, choices).parts

    def _ripple(self, design: Design, cases: Sequence[Mapping[str, Any]]) -> dict[str, list[float]]:
        """Return the largest ripple of each source on each output, in those of the cases that are stable."""
        if not self._shared_transfer(design).is_sampled:
            return {}
        try:
            found = [outcome.ripple for case in cases if (outcome := self._cases(design).outcome(case))]
        except UnsupportedError:
            found = []
        return {name: np.max([each[name] for each in found], axis=0).tolist() for name in found[0]} if found else {}

    def _with_ripple(self, design: Design, choices: Choices, cases: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
        ripple = {name: [_RIPPLE * x for x in each] for name, each in self._ripple(design, cases).items()}
        return dict(choices) | {"ripple": ripple}

    def amend(self, design: Design, choices: Choices, cases: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
        amended = self._with_ripple(design, choices, cases)
        if self._shared_transfer(design).is_sampled and not amended["ripple"]:
            amended["obstacle"] = "the ripple between the samples of this loop cannot be evaluated"
        return amended | {"terms": self._terms(design, amended)}

    def _terms(self, design: Design, choices: Choices) -> dict[str, Any]:
        """Return all that a checker with no model needs, to combine the parts."""
        effects = [[asdict(each) for each in axis] for axis in self._recipe(design, choices).effects(choices["ripple"])]
        return asdict(self._statistics(design)) | {"each_axis": self.each_axis, "axes": effects}

    def check_choices(self, design: Design, choices: Choices, cases: Sequence[Mapping[str, Any]]) -> None:
        found = self._ripple(design, cases)
        if self._shared_transfer(design).is_sampled and not found:
            raise Rejected("the ripple between the samples cannot be evaluated")
        for name, ripple in found.items():
            # A ripple of next to nothing is rounding, which differs from one processor to another.
            if not np.all(
                np.array(choices["ripple"][name]) >= 0.9 * _RIPPLE * np.array(ripple) - 1e-6 * (self.limit or 1)
            ):
                raise Rejected(f"its allowance for the ripple of {name} is less than the worst cases need")

    def _axis_bounds(self, design: Design, choices: Choices, sizes: Sizes) -> list[float]:
        statistics = self._statistics(design)
        return [statistics.bound(axis, sizes) for axis in self._recipe(design, choices).effects(choices["ripple"])]

    def bound(self, design: Design, choices: Choices, sizes: Sizes) -> float:
        effects = self._recipe(design, choices).effects(choices["ripple"])
        if self.each_axis or len(effects) == 1:
            return max(self._axis_bounds(design, choices, sizes))
        return self._statistics(design).length_bound(effects, sizes)

    def remark(self, design: Design, choices: Choices, sizes: Sizes) -> str:
        if not (choices["ripple"] and (whole := self.bound(design, choices, sizes))):
            return ""
        share = 1 - self.bound(design, {**choices, "ripple": {}}, sizes) / whole
        cause = f"{100 * share:.2g} % of the bound allows for ripple between samples, and is estimated, not proven"
        return cause if share > _NOTABLE else ""

    def _groups(self, count: int) -> list[list[int]]:
        """Return the outputs whose length each limit is on."""
        return [[axis] for axis in range(count)] if self.each_axis else [list(range(count))]

    def _errors(self, design: Design, outcome: Outcome, axes: Sequence[int], source: str | None = None) -> Errors:
        responses = [each for name, each in outcome.responses.items() if source in (None, name)]
        return Errors(self._index, self._statistics(design), responses, axes)

    def attained(self, design: Design, case: Mapping[str, Any], is_rough: bool = False) -> float:
        if (outcome := self._cases(design).outcome(case)) is None:
            return math.inf
        groups = self._groups(len(design.model.channels(self.outputs)))
        return max(self._errors(design, outcome, axes).figure(is_rough, is_attained=True) for axes in groups)

    def breakdown(
        self, design: Design, choices: Choices, sizes: Sizes, cases: Sequence[Mapping[str, Any]]
    ) -> PointingBudget | None:
        nominal, labels = self._cases(design).outcome({}), design.model.channels(self.outputs)
        if nominal is None:
            return None
        scales = [float(each) for each in entries_of(self.output_scale, len(labels))]  # type: ignore[arg-type]
        rows = {label: [axis] for axis, label in enumerate(labels)}
        proven = self._axis_bounds(design, choices, sizes) if sizes else [math.inf] * len(labels)
        if len(labels) > 1 and not self.each_axis:
            rows["line of sight" if len(labels) == 2 else "length"] = list(range(len(labels)))
            proven.append(self.bound(design, choices, sizes) if sizes else math.inf)
        stable = [(case, outcome) for case in cases if (outcome := self._cases(design).outcome(case))]
        found = {}
        for (label, axes), upper in zip(rows.items(), proven, strict=True):
            scale = scales[axes[0]]

            def figures(outcome: Outcome, axes: list[int] = axes, scale: float = scale) -> dict[str, float]:
                return {n: scale * self._errors(design, outcome, axes, n).figure(True) for n in outcome.responses}

            is_limited = self.limit is not None and axes in self._groups(len(labels))
            total = scale * self._errors(design, nominal, axes).figure()
            row = AxisBudget(total, figures(nominal), limit=scale * (self.limit or 0) if is_limited else None)
            if stable:
                case, worst = max(stable, key=lambda pair: self._errors(design, pair[1], axes).figure(True, True))
                lower = self._errors(design, worst, axes).figure(is_attained=True)
                bounds = Bounds(scale * lower, scale * upper, None, dict(case), True if sizes else None)
                row = replace(row, worst=bounds, worst_sources=figures(worst))
            found[label] = row
        confidence, units = self.confidence or ONE_SIGMA, {tuple(each[:1]) for each in design.model.units(self.outputs)}
        unit = "".join(units.pop()) if len(units) == 1 else ""
        return PointingBudget(
            self._index.name, gaussian_factor(confidence, 1), found, confidence, self.interpretation, unit
        )

    def _usable(self, design: Design, choices: Choices, found: Sizes) -> tuple[dict[str, float], dict[str, float]]:
        """Return a size above zero for each part, with its floor in it, and those floors."""
        recipe = self._recipe(design, choices)
        weights = recipe.weights(self._statistics(design))
        if not all(map(math.isfinite, found.values())):  # The start is unstable, so every part gets an equal share.
            found = {name: (self.limit or 1.0) / len(found) / weights[name] for name in found}
        whole = max(self.bound(design, choices, found), 1e-3 * (self.limit or 0.0)) or 1.0
        floors = {name: _FLOOR * whole / weights[name] for name in found}
        return {name: math.hypot(found[name], floors[name]) for name in found}, floors

    def _growth(self, design: Design, choices: Choices, sizes: Sizes) -> dict[str, float]:
        """Return the factor by which each part could grow, with the others of its limit, until that is reached."""
        recipe, statistics = self._recipe(design, choices), self._statistics(design)
        doubled = {name: [2 * x for x in each] for name, each in choices["ripple"].items()}
        effects, factors = recipe.effects(doubled), {}
        for axes in self._groups(len(effects)):
            own, factor = [effects[axis] for axis in axes], 1.0
            for _ in range(2):  # The bound is in proportion to the sizes, but for the ripple.
                grown = {name: factor * size for name, size in sizes.items()}
                factor *= _ROOM * (self.limit or 0.0) / (_bound_of(statistics, own, grown) or math.inf)
            factors |= {name: factor for axis in axes for name in recipe.by_axis[axis]}
        return factors

    def settings(self, design: Design, choices: Choices, search: Callable[[], Sizes]) -> dict[str, Setting]:
        sizes, floors = self._usable(design, choices, search())
        growth = self._growth(design, choices, sizes)
        return {n: Setting(size, floors[n], limit=growth[n] if growth[n] > 1 else None) for n, size in sizes.items()}

    def goals(self, design: Design, choices: Choices, search: Callable[[], Sizes]) -> Goals:
        """Each part is held below a tunable share, and the tangent of the bound at the start is a sum of those."""
        sizes, floors = self._usable(design, choices, search())
        recipe, statistics = self._recipe(design, choices), self._statistics(design)
        growth = dict.fromkeys(sizes, 1.0) if self.minimize else self._growth(design, choices, sizes)
        scales = {name: size * max(growth[name] ** 0.9, 1.02) for name, size in sizes.items()}
        rows = []
        for names, effects in zip(recipe.by_axis, recipe.effects(choices["ripple"]), strict=True):
            terms = _tangent(statistics, effects, {name: scales[name] for name in names})
            rows.append(sum((realize(terms[name] * design.share(name)) for name in names), constant(0.0)))
        total = diagonal(rows) if self.each_axis else stack(rows)
        total = total * (self.bound(design, choices, scales) / (float(np.linalg.norm(total.nominal, 2)) or 1.0))
        setting = Setting(limit=self.limit and _ROOM * self.limit, weight=self.weight if self.minimize else None)
        return Goals({name: Setting(scales[name], floors[name], 1.0, 1.0) for name in sizes}, (Part(total), setting))

    def misjudged(self, goals: Goals, design: Design, choices: Choices, found: Sizes, verdict: Bounds) -> bool:
        assert goals.total
        shares = {design.share(name).name: size / goals.settings[name].scale for name, size in found.items()}
        believed = float(np.linalg.norm(goals.total[0].after.fix(shares).nominal, 2))
        actual, limit = self.bound(design, choices, found), self.limit or math.inf
        is_off = not believed / _MISFIT <= actual <= believed * _MISFIT
        is_active = self.minimize or max(believed, actual) * _MISFIT > limit
        return (is_off and is_active) or (believed <= limit < verdict.upper < math.inf)


def _read_source(name: str, given: Any) -> Any:
    with within("sources", name):
        check_name(name, "source")
        return ErrorSource(**given) if isinstance(given, dict) else given


def _bound_of(statistics: Statistics, axes: Sequence[Sequence[Effect]], sizes: Sizes) -> float:
    return statistics.bound(axes[0], sizes) if len(axes) == 1 else statistics.length_bound(axes, sizes)


def _tangent(statistics: Statistics, effects: Sequence[Effect], sizes: Sizes) -> dict[str, float]:
    """Return what each part adds to the bound on one axis, at these sizes and to first order. They sum to the bound."""
    whole, terms = statistics.bound(effects, sizes), {}
    for name, size in sizes.items():
        alone = statistics.bound([each for each in effects if each.part == name], sizes)
        step = 0.1 * whole / alone if alone else 1.0  # Large enough to stand out from the rounding of distributions.
        step = min(step, 1e3)
        below, above = (statistics.bound(effects, {**sizes, name: size * max(1 + way, 0)}) for way in (-step, step))
        terms[name] = max((above - below) / (step + min(step, 1)), _LEAST_SLOPE * alone)
    return {name: term * whole / (sum(terms.values()) or 1.0) for name, term in terms.items()}
