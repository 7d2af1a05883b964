"""A region for the poles of the closed loop."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, ClassVar

from ..blocks.base import read_signals
from ..bounding.bounds import Bounds
from ..certificate.certificate import Certificate
from ..certificate.hybrid.loop import HybridLoop
from ..certificate.pieces import Rejected
from ..common.errors import InvalidValueError, within
from ..lft.system import UncertainSystem
from ..synthesis.goals import Goal, Poles
from .base import Requirement
from .claim import Claim
from .hybrid import PolesOnHybridLoop
from .replay import AGREEMENT, Replayed
from .single_case import SingleCase


class PoleRequirement(Requirement):
    """Its value is the largest ratio of what the region asks to what a pole has."""

    key: ClassVar[str] = "poles"
    needs: ClassVar[tuple[str, ...]] = ("at",)
    takes: ClassVar[tuple[str, ...]] = ("limit", "minimize", "weight")

    @classmethod
    def _meaningless(cls, key: str, given: dict[str, Any]) -> InvalidValueError:
        return InvalidValueError("this has no meaning for a pole region", (key,))

    @classmethod
    def _completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        with within("at"):
            signals = read_signals(given["at"])
        return {"limit": None if given.get("minimize") else 1.0, "from": signals, "to": signals} | given

    @property
    def definition(self) -> str:
        return (
            "The largest ratio of what the region asks to what a pole of the closed loop has. Up to 1, all lie in it."
        )

    def goal(self, system: UncertainSystem, name: str) -> Goal:
        return Poles(system, self.limit, weight=self.weight, name=name, **vars(self.poles))

    def on_hybrid_loop(self, loop: HybridLoop) -> PolesOnHybridLoop:
        assert self.poles
        return PolesOnHybridLoop(loop, self.sense, self.poles)

    def value_in(self, case: SingleCase, worst: Bounds) -> float | None:
        return self.on_hybrid_loop(case.loop).measure(case.exact, None)[0] if case.unstable_pole is None else None

    def proven(self, system: UncertainSystem, certificates: Sequence[Certificate]) -> tuple[bool, float]:
        assert self.poles
        return (True, self.poles.check(system, certificates)) if certificates else (False, math.inf)

    def check_witness(self, system: UncertainSystem, claim: Claim) -> None:
        assert self.poles
        case = Replayed(system, claim.worst)
        if claim.stable is False:
            return case.check_unstable()
        value = max(ratio for _, _, ratio, _ in self.poles.ratios(case.stable_system()))
        if not claim.lower <= value * (1 + AGREEMENT):
            raise Rejected(f"the worst case reaches {value:.7g}, not {claim.lower:.7g}")
