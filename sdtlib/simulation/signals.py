"""Functions of time, for inputs and for varying parameters."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..blocks.values import Physical, is_list
from ..common.errors import InvalidValueError, within
from ..numerics.linear import Array

STEPS_PER_CYCLE = 40

_ANY, _ANGLE = Physical(None, fixed=True), Physical("rad", fixed=True)
_INSTANT, _RATE = (Physical(unit, sign="non-negative", fixed=True) for unit in ("s", "rad/s"))
SPAN = Physical("s", sign="positive", fixed=True)


def step_for(frequency: float) -> float:
    """Return the step that resolves a frequency in rad/s."""
    return 2 * math.pi / STEPS_PER_CYCLE / frequency if frequency else math.inf


class Signal:
    """A function of time. Its numbers may be texts with units, which `fields` reads."""

    fields: ClassVar[dict[str, Physical]] = {}

    def __post_init__(self) -> None:
        for name, physical in self.fields.items():
            if (value := getattr(self, name)) is not None or name not in ("end", "hold"):
                with within(type(self).__name__, name):
                    object.__setattr__(self, name, physical.read(value))

    def at(self, times: Array, duration: float) -> Array:
        """Return a value, or a row of values, for each of `times`, in a simulation that lasts for `duration`.

        Parameters
        ----------
        times
            In seconds.
        duration
            The length of the simulation, in seconds.
        """
        raise NotImplementedError

    def longest_step(self, duration: float) -> float:
        """Return the longest step that follows the signal, in seconds.

        Parameters
        ----------
        duration
            The length of the simulation, in seconds.
        """
        return math.inf

    def corners(self) -> tuple[float, ...]:
        """Return the times that should fall on a step."""
        return ()


@dataclass(frozen=True)
class Step(Signal):
    """Zero before `time`, and `size` from then on."""

    size: float = 1.0
    time: float = 0.0
    fields: ClassVar = {"size": _ANY, "time": _INSTANT}

    def at(self, times: Array, duration: float) -> Array:
        return np.where(times >= self.time, self.size, 0.0)

    def corners(self) -> tuple[float, ...]:
        return (self.time,)


@dataclass(frozen=True)
class Ramp(Signal):
    """Goes from `first` at the time `start` to `last` at the time `end`, by default the end of the simulation."""

    first: float
    last: float
    start: float = 0.0
    end: float | None = None
    fields: ClassVar = {"first": _ANY, "last": _ANY, "start": _INSTANT, "end": _INSTANT}

    def at(self, times: Array, duration: float) -> Array:
        end = duration if self.end is None else self.end
        if end < self.start:
            raise InvalidValueError(f"the ramp ends at {end:g} s, before its start at {self.start:g} s")
        return np.asarray(np.interp(times, [self.start, end], [self.first, self.last]))

    def corners(self) -> tuple[float, ...]:
        return self.start, self.end or 0.0


@dataclass(frozen=True)
class Sine(Signal):
    """``offset + amplitude * sin(frequency * t + phase)``, with the frequency in rad/s."""

    frequency: float
    amplitude: float = 1.0
    phase: float = 0.0
    offset: float = 0.0
    fields: ClassVar = {"frequency": _RATE, "amplitude": _ANY, "phase": _ANGLE, "offset": _ANY}

    def at(self, times: Array, duration: float) -> Array:
        return self.offset + self.amplitude * np.sin(self.frequency * times + self.phase)

    def longest_step(self, duration: float) -> float:
        return step_for(self.frequency)


@dataclass(frozen=True)
class Chirp(Signal):
    """A sine whose frequency goes linearly from `first` to `last`, in rad/s, over the simulation."""

    first: float
    last: float
    amplitude: float = 1.0
    fields: ClassVar = {"first": _RATE, "last": _RATE, "amplitude": _ANY}

    def at(self, times: Array, duration: float) -> Array:
        return self.amplitude * np.sin(times * (self.first + (self.last - self.first) * times / (2 * duration)))

    def longest_step(self, duration: float) -> float:
        return step_for(max(self.first, self.last))


@dataclass(frozen=True, eq=False)
class TimeTable(Signal):
    """Straight lines between `values` at `times`, and constant outside them. A time given twice makes a jump.

    `values` has a number, or a row with one for each channel, for each time.
    """

    times: Any
    values: Any

    def __post_init__(self) -> None:
        times, values = _numbers(self.times), _numbers(self.values)
        if times.ndim != 1 or not values.size or values.ndim not in (1, 2) or len(values) != len(times):
            raise InvalidValueError("wrong size: a table needs a list of times, and a value or a row for each")
        if (np.diff(times) < 0).any():
            raise InvalidValueError("the times of a table must not decrease")
        object.__setattr__(self, "times", times)
        object.__setattr__(self, "values", values)

    def at(self, times: Array, duration: float) -> Array:
        columns = self.values.reshape(len(self.times), -1).T
        return np.column_stack([np.interp(times, self.times, column) for column in columns])

    def longest_step(self, duration: float) -> float:
        gaps = np.diff(self.times[: np.searchsorted(self.times, duration) + 1])
        return float(gaps[gaps > 1e-7 * duration].min(initial=math.inf))

    def corners(self) -> tuple[float, ...]:
        return tuple(self.times[self.times > 0][:20])


@dataclass(frozen=True)
class WhiteNoise(Signal):
    """Gaussian noise with the autocorrelation ``density² δ(t)``, independent on each channel.

    With a density of 1, the RMS of the response is the H2 norm. The one-sided spectrum is ``2 density²`` per hertz.
    Each value lasts for `hold` seconds: by default one step, or the period of a sampler that reads it directly.
    A discrete system gets the mean over each period, so a density of √dt gives it samples of variance 1.
    """

    density: float = 1.0
    hold: float | None = None
    fields: ClassVar = {"density": Physical(None, sign="non-negative", fixed=True), "hold": SPAN}


@dataclass(frozen=True)
class Function(Signal):
    """A user's function of time, which is called with an array if it takes one."""

    function: Callable[[Any], Any]

    def at(self, times: Array, duration: float) -> Array:
        last = _numbers(self.function(float(times[-1])))
        with contextlib.suppress(TypeError, ValueError, IndexError):
            whole = _numbers(self.function(times.copy())).T
            if whole.shape == (len(times), *last.shape) and np.allclose(whole[-1], last, rtol=1e-9, atol=0):
                return whole
        return _numbers([self.function(time) for time in times.tolist()])

    def longest_step(self, duration: float) -> float:
        """Halve the step until a straight line over it is as close to the function as `step_for` makes it to a sine."""
        places, step, share = np.random.default_rng(0).random(1000), duration / 1000, 0.382
        while True:
            starts = places * (duration - step)
            first, inner, last = (self.at(starts + part * step, duration) for part in (0, share, 1))
            error = np.abs(first + share * (last - first) - inner).mean(axis=0)
            spread = np.abs(inner - np.median(inner, axis=0)).mean(axis=0) + 1e-9 * np.abs(inner).max(axis=0)
            if (error <= 0.003 * spread).all() or step < 1e-6 * duration:
                return step
            step /= 2


def _numbers(given: Any) -> Array:
    try:
        values = np.array(given)
        if values.dtype.kind in "biuf" and np.isfinite(values).all():
            return values.astype(float)
    except ValueError:
        pass
    raise InvalidValueError("the times and values of a signal must be finite real numbers, in rows of one length")


def as_signal(given: Any, duration: float) -> Signal:
    """Read a signal, a function, a constant, or an array of samples that are evenly spread over the duration."""
    if isinstance(given, Signal):
        return given
    if is_list(given):
        return TimeTable(np.linspace(0, duration, len(given)), given)
    if isinstance(given, type) or hasattr(given, "ninputs"):
        raise InvalidValueError(f"this takes a function of time, such as Step(1), not {given!r}")
    return Function(given) if callable(given) else Step(_ANY.read(given))


def sample(signal: Signal, times: Array, duration: float, channels: int) -> Array:
    """Return a row for each time, with a column for each channel."""
    values = signal.at(times, duration).reshape(len(times), -1)
    if values.shape[1] not in (1, channels):
        raise InvalidValueError(f"wrong size: the signal has {values.shape[1]} channels, and this takes {channels}")
    return np.broadcast_to(values, (len(times), channels))
