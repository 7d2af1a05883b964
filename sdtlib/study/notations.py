"""The units in which a model was written, for showing its results."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..bounding.bounds import NoDeviation
from ..common.notation import DIGITS, HERTZ, RADIANS_PER_SECOND, Notation
from ..diagram.model import Model


def _of_lists(written: Mapping[str, Any]) -> Notation | None:
    """Return the unit of the first of a requirement's limits or scales, if it has one for each axis."""
    lists = [given for key in ("limit", "output_scale") if isinstance(given := written.get(key), list | tuple)]
    return Notation.of(lists[0][0]) if lists and lists[0] else None


@dataclass(frozen=True)
class Notations:
    """The notation of each of a model's `requirements` and `quantities`, and that of a `frequency`. The rest is SI.

    A result keeps this, with the names of the `configurations`, so that it can be shown without its model.
    """

    requirements: Mapping[str, Notation] = field(default_factory=dict)
    quantities: Mapping[str, Notation] = field(default_factory=dict)
    frequency: Notation = RADIANS_PER_SECOND
    configurations: tuple[str, ...] = ()
    budgets: Mapping[str, Notation] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Model) -> Notations:
        """A quantity that was a bare number has the unit of the keys that it is used for, if they agree.

        Frequencies are in Hz if more quantities were written in that than in rad/s.
        """
        diagrams = model.configurations.values() or [model]
        used = {pair for diagram in diagrams for block in diagram.blocks.values() for pair in block.units()}
        quantities = {}
        for name, quantity in model.quantities.items():
            implied = [unit for other, unit in used if other == name]
            usual = Notation.usual(quantity.unit or (implied[0] if len(implied) == 1 else ""))
            quantities[name] = quantity.notation or usual
        counts = Counter("Hz" if each.unit.endswith("Hz") else each.unit for each in quantities.values())
        requirements = {name: requirement.notation for name, requirement in model.requirements.items()}
        frequency = HERTZ if counts["Hz"] > counts["rad/s"] else RADIANS_PER_SECOND
        budgets = {name: found for name, each in model.requirements.items() if (found := _of_lists(each.written))}
        return cls(requirements, quantities, frequency, tuple(model.configurations), budgets)

    def of_requirement(self, name: str) -> Notation:
        return self.requirements.get(name, Notation())

    def of_budget(self, name: str, unit: str) -> Notation:
        """Return the notation for a requirement's budget, whose figures are in the SI `unit` and have no scale."""
        return Notation.of(f"1 {self.of_requirement(name).unit}") or self.budgets.get(name) or Notation.usual(unit)

    def value(self, name: str, value: Any, digits: int = DIGITS) -> str:
        """Return the value of a quantity in a case, which for uncertain dynamics is a system; or "" for None."""
        if isinstance(value, NoDeviation):
            return "nominal"
        if not isinstance(value, float | int):
            return "" if value is None else "dynamics"
        return self.quantities.get(name, Notation()).text(value, digits)
