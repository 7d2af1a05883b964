"""Branch and bound on the probability: the boxes with the most undecided probability are split first.

This is probabilistic mu-analysis, as in Thai, Roos and Biannic (2019), with `expansion` as a cheaper first test.
"""

from __future__ import annotations

import heapq
import itertools
import math

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...bounding.cells import Target
from ...bounding.proof import Proof
from ...certificate.certificate import Certificate
from ...certificate.family import WIDEST_CHART, Box, Family
from ...certificate.norms import Case
from ...certificate.pieces import Rejected
from ...certificate.witness import attained
from ...common.budget import Budget
from ...common.errors import IllPosedError
from ...numerics.frozen import unstable_pole
from ...numerics.linear import Array
from ...numerics.peaks import band_edges
from .cover import CoverTask, cover, runs, without
from .regions import Question, Region, examine
from .stacks import measure

_MASS_ROUNDING = 1e-10
"""What is allowed for the rounding of all probabilities together."""
_NARROWEST = 1e-10
"""A range is not halved below this share of its width, which is also all that a probability is resolved to."""
_BATCH_ENTRIES = 2**16
"""The entries of all matrices in one task, which then lasts long enough to be worth sending to a worker."""
_LARGEST_BATCH = 256
_BATCHES_IN_A_ROUND = 8
_STEP_COST = 6
"""One step of the semidefinite solver takes about as long as this many expansions. Work is counted, never timed."""
_SCALINGS_SHARE = 0.25
"""Below the first boxes, scalings get this share of the work of the expansions, after a head start for those."""
_HEAD_START = 100.0
"""Scalings start this far in debt, counted in expansions, so that an easy problem never pays for them."""
_MOST_COVERS = 2
_SAMPLES = 16
"""So many random corners show whether a box looks good enough to try scalings on."""
_HORIZON = 10
"""Expansions are expected to need this many times the work that they have had so far."""
_MOST_BOXES = 500_000
"""Open boxes take memory."""
_PATIENCE = 20_000
"""The work stops when this many boxes have not narrowed the gap by a thousandth."""

_Open = tuple[Box, Array]


class Branching:
    """A computation in progress. `bounds` and `witness` are valid at any moment."""

    def __init__(self, question: Question, seed: int) -> None:
        self._question, self._family = question, question.family
        self._whole = question.family.ranges()
        self.bounds, self.boxes = (0.0, 1.0), 0
        self.witness: Case | None = None
        self._heap: list[tuple[float, int, Region]] = []
        self._bad = self._abandoned = 0.0
        self._all_good = self._all_bad = True
        self._credit = -_HEAD_START
        self._random = np.random.default_rng(seed)
        self._work = 0
        self._batch = min(max(_BATCH_ENTRIES // self._family.lft.matrix.size, 2), _LARGEST_BATCH)

    def note(self, case: Case | None) -> None:
        if case and self._question.violates(case) and (self.witness is None or case.value > self.witness.value):
            self.witness = case

    def decide(self, only: Case, budget: Budget) -> None:
        """Settle a family that has no parameters, and so only one case."""
        question, limit = self._question, self._question.limit
        self.note(only)
        if self.witness is None and limit is not None and self._family.states and not self._family.is_zero:
            proof = Proof(self._family, self._whole, Target(question.norm, 0.01, limit), only)
            proof.run(budget)
            self.note(proof.witness)
            if self.witness is None and not _proves(
                Certificate(self._family, question.norm, tuple(proof.pieces)), limit
            ):
                return
        if self.witness is None:
            if self._family.is_stable_at(only.point):
                self.bounds = 0.0, 0.0
        elif self.witness.unstable or attained(self._family, question.norm, self.witness) > (limit or 0):
            self.bounds = 1.0, 1.0

    def run(self, tolerance: float, budget: Budget) -> None:
        """Work until the gap is within `tolerance`, nothing more can be done, or the budget raises."""
        if _has_fixed_unstable_pole(self._family):
            self.bounds = 1.0, 1.0
            return
        cells = self._first_cells()
        boxes = [(box, cells) for box in self._first_boxes(budget)]
        budget.report("proving the whole box")
        boxes, _ = self._covered(boxes, [self.witness] * len(boxes), budget)
        self._examine(boxes, budget)
        milestone = 1.0, 0
        while (gap := self.bounds[1] - self.bounds[0]) > tolerance and 0 < len(self._heap) < _MOST_BOXES:
            if gap < 0.999 * milestone[0]:
                milestone = gap, self.boxes
            elif self.boxes > milestone[1] + _PATIENCE:
                return
            budget.report("bounding the probability", math.log(gap) / math.log(tolerance))
            self._examine(self._children(self._parents(gap - tolerance), budget), budget)

    def _first_boxes(self, budget: Budget) -> list[Box]:
        """Split the angles until each has a chart. Every turn is kept, since each has its own probability."""
        boxes = [self._whole]
        for index, variable in enumerate(self._family.variables):
            while variable.turn * boxes[0].radius[index] > WIDEST_CHART:
                budget.check()
                boxes = [half for box in boxes for half in box.halves(index)]
        return boxes

    def _first_cells(self) -> Array:
        """Return cells that cover all frequencies from 0 to infinity."""
        limited, (bottom, top) = self._question.limit is not None, self._question.norm.band
        if not self._family.states:
            return np.array([[0.0, 0.0, limited]])
        try:
            poles = self._family.at(self._family.nominal).poles
        except IllPosedError:
            poles = np.zeros(0)
        edges = sorted({0.0, math.inf, bottom, top, *band_edges(poles)})
        cells = [(low, high, limited and bottom <= low < top) for low, high in itertools.pairwise(edges)]
        if limited and bottom == top:
            cells.append((bottom, top, True))
        return np.array(cells)

    def _covered(self, boxes: list[_Open], suspects: list[Case | None], budget: Budget) -> tuple[list[_Open], float]:
        """Return the boxes without the frequencies that scalings clear, and the work that it took."""
        owners, tasks = [], []
        for index, ((box, cells), suspect) in enumerate(zip(boxes, suspects, strict=True)):
            hints = (suspect.frequency,) if suspect and suspect.frequency else ()
            for band, limited in runs(cells):
                limit = self._question.limit if limited else None
                owners.append(index)
                tasks.append(CoverTask(self._family, box, band, limit, hints, budget.deadline))
        left, work = [cells for _, cells in boxes], 0
        for index, task, (proven, steps) in zip(owners, tasks, budget.map(cover, tasks), strict=True):
            left[index] = without(left[index], proven, task.limit is not None)
            work += steps * _STEP_COST
        return [(box, cells) for (box, _), cells in zip(boxes, left, strict=True)], work

    def _parents(self, excess: float) -> list[Region]:
        """Take the regions to split next: those near the largest, and not many more than should close the gap."""
        largest = self._heap[0][2].undecided
        parents: list[Region] = []
        while self._heap and len(parents) < self._batch * _BATCHES_IN_A_ROUND // 2 and excess > 0:
            if self._heap[0][2].undecided < largest / 3:
                break
            parents.append(heapq.heappop(self._heap)[2])
            excess -= parents[-1].undecided / 8
        return parents

    def _looks_good(self, region: Region) -> bool:
        """Whether scalings, which are slow to fail, have a chance: nothing is decided yet, and no sample violates."""
        question, box = self._question, region.box
        if region.good or region.bad or question.violates(region.center):
            return False
        self._credit -= _SAMPLES
        corners = np.where(self._random.random((_SAMPLES, len(box.low))) < 0.5, box.low, box.high)
        found = measure(self._family, corners, question.norm)
        return not (found.unstable.any() or found.values.max() > (question.limit or math.inf))

    def _try_scalings(self, parents: list[Region], budget: Budget) -> list[_Open]:
        """Return the regions' boxes and open cells, after scalings have had their share of the work."""
        boxes = [(parent.box, parent.cells) for parent in parents]
        waiting = iter(range(len(parents)))
        while hopeful := list(
            itertools.islice((i for i in waiting if self._credit > 0 and self._looks_good(parents[i])), _MOST_COVERS)
        ):
            covered, work = self._covered([boxes[i] for i in hopeful], [parents[i].center for i in hopeful], budget)
            cleared = 0.0
            for index, (box, cells) in zip(hopeful, covered, strict=True):
                boxes[index] = box, cells
                cleared += 0 if len(cells) else parents[index].mass
            # What they clear is credited with the work that expansions would probably have spent on it.
            worth = cleared / (self.bounds[1] - self.bounds[0]) * _HORIZON * self._work
            self._credit += min(worth, 1.5 * work) - work
        return boxes

    def _children(self, parents: list[Region], budget: Budget) -> list[_Open]:
        children = []
        for parent, (box, cells) in zip(parents, self._try_scalings(parents, budget), strict=True):
            widths = box.radius / self._whole.radius
            divisible = (widths > _NARROWEST) & (box.radius > 1e-13 * np.abs(box.center))
            # Scores are only guesses, so a range that is far wider than another is split in the end.
            scores = (parent.branching_scores + 1e-4 * widths / widths.min()) * divisible
            if len(parent.cells) and not len(cells):
                children.append((box, cells))
            elif scores.any():
                children += [(half, cells) for half in box.halves(int(np.argmax(scores)))]
            else:
                self._settle(parent)
        return children

    def _settle(self, region: Region) -> None:
        is_open = len(region.cells) > 0 or region.undecided > 0
        self._all_good &= not (is_open or region.bad or self._question.violates(region.center))
        self._all_bad &= region.bad == region.mass > 0
        self._bad += region.bad
        self._abandoned += region.undecided

    def _examine(self, boxes: list[_Open], budget: Budget) -> None:
        """Examine boxes. The bounds change only at the end, when every box is accounted for again."""
        starts = range(0, len(boxes), self._batch)
        tasks = [(self._question, boxes[start : start + self._batch], budget.deadline) for start in starts]
        for findings in budget.map(examine, tasks):
            self.note(findings.witness)
            self._credit += _SCALINGS_SHARE * findings.work
            self._work += findings.work
            for region in findings.regions:
                self.boxes += 1
                if region.undecided > 0:
                    heapq.heappush(self._heap, (-region.undecided, self.boxes, region))
                else:
                    self._settle(region)
        bad = self._bad + math.fsum(region.bad for _, _, region in self._heap)
        undecided = self._abandoned - math.fsum(key for key, _, _ in self._heap)
        lower, upper = max(bad - _MASS_ROUNDING, 0.0), min(bad + undecided + _MASS_ROUNDING, 1.0)
        if not self._heap and (self._all_good or self._all_bad):
            lower = upper = float(self._all_bad)
        self.bounds = max(self.bounds[0], lower), min(self.bounds[1], upper)


def _proves(certificate: Certificate, limit: float) -> bool:
    try:
        return certificate.check() <= limit
    except Rejected:
        return False


def _has_fixed_unstable_pole(family: Family) -> bool:
    """Whether states that are in no loop with any parameter are unstable, as a bare integrator is."""
    size = family.order + family.states
    matrix = family.lft.matrix[:size, :size]
    _, labels = connected_components(matrix != 0, connection="strong")
    for label in np.setdiff1d(labels[family.order :], labels[: family.order]):
        a = matrix[np.ix_(labels == label, labels == label)]
        if unstable_pole(a) is not None:
            return True
    return False
