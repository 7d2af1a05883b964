"""Bounds at each point of a grid: mu and the worst-case gain against frequency, and the gain against a parameter."""

from __future__ import annotations

import cmath
import contextlib
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ...bounding.bounds import DEFAULT_TOLERANCE, Bounds, is_within, named_case, nominal_parameters, read_tolerance
from ...bounding.cells import Cell, Target, is_costly
from ...bounding.half_plane import HalfPlane
from ...bounding.proof import Proof
from ...bounding.search import Search
from ...certificate.family import Family
from ...certificate.inequality import Parts
from ...certificate.norms import Case, Norm
from ...common.arguments import finite
from ...common.budget import Budget, Progress, Workers
from ...common.display import Printable
from ...common.errors import IllPosedError, InvalidValueError, unknown_name
from ...common.guard import entry_point
from ...lft.system import UncertainSystem
from ...numerics.bilinear import warped
from ...numerics.frozen import frequency_response
from ...numerics.linear import Array
from ...numerics.peaks import Band, read_band
from ..worst_case.gain import WorstCase, search_all
from ..worst_case.tightening import tolerances
from .matrices import Aim, bound_mu
from .structure import Arrangement

_QUICK, _PATIENT = (2, 30), (16, 300)
"""The starts and the boxes that each point of a mu curve gets, without and with a time limit."""
_STACK_ENTRIES, _TALLEST_STACK = 2**13, 64
"""Stacks of this size stay in the processor's cache, and share Python's own time."""
_SEARCH_EFFORT = 0.4
"""One frequency has fewer local maxima than a whole band, so its search is shorter."""
_POINT_STEP = 1.5
"""Each proof at one frequency aims at a gap this many times smaller. The first few cost one LMI each."""
_GENEROSITY = 4
"""A point may take this many times its even share of the time left, so that a hard one does not starve the rest."""

_Found = tuple[float, float, Any]
_Job = Callable[[Budget], list[_Found]]
"""Bounds one point, or several in a row."""


@dataclass(frozen=True, eq=False)
class Curve(Printable):
    """At each of `points`, which are values of `against`, a quantity lies from `lower` to `upper`.

    Nothing is claimed between the points. `worst` holds the witness of each lower bound, or None where there is none.
    """

    against: str
    points: Array
    lower: Array
    upper: Array
    worst: tuple[Any, ...] = field(repr=False)

    def __str__(self) -> str:
        rows = [(self.against, "lower", "upper")]
        rows += [
            (f"{x:.6g}", f"{a:.7g}", f"{b:.7g}") for x, a, b in zip(self.points, self.lower, self.upper, strict=True)
        ]
        width = max(len(self.against), 12)
        return "\n".join(f"{point:>{width}} {lower:>13} {upper:>13}" for point, lower, upper in rows)


@entry_point
def mu_curve(
    system: Any,
    frequencies: Any,
    *,
    performance: bool = False,
    upper_only: bool = False,
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    seed: int = 0,
    workers: Workers = 1,
    progress: Progress | None = None,
) -> Curve:
    """Bound mu at each frequency, in rad/s, for the M and the normalised Δ of `UncertainSystem.export`.

    With `performance`, a last full block feeds the outputs back to the inputs. Each witness is a matrix Δ, as for
    `mu`. The curve holds on its grid only, and real blocks can make a peak that no grid finds; nor does it show that
    M is stable. `stability_margin` and `performance_margin` prove both.

    `upper_only` gives just the bound of the best D,G scalings. Otherwise a bounded effort goes into closing each gap
    to `tolerance`; giving a `time_limit` raises that bound.

    Parameters
    ----------
    system
        An `UncertainSystem`, or anything that `tf` converts.
    frequencies
        In rad/s.
    performance
        Whether the outputs and inputs count, as one more full block.
    upper_only
        Whether to leave out the lower bound.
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
    >>> mode = sdt.tf([1], [1, 0.4, sdt.Parameter("k", 4, percent=25)])
    >>> sdt.mu_curve(mode, [2.0], performance=True).upper.round(1)
    array([1.3])
    """
    plane, points, tolerance = HalfPlane(system), _read_frequencies(frequencies), read_tolerance(tolerance)
    plane.check_frequency(points.max())
    system = plane.given
    form = system.substitute(**{name: tunable.nominal for name, tunable in system.tunables.items()}).export()
    blocks = [(block.kind != "dynamics", block.repetitions, block.shape) for block in form.blocks if block.repetitions]
    if performance:
        blocks.append((False, 1, (system.ninputs, system.noutputs)))
    with Budget(time_limit, workers, progress) as budget:
        if not blocks:
            return Curve("frequency", points, np.zeros(len(points)), np.zeros(len(points)), (None,) * len(points))
        arrangement = Arrangement.of(blocks)
        rows, columns = slice(len(arrangement.columns)), slice(len(arrangement.rows))
        parts = form.M.A, form.M.B[:, columns], form.M.C[rows], form.M.D[rows, columns]
        aim = Aim(tolerance, upper_only, seed, *(_QUICK if time_limit is None else _PATIENT), time_limit is None)
        structure = arrangement.structure
        height = 1 if structure.is_repeated else min(math.ceil(_STACK_ENTRIES / structure.order**2), _TALLEST_STACK)
        stacks = np.array_split(points, math.ceil(len(points) / height))
        jobs = [partial(_mu_at, parts, plane.period, stack, arrangement, aim) for stack in stacks]
        return _trace("frequency", points, jobs, budget)


def _response(parts: Parts, period: float, frequency: float) -> Array:
    if not period:
        return frequency_response(*parts, frequency)
    # Real mu jumps where a response becomes real, so at the Nyquist frequency z must be exactly -1.
    z = -1.0 if math.isinf(warped(frequency, period)) else cmath.exp(1j * frequency * period)
    return frequency_response(parts[0] - z * np.eye(len(parts[0])), *parts[1:], 0.0)


def _mu_at(
    parts: Parts, period: float, frequencies: Array, blocks: Arrangement, aim: Aim, budget: Budget
) -> list[_Found]:
    results: list[_Found] = [(math.inf, math.inf, np.zeros(parts[3].T.shape))] * len(frequencies)
    responses = {}
    for index, frequency in enumerate(frequencies):
        with contextlib.suppress(np.linalg.LinAlgError):
            responses[index] = _response(parts, period, frequency)
    for index, found in zip(responses, bound_mu(list(responses.values()), blocks, aim, budget), strict=True):
        results[index] = found.lower, found.upper, found.worst
    return results


@entry_point
def gain_curve(
    system: Any,
    frequencies: Any,
    *,
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    seed: int = 0,
    workers: Workers = 1,
    progress: Progress | None = None,
) -> Curve:
    """Bound the largest gain of any case at each frequency, in rad/s. Each witness is a dict that `at` accepts.

    Stability is proven first, at all frequencies: if a case is unstable, the whole curve is infinite. The curve
    holds on its grid only; `worst_case_gain` bounds its peak.

    Parameters
    ----------
    system
        An `UncertainSystem`, or anything that `tf` converts.
    frequencies
        In rad/s.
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
    >>> sdt.gain_curve(lag, [0.1, 10]).lower.round(2)
    array([1. , 0.1])
    """
    plane, points, tolerance = HalfPlane(system), _read_frequencies(frequencies), read_tolerance(tolerance)
    system = plane.system()
    pairs = [(system, plane.warped(float(point))) for point in points]
    with Budget(time_limit, workers, progress) as budget:
        stability = prove_stability(system, budget.portion(0.75), tolerance, seed)
        if stability.stable is False:
            infinite = np.full(len(points), math.inf)
            return Curve("frequency", points, infinite, infinite.copy(), (plane.case(stability.worst),) * len(points))
        curve = gains_at(pairs, bool(stability.stable), budget, tolerance, seed)
    return replace(curve, points=points, worst=tuple(map(plane.case, curve.worst)))


def prove_stability(system: UncertainSystem, budget: Budget, tolerance: float, seed: int) -> Bounds:
    problem = WorstCase(system, Target(Norm("stability"), tolerance), seed=seed)
    search_all([(problem, ())], budget.portion(0.7))
    problem.prove(budget)
    return problem.bounds()


def gains_at(
    pairs: Sequence[tuple[UncertainSystem, float]], stable: bool, budget: Budget, tolerance: float, seed: int
) -> Curve:
    """Bound the gain of each system at its frequency. The bounds are finite only if all are proven `stable`."""
    shared = {system: (Family.of(system), nominal_parameters(system, {})) for system in dict(pairs)}
    jobs = [partial(_gain_at, frequency, *shared[system], stable, tolerance, seed) for system, frequency in pairs]
    # On a large system every point may use all the time that it is given, so none may have more than its share.
    generosity = 1 if any(is_costly(family) for family, _ in shared.values()) else _GENEROSITY
    return _trace("frequency", np.array([frequency for _, frequency in pairs]), jobs, budget, generosity)


class _ProofAtFrequency(Proof):
    """Bounds the gain at one frequency. It is sound only for a family that is already proven stable."""

    def _first_cells(self, witness: Case) -> list[Cell]:
        return [cell for cell in super()._first_cells(witness) if cell.limited]


def _gain_at(
    frequency: float, family: Family, others: dict[str, Any], stable: bool, tolerance: float, seed: int, budget: Budget
) -> list[_Found]:
    norm = Norm("hinf", (frequency, frequency))
    search = Search(family, family.ranges(), norm, budget.portion(0.5).deadline, seed)
    search.visit(family.nominal)
    with budget.spending():
        search.explore((), _SEARCH_EFFORT)
    case, upper = search.best, math.inf
    if stable and (family.is_zero or not family.is_uncertain):
        upper = case.value
    elif stable:
        steps = [(gap, math.inf) for gap in tolerances(family, tolerance, _POINT_STEP)]
        if len(steps) > 2:  # Once the bound is finite, the last step is tried with no split: one LMI often settles it.
            steps.insert(1, (tolerance, 0.0))
        for gap, most_splits in steps:
            proof = _ProofAtFrequency(family, family.ranges(), Target(norm, gap), case)
            with budget.spending():
                proof.run(budget, most_splits)
            case = proof.witness
            upper = min(upper if upper >= case.value else math.inf, proof.upper)
            if budget.expired or is_within(case.value, upper, tolerance):
                break
    return [(case.value, upper, others | named_case(family, case))]


@entry_point
def gain_sweep(
    system: Any,
    parameter: str,
    values: Any = None,
    band: Band | None = None,
    *,
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    seed: int = 0,
    workers: Workers = 1,
    progress: Progress | None = None,
) -> Curve:
    """Bound the worst-case gain over everything else, with one parameter or tunable held at each of `values`.

    By default these are 11 values across the parameter's range. Each point is a `worst_case_gain`, proven over all
    frequencies of `band`. Nothing is claimed between the values.

    Parameters
    ----------
    system
        An `UncertainSystem`, or anything that `tf` converts.
    parameter
        The name of the parameter or tunable to hold.
    values
        Its values, in SI.
    band
        The lowest and the highest frequency that count, in rad/s. By default all do.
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
    >>> sdt.gain_sweep(lag, "k", [1, 2]).lower.round(2)
    array([1. , 0.5])
    """
    plane = HalfPlane(system)
    system = plane.given
    known = {**system.parameters, **system.tunables}
    if not isinstance(parameter, str) or parameter not in known:
        raise unknown_name("parameter or tunable", parameter, known)
    if values is None and not np.isfinite(known[parameter].range).all():
        raise InvalidValueError(f"the range of {parameter} has no end, so the values to sweep must be given")
    low, high = known[parameter].range
    grid = np.linspace(low, high, 11) if values is None else values
    points = np.array([finite(value, f"a value of {parameter}") for value in _listed(grid, "values")])
    target = Target(Norm("hinf", plane.band(read_band(band))), read_tolerance(tolerance))
    with Budget(time_limit, workers, progress) as budget:
        jobs = [partial(_gain_with, plane, {parameter: float(point)}, target, seed) for point in points]
        return _trace(parameter, points, jobs, budget)


def _gain_with(plane: HalfPlane, fixed: dict[str, float], target: Target, seed: int, budget: Budget) -> list[_Found]:
    try:
        found = WorstCase(plane.system(fixed=fixed), target, fixed, seed).solve(budget)
    except IllPosedError:
        return [(math.inf, math.inf, nominal_parameters(plane.given, fixed) | fixed)]
    return [(found.lower, found.upper, plane.case(found.worst or {}) | fixed)]


def _listed(values: Any, what: str) -> list[Any]:
    entries = np.array(values, dtype=object, ndmin=1)
    if entries.ndim != 1 or not entries.size:
        raise InvalidValueError(f"the {what} must be a flat list of at least one number")
    return list(entries)


def _read_frequencies(frequencies: Any) -> Array:
    listed = _listed(frequencies, "frequencies")
    points = np.array([math.inf if point == math.inf else finite(point, "a frequency") for point in listed])
    if (points < 0).any():
        raise InvalidValueError(f"a frequency is in rad/s, from 0 up, not {points.min():g}")
    return points


def _run(task: tuple[_Job, float, float]) -> list[_Found]:
    job, deadline, share = task
    budget = Budget(max(deadline - time.time(), 0.0) * share)
    found = job(budget)
    if budget.interrupted:
        raise KeyboardInterrupt
    return found


def _trace(against: str, points: Array, jobs: Sequence[_Job], budget: Budget, generosity: float = _GENEROSITY) -> Curve:
    """Run the jobs, which cover the points in order. A point not reached in time keeps the bounds 0 and infinity."""
    results: list[_Found] = []
    tasks = [(job, budget.deadline, min(generosity / (len(jobs) - index), 1.0)) for index, job in enumerate(jobs)]
    with budget.spending():
        for found in budget.map(_run, tasks):
            results += found
            budget.report(f"sweeping {against}", len(results) / len(points))
    results += [(0.0, math.inf, None)] * (len(points) - len(results))
    lower, upper, worst = zip(*results, strict=True) if results else ((), (), ())
    return Curve(against, points, np.array(lower), np.array(upper), worst)
