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
from .composite import Part

_STEADY = Norm("hinf", (0.0, 0.0))


class Recipe:
    """The `parts` for each of the outputs `labels`, whose names `by_axis` lists.

    Where the worst member of the ensemble is asked for, a normal constant counts at `worst_normal` deviations. The lag
    behind a drift is made with the values in `held`; with None, it is left out.
    """

    def __init__(
        self,
        transfer: Transfer,
        index: Index,
        labels: Sequence[str],
        worst_normal: float | None,
        held: Mapping[str, float] | None,
    ) -> None:
        self._transfer, self._index, self._labels = transfer, index, labels
        self.parts: dict[str, Part] = {}
        self.by_axis: list[list[str]] = [[] for _ in labels]
        self._effects: list[list[Effect]] = [[] for _ in labels]
        self._noises: dict[str, list[str]] = {}
        self._add_noises()
        if index.constant_gain:
            self._add_constants(worst_normal)
        for name, source in transfer.sources.items():
            draw = name if source.law else None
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

    def _put(self, axis: int, title: str, part: Part, effect: Effect) -> str:
        name = f"{title} on {self._labels[axis]}"
        self.parts[name] = part
        self.by_axis[axis].append(name)
        self._effects[axis].append(replace(effect, part=name))
        return name

    def _add(self, title: str, sources: Sequence[str], before: Lft, norm: Norm, effect: Effect) -> None:
        transfer, weight = self._transfer, self._index.cover() if norm.kind == "h2" else constant(1.0)
        for axis in range(len(self._labels)):
            part = Part(weight @ transfer.after[axis, :], before, transfer.signals(sources), transfer.outputs, norm)
            name = self._put(axis, title, part, effect)
            self._noises |= {name: list(sources)} if norm.kind == "h2" else {}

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

    def effects(self, ripple: Mapping[str, Sequence[float]]) -> list[list[Effect]]:
        """Return those on each axis, with these allowances for the ripple of each source on each axis."""
        found: list[list[Effect]] = []
        for axis, effects in enumerate(self._effects):
            found.append([])
            for effect in effects:
                shares = [ripple[name][axis] for name in self._noises.get(str(effect.part), ()) if name in ripple]
                found[-1].append(replace(effect, gain=effect.gain * (1 + max([0.0, *shares]))))
            for name, source in self._transfer.sources.items():
                if source.kind in ("tone", "drift") and name in ripple:
                    # Aliases are tones, but for one that falls on zero frequency. A drift's lag is an offset too.
                    has_offset = source.kind == "drift" or self._transfer.folds_to_zero(source.frequency or 0.0)
                    tone = Effect("tone", None, ripple[name][axis], name if source.law else None)
                    found[-1] += [tone, replace(tone, shape="offset")] if has_offset else [tone]
        return found

    def weights(self, statistics: Statistics) -> dict[str, float]:
        """Return roughly what a unit size of each part adds to the error, or 1 if that is nothing."""
        factors = {None: 1.0} | {name: draw.largest(statistics.sigmas) for name, draw in statistics.draws.items()}
        return {str(e.part): e.gain * factors[e.draw] or 1.0 for effects in self._effects for e in effects}
