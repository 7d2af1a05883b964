"""H-infinity, H2 and mixed-sensitivity design for the nominal plant."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...analysis.worst_case.gain import h2_norm, hinf_norm
from ...approximation.projection import project
from ...bounding.bounds import read_tolerance
from ...common.budget import Budget, one_thread
from ...common.display import Printable
from ...common.errors import InvalidValueError, WiringError, within
from ...common.guard import entry_point
from ...lft.build import append
from ...lft.core import Lft
from ...lft.system import UncertainSystem, as_system
from ...numerics.linear import multiply, nonzero
from .plant import (
    FAILURES,
    GeneralizedPlant,
    Regularization,
    around_feedthrough,
    check_assumptions,
    from_parts,
    frozen,
    named_controller,
    read_plant,
)
from .riccati import h2_controller, hinf_controller, lowest_level
from .rounding import rounding_error

if TYPE_CHECKING:
    import control

TOLERANCE = 0.003
OUT_OF_TIME = "the time limit ended the search, so a better controller may exist"
_SIZES = tuple(10.0**-power for power in range(2, 9))
_FAST = 30.0
"""Near the optimum a pole runs off to infinity. One this many times faster than all others is tried as a gain."""
_FINEST = 1e-6
"""The least tolerance. Closer to the optimum, the Riccati equations are too ill-conditioned to decide."""


@dataclass(frozen=True)
class Design(Printable):
    """A `controller` for `lft(plant, controller)`. That loop is stable, and its nominal norm is at most `gamma`."""

    controller: control.StateSpace = field(repr=False)
    gamma: float
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        return "\n".join([f"gamma {self.gamma:.6g}, with {self.controller.nstates} states", *self.notes])


def read_design_tolerance(tolerance: Any) -> float:
    """A search for a level cannot resolve less than the rounding of the norms that judge it."""
    return max(read_tolerance(tolerance), _FINEST)


def no_controller(budget: Budget) -> InvalidValueError:
    if budget.expired:
        return InvalidValueError("no stabilising controller was confirmed within the time limit")
    return InvalidValueError(
        "no stabilising controller was confirmed: the controls barely reach, or the measurements barely see, "
        "a pole that is unstable or on the imaginary axis, or the plant's numbers are too far apart"
    )


def time_for_proof(budget: Budget) -> float:
    """Return the seconds left, or a few if the search took them all: an unconfirmed controller is of no use."""
    return max(budget.deadline - time.time(), 5.0)


_Candidate = tuple[float, Lft, tuple[str, ...]]


def _candidates(
    plant: GeneralizedPlant,
    solve: Callable[[GeneralizedPlant], tuple[float, Lft] | None],
    tolerance: float,
    budget: Budget,
) -> list[_Candidate]:
    """Return estimated norms with their controllers and notes. Regularisation shrinks for as long as that pays."""
    needed = Regularization.of(plant)
    if not needed and (solved := solve(plant)):
        return [(*solved, ())]
    found: list[_Candidate] = []
    for remedy in dict.fromkeys([needed or Regularization(), Regularization()]):
        for size in _SIZES:
            if budget.expired or not (solved := solve(remedy.apply(plant, size))):
                continue
            found.append((*solved, remedy.notes(size)))
            if len(found) > 2 and abs(found[-2][0] - solved[0]) <= tolerance / 2 * solved[0]:
                break
        if found:
            break
    return found


def _confirmed(
    found: list[_Candidate], norm: Callable[[Lft], float], system: UncertainSystem, tolerance: float, budget: Budget
) -> Design:
    """Return the most regularised of the nearly best candidates whose norm is confirmed."""
    late = (OUT_OF_TIME,) if budget.expired else ()
    designs: list[Design] = []
    while found and not any(design.gamma <= min(c[0] for c in found) * (1 + tolerance) for design in designs):
        good = min(candidate[0] for candidate in found) * (1 + tolerance / 4)
        _, controller, notes = found.pop(next(i for i, candidate in enumerate(found) if candidate[0] <= good))
        with contextlib.suppress(*FAILURES):
            named = named_controller(controller, system)
            if (gamma := norm(as_system(named).realization)) < math.inf:
                designs.append(Design(named, gamma, notes + late))
    if not designs:
        raise no_controller(budget)
    return min(designs, key=lambda design: design.gamma)


def _without_fast_poles(plant: GeneralizedPlant, controller: Lft, limit: float) -> Lft:
    """Replace poles far above all others by their static effect, as far as the gain stays within `limit`."""
    fastest = np.abs(np.linalg.eigvals(plant.blocks[0])).max(initial=0)
    rates = np.sort(np.abs(np.linalg.eigvals(controller.parts[0])))
    below = np.maximum(np.r_[0, rates[:-1]], fastest)
    for order in np.flatnonzero((rates > _FAST * below) & (below > 0)):
        with contextlib.suppress(*FAILURES):
            if plant.gain(slower := project(controller, int(order), "modal", True)) <= limit:
                return slower
    return controller


@entry_point
def hinf_synthesis(
    plant: Any,
    measurements: int = 1,
    controls: int = 1,
    *,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
) -> Design:
    """Design the controller that makes the peak gain of the nominal ``lft(plant, controller)`` least.

    Parameters
    ----------
    plant
        Its inputs are the disturbances, then the controls. Its outputs are the errors, then the measurements.
    measurements
        How many of the plant's last outputs the controller reads.
    controls
        How many of the plant's last inputs the controller drives.
    tolerance
        How far above the optimum to aim, as a share of it. More gives a slower, gentler controller.
    time_limit
        Seconds, after which the work ends with what it has. The default is 600.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> plant = sdt.ss([[0]], [[1, 0, 1]], [[1], [0], [1]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    >>> round(sdt.hinf_synthesis(plant).gamma, 1)
    1.4
    """
    (system, nominal), tolerance = read_plant(plant, measurements, controls), read_design_tolerance(tolerance)
    budget, n = Budget(time_limit), nominal.lft.order

    def solve(regular: GeneralizedPlant) -> tuple[float, Lft] | None:
        guess = float(np.linalg.norm(regular.sizes[n : n + regular.errors, : regular.disturbances])) or 1.0
        slack, missed = min(tolerance / 8, 1e-3), list[tuple[float, Lft]]()
        attempt = partial(hinf_controller, regular, slack=slack, missed=missed)
        level, controller = lowest_level(attempt, guess, 2.0, tolerance, budget) or (math.inf, None)
        # On an ill-conditioned plant, rounding makes controllers miss levels that are well above the lowest.
        level, controller = min([(level / (1 + tolerance), controller), *missed], key=lambda pair: pair[0])
        if controller is None:
            return None
        controller = _without_fast_poles(nominal, controller, nominal.gain(controller) * (1 + slack))
        return nominal.gain(controller), controller

    def norm(controller: Lft) -> float:
        bounds = hinf_norm(UncertainSystem(nominal.loop(controller).balanced()), time_limit=time_for_proof(budget))
        return bounds.upper + rounding_error(nominal, controller) if bounds.stable else math.inf

    with one_thread():
        check_assumptions(nominal)
        return _confirmed(_candidates(nominal, solve, tolerance, budget), norm, system, tolerance, budget)


def _without_feedthrough(plant: GeneralizedPlant) -> tuple[GeneralizedPlant, Lft]:
    """Return the plant with D22 removed and with the static gain that cancels D11, and that gain."""
    a, b1, b2, c1, d11, d12, c2, d21, d22 = plant.blocks
    right, left = nonzero(np.linalg.norm(d12, axis=0)), nonzero(np.linalg.norm(d21, axis=1))[:, None]
    direct = -np.linalg.pinv(d12 / right) @ d11 @ np.linalg.pinv(d21 / left) / right[:, None] / left.T
    if np.abs(d11 + d12 @ direct @ d21).max() > 1e-12 * np.abs(d11).max():
        raise InvalidValueError(
            "white noise reaches an error directly, and no controller can cancel it, so the H2 norm is infinite. "
            "Filter the disturbance or the error."
        )
    rows = [
        [multiply(b2 @ direct, c2, a), multiply(b2 @ direct, d21, b1), b2],
        [multiply(d12 @ direct, c2, c1), 0 * d11, d12],
        [c2, d21, 0 * d22],
    ]
    return GeneralizedPlant(Lft(np.block(rows), plant.lft.channels), plant.measurements, plant.controls), Lft(direct)


@entry_point
def h2_synthesis(
    plant: Any,
    measurements: int = 1,
    controls: int = 1,
    *,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
) -> Design:
    """Design the controller that makes the H2 norm of the nominal ``lft(plant, controller)`` least.

     Only a singular problem uses `tolerance`.

    Parameters
    ----------
    plant
        Its inputs are the disturbances, then the controls. Its outputs are the errors, then the measurements.
    measurements
        How many of the plant's last outputs the controller reads.
    controls
        How many of the plant's last inputs the controller drives.
    tolerance
        How far above the optimum to aim, as a share of it.
    time_limit
        Seconds, after which the work ends with what it has. The default is 600.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> plant = sdt.ss([[0]], [[1, 0, 1]], [[1], [0], [1]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    >>> round(sdt.h2_synthesis(plant).gamma, 3)
    1.414
    """
    (system, nominal), tolerance = read_plant(plant, measurements, controls), read_design_tolerance(tolerance)
    budget = Budget(time_limit)
    check_assumptions(nominal)
    shifted, direct = _without_feedthrough(nominal)

    def solve(regular: GeneralizedPlant) -> tuple[float, Lft] | None:
        if (controller := h2_controller(regular)) is None:
            return None
        value = frozen(shifted.loop(controller)).h2_norm()[0]
        return (value, around_feedthrough(controller + direct, nominal.blocks[8])) if math.isfinite(value) else None

    def norm(controller: Lft) -> float:
        a, b, c, d = nominal.loop(controller).balanced().parts
        is_rounding = np.abs(d).max() <= 1e-9 * np.abs(nominal.blocks[4]).max()
        return h2_norm(UncertainSystem(from_parts(a, b, c, 0 * d if is_rounding else d))).upper

    with one_thread():
        return _confirmed(_candidates(shifted, solve, tolerance, budget), norm, system, tolerance, budget)


@entry_point
def weighted_plant(
    plant: Any, sensitivity: Any = None, effort: Any = None, complementary: Any = None
) -> UncertainSystem:
    """Return the generalised plant from (reference, controls) to (weighted S, KS and T, tracking error).

    A weight with one channel applies to each. Uncertainty is kept, so the result also suits `mu_synthesis`.

    Parameters
    ----------
    plant
        G, from the controls to the measurements.
    sensitivity
        The weight on S = (I + G K)⁻¹, or None.
    effort
        The weight on K S, or None.
    complementary
        The weight on T = I - S, or None.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> sdt.weighted_plant(sdt.tf([1], [1, 1]), sdt.tf([0.5, 1], [1, 0.01]), 0.1)
    <UncertainSystem: 3x2, 2 states>
    """
    plant = as_system(plant)
    outputs, inputs = plant.shape
    signals = np.eye(outputs + inputs + outputs)
    reference, command, response = np.split(signals, [outputs, outputs + inputs])
    weights, read = [], []
    for name, value, rows in (
        ("sensitivity", sensitivity, reference - response),
        ("effort", effort, command),
        ("complementary", complementary, response),
    ):
        if value is not None:
            with within(name):
                weight = as_system(value)
                weight = append(*[weight] * len(rows)) if weight.shape == (1, 1) else weight
                if weight.ninputs != len(rows):
                    raise WiringError(f"the weight has {weight.ninputs} inputs, where 1 or {len(rows)} are needed")
            weights.append(weight)
            read.append(rows)
    if not weights:
        raise InvalidValueError("give a weight on at least one of sensitivity, effort and complementary")
    inner = append(np.eye(outputs + inputs), plant) * np.vstack([signals[: outputs + inputs], command])[:, :-outputs]
    return append(*weights, np.eye(outputs)) * (np.vstack([*read, reference - response]) * inner)


@entry_point
def mixed_sensitivity(
    plant: Any,
    sensitivity: Any = None,
    effort: Any = None,
    complementary: Any = None,
    *,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
) -> Design:
    """Design K for ``feedback(plant * K)``, to make the peak gain of the weighted S, K S and T, stacked, least.

    Parameters
    ----------
    plant
        G, from the controls to the measurements.
    sensitivity
        The weight on S = (I + G K)⁻¹, or None.
    effort
        The weight on K S, or None.
    complementary
        The weight on T = I - S, or None.
    tolerance
        How far above the optimum to aim, as a share of it.
    time_limit
        Seconds, after which the work ends with what it has. The default is 600.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> weight = sdt.tf([0.5, 1], [1, 0.01])
    >>> round(sdt.mixed_sensitivity(sdt.tf([1], [1, 1]), weight, 0.1).gamma, 1)
    0.5
    """
    weighted = weighted_plant(plant, sensitivity, effort, complementary)
    return hinf_synthesis(weighted, *as_system(plant).shape, tolerance=tolerance, time_limit=time_limit)
