"""Order reduction whose error stays in the model, as uncertain dynamics of a proven size.

Some channels of the LFT are opened: those of unstable states and of tunables, and on request those of everything
uncertain. What remains is a stable system H. It is reduced, the difference is bounded by `worst_case_gain`, and the
channels are closed again around the reduced H plus the weighted Δ.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..analysis.worst_case.gain import hinf_norm
from ..bounding.bounds import read_tolerance
from ..common.arguments import read_choice, read_count
from ..common.budget import Budget
from ..common.display import Printable
from ..common.errors import InvalidValueError
from ..common.guard import entry_point
from ..lft.core import Lft, constant, repeat
from ..lft.dynamics import UncertainDynamics
from ..lft.expression import Tunable
from ..lft.system import UncertainSystem, as_system
from ..lft.variables import STATE, Channel, Variable
from ..numerics.linear import Array, equilibrate
from ..numerics.peaks import Band, read_band
from .magnitude import HIGHEST_ORDER, fit_weight
from .projection import project, project_on_band, separate_unstable
from .samples import envelope, frequency_grid, responses, sample_systems
from .scaling import RESOLUTION, UNCERTAIN_RESOLUTION, covering_factor

if TYPE_CHECKING:
    import control

_SIZING_SAMPLES = 8


@dataclass(frozen=True)
class Reduction(Printable):
    """A `reduced` system, and the `system` that adds `weight` times uncertain dynamics to it, to cover the full one.

    `error` is a bound on the peak gain of the weight. If `additive`, `system` is ``reduced + weight * Δ``. Otherwise
    the error enters inside the model, and its size is not in the units of the signals.
    """

    system: UncertainSystem
    reduced: UncertainSystem
    weight: control.StateSpace = field(repr=False)
    error: float
    additive: bool

    def __str__(self) -> str:
        place = "at the outputs" if self.additive else "inside the model"
        return f"{self.reduced.nstates} states, with a proven error of at most {self.error:.4g} {place}"


@entry_point
def reduce_order(
    system: Any,
    order: int,
    method: Literal["balanced", "modal"] = "balanced",
    *,
    band: Band | None = None,
    keep_static_gain: bool = True,
    weight_order: int = 0,
    bound: Literal["signals", "channels"] = "signals",
    name: str = "reduction_error",
    tolerance: float = 0.05,
    time_limit: float | None = None,
) -> Reduction:
    """Reduce a system to at most `order` states, keeping its parameters, and cover what is lost.

    For all values of the parameters and tunables, the full transfer function equals that of the result's `system` at
    the same values, for some stable Δ with a peak gain of at most 1. Unstable and marginal modes are kept.

    Parameters
    ----------
    system
        An `UncertainSystem`, or anything that `tf` converts.
    order
        The most states to keep.
    method
        "balanced" keeps the states that pass the most signal, and "modal" the slowest modes.
    band
        For "modal": keep instead the modes nearest to these frequencies, in rad/s. Slower ones are set to zero. The
        error is bounded at all frequencies regardless.
    keep_static_gain
        Whether the removed states are held at their equilibrium, or else at zero.
    weight_order
        The number of states of the weight on Δ. With 0 it is a constant.
    bound
        "signals" bounds the error over all parameter values, which needs the stable modes to stay stable in both
        models. "channels" bounds it on the parameters' channels too: quick and always possible, but much wider.
    name
        The name of Δ.
    tolerance, time_limit
        Those of `worst_case_gain`. A large system gets a loose bound first, which the time that is left tightens. If
        no finite bound is proven, an error is raised.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> plant = sdt.tf([1], [1, sdt.Parameter("pole", 1, percent=20)]) + sdt.tf([1], [1, 100])
    >>> reduce_order(plant, 1, "modal").system
    <UncertainSystem: 1x1, 1 states, pole x1, reduction_error x1>
    """
    read_choice(method, "the method", "balanced", "modal")
    read_choice(bound, "the bound", "signals", "channels")
    if band is not None and method != "modal":
        raise InvalidValueError("a band chooses among modes, so it needs the method 'modal'")
    band = None if band is None else read_band(band)
    if band is not None and not band[1] > 0:
        raise InvalidValueError("the band must reach above 0 rad/s")
    order, tolerance = read_count(order, "the order", 0), read_tolerance(tolerance)
    weight_order = read_count(weight_order, "the order of the weight", 0, HIGHEST_ORDER)
    Budget(time_limit)  # checks it before the work starts
    full = as_system(system)
    if name in full.quantities:
        raise InvalidValueError(f"the system already has a quantity called {name}. Give another name.")
    if order >= full.nstates:
        return Reduction(full, full, as_system(0.0).at(), 0.0, True)
    inner, opened = _open(full.realization, bound == "channels")
    kept = opened.count(STATE)
    if order < kept:
        raise InvalidValueError(f"{kept} states are unstable or marginal and must stay, so the order cannot be {order}")

    def close(lft: Lft) -> UncertainSystem:
        whole = Lft(lft.matrix, lft.channels + opened)
        return UncertainSystem(whole, full.input_labels, full.output_labels, full.quantities.values())

    outputs, inputs = (np.eye(len(used))[:, used] for used in (_driven_by_states(inner), _driven_by_states(inner.T)))
    delta = UncertainDynamics(name, (outputs.shape[1], inputs.shape[1])).realization
    if band is None:
        smaller = project(inner, order - kept, method, keep_static_gain)
    else:
        smaller = project_on_band(inner, order - kept, band, keep_static_gain)
    before, after = (outputs.T @ lft @ inputs for lft in (inner, smaller))
    additive = not (outputs[: len(opened)].any() or inputs[: len(opened)].any())
    if not additive:
        left, right = _channel_sizes(before, after)
        before, after = (np.diag(1 / left) @ lft @ np.diag(1 / right) for lft in (before, after))
        outputs, inputs = outputs * left, inputs * right
    weight = _error_weight(before, after, weight_order, tolerance, time_limit)
    rows, columns = delta.shape
    error = repeat(weight, rows) @ delta if rows < columns else delta @ repeat(weight, columns)
    peak = hinf_norm(UncertainSystem(weight)).upper
    covering = close(smaller + outputs @ error @ inputs.T)
    return Reduction(covering, close(smaller), UncertainSystem(weight).at(), peak, additive)


def _open(lft: Lft, everything: bool) -> tuple[Lft, tuple[Channel, ...]]:
    """Return the stable part, with its states first, and the labels of the channels that became its first signals."""
    lft, unstable = separate_unstable((lft.balanced() if everything else lft).grouped([STATE, *lft.variables]))
    outside = np.array(
        [isinstance(c, Variable) and (everything or isinstance(c.quantity, Tunable)) for c in lft.channels]
    )
    outside[: len(unstable)] = unstable
    lft, count = lft.permuted(np.argsort(outside, kind="stable")), int((~outside).sum())
    return Lft(lft.matrix, lft.channels[:count]), lft.channels[count:]


def _driven_by_states(lft: Lft) -> Array:
    """Return which outputs depend on a state, directly or through a parameter. The others have no error."""
    links, found = lft.matrix[:, : lft.order] != 0, np.arange(len(lft.matrix)) < lft.states
    blocks = {c.name for c in lft.variables if c.in_full_block}
    for name in blocks:  # Any input of a full block may reach any of its outputs.
        members = np.flatnonzero([isinstance(c, Variable) and c.name == name for c in lft.channels])
        links[np.ix_(members, members)] = True
    while (fresh := links[:, found[: lft.order]].any(axis=1) & ~found).any():
        found |= fresh
    # With no such output, the proof must still show that the removed states are stable in every case.
    return found[lft.order :] if found[lft.order :].any() else np.ones(lft.shape[0], bool)


def _channel_sizes(full: Lft, smaller: Lft) -> tuple[Array, Array]:
    """Return sizes, at most 1, for the rows and columns of the error. Inner channels have arbitrary units."""
    samples = sample_systems(full - smaller)[:_SIZING_SAMPLES]
    grid = frequency_grid(samples)
    peaks = np.abs([responses(sample, grid) for sample in samples]).max(axis=(0, 1))
    floor = RESOLUTION * np.abs(responses(sample_systems(full)[0], grid)).max(axis=0)
    left, right = (1 / scale for scale in equilibrate(np.maximum(peaks, floor)))
    return left / left.max(), right / right.max()


def _error_weight(full: Lft, smaller: Lft, order: int, tolerance: float, time_limit: float | None) -> Lft:
    """Shape a weight on samples of the error, then scale it by what the proof needs."""
    error = full - smaller
    samples = sample_systems(error)
    grid = frequency_grid(samples)
    sizes = envelope([responses(sample, grid) for sample in sample_systems(full)[:_SIZING_SAMPLES]])
    floor = np.maximum(RESOLUTION * (sizes.max() or 1.0), UNCERTAIN_RESOLUTION * sizes if error.variables else 0)
    gains = np.maximum(envelope([responses(sample, grid) for sample in samples]), floor)
    weight = fit_weight(grid, gains, order) if order else constant(gains.max())
    bounds = covering_factor(error, weight, tolerance, time_limit)
    if bounds.stable is False:
        case = ", ".join(f"{n} = {v:.4g}" for n, v in (bounds.worst or {}).items() if isinstance(v, float))
        raise InvalidValueError(
            f"the error has no bound: the full or the reduced model is unstable{' at ' + case if case else ''}. "
            "Try another order or method, or bound='channels'."
        )
    if math.isinf(bounds.upper):
        raise InvalidValueError("no bound on the error was proven. Raise the time limit, or use bound='channels'.")
    return weight * bounds.upper
