"""A worst case in stages, so that a study can search all its requirements before it proves any."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from ..common.budget import Budget
from .bounds import Bounds


class Stages(Protocol):
    """The methods may be called in any order and again. `bounds` is valid after each, also one that was cut short."""

    def look(self, starts: Sequence[Mapping[str, Any]], effort: float, budget: Budget) -> None:
        """Search for bad cases, also from `starts`. An `effort` of 1 is a full search, and 0 only tries those."""

    def bad_cases(self) -> list[dict[str, Any]]:
        """Return the worst cases found, for other requirements to try."""

    @property
    def pass_work(self) -> float:
        """About the work of a proof that needs no split, as a `Budget` counts it."""

    def prove_to(self, tolerance: float, budget: Budget) -> None:
        """Prove the limit, and a bound within a relative `tolerance`. If that is infinite, the limit is enough."""

    def bounds(self) -> Bounds: ...
