"""What tuning lowers or limits."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

from ..analysis.peaks import Band, read_band
from ..analysis.search import Norm
from ..lft.errors import InvalidValueError
from ..lft.expression import finite
from ..lft.system import as_system


@dataclass(frozen=True)
class Goal:
    """A norm of `system`, in the worst case over its parameters.

    A hard goal needs a `limit`. Among several soft goals, tuning lowers the largest of `weight` times the norm.
    """

    system: Any
    limit: float | None = None
    _: KW_ONLY
    weight: float = 1.0
    name: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "system", as_system(self.system))
        for what, value in {"weight": self.weight, "limit": 1 if self.limit is None else self.limit}.items():
            if finite(value, f"a goal's {what}") <= 0:
                raise InvalidValueError(f"a goal's {what} must be above zero, not {value}")

    @property
    def norm(self) -> Norm:
        raise NotImplementedError


@dataclass(frozen=True)
class H2(Goal):
    """The H2 norm: the RMS of the output for unit white noise at the input."""

    @property
    def norm(self) -> Norm:
        return Norm("h2")


@dataclass(frozen=True, kw_only=True)
class Hinf(Goal):
    """The peak gain, over all frequencies or over `band`, in rad/s."""

    band: Band | None = None

    @property
    def norm(self) -> Norm:
        return Norm("hinf", read_band(self.band))
