"""Bounds on a norm, and proofs of a pole region, by a common or a parameter-dependent Lyapunov function."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import expm

from ...common.arguments import read_choice
from ...common.budget import Budget
from ...common.display import Printable
from ...common.errors import IllPosedError
from ...common.guard import entry_point
from ...lft.symmetric import SymmetricMatrix
from ...lft.system import UncertainSystem
from ...numerics.linear import Array
from ..probability.arguments import read_share
from ..worst_case.gain import h2_norm, hinf_norm
from .criteria import Criterion, LmiRegion, read_region
from .passes import Proof, fitted_scales, prove
from .plant import LyapunovPlant
from .problem import Specification

_WITNESSES = 16
"""So many corners of the ranges are tried as witnesses."""
_STEPS = 128
"""The time steps over which an impulse response is followed until it has died away."""


@dataclass(frozen=True)
class LyapunovBounds(Printable):
    """`upper` is proven, and infinite if no proof was found. `lower` is reached at `worst`, the worst case tried."""

    lower: float
    upper: float
    worst: dict[str, Any]

    def __str__(self) -> str:
        proof = f"proven below {self.upper:.6g}" if self.upper < math.inf else "no upper bound was found"
        return f"{proof}; the worst of a few cases reaches {self.lower:.6g}"


@dataclass(frozen=True)
class PoleProof(Printable):
    """The poles are `proven` to lie in the region, or one is outside it in the case `worst`, or neither is known."""

    proven: bool
    worst: dict[str, Any] | None

    def __str__(self) -> str:
        if self.proven:
            return "all poles are proven to lie in the region"
        return "undecided: no proof was found" if self.worst is None else f"a pole is outside at {self.worst}"


def impulse_peak(system: Any) -> float:
    """Return the largest gain of a state space's impulse response on a grid of times, which is a lower bound."""
    poles = np.linalg.eigvals(system.A)
    if poles.real.max() >= 0 or system.D.any():
        return math.inf
    states, step = system.B[None], 0.05 / np.abs(poles).max()
    responses: list[Array] = []
    while step * _STEPS < -20 / poles.real.max() or not responses:
        states, transition = states[-1:], expm(system.A * step)
        while len(states) < _STEPS:
            states, transition = np.concatenate([states, transition @ states]), transition @ transition
        responses.append(system.C @ states)
        step *= 2
    stack = np.concatenate(responses)
    ceilings = np.linalg.norm(stack, axis=(1, 2))
    reached = np.linalg.norm(stack[ceilings.argmax()], 2)
    return float(np.linalg.norm(stack[ceilings > reached], 2, axis=(1, 2)).max(initial=reached))


def corners(system: UncertainSystem, count: int) -> list[dict[str, float]]:
    """Return the nominal case and up to `count` corners, in opposite pairs. They are the same at each call."""
    parameters = system.parameters
    sides: Array = np.random.default_rng(0).integers(2, size=(count // 2, len(parameters)))
    ends = [tuple(p.range[i] for p, i in zip(parameters.values(), row, strict=True)) for row in (*sides, *(1 - sides))]
    cases = dict.fromkeys([tuple(p.nominal for p in parameters.values()), *ends])
    return [dict(zip(parameters, case, strict=True)) for case in cases]


def _cases(system: UncertainSystem) -> list[tuple[dict[str, Any], Any]]:
    """Return the cases to try as witnesses. Symmetric matrices are zero in the first, then on their boundary."""
    cases: list[dict[str, Any]] = [*corners(system, _WITNESSES)]
    if matrices := [each for each in system.dynamics.values() if isinstance(each, SymmetricMatrix)]:
        random, others = np.random.default_rng(0), itertools.islice(itertools.cycle(cases[1:] or cases), _WITNESSES)
        cases = [cases[0], *(case | {each.name: each.on_boundary(random) for each in matrices} for case in others)]
    found = []
    for case in cases:
        try:
            found.append((case, system.at(**case)))
        except IllPosedError:
            continue
    return found


def _specify(
    plant: LyapunovPlant, criteria: list[Criterion], region: Any, lyapunov: str, multipliers: str
) -> Specification:
    read_choice(multipliers, "the multipliers", "scalings", "vertices")
    kind = read_choice(lyapunov, "the Lyapunov function", "common", "parameter_dependent")
    return Specification(plant, criteria, region, kind != "common")


def _prove(specification: Specification, multipliers: str, tolerance: float, budget: Budget) -> Proof | None:
    with budget.spending():
        if scales := fitted_scales(specification.nominal(), [{}], budget):
            return prove(specification, scales, multipliers, tolerance, budget)
    return None


@entry_point
def lyapunov_bound(
    system: Any,
    norm: str = "hinf",
    *,
    lyapunov: str = "parameter_dependent",
    multipliers: str = "scalings",
    tolerance: float = 0.01,
    time_limit: float | None = None,
) -> LyapunovBounds:
    """Bound the norm "hinf", "h2" or "impulse_to_peak" over all parameter values.

    A finite bound proves stability too, wherever the system is defined.
    `lyapunov` is "common" or "parameter_dependent", and `multipliers` is "scalings" or "vertices". The `tolerance` is
    the distance to the best bound of that kind, which may be far above the worst case.

    Parameters
    ----------
    system
        An `UncertainSystem`, or anything that `tf` converts.
    norm
        "hinf", "h2" or "impulse_to_peak".
    lyapunov
        "common" for one Lyapunov function, or "parameter_dependent" for one that follows the parameters.
    multipliers
        "scalings" covers the parameters by D,G scalings, and "vertices" by conditions at the corners of the ranges.
    tolerance
        The relative distance to the best bound of this kind.
    time_limit
        Seconds, after which the work ends with what it has. The default is 600.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> lag = sdt.tf([1], [1, sdt.Parameter("pole", 3, range=(2, 4))])
    >>> 0.5 <= lyapunov_bound(lag).upper < 0.51
    True
    """
    plant, criterion = LyapunovPlant.of(system), Criterion(norm, slice(None), slice(None))
    specification = _specify(plant, [criterion], None, lyapunov, multipliers)
    tolerance, budget = read_share(tolerance, "the tolerance"), Budget(time_limit)
    measure = {"hinf": lambda case: hinf_norm(case).lower, "h2": lambda case: h2_norm(case).lower}.get(
        norm, impulse_peak
    )
    lower, worst = max(((measure(fixed), case) for case, fixed in _cases(plant.system)), key=lambda pair: pair[0])
    is_infinite = lower == math.inf or plant.is_infinite(criterion)
    proof = None if is_infinite else _prove(specification, multipliers, tolerance, budget)
    return LyapunovBounds(lower, proof.bounds[0] if proof else math.inf, worst)


@entry_point
def lyapunov_poles(
    system: Any,
    region: LmiRegion | None = None,
    *,
    lyapunov: str = "parameter_dependent",
    multipliers: str = "scalings",
    time_limit: float | None = None,
) -> PoleProof:
    """Try to prove that all poles lie in `region`, by default the left half-plane, for all parameter values.

    Parameters
    ----------
    system
        An `UncertainSystem`, or anything that `tf` converts.
    region
        An `LmiRegion`.
    lyapunov
        "common" for one Lyapunov function, or "parameter_dependent" for one that follows the parameters.
    multipliers
        "scalings" covers the parameters by D,G scalings, and "vertices" by conditions at the corners of the ranges.
    time_limit
        Seconds, after which the work ends with what it has. The default is 600.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> lag = sdt.tf([1], [1, sdt.Parameter("k", 2, range=(1, 3))])
    >>> sdt.lyapunov_poles(lag, sdt.LmiRegion(decay=0.5)).proven
    True
    """
    plant, region, budget = LyapunovPlant.of(system), read_region(region) or LmiRegion(), Budget(time_limit)
    specification = _specify(plant, [], region, lyapunov, multipliers)
    for case, fixed in _cases(plant.system):
        if not region.contains(np.linalg.eigvals(fixed.A)):
            return PoleProof(False, case)
    return PoleProof(_prove(specification, multipliers, 0.1, budget) is not None, None)
