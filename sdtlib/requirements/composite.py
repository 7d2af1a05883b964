"""Requirements whose value follows from those of a few ordinary norms, their parts.

The parts are tuned, proven and checked as any requirement is. The kind only says how their bounds combine.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pydantic

from ..bounding.bounds import Bounds
from ..certificate.norms import Norm
from ..diagram.model import SPARE_INPUT, Model
from ..lft.core import Lft, block, constant, diagonal
from ..lft.expression import Quantity, Tunable
from ..lft.realization import realize
from ..numerics.peaks import EVERY_FREQUENCY
from ..pointing.budget import PointingBudget
from .base import Requirement
from .norm import NormRequirement

Made = TypeVar("Made")
Sizes = Mapping[str, float]
"""A norm for each part, by name."""
Choices = Mapping[str, Any]
"""What a kind has chosen in making its parts, as JSON holds it. A poor choice widens the bound, which stays valid.

The key "obstacle", if it is there, says why the parts give no bound at all.
"""

_LAST_DIGITS = 1 + 2e-9
"""A checker accepts a stated bound of a part that is 1e-9 below the one that it proves. The whole allows for that."""
_STATIC_INPUT = "one"


@dataclass(frozen=True)
class Part:
    """The `norm` of ``after @ transfer @ before``, with the model's transfer from `inputs` to `outputs`.

    With no signals, it is the largest singular value of `after` alone, and no loop takes part. With a `lead`,
    that many seconds times the rate of the output are added to it, as `with_lead` does.
    """

    after: Lft
    before: Lft | None = None
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    norm: Norm = field(default_factory=lambda: Norm("hinf"))
    lead: float = 0.0


@dataclass(frozen=True)
class Setting:
    """How a part is put to the study: divided by `scale` and by its `share`, with this `limit` or soft `weight`.

    The share, if there is one, is a tunable of that value. A peak gain g with a `floor` counts as hypot(g, floor): a
    gain that is next to nothing then needs no proof to a relative tolerance.
    """

    scale: float = 1.0
    floor: float = 0.0
    share: float | None = None
    limit: float | None = None
    weight: float | None = None

    def __post_init__(self) -> None:
        if not (0 < self.factor < math.inf and self.scale > 0 and 0 <= self.floor < math.inf):
            raise ValueError("the scale and the share of a part must be above zero")

    @property
    def factor(self) -> float:
        """What turns the value of the scaled requirement into the norm of the part."""
        return self.scale * (1.0 if self.share is None else self.share)

    def proven(self, upper: float) -> float:
        """Return the bound on the part's norm, from the stated one of its scaled requirement."""
        return upper * self.factor * _LAST_DIGITS


@dataclass(frozen=True)
class Goals:
    """What is tuned for a composite: its parts with these `settings`, and perhaps a `total` of their shares."""

    settings: Mapping[str, Setting]
    total: tuple[Part, Setting] | None = None


@dataclass(frozen=True)
class Design:
    """The plain `model` of the composite `name`, with its tunables and fixed parameters `held` at these values."""

    model: Model
    name: str
    held: Mapping[str, float]
    _memory: dict[Any, Any] = field(default_factory=dict, repr=False, compare=False)

    def remembered(self, key: str, make: Callable[[], Made], of_any_values: bool = False) -> Made:
        """Return what `make` does, which is called once for this design, or once for all that are made from it."""
        full = key if of_any_values else (key, *self.held.items())
        if full not in self._memory:
            self._memory[full] = make()
        made: Made = self._memory[full]
        return made

    def share(self, part: str) -> Tunable:
        """Return the tunable by which a part is divided. No file can give its name to another."""
        return Tunable(f"share of {part_name(self.name, part)}", 1.0, range=(1e-6, 1e6))


def part_name(requirement: str, part: str) -> str:
    return f"{requirement}: {part}"


class Composite(Requirement):
    """A kind that is made of parts. In each method, the `design` is the model at the values of its tunables."""

    def choose(self, design: Design, is_tuning: bool) -> dict[str, Any]:
        """Return the choices for this design or, if it `is_tuning`, for those that tuning may reach from it."""
        return {}

    def parts(self, design: Design, choices: Choices) -> dict[str, Part]:
        """Return the parts by name."""
        raise NotImplementedError

    def settings(self, design: Design, choices: Choices, search: Callable[[], Sizes]) -> dict[str, Setting]:
        """Return the setting of each part for a proof. `search` estimates their worst norms, at some cost."""
        raise NotImplementedError

    def goals(self, design: Design, choices: Choices, search: Callable[[], Sizes]) -> Goals:
        """Return the settings of the parts for tuning."""
        return Goals(self.settings(design, choices, search))

    def misjudged(self, goals: Goals, design: Design, choices: Choices, found: Sizes, verdict: Bounds) -> bool:
        """Whether the `goals` stood so poorly for the requirement, at the tuned `design`, as to make them anew."""
        return False

    def amend(self, design: Design, choices: Choices) -> dict[str, Any]:
        """Return the choices as they are saved, with all that a checker needs that has no model."""
        return dict(choices)

    def bound(self, design: Design, choices: Choices, sizes: Sizes) -> float:
        """Return the bound that holds in every case in which no part is above its size."""
        raise NotImplementedError

    def attained(self, design: Design, case: Mapping[str, Any], is_rough: bool = False) -> float:
        """Return the value in one case, which has a value for everything that is uncertain."""
        raise NotImplementedError

    def breakdown(
        self, design: Design, choices: Choices, sizes: Sizes, cases: Sequence[Mapping[str, Any]]
    ) -> PointingBudget | None:
        """Return the figures by axis and by source, if the kind has them. With no `sizes`, nothing is proven."""
        return None


class PartRequirement(NormRequirement):
    """A part as an ordinary requirement."""

    _weights: tuple[Lft, Lft] = pydantic.PrivateAttr()
    _lead_time: float = pydantic.PrivateAttr(0.0)

    def weights(self, outputs: int, inputs: int) -> tuple[Lft, Lft]:
        return self._weights

    def _lead(self) -> float:
        return self._lead_time

    def quantities(self) -> Iterator[Quantity]:
        return (variable.quantity for weight in self._weights for variable in weight.variables)


def _as_requirement(part: Part, setting: Setting, share: Tunable, tolerance: float | None) -> PartRequirement:
    after, before = part.after, part.before or constant(np.eye(part.after.shape[1]))
    inputs, outputs = part.inputs or (_STATIC_INPUT,), part.outputs or (_STATIC_INPUT,)
    if setting.floor and part.norm.kind == "hinf":
        after, before = block([[after, np.eye(after.shape[0], 1) * setting.floor]]), diagonal([before, np.eye(1)])
        if part.inputs:
            inputs, outputs = (*inputs, SPARE_INPUT), (*outputs, SPARE_INPUT)
    divisor = setting.scale * (1.0 if setting.share is None else share)
    keys: dict[str, Any] = {"norm": part.norm.kind, "inputs": inputs, "outputs": outputs, "limit": setting.limit}
    keys |= {} if part.norm.band == EVERY_FREQUENCY else {"band": part.norm.band}
    keys |= {} if setting.weight is None else {"minimize": True, "weight": setting.weight}
    requirement = PartRequirement(**keys, tolerance=tolerance)
    requirement._weights = diagonal([realize(1 / divisor)] * after.shape[0]) @ after, before
    requirement._lead_time = part.lead
    return requirement


class Expansion:
    """Builds the model that the study sees: the `ordinary` requirements of a model, and parts of its composites."""

    def __init__(self, model: Model, ordinary: Sequence[str] = ()) -> None:
        self._model, self._static = model, dict[str, tuple[Model, str]]()
        self._on_loop: dict[Model, dict[str, tuple[str, Any]]] = {
            each: {} for each in model.configurations.values() or [model]
        }
        for name in ordinary:
            owner, local = model.owner(name)
            self._on_loop[owner][name] = local, model.requirements[name]
        self.shares: dict[str, float] = {}

    def add(self, design: Design, name: str, part: Part, setting: Setting) -> None:
        owner, local = self._model.owner(design.name)
        share, full, local = design.share(name), part_name(design.name, name), part_name(local, name)
        requirement = _as_requirement(part, setting, share, composites(self._model)[design.name].tolerance)
        if setting.share is not None:
            self.shares[share.name] = setting.share
        if part.inputs:
            self._on_loop[owner][full] = local, requirement
            return
        inputs = {_STATIC_INPUT: requirement.weights(0, 0)[1].shape[0]}
        alone = Model({}, inputs=inputs, requirements={local: requirement}, quantities=owner.quantities.values())
        self._static[full] = alone, local

    def model(self) -> Model:
        derived = {owner: owner.with_requirements(dict(own.values())) for owner, own in self._on_loop.items()}
        owners = {name: (derived[o], local) for o, own in self._on_loop.items() for name, (local, _) in own.items()}
        members = dict.fromkeys([*derived.values(), *(alone for alone, _ in self._static.values())])
        return self._model.regrouped({str(i): each for i, each in enumerate(members)}, owners | self._static)


def composites(model: Model) -> dict[str, Composite]:
    return {name: each for name, each in model.requirements.items() if isinstance(each, Composite)}
