"""The choice of the time step."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
import scipy.linalg

from ..blocks.transfers import pade
from ..common.errors import IllPosedError, InvalidValueError, ModelWarning, within
from ..lft.core import Lft, block, diagonal
from .discrete import freeze
from .drives import Drives
from .plant import SimulatedPlant, typical_points
from .schedule import Schedule
from .signals import step_for

_FEWEST_STEPS, _MOST_FOR_MODES = 1000, 200_000
_VISIBLE = 0.02
_MOST_EXTRA = 4
"""The factor by which the step may shrink so that a delay or a corner falls on it."""
_DELAY_ERROR = 0.01
"""The share by which the amplitude of a mode may drift, over its life, for the way in which delays are read."""
_PADE_ORDER = 6
"""This approximation follows a delay for about as many radians of lag."""
_LIGHT = 0.3
"""A mode with more damping is over within a cycle, and the steps to a cycle are enough for it."""
_NUDGE = 1e-4
_FOURTH_ORDER = 3.9
"""The nonlinear method is as accurate with about ten steps to a cycle as straight lines are with forty."""


def default_step(
    plant: SimulatedPlant, drives: Drives, schedule: Schedule, interval: float | None, is_thinned: bool
) -> float:
    """Return a step that follows the plant and its inputs, and that divides the `interval` between samples, if any.

    If the samples are thinned, the step serves accuracy alone, and need not draw the fastest mode.
    """
    if plant.period:
        return plant.period
    duration = schedule.duration
    fastest = max(_fastest_visible(lft, duration) for lft in _frozen_forms(plant, schedule))
    for_poles = step_for(fastest) * (_FOURTH_ORDER if is_thinned and not (plant.only_clips or drives.noises) else 1)
    bounds = [duration / _FEWEST_STEPS, max(for_poles, duration / _MOST_FOR_MODES), *drives.longest_steps()]
    for name, signal in schedule.varying.items():
        with within("values", name):
            bounds.append(signal.longest_step(duration))
    for lag in plant.lags:
        least = float(schedule.history(lag.time, schedule.survey).min())
        if least <= 0:
            raise InvalidValueError(f"the delay falls to {least:g} s, and must stay above zero", ("blocks", lag.name))
        bounds.append(least * (0.9 if schedule.varies(lag.time) else 1))
    if plant.lags:
        needed = _step_for_delays(plant, schedule)
        bounds.append(max(needed, duration / _MOST_FOR_MODES))
        if min(bounds) > 2 * needed:
            cause = (
                f"a loop through a delay is so lightly damped that it needs a step of {needed:.2g} s over this duration"
            )
            warnings.warn(ModelWarning(cause), stacklevel=3)
    signals = [*(signal for _, signal, _ in drives.signals), *schedule.varying.values()]
    wishes = [schedule.constant(lag.time) for lag in plant.lags if not schedule.varies(lag.time)]
    wishes += [*(sampler.delay for sampler in plant.samplers), *(t for s in signals for t in s.corners()), duration]
    step = _aligned(min(bounds), _periods(plant, drives) + ([interval] if interval else []), wishes)
    may_jump = plant.lags or plant.samplers or drives.noises or any(e.law != "rotation" for e in plant.elements)
    if step > 4 * step_for(fastest) and may_jump:
        cause = (
            f"the step of {step:.3g} s does not resolve a pole at {fastest:.3g} rad/s, which noise, a limit or a delay "
            f"may excite. A step of {step_for(fastest):.2g} s would."
        )
        warnings.warn(ModelWarning(cause), stacklevel=3)
    return step


def check_step(step: float, plant: SimulatedPlant, drives: Drives, duration: float) -> None:
    if plant.period and not math.isclose(step, plant.period, rel_tol=1e-12):
        raise InvalidValueError(f"the step of a discrete system is its period, {plant.period:g} s, not {step:g} s")
    if step > duration:
        raise InvalidValueError(f"the step, {step:g} s, is longer than the duration, {duration:g} s")
    for period in _periods(plant, drives):
        if not math.isclose(period / step, round(period / step), rel_tol=1e-8):
            raise InvalidValueError(f"the step, {step:g} s, must divide the sampling period of {period:g} s")
    if not plant.period and step > 10 * (needed := min(drives.longest_steps(), default=math.inf)):
        cause = f"the step of {step:g} s is too long to follow the inputs, for which the default is {needed:.2g} s"
        warnings.warn(ModelWarning(cause), stacklevel=3)


def _periods(plant: SimulatedPlant, drives: Drives) -> list[float]:
    return [*(sampler.period for sampler in plant.samplers), *(hold for _, hold in drives.noises.values() if hold)]


def _aligned(longest: float, periods: list[float], wishes: list[float]) -> float:
    """Return a step up to `longest` that divides all `periods`, and those of `wishes` that cost little."""
    unit = 0.0
    for period in periods:
        if not (unit := _common(unit, period)):
            listed = ", ".join(f"{period:g} s" for period in dict.fromkeys(periods))
            raise InvalidValueError(f"the sampling periods {listed} must be whole multiples of one step")
    shortest = min(longest, unit or math.inf) / _MOST_EXTRA
    for wish in filter(None, wishes):
        unit = common if (common := _common(unit, wish)) >= shortest else unit
    return unit / math.ceil(unit / longest - 1e-9) if unit else longest


def _common(unit: float, time: float) -> float:
    """Return the longest time that divides both, or zero if there is none. A `unit` of zero is no condition."""
    if not unit:
        return time
    ratio = Fraction(time / unit).limit_denominator(10_000)
    return unit / ratio.denominator if math.isclose(ratio, time / unit, rel_tol=1e-11) else 0.0


def _frozen_forms(plant: SimulatedPlant, schedule: Schedule) -> Iterator[Lft]:
    """Yield the linear part, and the same with the loops through the elements closed, at some parameter values."""
    for point in typical_points(schedule):
        yield (opened := freeze(plant.unwatched, point))
        if plant.start.any():  # An initial state excites the modes as an impulse would.
            start = np.r_[plant.start, np.zeros(opened.shape[0])]
            yield Lft(np.column_stack([opened.matrix[:, : opened.order], start]), opened.channels)
        if plant.has_elements:
            with contextlib.suppress(IllPosedError):
                yield _closed(plant, opened, freeze(plant.unlagged, point))


def _closed(plant: SimulatedPlant, opened: Lft, elements: Lft) -> Lft:
    rows, columns = opened.shape
    back = diagonal([np.zeros((len(plant.inputs), len(plant.outputs))), elements])
    doubled = np.vstack([np.eye(rows)] * 2) @ opened @ block([[back, np.eye(columns)]])
    return doubled.close(range(rows), range(rows))


def _step_for_delays(plant: SimulatedPlant, schedule: Schedule) -> float:
    """Return the step at which reading the past along straight lines adds little damping to a loop through a delay.

    With the step h, such lines lower the gain at the frequency w by (w h)² / 12. That moves each pole of the loop,
    and the error of its mode grows for as long as the mode lasts. The poles are those of a Padé approximation.
    """
    times = [float(schedule.history(lag.time, schedule.survey).max()) for lag in plant.lags]
    delays = diagonal([pade(time, _PADE_ORDER, lag.channels) for time, lag in zip(times, plant.lags, strict=True)])
    point, limits = typical_points(schedule)[0], sum(e.columns.stop - e.columns.start for e in plant.elements)
    opened, elements = freeze(plant.unwatched, point), freeze(plant.unlagged, point)
    samplers = np.eye(elements.shape[0] - limits - delays.shape[0])
    try:
        loops = [
            _closed(plant, opened, diagonal([np.eye(limits), delays * gain, samplers]) @ elements)
            for gain in (1, 1 - _NUDGE)
        ]
    except IllPosedError:
        return math.inf
    poles, moved = (np.linalg.eigvals(loop.parts[0]) for loop in loops)
    poles = poles[(poles.imag > 0) & (poles.imag * min(times) < _PADE_ORDER) & (-poles.real < _LIGHT * poles.imag)]
    shifts = np.abs(poles[:, None] - moved).min(axis=1) / _NUDGE
    lifetimes = 1 / np.maximum(-poles.real, 1 / schedule.duration)
    error_per_square = (shifts * lifetimes * poles.imag**2 / 12).max(initial=0)
    return math.sqrt(_DELAY_ERROR / error_per_square) if error_per_square else math.inf


def _fastest_visible(lft: Lft, duration: float) -> float:
    """Return the fastest pole at which some transfer, less its direct term, has a visible share of its peak."""
    if not (lft.order and lft.shape[1]):
        return 0.0
    a, b, c, _ = lft.balanced().parts
    triangle, basis = scipy.linalg.schur(a, output="complex")
    poles, b, c = triangle.diagonal(), basis.conj().T @ b, c @ basis
    speeds = np.unique(np.r_[0, np.abs(poles[poles.imag >= -1e-9 * np.abs(poles)])])
    points = max(poles.real.max(), 0) + 1 / duration + 1j * speeds
    identity = np.eye(len(a))
    gains = np.abs([c @ scipy.linalg.solve_triangular(s * identity - triangle, b, check_finite=False) for s in points])
    peaks = gains.max(axis=0)
    is_coupled = peaks > 1e-9 * np.minimum(peaks.max(axis=0), peaks.max(axis=1, keepdims=True))
    return float(speeds[((gains > _VISIBLE * peaks) & is_coupled).any(axis=(1, 2))].max(initial=0))
