"""What tuning lowers or limits."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, NamedTuple

from ..analysis.worst_case.discrete import DiscreteWorstCase, DiscreteWorstPoles
from ..analysis.worst_case.gain import WorstCase
from ..analysis.worst_case.pole_region import WorstPoles
from ..bounding.bounds import Bounds
from ..bounding.cells import Target
from ..bounding.half_plane import HalfPlane
from ..certificate.discrete_region import DiscreteRegion
from ..certificate.norms import Norm
from ..certificate.pole_region import Region
from ..common.arguments import finite
from ..common.errors import InvalidValueError
from ..lft.system import as_system
from ..numerics.frozen import Frozen
from ..numerics.linear import Array
from ..numerics.peaks import Band, read_band


class Ratio(NamedTuple):
    """The `logarithm` of one part of a goal's value over a reference, and its `slope` by the tunables.

    At the next step of tuning, the same part has the same `key` and the nearest `place`: a frequency or a time.
    """

    key: Hashable
    place: float
    logarithm: float
    slope: Array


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
    has_proof: ClassVar[bool] = True
    """If not, its problem proves only stability, and the largest value found stands for the bound."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "system", as_system(self.system, discrete=True))
        for what, value in {"weight": self.weight, "limit": 1 if self.limit is None else self.limit}.items():
            if finite(value, f"a goal's {what}") <= 0:
                raise InvalidValueError(f"a goal's {what} must be above zero, not {value}")

    @property
    def norm(self) -> Norm:
        raise NotImplementedError

    def ratios(self, system: Frozen, reference: float) -> list[Ratio] | None:
        """For a goal that is no norm, return the parts of its value in one stable case. Tuning lowers the largest.

        Parameters
        ----------
        system
            The case, with its derivatives by the tunables.
        reference
            The value at which the largest logarithm is zero.
        """
        return None

    def with_limit(self, limit: float) -> Goal:
        """Return the same goal with another limit.

        Parameters
        ----------
        limit
            In the unit of the goal's value.
        """
        goal = copy.copy(self)
        object.__setattr__(goal, "limit", limit)
        return goal

    def as_hard(self) -> Goal:
        """Return the goal as it stands among the hard ones."""
        if self.limit is None:
            raise InvalidValueError("a hard goal needs a limit, as in Hinf(system, limit=1.5)")
        return self

    def parts(self, name: str) -> Sequence[Goal]:
        """Return the goals that are tuned and proven for this one. Any tunables that they add start with `name`.

        Parameters
        ----------
        name
            The goal's name.
        """
        return [self]

    def combine(self, found: Sequence[Bounds]) -> Bounds:
        """Return the goal's bounds, from those of its `parts`.

        Parameters
        ----------
        found
            The bounds of each part.
        """
        return found[0]

    def problem(self, target: Target, values: Mapping[str, float], seed: int) -> WorstCase:
        """Return the search and the proof of this goal, for given tunables.

        Parameters
        ----------
        target
            The tolerance and the limit of the proof.
        values
            The tunables, in SI.
        seed
            Seeds all that is random. The same seed gives the same result.
        """
        return (DiscreteWorstCase if self.system.dt else WorstCase)(self.system, target, values, seed)


@dataclass(frozen=True)
class H2(Goal):
    """The H2 norm: the RMS of the output for unit white noise at the input.

    That of a discrete system is the root sum of squares of its pulse response, with the direct term.

    Parameters
    ----------
    system
        The closed loop, with its tunables and its uncertainties.
    limit
        The largest value that is allowed, which makes the goal a hard one.
    weight
        What the value is multiplied by, as a soft goal.
    name
        What messages and results call it.
    """

    @property
    def norm(self) -> Norm:
        return Norm("h2")


@dataclass(frozen=True, kw_only=True)
class Hinf(Goal):
    """The peak gain, over all frequencies or over `band`, in rad/s.

    Parameters
    ----------
    system
        The closed loop, with its tunables and its uncertainties.
    limit
        The largest value that is allowed, which makes the goal a hard one.
    weight
        What the value is multiplied by, as a soft goal.
    name
        What messages and results call it.
    band
        The lowest and the highest frequency that count, in rad/s. By default all do.
    """

    band: Band | None = None

    @property
    def norm(self) -> Norm:
        return Norm("hinf", HalfPlane(self.system).band(read_band(self.band)))


@dataclass(frozen=True, kw_only=True)
class Poles(Goal):
    """Every pole has a real part of at most `-decay`, at least this `damping`, and a size of at most `frequency`.

    The goal's value is the largest ratio of what is asked to what a pole has, so its limit is 1 unless given.
    A pole z of a discrete system counts as log(z) / dt.

    Parameters
    ----------
    system
        The closed loop, with its tunables and its uncertainties.
    limit
        The largest ratio that is allowed.
    weight
        What the value is multiplied by, as a soft goal.
    name
        What messages and results call it.
    decay
        The least rate of decay, in rad/s.
    damping
        The least damping ratio.
    frequency
        The largest modulus, in rad/s.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> gain = sdt.Tunable("gain", 0.0)
    >>> loop = sdt.feedback(1 / (sdt.s - sdt.Parameter("pole", 1, percent=50)), gain)
    >>> round(sdt.tune(sdt.Hinf(gain), sdt.Poles(loop, decay=2)).values["gain"], 2)
    3.5
    """

    decay: float = 0.0
    damping: float = 0.0
    frequency: float = math.inf

    def __post_init__(self) -> None:
        super().__post_init__()
        self.region.check_system(self.system)

    @property
    def region(self) -> Region:
        if self.system.dt:
            return DiscreteRegion(self.decay, self.damping, self.frequency, period=self.system.dt)
        return Region(self.decay, self.damping, self.frequency)

    @property
    def norm(self) -> Norm:
        return Norm("stability")

    def ratios(self, system: Frozen, reference: float) -> list[Ratio]:
        found = self.region.ratios(system)
        return [Ratio(side, size, math.log(ratio / reference), slope) for side, size, ratio, slope in found]

    def as_hard(self) -> Goal:
        return self if self.limit else replace(self, limit=1.0)

    def problem(self, target: Target, values: Mapping[str, float], seed: int) -> WorstCase:
        if isinstance(region := self.region, DiscreteRegion):
            return DiscreteWorstPoles(self.system, region, target, values, seed)
        return WorstPoles(self.system, region, target, values, seed)
