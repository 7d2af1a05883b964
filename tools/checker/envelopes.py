"""Envelopes, and the sums over aliases that a zone's numbers must exceed: docs/theory/hybrid.md, under Aliases."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from flint import arb

from .arithmetic import INF, Unconfirmed, expect, require
from .bounds import prove_norm
from .loop import MOST_SAMPLES, Loop, counts
from .reading import Certificate

PATHS = ("loop", "spill", "fold", "direct")
NEAR_ALIASES = 64  # These are summed one by one. It is twice the theory's number, so that this bound is the sharper.
MOST_CUTS = 40  # A cell that is cut this often is about as narrow as doubles allow.


class Envelope:
    """A level for the gain of E on each step. With no steps, the path must not exist."""

    def __init__(self, loop: Loop, path: str, systems: Sequence[Certificate]) -> None:
        self.loop, self.path, self.steps = loop, path, [system for system in systems if system.role == path]
        outputs = loop.samples if path in ("loop", "fold") else loop.outputs
        inputs = loop.holds if path in ("loop", "spill") else loop.inputs
        units = [
            [
                step.arrays.read(f"cover.{name}", size)
                for name, size in [("rows", outputs), ("columns", inputs), ("corners", None)]
            ]
            for step in self.steps
        ]
        self.rows, self.columns, self.corners = (
            units[0] if units else (np.zeros(outputs), np.zeros(inputs), np.zeros(0))
        )
        expect(len(self.corners) in (0, outputs), f"the envelope '{path}' does not have a corner for each row")
        expect(min([0, *self.rows, *self.columns, *self.corners]) == 0, f"the envelope '{path}' has a negative unit")
        self.bands = [step.band for step in self.steps]
        self.levels: list[arb] = []
        self.has_change = any(block.name == "(change)" for step in self.steps for block in step.blocks)

    @property
    def exists(self) -> bool:
        return bool(self.rows.any() and self.columns.any())

    def prove(self, corners: bool, cut: bool = False) -> None:
        """Prove the level of each step, and that no signal with a path is left out."""
        name = f"the envelope '{self.path}'"
        outputs, inputs = self.loop.has_path(self.path, cut)
        require(self.rows[outputs].all() and self.columns[inputs].all(), f"{name} leaves out a signal that has a path")
        require(
            bool(len(self.corners)) == corners or not self.exists, f"{name} must have {'' if corners else 'no '}corners"
        )
        require(all(a[1] <= b[0] for a, b in pairwise(self.bands)), f"the steps of {name} do not rise")
        for step in self.steps:
            inside = step.axis[0] <= step.band[0] and step.band[1] <= step.axis[1]
            require(step.norm == "hinf" and inside and not step.has_arcs, f"a step of {name} is not a gain on its band")
            require(self.path != "loop" or step.states >= self.loop.plant.states, f"{name} lacks states of the plant")
        self.levels = [prove_norm(step).upper() for step in self.steps]

    def highest(self, low: float, high: float) -> arb:
        """The highest level from low to high, which is infinite if the steps leave a gap."""
        if not self.steps:
            return arb(0)
        level = arb(0)
        for (start, end), own in zip(self.bands, self.levels, strict=True):
            if start <= low <= end:
                level, low = level.max(own).upper(), end
                if end >= high:
                    return level
        return arb(INF)

    def total(self, low: float, high: float, kept: Sequence[int], power: int, corner: float) -> arb:
        """Bound the sum of b^power / (alias^2 + corner^2) over the aliases of a cell that are not kept."""
        nyquist, near = self.loop.nyquist, max([NEAR_ALIASES, *kept])
        start, end, square = arb(low), arb(high), arb(corner) ** 2
        total = arb(0)
        for k in set(range(1, near + 1)) - set(kept):
            for least, most in [
                (2 * k * nyquist + start, 2 * k * nyquist + end),
                (2 * k * nyquist - end, 2 * k * nyquist - start),
            ]:
                total += self.highest(below(least), above(most)) ** power / (least * least + square)
        far = below(2 * (near + 1) * nyquist - end)
        if not self.highest(far, INF).is_finite():
            return arb(INF)
        for (first, last), level in zip(self.bands, self.levels, strict=True):
            if last >= far:  # On a step, the terms of each sign of k fall, and lie one sampling frequency apart.
                first = arb(max(first, far))
                ends = [
                    arb(0) if each == INF else (corner / each).atan() / corner if corner else 1 / each
                    for each in (first, arb(last))
                ]
                total += level**power * (2 / (first * first + square) + (ends[0] - ends[1]) / nyquist)
        return total

    def prove_sum(
        self, name: str, zone: "Zone", limit: arb, kept: Sequence[int], power: int, corner: float = 0
    ) -> None:
        """Prove that the sum is at most a limit in all of a zone, by cutting it into cells where that is needed."""
        cells = [(*zone.band, 0)]
        for _ in range(100 * MOST_CUTS):
            low, high, cuts = cells.pop()
            total = self.total(low, high, kept, power, corner)
            if not (total.is_finite() and total <= limit):
                cause = f"'{name}' is too small for" if total.is_finite() else "there is a gap in"
                require(cuts < MOST_CUTS, f"{cause} the envelope '{self.path}' at the aliases of {low:g} rad/s")
                cells += [(low, (low + high) / 2, cuts + 1), ((low + high) / 2, high, cuts + 1)]
            if not cells:
                return
        raise Unconfirmed(f"'{name}' is too close to its sum over the aliases to be decided")


def below(value: arb) -> float:
    return math.nextafter(float(value.lower()), -INF)


def above(value: arb) -> float:
    return math.nextafter(float(value.upper()), INF)


def least_ratio(numbers: np.ndarray, units: np.ndarray) -> arb:
    """The least ratio where the unit is not 0, or infinity."""
    ratios = [(arb(a) / b).lower() for a, b in zip(numbers.tolist(), units.tolist(), strict=True) if b]
    return min(ratios, default=arb(INF))


class Zone:
    """A cover, with the numbers for which it was made."""

    def __init__(self, loop: Loop, system: Certificate) -> None:
        def read(name: str, *shape: int) -> Any:
            value = system.arrays.read(f"cover.{name}", *shape, infinite=name in ("band", "extra_delay"))
            expect(np.all(value >= (-1 if name == "channel" else 0)), f"'cover.{name}' is negative")
            return value

        self.system, self.band, self.aliases = system, tuple(read("band", 2).tolist()), counts(system, "aliases")
        valid = len(set(self.aliases)) == len(self.aliases) and all(0 < k <= MOST_SAMPLES for k in self.aliases)
        expect(valid and (loop.law or not self.aliases), "'cover.aliases' is not understood")
        self.left, self.noise = read("left", loop.samples), read("noise", loop.samples)
        self.right, self.spill, self.boost = read("right", loop.holds), read("spill", loop.holds), read("boost")
        self.channel, self.change, self.extra_delay = -1, 1.0, 0.0
        if system.role in ("margin", "disks"):
            self.channel, self.change, self.extra_delay = read("channel"), read("change"), read("extra_delay")
            expect(self.channel in range(-1, loop.inputs), "'cover.channel' is not a channel of the cut")
            self.channel = int(self.channel)
            expect(system.role == "margin" or self.channel < 0, "disks are in all channels, not in one")
        self.span = system.axis if system.role == "disks" else self.band
        self.opened = list(range(loop.inputs)) if self.channel < 0 else [self.channel]
        expect(not loop.law or self.band[1] < 2 * loop.nyquist, "a zone reaches the sampling frequency")
        require(system.states >= loop.plant.states, "a cover lacks states of the plant")
        expect(self.band[0] < self.band[1], "the ends of a zone are not in order")
        self.name = "the zone from {:g} to {:g} rad/s".format(*self.band)

    def prove_disc(self, envelope: Envelope) -> None:
        require((self.left >= envelope.rows).all(), f"'left' of {self.name} is below the envelope's rows")
        envelope.prove_sum("right", self, least_ratio(self.right, envelope.columns), self.aliases, 1)

    def prove_spill(self, envelope: Envelope) -> None:
        if envelope.exists:
            limit = least_ratio(self.spill, envelope.columns) / float(envelope.rows.max())
            envelope.prove_sum("spill", self, limit * limit, self.aliases, 2)

    def prove_noise(self, envelope: Envelope) -> None:
        """For an H2 norm, where the power of all aliases adds up."""
        for corner in set(envelope.corners.tolist()) if envelope.exists else []:
            own = envelope.corners == corner
            limit = least_ratio(self.noise[own], envelope.rows[own]) / float(envelope.columns.max())
            envelope.prove_sum("noise", self, limit * limit if limit.is_finite() else arb(INF), [], 2, corner)
