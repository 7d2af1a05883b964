"""What all plots share."""

from __future__ import annotations

import io
from collections.abc import Callable
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure


def ready(axes: Axes | None, across: str, up: str, **settings: Any) -> Axes:
    """Return the given axes, or new ones, with these labels, a grid and further settings such as ``xscale="log"``."""
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.figure(layout="constrained").add_subplot()
    axes.set(xlabel=across, ylabel=up, **settings)
    axes.grid(True, alpha=0.3)
    return axes


def literal(text: str) -> str:
    """Return a user's text so that Matplotlib neither reads it as mathematics nor hides it from a legend."""
    return ("\N{ZERO WIDTH SPACE}" if text.startswith("_") else "") + text.replace("$", r"\$")


def rendered(plot: Callable[[Any], object], kind: str = "svg", projection: str | None = None) -> bytes:
    """Return the file of a plot, made with no window and with no effect on the user's own figures."""
    figure, stream = Figure((7.5, 5.2 if projection else 3.8), layout="constrained"), io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "sdtlib"}):
        plot(figure.add_subplot(projection=projection))
        unsigned = {"Date": None, "Creator": None} if kind == "svg" else None
        figure.savefig(stream, format=kind, dpi=130, bbox_inches="tight", pad_inches=0.25, metadata=unsigned)
    return stream.getvalue()
