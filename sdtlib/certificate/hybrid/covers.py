"""The rational systems that cover a hybrid loop, each on one band of frequencies.

A sampled loop has a pole at exp(jωT) exactly if its signals can be sums of terms at the frequencies ω + 2πk/T, the
aliases of ω (Araki, Ito and Hagiwara 1996). A cover keeps the term k = 0, and perhaps a few others, as they are. A disc
stands for the rest, whose radius comes from a proven bound on the plant above the Nyquist frequency.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
import scipy.linalg

from ...common.errors import ImproperError, UnsupportedError
from ...lft.core import Lft, constant, diagonal, repeat, stack
from ...lft.discretization import replace_states
from ...lft.expression import Dynamics
from ...lft.full_blocks import unknown_system
from ...lft.improper import with_derivatives
from ...lft.reduction import connected, minimize, reduce
from ...lft.system import UncertainSystem
from ...lft.variables import STATE
from ...numerics.cycle import in_periods
from ...numerics.linear import Array
from ...numerics.peaks import Band
from ..family import Family
from ..pieces import Rejected
from .delays import approximant, covering_delay, disc, fixed_delay, is_own_name, own_name, pade_order
from .envelopes import OVERLAP, Weights
from .loop import HybridLoop
from .pairs import alias_pair, firsts_then_seconds
from .paths import has_path, held_channels, neutral_loops

Path = Literal["loop", "spill", "fold", "direct"]
"""The parts of the plant: from the holds to the samplers and to z, and from w to the samplers and to z."""
Subject = Literal["stability", "margin", "gain", "folded gain", "h2"]
"""What a zone's system is for. That decides its inputs and outputs."""

_ROLL_OFF = 30.0
"""An H2 norm needs a strictly proper system, so the aliases pass a lag this far above their band. It costs 0.06 %."""


def _nothing() -> Array:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Zone:
    """A band, and the numbers that make a sampled loop's cover on it. With q the change of the results over a period:

    Attributes
    ----------
    aliases
        Each k for which the terms k and -k are kept.
    left, right
        The other terms add ``diag(left) Δ diag(right) q`` to the samples, for some Δ with a gain of at most 1.
    spill
        They add to z a signal whose size is at most that of ``diag(spill) q``.
    noise
        What an input above the Nyquist frequency adds to each sample, in a unit of its own.
    boost
        The factor on all aliases in z. It pays for their correlation with what passes the plant directly.
    """

    band: Band
    aliases: tuple[int, ...] = ()
    left: Array = field(default_factory=_nothing)
    right: Array = field(default_factory=_nothing)
    spill: Array = field(default_factory=_nothing)
    noise: Array = field(default_factory=_nothing)
    boost: float = 1.0


class Covers:
    """The covers of one loop. If the loop is cut for a margin, `change` bounds the factor that may be put in the cut.

    That is needed only where the cut is between continuous signals, since the change then acts on every alias. At a
    hold only a delay tells the aliases apart, and those that are kept allow for one of up to `extra_delay`. The change
    `is_full` if it may mix the channels of the cut.
    """

    def __init__(
        self,
        loop: HybridLoop,
        is_cut: bool = False,
        change: float = 1.0,
        extra_delay: float = 0.0,
        is_full: bool = False,
    ) -> None:
        for name in filter(is_own_name, loop.quantities):
            raise UnsupportedError(f"names in brackets, such as {name}, are kept for the proof's own quantities")
        self.loop, self.change, self.extra_delay = loop, change, extra_delay
        self.held_cut = held_channels(loop, is_full) if is_cut and loop.samplers else None
        self.is_cut_between = is_cut and bool(loop.samplers) and self.held_cut is None
        self._loop = loop if self.held_cut is None else loop.with_signals((), ())
        self.rate = 2 * math.pi / loop.period if loop.samplers else math.inf
        self.top, self.above = self.rate / 2 * (1 + OVERLAP), self.rate / 2 * (1 - 2 * OVERLAP)
        self._families: dict[tuple[object, ...], Family] = {}

    @cached_property
    def _direct(self) -> Lft | None:
        """What the held values add to the samples at once, if anything."""
        loop, plant = self._loop, self._with_discs(self._loop.plant)
        direct = minimize(connected(plant.opened(STATE)[plant.states :, plant.states :][: loop.reads, : loop.writes]))
        if any(isinstance(variable.quantity, Dynamics) for variable in direct.variables):
            raise UnsupportedError("a held value reaches a sampler through no state, and through something uncertain")
        return direct if has_path(direct) else None

    @property
    def has_direct_term(self) -> bool:
        return self._direct is not None

    @cached_property
    def _plant(self) -> Lft:
        """The plant without that direct term, which is sampled exactly."""
        plant, first = self._loop.plant, self._loop.delayed
        if self._direct is None:
            return plant
        (rows, columns), (reads, writes) = plant.shape, self._direct.shape
        return reduce(plant - np.eye(rows, reads, -first) @ self._direct @ np.eye(writes, columns, first))

    def _new_name(self, text: str) -> str:
        """Return a name for a disc that is not that of a block's disc. Two discs of one name would move as one."""
        blocks = [each.name for each in self.loop.delays] + [each.name for each in self.loop.samplers]
        return own_name(f"the {text}" if text in blocks else text)

    def _with_discs(self, plant: Lft) -> Lft:
        """Return the plant as it may be at any frequency: with discs for the delays, and for the change in its cut."""
        loop = self._loop
        plant = loop.closed_by([disc(delay.name) for delay in loop.delays], plant)
        if not self.is_cut_between:
            return plant
        # Before the change the signal is z - w, and w adds what the change adds.
        count, (reads, writes) = loop.shape[0], (loop.reads, loop.writes)
        change = unknown_system(Dynamics(self._new_name("change"), (count, count))) * self.change - np.eye(count)
        before = plant - scipy.linalg.block_diag(np.zeros((reads, writes)), np.eye(count))
        return (diagonal([np.eye(reads), change]) @ before).close(reads + np.arange(count), writes + np.arange(count))

    def path(self, path: Path) -> Lft:
        """Return one part of the plant, for frequencies above the Nyquist frequency.

        The "loop" keeps every state, so that a bound on it shows that the plant has no pole on the axis there.
        """
        plant, reads, writes = self._with_discs(self._plant), self._loop.reads, self._loop.writes
        rows = slice(reads) if path in ("loop", "fold") else slice(reads, None)
        part = plant[rows, slice(writes) if path in ("loop", "spill") else slice(writes, None)]
        return part if path == "loop" else minimize(connected(part))

    def weighted(self, path: Path, weights: Weights) -> Family:
        """Return the family of a path in the units of its envelope. A unit of 0 is for a signal that has no path."""
        part, rows, columns = self.path(path), weights.rows > 0, weights.columns > 0
        neutral = [neutral_loops(part)] if path == "loop" else []
        if has_path(part[~rows, :]) or has_path(part[:, ~columns]):
            raise Rejected("a bound on the plant leaves out one of its signals")
        part = part[rows, columns]
        if len(weights.corners):
            try:
                part = with_derivatives(part, [1] * part.shape[0])
            except ImproperError:
                raise UnsupportedError("white noise reaches a sampler with no filter on its way") from None
            part = scipy.linalg.block_diag(*([corner, 1.0] for corner in weights.corners[rows])) @ part
        part = np.diag(1 / weights.rows[rows]) @ part @ np.diag(1 / weights.columns[columns])
        return self.family(diagonal([part, *neutral]), (self.above, math.inf))

    def family(self, system: Lft | UncertainSystem, axis: Band) -> Family:
        """Return `Family.of`, which is made only once for a proof and for its check."""
        lft = system if isinstance(system, Lft) else system.realization
        key = lft.channels, lft.matrix.shape, lft.matrix.tobytes()
        if key not in self._families:
            self._families[key] = Family.of(UncertainSystem(lft) if system is lft else system)
        return self._families[key].on_axis(axis)

    def system(self, zone: Zone, subject: Subject) -> Lft:
        """Return the cover on a zone. It has no meaning at other frequencies."""
        loop, top = self._loop, zone.band[1]
        lines = [covering_delay(delay.time, top, delay.name) for delay in loop.delays]
        if not loop.samplers:
            closed = loop.closed_by(lines)
            closed = diagonal([closed, neutral_loops(closed)]) if top == math.inf else closed
            return _without_signals(closed) if subject == "stability" else closed
        (outputs, inputs), reads, writes = loop.shape, loop.reads, loop.writes
        has_aliases = subject in ("gain", "folded gain", "h2")
        after = self._after_law(zone, has_aliases, subject == "h2")
        aliased = after.shape[0] - writes - reads

        # The open loop, from the results u and from w to the samples, z and the aliases in z.
        held, rest, aliases, w = _signals(writes, reads, aliased, inputs)
        both = stack([loop.closed_by(lines, self._plant) @ np.vstack([held, w]), np.vstack([rest, aliases])])
        y, z, rest, aliases = _signals(reads, outputs, reads, aliased)
        opened = np.vstack([y + rest, z, aliases]) @ both @ diagonal([after, np.eye(inputs)])

        # The law closes it. Inputs are added before and after the law, and u is a further output.
        from_law, w, on_results, on_samples = _signals(writes, inputs, writes, reads)
        u, rows = from_law + on_results, opened.shape[0]
        driven = stack([opened @ np.vstack([u, w]) + np.eye(rows, reads) @ on_samples, u])
        law = replace_states(loop.law, self._unit_delay(top)) if loop.law.states else loop.law
        whole = diagonal([law, np.eye(rows - reads + writes)]) @ driven
        return self._selected(whole.close(range(writes), range(writes)), zone, subject)

    def _selected(self, closed: Lft, zone: Zone, subject: Subject) -> Lft:
        """Pick from the transfer from (w, what is added to u, what is added to the samples) to (z, its aliases, u)."""
        (_, inputs), writes = self._loop.shape, self._loop.writes
        shown = closed.shape[0] - writes
        if subject == "stability":
            return _without_signals(closed)
        if subject == "margin" and self.held_cut is not None:
            return closed[shown + np.array(self.held_cut), inputs + np.array(self.held_cut)]
        w, _, on_samples = _signals(inputs, writes, self._loop.reads)
        noise = (zone.noise[:, None] * on_samples)[zone.noise > 0]
        return closed[:shown, :] @ {"folded gain": noise, "h2": np.vstack([w, noise])}.get(subject, w).T

    def _unit_delay(self, top: float) -> Lft:
        return fixed_delay(self._loop.period, top)

    def _after_law(self, zone: Zone, has_aliases: bool, rolls_off: bool) -> Lft:
        """Map the results u to the term k = 0 of the held values, the rest of the samples, and the aliases in z."""
        loop, top = self._loop, zone.band[1]
        reads, writes, period = loop.reads, loop.writes, loop.period
        late = loop.on_each_hold([covering_delay(each.delay, top, each.name) for each in loop.samplers])
        line = approximant(period, pade_order(top * period))
        # The held value is the mean of u over a period, and q is u less its last value, over the period.
        hold = np.array([[0, 1], [-1 / period, 0]]) @ line + np.array([[0], [1 / period]])
        held_and_change = firsts_then_seconds(repeat(hold, writes)) @ late

        # From here on the input is q, after the computing delay.
        unknown = unknown_system(Dynamics(self._new_name("aliases"), (reads, writes)))
        rest = stack([np.diag(zone.left) @ unknown @ np.diag(zone.right), np.diag(zone.spill)[zone.spill > 0]])
        for alias in zone.aliases:
            pair = alias_pair(replace(loop, plant=self._plant), alias, top, self.extra_delay, self.held_cut or ())
            if not has_aliases:
                pair = pair[:reads, :]
            y, z, more_y, more_z = _signals(reads, rest.shape[0] - reads, reads, pair.shape[0] - reads)
            rest = np.vstack([y + more_y, z, more_z]) @ stack([rest, pair])
        weight = constant(zone.boost)
        if rolls_off:
            pole = _ROLL_OFF * top
            weight = Lft(np.array([[-pole, pole], [zone.boost * math.hypot(1, 1 / _ROLL_OFF), 0]]), (STATE,))
        rest = (
            diagonal([np.eye(reads), repeat(weight, rest.shape[0] - reads)]) @ rest if has_aliases else rest[:reads, :]
        )
        found = diagonal([np.eye(writes), rest]) @ held_and_change
        if self._direct is None:
            return found
        return found + np.eye(found.shape[0], reads, -writes) @ self._direct @ self._last_results(top)

    def _last_results(self, top: float) -> Lft:
        """Map the results to the values that are being held at the instant of a sample."""
        assert self._direct is not None
        loop, lines, start = self._loop, [], 0
        for sampler in loop.samplers:
            center, radius = sampler.delay.interval
            least, most = (math.ceil(in_periods(center + sign * radius, loop.period)) for sign in (-1, 1))
            if least != most and has_path(self._direct[:, start : start + sampler.writes]):
                raise UnsupportedError(
                    f"a sampler reads the output of {sampler.name} through no state, and its delay may pass a sample"
                )
            if not most and minimize(connected(self._direct[:, start : start + sampler.writes])).order:
                raise UnsupportedError(f"a sampler may read the result of {sampler.name} at once. Give that a delay")
            line = constant(1.0)
            for _ in range(most):
                line = self._unit_delay(top) @ line
            lines.append(line)
            start += sampler.writes
        return loop.on_each_hold(lines)


def _without_signals(lft: Lft) -> Lft:
    return diagonal([lft[:0, :0], np.zeros((1, 1))])


def _signals(*sizes: int) -> list[Array]:
    """Return the matrices that pick each of some signals, of these sizes, from all of them."""
    return np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
