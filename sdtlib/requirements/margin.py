"""A least margin: of the loops at a signal, or of the parameters' ranges."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ..analysis.hybrid.prover import Shared
from ..analysis.margins.worst import MarginStages, worst_margin
from ..analysis.worst_case.gain import WorstCase
from ..analysis.worst_case.stability import find_stability_margin
from ..blocks.base import read_signals
from ..blocks.values import Physical
from ..bounding.bounds import Bounds
from ..bounding.cells import Target
from ..bounding.stages import Stages
from ..certificate.certificate import Certificate
from ..certificate.family import Family
from ..certificate.hybrid.loop import HybridLoop
from ..certificate.margins.check import check_margin
from ..certificate.margins.kinds import UNITS, implying_disk, is_reciprocal_gain, no_margin
from ..certificate.norms import Norm
from ..certificate.pieces import Rejected
from ..common.budget import Budget
from ..common.errors import InvalidValueError, within
from ..common.limits import Sense
from ..common.notation import DECIBELS, Notation
from ..common.units import NUMBER
from ..lft.system import UncertainSystem
from ..numerics.frozen import frequency_response
from ..numerics.linear import Array
from ..synthesis.goals import Goal
from ..synthesis.margin_goals import DiskMargin, ModulusMargin
from .base import Requirement
from .claim import Claim
from .hybrid import MarginOnHybridLoop
from .replay import ON_THE_BOUNDARY, Replayed
from .single_case import SingleCase, margin_in

_CHANGES = {
    "gain": "rise or fall of the gain",
    "phase": "phase lag or lead",
    "delay": "added delay",
    "modulus": "complex change that is added to the open loop",
    "disk": "joint change of gain and phase, by the factor (2 + d)/(2 - d) for a complex d,",
}


class MarginRequirement(Requirement):
    """Its system is the sensitivity at the signals `at`."""

    key: ClassVar[str] = "margin"
    needs: ClassVar[tuple[str, ...]] = ("at",)
    takes: ClassVar[tuple[str, ...]] = ("limit", "together")
    sense: ClassVar[Sense] = Sense.AT_LEAST

    @classmethod
    def _completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        with within("limit"):
            limit = read_least_margin(str(given["margin"]), given.get("limit"))
        with within("at"):
            return given | {"limit": limit} | dict.fromkeys(("from", "to"), read_signals(given["at"]))

    @property
    def kind(self) -> str:
        return f"{self.margin} margin"

    @property
    def unit(self) -> str:
        return UNITS.get(str(self.margin), "")

    @property
    def notation(self) -> Notation:
        is_in_decibels = self.limit is None or "dB" in str(self.written.get("limit"))
        return DECIBELS if self.margin == "gain" and is_in_decibels else super().notation

    @property
    def definition(self) -> str:
        if self.margin == "stability":
            return "The factor by which all ranges can be widened, about the nominal values, with every case stable."
        loops = "in all loops at once" if self.together else "in one loop at a time, with the others closed"
        return f"The least {_CHANGES[str(self.margin)]} at {', '.join(self.at)} that makes a case unstable, {loops}."

    def value_in(self, case: SingleCase, worst: Bounds) -> float | None:
        return margin_in(case, str(self.margin), self.together, worst)

    def implying_goal(self, system: UncertainSystem, name: str) -> Goal | None:
        kind, limit = self.margin, self.limit
        if limit and (kind == "gain" or kind == "phase"):
            kind, limit = "disk", implying_disk(kind, limit)
        if not limit or kind not in ("disk", "modulus"):
            return None
        goal = DiskMargin if kind == "disk" else ModulusMargin
        return goal(sensitivity=system, limit=limit, together=self.together, name=name)

    def as_goal_limit(self, size: float) -> float:
        if self.margin == "gain":
            return implying_disk("gain", size) if size < math.inf else 2.0
        return implying_disk("phase", min(size, math.pi)) if self.margin == "phase" else size

    @property
    def asks_for_more(self) -> bool:
        return not (self.margin == "modulus" or (self.margin == "disk" and not self.together))

    def bounds(self, system: UncertainSystem, budget: Budget, tolerance: float, seed: int) -> Bounds:
        if self.margin == "stability":
            return find_stability_margin(system, budget, tolerance, self.limit, seed)
        options: dict[str, Any] = {"together": self.together, "limit": self.limit, "seed": seed}
        found = worst_margin(system, str(self.margin), budget=budget, tolerance=tolerance, **options)
        if found.stable and not found.certificates:  # No margin is proven, so stability needs a certificate of its own.
            problem = WorstCase(system, Target(Norm("stability"), tolerance))
            problem.prove(budget)
            return replace(found, stable=problem.bounds().stable or None, certificates=problem.bounds().certificates)
        return found

    def stages(self, system: UncertainSystem, seed: int, shared: Shared) -> Stages | None:
        if self.margin == "stability" or is_reciprocal_gain(str(self.margin), system.ninputs if self.together else 1):
            return None
        return MarginStages(system, str(self.margin), self.together, self.limit, seed, shared.disks)

    def on_hybrid_loop(self, loop: HybridLoop) -> MarginOnHybridLoop:
        return MarginOnHybridLoop(loop, self.sense, str(self.margin), self.together, self.limit)

    def proven(self, system: UncertainSystem, certificates: Sequence[Certificate]) -> tuple[bool, float]:
        if not certificates:
            return False, 0.0 if self.margin == "stability" else no_margin(str(self.margin))
        if self.margin != "stability" and not certificates[0].size and certificates[0].factor == 1:
            certificates[0].check_subject(Family.of(system)).check()
            return True, no_margin(str(self.margin))
        if self.margin != "stability":
            return True, check_margin(system, str(self.margin), self.together, certificates)
        if certificates[0].norm != Norm("stability"):
            raise Rejected("the certificate is about another norm, band or range than the requirement")
        certificate = certificates[0].check_subject(Family.of(system))
        certificate.check()
        factor = certificate.factor if certificate.family.is_uncertain else math.inf
        return factor >= 1, factor

    def check_witness(self, system: UncertainSystem, claim: Claim) -> None:
        if math.isinf(claim.upper):
            return
        if self.margin == "stability":
            return Replayed(system, claim.worst, claim.upper).check_unstable(on_boundary=True)
        case = Replayed(system, claim.worst)
        if claim.stable is False:
            return case.check_unstable()
        sensitivity = frequency_response(*case.stable_system().parts, claim.frequency)
        if claim.channel is not None:
            sensitivity = sensitivity[claim.channel, claim.channel].reshape(1, 1)
        with np.errstate(all="ignore"):
            if not self._reaches(sensitivity, claim):
                raise Rejected(
                    f"no {self.margin} change of {claim.upper:.7g} puts a pole of the worst case on the axis"
                )

    def _reaches(self, sensitivity: Array, claim: Claim) -> bool:
        """Whether a change of the claimed size makes the loop singular, at the frequency of this `sensitivity`."""
        size, identity = claim.upper * (1 + ON_THE_BOUNDARY), np.eye(len(sensitivity))
        if self.margin == "modulus":
            return bool(size * np.linalg.norm(sensitivity, 2) >= 1)
        if self.margin == "delay" and not size:  # Any delay destabilises a loop whose gain at infinity reaches 1.
            roots = np.linalg.eigvals(sensitivity)
            return bool((np.abs(1 - roots) >= np.abs(roots)).any())
        changes = claim.change if len(sensitivity) > 1 else self._only_change(sensitivity[0, 0], claim.frequency)
        if changes is None:  # The change in each of several loops is an optional entry of a result.
            return True
        if self.margin == "gain":
            extents, loop = np.exp(np.abs(np.log(changes.real))), (identity - sensitivity) * (1 - changes.real)
        elif self.margin == "disk":
            extents, loop = np.abs(changes), (sensitivity - identity / 2) * changes
        else:
            lags = changes.real * (claim.frequency if self.margin == "delay" else 1)
            extents, loop = np.abs(changes), (identity - sensitivity) * (1 - np.exp(-1j * lags))
        return bool(extents.max() <= size and np.abs(1 - np.linalg.eigvals(loop)).min() <= 10 * ON_THE_BOUNDARY)

    def _only_change(self, sensitivity: complex, frequency: float) -> Array:
        """Return the one change of a single loop that can put a pole at this frequency."""
        if self.margin == "disk":
            return np.array([1 / (sensitivity - 0.5)])
        factor = sensitivity / (sensitivity - 1)
        if self.margin == "gain":
            return np.array([factor.real])
        lag = -np.angle(factor)
        return np.array([lag if self.margin == "phase" else lag % (2 * math.pi) / frequency])


def read_least_margin(kind: str, limit: Any) -> float | None:
    """Return the limit on a margin of this kind in SI. That of a gain may be in dB."""
    if limit is None:
        return None
    if kind == "gain" and (decibels := re.fullmatch(rf"\s*({NUMBER})\s*dB\s*", str(limit))):
        limit = 10 ** min(float(decibels[1]) / 20, 100)
    least: float = Physical({"phase": "rad", "delay": "s"}.get(kind, ""), sign="positive", fixed=True).read(limit)
    if kind == "gain" and least < 1:
        raise InvalidValueError("a gain margin is a factor of at least 1, such as 2 or 6 dB")
    if kind == "phase" and least > math.pi:
        raise InvalidValueError(f"{least:g} rad is over half a turn. Bare numbers are radians: write {least:g} deg.")
    return least
