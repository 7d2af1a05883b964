"""What all plots share."""

from __future__ import annotations

import io
from collections.abc import Callable
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...common.display import visible

SAMPLE: dict[str, Any] = {"color": "0.75", "linewidth": 0.6}
NOMINAL: dict[str, Any] = {"color": "#0b5cad", "linewidth": 1.3, "label": "nominal"}
WORST: dict[str, Any] = {"color": "#b3201b", "linewidth": 1.3, "label": "worst found"}
BOUND: dict[str, Any] = {"color": "#1a8a3c", "linewidth": 1.3, "label": "proven bound"}
LIMIT: dict[str, Any] = {"color": "0.1", "linewidth": 1, "linestyle": "--", "label": "limit"}


def styled(style: dict[str, Any], **changes: Any) -> dict[str, Any]:
    return style | changes


def legend(axes: Axes) -> Axes:
    """Add a legend beside the axes, where it hides nothing."""
    axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return axes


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
    return ("\N{ZERO WIDTH SPACE}" if text.startswith("_") else "") + visible(text).replace("$", r"\$")


def rendered(plot: Callable[[Any], object], kind: str = "svg", projection: str | None = None) -> bytes:
    """Return the file of a plot, made with no window and with no effect on the user's own figures."""
    figure = Figure((7.5, 5.2 if projection else 3.8), layout="constrained")
    plot(figure.add_subplot(projection=projection))
    return figure_file(figure, kind)


def figure_file(figure: Figure, kind: str) -> bytes:
    """Return a figure as a file of a `kind` such as "svg". The same figure gives the same SVG."""
    stream, unsigned = io.BytesIO(), {"Date": None, "Creator": None} if kind == "svg" else None
    with matplotlib.rc_context({"svg.hashsalt": "sdtlib"}):
        figure.savefig(stream, format=kind, dpi=130, bbox_inches="tight", pad_inches=0.25, metadata=unsigned)
    return stream.getvalue()
