"""Searches for bad cases: a large norm, an unstable pole, an ill-posed point. What it finds is a lower bound."""

from __future__ import annotations

import contextlib
import copy
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import scipy.optimize

from ..certificate.family import Box, Family, channels_as_signals
from ..certificate.norms import Case, Norm
from ..common.budget import Budget, OutOfTime, check_time
from ..common.errors import IllPosedError
from ..numerics.frozen import Frozen
from ..numerics.grids import span
from ..numerics.linear import Array, nonzero
from ..numerics.modal import Modes
from ..numerics.peaks import FAR, Band, find_peaks
from .climbing import climb, mirrored
from .perturbation import Perturbed

NEIGHBOURHOOD = 1.4
"""Peaks whose frequencies are within this factor count as one."""
MANY_STATES = 60
"""From here on, a search takes long enough to be shared among workers, and to be sparing with samples."""
_VERY_MANY_STATES, _WORTHWHILE = 150, 1.05
"""From here on, climbs use the response and not the poles. One that beats the samples by this factor goes on."""
_RESTARTS, _MOST_ROUNDS, _ROUND_GAIN = 6, 3, 5e-3
"""A peak gets so many new starts in each round. Another round follows if the gain has risen by this share."""
_RIVAL = 0.9
"""A second peak gets new starts too if it reaches this share of the highest."""
_MOST_SAMPLED = 20
"""In a large system, parameters beyond this many add no samples: each sample is costly, and ascents do the rest."""
_SAMPLES_PER_TASK = 12
"""Enough work to be worth sending to a worker."""


class Unstable(Exception):
    """Ends a search for a large norm, since nothing is worse."""


class Search:
    """Local and multi-start searches in a box. `best` is always the worst case seen, even after an interruption.

    The `local_maxima` serve as starts elsewhere. Below `best`, their values may be estimates.
    """

    def __init__(self, family: Family, box: Box, norm: Norm, deadline: float = math.inf, seed: int = 0) -> None:
        if family.is_banded and norm.kind == "stability":
            norm = Norm("stability", family.axis)
        self.family, self.box, self.norm, self.deadline = family, box, norm, deadline
        self.best = Case(box.clip(family.nominal), -math.inf)
        self.local_maxima: list[Case] = []
        self.last_pushed = self.best.point
        self._free = np.flatnonzero(box.radius > 0)
        self._has_peaks = norm.kind == "hinf" or (norm.kind == "stability" and family.extra > 0)
        is_large = family.states >= _VERY_MANY_STATES and len(self._free) > 0
        self._climbs_response = is_large and norm.kind == "hinf" and not family.extra
        self._random = np.random.default_rng(seed)

    def _note(self, case: Case) -> Case:
        if (case.unstable, case.value) > (self.best.unstable, self.best.value):
            self.best = case
        return case

    def keep(self, case: Case) -> None:
        """Take a case that was evaluated elsewhere."""
        self._note(case)

    def _freeze(self, point: Array) -> Frozen:
        try:
            return self.family.at(point)
        except IllPosedError:
            self._note(Case(point, math.inf, math.inf, unstable=True))
            raise Unstable from None

    def _stable(self, point: Array) -> Frozen:
        system = self._freeze(point)
        if (pole := system.unstable_pole) is not None:
            self._note(Case(point, math.inf, abs(pole.imag), unstable=True))
            raise Unstable
        return system

    def _measure(self, point: Array, band: Band) -> tuple[Case, Array]:
        system = self._stable(point)
        value, frequency, gradient = 0.0, None, np.zeros(len(point))
        if self._has_peaks and self.family.extra:
            return self._measure_dynamics(point, self._perturbed(system), band)
        system = system.signals(slice(self.family.extra, None)) if self.family.extra else system
        if self.norm.kind == "hinf":
            frequency = find_peaks(system, band)[0]
            values, gradients = system.singular_values(frequency)
            value, gradient = float(values[0]), gradients[0]
        elif self.norm.kind == "h2":
            value, gradient = system.h2_norm()
            if not self.family.is_strictly_proper and system.parts[3].any():
                value, frequency = math.inf, math.inf
        return self._note(Case(point, value, frequency)), gradient

    def _perturbed(self, system: Frozen) -> Perturbed:
        kept = system if self.norm.kind == "hinf" else system.signals(slice(self.family.extra))
        return Perturbed(kept, self.family.blocks, self.box.bound)

    def _measure_dynamics(self, point: Array, system: Perturbed, band: Band) -> tuple[Case, Array]:
        # A real system is real at zero and at infinite frequency, so a complex witness needs one just inside.
        slowest, fastest = span(system.poles)
        frequency = find_peaks(system, band)[0] if system.states else float(np.clip(1.0, *band))
        frequency = float(np.clip(frequency, min(1e-6 * slowest, band[1]), max(1e6 * fastest, band[0])))
        value, gradient, blocks = system.worst(frequency)
        if self.norm.kind == "stability" and value >= 1:
            self._note(Case(point, math.inf, frequency, True, blocks))
            raise Unstable
        return self._note(Case(point, value, frequency, False, blocks)), gradient

    def _destabilize(self, act: Callable[[Search], None]) -> None:
        """Let a search of its own look for dynamics that destabilise, which no norm of the stable cases shows."""
        if self.family.extra and self.norm.kind != "stability":
            search = Search(self.family, self.box, Norm("stability"), self.deadline)
            act(search)
            if search.best.unstable:
                self.best = search.best
                raise Unstable

    def visit(self, point: Array) -> None:
        """Evaluate one point, whatever the time."""
        with contextlib.suppress(Unstable):
            self._measure(point, self.norm.band)

    def _maximize(self, function: Callable[[Array], tuple[float, Array]], start: Array, coarse: float) -> Array:
        """Climb from `start`. On a large system, stop once a step gains less than `coarse`."""
        free, box = self._free, self.box
        if not len(free):
            return start

        def point(x: Array) -> Array:
            result = start.copy()
            result[free] = (box.low[free] * (1 - x) + box.high[free] * (1 + x)) / 2
            return box.clip(result)

        def negated(x: Array) -> tuple[float, Array]:
            check_time(self.deadline)
            value, gradient = function(point(x))
            return -value, -np.nan_to_num(gradient[free]).clip(-1e100, 1e100) * box.radius[free]

        x = (start - box.center)[free] / box.radius[free]
        options = {
            "maxfun": 60,
            "maxls": 8,
            "ftol": coarse if self.family.states >= MANY_STATES else 1e-11,
            "gtol": 1e-10,
        }
        return point(scipy.optimize.minimize(negated, x, jac=True, bounds=[(-1, 1)] * len(x), options=options).x)

    def _climb(self, start: Array, frequency: float | None) -> None:
        """Raise the peak near `frequency`, or the highest one, to a local maximum over the box."""
        band = whole = self.norm.band
        if frequency is not None and self.family.states and 0 < frequency < math.inf:
            band = max(whole[0], frequency / NEIGHBOURHOOD), min(whole[1], frequency * NEIGHBOURHOOD)
        first, gradient = self._measure(start, band)
        if not 0 < first.value < math.inf:
            return
        # A norm that barely changes must still be climbed, so the objective is scaled to a slope of about one.
        slope = float(np.clip(np.abs(gradient * self.box.radius).max(initial=0) / first.value, 1e-4, 1))

        def logarithm(point: Array) -> tuple[float, Array]:
            case, gradient = self._measure(point, band)
            value = min(max(case.value, 1e-300), 1e300)
            return math.log(value / first.value) / slope, gradient / (value * slope)

        maximum, _ = self._measure(self._maximize(logarithm, start, 1e-6), band)
        if band != whole and maximum.frequency in band and maximum.frequency not in whole:
            self._climb(maximum.point, None)
        else:
            self.local_maxima.append(maximum)

    def _climb_response(self, start: Array, frequency: float, seed: int | None, to_the_top: bool = False) -> None:
        """Raise the peak near a frequency, with the poles found only once it is at its top.

        With a `seed`, some parameters of the start are mirrored first.
        """
        family = self.family
        chart = min(family.charted(self.box), key=lambda chart: np.abs(chart.clip(start) - start).sum())
        if not (modes := Modes.of(channels_as_signals(family, chart, True))):
            return self._climb(start, frequency)
        check_time(self.deadline)
        normalized = np.clip((start - chart.center) / nonzero(chart.radius), -1, 1)
        normalized = normalized if seed is None else mirrored(normalized, np.random.default_rng(seed))
        found = climb(modes.response, family.sizes, 0, normalized, frequency, self.norm.band, to_the_top)
        point = family.point(chart, found.normalized)
        if found.gain > self.best.value:
            self.local_maxima.append(self._measure(point, self.norm.band)[0])
        else:
            self._stable(point)
            self.local_maxima.append(Case(point, found.gain, found.frequency))

    def _climb_further(self, worthwhile: float, budget: Budget | None) -> None:
        """Take the worst case to its very top, and start again near the highest peaks, in rounds, while that gains."""
        seeds, before = itertools.count(), 0.0
        for _ in range(_MOST_ROUNDS):
            best, floor = self.best, max(worthwhile, _RIVAL * self.best.value)
            if not best.value > before * (1 + _ROUND_GAIN):
                break
            peaks = [(case.value, case.frequency or 0.0, case.point) for case in self.local_maxima]
            leaders = _leaders([peak for peak in peaks if peak[0] > floor], 2, 1)
            starts: list[tuple] = [(best.point, best.frequency or 0.0, None, True)]
            starts += [(point, peak, next(seeds)) for _, peak, point in leaders for _ in range(_RESTARTS)]
            list(self._share([(Search._climb_response, start) for start in starts if start[1] < math.inf], budget))
            before = best.value

    def _push(self, start: Array, pole: complex) -> None:
        """Move one pole as far right as it will go, following it by its first-order change."""
        size = abs(pole) or 1.0
        trail: list[tuple[Array, complex, Array]] = [(start, pole, np.zeros(len(start)))]

        def real_part(point: Array) -> tuple[float, Array]:
            system = self._freeze(point)
            if (unstable := system.unstable_pole) is not None:
                self._note(Case(point, math.inf, abs(unstable.imag), unstable=True))
            near, known, slope = min(trail, key=lambda step: np.abs((step[0] - point) / nonzero(self.box.radius)).sum())
            expected = known + slope @ (point - near) if unstable is None else unstable
            index = np.argmin(np.abs(system.poles - expected))
            trail.append((point, system.poles[index], system.pole_gradients()[index]))
            return trail[-1][1].real / scale, trail[-1][2].real / scale

        scale = max(abs(pole.real), 1e-6 * size)
        self.last_pushed = end = self._maximize(real_part, start, 1e-3)
        if (unstable := self._freeze(end).unstable_pole) is not None:
            self.best = Case(end, math.inf, abs(unstable.imag), unstable=True)

    def _threats(self, system: Frozen, point: Array) -> list[tuple[float, complex]]:
        """Rate the poles by the share of the way to the axis that they would cover, to first order, within the box."""
        slopes = np.nan_to_num(system.pole_gradients().real)
        drifts = np.maximum(slopes * (self.box.high - point), slopes * (self.box.low - point)).sum(axis=1)
        shares = (drifts + 1e-3 * np.abs(slopes) @ self.box.radius) / np.maximum(-system.poles.real, 1e-300)
        kept = system.counts & (system.poles.imag >= 0)
        return [(float(share), pole) for share, pole in zip(shares[kept], system.poles[kept], strict=True)]

    def _seek_singular(self, normalized: Array) -> None:
        """Visit the ill-posed points on the line from the box's centre through a normalised point."""
        for box in self.family.charted(self.box) if self.family.order else ():
            order = self.family.order
            loop = self.family.over(box).matrix[:order, :order] * np.repeat(
                normalized, np.array(self.family.sizes, int)
            )
            for root in np.linalg.eigvals(loop):
                if abs(root.imag) <= 1e-6 * abs(root) and abs(root.real) >= np.abs(normalized).max() * (1 - 1e-9) > 0:
                    self._stable(self.family.point(box, normalized / root.real))

    def _samples(self, count: int) -> Iterable[Array]:
        """Yield corners and interior points in turn. An angle that spans a turn has no corners."""
        box = self.box
        turning = np.array([variable.turn for variable in self.family.variables]) * box.radius > 0.3
        for index in range(count if len(self._free) else 0):
            share = self._random.random(len(box.low))
            share = share if index % 3 == 2 else np.where(turning, share, share.round())
            yield box.clip(box.low * (1 - share) + box.high * share)

    def follow(self, normalized: Array, frequency: float, chart: Box | None = None) -> None:
        """Search locally from a normalised point of the box, or of a `chart` in it, around one frequency."""
        start = self.family.point(chart or self.box, normalized)
        with contextlib.suppress(Unstable, IllPosedError):
            self._destabilize(lambda search: search.follow(normalized, frequency))
            self._seek_singular(normalized)
            poles = self._freeze(start).poles
            if len(poles) and math.isfinite(frequency):
                self._push(start, poles[np.argmin(np.abs(poles - 1j * frequency))])
            if self._has_peaks and not self.best.unstable:
                if self.norm.band[0] <= frequency <= self.norm.band[1]:  # A peak may hide under a flat response.
                    self._measure(start, (frequency, frequency))
                self._climb(start, frequency)

    def explore(self, starts: Sequence[Array] = (), effort: float = 1.0, budget: Budget | None = None) -> None:
        """Sample the box, then climb from the most promising samples: the best of each peak, and of each pole.

        The workers of a `budget` share the work, which changes nothing in the result.
        """
        with contextlib.suppress(Unstable, IllPosedError):
            self._destabilize(lambda search: search.explore(starts, effort, budget))
            self._explore([self.box.clip(self.family.nominal), *starts], effort, budget)
        if self.best.unstable and not self.best.blocks and math.isfinite(self.best.frequency or 0):
            # Go deeper, so that the witness is clearly unstable.
            with contextlib.suppress(Unstable):
                pole = self._freeze(self.best.point).unstable_pole
                self._push(self.best.point, pole or 0j)

    def _explore(self, starts: Sequence[Array], effort: float, budget: Budget | None) -> None:
        if self.best.value == -math.inf:
            self._measure(starts[0], self.norm.band)
        counted = len(self._free) if self.family.states < MANY_STATES else min(len(self._free), _MOST_SAMPLED)
        counted //= 3 if self._climbs_response else 1
        points = [*starts, *self._samples(int(effort * (12 + 6 * counted)))]
        size = _SAMPLES_PER_TASK // (2 if self._climbs_response else 1)
        groups = [points[first : first + size] for first in range(0, len(points), size)]
        heights: list[tuple] = []
        threats: list[tuple] = []
        for more_heights, more_threats in self._share([(Search._rate, (group,)) for group in groups], budget):
            heights, threats = heights + more_heights, threats + more_threats
        jobs: list[_Job] = [(Search._climb, (point, peak)) for _, peak, point in _leaders(heights, int(6 * effort), 3)]
        if self._climbs_response:
            # Each step of such a climb costs a thirtieth, so there is time for the lower peaks too.
            finite = [height for height in heights if height[1] < math.inf]
            leaders = _leaders(finite, int(14 * effort), 1)
            jobs = [(Search._climb_response, (point, peak, None)) for _, peak, point in leaders] or jobs
        if len(self._free):
            leaders = _leaders(threats, int(4 * effort), 2)
            pushes: list[_Job] = [(Search._push, (point, pole)) for share, pole, point in leaders if share > 0.2]
            jobs = (
                pushes + jobs if self._climbs_response else jobs + pushes
            )  # The longest first, for the workers' sake.
            jobs += [(Search._seek_singular, (self._random.choice([-1.0, 1.0], len(self.box.low)),)) for _ in range(3)]
        list(self._share(jobs, budget))
        if self._climbs_response:
            self._climb_further(_WORTHWHILE * max((height[0] for height in heights), default=0.0), budget)

    def _rate(self, points: Sequence[Array]) -> tuple[list[tuple], list[tuple]]:
        """Return the peaks at these points as (gain, frequency, point), and their poles as (threat, pole, point)."""
        heights: list[tuple] = []
        threats: list[tuple] = []
        for point in points:
            check_time(self.deadline)
            system = self._stable(point)
            threats += [(share, pole, point) for share, pole in self._threats(system, point)]
            if self._has_peaks:
                view = self._perturbed(system) if self.family.extra else system
                peaks = find_peaks(view, self.norm.band, share=0.05 if self._climbs_response else 0.5)
                gains = view.gains(np.minimum(peaks, FAR))
                heights += [(gain, peak, point) for gain, peak in zip(gains, peaks, strict=True)]
            elif self.norm.kind == "h2":
                heights.append((self._measure(point, self.norm.band)[0].value, None, point))
        return heights, threats

    def _share(self, jobs: Sequence[_Job], budget: Budget | None) -> Iterator[Any]:
        """Yield what each job returns, and keep what it found, until a case is unstable."""
        before = copy.copy(self)  # No job sees what another has found, so their order and their workers do not matter.
        tasks = [(before, *job) for job in jobs]
        for best, found, result, failure in budget.map(_work, tasks) if budget else map(_work, tasks):
            self._note(best)
            self.local_maxima += found
            if failure or best.unstable:
                raise failure or Unstable
            yield result


_Job = tuple[Callable[..., Any], tuple]


def _work(task: tuple[Search, Callable[..., Any], tuple]) -> tuple[Case, list[Case], Any, BaseException | None]:
    """Do a job on a copy of a search. Return its worst case, its local maxima, its result, and what ended it early."""
    search, method, arguments = copy.copy(task[0]), *task[1:]
    search.local_maxima, result, failure = [], None, None
    try:
        result = method(search, *arguments)
    except (Unstable, IllPosedError, OutOfTime, KeyboardInterrupt) as reason:
        failure = reason
    return search.best, search.local_maxima, result, failure


def _leaders(candidates: Sequence[tuple], count: int, per_frequency: int) -> list[tuple]:
    """Pick the best of (score, frequency or pole, point): few at any one frequency, and fewer of the lower scores."""
    chosen: list[tuple] = []
    for candidate in sorted(candidates, key=lambda candidate: -candidate[0]):
        size = abs(candidate[1] or 0)
        rivals = sum(size / NEIGHBOURHOOD <= abs(other[1] or 0) <= size * NEIGHBOURHOOD for other in chosen)
        if rivals < (per_frequency if len(chosen) == rivals else max(per_frequency - 1, 1)) and len(chosen) < count:
            chosen.append(candidate)
    return chosen
