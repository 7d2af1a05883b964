"""One worst-case margin: a witness from a search, and a proof for each opening of the loop."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...bounding.bounds import Bounds, StopReason, is_within, nominal_parameters, read_tolerance, stop_reason
from ...bounding.cells import Target
from ...bounding.screening import screen
from ...certificate.certificate import Certificate
from ...certificate.family import Family
from ...certificate.margins.check import check_disks, reciprocal_above, reciprocal_below
from ...certificate.margins.kinds import (
    UNITS,
    auxiliary,
    is_reciprocal_gain,
    no_margin,
    openings,
    read_kind,
    read_square,
    with_disks,
)
from ...certificate.norms import Norm
from ...certificate.pieces import Rejected
from ...common.arguments import finite
from ...common.budget import Budget
from ...common.errors import IllPosedError, InvalidValueError
from ...common.limits import Sense
from ...lft.system import UncertainSystem
from ...numerics.frozen import frequency_response
from ...numerics.linear import Array
from ..worst_case.gain import WorstCase, prove_all, search_all
from .disks import sufficient_disk
from .ladder import Ladder, opening_work


@dataclass(frozen=True)
class Margin(Bounds):
    """A worst-case margin of a loop. `lower` is proven for every case.

    The case `worst`, with `change` in the loop, has a pole on the axis at `frequency`, and `upper` is the size of that
    change. It is made in `channel`, or in all channels if that is None. `stable` is about the loop with no change.
    There is one certificate for each opening of the loop.
    """

    kind: str
    channel: int | None = None
    change: Array | None = field(default=None, compare=False)
    sense: Sense = field(default=Sense.AT_LEAST, repr=False, compare=False, kw_only=True)

    def __str__(self) -> str:
        text = f"from {self.lower:.7g} to {self.upper:.7g}"
        rest = super().__str__().removeprefix(text)
        if self.stable is False:
            return f"none: unstable{rest}"
        text += f" {UNITS[self.kind]}" if self.kind in UNITS else ""
        return text + ("" if self.channel is None else f" in channel {self.channel}") + rest


def worst_margin(
    sensitivity: Any,
    kind: str,
    *,
    together: bool,
    budget: Budget,
    tolerance: float,
    limit: float | None = None,
    seed: int = 0,
    period: float = 0.0,
) -> Margin:
    """Bound one margin, for each channel in turn or for all `together`. The caller closes `budget`.

    With a `limit` that no witness rules out, the work goes on until at least that margin is proven. With a `period`,
    the sensitivity is the bilinear image of a discrete one.
    """
    system, kind, tolerance = read_square(sensitivity, "a sensitivity"), read_kind(kind), read_tolerance(tolerance)
    if limit is not None and finite(limit, "the limit") < no_margin(kind):
        raise InvalidValueError(f"a {kind} margin is at least {no_margin(kind):g}, so {limit!r} is no limit for it")
    channels = openings(system, together)
    if is_reciprocal_gain(kind, system.ninputs if together else 1):
        found = _from_gain(system, kind, channels, budget, Target(Norm("hinf"), tolerance, _inverse_limit(limit)), seed)
    else:
        ladder = Ladder(system, kind, channels, budget, seed, period=period)
        ladder.run(tolerance, limit)
        found = _from_ladder(ladder, system, kind)
    return _concluded(found, system, stop_reason(is_within(found.lower, found.upper, tolerance), budget))


def _concluded(found: Margin, system: UncertainSystem, reason: StopReason) -> Margin:
    if found.stable is False:
        return replace(found, channel=None, stopped_by="unstable case")
    return replace(found, channel=found.channel if system.ninputs > 1 else None, stopped_by=reason)


class MarginStages:
    """A margin that is no reciprocal gain, in the stages of a study. Its limit is tried with disks first.

    `known` holds the certificates for disks that other margins of the same design have, by their sensitivity.
    """

    def __init__(
        self,
        sensitivity: UncertainSystem,
        kind: str,
        together: bool,
        limit: float | None,
        seed: int,
        known: dict[bytes, list[Certificate]],
    ) -> None:
        self._system, self._kind, self._limit = sensitivity, kind, limit
        self._ladder = Ladder(sensitivity, kind, openings(sensitivity, together), Budget(), seed)
        self._known = known.setdefault(sensitivity.realization.matrix.tobytes(), [])
        self._by_disks: tuple[float, tuple[Certificate, ...]] = 0.0, ()
        self._may_try_disks, self._stopped_by = True, stop_reason(False, None)

    def look(self, starts: Sequence[Mapping[str, Any]], effort: float, budget: Budget) -> None:
        self._ladder.budget = budget
        self._ladder.search(starts, effort)

    def bad_cases(self) -> list[dict[str, Any]]:
        return [witness.values] if (witness := self._ladder.witness[1]) else []

    @cached_property
    def pass_work(self) -> float:
        return opening_work(Family.of(self._system), self._kind) * len(self._ladder.proven)

    def prove_to(self, tolerance: float, budget: Budget) -> None:
        self._ladder.budget, limit = budget, self._limit
        if math.isinf(tolerance) and limit and self._may_try_disks and self.bounds().meets(limit) is None:
            with budget.spending(), contextlib.suppress(Rejected, IllPosedError):
                self._try_disks(limit, budget)
        if tolerance < math.inf or self.bounds().meets(limit) is None:
            self._ladder.prove(tolerance, limit)
        found = self.bounds()
        self._stopped_by = stop_reason(is_within(found.lower, found.upper, tolerance), budget)

    def _try_disks(self, limit: float, budget: Budget) -> None:
        if (disk := sufficient_disk(self._kind, limit)) is None:
            return
        if not any(each.size >= disk for each in self._known):
            family, hint = Family.of(with_disks(self._system, disk)), self.bounds().frequency or 0.0
            found = screen(family, [family.axis], hint, budget, needs_all=True)
            self._known += [replace(each, size=disk, role="disks") for each in found]
        self._may_try_disks = False
        for certificate in [each for each in self._known if each.size >= disk][:1]:
            self._by_disks = check_disks(self._system, self._kind, certificate, Family.of), (certificate,)

    def bounds(self) -> Margin:
        found = _from_ladder(self._ladder, self._system, self._kind)
        size, certificates = self._by_disks
        if found.stable is not False and certificates and found.lower < size <= found.upper:
            found = replace(found, lower=size, stable=True, certificates=certificates)
        elif found.stable and not found.certificates:  # Then stability needs a certificate of its own.
            found = replace(
                found, stable=self._ladder.plain.stable or None, certificates=self._ladder.plain.certificates
            )
        return _concluded(found, self._system, self._stopped_by)


def _inverse_limit(limit: float | None) -> float | None:
    """Return the gain that proves a margin of `limit`, in spite of the rounding of both reciprocals."""
    return (1 - 1e-15) / limit if limit else None


def _from_gain(
    system: UncertainSystem, kind: str, channels: Sequence[int | None], budget: Budget, target: Target, seed: int
) -> Margin:
    systems = [auxiliary(system, kind, 1.0, channel) for channel in channels]
    problems = [WorstCase(each, target, seed=seed) for each in systems]
    search_all([(problem, ()) for problem in problems], budget)
    highest = max(problem.case.value for problem in problems)
    if highest < math.inf:
        for index, problem in enumerate(problems):
            # A channel that is not the worst only has to be proven below the worst, which is much less work.
            if 0 < problem.case.value < highest / (1 + target.tolerance) and (system.parameters or system.dynamics):
                loose = Target(target.norm, 2 * highest / problem.case.value, highest)
                problems[index] = WorstCase(systems[index], loose, seed=seed)
                search_all([(problems[index], problem.cases_above(0.0))], budget, effort=0.0)
        prove_all({f"{kind} margin {index + 1}": problem for index, problem in enumerate(problems)}, budget)
        for index, problem in enumerate(problems):
            # That was too loose if the proof has shown the channel to be the worst after all.
            if highest / (1 + 1e-6) < problem.case.value and target.level(problem.case.value) < problem.bounds().upper:
                again = WorstCase(systems[index], target, seed=seed)
                search_all([(again, problem.cases_above(0.0))], budget, effort=0.0)
                again.prove(budget)
                problems[index] = min(problem, again, key=lambda each: (not each.case.unstable, each.bounds().upper))
    results = [problem.bounds() for problem in problems]
    index = max(range(len(results)), key=lambda index: results[index].lower)
    worst = results[index]
    stable = False if worst.stable is False else any(result.stable for result in results) or None
    sizes = tuple(reciprocal_below(result.upper) for result in results)
    certificates = tuple(
        replace(each, size=reciprocal_below(result.upper)) for result in results for each in result.certificates
    )
    if len(certificates) < len(results):
        certificates = ()
    change = None
    if 0 < worst.lower < math.inf:
        case = systems[index].at(**(worst.worst or {}))
        u, values, vh = np.linalg.svd(frequency_response(case.A, case.B, case.C, case.D, worst.frequency or 0.0))
        change = np.outer(vh[0].conj(), u[:, 0].conj()) / values[0]
        change = -change if kind == "modulus" else change[0]
    bounds = min(sizes), reciprocal_above(worst.lower), worst.frequency, worst.worst, stable
    return Margin(*bounds, kind, channels[index], change, certificates=certificates)


def _from_ladder(ladder: Ladder, system: UncertainSystem, kind: str) -> Margin:
    channel, witness = ladder.witness
    sizes = tuple(size for size, _ in ladder.proven)
    certificates = tuple(replace(certificate, size=size) for size, certificate in ladder.proven if certificate)
    lower = math.inf if kind == "phase" and min(sizes) >= math.pi else min(sizes)
    if len(certificates) < len(sizes):
        certificates = ()
    if witness is None:
        return Margin(lower, math.inf, None, None, ladder.stable, kind, None, None, certificates=certificates)
    upper, worst = ladder.size(witness.extent), nominal_parameters(system, {}) | witness.values
    change = None if witness.is_unstable else witness.change
    bounds = min(lower, upper), upper, witness.frequency, worst, ladder.stable
    return Margin(*bounds, kind, channel, change, certificates=certificates)
