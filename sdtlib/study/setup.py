"""The requirements of a model, ready to be put to any design. Each is assembled only when it is first needed."""

from __future__ import annotations

import functools
import itertools
import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..analysis.hybrid.prover import Shared
from ..bounding.bounds import DEFAULT_TOLERANCE, Bounds, read_tolerance
from ..bounding.cells import Target
from ..bounding.stages import Stages
from ..certificate.hybrid.loop import HybridLoop
from ..common.budget import Budget
from ..common.errors import InvalidValueError, ModelWarning, within
from ..common.limits import Sense
from ..diagram.hybrid import CutRequirement, stand_in, timed_blocks
from ..diagram.model import Model
from ..diagram.scope import left_out
from ..lft.system import UncertainSystem
from ..requirements.base import Subject
from ..synthesis.goals import Goal
from .explanations import instability, obstacle
from .jobs import Job, OneStage
from .schedule import Schedule
from .verdicts import Verdict, Verification

_BEFORE_SAMPLES = 0.8
"""If some requirement is sampled, tuning and proofs leave the rest of the time for that."""


def check_values(model: Model, values: Mapping[str, float]) -> None:
    """Refuse values at which the model is not physical. What only warns was said when the model was made."""
    if values:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)
            model.check(**values)


def _read_value(model: Model, name: str, value: Any) -> Any:
    """Return a text with a unit in SI. `check_values` refuses all that is wrong with a name or a number."""
    return model.quantities[name].read(value) if isinstance(value, str) and name in model.quantities else value


class Setup:
    """The parameters in `fixed` are held. `values` are those of the tunables that were given, or the initial ones.

    `owners` has the configuration of each requirement, and `timed` the delays and the samplers of that.
    """

    def __init__(self, model: Model, values: Mapping[str, float], tolerance: float | None, seed: int) -> None:
        self.model, self.seed, self._is_asked = model, seed, tolerance is not None
        self.tolerance = DEFAULT_TOLERANCE if tolerance is None else read_tolerance(tolerance)
        if not model.requirements:
            raise InvalidValueError(
                "the model has no requirements. Add some, or use info.", source=model.source.locate(())
            )
        self.owners = {name: model.owner(name)[0] for name in model.requirements}
        values = {name: _read_value(model, name, value) for name, value in values.items()}
        check_values(model, values)
        self.fixed = {
            name: float(values[name]) for name in model.quantities if name in values and name not in model.tunables
        }
        self.values = {name: float(values.get(name, tunable.initial)) for name, tunable in model.tunables.items()}
        self.timed = {name: tuple(timed_blocks(owner)) for name, owner in self.owners.items()}
        self._unproven = [name for name, requirement in model.requirements.items() if not requirement.has_proof]
        self._systems: dict[str, UncertainSystem] = {}
        self._cuts: dict[str, CutRequirement] = {}

    def system(self, name: str) -> UncertainSystem:
        """Return the weighted transfer of a requirement, with stand-ins for delays and samplers."""
        if name not in self._systems:
            self._systems[name] = stand_in(self.model, name).substitute(**self.owners[name].own(self.fixed))
        return self._systems[name]

    def goal(self, name: str) -> Goal | None:
        owner, local = self.model.owner(name)
        with owner.source.locating(), within("requirements", local):
            return self.model.requirements[name].goal(self.system(name), name)

    def loop(self, name: str, values: Mapping[str, float]) -> HybridLoop:
        """Return the true loop of a requirement, for these values of the tunables."""
        if name not in self._cuts:
            self._cuts[name] = CutRequirement(self.model, name)
        return self._cuts[name].loop({**self.fixed, **values})

    def jobs(self, values: Mapping[str, float]) -> list[Job]:
        """Return a job for each requirement. Only those of one configuration share their cases and their proofs."""
        shared, jobs = defaultdict[Model, Shared](Shared), []
        for name, requirement in self.model.requirements.items():
            owner, tolerance = self.owners[name], (not self._is_asked and requirement.tolerance) or self.tolerance
            make = functools.partial(self._stages, name, values, tolerance, shared[owner])
            jobs.append(Job(name, requirement, owner, make, tolerance, self._is_asked or bool(requirement.tolerance)))
        return jobs

    def _stages(self, name: str, values: Mapping[str, float], tolerance: float, shared: Shared) -> Stages:
        requirement, own, seed = self.model.requirements[name], self.owners[name].own(values), self.seed
        hybrid = requirement.on_hybrid_loop(self.loop(name, values)) if self.timed[name] else None
        if goal := self.goal(name):
            problem = goal.problem(target := Target(goal.norm, tolerance, goal.limit), own, seed)
            return hybrid.problem(problem, target, seed, shared) if hybrid else problem
        system = self.system(name).substitute(**own)

        def solve(budget: Budget) -> Bounds:
            if hybrid:
                return hybrid.bounds(system, budget, tolerance, seed, shared)
            return requirement.bounds(system, budget, tolerance, seed)

        staged = hybrid.stages(system, tolerance, seed, shared) if hybrid else requirement.stages(system, seed, shared)
        return staged or OneStage(solve, requirement.sense)

    def before_samples(self, budget: Budget) -> Budget:
        return budget.portion(_BEFORE_SAMPLES) if self._unproven else budget

    def _sampled(self, values: Mapping[str, float], found: Mapping[str, Bounds], budget: Budget) -> dict[str, Bounds]:
        """Add the evidence of random cases to the requirements that have no proof."""
        found = dict(found)
        for index, name in enumerate(self._unproven):
            owner, local = self.model.owner(name)
            cases = [bounds.worst for other, bounds in found.items() if bounds.worst and self.owners[other] is owner]
            subject = Subject(owner, local, owner.own({**self.fixed, **values}), cases)
            share = budget.portion(1 / (len(self._unproven) - index), name)
            found[name] = self.model.requirements[name].sample(subject, found[name], share, self.seed)
        return found

    def result(self, values: Mapping[str, float], schedule: Schedule, budget: Budget) -> Verification:
        """Return the verdicts of a schedule that has run, after the samples of those that rest on some."""
        found, verdicts = self._sampled(values, schedule.bounds(), budget), {}
        stable = {self.owners[name] for name, bounds in found.items() if bounds.stable}
        causes: dict[Model, str] = {}
        for job in schedule.jobs:
            name, requirement, owner = job.name, job.requirement, self.owners[job.name]
            bounds, held = found[name], owner.own(self.fixed)
            reason = bounds.reason or obstacle(requirement, bounds, job.open_region)
            if bounds.stable is False and not reason and requirement.margin != "stability":
                if owner not in causes:
                    causes[owner] = instability(owner, owner.own({**self.fixed, **values}), bounds, budget)
                reason = causes[owner]
            verdicts[name] = Verdict(
                *(bounds.lower, bounds.upper, bounds.frequency, held | (bounds.worst or {}), bounds.stable),
                limit=requirement.limit,
                is_margin=requirement.sense is Sense.AT_LEAST,
                channel=getattr(bounds, "channel", None),
                kind=requirement.kind,
                change=getattr(bounds, "change", None),
                certificates=bounds.certificates,
                stopped_by=bounds.stopped_by,
                reason=reason,
                timed=self.timed[name],
                sampled=bounds.sampled,
            )
            if requirement.limit is None and bounds.stable is None and owner in stable:
                verdicts[name] = replace(verdicts[name], is_stable_by_others=True)
        settings: dict[str, Any] = {"seed": self.seed, "tolerance": self.tolerance, "digest": self.model.digest}
        settings["is_tolerance_given"] = self._is_asked
        timed = tuple(dict.fromkeys(itertools.chain(*self.timed.values())))
        return Verification(dict(values), self.fixed, verdicts, timed=timed, left_out=left_out(self.model), **settings)
