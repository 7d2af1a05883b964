"""The margins at the cut of a hybrid loop: an exact witness, and a proof on each zone for each opening."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...bounding.bounds import nominal_parameters, stop_reason
from ...bounding.cells import Target
from ...bounding.proof import Proof
from ...bounding.screening import screen, without
from ...bounding.search import NEIGHBOURHOOD
from ...certificate.certificate import Certificate
from ...certificate.family import Family
from ...certificate.hybrid.check import check_loop_margin, check_stability, descriptions
from ...certificate.hybrid.covers import Covers, Zone
from ...certificate.hybrid.loop import HybridLoop
from ...certificate.margins.arcs import Arcs
from ...certificate.margins.kinds import auxiliary, is_reciprocal_gain, no_margin, with_disks
from ...certificate.norms import Case, Norm
from ...certificate.pieces import Rejected
from ...common.budget import Budget, one_thread
from ...common.errors import IllPosedError, UnsupportedError
from ...lft.system import UncertainSystem
from ..margins.arc_proof import prove_arcs
from ..margins.arc_sweep import Gap
from ..margins.disks import sufficient_disk
from ..margins.ladder import Ladder, opening_work
from ..margins.worst import Margin
from ..worst_case.stability import LARGEST_MARGIN
from .crossings import Change, ChangedCase, MarginMeasure
from .plan import DECIDING, TIGHTENING, AliasPolicy, DelayPlan, Plan
from .prover import (
    COVER_WORK,
    STABILITY,
    Outcome,
    Prover,
    Shared,
    is_finite,
    labelled,
    search_reach,
    with_certain_stability,
)
from .search import ExactSearch, Finding, precise_reach, samples_for
from .sizes import SEARCH_SHARE, Sizes

_MARGIN_SHARE = 0.85
"""The rest of the time is kept for stability alone, in case no margin is proven."""
_SCANNED_DELAYS = 32
_MOST_FOLLOWED = 3
"""On one zone, so many failures of an LMI start a search of the exact loop."""


class HybridMargin(Sizes):
    """One margin of a loop. `guide` is the sensitivity of its continuous stand-in."""

    def __init__(
        self,
        guide: UncertainSystem,
        loop: HybridLoop,
        kind: str,
        together: bool,
        limit: float | None,
        tolerance: float,
        seed: int,
        shared: Shared,
    ) -> None:
        super().__init__(kind, limit, tolerance)
        self._guide, self._loop, self._together, self._seed, self._shared = guide, loop, together, seed, shared
        self._channels: list[int | None] = [None] if together else list(range(loop.shape[0]))
        self._search = ExactSearch(loop, MarginMeasure(loop, kind, together), search_reach(loop), seed)
        self._witness: Finding | None = None
        self._confirmed: Finding | None = None
        self._prover: Prover | None = None
        self._stability: Sequence[Certificate] = ()
        self._stopped_by = stop_reason(False, None)

    def solve(self, budget: Budget) -> Margin:
        self.look((), 1.0, budget.portion(SEARCH_SHARE))
        self.prove_to(self.tolerance, budget)
        return self.bounds()

    def look(self, starts: Sequence[Mapping[str, Any]], effort: float, budget: Budget) -> None:
        with budget.spending():
            budget.report(f"searching for the least {self.kind} margin")
            self._search.visit(starts)
            samples = int(2 * effort * samples_for(self._loop))
            self._search.explore(samples, budget, math.ceil(2 * effort))
            self._update()
            if (effort >= 1 and self._guide.dynamics) or (effort and self._together and self._guide.ninputs > 1):
                self._ask_guide(effort, budget)
        self._update()

    def bad_cases(self) -> list[dict[str, Any]]:
        return [dict(self._search.best.case)]

    @cached_property
    def pass_work(self) -> float:
        return COVER_WORK * opening_work(Family.of(self._guide), self.kind) * (1 + len(self._channels)) / 2

    def prove_to(self, tolerance: float, budget: Budget) -> None:
        """With an infinite `tolerance`, only the limit is proven."""
        self.only_decides = math.isinf(tolerance)
        self.tolerance = self.tolerance if self.only_decides else tolerance
        first = budget.portion(_MARGIN_SHARE)
        try:
            with first.spending():
                self.climb(first)
        except (UnsupportedError, IllPosedError) as error:
            self.reason = error.cause
        self._stopped_by = self.stopped_by(first)
        is_settled = self.only_decides and self.upper <= self.limit
        with budget.spending(), contextlib.suppress(UnsupportedError, IllPosedError, Rejected):
            if not (self.proven[1] or self._stability or self._search.best.unstable or is_settled):
                budget.check_effort()
                prover = Prover(Covers(self._loop), self._search, self._shared)
                check_stability(prover.covers, found := prover.prove_stability(budget))
                self._stability = found

    def bounds(self) -> Margin:
        margin = self._result(self.proven[1] or self._stability)
        return replace(margin, stopped_by="unstable case" if margin.stable is False else self._stopped_by)

    def _result(self, certificates: Sequence[Certificate]) -> Margin:
        nominal, count, kind = nominal_parameters(self._guide, {}), self._guide.ninputs, self.kind
        if (best := self._search.best).unstable:
            return Margin(no_margin(kind), no_margin(kind), best.frequency, nominal | dict(best.case), False, kind)
        margin = Margin(self.proven[0], math.inf, None, None, None, kind, reason=self.reason)
        if witness := self._witness:
            channel = None if self._together or count == 1 else witness.detail.channel
            change = witness.detail.in_all(count) if self._together else witness.detail.values
            worst = nominal | dict(witness.case)
            margin = replace(margin, upper=self.upper, frequency=witness.frequency, worst=worst)
            margin = replace(margin, channel=channel, change=change)
        if not certificates:
            return with_certain_stability(margin, self._loop)
        return replace(margin, stable=True, certificates=(*certificates, *self._descriptions))

    @cached_property
    def _descriptions(self) -> list[Certificate]:
        return descriptions(self._loop)

    def _ask_guide(self, effort: float, budget: Budget) -> None:
        """Take from the stand-in what the exact search does not vary: uncertain dynamics, and several changes."""
        kind = "disk" if self.kind == "modulus" else self.kind
        ladder = Ladder(self._guide, kind, self._channels, budget, self._seed)
        ladder.search(effort=effort)
        channel, witness = ladder.witness
        if witness is not None:
            self._search.visit([witness.values])
            if not witness.is_unstable and kind == self.kind:
                self._adopt(witness.values, Change(kind, channel, witness.change), witness.frequency)

    def _adopt(self, case: Mapping[str, Any], change: Change, frequency: float | None) -> None:
        """Make a guess the witness, if the exact loop loses stability near it, and sooner than with the last one."""
        if not 0 < change.extent < math.inf:
            return
        case = {name: value for name, value in case.items() if name in self._loop.quantities}
        with contextlib.suppress(IllPosedError, UnsupportedError):
            changed = ChangedCase(self._loop, case, precise_reach(self._loop, self._search.reach, frequency))
            if found := changed.boundary(change):
                size = math.exp(found[0].extent) if self.kind == "gain" else found[0].extent
                if size < self.upper:
                    self._witness, self.upper = Finding(case, 0.0, found[1], False, found[0]), size

    def _scan_delays(self, case: Mapping[str, Any], channel: int | None, longest: float, budget: Budget) -> None:
        """Try delays in small steps. A mode above the Nyquist frequency turns faster than its alias shows."""
        case = {name: value for name, value in case.items() if name in self._loop.quantities}
        with contextlib.suppress(IllPosedError, UnsupportedError):
            changed = ChangedCase(self._loop, case, precise_reach(self._loop, self._search.reach, None))
            period, count = self._loop.period, self._loop.shape[0] if channel is None else 1
            for delay in np.linspace(0, min(longest, 2 * period), _SCANNED_DELAYS + 1)[1:]:
                budget.check()
                change = Change("delay", channel, np.full(count, delay))
                if (pole := changed.unstable_pole(change)) is not None:
                    return self._adopt(case, change, abs(pole.imag))

    def _update(self) -> None:
        best = self._search.best
        if best.unstable:
            self.upper = 0.0
        elif best is not self._confirmed and best.detail is not None:
            self._confirmed = best
            with one_thread():
                self._adopt(best.case, best.detail, best.frequency)

    def _prover_for(self, size: float) -> Prover:
        """Where a change acts on each alias in its own way, the covers must allow for its size."""
        is_full = self._together and self.kind == "modulus"
        self._prover = self._prover or Prover(Covers(self._loop, True, is_full=is_full), self._search, self._shared)
        if self.kind == "delay" and self._prover.covers.held_cut is not None and size < math.inf:
            return Prover(Covers(self._loop, True, extra_delay=size), self._search, self._shared)
        if not self._prover.covers.is_cut_between or self.kind in ("phase", "delay"):
            return self._prover
        share = {"gain": (size - 1) / size, "modulus": size, "disk": size / (1 + size / 2)}[self.kind]
        if share >= 1:
            raise Rejected("no bound holds for such a change")
        return Prover(Covers(self._loop, True, (1 + 1e-9) / (1 - share), is_full=is_full), self._search, self._shared)

    def attempt(self, size: float, budget: Budget) -> None:
        prover, witness = self._prover_for(size), self._witness
        if self.kind == "delay" and self._loop.samplers and prover.covers.has_direct_term:
            raise UnsupportedError("a held value reaches a sampler through no state, so a delay may change its sample")
        found: dict[int | None, list[Certificate]] = {}
        plan = self._plan(prover, size, budget)
        disks = self._disks(prover, plan, size, budget)
        plan.restrict(without([(0.0, prover.covers.top)], (each.family.axis for each in disks)))
        for channel in sorted(self._channels, key=lambda each: each != (witness.detail.channel if witness else None)):
            if (certificates := self._prove_opening(prover, plan, channel, size, budget)) is None:
                return
            found[channel] = certificates
        whole = [
            *disks,
            *(each for channel in self._channels for each in found[channel]),
            *prover.envelope_certificates,
        ]
        proven = check_loop_margin(prover.covers, self.kind, self._together, whole)
        if proven > self.proven[0]:
            self.proven = proven, whole

    def _disks(self, prover: Prover, plan: Plan, size: float, budget: Budget) -> list[Certificate]:
        """Return the bands on which one proof, with a disk in every channel, serves all openings and other margins."""
        covers, disk = prover.covers, sufficient_disk(self.kind, size)
        saves_work = len(self._channels) > 1 or (self.only_decides and self.kind != "disk")
        if disk is None or covers.is_cut_between or not saves_work:
            return []
        known = self._shared.disks.setdefault(self._loop.plant.matrix.tobytes(), [])
        found: list[Certificate] = []
        for each in known:
            if each.size >= disk and without([each.family.axis], (c.family.axis for c in found)) == [each.family.axis]:
                found.append(each)
        for zone in filter(is_finite, plan.zones):
            if bands := without([zone.band], (each.family.axis for each in found)):
                family = prover.family(with_disks(UncertainSystem(covers.system(zone, "margin")), disk), zone.band)
                numbers = {"change": covers.change, "extra_delay": covers.extra_delay, "channel": -1}
                screened = screen(family, bands, self._hint, budget)
                known += (new := [labelled(replace(each, size=disk), "disks", zone, **numbers) for each in screened])
                found += new
        return found

    @property
    def _hint(self) -> float:
        return (self._witness.frequency if self._witness else None) or 0.0

    def _plan(self, prover: Prover, size: float, budget: Budget) -> Plan:
        if not self._loop.samplers:
            reach = prover.open_plant().reach(min(size, LARGEST_MARGIN) if self.kind == "gain" else 2.0)
            return DelayPlan(self._loop, max(reach, 2 * self._hint if self._hint < math.inf else 0.0))
        room = self.upper / size - 1 if self._witness else 1.0
        may_keep = not prover.covers.is_cut_between and size < math.inf
        return prover.plan("margin", self._hint, room / 4, budget, may_keep=may_keep)

    def _prove_opening(
        self, prover: Prover, plan: Plan, channel: int | None, size: float, budget: Budget
    ) -> list[Certificate] | None:
        covers = prover.covers

        def prove(zone: Zone) -> Outcome:
            sensitivity = UncertainSystem(covers.system(zone, "margin"))
            family = prover.family(auxiliary(sensitivity, self.kind, size, channel), zone.band)
            outcome = self._prove_cover(prover, family, channel, size, budget)
            self._update()
            if not isinstance(outcome, Certificate):
                return outcome
            numbers = {"change": covers.change, "extra_delay": covers.extra_delay}
            numbers["channel"] = -1 if channel is None else channel
            return labelled(replace(outcome, size=size), "margin", zone, **numbers)

        def policy() -> AliasPolicy | None:
            if size <= self.limit < self.upper or (not self.proven[1] and 2 * size < self.upper + no_margin(self.kind)):
                return DECIDING
            return TIGHTENING if size * (1 + self.tolerance / 2) < self.upper else None

        return prover.on_zones(plan, self._hint, prove, policy)

    def _prove_cover(self, prover: Prover, family: Family, channel: int | None, size: float, budget: Budget) -> Outcome:
        if self.kind in ("phase", "delay"):
            return self._prove_arcs(family, channel, size, budget)
        if not is_reciprocal_gain(self.kind, self._loop.shape[0] if self._together else 1):
            return prover.prove_no_poles(family, self._hint, budget)
        # The level is 1 / size, unless a case of the cover comes within half the room that the witness leaves.
        norm, level = Norm("hinf", family.axis), (1 - 1e-12) / size
        floor = (level + 1 / self.upper) / 2
        start = Case(family.array(self._search.best.case), floor, float(np.clip(self._hint, *family.axis)))
        proof = Proof(family, family.ranges(), Target(norm, level / floor - 1, level), start)
        proof.run(budget)
        if proof.upper <= level:
            return Certificate(family, norm, tuple(proof.pieces))
        prover.follow(family, proof.witness, budget)
        return proof.witness.frequency

    def _fails_at_witness(self, family: Family, size: float, budget: Budget) -> bool:
        """Whether the cover is too coarse for a size near the witness. Branch and bound would take long to say so."""
        band = max(self._hint / NEIGHBOURHOOD, family.axis[0]), min(self._hint * NEIGHBOURHOOD, family.axis[1])
        if not (self._witness and self._loop.samplers and self.upper < 2 * size and band[0] < band[1]):
            return False
        case = self._loop.nominal | dict(self._witness.case)
        fixed = family.closed().fix({name: case[name] for name in self._loop.parameters})
        return prove_arcs(Family(fixed, axis=band), self.kind, size, self._hint, budget, lambda *_: False) is None

    def _prove_arcs(self, family: Family, channel: int | None, size: float, budget: Budget) -> Outcome:
        failures: list[float] = []

        def refutes(arcs: Arcs, gap: Gap) -> bool:
            failures.append(gap.frequency)
            case = family.named(gap.point)
            if len(failures) <= _MOST_FOLLOWED:
                self._search.follow(case, None, False, budget)
            else:
                self._search.visit([case])
            self._update()
            if self.kind == "delay" and self._loop.samplers and len(failures) <= _MOST_FOLLOWED:
                self._scan_delays(case, channel, min(size, self.upper), budget)
            if self._together and 0 < gap.frequency < math.inf:
                lags = gap.lags / gap.frequency if self.kind == "delay" else gap.lags
                self._adopt(case, Change(self.kind, None, lags), gap.frequency)
            return self.upper <= size

        if self._fails_at_witness(family, size, budget):
            return self._hint
        pieces = prove_arcs(family, self.kind, size, self._hint, budget, refutes)
        if pieces is None:
            return failures[-1] if failures else None
        return Certificate(family, STABILITY, tuple(pieces))
