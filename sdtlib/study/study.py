"""From a model's requirements to tuned values and verdicts."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..common.budget import Budget, Progress, Workers
from ..common.guard import entry_point
from ..diagram.model import Model
from ..synthesis.tuner import read_restarts
from .composites import study_whole
from .designer import Designer, tuning_goals
from .schedule import Schedule
from .setup import Setup, check_values
from .verdicts import Verification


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


@dataclass(frozen=True)
class _Options:
    tolerance: float | None
    seed: int
    prove: bool
    restarts: int | None = None


def _study(options: _Options, model: Model, values: Mapping[str, float], budget: Budget, tunes: bool) -> Verification:
    """Study ordinary requirements. `study_whole` has put those that are composite in terms of them."""
    setup = Setup(model, values, options.tolerance, options.seed)
    if tunes and (goals := tuning_goals(setup)):
        return Designer(setup, goals, options.restarts).run(budget, options.prove)
    schedule = Schedule(setup.jobs(setup.values), setup.before_samples(budget))
    if options.prove:
        schedule.run()
    else:
        schedule.search_only(1.0)
    return setup.result(setup.values, schedule, budget)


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
    prove: bool = True,
) -> Verification:
    """Bound each requirement of a model over all its parameters, and decide it.

    `values` sets tunables, and holds parameters at one value. The verdicts come first, and each is passed to `progress`
    as it comes. The bounds are tightened afterwards.

    Parameters
    ----------
    model
        A `Model`, as `load` returns it.
    values
        Values of tunables, and of parameters that are to be held, in SI or as texts with a unit.
    tolerance
        The relative gap between the bounds at which a proof stops. By default it is each requirement's own; one that
        has none is tightened to 0.01 only as far as that is quick.
    time_limit
        Seconds, after which the work ends with what it has. The default is 600.
    seed
        Seeds all that is random. The same seed gives the same result.
    workers
        The number of local processes, or an executor such as that of a Dask client.
    progress
        Called with the name of each stage, and the share of it that is done or None.
    prove
        If False, the worst cases are only searched for. A limit is then violated or undecided.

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
        return study_whole(
            model, values, budget, functools.partial(_study, _Options(tolerance, seed, prove)), False, seed
        )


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
    prove: bool = True,
    restarts: int | None = None,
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
        The relative gap between the bounds at which a proof stops. By default it is each requirement's own; one that
        has none is tightened to 0.01 only as far as that is quick.
    time_limit
        Seconds, after which the work ends with what it has. The default is 600.
    seed
        Seeds all that is random. The same seed gives the same result.
    workers
        The number of local processes, or an executor such as that of a Dask client.
    progress
        Called with the name of each stage, and the share of it that is done or None.
    prove
        If False, the worst cases are only searched for. A limit is then violated or undecided.
    restarts
        How many other starts are tried, across the ranges of the tunables and near the first optimum. By default 4,
        or on a large model as many of those as are quick.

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
    options = _Options(tolerance, seed, prove, None if restarts is None else read_restarts(restarts))
    with Budget(time_limit, workers, progress) as budget:
        return study_whole(model, values, budget, functools.partial(_study, options), True, seed)
