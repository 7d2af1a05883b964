"""What all plots share."""

from __future__ import annotations

from typing import Any

from matplotlib.axes import Axes


def ready(axes: Axes | None, across: str, up: str, **settings: Any) -> Axes:
    """Return the given axes, or new ones, with these labels, a grid and further settings such as ``xscale="log"``."""
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.figure(layout="constrained").add_subplot()
    axes.set(xlabel=across, ylabel=up, **settings)
    axes.grid(True, alpha=0.3)
    return axes
