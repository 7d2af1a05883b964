"""What the command `simulate` prints, and what it writes."""

from __future__ import annotations

import io
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..common.display import visible
from ..io import files, simulations
from ..io.results import json_text
from ..lft.labels import stem
from ..simulation.ensemble import Ensemble
from ..simulation.result import Simulation
from . import terminal
from .plots.time import plot_envelope, plot_spectrum, plot_traces
from .tables import Table

FILES = ("signals.csv", "signals.png", "simulation.json")
_MOST_PANELS = 8


def present(
    name: str,
    found: Simulation | Ensemble,
    start: str,
    more: Mapping[str, Any],
    closing: str,
    out: Path | None,
    as_json: bool,
) -> None:
    """Write the files, and print the figures even if that fails. `more` adds to the JSON."""
    summary = found.as_json(start) | dict(more)
    try:
        if out:
            shown = _envelopes(found) if isinstance(found, Ensemble) else found
            contents = simulations.csv_bytes(shown), _picture(found, start), json_text(summary).encode()
            files.write_together(out, dict(zip(FILES, contents, strict=True)))
    finally:
        if as_json:
            sys.stdout.write(json_text(summary))
            if closing and "runs" in summary:
                print(visible(closing), file=sys.stderr)
        else:
            terminal.show(name, [_table(summary)], closing)


def _table(summary: Mapping[str, Any]) -> Table:
    outputs = summary["outputs"].items()
    if "runs" in summary:
        title = f"{len(summary['runs'])} runs of {summary['duration']:g} s, {summary['samples']} of them random"
        rows = [[name, *(f"{x:.6g}" for x in (each["rms"], each["peak"], *each["final"]))] for name, each in outputs]
        return Table(title, ["output (SI)", "largest RMS", "peak", "least final", "greatest final"], rows)
    rows = [[name, *(f"{x:.6g}" for x in entry.values())] for name, entry in outputs]
    title = f"{summary['duration']:g} s in {summary['steps']} steps of {summary['step']:.4g} s"
    return Table(title, ["output (scaled)" if "replay" in summary else "output (SI)", "RMS", "peak", "final"], rows)


def _envelopes(ensemble: Ensemble) -> Simulation:
    """Return the least and the greatest value of each output as the signals of one run."""
    labels = tuple(f"{end} {label}" for end in ("least", "greatest") for label in ensemble.outputs)
    return Simulation(ensemble.times, np.column_stack(ensemble.envelope()), labels, (), ())


def _picture(found: Simulation | Ensemble, start: str) -> bytes:
    """Draw each of the first output signals: its trace and its spectrum, or its envelope."""
    names = list(dict.fromkeys(map(stem, found.outputs)))[:_MOST_PANELS]
    plots: list[Callable[..., Any]] = [plot_envelope]
    if isinstance(found, Simulation):
        plots = [plot_traces, lambda *shown, axes: plot_spectrum(*shown, start=start, axes=axes)]
    figure, content = Figure((12, 3.2 * len(names)), layout="constrained"), io.BytesIO()
    for name, row in zip(names, figure.subplots(len(names), len(plots), squeeze=False), strict=True):
        for plot, axes in zip(plots, row, strict=True):
            plot(found, [label for label in found.outputs if stem(label) == name], axes=axes)
    figure.savefig(content, format="png")
    return content.getvalue()
