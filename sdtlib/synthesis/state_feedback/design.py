"""State feedback that meets several criteria with one Lyapunov function."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...analysis.lyapunov.bounds import corners
from ...analysis.lyapunov.criteria import Criterion, LmiRegion, read_region
from ...analysis.lyapunov.passes import fitted_scales, prove
from ...analysis.lyapunov.plant import LyapunovPlant, Scales
from ...analysis.lyapunov.problem import Problem, Specification
from ...analysis.probability.arguments import random_family, read_share
from ...analysis.probability.distributions import Distribution, read_distributions
from ...common.arguments import read_choice, read_count
from ...common.budget import Budget
from ...common.display import Printable
from ...common.errors import InvalidValueError, ModelError, within
from ...common.guard import entry_point
from ...lft.build import lower_lft
from ...lft.system import UncertainSystem, as_system
from ...numerics.linear import Array
from .measurement import measured_as_state
from .scenarios import Sampler, Validation, sampled_design

_PILOT_CASES = 4


class NoGainError(ModelError):
    """No gain was found that is proven to meet the criteria."""


@dataclass(frozen=True)
class StateFeedback(Printable):
    """The law ``controls = gain @ measured``, with no minus sign, and a bound for each of the `criteria`.

    Without a `validation`, the bounds and the region are proven for all parameter values. With one, they hold
    together except with the probability `validation.upper`. `closed_loop` has the plant's inputs and outputs; its
    control inputs add to the law.
    """

    gain: Array
    measured: tuple[str, ...]
    controls: tuple[str, ...]
    criteria: tuple[Criterion, ...]
    bounds: tuple[float, ...]
    region: LmiRegion | None
    validation: Validation | None
    closed_loop: UncertainSystem = field(repr=False, compare=False)

    @property
    def controller(self) -> UncertainSystem:
        return as_system(self.gain).renamed(self.measured, self.controls)

    def __str__(self) -> str:
        claim = "proven for all parameter values"
        if checked := self.validation:
            claim = (
                f"from {checked.samples} samples; with {100 * checked.confidence:.12g} % confidence, this fails in at "
                f"most {100 * checked.upper:.3g} % of cases"
            )
        lines = [f"{criterion} < {bound:.6g}" for criterion, bound in zip(self.criteria, self.bounds, strict=True)]
        return "\n  ".join(
            [f"state feedback, {claim}:", *lines, f"poles in {self.region}" if self.region else "stable"]
        )


def _read_criteria(criteria: Any, plant: LyapunovPlant) -> tuple[Criterion, ...]:
    criteria = [criteria] if isinstance(criteria, Criterion) else criteria
    if not isinstance(criteria, list | tuple) or not all(isinstance(each, Criterion) for each in criteria):
        raise InvalidValueError(f"the criteria must be a list such as [Criterion('hinf', 'w', 'z')], not {criteria!r}")
    for index, criterion in enumerate(criteria):
        with within("criteria", index):
            plant.rows(criterion.outputs), plant.columns(criterion.inputs)
            if plant.is_infinite(criterion):
                raise InvalidValueError(f"{criterion} is infinite, because the input reaches the output directly")
    return tuple(criteria)


def _pilot_scales(specification: Specification, sampler: Sampler | None, budget: Budget) -> Scales | None:
    system = specification.plant.system
    if sampler:
        return fitted_scales(specification, [sampler.named(each) for each in sampler.draw(2 * _PILOT_CASES)], budget)
    if system.dynamics:
        return fitted_scales(specification.nominal(), [{}], budget)
    return fitted_scales(specification, corners(system, _PILOT_CASES), budget)


@entry_point
def state_feedback(
    plant: Any,
    criteria: Sequence[Criterion] = (),
    *,
    controls: Any,
    measured: Any,
    region: LmiRegion | None = None,
    method: str = "deterministic",
    multipliers: str = "scalings",
    accuracy: float = 0.1,
    confidence: float = 1 - 1e-9,
    distributions: Mapping[str, Distribution] | None = None,
    seed: int = 0,
    tolerance: float = 0.01,
    time_limit: float | None = None,
) -> StateFeedback:
    """Return a stabilising gain that keeps the limits and the `region`, and lowers the sum of the other criteria.

    Parameters
    ----------
    plant
        Its last inputs are the controls.
    criteria
        The norms to limit or to lower, each a `Criterion`.
    controls, measured
        The inputs that the gain drives and the outputs that it multiplies, by name or position. Those outputs must
        determine the state.
    region
        An `LmiRegion` for the poles.
    method
        "deterministic" covers all parameter values, by the `multipliers` "scalings" or "vertices". "scenario" and
        "sequential" cover all but the share `accuracy` of them, with that `confidence`, under the `distributions`.
    multipliers
        "scalings" covers the parameters by D,G scalings, and "vertices" by conditions at the corners of the ranges.
    accuracy
        For a design on samples, the share of the cases that may break the constraints.
    confidence
        For a design on samples, the probability that this share holds.
    distributions
        A `Uniform` or a `TruncatedNormal` for parameters, by name. The others are uniform.
    seed
        Seeds all that is random. The same seed gives the same result.
    tolerance
        The relative distance to the optimum of the inequalities at which the solver stops.

    time_limit
        Seconds, after which the work ends with what it has. The default is 600.
    If no gain is found, or none within `time_limit`, a `ModelError` says so.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> plant = sdt.ss(sdt.Parameter("pole", 1, percent=50), 1, 1)
    >>> design = state_feedback(plant, controls=0, measured=0, region=LmiRegion(decay=1, frequency=2.2))
    >>> bool(-2.7 < design.gain[0, 0] < -2.5)
    True
    """
    original = LyapunovPlant.of(plant)
    system, count = original.system, original.system.nstates
    read_choice(method, "the method", "deterministic", "scenario", "sequential")
    read_choice(multipliers, "the multipliers", "scalings", "vertices")
    accuracy, confidence = read_share(accuracy, "the accuracy"), read_share(confidence, "the confidence")
    tolerance, budget = read_share(tolerance, "the tolerance"), Budget(time_limit)
    rows, columns = original.rows(measured), original.columns(controls)
    if len(set(columns)) < len(columns):
        raise InvalidValueError(f"the controls {controls!r} name an input twice")
    changed, taken = measured_as_state(replace(original, controls=columns), rows)
    specification = Specification(changed, _read_criteria(criteria, original), read_region(region))
    marginals = read_distributions(system, distributions)
    sampler = None
    if method != "deterministic":
        random_family(system, marginals)
        sampler = Sampler(marginals, np.random.default_rng(read_count(seed, "the seed", 0))) if marginals else None
    found, validation = None, None
    with budget.spending():
        scales = _pilot_scales(specification, sampler, budget)
        if scales and sampler:
            found, validation = sampled_design(
                Problem(specification, scales), sampler, method, accuracy, confidence, tolerance, budget
            )
        elif scales:
            found = prove(specification, scales, multipliers, tolerance, budget)
    if found is None:
        raise NoGainError(
            "no gain was found within the time limit"
            if budget.expired
            else "no gain was found that meets the criteria with one Lyapunov function. Ease the limits, the region "
            "or the ranges, and check that the controls reach every slow mode."
        )
    gain = np.zeros((len(columns), len(rows)))
    gain[:, taken] = found.gain
    gain.flags.writeable = False
    outputs, inputs = [row - count for row in rows], [column - count for column in columns]
    loop = lower_lft(system[[*range(system.noutputs), *outputs], [*range(system.ninputs), *inputs]], gain)
    names = tuple(system.output_labels[i] for i in outputs), tuple(system.input_labels[i] for i in inputs)
    return StateFeedback(gain, *names, tuple(specification.criteria), found.bounds, region, validation, loop)
