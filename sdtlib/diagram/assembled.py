"""The parts of a model that a simulation needs, to assemble it again around the blocks that are not linear."""

from __future__ import annotations

from typing import NamedTuple

from .assembly import Assembler
from .model import Model
from .structure import Structure
from .wiring import Wiring


class Assembled(NamedTuple):
    wiring: Wiring
    assembler: Assembler
    structure: Structure | None

    @classmethod
    def of(cls, model: Model) -> Assembled:
        return cls(model._wiring, model._assembler, model._structure)
