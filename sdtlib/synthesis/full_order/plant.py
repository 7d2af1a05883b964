"""The generalised plant: reading it, checking the assumptions of synthesis, and regularising it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.arguments import read_count
from ...common.errors import IllPosedError, InvalidValueError
from ...lft.core import Lft, diagonal
from ...lft.system import UncertainSystem, as_system, state_space
from ...lft.variables import STATE
from ...numerics.frozen import Frozen, frequency_response
from ...numerics.linear import EPSILON, Array, equilibrate, multiply, nonzero
from ...numerics.peaks import FAR, find_peaks

if TYPE_CHECKING:
    import control

FAILURES = (np.linalg.LinAlgError, ValueError)
"""What a numerical step raises where it has no solution. `ModelError` is among them."""
_RANK = 1e-12
"""A scaled Hautus matrix whose least singular value is below this has lost rank, to within its rounding."""
_NEAR_AXIS = 1e-5
"""Poles this close to the axis, as a share of A, are examined. Rounding moves a triple pole about so far."""
_SINGULAR = 1e-8
"""A direct term below this share is taken as zero: the Riccati equations square it, to the size of rounding."""
_SPREAD = 1e7
"""Poles and zeros further apart than this factor are taken as lying at 0 or at infinity when time is scaled."""
_MOST_REPEATS = 4


def from_parts(a: Array, b: Array, c: Array, d: Array) -> Lft:
    return Lft(np.block([[a, b], [c, d]]), (STATE,) * len(a))


def frozen(lft: Lft) -> Frozen:
    return Frozen.of(*lft.balanced().parts)


def estimate_gain(loop: Lft) -> float:
    """Estimate the peak gain, from below. It is infinite for an unstable system."""
    system = frozen(loop)
    if not loop.order:
        return float(np.linalg.norm(loop.nominal, 2))
    if system.unstable_pole is not None:
        return math.inf
    return float(system.gains(np.minimum(find_peaks(system) or [0.0], FAR)).max())


@dataclass(frozen=True)
class GeneralizedPlant:
    """A state space from (w, u) to (z, y), where u are the `controls` and y the `measurements`."""

    lft: Lft
    measurements: int
    controls: int

    @property
    def errors(self) -> int:
        return self.lft.shape[0] - self.measurements

    @property
    def disturbances(self) -> int:
        return self.lft.shape[1] - self.controls

    @property
    def dual(self) -> GeneralizedPlant:
        return GeneralizedPlant(self.lft.T, self.controls, self.measurements)

    @property
    def blocks(self) -> list[Array]:
        """A, B1, B2, C1, D11, D12, C2, D21 and D22."""
        n = self.lft.order
        rows = np.split(self.lft.matrix, [n, n + self.errors])
        return [part for row in rows for part in np.split(row, [n, n + self.disturbances], axis=1)]

    def loop(self, controller: Lft) -> Lft:
        joined = diagonal([np.eye(self.errors), controller]) @ self.lft
        return joined.close(range(self.errors, joined.shape[0]), range(self.disturbances, joined.shape[1]))

    def gain(self, controller: Lft) -> float:
        try:
            return estimate_gain(self.loop(controller))
        except FAILURES:
            return math.inf

    @property
    def rates(self) -> Array:
        """The frequencies of the poles and of some zeros. With integrators, only the zeros tell where the loop acts."""
        a, b1, b2, c1, d11, d12, c2, d21, _ = self.blocks
        poles = np.abs(np.linalg.eigvals(a))
        poles = poles[poles > poles.max(initial=0) / _SPREAD]
        z, w = (np.cos(np.arange(count)) for count in d11.shape)
        paths = (b1 @ w, z @ c1, z @ d11 @ w), (b2[:, 0], z @ c1, z @ d12[:, 0]), (b1 @ w, c2[0], d21[0] @ w)
        unit = poles.max(initial=0) or 1.0
        zeros = np.abs(np.concatenate([_zeros(a, b, c, float(d), unit) for b, c, d in paths]))
        rates = np.r_[poles, zeros[(zeros > unit / _SPREAD) & (zeros < unit * _SPREAD)]]
        return rates if len(rates) else np.ones(1)

    @cached_property
    def sizes(self) -> Array:
        """The typical gain from each input to each state and output."""
        a, b, c, d = self.lft.parts
        points = np.quantile(self.rates, [0.1, 0.5, 0.9]) * [0.43, 0.79, 1.87]
        c, d = np.vstack([np.eye(len(a)), c]), np.vstack([0 * b, d])
        return np.median([np.abs(frequency_response(a, b, c, d, point)) for point in points], axis=0)

    @property
    def _control_sizes(self) -> Array:
        """How strongly each control acts on the errors."""
        n = self.lft.order
        return nonzero(np.linalg.norm(self.sizes[n : n + self.errors, self.disturbances :], axis=0))

    def penalties(self, on_controls: float, on_states: float) -> tuple[Array, float]:
        """Return the weights on the controls and on the states that are these shares of their effect."""
        sizes = self._control_sizes
        reach = np.linalg.norm(self.sizes[: self.lft.order, self.disturbances :] / sizes) or 1.0
        return on_controls * sizes, float(on_states / reach)

    def penalized(self, on_controls: Array, on_states: float) -> GeneralizedPlant:
        """Return the plant with further errors: the controls and the states, with these weights."""
        n = self.lft.order
        weights = np.r_[np.full(n, on_states), np.zeros(self.disturbances), on_controls]
        rows = np.insert(self.lft.matrix, n + self.errors, np.diag(weights)[weights > 0], axis=0)
        return replace(self, lft=Lft(rows, self.lft.channels))

    def defects(self) -> tuple[bool, bool]:
        """Whether D12 lacks full column rank, and whether the path from u to z has a zero on the imaginary axis."""
        values = np.linalg.svd(self.blocks[5] / self._control_sizes, compute_uv=False)
        is_singular = len(values) < self.controls or bool(values[-1] < _SINGULAR * max(values[0], 1))
        a, _, b, c, _, d, *_ = self.penalized(*self.penalties(float(is_singular), 0)).blocks
        units = np.linalg.norm(d, axis=0)
        points = _axis_points(a - b / units @ np.linalg.pinv(d / units) @ c)
        return is_singular, _rank_loss(np.block([[a, b], [c, d]]), len(a), points) is not None


def _zeros(a: Array, b: Array, c: Array, d: float, rate: float) -> Array:
    """Return the zeros of a system with one input and one output. `rate` is a frequency of its own order."""
    for moved in range(len(a) + 1):
        if d:
            zeros = np.linalg.eigvals(a - np.outer(b, c / d))
            return zeros[np.argsort(np.abs(zeros + rate))[moved:]]
        # The factor 1 + s / rate brings a zero in from infinity.
        c, d = c @ a / rate + c, multiply(c[None], b[:, None] / rate, tolerance=_SINGULAR).item()
    return np.zeros(0)


def _poles(a: Array) -> Array:
    """Return the eigenvalues, and the means of close ones: rounding scatters a repeated one, but keeps the mean."""
    poles = np.linalg.eigvals(a)
    nearest = poles[np.argsort(np.abs(poles[:, None] - poles), axis=1)[:, :_MOST_REPEATS]]
    counts = 1 + np.arange(nearest.shape[1])
    scatter = 10 * EPSILON ** (1 / counts) * np.abs(a).max(initial=0)
    return np.unique((nearest.cumsum(axis=1) / counts)[np.abs(nearest - poles[:, None]) <= scatter])


def _axis_points(a: Array) -> Array:
    """Return the points of the imaginary axis beside eigenvalues, since rounding moves a repeated one off it."""
    poles = _poles(a)
    near = poles[np.abs(poles.real) <= _NEAR_AXIS * np.abs(a).max(initial=0)]
    return 1j * np.unique(np.abs(near.imag))


def _rank_loss(matrix: Array, states: int, points: Array) -> complex | None:
    """Return a point at which the columns are dependent once it is subtracted from the states' diagonal, if any."""
    shift = np.zeros(matrix.shape)
    shift[:states, :states] = np.eye(states)
    for point in points:
        scale = np.outer(*equilibrate(np.abs(matrix) + abs(point) * shift))
        if np.linalg.svd((matrix - point * shift) * scale, compute_uv=False)[-1] < _RANK:
            return complex(point)
    return None


def check_assumptions(plant: GeneralizedPlant) -> None:
    """Raise an error if no controller can make the loop stable."""
    a, _, b, _, _, _, c, _, _ = plant.blocks
    poles = _poles(a)
    points = np.r_[poles[(poles.real > 0) & (poles.imag >= 0)], _axis_points(a)]
    for matrix, cause in (
        (np.vstack([a.T, b.T]), "not stabilisable: the controls do not reach"),
        (np.vstack([a, c]), "not detectable: the measurements do not see"),
    ):
        if (pole := _rank_loss(matrix, len(a), points)) is not None:
            raise InvalidValueError(
                f"the plant is {cause} its pole at {pole if pole.imag else pole.real:.4g}. If that belongs to a "
                "weight, move it into the left half-plane; if it is a copy, remove it with minimal()."
            )


@dataclass(frozen=True)
class Regularization:
    """What must be added to a plant for its Riccati equations to have solutions."""

    controls: bool = True
    states: bool = True
    measurement_noise: bool = True
    state_noise: bool = True

    @classmethod
    def of(cls, plant: GeneralizedPlant) -> Regularization:
        return cls(*plant.defects(), *plant.dual.defects())

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def apply(self, plant: GeneralizedPlant, size: float, like: GeneralizedPlant | None = None) -> GeneralizedPlant:
        """`size` is relative to the gains of the plant, or of one `like` it, with the same states."""
        like = like or plant
        costs = like.penalties(size * self.controls, size * self.states)
        noises = like.dual.penalties(size * self.measurement_noise, size * self.state_noise)
        return plant.penalized(*costs).dual.penalized(*noises).dual

    def notes(self, size: float) -> tuple[str, ...]:
        remedies = (
            "a cost on the controls, since D12 lacks full column rank",
            "a cost on the states, since the path from controls to errors has a zero on the imaginary axis",
            "noise on the measurements, since D21 lacks full row rank",
            "noise on the states, since the path from disturbances to measurements has a zero on the imaginary axis",
        )
        needed = [text for text, flag in zip(remedies, vars(self).values(), strict=True) if flag]
        if len(needed) == len(remedies):
            needed = ["costs and noises on all controls, measurements and states, since it is singular or nearly so"]
        return tuple(f"the problem was regularised, at a relative size of {size:g}, with {text}" for text in needed)


def read_plant(plant: Any, measurements: Any, controls: Any) -> tuple[UncertainSystem, GeneralizedPlant]:
    """Return a user's plant with its tunables fixed, and its nominal state space, after checking the sizes."""
    system = as_system(plant)
    if min(system.shape) < 2:
        raise InvalidValueError(
            f"a generalised plant has disturbances and controls as inputs, and errors and measurements as outputs, "
            f"so it cannot be {system.noutputs}x{system.ninputs}"
        )
    measurements = read_count(measurements, "the number of measurements", 1, system.noutputs - 1)
    controls = read_count(controls, "the number of controls", 1, system.ninputs - 1)
    if system.tunables:
        system = system.substitute(**{name: tunable.initial for name, tunable in system.tunables.items()})
    return system, GeneralizedPlant(as_system(system.at()).realization.balanced(), measurements, controls)


def named_controller(controller: Lft, system: UncertainSystem) -> control.StateSpace:
    controls, measurements = controller.shape
    return state_space(controller, system.output_labels[-measurements:], system.input_labels[-controls:])


def around_feedthrough(controller: Lft, d22: Array) -> Lft:
    """Return the controller that does for a plant with this D22 what the given one does for a plant with none."""
    if not d22.any():
        return controller
    rows, columns = controller.shape
    product = controller.nominal @ d22
    if np.abs(1 + np.linalg.eigvals(product)).min() < 1e-6:
        raise IllPosedError("the controller's gain at infinite frequency would be infinite")
    return (np.vstack([-d22, np.eye(rows)]) @ controller @ np.hstack([np.eye(columns)] * 2)).close(
        range(columns), range(columns)
    )
