"""The equations of motion of a linkage, as an LFT from loads to motions.

The kinematics give the coordinates of every block from the independent ones, and the transpose of the same map
gathers the forces. Rates and attitudes follow from the same independent coordinates, so no integrator is ever
duplicated, however many ports are measured. The wrench through a connection is the force gathered along a cut there.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..blocks.base import ORIGIN
from ..blocks.orbit import Orbit
from ..common.errors import IllPosedError, WiringError
from ..lft.core import Lft, block, constant, diagonal, stack
from ..lft.reduction import reduce
from ..lft.variables import STATE
from ..numerics.linear import Array
from .kinematics import Cut, Kinematics
from .linkage import Linkage
from .massless import no_mass, separate
from .orbital import orbital_restoring
from .sampling import motion_samples, product, samples
from .terminals import CONNECTION_WRENCH, PORT_INPUTS, PORT_OUTPUTS, Port, Terminal
from .welding import Welding

_MASSLESS = 1e-9
"""How exactly a motion that is massless at the nominal values must stay so elsewhere."""

Terminals = tuple[Terminal, ...]


class State(NamedTuple):
    """The coordinate with this `position` among those of a `block`, or its rate."""

    block: str
    position: int
    is_rate: bool


@dataclass(frozen=True)
class Dynamics:
    """A transfer of the structure, whose states are coordinates, then rates.

    The states `drifting` may go if nothing reads them. Among them, `velocities` are the root's linear ones and `spins`
    are the speeds of rotors. `momenta` gives the map from the states to the momenta that only the inputs can change,
    and samples of the map from the inputs to their rates of change.

    `states` names each state. `root_momenta` maps the states to the linear and the angular momentum of the whole
    structure at the root's origin, less that of steady spins, if the root has all six coordinates.
    """

    lft: Lft
    drifting: list[int]
    velocities: list[int]
    spins: list[int]
    momenta: Callable[[], tuple[Lft, Array]]
    states: Callable[[], list[State]]
    root_momenta: Callable[[], Lft]


class Structure:
    """The dynamics of a linkage. `matrices` are the stiffness, damping and mass in the coordinates of all blocks."""

    def __init__(self, linkage: Linkage, apart: Collection[str] = ()) -> None:
        """The blocks in `apart` keep their own coordinates, however many others are welded together."""
        self.welding = Welding(linkage, apart)
        self.linkage = linkage = self.welding.linkage
        self.kinematics = Kinematics(linkage)
        size, blocks = self.kinematics.size, linkage.mechanics.values()
        order = np.concatenate([np.r_[columns, size + columns] for columns in self.kinematics.columns.values()])
        restoring = diagonal([m.restoring or np.zeros((m.size, 2 * m.size)) for m in blocks])[:, np.argsort(order)]
        mass = diagonal([mechanics.mass for mechanics in blocks])
        self.forces = _with_vanishing_masses(block([[restoring, mass]]), self.kinematics)
        self.matrices = (restoring[:, :size], restoring[:, size:], mass)
        self.coordinates = separate(self.kinematics)
        self.orbital = self._orbital(self.coordinates.basis)
        self._known: dict[tuple[Terminals, Terminals], Dynamics] = {}

    def rigid_mass(self) -> Lft:
        """Return the 6x6 mass matrix at the root's origin, with everything locked."""
        rigid = self.kinematics.rigid()
        return rigid.T @ self.matrices[2] @ rigid

    def mass_matrix(self) -> Lft:
        """Return the mass matrix in the independent coordinates."""
        motions = self.kinematics.motions()
        return reduce(motions.T @ self.matrices[2] @ motions)

    def restoring_matrices(self) -> tuple[Lft, Lft]:
        """Return the stiffness and the damping in the independent coordinates, with the terms of an orbit."""
        motions = self.kinematics.motions()
        count = motions.shape[1]
        orbital = self._orbital(constant(np.eye(count))) or constant(np.zeros((count, 2 * count)))
        stiffness, damping = (motions.T @ matrix @ motions for matrix in self.matrices[:2])
        return reduce(stiffness + orbital[:, :count]), reduce(damping + orbital[:, count:])

    def displacement(self, port: Port) -> Lft:
        """Map the independent coordinates to the displacement of a port."""
        return reduce(self.kinematics.motions([self.welding.port(port)])[-6:, :])

    def determinate_axes(self) -> list[int]:
        """List the directions at the root's origin, of the six, in which no idle motion takes part."""
        idle = [motion_samples(motion) for motion in self.coordinates.idle.values()]
        return [axis for axis in range(6) if not any(moved[:, axis].any() for moved in idle)]

    def dynamics(self, inputs: Terminals, outputs: Terminals) -> Dynamics:
        """Return the transfer between the channels of these terminals."""
        if (inputs, outputs) not in self._known:
            cut = [terminal.port for terminal in outputs if terminal.kind == CONNECTION_WRENCH]
            apart = {name for port in cut for name in self.welding.neighbourhood(port)}
            structure = Structure(self.welding.original, apart) if apart & self.welding.hosts.keys() else self
            ends = (tuple(t._replace(port=structure.welding.port(t.port)) for t in end) for end in (inputs, outputs))
            self._known[inputs, outputs] = _Equations(structure, *ends).solve()
        return self._known[inputs, outputs]

    def _orbital(self, basis: Lft) -> Lft | None:
        """Return the forces of an orbit, if there is one, in coordinates that `basis` maps to the independent ones."""
        orbits = [(name, entry) for name, entry in self.linkage.blocks.items() if isinstance(entry, Orbit)]
        if not orbits:
            return None
        name, orbit = orbits[-1]
        if len(orbits) > 1 or self.linkage.anchors:
            other = f"the orbit {orbits[0][0]}" if len(orbits) > 1 else "a connection to the ground"
            raise WiringError(f"a structure with {other} cannot have this orbit as well", ("blocks", name))
        for index in self.coordinates.idle:
            raise no_mass(self.kinematics, index)
        reach = self.kinematics.motions([Port(name, ORIGIN)])
        motions = reach @ basis
        blocks, port = motions[:-6, :], motions[-6:, :]
        if motion_samples(reach @ self.coordinates.basis)[:, -3:, self.coordinates.orders < 2].any():
            raise WiringError("it is attached to something with no inertia. Attach it to the hub.", ("blocks", name))
        damping, mass = (reduce(blocks.T @ matrix @ blocks) for matrix in self.matrices[1:])
        has_own_rows = any(mechanics.per_unit_mass for mechanics in self.linkage.mechanics.values())
        driven = reduce(blocks.T @ self.forces[:, 2 * self.kinematics.size :] @ blocks) if has_own_rows else None
        return orbital_restoring(orbit, reduce(port), mass, damping, driven)


def _with_vanishing_masses(forces: Lft, kinematics: Kinematics) -> Lft:
    """Put the equations that blocks give for a unit mass in the place of those rows of `forces`."""
    size = kinematics.size
    for name, mechanics in kinematics.linkage.mechanics.items():
        if mechanics.per_unit_mass:
            own = kinematics.columns[name]
            rows, columns = np.eye(size)[:, own[6:]], np.eye(3 * size)[np.r_[own, size + own, 2 * size + own]]
            forces = (np.eye(size) - rows @ rows.T) @ forces + rows @ mechanics.per_unit_mass @ columns
    return forces


class _Equations:
    """The equations for one choice of terminals. `rows` counts the coordinates of all blocks and the ports in use."""

    def __init__(self, structure: Structure, inputs: Terminals, outputs: Terminals) -> None:
        self._structure, self._inputs, self._outputs = structure, inputs, outputs
        self._kinematics, self._coordinates = structure.kinematics, structure.coordinates
        moved = [t for t in (*inputs, *outputs) if t.on_port and t.kind != CONNECTION_WRENCH]
        self._ports = list(dict.fromkeys(terminal.port for terminal in moved))
        self._cuts = [cut for terminal in outputs if terminal.kind == CONNECTION_WRENCH for cut in self._cut(terminal)]
        basis = diagonal([self._coordinates.basis, np.eye(len(self._cuts))])
        self._virtual = reduce(self._kinematics.motions(self._ports, self._cuts) @ basis)
        self._rows, self._count = self._virtual.shape[0], len(self._coordinates.indices)
        self._motions = self._virtual[:, : self._count]
        self._samples = motion_samples(self._motions)
        self._loads = block([[np.zeros((self._rows, 0)), *map(self._load, inputs)]])

        # An imposed coordinate takes its acceleration from an input. With no such input, it stands still.
        self._commands = np.hstack([np.zeros((self._count, 0)), *map(self._command, inputs)])
        self._free = ~np.isin(self._coordinates.indices, self._kinematics.marked("imposed"))
        self._orders = np.where(self._free | self._commands.any(axis=1), self._coordinates.orders, -1)

    def _cut(self, terminal: Terminal) -> list[Cut]:
        if not any(terminal.port in joint.ports for joint in self._structure.linkage.joints):
            raise WiringError(f"{terminal} has no meaning: nothing is connected at {terminal.port}")
        return [(terminal.port, axis) for axis in terminal.channels]

    def _place(self, terminal: Terminal, axes: Sequence[int] = ()) -> Array:
        """Return the rows of a terminal: the `axes` of its port, or the coordinates of its block."""
        if terminal.on_port:
            return self._kinematics.size + 6 * self._ports.index(terminal.port) + np.array(axes)[[*terminal.channels]]
        columns = self._kinematics.columns[terminal.port.block]
        if np.isin(columns, self._coordinates.locked).any():
            raise IllPosedError(
                f"{terminal} has no meaning: nothing holds the housing about the spin axis, and it has no inertia. "
                "Give its mount a stiffness about that axis.",
                ("blocks", terminal.port.block),
            )
        return columns

    def _load(self, terminal: Terminal) -> Lft:
        """Map the channels of an input to forces on the rows."""
        mechanics, identity = self._structure.linkage.mechanics[terminal.port.block], np.eye(self._rows)
        if terminal.on_port:
            return constant(identity[:, self._place(terminal, PORT_INPUTS[terminal.kind])])
        if terminal.kind in mechanics.imposed:
            return constant(np.zeros((self._rows, 1)))
        return identity[:, self._place(terminal)] @ mechanics.inputs[terminal.kind][:, list(terminal.channels)]

    def _command(self, terminal: Terminal) -> Array:
        """Map the channels of an input to the accelerations that it imposes."""
        imposed = self._structure.linkage.mechanics[terminal.port.block].imposed
        if terminal.kind not in imposed:
            return np.zeros((self._count, len(terminal.channels)))
        return (self._coordinates.indices == self._place(terminal)[imposed[terminal.kind]])[:, None].astype(float)

    def _reading(self, terminal: Terminal) -> Lft:
        """Map the rows, their rates and their accelerations to the channels of an output; zero for a wrench."""
        identity = np.eye(3 * self._rows)
        if terminal.kind == CONNECTION_WRENCH:
            return constant(np.zeros((len(terminal.channels), 3 * self._rows)))
        if terminal.on_port:
            derivative, axes = PORT_OUTPUTS[terminal.kind]
            return constant(identity[derivative * self._rows + self._place(terminal, axes)])
        reading = self._structure.linkage.mechanics[terminal.port.block].outputs[terminal.kind]
        columns = np.concatenate([derivative * self._rows + self._place(terminal) for derivative in range(3)])
        return reading[list(terminal.channels), :] @ identity[columns[: reading.shape[1]]]

    def _in_use(self, laws: Array, derivative: int) -> Array:
        """Return which coordinates the `laws` read in this derivative. The others are cut off with exact zeros."""
        missing = (self._orders < derivative) & self._free
        found = np.argwhere(product(laws, self._samples[:, :, missing], _MASSLESS).any(axis=0))
        for row, column in found[:1]:
            index = int(self._coordinates.indices[missing][column])
            if row < self._kinematics.size and derivative == 1:
                raise IllPosedError(
                    f"the motion {self._kinematics.label(index)} moves no mass, and is damped everywhere but at the "
                    "nominal values. Give the damping a nominal above zero, or attach a body with inertia there.",
                    ("blocks", self._kinematics.locate(index)[0]),
                )
            if row < self._kinematics.size:
                raise no_mass(self._kinematics, index, " at the nominal values")
            names = [f"{terminal}[{channel}]" for terminal in self._outputs for channel in terminal.channels]
            raise IllPosedError(
                f"{names[row - self._kinematics.size]} has no finite value: the motion "
                f"{self._kinematics.label(index)} moves no mass, so it can jump. Attach a body with inertia there.",
                ("blocks", self._kinematics.locate(index)[0]),
            )
        in_use: Array = product(laws, self._samples).any(axis=(0, 1)) & (self._orders >= derivative)
        return in_use

    def _check_idle(self, laws: Sequence[Array]) -> None:
        """An idle motion may be held still only if no load drives it, and if no force or output depends on it."""
        for index, motion in self._coordinates.idle.items():
            moved = motion_samples(self._kinematics.motions(self._ports) @ motion)
            for law in (*laws, samples(self._loads).transpose(0, 2, 1)):
                felt = product(law, moved, _MASSLESS)
                if felt.any():
                    raise no_mass(self._kinematics, index, "" if felt[0].any() else " at the nominal values")

    def solve(self) -> Dynamics:
        size, rows, count, orders = self._kinematics.size, self._rows, self._count, self._orders
        blocks = np.concatenate([derivative * rows + np.arange(size) for derivative in range(3)])
        laws = stack([self._structure.forces @ np.eye(3 * rows)[blocks], *map(self._reading, self._outputs)])
        measured, applied = laws.shape[0] - size, self._loads.shape[1]
        by_derivative = np.split(samples(laws), 3, axis=2)
        self._check_idle(by_derivative)
        in_use = [self._in_use(part, index) for index, part in enumerate(by_derivative)]

        # From (coordinates, rates, accelerations, inputs) to (unbalanced forces, outputs).
        width = 3 * count + applied
        moved = laws @ diagonal([self._motions @ np.diag(used.astype(float)) for used in in_use])
        spread = np.eye(rows + measured)
        unbalanced = np.hstack([spread[:, :size], spread[:, rows:], -spread[:, :rows]]) @ diagonal([moved, self._loads])
        wrenches = [t.kind == CONNECTION_WRENCH for t in self._outputs for _ in t.channels]
        spread = np.eye(count + measured)
        merge = np.hstack([spread[:, :count], -spread[:, count + np.flatnonzero(wrenches)], spread[:, count:]])
        balance = merge @ diagonal([self._virtual.T, np.eye(measured)]) @ unbalanced
        if self._structure.orbital:
            balance = balance + spread[:, :count] @ self._structure.orbital @ np.eye(2 * count, width)

        # Solve each balance for the highest derivative of its coordinate.
        free, first, second = (np.flatnonzero(mask) for mask in (self._free, orders >= 1, orders == 2))
        unknowns = np.r_[orders[free] * count + free, first, count + second, 3 * count + np.arange(applied)]
        variables = np.eye(width)
        variables[2 * count : 3 * count, 3 * count :] = self._commands
        variables = variables[:, unknowns]
        derivatives = variables[np.r_[count + first, 2 * count + second]]
        equations = stack([balance @ variables, derivatives])
        equations = equations[np.r_[free, count + measured : equations.shape[0], count : count + measured], :]
        try:
            solved = equations.exchanged(len(free))[len(free) :, len(free) :]
        except IllPosedError:
            raise IllPosedError(
                "the mass matrix is singular to rounding: a motion has next to no mass, compared with the others",
                ("blocks", str(self._structure.linkage.root)),
            ) from None

        owners, is_rate = np.r_[first, second], np.arange(len(derivatives)) >= len(first)
        indices, cyclic = self._coordinates.indices[owners], self._coordinates.cyclic[owners]
        spinning = cyclic & self._free[owners] & ~np.isin(indices, self._kinematics.root)
        return Dynamics(
            reduce(solved.closed(STATE, len(derivatives))),
            np.flatnonzero(cyclic).tolist(),
            np.flatnonzero(is_rate & np.isin(indices, self._kinematics.root[:3])).tolist(),
            np.flatnonzero(is_rate & spinning).tolist(),
            lambda: self._momenta(first, second),
            lambda: [State(*self._kinematics.locate(i), rate) for i, rate in zip(indices, is_rate, strict=True)],
            lambda: self._momenta_along(np.arange(6), first, second),
        )

    def _momenta(self, first: Array, second: Array) -> tuple[Lft, Array]:
        """Where no spring acts on a coordinate, ``mass q' + damping q`` changes only by the loads."""
        coordinates = self._coordinates
        stiffness, damping = map(self._projected, self._structure.matrices[:2])
        spinning = coordinates.cyclic & ~np.isin(coordinates.indices, self._kinematics.root)
        rubbing = damping[:, :, spinning & (self._orders == 2)].any(axis=(0, 2)) & spinning
        conserved = coordinates.cyclic & self._free & ~stiffness.any(axis=(0, 2)) & ~rubbing
        rows = np.flatnonzero(conserved & (self._structure.orbital is None))
        impulses = product(self._samples.transpose(0, 2, 1)[:, rows], samples(self._loads))
        return self._momenta_along(rows, first, second), impulses

    def _projected(self, matrix: Lft) -> Array:
        """Return samples of a matrix of all blocks, in these coordinates."""
        values = self._samples[:, : self._kinematics.size]
        return product(values.transpose(0, 2, 1), product(samples(matrix), values))

    def _momenta_along(self, rows: Array, first: Array, second: Array) -> Lft:
        motions, damping = self._motions[: self._kinematics.size, :], self._projected(self._structure.matrices[1])
        read = np.diag(damping[:, rows].any(axis=(0, 1)).astype(float))[:, first]
        momenta = block(
            [[self._structure.matrices[1] @ motions @ read, self._structure.matrices[2] @ motions[:, second]]]
        )
        return motions[:, rows].T @ momenta
