"""The responses of a budget's outputs to its sources in single cases, with true delays and sampling."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..analysis.hybrid.cases import DelayedCase, SampledCase, exact_case, fixed_plant
from ..analysis.hybrid.prover import search_reach
from ..analysis.hybrid.search import precise_reach
from ..blocks.true_form import Sampling
from ..certificate.hybrid.loop import HybridLoop
from ..common.errors import IllPosedError, StandInWarning
from ..diagram.hybrid import CutTransfer, timed_blocks
from ..diagram.model import Model
from ..lft.core import Lft, block, constant, diagonal, repeat
from ..lft.reduction import reduce
from ..numerics.frozen import unstable_pole
from ..numerics.linear import Array
from ..numerics.modal import Parts
from ..pointing.indices import Index
from ..pointing.quadrature import POSITIONS, Response
from .error_source import ErrorSource

_SLOW = 1e-4
"""A tone this far below the slowest pole shows the lag behind a ramp, to about the square of this."""


class Transfer:
    """From the `sources` of a budget to its errors, which are `after` times the signals `outputs`.

    `before` has the matrix that drives the signals of each source: its own columns, then those of its spreads.
    """

    def __init__(self, model: Model, sources: Mapping[str, ErrorSource], outputs: tuple[str, ...], after: Lft) -> None:
        self.model, self.sources, self.outputs, self.after = model, sources, outputs, after
        sizes = {name: len(model.channels(source.at)) for name, source in sources.items()}
        self.own = {name: source.columns(sizes[name]) for name, source in sources.items()}
        self.spreads = {name: source.spreads(sizes[name]) for name, source in sources.items()}
        before = {name: block([[self.own[name], self.spreads[name]]]) for name in sources}
        starts = np.cumsum([0, *(each.shape[1] for each in before.values())])
        self.columns = {name: list(range(*starts[index : index + 2])) for index, name in enumerate(sources)}
        self.before, self.inputs = diagonal(list(before.values())), self.signals(list(sources))

    def signals(self, names: Sequence[str]) -> tuple[str, ...]:
        return tuple(signal for name in names for signal in self.sources[name].at)

    @cached_property
    def unweighted(self) -> Lft:
        """From the `inputs` to the `outputs`, with the continuous stand-ins of the delays and of the sampled blocks."""
        with warnings.catch_warnings(action="ignore", category=StandInWarning):
            return self.model.system(self.inputs, self.outputs).realization

    @cached_property
    def stand_in(self) -> Lft:
        """The whole transfer, with the same stand-ins."""
        return self.after @ self.unweighted @ self.before

    @property
    def unit(self) -> str:
        """The SI unit of the errors, if it is known and the same for all."""
        found = {each[0] for each in self.model.units(self.outputs) if each}
        return found.pop() if len(found) == 1 else ""

    @property
    def is_sampled(self) -> bool:
        return any(isinstance(form, Sampling) for form in timed_blocks(self.model).values())

    @cached_property
    def cut(self) -> CutTransfer:
        return CutTransfer(self.model, self.inputs, self.outputs)


def _weighted(loop: HybridLoop, after: Lft, before: Lft) -> HybridLoop:
    rows, columns = (np.eye(loop.delayed + count) for count in (loop.reads, loop.writes))
    return replace(loop, plant=diagonal([rows, after]) @ loop.plant @ diagonal([columns, before]))


Outcome = dict[str, Response]
"""The response to each source in a stable case."""


class Cases:
    """Evaluates a budget's `transfer` in an `index`, with the tunables and the fixed parameters `held`."""

    def __init__(self, transfer: Transfer, index: Index, held: Mapping[str, float], by_position: bool) -> None:
        """Unless it is asked for `by_position`, the variance of a relative error is its mean over the window."""
        self._transfer, self._index, self._held = transfer, index, held
        self._positions = list(POSITIONS) if by_position else [None]
        self._loop = loop = _weighted(transfer.cut.loop(held), transfer.after, transfer.before.fix(held))
        highest = max(source.frequency or 0.0 for source in transfer.sources.values())
        self._reach = precise_reach(loop, search_reach(loop), highest) if loop.delays else math.inf
        self._known: dict[tuple[Any, ...], tuple[Mapping[str, Any], Outcome | None]] = {}

    @cached_property
    def _stand_in(self) -> HybridLoop:
        return HybridLoop(reduce(self._transfer.stand_in.fix(self._held)), (), (), self._loop.quantities)

    def outcome(self, case: Mapping[str, Any]) -> Outcome | None:
        """Return None if the case is unstable. What it does not name is nominal."""
        case = self._loop.nominal | {name: value for name, value in case.items() if name in self._loop.quantities}
        key = tuple(value if isinstance(value, float | int) else id(value) for value in case.values())
        if key not in self._known:
            self._known[key] = case, self._outcome(case)  # The case is kept, so that no other takes its ids.
        return self._known[key][1]

    def _outcome(self, case: Mapping[str, Any]) -> Outcome | None:
        try:
            exact = exact_case(self._loop, case, self._reach)
            if exact.unstable_pole() is not None:
                return None
        except (IllPosedError, OverflowError):
            return None
        if isinstance(exact, DelayedCase):
            return {name: self._continuous(name, exact) for name in self._transfer.sources}
        assert isinstance(exact, SampledCase)
        smooth = fixed_plant(self._stand_in, case)[0].balanced()
        return {name: self._sampled(name, case, exact, smooth) for name in self._transfer.sources}

    def _response(self, name: str, gains: Array, lag: Array | None = None) -> Response:
        """`gains` are the columns of the source at its frequency."""
        source = self._transfer.sources[name]
        gain = gains[:, 0] if source.kind == "tone" else gains[:, 0].real
        spreads = gains[:, 1:].real if source.law and source.kind == "constant" else None
        return Response(source.kind, gain, source.draw, source.frequency or source.duration or 0.0, lag, spreads)

    def _covariances(self, parts: Parts, columns: list[int]) -> Array:
        a, b, c, d = parts
        return np.array(self._index.covariances(a, b[:, columns], c, d[:, columns], self._positions))

    def _continuous(self, name: str, exact: DelayedCase) -> Response:
        source, columns = self._transfer.sources[name], self._transfer.columns[name]
        if source.kind == "noise":
            return Response("noise", self._covariances(exact.closed.parts, columns), source.draw)
        lag = _lag(exact.closed.parts, columns[0]) if source.kind == "drift" else None
        return self._response(name, exact.responses(np.array([source.frequency or 0.0]))[0][:, columns], lag)

    def _sampled(self, name: str, case: Mapping[str, Any], exact: SampledCase, smooth: Lft) -> Response:
        source, columns = self._transfer.sources[name], self._transfer.columns[name]
        if source.kind == "noise":
            return self._sampled_noise(name, case, smooth)
        own, lag = exact.periodic.spectrum(source.frequency or 0.0)[0], None
        if source.kind == "drift":
            slow = _SLOW * float(np.abs(exact.periodic.poles).min(initial=exact.rate))
            lag = exact.periodic.spectrum(slow)[0][:, columns[0]].imag / slow
        return self._response(name, own[:, columns], lag)

    def _sampled_noise(self, name: str, case: Mapping[str, Any], smooth: Lft) -> Response:
        """The variances through the index's rational cover are exact. The stand-in says how the index compares."""
        columns, count = self._transfer.columns[name], self._loop.shape[0]
        cover = repeat(self._index.cover(), count)
        loop = _weighted(self._loop, cover, constant(np.eye(self._loop.shape[1])[:, columns]))
        exact = exact_case(loop, case, self._reach)
        assert isinstance(exact, SampledCase)
        mean = exact.periodic.variances()[0]
        has_guide = unstable_pole(smooth.parts[0]) is None
        if (self._index.kind == "ape" and not has_guide) or not np.isfinite(mean).all():
            covariances = np.diag(mean)[None]
        elif not has_guide:
            covariances = np.zeros((1, count, count))
        else:
            covered = (cover @ smooth).parts
            guessed = Index("ape").variances(covered[0], covered[1][:, columns], covered[2], covered[3][:, columns])
            factors = np.sqrt(np.divide(mean, guessed, np.zeros(count), where=guessed > 0))
            covariances = np.nan_to_num(self._covariances(smooth.parts, columns) * np.outer(factors, factors))
        return Response("noise", covariances, self._transfer.sources[name].draw)


def _lag(parts: Parts, column: int) -> Array:
    """Return the derivative of the transfer at s = 0."""
    a, b, c, _ = parts
    return np.asarray(-c @ np.linalg.solve(a, np.linalg.solve(a, b[:, column])))
