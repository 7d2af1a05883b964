"""A flexible body with any number of ports, from its mass and stiffness matrices."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
import pydantic
import scipy.linalg
import scipy.sparse
from pydantic import Field

from ..common.errors import InvalidValueError, Place
from ..numerics.linear import Array, nonzero
from .modal import ModalData, clamped_modes, rigid_motion
from .modal_block import ComputedBlock, check_port_names
from .selection import Count

MOST_COORDINATES = 5000
_ASYMMETRY = 1e-6
_ROUNDED = 1e-4
_CANCELLATION = 1e-6


def read_matrix(value: Any) -> Array:
    """Return a symmetric matrix of plain numbers, given as a list of rows, or as a dense or sparse array."""
    try:
        matrix: Any = value if scipy.sparse.issparse(value) else np.asarray(value)
    except ValueError:
        raise InvalidValueError("wrong size: the rows have different lengths") from None
    if matrix.dtype.kind not in "fiu":
        raise InvalidValueError("this takes plain real numbers in SI. For uncertainty, use the percentage or a factor.")
    if matrix.ndim != 2 or not 6 <= matrix.shape[0] == matrix.shape[1] <= MOST_COORDINATES:
        size = "x".join(map(str, matrix.shape)) or "one number"
        raise InvalidValueError(f"wrong size: this takes a square matrix of 6 to {MOST_COORDINATES} rows, not {size}")
    matrix = np.array(matrix.toarray() if scipy.sparse.issparse(matrix) else matrix, dtype=float)
    if not (np.abs(matrix) < 1e100).all():
        raise InvalidValueError("the matrix holds a number that is not finite, or far too large")
    # Rows that should be zero, as the stiffness of a single boundary node is, hold only rounding noise.
    scale = np.sqrt(np.abs(np.diag(matrix)) + _ASYMMETRY * np.abs(matrix).max())
    if (faults := np.argwhere(np.abs(matrix - matrix.T) > _ASYMMETRY * np.outer(scale, scale))).size:
        raise InvalidValueError(f"the matrix is not symmetric at row {faults[0, 0] + 1}, column {faults[0, 1] + 1}")
    matrix = (matrix + matrix.T) / 2
    matrix.flags.writeable = False
    return matrix


def exact_rigid_mass(matrix: Array) -> Array:
    """Return a 6x6 matrix without its rounding, or refuse it if no rigid body has such a mass matrix."""
    mass = np.trace(matrix[:3, :3]) / 3
    if not mass > 0:
        raise InvalidValueError(f"the body has no mass: its total is {mass:g}")
    exact = (matrix + matrix.T) / 2
    exact[:3, :3] = mass * np.eye(3)
    exact[:3, 3:] = (exact[:3, 3:] - exact[3:, :3]) / 2
    exact[3:, :3] = exact[:3, 3:].T
    scale = np.sqrt(np.repeat([mass, np.abs(np.diag(matrix)[3:]).max()], 3))
    if (np.abs(exact - matrix) > _ROUNDED * np.outer(scale, scale)).any():
        masses = ", ".join(f"{value:.6g}" for value in np.diag(matrix)[:3])
        raise InvalidValueError(
            f"the total mass matrix is not that of a rigid body (its masses along x, y and z are {masses}). Check the "
            "order of the coordinates, and that no mass acts in only some directions."
        )
    return exact


def matrix_data(mass: Array, stiffness: Array, nodes: int, origin: int, ports: Mapping[str, int]) -> ModalData:
    """Return the modes of a free body whose first coordinates are `nodes` boundary nodes, counted from 0, six each.

    The stiffness matrix tells where the nodes are, and how their axes are turned. The nodes that are not `ports` are
    held rigidly to the `origin`, whose axes are the body's.
    """
    if mass.shape != stiffness.shape or 6 * nodes > len(mass):
        raise InvalidValueError(
            f"the sizes do not fit: the mass matrix has {len(mass)} rows, the stiffness matrix has {len(stiffness)}, "
            f"and the boundary nodes take {6 * nodes}"
        )
    used = (np.arange(len(mass)) < 6 * nodes) | mass.any(axis=0) | stiffness.any(axis=0)
    mass, stiffness = mass[np.ix_(used, used)], stiffness[np.ix_(used, used)]
    scale = np.sqrt(nonzero(np.abs(np.diag(mass))))
    if np.linalg.eigvalsh(mass / np.outer(scale, scale))[0] < -_ROUNDED:
        raise InvalidValueError("the mass matrix is not positive: some motion has a negative kinetic energy")
    rows = np.arange(6 * nodes).reshape(nodes, 6)
    rigid = _rigid_motions(mass, stiffness, rows[origin])
    placements = [_placement(rigid[rows[node]], node) for node in range(nodes)]
    rigid_mass = exact_rigid_mass(rigid.T @ mass @ rigid)
    free = np.delete(np.arange(len(mass)), np.delete(rows, list(ports.values()), axis=0))
    positions = {name: placements[node][0] for name, node in ports.items()}
    if not len(free):
        raise InvalidValueError("every coordinate is held to the origin, so nothing is flexible. Name the ports.")
    outputs = {name: placements[node][1] @ (rows[node, :, None] == free) for name, node in ports.items()}
    inner = np.ix_(free, free)
    return ModalData(rigid_mass, clamped_modes(mass[inner], stiffness[inner], mass[free] @ rigid, outputs), positions)


def _rigid_motions(mass: Array, stiffness: Array, origin: Array) -> Array:
    """Return the motion of all coordinates that follows the origin with no strain."""
    rigid = np.zeros((len(mass), 6))
    rigid[origin] = np.eye(6)
    others = np.delete(np.arange(len(mass)), origin)
    inner = stiffness[np.ix_(others, others)]
    try:
        factor = scipy.linalg.cho_factor(inner)
        if (np.diag(factor[0]) ** 2 < 1e-13 * np.diag(inner)).any():
            raise np.linalg.LinAlgError
    except np.linalg.LinAlgError:
        raise InvalidValueError(
            "with the origin clamped the stiffness matrix is not positive definite, so some part is loose. "
            "The boundary nodes must come first, each with its three translations and three rotations."
        ) from None
    rigid[others] = -scipy.linalg.cho_solve(factor, stiffness[np.ix_(others, origin)])
    # What is left of the stiffness must be rounding: small beside its own terms, or beside the softest coordinate.
    leftover = np.abs(np.diag(stiffness[origin] @ rigid))
    terms = np.diag(np.abs(stiffness[origin]) @ np.abs(rigid))
    compliance = (np.diag(mass)[others] / np.diag(inner)).max(initial=0)
    inertia = np.abs(np.diag(rigid.T @ mass @ rigid)).reshape(2, 3).max(axis=1).repeat(3)
    negligible = leftover * compliance <= _CANCELLATION * inertia if compliance else np.zeros(6, bool)
    if (held := np.flatnonzero((leftover > _CANCELLATION * terms) & ~negligible)).size:
        raise InvalidValueError(
            f"the stiffness matrix resists a rigid motion {'along' if held[0] < 3 else 'about'} {'xyz'[held[0] % 3]}, "
            "so the body is tied to the ground. Give the matrices of the free body, with its boundary nodes first."
        )
    return rigid


def _placement(motion: Array, node: int) -> tuple[Array, Array]:
    """Return the position of a node that follows the origin by `motion`, and the map from its axes to the origin's."""
    left, _, right = np.linalg.svd(motion[:3, :3])
    turn = np.kron(np.eye(2), (left @ right).T)
    motion = turn @ motion
    arm = (motion[:3, 3:] - motion[:3, 3:].T) / 2
    position = np.array([arm[1, 2], arm[2, 0], arm[0, 1]])
    scale = np.repeat([max(np.abs(position).max(), 1.0), 1.0], 3)
    if np.abs((motion - rigid_motion(position)) * scale / scale[:, None]).max() > _ROUNDED:
        raise InvalidValueError(
            f"rows {6 * node + 1} to {6 * node + 6} do not move as a node of a free body does. The boundary nodes must "
            "come first, each with three translations and then three rotations, and nothing may be tied to the ground."
        )
    return position, turn


def check_port_nodes(ports: Mapping[str, int], known: list[int], origin: int, kind: str) -> None:
    """Refuse an origin or a port at a node that is not `known`, and a port at the origin."""
    check_port_names(ports)
    places: dict[Place, int] = {("origin",): origin, **{("ports", name): node for name, node in ports.items()}}
    for place, node in places.items():
        if node not in known:
            listed = ", ".join(map(str, known[:12])) + (", ..." if len(known) > 12 else "")
            raise InvalidValueError(f"{node} is not a boundary {kind}. They are {listed}.", place)
        if node == origin and place != ("origin",):
            raise InvalidValueError(f"{kind} {node} is the origin, which is a port already", place)


NumericMatrix = Annotated[Any, pydantic.PlainValidator(read_matrix)]


class MatrixBody(ComputedBlock):
    """A free flexible body from its mass and stiffness matrices, in physical coordinates or in Craig-Bampton form.

    The boundary nodes come first, each with three translations and three rotations. Those that are not ports are held
    rigidly to the origin. All ports have the axes of the origin's node.

    Repetitions: 2 for each frequency. With n modes and static shapes, n for one damping ratio that all share, 2 n for
    the frequency factor and at most n + 6 for the mass factor.
    """

    type_name: ClassVar[str] = "matrix_body"

    mass_matrix: NumericMatrix = Field(description="Plain numbers in SI.")
    stiffness_matrix: NumericMatrix = Field(description="Plain numbers in SI, with no tie to the ground.")
    boundary_nodes: Count | None = Field(None, description="How many there are. By default, the highest one named.")
    origin: Count = Field(1, description="The boundary node that is the origin, counted from 1.")
    ports: dict[str, Count] = Field({}, description="The boundary node of each further port, counted from 1.")

    def modal_data(self) -> ModalData:
        nodes = min(self.boundary_nodes or max([self.origin, *self.ports.values()]), MOST_COORDINATES)
        check_port_nodes(self.ports, list(range(1, nodes + 1)), self.origin, "node")
        ports = {name: node - 1 for name, node in self.ports.items()}
        return matrix_data(self.mass_matrix, self.stiffness_matrix, nodes, self.origin - 1, ports)
