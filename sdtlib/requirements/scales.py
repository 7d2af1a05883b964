"""The scales by which a requirement weighs its signals, and the check of their units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from ..blocks.dimensions import check_expression
from ..blocks.values import Measured, Physical, Scalar, Vector, is_list, measure, with_unit
from ..common import units
from ..common.errors import InvalidValueError, WiringError
from ..lft.core import Lft, diagonal
from ..lft.expression import Expression, Quantity
from ..lft.realization import realize


@dataclass(frozen=True)
class MeasuredField(Physical):
    """A field whose numbers keep their unit."""

    def _scalar(self, given: Any, expected: str | None) -> Scalar:
        value = super()._scalar(given, expected)
        return value if isinstance(value, Expression) else with_unit(value, measure(given, dynamic=self.dynamic)[1])


Scale = Annotated[Scalar | Vector, MeasuredField(None, ((), (None,)), dynamic=True)]


def entries_of(scale: Any, channels: int) -> list[Scalar]:
    return list(scale) if is_list(scale) else [scale] * channels


def diagonal_of(entries: list[Scalar], channels: int) -> Lft:
    if len(entries) != channels:
        raise WiringError(f"wrong size: there are {len(entries)} values for {channels} channels")
    return diagonal([realize(entry) for entry in entries])


def check_scale_units(scale: Any, signals: Sequence[str | None], may_be_density: bool) -> None:
    """Refuse a scale with another dimension than its signal. That of a noise may be for each root hertz."""
    for entry, signal in zip(entries_of(scale, len(signals)), signals, strict=False):
        if signal is None or (may_be_density and _suits(entry, f"{signal} s^0.5")):
            continue
        _check_entry(entry, signal)


def check_unit_among(values: Any, signals: Sequence[Sequence[str]], what: str) -> None:
    """Refuse values with another dimension than their channels. Each of those lists the units that it may have."""
    for entry, allowed in zip(entries_of(values, len(signals)), signals, strict=False):
        if allowed and not any(_suits(entry, unit) for unit in allowed):
            _check_entry(entry, allowed[0], what)


def _suits(entry: Scalar, expected: str) -> bool:
    try:
        _check_entry(entry, expected)
    except InvalidValueError:
        return False
    return True


def _check_entry(entry: Scalar, expected: str, what: str = "the scale") -> None:
    if isinstance(entry, Measured | Quantity):
        if entry.unit:
            units.check(entry.unit, expected, what)
    elif isinstance(entry, Expression):
        check_expression(entry, expected)
