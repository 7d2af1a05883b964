"""A limit on the overshoot, the settling time or the peak of a step response: searched and sampled, never proven."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal, Self

import pydantic
from pydantic import Field

from ..analysis.hybrid.cases import ExactCase, exact_case
from ..analysis.hybrid.norms import HybridWorstCase
from ..analysis.hybrid.prover import STABILITY, Shared, search_reach
from ..analysis.hybrid.search import Finding, Measured, precise_reach
from ..analysis.probability.monte_carlo import sample_count
from ..analysis.transient.criterion import Criterion
from ..analysis.transient.sampling import LINEAR_CASES_PER_TASK, Figure, draw_corners, with_samples, within_ranges
from ..analysis.transient.steps import ContinuousStep
from ..analysis.transient.worst import exact_step
from ..analysis.worst_case.gain import WorstCase, search_all
from ..blocks.record import Record
from ..blocks.values import Physical
from ..bounding.bounds import Bounds, Sampled
from ..bounding.cells import Target
from ..certificate.certificate import Certificate
from ..certificate.family import Family
from ..certificate.hybrid.loop import HybridLoop
from ..certificate.pieces import Rejected
from ..common.budget import Budget
from ..common.errors import IllPosedError, InvalidValueError, UnsupportedError, within
from ..common.notation import Notation
from ..diagram.hybrid import CutRequirement, stand_in, timed_blocks
from ..diagram.model import Model
from ..lft.expression import Dynamics, Expression, Parameter
from ..lft.system import UncertainSystem
from ..synthesis.response_goal import Response
from . import scales
from .base import Requirement, Subject
from .claim import Claim
from .hybrid import OnHybridLoop
from .replay import AGREEMENT, Replayed, check_in_ranges
from .simulated import SimulatedFigure, SimulatedRun
from .single_case import SingleCase

_MOST_SAMPLES = 1_000_000
"""Each takes milliseconds at least, so more would take hours."""
_WITNESS_AGREEMENT = 100 * AGREEMENT
"""The search and the replay read a response at other times, and interpolate between them."""
_LIMITS = {"overshoot": "", "settling": "s"}
_ONLY_SEARCHED = "it was only searched. Give it `samples` to accept it on the evidence of random cases"

Share = Annotated[float, Physical("", sign="positive", fixed=True)]


class Samples(Record):
    """How many random cases must all meet a limit: enough to say, with a confidence, that a share of all cases does."""

    probability: Share = Field(description="The least share of all cases that meets the limit.")
    confidence: Share = Field(description="The probability that this statement is right.")

    @pydantic.model_validator(mode="after")
    def _check_count(self) -> Self:
        for key in ("probability", "confidence"):
            if getattr(self, key) >= 1:
                raise InvalidValueError("samples cannot give certainty: this must be below 100 %", (key,))
        if self.needed > _MOST_SAMPLES:
            raise InvalidValueError(f"that takes {self.needed} samples, and at most {_MOST_SAMPLES} are run")
        return self

    @property
    def needed(self) -> int:
        return sample_count(1 - self.probability, self.confidence, "worst_case")


class ResponseRequirement(Requirement):
    """Each input channel takes a step of its `input_scale` in turn, and the worst of them counts."""

    key: ClassVar[str] = "response"
    needs: ClassVar[tuple[str, ...]] = ("from", "to")
    takes: ClassVar[tuple[str, ...]] = (
        *("input_scale", "output_scale", "within", "samples", "simulation", "limit", "minimize", "weight"),
    )
    has_proof: ClassVar[bool] = False

    response: Literal["overshoot", "settling", "peak"] | None = Field(None, description="Of the response to a step.")
    within: Annotated[float, scales.MeasuredField(None, sign="positive", fixed=True)] = Field(
        0.02, description="The band of a settling time: a share of the final value, or a size with its unit."
    )
    samples: Samples | None = Field(None, description="The `probability` and `confidence` that random cases must show.")
    simulation: SimulatedRun | None = Field(
        None, description="With its `duration`, the response is simulated with all that is not linear, and not tuned."
    )

    @classmethod
    def _completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        kind = str(given["response"])
        foreign = {"overshoot": ["within", "output_scale"], "settling": ["output_scale", "minimize", "weight"]}
        for key in foreign.get(kind, ["within"] if kind == "peak" else []):
            if key in given:
                raise cls._meaningless(key, given)
        if kind in _LIMITS and "limit" in given:
            with within("limit"):
                return given | {"limit": Physical(_LIMITS[kind], fixed=True).read(given["limit"])}
        return given

    @pydantic.model_validator(mode="after")
    def _check_band(self) -> Self:
        if self.within >= 1 and not self.criterion.is_absolute:
            raise InvalidValueError("a band is a share below 1, such as 2 %, or a size with its unit", ("within",))
        return self

    @pydantic.model_validator(mode="after")
    def _check_simulation(self) -> Self:
        if self.simulation is None:
            return self
        if self.minimize:
            raise InvalidValueError("a response that is simulated cannot be tuned", ("minimize",))
        if self.kind == "settling" and (self.limit or 0) >= self.simulation.duration:
            raise InvalidValueError("it must last beyond the limit, to show that the response stays", ("simulation",))
        for key in ("input_scale", "output_scale"):
            if any(isinstance(x, Expression) and x.is_dynamic for x in scales.entries_of(getattr(self, key), 1)):
                raise InvalidValueError("a simulated step takes no function of s here. Add a transfer block", (key,))
        return self

    def check_units(self, outputs: Sequence[str | None], inputs: Sequence[str | None]) -> None:
        super().check_units(outputs, inputs)
        with within("within"):
            scales.check_scale_units(self.within, outputs, may_be_density=False)

    @property
    def criterion(self) -> Criterion:
        assert self.response
        return Criterion(self.response, float(self.within), bool(getattr(self.within, "unit", "")))

    @property
    def kind(self) -> str:
        return str(self.response)

    @property
    def unit(self) -> str:
        return _LIMITS.get(self.kind, "")

    @property
    def notation(self) -> Notation:
        return Notation("%", 0.01) if self.response == "overshoot" and self.limit is None else super().notation

    @property
    def definition(self) -> str:
        band = self.written.get("within", "2 %")
        figure = {
            "overshoot": "The share by which the response passes its final value",
            "settling": f"The time from which the response stays within {band} of its final value",
            "peak": "The largest size of the scaled response",
        }[self.kind]
        how = f", simulated for {self.simulation.duration:g} s with all that is not linear" if self.simulation else ""
        return f"{figure}, for a step {self.ends}, on each input in turn{how}."

    def goal(self, system: UncertainSystem, name: str) -> Response | None:
        if self.simulation:
            return None
        return Response(system, self.limit, weight=self.weight, name=name, criterion=self.criterion)

    def bounds(self, system: UncertainSystem, budget: Budget, tolerance: float, seed: int) -> Bounds:
        """Of a response that is simulated, only the linear model's stability is known before `sample`."""
        problem = WorstCase(system, Target(STABILITY, tolerance), seed=seed)
        search_all([(problem, ())], budget)
        problem.prove(budget)
        found = problem.bounds()
        return found if found.stable is False else replace(found, lower=0.0, upper=math.inf, frequency=None)

    def value_in(self, case: SingleCase, worst: Bounds) -> float | None:
        if self.simulation:
            raise UnsupportedError("a response that is simulated has no value in a case of the linear model")
        _refuse_delayed_jumps(case.loop)
        return self.criterion.worst(exact_step(case.exact)) if case.unstable_pole is None else None

    def on_hybrid_loop(self, loop: HybridLoop) -> OnHybridLoop:
        return _ResponseOnHybridLoop(loop, self.sense, None if self.simulation else self.criterion)

    def proven(self, system: UncertainSystem, certificates: Sequence[Certificate]) -> tuple[bool, float]:
        if certificates:
            if certificates[0].norm != STABILITY or not certificates[0].factor >= 1:
                raise Rejected("the certificate is not one of stability over the stated ranges")
            certificates[0].check_subject(Family.of(system)).check()
        return bool(certificates), math.inf

    def check_witness(self, system: UncertainSystem, claim: Claim) -> None:
        if claim.stable is False:
            Replayed(system, claim.worst).check_unstable()

    def _figure(self, subject: Subject) -> Figure:
        model, name, held = subject.model, subject.name, subject.held
        if self.simulation:
            sizes = scales.entries_of(self.input_scale, len(model.channels(self.inputs)))
            units = scales.entries_of(self.output_scale, len(model.channels(self.outputs)))
            return SimulatedFigure(subject, self.simulation, self.criterion, sizes, units)
        if timed_blocks(model):
            loop = CutRequirement(model, name).loop(held)
            _refuse_delayed_jumps(loop)
            return functools.partial(_exact_figure, loop, precise_reach(loop, search_reach(loop), None), self.criterion)
        family = Family.of(stand_in(model, name).substitute(**held)).without_dynamics
        return functools.partial(_continuous_figure, family, self.criterion)

    def _plan(self, seed: int) -> Sampled:
        if self.samples is None:
            return Sampled(None, None, 0, 0, seed)
        # 95 % is read as 0.9500000000000001, which a result should not state.
        probability, confidence = (round(share, 15) for share in (self.samples.probability, self.samples.confidence))
        return Sampled(probability, confidence, self.samples.needed, 0, seed)

    def _sampled(self, subject: Subject, found: Bounds, plan: Sampled, budget: Budget) -> Bounds:
        """Evaluate the subject's cases and the plan's samples."""
        parameters, others = _uncertain(subject.model, subject.held)
        cases = [within_ranges(parameters, case) for case in subject.cases]
        if self.simulation:  # No slopes lead to its worst case, so it is sought among these.
            cases = [within_ranges(parameters, {}), *cases, *draw_corners(parameters, plan.seed)]
        cases = [case for index, case in enumerate(cases) if case not in cases[:index]]
        try:
            figure = self._figure(subject)
        except UnsupportedError as error:
            return replace(found, lower=0.0, stopped_by="no method", reason=error.cause, sampled=plan)
        drawn, per_task = replace(plan, needed=0) if others else plan, 1 if self.simulation else LINEAR_CASES_PER_TASK
        found = with_samples(found, figure, parameters, drawn, budget, cases, per_task)
        if others:
            reason = f"{', '.join(others)} stayed nominal, because uncertain dynamics cannot be sampled"
            return replace(found, stopped_by="no method", reason=reason, sampled=plan)
        return found

    def sample(self, subject: Subject, found: Bounds, budget: Budget, seed: int) -> Bounds:
        plan = self._plan(seed)
        if found.stable is False:
            return replace(found, sampled=plan)
        if found.meets(self.limit) is False:  # Samples could not change the verdict.
            found = self._sampled(subject, found, replace(plan, needed=0), budget)
            return replace(found, sampled=plan)
        found = self._sampled(subject, found, plan, budget)
        is_open = self.limit is not None and self.samples is None and found.meets(self.limit) is None
        return replace(found, reason=found.reason or _ONLY_SEARCHED) if is_open else found

    def check_samples(self, subject: Subject, claim: Claim) -> Sampled | None:
        if claim.sampled is None:
            raise Rejected("the result does not say that this requirement has no proof")
        plan = self._plan(claim.sampled.seed)
        if replace(claim.sampled, count=0) != plan:
            raise Rejected("the result states other samples than the model asks for")
        if claim.stable is False:
            return plan
        if claim.lower:
            check_in_ranges(_uncertain(subject.model, subject.held)[0], claim.worst)
            value = self._figure(subject)(claim.worst)
            if value is not None and not claim.lower <= value * (1 + _WITNESS_AGREEMENT):
                raise Rejected(f"the worst case reaches {value:.7g}, not {claim.lower:.7g}")
        if claim.status != "met":
            return plan
        again = self._sampled(subject, Bounds(0.0, math.inf, None, {}, True), plan, Budget(math.inf))
        if not again.meets(self.limit):
            raise Rejected(f"the samples do not bear the result out: {again.reason or f'one has {again.lower:.7g}'}")
        return again.sampled


def _uncertain(model: Model, held: Mapping[str, float]) -> tuple[dict[str, Parameter], list[str]]:
    """Return the parameters that are not held, and the names of uncertain dynamics."""
    free = {name: each for name, each in model.parameters.items() if name not in held}
    return free, [name for name, quantity in model.quantities.items() if isinstance(quantity, Dynamics)]


def _continuous_figure(family: Family, criterion: Criterion, case: Mapping[str, Any]) -> float | None:
    try:
        system = family.at(family.array(case))
    except IllPosedError:
        return None
    return criterion.worst(ContinuousStep(system.parts)) if system.unstable_pole is None else None


def _exact_figure(loop: HybridLoop, reach: float, criterion: Criterion, case: Mapping[str, Any]) -> float | None:
    try:
        exact = exact_case(loop, {name: value for name, value in case.items() if name in loop.quantities}, reach)
        if exact.unstable_pole() is not None and exact.unstable_pole(is_careful=True) is not None:
            return None
    except (IllPosedError, OverflowError):
        return None
    return criterion.worst(exact_step(exact))


def _refuse_delayed_jumps(loop: HybridLoop) -> None:
    """A delay's approximant rings after a jump. That is harmless only if a lag smooths it before it is read."""
    count, direct = loop.delayed, loop.plant.nominal
    if (direct[:count].any(axis=1) & direct[count:, :count].any(axis=0)).any():
        raise UnsupportedError(
            "a jump passes through a delay to the output or to a sampler, with no lag on its way. Give it a bandwidth"
        )


@dataclass(frozen=True)
class _ResponseOnHybridLoop(OnHybridLoop):
    """With no `criterion`, only stability is searched and proven."""

    criterion: Criterion | None

    def problem(self, guide: WorstCase, target: Target, seed: int, shared: Shared) -> WorstCase:
        return HybridWorstCase(guide, self.loop, replace(target, norm=STABILITY), seed, shared, self._measure)

    def _measure(self, case: ExactCase, near: Finding | None) -> Measured:
        try:
            _refuse_delayed_jumps(self.loop)
            return self.criterion.worst(exact_step(case)) if self.criterion else 0.0, None, None
        except UnsupportedError:  # The samples meet the same cause, and report it.
            return 0.0, None, None

    def _check_value(self, claim: Claim) -> None:
        """`ResponseRequirement.check_samples` replays the witness."""
