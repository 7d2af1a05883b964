"""The signals of mechanical blocks: those that every port has, and those that a block declares."""

from __future__ import annotations

from typing import NamedTuple

from ..blocks.base import Mechanics

LINEAR, ANGULAR, BOTH = (0, 1, 2), (3, 4, 5), (0, 1, 2, 3, 4, 5)
PORT_INPUTS = {"force": LINEAR, "torque": ANGULAR, "wrench": BOTH}
PORT_OUTPUTS = {
    "acceleration": (2, BOTH),
    "angular_acceleration": (2, ANGULAR),
    "angular_rate": (1, ANGULAR),
    "attitude": (0, ANGULAR),
    "velocity": (1, LINEAR),
    "position": (0, LINEAR),
}
"""For each motion of a port: which derivative of the displacement it is, and which of its six components."""
CONNECTION_WRENCH = "connection_wrench"
PORT_SIGNALS = (*PORT_INPUTS, *PORT_OUTPUTS, CONNECTION_WRENCH)


class Port(NamedTuple):
    block: str
    name: str

    def __str__(self) -> str:
        return f"{self.block}.{self.name}"


class Terminal(NamedTuple):
    """Some `channels` of an input or an output. One that a block declares is filed under its origin."""

    port: Port
    kind: str
    is_input: bool
    channels: tuple[int, ...]

    @classmethod
    def of(cls, port: Port, kind: str, mechanics: Mechanics) -> Terminal:
        """Return the whole signal `kind` of a port whose block has these `mechanics`."""
        if kind in PORT_INPUTS:
            is_input, size = True, len(PORT_INPUTS[kind])
        elif kind in PORT_OUTPUTS:
            is_input, size = False, len(PORT_OUTPUTS[kind][1])
        elif kind in mechanics.inputs:
            is_input, size = True, mechanics.inputs[kind].shape[1]
        elif kind in mechanics.outputs:
            is_input, size = False, mechanics.outputs[kind].shape[0]
        else:
            is_input, size = (True, 1) if kind in mechanics.imposed else (False, 6)
        return cls(port, kind, is_input, tuple(range(size)))

    @property
    def on_port(self) -> bool:
        return self.kind in PORT_SIGNALS

    def unit(self, channel: int) -> str | None:
        """Return the SI unit of one channel, or None for a signal that a block declares."""
        if self.kind in PORT_OUTPUTS:
            derivative, components = PORT_OUTPUTS[self.kind]
            return ("m" if components[channel] in LINEAR else "rad") + ("", "/s", "/s^2")[derivative]
        if self.on_port:
            return "N" if PORT_INPUTS.get(self.kind, BOTH)[channel] in LINEAR else "N m"
        return None

    def __str__(self) -> str:
        return f"{self.port if self.on_port else self.port.block}.{self.kind}"
