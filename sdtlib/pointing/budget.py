"""A pointing index at a confidence level, by axis and by source, nominal and in the worst case."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..analysis.worst_case.gain import SEARCH_SHARE, WorstCase, prove_all, search_all
from ..bounding.bounds import DEFAULT_TOLERANCE, Bounds, nominal_parameters, read_tolerance
from ..bounding.cells import Target
from ..certificate.norms import Norm
from ..common.budget import Budget, Progress, Workers
from ..common.display import Printable
from ..common.errors import InvalidValueError
from ..common.guard import entry_point
from ..lft.core import repeat
from ..lft.labels import select, stem
from ..lft.system import UncertainSystem, as_system
from .covariance import stationary
from .indices import Index, confidence_factor


@dataclass(frozen=True)
class AxisBudget:
    """The error of one output, or the length of several, in SI. `sources` has the figure of each source on its own.

    Noises add as a root sum of squares, and other sources by their distributions. `nominal` and `sources` are for the
    nominal case. `worst.lower` is the error of the case `worst.worst`, which
    `worst_sources` breaks down, and `worst.upper` is proven for every case. Both are None if they were not asked for.
    `limit` is that of a requirement on this output, if there is one.
    """

    nominal: float
    sources: dict[str, float]
    worst: Bounds | None = None
    worst_sources: dict[str, float] | None = None
    limit: float | None = None


@dataclass(frozen=True)
class PointingBudget(Printable):
    """An `index` for each output in `axes`. Noise alone counts with `factor` standard deviations.

    The budget of a requirement also states its `confidence`, its `interpretation` and the SI `unit` of its figures, if
    that is known. If its limit is on the length of several outputs, the last of `axes` is that length.
    """

    index: str
    factor: float
    axes: dict[str, AxisBudget]
    confidence: float | None = None
    interpretation: str = ""
    unit: str = ""

    def as_json(self) -> dict[str, Any]:
        """Return the figures as result.json holds them, with None for a bound that is missing."""
        axes = {}
        for name, axis in self.axes.items():
            bounds = {key: getattr(axis.worst, key, math.inf) for key in ("lower", "upper")}
            figures = {key: getattr(axis, key) for key in ("nominal", "sources", "worst_sources", "limit")}
            axes[name] = _finite(figures | bounds)
        return {key: getattr(self, key) for key in ("index", "confidence", "interpretation", "unit")} | {"axes": axes}

    def __str__(self) -> str:
        axes = list(self.axes.values())
        rows: dict[str, list[float]] = {name: [axis.sources[name] for axis in axes] for name in axes[0].sources}
        totals = {"nominal total": [axis.nominal for axis in axes]}
        if bounds := [axis.worst for axis in axes if axis.worst]:
            totals |= {"worst found": [b.lower for b in bounds], "proven at most": [b.upper for b in bounds]}
        level = (
            f"{100 * self.confidence:.6g} % {self.interpretation}" if self.confidence else f"{self.factor:.3g} sigma"
        )
        table = [[f"{self.index.upper()}, {level}".strip(), *self.axes]]
        table += [[name, *(f"{value:.4g}" for value in row)] for name, row in (*rows.items(), *totals.items())]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    return value if value is not None and math.isfinite(value) else None


def _columns(system: UncertainSystem, sources: Mapping[str, Any] | None) -> dict[str, list[int]]:
    labels = system.input_labels
    if sources is None:
        return {name: [i for i, label in enumerate(labels) if stem(label) == name] for name in map(stem, labels)}
    if not isinstance(sources, Mapping):
        raise InvalidValueError("sources must map the name of each source to its inputs")
    columns = {name: select(key, labels, "input") for name, key in sources.items()}
    counts = np.bincount([i for group in columns.values() for i in group], minlength=len(labels))
    for label, count in zip(labels, counts, strict=True):
        if count != 1:
            raise InvalidValueError(f"each input belongs to one source, but {label} is in {count}")
    return columns


@entry_point
def pointing_budget(
    system: Any,
    index: str,
    window: float | None = None,
    separation: float | None = None,
    *,
    confidence: float | None = None,
    sources: Mapping[str, Any] | None = None,
    worst_case: bool = True,
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    seed: int = 0,
    workers: Workers = 1,
    progress: Progress | None = None,
) -> PointingBudget:
    """Break a pointing index down by output and by source of noise.

    Parameters
    ----------
    system
        From independent unit white noises to the pointing errors. It must be stable at its nominal values.
    index, window, separation
        "ape", "mpe", "rpe" or "pde", with the length of its window and the time between two windows, in seconds.
    confidence
        The probability with which each error stays within its figure. With none, figures are one standard deviation.
    sources
        The inputs of each source, by name, index or slice. By default, each named signal is a source.
    worst_case
        Whether to bound each output over all parameter values. The other arguments are those of `worst_case_h2`.
    tolerance
        The relative gap between the bounds at which a proof stops.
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
    >>> lag = sdt.tf([1], [1, sdt.Parameter("k", 2, range=(1, 3))])
    >>> round(sdt.pointing_budget(lag, "ape").axes["y[0]"].nominal, 3)
    0.5
    """
    system, kind, factor = as_system(system), Index.read(index, window, separation), confidence_factor(confidence)
    columns, target = _columns(system, sources), Target(Norm("h2"), read_tolerance(tolerance))

    def shares(values: Mapping[str, Any]) -> list[dict[str, float]]:
        a, b, c, d = stationary(system, **values)
        found = {name: np.sqrt(kind.variances(a, b[:, group], c, d[:, group])) for name, group in columns.items()}
        return [{name: factor * float(errors[row]) for name, errors in found.items()} for row in range(len(c))]

    labels, nominal = system.output_labels, shares({})
    if len(set(labels)) < len(labels):
        raise InvalidValueError("the outputs of a budget need different names")
    axes = {label: AxisBudget(math.hypot(*row.values()), row) for label, row in zip(labels, nominal, strict=True)}
    if not worst_case:
        return PointingBudget(kind.name, factor, axes)
    weight = repeat(kind.cover() * factor, len(labels))
    weighted = UncertainSystem(weight @ system.realization, quantities=system.quantities.values())
    is_uncertain = bool(system.repetitions)
    problems = {label: WorstCase(weighted[row, :], target, seed=seed) for row, label in enumerate(labels)}
    with Budget(time_limit, workers, progress) as budget:
        search_all([(problem, ()) for problem in problems.values()], budget.portion(SEARCH_SHARE))
        prove_all(problems, budget)
    for row, (label, axis) in enumerate(axes.items()):
        bounds, reached = problems[label].bounds(), None
        if bounds.stable is not False:
            cases = [(shares(case)[row], case) for case in (bounds.worst or {}, nominal_parameters(system, {}))]
            reached, case = max(cases, key=lambda pair: math.hypot(*pair[0].values()))
            lower = math.hypot(*reached.values())
            upper = lower if bounds.stable and not is_uncertain else max(bounds.upper, lower)
            bounds = Bounds(lower, upper, None, case, bounds.stable, stopped_by=bounds.stopped_by)
        axes[label] = AxisBudget(axis.nominal, axis.sources, bounds, reached)
    return PointingBudget(kind.name, factor, axes)
