"""Plots against the speed of a rotor, in hertz: Campbell diagrams, waterfalls, transmissibility and harmonics."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ...common.arguments import finite
from ...common.errors import InvalidValueError
from ...common.guard import entry_point
from ...pointing.speeds import Campbell, SpeedResponse
from .axes import LIMIT, NOMINAL, WORST, legend, literal, ready, styled

_HERTZ = 2 * math.pi
_TALLEST = 0.3
"""The highest peak of a waterfall, as a share of the range of speeds."""
_MOST_CURVES = 7


def _check(result: Any, maker: str) -> None:
    made = "campbell" if isinstance(result, Campbell) else ""
    if isinstance(result, SpeedResponse):
        made = "harmonic_response" if result.harmonics else "waterfall"
    if made != maker:
        raise InvalidValueError(f"this plot needs the result of sdt.{maker}")


def _name(label: str, text: str) -> str:
    return literal(f"{label}, {text}" if label else text)


@entry_point
def plot_campbell(diagram: Campbell, *, highest: float | None = None, axes: Axes | None = None) -> Axes:
    """Plot the modes, coloured by their damping, with the harmonics' lines and the critical speeds.

    `highest` is the top of the plot, in rad/s. By default, that is a little above the highest harmonic.

    Parameters
    ----------
    diagram
        What `campbell` returned.
    highest
        In rad/s.
    axes
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> speed = sdt.Parameter("speed", 100, range=(50, 300))
    >>> rotor = sdt.tf([1], [1, 4, 100**2 + speed**2 / 4])
    >>> axes = sdt.plot_campbell(sdt.campbell(rotor, "speed"))
    """
    _check(diagram, "campbell")
    unit, across = (_HERTZ, " (Hz)") if diagram.harmonics else (1.0, "")
    if highest is None:
        reach = max(diagram.harmonics, default=0) * np.abs(diagram.speeds).max()
        highest = 1.2 * (reach or np.nanmax(diagram.frequencies, initial=0) or 1.0)
    if finite(highest, "the highest frequency") <= 0:
        raise InvalidValueError(f"the highest frequency must be above 0, not {highest}")
    axes = ready(axes, literal(diagram.parameter) + across, "frequency (Hz)", ylim=(0, highest / _HERTZ))
    shown = diagram.frequencies <= highest
    speeds = np.broadcast_to(diagram.speeds[:, None], shown.shape)[shown] / unit
    damping = diagram.damping[shown].round(9)
    dots = axes.scatter(speeds, diagram.frequencies[shown] / _HERTZ, 7, damping, vmin=damping.min(initial=0))
    axes.figure.colorbar(dots, ax=axes, label="damping ratio", location="top", aspect=40)
    ends = diagram.speeds.min(), diagram.speeds.max()
    corners = np.array([ends[0], np.clip(0, *ends), ends[1]]) / _HERTZ
    for index, number in enumerate(diagram.harmonics):
        style = styled(LIMIT, label=f"harmonic {number:g}", linestyle=("--", "-.", ":")[index % 3])
        axes.plot(corners, number * np.abs(corners), **style)
    if diagram.critical_speeds:
        places = np.array([(found.speed, found.frequency) for found in diagram.critical_speeds]).T / _HERTZ
        axes.plot(*places, "o", color=WORST["color"], fillstyle="none", label="critical speeds")
    return legend(axes) if diagram.harmonics else axes


@entry_point
def plot_waterfall(response: SpeedResponse, *, axes: Axes | None = None) -> Axes:
    """Plot the gain against frequency as a stack of curves, each raised to its speed. Those not stable are red.

    Parameters
    ----------
    response
        What `waterfall` returned.
    axes
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> speed = sdt.Parameter("speed", 100, range=(50, 300))
    >>> rotor = sdt.tf([1], [1, 4, 100**2 + speed**2 / 4])
    >>> axes = sdt.plot_waterfall(sdt.waterfall(rotor, "speed"))
    """
    _check(response, "waterfall")
    gains, speeds = response.gains, response.speeds / _HERTZ
    top = gains[np.isfinite(gains)].max(initial=0)
    heights = np.minimum(gains / (top or 1.0), 1) * _TALLEST * (np.ptp(speeds) or 1.0)
    axes = ready(axes, "frequency (Hz)", f"{literal(response.parameter)} (Hz)", title=f"highest peak: {top:.3g}")
    axes.grid(False)
    for depth, row in enumerate(np.argsort(-speeds)):
        order = np.argsort(response.frequencies[row])
        hertz, curve = response.frequencies[row, order] / _HERTZ, speeds[row] + heights[row, order]
        layer, color = 1 + depth / len(speeds), (NOMINAL if response.stable[row] else WORST)["color"]
        axes.fill_between(hertz, speeds[row], curve, color=axes.get_facecolor(), linewidth=0, zorder=layer)
        axes.plot(hertz, curve, color=color, linewidth=0.7, zorder=layer)
    axes.margins(x=0)
    return axes


@entry_point
def plot_transmissibility(response: SpeedResponse, label: str = "", *, axes: Axes | None = None) -> Axes:
    """Plot the gain of a `waterfall` in decibels against frequency, for up to seven of its speeds.

    Parameters
    ----------
    response
        What `waterfall` returned.
    label
        Starts each entry of the legend.
    axes
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> speed = sdt.Parameter("speed", 100, range=(50, 300))
    >>> rotor = sdt.tf([1], [1, 4, 100**2 + speed**2 / 4])
    >>> axes = sdt.plot_transmissibility(sdt.waterfall(rotor, "speed"))
    """
    _check(response, "waterfall")
    axes = ready(axes, "frequency (Hz)", "gain (dB)", xscale="log")
    decibels = 20 * np.log10(np.where((gains := response.gains) > 0, gains, math.nan))
    for row in np.unique(np.linspace(0, len(gains) - 1, _MOST_CURVES).round().astype(int)):
        order = np.argsort(response.frequencies[row])
        text = f"{response.speeds[row] / _HERTZ:.4g} Hz" + ("" if response.stable[row] else " (not stable)")
        axes.plot(response.frequencies[row, order] / _HERTZ, decibels[row, order], lw=1, label=_name(label, text))
    return legend(axes)


@entry_point
def plot_harmonic_response(response: SpeedResponse, label: str = "", *, axes: Axes | None = None) -> Axes:
    """Plot the gain at each harmonic against the speed, with a cross where the system is not stable.

    Parameters
    ----------
    response
        What `harmonic_response` returned.
    label
        Starts each entry of the legend.
    axes
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> speed = sdt.Parameter("speed", 100, range=(50, 300))
    >>> rotor = sdt.tf([1], [1, 4, 100**2 + speed**2 / 4])
    >>> axes = sdt.plot_harmonic_response(sdt.harmonic_response(rotor, "speed"))
    """
    _check(response, "harmonic_response")
    order = np.argsort(response.speeds)
    speeds, gains, failed = response.speeds[order] / _HERTZ, response.gains[order], ~response.stable[order]
    axes = ready(axes, f"{literal(response.parameter)} (Hz)", "gain", yscale="log" if gains.any() else "linear")
    for number, line in zip(response.harmonics, gains.T, strict=True):
        axes.plot(speeds, line, marker=".", markersize=3, label=_name(label, f"harmonic {number:g}"))
    if failed.any():
        axes.plot(speeds[failed], gains[failed].max(axis=1), "x", color=WORST["color"], label="not stable")
    return legend(axes)
