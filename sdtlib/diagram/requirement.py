"""What a closed loop must achieve."""

from __future__ import annotations

import math
import re
from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import Field

from ..blocks.base import Signals, read_signals
from ..blocks.record import Record
from ..blocks.values import Physical, Scalar, Vector, is_list
from ..certificate.pole_region import Region
from ..common.errors import InvalidValueError, WiringError, unknown_name, within
from ..lft.core import Lft, diagonal, repeat
from ..lft.parser import NUMBER
from ..lft.realization import realize
from ..numerics.peaks import read_band
from ..pointing.indices import Index, confidence_factor

Scale = Annotated[Scalar | Vector, Physical(None, ((), (None,)), dynamic=True)]
Positive = Annotated[float, Physical(None, sign="positive", fixed=True)]
Time = Annotated[float, Physical("s", fixed=True)]


_NORM = ("input_scale", "output_scale", "band", "limit", "minimize", "weight")
_KEYS = {
    "norm": (("norm", "from", "to"), _NORM),
    "pointing": (("pointing", "from", "to"), (*_NORM, "norm", "window", "separation", "confidence")),
    "margin": (("margin", "at"), ("limit", "together")),
    "poles": (("poles", "at"), ("limit", "minimize", "weight")),
}


def _read_band(band: Any) -> tuple[float, float]:
    if not is_list(band) or len(band) != 2:
        raise InvalidValueError("wrong size: a band is a list of two frequencies, [lowest, highest]")
    frequency = Physical("rad/s", fixed=True)
    return read_band((frequency.read(band[0]), band[1] if band[1] == math.inf else frequency.read(band[1])))


def _read_region(region: Any) -> Region:
    units = {"decay": "rad/s", "damping": "", "frequency": "rad/s"}
    if not isinstance(region, dict):
        raise InvalidValueError("a pole region is a mapping, such as {decay: 0.1, damping: 0.5, frequency: 2 Hz}")
    sides = {}
    for key, value in region.items():
        if key not in units:
            raise unknown_name("key", key, units, (key,))
        with within(key):
            sides[key] = Physical(units[key], fixed=True).read(value)
    return Region(**sides)


def _read_least_margin(kind: str, limit: Any) -> float | None:
    if limit is None:
        return None
    if kind == "gain" and (decibels := re.fullmatch(rf"\s*({NUMBER})\s*dB\s*", str(limit))):
        limit = 10 ** min(float(decibels[1]) / 20, 100)
    least: float = Physical({"phase": "rad", "delay": "s"}.get(kind, ""), sign="positive", fixed=True).read(limit)
    if kind == "gain" and least < 1:
        raise InvalidValueError("a gain margin is a factor of at least 1, such as 2 or 6 dB")
    if kind == "phase" and least > math.pi:
        raise InvalidValueError(f"{least:g} rad is over half a turn. Bare numbers are radians: write {least:g} deg.")
    return least


class Requirement(Record):
    """A `norm` of the transfer between signals, a `margin` of the loops at a signal, or a region for their `poles`.

    Each is taken in the worst case. With a `limit` it is a hard goal, and with `minimize` a soft one. With neither it
    is only reported, except that a pole region then has the limit 1.
    """

    norm: Literal["hinf", "h2"] | None = Field(None, description="The peak gain, or the RMS for unit white noise.")
    inputs: Signals = Field((), alias="from", description="The signals to which the input is added.")
    outputs: Signals = Field((), alias="to", description="The signals that are measured.")
    input_scale: Scale = Field(1.0, description="Multiplies the input: one value, or one for each channel.")
    output_scale: Scale = Field(1.0, description="Divides the output: one value, or one for each channel.")
    band: Annotated[tuple[float, float], pydantic.PlainValidator(_read_band)] | None = Field(
        None, description="The frequencies at which a peak gain counts."
    )
    limit: Positive | None = Field(None, description="The largest norm, or the least margin, that is allowed.")
    minimize: bool = Field(False, strict=True, description="Whether tuning lowers the norm.")
    weight: Positive = Field(1.0, description="Tuning lowers the largest weighted norm among the soft goals.")
    tolerance: Annotated[float, Physical("", sign="positive", fixed=True)] | None = Field(
        None, description="The relative gap at which its proof may stop, unless the caller gives one."
    )
    pointing: Literal["ape", "mpe", "rpe", "pde"] | None = Field(
        None, description="A pointing index of the outputs. Its norm is h2, unless another is given."
    )
    window: Time | None = Field(None, description="Over which the index takes the mean error.")
    separation: Time | None = Field(None, description="Between the two windows of a drift.")
    confidence: Annotated[float, Physical("", fixed=True)] | None = Field(
        None, description="The probability with which the index is within its figure. By default, one sigma."
    )
    margin: Literal["stability", "gain", "phase", "delay", "modulus", "disk"] | None = Field(
        None, description="Its kind."
    )
    poles: Annotated[Region, pydantic.PlainValidator(_read_region)] | None = Field(
        None, description="The least `decay`, the least `damping` and the largest `frequency` of every pole."
    )
    at: Signals = Field((), description="The signals at which the loops are broken for a margin.")
    together: bool = Field(False, strict=True, description="Whether all loops change at once, not one at a time.")

    @pydantic.model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: dict[str, Any]) -> dict[str, Any]:
        given = {
            {"inputs": "from", "outputs": "to"}.get(key, key): value
            for key, value in given.items()
            if value is not None
        }
        kind = next((key for key in ("margin", "poles", "pointing") if key in given), "norm")
        given = {"norm": "h2"} | given if kind == "pointing" else given
        needed, optional = _KEYS[kind]
        for key in needed:
            if key not in given:
                raise InvalidValueError(f"the key {key!r} is missing")
        for key in given:
            if key not in (*needed, *optional, "tolerance") or (key == "band" and given["norm"] == "h2"):
                what = "a pole region" if kind == "poles" else f"the {kind} {given[kind]}"
                raise InvalidValueError(f"this has no meaning for {what}", (key,))
        if "confidence" in given and given["norm"] != "h2":
            raise InvalidValueError("a confidence has a meaning only for noise, with the norm h2", ("confidence",))
        if "norm" in given:
            return given
        with within("limit"):
            if kind == "poles":
                limit = given.get("limit", None if given.get("minimize") else 1.0)
            else:
                limit = _read_least_margin(str(given["margin"]), given.get("limit"))
        with within("at"):
            return given | {"limit": limit} | dict.fromkeys(("from", "to"), read_signals(given["at"]))

    @pydantic.model_validator(mode="after")
    def _check_weights(self) -> Self:
        if 0 in _entries(self.output_scale, 1):
            raise InvalidValueError("the output is divided by its scale, which cannot be zero", ("output_scale",))
        self._index_weight()
        return self

    def _index_weight(self) -> Lft:
        with within("confidence"):
            factor = confidence_factor(self.confidence)
        return Index.read(self.pointing or "ape", self.window, self.separation).cover() * factor

    def weights(self, outputs: int, inputs: int) -> tuple[Lft, Lft]:
        """Return the factors to put after and before a transfer with these numbers of channels."""
        with within("output_scale"):
            after = _diagonal([1 / entry for entry in _entries(self.output_scale, outputs)], outputs)
        if self.pointing:
            after = after @ repeat(self._index_weight(), outputs)
        with within("input_scale"):
            return after, _diagonal(_entries(self.input_scale, inputs), inputs)


def _entries(scale: Any, channels: int) -> list[Scalar]:
    return list(scale) if is_list(scale) else [scale] * channels


def _diagonal(entries: list[Scalar], channels: int) -> Lft:
    if len(entries) != channels:
        raise WiringError(f"wrong size: there are {len(entries)} values for {channels} channels")
    return diagonal([realize(entry) for entry in entries])
