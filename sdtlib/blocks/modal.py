"""Clamped modes as plain numbers: how to find them, and how to drop some without losing static flexibility."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.linalg

from ..numerics.linear import Array, nonzero
from .spatial import skew

_NO_FLEXIBILITY = 1e-7
_NO_MASS = 1e-14
_MASSLESS_FREQUENCY = 100.0


def rigid_motion(position: Array | Sequence[float]) -> Array:
    """Return the 6x6 matrix that maps a twist at the origin to the twist at `position`."""
    return np.block([[np.eye(3), -skew(position)], [np.zeros((3, 3)), np.eye(3)]])


@dataclass(frozen=True, eq=False)
class Modes:
    """Modes of a body that is clamped at its origin, with unit modal mass, lowest first.

    Each mode has one row in `participation`, and one in the `shapes` of each port; all are in the body's axes. The last
    `static` rows are not modes of the body: they only carry static flexibility.
    """

    frequencies: Array
    participation: Array
    shapes: Mapping[str, Array]
    static: int = 0

    def __len__(self) -> int:
        return len(self.frequencies)

    def __getitem__(self, rows: Array) -> Modes:
        shapes = {name: shape[rows] for name, shape in self.shapes.items()}
        return Modes(self.frequencies[rows], self.participation[rows], shapes)

    def static_shapes(self, kept: Array, ports: Sequence[str] | None = None) -> Modes:
        """Return at most six shapes a port that have, between ports, the flexibility of all the modes not `kept`.

        They are the deflections of those modes under loads at the ports, made orthogonal in mass and in stiffness.
        Only `ports` are loaded, if they are given.
        """
        dropped = self[np.delete(np.arange(len(self)), kept)]
        loaded = [shape for name, shape in self.shapes.items() if ports is None or name in ports]
        if not loaded or not len(dropped):
            return self[np.zeros(0, int)]
        # In coordinates of unit stiffness, a static deflection equals its load.
        loads = np.hstack(loaded) / self.frequencies[:, None]
        sizes = np.linalg.norm(loads, axis=0).reshape(-1, 3).max(axis=1).repeat(3)
        basis, strengths, _ = np.linalg.svd(np.delete(loads, kept, axis=0) / nonzero(sizes), full_matrices=False)
        basis = basis[:, strengths > _NO_FLEXIBILITY] / dropped.frequencies[:, None]
        mixtures, periods, _ = np.linalg.svd(basis, full_matrices=False)
        shapes = {name: mixtures.T @ shape for name, shape in dropped.shapes.items()}
        return Modes(1 / periods, mixtures.T @ dropped.participation, shapes, len(periods))

    def truncated(self, kept: Array, ports: Sequence[str] | None = None) -> Modes:
        """Return the modes `kept`, followed by the static shapes of the others."""
        static = self.static_shapes(kept, ports)
        return replace(join([self[kept], static]), static=len(static))


def join(parts: Sequence[Modes]) -> Modes:
    """Return the rows of all `parts`, in the order given."""
    return Modes(
        np.concatenate([part.frequencies for part in parts]),
        np.vstack([part.participation for part in parts]),
        {name: np.vstack([part.shapes[name] for part in parts]) for name in parts[0].shapes},
    )


@dataclass(frozen=True, eq=False)
class ModalData:
    """A flexible body: its 6x6 mass matrix at the origin, its modes, and the position of each port."""

    rigid_mass: Array
    modes: Modes
    positions: Mapping[str, Array]
    notes: Sequence[str] = field(default_factory=list)

    def converted(self, length: float, mass: float) -> ModalData:
        """Return the data in SI, given the sizes of their units in m and in kg."""
        arms = np.repeat([1.0, length], 3)
        shapes = {name: shape / arms / np.sqrt(mass) for name, shape in self.modes.shapes.items()}
        return ModalData(
            self.rigid_mass * np.outer(arms, arms) * mass,
            replace(self.modes, participation=self.modes.participation * arms * np.sqrt(mass), shapes=shapes),
            {name: position * length for name, position in self.positions.items()},
            self.notes,
        )


def clamped_modes(mass: Array, stiffness: Array, coupling: Array, outputs: Mapping[str, Array]) -> Modes:
    """Return the modes of a clamped body. `coupling` is its mass matrix times its six rigid motions.

    Each of `outputs` maps the coordinates to displacements. The problem is solved for 1 / frequency², which keeps
    the low modes accurate. A motion that has no mass becomes a static shape, far above the highest mode.
    """
    compliances, vectors = scipy.linalg.eigh(mass, stiffness)
    compliances, vectors = compliances[::-1], vectors[:, ::-1]
    massive = compliances > _NO_MASS * max(compliances[0], 0)
    frequencies = 1 / np.sqrt(compliances[massive])
    static = len(massive) - len(frequencies)
    frequencies = np.r_[frequencies, np.full(static, _MASSLESS_FREQUENCY * frequencies.max(initial=1.0))]
    rows = (vectors * frequencies).T
    shapes = {name: rows @ output.T for name, output in outputs.items()}
    return Modes(frequencies, rows @ coupling * massive[:, None], shapes, static)
