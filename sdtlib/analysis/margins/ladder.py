"""Proves a margin that is a question of stability: aims just under the witness, and steps down where that fails."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...bounding.bounds import Bounds
from ...bounding.cells import USUAL_NODES, Target, node_work
from ...bounding.proof import Proof
from ...certificate.certificate import Certificate
from ...certificate.family import Box, Family
from ...certificate.margins.arcs import Arcs, check_arcs
from ...certificate.margins.kinds import auxiliary, no_margin, opened
from ...certificate.norms import Case, Norm
from ...certificate.pieces import Rejected
from ...common.budget import Budget
from ...lft.system import UncertainSystem
from ..worst_case.gain import WorstCase
from .arc_proof import prove_arcs
from .arc_sweep import Gap
from .discrete_delay import DiscreteDelaySearch
from .witness import Witness, WitnessSearch

_STABILITY = Norm("stability")
_NOMINAL_TOLERANCE = 1e-4
"""A loop with nothing uncertain is bounded this tightly, since that costs little."""
_MOST_FAILURES = 12
_SEARCH_SHARE = 0.5
"""The share of the time for searches, so that some is left for the proof."""
_FIRST_SHARE = 0.7
"""The share of the time for going straight at the goal. The rest is for easier sizes, if that did not succeed."""


def opening_work(family: Family, kind: str) -> float:
    """Return about the work of a proof for one opening. Arcs take each half of a turn by itself."""
    return USUAL_NODES * node_work(family) * (len(family.charted(family.ranges())) if kind in ("phase", "delay") else 1)


class Ladder:
    """`proven` holds a size and its certificate for each opening of the loop. It is valid at any moment.

    With a `period`, the system is a bilinear image.
    """

    def __init__(
        self,
        system: UncertainSystem,
        kind: str,
        channels: Sequence[int | None],
        budget: Budget,
        seed: int,
        period: float = 0.0,
    ) -> None:
        self._system = system.substitute(**{name: tunable.nominal for name, tunable in system.tunables.items()})
        self._kind, self._channels, self.budget, self._seed = kind, channels, budget, seed
        self._period = period
        self._searches = [
            DiscreteDelaySearch(loop, budget, seed, period)
            if period and kind == "delay"
            else WitnessSearch(loop, kind, budget, seed)
            for loop in (opened(self._system, channel) for channel in channels)
        ]
        self._plain = WorstCase(self._system, Target(_STABILITY, 1.0), seed=seed)
        self._unprovable = [math.inf] * len(channels)
        self._failures = 0
        self.proven: list[tuple[float, Certificate | None]] = [(no_margin(kind), None)] * len(channels)

    @property
    def witness(self) -> tuple[int | None, Witness | None]:
        if (plain := self._plain.bounds()).stable is False:
            return None, Witness(0.0, plain.frequency, plain.worst or {}, np.zeros(0), True)
        index = int(np.argmin([search.extent for search in self._searches]))
        return self._channels[index], self._searches[index].best

    @property
    def stable(self) -> bool | None:
        """Whether every case of the loop is stable with no change, as far as that is known."""
        if (witness := self.witness[1]) and witness.is_unstable:
            return False
        return True if any(certificate for _, certificate in self.proven) else self._plain.bounds().stable

    def size(self, extent: float) -> float:
        return math.exp(extent) if self._kind == "gain" else extent

    def _extent(self, size: float) -> float:
        return math.log(size) if self._kind == "gain" else size

    @property
    def _least(self) -> float:
        return min(search.extent for search in self._searches)

    @property
    def plain(self) -> Bounds:
        """What is known of the stability of the loop with no change, from a search and a proof of its own."""
        return self._plain.bounds()

    def search(self, starts: Sequence[Mapping[str, Any]] = (), effort: float = 1.0) -> None:
        budget = self.budget
        self._plain.look(starts, effort, budget.portion(_SEARCH_SHARE))
        if self._plain.case.unstable:
            return
        with (portion := budget.portion(_SEARCH_SHARE)).spending():
            budget.report(f"searching for the least {self._kind} margin")
            for search in self._searches:
                search.budget = portion
                if effort:
                    search.run(self._least, effort)
                for values in starts:
                    search.try_case(values, self._least)

    def run(self, tolerance: float, limit: float | None) -> None:
        self.search()
        self.prove(tolerance, limit)

    def prove(self, tolerance: float, limit: float | None) -> None:
        """With an infinite `tolerance`, only the limit is proven."""
        budget = self.budget
        if self._plain.case.unstable:
            return
        if not self._searches[0].base.is_uncertain:
            tolerance = min(tolerance, _NOMINAL_TOLERANCE)
        for share, is_cautious in ((_FIRST_SHARE, False), (1.0, True)):
            with (portion := budget.portion(share, f"{self._kind} margin")).spending():
                self._climb(portion, tolerance, limit or 0.0, is_cautious and tolerance < math.inf)
        if self.stable is not False and not all(certificate for _, certificate in self.proven):
            self._plain.prove(budget)

    def _climb(self, budget: Budget, tolerance: float, limit: float, is_cautious: bool) -> None:
        while self._failures < _MOST_FAILURES:
            # The opening with the witness goes first: a better witness is likeliest there, and lowers every goal.
            index = min(range(len(self.proven)), key=lambda i: (self.proven[i][0], self._searches[i].extent))
            goal = self._goal(index, tolerance, limit)
            lower = self.proven[index][0]
            if lower >= goal or (lower >= goal * (1 - 1e-3 * tolerance) and not lower < limit <= goal):
                return
            reached, size = self._extent(lower), goal
            if is_cautious and (easy := self._easy_extent(index, reached)) < self._extent(goal):
                size = self.size(easy)
            elif is_cautious and goal < math.inf and reached < 0.7 * self._extent(goal):
                size = self.size((reached + self._extent(goal)) / 2)
            elif self._unprovable[index] < self._least:
                size = min(goal, self.size((reached + self._unprovable[index]) / 2))
            budget.check_effort()
            before = self._least
            if certificate := self._prove(index, size, budget):
                self.proven[index] = size, certificate
            elif not self._least < min(before, self._extent(size) * (1 + 1e-7)):
                self._unprovable[index] = min(self._extent(size), 2 * self._searches[index].extents[-1])
                self._failures += 1

    def _easy_extent(self, index: int, reached: float) -> float:
        """With no witness, even half the goal may be out of reach, so the steps start small. Return the next one."""
        extents = self._searches[index].extents
        steps = [extents[0] / 2, *extents[:-1]] if math.isinf(self._least) else []
        return next((step for step in steps if step > 1.01 * reached), math.inf)

    def _goal(self, index: int, tolerance: float, limit: float) -> float:
        extent = min(self._least, self._unprovable[index])
        if math.isinf(tolerance):
            return limit if limit * (1 + 1e-7) < self.size(extent) else 0.0
        if math.isinf(extent):
            return math.inf if self._kind == "delay" else self.size(self._searches[index].extents[-1])
        upper = self.size(extent)
        goal = max(upper / (1 + max(0.99 * tolerance, 1e-6)), self.size(extent / 2))
        return max(goal, limit) if limit * (1 + 1e-7) < upper else goal

    def _prove(self, index: int, size: float, budget: Budget) -> Certificate | None:
        search = self._searches[index]
        search.budget = budget
        hint = (search.best.frequency if search.best else None) or 0.0
        if self._kind in ("phase", "delay"):
            pieces = prove_arcs(
                search.base, self._kind, size, hint, budget, lambda *gap: _refutes(search, *gap), self._period
            )
            if pieces is None:
                return None
            try:
                check_arcs(search.base, self._kind, size, pieces, self._period)
            except Rejected:
                return None
            return Certificate(search.base, _STABILITY, tuple(pieces))
        family = Family.of(auxiliary(self._system, self._kind, size, self._channels[index]))
        proof = Proof(family, family.ranges(), Target(_STABILITY, 1.0), Case(family.nominal, 0.0, hint))
        proof.run(budget)
        if proof.witness.unstable:
            search.adopt(family.named(proof.witness.point), self._extent(size))
        certificate = Certificate(family, _STABILITY, tuple(proof.pieces))
        return certificate if proof.upper == 0 and certificate.is_valid() else None


def _refutes(search: WitnessSearch, arcs: Arcs, gap: Gap) -> bool:
    """Look for a witness where scalings failed, and return whether it rules the size out."""
    changes, start = arcs.lags, gap.lags
    if arcs.kind == "delay":
        frequency = float(np.clip(gap.frequency, 1 / search.extents[-1], 1 / search.extents[0]))
        count = len(arcs.family.sizes)
        if math.isinf(arcs.size):
            changes = Box(0 * start, np.full(len(start), 2 * math.pi / frequency))
        else:
            changes = Box(arcs.box.low[count:-1] * arcs.size, arcs.box.high[count:-1] * arcs.size)
            changes = Box(changes.low, np.minimum(changes.high, changes.low + 2 * math.pi / frequency))
        start = start / frequency
    search.probe(arcs.parameters, gap.point, changes, start, gap.frequency)
    return search.best is not None and search.extent <= arcs.size
