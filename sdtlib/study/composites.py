"""Studies a model that has composite requirements, by putting their parts to the study as ordinary ones."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ..analysis.hybrid.norms import norm_measure
from ..analysis.hybrid.prover import search_reach
from ..analysis.worst_case.gain import WorstCase, search_all
from ..bounding.bounds import DEFAULT_TOLERANCE, NoDeviation, StopReason, is_within
from ..bounding.cells import Target
from ..certificate.hybrid.loop import HybridLoop
from ..certificate.norms import Norm
from ..common.budget import Budget, one_thread
from ..common.errors import IllPosedError, InvalidValueError, UnsupportedError
from ..common.limits import Sense, all_met
from ..diagram.hybrid import CutRequirement, stand_in, timed_blocks
from ..diagram.model import Model
from ..lft.expression import Dynamics
from ..requirements.composite import Composite, Design, Expansion, Goals, Part, Setting, Sizes, composites, part_name
from ..requirements.single_case import SingleCase
from .notations import Notations
from .verdicts import Verdict, Verification

Study = Callable[[Model, Mapping[str, Any], Budget, bool], Verification]
"""Verifies a model of ordinary requirements at some values, after tuning it from them if the flag is set."""

_MOST_ROUNDS = 4
_TUNING_SHARE = 0.8
"""Of the time that is left, for each round of tuning. The rest is for further rounds, and for parts not yet proven."""
_SEARCH_SHARE, _SEARCH_EFFORT = 0.15, 0.3
"""The search that shares a limit out among the parts need not be thorough: their proofs search again."""
_TOTAL = "total"


@dataclass(frozen=True)
class _Plan:
    """How one composite is put to the study, and the `verdicts` on its parts so far."""

    design: Design
    choices: Mapping[str, Any]
    parts: Mapping[str, Part]
    goals: Goals
    verdicts: Mapping[str, Verdict]

    @property
    def obstacle(self) -> str:
        return str(self.choices.get("obstacle", ""))

    def add_to(self, expansion: Expansion) -> None:
        for name, setting in self.goals.settings.items():
            expansion.add(self.design, name, self.parts[name], setting)
        if self.goals.total:
            expansion.add(self.design, _TOTAL, *self.goals.total)

    def after(self, result: Verification) -> _Plan:
        """Return the plan with the verdicts of a study, and with the values that it has tuned."""
        design, settings, verdicts = self.design, dict(self.goals.settings), {}
        for name in settings:
            verdicts[name] = result.requirements[part_name(design.name, name)]
            settings[name] = replace(settings[name], share=result.values.get(design.share(name).name))
        design = replace(design, held={**design.held, **design.model.own(result.values)})
        return replace(self, design=design, goals=replace(self.goals, settings=settings), verdicts=verdicts)

    @property
    def found(self) -> Sizes:
        return {name: each.lower * self.goals.settings[name].factor for name, each in self.verdicts.items()}


class _CompositeStudy:
    def __init__(self, model: Model, values: Mapping[str, Any], study: Study, seed: int) -> None:
        self._model, self._study, self._seed, self._composites = model, study, seed, composites(model)
        self._ordinary = [name for name in model.requirements if name not in self._composites]
        self._values = {name: tunable.initial for name, tunable in model.tunables.items()} | dict(values)
        self._designs: dict[str, Design] = {}

    def _design(self, name: str) -> Design:
        owner = self._model.owner(name)[0]
        held = {key: owner.quantities[key].read(value) for key, value in owner.own(self._values).items()}
        self._designs[name] = replace(self._designs.get(name) or Design(owner, name, held), held=held)
        return self._designs[name]

    def _plan(self, name: str, budget: Budget, is_tuning: bool, known: Sizes | None = None) -> _Plan:
        composite, design = self._composites[name], self._design(name)
        with design.model.source.locating(), one_thread():
            choices = composite.choose(design, is_tuning)
            parts = composite.parts(design, choices)
            share = budget.portion(_SEARCH_SHARE / len(self._composites), name)
            search = functools.cache(lambda: self._search(design, parts, known or {}, share))
            if is_tuning and (composite.minimize or composite.limit is not None):
                goals = composite.goals(design, choices, search)
            else:
                goals = Goals({} if is_tuning else composite.settings(design, choices, search))
        return _Plan(design, choices, parts, goals, {})

    def _search(self, design: Design, parts: Mapping[str, Part], known: Sizes, budget: Budget) -> Sizes:
        """Estimate the worst norm of each part that is not `known`."""
        expansion, names = Expansion(self._model), [name for name in parts if name not in known]
        for name in names:
            expansion.add(design, name, parts[name], Setting())
        flat, problems = expansion.model(), {}
        for name in names:
            system, target = stand_in(flat, part_name(design.name, name)), Target(parts[name].norm, DEFAULT_TOLERANCE)
            problems[name] = WorstCase(system, target, design.held, self._seed)
        search_all([(problem, ()) for problem in problems.values()], budget, _SEARCH_EFFORT)
        found = {name: known[name] for name in parts if name in known}
        for name, problem in problems.items():
            found[name] = math.inf if problem.case.unstable else problem.case.value
            if parts[name].inputs and timed_blocks(design.model) and found[name] < math.inf and not budget.expired:
                loop = CutRequirement(flat, part_name(design.name, name)).loop(design.held)
                found[name] = _on_true_loop(loop, parts[name].norm, problem.bounds().worst or {}) or found[name]
        return found

    def _put(self, plans: Mapping[str, _Plan], ordinary: list[str], budget: Budget, tunes: bool) -> Verification | None:
        expansion = Expansion(self._model, ordinary)
        for plan in plans.values():
            plan.add_to(expansion)
        flat = expansion.model()
        return self._study(flat, self._values | expansion.shares, budget, tunes) if flat.requirements else None

    def verify(self, budget: Budget) -> Verification:
        plans = {name: self._plan(name, budget, False) for name in self._composites}
        result = self._put(plans, self._ordinary, budget, False)
        assert result
        return self._concluded(result, {name: plan.after(result) for name, plan in plans.items()}, budget)

    def run(self, budget: Budget) -> Verification:
        """Tune. Goals that stand for a composite are fitted to the start, so they may have to be fitted again."""
        results: list[Verification] = []
        known: dict[str, Sizes] = {}
        while len(results) < _MOST_ROUNDS and not (results and budget.expired):
            plans = {name: self._plan(name, budget, True, known.get(name)) for name in self._composites}
            tuned = self._put(plans, self._ordinary, budget.portion(_TUNING_SHARE), True)
            if tuned is None:
                return self.verify(budget)
            self._values |= self._model.own(tuned.values)
            plans = {name: plan.after(tuned) for name, plan in plans.items()}
            known = {name: plan.found for name, plan in plans.items() if all(map(math.isfinite, plan.found.values()))}
            results.append(result := self._concluded(tuned, plans, budget.portion(_TUNING_SHARE), was_tuned=True))
            if not any(self._is_misjudged(plans[name], result.requirements[name]) for name in known):
                break
        return min(reversed(results), key=_shortfall)

    def _is_misjudged(self, plan: _Plan, verdict: Verdict) -> bool:
        if not plan.verdicts or verdict.stable is False:
            return False
        return self._composites[plan.design.name].misjudged(plan.goals, plan.design, plan.choices, plan.found, verdict)

    def _concluded(
        self, result: Verification, plans: Mapping[str, _Plan], budget: Budget, was_tuned: bool = False
    ) -> Verification:
        """Return the result in the model's own terms, after another try at the composites that can gain by one."""
        judged = {name: (plan, self._verdict(plan, result, budget)) for name, plan in plans.items()}
        again = {}
        for name, (plan, verdict) in judged.items():
            is_static = not self._composites[name].includes_stability
            has_lost_part = any(each.met is False for each in plan.verdicts.values())
            is_open = verdict.met is None and (has_lost_part or (was_tuned and bool(plan.obstacle)))
            if verdict.stable is not False and (is_open or (was_tuned and (is_static or not plan.verdicts))):
                again[name] = self._plan(name, budget, False, plan.found)
        if second := self._put(again, [], budget, False) if again else None:
            for name, plan in again.items():
                verdict = self._verdict(plan := plan.after(second), result, budget)
                if verdict.met is not None or judged[name][1].met is None:
                    judged[name] = plan, verdict
        verdicts = dict(result.requirements) | {name: verdict for name, (_, verdict) in judged.items()}
        parts = {part_name(n, key): each for n, (plan, _) in judged.items() for key, each in plan.verdicts.items()}
        return replace(
            result,
            values=self._model.own(result.values),
            requirements={name: verdicts[name] for name in self._model.requirements},
            parts=parts,
            includes_stability=_includes_stability(self._model),
            digest=self._model.digest,
            conflict=tuple(dict.fromkeys(map(self._whole, result.conflict))),
            message=self._message(result),
        )

    def _whole(self, name: str) -> str:
        """Return the requirement that a name of the study stands for: a part's composite, or else itself."""
        wholes = (whole for whole in self._composites if name.startswith(part_name(whole, "")))
        return name if name in self._model.requirements else next(wholes, name)

    def _message(self, result: Verification) -> str:
        conflict = list(dict.fromkeys(map(self._whole, result.conflict)))
        if conflict == list(result.conflict):
            return result.message
        if len(conflict) > 1:
            return f"These goals conflict: {', '.join(conflict)}. No values were found that meet them together."
        return f"No values were found that meet {conflict[0]}, even on its own."

    def _verdict(self, plan: _Plan, result: Verification, budget: Budget) -> Verdict:
        design, parts = plan.design, plan.verdicts
        composite, sense = self._composites[design.name], self._composites[design.name].sense
        cases = [_completed(design, each.worst or {}) for each in parts.values()] + [_completed(design, {})]
        worst_of_all = math.inf if sense is Sense.AT_MOST else 0.0
        verdict = Verdict(
            *(worst_of_all, worst_of_all, None, cases[0], False, composite.limit, sense is Sense.AT_LEAST),
            kind=composite.kind,
            timed=tuple(timed_blocks(design.model)) if composite.includes_stability else (),
        )
        choices, sizes = plan.choices, dict.fromkeys(plan.parts, math.inf)
        sizes |= {name: plan.goals.settings[name].proven(each.upper) for name, each in parts.items()}
        for each, case in zip(parts.values(), cases, strict=False):
            if each.stable is False:
                details = _details(plan, choices)
                return replace(
                    verdict, frequency=each.frequency, worst=case, stopped_by="unstable case", details=details
                )
        with one_thread():
            # Each case takes time, and a witness needs only one.
            is_late = budget.expired and not all(map(math.isfinite, sizes.values()))
            cases = cases[:1] if is_late else _distinct(cases)
            case, attained = _worst(composite, design, cases)
            choices = composite.amend(design, choices)
            is_bounded = not plan.obstacle and all(map(math.isfinite, sizes.values()))
            proven = composite.bound(design, choices, sizes) if is_bounded else worst_of_all
            figures = None
            with contextlib.suppress(UnsupportedError):  # The parts give the same cause as their reason.
                figures = composite.breakdown(design, choices, sizes if is_bounded else {}, cases)
        lower, upper = sense.ordered(proven=proven, attained=attained)
        tolerance = (not result.is_tolerance_given and composite.tolerance) or result.tolerance
        reasons = [plan.obstacle, *(each.reason for each in parts.values())]
        return replace(
            verdict,
            lower=lower,
            upper=upper,
            worst=case,
            stable=all_met(each.stable for each in parts.values()) if parts else None,
            stopped_by=_stopped_by(plan, is_within(lower, upper, tolerance)),
            reason="; ".join(dict.fromkeys(filter(None, reasons))),
            details=_details(plan, choices),
            budget=figures,
        )


def _on_true_loop(loop: HybridLoop, norm: Norm, worst: Mapping[str, Any]) -> float | None:
    """Return a norm in the worst case of its stand-in, which knows nothing of the noise that sampling folds in."""
    try:
        case = SingleCase(loop, {n: v for n, v in worst.items() if n in loop.quantities}, search_reach(loop))
        value = norm_measure(norm)(case.exact, None)[0] if case.unstable_pole is None else math.inf
    except UnsupportedError:
        return None
    return value if value < math.inf else None


def _includes_stability(model: Model) -> bool:
    groups = (each.requirements.values() for each in model.configurations.values() or [model])
    return all(any(requirement.includes_stability for requirement in group) for group in groups)


def _completed(design: Design, worst: Mapping[str, Any]) -> dict[str, Any]:
    """Return a part's worst case as a case of the whole model."""
    case = {}
    for name, quantity in design.model.quantities.items():
        if name not in design.model.tunables:
            nominal = NoDeviation(0.0) if isinstance(quantity, Dynamics) else quantity.nominal
            case[name] = design.held.get(name, worst.get(name, nominal))
    return case


def _distinct(cases: list[dict[str, Any]]) -> list[dict[str, Any]]:
    keys = (tuple(value if isinstance(value, float) else id(value) for value in case.values()) for case in cases)
    return list(dict(zip(keys, cases, strict=True)).values())


def _worst(composite: Composite, design: Design, cases: list[dict[str, Any]]) -> tuple[dict[str, Any], float]:
    """Return the worst of some cases, and its value. If none can be evaluated, nothing is attained."""
    sign, found = 1 if composite.sense is Sense.AT_MOST else -1, []
    try:
        found = [sign * composite.attained(design, case, is_rough=True) for case in cases] if len(cases) > 1 else [0.0]
        case = cases[found.index(max(found))]
        return case, composite.attained(design, case)
    except (IllPosedError, UnsupportedError, InvalidValueError):
        return cases[0], 0.0 if composite.includes_stability else -sign * math.inf


def _stopped_by(plan: _Plan, is_tight: bool) -> StopReason:
    if plan.obstacle or is_tight:
        return "no method" if plan.obstacle else "tolerance"
    for verdict in plan.verdicts.values():
        if verdict.stopped_by and verdict.stopped_by != "tolerance":
            return verdict.stopped_by
    return "no progress"


def _details(plan: _Plan, choices: Mapping[str, Any]) -> dict[str, Any]:
    keys = ("scale", "floor", "share")
    parts = {name: {key: getattr(plan.goals.settings[name], key) for key in keys} for name in plan.verdicts}
    return {"parts": parts, "choices": dict(choices)}


def _shortfall(result: Verification) -> tuple[int, int]:
    verdicts = result.requirements.values()
    return sum(each.met is False for each in verdicts), sum(each.met is None for each in verdicts)


def study_whole(
    model: Model, values: Mapping[str, Any] | None, budget: Budget, study: Study, tunes: bool, seed: int
) -> Verification:
    """Return what `study` gives for a model, whose requirements may be composite."""
    for name in (name for name, each in model.configurations.items() if not each.requirements):
        cause, place = "it has no requirements, so not even its stability would be proven", ("configurations", name)
        raise InvalidValueError(cause, place, model.source.locate(place))
    if composites(model):
        whole = _CompositeStudy(model, values or {}, study, seed)
        result = whole.run(budget) if tunes and model.tunables else whole.verify(budget)
        for name in (name for name in composites(model) if result.requirements[name].status in ("met", "violated")):
            budget.announce(f"{name}: {result.requirements[name].status}", 1.0)
    else:
        result = study(model, values or {}, budget, tunes)
    return replace(result, notations=Notations.of(model))
