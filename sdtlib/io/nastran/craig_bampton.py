"""A flexible body from the reduced mass and stiffness matrices of a superelement."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ...blocks.matrix_body import check_port_nodes, matrix_data, read_matrix
from ...blocks.modal import ModalData
from ...common.errors import FileError, InvalidValueError
from ...numerics.linear import Array
from .op2 import MATRIX_NAMES

_UNCOUPLED = 1e-6
"""A coordinate is modal if its stiffness couples it to no other by more than this share of its diagonal."""


def usual_names(matrices: Mapping[str, Array]) -> tuple[str, str] | None:
    """Return the names of the mass and the stiffness, if the file has a pair under which NASTRAN writes them."""
    return next((pair for pair in MATRIX_NAMES if all(name in matrices for name in pair)), None)


def craig_bampton(
    matrices: Mapping[str, Array],
    names: Sequence[str] | None,
    grids: Sequence[int] | None,
    origin: int | None,
    ports: Mapping[str, int],
) -> ModalData:
    """Return the body whose boundary `grids` are the first coordinates; if not given, they are numbered from 1."""
    names = names or usual_names(matrices)
    if names is None or not all(name in matrices for name in names):
        raise FileError(
            f"it lacks the mass and the stiffness ({' and '.join(names or MATRIX_NAMES[0])}), and holds "
            f"{', '.join(list(matrices)[:12]) or 'no matrix'}. Name them with the key matrices, or add "
            "EXTSEOUT(ASMBULK,EXTID=1,MATOP4=<unit>) with BSET1 and QSET1 cards to the deck."
        )
    mass, stiffness = (_checked(name, matrices[name]) for name in names)
    nodes = _boundary_nodes(stiffness)
    reduced = 6 * nodes < len(stiffness)
    if grids is None:
        if not reduced:
            raise FileError(
                "no modal coordinates follow the grids. For Craig-Bampton form, add SPOINT and QSET1 cards whose "
                "numbers are above those of the grids. Otherwise, list the first grids under boundary_grids."
            )
        grids = range(1, nodes + 1)
    elif len(set(grids)) != len(grids) or not grids:
        raise InvalidValueError("this must list each boundary grid once", ("boundary_grids",))
    elif len(grids) < nodes and reduced:
        raise InvalidValueError(f"the matrices have {nodes} boundary grids, not {len(grids)}", ("boundary_grids",))
    origin = origin or grids[0]
    check_port_nodes(ports, list(grids), origin, "grid")
    indices = {name: grids.index(grid) for name, grid in ports.items()}
    return matrix_data(mass, stiffness, len(grids), grids.index(origin), indices)


def _checked(name: str, matrix: Array) -> Array:
    try:
        return read_matrix(matrix)
    except InvalidValueError as error:
        raise FileError(f"{name}: {error.cause}") from None


def _boundary_nodes(stiffness: Array) -> int:
    """Count the grids before the modal coordinates, whose stiffness is diagonal."""
    diagonal = np.abs(np.diag(stiffness))
    coupled = np.abs(stiffness - np.diag(np.diag(stiffness))).max(axis=1) > _UNCOUPLED * diagonal
    return int(np.flatnonzero(coupled).max(initial=0)) // 6 + 1
