"""Controllers with fewer states, chosen and confirmed in closed loop."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ...analysis.mu.performance import performance_margin
from ...analysis.worst_case.gain import worst_case_gain
from ...bounding.bounds import nominal_parameters
from ...common.arguments import read_choice, read_count
from ...common.budget import Budget, one_thread
from ...common.display import Printable
from ...common.errors import InvalidValueError
from ...common.guard import entry_point
from ...lft.build import lower_lft
from ...lft.core import Lft
from ...lft.system import UncertainSystem, as_system
from ...lft.tunable import read_positive
from ...lft.variables import STATE
from ...numerics.equations import balancing, gramian
from ...numerics.linear import balance, rescale
from .nominal import OUT_OF_TIME, time_for_proof
from .plant import FAILURES, GeneralizedPlant, from_parts, named_controller, read_plant

if TYPE_CHECKING:
    import control

_NEGLIGIBLE = 1e-13
"""A Hankel singular value below this share of the largest is rounding."""
_FIRST_SHARE = 0.4
"""The share of the time for the bound of the full controller, against which the others are judged."""


@dataclass(frozen=True)
class ReducedController(Printable):
    """A `controller`, with proven upper bounds on the loop's measure `before` and `after` the reduction."""

    controller: control.StateSpace = field(repr=False)
    before: float
    after: float
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        summary = f"{self.controller.nstates} states: at most {self.after:.6g}, against {self.before:.6g} before"
        return "\n".join([summary, *self.notes])


def _balanced_in_loop(plant: GeneralizedPlant, controller: Lft) -> Lft:
    """Return the controller with its states in the order of their share in the Gramians of the closed loop."""
    loop, n = plant.loop(controller), plant.lft.order
    scale = balance(np.abs(loop.matrix), loop.order)
    a, b, c, _ = Lft(rescale(loop.matrix, scale), loop.channels).parts
    right, left, values = balancing(gramian(a, b)[n:, n:], gramian(a.T, c.T)[n:, n:])
    right, left = (basis[:, values > _NEGLIGIBLE * values.max(initial=0)] for basis in (right, left))
    a, b, c, d = Lft(rescale(controller.matrix, scale[n:]), controller.channels).parts
    return from_parts(left.T @ a @ right, left.T @ b, c @ right, d)


def reductions(plant: GeneralizedPlant, controller: Lft) -> Iterator[Lft]:
    """Yield smaller controllers, smallest first: at each order, with the other states dropped, and then at rest."""
    full = _balanced_in_loop(plant, controller)
    for order in range(min(full.order + 1, controller.order)):
        yield full.permuted(np.arange(order))
        if removed := full.order - order:
            with contextlib.suppress(*FAILURES):
                yield Lft(full.matrix, (STATE,) * order).exchanged(removed)[removed:, removed:]


def _measure(
    loop: UncertainSystem, keep: str, tolerance: float, budget: Budget
) -> tuple[float, Callable[[float], dict[str, Any]]]:
    """Return a proven bound and, as a function of a limit on the measure, a bad case whose gain must be within it."""
    if keep == "gain":
        gain = worst_case_gain(loop, tolerance=tolerance, time_limit=time_for_proof(budget))
        return gain.upper if gain.stable else math.inf, lambda _: gain.worst or {}
    margin = performance_margin(loop, tolerance=tolerance, time_limit=time_for_proof(budget))

    def case(limit: float) -> dict[str, Any]:
        # A larger mu speaks of smaller ranges, so the worst case moves towards the nominal.
        share, nominal = 1 / max(limit * margin.upper, 1), nominal_parameters(loop, {})
        return {name: share * value + (1 - share) * nominal[name] for name, value in (margin.worst or {}).items()}

    return 1 / margin.lower if margin.lower else math.inf, case


@entry_point
def reduce_controller(
    plant: Any,
    controller: Any,
    order: int | None = None,
    *,
    loss: float = 0.05,
    keep: str = "gain",
    time_limit: float | None = None,
) -> ReducedController:
    """Remove states from a controller, and prove what ``lft(plant, controller)`` then achieves.

    Parameters
    ----------
    plant
        Its inputs are the disturbances, then the controls. Its outputs are the errors, then the measurements.
    controller
        The controller to reduce.
    order
        The most states to keep. An error is raised if the loop is then not within `loss`.
    loss
        The share by which the measure may grow. The smallest controller found within it is returned.
    keep
        The measure: "gain" is the worst-case peak gain, and "mu" is that of `mu_synthesis`.
    time_limit
        Seconds, after which the work ends with what it has. The default is 600.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> plant = sdt.ss([[0]], [[1, 0, 1]], [[1], [0], [1]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    >>> controller = sdt.tf([-1], [1, 2]) * sdt.tf([100], [1, 100])
    >>> sdt.reduce_controller(plant, controller).controller.nstates
    0
    """
    read_choice(keep, "keep", "gain", "mu")
    given, loss, budget = as_system(controller), read_positive(loss, "the loss"), Budget(time_limit)
    if given.repetitions:
        raise InvalidValueError(f"the controller depends on {', '.join(given.repetitions)}. Give it values with at().")
    full = as_system(given.at()).realization
    system, nominal = read_plant(plant, full.shape[1], full.shape[0])
    most = full.order if order is None else read_count(order, "the order", 0)
    tolerance = min(loss / 5, 0.01)
    before, worst = _measure(lower_lft(system, UncertainSystem(full)), keep, tolerance, budget.portion(_FIRST_SHARE))
    if math.isinf(before):
        raise InvalidValueError("the loop with the full controller is not proven stable, so there is nothing to keep")
    limit = before * (1 + loss)
    cases = [nominal, read_plant(system.at(**worst(limit)), *full.shape[::-1])[1]]
    # The channels of the uncertainty count as signals, so that the states that matter for robustness are kept.
    lft = system.realization.grouped([STATE, *system.realization.variables]).balanced()
    opened = GeneralizedPlant(Lft(lft.matrix, (STATE,) * lft.states), nominal.measurements, nominal.controls)
    with one_thread():
        for smaller in reductions(opened, full):
            if smaller.order > most or budget.expired:
                break
            if all(case.gain(smaller) <= limit for case in cases):
                named = named_controller(smaller, system)
                after, worst = _measure(lower_lft(system, named), keep, tolerance, budget)
                if after <= limit:
                    return ReducedController(named, before, after)
                with contextlib.suppress(*FAILURES):
                    cases.append(read_plant(system.at(**worst(limit)), *full.shape[::-1])[1])
    if most < full.order:
        cause = " within the time limit" if budget.expired else ". Allow more states or a larger loss."
        raise InvalidValueError(f"no controller of up to {most} states was proven to keep {limit:.6g}{cause}")
    note = OUT_OF_TIME if budget.expired else "no state could be removed within this loss"
    return ReducedController(named_controller(full, system), before, before, (note,))
