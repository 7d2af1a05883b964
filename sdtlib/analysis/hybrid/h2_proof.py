"""Proves an H2 norm of a hybrid loop, as the root sum of squares of bounds on the zones."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...bounding.bounds import is_within
from ...bounding.cells import Target
from ...bounding.search import Search
from ...certificate.certificate import Certificate, has_one_value
from ...certificate.family import Family
from ...certificate.hybrid.check import combined, is_arc, is_one_system
from ...certificate.hybrid.covers import Zone, has_path
from ...certificate.norms import Case, Norm
from ...common.budget import Budget
from ...numerics.peaks import EVERY_FREQUENCY
from ..h2.proof import DEFAULT_EFFORT, H2Proof
from .h2_steps import prove_steps
from .plan import DECIDING, TIGHTENING, AliasPlan, DelayPlan, Plan
from .prover import Prover, is_finite, labelled

_H2 = Norm("h2")
_MOST_ROUNDS = 6
_LONGEST_LAG = 2.4
"""In radians. The reach goes no further only to lower the variance beyond it, which is counted twice. An approximant
for more has over 10 states, whose poles are too ill-conditioned for a quick band test."""
_LOOSEST = 3.0
"""The largest tolerance for a part that adds little."""
_MOST_SLACK = 0.04
"""A plan judges a cover at its worst frequency, and a variance averages that. So it gets this much more tolerance."""
_DOUBTFUL_LOOP = 0.05
"""With this loop gain around the aliases' disc in the cases sampled, it may reach 1 in others."""
_PROGRESS = 0.8
"""With no limit at stake, a part gets no more work once a turn leaves this share of its gap."""
_ROOMY = 0.1
"""From this tolerance on, peak gains are tried in the place of majorants."""
_FIRST_BOUND = 4 * DEFAULT_EFFORT
"""With no limit at stake, this much work may go into making the bound of one part finite."""
_DIRECT = Zone((math.inf, math.inf))
"""The key of what passes the plant directly, above the Nyquist frequency."""


@dataclass
class _Part:
    """One term of the sum, with its norm in the worst case found."""

    family: Family
    start: Case
    proof: H2Proof | None = None
    exact: tuple[float, Certificate] | None = None
    """For a part that has one value or is bounded by its peak gain, the bound and its certificate."""

    @property
    def upper(self) -> float:
        return self.proof.upper if self.proof else self.exact[0] if self.exact else math.inf

    @property
    def witness(self) -> Case:
        return self.proof.witness if self.proof else self.start

    @property
    def gap(self) -> float:
        """How much of the squared bound more work might remove."""
        return self.upper**2 - self.witness.value**2

    @property
    def certificate(self) -> Certificate:
        if self.exact:
            return self.exact[1]
        assert self.proof
        return Certificate(self.family, _H2, (), h2=self.proof.certificate(), receipts=self.proof.receipts)


class NoiseProof:
    """`certificates` prove the least bound so far, at any moment. They are empty until there is one."""

    def __init__(self, prover: Prover, target: Target) -> None:
        self._prover, self._target = prover, target
        self._plan: Plan | None = None
        self._parts: dict[Zone, _Part] = {}
        self._boost, self._upper = math.inf, math.inf
        self.certificates: tuple[Certificate, ...] = ()

    def run(self, budget: Budget) -> None:
        self._plan = self._plan or self._make_plan(budget)
        budget.report("bounding the H2 norm")
        try:
            for _ in range(_MOST_ROUNDS):
                if not self._round(self._plan, budget):
                    return
        finally:
            self._keep(self._plan)

    def _make_plan(self, budget: Budget) -> Plan:
        prover, covers, tolerance = self._prover, self._prover.covers, self._target.tolerance
        if not covers.loop.samplers:
            plant = prover.open_plant()
            quiet = plant.reach_for_variance(tolerance / 4 * prover.search.best.value**2)
            return DelayPlan(covers.loop, max(plant.reach(), min(quiet, _LONGEST_LAG / plant.longest)))
        slack = tolerance + min(4 * tolerance, _MOST_SLACK)
        plan = prover.plan("h2", None, slack, budget)
        if has_path(direct := covers.path("direct")):
            self._parts[_DIRECT] = part = self._part(covers.family(direct, (covers.above, math.inf)))
            if has_path(covers.path("fold")) and all(map(is_finite, plan.zones)):
                # The sum is least if the boost squared is 1 plus the ratio of the direct part to the aliases.
                aliases = math.hypot(*(self._size_of_aliases(zone) for zone in plan.zones))
                self._boost = math.sqrt(1 + float(np.clip(part.start.value / (aliases or 1e-300), 1e-6, 1e6)))
                plan = prover.plan("h2", None, slack, budget, boost=self._boost)
        if tolerance < _ROOMY or not self._prove_steps(plan, budget):
            plan.split_for_noise(tolerance)
        return plan

    def _prove_steps(self, plan: AliasPlan, budget: Budget) -> bool:
        """Bound the higher frequencies by their peak gains, if the goal has room for that. Return whether it has."""
        prover, zones = self._prover, list(plan.zones)
        lower = prover.search.best.value
        direct = combined(self._parts[_DIRECT].start.value, [], self._boost) if _DIRECT in self._parts else 0.0
        steps = prove_steps(prover, plan, self._target.level(lower) ** 2 - direct**2, budget)
        if not steps:
            plan.zones = zones
        for zone, (bound, certificate) in steps.items():
            start = Case(certificate.family.nominal, bound)
            self._parts[zone] = _Part(certificate.family, start, exact=(bound, certificate))
        return bool(steps)

    def _size_of_aliases(self, zone: Zone) -> float:
        covers = self._prover.covers
        aliases = covers.system(zone, "h2")[covers.loop.shape[0] :, :]
        return self._part(covers.family(aliases, zone.band)).start.value if aliases.shape[0] else 0.0

    def _part(self, family: Family) -> _Part:
        """Return a part with its norm in the loop's worst case. The discs of delays count as 1 for that."""
        discs = {each.name: 1.0 for each in family.dynamics if each.shape == (1, 1) and "aliases" not in each.name}
        discs = {name: value for name, value in discs.items() if name not in self._prover.covers.loop.quantities}
        closed = Family(family.closed().fix(discs), axis=family.axis) if discs else family
        search = Search(closed, closed.ranges(), _H2)
        search.visit(closed.array(self._prover.search.best.case))
        return _Part(family, search.best)

    def _on_zone(self, zone: Zone) -> _Part:
        if zone not in self._parts:
            family = self._prover.cover(zone, "h2")
            self._parts[zone] = self._part(family.on_axis(EVERY_FREQUENCY) if is_one_system(family) else family)
        return self._parts[zone]

    def _keys(self, plan: Plan) -> list[Zone]:
        return [*plan.zones, *(self._parts.keys() & {_DIRECT})]

    def _total(self, values: dict[Zone, float]) -> float:
        zones = [value for key, value in values.items() if key is not _DIRECT]
        return combined(values.get(_DIRECT, 0.0), zones, self._boost)

    def _round(self, plan: Plan, budget: Budget) -> bool:
        """Prove every part, then tighten them. Return whether a further round is needed."""
        for zone in plan.zones:
            if (failure := self._doubt(plan, zone, budget)) is not None:
                return not self._prover.search.best.unstable and plan.refine(zone, failure, DECIDING)
        parts = {key: self._on_zone(key) for key in self._keys(plan)}
        covered = self._total({key: part.start.value for key, part in parts.items()})
        for key, part in parts.items():
            if not (part.start.unstable or part.exact):
                self._prove(part, combined(1.0, [], self._boost) if key is _DIRECT else 1.0, covered, budget)
            if math.isinf(part.upper):
                if part.witness.unstable:
                    self._prover.follow(part.family, part.witness, budget)
                is_open = key is not _DIRECT and not self._prover.search.best.unstable
                return (
                    is_open
                    and not (part.proof and part.proof.is_exhausted)
                    and plan.refine(key, part.witness.frequency, DECIDING)
                )
        self._tighten(plan, list(parts.values()), budget)
        zones = sorted(plan.zones, key=lambda zone: -parts[zone].gap)
        return self._is_undecided and any(plan.refine(zone, zone.band[0], TIGHTENING) for zone in zones)

    def _doubt(self, plan: Plan, zone: Zone, budget: Budget) -> float | None:
        """Return a frequency at which a zone's cover may have a pole. An H2 proof would take long to find that out."""
        if not is_finite(zone):
            return zone.band[0]
        if zone in self._parts or not (isinstance(plan, AliasPlan) and plan.loop_gain(zone) > _DOUBTFUL_LOOP):
            return None
        outcome = self._prover.prove_zone_stable(zone, budget)
        return None if isinstance(outcome, Certificate) else outcome or zone.band[0]

    @property
    def _is_undecided(self) -> bool:
        return self._prover.search.best.value < (self._target.limit or 0) < self._upper

    def _prove(self, part: _Part, weight: float, covered: float, budget: Budget) -> None:
        """Go on with the proof of a part, which counts `weight` times. In the worst case the parts make `covered`."""
        family, target, lower = part.family, self._target, self._prover.search.best.value
        if has_one_value(family, _H2):
            outcome = self._prover.prove_no_poles(family, 0.0, budget)
            if isinstance(outcome, Certificate) and (certificate := replace(outcome, norm=_H2)).is_valid():
                part.exact = certificate.check(), certificate
            return
        if part.proof is None:
            # It is no use to prove a part far more tightly than the covers fit, unless the limit lies in between.
            misfit, room = covered / (lower or 1.0) - 1, (target.limit or 0.0) / (covered or 1.0) - 1
            wanted = max((target.tolerance - misfit) / (1 + max(misfit, 0)), min(misfit / 4, target.tolerance))
            wanted = min(wanted, room) if room > 0 else wanted
            witness = replace(part.start, value=max(part.start.value, 1e-3 * lower / weight))
            share = (weight * witness.value / (covered or 1.0)) ** 2
            # Of the variance that may be added, 70 % goes to the parts by their shares, and 10 % to each alike.
            added = ((1 + wanted) ** 2 - 1) * (0.7 + 0.1 / (share or 1e-9))
            tolerance = min(math.sqrt(1 + added) - 1, _LOOSEST)
            effort = DEFAULT_EFFORT * (0.1 + 0.4 * min(share, 1))
            part.proof = H2Proof(family, family.ranges(), tolerance, None, witness, effort, is_arc(family))
            part.proof.needs_bound = self._is_undecided
        part.proof.run(budget)
        while part.proof.is_exhausted and (self._is_undecided or part.proof.work < _FIRST_BOUND):
            part.proof.extend(max(part.proof.work, DEFAULT_EFFORT))
            part.proof.run(budget)

    def _tighten(self, plan: Plan, parts: list[_Part], budget: Budget) -> None:
        """Give more work to the part with the widest gap: while the limit is undecided, or else up to the effort."""
        proofs, search = [(part, part.proof) for part in parts if part.proof], self._prover.search
        spent, seen = 0.0, list[Case]()
        while proofs:
            part, proof = max(proofs, key=lambda pair: pair[0].gap)
            if not any(part.witness is case for case in seen):
                seen.append(part.witness)
                search.visit([part.family.named(part.witness.point)])
            self._keep(plan)
            left = DEFAULT_EFFORT / 2 - spent - sum(each.work for _, each in proofs)
            is_close = is_within(search.best.value, self._upper, self._target.tolerance)
            if search.best.unstable or not (self._is_undecided or (left > 0 and not is_close)):
                return
            work, gap = proof.work, part.gap
            proof.extend(max(work, 1.0) if self._is_undecided else left)
            proof.run(budget)
            if proof.work == work or not (self._is_undecided or part.gap < _PROGRESS * gap):
                spent += proof.work
                proofs = [pair for pair in proofs if pair[0] is not part]

    def _keep(self, plan: Plan) -> None:
        keys = self._keys(plan)
        if all(key in self._parts for key in keys):
            upper = self._total({key: self._parts[key].upper for key in keys})
            if upper < self._upper:
                own = [labelled(self._parts[zone].certificate, "h2", zone) for zone in plan.zones]
                direct = [replace(self._parts[_DIRECT].certificate, role="direct h2")] if _DIRECT in keys else []
                self._upper, self.certificates = upper, (*own, *direct, *self._prover.envelope_certificates)
