"""What an analysis measures, and a case at which it was measured."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from ..numerics.linear import Array
from ..numerics.peaks import EVERY_FREQUENCY, Band


@dataclass(frozen=True)
class Norm:
    """Every kind is infinite for an unstable system.

    For a stable one, "stability" is the largest loop gain that uncertain dynamics reach, which is below 1.
    """

    kind: Literal["hinf", "h2", "stability"]
    band: Band = EVERY_FREQUENCY


@dataclass(frozen=True)
class Case:
    """A point of a family, with the norm there and the frequency of its peak or of its unstable pole.

    `blocks` holds the value of each uncertain system at that frequency; if it is empty, they are zero.
    """

    point: Array
    value: float
    frequency: float | None = None
    unstable: bool = False
    blocks: tuple[Array, ...] = ()
