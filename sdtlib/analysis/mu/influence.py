"""Estimates of how much each parameter, or group of them, matters to a worst case."""

from __future__ import annotations

import contextlib
import math
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...bounding.half_plane import HalfPlane
from ...bounding.search import Search
from ...certificate.family import Family
from ...certificate.norms import Case, Norm
from ...common.budget import Budget, OutOfTime, Progress, Workers
from ...common.display import Printable
from ...common.errors import InvalidValueError, ModelWarning, unknown_name
from ...common.guard import entry_point
from ...lft.dynamics import UncertainDynamics
from ...lft.expression import Parameter
from ...lft.system import UncertainSystem
from ...numerics.peaks import EVERY_FREQUENCY, Band, read_band
from ..worst_case.stability import MarginSearch

_NARROWING = 0.8
"""Near enough to 1 for a slope, and far enough for the change to exceed the error of a search."""
_MEASURES = ("worst_case_gain", "stability_margin")
_FIRST_SHARE = 0.7
"""Of the time, for the search over the stated ranges. The rough estimates need little of the rest."""

_Task = tuple[UncertainSystem, list[str], str, Band, dict[str, float], float, int]


@dataclass(frozen=True)
class Sensitivity(Printable):
    """`estimates` gives, largest first, the percentage by which `of` worsens for each percent of a wider range.

    `value` is the worst that a search found over the stated ranges. Nothing here is proven. If the time ran out,
    `rough` names the estimates that come from that one case, with no search of their own, and any that was not reached
    at all is NaN.
    """

    of: str
    value: float
    estimates: dict[str, float]
    rough: tuple[str, ...] = ()

    @property
    def caveat(self) -> str:
        """What the time limit has left undone, in words; or nothing."""
        missing = sum(map(math.isnan, self.estimates.values()))
        parts = [f"{count} {state}" for count, state in ((len(self.rough), "rough"), (missing, "not ranked")) if count]
        return f"the time limit left {' and '.join(parts)}, of {len(self.estimates)} ranges" if parts else ""

    def __str__(self) -> str:
        width, rows = max(map(len, self.estimates), default=0), []
        for name, estimate in self.estimates.items():
            text = "not ranked" if math.isnan(estimate) else f"{estimate:.3f}"
            rows.append(f"  {name:<{width}}  {text}{' (rough)' if name in self.rough else ''}")
        title = self.of if math.isnan(self.value) else f"{self.of} of about {self.value:.6g}"
        closing = [f"Cut short: {self.caveat}."] if self.caveat else []
        return "\n".join([f"{title}; estimated % worse for each % of range:", *rows, *closing])


@entry_point
def sensitivity(
    system: Any,
    of: str = "worst_case_gain",
    groups: Mapping[str, Sequence[str]] | None = None,
    *,
    band: Band | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    workers: Workers = 1,
    progress: Progress | None = None,
) -> Sensitivity:
    """Estimate how strongly the "worst_case_gain" or the "stability_margin" depends on the width of each range.

    Each range in turn, or each of the named `groups` of ranges, is narrowed to 80 % about the nominal value, and the
    worst case is searched for again. The estimate is the slope between the two, on logarithmic scales. Uncertain
    dynamics count as parameters. `band` limits the frequencies of the gain.

    All ranges are first ranked roughly, from the worst case alone, and then searched, the largest first. If the time
    limit ends that, the result says so, with a warning. `rank_parameters` ranks them for a requirement of a model.

    Parameters
    ----------
    system
        An `UncertainSystem`, or anything that `tf` converts.
    of
        "worst_case_gain" or "stability_margin".
    groups
        Lists of names of parameters, each by a name of its own.
    band
        The lowest and the highest frequency that count, in rad/s. By default all do.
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
    >>> mode = sdt.tf([1], [1, 0.4, sdt.Parameter("k", 4, percent=25)])
    >>> list(sdt.sensitivity(mode).estimates)
    ['k']
    """
    plane = HalfPlane(system)
    system, limits = plane.system(), plane.band(read_band(band))
    if of not in _MEASURES:
        raise unknown_name("measure", of, _MEASURES)
    if of == "stability_margin" and limits != EVERY_FREQUENCY:
        raise InvalidValueError("stability concerns all frequencies, so a band goes only with the worst-case gain")
    members = _read_groups(system, groups)
    system = system.substitute(**{name: tunable.nominal for name, tunable in system.tunables.items()})
    ranking = _Ranking(system, of, limits, members, seed)
    with Budget(time_limit, workers, progress) as budget:
        with (first := budget.portion(_FIRST_SHARE)).spending():
            ranking.search_stated(first)
        with budget.spending():
            ranking.estimate_roughly(budget)
            ranking.refine(budget)
    result = ranking.result()
    if result.caveat:
        warnings.warn(ModelWarning(f"the ranking is cut short: {result.caveat}"), stacklevel=3)
    return result


class _Ranking:
    """A severity is a gain, or 1 over a margin. Each step leaves the estimates so far valid."""

    def __init__(self, system: UncertainSystem, of: str, band: Band, members: dict[str, list[str]], seed: int) -> None:
        self._system, self._of, self._band, self._members, self._seed = system, of, band, members, seed
        self._family = Family.of(system)
        self._severity, self._worst = math.nan, Case(self._family.nominal, 0.0)
        self._rough: dict[str, float] = {}
        self._searched: dict[str, float] = {}

    def search_stated(self, budget: Budget) -> None:
        severity, self._worst, is_whole = _search(self._family, self._of, self._band, {}, budget.deadline, self._seed)
        if is_whole or severity > 0:
            self._severity = _required_finite(severity, self._of)

    def estimate_roughly(self, budget: Budget) -> None:
        """Find the severity at the worst case, drawn into each narrower range: at a maximum, that is the slope."""
        if math.isnan(self._severity):
            return
        if self._of == "stability_margin":
            self._rough = self._from_pole()
            return
        for group, names in self._members.items():
            budget.check()
            family = Family.of(_narrowed(self._system, names))
            search = Search(family, family.ranges(), Norm("hinf", self._band))
            search.visit(search.box.clip(family.array(self._family.named(self._worst.point))))
            self._rough[group] = search.best.value
            self._severity = _required_finite(max(self._severity, search.best.value), self._of)

    def _from_pole(self) -> dict[str, float]:
        """Share the margin among the parameters by how far each has pushed the critical pole, to first order."""
        if self._worst.blocks or not math.isfinite(self._worst.frequency or 0):
            return {}
        case = self._family.at(self._worst.point)
        slopes = case.pole_gradients()[case.poles.real.argmax()].real
        pushes = (slopes * (self._worst.point - self._family.nominal)).clip(0)
        shares = dict(zip((each.name for each in self._family.variables), pushes / (pushes.sum() or 1.0), strict=True))
        return {
            group: self._severity * (1 - (1 - _NARROWING) * sum(shares.get(name, 0) for name in names))
            for group, names in self._members.items()
        }

    def refine(self, budget: Budget) -> None:
        if math.isnan(self._severity):
            return
        order = sorted(self._members, key=lambda group: self._rough.get(group, math.inf))
        start = self._family.named(self._worst.point) if self._of == "worst_case_gain" else {}
        settings = self._of, self._band, start, budget.deadline, self._seed
        tasks = [(self._system, self._members[group], *settings) for group in order]
        for index, (group, (value, is_whole)) in enumerate(zip(order, budget.map(_narrow_search, tasks), strict=True)):
            # A case within the narrower ranges is within the stated ones too.
            self._severity = _required_finite(max(self._severity, value), self._of)
            if is_whole:
                self._searched[group] = value
            budget.report("searching", (index + 1) / len(tasks))

    def result(self) -> Sensitivity:
        found = dict.fromkeys(self._members, math.nan) | self._rough | self._searched
        slopes = {
            name: float(np.log(np.divide(self._severity, x)) / -math.log(_NARROWING)) for name, x in found.items()
        }
        if self._of == "stability_margin":  # The stated witness lies within 1 / _NARROWING times the narrower ranges.
            slopes = {name: min(slope, 1.0) for name, slope in slopes.items()}
        ordered = dict(sorted(slopes.items(), key=lambda item: -np.nan_to_num(item[1], nan=-1.0)))
        rough = tuple(name for name in ordered if name in self._rough and name not in self._searched)
        value = self._severity if self._of == "worst_case_gain" else 1 / self._severity
        return Sensitivity(self._of, value, ordered, rough)


def _required_finite(severity: float, of: str) -> float:
    if 0 < severity < math.inf:
        return severity
    if of == "worst_case_gain":
        cause = "a case is unstable: ask for that of the stability margin" if severity else "it is zero"
    else:
        cause = "the nominal system is unstable" if severity else "no case was found that is unstable"
    raise InvalidValueError(f"the {of} has no sensitivity, since {cause}")


def _read_groups(system: UncertainSystem, groups: Any) -> dict[str, list[str]]:
    known = [*system.parameters, *system.dynamics]
    if groups is None:
        return {name: [name] for name in known}
    if not isinstance(groups, Mapping):
        raise InvalidValueError(f"groups are named lists, such as {{'modes': ['w1', 'w2']}}, not {groups!r}")
    members = {str(group): [names] if isinstance(names, str) else names for group, names in groups.items()}
    for group, names in members.items():
        if not isinstance(names, list | tuple | set) or not names:
            raise InvalidValueError(f"the group {group!r} must list at least one parameter, not {names!r}")
        for name in names:
            if name not in known:
                raise unknown_name("parameter", name, known)
    return members


def _narrowed(system: UncertainSystem, names: Sequence[str]) -> UncertainSystem:
    values: dict[str, Any] = {}
    for name in names:
        if name in system.dynamics:
            values[name] = _NARROWING * UncertainDynamics(name, system.dynamics[name].shape)
        else:
            old = system.parameters[name]
            low, high = (old.nominal + _NARROWING * (end - old.nominal) for end in old.range)
            values[name] = Parameter(name, old.nominal, range=(low, high))
    return system.substitute(**values)


def _narrow_search(task: _Task) -> tuple[float, bool]:
    system, names, of, band, start, deadline, seed = task
    severity, _, is_whole = _search(Family.of(_narrowed(system, names)), of, band, start, deadline, seed)
    return severity, is_whole


def _search(
    family: Family, of: str, band: Band, start: dict[str, float], deadline: float, seed: int
) -> tuple[float, Case, bool]:
    """Return the largest severity found, its case, and whether the search ended before the deadline."""
    is_whole = False
    if of == "stability_margin":
        margin = MarginSearch(family, Budget(max(deadline - time.time(), 0.0)), seed)
        with contextlib.suppress(OutOfTime):
            margin.search()
            is_whole = True
        factor, case = margin.found
        return 1 / factor if factor else math.inf, case or Case(family.nominal, 0.0), is_whole
    search = Search(family, family.ranges(), Norm("hinf", band), deadline, seed)
    with contextlib.suppress(OutOfTime):
        search.explore([search.box.clip(family.array(start))])
        is_whole = True
    return search.best.value, search.best, is_whole
