"""The parts of a pointing budget, and the effect of each on the error."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..certificate.norms import Norm
from ..certificate.pointing import Effect, Statistics
from ..common.errors import IllPosedError, UnsupportedError
from ..lft.core import Lft, constant, diagonal, stack
from ..lft.expression import Dynamics
from ..lft.reduction import reduce
from ..lft.variables import STATE
from ..pointing.indices import Index
from .budget_cases import Transfer
from .budget_ripple import Ripple
from .composite import Part

_STEADY = Norm("hinf", (0.0, 0.0))


class Recipe:
    """The `parts` for each of the outputs `labels`, whose names `by_axis` lists, and their `effects`.

    Where the worst member of the ensemble is asked for, a normal constant counts at `worst_normal` deviations. The lag
    behind a drift is made with the values in `held`; with None, it is left out. The `ripple` of a sampled loop is
    allowed for with the `leads` of the parts, by name; with None, they are chosen here.
    """

    def __init__(
        self,
        transfer: Transfer,
        index: Index,
        labels: Sequence[str],
        worst_normal: float | None,
        held: Mapping[str, float] | None,
        ripple: Ripple | None,
        leads: Mapping[str, float] | None,
    ) -> None:
        self._transfer, self._index, self._labels = transfer, index, labels
        self.parts: dict[str, Part] = {}
        self.by_axis: list[list[str]] = [[] for _ in labels]
        self.effects: list[list[Effect]] = [[] for _ in labels]
        self._ripple, self._given_leads = ripple, leads
        self.leads: dict[str, float] = {}
        self._add_noises()
        if index.constant_gain:
            self._add_constants(worst_normal)
        for name, source in transfer.sources.items():
            draw = name if source.law else None
            if source.kind == "drift":
                self._check_drift(name)
            if source.kind == "tone":
                assert source.frequency
                norm, gain = Norm("hinf", (source.frequency,) * 2), index.largest_tone_gain(source.frequency)
                self._add(name, [name], transfer.own[name], norm, Effect("tone", None, gain, draw))
            elif source.kind == "drift" and not index.constant_gain:
                gain = float(index.drift_gain(np.ones(1))[0])
                self._add(name, [name], transfer.own[name], _STEADY, Effect("offset", None, gain, draw))
            elif source.kind == "drift":
                assert source.duration
                self._add(name, [name], transfer.own[name], _STEADY, Effect("ramp", None, source.duration, draw))
                if held is not None:
                    self._add_lag(name, held, draw)
        if not self.parts:  # No source counts in this index, but the loop must still be stable.
            first = next(iter(transfer.sources))
            self._add("stability", [first], transfer.own[first] * 0.0, _STEADY, Effect("offset", None, 0.0))

    def _put(self, axis: int, title: str, part: Part, effect: Effect) -> None:
        name = f"{title} on {self._labels[axis]}"
        effects = [replace(effect, part=name)]
        if self._ripple and effect.shape in ("noise", "tone") and self._ripple.is_in(part):
            lead = self._ripple.best_lead(part) if self._given_leads is None else float(self._given_leads[name])
            part, effects = self._ripple.allowed_for(name, part, effects[0], lead)
            self.leads[name] = lead
        self.parts[name] = part
        self.by_axis[axis].append(name)
        self.effects[axis] += effects

    def _add(self, title: str, sources: Sequence[str], before: Lft, norm: Norm, effect: Effect) -> None:
        transfer, weight = self._transfer, self._index.cover() if norm.kind == "h2" else constant(1.0)
        for axis in range(len(self._labels)):
            part = Part(weight @ transfer.after[axis, :], before, transfer.signals(sources), transfer.outputs, norm)
            self._put(axis, title, part, effect)

    def _check_drift(self, name: str) -> None:
        """A hold turns a ramp into steps. No norm of the loop bounds the ripple that those leave, or their lag."""
        transfer = self._transfer
        if self._ripple and self._ripple.is_in(Part(transfer.after, transfer.own[name], transfer.signals([name]))):
            raise UnsupportedError(f"the drift {name} passes through a sampler, so its ripple has no proven bound")

    def _of_kind(self, kind: str) -> list[str]:
        return [name for name, source in self._transfer.sources.items() if source.kind == kind]

    def _add_noises(self) -> None:
        """Noises of fixed levels add as variances, and so share one norm. The titles of groups are no user's names."""
        sources, own = self._transfer.sources, self._transfer.own
        if fixed := [name for name in self._of_kind("noise") if not sources[name].law]:
            self._add("fixed noises", fixed, diagonal([own[n] for n in fixed]), Norm("h2"), Effect("noise", None, 1.0))
        for name in (name for name in self._of_kind("noise") if sources[name].law):
            self._add(name, [name], own[name], Norm("h2"), Effect("noise", None, 1.0, name))

    def _add_constants(self, worst_normal: float | None) -> None:
        """The means add with their signs, and normal spreads as variances. Any other spread needs a part of its own."""
        sources, own, spreads = self._transfer.sources, self._transfer.own, self._transfer.spreads
        if means := [name for name in self._of_kind("constant") if own[name].matrix.any()]:
            self._add("fixed constants", means, stack([own[n] for n in means]), _STEADY, Effect("offset", None, 1.0))
        normal = [n for n in self._of_kind("constant") if sources[n].law == "normal" and worst_normal is None]
        if normal:
            before = diagonal([spreads[name] for name in normal])
            self._add("normal constants", normal, before, _STEADY, Effect("normal", None, 1.0))
        for name in (name for name in self._of_kind("constant") if name not in normal):
            gain = worst_normal if worst_normal and sources[name].law == "normal" else 1.0
            for column in range(spreads[name].shape[1]):
                self._add(f"{name}[{column}]", [name], spreads[name][:, column], _STEADY, Effect("uniform", None, gain))

    def _add_lag(self, name: str, held: Mapping[str, float], draw: str | None) -> None:
        """The steady response to a ramp t is G(0) t + G'(0), and G'(0) = -C A⁻² B is a static LFT."""
        try:
            system = reduce(self._transfer.stand_in[:, self._transfer.columns[name][0]].fix(held)).balanced()
            count = system.states
            solved = system.opened(STATE).exchanged(count) if count else system
        except IllPosedError:
            raise UnsupportedError(
                f"the loop has a pole at the origin, so it has no steady lag behind {name}"
            ) from None
        for variable in reduce(solved[count:, count:]).variables:
            if isinstance(variable.quantity, Dynamics):
                cause = f"{variable.name} acts at zero frequency with any delay, so the lag behind {name} has no bound"
                raise UnsupportedError(cause)
        for axis in range(len(self._labels) if count else 0):
            lag = reduce(solved[count + axis, :count] @ solved[:count, count:])
            self._put(axis, f"lag behind {name}", Part(lag), Effect("offset", None, 1.0, draw))

    def weights(self, statistics: Statistics) -> dict[str, float]:
        """Return roughly what a unit size of each part adds to the error, or 1 if that is nothing."""
        factors = {None: 1.0} | {name: draw.largest(statistics.sigmas) for name, draw in statistics.draws.items()}
        found = dict.fromkeys(self.parts, 0.0)
        for effect in (effect for effects in self.effects for effect in effects):
            found[str(effect.part)] += effect.gain * factors[effect.draw]
        return {name: weight or 1.0 for name, weight in found.items()}
