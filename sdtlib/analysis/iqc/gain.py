"""The L2 gain of an uncertain system in feedback with operators that satisfy quadratic constraints.

The theorem is that of Megretski and Rantzer (1997).
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...bounding.bounds import DEFAULT_TOLERANCE, Bounds, read_tolerance
from ...common.arguments import finite
from ...common.budget import Budget, Progress
from ...common.errors import InvalidValueError, WiringError
from ...lft.system import UncertainSystem, as_system
from ..lpv.schedule import read_rates
from .constraints import QuadraticConstraint, SaturationConstraint, Unprovable
from .delays import DelayConstraint
from .loop import Loop, leaves_channels
from .search import MultiplierSearch
from .witness import find_witness

_WITNESS_SHARE = 0.25
"""The share of the time for the frozen worst case. The proof needs far more."""


@dataclass(frozen=True)
class IqcBounds(Bounds):
    """Bounds on an L2 gain. `lower` is the gain of the frozen case `worst`, or 0 if `worst` is None.

    If `upper` is infinite, `reason` says why. Otherwise it is proven under the `assumptions`, by multipliers with
    these `poles`. With no inputs or outputs, only `stable` has a meaning, and a proof makes `upper` zero.
    """

    reason: str = ""
    assumptions: tuple[str, ...] = ()
    poles: tuple[complex, ...] = ()

    def __str__(self) -> str:
        return "; ".join(filter(None, [super().__str__(), self.reason, *self.assumptions]))


def _assumptions(
    system: UncertainSystem, operators: Sequence[QuadraticConstraint], rates: Mapping[str, float]
) -> Iterator[str]:
    for each in operators:
        if isinstance(each, SaturationConstraint) and each.depth < 1:
            yield f"if the input of {each.name} stays within {1 / (1 - each.depth):.7g} times its limit"
    # Passing from one end of a whole turn to the other is a jump of the tangent, which no finite rate covers.
    for variable in system.realization.variables:
        if variable.turn and 0 < rates.get(variable.name, 0) < math.inf:
            yield f"if the angle {variable.name} does not turn past an end of its range"


def _read_poles(poles: Any) -> list[complex] | None:
    if poles is None:
        return None
    if not isinstance(poles, list | tuple | np.ndarray) or not all(
        isinstance(pole, numbers.Complex) and np.isfinite(complex(pole)) and complex(pole).real < 0 for pole in poles
    ):
        raise InvalidValueError(f"the poles of the multipliers must be a list of stable poles, not {poles!r}")
    values = [complex(pole) for pole in poles]
    return [complex(p.real, abs(p.imag)) for p in values if p.imag >= 0 or p.conjugate() not in values]


def _read_operators(system: UncertainSystem, given: Any) -> list[QuadraticConstraint]:
    operators = list(given) if isinstance(given, list | tuple) else [given]
    for operator in operators:
        if not isinstance(operator, QuadraticConstraint):
            raise InvalidValueError(f"an operator must be a QuadraticConstraint, not a {type(operator).__name__}")
    written, read = (sum(operator.shape[side] for operator in operators) for side in (0, 1))
    if read > system.noutputs or written > system.ninputs:
        raise WiringError(
            f"the operators take {read} outputs and {written} inputs, "
            f"and the system has {system.noutputs} and {system.ninputs}"
        )
    return operators


def bound_gain(
    system: Any,
    operators: QuadraticConstraint | Sequence[QuadraticConstraint] = (),
    *,
    rates: Mapping[str, float] | None = None,
    poles: Sequence[complex] | None = None,
    limit: float | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> IqcBounds:
    """Bound the L2 gain of a system whose last inputs and outputs the `operators` close. See `iqc_gain`."""
    system, budget = as_system(system), Budget(time_limit, progress=progress)
    system = system.substitute(**{name: tunable.nominal for name, tunable in system.tunables.items()})
    basis, tolerance = _read_poles(poles), read_tolerance(tolerance)
    operators, limit = _read_operators(system, operators), None if limit is None else finite(limit, "the limit")
    timing = [q for each in operators if isinstance(each, DelayConstraint) for q in each.parameters.values()]
    rates = read_rates(rates, [*system.quantities.values(), *timing])
    operators = [each.following(rates) if isinstance(each, DelayConstraint) else each for each in operators]
    has_gain = leaves_channels(system, operators)
    assumptions = tuple(_assumptions(system, operators, rates))
    case = find_witness(system, operators, has_gain, seed, budget.portion(_WITNESS_SHARE))

    def unproven(reason: str) -> IqcBounds:
        stable = False if case.stable is False else None
        return IqcBounds(case.lower, math.inf, case.frequency, case.worst, stable, reason)

    if case.stable is False:
        return unproven("a frozen case is unstable or ill-posed")
    try:
        goal = min(case.lower * (1 + tolerance), limit if limit and limit > case.lower else math.inf)
        loop = Loop(system, operators, rates, case.lower)
        hints = [] if case.frequency is None else [case.frequency]
        search = MultiplierSearch(loop, hints, min(tolerance, 0.2), goal if has_gain else 1e300, limit)
        with budget.spending():
            search.run(budget, basis)
    except Unprovable as failure:
        return unproven(str(failure))
    if math.isinf(search.upper):
        return unproven(search.reason)
    if has_gain and search.upper < case.lower:
        return unproven("a frozen case exceeds the bound of the multipliers, so a constraint does not hold")
    upper = search.upper if has_gain else 0.0
    return IqcBounds(case.lower, upper, case.frequency, case.worst, True, "", assumptions, search.poles)
