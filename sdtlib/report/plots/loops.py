"""Bode and Nichols charts of an open loop: the nominal case, the worst ones, and samples, which prove nothing."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ...analysis.margins.loop import LoopMargins
from ...analysis.open_loop.cases import LoopCase
from ...analysis.open_loop.crossovers import find_crossovers
from ...analysis.open_loop.family import LoopFamily
from ...analysis.open_loop.loop import OpenLoop, as_open_loop
from ...bounding.bounds import Bounds
from ...common.errors import InvalidValueError, unknown_name, within
from ...common.guard import entry_point
from ...common.notation import HERTZ, RADIANS_PER_SECOND, Notation
from ...numerics.linear import Array
from ...numerics.peaks import read_band
from ...requirements.margin import read_least_margin
from ..margins import TEMPLATES
from .axes import BOUND, NOMINAL, SAMPLE, WORST, legend, literal, ready, styled

_HEIGHT = 40.0
"""A Nichols chart shows so many dB on each side of 0."""
_WORST_COLOURS = (WORST["color"], "#e07b00", "#8e44ad", "#8c564b")
_TEMPLATE = "0.1"
_MARK_SPACING = 0.09
"""Frequency marks are at least this share of the chart apart, so that their labels do not overlap."""
_LABEL: dict[str, Any] = {
    "textcoords": "offset points",
    "fontsize": "small",
    "bbox": {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5},
}
_RESONANCE = 6.0
"""A peak is marked if it rises by so many dB above the least gain at a lower frequency."""
_MOST_TURNS = 8
"""On a Bode chart, so many odd multiples of 180 degrees are drawn."""


def _named(family: LoopFamily) -> list[tuple[LoopCase, dict[str, Any]]]:
    """Return the worst cases, and the nominal one in front of them, each with its style."""
    worst = [
        (case, styled(WORST, label=literal(label), color=colour))
        for (label, case), colour in zip(family.worst.items(), itertools.cycle(_WORST_COLOURS))
    ]
    return [*worst, (family.nominal, NOMINAL)]


def _polar(case: LoopCase, channel: int) -> tuple[Array, Array, Array]:
    """Return the frequencies of a case, its gain in dB, and its phase in degrees with no jumps of a turn."""
    frequencies, values = case.trace
    is_kept = np.isfinite(values[:, channel]) & (values[:, channel] != 0)
    kept = values[is_kept, channel]
    return frequencies[is_kept], 20 * np.log10(np.abs(kept)), np.unwrap(np.angle(kept, deg=True), period=360)


def _passes(case: LoopCase, channel: int) -> Iterator[Array]:
    """Yield each pass of a case through the Nichols chart, as points (phase, gain) that reach just beyond its edges."""
    _, gain, phase = _polar(case, channel)
    turns = np.floor(phase / 360)
    for turn in np.unique(turns[np.abs(gain) < _HEIGHT]):
        is_inside = (turns == turn) & (np.abs(gain) < _HEIGHT)
        places = np.flatnonzero(np.convolve(is_inside, np.ones(3))[1:-1])
        for run in np.split(places, np.flatnonzero(np.diff(places) > 1) + 1):
            yield np.column_stack([phase[run] - 360 * (turn + 1), gain[run]])


def _add_samples(axes: Axes, lines: Sequence[Array]) -> None:
    if lines:
        axes.add_collection(LineCollection(lines, label="samples", zorder=1.5, **SAMPLE), autolim=False)


def _forbidden(kind: str, size: float) -> tuple[Array, Array]:
    """Return the phase and the gain around the values of L that a disk or a modulus margin rules out."""
    circle = np.exp(1j * np.linspace(0, math.tau, 400))
    if kind == "disk":
        edge = (2 - min(size, 1.99) * circle) / (2 + min(size, 1.99) * circle)
    else:
        edge = 1 + min(size, 0.999) * circle
    return np.angle(edge, deg=True) - 180, 20 * np.log10(np.abs(edge))


def _draw_template(axes: Axes, limits: Mapping[str, float]) -> None:
    """A gain and a phase margin each rule out a bar. The diamond through their ends is the usual template."""
    for kind in ("disk", "modulus"):
        if kind in limits:
            label = f"{kind} limit {limits[kind]:.3g}"
            axes.plot(*_forbidden(kind, limits[kind]), color=_TEMPLATE, linewidth=1, linestyle="--", label=label)
    up, across = 20 * math.log10(limits.get("gain", 1)), math.degrees(limits.get("phase", 0))
    if up or across:
        label = "limit " + ", ".join(
            text for size, text in ((up, f"{up:.3g} dB"), (across, f"{across:.3g} deg")) if size
        )
        bars = [-180 - across, -180 + across, math.nan, -180, -180], [0, 0, math.nan, -up, up]
        axes.plot(*bars, color=_TEMPLATE, linewidth=1.6, solid_capstyle="butt", label=label)
        axes.fill([-180 - across, -180, -180 + across, -180], [0, up, 0, -up], color=_TEMPLATE, alpha=0.1, linewidth=0)


def _resonances(case: LoopCase, channel: int) -> Array:
    """Return the frequencies of the peaks of the gain, the highest first."""
    frequencies, gain, _ = _polar(case, channel)
    tops = np.flatnonzero((gain[1:-1] > gain[:-2]) & (gain[1:-1] >= gain[2:])) + 1
    peaks = tops[gain[tops] - np.minimum.accumulate(gain)[tops] > _RESONANCE]
    return np.asarray(frequencies[peaks[np.argsort(-gain[peaks])]])


def _round_frequencies(case: LoopCase, unit: Notation) -> Array:
    """Return the powers of ten of a unit that a case spans, then their multiples."""
    low, high = case.trace[0][[0, -1]]
    decades = 10.0 ** np.arange(math.floor(math.log10(low / unit.size)), math.log10(high / unit.size))
    marks = np.outer([1, 2, 5, 3], decades).ravel() * unit.size
    return np.asarray(marks[(low <= marks) & (marks < high)])


def _mark_frequencies(axes: Axes, family: LoopFamily, channel: int, unit: Notation) -> None:
    """Mark the highest resonance of each worst case, all nominal ones, then round frequencies, where there is room."""
    *worst, (nominal, style) = _named(family)
    wanted = [(case, _resonances(case, channel)[:1], own) for case, own in worst]
    wanted.append((nominal, np.r_[_resonances(nominal, channel), _round_frequencies(nominal, unit)], style))
    taken: list[complex] = []
    for case, marks, style in wanted:
        for mark, value in zip(marks, case.responses(marks)[:, channel] if len(marks) else (), strict=True):
            phase, gain = np.angle(value, deg=True) % 360 - 360, 20 * np.log10(np.abs(value))
            place = complex(phase / 360 / 2, gain / _HEIGHT / 2)  # A label is about twice as wide as it is high.
            if abs(gain) < 0.92 * _HEIGHT and phase < -30 and all(abs(place - each) > _MARK_SPACING for each in taken):
                taken.append(place)
                axes.plot(phase, gain, "o", color=style["color"], markersize=3, zorder=3)
                axes.annotate(unit.text(mark, 3), (phase, gain), (4, -2), va="top", **_LABEL)


def draw_nichols(
    axes: Axes | None, family: LoopFamily, channel: int, limits: Mapping[str, float], unit: Notation
) -> Axes:
    """Draw one channel of a family, with the template of these least margins, in SI. The caller adds the legend."""
    axes = ready(axes, "phase (deg)", "gain (dB)", xlim=(-360, 0), ylim=(-_HEIGHT, _HEIGHT), xticks=range(-360, 1, 90))
    _add_samples(axes, [points for case in family.samples for points in _passes(case, channel)])
    for case, style in _named(family):
        nearest_first = sorted(_passes(case, channel), key=lambda points: np.abs(points @ [1, 1j] + 180).min())
        axes.plot(*(nearest_first[0].T if nearest_first else ([], [])), **style)
        rest = LineCollection(nearest_first[1:], color=style["color"], linewidth=style["linewidth"], zorder=2)
        axes.add_collection(rest, autolim=False)
    _draw_template(axes, limits)
    _mark_frequencies(axes, family, channel, unit)
    axes.plot(-180, 0, "k+")
    return axes


def _one_channel(loop: Any, chart: str) -> OpenLoop:
    opened = as_open_loop(loop)
    if len(opened.channels) != 1:
        raise InvalidValueError(f"a {chart} chart shows one loop. Break one channel, with the others closed.")
    return opened


def _worst_cases(margins: Any) -> dict[str, Mapping[str, Any]]:
    if isinstance(margins, LoopMargins):
        margins = margins.disk or {f"least {kind} margin": getattr(margins, kind) for kind in ("gain", "phase")}
    named = margins if isinstance(margins, Mapping) else {WORST["label"]: margins}
    if not all(isinstance(bounds, Bounds | None) for bounds in named.values()):
        raise InvalidValueError("this must be what loop_margins returned, a verdict, or verdicts by name", ("margins",))
    return {str(label): bounds.worst for label, bounds in named.items() if bounds and bounds.worst}


def _read_limits(limits: Any) -> dict[str, float]:
    if not isinstance(limits, Mapping | None):
        raise InvalidValueError('this must be a mapping, such as {"gain": "6 dB", "phase": "30 deg"}', ("limits",))
    found = {}
    for kind, limit in (limits or {}).items():
        if kind not in TEMPLATES:
            raise unknown_name("margin with a template", kind, TEMPLATES, ("limits",))
        with within("limits", kind):
            found[kind] = read_least_margin(kind, limit)
    return {kind: limit for kind, limit in found.items() if limit}


@entry_point
def plot_nichols(
    loop: Any,
    margins: LoopMargins | Bounds | Mapping[str, Bounds] | None = None,
    *,
    limits: Mapping[str, float | str] | None = None,
    hertz: bool = False,
    samples: int = 20,
    seed: int = 0,
    axes: Axes | None = None,
) -> Axes:
    """Plot the gain of a single open loop against its phase, with frequency marks and the template of its margins.

    Parameters
    ----------
    loop
        One channel of what `open_loop` returned, or a system with one input and one output, for negative feedback.
    margins
        What `loop_margins` returned, a verdict, or several verdicts by name. Their worst cases are drawn, and so is
        the disk that a proven disk margin keeps the loop out of.
    limits
        The least margins that are allowed, such as ``{"gain": "6 dB", "phase": "30 deg"}``; also "disk" and "modulus".
    hertz
        Whether frequencies are shown in Hz, and not in rad/s.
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
    >>> axes = sdt.plot_nichols(loop, limits={"gain": "6 dB", "phase": "30 deg"})
    """
    least = _read_limits(limits)
    family = LoopFamily.of(_one_channel(loop, "Nichols"), _worst_cases(margins)).with_samples(samples, seed)
    axes = draw_nichols(axes, family, 0, least, HERTZ if hertz else RADIANS_PER_SECOND)
    if isinstance(margins, LoopMargins) and margins.disk and (size := margins.disk.lower) > 0:
        axes.fill(*_forbidden("disk", size), color=BOUND["color"], alpha=0.25, label=f"disk margin {size:.3g}")
    return legend(axes)


def _on_branch(phase: Array, frequencies: Array, frequency: float, near: float) -> Array:
    """Move a phase by whole turns, so that at a frequency it is within half a turn of `near`."""
    return phase - 360 * np.round((np.interp(frequency, frequencies, phase) - near) / 360) if len(phase) else phase


def draw_bode(
    pair: Sequence[Axes],
    family: LoopFamily,
    limits: Mapping[str, float],
    unit: Notation,
    band: tuple[float, float] | None = None,
) -> None:
    """Draw a family of one channel, with the nominal crossovers. The caller adds the legend."""
    found = [each for each in find_crossovers(family.nominal, [""]) if each.frequency > 0]
    near = [each for each in found if each.kind == "phase" or abs(each.signed) < _HEIGHT]
    frequencies, _, phase = _polar(family.nominal, 0)
    if not len(frequencies):
        raise InvalidValueError("the loop is zero at every frequency: no signal comes back to where it is broken")
    whole = frequencies[0], frequencies[-1]
    wanted = band or ((near[0].frequency / 30, near[-1].frequency * 10) if near else whole)
    low, high = np.clip(wanted, *whole)
    if not low < high:
        raise InvalidValueError(f"the band lies outside {whole[0]:.3g} to {whole[1]:.3g} rad/s, where the loop changes")
    anchor = next((each.frequency for each in near if each.kind == "phase"), low)
    reference = float(np.interp(anchor, frequencies, _on_branch(phase, frequencies, anchor, -135)))

    def curves(case: LoopCase) -> tuple[Array, Array]:
        points, gain, phase = _polar(case, 0)
        shown = slice(max(np.searchsorted(points, low) - 1, 0), np.searchsorted(points, high) + 1)
        heights = gain, _on_branch(phase, points, anchor, reference)
        return np.column_stack([points / unit.size, heights[0]])[shown], np.column_stack(
            [points / unit.size, heights[1]]
        )[shown]

    for side, (axes, label) in enumerate(zip(pair, ("gain (dB)", "phase (deg)"), strict=True)):
        ready(
            axes,
            f"frequency ({unit.unit})" if side else "",
            label,
            xscale="log",
            xlim=(low / unit.size, high / unit.size),
        )
        _add_samples(axes, [curves(case)[side] for case in family.samples])
        for case, style in _named(family):
            axes.plot(*curves(case)[side].T, **style)
    gains, phases = pair
    if near:
        gains.set_ylim(*np.clip(gains.get_ylim(), -2 * _HEIGHT, 2 * _HEIGHT))
    phases.margins(y=0.15)
    span = phases.get_ylim()
    critical = [(gains, 0.0, 20 * math.log10(limits.get("gain", 1)), "dB")]
    turns = np.arange(math.ceil((span[0] - 30) / 360 + 0.5), (span[1] + 30) / 360 + 0.5)[-_MOST_TURNS:]
    critical += [(phases, 360 * turn - 180, math.degrees(limits.get("phase", 0)), "deg") for turn in turns]
    for axes, level, half, name in critical:
        axes.axhline(level, color=_TEMPLATE, linewidth=0.7)
        if half:
            label = "" if axes.patches else f"limit {half:.3g} {name}"
            axes.axhspan(level - half, level + half, color=_TEMPLATE, alpha=0.1, linewidth=0, label=label)
    labelled: list[tuple[str, float]] = []
    for each in sorted((each for each in near if low <= each.frequency <= high), key=lambda each: abs(each.signed)):
        side, across = int(each.kind == "phase"), math.log(each.frequency) / math.log(high / low)
        place = (
            each.frequency / unit.size,
            float(np.interp(each.frequency / unit.size, *curves(family.nominal)[side].T)),
        )
        pair[side].plot(*place, "o", color=NOMINAL["color"], markersize=4, zorder=3)
        if all(kind != each.kind or abs(across - other) > _MARK_SPACING for kind, other in labelled):
            labelled.append((each.kind, across))
            text = f"{each.signed:+.1f} {'deg' if side else 'dB'}"
            pair[side].annotate(text, place, (4, 4), **_LABEL)


@entry_point
def plot_bode(
    loop: Any,
    margins: LoopMargins | Bounds | Mapping[str, Bounds] | None = None,
    *,
    limits: Mapping[str, float | str] | None = None,
    band: tuple[float, float] | None = None,
    hertz: bool = False,
    samples: int = 20,
    seed: int = 0,
    axes: Sequence[Axes] | None = None,
) -> tuple[Axes, Axes]:
    """Plot the gain and the phase of a single open loop, with the signed margin at each nominal crossover.

    Parameters
    ----------
    loop
        One channel of what `open_loop` returned, or a system with one input and one output, for negative feedback.
    margins
        What `loop_margins` returned, a verdict, or several verdicts by name. Their worst cases are drawn.
    limits
        The least margins that are allowed, such as ``{"gain": "6 dB", "phase": "30 deg"}``, drawn as bands.
    band
        The lowest and the highest frequency, in rad/s. By default the chart spans the crossovers.
    hertz
        Whether frequencies are shown in Hz, and not in rad/s.
    samples
        How many random cases are drawn in grey.
    seed
        Seeds all that is random. The same seed gives the same result.
    axes
        Two Matplotlib axes, for the gain and for the phase. By default a new figure is made.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> gain, phase = sdt.plot_bode(sdt.tf([sdt.Parameter("k", 2, percent=50)], [1, 3, 3, 1]))
    """
    least = _read_limits(limits)
    family = LoopFamily.of(_one_channel(loop, "Bode"), _worst_cases(margins)).with_samples(samples, seed)
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.figure(layout="constrained").subplots(2, sharex=True)
    if not isinstance(axes, Sequence | np.ndarray) or len(axes) != 2:
        raise InvalidValueError("a Bode chart takes two axes, for the gain and for the phase", ("axes",))
    draw_bode(axes, family, least, HERTZ if hertz else RADIANS_PER_SECOND, None if band is None else read_band(band))
    if axes[1].patches:
        axes[1].legend(
            handles=axes[1].patches[:1], fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False
        )
    return legend(axes[0]), axes[1]
