"""What a NASTRAN run can hold, whichever kind of file it comes from. All is in the units of the deck."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...common.errors import FileError
from ...numerics.linear import Array
from .deck import Deck

GridValues = dict[int, dict[int, Array]]
"""Six components, by mode and then by grid."""


@dataclass
class Results:
    """The tables that a reader found. Modes are keyed by number, and a reference point of 0 is the basic origin."""

    deck: Deck = field(default_factory=Deck)
    eigenvalues: dict[int, float] = field(default_factory=dict)
    modal_masses: dict[int, float] = field(default_factory=dict)
    vectors: GridValues = field(default_factory=dict)
    vectors_in_basic: bool = False
    reactions: GridValues = field(default_factory=dict)
    turned_grids: set[int] = field(default_factory=set)
    """Grids whose output is known not to be in the basic axes."""
    weight: Array | None = None
    """The 6x6 matrix of the grid point weight generator, which PARAM,WTMASS has not multiplied."""
    weight_reference: int = 0
    factors: dict[int, Array] = field(default_factory=dict)
    """The participation factors, divided by the modal mass."""
    factor_reference: int = 0
    free_mass: Array | None = None
    """The 6x6 mass matrix that comes with the factors. It leaves out the mass at constrained grids."""
    matrices: dict[str, Array] = field(default_factory=dict)
    may_be_cut: bool = False
    """Whether the file ends with a whole table, but with no mark that it was the last."""

    def add_eigenvalue(self, row: Array) -> None:
        """Take a row of the eigenvalue table, and check its columns against each other."""
        mode, _, eigenvalue, radians, cycles, mass, stiffness = map(float, row)
        if mode != len(self.eigenvalues) + 1:
            raise FileError(
                f"mode {mode:g} follows mode {len(self.eigenvalues)} in the eigenvalue table. The file is damaged, "
                "or holds several modal subcases: run one at a time."
            )
        columns = [radians * radians, (2 * np.pi) ** 2 * cycles * cycles] + ([stiffness / mass] if mass else [])
        if not all(abs(abs(value) - abs(eigenvalue)) <= 1e-4 * abs(eigenvalue) for value in columns):
            raise FileError(f"the columns of the eigenvalue table disagree for mode {mode:g}: the file is damaged")
        self.eigenvalues[int(mode)], self.modal_masses[int(mode)] = eigenvalue, mass


def add_grid_values(table: GridValues, mode: int, grid: int, values: Array) -> None:
    if not np.array_equal(table.setdefault(mode, {}).setdefault(grid, values), values):
        raise FileError(
            f"grid {grid} has two different results in mode {mode}. The file is damaged, or holds several subcases."
        )
