"""Bounds the norm over one box, with whichever methods suit the size of the system."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from ...bounding.cover_search import search_for
from ...certificate.family import Box, Family
from ...certificate.h2.plant import H2Plant
from ...certificate.norms import Case, Norm
from .attempt import Aim, Attempt
from .correction import Fit, fit_correction
from .lyapunov import count_unknowns, seek_storage
from .majorant import seek_majorant

_OVERHEAD = 0.01
"""The work that any attempt costs."""
_CHEAP_UNKNOWNS = 1200
"""Up to this size a Lyapunov function takes a few seconds at most, and is tried first."""
_MOST_UNKNOWNS = 3500
"""Beyond this size, its Newton matrix takes 100 MB, and a step takes over half a second."""
_LOOSE = 1.1**2
"""A costly Lyapunov function is sought only if the squared bound is still this far above the worst case found."""
_ROOMY, _ROUGHNESS = 1.1**2, 6.0
"""With a goal this far above the worst case, a majorant may do with no correction. It is tried if the goal allows for
this multiple of the spread that a few samples show."""

_FAILURES = (ValueError, ArithmeticError)
"""What a singular matrix, an ill-posed point or an overflow raises. The box then keeps its wider bound."""


class Method(NamedTuple):
    """A kind of piece, and the form of the plant that it is for. The forms can differ greatly in tightness."""

    kind: Literal["storage", "spectrum"]
    transposed: bool
    enriched: bool = False
    stacked: bool = False


@dataclass(frozen=True)
class Task:
    """With no `method`, all that suit are tried. `first` says that the box is not a part of one tried before."""

    family: Family
    box: Box
    aim: Aim
    method: Method | None
    first: bool


@dataclass(frozen=True)
class Outcome:
    """The best attempt, its method if it proved anything, the work of all attempts, and the worst case met."""

    attempt: Attempt
    method: Method | None
    work: float
    witness: Case


def suits_majorant(family: Family) -> bool:
    """Whether a Lyapunov function, whose matrix has a row for each state and channel, is impossible or costly."""
    return bool(family.extra or family.is_banded or (family.states + family.order) ** 2 / 2 > _CHEAP_UNKNOWNS)


def bound_box(task: Task) -> Outcome:
    search = search_for(task.family, task.box, Norm("h2"), task.aim.deadline)
    if not task.family.is_banded:
        search.visit(task.box.center)
    trial = _Trial(task)
    if not search.best.unstable:
        with np.errstate(all="ignore"), contextlib.suppress(*_FAILURES):
            trial.run()
    if not (search.best.unstable or (task.family.is_banded and trial.best.square <= task.aim.goal)):
        if task.family.is_banded:
            search.visit(task.box.center)
        chart = task.family.whole_turns(task.box)[0]
        search.visit(task.family.point(chart, trial.best.suspect))
        search.visit(task.family.point(chart, np.sign(trial.best.suspect)))
        if not search.best.unstable and search.best.value**2 > task.aim.found * (1 + 1e-6):
            search.explore([search.best.point], effort=0.2)
    return Outcome(trial.best, trial.method, trial.work, search.best)


class _Trial:
    def __init__(self, task: Task) -> None:
        self._task = task
        self.best, self.work = self._blank(), _OVERHEAD
        self.method: Method | None = None

    def _blank(self) -> Attempt:
        count = len(self._task.box.low)
        return Attempt(np.zeros(count), np.zeros(count), work=_OVERHEAD)

    def _plant(self, method: Method) -> H2Plant:
        return H2Plant.of(self._task.family, self._task.box, method.transposed, method.enriched)

    def run(self) -> None:
        task, aim = self._task, self._task.aim
        if task.method and task.method.kind == "storage":
            return self._try_storage(task.method)
        if task.method:
            return self._try_spectrum(*self._best_fit([task.method]), aim.allowance)
        is_roomy = task.first and aim.goal > _ROOMY * aim.found and suits_majorant(task.family)
        if is_roomy or task.family.extra or task.family.is_banded or task.family.whole_turns(task.box)[1]:
            sides = [Method("spectrum", side) for side in (False, True)]
            return self._try_spectrum(*self._best_fit(sides), aim.allowance)
        forms = [Method("storage", side) for side in (False, True)]
        unknowns = min(self._count(method) for method in forms)
        cheap = unknowns <= _CHEAP_UNKNOWNS
        if cheap:
            for method in forms:
                self._try_storage(method)
            self._try_richer(forms[0])
        if self.best.square <= aim.goal or (self.method and not task.first):
            return None
        side, fit = self._best_fit([Method("spectrum", side) for side in (False, True)])
        costly = forms if task.first and not cheap and unknowns <= _MOST_UNKNOWNS else []
        if fit.typical + fit.excess > _LOOSE * aim.found:
            while costly:
                self._try_storage(costly.pop(0))
        # Beside a Lyapunov function, the spectrum is only a second opinion.
        allowance = min(aim.allowance, 0.3 + 3 * self.work) if cheap or self.method else aim.allowance
        self._try_spectrum(side, fit, allowance)
        while costly and self.best.square > _LOOSE * aim.found:
            self._try_storage(costly.pop(0))

    def _aim(self, allowance: float) -> Aim:
        aim = self._task.aim
        return replace(aim, known=min(aim.known, self.best.square), allowance=allowance - self.work)

    def _try_storage(self, method: Method) -> None:
        aim, attempt = self._task.aim, self._blank()
        if self.best.square > aim.goal and self.work < aim.allowance:
            with contextlib.suppress(*_FAILURES):
                seek_storage(self._plant(method), method.stacked, self._aim(aim.allowance), attempt)
            self._keep(attempt, method)

    def _count(self, method: Method) -> int:
        return count_unknowns(self._plant(method), method.stacked)

    def _try_richer(self, default: Method) -> None:
        """Go on from the best plain form to those with more unknowns, as far as they stay cheap."""
        plain = self.method or default
        stacked, rich = plain._replace(stacked=True), plain._replace(enriched=True)
        if self._count(plain) < self._count(stacked) <= _CHEAP_UNKNOWNS:
            self._try_storage(stacked)
        for method in (rich._replace(stacked=True), rich):
            if self._count(plain) < self._count(method) <= _CHEAP_UNKNOWNS:
                return self._try_storage(method)

    def _best_fit(self, methods: list[Method]) -> tuple[Method, Fit]:
        """Return the method that samples predict to be tightest, leaving out one with far more inputs."""
        plants = {method: self._plant(method) for method in methods}
        widest = max(8, 2 * min(plant.inputs for plant in plants.values()))
        plants = {method: plant for method, plant in plants.items() if plant.inputs <= widest}
        aim, count = self._task.aim, len(self._task.box.low)
        if self._task.first and aim.goal > _ROOMY * aim.found:
            method = min(plants, key=lambda each: plants[each].inputs)
            rough = fit_correction(plants[method], count, aim.deadline, is_rough=True)
            self.work += rough.work
            if aim.found + _ROUGHNESS * rough.excess < aim.goal:
                return method, rough
        fits = {method: fit_correction(plant, count, aim.deadline) for method, plant in plants.items()}
        self.work += sum(fit.work for fit in fits.values())
        return min(fits.items(), key=lambda item: item[1].excess)

    def _try_spectrum(self, method: Method, fit: Fit, allowance: float) -> None:
        aim, attempt = self._task.aim, self._blank()
        if self.best.square > max(aim.goal, fit.typical + fit.excess):
            with contextlib.suppress(*_FAILURES):
                seek_majorant(self._plant(method), fit, self._aim(allowance), attempt)
            attempt.exhausted &= allowance == aim.allowance
            self._keep(attempt, method)
            attempt.work += fit.work

    def _keep(self, attempt: Attempt, method: Method) -> None:
        self.work += attempt.work
        if attempt.piece is not None and 0 < attempt.square < self.best.square:
            box, form = self._task.box, {"transposed": method.transposed, "enriched": method.enriched}
            attempt.piece |= {"low": box.low, "high": box.high} | {name: np.array(form[name]) for name in form}
            self.best, self.method = attempt, method
        elif self.method is None and not self.best.branching_scores.any():
            self.best = replace(attempt, square=math.inf, piece=None)
