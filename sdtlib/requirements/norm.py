"""A limit on the peak gain or on the H2 norm of a transfer."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from ..certificate.certificate import Certificate
from ..certificate.family import Family
from ..certificate.hybrid.loop import HybridLoop
from ..certificate.norms import Case, Norm
from ..certificate.pieces import Rejected
from ..certificate.witness import attained
from ..lft.system import UncertainSystem
from ..numerics.frozen import frequency_response
from ..numerics.peaks import read_band
from ..synthesis.goals import H2, Goal, Hinf
from .base import Requirement
from .claim import Claim
from .hybrid import NormOnHybridLoop
from .replay import AGREEMENT, Replayed


class NormRequirement(Requirement):
    """The `measure` of the scaled transfer is at most the limit. A subclass need only say which norm that is."""

    key: ClassVar[str] = "norm"
    needs: ClassVar[tuple[str, ...]] = ("from", "to")
    takes: ClassVar[tuple[str, ...]] = ("input_scale", "output_scale", "band", "limit", "minimize", "weight")

    @classmethod
    def _completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        if "band" in given and given.get("norm") == "h2":
            raise cls._meaningless("band", given)
        return given

    @property
    def measure(self) -> Norm:
        assert self.norm
        return Norm(self.norm, read_band(self.band))

    @property
    def definition(self) -> str:
        if self.measure.kind == "h2":
            return f"The RMS of the scaled transfer {self.ends}, for unit white noise at each input: its H2 norm."
        band = "in its band" if self.band else "over all frequencies"
        return f"The peak gain of the scaled transfer {self.ends}, {band}: its largest singular value."

    def goal(self, system: UncertainSystem, name: str) -> Goal:
        if self.measure.kind == "h2":
            return H2(system, self.limit, weight=self.weight, name=name)
        return Hinf(system, self.limit, weight=self.weight, name=name, band=self.measure.band)

    def on_hybrid_loop(self, loop: HybridLoop) -> NormOnHybridLoop:
        return NormOnHybridLoop(loop, self.sense, self.measure)

    def proven(self, system: UncertainSystem, certificates: Sequence[Certificate]) -> tuple[bool, float]:
        if not certificates:
            return False, math.inf
        certificate = certificates[0]
        if certificate.norm != self.measure or not certificate.factor >= 1:
            raise Rejected("the certificate is about another norm, band or range than the requirement")
        return True, certificate.check_subject(Family.of(system)).check()

    def check_witness(self, system: UncertainSystem, claim: Claim) -> None:
        case, norm = Replayed(system, claim.worst), self.measure
        if claim.stable is False:
            return case.check_unstable()
        frozen = case.stable_system()
        if norm.kind == "h2":
            value = max(frozen.h2_norm()[0], attained(case.family, norm, Case(case.point, claim.lower)))
        elif norm.band[0] <= claim.frequency <= norm.band[1]:
            value = float(np.linalg.norm(frequency_response(*frozen.parts, claim.frequency), 2))
        else:
            raise Rejected("the frequency of the worst case is outside the band")
        if not claim.lower <= value * (1 + AGREEMENT):
            raise Rejected(f"the worst case reaches {value:.7g}, not {claim.lower:.7g}")
