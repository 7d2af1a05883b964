"""The search for multipliers: cutting planes over frequency, inside a greedy choice of the basis."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...common.budget import Budget
from ...numerics.grids import span
from ...numerics.linear import Array
from ...numerics.peaks import band_edges
from .loop import Loop, Problem
from .solver import minimize

_MOST_ROUNDS = 30
_MOST_CUTS = 12
"""The failing frequencies of one inequality that join the set in one round."""
_MOST_POLES = 8
_MOST_UNKNOWNS = 4000
"""A step's cost grows with the cube of the unknowns, and is several seconds here."""
_PATIENCE = 3
"""No more poles are added to the multipliers after so many that gain nothing."""
_STABILITY_ONLY = 1e30
"""With no gain to lower, any feasible point is enough."""
_NEGLIGIBLE = 1e-3
"""A gain below this share of the loop's unit is not worth lowering."""
_BINDING = 0.02
"""A frequency counts as binding if its multiplier is this share of the largest."""


class MultiplierSearch:
    """Holds the best proven bound `upper` at all times, with the `poles` of its multipliers."""

    def __init__(self, loop: Loop, hints: Sequence[float], tolerance: float, goal: float, limit: float | None) -> None:
        """Work stops at a bound of `goal`. Gains under `tolerance` are not sought, unless they reach `limit`."""
        self.upper = math.inf
        self.poles: tuple[complex, ...] = ()
        self.reason = "the time ran out before a multiplier was found"
        self._loop, self._tolerance, self._goal, self._limit = loop, tolerance, goal, limit
        self._frequencies = np.unique(np.r_[0.0, band_edges(loop.poles), hints, math.inf])
        self._pressed, self._pressure = self._frequencies, np.ones(len(self._frequencies))

    def run(self, budget: Budget, given: Sequence[complex] | None) -> None:
        poles, count, idle = tuple(given or ()), 0, 0
        while True:
            problem, before = self._loop.problem(poles), self.upper
            if problem.count == count or (count and problem.count > _MOST_UNKNOWNS):
                break
            count = problem.count
            budget.report(f"searching multipliers with {len(poles)} poles and {count} unknowns")
            self._solve(problem, poles, budget)
            idle = idle + 1 if self.upper > before * (1 - self._tolerance / 2) else 0
            if given is not None or self.upper <= self._goal or idle == _PATIENCE or len(poles) == _MOST_POLES:
                break
            poles += (self._next_pole(poles),)
        self.reason = "no multiplier was found: the loop may be unstable, or these constraints too coarse to tell"

    def _solve(self, problem: Problem, poles: tuple[complex, ...], budget: Budget) -> None:
        unit, accuracy = self._loop.unit, self._tolerance / 2
        near = [abs(pole.imag - pole.real * step) for pole in poles[-1:] for step in (-1, 0.4, 3)]
        self._frequencies = np.unique(np.r_[self._frequencies, near])
        for _ in range(_MOST_ROUNDS):
            cones = [inequality.cone(self._frequencies) for inequality in problem.inequalities]
            enough = _NEGLIGIBLE**2 if self._loop.has_gain else _STABILITY_ONLY
            solution = minimize(cones, problem.count, accuracy, enough, budget)
            self._pressure = np.broadcast_to(solution.pressure, self._frequencies.shape)
            self._pressed = self._frequencies
            if solution.x is None or (least := unit * math.sqrt(max(solution.x[0], _NEGLIGIBLE**2))) > self.upper * (
                1 - accuracy / 2
            ):
                return
            if self._limit and least < self._limit < least * (1 + accuracy):
                accuracy = max(self._limit / least - 1, 1e-6) * 0.99
            cuts = self._try(problem, solution.x, least * (1 + accuracy), poles, budget)
            if not cuts:
                return
            grown = np.unique(np.r_[self._frequencies, cuts])
            is_stuck = len(grown) == len(self._frequencies)
            # A looser bound may hold already, and is worth having if the time runs out or rounding is in the way.
            for looser in least * np.array([1.05, 1.5, 4, 20, 100] if is_stuck else [1.05, 1.5]):
                if looser < 0.95 * self.upper and not self._try(problem, solution.x, looser, poles, budget, cuts):
                    break
            if is_stuck:
                return
            self._frequencies = grown

    def _try(
        self,
        problem: Problem,
        x: Array,
        bound: float,
        poles: tuple[complex, ...],
        budget: Budget,
        suspects: Sequence[float] = (),
    ) -> list[float]:
        """Keep the bound if the multiplier x proves it. Otherwise return frequencies at which it fails."""
        x, chosen = np.r_[(bound / self._loop.unit) ** 2, x[1:]], self._frequencies
        moving = [inequality for inequality in problem.inequalities if inequality.states]
        if suspects and (cuts := [f for each in moving for f in each.failures(x, np.array(suspects), budget)]):
            return cuts
        between = np.r_[chosen, (chosen[1:] + chosen[:-1]) / 2]
        cuts = [f for each in moving for f in each.failures(x, np.r_[each.grid, between], budget)[:_MOST_CUTS]]
        cuts = cuts or [f for each in problem.inequalities for f in each.unproven_frequencies(x, budget)[:_MOST_CUTS]]
        if not cuts and bound < self.upper:
            self.upper, self.poles = float(bound), poles
        return cuts[: 2 * _MOST_CUTS]

    def _next_pole(self, poles: tuple[complex, ...]) -> complex:
        """Return a pole that tells the frequency which binds hardest from its rivals, and is unlike those so far."""
        slowest, fastest = span(self._loop.poles)
        order = np.argsort(-self._pressure)
        binding = self._pressed[order[self._pressure[order] >= _BINDING * self._pressure.max()]]
        binding = np.clip(binding, slowest / 3, fastest * 3)
        candidates = []
        for index, frequency in enumerate(binding):
            finest = np.abs(self._loop.poles - 1j * frequency).min(initial=frequency) / 2
            rivals = [f for f in np.delete(binding, index) if abs(f - frequency) > finest] or [frequency]
            for rival in rivals[:2]:
                width = abs(rival - frequency)
                is_narrow = bool(poles) and 0 < width < 0.6 * frequency
                candidates.append(complex(-width, frequency) if is_narrow else complex(-math.sqrt(frequency * rival)))
        candidates += [complex(-f / 2, f) for f in binding] + [complex(-f) for f in band_edges(self._loop.poles)]

        def novelty(pole: complex) -> float:
            return min([0.3, *(abs(pole - old) / abs(pole + old.conjugate()) for old in poles)])

        return max(candidates, key=novelty)
