"""Guaranteed bounds on the probability that a case is unstable or exceeds a limit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

from ...bounding.bounds import DEFAULT_TOLERANCE, nominal_parameters
from ...bounding.half_plane import HalfPlane
from ...bounding.search import Search
from ...common.arguments import read_count
from ...common.budget import Budget, Progress, Workers
from ...common.display import Printable
from ...common.guard import entry_point
from ...numerics.peaks import Band
from .arguments import random_family, read_limit, read_norm, read_share
from .branching import Branching
from .distributions import Distribution, read_distributions
from .masses import Law
from .regions import Question


@dataclass(frozen=True)
class Probability(Printable):
    """A probability that is proven to lie from `lower` to `upper`.

    `worst` is the worst violating case that was found, as `UncertainSystem.at` takes it, or None. `frequency` is
    that of its peak or of its unstable pole, in rad/s. `boxes` counts the boxes of parameters that were examined.
    """

    lower: float
    upper: float
    frequency: float | None
    worst: dict[str, float] | None
    boxes: int

    def __str__(self) -> str:
        # The printed ends are rounded outwards, so that they are bounds too.
        low, high = (
            Context(4, rounding).create_decimal(repr(end)).scaleb(2).normalize()
            for end, rounding in ((self.lower, ROUND_FLOOR), (self.upper, ROUND_CEILING))
        )
        text = f"probability from {low:f} % to {high:f} %"
        if self.worst is not None:
            text += "; violated" + ("" if self.frequency is None else f" at {self.frequency:.6g} rad/s")
        return text + (
            " with " + ", ".join(f"{name} = {value:.6g}" for name, value in self.worst.items()) if self.worst else ""
        )


@entry_point
def violation_probability(
    system: Any,
    limit: float | None = None,
    band: Band | None = None,
    *,
    distributions: Mapping[str, Distribution] | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    seed: int = 0,
    workers: Workers = 1,
    progress: Progress | None = None,
) -> Probability:
    """Bound the probability that a case is unstable, or that its peak gain in `band` exceeds `limit`.

    Parameters
    ----------
    system
        An `UncertainSystem` or a python-control system. Tunables stay at their initial values.
    limit
        On the largest singular value. Without it, only instability counts.
    band
        The frequencies, in rad/s, at which the gain counts. Instability counts at all frequencies regardless.
    distributions
        `Uniform` or `TruncatedNormal`, by parameter name. Parameters are independent, and uniform unless named.
    tolerance
        The absolute gap between the bounds at which work stops: 0.01 is one percentage point.
    time_limit
        Seconds, 600 by default. After it, or after Ctrl-C, the bounds are still valid but may be further apart.
    seed
        Of the searches that find `worst` and guide the work. The bounds do not rest on sampling.
    workers
        The number of local processes, or an executor such as that of a Dask client.
    progress
        Called with the name of each stage, and the share of it that is done or None.

    Returns
    -------
    Probability
        Both bounds are proven over whole regions of parameters and whole bands, with no grid.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> gain = sdt.Parameter("gain", 6, range=(2, 10))
    >>> result = violation_probability(sdt.feedback(gain / (sdt.s + 1) ** 3), tolerance=1e-4)
    >>> round(result.lower, 3), round(result.upper, 3)
    (0.25, 0.25)
    """
    plane, limit = HalfPlane(system), read_limit(limit)
    norm = plane.norm(read_norm("stability" if limit is None else "hinf", band))
    tolerance, seed = read_share(tolerance, "the tolerance, an absolute gap,"), read_count(seed, "the seed", 0)
    marginals = read_distributions(plane.given, distributions)
    with Budget(time_limit, workers, progress) as budget:
        family = random_family(plane.every_case(norm.kind), marginals)
        law = Law([marginals[v.name] for v in family.variables], [v.turn for v in family.variables])
        question = Question(family, law, norm, limit)
        branching, search = Branching(question, seed), Search(family, family.ranges(), norm, budget.deadline, seed)
        search.visit(family.nominal)
        with budget.spending():
            if family.order:
                budget.report("searching for worst cases")
                search.explore(effort=0.5)
                branching.note(search.best)
                branching.run(tolerance, budget)
            else:
                branching.decide(search.best, budget)
    branching.note(search.best)
    case = branching.witness
    worst = None if case is None else nominal_parameters(plane.given, {}) | family.named(case.point)
    frequency = plane.frequency(case.frequency, worst, case.unstable) if case else None
    return Probability(*branching.bounds, frequency, worst, branching.boxes)
