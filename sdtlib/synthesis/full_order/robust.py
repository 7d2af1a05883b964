"""Mu-synthesis: the controller and the scalings are improved in turn, and the result is proven."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...analysis.mu.performance import performance_margin
from ...analysis.mu.structure import Arrangement, Structure
from ...bounding.bounds import Bounds
from ...common.arguments import read_count
from ...common.budget import Budget, one_thread
from ...common.display import Printable
from ...common.errors import InvalidValueError
from ...common.guard import entry_point
from ...lft.build import lower_lft
from ...lft.core import Lft, diagonal
from ...lft.system import UncertainSystem, as_system
from ...numerics.linear import Array
from .multipliers import Multipliers
from .nominal import OUT_OF_TIME, TOLERANCE, no_controller, read_design_tolerance, time_for_proof
from .plant import FAILURES, GeneralizedPlant, Regularization, check_assumptions, frozen, named_controller, read_plant
from .reduction import reductions
from .riccati import hinf_controller, lowest_level
from .scaling_step import ScalingStep

if TYPE_CHECKING:
    import control

_SIZES = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
"""A singular problem is regularised by each of these in turn, until a smaller one no longer lowers the level."""
_HARMLESS = 0.01
"""A regularisation that costs less than this share of the level is small enough."""
_SEARCH_SHARE = 0.6
"""The share of the time for the iteration. The rest is for the proof."""
_PATIENCE = 3
"""The iteration ends after so many steps that gain nothing."""
_SHARPNESS = (8, 256)
"""The first and the largest sharpness of the smoothed peak. It doubles at each step: smooth at first, then accurate."""


@dataclass(frozen=True)
class RobustDesign(Printable):
    """A `controller` for `lft(plant, controller)`, whose mu for robust performance is at most `mu` at all frequencies.

    `margin` is the `performance_margin` that proves it. `history` holds an estimate of mu after each iteration.
    """

    controller: control.StateSpace = field(repr=False)
    mu: float
    margin: Bounds = field(repr=False)
    history: tuple[float, ...] = field(repr=False)
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        return "\n".join([f"mu at most {self.mu:.6g}, with {self.controller.nstates} states", *self.notes])


def _regularization(nominal: GeneralizedPlant, budget: Budget) -> float:
    """Return the largest size of added costs and noises that costs the nominal design little, beside a mu of 1."""
    remedy, level, chosen = Regularization.of(nominal), math.inf, _SIZES[0]
    for size in _SIZES if remedy else ():
        attempt = partial(hinf_controller, remedy.apply(nominal, size), slack=1e-3)
        found = lowest_level(attempt, level if level < math.inf else 1.0, 1.1, _HARMLESS, budget)
        if found is None or level - found[0] <= _HARMLESS * max(found[0], 1):
            break
        level, chosen = found[0], size
    return chosen


def _opened(
    system: UncertainSystem, measurements: int, controls: int, budget: Budget
) -> tuple[GeneralizedPlant, Structure, tuple[str, ...]]:
    """Return the regular plant with square blocks as its first channels and performance last, and any notes."""
    form = system.export()
    blocks = [(b.kind != "dynamics", b.repetitions, b.shape) for b in form.blocks if b.repetitions]
    if not blocks:
        raise InvalidValueError("nothing in the plant is uncertain. Use hinf_synthesis.")
    plant = GeneralizedPlant(as_system(form.M).realization.balanced(), measurements, controls)
    inputs, outputs = (sum(copies * shape[axis] for _, copies, shape in blocks) for axis in (0, 1))
    # The units of the uncertain channels are arbitrary, so what is added is measured against the other signals.
    remedy, centre = Regularization.of(plant), GeneralizedPlant(plant.lft[outputs:, inputs:], measurements, controls)
    plant = remedy.apply(plant, size := _regularization(centre, budget) if remedy else 0.0, centre)
    places = Arrangement.of([*blocks, (False, 1, (plant.disturbances - inputs, plant.errors - outputs))])
    identity = np.eye(places.structure.order)
    left, right = [identity[:, places.columns], np.eye(measurements)], [identity[places.rows], np.eye(controls)]
    padded = GeneralizedPlant(diagonal(left) @ plant.lft @ diagonal(right), measurements, controls)
    return padded, places.structure, remedy.notes(size)


@dataclass(frozen=True)
class _Step:
    level: float
    controller: Lft
    unknowns: Array


class _Iteration:
    """`steps` holds each controller found, with the scalings for which it was designed."""

    def __init__(
        self, plant: GeneralizedPlant, structure: Structure, sections: int, tolerance: float, budget: Budget
    ) -> None:
        self._plant, self._tolerance, self._budget = plant, tolerance, budget
        self._slack = min(tolerance / 8, 1e-3)
        # The first controller is far from optimal on purpose: one that is optimal for poor scalings is extreme.
        first = lowest_level(lambda level: hinf_controller(plant, level, 1e-3), 1.0, 2.0, 0.2, budget)
        if first is None:
            raise no_controller(budget)
        poles = frozen(plant.loop(first[1])).poles if plant.lft.order else np.ones(1)
        self._family = Multipliers(structure, sections, np.abs(poles))
        self.steps = [_Step(*first, self._family.start)]

    def _design(self, unknowns: Array, guess: float) -> _Step | None:
        def attempt(scaled: GeneralizedPlant, level: float) -> Lft | None:
            with contextlib.suppress(*FAILURES):
                return hinf_controller(self._family.with_g(scaled, unknowns, level), 1.0, self._slack / 4)
            return None

        scaled = self._family.with_d(self._plant, unknowns)
        found = lowest_level(partial(attempt, scaled), guess, 1 + 2 * self._tolerance, self._tolerance, self._budget)
        return found and _Step(*found, unknowns)

    def run(self, iterations: int) -> None:
        """Alternate, with a stand-in for the peak that gets sharper each time."""
        while len(self.steps) < iterations and not self._budget.expired and not self._has_stalled():
            last, step = self.steps[-1], None
            sharpness = min(_SHARPNESS[0] * 2.0 ** (len(self.steps) - 1), _SHARPNESS[1])
            with contextlib.suppress(*FAILURES), np.errstate(all="ignore"):
                fit = ScalingStep(self._plant, last.controller, self._family, last.unknowns)
                step = self._design(*fit.improved(sharpness, self._budget))
            if step is None:
                return
            self.steps.append(step)

    def _has_stalled(self) -> bool:
        levels = [step.level for step in self.steps[_PATIENCE:]]
        return min(levels[-_PATIENCE:], default=0) > min(levels[:-_PATIENCE], default=math.inf) * (
            1 - self._tolerance / 2
        )

    def smallest(self, step: _Step, nominal: GeneralizedPlant) -> Lft:
        """Return the controller with the fewest states that keeps the step's level, within the tolerance."""
        with contextlib.suppress(*FAILURES):
            scaled = self._family.with_d(self._plant, step.unknowns)
            plant = self._family.with_g(scaled, step.unknowns, step.level * (1 + self._tolerance / 2))
            for controller in reductions(plant, step.controller):
                if plant.gain(controller) <= 1 and all(p.gain(controller) < math.inf for p in (self._plant, nominal)):
                    return controller
        return step.controller


@entry_point
def mu_synthesis(
    plant: Any,
    measurements: int = 1,
    controls: int = 1,
    *,
    scaling_order: int = 4,
    iterations: int = 20,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
) -> RobustDesign:
    """Design a controller for robust performance, by D,G-K iteration. The optimum is local; the bound is proven.

    If `mu` is at most 1, then every case of ``lft(plant, controller)`` is stable with a peak gain of at most 1.

    Parameters
    ----------
    plant
        An uncertain system, with its signals ordered as for `hinf_synthesis`.
    measurements
        How many of the plant's last outputs the controller reads.
    controls
        How many of the plant's last inputs the controller drives.
    scaling_order
        The order of each scaling, which is even. More may give a lower mu, and takes longer.
    iterations
        The most rounds of scaling and synthesis.
    tolerance
        The relative accuracy of each design, of the final reduction of the controller, and of the proof.
    time_limit
        Seconds, after which the work ends with what it has. The default is 600.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> a = sdt.Parameter("a", -1, plus_minus=0.5)
    >>> plant = sdt.ss([[a]], [[1, 0, 1]], [[1], [0], [1]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    >>> round(sdt.mu_synthesis(plant, iterations=2).mu, 1)
    1.0
    """
    (system, nominal), tolerance = read_plant(plant, measurements, controls), read_design_tolerance(tolerance)
    sections, is_odd = divmod(read_count(scaling_order, "the order of the scalings", 2, 12), 2)
    if is_odd:
        raise InvalidValueError(f"the order of the scalings must be even, not {scaling_order}")
    iterations, budget = read_count(iterations, "the number of iterations", 1), Budget(time_limit)
    check_assumptions(nominal)
    with one_thread():
        search = budget.portion(_SEARCH_SHARE)
        opened, structure, notes = _opened(system, nominal.measurements, nominal.controls, search)
        iteration = _Iteration(opened, structure, sections, tolerance, search)
        iteration.run(iterations)
        notes += (OUT_OF_TIME,) if search.expired else ()
        # The scalings are for the centre of the ranges, and the proof starts from the nominal.
        stable = [step for step in iteration.steps if nominal.gain(step.controller) < math.inf]
        if not stable:
            raise InvalidValueError("no controller for the centre of the ranges makes the nominal plant stable")
        controller = named_controller(iteration.smallest(min(stable, key=lambda step: step.level), nominal), system)
    margin = performance_margin(lower_lft(system, controller), tolerance=tolerance, time_limit=time_for_proof(budget))
    if margin.upper > margin.lower * (1 + 2 * tolerance):
        notes += (f"the proof did not close its gap: mu may be as low as {1 / margin.upper:.6g}",)
    mu = 1 / margin.lower if margin.lower else math.inf
    return RobustDesign(controller, mu, margin, tuple(step.level for step in iteration.steps), notes)
