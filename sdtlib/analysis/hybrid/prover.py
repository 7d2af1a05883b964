"""What all proofs about one hybrid loop share: its envelopes, its plans, and the proof of stability alone."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from ...bounding.bounds import Bounds, named_case
from ...bounding.cells import Target
from ...bounding.proof import Proof
from ...certificate.certificate import Certificate
from ...certificate.family import Family
from ...certificate.hybrid.check import check_certain, check_stability, descriptions
from ...certificate.hybrid.covers import Covers, Path, Subject, Zone, has_path
from ...certificate.hybrid.delays import is_own_name, own_name
from ...certificate.hybrid.envelopes import Weights
from ...certificate.hybrid.loop import HybridLoop
from ...certificate.hybrid.zones import PATHS, as_settings
from ...certificate.norms import Case, Norm
from ...certificate.pieces import Rejected
from ...common.budget import Budget
from ...common.errors import IllPosedError, UnsupportedError
from ...lft.core import Lft
from ...lft.system import UncertainSystem
from ...numerics.linear import Array, nonzero
from ...numerics.peaks import Band
from .cases import ROUGH, SampledCase, exact_case
from .envelope import PathSamples, ProvenPath, loop_weights, noise_weights, prove_staircase
from .plan import DECIDING, SMALL_LOOP, AliasPlan, AliasPolicy, DelayPlan, OpenPlant, Plan
from .search import ExactSearch
from .units import structure, with_quiet_sources

STABILITY = Norm("stability")
COVER_WORK = 1.5
"""A proof on covers takes about so many times the work of one on the continuous stand-in."""
_MOST_REFINEMENTS = 12
_PLANNED_CASES = 4
_HARMLESS_LOOP = 2e-4
"""Aliases whose disc has this loop gain change no bound by a noticeable share, so none is bounded more tightly."""

Outcome = Certificate | float | None
"""A certificate; or else the frequency at which a proof has failed, if that is known."""
_Bounds = TypeVar("_Bounds", bound=Bounds)


@dataclass
class Shared:
    """What the requirements of one design have proven, for others to use. Whatever they take is checked again.

    The certificates for `disks` are filed under the plant of their cut. `poles` has the proofs, finished or not, that a
    zone holds no pole. They are filed under its cover with no signals, which most requirements have in common.
    """

    paths: dict[Path, list[ProvenPath]] = field(default_factory=dict)
    disks: dict[bytes, list[Certificate]] = field(default_factory=dict)
    stability: list[list[Certificate]] = field(default_factory=list)
    poles: dict[tuple[object, ...], Proof] = field(default_factory=dict)


def search_reach(loop: HybridLoop) -> float:
    """Return the frequency up to which a search needs the delays to be exact."""
    if loop.samplers:
        return math.pi / min(sampler.period.at(loop.nominal) for sampler in loop.samplers)
    try:
        return OpenPlant(loop, [{}]).reach()
    except (IllPosedError, np.linalg.LinAlgError):
        return 1.0


class Prover:
    """Proves claims about the `covers` of a loop. Where a proof fails, `search` looks for a case that is to blame.

    The uncertain dynamics of the covers are `dynamics_size` times those of the search.
    """

    def __init__(self, covers: Covers, search: ExactSearch, shared: Shared, dynamics_size: float = 1.0) -> None:
        self.covers, self.search, self._shared, self._dynamics_size = covers, search, shared, dynamics_size
        self.paths: dict[Path, ProvenPath] = {}

    def _cases(self) -> list[Mapping[str, Any]]:
        """The cases on which a plan is judged: the nominal one, the worst, and a few of those seen."""
        return [{}, *(finding.case for finding in self.search.spread(_PLANNED_CASES) if finding.case)]

    def _sampled_cases(self, cases: list[Mapping[str, Any]]) -> list[SampledCase]:
        found = [exact_case(self.search.loop, case, self.search.reach, ROUGH) for case in cases]
        return [case for case in found if isinstance(case, SampledCase)]

    def _prove_paths(self, subject: Subject, budget: Budget) -> None:
        """Prove the envelopes that the zones of a subject need, but for that of a folded gain, which has one step."""
        covers = self.covers
        for path in PATHS[subject]:
            part = covers.path(path)
            if path in self.paths or (path != "loop" and not has_path(part)) or (path == "fold" and subject != "h2"):
                continue
            self.paths[path] = self._known(path) or self._prove_path(path, budget)

    def _known(self, path: Path) -> ProvenPath | None:
        """Return the envelope of the same path from another requirement. Its states may differ.

        If this one has more, as for a weight, they are put in: a checker with no model must see that none is lost.
        """
        for proven in (
            each for each in self._shared.paths.get(path, ()) if each.envelope.edges[0] == self.covers.above
        ):
            with contextlib.suppress(Rejected, ValueError, IndexError):
                family = self.covers.weighted(path, proven.envelope.weights)
                own = proven.certificates[0].check_subject(family).family
                if own.states <= proven.certificates[0].family.states:
                    return proven
                steps = (replace(each, family=own.on_axis(each.family.axis)) for each in proven.certificates)
                return replace(proven, certificates=tuple(steps))
        return None

    def _prove_path(self, path: Path, budget: Budget) -> ProvenPath:
        covers, part, harmless = self.covers, self.covers.path(path), 0.0
        budget.report("bounding the aliases")
        samples = PathSamples(covers, path, (covers.above, math.inf))
        if path == "loop":
            case = self._sampled_cases([{}])[0]
            closed = np.abs(case.change_from_samples(case.grid())).max(axis=0)
            weights = loop_weights(samples, closed, covers.rate)
            # With a level of 1, the sum over the aliases is at most 6 over the square of the rate.
            unit_gain = np.linalg.norm(weights.columns[:, None] * closed * weights.rows, 2) * 6 / covers.rate**2
            harmless = _HARMLESS_LOOP / unit_gain if 0 < unit_gain < math.inf else 0.0
        elif path == "fold":
            weights = noise_weights(samples, rows_with_paths(part))
        else:
            sizes = nonzero(np.linalg.norm(samples.typical(covers.rate), axis=0))
            weights = Weights(np.ones(part.shape[0]), sizes * rows_with_paths(part.T))
        proven = prove_staircase(covers, path, samples, weights, float(harmless), budget)
        self._shared.paths.setdefault(path, []).append(proven)
        return proven

    def plan(
        self, subject: Subject, frequency: float | None, closeness: float, budget: Budget, **options: Any
    ) -> AliasPlan:
        """Return zones for a sampled loop. `options` are those of `AliasPlan`, and the rest those of `prepare`."""
        self._prove_paths(subject, budget)
        plan = AliasPlan(self.covers, {path: each.envelope for path, each in self.paths.items()}, subject, **options)
        plan.prepare(self._sampled_cases(self._cases()), frequency, closeness)
        return plan

    def open_plant(self) -> OpenPlant:
        return OpenPlant(self.search.loop, self._cases())

    @property
    def envelope_certificates(self) -> list[Certificate]:
        return [certificate for proven in self.paths.values() for certificate in proven.certificates]

    def on_zones(
        self, plan: Plan, first: float, prove: Callable[[Zone], Outcome], policy: Callable[[], AliasPolicy | None]
    ) -> list[Certificate] | None:
        """Return a certificate for each zone, starting with that of the frequency `first`; or None.

        Where a proof fails the plan is refined, by the `policy` of that moment. There is none for a refuted claim.
        """
        found: dict[Zone, Certificate] = {}
        for _ in range(_MOST_REFINEMENTS):
            for zone in sorted(plan.zones, key=lambda zone: not zone.band[0] <= first <= zone.band[1]):
                outcome = found.get(zone) or (prove(zone) if is_finite(zone) else None)
                if not isinstance(outcome, Certificate):
                    break
                found[zone] = outcome
            else:
                return [found[zone] for zone in plan.zones]
            if not ((chosen := policy()) and plan.refine(zone, outcome, chosen)):
                break
        return None

    def family(self, system: Lft | UncertainSystem, band: Band) -> Family:
        """Return the family of a cover, in the units in which it is proven."""
        return with_quiet_sources(self.covers.family(system, band))

    def cover(self, zone: Zone, subject: Subject) -> Family:
        return self.family(self.covers.system(zone, subject), zone.band)

    def shared_proof(self, bare: Family) -> Proof:
        """Return the one proof, for all requirements, that a cover for stability has no pole in its band."""
        key = *structure(bare), bare.lft.matrix.tobytes()
        if key not in self._shared.poles:
            self._shared.poles[key] = _proof_of_no_poles(bare, 0.0)
        return self._shared.poles[key]

    def prove_zone_stable(self, zone: Zone, budget: Budget) -> Outcome:
        """Prove that the loop has no pole in a zone, or go on from where another requirement has left that."""
        return self._outcome(bare := self.cover(zone, "stability"), self.shared_proof(bare), budget)

    def prove_no_poles(self, family: Family, hint: float, budget: Budget) -> Outcome:
        """Prove that a cover has no pole in its band."""
        return self._outcome(family, _proof_of_no_poles(family, hint), budget)

    def _outcome(self, family: Family, proof: Proof, budget: Budget) -> Outcome:
        proof.run(budget)
        if proof.upper == 0:
            return Certificate(family, STABILITY, tuple(proof.pieces))
        if proof.witness.unstable:
            self.follow(family, proof.witness, budget)
        return proof.witness.frequency

    def follow(self, family: Family, case: Case, budget: Budget) -> None:
        """Search the exact loop near a bad case of a cover."""
        self.search.follow(self.named(family, case), case.frequency, case.unstable, budget)

    def named(self, family: Family, case: Case) -> dict[str, Any]:
        """Return the case of the loop that a case of a cover stands for."""
        if all(is_own_name(quantity.name) for quantity in family.dynamics):
            named: dict[str, Any] = family.named(case.point)
        else:
            blocks = tuple(self._dynamics_size * block for block in case.blocks)
            named = named_case(family, replace(case, blocks=blocks))
        return _values_for_arcs(self.search.loop, named) | named

    def prove_stability(self, budget: Budget) -> list[Certificate]:
        """Return certificates that every case is stable, or none."""
        covers = self.covers
        for known in self._shared.stability:
            if any(each.family.states < covers.loop.plant.states for each in known):
                continue  # A checker with no model would miss the states of this requirement's weights.
            with contextlib.suppress(Rejected, ValueError, IndexError):
                check_stability(covers, known)
                return known
        plan: Plan
        if covers.loop.samplers:
            plan = self.plan("stability", None, SMALL_LOOP, budget)
        else:
            plan = DelayPlan(covers.loop, self.open_plant().reach())

        def prove(zone: Zone) -> Outcome:
            outcome = self.prove_zone_stable(zone, budget)
            return labelled(outcome, "stability", zone) if isinstance(outcome, Certificate) else outcome

        found = self.on_zones(plan, 0.0, prove, lambda: None if self.search.best.unstable else DECIDING)
        if not found:
            return []
        self._shared.stability.append([*found, *(self.paths["loop"].certificates if self.paths else ())])
        return self._shared.stability[-1]


def _values_for_arcs(loop: HybridLoop, cover_case: Mapping[str, Any]) -> dict[str, float]:
    """Return parameter values that put each uncertain delay about where the arc that covers it stands."""
    values = {}
    for name, time in [*((d.name, d.time) for d in loop.delays), *((s.name, s.delay) for s in loop.samplers)]:
        if isinstance(position := cover_case.get(own_name(name)), float):
            for parameter in {variable.name for variable in time.lft.variables}:
                ends = loop.parameters[parameter].range
                short, long = sorted(ends, key=lambda end: time.at(loop.nominal | {parameter: end}))
                values[parameter] = float(np.clip((short * (1 - position) + long * (1 + position)) / 2, *ends))
    return values


def _proof_of_no_poles(family: Family, hint: float) -> Proof:
    return Proof(family, family.ranges(), Target(STABILITY, 1.0), Case(family.nominal, 0.0, hint))


def labelled(certificate: Certificate, role: str, zone: Zone, **more: float) -> Certificate:
    """Say in a certificate which zone it is about."""
    settings = as_settings(zone) | {key: np.array(float(value)) for key, value in more.items()}
    return replace(certificate, role=role, settings=settings)


def is_finite(zone: Zone) -> bool:
    return all(np.isfinite(numbers).all() for numbers in (zone.right, zone.spill, zone.noise))


def rows_with_paths(part: Lft) -> Array:
    return np.array([has_path(part[row, :]) for row in range(part.shape[0])])


def with_certain_stability(bounds: _Bounds, loop: HybridLoop) -> _Bounds:
    """Add that a loop is stable, if it has only one case. That needs no cover, so its rates may differ."""
    with contextlib.suppress(Rejected, UnsupportedError):
        check_certain(loop)
        return replace(bounds, stable=True, certificates=tuple(descriptions(loop)))
    return bounds
