"""Plots of a simulation: traces, spectra and spectrograms, and the envelopes of many runs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from ...common.errors import InvalidValueError
from ...common.guard import entry_point
from ...simulation.ensemble import Ensemble
from ...simulation.result import Simulation
from .axes import literal, ready

_MOST_BINS = 4000
_DENSITY = "Amplitude density (unit/√Hz)"


def _legend(axes: Axes, lines: Sequence[Any], labels: Sequence[str]) -> None:
    for line, label in zip(lines, labels, strict=True):
        line.set_label(literal(label))
    axes.legend(loc="upper right", fontsize="small", ncols=1 + len(labels) // 7)


@entry_point
def plot_traces(simulation: Simulation, signals: Any = None, *, axes: Axes | None = None) -> Axes:
    """Plot signals, by default the outputs, against time. A long trace is thinned, and keeps its peaks.

    Parameters
    ----------
    simulation
        What `simulate` returned.
    signals
        A signal, a channel or a list of them. By default, the outputs.
    axes
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> run = sdt.simulate(sdt.tf([1], [1, 1]), 20, {"u": sdt.Sine(6.0)})
    >>> axes = sdt.plot_traces(run)
    """
    columns = simulation.columns(signals)
    times, values = simulation.times, simulation.values[:, columns]
    if len(times) > 4 * _MOST_BINS:
        starts = np.linspace(0, len(times), _MOST_BINS, endpoint=False).astype(int)
        extremes = np.stack([np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)], axis=1)
        times, values = np.repeat(times[starts], 2), extremes.reshape(-1, len(columns))
    axes = ready(axes, "Time (s)", "Value (SI)", xlim=(0, simulation.times[-1]))
    lines = axes.plot(times, values, linewidth=1, alpha=0.85)
    _legend(axes, lines, [simulation.labels[column] for column in columns])
    return axes


@entry_point
def plot_envelope(ensemble: Ensemble, signals: Any = None, *, axes: Axes | None = None) -> Axes:
    """Plot each channel's nominal run against time, in the band between the least and the greatest of all runs.

    Parameters
    ----------
    ensemble
        What `monte_carlo_in_time` returned.
    signals
        A signal, a channel or a list of them. By default, the outputs.
    axes
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> lag = sdt.tf([1], [1, sdt.Parameter("pole", 2, percent=50)])
    >>> axes = sdt.plot_envelope(sdt.monte_carlo_in_time(lag, 5, sdt.Step(), samples=10))
    """
    nominal, diverged = ensemble.simulation(0), sum(bool(run.failure) for run in ensemble.runs)
    columns = nominal.columns(signals)
    title = f"{len(ensemble.runs)} runs" + (f"; {diverged} diverged, and the band ends there" if diverged else "")
    axes = ready(axes, "Time (s)", "Value (SI)", xlim=(0, ensemble.times[-1]), title=title)
    lines = axes.plot(ensemble.times, nominal.values[:, columns], linewidth=1)
    for line, column in zip(lines, columns, strict=True):
        axes.fill_between(ensemble.times, *ensemble.envelope(column), color=line.get_color(), alpha=0.25, linewidth=0)
    _legend(axes, lines, [ensemble.outputs[column] for column in columns])
    return axes


@entry_point
def plot_spectrum(
    simulation: Simulation,
    signals: Any = None,
    *,
    start: float | str = 0.0,
    window: float | str | None = None,
    axes: Axes | None = None,
) -> Axes:
    """Plot the square root of `Simulation.spectrum` against the frequency in hertz.

    Parameters
    ----------
    simulation
        What `simulate` returned.
    signals
        A signal, a channel or a list of them. By default, the outputs.
    start
        The time from which the samples count, in seconds.
    window
        The length of each window, in seconds.
    axes
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> run = sdt.simulate(sdt.tf([1], [1, 1]), 20, {"u": sdt.Sine(6.0)})
    >>> axes = sdt.plot_spectrum(run)
    """
    spectrum = simulation.spectrum(signals, start=start, window=window)
    amplitudes = np.sqrt(spectrum.density[1:])
    axes = ready(axes, "Frequency (Hz)", _DENSITY, xscale="log", yscale="log" if amplitudes.any() else "linear")
    _legend(axes, axes.plot(spectrum.frequencies[1:] / (2 * np.pi), amplitudes, linewidth=1), spectrum.labels)
    if amplitudes.any():
        axes.set_ylim(max(axes.get_ylim()[0], 1e-8 * amplitudes.max()), 3 * amplitudes.max())
    return axes


@entry_point
def plot_spectrogram(
    simulation: Simulation, signal: Any = None, *, window: float | str | None = None, axes: Axes | None = None
) -> Axes:
    """Plot the spectrum of a signal, summed over its channels, against time: over 80 dB, and up to where it shows.

    Parameters
    ----------
    simulation
        What `simulate` returned.
    signal
        A signal or a channel. By default, the outputs.
    window
        The length of each window, in seconds.
    axes
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> run = sdt.simulate(sdt.tf([1], [1, 1]), 20, {"u": sdt.Sine(6.0)})
    >>> axes = sdt.plot_spectrogram(run)
    """
    spectrum = simulation.spectrogram(signal, window=window)
    amplitudes, hertz = np.sqrt(spectrum.density.sum(axis=2)).T, spectrum.frequencies / (2 * np.pi)
    if not (top := amplitudes.max()):
        raise InvalidValueError("the signal is constant, so it has no spectrogram")
    shown = int(1.2 * np.flatnonzero(amplitudes.max(axis=1) > 1e-3 * top)[-1]) + 2
    title = literal(", ".join(dict.fromkeys(label.partition("[")[0] for label in spectrum.labels)))
    axes = ready(axes, "Time (s)", "Frequency (Hz)", title=title)
    axes.grid(False)
    floored = np.maximum(amplitudes[:shown], 1e-4 * top)
    mesh = axes.pcolormesh(
        np.asarray(spectrum.times), hertz[:shown], floored, norm=LogNorm(1e-4 * top, top), rasterized=True
    )
    axes.figure.colorbar(mesh, ax=axes, label=_DENSITY)
    return axes
