"""Bounds the error of a sampled loop between its samples. docs/theory/budgets.md derives it.

The norms of a sampled loop are means over a period. A peak within the period follows from the norm of the error plus
some time τ, the lead, times its rate. Any lead above zero gives a valid bound.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..certificate.hybrid.loop import HybridLoop
from ..certificate.pointing import Effect
from ..common.errors import IllPosedError, UnsupportedError
from ..lft.core import Lft, diagonal
from ..lft.lead import with_lead
from ..lft.reduction import reduce
from ..lft.variables import STATE
from ..lft.zero import is_zero_within_rounding
from ..numerics.exponential import reached
from ..numerics.frozen import unstable_pole
from ..pointing.indices import Index
from .budget_cases import Transfer
from .composite import Part

_ALIASES = 1000
"""So many aliases on each side are summed one by one, and the rest are bounded by an integral."""
_SHORTEST, _USUAL, _LONGEST = 0.3, 2.0, 10.0
"""Leads in periods. With the longest, the allowance for a slow error is 0.04 %."""
_NO_BOUND = "so its peak between the samples has no proven bound"


def alias_sum(frequency: float, period: float, lead: float) -> float:
    """Bound the sum of 1 / (1 + (lead w)²) over the aliases w of a frequency, other than itself."""
    rate = math.tau / period
    own, counts = math.floor(frequency / rate), np.arange(-_ALIASES, _ALIASES + 1)
    aliases = frequency + rate * (counts[counts != own] - own)
    return float(np.sum(1 / (1 + (lead * aliases) ** 2))) + 2 / ((lead * rate) ** 2 * (_ALIASES - 1))


class Ripple:
    """What sampling adds to the parts of a budget's `transfer` in an `index`, with these values `held`.

    What is asked of the loop's structure is asked with nothing held, so the answers stay true while it is tuned.
    """

    def __init__(self, transfer: Transfer, index: Index, held: Mapping[str, float]) -> None:
        self._transfer, self._index, self._held = transfer, index, held
        self._largest_gain = 1.0 if index.constant_gain else 2.0

    @cached_property
    def _loop(self) -> HybridLoop:
        return self._transfer.cut.loop(self._held)

    def _columns(self, inputs: Sequence[str]) -> list[int]:
        every = self._transfer.model.channels(self._transfer.inputs)
        return [every.index(label) for label in self._transfer.model.channels(inputs)]

    def _plant(self, part: Part) -> Lft:
        """Return the part with the delays and the samplers cut out. Their channels come first."""
        loop, plant = self._loop, self._transfer.cut.plant
        rows, columns = loop.delayed + loop.reads, loop.delayed + loop.writes
        plant = plant[:, [*range(columns), *(columns + each for each in self._columns(part.inputs))]]
        assert part.before
        return diagonal([np.eye(rows), part.after]) @ plant @ diagonal([np.eye(columns), part.before])

    def is_in(self, part: Part) -> bool:
        """Whether a path may lead from the part's input to a sampler, and one from a hold to its output."""
        plant, loop = self._plant(part), self._loop
        inner, links = plant.order + loop.delayed, plant.matrix != 0
        inside = reached(links[:inner, :inner]) | np.eye(inner, dtype=bool)
        paths = links[inner:, inner:] | links[inner:, :inner] @ inside @ links[:inner, inner:]
        return bool(paths[: loop.reads, loop.writes :].any() and paths[loop.reads :, : loop.writes].any())

    def best_lead(self, part: Part) -> float:
        """Return a lead at which the allowance is small. Nothing rests on this choice."""
        period = self._loop.period
        if part.norm.kind == "hinf":
            # A long lead weighs the aliases heavily, which matters if the index passes more of them than of the tone.
            frequency = part.norm.band[0]
            gain = max(self._index.largest_tone_gain(frequency), 1e-9)
            return max(min(3 / frequency, _LONGEST * period * self._largest_gain / gain), _SHORTEST * period)
        # The square of the bound grows by about (period / lead)² / 12 + (lead ω)², for noise of RMS frequency ω.
        frequency = self._rms_frequency(part)
        periods = (math.sqrt(12) * frequency * period) ** -0.5 if 0 < frequency < math.inf else _USUAL
        return period * min(max(periods, _SHORTEST), _LONGEST)

    def _rms_frequency(self, part: Part) -> float:
        """Estimate that of a noise from the nominal stand-in, or return 0."""
        assert part.before
        try:
            system = part.after @ self._transfer.unweighted[:, self._columns(part.inputs)] @ part.before
            system = system.fix({v.name: v.quantity.nominal for v in system.variables} | dict(self._held))
        except IllPosedError:
            return 0.0
        a, b, c, _ = reduce(system).balanced().parts
        if not len(a) or unstable_pole(a) is not None:
            return 0.0
        error, rate = Index("ape").variances(a, b, np.vstack([c, c @ a]), np.zeros((2, b.shape[1])))
        return math.sqrt(rate / error) if error else 0.0

    def allowed_for(self, name: str, part: Part, effect: Effect, lead: float) -> tuple[Part, list[Effect]]:
        """Return the part of a noise or a tone with this `lead`, and effects that hold at every instant of a period."""
        if not 0 < lead < math.inf:
            raise ValueError(f"the lead of {name} is {lead}")
        plant, period, cut = self._plant(part), self._loop.period, self._loop.delayed + self._loop.writes
        if _feeds_through(plant[-1:, :cut]):
            raise UnsupportedError(f"a hold or a delay drives the error directly ({name}), {_NO_BOUND}")
        is_direct, part = _feeds_through(plant[-1:, cut:]), replace(part, lead=lead)
        if effect.shape == "noise":
            if is_direct or _feeds_through(with_lead(plant, lead, 1)[-1:, cut:]):
                raise UnsupportedError(f"white noise drives the rate of the error directly ({name}), {_NO_BOUND}")
            return part, [replace(effect, gain=effect.gain * math.sqrt(1 + alias_sum(0.0, period, lead)))]
        frequency, factor = part.norm.band[0], 1.0
        own = 1 + (lead * frequency) ** 2
        if is_direct:  # The same tone, made by a filter, has a rate that the states give.
            assert part.before
            smoothing = Lft(np.array([[-1 / lead, 1 / lead], [1.0, 0.0]]), (STATE,))
            part, factor = replace(part, before=part.before @ smoothing), math.sqrt(own)
        gain = math.sqrt(effect.gain**2 / own + self._largest_gain**2 * alias_sum(frequency, period, lead))
        # As two halves, the tone and its aliases do not get the closer bound that only a single sine has.
        effects = [replace(effect, gain=factor * gain / 2)] * 2
        turns = frequency * period / math.tau
        if round(turns) and math.isclose(turns, round(turns), rel_tol=1e-6):  # The sampler reads a constant.
            effects.append(replace(effect, shape="offset", gain=factor * self._index.constant_gain))
        return part, effects


def _feeds_through(system: Lft) -> bool:
    """Whether an input reaches an output through no state, for some values of the quantities."""
    return not is_zero_within_rounding(system.opened(STATE)[system.states :, system.states :])
