"""Monte Carlo: estimates from seeded samples of the parameters. Nothing here is a proof.

The interval is that of Clopper and Pearson (1934), and the numbers of samples are those of Tempo, Bai and Dabbene
(1997).
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import betaincinv

from ...bounding.bounds import nominal_parameters
from ...bounding.half_plane import HalfPlane
from ...certificate.family import Family
from ...certificate.norms import Norm
from ...common.arguments import read_count
from ...common.budget import Budget, Progress, Workers
from ...common.display import Printable
from ...common.errors import InvalidValueError
from ...common.guard import entry_point
from ...numerics.linear import Array
from ...numerics.peaks import Band
from .arguments import random_family, read_limit, read_norm, read_share
from .distributions import Distribution, read_distributions
from .stacks import Measures, measure

DEFAULT_SAMPLES = 1000
_MOST_SAMPLES = 10**8
_BATCH_ENTRIES = 2**18
"""The matrices of one batch take about 2 MB, so that they stay in the cache."""
_LARGEST_BATCH = 1024
_TASK_SECONDS = 0.25
"""Long enough to dwarf the cost of sending a task, and short enough to share out evenly and to stop on time."""
_FEWEST_TASKS = 16
_TASKS_AT_ONCE, _NUMBERS_AT_ONCE = 1024, 2**23
"""Samples are drawn for at most so many tasks, or about 64 MB, at a time, so that a long run needs little memory."""
_MOST_COMPILED_STATES = 300
_COMPILING_PAYS = 1.0
"""The seconds of work from which the compiled kernel repays its loading."""
_FIRST_COMPILATION = 30.0
"""Seconds. A shorter time limit might go by in compiling, which cannot be interrupted."""


@dataclass(frozen=True)
class Estimate(Printable):
    """What a set of random cases suggests.

    Of `count` cases, `violations` were unstable or above the limit; `probability` is their share. The true
    probability lies in `interval` (Clopper and Pearson's) with at least the stated `confidence`.
    `worst` is the sample with the largest norm, `value`; `frequency` is that of its peak or unstable pole, in rad/s.
    `samples` holds the values of each parameter, and `values` the norm of each case, infinite if it is unstable.
    """

    probability: float
    interval: tuple[float, float]
    confidence: float
    count: int
    violations: int
    value: float | None
    frequency: float | None
    worst: dict[str, float] | None
    samples: dict[str, Array] = field(repr=False, compare=False)
    values: Array = field(repr=False, compare=False)

    def __str__(self) -> str:
        if not self.count:
            return "no estimate: no sample was evaluated"
        low, high = (f"{100 * end:.4g} %" for end in self.interval)
        text = (
            f"estimated probability {100 * self.probability:.4g} % ({self.violations} of {self.count} samples), "
            f"from {low} to {high} with {100 * self.confidence:.10g} % confidence"
        )
        if self.value:
            text += f"\nworst sample: {self.value:.7g}"
            text += "" if self.frequency is None else f", at {self.frequency:.6g} rad/s"
            if self.worst:
                text += " with " + ", ".join(f"{name} = {value:.6g}" for name, value in self.worst.items())
        return text


@entry_point
def sample_count(accuracy: float, confidence: float, purpose: str = "probability") -> int:
    """Return how many samples give an `accuracy` with a `confidence`, whatever the system.

    For the purpose "probability", the estimate is then within `accuracy` of the true probability (Chernoff's bound).
    For "worst_case", at most the share `accuracy` of all cases is worse than the worst sample.

    Parameters
    ----------
    accuracy
        A share of the cases, between 0 and 1.
    confidence
        The probability that the statement holds, between 0 and 1.
    purpose
        "probability" or "worst_case".

    Examples
    --------
    >>> sample_count(0.1, 1 - 1e-6), sample_count(0.1, 1 - 1e-6, "worst_case")
    (726, 132)
    """
    accuracy, risk = read_share(accuracy, "the accuracy"), 1 - read_share(confidence, "the confidence")
    if purpose not in ("probability", "worst_case"):
        raise InvalidValueError(f"the purpose must be 'probability' or 'worst_case', not {purpose!r}")
    if purpose == "probability":
        count = math.log(2 / risk) / 2 / accuracy / accuracy
    else:
        count = math.log(risk) / math.log1p(-accuracy)
    if math.isinf(count):
        raise InvalidValueError(f"no number of samples gives the accuracy {accuracy!r}")
    return max(math.ceil(count), 1)


def confidence_interval(violations: int, count: int, confidence: float) -> tuple[float, float]:
    """Return the exact two-sided interval of Clopper and Pearson."""
    tail, others = (1 - confidence) / 2, count - violations
    return (
        float(betaincinv(violations, others + 1, tail)) if violations else 0.0,
        1 - float(betaincinv(others, violations + 1, tail)) if others else 1.0,
    )


def _batch_size(family: Family) -> int:
    return min(max(_BATCH_ENTRIES // family.lft.matrix.size, 4), _LARGEST_BATCH)


def plan(family: Family, norm: Norm, count: int, time_limit: float | None = None) -> tuple[int, bool]:
    """Return the samples in a task, and whether to use the compiled kernel. Neither depends on clocks or workers."""
    size = family.states + family.order / 4
    seconds = (5e-6 + 1.2e-7 * size**2 * max(size / 100, 1)) * (5 if norm.kind == "hinf" else 1)
    compiled = norm.kind == "hinf" and family.states <= _MOST_COMPILED_STATES and count * seconds >= _COMPILING_PAYS
    compiled = compiled and (time_limit is None or time_limit >= _FIRST_COMPILATION)
    samples = min(_TASK_SECONDS / seconds * (5 if compiled else 1), count / _FEWEST_TASKS)
    return math.ceil(samples / _batch_size(family)) * _batch_size(family), compiled


def _evaluate(task: tuple[Family, Array, Norm, bool]) -> Measures:
    family, points, norm, compiled = task
    size = _batch_size(family)
    return Measures.joined([measure(family, points[i : i + size], norm, compiled) for i in range(0, len(points), size)])


def _read_samples(samples: Any, accuracy: Any, confidence: float, purpose: str) -> int:
    if samples is not None and accuracy is not None:
        raise InvalidValueError("give either the number of samples or the accuracy, not both")
    derived = sample_count(0.5 if accuracy is None else accuracy, confidence, purpose)
    given = read_count(DEFAULT_SAMPLES if samples is None else samples, "the number of samples", 1)
    count = given if accuracy is None else derived
    if count > _MOST_SAMPLES:
        raise InvalidValueError(f"that takes {count} samples, and at most {_MOST_SAMPLES} can be kept")
    return count


@entry_point
def monte_carlo(
    system: Any,
    limit: float | None = None,
    band: Band | None = None,
    *,
    norm: str | None = None,
    samples: int | None = None,
    accuracy: float | None = None,
    confidence: float = 0.95,
    purpose: str = "probability",
    distributions: Mapping[str, Distribution] | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    workers: Workers = 1,
    progress: Progress | None = None,
) -> Estimate:
    """Estimate the probability that a case is unstable or has a norm above `limit`, and find the worst sample.

    Parameters
    ----------
    system
        An `UncertainSystem`, or anything that `tf` converts.
    limit
        The largest value that is allowed, in the units of the system's gain.
    band
        The lowest and the highest frequency that count, in rad/s. By default all do.
    norm
        "hinf" (the peak gain in `band`), "h2" or "stability". By default it is "hinf" if a limit or a band is given,
        and otherwise "stability".
    samples, accuracy, purpose
        The number of samples, 1000 by default; or the accuracy from which `sample_count` derives it.
    confidence
        That of the interval, and of the accuracy.
    distributions
        A `Uniform` or a `TruncatedNormal` for parameters, by name. The others are uniform.
    time_limit
        Seconds, 600 by default. After it, or after Ctrl-C, the result is that of the samples evaluated so far.
    seed
        The same seed gives the same samples on any number of workers, and a longer run starts with the same ones.

    workers
        The number of local processes, or an executor such as that of a Dask client.
    progress
        Called with the name of each stage, and the share of it that is done or None.
    The other arguments are those of `violation_probability`.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> pole = sdt.Parameter("pole", 2, range=(-1, 3))
    >>> low, high = monte_carlo(sdt.tf([1], [1, pole]), samples=2000, confidence=0.999).interval
    >>> low < 0.25 < high
    True
    """
    plane, limit, confidence = HalfPlane(system), read_limit(limit), read_share(confidence, "the confidence")
    measured = read_norm(("stability" if limit is None and band is None else "hinf") if norm is None else norm, band)
    measured = plane.norm(measured)
    if limit is not None and measured.kind == "stability":
        raise InvalidValueError("stability has no limit: leave it out, or choose the norm 'hinf' or 'h2'")
    count = _read_samples(samples, accuracy, confidence, purpose)
    marginals = read_distributions(plane.given, distributions)
    random = np.random.default_rng(read_count(seed, "the seed", 0))
    done: list[tuple[Array, Measures]] = []
    with Budget(time_limit, workers, progress) as budget, budget.spending():
        family = random_family(plane.every_case(measured.kind), marginals)
        columns = [list(marginals).index(variable.name) for variable in family.variables]
        size, compiled = plan(family, measured, count, time_limit)
        at_once = size * min(math.ceil(_NUMBERS_AT_ONCE / size / max(len(marginals), 1)), _TASKS_AT_ONCE)
        for start in range(0, count, at_once):
            points = random.random((min(at_once, count - start), len(marginals)))
            for column, marginal in zip(points.T, marginals.values(), strict=True):
                column[:] = marginal.quantile(column)
            batches = [points[first : first + size] for first in range(0, len(points), size)]
            tasks = [(family, batch[:, columns], measured, compiled) for batch in batches]
            for pair in zip(batches, budget.map(_evaluate, tasks), strict=True):
                done.append(pair)
                budget.report("sampling", min(len(done) * size / count, 1.0))
                budget.check()
    found = _estimate(done, list(marginals), nominal_parameters(plane.given, {}), limit, confidence)
    return replace(found, frequency=plane.frequency(found.frequency, found.worst, found.value == math.inf))


def _estimate(
    done: list[tuple[Array, Measures]],
    names: list[str],
    nominal: dict[str, float],
    limit: float | None,
    confidence: float,
) -> Estimate:
    if not done:
        nothing = np.zeros(0)
        return Estimate(
            math.nan, (0.0, 1.0), confidence, 0, 0, None, None, None, dict.fromkeys(nominal, nothing), nothing
        )
    points = np.vstack([batch for batch, _ in done])
    found = Measures.joined([measures for _, measures in done])
    values, frequencies, unstable = found.values, found.frequencies, found.unstable
    count, violations = len(values), int(np.sum(unstable | (values > (limit or math.inf))))
    samples = {name: np.full(count, value) for name, value in nominal.items()} | dict(zip(names, points.T, strict=True))
    for array in (values, *samples.values()):
        array.flags.writeable = False
    index = int(np.argmax(unstable if unstable.any() else values))
    return Estimate(
        violations / count,
        confidence_interval(violations, count, confidence),
        confidence,
        count,
        violations,
        float(values[index]),
        None if math.isnan(frequencies[index]) else float(frequencies[index]),
        {name: float(column[index]) for name, column in samples.items()},
        samples,
        values,
    )
