"""How each kind of requirement is bounded and checked on a hybrid loop: one with true delays or sampled controllers."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..analysis.hybrid.cases import ExactCase, exact_case
from ..analysis.hybrid.crossings import Change, ChangedCase
from ..analysis.hybrid.margins import HybridMargin
from ..analysis.hybrid.norms import HybridWorstCase
from ..analysis.hybrid.prover import STABILITY, Shared, search_reach
from ..analysis.hybrid.search import Finding, Measured, precise_reach
from ..analysis.hybrid.stability import HybridStability
from ..analysis.worst_case.gain import WorstCase
from ..bounding.bounds import Bounds
from ..bounding.cells import Target
from ..bounding.stages import Stages
from ..certificate.certificate import Certificate
from ..certificate.hybrid.check import check_description, check_loop_margin, check_norm, is_stability_proven
from ..certificate.hybrid.covers import Covers
from ..certificate.hybrid.loop import HybridLoop
from ..certificate.margins.kinds import no_margin
from ..certificate.norms import Norm
from ..certificate.pieces import Rejected
from ..certificate.pole_region import Region
from ..common.budget import Budget, one_thread
from ..common.errors import IllPosedError, UnsupportedError
from ..common.limits import Sense
from ..lft.system import UncertainSystem
from .claim import Claim
from .replay import AGREEMENT, ON_THE_BOUNDARY, check_in_ranges, is_about_to_cross


@dataclass(frozen=True)
class OnHybridLoop:
    """What holds for a kind that has no method of its own: stability is proven or refuted, and no bound is.

    The methods are those of `Requirement`. `guide` is always the continuous stand-in, which only guides searches.
    """

    loop: HybridLoop
    sense: Sense

    def problem(self, guide: WorstCase, target: Target, seed: int, shared: Shared) -> WorstCase:
        reason = "this kind of requirement has no proof for a loop with delays or sampling"
        return HybridWorstCase(guide, self.loop, replace(target, norm=STABILITY), seed, shared, reason=reason)

    def bounds(self, guide: UncertainSystem, budget: Budget, tolerance: float, seed: int, shared: Shared) -> Bounds:
        target = Target(STABILITY, tolerance)
        problem = self.problem(WorstCase(guide, target, seed=seed), target, seed, shared)
        problem.look((), 1.0, budget.portion(0.5))
        problem.prove(budget)
        found = problem.bounds()
        is_least = found.stable is False and self.sense is Sense.AT_LEAST
        return replace(found, lower=0.0, upper=0.0) if is_least else found

    def stages(self, guide: UncertainSystem, tolerance: float, seed: int, shared: Shared) -> Stages | None:
        return None

    def proven(self, certificates: Sequence[Certificate]) -> tuple[bool, float]:
        return is_stability_proven(self.loop, certificates), math.inf if self.sense is Sense.AT_MOST else 0.0

    def check_witness(self, claim: Claim) -> None:
        if claim.stable is False:
            self._check_unstable(claim)
        elif self.sense.attained(claim.lower, claim.upper) not in self._no_witness():
            check_in_ranges(self.loop.quantities, claim.worst)
            self._check_value(claim)

    def _no_witness(self) -> tuple[float, ...]:
        return (0.0,) if self.sense is Sense.AT_MOST else (math.inf,)

    def _check_value(self, claim: Claim) -> None:
        raise Rejected("this kind of requirement has no witness on a loop with delays or sampling")

    def _reach(self, claim: Claim) -> float:
        return precise_reach(self.loop, search_reach(self.loop), claim.frequency)

    def _case(self, claim: Claim) -> ExactCase:
        worst = {name: value for name, value in claim.worst.items() if name in self.loop.quantities}
        return exact_case(self.loop, worst, self._reach(claim))

    def _check_unstable(self, claim: Claim, factor: float = 1.0, on_boundary: bool = False) -> None:
        check_in_ranges(self.loop.quantities, claim.worst, factor)
        try:
            case = self._case(claim)
            is_unstable = case.unstable_pole(is_careful=True) is not None
        except (IllPosedError, OverflowError):
            return
        if not (is_unstable or (on_boundary and is_about_to_cross(case.poles))):
            raise Rejected("the worst case is stable, though the result says that it is not")


@dataclass(frozen=True)
class NormOnHybridLoop(OnHybridLoop):
    norm: Norm

    def problem(self, guide: WorstCase, target: Target, seed: int, shared: Shared) -> WorstCase:
        return HybridWorstCase(guide, self.loop, replace(target, norm=self.norm), seed, shared)

    def proven(self, certificates: Sequence[Certificate]) -> tuple[bool, float]:
        if not any(certificate.role in ("gain", "h2") for certificate in certificates):
            return super().proven(certificates)
        check_description(self.loop, certificates)
        return True, check_norm(Covers(self.loop), self.norm, certificates)

    def _check_value(self, claim: Claim) -> None:
        if self.norm.kind == "hinf" and not self.norm.band[0] <= claim.frequency <= self.norm.band[1]:
            raise Rejected("the frequency of the worst case is outside the band")
        case = self._case(claim)
        value = case.h2_norm() if self.norm.kind == "h2" else case.gain(claim.frequency)
        if not claim.lower <= value * (1 + AGREEMENT):
            raise Rejected(f"the worst case reaches {value:.7g}, not {claim.lower:.7g}")


@dataclass(frozen=True)
class PolesOnHybridLoop(OnHybridLoop):
    """A witness takes a pole z of a sampled loop as log(z) / T, and those of a delayed one as far as they are exact."""

    region: Region

    def problem(self, guide: WorstCase, target: Target, seed: int, shared: Shared) -> WorstCase:
        reason = "a pole region has no proof for a loop with delays or sampling"
        return HybridWorstCase(guide, self.loop, replace(target, norm=STABILITY), seed, shared, self.measure, reason)

    def measure(self, case: ExactCase, near: Finding | None) -> Measured:
        poles, region = case.exact_poles, self.region
        sizes, decays = np.abs(poles), np.maximum(-poles.real, 1e-300)
        ratios = np.max([region.decay / decays, region.damping * sizes / decays, sizes / region.frequency], axis=0)
        return (float(ratios.max()), float(sizes[ratios.argmax()]), None) if len(poles) else (0.0, None, None)

    def _check_value(self, claim: Claim) -> None:
        if not claim.lower <= (value := self.measure(self._case(claim), None)[0]) * (1 + AGREEMENT):
            raise Rejected(f"the worst case reaches {value:.7g}, not {claim.lower:.7g}")


@dataclass(frozen=True)
class MarginOnHybridLoop(OnHybridLoop):
    kind: str
    together: bool
    limit: float | None

    def bounds(self, guide: UncertainSystem, budget: Budget, tolerance: float, seed: int, shared: Shared) -> Bounds:
        try:
            with one_thread():
                if self.kind == "stability":
                    return HybridStability(guide, self.loop, self.limit, tolerance, seed).solve(budget)
                margin = HybridMargin(guide, self.loop, self.kind, self.together, self.limit, tolerance, seed, shared)
                return margin.solve(budget)
        except UnsupportedError as error:
            nothing = Bounds(no_margin(self.kind), math.inf, None, None, None, sense=self.sense)
            return replace(nothing, stopped_by="no method", reason=error.cause)

    def stages(self, guide: UncertainSystem, tolerance: float, seed: int, shared: Shared) -> Stages | None:
        if self.kind != "stability":
            with contextlib.suppress(UnsupportedError):  # Then `bounds` says why.
                return HybridMargin(guide, self.loop, self.kind, self.together, self.limit, tolerance, seed, shared)
        return None

    def proven(self, certificates: Sequence[Certificate]) -> tuple[bool, float]:
        if self.kind == "stability" and certificates:
            if not 0 < (factor := certificates[0].size) < math.inf:
                raise Rejected("the certificate claims no margin")
            is_stability_proven(self.loop.widened(factor), certificates)
            return factor >= 1, factor if self.loop.used else math.inf
        zones = [each.settings for each in certificates if each.role in ("margin", "disks")]
        if not zones:
            return is_stability_proven(self.loop, certificates), no_margin(self.kind)
        check_description(self.loop, certificates)
        is_full = self.together and self.kind == "modulus"
        covers = Covers(self.loop, True, float(zones[0]["change"]), float(zones[0]["extra_delay"]), is_full)
        return True, check_loop_margin(covers, self.kind, self.together, certificates)

    def check_witness(self, claim: Claim) -> None:
        if self.kind != "stability":
            super().check_witness(claim)
        elif claim.upper < math.inf:
            self._check_unstable(claim, claim.upper, on_boundary=True)

    def _check_value(self, claim: Claim) -> None:
        if claim.change is None:
            raise Rejected("the result does not say which change makes the worst case unstable")
        values = claim.change if self.kind in ("disk", "modulus") else claim.change.real
        count = math.isqrt(len(values))
        channel = None if self.together else claim.channel or 0
        change = Change(self.kind, channel, values.reshape(count, count) if self.kind == "modulus" else values)
        size = math.exp(change.extent) if self.kind == "gain" else change.extent
        worst = {name: value for name, value in claim.worst.items() if name in self.loop.quantities}
        case = ChangedCase(self.loop, worst, self._reach(claim))
        is_unstable = any(case.unstable_pole(change.scaled(share)) is not None for share in (1, 1 + ON_THE_BOUNDARY))
        if not (size <= claim.upper * (1 + AGREEMENT) and is_unstable):
            raise Rejected(f"no {self.kind} change of {claim.upper:.7g} makes the worst case unstable")
