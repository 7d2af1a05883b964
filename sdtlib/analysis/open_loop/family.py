"""The few cases that stand for a family on a chart."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...common.arguments import read_count
from ...common.errors import IllPosedError
from ...lft.expression import Quantity
from ...lft.symmetric import refuse_symmetric
from .cases import LoopCase
from .loop import OpenLoop, case_of


def sampled_values(uncertain: Mapping[str, Quantity], samples: int, seed: int) -> list[dict[str, float]]:
    """Return so many random cases, of which half are corners; or none, if nothing is uncertain."""
    refuse_symmetric(uncertain.values())
    random, count, cases = np.random.default_rng(seed), read_count(samples, "the number of samples", 0, 1000), []
    for index in range(count if uncertain else 0):
        shares = random.random(len(uncertain)).round(0 if index % 2 else 9)
        pairs = zip(uncertain.items(), shares, strict=True)
        cases.append({name: float(np.interp(share, (0, 1), quantity.range)) for (name, quantity), share in pairs})
    return cases


def _well_posed(loop: OpenLoop, cases: Mapping[Any, Mapping[str, Any]]) -> dict[Any, LoopCase]:
    found = {}
    for key, case in cases.items():
        with contextlib.suppress(IllPosedError):
            found[key] = case_of(loop, {name: case[name] for name in case if name in loop.quantities})
    return found


@dataclass(frozen=True)
class LoopFamily:
    """Cases of a `loop`: the `nominal` one, the `worst` ones by their labels, and random `samples`."""

    loop: OpenLoop
    nominal: LoopCase
    worst: Mapping[str, LoopCase]
    samples: Sequence[LoopCase] = ()

    @classmethod
    def of(cls, loop: OpenLoop, worst: Mapping[str, Mapping[str, Any]]) -> LoopFamily:
        return cls(loop, case_of(loop, {}), _well_posed(loop, worst) if loop.quantities else {})

    def with_samples(self, count: int, seed: int) -> LoopFamily:
        drawn = _well_posed(self.loop, dict(enumerate(sampled_values(self.loop.quantities, count, seed))))
        return replace(self, samples=list(drawn.values()))
