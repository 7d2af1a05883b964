"""The system of one cell, in the units in which it is proven, and the questions that a sweep asks of it."""

from __future__ import annotations

import contextlib
import math

import numpy as np

from ..certificate.family import Box, channels_as_signals, scale_channels
from ..certificate.inequality import Blends
from ..certificate.sliding import along_walls
from ..common.budget import check_time
from ..common.errors import IllPosedError
from ..numerics.bands import warped
from ..numerics.frozen import frequency_response
from ..numerics.linear import Array, nonzero
from ..numerics.modal import Parts, centers
from ..numerics.norm_bounds import enclose_response, gain_interval
from .cells import Task, is_costly, node_work
from .climbing import Climbed, climb
from .covering import sample_frequencies
from .diagnosis import Diagnosis, diagnose
from .ridges import section, swept_widths
from .scalings import Attempt, Question, channel_scale, prove_level

_FAINT = 1e-4
"""The loop gain given, for balancing only, to a channel that is in no loop."""
_SWEEPING_COST = 30.0
"""From 25 to 100 did about equally well on three large models. Far more leaves the blends too little room."""


class CellSystem:
    """Its channels have one `scale` for the whole band, which is chosen at some `frequencies`.

    Making it raises `IllPosedError` if the centre of the box may be ill-posed. `work` adds up that of its LMIs.
    """

    def __init__(self, task: Task, frequencies: list[float]) -> None:
        self._task, family, cell = task, task.family, task.cell
        self._chart, self.whole_turns = family.whole_turns(cell.box)
        parts = channels_as_signals(family, self._chart, cell.limited)
        parts, self._corner = along_walls(parts, family, self._chart, cell.walls)
        self.scale = cell.resumed.scale if cell.resumed else self._channel_scale(centers(parts), frequencies)
        self.blends = Blends(scale_channels(parts, self.scale), (), task.deadline, self._corner)
        self._parts = centers(self.blends.parts)
        self.costs = cell.resumed.costs if cell.resumed else self._block_costs()
        self.work = 0.0

    def _channel_scale(self, parts: Parts, frequencies: list[float]) -> Array:
        """Scale the channels once for the whole band: multipliers at different frequencies must share a basis."""
        family = self._task.family
        responses = [frequency_response(*parts, warped(each, self._corner)) for each in sample_frequencies(frequencies)]
        magnitude = np.median(np.abs(responses), axis=0)
        if frequencies == [0] and family.states and self._corner is None:
            # An integrator cancels whole rows here. Balancing what rounding leaves of them would magnify it.
            usual = float(np.median(np.abs(np.linalg.eigvals(parts[0]))))
            magnitude += _FAINT * np.abs(frequency_response(*parts, usual))
        magnitude[family.order + family.extra :] /= self._task.level
        if self._task.cell.limited:
            # Balancing skips a channel that nothing drives or nothing sees, so close its loop faintly.
            links = magnitude * (1 - np.eye(*magnitude.shape))
            driven, seen = links[: family.order].max(axis=1), links[:, : family.order].max(axis=0)
            magnitude[: family.order, -1] += np.where(driven == 0, _FAINT / nonzero(seen), 0)
            magnitude[-1, : family.order] += np.where(seen == 0, _FAINT / nonzero(driven), 0)
        return channel_scale(magnitude, family.sizes, family.blocks)

    def _block_costs(self) -> Array | None:
        """Keep D small for the parameters that sweep a resonance through the band.

        While the resonance is within the range, D must nearly vanish in one direction. Left to grow elsewhere, it
        would change so fast at the ends of the sweep that each would take some six more nodes.
        """
        family, (low, high) = self._task.family, self._task.cell.band
        if not (is_costly(family) and (modes := self.blends.test.modes)):
            return None
        widths = swept_widths(modes, family.sizes, (warped(low, self._corner), warped(high, self._corner)))
        return np.where(widths > 1, _SWEEPING_COST, 1.0)

    def _response(self, frequency: float) -> Array:
        return frequency_response(*self._parts, warped(frequency, self._corner))

    def _response_on(self, box: Box, frequency: float) -> Array:
        parts = channels_as_signals(self._task.family, box, self._task.cell.limited)
        return frequency_response(*centers(scale_channels(parts, self.scale)), frequency)

    def chart_at(self, frequency: float) -> Box:
        """Return the box over which the channels range at a frequency."""
        return section(self._chart, self._task.cell.walls, (frequency, frequency))

    def attempt(self, frequency: float, level: float, start: Array | None, coarse: bool) -> Attempt:
        """Seek scalings as `prove_level` does."""
        return self._attempt(self._response(frequency), frequency, level, start, coarse, self.whole_turns)

    def attempt_on_chart(self, frequency: float, level: float, coarse: bool) -> Attempt:
        """Seek scalings for only half of each whole turn. They prove nothing about the cell, but rate its angles."""
        return self._attempt(self._response(frequency), frequency, level, None, coarse)

    def _attempt(
        self,
        response: Array,
        frequency: float,
        level: float,
        start: Array | None,
        coarse: bool,
        unbounded: tuple[int, ...] = (),
    ) -> Attempt:
        task, family = self._task, self._task.family
        self.work += node_work(family)
        options = family.blocks, task.deadline, unbounded, coarse, self.costs, task.cell.groups
        return prove_level(response, family.sizes, frequency, level, start, *options)

    def diagnose(self, frequency: float, level: float) -> Diagnosis | None:
        return self._diagnose(self._response(frequency), frequency, level)

    def _diagnose(self, response: Array, frequency: float, level: float) -> Diagnosis | None:
        task, family = self._task, self._task.family
        self.work += 2 * node_work(family)  # It takes about twice the steps of an attempt.
        structure = family.blocks, self.whole_turns, task.cell.groups
        return diagnose(Question(response, family.sizes, frequency, level, *structure), task.deadline)

    def level_on_half(self, failed: Attempt, level: float, index: int) -> float:
        """Estimate the least level at a failed node, on the half of one range that holds its suspect value."""
        half = self.chart_at(failed.frequency).halves(index)[int(failed.suspect[index] > 0)]
        with contextlib.suppress(IllPosedError, np.linalg.LinAlgError):
            if found := self._diagnose(self._response_on(half, failed.frequency), failed.frequency, level):
                return found.level
        return math.inf

    def climb(self, start: Array, frequency: float, to_the_top: bool = False) -> Climbed:
        task, family = self._task, self._task.family
        check_time(task.deadline)
        return climb(
            self.blends.test.estimate, family.sizes, family.extra, start, frequency, task.cell.band, to_the_top
        )

    def may_gain_by_splitting(self, frequency: float, level: float) -> bool:
        """Whether the centre of the box has its gain proven at a frequency, so that a small enough box would too."""
        family = self._task.family
        response = enclose_response(self.blends.parts, warped(frequency, self._corner))
        if not (family.order and (response.radius <= 1e-3 * response.modulus.max()).all()):
            return False
        signals = slice(family.order + family.extra, None)
        lower, upper = gain_interval(response[signals, signals])
        return upper + 100 * (upper - lower) < level

    def fails_at_center(self, frequency: float, level: float) -> bool:
        """Whether the uncertain dynamics alone leave no scalings, so that no split of the parameters can help."""
        family = self._task.family
        center = self._response(frequency)[family.order :, family.order :]
        return not prove_level(center, (), frequency, level, None, family.blocks).is_feasible

    def holds_near(self, failed: Attempt, level: float, indices: Array | list[int], share: float) -> bool:
        """Whether a failed node holds once some ranges are cut to this share, around their suspect values."""
        family, box = self._task.family, self.chart_at(failed.frequency)
        radius = np.where(np.isin(np.arange(len(box.low)), indices), share, 1.0) * box.radius
        center = np.clip(family.point(box, failed.suspect), box.low + radius, box.high - radius)
        try:
            response = self._response_on(Box(center - radius, center + radius, box.bound), failed.frequency)
            return self._attempt(response, failed.frequency, level, None, True).is_feasible
        except (IllPosedError, np.linalg.LinAlgError):
            return False
