"""The signals of a simulation, with their statistics and spectra."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..blocks.values import Physical
from ..common.display import Printable
from ..common.errors import InvalidValueError, within
from ..common.guard import entry_points
from ..lft.labels import select
from ..numerics.linear import Array
from .signals import SPAN


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A one-sided `density`, in units squared per hertz, at `frequencies` in rad/s, with a column for each label.

    A spectrogram also has `times`, which are the first axis of its density.
    """

    labels: tuple[str, ...]
    frequencies: Array = field(repr=False)
    density: Array = field(repr=False)
    times: Array | None = field(default=None, repr=False)


@entry_points
@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Printable):
    """`values` has a row for each of `times`, and a column for each of `labels`: outputs, inputs, varying parameters.

    ``simulation["torque"]`` has a column for each channel, and ``simulation["torque[0]"]`` is one-dimensional, as is a
    signal with one channel. An input that is also an output is called ``input:torque``.
    """

    times: Array
    values: Array
    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    parameters: tuple[str, ...]
    aliases: dict[str, list[str]] = field(default_factory=dict)
    """The labels of signals that were asked for under another name, such as ``hub.attitude[0:2]``."""

    @property
    def labels(self) -> tuple[str, ...]:
        return (*self.outputs, *self.inputs, *self.parameters)

    @property
    def step(self) -> float:
        return float(self.times[1] - self.times[0])

    def columns(self, signals: Any = None) -> list[int]:
        """Return the columns of a signal, a channel or a list of them; by default, those of the outputs.

        Parameters
        ----------
        signals
            A signal, a channel or a list of them. By default, the outputs.
        """
        if signals is None:
            return list(range(len(self.outputs)))
        if isinstance(signals, list | tuple):
            return [column for signal in signals for column in self.columns(signal)]
        if isinstance(signals, str) and signals not in self.labels:
            signals = self.aliases.get(signals, signals)
        return select(signals, self.labels, "signal")

    def __getitem__(self, signals: Any) -> Array:
        columns = self.columns(signals)
        return self.values[:, columns[0] if len(columns) == 1 else columns]

    def _after(self, start: Any) -> int:
        with within("start"):
            start = Physical("s", sign="non-negative", fixed=True).read(start)
        if start > self.times[-2]:
            raise InvalidValueError(f"the start, {start:g} s, must be before the end, {self.times[-1]:g} s")
        return int(np.searchsorted(self.times, start - 1e-6 * self.step))

    def rms(self, signals: Any = None, *, start: float | str = 0.0) -> Any:
        """Return the root mean square of each channel from the time `start` on, with its mean included.

        Parameters
        ----------
        signals
            A signal, a channel or a list of them. By default, the outputs.
        start
            The time from which the samples count, in seconds.
        """
        return np.sqrt(np.mean(self[signals][self._after(start) :] ** 2, axis=0))

    def _windows(self, signals: Any, first: int, window: Any, parts: int) -> tuple[tuple[str, ...], Array, int]:
        columns = self.columns(signals)
        values = self.values[first:, columns]
        with within("window"):
            size = max(len(values) // parts, 2) if window is None else round(SPAN.read(window) / self.step)
            if not 2 <= size <= len(values):
                raise InvalidValueError(f"it must be from {2 * self.step:g} to {len(values) * self.step:g} s long")
        return tuple(self.labels[column] for column in columns), values, size

    def spectrum(self, signals: Any = None, *, start: float | str = 0.0, window: float | str | None = None) -> Spectrum:
        """Return Welch's estimate, from Hann windows that overlap by half and last an eighth of the time by default.

        Parameters
        ----------
        signals
            A signal, a channel or a list of them. By default, the outputs.
        start
            The time from which the samples count, in seconds.
        window
            The length of each window, in seconds.
        """
        import scipy.signal

        labels, values, size = self._windows(signals, self._after(start), window, 8)
        hertz, density = scipy.signal.welch(values, 1 / self.step, nperseg=size, axis=0)
        return Spectrum(labels, 2 * np.pi * hertz, density)

    def spectrogram(self, signals: Any = None, *, window: float | str | None = None) -> Spectrum:
        """Return the spectrum of each window, which lasts a 32nd of the time by default.

        Parameters
        ----------
        signals
            A signal, a channel or a list of them. By default, the outputs.
        window
            The length of each window, in seconds.
        """
        import scipy.signal

        labels, values, size = self._windows(signals, 0, window, 32)
        hertz, times, density = scipy.signal.spectrogram(values.T, 1 / self.step, "hann", size, 3 * size // 4)
        return Spectrum(labels, 2 * np.pi * hertz, density.T, times)

    def as_json(self, start: float | str = 0.0) -> dict[str, Any]:
        """Return the step, and the RMS, the largest size and the last value of each output from `start` on.

        Parameters
        ----------
        start
            The time from which the samples count, in seconds.
        """
        values = self.values[self._after(start) :, : len(self.outputs)].T
        figures = {
            label: {"rms": float(np.sqrt(np.mean(row**2))), "peak": float(np.abs(row).max()), "final": float(row[-1])}
            for label, row in zip(self.outputs, values, strict=True)
        }
        return {"duration": float(self.times[-1]), "step": self.step, "steps": len(self.times) - 1, "outputs": figures}

    def __repr__(self) -> str:
        return f"<Simulation of {self.times[-1]:g} s in steps of {self.step:.4g} s: {', '.join(self.labels)}>"

    def __str__(self) -> str:
        figures = self.as_json()["outputs"].items()
        lines = [f"{label}: RMS {entry['rms']:.5g}, peak {entry['peak']:.5g}" for label, entry in figures]
        return "\n".join([f"{self.times[-1]:g} s in steps of {self.step:.4g} s", *lines])
