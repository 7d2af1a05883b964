"""Proves a peak gain of a hybrid loop, zone by zone."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from ...bounding.bounds import is_within
from ...bounding.cells import Target
from ...bounding.proof import Proof
from ...certificate.certificate import Certificate
from ...certificate.family import Family
from ...certificate.hybrid.check import combined, norm_on_zone
from ...certificate.hybrid.covers import Path, Subject, Zone, has_path
from ...certificate.hybrid.envelopes import Weights
from ...certificate.norms import Case, Norm
from ...common.budget import Budget
from ...numerics.linear import Array, nonzero
from ...numerics.peaks import EVERY_FREQUENCY, find_peaks, largest_singular_values
from .envelope import PathSamples, assembled, prove_step
from .plan import DECIDING, SMALL_LOOP, TIGHTENING, DelayPlan, Plan
from .prover import Prover, is_finite, labelled, rows_with_paths
from .units import in_units_of

_MOST_ROUNDS = 8
_NOMINAL_TOLERANCE = 1e-6
"""A delayed loop with nothing uncertain is bounded this tightly, since that costs little."""
_MOST_SLACK = 4.0
"""No factor of a folded gain is proven more loosely than this multiple of its estimate."""
_FROM_INPUTS: tuple[Path, ...] = ("direct", "fold")


@dataclass
class _ZoneProof:
    """The `proofs` of a norm on a zone. If one of them only shows that there is no pole, it comes first."""

    family: Family
    norm: Norm
    proofs: list[Proof]

    def run(self, budget: Budget) -> None:
        for proof in self.proofs:
            proof.run(budget)
            if math.isinf(proof.upper):
                return

    @property
    def upper(self) -> float:
        return max(proof.upper for proof in self.proofs)

    @property
    def witness(self) -> Case:
        """That of the proof which has failed, or else of the last."""
        return next((proof for proof in self.proofs if math.isinf(proof.upper)), self.proofs[-1]).witness

    @property
    def certificate(self) -> Certificate:
        return Certificate(self.family, self.norm, tuple(piece for proof in self.proofs for piece in proof.pieces))


class GainProof:
    """`certificates` prove the least bound so far, at any moment. They are empty until there is one."""

    def __init__(self, prover: Prover, target: Target) -> None:
        self._prover, self._target, loop = prover, target, prover.covers.loop
        if not (loop.used or loop.samplers):
            self._target = replace(target, tolerance=min(target.tolerance, _NOMINAL_TOLERANCE))
        self._plans: dict[Subject, Plan] = {}
        self._proofs: dict[Zone, _ZoneProof] = {}
        self._direct, self._boost, self._upper = 0.0, 1.0, math.inf
        self.certificates: tuple[Certificate, ...] = ()

    @property
    def _lower(self) -> float:
        return self._prover.search.best.value

    def _is_enough(self, upper: float) -> bool:
        return is_within(self._lower, upper, self._target.tolerance) and not self._is_undecided(upper)

    def _is_undecided(self, upper: float) -> bool:
        return math.isinf(upper) or self._lower < (self._target.limit or 0) < upper

    def run(self, budget: Budget) -> None:
        if "gain" not in self._plans:
            self._make_plans(budget)
        try:
            for _ in range(_MOST_ROUNDS):
                if not self._round(budget):
                    return
        finally:
            self._keep()

    def _make_plans(self, budget: Budget) -> None:
        prover, covers, best = self._prover, self._prover.covers, self._prover.search.best
        if not covers.loop.samplers:
            plant, frequency = prover.open_plant(), best.frequency or 0.0
            reach = max(plant.reach(), plant.reach_for_gain(best.value), 2 * frequency if frequency < math.inf else 0)
            self._plans["gain"] = DelayPlan(covers.loop, reach)
            return
        plan = prover.plan("gain", best.frequency or 0.0, self._target.tolerance / 4, budget)
        if self._target.norm.band[1] >= covers.top:
            self._plan_folding(plan.zones[0], budget)
        self._plans = {"gain": plan, **self._plans}

    def _plan_folding(self, like: Zone, budget: Budget) -> None:
        """Bound the plant for inputs above the Nyquist frequency, as loosely as their share of the gain allows."""
        prover, covers = self._prover, self._prover.covers
        band = max(self._target.norm.band[0], covers.above), self._target.norm.band[1]
        paths = [path for path in _FROM_INPUTS if has_path(covers.path(path))]
        weights, levels = {}, dict.fromkeys(_FROM_INPUTS, 0.0)
        for path in paths:
            samples = PathSamples(covers, path, band)
            rows = np.linalg.norm(samples.sizes.max(axis=(0, 1)), axis=1)
            rows = nonzero(rows) * rows_with_paths(covers.path(path)) if path == "fold" else np.ones(len(rows))
            weights[path] = Weights(rows, np.ones(samples.sizes.shape[3]))
            levels[path] = float(samples.gains(weights[path]).max())
        self._boost, folded = math.inf, 0.0
        if "fold" in paths:
            self._boost, folded = self._estimate_folded(like, levels["direct"], levels["fold"] * weights["fold"].rows)
        room = self._target.level(self._lower) / (combined(levels["direct"], [folded], self._boost) or 1.0)
        for path in paths:
            factor = min(max(room, 1.0) ** (0.8 if path == "direct" else 0.4), _MOST_SLACK)
            slack = max(factor - 1, self._target.tolerance / 4)
            most_splits = 1 if room > _MOST_SLACK**4 else math.inf
            step = prove_step(covers.weighted(path, weights[path]), band, levels[path], slack, most_splits, budget)
            prover.paths[path] = assembled(path, weights[path], list(band), [step])
        self._direct = float(prover.paths["direct"].envelope.levels[0]) if "direct" in paths else 0.0
        if "fold" in paths:
            options = {"inputs": self._target.norm.band, "boost": self._boost}
            self._plans["folded gain"] = prover.plan("folded gain", None, SMALL_LOOP, budget, **options)

    def _estimate_folded(self, like: Zone, direct: float, noise: Array) -> tuple[float, float]:
        """Return the boost that makes the combined bound least, and the folded gain with it, in the worst case."""
        covers = self._prover.covers
        if not is_finite(like):
            return 2.0, 0.0
        zone = replace(like, band=(0.0, covers.top), noise=noise)
        family = covers.family(covers.system(zone, "folded gain"), zone.band)
        numbers = {name: value for name, value in self._prover.search.best.case.items() if not hasattr(value, "A")}
        system = family.at(family.array(numbers)).signals(slice(family.extra, None))
        frequencies = np.array([*find_peaks(system, zone.band, 0.1), *np.linspace(*zone.band, 9)])
        responses, outputs = system.responses(frequencies), covers.loop.shape[0]
        boosts = np.sqrt(1 + np.geomspace(1e-6, 1e6, 37)) if direct else np.ones(1)
        factors = np.where(np.arange(responses.shape[1]) < outputs, 1.0, boosts[:, None])[:, None, :, None]
        gains = largest_singular_values(responses * factors).max(axis=1)
        best = np.argmin([combined(direct, [gain], boost) for gain, boost in zip(gains, boosts, strict=True)])
        return float(boosts[best]), float(gains[best])

    def _zone_proof(self, subject: Subject, zone: Zone) -> _ZoneProof:
        """Return the proof on a zone. It aims at the bound for the whole loop, unless its cover turns out worse."""
        if zone not in self._proofs:
            family, best, target = self._prover.cover(zone, subject), self._prover.search.best, self._target
            norm = norm_on_zone(target.norm.band if subject == "gain" else EVERY_FREQUENCY, zone.band)
            # A cover may be a third of the tolerance worse than the loop before the level has to rise.
            level = target.level(best.value)
            floor, limit = best.value + (level - best.value) / 3, target.limit or 0.0
            if subject == "folded gain":
                floor, level, limit = (self._left_for_folded(each) for each in (floor, level, limit))
            tolerance = (level / floor - 1) / 0.99 if floor else target.tolerance
            hint = best.frequency if zone.band[0] <= (best.frequency or 0.0) <= zone.band[1] else zone.band[0]
            start, aim = Case(family.array(best.case), floor, hint), Target(norm, tolerance, limit or None)
            on_worse = functools.partial(self._level_after, family) if subject == "gain" else None
            shared = self._on_shared_proof(zone, family, aim, start)
            self._proofs[zone] = shared or _ZoneProof(
                family, norm, [Proof(family, family.ranges(), aim, start, on_worse)]
            )
        return self._proofs[zone]

    def _level_after(self, cover: Family, case: Case) -> float:
        """Measure the loop itself in a bad case of a cover, and return the level that is then enough."""
        self._visit(cover, case, case.frequency or 0.0)
        return self._target.level(self._lower)

    def _visit(self, cover: Family, case: Case, frequency: float) -> None:
        """Measure the loop in a case of a cover, at one frequency, if the gain counts there."""
        low, high = self._target.norm.band
        if low <= frequency <= high:
            self._prover.search.visit_at(self._prover.named(cover, case), frequency)

    def _on_shared_proof(self, zone: Zone, family: Family, aim: Target, start: Case) -> _ZoneProof | None:
        """Where the gain counts at one frequency of a zone at most, the rest is stability, which others prove too.

        The pieces of that proof hold for any family with the same numbers between its channels and states.
        """
        norm, (low, high) = aim.norm, aim.norm.band
        if (norm.kind == "hinf" and low < high) or not (family.is_banded and family.is_uncertain and family.states):
            return None
        bare = self._prover.cover(zone, "stability")
        if (same := in_units_of(family, bare)) is None:
            return None
        proofs = [self._prover.shared_proof(bare)]
        if norm.kind == "hinf":
            proofs.append(Proof(same.on_axis(norm.band).in_basis(same.basis), same.ranges(), aim, start))
        return _ZoneProof(same, norm, proofs)

    def _left_for_folded(self, level: float) -> float:
        return math.sqrt(max(level**2 - combined(self._direct, [], self._boost) ** 2, 0.0)) * (1 - 1e-12)

    def _bound(self, subject: Subject, zone: Zone) -> float:
        upper = self._proofs[zone].upper if zone in self._proofs else math.inf
        return combined(self._direct, [upper], self._boost) if subject == "folded gain" else upper

    def _round(self, budget: Budget) -> bool:
        """Prove every zone, then refine those whose cover is too loose. Return whether there were any."""
        prover, loose, hardest = self._prover, [], self._prover.search.best.frequency or 0.0
        for subject, plan in self._plans.items():
            # The zone of the worst case goes last. It may take all the time, and no bound is finite without the others.
            for zone in sorted(plan.zones, key=lambda zone: zone.band[0] <= hardest <= zone.band[1]):
                own = self._zone_proof(subject, zone) if is_finite(zone) else None
                if own:
                    own.run(budget)
                    if not self._is_enough(self._bound(subject, zone)):
                        self._follow(own, subject, budget)
                if prover.search.best.unstable:
                    return False
                loose.append((plan, zone, own.witness.frequency if own else None, self._bound(subject, zone)))
        self._keep()
        refined = [
            plan.refine(zone, frequency, DECIDING if self._is_undecided(min(upper, self._upper)) else TIGHTENING)
            for plan, zone, frequency, upper in loose
            if not self._is_enough(upper)
        ]
        return any(refined)

    def _follow(self, own: _ZoneProof, subject: Subject, budget: Budget) -> None:
        """See how bad the loop itself is where a cover is worst."""
        case = own.witness
        self._prover.follow(own.family, case, budget)
        frequency = case.frequency or 0.0
        if subject == "folded gain":
            frequency = self._prover.covers.rate - frequency
        self._visit(own.family, case, frequency)

    def _keep(self) -> None:
        zones = [(subject, zone) for subject, plan in self._plans.items() for zone in plan.zones]
        upper = max([self._direct, *(self._bound(*pair) for pair in zones)])
        if upper < self._upper:
            own = [labelled(self._proofs[zone].certificate, subject, zone) for subject, zone in zones]
            self._upper, self.certificates = upper, (*own, *self._prover.envelope_certificates)
