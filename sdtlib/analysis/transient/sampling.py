"""Evidence from random cases, for a figure that has no proof.

If N independent cases all meet a limit, then with the confidence 1 - p^N at least the share p of all cases meets it
(Tempo, Bai and Dabbene 1997).
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...bounding.bounds import Bounds, Sampled, stop_reason
from ...common.budget import Budget
from ...common.errors import UnsupportedError
from ...lft.expression import Parameter
from ..probability.distributions import Distribution, Uniform

Figure = Callable[[Mapping[str, Any]], float | None]
"""Returns the figure of a case, or None if that case is unstable."""

LINEAR_CASES_PER_TASK = 16
"""Some tenths of a second: enough to be worth sending to a worker, and short enough to stop on time."""


def draw_cases(
    parameters: Mapping[str, Parameter], count: int, seed: int, distributions: Mapping[str, Distribution] | None = None
) -> list[dict[str, float]]:
    """Return independent cases, uniform by default. A longer list with the same seed starts with the same ones."""
    names = sorted(parameters)
    points = np.random.default_rng(seed).random((count, len(names)))
    for name, column in zip(names, points.T, strict=True):
        column[:] = (distributions or {}).get(name, Uniform()).quantile(parameters[name], column)
    return [dict(zip(names, point, strict=True)) for point in points.tolist()]


def within_ranges(parameters: Mapping[str, Parameter], case: Mapping[str, Any]) -> dict[str, float]:
    """Return the nearest case in the stated ranges. The witness of a stability margin may lie outside them."""
    return {name: float(np.clip(case.get(name, each.nominal), *each.range)) for name, each in parameters.items()}


def draw_corners(parameters: Mapping[str, Parameter], seed: int) -> list[dict[str, float]]:
    """Return random corners of the ranges, in opposite pairs: two for each parameter, if there are so many."""
    names, ends = sorted(parameters), np.random.default_rng([seed, 2]).integers(2, size=(len(parameters),) * 2)
    corners: list[list[int]] = np.unique(np.vstack([ends, 1 - ends]), axis=0).tolist() if names else []
    return [{name: parameters[name].range[end] for name, end in zip(names, row, strict=True)} for row in corners]


def _figures(figure: Figure, cases: Sequence[Mapping[str, Any]]) -> list[float | None]:
    return [figure(case) for case in cases]


def with_samples(
    found: Bounds,
    figure: Figure,
    parameters: Mapping[str, Parameter],
    plan: Sampled,
    budget: Budget,
    starts: Sequence[Mapping[str, Any]],
    per_task: int,
) -> Bounds:
    """Return `found`, made worse by the cases `starts` and by the random ones that the `plan` needs, with their count.

    With no parameters there is one case, and it stands for all the samples.
    """
    drawn = draw_cases(parameters, plan.needed if parameters else min(plan.needed, 1), plan.seed)
    cases, done = [*starts, *drawn], 0
    tasks = [cases[first : first + per_task] for first in range(0, len(cases), per_task)]
    try:
        with budget.spending():
            for task, values in zip(tasks, budget.map(functools.partial(_figures, figure), tasks), strict=True):
                for case, value in zip(task, values, strict=True):
                    worst = (found.worst or {}) | dict(case)
                    if value is None:
                        return Bounds(math.inf, math.inf, None, worst, False, stopped_by="unstable case", sampled=plan)
                    if not value <= found.lower:
                        found = replace(found, lower=math.inf if math.isnan(value) else value, worst=worst)
                done += len(task)
                budget.report("sampling", done / len(cases))
    except UnsupportedError as error:
        return replace(found, stopped_by="no method", reason=error.cause, sampled=plan)
    if done < len(cases):
        plan = replace(plan, count=max(done - len(starts), 0))
        return replace(found, stopped_by=stop_reason(False, budget), sampled=plan)
    stopped_by = "samples" if found.stable else found.stopped_by
    return replace(found, stopped_by=stopped_by, sampled=replace(plan, count=plan.needed))
