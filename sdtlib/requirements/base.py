"""What every kind of requirement provides: its keys, its goal for tuning, its bounds, and the check of a result."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, Self

import pydantic
from pydantic import Field

from ..analysis.hybrid.norms import norm_measure
from ..analysis.hybrid.prover import Shared
from ..blocks.base import Signals
from ..blocks.spelling import respell
from ..blocks.values import Physical, is_list
from ..bounding.bounds import Bounds, Sampled
from ..bounding.stages import Stages
from ..certificate.certificate import Certificate
from ..certificate.hybrid.loop import HybridLoop
from ..certificate.norms import Norm
from ..certificate.pole_region import Region
from ..common.budget import Budget
from ..common.errors import InvalidValueError, UnsupportedError, unknown_name, within
from ..common.limits import Sense
from ..common.notation import Notation
from ..diagram.model import Model
from ..diagram.requirement import WeightedTransfer
from ..lft.core import Lft
from ..lft.system import UncertainSystem
from ..numerics.peaks import read_band
from ..synthesis.goals import Goal
from .claim import Claim
from .hybrid import OnHybridLoop
from .scales import Scale, check_scale_units, diagonal_of, entries_of
from .single_case import SingleCase

Positive = Annotated[float, Physical(None, sign="positive", fixed=True)]
Time = Annotated[float, Physical("s", fixed=True)]

KINDS: dict[str, type[Requirement]] = {}
"""Every kind by its `key`."""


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


@dataclass(frozen=True)
class Subject:
    """The requirement `name` of a `model`, whose tunables and fixed parameters are `held` at these values.

    `cases` are the worst that were found for any of the model's requirements.
    """

    model: Model
    name: str
    held: Mapping[str, float]
    cases: Sequence[Mapping[str, Any]] = ()


class Requirement(WeightedTransfer):
    """A `norm` or a step `response` between signals, a `margin` of the loops at a signal, or a region for the `poles`.

    Each is taken in the worst case. With a `limit` it is a hard goal, and with `minimize` a soft one. With neither it
    is only reported, except that a pole region then has the limit 1.

    The keys that are given choose the kind, which is a subclass. A new kind sets `key`, `needs` and `takes`, adds its
    own fields, and overrides the methods that do not suit it.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> round(sdt.Requirement(margin="gain", at="torque", limit="6 dB").limit, 3)
    1.995
    """

    key: ClassVar[str]
    """The key that selects this kind. It is needed, unless it is among those that the kind `takes`."""
    needs: ClassVar[tuple[str, ...]] = ()
    takes: ClassVar[tuple[str, ...]] = ()
    """The other keys that it needs, and those that it may have."""
    sense: ClassVar[Sense] = Sense.AT_MOST
    includes_stability: ClassVar[bool] = True
    """Whether its verdict is also one on the stability of the diagram."""
    has_proof: ClassVar[bool] = True
    """If not, only stability is proven, and the kind overrides `sample` and `check_samples`."""

    norm: Literal["hinf", "h2"] | None = Field(None, description="The peak gain, or the RMS for unit white noise.")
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
    pointing: Literal["ape", "mpe", "rpe", "pde", "pre", "ake", "mke", "rke", "kde", "kre"] | None = Field(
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

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        if "key" in cls.__dict__:
            KINDS[cls.key] = cls

    def __new__(cls, /, **given: Any) -> Self:
        kind: Any = cls
        if cls is Requirement:
            known = {name for each in KINDS.values() for name in each.model_fields}
            keys = {respell(key, known): value for key, value in given.items() if value is not None}
            # Any other kind comes before a norm, since it may take that key too, as a pointing index does.
            chosen = [each for key, each in KINDS.items() if key != "norm" and each.is_chosen_by(keys)]
            kind = next(iter(chosen), KINDS["norm"])
        instance: Self = super().__new__(kind)
        return instance

    @classmethod
    def is_chosen_by(cls, given: Mapping[str, Any]) -> bool:
        """Whether a requirement with these keys is of this kind.

        Parameters
        ----------
        given : dict
            The keys, with their values as they were written.
        """
        return cls.key in given

    @pydantic.model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: dict[str, Any]) -> dict[str, Any]:
        aliases = {"inputs": "from", "outputs": "to"}
        given = {aliases.get(key, key): value for key, value in given.items() if value is not None}
        for key in cls.needs if cls.key in cls.takes else (cls.key, *cls.needs):
            if key not in given:
                raise InvalidValueError(f"the key {key!r} is missing")
        for key in given:
            if key not in (cls.key, *cls.needs, *cls.takes, "tolerance"):
                raise cls._meaningless(key, given)
        return cls._completed(given)

    @classmethod
    def _meaningless(cls, key: str, given: dict[str, Any]) -> InvalidValueError:
        """Return the error for a key that does not go with the others."""
        return InvalidValueError(f"this has no meaning for the {cls.key} {given[cls.key]}", (key,))

    @classmethod
    def _completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Return the keys with this kind's defaults, before each is read."""
        return given

    @pydantic.model_validator(mode="after")
    def _check_scale(self) -> Self:
        if 0 in entries_of(self.output_scale, 1):
            raise InvalidValueError("the output is divided by its scale, which cannot be zero", ("output_scale",))
        return self

    def weights(self, outputs: int, inputs: int) -> tuple[Lft, Lft]:
        with within("output_scale"):
            after = diagonal_of([1 / entry for entry in entries_of(self.output_scale, outputs)], outputs)
        with within("input_scale"):
            return after, diagonal_of(entries_of(self.input_scale, inputs), inputs)

    def check_units(self, outputs: Sequence[str | None], inputs: Sequence[str | None]) -> None:
        with within("output_scale"):
            check_scale_units(self.output_scale, outputs, may_be_density=False)
        with within("input_scale"):
            check_scale_units(self.input_scale, inputs, may_be_density=True)

    @property
    def kind(self) -> str:
        """What the value is, as result.json names it: "hinf", "h2", "poles", or a margin such as "phase margin"."""
        return self.measure.kind if self.measure else self.key

    @property
    def unit(self) -> str:
        """The unit of the value and of its limit."""
        return ""

    @property
    def notation(self) -> Notation:
        """The unit in which tables show the value: that in which the limit was written, or else the usual one."""
        limit = self.written.get("limit")
        return Notation.of(limit) or (Notation.usual(self.unit) if limit is None else Notation(self.unit))

    @property
    def definition(self) -> str:
        """A sentence for a report, on what the value is. The report lists the keys beside it."""
        return f"The {self.kind}, in the worst case."

    @property
    def ends(self) -> str:
        """The transfer in words, for a `definition`."""
        return f"from {', '.join(self.inputs)} to {', '.join(self.outputs)}"

    @property
    def measure(self) -> Norm | None:
        """The norm of the transfer that the value is, if it is one. A report plots it, and `replay` simulates it."""
        return None

    @property
    def asks_for_more(self) -> bool:
        """Whether the `implying_goal` is harder than the limit, so that tuning should ease it as far as it can."""
        return True

    def goal(self, system: UncertainSystem, name: str) -> Goal | None:
        """Return the goal whose value is this requirement's own, if there is one. It is both tuned and bounded.

        Parameters
        ----------
        system : UncertainSystem
            The requirement's weighted transfer.
        name : str
            The requirement's name.
        """
        return None

    def implying_goal(self, system: UncertainSystem, name: str) -> Goal | None:
        """For a kind with no `goal`, return one that implies its limit, if there is one. It is only tuned.

        Parameters
        ----------
        system, name
            As for `goal`.
        """
        return None

    def as_goal_limit(self, size: float) -> float:
        """For a margin, return the limit that its `implying_goal` would have if this size were asked for.

        Parameters
        ----------
        size
            A margin, in the unit of this one.
        """
        return size

    def bounds(self, system: UncertainSystem, budget: Budget, tolerance: float, seed: int) -> Bounds:
        """For a kind with no `goal`, bound its worst value.

        Parameters
        ----------
        system : UncertainSystem
            The requirement's weighted transfer, with no tunables left.
        budget : Budget
            The time and the workers.
        tolerance, seed
            As for `worst_case_gain`.
        """
        raise NotImplementedError

    def stages(self, system: UncertainSystem, seed: int, shared: Shared) -> Stages | None:
        """For a kind with no `goal`, return what `bounds` does in stages, if it can be. A study then interleaves them.

        Parameters
        ----------
        system, seed
            As for `bounds`.
        shared : Shared
            What other requirements of the same design have proven.
        """
        return None

    def proven(self, system: UncertainSystem, certificates: Sequence[Certificate]) -> tuple[bool, float]:
        """Return whether stability is proven, and the bound that is; or raise `Rejected`.

        Parameters
        ----------
        system : UncertainSystem
            The requirement's weighted transfer, with no tunables left.
        certificates : list
            Those of a saved result.
        """
        raise NotImplementedError

    def check_witness(self, system: UncertainSystem, claim: Claim) -> None:
        """Raise `Rejected` unless a saved worst case is a case of the system, and attains its bound.

        Parameters
        ----------
        system : UncertainSystem
            The requirement's weighted transfer, with no tunables left.
        claim : Claim
            What the saved result says.
        """
        raise NotImplementedError

    def sample(self, subject: Subject, found: Bounds, budget: Budget, seed: int) -> Bounds:
        """For a kind with no proof, add the evidence of random cases. It is called once, on the final design.

        Parameters
        ----------
        subject : Subject
            The model and the design.
        found : Bounds
            What the search found, with the proof of stability.
        budget, seed
            As for `bounds`.
        """
        return found

    def check_samples(self, subject: Subject, claim: Claim) -> Sampled | None:
        """For a kind with no proof, run the witness and the samples again. Return the evidence, or raise `Rejected`.

        Parameters
        ----------
        subject : Subject
            The model and the design.
        claim : Claim
            What the saved result says.
        """
        return None

    def value_in(self, case: SingleCase, worst: Bounds) -> float | None:
        """Return the value in one case, or None if that is unstable. Parameters are ranked by this.

        Parameters
        ----------
        case : SingleCase
            A case of the requirement's weighted transfer, with its true delays and sampling.
        worst : Bounds
            The verdict, whose worst case is near to this one.
        """
        if self.measure is None:
            raise UnsupportedError(f"a {self.kind} requirement has no value in a single case")
        return norm_measure(self.measure)(case.exact, None)[0] if case.unstable_pole is None else None

    def on_hybrid_loop(self, loop: HybridLoop) -> OnHybridLoop:
        """Return what takes the place of the methods above, if the model has true delays or sampled controllers.

        Parameters
        ----------
        loop : HybridLoop
            The requirement's weighted transfer, with those blocks cut out and no tunables left.
        """
        return OnHybridLoop(loop, self.sense)
