"""A limit on a pointing error index, as ECSS-E-ST-60-10C defines them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import pydantic

from ..blocks.values import is_list
from ..common.errors import InvalidValueError, within
from ..common.notation import Notation
from ..lft.core import Lft, repeat
from ..pointing.indices import TITLES, Index, confidence_factor
from .base import Requirement
from .norm import NormRequirement

_BUDGET_KEYS = {"sources", "interpretation", "sigmas", "estimate", "each_axis"}


def scale_notation(requirement: Requirement) -> Notation | None:
    """An index that is divided by one angle is shown as an angle, in the unit of that scale."""
    written, divisor = requirement.written, requirement.output_scale
    scale = Notation.of(written.get("output_scale"))
    if scale is None or not isinstance(divisor, float) or Notation.of(written.get("limit")):
        return None
    return Notation(scale.unit, scale.size / abs(divisor))


class PointingRequirement(NormRequirement):
    """A norm through the rational weight of the index, times the factor for its confidence."""

    key: ClassVar[str] = "pointing"
    takes: ClassVar[tuple[str, ...]] = (*NormRequirement.takes, "norm", "window", "separation", "confidence")

    @classmethod
    def is_chosen_by(cls, given: Mapping[str, Any]) -> bool:
        """Only a performance index of noise alone, with one limit, is one norm. Any other is a budget."""
        if "pointing" not in given or given.keys() & _BUDGET_KEYS or is_list(given.get("limit")):
            return False
        return str(given["pointing"]).lower() in ("ape", "mpe", "rpe", "pde")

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
        return scale_notation(self) or super().notation

    @property
    def definition(self) -> str:
        start = f"The {TITLES[str(self.pointing).lower()]}, {self.ends}"
        return f"{start}, {self._figure}. Several outputs count as one vector."

    @property
    def _figure(self) -> str:
        """Say what the norm is. It is a level at the confidence only if the variance is the same at every instant."""
        if self.measure.kind != "h2":
            return "as a peak gain"
        is_relative = str(self.pointing).lower() == "rpe"
        rms = "as its RMS over time" + (" and over the window" if is_relative else "")
        if not self.confidence:
            return rms
        factor = f"{rms}, times the Gaussian factor for a confidence of {100 * self.confidence:.10g} %"
        caution = ". A slow error is larger at the ends of the window, and passes this figure more often than that"
        return factor + (caution if is_relative else "")

    def weights(self, outputs: int, inputs: int) -> tuple[Lft, Lft]:
        after, before = super().weights(outputs, inputs)
        return after @ repeat(self._index_weight(outputs), outputs), before
