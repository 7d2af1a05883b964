"""A flexible body with any number of ports, from modal data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from ..common.errors import InvalidValueError, unknown_name
from ..lft.core import Lft, block, constant, stack
from ..lft.realization import quantities_in, realize
from ..numerics.linear import Array
from .bodies import Body, Mode
from .modal import Modes
from .modal_block import ModalBlock, ModalEquations, check_port_names
from .spatial import transport
from .values import Physical, Position, Vector, nominal

Shape = Annotated[Vector, Physical(("kg^-0.5",) * 3 + ("kg^-0.5/m",) * 3, ((6,),))]


class PortMode(Mode):
    """A mode of a body that is clamped at its origin and free at its ports, normalised to unit modal mass."""

    shapes: dict[str, Shape] = Field(
        {}, description="The motion of each port, in the body's axes: three translations, then three rotations."
    )


class FlexibleBody(ModalBlock, Body):
    """A flexible body with any number of ports, from its clamped modes and their shapes at the ports.

    Repetitions: those of a rigid body, 2 for a frequency, 1 for a damping ratio, 2 for a participation factor, and 2
    for an entry of a shape at a port that is loaded and measured. With n modes and static shapes, 2 n for the
    frequency factor and at most n + 6 for the mass factor.
    """

    type_name: ClassVar[str] = "flexible_body"

    ports: dict[str, Position] = Field({}, description="The position of each port. All have the body's axes.")
    modes: tuple[PortMode, ...] = Field(description="The modes with the origin clamped and the ports free.")

    def _nominal_modes(self) -> Modes:
        check_port_names(self.ports)
        for index, mode in enumerate(self.modes):
            for name in mode.shapes:
                if name not in self.ports:
                    raise unknown_name("port", name, self.ports, ("modes", index, "shapes", name))
            for name in self.ports:
                if name not in mode.shapes:
                    raise InvalidValueError(
                        f"the shape at the port {name!r} is missing. Give six zeros if it does not move.",
                        ("modes", index, "shapes"),
                    )
        return Modes(
            np.reshape(nominal([mode.frequency for mode in self.modes]), -1),
            np.reshape(nominal([mode.participation for mode in self.modes]), (-1, 6)),
            {name: np.reshape(nominal([mode.shapes[name] for mode in self.modes]), (-1, 6)) for name in self.ports},
        )

    def _split(self) -> tuple[list[PortMode], list[PortMode], Modes]:
        """Return the kept modes, the dropped ones, and the static shapes that stand for those."""
        modes = self._nominal_modes()
        kept = self.kept(modes, self.rigid_mass().nominal)
        dropped = [mode for index, mode in enumerate(self.modes) if index not in kept]
        return [self.modes[index] for index in kept], dropped, modes.static_shapes(kept)

    def notes(self) -> list[str]:
        values = [
            [mode.frequency, mode.damping, mode.participation, *mode.shapes.values()] for mode in self._split()[1]
        ]
        names = ", ".join(dict.fromkeys(quantity.name for quantity in quantities_in(values)))
        return [f"the modes that are dropped are taken at the nominal value of {names}"] if names else []

    def equations(self) -> ModalEquations:
        kept, dropped, static = self._split()
        ports = {
            name: block([[transport(position), _rows([mode.shapes[name] for mode in kept], static.shapes[name]).T]])
            for name, position in self.ports.items()
        }
        least_damping = min((nominal(mode.damping) for mode in dropped), default=0.0)
        return ModalEquations(
            self.rigid_mass(),
            _rows([mode.participation for mode in kept], static.participation),
            ports,
            [*(mode.frequency for mode in kept), *static.frequencies.tolist()],
            [*(mode.damping for mode in kept), *[least_damping] * len(static)],
            len(kept),
        )


def _rows(given: Sequence[Any], computed: Array) -> Lft:
    return stack([realize(given), computed]) if given else constant(computed)
