"""A limit on a pointing budget: noises, constants, drifts and tones together, at a confidence.

Its parts are, for each output, an H2 norm for the noises and a gain at one frequency for each other source.
docs/theory/budgets.md says how they combine.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pydantic
from pydantic import Field

from ..blocks.base import Signals
from ..blocks.record import check_name
from ..blocks.values import Physical, is_list, nominal
from ..bounding.bounds import Bounds
from ..certificate.pointing import HIGHEST_CONFIDENCE, Statistics
from ..common.errors import InvalidValueError, WiringError, within
from ..common.notation import Notation
from ..diagram.model import Model
from ..lft.core import Lft, block
from ..lft.expression import Expression
from ..pointing.budget import PointingBudget
from ..pointing.indices import Index
from .budget_cases import Transfer
from .budget_design import BudgetAtDesign, Case
from .budget_shares import for_a_proof, for_tuning, is_misjudged
from .composite import Choices, Composite, Design, Goals, Part, Setting, Sizes
from .error_source import ErrorSource
from .pointing import PointingRequirement, scale_notation
from .scales import MeasuredField, check_unit_among, diagonal_of, entries_of

_ONE_SIGMA = math.erf(math.sqrt(0.5))


class BudgetRequirement(Composite):
    """The error stays within the limit with the `confidence`, whatever the parameters are."""

    needs: ClassVar[tuple[str, ...]] = ("pointing", "to")
    takes: ClassVar[tuple[str, ...]] = (
        *("from", "input_scale", "output_scale", "limit", "minimize", "weight", "window", "separation", "confidence"),
        *("sources", "interpretation", "sigmas", "estimate", "each_axis"),
    )
    key: ClassVar[str] = "sources"

    limit: Annotated[float, MeasuredField(None, sign="positive", fixed=True)] | None = Field(
        None, description=Composite.model_fields["limit"].description
    )
    sources: dict[str, ErrorSource] = Field({}, description="Errors beside the noise `from`, each added to a signal.")
    interpretation: Literal["mixed", "temporal", "ensemble"] = Field(
        "mixed", description="Whether the confidence is over time, over the ensemble, or over both."
    )
    sigmas: Annotated[float, Physical("", sign="positive", fixed=True)] = Field(
        3.0, description="The deviations at which a normal variable counts, where its worst is asked for."
    )
    estimate: Signals = Field((), description="For a knowledge index, what is taken from `to` to give the error.")
    each_axis: bool = Field(False, strict=True, description="Whether the limit is on each output, not their length.")

    @classmethod
    def is_chosen_by(cls, given: Mapping[str, Any]) -> bool:
        return "sources" in given or ("pointing" in given and not PointingRequirement.is_chosen_by(given))

    @classmethod
    def _meaningless(cls, key: str, given: dict[str, Any]) -> InvalidValueError:
        return InvalidValueError("this has no meaning for a pointing budget", (key,))

    @classmethod
    def _completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        given = {"sources": {}} | given
        if isinstance(given["sources"], dict):
            given["sources"] = {name: _read_source(name, each) for name, each in given["sources"].items()}
        if not (given["sources"] or "from" in given):
            raise InvalidValueError("a budget needs noises under 'from', or 'sources', or both")
        if is_list(given.get("limit")):
            if "output_scale" in given or given.get("each_axis") is False:
                raise InvalidValueError("a list of limits is for each axis, and takes the place of output_scale")
            with within("limit"):
                Physical(None, ((None,),), sign="positive", fixed=True).read(given["limit"])
            given |= {"output_scale": given["limit"], "limit": 1.0, "each_axis": True}
        return given

    @pydantic.model_validator(mode="after")
    def _check_budget(self) -> Self:
        index, scales = self._index, entries_of(self.output_scale, 1)
        if self.confidence is not None and not 0.5 <= self.confidence <= HIGHEST_CONFIDENCE:
            cause = f"the confidence of a budget is a probability from 50 % to {100 * HIGHEST_CONFIDENCE:.7g} %"
            raise InvalidValueError(cause, ("confidence",))
        if self.estimate and not index.is_knowledge:
            raise InvalidValueError("only a knowledge index, such as ake, is about an estimate", ("estimate",))
        if any(isinstance(each, Expression) or each < 0 for each in scales):
            raise InvalidValueError("the scale of a budget is a plain number above zero", ("output_scale",))
        if len(set(scales)) > 1 and not self.each_axis:
            raise InvalidValueError(
                "a length takes one scale. For a limit on each axis, add each_axis", ("output_scale",)
            )
        for name, source in self.sources.items():
            if source.kind == "drift" and source.duration is None and index.constant_gain:
                raise InvalidValueError(f"in the index {index.name}, a drift needs its 'duration'", ("sources", name))
            if name in self.inputs:
                raise InvalidValueError("a noise under 'from' has this name already", ("sources", name))
        return self

    @property
    def _index(self) -> Index:
        return Index.read(self.pointing, self.window, self.separation)

    @property
    def kind(self) -> str:
        return "budget"

    @property
    def notation(self) -> Notation:
        return scale_notation(self) or super().notation

    @property
    def definition(self) -> str:
        subject = ", ".join(self.outputs) + (f" less {', '.join(self.estimate)}" if self.estimate else "")
        meanings = {
            "mixed": "over time and the ensemble together",
            "temporal": f"over time, in the worst member of the ensemble, with normal spreads at {self.sigmas:g} sigma",
            "ensemble": f"over the ensemble, at the worst time, with noise at {self.sigmas:g} sigma",
        }
        return (
            f"The {self._index.title}, of {subject}, under all its sources, at a confidence of "
            f"{100 * (self.confidence or _ONE_SIGMA):.6g} % {meanings[self.interpretation]}. "
            + ("The limit is on each output." if self.each_axis else "Several outputs count as one vector.")
        )

    def other_transfer(self, model: Model) -> Lft | None:
        """With no noise under `from`, the transfer of its sources stands for it."""
        return None if self.inputs else self._transfer(model).stand_in

    def check_in(self, model: Model) -> None:
        with within("to"):
            outputs = model.units(self.outputs)
        with within("estimate"):
            if self.estimate and (count := len(model.channels(self.estimate))) != len(outputs):
                raise WiringError(f"wrong size: it has {count} channels, and what it estimates has {len(outputs)}")
        for name, source in self.sources.items():
            with within("sources", name):
                with within("at"):
                    units = model.units(source.at)
                source.columns(len(units)), source.spreads(len(units))
                source.check_units(units)
        if len(set(model.channels(self.outputs))) < len(outputs):
            raise InvalidValueError("an output is listed twice", ("to",))
        limit = self.written.get("limit")
        with within("limit" if is_list(limit) else "output_scale"):
            diagonal_of(entries_of(self.output_scale, len(outputs)), len(outputs))
            check_unit_among(self.output_scale, outputs, "the limit" if is_list(limit) else "the scale")
        with within("limit"):
            check_unit_among(self.limit, outputs if self.output_scale == 1 else [], "the limit")

    def _all_sources(self, model: Model) -> dict[str, ErrorSource]:
        """Return the sources, after one for each noise under `from`."""
        sizes = [len(model.channels(signal)) for signal in self.inputs]
        scales, ends = entries_of(self.input_scale, sum(sizes)), np.cumsum(sizes, dtype=int)
        noises = zip(self.inputs, ends - sizes, ends, strict=True)
        found: dict[str, ErrorSource] = {}
        for signal, start, end in noises:
            name = signal if signal not in found else f"{signal} ({len(found) + 1})"
            keys: dict[str, Any] = {"at": signal, "noise": scales[start:end]}
            found[name] = ErrorSource(**keys)
        return found | self.sources

    def _transfer(self, model: Model) -> Transfer:
        count = len(model.channels(self.outputs))
        after = diagonal_of([1 / each for each in entries_of(self.output_scale, count)], count)
        after = block([[after, -after]]) if self.estimate else after
        return Transfer(model, self._all_sources(model), (*self.outputs, *self.estimate), after)

    def at_design(self, design: Design) -> BudgetAtDesign:
        def make() -> BudgetAtDesign:
            transfer = design.remembered("transfer", lambda: self._transfer(design.model), of_any_values=True)
            draws = {name: s.draw for name, s in transfer.sources.items() if s.draw and s.kind != "constant"}
            index, labels = self._index, design.model.channels(self.outputs)
            asked = Statistics(
                self.confidence or _ONE_SIGMA, self.interpretation, self.sigmas, index.kind == "rpe", draws
            )
            scales = nominal(entries_of(self.output_scale, len(labels))).tolist()
            return BudgetAtDesign(design, transfer, index, asked, labels, scales, self.each_axis, self.limit)

        return design.remembered("budget", make)

    def choose(self, design: Design, is_tuning: bool) -> dict[str, Any]:
        return self.at_design(design).choose(is_tuning)

    def parts(self, design: Design, choices: Choices) -> dict[str, Part]:
        return self.at_design(design).recipe(choices).parts

    def settings(self, design: Design, choices: Choices, search: Callable[[], Sizes]) -> dict[str, Setting]:
        return for_a_proof(self.at_design(design), choices, search())

    def goals(self, design: Design, choices: Choices, search: Callable[[], Sizes]) -> Goals:
        return for_tuning(self.at_design(design), choices, search(), self.weight if self.minimize else None)

    def misjudged(self, goals: Goals, design: Design, choices: Choices, found: Sizes, verdict: Bounds) -> bool:
        return is_misjudged(self.at_design(design), choices, goals, found, verdict.upper)

    def amend(self, design: Design, choices: Choices) -> dict[str, Any]:
        return self.at_design(design).amend(choices)

    def bound(self, design: Design, choices: Choices, sizes: Sizes) -> float:
        return self.at_design(design).bound(choices, sizes)

    def attained(self, design: Design, case: Case, is_rough: bool = False) -> float:
        return self.at_design(design).attained(case, is_rough)

    def breakdown(self, design: Design, choices: Choices, sizes: Sizes, cases: Sequence[Case]) -> PointingBudget | None:
        return self.at_design(design).breakdown(choices, sizes, cases)


def _read_source(name: str, given: Any) -> Any:
    with within("sources", name):
        check_name(name, "source")
        return ErrorSource(**given) if isinstance(given, dict) else given
