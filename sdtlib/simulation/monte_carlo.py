"""Monte Carlo in time: one simulation, run for seeded samples of the parameters. Nothing here is a proof."""

from __future__ import annotations

import functools
import math
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..analysis.probability.distributions import Distribution, read_distributions
from ..analysis.transient.sampling import draw_cases, within_ranges
from ..common.arguments import read_count
from ..common.budget import Budget, Progress, Workers
from ..common.errors import InvalidValueError, ModelWarning
from ..common.guard import entry_point
from ..lft.core import constant
from ..lft.expression import Parameter
from ..lft.system import UncertainSystem
from .ensemble import Ensemble, EnsembleRun
from .result import Simulation
from .scenario import Scenario, read_span
from .schedule import SimulationError

DEFAULT_SAMPLES = 100
_KEPT_TIMES = 2000
"""By default a run keeps about so many samples, which is more than a plot can show."""
_MOST_NUMBERS = 100_000_000
"""About a gigabyte."""


@dataclass(frozen=True)
class _Outcome:
    """What a worker sends back: the `simulation` as far as it got, why it ended early, and its warnings."""

    simulation: Simulation | None
    failure: str
    notes: list[str]


def _simulate(scenario: Scenario, step: float, interval: float, deadline: float, run: EnsembleRun) -> _Outcome | None:
    """Return None if the time runs out. A run that diverges is an outcome like any other."""
    budget, notes = Budget(max(deadline - time.time(), 0)), list[str]()
    try:
        return _Outcome(scenario.run(run.values, step, interval, run.seed, budget, notes.append), "", notes)
    except SimulationError as error:
        if not (error.has_diverged or budget.expired):
            raise
        return _Outcome(error.partial, error.cause, notes) if error.has_diverged else None


def _read_result(result: Any) -> tuple[dict[str, Any], dict[str, Mapping[str, Any]]]:
    """Return the values that a result holds, and the worst case of each of its requirements."""
    if result is None:
        return {}, {}
    try:
        content = result if isinstance(result, Mapping) else result.as_json()
        held = {name: float(value) for name, value in (content["values"] | content.get("fixed", {})).items()}
        return held, {name: dict(entry["worst"]) for name, entry in content["requirements"].items()}
    except (AttributeError, LookupError, TypeError, ValueError):
        cause = "this must be what verify or run returned, or the content of its result.json"
        raise InvalidValueError(cause, ("result",)) from None


def _planned(
    scenario: Scenario, values: Any, result: Any, samples: int, distributions: Any, seed: int
) -> list[EnsembleRun]:
    """Return the nominal run, one for each distinct worst case, and the random ones."""
    if not isinstance(values, Mapping | None):
        raise InvalidValueError("this must be a mapping from names to values", ("values",))
    held, worst = _read_result(result)
    held = {name: value for name, value in held.items() if name in scenario.quantities} | dict(values or {})
    free = {name: q for name, q in scenario.quantities.items() if isinstance(q, Parameter) and name not in held}
    read_distributions(UncertainSystem(constant(0.0), quantities=free.values()), distributions)
    picked = {"nominal": within_ranges(free, {})}
    for name, case in worst.items():
        if (inside := within_ranges(free, case)) not in picked.values():
            picked[f"worst case of {name}"] = inside
    seeds = np.random.default_rng([seed, 1]).integers(2**32, size=samples).tolist()
    drawn = zip(draw_cases(free, samples, seed, distributions), seeds, strict=True)
    return [
        *(EnsembleRun(origin, held | case, seed) for origin, case in picked.items()),
        *(EnsembleRun("random", held | case, own) for case, own in drawn),
    ]


def _grid(scenario: Scenario, runs: Sequence[EnsembleRun], step: Any, interval: Any) -> tuple[float, float]:
    """Return a step that suits every run, and the interval between the samples that are kept."""
    apart = read_span("interval", interval)
    if (length := read_span("step", step)) is None:
        # The shortest delay, which the step must not pass, may be in any run. The poles of a few stand for all.
        cases: list[Mapping[str, Any]] = [run.values for run in runs if run.origin != "random"]
        cases += scenario.with_shortest_delays([run.values for run in runs])
        length = min(scenario.default_step(values, apart) for values in cases)
    return length, apart or length * max(math.floor(scenario.duration / length / _KEPT_TIMES), 1)


@entry_point
def monte_carlo_in_time(
    subject: Any,
    duration: float | str,
    inputs: Any = None,
    outputs: Any = None,
    *,
    samples: int = DEFAULT_SAMPLES,
    result: Any = None,
    distributions: Mapping[str, Distribution] | None = None,
    values: Mapping[str, Any] | None = None,
    initial: Any = None,
    large_angles: bool = False,
    step: float | str | None = None,
    interval: float | str | None = None,
    linear: str | Sequence[str] = (),
    seed: int = 0,
    time_limit: float | None = None,
    workers: Workers = 1,
    progress: Progress | None = None,
) -> Ensemble:
    """Simulate the nominal case, the worst cases of a `result`, and random cases, each with its own noise.

    Parameters
    ----------
    subject, duration, inputs, outputs
        As for `simulate`. Of a model with configurations, give the one that is meant.
    samples
        The number of random cases.
    result
        What `verify` or `run` returned, or the content of its result.json. Its tunables and its held parameters are
        taken, and its worst cases are run first, moved into this model's ranges. Uncertain dynamics stay nominal.
    distributions
        A `Uniform` or a `TruncatedNormal` for parameters, by name. The others are uniform.
    values
        As for `simulate`. A parameter that is named here is not sampled.
    initial, large_angles, step, linear
        As for `simulate`. All runs have the same step.
    interval
        The time between the samples that are kept, in seconds. By default each run keeps about 2000.
    seed
        The same seed gives the same runs on any number of workers, and more samples start with the same ones.
    time_limit
        Seconds, 600 by default. After it, or after Ctrl-C, the result has the runs that were finished.
    workers
        The number of local processes, or an executor such as that of a Dask client.
    progress
        Called with the name of each stage, and the share of it that is done or None.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> pole = sdt.Parameter("pole", 2, percent=50)
    >>> runs = sdt.monte_carlo_in_time(sdt.tf([pole], [1, pole]), 10, sdt.Step(), samples=20)
    >>> times = runs.settling_times("y", within=0.05, final=1)
    >>> len(times), bool(1 < times.min() < times.max() < 3)
    (21, True)
    """
    seed, samples = read_count(seed, "the seed", 0), read_count(samples, "the number of samples", 0, 1_000_000)
    scenario = Scenario(subject, duration, inputs, outputs, initial=initial, large_angles=large_angles, linear=linear)
    planned = _planned(scenario, values, result, samples, distributions, seed)
    length, apart = _grid(scenario, planned, step, interval)
    empty = scenario.empty(planned[0].values, length, apart)
    if (size := len(planned) * empty.values.size) > _MOST_NUMBERS:
        raise SimulationError(
            f"these runs would keep {size:.3g} numbers, and at most {_MOST_NUMBERS:.3g} fit. Take fewer samples or "
            "outputs, or a longer interval."
        )
    table, runs, notes = np.full((len(planned), *empty.values.shape), math.nan), list[EnsembleRun](), list[str]()
    with Budget(time_limit, workers, progress) as budget, budget.spending():
        task = functools.partial(_simulate, scenario, length, apart, budget.deadline)
        for run, outcome in zip(planned, budget.map(task, planned), strict=True):
            if outcome is None:
                break
            if found := outcome.simulation:
                table[len(runs), : len(found.times)] = found.values[:, : len(found.outputs)]
            runs.append(replace(run, failure=outcome.failure))
            notes += outcome.notes[:1]
            budget.report("simulating", len(runs) / len(planned))
    if not runs:
        raise SimulationError("the time limit ran out before the first run was finished")
    if notes:
        warnings.warn(ModelWarning(f"{len(notes)} of the runs warn, the first that {notes[0]}"), stacklevel=3)
    table.flags.writeable = False
    return Ensemble(empty.times, table[: len(runs)], empty.outputs, tuple(runs), length, samples, empty.aliases)
