"""The worst peak gain or H2 norm of a hybrid loop. Its continuous stand-in only says where to start looking."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...bounding.bounds import Bounds, is_within, named_case, stop_reason
from ...bounding.cells import Target
from ...certificate.certificate import Certificate
from ...certificate.hybrid.check import check_norm, check_stability, descriptions
from ...certificate.hybrid.covers import Covers
from ...certificate.hybrid.loop import HybridLoop
from ...certificate.norms import Norm
from ...certificate.pieces import Rejected
from ...common.budget import Budget
from ...common.errors import IllPosedError, UnsupportedError
from ..worst_case.gain import WorstCase
from .cases import ExactCase
from .gain_proof import GainProof
from .h2_proof import NoiseProof
from .prover import COVER_WORK, Prover, Shared, search_reach, with_certain_stability
from .search import ExactSearch, Finding, Measure, Measured, nothing, samples_for

_AGREEMENT = 1e-4
"""If a delay's stand-in gives its worst case's value this closely, its search is taken as the search of the loop."""
_NORM_SHARE = 0.75
"""The rest of the time is kept for stability alone, in case the norm gets no finite bound."""
_UNFILTERED = "white noise reaches a sampler or the output with no filter on its way; give its sensor a bandwidth"


def norm_measure(norm: Norm) -> Measure:
    def peak(case: ExactCase, near: Finding | None) -> Measured:
        if near is None or near.frequency is None:
            return (*case.peak(norm.band), None)
        return case.gain(near.frequency), near.frequency, None

    def rms(case: ExactCase, near: Finding | None) -> Measured:
        return case.h2_norm(), None, None

    return {"hinf": peak, "h2": rms, "stability": nothing}[norm.kind]


class HybridWorstCase(WorstCase):
    """`case` and `cases_above` are those of the `guide`, on which tuning works. `bounds` are those of the true loop.

    If the target's norm is "stability", the `measure` is only searched, and `reason` says why it is not bounded.
    """

    def __init__(
        self,
        guide: WorstCase,
        loop: HybridLoop,
        target: Target,
        seed: int,
        shared: Shared,
        measure: Measure | None = None,
        reason: str = "",
    ) -> None:
        vars(self).update(vars(guide))
        self._loop, self._target, self._seed, self._shared = loop, target, seed, shared
        self._measure, self._reason = measure or norm_measure(target.norm), reason
        self._exact: ExactSearch | None = None
        self._is_explored = False
        self._prover: Prover | None = None
        self._norm_proof: GainProof | NoiseProof | None = None
        self._stability: Sequence[Certificate] = ()

    def _guesses(self) -> list[Mapping[str, Any]]:
        maxima = sorted(self._search.local_maxima, key=lambda case: -case.value)[:3]
        distinct = {
            round(math.log(case.value or 1.0) * 1e3): case
            for case in (*maxima[::-1], self.case)
            if 0 <= case.value < math.inf
        }
        return [*self.cases_above(math.inf), *(named_case(self._family, case) for case in distinct.values())]

    def _exact_search(self) -> ExactSearch:
        if self._exact is None:
            self._exact = ExactSearch(self._loop, self._measure, search_reach(self._loop), self._seed)
            self._visit_guesses(self._exact)
        return self._exact

    def _visit_guesses(self, search: ExactSearch) -> None:
        search.visit(self._guesses())
        if self._target.norm.kind == "hinf" and not self.case.unstable:
            search.visit_at(named_case(self._family, self.case), self.case.frequency or 0.0)

    def look(self, starts: Sequence[Mapping[str, Any]], effort: float, budget: Budget) -> None:
        """Search the stand-in, and then the true loop. A brief search takes that only where the stand-in is worst."""
        before = self.case
        super().look(starts, effort, budget.portion(0.6))
        with contextlib.suppress(UnsupportedError, IllPosedError), budget.spending():
            search = self._exact_search()
            if effort or self.case is not before:
                self._visit_guesses(search)
            search.test_stability(starts)
            if effort >= 1:
                self._explore(budget)

    def bad_cases(self) -> list[dict[str, Any]]:
        return [*([dict(self._exact.best.case)] if self._exact else []), *super().bad_cases()]

    @property
    def pass_work(self) -> float:
        return COVER_WORK * super().pass_work

    @property
    def _takes_tolerance(self) -> bool:
        return True

    def _restart(self) -> None:
        self._norm_proof = None

    def prove(self, budget: Budget) -> None:
        self._bounds = None
        try:
            with budget.spending():
                budget.check_effort()
                self._prove(budget)
        except (UnsupportedError, IllPosedError) as error:
            self._reason = error.cause
        self._unfinished = "no method" if self._reason else stop_reason(False, budget)

    def _explore(self, budget: Budget) -> None:
        search = self._exact_search()
        is_guided = not self._loop.samplers and math.isclose(search.best.value, self.case.value, rel_tol=_AGREEMENT)
        if not (self._is_explored or is_guided):
            with budget.spending():
                budget.report("searching the exact loop")
                search.explore(samples_for(self._loop), budget)
                self._is_explored = True

    def _prove(self, budget: Budget) -> None:
        search, kind, early = self._exact_search(), self._target.norm.kind, budget.portion(_NORM_SHARE)
        if search.best.unstable:
            return
        self._prover = prover = self._prover or Prover(Covers(self._loop), search, self._shared)
        if kind != "stability" and search.best.value < math.inf:
            self._norm_proof = self._norm_proof or (GainProof if kind == "hinf" else NoiseProof)(prover, self._target)
            with early.spending():
                self._norm_proof.run(early)
        is_cut_short = early.expired
        if not (search.best.unstable or self._stability or (self._norm_proof and self._norm_proof.certificates)):
            self._stability = prover.prove_stability(budget)
        if self._norm_proof and is_cut_short and not search.best.unstable:
            self._norm_proof.run(budget)

    def _checked_bounds(self) -> Bounds:
        try:
            found = self._exact_search().confirmed()
        except UnsupportedError as error:
            return Bounds(0.0, math.inf, None, self._others, None, stopped_by="no method", reason=error.cause)
        worst = self._others | dict(found.case)
        if found.unstable:
            return Bounds(math.inf, math.inf, found.frequency, worst, False, stopped_by="unstable case")
        reason = _UNFILTERED if found.value == math.inf and self._loop.samplers else self._reason
        bounds = Bounds(found.value, math.inf, found.frequency, worst, None, stopped_by=self._unfinished, reason=reason)
        if self._prover is None:
            return with_certain_stability(bounds, self._loop)
        covers, certificates = self._prover.covers, self._norm_proof.certificates if self._norm_proof else ()
        try:
            if certificates:
                bounds = replace(bounds, upper=check_norm(covers, self._target.norm, certificates))
            elif certificates := tuple(self._stability):
                check_stability(covers, certificates)
            else:
                return bounds
        except Rejected as error:
            return replace(bounds, stopped_by="rounding", reason=str(error))
        if is_within(bounds.lower, bounds.upper, self._target.tolerance):
            bounds = replace(bounds, stopped_by="tolerance")
        return replace(bounds, stable=True, certificates=(*certificates, *descriptions(self._loop)))
