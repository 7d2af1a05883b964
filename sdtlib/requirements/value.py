"""Limits and objectives that involve no loop: on an expression, on a mass, and on a first clamped frequency."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import pydantic
import scipy.linalg
from pydantic import Field

from ..blocks.base import Signals
from ..blocks.dimensions import check_expression
from ..blocks.values import Physical, Scalar, measure
from ..bounding.bounds import Bounds
from ..common import units
from ..common.errors import IllPosedError, InvalidValueError, within
from ..common.limits import Sense
from ..diagram.model import Model
from ..diagram.sizing import clamped, mass_of
from ..lft.core import Lft, constant
from ..lft.expression import Expression
from ..lft.realization import realize
from ..lft.reduction import reduce
from .composite import Choices, Composite, Design, Goals, Part, Setting, Sizes

_PART = "size"
_INSIDE = 1 - 1e-8
"""A part's limit is this much stricter, so that the rounding of the way back cannot pass the requirement's own."""
_SAMPLES = 64
_REACH = 10
"""A tunable with no end to its range is expected to move by no more than so many times its size."""
_LOOSE = 1.005
"""Tuning starts again if the norm that stands for a frequency is above the truth by more than this factor."""


class _Static(Composite):
    """A kind with one part, the largest singular value of a matrix of parameters and tunables."""

    includes_stability: ClassVar[bool] = False

    def _allowed(self, choices: Choices, limit: float) -> float:
        """Return the size of the part at which the requirement is at its limit."""
        raise NotImplementedError

    def settings(self, design: Design, choices: Choices, search: Callable[[], Sizes]) -> dict[str, Setting]:
        allowed = 0.0 if self.limit is None else self._allowed(choices, self.limit) * _INSIDE
        return {_PART: Setting(limit=allowed if allowed > 0 else None, weight=self.weight if self.minimize else None)}


class ValueRequirement(_Static):
    """An expression is at most the limit.

    Since x <= |x + c| - c for any c, the part is the expression plus an offset that makes it positive.
    """

    key: ClassVar[str] = "value"
    takes: ClassVar[tuple[str, ...]] = ("limit", "minimize", "weight")

    value: Annotated[Scalar, Physical(None)] = Field(
        0.0, description="An expression of parameters, tunables and constants."
    )
    limit: Annotated[float, Physical(None, fixed=True)] | None = Field(
        None, description=Composite.model_fields["limit"].description
    )

    @classmethod
    def _completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        with within("value"):
            unit = _unit_of(given["value"])
        with within("limit"):
            if unit is not None and isinstance(given.get("limit"), str) and (stated := measure(given["limit"])[1]):
                units.check(unit, stated, "the value")
        return given

    @property
    def definition(self) -> str:
        return "The largest value of an expression."

    def other_transfer(self, model: Model) -> Lft:
        return realize(self.value)

    def choose(self, design: Design, is_tuning: bool) -> dict[str, Any]:
        function, random = self.other_transfer(design.model), np.random.default_rng(0)
        ranges = {}
        for name, quantity in {variable.name: variable.quantity for variable in function.variables}.items():
            if name not in design.held or (is_tuning and name in design.model.tunables):
                start, reach = design.held.get(name, quantity.nominal), _REACH * quantity.scale
                ends = zip(quantity.range, (start - reach, start + reach), strict=True)
                ranges[name] = [end if math.isfinite(end) else near for end, near in ends]
        least = 0.0
        for index in range(_SAMPLES if ranges else 1):
            case = {
                name: random.choice(ends) if index % 2 else random.uniform(ends[0], ends[1])
                for name, ends in ranges.items()
            }
            with contextlib.suppress(IllPosedError):
                least = min(least, float(function.fix({**design.held, **case}).nominal[0, 0]))
        return {"offset": abs(1.5 * least)}

    def parts(self, design: Design, choices: Choices) -> dict[str, Part]:
        return {_PART: Part(self.other_transfer(design.model) + constant(float(choices["offset"])))}

    def _allowed(self, choices: Choices, limit: float) -> float:
        return limit + float(choices["offset"])

    def bound(self, design: Design, choices: Choices, sizes: Sizes) -> float:
        return sizes[_PART] - float(choices["offset"])

    def attained(self, design: Design, case: Mapping[str, Any], is_rough: bool = False) -> float:
        return float(self.other_transfer(design.model).fix({**design.held, **case}).nominal[0, 0])


def _unit_of(given: Any) -> str | None:
    """Return the unit of a value, if it follows from those of its parameters and constants."""
    value, unit = measure(given)
    return check_expression(value, None) if unit is None and isinstance(value, Expression) else unit


class MassRequirement(ValueRequirement):
    """The mass of the whole structure, or of some blocks, is at most the limit."""

    key: ClassVar[str] = "mass"

    mass: Signals = Field((), description="`total`, or the blocks and subsystems whose masses are added.")

    @classmethod
    def _completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        with within("limit"):
            return given | {"limit": _read_limit(given, "kg")}

    @property
    def unit(self) -> str:
        return "kg"

    @property
    def definition(self) -> str:
        return f"The largest mass of {'the whole structure' if self.mass == ('total',) else ', '.join(self.mass)}."

    def other_transfer(self, model: Model) -> Lft:
        with within("mass"):
            return mass_of(model.linkage, None if self.mass == ("total",) else self.mass)


def _read_limit(given: Mapping[str, Any], unit: str) -> float | None:
    return Physical(unit, sign="positive", fixed=True).read(given["limit"]) if "limit" in given else None


class FrequencyRequirement(_Static):
    """The first undamped frequency of some blocks, with the first of them clamped, is at least the limit.

    With the stiffness K and the mass M, 1/ω² is the spectral radius of K⁻¹M, which no norm of a similar matrix is
    below. The part is T K⁻¹M T⁻¹ with T'T = K in one case, at which that matrix is symmetric and the two are equal.
    """

    key: ClassVar[str] = "frequency"
    takes: ClassVar[tuple[str, ...]] = ("limit", "maximize", "weight")
    sense: ClassVar[Sense] = Sense.AT_LEAST

    frequency: Signals = Field((), description="A block, or several that are joined. The first is clamped.")
    maximize: bool = Field(False, strict=True, description="Whether tuning raises the frequency.")

    @classmethod
    def _meaningless(cls, key: str, given: dict[str, Any]) -> InvalidValueError:
        advice = ". Tuning raises it with maximize: true" if key == "minimize" else ""
        return InvalidValueError(f"this has no meaning for a frequency{advice}", (key,))

    @classmethod
    def _completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        with within("limit"):
            return given | {"limit": _read_limit(given, "rad/s"), "minimize": given.get("maximize") is True}

    @pydantic.model_validator(mode="after")
    def _check_limit(self) -> Self:
        if self.limit and not 1e-20 < self.limit < 1e20:
            raise InvalidValueError(f"{self.limit:g} rad/s is too extreme to compute with", ("limit",))
        return self

    @property
    def unit(self) -> str:
        return "rad/s"

    @property
    def definition(self) -> str:
        return f"The lowest undamped frequency of {', '.join(self.frequency)}, with {self.frequency[0]} clamped."

    def _matrices(self, model: Model) -> tuple[Lft, Lft]:
        with within("frequency"):
            return clamped(model.linkage, self.frequency)

    def other_transfer(self, model: Model) -> Lft:
        stiffness, mass = self._matrices(model)
        return stiffness.inverse() @ mass

    def choose(self, design: Design, is_tuning: bool) -> dict[str, Any]:
        return {"symmetric_at": dict(design.held)}

    def parts(self, design: Design, choices: Choices) -> dict[str, Part]:
        stiffness, mass = self._matrices(design.model)
        try:
            factor = scipy.linalg.cholesky(stiffness.fix(choices["symmetric_at"]).nominal)
        except (IllPosedError, np.linalg.LinAlgError):
            factor = scipy.linalg.cholesky(stiffness.nominal)
        basis = scipy.linalg.solve_triangular(factor, np.eye(len(factor)))
        # Any change of coordinates, applied to both matrices, leaves the frequencies as they are.
        return {_PART: Part(reduce((basis.T @ stiffness @ basis).inverse() @ (basis.T @ mass @ basis)))}

    def _allowed(self, choices: Choices, limit: float) -> float:
        return limit**-2

    def bound(self, design: Design, choices: Choices, sizes: Sizes) -> float:
        return sizes[_PART] ** -0.5 if sizes[_PART] else math.inf

    def attained(self, design: Design, case: Mapping[str, Any], is_rough: bool = False) -> float:
        stiffness, mass = (each.fix({**design.held, **case}).nominal for each in self._matrices(design.model))
        try:
            largest = float(scipy.linalg.eigh(mass, stiffness, eigvals_only=True)[-1])
        except np.linalg.LinAlgError:  # The stiffness is no longer positive.
            return 0.0
        return largest**-0.5 if largest > 0 else math.inf

    def misjudged(self, goals: Goals, design: Design, choices: Choices, found: Sizes, verdict: Bounds) -> bool:
        believed = self.bound(design, choices, found)
        return verdict.upper > _LOOSE * believed and (self.minimize or believed < _LOOSE * (self.limit or 0))
