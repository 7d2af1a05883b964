"""The equations of motion of a linkage, as an LFT from wrenches to motions.

Each joint says that two ports move alike. Solving these equations gives the coordinates of every block from the
independent ones, those of the root and the internal coordinates, whichever port a block is reached through: that
settles causality. The transpose of the same map gathers the forces. Rates and attitudes follow from the same
independent coordinates, so no integrator is ever duplicated, however many ports are measured.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..lft.core import Lft, constant, diagonal, stack
from ..lft.errors import IllPosedError
from ..lft.linear import Array, equilibrate, multiply, nonzero
from ..lft.reduction import reduce
from ..lft.variables import STATE
from .linkage import Linkage, Port

LINEAR, ANGULAR, BOTH = (0, 1, 2), (3, 4, 5), (0, 1, 2, 3, 4, 5)
PORT_INPUTS = {"force": LINEAR, "torque": ANGULAR, "wrench": BOTH}
PORT_OUTPUTS = {
    "acceleration": (2, BOTH),
    "angular_acceleration": (2, ANGULAR),
    "angular_rate": (1, ANGULAR),
    "attitude": (0, ANGULAR),
}
"""For each output of a port: which derivative of the displacement it is, and which of its six components."""


class Terminal(NamedTuple):
    """An input or an output of a port."""

    port: Port
    kind: str

    @property
    def axes(self) -> tuple[int, ...]:
        return PORT_INPUTS[self.kind] if self.kind in PORT_INPUTS else PORT_OUTPUTS[self.kind][1]


class Structure:
    """The dynamics of a linkage. Its states are the independent coordinates, then their rates."""

    def __init__(self, linkage: Linkage) -> None:
        self.linkage = linkage
        self._mechanics = linkage.mechanics
        sizes = [mechanics.size for mechanics in self._mechanics.values()]
        self._size = sum(sizes)
        starts = np.cumsum([0, *sizes])
        self._columns = {name: np.arange(*starts[i : i + 2]) for i, name in enumerate(self._mechanics)}
        internal = [index for columns in self._columns.values() for index in columns[6:]]
        self._independent = np.array([*self._columns[str(linkage.root)][:6], *internal])
        self._mass = diagonal([mechanics.mass for mechanics in self._mechanics.values()])

    @property
    def rigid_states(self) -> list[int]:
        """The states of the root's own displacement and rate."""
        return [*range(6), *range(len(self._independent), len(self._independent) + 6)]

    def _displacements(self, ports: Sequence[Port]) -> Lft:
        """Map the coordinates of all blocks to the displacements of `ports`."""
        columns = np.array([index for port in ports for index in self._columns[port.block]], int)
        return diagonal([self._mechanics[port.block].ports[port.name] for port in ports]) @ np.eye(self._size)[columns]

    def kinematics(self, ports: Sequence[Port] = ()) -> Lft:
        """Map the independent coordinates to those of all blocks, followed by the displacements of `ports`."""
        joints = self.linkage.joints
        gaps = self._displacements([joint[0] for joint in joints]) - self._displacements([joint[1] for joint in joints])
        dependent = np.delete(np.arange(self._size), self._independent)
        equations = stack([gaps, np.eye(self._size), self._displacements(ports)])[
            :, np.r_[dependent, self._independent]
        ]
        return reduce(equations.exchanged(len(dependent))[len(dependent) :, len(dependent) :])

    def mass_matrix(self) -> Lft:
        """Return the mass matrix in the independent coordinates; its first six are the root's origin."""
        kinematics = self.kinematics()
        return kinematics.T @ self._mass @ kinematics

    def _restoring(self) -> Lft:
        """Map the coordinates of all blocks, then their rates, to the forces that oppose them."""
        parts = [m.restoring or constant(np.zeros((m.size, 2 * m.size))) for m in self._mechanics.values()]
        order = np.concatenate([np.r_[columns, self._size + columns] for columns in self._columns.values()])
        return diagonal(parts)[:, np.argsort(order)]

    def dynamics(self, inputs: Sequence[Terminal], outputs: Sequence[Terminal]) -> Lft:
        """Return the transfer from the wrenches `inputs` to the motions `outputs`."""
        ports = list(dict.fromkeys(terminal.port for terminal in (*inputs, *outputs)))
        kinematics = self.kinematics(ports)
        rows, count = kinematics.shape
        blocks = np.arange(self._size)

        def components(terminal: Terminal) -> Array:
            return self._size + 6 * ports.index(terminal.port) + np.array(terminal.axes)

        applied = [index for terminal in inputs for index in components(terminal)]
        measured = [(2 - PORT_OUTPUTS[t.kind][0]) * rows + index for t in outputs for index in components(t)]
        # From (accelerations, coordinates, rates, wrenches) to (unbalanced forces, rates, outputs).
        width = 3 * count + len(applied)
        motions = diagonal([kinematics, kinematics, kinematics, np.eye(len(applied))])
        motions = motions[:, np.r_[:count, 2 * count : 3 * count, count : 2 * count, 3 * count : width]]
        picked = np.r_[blocks, 2 * rows + blocks, rows + blocks, 3 * rows + np.arange(len(applied)), measured].astype(
            int
        )
        passing = np.eye(len(measured))
        forces = diagonal([self._mass, self._restoring(), np.eye(len(applied)), passing]) @ motions[picked, :]
        identity = np.eye(rows)
        gather = kinematics.T @ np.hstack([identity[:, blocks], identity[:, blocks], -identity[:, applied]])
        balance = stack([diagonal([gather, passing]) @ forces, np.eye(width)[2 * count : 3 * count]])
        try:
            solved = balance.exchanged(count)[:, count:]
        except IllPosedError:
            raise self._massless() from None
        order = np.r_[count + len(measured) : 2 * count + len(measured), : count + len(measured)]
        return reduce(solved[order, :].closed(STATE, 2 * count))

    def _massless(self) -> IllPosedError:
        mass = self.mass_matrix().nominal
        scale = np.sqrt(nonzero(np.abs(np.diag(mass))))
        motion = np.linalg.eigh(mass / np.outer(scale, scale))[1][:, 0]
        index = self._independent[np.flatnonzero(np.abs(motion) > 0.3 * np.abs(motion).max())[-1]]
        name, local = next((name, index - columns[0]) for name, columns in self._columns.items() if index in columns)
        what = (
            f"{'mass along' if local < 3 else 'inertia about'} {'xyz'[local % 3]}"
            if local < 6
            else "mass in one of its motions"
        )
        return IllPosedError(
            f"the structure has no {what}, so its acceleration has no value. Add some.", ("blocks", name)
        )


def drop_unread(lft: Lft, candidates: Sequence[int]) -> Lft:
    """Remove the combinations of the states `candidates` on which nothing depends, for any parameter value.

    These are the integrators of free rigid motion that no sensor, spring or output reads.
    """
    removable = np.zeros(lft.order, bool)
    removable[lft.groups.get(STATE, np.zeros(0, int))[list(candidates)]] = True
    while removable.any():
        indices = np.flatnonzero(removable)
        columns = lft.matrix[:, indices]
        row_scale, column_scale = equilibrate(np.abs(columns))
        triangle, pivots = scipy.linalg.qr(row_scale[:, None] * columns * column_scale, pivoting=True, mode="r")
        rank = int(np.count_nonzero(np.abs(np.diag(triangle)) > 1e-12))
        if rank == len(indices):
            break
        # Each dropped column is a combination of the kept ones, which therefore absorb the dropped states.
        weights = np.linalg.solve(triangle[:rank, :rank], triangle[:rank, rank : len(indices)])
        weights *= (np.abs(weights) > 1e-14) * np.outer(column_scale[pivots[:rank]], 1 / column_scale[pivots[rank:]])
        kept, dropped = indices[pivots[:rank]], indices[pivots[rank:]]
        matrix = lft.matrix.copy()
        matrix[kept] = multiply(weights, matrix[dropped], matrix[kept])
        lft = Lft(matrix, lft.channels).permuted(np.delete(np.arange(lft.order), dropped))
        removable = np.delete(removable, dropped)
    return lft
