"""A source of pointing error, as a budget lists it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
import pydantic
from pydantic import Field

from ..blocks.base import Signals
from ..blocks.record import Record
from ..blocks.values import Measured, Physical, Scalar, Vector, is_list, nominal
from ..certificate.pointing import Draw, Law
from ..common import units
from ..common.errors import InvalidValueError, within
from ..lft.core import Lft, constant
from ..lft.expression import Expression
from .scales import MeasuredField, Scale, check_unit_among, diagonal_of, entries_of

_Size = Annotated[Scalar | Vector, MeasuredField(None, ((), (None,)))]
_KINDS = {"constant": "", "drift": "/s", "amplitude": "", "noise": " s^0.5"}
"""The key that gives the size of each kind, with what its unit has beyond that of the signal."""
_OWN_KEYS = {"frequency": "amplitude", "duration": "drift"}


class ErrorSource(Record):
    """A `constant`, a `drift`, a tone of some `amplitude` or a white `noise`, which is added to the signal `at`.

    Its size is one value for all channels, or one for each. With `uniform` or `normal`, the size differs from one
    member of the ensemble to the next: a constant's independently in each channel, and any other's by one factor.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> sdt.ErrorSource(at="disturbance", amplitude="1 mNm", frequency="0.17 mHz", uniform="20 %").kind
    'tone'
    """

    at: Signals = Field(description="The signal, or list of signals, to which it is added.")
    constant: _Size | None = Field(None, description="A bias. It may be an expression of parameters.")
    drift: _Size | None = Field(None, description="The rate of a ramp.")
    duration: Annotated[float, Physical("s", sign="positive", fixed=True)] | None = Field(
        None, description="For how long a drift grows from zero."
    )
    amplitude: _Size | None = Field(None, description="That of a tone, whose channels are in phase.")
    frequency: Annotated[float, Physical("rad/s", sign="positive", fixed=True)] | None = Field(
        None, description="That of the tone."
    )
    noise: Scale | None = Field(None, description="Multiplies unit white noise. It may be a filter in s.")
    uniform: _Size | None = Field(None, description="The half width of a uniform spread: an amount, or a percentage.")
    normal: _Size | None = Field(None, description="The deviation of a normal spread: an amount, or a percentage.")

    @pydantic.model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        keys = {key for key, value in given.items() if value is not None}
        if len(kinds := keys & _KINDS.keys()) != 1:
            raise InvalidValueError(f"a source has exactly one of the keys {', '.join(_KINDS)}")
        for key in (key for key, owner in _OWN_KEYS.items() if key in keys and owner not in kinds):
            raise InvalidValueError(f"this has a meaning only with the key {_OWN_KEYS[key]}", (key,))
        if "amplitude" in keys and "frequency" not in keys:
            raise InvalidValueError("the key 'frequency' is missing")
        if {"uniform", "normal"} <= keys:
            raise InvalidValueError("a source has one distribution: uniform or normal")
        return given

    @pydantic.model_validator(mode="after")
    def _check_values(self) -> Self:
        if self.law:
            with within(self.law):
                self._check_spread(entries_of(self._size, 1), entries_of(self._spread, 1))
        return self

    def _check_spread(self, sizes: Sequence[Scalar], spreads: Sequence[Scalar]) -> None:
        if any(isinstance(each, Expression) or each < 0 for each in spreads) or not any(spreads):
            raise InvalidValueError("a spread is a plain number above zero")
        has_expression = any(isinstance(each, Expression) for each in sizes)
        if self._is_relative and (is_list(self._spread) or not any(sizes)):
            raise InvalidValueError("a percentage is one value, and needs a size that is not zero")
        if not self._is_relative and self.kind != "constant" and (has_expression or len(sizes) + len(spreads) > 2):
            raise InvalidValueError("one factor scales all its channels, so give the spread as a percentage")
        if not self._is_relative and isinstance(sizes[0], Measured):
            for spread in (each for each in spreads if isinstance(each, Measured)):
                units.check(spread.unit, sizes[0].unit, "the spread")

    @property
    def _key(self) -> str:
        return next(key for key in _KINDS if getattr(self, key) is not None)

    @property
    def _size(self) -> Any:
        return getattr(self, self._key)

    @property
    def _spread(self) -> Any:
        return self.normal if self.uniform is None else self.uniform

    @property
    def _is_relative(self) -> bool:
        return any(isinstance(each, Measured) and not each.unit for each in entries_of(self._spread, 1))

    @property
    def kind(self) -> Any:
        """One of "constant", "drift", "tone" and "noise"."""
        return "tone" if self._key == "amplitude" else self._key

    @property
    def law(self) -> Law | None:
        """Its distribution across the ensemble, if it has one."""
        return "uniform" if self.uniform is not None else "normal" if self.normal is not None else None

    @property
    def draw(self) -> Draw | None:
        """The factor on its `columns`. For a constant, that on each of its `spreads`."""
        if self.law is None:
            return None
        if self.kind == "constant":
            return Draw(self.law, 0.0, 1.0)
        if self._is_relative:
            return Draw(self.law, 1.0, float(self._spread))
        size, spread = (nominal(entries_of(each, 1)[0]) for each in (self._size, self._spread))
        return Draw(self.law, size / (abs(size) + spread), spread / (abs(size) + spread))

    def columns(self, channels: int) -> Lft:
        """Return what drives its signal: a column for each channel of a noise, and one column for any other source.

        Parameters
        ----------
        channels : int
            The size of the signal.
        """
        size = self._size
        if self.law and self.kind != "constant" and not self._is_relative:
            size = abs(nominal(entries_of(size, 1)[0])) + entries_of(self._spread, 1)[0]
        with within(self._key):
            sizes = diagonal_of(entries_of(size, channels), channels)
        return sizes if self.kind == "noise" else sizes @ np.ones((channels, 1))

    def spreads(self, channels: int) -> Lft:
        """Return a column for each channel in which a constant has a spread.

        Parameters
        ----------
        channels : int
            The size of the signal.
        """
        if not (self.law and self.kind == "constant"):
            return constant(np.zeros((channels, 0)))
        spreads = entries_of(self._spread, channels)
        if self._is_relative:
            spreads = [size * float(self._spread) for size in entries_of(self._size, channels)]
        with within(self.law):
            return diagonal_of(spreads, channels)[:, np.flatnonzero([each != 0 for each in spreads])]

    def check_units(self, signal: Sequence[Sequence[str]]) -> None:
        """Refuse a size or a spread that has another dimension than its signal.

        Parameters
        ----------
        signal : list
            For each channel, the SI units that it may have.
        """
        expected = [[unit + _KINDS[self._key] for unit in each] for each in signal]
        for key in (self._key, *([self.law] if self.law and not self._is_relative else [])):
            with within(key):
                check_unit_among(getattr(self, key), expected, f"the {key}" if key in _KINDS else "the spread")
