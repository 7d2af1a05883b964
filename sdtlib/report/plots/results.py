"""Plots of curves, sensitivities and the course of tuning."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ...analysis.mu.curves import Curve
from ...analysis.mu.influence import Sensitivity
from ...common.errors import InvalidValueError
from ...common.guard import entry_point
from ...study.verdicts import Verification
from ...synthesis.tuning import Tuning
from .axes import BOUND, LIMIT, NOMINAL, WORST, legend, literal, ready, styled


@entry_point
def plot_curve(
    curve: Curve, label: str = "gain", *, degrees: bool = False, limit: float | None = None, axes: Axes | None = None
) -> Axes:
    """Plot the bounds of `mu_curve`, `gain_curve` or `gain_sweep`. With `degrees`, the swept value is an angle.

    Parameters
    ----------
    curve
        What one of those returned.
    label
        The name of the vertical axis.
    degrees
        Whether to show the swept value in degrees.
    limit
        A level at which to draw a line.
    axes
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> lag = sdt.tf([1], [1, sdt.Parameter("k", 2, range=(1, 3))])
    >>> axes = sdt.plot_curve(sdt.gain_curve(lag, [0.1, 1, 10]))
    """
    is_frequency = curve.against == "frequency"
    across = "frequency (rad/s)" if is_frequency else literal(curve.against) + " (deg)" * degrees
    axes = ready(axes, across, literal(label), xscale="log" if is_frequency else "linear")
    order = np.argsort(curve.points)
    points = curve.points[order] * (180 / np.pi if degrees else 1)
    axes.plot(points, curve.upper[order], marker="v", markersize=4, **styled(BOUND, label="proven at the points"))
    axes.plot(points, curve.lower[order], marker="^", markersize=4, **styled(WORST, label="reached"))
    if (unbounded := np.isinf(curve.upper[order])).any():
        top = axes.get_xaxis_transform()
        axes.plot(points[unbounded], np.full(unbounded.sum(), 0.97), "kx", transform=top, label="no finite bound")
    if limit is not None:
        axes.axhline(limit, **LIMIT)
    return legend(axes)


@entry_point
def plot_sensitivity(sensitivity: Sensitivity, *, axes: Axes | None = None) -> Axes:
    """Plot how strongly the worst case depends on the width of each range.

    Parameters
    ----------
    sensitivity
        What `sensitivity` returned.
    axes
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> mode = sdt.tf([1], [1, 0.4, sdt.Parameter("k", 4, percent=25)])
    >>> axes = sdt.plot_sensitivity(sdt.sensitivity(mode))
    """
    axes = ready(axes, f"{sensitivity.of}: % worse for each % of range (estimate)", "", axisbelow=True)
    names, estimates = list(sensitivity.estimates)[::-1], list(sensitivity.estimates.values())[::-1]
    axes.barh(range(len(names)), estimates, tick_label=list(map(literal, names)), color=NOMINAL["color"])
    if sensitivity.caveat:
        axes.set_title(f"Cut short: {sensitivity.caveat}", fontsize="medium")
    return axes


@entry_point
def plot_tuning(result: Tuning | Verification, *, axes: Axes | None = None) -> Axes:
    """Plot the objective and the worst constraint at each step of `tune` or `run`, and where cases were added.

    Parameters
    ----------
    result
        What `tune` or `run` returned.
    axes
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> gain, pole = sdt.Tunable("g", 1, range=(0.5, 2)), sdt.Parameter("k", 2, percent=50)
    >>> lag = sdt.Transfer(input="u", value=gain / (sdt.s + pole))
    >>> peak = sdt.Requirement(norm="hinf", inputs="u", outputs="y", limit=1.5, minimize=True)
    >>> model = sdt.Model({"y": lag}, inputs={"u": 1}, requirements={"peak": peak})
    >>> axes = sdt.plot_tuning(sdt.run(model))
    """
    if not result.history:
        raise InvalidValueError("the result has no history, since nothing was tuned")
    steps = np.array([[step.objective, step.constraint, step.cases] for step in result.history], float)
    axes, final = ready(axes, "step", "ratio"), next((value for value in steps[::-1, 0] if value > 0), 1.0)
    for values, style, label in (
        (steps[:, 0] / final, NOMINAL, f"objective / {final:.5g}"),
        (steps[:, 1], WORST, "worst constraint / its limit"),
    ):
        if np.isfinite(values).any():
            axes.plot(values, marker=".", markersize=4, **styled(style, label=label))
    for index, step in enumerate(np.flatnonzero(np.diff(steps[:, 2]) > 0)):
        axes.axvline(step + 0.5, color="0.6", linestyle=":", label=None if index else "worse cases added")
    if axes.get_ylim()[1] > 10:
        axes.set_yscale("log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return legend(axes)
