"""From a model's requirements to tuned values and verdicts."""

from __future__ import annotations

import functools
import itertools
import math
import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from ..analysis.hybrid.prover import Shared
from ..analysis.worst_case.gain import SEARCH_SHARE, WorstCase, prove_all, search_all
from ..bounding.bounds import DEFAULT_TOLERANCE, Bounds, read_tolerance
from ..bounding.sweep import Target
from ..common.budget import Budget, Progress, Workers
from ..common.errors import InvalidValueError, ModelWarning, within
from ..common.guard import entry_point
from ..common.limits import Sense
from ..diagram.hybrid import CutRequirement, stand_in, timed_blocks
from ..diagram.model import Model
from ..diagram.physics import Physics
from ..diagram.scope import left_out
from ..requirements.base import Subject
from ..requirements.hybrid import OnHybridLoop
from ..synthesis.goals import Goal
from ..synthesis.tuning import Tuner
from .composites import study_whole
from .verdicts import Verdict, Verification

_MOST_CORRECTIONS = 5
_BEYOND = 1.01
"""A margin of the stand-in is raised this much further than the true loop lacks, since the two do not move alike."""
_BEFORE_SAMPLES = 0.8
"""If some requirement is sampled, tuning and proofs leave the rest of the time for that."""


def check_values(model: Model, values: Mapping[str, float]) -> None:
    """Refuse values at which the model is not physical. What only warns was said when the model was made."""
    if values:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)
            model.check(**values)


def describe(model: Model, values: Mapping[str, float]) -> dict[str, Any]:
    """Return the mass properties, modes and repetitions of the free-flying structure, ready for JSON.

    With configurations, these are of the first, and the key "configurations" has those of each.
    """
    check_values(model, values)
    if model.configurations:
        found = {name: describe(each, each.own(values)) for name, each in model.configurations.items()}
        return next(iter(found.values())) | {"configurations": found}
    if model.root is None:
        return {"mass": None, "center_of_mass": None, "inertia": None, "states": 0, "modes": [], "repetitions": {}}
    properties, structure = model.mass_properties(**values), model.structure().substitute(**values)
    return {
        "mass": properties.mass,
        "center_of_mass": properties.center_of_mass.tolist(),
        "inertia": properties.inertia.tolist(),
        "states": structure.nstates,
        "modes": [vars(mode) for mode in model.modes(**values)],
        "repetitions": structure.repetitions,
    }


def _read_value(model: Model, name: str, value: Any) -> Any:
    """Return a text with a unit in SI. `check_values` refuses all that is wrong with a name or a number."""
    return model.quantities[name].read(value) if isinstance(value, str) and name in model.quantities else value


class _Study:
    def __init__(self, model: Model, values: Mapping[str, float] | None, tolerance: float | None, seed: int) -> None:
        self._model, self._seed = model, seed
        self._tolerance = DEFAULT_TOLERANCE if tolerance is None else read_tolerance(tolerance)
        self._tolerances = {
            name: (tolerance is None and requirement.tolerance) or self._tolerance
            for name, requirement in model.requirements.items()
        }
        if not model.requirements:
            raise InvalidValueError(
                "the model has no requirements. Add some, or use info.", source=model.source.locate(())
            )
        self._owners = {name: model.owner(name)[0] for name in model.requirements}
        values = {name: _read_value(model, name, value) for name, value in (values or {}).items()}
        check_values(model, values)
        self._fixed = {
            name: float(values[name]) for name in model.quantities if name in values and name not in model.tunables
        }
        self._values = {name: float(values.get(name, tunable.initial)) for name, tunable in model.tunables.items()}
        self._systems = {
            name: stand_in(model, name).substitute(**owner.own(self._fixed)) for name, owner in self._owners.items()
        }
        self._goals = {name: goal for name in model.requirements if (goal := self._goal(name))}
        self._timed = {name: tuple(timed_blocks(owner)) for name, owner in self._owners.items()}
        self._cuts = {name: CutRequirement(model, name) for name, timed in self._timed.items() if timed}
        self._shared: dict[Model, Shared] = {owner: {} for owner in self._owners.values()}  # Within one configuration.
        self._margins: list[str] = []
        self._unproven = [name for name, requirement in model.requirements.items() if not requirement.has_proof]
        self._tuned: Mapping[str, Bounds] = {}

    def _goal(self, name: str) -> Goal | None:
        owner, local = self._model.owner(name)
        with owner.source.locating(), within("requirements", local):
            return self._model.requirements[name].goal(self._systems[name], name)

    def _hybrid(self, name: str, values: Mapping[str, float]) -> OnHybridLoop:
        loop = self._cuts[name].loop({**self._fixed, **self._values, **values})
        return self._model.requirements[name].on_hybrid_loop(loop)

    def _problem(self, name: str, target: Target, values: Mapping[str, float], seed: int) -> WorstCase:
        owner = self._owners[name]
        problem = self._goals[name].problem(target, owner.own(values), seed)
        if not self._timed[name]:
            return problem
        return self._hybrid(name, values).problem(problem, target, seed, self._shared[owner])

    def _bounds_with_no_goal(self, name: str, budget: Budget) -> Bounds:
        owner = self._owners[name]
        system, tolerance = self._systems[name].substitute(**owner.own(self._values)), self._tolerances[name]
        if self._timed[name]:
            return self._hybrid(name, {}).bounds(system, budget, tolerance, self._seed, self._shared[owner])
        return self._model.requirements[name].bounds(system, budget, tolerance, self._seed)

    def bounds(self, names: Collection[str], budget: Budget) -> dict[str, Bounds]:
        problems = {
            name: self._problem(name, Target(goal.norm, self._tolerances[name], goal.limit), self._values, self._seed)
            for name, goal in self._goals.items()
            if name in names
        }
        others = [name for name in names if name not in problems]
        search_all([(problem, ()) for problem in problems.values()], budget.portion(SEARCH_SHARE))
        prove_all(problems, budget.portion(len(problems) / max(len(names), 1)))
        found = {name: problem.bounds() for name, problem in problems.items()}
        for index, name in enumerate(others):
            found[name] = self._bounds_with_no_goal(name, budget.portion(1 / (len(others) - index), name))
        return found

    def verify(self, budget: Budget) -> Verification:
        return self.result(self._sampled(self.bounds(list(self._systems), self._before_samples(budget)), budget))

    def _before_samples(self, budget: Budget) -> Budget:
        return budget.portion(_BEFORE_SAMPLES) if self._unproven else budget

    def _sampled(self, found: Mapping[str, Bounds], budget: Budget) -> dict[str, Bounds]:
        """Add the evidence of random cases to the requirements that have no proof."""
        found = dict(found)
        for index, name in enumerate(self._unproven):
            owner, local = self._model.owner(name)
            cases = [bounds.worst for other, bounds in found.items() if bounds.worst and self._owners[other] is owner]
            subject = Subject(owner, local, owner.own(self._fixed | self._values), cases)
            share = budget.portion(1 / (len(self._unproven) - index), name)
            found[name] = self._model.requirements[name].sample(subject, found[name], share, self._seed)
        return found

    def run(self, budget: Budget) -> Verification:
        """Tune and verify. A margin that can only be tuned for by asking for more joins in once it is violated."""
        requirements, start = self._model.requirements, dict(self._values)
        goals = {name: goal for name, goal in self._goals.items() if goal.limit or requirements[name].minimize}
        implying = {name: requirements[name].implying_goal(system, name) for name, system in self._systems.items()}
        waiting = {name: goal for name, goal in implying.items() if start and goal}
        self._margins = list(waiting)
        goals |= {name: waiting.pop(name) for name in list(waiting) if not requirements[name].asks_for_more}
        results = []
        for attempt in itertools.count():
            has_stand_in = any(name in goals and self._timed[name] for name in self._margins)
            share = budget.portion(0.6 if waiting or has_stand_in else 1.0)
            results.append(result := self._tune(goals, start, share) if start and goals else self.verify(share))
            broken = {name: waiting.pop(name) for name in list(waiting) if result.requirements[name].met is False}
            stricter = self._stricter(goals, result) if has_stand_in and attempt < _MOST_CORRECTIONS else {}
            if not (broken or stricter) or budget.expired:
                break
            goals |= broken | stricter
        return min(reversed(results), key=lambda each: sum(v.met is False for v in each.requirements.values()))

    def _stricter(self, goals: Mapping[str, Goal], result: Verification) -> dict[str, Goal]:
        """Return goals for the margins that the stand-in has and the true loop lacks, raised by what is lacking."""
        found = {}
        for name in (name for name in self._margins if name in goals and name in self._tuned and self._timed[name]):
            requirement, verdict, tuned = self._model.requirements[name], result.requirements[name], self._tuned[name]
            if verdict.met or not (verdict.stable and tuned.meets(goals[name].limit) and tuned.upper < math.inf):
                continue
            asked, reached = (
                requirement.model_copy(update={"limit": size}).implying_goal(self._systems[name], name)
                for size in (requirement.limit, verdict.lower)
            )
            if asked and asked.limit and reached and reached.limit:
                found[name] = goals[name].with_limit(tuned.upper * asked.limit / reached.limit * _BEYOND)
        return found

    def _tune(self, goals: Mapping[str, Goal], start: Mapping[str, float], budget: Budget) -> Verification:
        soft = [goal for name, goal in goals.items() if self._model.requirements[name].minimize]
        hard = [goal for goal in goals.values() if goal.limit]
        others = [name for name in self._systems if name not in goals or name not in self._goals]
        physics = Physics(self._model, self._fixed)
        problems = {name: functools.partial(self._problem, name) for name in self._goals}
        options: dict[str, Any] = {"allows": physics.allows, "own": self._tolerances, "problems": problems}
        with self._model.source.locating():
            tuner = Tuner(soft, hard, start, self._tolerance, self._seed, **options)
        early = self._before_samples(budget)
        tuning = tuner.run(early.portion(1 - len(others) / len(self._systems) / 2), prove=True)
        self._values, self._tuned = self._values | tuning.values, tuning.goals
        check_values(self._model, self._fixed | self._values)
        physics.warn_if_reached(self._values)
        found = self._sampled(tuning.goals | self.bounds(others, early), budget)
        result = replace(self.result(found), history=tuning.history)
        return result if result.met or tuning.met else replace(result, conflict=tuning.conflict, message=tuning.message)

    def result(self, found: Mapping[str, Bounds]) -> Verification:
        verdicts = {}
        for name, requirement in self._model.requirements.items():
            bounds, held = found[name], self._owners[name].own(self._fixed)
            verdicts[name] = Verdict(
                *(bounds.lower, bounds.upper, bounds.frequency, held | (bounds.worst or {}), bounds.stable),
                limit=requirement.limit,
                is_margin=requirement.sense is Sense.AT_LEAST,
                channel=getattr(bounds, "channel", None),
                kind=requirement.kind,
                change=getattr(bounds, "change", None),
                certificates=bounds.certificates,
                stopped_by=bounds.stopped_by,
                reason=bounds.reason,
                timed=self._timed[name],
                sampled=bounds.sampled,
            )
        settings: dict[str, Any] = {"seed": self._seed, "tolerance": self._tolerance, "digest": self._model.digest}
        timed = tuple(dict.fromkeys(itertools.chain(*self._timed.values())))
        return Verification(
            dict(self._values), self._fixed, verdicts, timed=timed, left_out=left_out(self._model), **settings
        )


def _study(
    tolerance: float | None, seed: int, model: Model, values: Mapping[str, float], budget: Budget, tunes: bool
) -> Verification:
    """Study ordinary requirements. `study_whole` has put those that are composite in terms of them."""
    study = _Study(model, values, tolerance, seed)
    return study.run(budget) if tunes else study.verify(budget)


@entry_point
def verify(
    model: Model,
    values: Mapping[str, float] | None = None,
    *,
    tolerance: float | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    workers: Workers = 1,
    progress: Progress | None = None,
) -> Verification:
    """Bound each requirement of a model over all its parameters, and decide it.

    `values` sets tunables, and holds parameters at one value. With no `tolerance`, each requirement has its own, or
    else 0.01.

    Parameters
    ----------
    model
        A `Model`, as `load` returns it.
    values
        Values of tunables, and of parameters that are to be held, in SI or as texts with a unit.
    tolerance
        The relative gap between the bounds at which a proof stops. By default, each requirement's own or 0.01.
    time_limit
        Seconds, after which the work ends with what it has. The default is 600.
    seed
        Seeds all that is random. The same seed gives the same result.
    workers
        The number of local processes, or an executor such as that of a Dask client.
    progress
        Called with the name of each stage, and the share of it that is done or None.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> gain, pole = sdt.Tunable("g", 1, range=(0.5, 2)), sdt.Parameter("k", 2, percent=50)
    >>> lag = sdt.Transfer(input="u", value=gain / (sdt.s + pole))
    >>> peak = sdt.Requirement(norm="hinf", inputs="u", outputs="y", limit=1.5, minimize=True)
    >>> model = sdt.Model({"y": lag}, inputs={"u": 1}, requirements={"peak": peak})
    >>> verdict = sdt.verify(model).requirements["peak"]
    >>> verdict.status, round(verdict.lower, 3), round(verdict.upper, 3)
    ('met', 1.0, 1.01)
    """
    with Budget(time_limit, workers, progress) as budget:
        return study_whole(model, values, budget, functools.partial(_study, tolerance, seed), False, seed)


@entry_point
def run(
    model: Model,
    values: Mapping[str, float] | None = None,
    *,
    tolerance: float | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    workers: Workers = 1,
    progress: Progress | None = None,
) -> Verification:
    """Tune a model against its requirements, starting from `values`, and verify the result.

    A model with no tunables, or with nothing to limit or to lower, is only verified.

    Parameters
    ----------
    model
        A `Model`, as `load` returns it.
    values
        Values of tunables, and of parameters that are to be held, in SI or as texts with a unit.
    tolerance
        The relative gap between the bounds at which a proof stops. By default, each requirement's own or 0.01.
    time_limit
        Seconds, after which the work ends with what it has. The default is 600.
    seed
        Seeds all that is random. The same seed gives the same result.
    workers
        The number of local processes, or an executor such as that of a Dask client.
    progress
        Called with the name of each stage, and the share of it that is done or None.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> gain, pole = sdt.Tunable("g", 1, range=(0.5, 2)), sdt.Parameter("k", 2, percent=50)
    >>> lag = sdt.Transfer(input="u", value=gain / (sdt.s + pole))
    >>> peak = sdt.Requirement(norm="hinf", inputs="u", outputs="y", limit=1.5, minimize=True)
    >>> model = sdt.Model({"y": lag}, inputs={"u": 1}, requirements={"peak": peak})
    >>> result = sdt.run(model)
    >>> round(result.values["g"], 3), result.met
    (0.5, True)
    """
    with Budget(time_limit, workers, progress) as budget:
        return study_whole(model, values, budget, functools.partial(_study, tolerance, seed), True, seed)
