"""Examines boxes in batches: how much of each is proven good, how much bad, and where to split it.

A box carries its open cells: the bands that neither it nor an ancestor has cleared. A half-space of the box in which
no cell has a pole is convex, so it is stable or unstable as a whole, and one point tells which. It is good if it is
stable and the gain is below the limit in every cell. A half-space is also bad, stable or not, if for each of its
cases the gain is above the limit at one frequency of the band.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...certificate.family import Box, Family
from ...certificate.norms import Case, Norm
from ...common.budget import check_time
from ...numerics.linear import EPSILON, Array, nonzero
from . import cuts
from .cuts import Cuts
from .expansion import Loops, loops_over, middles
from .masses import Law
from .stacks import Measures, charts, measure

_STABILITY = Norm("stability")
_STACK_ENTRIES = 2**15
"""A stack of this size stays in the processor's cache."""
_MOST_PASSES = 8
_MOST_CELLS = 200
"""A box with more open bands than this is split, before its bands are."""
_FREQUENCY_SHARE = 0.4
"""A cell is halved if the frequency has more than this share of the branching scores."""
_NARROWEST = 1e-11
"""A band is not halved below this share of its frequency, where its ends differ only in their last five digits."""
_PROBE = 1e-4
"""The relative width of the band in which a peak's travel with the parameters is first measured."""
_PROMISING = 0.8
"""No bad part is sought in a box whose centre stays below this share of the limit."""


@dataclass(frozen=True)
class Question:
    """What is asked of which family. `norm` is "stability" exactly if there is no `limit`."""

    family: Family
    law: Law
    norm: Norm
    limit: float | None

    def violates(self, case: Case) -> bool:
        return case.unstable or case.value > (self.limit or math.inf)


@dataclass(frozen=True)
class Region:
    """A box with its open `cells`, as rows (lowest frequency, highest, whether the limit applies), and probabilities.

    `good` and `bad` are the proven parts of `mass`. `branching_scores` rate what splitting each parameter should gain.
    """

    box: Box
    cells: Array
    mass: float
    good: float
    bad: float
    branching_scores: Array
    center: Case

    @property
    def undecided(self) -> float:
        return max(self.mass - self.good - self.bad, 0.0)


@dataclass(frozen=True)
class Findings:
    """The examined regions, a violating case if one was met, and the number of expansions that it took."""

    regions: list[Region]
    witness: Case | None
    work: int


def examine(task: tuple[Question, list[tuple[Box, Array]], float]) -> Findings:
    """Examine boxes, each with the cells that its parent left open, before a deadline."""
    with np.errstate(all="ignore"):
        return _Examination(*task).run()


class _Examination:
    def __init__(self, question: Question, boxes: list[tuple[Box, Array]], deadline: float) -> None:
        self._question, self._boxes, self._deadline = question, boxes, deadline
        self._low, self._high = np.array([box.low for box, _ in boxes]), np.array([box.high for box, _ in boxes])
        centers = (self._low + self._high) / 2
        # The charts are a little wider than the boxes, so that the rounding of their centres leaves out no case.
        radii = (self._high - self._low) / 2
        slack = 4 * EPSILON * (np.abs(self._low) + np.abs(self._high) + np.abs(question.family.nominal))
        self._charts, self._shifts = charts(question.family, centers, radii + slack), 4 * slack / (radii + slack)
        self._confirmed: dict[tuple[bytes, bool], bool] = {}
        self._mass = question.law.of_boxes(self._low, self._high)
        self._measures = measure(question.family, centers, question.norm)
        self._centers = self._cases(centers, question.norm, self._measures)
        self._count, self._parameters = centers.shape
        self._work = len(boxes)

    def _cases(self, points: Array, norm: Norm, measures: Measures | None = None) -> list[Case]:
        measures = measures or measure(self._question.family, points, norm)
        rows = zip(points, measures.values.tolist(), measures.frequencies.tolist(), measures.unstable, strict=True)
        return [Case(point, value, None if math.isnan(at) else at, bool(flag)) for point, value, at, flag in rows]

    def run(self) -> Findings:
        question, everything = self._question, np.arange(self._count)
        above = self._above_limit()
        bad, bad_slopes = self._mass_of(everything, above.slopes, above.threshold), above.slopes.copy()
        owners, cells, clear, free = self._open_cells(np.flatnonzero(above.coverage <= 1))
        aims = self._aims(owners, clear, free)
        branching_scores, directions = (
            np.zeros((self._count, self._parameters)),
            np.zeros((self._count, self._parameters)),
        )
        ranked = np.lexsort((aims.coverage, owners))
        tightest = ranked[np.diff(owners[ranked], prepend=-1) > 0]
        directions[owners[tightest]] = aims.slopes[tightest]
        weights = np.clip((1 - aims.coverage) / 2, 0, 1) ** 2 * np.where(np.isfinite(aims.threshold), 1, 4)
        np.add.at(branching_scores, owners, weights[:, None] * aims.branching_scores[:, :-1])
        branching_scores /= nonzero(branching_scores.sum(axis=1, keepdims=True))
        exceeding = ~self._measures.unstable & (self._measures.values > (question.limit or math.inf))
        branching_scores += (
            np.where(exceeding, 2, np.where(above.coverage > -1, 0.5, 0))[:, None] * above.branching_scores[:, :-1]
        )

        good = np.zeros(self._count)
        for side in (directions, -directions):
            below, pole_free = (self._common_thresholds(owners, kind, side) for kind in (clear, free))
            rows = np.flatnonzero((above.coverage <= 1) & (pole_free > -np.abs(side).sum(axis=1)))
            unstable = self._measures.unstable[rows]
            remote = pole_free[rows] <= 0
            corners = self._corners(rows[remote], side)
            unstable[remote] = measure(question.family, corners, _STABILITY).unstable
            masses = self._mass_of(rows, side, np.where(unstable, pole_free[rows], below[rows]))
            anchors = (self._low[rows] + self._high[rows]) / 2
            anchors[remote] = corners
            for index in np.flatnonzero(masses > np.where(unstable, bad[rows], good[rows])):
                if not self._confirms(anchors[index], bool(unstable[index])):
                    masses[index] = 0
            good[rows] = np.maximum(good[rows], np.where(unstable, 0, masses))
            larger = unstable & (masses > bad[rows])
            bad[rows[larger]], bad_slopes[rows[larger]] = masses[larger], side[rows[larger]]

        regions = [
            Region(
                box,
                cells[owners == i],
                float(self._mass[i]),
                float(good[i]),
                float(bad[i]),
                branching_scores[i],
                center,
            )
            for i, ((box, _), center) in enumerate(zip(self._boxes, self._centers, strict=True))
        ]
        suspects = self._centers
        if bad.any() and not any(map(question.violates, suspects)):
            suspects = self._cases(self._corners(np.array([bad.argmax()]), bad_slopes), question.norm)
        witness = max(filter(question.violates, suspects), key=lambda case: case.value, default=None)
        return Findings(regions, witness, self._work)

    def _confirms(self, point: Array, unstable: bool) -> bool:
        """Whether an enclosure proves what the eigenvalues of a case suggest."""
        if (key := (point.tobytes(), unstable)) not in self._confirmed:
            family = self._question.family
            self._confirmed[key] = family.is_unstable_at(point) if unstable else family.is_stable_at(point)
        return self._confirmed[key]

    def _corners(self, rows: Array, slopes: Array) -> Array:
        """Return the corner of each box at which ``slopes x`` is least."""
        return np.where(slopes[rows] > 0, self._low[rows], self._high[rows])

    def _mass_of(self, rows: Array, slopes: Array, thresholds: Array) -> Array:
        thresholds = thresholds - (np.abs(slopes[rows]) * self._shifts[rows]).sum(axis=1)
        return self._question.law.of_cuts(self._low[rows], self._high[rows], slopes[rows], thresholds)

    def _common_thresholds(self, owners: Array, alternatives: Cuts, directions: Array) -> Array:
        thresholds = np.full(self._count, np.inf)
        np.minimum.at(thresholds, owners, cuts.implied_thresholds(alternatives, directions[owners]))
        return thresholds

    def _loops(self, owners: Array, low: Array, high: Array) -> Iterator[Loops]:
        """Yield the responses over some cells, in stacks of a size that suits the cache."""
        family = self._question.family
        entries = family.lft.matrix.size + (self._parameters + 1) ** 2 * math.prod(family.lft.shape)
        step = max(_STACK_ENTRIES // entries, 1)
        self._work += len(owners)
        for part in (slice(start, start + step) for start in range(0, len(owners), step)):
            check_time(self._deadline)
            yield loops_over(family, self._charts[:, owners[part]], low[part], high[part], self._question.limit or 1.0)

    def _above_limit(self) -> Cuts:
        """Cut off where the gain exceeds the limit: at the centre's peak, then at a frequency that follows it."""
        question, measures = self._question, self._measures
        found = cuts.constant(np.zeros(self._count, bool), self._parameters)
        if question.limit is None:
            return found
        bottom, top = question.norm.band
        rows = np.flatnonzero(measures.values > _PROMISING * question.limit)
        peaks = np.clip(measures.frequencies[rows], bottom, top)
        spreads = np.full(len(rows), _PROBE)
        for _ in range(2):
            if not len(rows):
                break
            to_band_edge = np.nan_to_num(np.minimum(np.log(peaks / bottom), np.log(top / peaks)), nan=0.0)
            spreads = np.minimum(spreads, np.where((peaks > 0) & np.isfinite(peaks), to_band_edge, 0))
            low, high = (np.clip(peaks * np.exp(sign * spreads), bottom, top) for sign in (-1, 1))
            results = [_exceeding(loops) for loops in self._loops(rows, low, high)]
            cut, travel = cuts.join([cut for cut, _ in results]), np.concatenate([travel for _, travel in results])
            better = cut.coverage > found.coverage[rows]
            cuts.put(found, rows[better], cuts.take(cut, better))
            again = (cut.coverage <= 1) & (travel > 1) & (spreads == _PROBE)
            rows, peaks, spreads = rows[again], peaks[again], np.minimum(1.02 * _PROBE * travel[again], 1.0)
        return found

    def _aims(self, owners: Array, clear: Cuts, free: Cuts) -> Cuts:
        """Return the best cut of each cell for what its box's centre suggests: that it is good, or unstable."""
        both = cuts.stack([cuts.best(clear), cuts.best(free)])
        return cuts.take(both, (np.arange(len(owners)), self._measures.unstable[owners].astype(int)))

    def _open_cells(self, rows: Array) -> tuple[Array, Array, Cuts, Cuts]:
        """Clear and halve the cells of some boxes. Return the owner of each that stays open, and its cuts."""
        owners = np.repeat(rows, [len(self._boxes[row][1]) for row in rows])
        cells = np.vstack([np.zeros((0, 3)), *(self._boxes[row][1] for row in rows)])
        none = cuts.stack([cuts.constant(np.zeros(0, bool), self._parameters)] * 4)
        kept = [(owners[:0], cells[:0], none, none)]
        counts = np.zeros(self._count, int)
        for remaining in reversed(range(_MOST_PASSES)):
            if not len(owners):
                break
            order = np.argsort(cells[:, 2], kind="stable")
            owners, cells = owners[order], cells[order]
            results = [
                _clearing(loops, limited)
                for limited in (False, True)
                for chosen in [cells[:, 2] == limited]
                for loops in self._loops(owners[chosen], cells[chosen, 0], cells[chosen, 1])
            ]
            clear, free = (cuts.join(list(kind)) for kind in zip(*results, strict=True))
            aims, middle = self._aims(owners, clear, free), middles(cells[:, 0], cells[:, 1])
            still_open = clear.coverage.max(axis=1) <= 1
            crowded = counts + np.bincount(owners[still_open], minlength=self._count) > _MOST_CELLS
            halved = (
                still_open & (aims.coverage <= 1) & (aims.branching_scores[:, -1] > _FREQUENCY_SHARE) & ~crowded[owners]
            )
            halved &= (cells[:, 0] * (1 + _NARROWEST) < middle) & (middle < cells[:, 1]) & (remaining > 0)
            stay = still_open & ~halved
            kept.append((owners[stay], cells[stay], cuts.take(clear, stay), cuts.take(free, stay)))
            counts += np.bincount(owners[stay], minlength=self._count)
            lower, upper = cells[halved], cells[halved]
            lower[:, 1] = upper[:, 0] = middle[halved]
            owners, cells = np.tile(owners[halved], 2), np.vstack([lower, upper])
        parts = list(zip(*kept, strict=True))
        return np.concatenate(parts[0]), np.vstack(parts[1]), cuts.join(list(parts[2])), cuts.join(list(parts[3]))


def _exceeding(loops: Loops) -> tuple[Cuts, Array]:
    """Return where the gain along the worst directions of the centre exceeds 1, and how far the peak travels."""
    aligned = loops.aligned()
    direct, direct_travel = cuts.following(aligned.expand().first_entry(), 1)
    exchanged, travel = cuts.following(aligned.exchanged(aligned.background()).expand().first_entry(), -1)
    both = cuts.stack([cuts.modulus_above(direct), cuts.modulus_below(exchanged)])
    return cuts.best(both), np.where(both.coverage.argmax(axis=1) == 0, direct_travel, travel)


def _clearing(loops: Loops, limited: bool) -> tuple[Cuts, Cuts]:
    """Return four alternative cuts in which a cell is clear, and four in which at least it has no pole."""
    count, parameters = len(loops.matrix), len(loops.members) - 1
    loops = loops.aligned() if limited else loops.probed()
    direct = loops.expand()
    posed = cuts.without_pole(direct)
    first = cuts.gain_below(direct) if limited else posed
    nothing = cuts.constant(np.zeros(count, bool), parameters)
    clear, free = (cuts.stack([cut, nothing, nothing, nothing]) for cut in (first, posed))
    if len(rest := np.flatnonzero(first.coverage <= 1)):
        background = loops[rest].background() if limited else np.zeros(len(rest))
        exchanged = loops[rest].exchanged(background).expand()
        entry = exchanged.first_entry()
        shifted = replace(entry, value=entry.value + background.conj())
        cuts.put(free, np.s_[rest, 1:], cuts.stack(cuts.away_from_zero(shifted)))
        if limited:
            cuts.put(clear, np.s_[rest, 1:], cuts.stack(cuts.exchanged_gain_below(exchanged)))
    return clear if limited else free, free
