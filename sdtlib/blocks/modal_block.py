"""The equations of a body that is given by modes, with ports and with uncertainty on its frequencies."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pydantic
from pydantic import Field

from ..common.errors import InvalidValueError
from ..lft.core import Lft, block, constant, diagonal, repeat
from ..lft.expression import Parameter, Quantity
from ..lft.realization import realize
from ..numerics.linear import Array
from .base import ORIGIN, Mechanics
from .loading import current_name
from .modal import ModalData, rigid_motion
from .record import Condition, check_name
from .selection import ModeSelection
from .values import Physical, Scalar, Vector, is_list, nominal

Factor = Annotated[Scalar, Physical("", sign="positive")]


def check_port_names(names: Iterable[str]) -> None:
    for name in names:
        if check_name(name, "port", ("ports", name)) == ORIGIN:
            raise InvalidValueError(f"the port {ORIGIN!r} is always there. Choose another name.", ("ports", name))


@dataclass(frozen=True)
class ModalEquations:
    """The parts of a flexible body. Its `count` modes come first, and its static shapes after them."""

    rigid_mass: Lft
    participation: Lft
    ports: Mapping[str, Lft]
    frequencies: Sequence[Scalar]
    dampings: Sequence[Scalar]
    count: int


class ModalBlock(ModeSelection):
    """A flexible body whose modes have the origin clamped and the other ports free."""

    frequency_percent: Annotated[float | None, Physical("", sign="positive", fixed=True)] = Field(
        None, description="Makes each kept frequency that is a plain number a parameter: 10 stands for ±10 %."
    )
    frequency_prefix: str | None = Field(
        None,
        description="Those parameters are this name followed by 1, 2, ... Blocks with one prefix share them. "
        "In a model file the default is the block's name followed by _w.",
    )
    frequency_factor: Factor = Field(1.0, description="Multiplies all frequencies together.")
    mass_factor: Factor = Field(1.0, description="Multiplies mass and stiffness alike, so the frequencies stay.")

    @pydantic.model_validator(mode="before")
    @classmethod
    def _read_percent(cls, given: dict[str, Any]) -> dict[str, Any]:
        given = dict(given)
        if isinstance(percent := given.get("frequency_percent"), str):
            given["frequency_percent"] = percent.strip().removesuffix("%")
        if percent is not None and given.get("frequency_prefix") is None and (name := current_name()):
            given["frequency_prefix"] = f"{name}_w"
        return given

    @pydantic.model_validator(mode="after")
    def _check_data(self) -> ModalBlock:
        if self.frequency_percent is None:
            if self.frequency_prefix is not None:
                raise InvalidValueError("it names nothing without frequency_percent", ("frequency_prefix",))
        elif self.frequency_percent >= 100:
            raise InvalidValueError("it must be below 100, or a frequency reaches zero", ("frequency_percent",))
        elif self.frequency_prefix is None:
            raise InvalidValueError(
                "its parameters need names. Add a frequency_prefix, such as 'array_w'.", ("frequency_percent",)
            )
        else:
            check_name(self.frequency_prefix, "parameter", ("frequency_prefix",))
        _ = self._frequencies  # Bad data must fail where the block is made.
        return self

    def equations(self) -> ModalEquations:
        """Return the body with its modes selected, before the percentage and the factors."""
        raise NotImplementedError

    @functools.cached_property
    def _equations(self) -> ModalEquations:
        return self.equations()

    @functools.cached_property
    def _frequencies(self) -> list[Scalar]:
        frequencies = list(self._equations.frequencies)
        for index in range(self._equations.count if self.frequency_percent else 0):
            if isinstance(frequency := frequencies[index], float):
                name = f"{self.frequency_prefix}{index + 1}"
                frequencies[index] = Parameter(name, frequency, percent=self.frequency_percent, unit="rad/s")
        return frequencies

    @property
    def clamped_frequencies(self) -> Array:
        """The nominal frequencies of the kept modes, in rad/s."""
        return np.array(nominal(self._frequencies[: self._equations.count])) * nominal(self.frequency_factor)

    def quantities(self) -> Iterator[Quantity]:
        yield from super().quantities()
        yield from (frequency for frequency in self._frequencies if isinstance(frequency, Quantity))

    def _mass(self) -> Lft:
        participation = self._equations.participation
        return block([[self._equations.rigid_mass, participation.T], [participation, np.eye(participation.shape[0])]])

    def mechanics(self) -> Mechanics:
        count = len(self._frequencies)
        frequencies = repeat(realize(self.frequency_factor), count) @ diagonal(list(map(realize, self._frequencies)))
        dampings = diagonal(list(map(realize, self._equations.dampings))) * 2.0
        internal = np.eye(6 + count)[6:]
        # As w (w q + 2 z q'), each frequency appears only twice.
        restoring = internal.T @ frequencies @ block([[frequencies, dampings]]) @ np.kron(np.eye(2), internal)
        scale = repeat(realize(self.mass_factor), 6 + count)
        ports = {ORIGIN: constant(np.eye(6, 6 + count)), **self._equations.ports}
        return Mechanics(ports, scale @ self._mass(), scale @ restoring)

    def conditions(self) -> Iterator[Condition]:
        yield from super().conditions()
        # The residual mass is the Schur complement in this matrix, which is affine in the participation factors.
        yield Condition(self._mass(), (), self._explain_residual)

    def _explain_residual(self, values: Mapping[str, float]) -> str:
        modal = (self._equations.participation.fix(values).nominal ** 2).sum(axis=0)
        total = np.diag(self._equations.rigid_mass.fix(values).nominal)
        axis = int(np.argmax(modal / np.maximum(total, 1e-12 * total.max() + 1e-300)))
        excess = "mass than the body has in a motion that combines several axes"
        if modal[axis] > total[axis]:
            what, unit = ("mass along", "kg") if axis < 3 else ("inertia about", "kg m^2")
            excess = f"{what} {'xyz'[axis % 3]} than the body has ({modal[axis]:.4g} > {total[axis]:.4g} {unit})"
        return (
            f"the modes carry more {excess}, so the residual mass is not positive. "
            "Check that the modes are mass-normalised, and that their participation factors are given at the origin"
        )


class ComputedBlock(ModalBlock):
    """A flexible body whose modes are numbers that come from a finite-element model."""

    damping: Annotated[Scalar | Vector, Physical("", ((), (None,)), sign="non-negative")] = Field(
        description="The damping ratio of every clamped mode, or a list with one for each kept mode."
    )

    def modal_data(self) -> ModalData:
        """Return the body in SI, with all its modes."""
        raise NotImplementedError

    @functools.cached_property
    def _data(self) -> ModalData:
        return self.modal_data()

    def notes(self) -> list[str]:
        return list(self._data.notes)

    def equations(self) -> ModalEquations:
        data = self._data
        kept = self.kept(data.modes, data.rigid_mass)
        modes = data.modes.truncated(kept)
        dampings: list[Any] = [self.damping] * len(modes)
        if is_list(self.damping):
            dampings = list(np.array(self.damping, dtype=object))
            if len(dampings) != len(kept):
                raise InvalidValueError(f"there are {len(dampings)} ratios for {len(kept)} kept modes", ("damping",))
            dampings += dampings[-1:] * modes.static
        ports = {
            name: constant(np.hstack([rigid_motion(position), modes.shapes[name].T]))
            for name, position in data.positions.items()
        }
        participation, frequencies = constant(modes.participation), modes.frequencies.tolist()
        return ModalEquations(constant(data.rigid_mass), participation, ports, frequencies, dampings, len(kept))
