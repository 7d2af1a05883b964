"""The result of a worst-case analysis: two bounds, the witness of one, and the certificates of the other."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from ..certificate.certificate import Certificate
from ..certificate.family import Family
from ..certificate.norms import Case
from ..common.arguments import finite
from ..common.budget import Budget
from ..common.display import Printable
from ..common.errors import InvalidValueError
from ..common.limits import Sense
from ..lft.system import UncertainSystem
from .perturbation import interpolate

DEFAULT_TOLERANCE = 0.01

StopReason = Literal[
    "tolerance",
    "verdict",
    "no proof",
    "samples",
    "unstable case",
    "time limit",
    "interrupt",
    "lost workers",
    "rounding",
    "no progress",
    "no method",
]


@dataclass(frozen=True)
class Sampled:
    """The evidence for a value that has no proof: `count` random cases, drawn with a `seed`.

    If the `needed` number all meet a limit, then with the `confidence` at least the share `probability` of all cases
    meets it. Both are None if no samples were asked for.
    """

    probability: float | None
    confidence: float | None
    needed: int
    count: int
    seed: int

    @property
    def is_complete(self) -> bool:
        return 0 < self.needed <= self.count


@dataclass(frozen=True)
class Bounds(Printable):
    """A worst-case value that is known to lie from `lower` to `upper`.

    Attributes
    ----------
    lower, upper : float
        For a norm, `upper` is proven for every case and `lower` is attained by the case `worst`. For a margin it is
        the other way round.
    frequency : float or None
        Where the worst case shows, in rad/s.
    worst : dict or None
        The worst case found, as `UncertainSystem.at` takes it.
    stable : bool or None
        True if every case is proven stable, False if `worst` is unstable, marginal or ill-posed, and None if neither
        is known.
    stopped_by : str or None
        Why the work ended. "tolerance": the bounds are as close as was asked. "unstable case": nothing can be worse.
        "time limit" or "interrupt": more time may help. "rounding": double precision cannot decide more.
        "no progress": the method gains no more. "no method": nothing here can prove a bound for this model.
        "samples": all the random cases were run. "verdict": a study has decided the requirement, and closer bounds
        would take long; a tolerance asks for them. "no proof": only a search was asked for.
    reason : str
        If there is more to say about why a bound is missing or infinite, that in words.
    certificates : tuple
        The proof, in an internal form. Each has a method `check`.
    sense : Sense
        Whether a limit on this value is a maximum, as for a norm, or a minimum, as for a margin.
    sampled : Sampled or None
        Only for a value that has no proof, such as a settling time. `upper` is then infinite.
    """

    lower: float
    upper: float
    frequency: float | None
    worst: dict[str, Any] | None
    stable: bool | None
    certificates: tuple[Certificate, ...] = field(default=(), repr=False, compare=False, kw_only=True)
    stopped_by: StopReason | None = field(default=None, repr=False, compare=False, kw_only=True)
    reason: str = field(default="", repr=False, compare=False, kw_only=True)
    sense: Sense = field(default=Sense.AT_MOST, repr=False, compare=False, kw_only=True)
    sampled: Sampled | None = field(default=None, repr=False, compare=False, kw_only=True)

    def meets(self, limit: float | None) -> bool | None:
        """Return True if stability and the limit are proven, False if `worst` breaks either, and else None.

        For a value that is `sampled`, complete samples within the limit take the place of its proof.

        Parameters
        ----------
        limit : float or None
            The largest norm, or the least margin, that is allowed. With None, only stability is asked for.
        """
        upper = self.lower if self.sampled and self.sampled.is_complete else self.upper
        return self.sense.decide(self.lower, upper, self.stable, limit)

    def __str__(self) -> str:
        is_unstable = self.stable is False and math.isinf(self.lower)
        text = "unstable" if is_unstable else f"from {self.lower:.7g} to {self.upper:.7g}"
        if self.sampled and not is_unstable:
            text = f"not proven; the worst of a search and {self.sampled.count} samples is {self.lower:.7g}"
        text += "" if self.frequency is None else f", at {self.frequency:.6g} rad/s"
        values = [f"{name} = {_value_text(value)}" for name, value in (self.worst or {}).items()]
        return f"{text} with {', '.join(values)}" if values else text


class NoDeviation(float):
    """The 0 of uncertain dynamics in a worst case. It is shown in words, lest it be read as a delay or a gain of 0."""


def _value_text(value: Any) -> str:
    if isinstance(value, NoDeviation):
        return "no deviation from the nominal"
    return f"{value:.6g}" if isinstance(value, float) else "an all-pass system"


def stop_reason(is_done: bool, budget: Budget | None, met_rounding: bool = False) -> StopReason:
    """Say why a proof has ended, given whether it reached its goal and the budget that it had."""
    if is_done:
        return "tolerance"
    if budget is None or budget.expired:
        if budget and budget.lost_workers:
            return "lost workers"
        return "interrupt" if budget and budget.interrupted else "time limit"
    return "verdict" if budget.is_spent else "rounding" if met_rounding else "no progress"


def is_within(lower: float, upper: float, tolerance: float) -> bool:
    """Whether two bounds are as close as a relative `tolerance` asks. No proof aims at less than 2e-6."""
    return upper <= lower * (1 + max(1.01 * tolerance, 2e-6))


def read_tolerance(tolerance: Any) -> float:
    if finite(tolerance, "the tolerance") <= 0:
        raise InvalidValueError(f"the tolerance is a relative gap above 0, such as 0.01, not {tolerance!r}")
    return float(tolerance)


def nominal_parameters(system: UncertainSystem, fixed: Mapping[str, float]) -> dict[str, Any]:
    """Return a value for everything uncertain in a system: the one in `fixed`, or else the nominal one."""
    nominal = {name: q.nominal for name, q in system.quantities.items() if name not in system.tunables}
    nominal |= dict.fromkeys(system.dynamics, NoDeviation(0.0))
    return {name: fixed.get(name, value) for name, value in nominal.items()}


def named_case(family: Family, case: Case) -> dict[str, Any]:
    """Return a case as `UncertainSystem.at` takes it, with a python-control system for each uncertain system."""
    values: dict[str, Any] = family.named(case.point)
    for quantity, block in zip(family.dynamics, case.blocks, strict=False):
        outputs, inputs = quantity.shape
        values[quantity.name] = UncertainSystem(interpolate(block, case.frequency or 0.0)[:outputs, :inputs]).at()
    return values
