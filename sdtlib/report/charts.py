"""The charts of the report, as SVG. Their cases have true delays and sampling.

Matplotlib spends most of its time on fitting a layout, on minor ticks and on typesetting powers of ten. These charts do
without all three.
"""

from __future__ import annotations

import contextlib
import io
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

from ..analysis.hybrid.cases import ExactCase
from ..analysis.open_loop.family import LoopFamily, sampled_values
from ..analysis.transient.criterion import Criterion
from ..analysis.transient.worst import exact_step
from ..certificate.norms import Norm
from ..common.budget import Budget
from ..common.errors import IllPosedError
from ..common.notation import Notation
from ..diagram.model import Model
from ..numerics.grids import pole_grid, span, without_integrators
from ..requirements.single_case import SingleCase
from ..study.verdicts import Verdict, Verification
from .plots.axes import LIMIT, NOMINAL, SAMPLE, WORST, legend, literal, ready
from .plots.bodies import plot_structure
from .plots.family import draw_gains, draw_poles
from .plots.loops import draw_nichols
from .plots.results import plot_tuning

SAMPLES = 4
"""Random cases on a chart. They only suggest the spread, and each takes as long as the worst case."""
_SETTINGS: Any = {"svg.hashsalt": "sdtlib", "svg.fonttype": "none", "font.size": 9, "font.family": "sans-serif"}
_WIDTH = 9.0


def _svg(figure: Figure) -> bytes:
    for axes in figure.axes:
        for axis in (axis for axis in (axes.xaxis, axes.yaxis) if axis.get_scale() != "linear"):
            axis.set_minor_locator(NullLocator())
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    figure.savefig(stream := io.BytesIO(), format="svg", metadata={"Date": None, "Creator": None})
    return stream.getvalue()


def _chart(draw: Callable[[Axes], object]) -> bytes:
    """Return a chart of one pair of axes, with room for a legend on its right."""
    with matplotlib.rc_context(_SETTINGS):
        figure = Figure((_WIDTH, 3.2))
        draw(figure.add_axes((0.08, 0.15, 0.68, 0.8)))
        return _svg(figure)


def nichols_charts(
    family: LoopFamily, templates: Mapping[str, Mapping[str, float]], first: int, unit: Notation
) -> bytes:
    """Return the Nichols charts of the channels that `templates` names, side by side. They start at number `first`."""
    with matplotlib.rc_context(_SETTINGS):
        figure = Figure((_WIDTH, 4.0))
        edges = {"left": 0.07, "right": 0.985, "bottom": 0.2, "top": 0.93, "wspace": 0.13}
        grid, keys = figure.add_gridspec(1, max(len(templates), 2), **edges), dict[str, Any]()
        for index, (channel, limits) in enumerate(templates.items()):
            axes = draw_nichols(figure.add_subplot(grid[index]), family, first + index, limits, unit)
            axes.set_title(literal(channel), y=1.0)
            axes.label_outer()
            handles, labels = axes.get_legend_handles_labels()
            keys |= zip(labels, handles, strict=True)
        figure.legend(keys.values(), keys, loc="lower left", bbox_to_anchor=(0.05, 0), ncols=5, frameon=False)
        return _svg(figure)


def _cases(worst: SingleCase, samples: int, budget: Budget) -> Iterator[tuple[ExactCase, dict[str, Any]]]:
    """Yield random cases, the nominal one and the worst, each with its style."""
    drawn = sampled_values(worst.loop.quantities, samples, 0)
    styles = [SAMPLE | {"label": None if index else "samples"} for index in range(len(drawn))]
    cases = [*zip(drawn, styles, strict=True), ({}, NOMINAL), *([(worst.values, WORST)] if worst.values else [])]
    for values, style in cases:
        budget.check()
        with contextlib.suppress(IllPosedError):
            yield SingleCase(worst.loop, values, worst.reach).exact, style


def gain_chart(worst: SingleCase, verdict: Verdict, norm: Norm, unit: Notation, budget: Budget) -> bytes:
    poles = without_integrators(SingleCase(worst.loop, {}, worst.reach).exact.poles)
    (slowest, fastest), peak = span(poles), verdict.frequency if 0 < (verdict.frequency or 0) < math.inf else None
    ends = min(slowest / 10, (peak or math.inf) / 3), max(min(fastest, worst.reach) * 3, slowest * 11, (peak or 0) * 3)
    curves = []
    for case, style in _cases(worst, SAMPLES if norm.kind == "hinf" else 0, budget):
        grid = np.unique(np.r_[pole_grid(case.poles, 16, 10, 11), ends, peak or ends[0]])
        grid = grid[(grid >= ends[0]) & (grid <= ends[1])]
        gains = case.gains(grid)
        curves.append((grid, np.where(gains > 0, gains, math.nan), style))
    known = np.concatenate([grid[np.isfinite(gains)] for grid, gains, _ in curves])
    ends = (known.min(), known.max()) if len(np.unique(known)) > 1 else ends
    bound, limit = (verdict.upper, verdict.limit) if norm.kind == "hinf" else (None, None)
    return _chart(lambda axes: draw_gains(axes, curves, ends, bound, limit, norm.band, unit))


def pole_chart(worst: SingleCase, budget: Budget) -> bytes:
    poles = [(case.exact_poles, style) for case, style in _cases(worst, SAMPLES, budget)]
    return _chart(lambda axes: draw_poles(axes, poles))


def step_chart(worst: SingleCase, verdict: Verdict, criterion: Criterion, budget: Budget) -> bytes:
    """Return the chart of what a requirement in time measures, for the input that is worst in each case."""
    curves = []
    for case, style in _cases(worst, 0, budget):
        if case.unstable_pole() is None:
            trace = max(criterion.traces(exact_step(case)), key=criterion.value)
            curves.append((*criterion.curve(trace), style))

    def draw(axes: Axes) -> None:
        labels = {"settling": "distance from the final value / band", "overshoot": "share beyond the final value"}
        ready(axes, "time (s)", labels.get(criterion.kind, "size of the output / its scale"))
        for times, heights, style in curves:
            axes.plot(times, heights, **style)
        if criterion.kind == "settling":
            latest = max(verdict.limit or 0, verdict.lower if verdict.lower < math.inf else 0)
            axes.set(ylim=(0, 6), xlim=(0, 1.3 * latest or None))
            axes.axhline(1, color="0.3", linewidth=0.8, label="band")
        else:
            latest = max((times[heights.argmax()] for times, heights, _ in curves), default=0)
            axes.set_xlim(0, min(8 * latest, axes.get_xlim()[1]) or None)
        if verdict.limit is not None:
            (axes.axvline if criterion.kind == "settling" else axes.axhline)(verdict.limit, **LIMIT)
        legend(axes)

    return _chart(draw)


def tuning_chart(result: Verification) -> bytes:
    return _chart(lambda axes: plot_tuning(result, axes=axes))


def structure_chart(model: Model, values: Mapping[str, float]) -> bytes:
    with matplotlib.rc_context(_SETTINGS):
        figure = Figure((_WIDTH, 4.6))
        plot_structure(model, values, axes=figure.add_axes((0.15, 0.04, 0.8, 0.94), projection="3d"))
        return _svg(figure)
