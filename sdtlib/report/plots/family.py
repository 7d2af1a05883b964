"""Plots of an uncertain system: the nominal case, the worst, and samples, which prove nothing."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ...analysis.open_loop.family import sampled_values
from ...bounding.bounds import Bounds
from ...common.errors import IllPosedError
from ...common.guard import entry_point
from ...common.notation import RADIANS_PER_SECOND, Notation
from ...lft.system import UncertainSystem, as_system
from ...numerics.bilinear import equivalent_poles, increments
from ...numerics.frozen import Frozen, SchurForm
from ...numerics.grids import around_poles, resonant, span
from ...numerics.linear import Array
from ...numerics.peaks import Band, largest_singular_values
from .axes import BOUND, LIMIT, NOMINAL, SAMPLE, WORST, legend, ready, styled

_POINTS = 300
_MOST_RESONANT = 40
_DECADES = 5


@dataclass(frozen=True)
class _DiscreteCase:
    """A discrete case, at true frequencies. Its `poles` are the equivalent continuous ones."""

    system: Frozen
    period: float

    @property
    def poles(self) -> Array:
        return equivalent_poles(self.system.poles, self.period)

    def responses(self, frequencies: Array) -> Array:
        a, b, c, d = self.system.parts
        # The solver takes j times a frequency, which here is z - 1.
        points = -1j * np.expm1(1j * frequencies * self.period)
        return c @ SchurForm(increments(a, len(a))).solve(b, points) + d if len(a) else d + 0 * points[:, None, None]

    def gains(self, frequencies: Array) -> Array:
        return largest_singular_values(np.nan_to_num(self.responses(frequencies)))


Cases = list[tuple[Frozen | _DiscreteCase, dict[str, Any]]]


def _frozen(system: UncertainSystem, values: dict[str, Any]) -> Frozen | _DiscreteCase:
    fixed = system.at(**{name: value for name, value in values.items() if name in system.quantities})
    frozen = Frozen.of(fixed.A, fixed.B, fixed.C, fixed.D)
    return _DiscreteCase(frozen, fixed.dt) if fixed.dt else frozen


def _cases(system: UncertainSystem, bounds: Bounds | None, samples: int, seed: int) -> Cases:
    """Return the cases to draw, from the back to the front, each with its style."""
    cases = Cases()
    for point in sampled_values({**system.parameters, **system.dynamics} if system.repetitions else {}, samples, seed):
        with contextlib.suppress(IllPosedError):
            cases.append((_frozen(system, point), SAMPLE | {"label": None if cases else "samples"}))
    cases.append((_frozen(system, {}), NOMINAL))
    if bounds is not None and bounds.worst and system.repetitions:
        with contextlib.suppress(IllPosedError):
            cases.append((_frozen(system, bounds.worst), WORST))
    return cases


def _ends(cases: Cases, peak: float | None, period: float) -> tuple[float, float]:
    poles = np.concatenate([case.poles for case, style in cases if style["color"] != SAMPLE["color"]])
    slowest, fastest = span(poles[np.abs(poles) > 1e-7 * np.abs(poles).max(initial=0)])
    low, high = slowest / 10, max(fastest * 3, slowest * 11)
    low, high = (min(low, peak / 3), max(high, peak * 3)) if peak and math.isfinite(peak) else (low, high)
    return (min(low, math.pi / period / 100), math.pi / period) if period else (low, high)


def _grid(case: Frozen | _DiscreteCase, ends: tuple[float, float], peak: float | None) -> Array:
    """Return frequencies that are dense at the case's own resonances, so that no peak is cut off."""
    poles = resonant(case.poles, 3)
    poles = poles[np.argsort(poles.imag)[:_MOST_RESONANT]]
    near = around_poles(poles, 21, detuning=1e-7)
    # A discrete response turns as quickly near the Nyquist frequency as anywhere, where a logarithmic grid is coarse.
    even = np.linspace(*ends, _POINTS if isinstance(case, _DiscreteCase) else 0)
    grid = np.unique(np.r_[np.geomspace(*ends, _POINTS), even, near.ravel(), peak or 0])
    return np.asarray(grid[(grid >= ends[0]) & (grid <= ends[1])])


@entry_point
def plot_singular_values(
    system: Any,
    bounds: Bounds | None = None,
    *,
    limit: float | None = None,
    band: tuple[float, float] | None = None,
    samples: int = 20,
    seed: int = 0,
    axes: Axes | None = None,
) -> Axes:
    """Plot the largest singular value, with the worst case and the proven bound of `worst_case_gain`.

    If those were for a `band`, give it too: the bound and the limit are then drawn only there.

    Parameters
    ----------
    system
        An `UncertainSystem`, or anything that `tf` converts.
    bounds
        What `worst_case_gain` returned.
    limit
        A gain at which to draw a line.
    band
        The lowest and the highest frequency that count, in rad/s. By default all do.
    samples
        How many random cases are drawn in grey.
    seed
        Seeds all that is random. The same seed gives the same result.
    axes
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> mode = sdt.tf([1], [1, 0.4, sdt.Parameter("k", 4, percent=25)])
    >>> axes = sdt.plot_singular_values(mode, sdt.worst_case_gain(mode))
    """
    system = as_system(system, discrete=True)
    cases, peak = _cases(system, bounds, samples, seed), bounds.frequency if bounds else None
    ends, curves = _ends(cases, peak, system.dt), []
    for case, style in cases:
        frequencies = _grid(case, ends, peak)
        curves.append((frequencies, np.maximum(case.gains(frequencies), 1e-300), style))
    bound = bounds.upper if bounds and peak is not None else None
    return draw_gains(axes, curves, ends, bound, limit, band or ends, RADIANS_PER_SECOND)


def draw_gains(
    axes: Axes | None,
    curves: Sequence[tuple[Array, Array, dict[str, Any]]],
    ends: Band,
    bound: float | None,
    limit: float | None,
    band: Band,
    unit: Notation,
) -> Axes:
    """Draw curves of (frequencies, gains, style) between two `ends`, and a `bound` and a `limit` across a `band`."""
    axes, heights = ready(axes, f"frequency ({unit.unit})", "gain", xscale="log", yscale="log"), []
    for frequencies, gains, style in curves:
        heights.append(gains)
        axes.plot(frequencies / unit.size, gains, **style)
    for level, style in ((bound, BOUND), (limit, LIMIT)):
        if level and math.isfinite(level):
            heights.append(np.array([level]))
            axes.plot(np.clip(band, *ends) / unit.size, [level, level], **style)
    axes.set_xlim(ends[0] / unit.size, ends[1] / unit.size)
    if len(finite := (everything := np.concatenate(heights))[np.isfinite(everything)]):
        axes.set_ylim(max(finite.min(), finite.max() / 10**_DECADES) / 1.2, finite.max() * 2)
    return legend(axes)


@entry_point
def plot_poles(
    system: Any, bounds: Bounds | None = None, *, samples: int = 20, seed: int = 0, axes: Axes | None = None
) -> Axes:
    """Plot the poles on and above the real axis. The scales are logarithmic away from zero, so that all show.

    The poles of a discrete system are drawn in the z plane, on linear scales, with the unit circle.

    Parameters
    ----------
    system
        An `UncertainSystem`, or anything that `tf` converts.
    bounds
        A result whose worst case is to be marked.
    samples
        How many random cases are drawn in grey.
    seed
        Seeds all that is random. The same seed gives the same result.
    axes
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> mode = sdt.tf([1], [1, 0.4, sdt.Parameter("k", 4, percent=25)])
    >>> axes = sdt.plot_poles(mode)
    """
    system = as_system(system, discrete=True)
    cases = _cases(system, bounds, samples, seed)
    if not system.dt:
        return draw_poles(axes, [(case.poles, style) for case, style in cases])
    axes = ready(axes, "real part of z", "imaginary part of z")
    _mark_poles(axes, [(case.system.poles, style) for case, style in cases if isinstance(case, _DiscreteCase)])
    circle = np.exp(1j * np.linspace(0, math.pi, _POINTS))
    axes.plot(circle.real, circle.imag, color="0.3", linewidth=0.8)
    axes.set_aspect("equal", adjustable="datalim")
    return legend(axes)


def _mark_poles(axes: Axes, cases: Sequence[tuple[Array, dict[str, Any]]]) -> None:
    for poles, style in cases:
        upper, mark = poles[poles.imag >= 0], "." if style["color"] == SAMPLE["color"] else "x"
        axes.plot(upper.real, upper.imag, **styled(style, linestyle="", marker=mark))


def draw_poles(axes: Axes | None, cases: Sequence[tuple[Array, dict[str, Any]]]) -> Axes:
    """Draw the poles of each case, as values of s, in its style."""
    axes = ready(axes, "real part (1/s)", "frequency (rad/s)")
    _mark_poles(axes, cases)
    poles = np.concatenate([own for own, _ in cases])
    size = np.abs(poles).max(initial=0) or 1.0
    for scale, parts in ((axes.set_xscale, np.abs(poles.real)), (axes.set_yscale, poles.imag)):
        least = max(parts[parts > 1e-9 * size].min(initial=size), 1e-6 * size)
        scale("symlog", linthresh=10 ** math.floor(math.log10(least)), linscale=0.5)
    axes.axvline(0, color="0.3", linewidth=0.8)
    axes.autoscale_view()
    return legend(axes)
