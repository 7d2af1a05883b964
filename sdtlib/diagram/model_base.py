"""What the parts of `Model` share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ..blocks.base import read_signals
from ..common.display import Reportable
from ..common.errors import InvalidValueError, unknown_name
from ..lft.expression import Dynamics, Quantity
from ..lft.system import UncertainSystem
from .assembly import Assembler
from .linkage import Linkage
from .source import Source
from .structure import Structure
from .sums import Selection
from .wiring import Wiring


class ModelBase(Reportable):
    """A diagram that has been wired and checked. `Model` sets these when it is made."""

    name: str
    source: Source
    quantities: Mapping[str, Quantity]
    _linkage: Linkage
    _wiring: Wiring
    _structure: Structure | None
    _assembler: Assembler

    def _checked(self, values: Mapping[str, float]) -> dict[str, float]:
        for name in values.keys() - self.quantities.keys():
            raise unknown_name("parameter or tunable", name, self.quantities)
        for name in values:
            if isinstance(self.quantities[name], Dynamics):
                raise InvalidValueError(
                    f"{name} is uncertain dynamics, and only a parameter or tunable can be set here"
                )
        return {name: self.quantities[name].read(value) for name, value in values.items()}

    def _select(self, texts: str | Sequence[str]) -> list[Selection]:
        selections = [self._wiring.select(text) for text in read_signals(texts)]
        self._labels(selections)
        return selections

    def _labels(self, selections: Sequence[Selection]) -> list[str]:
        return [f"{s.signal}[{index}]" for s in selections for index in self._wiring.channels(s)]

    def _system(
        self, inputs: Sequence[Selection], outputs: Sequence[Selection], assembler: Assembler | None = None
    ) -> UncertainSystem:
        with self.source.locating():
            lft = (assembler or self._assembler).transfer(inputs, outputs)
        return UncertainSystem(lft, self._labels(inputs), self._labels(outputs), self.quantities.values())
