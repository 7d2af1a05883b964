"""The methods of `Model` that describe its structure, with no control loop."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import sympy

from ..blocks.base import ORIGIN, read_signals
from ..common.errors import InvalidValueError, WiringError
from ..common.guard import entry_points
from ..lft.system import UncertainSystem
from ..lft.variables import STATE
from .assembly import Assembler
from .bookkeeping import drop_unread
from .geometry import PlacedBlock, mode_shape, place_blocks
from .model_base import ModelBase
from .properties import FreeMode, MassProperties, free_modes
from .structure import Structure
from .symbolic_forms import SymbolicModel, symbolic_lft, written
from .wiring import Wiring


@entry_points
class StructureMethods(ModelBase):
    """The structure's transfers, mass properties, modes, geometry and equations."""

    def structure(self, inputs: str | Sequence[str] = (), outputs: str | Sequence[str] = ()) -> UncertainSystem:
        """Return a transfer of the structure alone, with no control loop.

        By default it goes from the wrench on the root's origin to the acceleration there, in the directions that
        have one: a structure with all its mass on a line has none about that line.

        Parameters
        ----------
        inputs
            Loads on ports, such as ``"hub.torque"``, or inputs of mechanical blocks.
        outputs
            Motions of ports, such as ``"hub.attitude"``, or outputs of mechanical blocks.
        """
        structure = self._require_structure()
        origin, axes = f"{structure.linkage.root}.{ORIGIN}", structure.determinate_axes()
        wiring = Wiring([], self._linkage)
        sources, targets = (
            [wiring.select(text) for text in (read_signals(end) if end else [f"{origin}.{kind}[{i}]" for i in axes])]
            for end, kind in ((inputs, "wrench"), (outputs, "acceleration"))
        )
        return self._system(sources, targets, Assembler(wiring, self._structure))

    def mass_properties(self, /, **values: float) -> MassProperties:
        """Return those of the whole structure taken as rigid, with joints and rotors locked and the ground left out.

        Quantities that are not named stay nominal.

        Parameters
        ----------
        values
            Values of parameters and tunables by name, in SI. The others stay nominal.
        """
        return MassProperties.of(self._require_structure().rigid_mass().fix(self._checked(values)).nominal)

    def modes(self, /, **values: float) -> list[FreeMode]:
        """Return the modes of the structure with no control loop, lowest first. Free motions are left out.

        Parameters
        ----------
        values
            Values of parameters and tunables by name, in SI. The others stay nominal.
        """
        dynamics = self._require_structure().dynamics((), ())
        lft = drop_unread(dynamics.lft.fix(self._checked(values)), dynamics.drifting)[0]
        return free_modes(lft.opened(STATE).nominal[: lft.states, : lft.states])

    def placements(self, values: Mapping[str, float] | None = None, mode: int | None = None) -> dict[str, PlacedBlock]:
        """Return where each mechanical block and its ports are, and how they move in a `mode`, counted from 1.

        Parameters
        ----------
        values
            Values of parameters and tunables by name, in SI. The others stay nominal.
        mode
            The number of a mode, or None for the structure at rest.
        """
        structure, held, shape = self._require_structure(), self._checked(values or {}), None
        if mode is not None:
            modes = self.modes(**held)
            if mode not in range(1, len(modes) + 1):
                raise InvalidValueError(f"there is no mode {mode!r}: the structure has {len(modes)}, counted from 1")
            shape = mode_shape(structure, held, modes, mode - 1)
        return place_blocks(structure, held, shape)

    @property
    def coordinates(self) -> list[str]:
        """The names of the structure's independent coordinates, in the order of `symbolic`."""
        kinematics = self._require_structure().kinematics
        return [kinematics.label(index) for index in kinematics.independent]

    def symbolic(self, ports: str | Sequence[str] = ()) -> SymbolicModel:
        """Return the structure's mass, damping and stiffness matrices, and the structure of its Δ, in SymPy.

        Parameters
        ----------
        ports
            Ports, such as ``"hub.side"``, whose displacements are to be given too.

        Examples
        --------
        >>> import sdtlib as sdt
        >>> mount = sdt.SpringDamper(stiffness=[sdt.Parameter("k", 9, percent=5)] * 6)
        >>> blocks = {"mount": mount, "hub": sdt.RigidBody(mass=1, inertia=[1, 1, 1])}
        >>> sdt.Model(blocks, [["ground", "mount", "hub"]]).symbolic().stiffness[0, 0]
        k
        """
        structure = self._require_structure()
        names = read_signals(ports) if ports else ()
        moved = {name: written(structure.displacement(self._linkage.port(name))) for name in names}
        stiffness, damping = map(written, structure.restoring_matrices())
        lft = symbolic_lft(self.structure())
        return SymbolicModel(tuple(self.coordinates), self.symbolic_mass_matrix(), damping, stiffness, moved, lft)

    def symbolic_mass_matrix(self) -> sympy.Matrix | sympy.MatrixExpr:
        """Return the mass matrix of `symbolic` alone.

        Examples
        --------
        >>> import sdtlib as sdt
        >>> hub = sdt.RigidBody(mass=sdt.Parameter("m", 9, percent=5), inertia=[1, 2, 3], center_of_mass=[2, 0, 0])
        >>> sdt.Model({"hub": hub}).symbolic_mass_matrix()[5, 5]
        4*m + 3
        """
        return written(self._require_structure().mass_matrix())

    def _require_structure(self) -> Structure:
        if self._structure is None:
            raise WiringError("the model has only signal blocks, and no structure")
        return self._structure
