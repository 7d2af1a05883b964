"""The outcome of verifying a model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from ..bounding.bounds import DEFAULT_TOLERANCE, Bounds, StopReason
from ..common.display import Reportable
from ..common.limits import Sense, all_met
from ..pointing.budget import PointingBudget
from ..requirements.claim import plain
from ..synthesis.design import Iteration
from .notations import Notations

Status = Literal["met", "violated", "undecided", "objective"]
FORMAT = 1


@dataclass(frozen=True)
class Verdict(Bounds):
    """The bounds of one requirement, with its `limit`.

    The limit of a norm is the largest value allowed, and that of a margin the least. So for a margin it is `lower`
    that is proven, and `upper` that the case `worst` reaches, in the loop `channel` if they are taken one at a time.
    `timed` names the delays and the sampled controllers of its own configuration. A pointing `budget` has the figures
    by axis and by source. The `details` of a composite requirement say how its parts were made, for a checker.
    A requirement in time is `sampled`: its "met" rests on random cases, and only its stability is proven. One with no
    limit and no proof of its own `is_stable_by_others` if another requirement has proven its diagram stable.
    """

    limit: float | None
    is_margin: bool = False
    channel: int | None = None
    kind: str = field(default="", repr=False, compare=False, kw_only=True)
    change: Any = field(default=None, repr=False, compare=False, kw_only=True)
    timed: tuple[str, ...] = field(default=(), repr=False, compare=False, kw_only=True)
    budget: PointingBudget | None = field(default=None, repr=False, compare=False, kw_only=True)
    details: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False, kw_only=True)
    is_stable_by_others: bool = field(default=False, repr=False, compare=False, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "sense", Sense.AT_LEAST if self.is_margin else Sense.AT_MOST)

    @property
    def met(self) -> bool | None:
        """True if stability is proven and the limit proven or `sampled`, False if `worst` breaks one, else None."""
        return True if self.is_stable_by_others else self.meets(self.limit)

    @property
    def status(self) -> Status:
        """A requirement with no limit is an "objective", unless a case is unstable: then it is "violated" too."""
        if self.met is False:
            return "violated"
        return "objective" if self.limit is None else "met" if self.met else "undecided"

    def __str__(self) -> str:
        return f"{self.status}: {super().__str__()}" + (f" ({self.reason})" if self.reason else "")


@dataclass(frozen=True)
class Verification(Reportable):
    """The verdict on each requirement, with the tunables at `values` and the parameters in `fixed` held.

    After tuning that failed, `message` says why, and `conflict` names the requirements that were not met together.
    After any tuning, `history` has its objective and its worst constraint at each step, `tuning_stopped_by` is
    "tolerance" if it came to its end, and `on_bound` says "lower" or "upper" for each tunable at an end of its range;
    `message` says both in words. `seed`, `tolerance` and
    the model's `digest` say how the result was made. `timed` names the delays and the sampled controllers, which
    were all taken in their true form. `left_out` says, for each block that is not linear, what no proof covers.
    `parts` has the verdicts on the norms of which composite requirements are made. `includes_stability` is False if
    the model, or one of its configurations, has no requirement that involves its loops. If `is_tolerance_given`,
    the `tolerance` took the place of each requirement's own.
    """

    values: dict[str, float]
    fixed: dict[str, float]
    requirements: dict[str, Verdict]
    conflict: tuple[str, ...] = ()
    message: str = ""
    history: tuple[Iteration, ...] = field(default=(), repr=False, compare=False)
    seed: int = field(default=0, kw_only=True)
    tolerance: float = field(default=DEFAULT_TOLERANCE, kw_only=True)
    digest: str = field(default="", kw_only=True, repr=False, compare=False)
    timed: tuple[str, ...] = field(default=(), kw_only=True, repr=False)
    notations: Notations = field(default_factory=Notations, kw_only=True, repr=False, compare=False)
    left_out: dict[str, str] = field(default_factory=dict, kw_only=True, repr=False)
    parts: dict[str, Verdict] = field(default_factory=dict, kw_only=True, repr=False, compare=False)
    tuning_stopped_by: StopReason | None = field(default=None, kw_only=True, repr=False)
    on_bound: dict[str, str] = field(default_factory=dict, kw_only=True, repr=False)
    includes_stability: bool = field(default=True, kw_only=True, repr=False)
    is_tolerance_given: bool = field(default=False, kw_only=True, repr=False, compare=False)

    @property
    def met(self) -> bool | None:
        """True if every requirement is met, False if a case breaks one, and None otherwise."""
        return all_met(verdict.met for verdict in self.requirements.values())

    def as_json(self) -> dict[str, Any]:
        """Return the content of result.json, in which infinity is None."""
        requirements = {name: _as_json(verdict, self.timed) for name, verdict in self.requirements.items()}
        settings = {"format": FORMAT, "values": self.values, "fixed": self.fixed}
        scope: dict[str, Any] = {"timed": list(self.timed)} if self.timed else {}
        scope |= {"left_out": self.left_out} if self.left_out else {}
        tuning = {"stopped_by": self.tuning_stopped_by, "on_bound": self.on_bound}
        scope |= {"tuning": tuning} if self.tuning_stopped_by else {}
        parts = {name: _as_json(verdict, self.timed) for name, verdict in self.parts.items()}
        scope |= {"parts": parts} if parts else {}
        return settings | {"requirements": requirements, "conflict": list(self.conflict)} | scope

    def __str__(self) -> str:
        return "\n".join(f"{name}: {verdict}" for name, verdict in self.requirements.items())


def _as_json(verdict: Verdict, timed: tuple[str, ...]) -> dict[str, Any]:
    keys = ("status", "kind", "limit", "lower", "upper", "frequency", "stable", "channel", "stopped_by")
    entry = {key: plain(getattr(verdict, key)) for key in keys}
    entry["worst"] = {quantity: plain(value) for quantity, value in (verdict.worst or {}).items()}
    # On a continuous loop, the change of one channel follows from the sensitivity at the frequency.
    if verdict.change is not None and (verdict.timed or (verdict.change.ndim == 1 and len(verdict.change) > 1)):
        entry["change"] = [[float(each.real), float(each.imag)] for each in verdict.change.ravel()]
    if verdict.timed != timed:
        entry["timed"] = list(verdict.timed)
    if verdict.sampled:
        entry |= {"proven": False, "samples": asdict(verdict.sampled)}
    if verdict.reason:
        entry["reason"] = verdict.reason
    return entry | dict(verdict.details) | ({"budget": verdict.budget.as_json()} if verdict.budget else {})
