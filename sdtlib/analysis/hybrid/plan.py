"""Chooses the zones of a proof. A poor choice can make it slow or leave it open, but cannot make it wrong."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...certificate.hybrid.covers import Covers, Path, Subject, Zone
from ...certificate.hybrid.delays import LONGEST_LAG, WIDEST_ARC
from ...certificate.hybrid.envelopes import Envelope
from ...certificate.hybrid.loop import HybridLoop
from ...certificate.hybrid.zones import least_zone
from ...numerics.grids import around_poles, distinct, logarithmic_grid, resonant, without_integrators
from ...numerics.linear import Array
from ...numerics.peaks import EVERY_FREQUENCY, Band, cuts, largest_singular_values
from .cases import Responses, SampledCase, fixed_plant

_HARMLESS = 0.1
"""A delay's disc is harmless where the gain of the loop around it is below this."""
SMALL_LOOP, _LARGE_LOOP = 0.3, 0.8
"""With the first loop gain around the aliases' disc a proof is easy, and with the second it is not worth trying."""
_SHORTEST_REACH = 0.3
"""In radians of lag. A shorter reach would save no more than two states."""
_SPARE = 1 + 1e-6
"""The numbers of a zone are this much above the least, so that a checker on another processor accepts them."""
_NARROWEST = 1 / 16
"""No zone is split below this share of the Nyquist frequency."""


@dataclass(frozen=True)
class AliasPolicy:
    """How large a cover may grow. Each pair of aliases adds twice the plant's states, and twice its repetitions."""

    most_channels: int
    most_states: int
    least_gain: float
    """A zone is split if that can shrink its disc by this factor."""


TIGHTENING = AliasPolicy(most_channels=24, most_states=120, least_gain=1.5)
DECIDING = AliasPolicy(most_channels=110, most_states=500, least_gain=1.2)
"""A verdict is worth more work than a smaller gap."""


class OpenPlant:
    """The response of a plant with no sampler, in some cases, with its delays cut out."""

    def __init__(self, loop: HybridLoop, cases: Sequence[Mapping[str, Any]]) -> None:
        systems = [Responses(fixed_plant(loop, case)[0].parts) for case in cases]
        self.longest = max(delay.time.at(loop.nominal) for delay in loop.delays) or 1.0
        poles = without_integrators(np.concatenate([system.poles for system in systems]))
        near = around_poles(resonant(poles), 3, 1e-9).ravel()
        self.grid = distinct(np.r_[logarithmic_grid(np.r_[poles, 1 / self.longest], 12, 31), near[near > 0]], 1e-9)
        sizes, n = np.nan_to_num(np.abs([system.at(self.grid) for system in systems])).clip(0, 1e70), loop.delayed
        self._loop_gains = np.abs(np.linalg.eigvals(sizes[..., :n, :n])).max(axis=(0, 2))
        self._worst = sizes[..., n:, n:] + sizes[..., n:, :n] @ sizes[..., :n, n:] / (1 - _HARMLESS)

    def _above(self, is_harmful: Array) -> float:
        """Return the frequency above which something is no longer so, or 0 if it is so at infinity."""
        last = np.flatnonzero(is_harmful)[-1:]
        return float(self.grid[last[0] + 1]) if len(last) and not is_harmful[-1] else 0.0

    def reach(self, factor: float = 1.0) -> float:
        """Return the frequency above which discs can stand for the delays, with the loop's gain raised by a factor."""
        gains = factor * self._loop_gains
        return max(self._above(gains > max(_HARMLESS, 1.1 * gains[-1])), _SHORTEST_REACH / self.longest)

    def reach_for_gain(self, level: float) -> float:
        return self._above(largest_singular_values(self._worst).max(axis=0) > 0.9 * level)

    def reach_for_variance(self, square: float) -> float:
        """Return the frequency above which the output has no more than this variance."""
        spectrum = np.sum(self._worst**2, axis=(2, 3)).max(axis=0) * np.gradient(self.grid) / math.pi
        return self._above(np.cumsum(spectrum[::-1])[::-1] > square)


class Plan:
    """The `zones` of one proof."""

    zones: list[Zone]

    def restrict(self, bands: Sequence[Band]) -> None:
        """Keep only these bands of frequencies, since the others are proven in another way."""
        raise NotImplementedError

    def refine(self, zone: Zone, frequency: float | None, policy: AliasPolicy) -> bool:
        """Make the cover closer, where a proof on a zone has failed or is loose. Return whether that could be done."""
        raise NotImplementedError


class DelayPlan(Plan):
    """Approximants up to the `reach`, and discs beyond."""

    def __init__(self, loop: HybridLoop, reach: float) -> None:
        intervals = [delay.time.interval for delay in loop.delays]
        limits = [min(LONGEST_LAG / (sum(pair) or 1.0), WIDEST_ARC / (pair[1] or 1e-300)) for pair in intervals]
        self._limits = [limit * (1 - 1e-9) for limit in limits]
        self._bands: Sequence[Band] = [EVERY_FREQUENCY]
        self._extend(reach)

    def _extend(self, reach: float) -> None:
        self._reach = min(reach, max(self._limits))
        edges = [*cuts((0.0, self._reach), self._limits), math.inf]
        self.zones = [Zone(band) for kept in self._bands for band in itertools.pairwise(cuts(kept, edges))]

    def restrict(self, bands: Sequence[Band]) -> None:
        self._bands = bands
        self._extend(self._reach)

    def refine(self, zone: Zone, frequency: float | None, policy: AliasPolicy) -> bool:
        if zone.band[1] < math.inf or self._reach >= max(self._limits) or frequency == math.inf:
            return False
        self._extend(2 * max(self._reach, frequency or 0.0))
        return True


class AliasPlan(Plan):
    """Zones up to the Nyquist frequency, each with the aliases that it keeps."""

    def __init__(
        self,
        covers: Covers,
        envelopes: Mapping[Path, Envelope],
        subject: Subject,
        may_keep: bool = True,
        inputs: Band = EVERY_FREQUENCY,
        boost: float = 1.0,
    ) -> None:
        self._covers, self._envelopes, self._subject = covers, envelopes, subject
        self._may_keep, self._inputs, self._boost = may_keep, inputs, boost
        self.zones = [self._zone((0.0, covers.top), ())]
        self._grid = self._gains = np.zeros(1)

    def _zone(self, band: Band, aliases: tuple[int, ...]) -> Zone:
        least = least_zone(self._covers, self._envelopes, self._subject, band, aliases, self._inputs)
        right, spill, noise = (_SPARE * numbers for numbers in (least.right, least.spill, least.noise))
        return replace(least, right=right, spill=spill, noise=noise, boost=self._boost)

    def prepare(self, cases: Sequence[SampledCase], frequency: float | None, closeness: float) -> None:
        """Refine until the loop gain around the disc is small in these cases, and below `closeness` at a `frequency`.

        With no frequency, that holds everywhere.
        """
        grid = np.unique(np.concatenate([*(case.grid() for case in cases), [frequency or 0.0]]))
        grid = grid[grid <= self._covers.top]
        weights = self._envelopes["loop"].weights
        responses = np.array([case.change_from_samples(grid) for case in cases])
        gains = largest_singular_values(weights.columns[:, None] * np.nan_to_num(responses) * weights.rows).max(axis=0)
        targets = np.where((grid == frequency) | (frequency is None), closeness, SMALL_LOOP)

        self._grid, self._gains = grid, np.maximum(gains, 1e-300)
        for policy, wanted in ((DECIDING, _LARGE_LOOP), (TIGHTENING, targets)):
            waiting = list(self.zones)
            while waiting:
                zone, before = waiting.pop(), list(self.zones)
                excess = self._loop_gains(zone) / wanted
                if excess.max() > 1 and self.refine(zone, float(grid[excess.argmax()]), policy):
                    waiting += [each for each in self.zones if each not in before]
        self._merge(lambda zone: float((self._loop_gains(zone) / targets).max()))

    def restrict(self, bands: Sequence[Band]) -> None:
        parts = ((max(low, z.band[0]), min(high, z.band[1]), z.aliases) for z in self.zones for low, high in bands)
        self.zones = [self._zone((low, high), aliases) for low, high, aliases in parts if low < high]

    def cut(self, frequencies: Sequence[float]) -> None:
        """Start a new zone at each of these frequencies."""
        self.restrict(list(itertools.pairwise(cuts((0.0, self._covers.top), frequencies))))

    def _loop_gains(self, zone: Zone) -> Array:
        is_inside = (zone.band[0] <= self._grid) & (self._grid <= zone.band[1])
        return np.where(is_inside, (zone.right / self._envelopes["loop"].weights.columns).max() * self._gains, 0)

    def loop_gain(self, zone: Zone) -> float:
        """Estimate the largest gain of the loop around a zone's disc, from the cases of `prepare`."""
        return float(self._loop_gains(zone).max())

    def _merge(self, excess: Callable[[Zone], float]) -> None:
        """Join neighbours that are no worse as one zone, unless that takes aliases where there are none."""
        merged = self.zones[:1]
        for zone in self.zones[1:]:
            last, aliases = merged[-1], max(merged[-1].aliases, zone.aliases, key=len)
            both = self._zone((last.band[0], zone.band[1]), aliases)
            is_alike = bool(last.aliases) == bool(zone.aliases)
            if is_alike and excess(both) <= max(1, 1.1 * excess(last), 1.1 * excess(zone)) < math.inf:
                merged[-1] = both
            else:
                merged.append(zone)
        self.zones = merged

    def split_for_noise(self, closeness: float) -> None:
        """Give the low frequencies, which hold most of a variance, their own zone if less noise folds into them."""
        first, edge = self.zones[0], self._covers.top / 4
        low = self._zone((0.0, edge), first.aliases)
        if edge < first.band[1] and (first.noise > (1 + closeness) * low.noise).any():
            self.zones[:1] = [low, self._zone((edge, first.band[1]), first.aliases)]

    def refine(self, zone: Zone, frequency: float | None, policy: AliasPolicy) -> bool:
        better = self._halves(zone, frequency or 0.0, policy) or self._with_more_aliases(zone, policy)
        if better:
            place = self.zones.index(zone)
            self.zones[place : place + 1] = better
        return bool(better)

    def _halves(self, zone: Zone, frequency: float, policy: AliasPolicy) -> list[Zone]:
        """A narrow band around the frequency shows what splitting can gain in the end."""
        (low, high), half = zone.band, _NARROWEST * self._covers.top / 2
        frequency, middle = float(np.clip(frequency, low, high)), (low + high) / 2
        narrow = self._zone((max(frequency - half, low), min(frequency + half, high)), zone.aliases)
        if high - low < 3 * half or not _shrinks(zone, narrow, policy.least_gain):
            return []
        return [self._zone(band, zone.aliases) for band in ((low, middle), (middle, high))]

    def _with_more_aliases(self, zone: Zone, policy: AliasPolicy) -> list[Zone]:
        loop, copies = self._covers.loop, 3 + 2 * len(zone.aliases)
        channels, states = loop.plant.order - loop.plant.states + loop.delayed, loop.plant.states + loop.writes
        # Each uncertain delay of a hold gives every pair an angle, which costs as much as several repetitions.
        is_uncertain = any(sampler.delay.interval[1] for sampler in loop.samplers)
        angles = [self._covers.extra_delay > 0, is_uncertain].count(True)
        channels += 3 * angles * loop.writes
        if not self._may_keep or copies * channels > policy.most_channels or copies * states > policy.most_states:
            return []
        powers: dict[Path, int] = {"loop": 1, "spill": 2}
        shares = sum(
            _shares(self._envelopes[path].alias_terms(zone.band, self._covers.rate, power, 0.0), zone.aliases)
            for path, power in powers.items()
            if path in self._envelopes
        )
        richer = self._zone(zone.band, tuple(sorted({*zone.aliases, 1 + int(np.argmax(shares))})))
        return [richer] if _shrinks(zone, richer, 1.1) or np.isinf(shares).any() else []


def _shares(terms: Array, kept: tuple[int, ...]) -> Array:
    """Return the share of each pair of aliases in their sum."""
    sizes = np.where(np.isin(1 + np.arange(len(terms)), kept), 0.0, terms.max(axis=1))
    return np.asarray(sizes / (sizes[np.isfinite(sizes)].sum() or 1.0))


def _shrinks(zone: Zone, other: Zone, factor: float) -> bool:
    return bool((zone.right > factor * other.right).any() or (zone.spill > factor * other.spill).any())
