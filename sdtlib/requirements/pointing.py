"""A limit on a pointing error index, as ECSS-E-ST-60-10C defines them."""

from __future__ import annotations

from typing import Any, ClassVar, Self

import pydantic

from ..common.errors import InvalidValueError, within
from ..common.notation import Notation
from ..lft.core import Lft, repeat
from ..pointing.indices import Index, confidence_factor
from .norm import NormRequirement

_INDICES = {
    "ape": "absolute performance error",
    "mpe": "mean performance error, which is the mean over a window",
    "rpe": "relative performance error, which is the error less its mean over a window",
    "pde": "performance drift error, which is the change of the mean between two windows",
}


class PointingRequirement(NormRequirement):
    """A norm through the rational weight of the index, times the factor for its confidence."""

    key: ClassVar[str] = "pointing"
    takes: ClassVar[tuple[str, ...]] = (*NormRequirement.takes, "norm", "window", "separation", "confidence")

    @classmethod
    def _completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        given = super()._completed({"norm": "h2"} | given)
        if "confidence" in given and given["norm"] != "h2":
            raise InvalidValueError("a confidence has a meaning only for noise, with the norm h2", ("confidence",))
        return given

    @pydantic.model_validator(mode="after")
    def _check_index(self) -> Self:
        self._index_weight(1)
        return self

    def _index_weight(self, axes: int) -> Lft:
        with within("confidence"):
            factor = confidence_factor(self.confidence, axes)
        return Index.read(self.pointing, self.window, self.separation).cover() * factor

    @property
    def notation(self) -> Notation:
        """An index that is divided by one angle is shown as an angle, in the unit of that scale."""
        scale = Notation.of(self.written.get("output_scale"))
        if scale is None or not isinstance(self.output_scale, float) or Notation.of(self.written.get("limit")):
            return super().notation
        return Notation(scale.unit, scale.size / abs(self.output_scale))

    @property
    def definition(self) -> str:
        level = f"at a confidence of {100 * self.confidence:.10g} %" if self.confidence else "at one standard deviation"
        measure = level if self.measure.kind == "h2" else "as a peak gain"
        return f"The {_INDICES[str(self.pointing)]}, {self.ends}, {measure}. Several outputs count as one vector."

    def weights(self, outputs: int, inputs: int) -> tuple[Lft, Lft]:
        after, before = super().weights(outputs, inputs)
        return after @ repeat(self._index_weight(outputs), outputs), before
