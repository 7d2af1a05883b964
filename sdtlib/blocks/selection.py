"""The keys with which a flexible block chooses its modes."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np
import pydantic
from pydantic import Field

from ..common.errors import InvalidValueError
from ..numerics.linear import Array
from .base import MechanicalBlock
from .modal import Modes
from .values import Physical

MOST_MODES = 1200
_ROUNDING = 1e-12

Count = Annotated[int, Field(strict=True, ge=1)]


class ModeSelection(MechanicalBlock):
    """A block that keeps those of its clamped modes that pass every limit given.

    The mass of the others stays in the body, and their flexibility between ports in at most six static shapes a port.
    """

    mode_count: Annotated[int, Field(strict=True, ge=0)] | None = Field(
        None, description="Keep at most this many modes: the lowest that pass the other limits."
    )
    maximum_frequency: Annotated[float | None, Physical("rad/s", sign="positive", fixed=True)] = Field(
        None, description="Keep only the modes whose nominal clamped frequency is at most this."
    )
    minimum_effective_mass: Annotated[float | None, Physical("", sign="positive", fixed=True)] = Field(
        None, description="Keep only the modes that carry this fraction of the mass, or of an inertia at the origin."
    )

    @pydantic.model_validator(mode="before")
    @classmethod
    def _drop_unset(cls, given: dict[str, Any]) -> dict[str, Any]:
        optional = {name for name, field in cls.model_fields.items() if field.default is None}
        return {key: value for key, value in given.items() if value is not None or key not in optional}

    def kept(self, modes: Modes, rigid_mass: Array, default_count: int | None = None) -> Array:
        """Return the indices of the modes to keep, in the order that they have. With no limit, keep `default_count`."""
        passing = np.arange(len(modes)) < len(modes) - modes.static
        if self.maximum_frequency is not None:
            passing &= modes.frequencies <= self.maximum_frequency
        if self.minimum_effective_mass is not None:
            if self.minimum_effective_mass > 1:
                raise InvalidValueError("this is a fraction of at most 1, such as 1 %", ("minimum_effective_mass",))
            totals = np.diag(rigid_mass)
            totals = np.where(totals > _ROUNDING * totals.max(), totals, np.inf)
            passing &= (modes.participation**2 / totals).max(axis=1, initial=0) >= self.minimum_effective_mass
        limited = (self.mode_count, self.maximum_frequency, self.minimum_effective_mass) != (None, None, None)
        lowest = np.argsort(modes.frequencies, kind="stable")
        kept = np.sort(lowest[passing[lowest]][: self.mode_count if limited else default_count])
        if len(kept) > MOST_MODES:
            raise InvalidValueError(
                f"{len(kept)} modes are kept, and the limit is {MOST_MODES}. Set mode_count or maximum_frequency."
            )
        return kept
