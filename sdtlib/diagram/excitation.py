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
from ..common.guard import entry_point
from ..lft.core import block, diagonal
from ..lft.realization import quantities_in
from ..lft.system import UncertainSystem
from ..pointing.jitter.tones import Tone
from .model import Model


class Excitation(NamedTuple):
    """The first two arguments of `jitter` and `worst_case_jitter`."""

    system: UncertainSystem
    tones: list[Tone]


@entry_point
def wheel_excitation(
    model: Model, outputs: str | Sequence[str], values: Mapping[str, float] | None = None, *, scale: float = 1.0
) -> Excitation:
    """Return the transfer from every `wheel_disturbance` of a model to `outputs` times `scale`, with the tones.

    `values` holds quantities, as for `verify`. A wheel's speed that it does not set is held at the nominal.

    Parameters
    ----------
    model
        A `Model`, as `load` returns it.
    outputs
        A signal, a channel such as ``"torque[1]"``, or a list of them.
    values
        Values of parameters and tunables by name, in SI. The others stay nominal.
    scale
        What the outputs are multiplied by, such as pixels per radian.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> shake = sdt.WheelDisturbance(input="tone", speed=100, dynamic_imbalance=1e-4)
    >>> blocks = {"hub": sdt.RigidBody(mass=1, inertia=[2, 2, 2]), "shake": shake}
    >>> signals = {"hub.wrench": "shake", "hub.torque": "-50*hub.attitude - 8*hub.angular_rate"}
    >>> model = sdt.Model(blocks, inputs={"tone": 1}, signals=signals)
    >>> sdt.jitter(*sdt.wheel_excitation(model, "hub.attitude[0:2]", scale=1e6)).envelope().round()
    array([50., 50.])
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
