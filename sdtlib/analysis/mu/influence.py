"""Estimates of how much each parameter, or group of them, matters to a worst case."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...bounding.half_plane import HalfPlane
from ...bounding.search import Search
from ...certificate.family import Family
from ...certificate.norms import Norm
from ...common.budget import Budget, Progress, Workers
from ...common.display import Printable
from ...common.errors import InvalidValueError, unknown_name
from ...common.guard import entry_point
from ...lft.dynamics import UncertainDynamics
from ...lft.expression import Parameter
from ...lft.system import UncertainSystem
from ...numerics.peaks import EVERY_FREQUENCY, Band, read_band
from ..worst_case.stability import MarginSearch

_NARROWING = 0.8
"""Near enough to 1 for a slope, and far enough for the change to exceed the error of a search."""
_MEASURES = ("worst_case_gain", "stability_margin")

_Task = tuple[UncertainSystem, str, Band, dict[str, float], float, int]


@dataclass(frozen=True)
class Sensitivity(Printable):
    """`estimates` gives, largest first, the percentage by which `of` worsens for each percent of a wider range.

    `value` is the worst that a search found over the stated ranges. Nothing here is proven. What the time limit
    cut short is NaN.
    """

    of: str
    value: float
    estimates: dict[str, float]

    def __str__(self) -> str:
        width = max(map(len, self.estimates), default=0)
        rows = [f"  {name:<{width}}  {estimate:.3f}" for name, estimate in self.estimates.items()]
        return "\n".join([f"{self.of} of about {self.value:.6g}; estimated % worse for each % of range:", *rows])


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
    severity, found = math.nan, dict.fromkeys(members, math.nan)
    with Budget(time_limit, workers, progress) as budget, budget.spending():
        severity, worst = _severity((system, of, limits, {}, budget.deadline, seed))
        _require_finite(severity, of)
        tasks = [(_narrowed(system, names), of, limits, worst, budget.deadline, seed) for names in members.values()]
        for index, (name, (value, _)) in enumerate(zip(members, budget.map(_severity, tasks), strict=True)):
            # A case within the narrower ranges is within the stated ones too.
            found[name], severity = value, max(severity, value)
            _require_finite(severity, of)
            budget.report("searching", (index + 1) / len(tasks))
    with np.errstate(divide="ignore"):
        slopes = {name: float(np.log(np.divide(severity, x)) / -math.log(_NARROWING)) for name, x in found.items()}
    if of == "stability_margin":  # The stated witness lies within 1 / _NARROWING times the narrower ranges.
        slopes = {name: min(slope, 1.0) for name, slope in slopes.items()}
    ordered = dict(sorted(slopes.items(), key=lambda item: -np.nan_to_num(item[1], nan=-1.0)))
    return Sensitivity(of, severity if of == "worst_case_gain" else 1 / severity, ordered)


def _require_finite(severity: float, of: str) -> None:
    if 0 < severity < math.inf:
        return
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


def _severity(task: _Task) -> tuple[float, dict[str, float]]:
    """Return the largest gain found, or 1 over the least margin found, and for a gain the parameters of that case."""
    system, of, band, start, deadline, seed = task
    family = Family.of(system)
    if of == "stability_margin":
        margin = MarginSearch(family, Budget(max(deadline - time.time(), 0.0)), seed)
        margin.search()
        return 1 / margin.found[0] if margin.found[0] else math.inf, {}
    search = Search(family, family.ranges(), Norm("hinf", band), deadline, seed)
    search.explore([search.box.clip(family.array(start))])
    return search.best.value, family.named(search.best.point)
