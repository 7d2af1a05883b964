"""Plots of an uncertain system: the nominal case, the worst, and samples, which prove nothing."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ...analysis.margins.loop import LoopMargins
from ...bounding.bounds import Bounds
from ...common.arguments import read_count
from ...common.errors import IllPosedError, InvalidValueError
from ...common.guard import entry_point
from ...lft.system import UncertainSystem, as_system
from ...numerics.bilinear import equivalent_poles, increments
from ...numerics.frozen import Frozen, SchurForm
from ...numerics.grids import around_poles, resonant, span
from ...numerics.linear import Array
from ...numerics.peaks import largest_singular_values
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
    """Return the cases to draw, from the back to the front, each with its style. Half of the samples are corners."""
    random, cases = np.random.default_rng(seed), Cases()
    uncertain = {**system.parameters, **system.dynamics}
    count = read_count(samples, "the number of samples", 0, 1000)
    for index in range(count if system.repetitions else 0):
        shares = random.random(len(uncertain)).round(0 if index % 2 else 9)
        point = {
            name: np.interp(share, (0, 1), q.range) for (name, q), share in zip(uncertain.items(), shares, strict=True)
        }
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
    axes, ends = ready(axes, "frequency (rad/s)", "gain", xscale="log", yscale="log"), _ends(cases, peak, system.dt)
    heights = []
    for case, style in cases:
        frequencies = _grid(case, ends, peak)
        heights.append(gains := np.maximum(case.gains(frequencies), 1e-300))
        axes.plot(frequencies, gains, **style)
    for level, style in ((bounds.upper if bounds and peak is not None else None, BOUND), (limit, LIMIT)):
        if level and math.isfinite(level):
            heights.append(np.array([level]))
            axes.plot(np.clip(band or ends, *ends), [level, level], **style)
    finite = (everything := np.concatenate(heights))[np.isfinite(everything)]
    axes.set(xlim=ends, ylim=(max(finite.min(), finite.max() / 10**_DECADES) / 1.2, finite.max() * 2))
    return legend(axes)


@entry_point
def plot_nichols(
    loop: Any, margins: LoopMargins | None = None, *, samples: int = 20, seed: int = 0, axes: Axes | None = None
) -> Axes:
    """Plot a single open loop, for negative feedback, with the disk that its proven disk margin keeps it out of.

    Parameters
    ----------
    loop
        The open loop, with one input and one output.
    margins
        What `loop_margins` returned for it.
    samples
        How many random cases are drawn in grey.
    seed
        Seeds all that is random. The same seed gives the same result.
    axes
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> loop = sdt.tf([sdt.Parameter("k", 2, percent=50)], [1, 3, 3, 1])
    >>> axes = sdt.plot_nichols(loop)
    """
    loop, disk = as_system(loop, discrete=True), margins.disk if margins else None
    if loop.shape != (1, 1):
        raise InvalidValueError("a Nichols chart shows one loop. Break one channel, with the others closed.")
    cases, peak = _cases(loop, disk, samples, seed), disk.frequency if disk else None
    axes, ends = ready(axes, "phase (deg)", "gain (dB)", xlim=(-360, 0), ylim=(-40, 40)), _ends(cases, peak, loop.dt)
    for case, style in cases:
        response = case.responses(_grid(case, (ends[0] / 10, ends[1] * (1 if loop.dt else 10)), peak))[:, 0, 0]
        phase, gain = np.unwrap(np.angle(response, deg=True), period=360), 20 * np.log10(np.abs(response) + 1e-300)
        for index, turn in enumerate(range(math.floor(phase.min() / 360), math.floor(phase.max() / 360) + 1)):
            axes.plot(phase - 360 * (turn + 1), gain, **styled(style, label=None if index else style["label"]))
    if disk and disk.lower > 0:
        change = min(disk.lower, 1.99) * np.exp(1j * np.linspace(0, 2 * np.pi, 400))
        edge = (2 - change) / (2 + change)
        label = f"disk margin {disk.lower:.3g}"
        axes.fill(
            np.angle(edge, deg=True) - 180, 20 * np.log10(np.abs(edge)), color=BOUND["color"], alpha=0.25, label=label
        )
    axes.plot(-180, 0, "k+")
    axes.set_xticks(range(-360, 1, 45))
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
    labels = ("real part of z", "imaginary part of z") if system.dt else ("real part (1/s)", "frequency (rad/s)")
    cases, axes = _cases(system, bounds, samples, seed), ready(axes, *labels)
    for case, style in cases:
        poles = case.system.poles if isinstance(case, _DiscreteCase) else case.poles
        poles, mark = poles[poles.imag >= 0], "." if style["color"] == SAMPLE["color"] else "x"
        axes.plot(poles.real, poles.imag, **styled(style, linestyle="", marker=mark))
    if system.dt:
        circle = np.exp(1j * np.linspace(0, math.pi, _POINTS))
        axes.plot(circle.real, circle.imag, color="0.3", linewidth=0.8)
        axes.set_aspect("equal", adjustable="datalim")
        return legend(axes)
    poles = np.concatenate([case.poles for case, _ in cases])
    size = np.abs(poles).max(initial=0) or 1.0
    for scale, parts in ((axes.set_xscale, np.abs(poles.real)), (axes.set_yscale, poles.imag)):
        least = max(parts[parts > 1e-9 * size].min(initial=size), 1e-6 * size)
        scale("symlog", linthresh=10 ** math.floor(math.log10(least)), linscale=0.5)
    axes.axvline(0, color="0.3", linewidth=0.8)
    axes.autoscale_view()
    return legend(axes)
