"""The rational systems that cover a hybrid loop, each on one band of frequencies.

A sampled loop has a pole at exp(jωT) exactly if its signals can be sums of terms at the frequencies ω + 2πk/T, the
aliases of ω (Araki, Ito and Hagiwara 1996). A cover keeps the term k = 0, and perhaps a few others, as they are. A disc
stands for the rest, whose radius comes from a proven bound on the plant above the Nyquist frequency.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
import scipy.linalg

from ...common.errors import ImproperError, UnsupportedError
from ...lft.angles import plane_rotation
from ...lft.core import Lft, constant, diagonal, repeat, stack
from ...lft.discretization import replace_states
from ...lft.expression import Dynamics, Parameter
from ...lft.full_blocks import unknown_system
from ...lft.improper import with_derivatives
from ...lft.reduction import connected, minimize, reduce
from ...lft.system import UncertainSystem
from ...lft.variables import STATE, Variable
from ...numerics.cycle import in_periods
from ...numerics.exponential import reached
from ...numerics.linear import Array
from ...numerics.peaks import Band
from ..family import Family
from ..pieces import Rejected
from .delays import approximant, covering_delay, disc, fixed_delay, is_own_name, needs_disc, own_name, pade_order
from .envelopes import OVERLAP, Weights
from .loop import HybridLoop, Time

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
        is_taken = any(each.name == text for each in (*self.loop.delays, *self.loop.samplers))
        return own_name(f"the {text}" if is_taken else text)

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

        # The rows are y, z and the aliases in z, and the columns are the results u and w.
        plant = loop.closed_by(lines, self._plant)
        to_plant = np.eye(writes + inputs, writes + reads + aliased + inputs)
        to_plant[writes:] = np.eye(inputs, to_plant.shape[1], writes + reads + aliased)
        beside = np.eye(reads + aliased, to_plant.shape[1], writes)
        adding = np.eye(reads + outputs + aliased)[
            :, np.r_[: reads + outputs, :reads, reads + outputs + np.arange(aliased)]
        ]
        opened = adding @ stack([plant @ to_plant, beside]) @ diagonal([after, np.eye(inputs)])

        # The rows are the law's output, z, its aliases and u. The columns are the law's output, w, and what is added
        # to u and to the samples.
        rows = opened.shape[0]
        results = np.hstack([np.eye(writes, writes + inputs), np.eye(writes, writes + reads)])
        sources = np.vstack([results, np.eye(inputs, results.shape[1], writes)])
        added = np.zeros((rows, results.shape[1]))
        added[:reads, -reads:] = np.eye(reads)
        law = replace_states(loop.law, self._unit_delay(top)) if loop.law.states else loop.law
        whole = diagonal([law, np.eye(rows - reads + writes)]) @ stack([opened @ sources + added, results])
        return self._selected(whole.close(range(writes), range(writes)), zone, subject)

    def _selected(self, closed: Lft, zone: Zone, subject: Subject) -> Lft:
        """Pick from the transfer from (w, what is added to u, what is added to the samples) to (z, its aliases, u)."""
        (_, inputs), writes = self._loop.shape, self._loop.writes
        shown = closed.shape[0] - writes
        if subject == "stability":
            return _without_signals(closed)
        if subject == "margin" and self.held_cut is not None:
            return closed[shown + np.array(self.held_cut), inputs + np.array(self.held_cut)]
        direct = np.eye(closed.shape[1], inputs)
        folded = (np.eye(closed.shape[1], len(zone.noise), -inputs - writes) * zone.noise)[:, zone.noise > 0]
        columns = {"folded gain": folded, "h2": np.hstack([direct, folded])}.get(subject, direct)
        return closed[:shown, :] @ columns

    def _unit_delay(self, top: float) -> Lft:
        return fixed_delay(self._loop.period, top)

    def _each_hold(self, parts: Sequence[Lft]) -> Lft:
        samplers = self._loop.samplers
        return diagonal([repeat(part, sampler.writes) for part, sampler in zip(parts, samplers, strict=True)])

    def _after_law(self, zone: Zone, has_aliases: bool, rolls_off: bool) -> Lft:
        """Map the results u to the term k = 0 of the held values, the rest of the samples, and the aliases in z."""
        loop, top = self._loop, zone.band[1]
        reads, writes, period = loop.reads, loop.writes, loop.period
        late = self._each_hold([covering_delay(each.delay, top, each.name) for each in loop.samplers])
        line = approximant(period, pade_order(top * period))
        hold = np.array([[0, 1], [-1 / period, 0]]) @ line + np.array([[0], [1 / period]])
        held_and_change = repeat(hold, writes)[np.arange(2 * writes).reshape(-1, 2).T.ravel(), :] @ late

        # From here on the input is q, the change of the results over a period.
        unknown = unknown_system(Dynamics(self._new_name("aliases"), (reads, writes)))
        rest = stack([np.diag(zone.left) @ unknown @ np.diag(zone.right), np.diag(zone.spill)[zone.spill > 0]])
        for alias in zone.aliases:
            pair = self._pair(alias, top)
            if not has_aliases:
                pair = pair[:reads, :]
            count = rest.shape[0] + pair.shape[0] - reads
            rest = np.eye(count)[:, np.r_[: rest.shape[0], :reads, rest.shape[0] : count]] @ stack([rest, pair])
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
        return self._each_hold(lines)

    def _pair(self, alias: int, top: float) -> Lft:
        """Map q to the sum of the terms k and -k in the samples, and to two signals as large as those terms in z.

        With Ω the k-th multiple of the rate, the term k is G(s + jΩ) exp(-jΩτ) q, where G is the plant over s. Its real
        and imaginary coefficients make a real system of twice the size.
        """
        loop, shift = self._loop, alias * self.rate
        reads, writes = loop.reads, loop.writes
        lines = [_shiftable(delay.time, shift + top, delay.name) for delay in loop.delays]
        integrator = repeat(Lft(np.array([[0.0, 1.0], [1.0, 0.0]]), (STATE,)), writes)
        single = loop.closed_by(lines, self._plant)[:, :writes] @ integrator
        both = diagonal([_renamed(single, alias, part) for part in (0, 1)])
        matrix, (real, imaginary) = both.matrix.copy(), both.groups[STATE].reshape(2, -1)
        matrix[real, imaginary], matrix[imaginary, real] = shift, -shift
        turns = self._each_hold(
            [_turn(*each.delay.interval, shift, f"{each.name} {alias}")[:, 0] for each in loop.samplers]
        )
        if self.extra_delay:
            lags = [_turn(*(self.extra_delay / 2,) * 2, shift, f"{held} {alias}") for held in range(writes)]
            turns = (
                diagonal([lag if held in (self.held_cut or ()) else np.eye(2) for held, lag in enumerate(lags)]) @ turns
            )
        rows = single.shape[0]
        pair = Lft(matrix, both.channels) @ turns[np.arange(2 * writes).reshape(-1, 2).T.ravel(), :]
        gains = np.r_[np.full(reads, 2.0), np.full(2 * (rows - reads), math.sqrt(2))]
        return np.diag(gains) @ pair[np.r_[:rows, rows + reads : 2 * rows], :]


def has_path(lft: Lft) -> bool:
    """Whether a chain of non-zero entries leads from an input to an output."""
    return bool(lft.nominal.any() or connected(lft).order)


def neutral_loops(lft: Lft) -> Lft:
    """Return the loops that pass a disc of the proof and no state, as an LFT with no signals.

    A delay gives such a loop poles up to any frequency, whether or not a signal shows them. A reduction keeps every
    state, but not every mode of these loops, so they are set beside the system.
    """
    static = lft.opened(STATE)[:0, :0]
    # The channels of one copy of a full block all lead to each other.
    owners, is_disc = np.arange(static.order), np.zeros(static.order, bool)
    for variable in static.variables:
        channels = static.groups[variable]
        owners[channels] = static.groups[replace(variable, index=0)]
        is_disc[channels] = is_own_name(variable.name)
    together = owners[:, None] == owners
    leads = reached(together @ (static.matrix != 0) @ together)
    return static.permuted(np.flatnonzero((leads & leads.T)[is_disc].any(axis=0)))


def _without_signals(lft: Lft) -> Lft:
    return diagonal([lft[:0, :0], np.zeros((1, 1))])


def _shiftable(time: Time, top: float, name: str) -> Lft:
    """Return a cover of a delay for a pair of aliases. They would each need an arc of their own, so a disc serves."""
    center, radius = time.interval
    return disc(name) if radius or needs_disc(time, top) else fixed_delay(center, top)


def _renamed(lft: Lft, alias: int, part: int) -> Lft:
    """Give the real (0) or the imaginary (1) part of a pair of aliases its rows of new dynamics of twice the size."""

    def renamed(channel: Variable) -> Variable:
        if not isinstance(channel.quantity, Dynamics):
            return channel
        size = max(channel.quantity.shape)
        doubled = Dynamics(own_name(f"{channel.name} {alias}"), (2 * size, 2 * size))
        return Variable(doubled, index=channel.index + part * size)

    return replace(lft, channels=tuple(renamed(c) if isinstance(c, Variable) else c for c in lft.channels))


def _turn(center: float, radius: float, shift: float, name: str) -> Lft:
    """Return exp(-j shift τ) as a rotation, for a delay within a radius of a centre. It has an angle of its own."""
    cosine, sine = math.cos(shift * center), math.sin(shift * center)
    turn = constant(np.array([[cosine, sine], [-sine, cosine]]))
    spread = min(shift * radius * (1 + OVERLAP), math.pi)
    return plane_rotation(Parameter(own_name(name), 0, plus_minus=spread)) @ turn if radius else turn


def held_channels(loop: HybridLoop, is_full: bool = False) -> tuple[int, ...] | None:
    """Return the held channels in which a change does the same as in the loop's cut, or None if there are none.

    That is so if each channel of the cut lies on every path from one held channel to the samplers, on none from
    another, and on no continuous loop. A gain, a phase or a delay commutes with all that lies between the two places.
    A change that `is_full` mixes the channels. It commutes only with one sampler's hold and a common factor.
    """
    count, reads, writes = loop.shape[0], loop.reads, loop.writes
    plant = loop.closed_by([disc(delay.name) for delay in loop.delays])
    # The rows are y and the signals before the cut, z - w. Feeding z back negatively leaves a new input as z.
    before = plant - scipy.linalg.block_diag(np.zeros((reads, writes)), np.eye(count))
    doubled = before[np.r_[: reads + count, reads : reads + count], np.r_[: writes + count, writes : writes + count]]
    signs = np.diag(np.r_[np.ones(reads + count), -np.ones(count)])
    cut = (signs @ doubled).close(reads + count + np.arange(count), writes + count + np.arange(count))

    if has_path(cut[reads:, writes:]):
        return None
    sources = [[held for held in range(writes) if has_path(cut[reads + index, held])] for index in range(count)]
    if any(len(found) != 1 or has_path(cut[:reads, found[0]]) for found in sources):
        return None
    channels = tuple(found[0] for found in sources)
    if is_full and count > 1:
        between = connected(cut[reads:, list(channels)])
        owners = np.repeat(np.arange(len(loop.samplers)), [sampler.writes for sampler in loop.samplers])
        if between.order or np.ptp(between.nominal.diagonal()) or np.ptp(owners[list(channels)]):
            return None
    return channels if len(set(channels)) == count else None
