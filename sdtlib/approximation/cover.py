"""A nominal system with weighted uncertain dynamics that cover a family of responses."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..bounding.bounds import read_tolerance
from ..common.arguments import read_choice, read_count
from ..common.budget import Budget
from ..common.display import Printable
from ..common.errors import IllPosedError, ImproperError, InvalidValueError, WiringError
from ..common.guard import entry_point
from ..lft.core import Lft, repeat
from ..lft.dynamics import UncertainDynamics
from ..lft.expression import s
from ..lft.reduction import minimize
from ..lft.system import UncertainSystem, as_system
from ..lft.time_base import common_period
from ..numerics.linear import Array
from .magnitude import HIGHEST_ORDER, fit_weight
from .samples import envelope, frequency_grid, responses, sample_systems
from .scaling import RESOLUTION, covering_factor

if TYPE_CHECKING:
    import control

Kind = Literal["multiplicative", "input_multiplicative", "additive"]
_SINGULAR = 1e13
"""Above this condition number, the inverse of a response has fewer than three correct digits."""


@dataclass(frozen=True)
class Cover(Printable):
    """A scalar `weight` W, and the uncertain `system` that it makes of the nominal one.

    If `proven`, each member of the family equals `system` for some stable Δ with a peak gain of at most 1. Otherwise
    the responses are covered only at `frequencies`, in rad/s, and only for samples of an uncertain member; `reason`
    says why.
    """

    system: UncertainSystem
    weight: control.StateSpace = field(repr=False)
    proven: bool
    frequencies: Array = field(repr=False)
    reason: str = ""

    def __str__(self) -> str:
        start = f"a weight of order {self.weight.nstates}"
        if self.proven:
            return f"{start}, proven to cover the family at all frequencies"
        grid = f"{len(self.frequencies)} frequencies from {self.frequencies[0]:.3g} to {self.frequencies[-1]:.3g} rad/s"
        return f"{start}, not proven: it covers the responses at {grid} ({self.reason})"


@entry_point
def fit_cover(
    family: Any,
    nominal: Any,
    order: int = 2,
    *,
    kind: Kind = "multiplicative",
    frequencies: Any = None,
    name: str = "delta",
    tolerance: float = 0.01,
    time_limit: float | None = None,
) -> Cover:
    """Fit a stable, minimum-phase weight W that covers the differences between a family and a nominal system G.

    Parameters
    ----------
    family
        One member or a list: python-control systems, `FrequencyResponseData`, or uncertain systems.
    nominal
        A system with nothing uncertain. For the multiplicative kinds, it must be square.
    order
        The number of states of W, from 0 to 12.
    kind
        "multiplicative" gives ``(I + W Δ) G``, "input_multiplicative" ``G (I + W Δ)``, and "additive" ``G + W Δ``.
    frequencies
        Where systems are compared for the fit, in rad/s. By default, around their poles. Data bring their own.
    name
        The name of Δ.
    tolerance, time_limit
        Those of `worst_case_gain`, for the proofs of all members together.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> print(fit_cover([sdt.tf([1], [lag, 1]) for lag in (0.8, 1.3)], sdt.tf([1], [1, 1]), order=1))
    a weight of order 1, proven to cover the family at all frequencies
    """
    import control

    read_choice(kind, "the kind", "multiplicative", "input_multiplicative", "additive")
    order, tolerance = read_count(order, "the order", 0, HIGHEST_ORDER), read_tolerance(tolerance)
    deadline = Budget(time_limit).deadline
    center = as_system(nominal)
    if center.realization.variables:
        raise InvalidValueError("the nominal system must have no parameters or tunables. Give nominal.at().")
    if kind != "additive" and center.noutputs != center.ninputs:
        raise WiringError("a multiplicative cover needs a square nominal system. Use kind='additive'.")
    delta = UncertainDynamics(name, center.shape)
    members = list(family) if isinstance(family, list | tuple) else [family]
    data = [member for member in members if isinstance(member, control.FrequencyResponseData)]
    systems = [as_system(member) for member in members if not isinstance(member, control.FrequencyResponseData)]
    common_period(*data, given=0.0)  # It refuses the data of a discrete system.
    _check_members([*data, *systems], center)
    grid, gains = _differences(data, systems, center.realization, kind, frequencies)
    weight = fit_weight(grid, gains, order)
    factor, reason = _prove(systems, center, kind, weight, tolerance, deadline)
    reason = reason or ("data say nothing between their frequencies" if data else "")
    weight = weight * factor
    error = repeat(weight, center.noutputs) @ delta.realization
    plant, whole = center.realization, error + np.eye(*center.shape)
    covering = plant + error if kind == "additive" else whole @ plant if kind == "multiplicative" else plant @ whole
    system = UncertainSystem(covering, center.input_labels, center.output_labels)
    return Cover(system, UncertainSystem(weight).at(), not reason, grid, reason)


def _check_members(members: Sequence[Any], center: UncertainSystem) -> None:
    if not members:
        raise InvalidValueError("the family is empty")
    for member in members:
        if (member.noutputs, member.ninputs) != center.shape:
            sizes = f"{member.noutputs}x{member.ninputs}, and the nominal system {center.noutputs}x{center.ninputs}"
            raise WiringError(f"a member of the family is {sizes}")
        if getattr(member, "tunables", None):
            raise InvalidValueError(f"a member has the tunables {', '.join(member.tunables)}. Substitute their values.")


def _read_frequencies(values: Any) -> Array:
    try:
        grid = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        grid = np.zeros(0)
    if grid.ndim != 1 or not len(grid) or not (np.isfinite(grid) & (grid > 0)).all():
        raise InvalidValueError("the frequencies must be a list of finite numbers above 0, in rad/s")
    return grid


def _differences(
    data: Sequence[Any], systems: Sequence[UncertainSystem], center: Lft, kind: Kind, frequencies: Any
) -> tuple[Array, Array]:
    """Return rising frequencies, and the gain that the weight must reach at each."""
    sets = [(_read_frequencies(member.omega), [np.moveaxis(member.frdata, -1, 0)]) for member in data]
    if samples := [sample for system in systems for sample in sample_systems(system.realization)]:
        if frequencies is None:
            inverses = _zeros(center) if kind != "additive" else []
            frequencies = np.concatenate([frequency_grid([center, *samples, *inverses]), *(own for own, _ in sets)])
        grid = np.unique(_read_frequencies(frequencies))
        sets.append((grid, [responses(sample, grid) for sample in samples]))
    grid = np.unique(np.concatenate([own for own, _ in sets]))
    reference, gains = responses(center, grid), np.zeros(len(grid))
    for own, family in sets:
        if not np.isfinite(family).all():
            raise InvalidValueError("the responses of the family are not all finite")
        places = np.searchsorted(grid, own)
        np.maximum.at(gains, places, envelope([_difference(each, reference[places], kind) for each in family]))
    size = float(np.median(envelope([reference]))) if kind == "additive" else 1.0
    return grid, np.maximum(gains, RESOLUTION * (size or gains.max() or 1.0))


def _difference(member: Array, center: Array, kind: Kind) -> Array:
    if kind == "additive":
        return member - center
    if not (np.linalg.cond(center) < _SINGULAR).all():
        raise IllPosedError("the nominal response is singular, so no relative error exists. Use kind='additive'.")
    inverse = np.linalg.inv(center)
    return (member - center) @ inverse if kind == "multiplicative" else inverse @ (member - center)


def _zeros(center: Lft) -> list[Lft]:
    """Return a system whose poles are the zeros of `center`, if it has an inverse."""
    try:
        return [_biproper([center])[0].inverse()]
    except (IllPosedError, ImproperError):
        return []


def _biproper(systems: list[Lft]) -> list[Lft]:
    """Give all systems the same stable zeros, until the first has a direct term. Their ratios do not change."""
    rate = float(np.abs(np.linalg.eigvals(systems[0].parts[0])).max(initial=0)) or 1.0
    for _ in range(systems[0].states):
        if systems[0].nominal.any():
            break
        systems = [(UncertainSystem(system) * (s / rate + 1)).realization for system in systems]
    return systems


def _errors(member: Lft, center: Lft, kind: Kind) -> Iterator[Lft]:
    """Yield forms of a member's error. In the later ones, unstable poles that both systems have may have cancelled."""
    if kind == "additive":
        forms = [member - center]
    else:
        center, member = _biproper([center, member])
        ratios = [member @ center.inverse(), center.inverse() @ member][:: 1 if kind == "multiplicative" else -1]
        forms = [ratio - np.eye(*center.shape) for ratio in ratios[: 2 if center.shape == (1, 1) else 1]]
    yield forms[0]
    yield from map(minimize, forms)


def _prove(
    systems: Sequence[UncertainSystem], center: UncertainSystem, kind: Kind, weight: Lft, tolerance: float, end: float
) -> tuple[float, str]:
    """Return the factor that the weight needs, and the reason, if any, why that is not proven for every member."""
    factor, reason = 1.0, ""
    for system in systems:
        try:
            for error in _errors(system.realization, center.realization, kind):
                bounds = covering_factor(error, weight, tolerance, max(end - time.time(), 0))
                if bounds.stable is not False:
                    break
        except (IllPosedError, ImproperError):
            reason = reason or "the relative error of a member has no state-space form"
            continue
        if math.isinf(bounds.upper):
            unstable = "the error of a member has unstable or marginal poles that could not be cancelled"
            reason = reason or (unstable if bounds.stable is False else "no proof was found in time")
        factor = max([factor, *filter(math.isfinite, (bounds.lower, bounds.upper))])
    return factor, reason
