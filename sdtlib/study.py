"""From a model's requirements to tuned values and verdicts."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from .analysis.budget import Budget, Progress
from .analysis.sweep import Target
from .analysis.worst_case import DEFAULT_TOLERANCE, Bounds, WorstCase, prove_all, read_tolerance, search_all
from .diagram.model import Model
from .lft.errors import InvalidValueError, ModelWarning
from .synthesis.goals import H2, Goal, Hinf
from .synthesis.tuning import Tuner

Status = Literal["met", "violated", "undecided", "objective"]


@dataclass(frozen=True)
class Verdict(Bounds):
    """The bounds of one requirement, with its `limit` and `status`.

    "met" is proven, and "violated" comes with the case `worst`. A requirement with no limit is an "objective",
    unless a case is unstable: then it is "violated" too.
    """

    limit: float | None
    status: Status

    def __str__(self) -> str:
        return f"{self.status}: {super().__str__()}"


@dataclass(frozen=True)
class Verification:
    """The verdict on each requirement, with the tunables at `values` and the parameters in `fixed` held."""

    values: dict[str, float]
    fixed: dict[str, float]
    requirements: dict[str, Verdict]
    conflict: tuple[str, ...] = ()
    message: str = ""

    @property
    def met(self) -> bool | None:
        """True if stability and every limit are proven, False if a case breaks one, and None otherwise."""
        verdicts = [verdict.meets(verdict.limit) for verdict in self.requirements.values()]
        return False if False in verdicts else None if None in verdicts else True

    def as_json(self) -> dict[str, Any]:
        """Return the content of result.json, in which infinity is None."""

        def number(value: float | None) -> float | None:
            return value if value is not None and math.isfinite(value) else None

        requirements = {
            name: {"status": verdict.status, "stable": verdict.stable, "worst": verdict.worst}
            | {key: number(getattr(verdict, key)) for key in ("limit", "lower", "upper", "frequency")}
            for name, verdict in self.requirements.items()
        }
        return {
            "format": 1,
            "values": self.values,
            "fixed": self.fixed,
            "requirements": requirements,
            "conflict": list(self.conflict),
        }

    def __str__(self) -> str:
        return "\n".join(f"{name}: {verdict}" for name, verdict in self.requirements.items())


def _check(model: Model, values: Mapping[str, float]) -> None:
    """Refuse values at which the model is not physical. What only warns was said when the model was made."""
    if values:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)
            model.check(**values)


def describe(model: Model, values: Mapping[str, float]) -> dict[str, Any]:
    """Return the mass properties, modes and repetitions of the free-flying structure, ready for JSON."""
    _check(model, values)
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


class _Study:
    def __init__(self, model: Model, values: Mapping[str, float] | None, tolerance: float, seed: int) -> None:
        self._model, self._tolerance, self._seed = model, read_tolerance(tolerance), seed
        if not model.requirements:
            raise InvalidValueError(
                "the model has no requirements. Add some, or use info.", source=model.source.locate(())
            )
        values = dict(values or {})
        _check(model, values)
        self._fixed = {name: float(values[name]) for name in model.parameters if name in values}
        self._values = {name: float(values.get(name, tunable.initial)) for name, tunable in model.tunables.items()}
        self._goals = {name: self._goal(name) for name in model.requirements}

    def _goal(self, name: str) -> Goal:
        requirement = self._model.requirements[name]
        system = self._model.requirement_system(name).substitute(**self._fixed)
        if requirement.norm == "h2":
            return H2(system, requirement.limit, weight=requirement.weight, name=name)
        return Hinf(system, requirement.limit, weight=requirement.weight, name=name)

    def bounds(self, names: Iterable[str], budget: Budget) -> dict[str, Bounds]:
        problems = {}
        for name in names:
            goal = self._goals[name]
            problems[name] = WorstCase(
                goal.system, Target(goal.norm, self._tolerance, goal.limit), self._values, self._seed
            )
        search_all([(problem, ()) for problem in problems.values()], budget)
        prove_all(problems, budget)
        return {name: problem.bounds() for name, problem in problems.items()}

    def tune(self, budget: Budget) -> Verification:
        soft = [goal for name, goal in self._goals.items() if self._model.requirements[name].minimize]
        hard = [goal for goal in self._goals.values() if goal.limit]
        others = [name for name, goal in self._goals.items() if not any(goal is other for other in (*soft, *hard))]
        with self._model.source.locating():
            tuner = Tuner(soft, hard, self._values, self._tolerance, self._seed)
        tuning = tuner.run(budget.portion(1 - len(others) / len(self._goals) / 2), prove=True)
        self._values |= tuning.values
        _check(self._model, self._fixed | self._values)
        return self.result(
            tuning.goals | self.bounds(others, budget), tuning.conflict, "" if tuning.met else tuning.message
        )

    def result(self, found: Mapping[str, Bounds], conflict: tuple[str, ...] = (), message: str = "") -> Verification:
        verdicts = {}
        for name, goal in self._goals.items():
            met = found[name].meets(goal.limit)
            status: Status = (
                "violated" if met is False else "objective" if not goal.limit else "met" if met else "undecided"
            )
            fields = vars(replace(found[name], worst=self._fixed | (found[name].worst or {})))
            verdicts[name] = Verdict(**fields, limit=goal.limit, status=status)
        return Verification(dict(self._values), self._fixed, verdicts, conflict, message)


def verify(
    model: Model,
    values: Mapping[str, float] | None = None,
    *,
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    seed: int = 0,
    workers: int = 1,
    progress: Progress | None = None,
) -> Verification:
    """Bound each requirement of a model over all its parameters, and decide it.

    `values` sets tunables, and holds parameters at one value. The other arguments are those of `worst_case_gain`.
    """
    with Budget(time_limit, workers, progress) as budget:
        study = _Study(model, values, tolerance, seed)
        return study.result(study.bounds(model.requirements, budget))


def run(
    model: Model,
    values: Mapping[str, float] | None = None,
    *,
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    seed: int = 0,
    workers: int = 1,
    progress: Progress | None = None,
) -> Verification:
    """Tune a model against its requirements, starting from `values`, and verify the result."""
    with Budget(time_limit, workers, progress) as budget:
        return _Study(model, values, tolerance, seed).tune(budget)
