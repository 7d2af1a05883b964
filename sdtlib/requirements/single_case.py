"""One case of a requirement's loop, for evaluating the requirement there."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

from ..analysis.hybrid.cases import ROUGH, ExactCase, exact_case
from ..analysis.hybrid.crossings import Change, ChangedCase, MarginMeasure, boundary
from ..certificate.hybrid.loop import HybridLoop
from ..certificate.hybrid.paths import held_channels
from ..common.errors import IllPosedError

_FARTHEST = 4.0


@dataclass(frozen=True)
class SingleCase:
    """The `loop` at these `values`. Its delays, if any, are right to seven digits up to the frequency `reach`."""

    loop: HybridLoop
    values: Mapping[str, Any]
    reach: float

    @cached_property
    def exact(self) -> ExactCase:
        return exact_case(self.loop, self.values, self.reach, ROUGH)

    @cached_property
    def changed(self) -> ChangedCase:
        return ChangedCase(self.loop, self.values, self.reach)

    @cached_property
    def unstable_pole(self) -> complex | None:
        """An unstable pole, if there is any. That of an ill-posed case is at infinity."""
        try:
            return self.exact.unstable_pole()
        except (IllPosedError, OverflowError):
            return complex("infj")

    def scaled(self, share: float) -> SingleCase:
        """Return the case that is this multiple as far from the nominal one."""
        nominal = self.loop.nominal
        moved = {name: nominal[name] + share * (value - nominal[name]) for name, value in self.values.items()}
        return replace(self, values=moved)


@lru_cache(maxsize=1)
def _margin_measure(loop: HybridLoop, kind: str, together: bool) -> tuple[MarginMeasure, bool]:
    """Return what reads a margin from a sensitivity, and whether that is exact.

    The sensitivity of a sampled loop knows neither a fraction of a period, nor the aliases at a continuous cut.
    """
    is_exact = not loop.samplers or (kind != "delay" and held_channels(loop) is not None)
    return MarginMeasure(loop, kind, together), is_exact


def margin_in(case: SingleCase, kind: str, together: bool, worst: Any) -> float | None:
    """Return a margin of one case, or None if the case is unstable.

    A stability margin, and a margin of several loops together, are sought only along the direction of the witness of
    the verdict `worst`, and are infinite if the case stays stable up to four times as far.
    """
    if kind == "stability":
        if case.scaled(0).unstable_pole is not None:
            return None
        found = boundary(lambda share: case.scaled(share).unstable_pole, _FARTHEST) if worst.upper < math.inf else None
        return worst.upper * found[0] if found else math.inf
    if case.unstable_pole is not None:
        return None
    loop, (measure, is_exact) = case.loop, _margin_measure(case.loop, kind, together)
    is_joint = together and kind != "modulus" and loop.shape[0] > 1 and worst.change is not None
    change = Change(kind, None, worst.change) if is_joint else measure(case.exact, None)[2]
    if change is not None and (is_joint or not is_exact):
        change = (case.changed.boundary(change) or (None,))[0]
    if change is None:
        return math.inf
    return math.exp(change.extent) if kind == "gain" else float(change.extent)
