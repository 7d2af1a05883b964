"""The bad samples that are known of one plant, and the search that adds to them."""

from __future__ import annotations

import numpy as np

from ...common.budget import Budget
from ...numerics.grids import span
from ...numerics.linear import Array
from ...numerics.peaks import find_peaks
from .controller import Controller, Loops
from .plant import Plant, Samples

_SPREAD, _REVISITED = 24, 12
"""In each search, so many cases are spread over the schedule's range, and so many are among the worst known."""
_PEAKS, _PEAK_SHARE = 4, 0.4
"""So many peaks of a case are climbed, down to this share of its highest: in another case they may be far higher."""
_MOST_SAMPLES = 900
"""Several times what holds a design of some fifty tunables. A step's cost is in proportion to it."""
_MOST_SUSPECTS = 8


class Pool:
    """`suspects` are the last cases that some design made unstable. Every search tries them again."""

    def __init__(self, plant: Plant, random: np.random.Generator) -> None:
        self.plant, self._random = plant, random
        self.suspects: list[Array] = []
        self._samples: Samples | None = None

    def loops(self, controller: Controller) -> Loops:
        assert self._samples is not None, "a search comes first"
        return controller.loops(self.plant.schedule(self._samples.case), self._samples)

    def unstable_case(self, controller: Controller) -> Array | None:
        """Return a suspect that is unstable with this controller, if there is one."""
        for case in self.suspects:
            if self.plant.closed_loop(case, controller.frozen(self.plant.schedule(case))).unstable_pole is not None:
                return case
        return None

    def search(self, controller: Controller, budget: Budget) -> bool:
        """Climb from the peaks of some cases and keep the samples. Return whether all those cases are stable."""
        plant, is_stable = self.plant, self.unstable_case(controller) is None
        found = [] if self._samples is None else [self._samples]
        for case in self._cases(controller):
            budget.check()
            schedule = plant.schedule(case)
            loop = plant.closed_loop(case, controller.frozen(schedule))
            peaks = find_peaks(loop, share=_PEAK_SHARE)[:_PEAKS]
            if (pole := loop.unstable_pole) is not None:
                is_stable, self.suspects = False, [case, *self.suspects][:_MOST_SUSPECTS]
                peaks.append(abs(pole.imag))
            # A sample needs a finite frequency above zero. This far from the poles, the response is at its limit.
            slowest, fastest = span(loop.poles)
            frequencies = np.clip(peaks, 1e-4 * slowest, 1e4 * fastest)
            gains, _ = controller.responses(np.full(len(frequencies), schedule), frequencies)
            found += [plant.bad_sample(case, *pair) for pair in zip(frequencies, gains, strict=True)]
        self._samples = Samples.joined(found)
        return is_stable

    def _ranked(self, logarithms: Array, greed: float) -> Array:
        """Return a random order, in which a sample's chance to come first is its gain to the power `greed`."""
        return np.argsort(-greed * logarithms - self._random.gumbel(size=len(logarithms)))

    def _cases(self, controller: Controller) -> Array:
        """Draw cases near the corners at schedules all over the range, and others near the worst that are known."""
        random = self._random
        cases = random.choice([-1 + 0j, 1 + 0j], (_SPREAD, self.plant.case_size))
        cases *= np.where(random.random(cases.shape) < 0.1, random.random(cases.shape), 1)
        # The worst is often at an end of the range, so the strata reach a little past it.
        schedules = (1.05 * (2 * (np.arange(_SPREAD) + random.random(_SPREAD)) / _SPREAD - 1)).clip(-1, 1)
        cases[:, 0] = schedules
        if self._samples is None:
            return cases
        known, logarithms = self._samples.case, np.log(self.loops(controller).gains[:, 0])
        for index in range(random.integers(2), _SPREAD, 2):  # Every other one takes a bad case of a schedule nearby.
            distances = (known[:, 0].real - schedules[index]) / 0.3
            cases[index, 1:] = known[self._ranked(logarithms - distances**2, 8)[0], 1:]
        worst = known[self._ranked(logarithms, 40)[:_REVISITED]]
        worst[:, 0] = (worst[:, 0].real + 0.02 * random.standard_normal(len(worst))).clip(-1, 1)
        return np.vstack([worst, cases])

    def prune(self, controller: Controller) -> None:
        """Drop samples of low gain. Some stay by chance, so that a step cannot spoil what is good for free."""
        assert self._samples is not None
        self._samples = self._samples[self._ranked(np.log(self.loops(controller).gains[:, 0]), 16)[:_MOST_SAMPLES]]
