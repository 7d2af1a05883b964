"""One case of an open loop: the response of each channel, with the other channels closed."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...certificate.hybrid.delays import LONGEST_LAG
from ...certificate.hybrid.loop import HybridLoop
from ...lft.system import UncertainSystem
from ...numerics.bilinear import equivalent_poles, increments
from ...numerics.frozen import SchurForm, unstable_pole
from ...numerics.grids import distinct, pole_grid, without_integrators
from ...numerics.linear import Array
from ..hybrid.cases import DelayedCase, SampledCase, exact_case
from ..hybrid.crossings import Change, ChangedCase

_STEP = 0.1
"""Between neighbours of a `trace`, log L changes by at most this: 0.9 dB or 6 degrees."""
_MOST_HALVINGS = 12
"""The phase jumps at an undamped pole or zero, so halving alone would never end."""
_MOST_POINTS = 20_000
_LOST = 1e-7
"""L comes from a sensitivity S that is good to about 1e-12. So it has five digits while S is this far from 0 and 1."""
_AUDIBLE = 0.3
"""A delay turns the phase for ever. The turns are followed as long as the gain reaches this, which is -10 dB."""
_MOST_TURNS = 150
_SECANT_STEPS = 12


class LoopCase:
    """What all kinds of loop offer. `nyquist` is the end of the axis, and is infinite if the axis has none."""

    nyquist = math.inf

    @property
    def is_stable(self) -> bool:
        """Whether the loop is stable when all its channels are closed."""
        raise NotImplementedError

    def responses(self, frequencies: Array) -> Array:
        """Return L with a row for each frequency and a column for each channel. It is NaN if lost in rounding."""
        raise NotImplementedError

    def grid(self) -> Array:
        """Return frequencies that resolve each resonance of the closed loop."""
        raise NotImplementedError

    def confirmed(self, change: Change, frequency: float) -> tuple[Change, float] | None:
        """Return the change, near to one that was read from `responses`, that does put a pole on the axis."""
        return change, frequency

    @cached_property
    def trace(self) -> tuple[Array, Array]:
        """Frequencies between which every channel is nearly straight on a Nichols chart, and the `responses` there.

        A resonance of the open loop may be far narrower than the `grid`, but it shows as a jump of the phase.
        """
        frequencies = self.grid()
        values = self.responses(frequencies)
        for _ in range(_MOST_HALVINGS):
            with np.errstate(all="ignore"):
                steps = np.nan_to_num(np.abs(np.log(values[1:] / values[:-1])), posinf=0).max(axis=1)
            coarse = np.flatnonzero(steps > _STEP * np.maximum(1, self._decades_away(values)))
            if not len(coarse) or len(frequencies) + len(coarse) > _MOST_POINTS:
                break
            middles = np.sqrt(frequencies[coarse] * frequencies[coarse + 1])
            frequencies = np.insert(frequencies, coarse + 1, middles)
            values = np.insert(values, coarse + 1, self.responses(middles), axis=0)
        return frequencies, values

    @staticmethod
    def _decades_away(values: Array) -> Array:
        """Return how far each step is from a gain of 1, up to a limit. Steps that are far may be longer."""
        with np.errstate(all="ignore"):
            away = np.nan_to_num(np.abs(np.log10(np.abs(values))), nan=4).min(axis=1).clip(0, 4)
        return np.asarray(np.minimum(away[1:], away[:-1]))


class SystemCase(LoopCase):
    """A case of a square system, continuous or discrete, that is the open loop itself."""

    def __init__(self, system: UncertainSystem, values: Mapping[str, Any]) -> None:
        fixed = system.at(**values)
        self._parts, self._period = (fixed.A, fixed.B, fixed.C, fixed.D), float(fixed.dt or 0)
        self.nyquist = math.pi / self._period if self._period else math.inf
        self._form = SchurForm(increments(fixed.A, len(fixed.A)) if self._period else fixed.A) if len(fixed.A) else None

    @cached_property
    def _closed(self) -> Array | None:
        """The state matrix of the closed loop, or None if that is ill-posed."""
        a, b, c, d = self._parts
        try:
            return np.asarray(a - b @ np.linalg.solve(np.eye(len(d)) + d, c))
        except np.linalg.LinAlgError:
            return None

    @property
    def is_stable(self) -> bool:
        if self._closed is None:
            return False
        if self._period:
            return bool(np.abs(np.linalg.eigvals(self._closed)).max(initial=0) < 1)
        return unstable_pole(self._closed) is None

    def grid(self) -> Array:
        poles = np.concatenate([np.linalg.eigvals(a) for a in (self._parts[0], self._closed) if a is not None])
        if not self._period:
            grid = pole_grid(without_integrators(poles.astype(complex)), 24, 1000, 15)
        else:
            poles = without_integrators(np.r_[equivalent_poles(poles.astype(complex), self._period), -self.nyquist])
            grid = np.r_[pole_grid(poles, 24, 1000, 15), np.linspace(0, self.nyquist, 33)[1:]]
        # The points that lie on an undamped pole are moved off it.
        return distinct(np.minimum(grid * (1 + 1e-9), self.nyquist), 1e-9)

    def responses(self, frequencies: Array) -> Array:
        _, b, c, d = self._parts
        points = np.expm1(1j * frequencies * self._period) if self._period else 1j * frequencies
        with np.errstate(all="ignore"):
            loop = c @ self._form.solve_at(b, points) + d if self._form else d + 0 * points[:, None, None]
            if len(d) > 1:
                return _from_sensitivity(np.linalg.inv(np.eye(len(d)) + np.nan_to_num(loop)))
        return np.asarray(np.where(np.isfinite(loop[:, 0]), loop[:, 0], math.nan))


class DiagramCase(LoopCase):
    """A case of a diagram, with its true delays and sampling. The transfer of `loop` is the sensitivity at the cut.

    `held` are the `held_channels` of a sampled loop. Where there are none, the signal at the cut has aliases. The
    `responses` are then those at the frequency of the input, as an analyser would measure them in the closed loop.
    """

    def __init__(self, loop: HybridLoop, values: Mapping[str, Any], reach: float, held: tuple[int, ...] | None) -> None:
        self._loop, self._values, self._reach, self._held = loop, values, reach, held
        self._case = exact_case(loop, values, reach)
        if isinstance(self._case, SampledCase) and held is not None:
            self.nyquist = self._case.rate / 2

    @property
    def is_stable(self) -> bool:
        return self._case.unstable_pole(is_careful=True) is None

    def responses(self, frequencies: Array) -> Array:
        with np.errstate(all="ignore"):
            if isinstance(self._case, SampledCase) and self._held is not None:
                return _from_sensitivity(self._case.sensitivity(frequencies)[:, self._held][:, :, self._held])
            return _from_sensitivity(self._case.responses(frequencies))

    def grid(self) -> Array:
        case, grid = self._case, self._case.grid()
        if isinstance(case, SampledCase) and self._held is None:
            above = pole_grid(case.poles, 24, 1.5, 15) * (1 + 1e-9)
            return distinct(np.r_[grid, above[above > grid[-1]]], 1e-9)
        if isinstance(case, DelayedCase) and (delay := case.longest_delay):
            audible = grid[(np.abs(self.responses(grid)) > _AUDIBLE).any(axis=1)].max(initial=0)
            turns = np.arange(0.5, np.clip(1.2 * audible * delay, LONGEST_LAG, _MOST_TURNS * math.tau), 0.5) / delay
            return distinct(np.r_[grid[grid < max(turns[-1], 1.2 * audible)], turns], 1e-9)
        return grid

    def confirmed(self, change: Change, frequency: float) -> tuple[Change, float] | None:
        """Where aliases count, follow the pole of the exact discretisation to the unit circle, by the secant rule."""
        if not isinstance(self._case, SampledCase) or self._held is not None:
            return change, frequency
        changed, rate = self._changed, self._case.rate

        def sized(size: float) -> Change:
            return replace(change, values=np.array([math.exp(size) if change.kind == "gain" else size]))

        def pole_near(size: float, place: complex) -> complex:
            poles = changed.sampled_poles(sized(size))
            poles = poles + 1j * rate * np.round((place.imag - poles.imag) / rate)
            return complex(poles[np.abs(poles - place).argmin()])

        size = math.log(change.values.item()) if change.kind == "gain" else change.values.item()
        pole, step = pole_near(size, 1j * frequency), 1e-4
        for _ in range(_SECANT_STEPS):
            moved = pole_near(size + step, pole)
            if moved.real == pole.real:
                break
            size, pole, step = size + step, moved, float(np.clip(step * moved.real / (pole.real - moved.real), -1, 1))
            if abs(step) < 1e-8:
                return sized(size + step), abs(pole.imag)
        return None

    @cached_property
    def _changed(self) -> ChangedCase:
        return ChangedCase(self._loop, self._values, self._reach)


def _from_sensitivity(sensitivities: Array) -> Array:
    own = sensitivities.diagonal(axis1=1, axis2=2)
    return np.asarray(np.where(np.minimum(np.abs(own), np.abs(1 - own)) > _LOST, 1 / own - 1, math.nan))
