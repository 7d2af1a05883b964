"""What a channel of an LFT can be closed by: 1/s, or the coordinate of a parameter or tunable."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass

from .expression import Dynamics, Quantity


class Integrator(enum.Enum):
    """The label of a channel that is closed by 1/s, or by 1/z in a discrete system: a state."""

    STATE = "1/s"


STATE = Integrator.STATE


@dataclass(frozen=True)
class Variable:
    """The coordinate through which a quantity enters an LFT. It is zero at the nominal value.

    With `turn` zero, the coordinate is ``(value - nominal) / scale``. Otherwise the quantity is an angle, and the
    coordinate is ``tan(turn * (value - nominal))``. Angles are held with ``turn = 1/2``, which takes half the
    channels of tan(angle/4) but is infinite half a turn from the nominal. So coordinates are passed as ratios.

    Uncertain dynamics of several channels have one variable for each `index`. The n-th channels of these variables
    make up the n-th copy of a full block, so they may be neither mixed nor scaled one by one.
    """

    quantity: Quantity
    turn: float = 0.0
    index: int = 0

    @property
    def name(self) -> str:
        return self.quantity.name

    @property
    def in_full_block(self) -> bool:
        return isinstance(self.quantity, Dynamics) and self.quantity.shape != (1, 1)

    def chart(self, value: float, radius: float | None = None) -> tuple[float, float, float, float]:
        """Return (a, b, c, d) such that the coordinate near `value` is ``(c + d x) / (a + b x)``.

        As x goes from -1 to 1, the quantity goes from ``value - radius`` to ``value + radius``. With no radius, x is
        the change of the quantity, to first order.
        """
        offset = value - self.quantity.nominal
        if not self.turn:
            return 1.0, 0.0, offset / self.quantity.scale, (1.0 if radius is None else radius) / self.quantity.scale
        reach = self.turn if radius is None else math.tan(self.turn * radius)
        cosine, sine = math.cos(self.turn * offset), math.sin(self.turn * offset)
        return cosine, -reach * sine, sine, reach * cosine

    def change(self, x: float, radius: float) -> float:
        """Return the change of the quantity at the point `x` of a chart with this `radius`."""
        return math.atan(x * math.tan(self.turn * radius)) / self.turn if self.turn else x * radius


Channel = Variable | Integrator
