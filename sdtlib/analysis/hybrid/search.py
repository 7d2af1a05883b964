"""Searches the exact cases of a hybrid loop for a bad one. Slopes come from differences, since exp(AT) is no LFT."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.optimize

from ...bounding.search import NEIGHBOURHOOD
from ...certificate.hybrid.loop import HybridLoop
from ...common.budget import Budget
from ...common.errors import IllPosedError, InvalidValueError, UnsupportedError
from ...numerics.linear import Array
from .cases import ROUGH, ExactCase, exact_case

_STEP = 5e-6
"""Of a difference, as a share of a range. Its error from curvature and from rounding is then about that too."""
_MOST_EVALUATIONS, _BRIEF_EVALUATIONS = 12, 3
"""Of one ascent, in a full search and in a brief one. Most end in a corner, after three or four."""
_ASCENTS = 2


@dataclass(frozen=True)
class Finding:
    """A `case` with the `value` that is to be raised, and where it shows. `detail` is the measure's own."""

    case: Mapping[str, Any]
    value: float
    frequency: float | None = None
    unstable: bool = False
    detail: Any = None


Measured = tuple[float, float | None, Any]
Measure = Callable[[ExactCase, Finding | None], Measured]
"""Returns the value of a stable case, its frequency and a detail. Given the finding in a case nearby, it is quick."""


def nothing(case: ExactCase, near: Finding | None) -> Measured:
    """The measure of a search for instability alone."""
    return 0.0, None, None


def samples_for(loop: HybridLoop) -> int:
    """Return how many random cases a search of a loop starts from."""
    return 8 + 2 * len(loop.used)


class _Unstable(Exception):
    """Ends a search, since nothing is worse."""


class ExactSearch:
    """`best` is always the worst case seen. It is unstable only if that has been confirmed to the last digits."""

    def __init__(self, loop: HybridLoop, measure: Measure, reach: float, seed: int, ranges: HybridLoop | None = None):
        """The search takes the ranges of the loop `ranges`, if one is given."""
        self.loop, self.reach, self._measure = loop, reach, measure
        parameters = (ranges or loop).parameters
        self._names = sorted(parameters.keys() & loop.used)
        self._low, self._high = np.array([parameters[name].range for name in self._names]).reshape(-1, 2).T
        angles = {variable.name for variable in loop.plant.variables if variable.turn}
        self._is_turning = np.array([name in angles for name in self._names], bool) & (self._high - self._low > 1)
        self._random, self._seen = np.random.default_rng(seed), list[Finding]()
        self._climbed: list[Finding] = []
        self.best = Finding({}, 0.0)
        with contextlib.suppress(_Unstable):
            self._confirm_unstable({})
            self.best = self._evaluate({})

    def precise(self, case: Mapping[str, Any], frequency: float | None = None) -> ExactCase:
        """Return a case whose delays are exact to the last digits, at least up to twice a frequency."""
        return exact_case(self.loop, case, precise_reach(self.loop, self.reach, frequency))

    def _confirm_unstable(self, case: Mapping[str, Any], frequency: float | None = None) -> None:
        try:
            pole = self.precise(case, frequency).unstable_pole(is_careful=True)
        except (IllPosedError, OverflowError):
            pole = complex(0, math.inf)
        if pole is not None:
            self.best = Finding(case, math.inf, abs(pole.imag), unstable=True)
            raise _Unstable

    def _evaluate(self, case: Mapping[str, Any]) -> Finding:
        try:
            exact = exact_case(self.loop, case, self.reach, ROUGH)
            if (pole := exact.unstable_pole()) is not None:
                self._confirm_unstable(case, abs(pole))
            value, frequency, detail = self._measure(exact, None)
        except (IllPosedError, OverflowError):
            self._confirm_unstable(case)
            return Finding(case, 0.0)
        except (np.linalg.LinAlgError, InvalidValueError):
            return Finding(case, 0.0)
        return self._note(Finding(case, value, frequency, False, detail))

    def _note(self, finding: Finding) -> Finding:
        self._seen.append(finding)
        if finding.value > self.best.value:
            self.best = finding
        return finding

    def _own(self, case: Mapping[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in case.items() if name in self.loop.quantities}

    def visit(self, cases: Iterable[Mapping[str, Any]]) -> None:
        """Evaluate these cases, whatever the time. Names that are not the loop's are ignored."""
        for case in map(self._own, cases):
            with contextlib.suppress(UnsupportedError, _Unstable):
                if not (self.best.unstable or any(case == finding.case for finding in self._seen)):
                    self._evaluate(case)

    def test_stability(self, cases: Iterable[Mapping[str, Any]]) -> None:
        """See whether one of these cases is unstable, which is quicker than to measure them."""
        with contextlib.suppress(UnsupportedError, _Unstable, np.linalg.LinAlgError, InvalidValueError):
            for case in map(self._own, cases) if not self.best.unstable else ():
                try:
                    if (pole := exact_case(self.loop, case, self.reach, ROUGH).unstable_pole()) is not None:
                        self._confirm_unstable(case, abs(pole))
                except (IllPosedError, OverflowError):
                    self._confirm_unstable(case)

    def explore(self, samples: int, budget: Budget, ascents: int = _ASCENTS) -> None:
        """Sample corners and inner points, then climb from the worst cases seen: the best of each peak.

        With fewer `ascents` than usual, each is brief too.
        """
        for index in range(samples if self._names else 0):
            budget.check()
            shares = self._random.random(len(self._names))
            corner = np.where(self._is_turning, shares, shares.round())
            self.visit([self._case({}, shares if index % 3 == 2 else corner)])
        leaders: list[Finding] = []
        for finding in sorted(self._seen, key=lambda finding: -finding.value):
            if len(leaders) < ascents and not any(_is_same_peak(finding, other) for other in leaders):
                leaders.append(finding)
        for finding in leaders:
            if not self.best.unstable and 0.5 * self.best.value <= finding.value:
                with contextlib.suppress(_Unstable):
                    self._climb(finding, budget, is_brief=ascents < _ASCENTS)

    def follow(self, case: Mapping[str, Any], frequency: float | None, is_unstable: bool, budget: Budget) -> None:
        """Search near a case that another system has shown to be bad, or even unstable, at a frequency."""
        with contextlib.suppress(_Unstable, UnsupportedError, IllPosedError, OverflowError):
            if self.best.unstable:
                return
            start = self._evaluate(self._own(case))
            if is_unstable and frequency is not None and frequency < math.inf:
                if frequency > self.reach and not self.loop.samplers:
                    self._confirm_unstable(start.case, frequency)
                self._push(start, frequency, budget)
            if not any(_is_same_peak(start, other) and other.value >= start.value for other in self._climbed):
                self._climb(start, budget)

    def visit_at(self, case: Mapping[str, Any], frequency: float) -> None:
        """Measure a stable case at one frequency, where a scan may have missed a peak."""
        with contextlib.suppress(UnsupportedError, ValueError, ArithmeticError):
            near = Finding(self._own(case), 0.0, frequency)
            exact = exact_case(self.loop, near.case, self.reach, ROUGH)
            if not self.best.unstable and exact.unstable_pole() is None:
                self._note(replace(near, value=self._measure(exact, near)[0]))

    def _case(self, rest: Mapping[str, Any], shares: Array) -> dict[str, Any]:
        point = np.clip(self._low * (1 - shares) + self._high * shares, self._low, self._high)
        return {**rest, **dict(zip(self._names, point.tolist(), strict=True))}

    def _climb(self, start: Finding, budget: Budget, is_brief: bool = False) -> None:
        def local(case: Mapping[str, Any], near: Finding) -> float:
            return math.log(self._measure(exact_case(self.loop, case, self.reach, ROUGH), near)[0])

        if 0 < start.value < math.inf:
            count = len(self._seen)
            self._ascend(start, local, budget, _BRIEF_EVALUATIONS if is_brief else _MOST_EVALUATIONS)
            if not is_brief:
                self._climbed.append(max([start, *self._seen[count:]], key=lambda finding: finding.value))

    def _push(self, start: Finding, frequency: float, budget: Budget) -> None:
        """Move the pole that is nearest to a frequency as far right as it will go."""

        def pole_near(case: Mapping[str, Any], place: complex) -> complex:
            poles = exact_case(self.loop, case, self.reach, ROUGH).poles
            return complex(poles[np.argmin(np.abs(poles - place))]) if len(poles) else -1.0

        first = pole_near(start.case, 1j * frequency)
        scale = max(abs(first.real), 1e-6 * abs(first)) or 1.0
        self._ascend(start, lambda case, _: pole_near(case, 1j * first.imag).real / scale, budget)

    def _ascend(
        self,
        start: Finding,
        height: Callable[[Mapping[str, Any], Finding], float],
        budget: Budget,
        most: int = _MOST_EVALUATIONS,
    ) -> None:
        """Raise a `height`, which takes a case and the finding in that case or in one very near."""
        values, unit = self.loop.nominal | dict(start.case), 0.0
        first = (np.array([values[name] for name in self._names]) - self._low) / (self._high - self._low)

        def negated(shares: Array) -> tuple[float, Array]:
            nonlocal unit
            budget.check()
            case = self._case(start.case, shares)
            found = start if np.array_equal(shares, first) else self._evaluate(case)
            here, steps = height(case, found), np.where(shares > 0.5, -_STEP, _STEP)
            moved = [height(self._case(start.case, shares + step), found) for step in np.diag(steps)]
            slopes = np.nan_to_num((np.array(moved) - here) / steps)
            # The first step of the method is the gradient itself, which in this unit reaches the corners at once.
            unit = unit or float(np.median(np.abs(slopes))) / 2 or float(np.abs(slopes).max()) or 1.0
            return -here / unit, -slopes / unit

        options = {"maxfun": most, "maxls": 4, "ftol": 1e-7, "gtol": 1e-4}
        with contextlib.suppress(ValueError, ArithmeticError):
            if self._names:
                scipy.optimize.minimize(negated, first, jac=True, bounds=[(0, 1)] * len(first), options=options)

    def spread(self, count: int) -> list[Finding]:
        """Return `best`, and up to so many of the first stable cases that were seen, which lie far apart."""
        return [self.best, *(finding for finding in self._seen[1 : 1 + count] if finding is not self.best)]

    def confirmed(self) -> Finding:
        """Return `best`, with its value to the last digits."""
        best = self.best
        if best.unstable or not 0 < best.value < math.inf or not self.loop.delays:
            return best
        value, frequency, detail = self._measure(self.precise(best.case, best.frequency), best)
        return replace(best, value=value, frequency=frequency, detail=detail)


def precise_reach(loop: HybridLoop, reach: float, frequency: float | None) -> float:
    """Return the reach for a result at some frequency. In a sampled loop, the first aliases count too."""
    reach = 3 * reach if loop.samplers else reach
    return max(reach, 2 * frequency) if frequency is not None and frequency < math.inf else reach


def _is_same_peak(first: Finding, second: Finding) -> bool:
    low, high = sorted((first.frequency or 0.0, second.frequency or 0.0))
    return high <= NEIGHBOURHOOD * low and getattr(first.detail, "channel", 0) == getattr(second.detail, "channel", 0)
