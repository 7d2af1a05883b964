"""The block that reads a flexible body from a NASTRAN result."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
import pydantic
from pydantic import Field

from ...blocks.loading import current_folder
from ...blocks.modal import ModalData
from ...blocks.modal_block import ComputedBlock, check_port_names
from ...blocks.selection import Count
from ...blocks.values import Physical
from ...common import units
from ...common.errors import FileError, InvalidValueError, ModelError, within
from ..files import named_file
from .craig_bampton import craig_bampton, usual_names
from .deck import read_bytes, read_deck
from .f06 import read_f06
from .normal_modes import NormalModes
from .op2 import read_op2
from .op4 import is_op4, read_op4
from .records import first_length
from .results import Results

_UNIT_SYSTEMS = {
    "N-M": ("m", "kg"),
    "MN-MM": ("mm", "kg"),
    "N-MM": ("mm", "tonne"),
    "LBF-IN": ("inch", "slinch"),
    "LBF-FT": ("ft", "slug"),
}
"""The units of length and of mass that PARAM,UNITSYS stands for."""


def _path(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise InvalidValueError(f"this must be the name of a file, not {value!r}")
    return named_file(current_folder(), value)


FileName = Annotated[Path, pydantic.PlainValidator(_path)]


class Nastran(ComputedBlock):
    """A flexible body from an F06, OP2 or OP4 file: normal modes with the interface clamped, or reduced matrices.

    With normal modes, the origin is the reference point of the weight table, the axes are the basic ones, and all the
    constrained grids move with the origin. With matrices, the origin and the axes are those of one boundary grid, and
    the boundary grids that are not ports move with it.

    Repetitions: 2 for each frequency. With n modes and static shapes, n for one damping ratio that all share, 2 n for
    the frequency factor and at most n + 6 for the mass factor.
    """

    type_name: ClassVar[str] = "nastran"

    file: FileName = Field(description="The F06, OP2 or OP4 file, relative to the model file.")
    length_unit: str | None = Field(None, description="The deck's unit of length: by default m, or PARAM,UNITSYS's.")
    mass_unit: str | None = Field(
        None, description="The deck's unit of mass, after PARAM,WTMASS: by default kg, or PARAM,UNITSYS's."
    )
    ports: dict[str, Count] = Field({}, description="The grid of each further port. All have the body's axes.")
    bulk_data: FileName | None = Field(None, description="Normal modes: the deck, if the result lacks the geometry.")
    weight_to_mass: Annotated[float | None, Physical("", sign="positive", fixed=True)] = Field(
        None, description="Normal modes: the deck's PARAM,WTMASS, if the result does not show it."
    )
    matrices: tuple[str, ...] | None = Field(None, description="Matrices: the names of the mass and the stiffness.")
    boundary_grids: tuple[Count, ...] | None = Field(
        None, description="Matrices: the boundary grids in the order of the rows. By default they are 1, 2, ..."
    )
    origin: Count | None = Field(None, description="Matrices: the boundary grid at the origin. By default the first.")

    def modal_data(self) -> ModalData:
        check_port_names(self.ports)
        if self.matrices is not None and len(self.matrices) != 2:
            raise InvalidValueError("this takes two names, such as [MXX, KXX]", ("matrices",))
        names = tuple(name.upper() for name in self.matrices or ())
        with _reading("file", self.file):
            results, only_matrices = _read(self.file, names)
        reduced = bool(only_matrices or names or usual_names(results.matrices))
        for key in ("bulk_data", "weight_to_mass") if reduced else ("boundary_grids", "origin"):
            if getattr(self, key) is not None:
                kind = "matrices" if reduced else "normal modes, whose origin PARAM,GRDPNT sets"
                raise InvalidValueError(f"this key does not apply, as the file holds {kind}", (key,))
        if self.bulk_data:
            with _reading("bulk_data", self.bulk_data):
                deck = read_deck(self.bulk_data)
            deck.parameters |= results.deck.parameters
            results.deck = deck
        length, mass = self._units(results)
        with _reading("file", self.file):
            try:
                if reduced:
                    data = craig_bampton(results.matrices, names, self.boundary_grids, self.origin, self.ports)
                else:
                    data = NormalModes(results, self.weight_to_mass).data(self.ports)
            except FileError as error:
                if results.may_be_cut:
                    error.cause += " The file has no last end mark, so it may also have been cut short."
                raise
            return data.converted(length, mass)

    def _units(self, results: Results) -> list[float]:
        """Return the deck's unit of length in m, and its unit of mass in kg."""
        system = str(results.deck.parameters.get("UNITSYS", "N-M"))
        if system not in _UNIT_SYSTEMS and not (self.length_unit and self.mass_unit):
            raise InvalidValueError(f"the deck has PARAM,UNITSYS,{system}. Give its length_unit and its mass_unit.")
        sizes = []
        defaults = _UNIT_SYSTEMS.get(system, ("m", "kg"))
        for key, default, expected in zip(("length_unit", "mass_unit"), defaults, ("m", "kg"), strict=True):
            with within(key):
                unit = getattr(self, key) or default
                size, dimension = (1.0, unit) if unit == expected else units.to_si(1.0, unit)
                units.check(dimension, expected, repr(unit))
                sizes.append(size)
        return sizes


def _read(path: Path, matrix_names: tuple[str, ...]) -> tuple[Results, bool]:
    """Read a file of any kind, which its content tells, and say whether that kind holds only matrices."""
    data = read_bytes(path)
    if is_op4(data):
        return read_op4(path, data), True
    if first_length(data) in (4, 8):
        return read_op2(data, matrix_names), False
    return read_f06(data.decode("latin-1")), False


@contextmanager
def _reading(key: str, path: Path) -> Iterator[None]:
    """Name the file in any error that its content gives."""
    try:
        # Numbers that overflow are refused by the checks on what they give.
        with np.errstate(all="ignore"):
            yield
    except ModelError as error:
        raise (error if error.place else FileError(f"{path}: {error.cause}", (key,))) from None
    except np.linalg.LinAlgError:
        raise FileError(f"{path}: its numbers are not those of a structure: the file is damaged", (key,)) from None
