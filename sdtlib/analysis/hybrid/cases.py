"""One case of a hybrid loop, in floating point: its poles, its responses and its norms. Witnesses come from here.

Sampling is exact. A delay is exact in a frequency response of a loop with no sampler. Elsewhere it is an approximant
that equals the delay, to the last digits, up to a frequency called the reach.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...certificate.hybrid.delays import LONGEST_LAG, fixed_delay
from ...certificate.hybrid.loop import HybridLoop
from ...common.errors import UnsupportedError
from ...lft.core import Lft
from ...lft.expression import Dynamics
from ...lft.system import as_system
from ...numerics.frozen import Frozen, SchurForm, frequency_response
from ...numerics.grids import distinct, pole_grid, span
from ...numerics.linear import EPSILON, Array
from ...numerics.modal import Parts
from ...numerics.peaks import Band, find_peaks, largest_singular_values
from ...numerics.periodic import Periodic

ROUGH = 1e-7
"""The error of a delay's approximant while searching. What is reported is evaluated again, to the last digits."""
_NOISE = 1e-9
"""A response that is below this share of the terms behind it is left out of a scan for peaks. At low frequencies the
open plant's integrators magnify the rounding of the closed loop."""
_MOVED_INTEGRATOR, _CLEAR_OF_INTEGRATORS = 3e-5, 100
"""In a Schur form, rounding moves a triple pole at zero by up to the first share of the fastest pole. Responses are
solved directly until they are so many times above it, since closing the loop cancels most of their digits."""
_FAR = 1e3
"""A response has settled this far above the fastest pole."""
_TIE = 1e-12
"""Of peaks that agree to this share, the lowest frequency is taken. A delay is cheapest to prove there."""
_RIVALS = 3
"""So many peaks of a scan are evaluated exactly."""


def fixed_plant(loop: HybridLoop, case: Mapping[str, Any]) -> tuple[Lft, dict[str, float]]:
    """Return the plant in a case, and the case's numbers. Raise `IllPosedError` if the plant is ill-posed there."""
    systems = {name: value for name, value in case.items() if hasattr(value, "A")}
    values = loop.nominal | {name: value for name, value in case.items() if name not in systems}
    numbers = {name: value for name, value in values.items() if name not in systems}
    if systems and any(sampler.law(numbers).variables for sampler in loop.samplers):
        raise UnsupportedError("uncertain dynamics in a sampled law have no witness")
    plant = loop.plant.fix(numbers)
    for quantity in {variable.quantity for variable in plant.variables}:
        assert isinstance(quantity, Dynamics)
        plant = plant.plug(quantity, as_system(systems[quantity.name]).realization)
    return plant, values


class Responses:
    """The frequency response of a state space, at a few frequencies or at many."""

    def __init__(self, parts: Parts) -> None:
        self.parts = parts

    @cached_property
    def form(self) -> SchurForm:
        return SchurForm(self.parts[0])

    @property
    def poles(self) -> Array:
        return self.form.poles if len(self.parts[0]) else np.zeros(0, complex)

    @cached_property
    def _lowest(self) -> float:
        """The frequency below which the Schur form is spoilt by what rounding has made of a chain of integrators."""
        sizes = np.abs(self.poles)
        return _CLEAR_OF_INTEGRATORS * float(sizes[sizes < _MOVED_INTEGRATOR * sizes.max()].max(initial=0))

    def at(self, frequencies: Array, columns: slice = slice(None)) -> Array:
        a, b, c, d = self.parts
        if len(frequencies) > 2 and len(a):
            states = self.form.solve(b[:, columns], frequencies)
            if (is_low := (frequencies != 0) & (np.abs(frequencies) < self._lowest)).any():
                with contextlib.suppress(np.linalg.LinAlgError):
                    shifted = 1j * frequencies[is_low, None, None] * np.eye(len(a)) - a
                    states[is_low] = np.linalg.solve(shifted, b[None, :, columns])
            return np.asarray(c @ states + d[:, columns])
        found = [frequency_response(a, b[:, columns], c, d[:, columns], frequency) for frequency in frequencies]
        return np.array(found).reshape(len(frequencies), *d[:, columns].shape)


class ExactCase:
    """What both kinds of loop offer. With `gains`, `poles` and `states`, it suits `find_peaks`."""

    states = 1

    @cached_property
    def poles(self) -> Array:
        """The poles near which a gain may have a peak."""
        raise NotImplementedError

    @property
    def exact_poles(self) -> Array:
        """Those of `poles` that are poles of the true loop."""
        raise NotImplementedError

    def unstable_pole(self, is_careful: bool = False) -> complex | None:
        """Return an unstable pole, if any. If `is_careful`, rounding cannot be its cause, but a marginal one counts."""
        raise NotImplementedError

    def responses(self, frequencies: Array) -> Array:
        """Return the response of z to w, at the frequency of w."""
        raise NotImplementedError

    def gain(self, frequency: float) -> float:
        raise NotImplementedError

    def gains(self, frequencies: Array) -> Array:
        """Estimate `gain` at many frequencies."""
        raise NotImplementedError

    def h2_norm(self) -> float:
        raise NotImplementedError

    def grid(self) -> Array:
        """Return frequencies between which the response of the loop is nearly straight."""
        return pole_grid(self.poles, 24, 100, 15)

    def peak(self, band: Band) -> tuple[float, float]:
        """Return the highest gain that is found in a band, and its frequency."""
        peaks = dict.fromkeys([*find_peaks(self, band)[:_RIVALS], band[0]])
        found = [(self.gain(frequency), frequency) for frequency in sorted(peaks)]
        return next(each for each in found if not each[0] < (1 - _TIE) * max(found)[0])


class DelayedCase(ExactCase):
    """A case of a loop with no sampler. `plant` is fixed, and its first channels are those of the delays, if any."""

    def __init__(self, loop: HybridLoop, plant: Lft, values: Mapping[str, float], reach: float, error: float) -> None:
        times = [delay.time.at(values) for delay in loop.delays]
        self._times = np.repeat(times, [delay.channels for delay in loop.delays])
        self.longest_delay = max(times, default=0.0)
        self.reach = min(reach, LONGEST_LAG / self.longest_delay) if self.longest_delay > 0 else math.inf
        self.closed = loop.closed_by([fixed_delay(time, reach, error) for time in times], plant)
        self._open, self._closed = Responses(plant.parts), Responses(self.closed.parts)

    @cached_property
    def poles(self) -> Array:
        return self._closed.poles

    @property
    def exact_poles(self) -> Array:
        return np.asarray(self.poles[np.abs(self.poles) <= self.reach])

    def unstable_pole(self, is_careful: bool = False) -> complex | None:
        if is_careful and self.closed.order:
            return replace(Frozen.of(*self.closed.parts), axis=(0.0, self.reach)).unstable_pole
        return rightmost_unstable(self.poles, self.reach)

    def responses(self, frequencies: Array) -> Array:
        """Beyond the reach the true delays close the plant. Below it, the poles of the open plant would cancel."""
        count, is_near = len(self._times), frequencies <= self.reach
        found = np.empty((len(frequencies), *self.closed.shape), complex)
        found[is_near] = self._closed.at(frequencies[is_near])
        far = self._open.at(frequencies[~is_near])
        turns = np.exp(-1j * np.outer(np.nan_to_num(frequencies[~is_near], posinf=0), self._times))[:, :, None]
        passing = np.linalg.solve(np.eye(count) - turns * far[:, :count, :count], turns * far[:, :count, count:])
        found[~is_near] = far[:, count:, count:] + far[:, count:, :count] @ passing
        return found

    def gains(self, frequencies: Array) -> Array:
        return np.nan_to_num(largest_singular_values(np.nan_to_num(self.responses(frequencies))))

    def gain(self, frequency: float) -> float:
        return float(self.gains(np.array([frequency]))[0])

    def grid(self) -> Array:
        """A delay turns the phase at a steady rate, so the grid has a point for every half radian too."""
        return distinct(np.r_[super().grid(), np.arange(0.5, LONGEST_LAG, 0.5) / (self.longest_delay or 1.0)], 1e-9)

    def h2_norm(self) -> float:
        """Return the norm with the approximants, corrected by quadrature beyond their reach.

        Twice the difference from a coarser quadrature is taken off, so that the figure errs on the low side.
        """
        if self.responses(np.array([math.inf])).any():
            return math.inf
        square = Frozen.of(*self.closed.parts).h2_norm()[0] ** 2
        if self.reach < math.inf:
            beyond = _FAR * max(span(self.poles)[1] / self.reach, 1)
            edges = np.r_[self.reach * np.geomspace(1, beyond, 400), self.grid()]
            edges = np.unique(edges[edges >= self.reach])
            fine, coarse = self._correction(edges), self._correction(edges[::2])
            square += fine - 2 * abs(fine - coarse)
        return math.sqrt(max(square, 0))

    def _correction(self, edges: Array) -> float:
        middles = np.sqrt(edges[1:] * edges[:-1])
        spectra = [np.sum(np.abs(each(middles)) ** 2, axis=(1, 2)) for each in (self.responses, self._closed.at)]
        return float((middles * np.diff(np.log(edges))) @ (spectra[0] - spectra[1])) / math.pi


def rightmost_unstable(poles: Array, reach: float) -> complex | None:
    """Return the rightmost unstable pole, if any, of those that are no larger than `reach`."""
    unstable: list[complex] = poles[(poles.real > 0) & (np.abs(poles) <= reach)].astype(complex).tolist()
    return max(unstable, key=lambda pole: pole.real, default=None)


class SampledCase(ExactCase):
    """A case of a loop with samplers."""

    def __init__(self, loop: HybridLoop, plant: Lft, values: Mapping[str, float], reach: float, error: float) -> None:
        self.closed = loop.closed_by([fixed_delay(delay.time.at(values), reach, error) for delay in loop.delays], plant)
        self.periodic, self._open = Periodic(loop.cycle(self.closed, values)), Responses(self.closed.parts)
        self._reads, self._writes = loop.reads, loop.writes
        self._delays = np.repeat([each.delay.at(values) for each in loop.samplers], [s.writes for s in loop.samplers])
        self.rate = 2 * math.pi / self.periodic.cycle.period
        self._has_one_rate = math.isclose(min(each.period.at(values) for each in loop.samplers) * self.rate, math.tau)

    @cached_property
    def poles(self) -> Array:
        """Those of the loop with their first aliases, and those of the plant above the Nyquist frequency."""
        own, fast = self.periodic.poles, self._open.poles
        aliases = own[np.abs(own.real) < self.rate / 4] + 1j * self.rate
        return np.r_[own, aliases, fast[np.abs(fast) > self.rate / 2], self.rate * (-0.25 + 0.5j)]

    @property
    def exact_poles(self) -> Array:
        return np.asarray(self.periodic.poles[np.abs(self.periodic.poles) <= self.rate / 2])

    def unstable_pole(self, is_careful: bool = False) -> complex | None:
        return self.periodic.unstable_pole(is_careful)

    def grid(self) -> Array:
        grid = pole_grid(np.r_[self.periodic.poles, -self.rate], 24, 100, 15)
        return distinct(np.r_[grid[grid < self.rate / 2], np.linspace(0, self.rate / 2, 33)[1:]], 1e-9)

    def sensitivity(self, frequencies: Array) -> Array:
        """Return the response of the computers' results to what is added to them."""
        return self.periodic.results(self.periodic.cycle.result_inputs, frequencies)

    def change_from_samples(self, frequencies: Array) -> Array:
        """Return the response of q, the change of the results over a period, to what is added to the samples."""
        cycle = self.periodic.cycle
        step = -np.expm1(-1j * frequencies * cycle.period) / cycle.period
        return np.asarray(step[:, None, None] * self.periodic.results(cycle.sample_inputs, frequencies))

    def _through_hold(self, frequencies: Array) -> Array:
        """Return the terms at these frequencies that a change q of the results causes in z."""
        held = np.exp(-1j * np.outer(frequencies, self._delays)) / (1j * frequencies[:, None])
        return np.asarray(self._open.at(frequencies, slice(self._writes))[:, self._reads :] * held[:, None])

    @cached_property
    def _typical_results(self) -> Array:
        """The size of each entry of the response of the results to the samples. Its rounding is in proportion."""
        frequencies = self.rate * np.array([1e-3, 0.03, 0.2, 0.45])
        return np.asarray(np.abs(self.periodic.results(self.periodic.cycle.sample_inputs, frequencies)).max(axis=0))

    def _terms(self, frequencies: Array, shifts: Sequence[Array | float] = ()) -> list[Array]:
        """Return the response at the frequency of w, and at each of some shifts from it; NaN if lost in rounding."""
        outer = self._open.at(frequencies, slice(self._writes, None))
        sampled, found = outer[:, : self._reads], []
        change = self.change_from_samples(frequencies) @ sampled
        steps = np.abs(np.expm1(1j * frequencies * self.periodic.cycle.period))[:, None, None] * self.rate / math.tau
        for shift in (None, *shifts):
            through = self._through_hold(frequencies if shift is None else frequencies + shift)
            direct = outer[:, self._reads :] if shift is None else 0.0
            total = direct + through @ change
            terms = np.abs(direct) + steps * np.abs(through) @ self._typical_results @ np.abs(sampled)
            total[~(np.abs(total).max(axis=(1, 2)) >= _NOISE * terms.max(axis=(1, 2)))] = math.nan
            found.append(total)
        return found

    def responses(self, frequencies: Array) -> Array:
        return self._terms(np.maximum(frequencies, 1e-9 * self.rate))[0]

    def gains(self, frequencies: Array) -> Array:
        """Count the two nearest aliases, and the one below the Nyquist frequency. With several rates, count all."""
        frequencies = np.clip(frequencies, 1e-9 * self.rate, self._farthest * (1 + 1e-9))
        if not self._has_one_rate:
            return np.array([self.gain(frequency) for frequency in frequencies])
        turns = np.maximum(np.round(frequencies / self.rate), 2)
        shifts = [k * self.rate * (1 + 1e-13) for k in (1, -1, -turns)]  # No alias is then exactly at zero.
        own, *aliases = self._terms(frequencies, shifts)
        stacked = np.nan_to_num(np.concatenate([own, *aliases], axis=1), posinf=0, neginf=0)
        return np.where(np.isfinite(own).all(axis=(1, 2)), largest_singular_values(stacked), 0.0)

    def peak(self, band: Band) -> tuple[float, float]:
        """The frequencies of slow poles, which the scan may have left out, are tried too."""
        sizes = distinct(np.abs(self.periodic.poles), 0.5)
        sizes = sizes[(max(band[0], 1e-9 * self.rate) <= sizes) & (sizes <= band[1])]
        hidden = sizes[np.isnan(self.responses(sizes)).any(axis=(1, 2))] if self._has_one_rate else sizes[:0]
        return max([super().peak(band), *((self.gain(size), size) for size in hidden[-_RIVALS:].tolist())])

    @property
    def _farthest(self) -> float:
        """A multiple of the rate, at which an input folds to zero frequency, and which stands for infinity."""
        return math.ceil(_FAR * max(span(self._open.poles)[1] / self.rate, 1)) * self.rate

    def gain(self, frequency: float) -> float:
        return self.periodic.gain(frequency if frequency < math.inf else self._farthest)

    def h2_norm(self) -> float:
        return self.periodic.h2_norm()


def exact_case(loop: HybridLoop, case: Mapping[str, Any], reach: float, error: float = EPSILON) -> ExactCase:
    """Return a case of a loop, whose delays have approximants that are within `error` of them up to `reach`."""
    return (SampledCase if loop.samplers else DelayedCase)(loop, *fixed_plant(loop, case), reach, error)
