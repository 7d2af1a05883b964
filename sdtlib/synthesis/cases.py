"""A goal on a finite set of parameter cases, as functions of the tunables."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ..certificate.family import Family
from ..common.errors import IllPosedError, InvalidValueError
from ..numerics.bilinear import EquivalentPoles, frozen_image, weighted_for_h2
from ..numerics.frozen import Frozen
from ..numerics.grids import span
from ..numerics.linear import Array
from ..numerics.peaks import find_peaks
from .goals import Goal
from .minimax import Piece

_RIVAL = 0.8
"""Peaks and singular values above this share of the largest can take over within one step, so they count too."""
_LIGHT_DAMPING = 0.03
"""A pole with less damping than this may soon cross the axis."""
_PROBES = 4
_OFF_AXIS = np.exp(1.2j)
_NEGLIGIBLE = 1e-7
"""A pole this much slower than the fastest is an integrator, and sets no frequency to probe."""


class Cases:
    """The cases on which one goal is being tuned. Tunables are given as an array in the order of `names`.

    `aim` is the goal's limit, or less if its proof needs more room. A new case may exceed it by the share `leeway`
    before it is worth another round. The cases of a discrete system are given as their bilinear images, with warped
    frequencies.
    """

    def __init__(self, goal: Goal, name: str, names: Sequence[str]) -> None:
        self.goal, self.name, self.norm = goal, name, goal.norm
        self._names, self.has_peaks = names, self.norm.kind == "hinf"
        self.aim, self.period = goal.limit or math.inf, goal.system.dt
        self.leeway = 0.0
        self.points: list[Mapping[str, Any]] = [{}]
        self._dropped: list[Mapping[str, Any]] = []
        self._whole = self._family({})
        if self.norm.kind == "h2" and not self.period and not self._whole.is_strictly_proper:
            raise InvalidValueError(
                f"the H2 norm of {name} is infinite, because its input reaches its output directly. Filter one of them."
            )
        self._prepared = [self._prepare(self._whole, {})]

    def _family(self, point: Mapping[str, Any]) -> Family:
        system = self.goal.system
        if system.dynamics:
            system = system.substitute(**{name: point.get(name, 0.0) for name in system.dynamics})
        return Family(system.discrete_realization if self.period else system.realization)

    def _prepare(self, family: Family, point: Mapping[str, Any]) -> tuple[Family, Array, Array]:
        """Return a case's family over the tunables, its point less the tunables, and their places in that point."""
        held = {v.name: point.get(v.name, v.quantity.nominal) for v in family.variables if v.name not in self._names}
        with contextlib.suppress(IllPosedError):  # Other tunables than the initial ones may mend that.
            family = Family(family.lft.fix(held))
        if self.period:  # A family chooses its states by the rules of continuous time.
            family = family.in_basis(None)
        selection = np.array([[variable.name == name for variable in family.variables] for name in self._names], float)
        return family, family.array(held) * (1 - selection.sum(axis=0)), selection

    def _is_among(self, point: Mapping[str, Any], others: Sequence[Mapping[str, Any]], closeness: float = 1e-5) -> bool:
        family = self._whole
        scales = np.array([variable.quantity.scale for variable in family.variables])
        return any((np.abs(family.array(point) - family.array(each)) <= closeness * scales).all() for each in others)

    def add(self, point: Mapping[str, Any]) -> bool:
        """Add a case, unless it is there already."""
        family = self._whole
        if point.keys() & self.goal.system.dynamics.keys():
            family = self._family(point)
        elif self._is_among(point, self.points):
            return False
        self._prepared, self.points = [*self._prepared, self._prepare(family, point)], [*self.points, point]
        return True

    def keep(self, is_kept: Sequence[bool]) -> None:
        """Drop the other cases, but for those that were dropped once and have had to come back."""
        is_kept = [
            kept or self._is_among(point, self._dropped, 0.05) for kept, point in zip(is_kept, self.points, strict=True)
        ]
        self._dropped += [point for kept, point in zip(is_kept, self.points, strict=True) if not kept]
        self._prepared = list(itertools.compress(self._prepared, is_kept))
        self.points = list(itertools.compress(self.points, is_kept))

    @property
    def work(self) -> float:
        """About the seconds that one core takes to evaluate every case. The formula is fitted to measured times."""
        return len(self.points) * (1.5e-3 + 6e-7 * self._whole.states**2)

    def systems(self, x: Array, chosen: slice = slice(None)) -> list[Frozen] | None:
        """Return the system of each case, with derivatives by the tunables, or None if one is ill-posed."""
        systems = self.unmapped(x, chosen=chosen)
        if not (systems and self.period):
            return systems
        try:
            return [frozen_image(system, self.period) for system in systems]
        except IllPosedError:
            return None

    def unmapped(self, x: Array, balanced: bool = True, chosen: slice = slice(None)) -> list[Frozen] | None:
        """Return the same cases in their own time base."""
        systems = []
        for family, held, selection in self._prepared[chosen]:
            try:
                system = family.at(held + x @ selection, balanced)
            except IllPosedError:
                return None
            systems.append(replace(system, members=selection @ system.members))
        return systems

    def leverages(self, x: Array) -> tuple[Array, Array]:
        """Return, for a unit change of each tunable, the loop gain it adds and the relative change of the response.

        Both are rough peaks over the frequencies of the poles, taken off the axis so that they exist if it is unstable.
        """
        loops, changes, gain = np.zeros(len(x)), np.zeros(len(x)), 0.0
        for system in (self.systems(x) or [])[:1]:
            (a, b, c, d), n = system.parts, system.states
            sizes = np.abs(system.poles)
            for size in np.geomspace(*span(sizes[sizes > _NEGLIGIBLE * sizes.max(initial=0)]), _PROBES):
                resolvent = np.linalg.inv(size * _OFF_AXIS * np.eye(n) - a)
                loop = system.right[:, :n] @ resolvent @ system.left[:n]
                forward = system.right[:, :n] @ resolvent @ b + system.right[:, n:]
                backward = c @ resolvent @ system.left[:n] + system.left[n:]
                gain = max(gain, float(np.linalg.norm(c @ resolvent @ b + d)))
                for index, own in enumerate(system.members > 0):
                    loops[index] = max(loops[index], np.abs(np.linalg.eigvals(loop[np.ix_(own, own)])).max(initial=0))
                    changes[index] = max(changes[index], np.linalg.norm(backward[:, own] @ forward[own]))
        return loops, changes / (gain or math.inf)

    def norms(self, systems: Sequence[Frozen], role: Literal["soft", "hard"], reference: float) -> Iterator[Piece]:
        """Yield the logarithm of each peak, or of the goal's own ratios, of each stable case, over `reference`."""
        for index, system in enumerate(systems):
            if (ratios := self.goal.ratios(system, reference)) is not None:
                yield from (Piece(role, (self.name, role, index, r.key), r.place, r.logarithm, r.slope) for r in ratios)
                continue
            if self.norm.kind == "h2":
                found = [(0.0, 0, *(weighted_for_h2(system, self.period) if self.period else system).h2_norm())]
            else:
                found = [
                    (frequency, rank, value, gradient)
                    for frequency in find_peaks(system, self.norm.band, _RIVAL)
                    for rank, (value, gradient) in enumerate(zip(*system.singular_values(frequency), strict=True))
                ]
            top = max(value for _, _, value, _ in found)
            for frequency, rank, value, gradient in found:
                if value >= _RIVAL * top:
                    value = max(value, 1e-30 * reference)
                    key = (self.name, role, index, rank)
                    yield Piece(role, key, frequency, math.log(value / reference), gradient / value)

    def guards(self, systems: Sequence[Frozen], clearance: float) -> Iterator[Piece]:
        """Keep steps from taking a slow or lightly damped pole to the axis, which no norm may notice."""
        for system in (EquivalentPoles.of_image(each, self.period) if self.period else each for each in systems):
            poles = system.poles
            if not len(poles):
                continue
            exposed = (poles.real > -_LIGHT_DAMPING * np.abs(poles)) | (poles.real == poles.real.max())
            gradients = system.pole_gradients().real
            typical = math.exp(np.log(np.abs(poles)).mean())
            for index in np.flatnonzero(exposed & (poles.imag >= 0)):
                decay = -poles[index].real
                allowed_loss = min(0.9, 1 - min(1.0, clearance * (abs(poles[index]) + 0.01 * typical) / decay))
                yield Piece("guard", None, 0.0, -allowed_loss - 1e-9, gradients[index] / decay)
