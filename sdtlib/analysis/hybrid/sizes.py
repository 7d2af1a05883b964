"""Chooses the sizes at which a margin is tried: its limit first, and then sizes that close in on the witness."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence

from ...bounding.bounds import StopReason, is_within, stop_reason
from ...certificate.certificate import Certificate
from ...certificate.margins.kinds import no_margin
from ...certificate.pieces import Rejected
from ...common.budget import Budget
from ..worst_case.stability import LARGEST_MARGIN

SEARCH_SHARE = 0.4
_ATTEMPT_SHARE = 0.5
_MOST_ATTEMPTS = 12
_WIDENING = 3.0
"""After a failure, the next size lies this many times further below the witness."""
_FAR_LIMIT = 1.1
"""A limit this far below the goal is proven first: the verdict matters more than the gap."""
_STEPS = {
    "gain": (2.0, 8.0, LARGEST_MARGIN),
    "phase": (0.5, 1.5, math.pi),
    "delay": (math.inf,),
    "disk": (0.5, 1.9),
    "modulus": (0.3, 0.9),
    "stability": (1.0, 2.0, 8.0, LARGEST_MARGIN),
}
"""The sizes that are tried while there is no witness."""


class Sizes:
    """`proven` holds the largest size that the checker has accepted, and its certificates. `upper` has a witness.

    While it `only_decides`, no size but the limit is tried.
    """

    def __init__(self, kind: str, limit: float | None, tolerance: float) -> None:
        self.kind, self.limit, self.tolerance = kind, limit or 0.0, tolerance
        self.proven: tuple[float, Sequence[Certificate]] = no_margin(kind), ()
        self.upper, self.reason = math.inf, ""
        self.only_decides = False
        self._failed: float | None = None

    def attempt(self, size: float, budget: Budget) -> None:
        """Try to prove a size. Either `proven` rises, or `upper` falls, or the size is out of reach."""
        raise NotImplementedError

    def climb(self, budget: Budget) -> None:
        for _ in range(_MOST_ATTEMPTS):
            if (size := self._next()) is None:
                return
            budget.check_effort()
            before = self.upper
            # A size that takes too long must leave time for an easier one, but there is none easier than the limit.
            share = budget.portion(1.0 if size <= self.limit else _ATTEMPT_SHARE)
            with share.spending(), contextlib.suppress(Rejected):
                self.attempt(size, share)
            is_refuted = self.upper < min(before, size * (1 + self.tolerance / 2))
            is_proven = self.proven[0] * (1 + self.tolerance / 3) >= size > self.limit or self.proven[0] >= size
            if not (is_proven or is_refuted or budget.expired or budget.is_spent):
                self._failed = size

    def _next(self) -> float | None:
        lower, upper, failed = self.proven[0], self.upper, self._failed
        if math.isinf(upper):
            size = next((step for step in _STEPS[self.kind] if lower < step and (failed is None or step < failed)), 0.0)
        elif failed is None or failed >= upper:
            size = max(upper / (1 + 0.99 * self.tolerance), (lower + upper) / 2)
        else:
            size = max(upper / (1 + _WIDENING * (upper / failed - 1)), (lower + failed) / 2)
            size = size if size < failed and (upper / size - 1) * 1.5 < upper / (lower or 1e-300) - 1 else 0.0
        if lower < self.limit < min(math.inf if failed is None else failed, upper):
            return size if self.limit < size < _FAR_LIMIT * self.limit and not self.only_decides else self.limit
        if self.only_decides:
            return None
        is_close = math.isfinite(upper) and is_within(lower, upper, self.tolerance)
        return size if size > lower and not is_close else None

    def stopped_by(self, budget: Budget) -> StopReason:
        lower, upper = self.proven[0], self.upper
        is_done = lower >= _STEPS[self.kind][-1] if math.isinf(upper) else is_within(lower, upper, self.tolerance)
        return "no method" if self.reason and not is_done else stop_reason(is_done, budget)
