"""The wheels of a model at steady speeds, as tones and noise for the analysis of jitter."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..blocks.per_channel import gains
from ..blocks.values import nominal
from ..blocks.wheel_disturbance import WheelDisturbance
from ..common.arguments import finite
from ..common.errors import InvalidValueError
from ..lft.core import block, diagonal
from ..lft.realization import quantities_in
from ..lft.system import UncertainSystem
from ..pointing.jitter.tones import Tone
from .model import Model


class Excitation(NamedTuple):
    """The first two arguments of `jitter` and `worst_case_jitter`."""

    system: UncertainSystem
    tones: list[Tone]


def wheel_excitation(
    model: Model, outputs: str | Sequence[str], values: Mapping[str, float] | None = None, *, scale: float = 1.0
) -> Excitation:
    """Return the transfer from every `wheel_disturbance` of a model to `outputs` times `scale`, with the tones.

    `values` holds quantities, as for `verify`. A wheel's speed that it does not set is held at the nominal.
    """
    wheels = {name: kind for name, kind in model.graph.nodes(data="block") if isinstance(kind, WheelDisturbance)}
    if not wheels:
        raise InvalidValueError("the model has no wheel_disturbance block")
    speeds = quantities_in([wheel.speed for wheel in wheels.values()])
    held = {quantity.name: quantity.nominal for quantity in speeds} | dict(values or {})
    labels, tones, shapes = [], [], []
    for name, wheel in wheels.items():
        speed = nominal(wheel.speed, held)
        for index, tone in enumerate(wheel.tones if speed else ()):
            pair = [f"{name}.tone_{index}[{part}]" for part in (0, 1)]
            tones.append(Tone(tone.number * abs(speed), pair, [speed**2, -1j * math.copysign(speed**2, speed)]))
            labels += pair
        labels += [f"{name}.noise[{axis}]" for axis in range(6)]
        shapes.append(block([[*(tone.shape() for tone in wheel.tones if speed), gains(wheel.broadband)]]))
    system = model.system(list(wheels), outputs) * UncertainSystem(
        diagonal(shapes) * finite(scale, "the scale"), labels
    )
    return Excitation(system.substitute(**held), tones)
