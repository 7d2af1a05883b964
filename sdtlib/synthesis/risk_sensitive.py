"""LQG control, and its risk-sensitive and parameter-robust forms."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.linalg

from ..common.arguments import finite, read_count
from ..common.errors import InvalidValueError, ModelWarning, within
from ..common.guard import entry_point
from ..lft.core import Lft
from ..lft.labels import select
from ..lft.system import UncertainSystem, as_system, state_space
from ..lft.variables import STATE
from ..numerics.equations import gramian, matrix_root, riccati
from ..numerics.frozen import unstable_pole
from ..numerics.linear import EPSILON, Array, balance
from .full_order.plant import estimate_gain, from_parts

if TYPE_CHECKING:
    import control

_RESIDUAL = 1e-6
"""A Riccati solution is refused if its residual exceeds this share of its terms, as it does near the breakdown."""


@dataclass(frozen=True)
class LqgDesign:
    """A `controller` for `lft(plant, controller)`. `cost` is the weighted mean square of the nominal errors with it."""

    controller: control.StateSpace = field(repr=False)
    cost: float
    risk: float


@dataclass(frozen=True)
class _Problem:
    """``dx/dt = a x + b u + w``, ``y = c x + d u + v``. `cost` weighs (x, u); `noise` is the intensity of (w, v)."""

    a: Array
    b: Array
    c: Array
    d: Array
    cost: Array
    noise: Array

    def gains(self, risk: float) -> tuple[Array, Array] | None:
        """Return the regulator's and the filter's gain, or None if the risk is past its breakdown value."""
        n = len(self.a)
        observer = _regulator(self.a.T, self.c.T, self.noise)
        if observer is None:
            raise InvalidValueError(
                "no stable Kalman filter exists: an unstable mode is not measured, "
                "or no noise drives a mode on the imaginary axis"
            )
        # The estimate moves by the filter's gain times the innovation, which the risk treats as a second player.
        player = math.sqrt(abs(risk)) * observer.T @ np.linalg.cholesky(self.noise[n:, n:])
        cost = scipy.linalg.block_diag(self.cost, -math.copysign(1, risk) * np.eye(player.shape[1]))
        both = _regulator(self.a, np.hstack([self.b, player]), cost)
        if both is None:
            return None
        gain = both[: self.b.shape[1]]
        return (gain, observer.T) if unstable_pole(self.a - self.b @ gain) is None else None

    def loop(self, gain: Array, observer: Array) -> tuple[Array, Array, Array]:
        """Return the closed loop from (w, v) to (x, u)."""
        identity, zero = np.eye(len(self.a)), np.zeros_like(self.a)
        a = np.block([[self.a - self.b @ gain, self.b @ gain], [zero, self.a - observer @ self.c]])
        b = np.block([[identity, 0 * observer], [identity, -observer]])
        return a, b, np.block([[identity, zero], [-gain, gain]])


def _regulator(a: Array, b: Array, cost: Array) -> Array | None:
    """Return the stabilising gain of the Riccati equation, if there is one, checked by its residual."""
    n = len(a)
    units = np.sqrt((size := np.abs(cost[:n, :n]).max() or 1.0) / np.abs(np.diag(cost)[n:]))
    scale = np.r_[np.ones(n), units]
    b, cost = b * units, cost * np.outer(scale, scale) / size
    try:
        solution, gain = riccati(a, b, cost)
    except (np.linalg.LinAlgError, ValueError):
        return None
    terms = np.array([a.T @ solution, solution @ a, cost[:n, :n], -gain.T @ cost[n:, n:] @ gain])
    if np.abs(terms.sum(axis=0)).max() > _RESIDUAL * np.abs(terms).max() + EPSILON * np.abs(a).max():
        return None
    return gain * units[:, None] if unstable_pole(a - b @ gain) is None else None


def _needs_full_rank(matrix: Array, message: str) -> None:
    sizes = np.linalg.norm(matrix, axis=0)
    if not sizes.all() or np.linalg.matrix_rank(matrix / sizes) < len(sizes):
        raise InvalidValueError(message)


def _read_weights(given: Any, labels: list[str], kind: str) -> Array:
    """Return the factor on the mean square of each of the errors or noises, which have these `labels`."""
    if given is not None and not isinstance(given, Mapping):
        raise InvalidValueError(f"{kind}_weights must map names of {kind}s to numbers, and is {given!r}")
    weights, is_named = np.ones(len(labels)), np.zeros(len(labels), bool)
    for key, weight in (given or {}).items():
        with within(f"{kind}_weights"):
            chosen = select(key, labels, kind)
            if finite(weight, f"the weight of {key}") < 0:
                raise InvalidValueError(f"the weight of {key} cannot be negative, and is {weight!r}")
            if is_named[chosen].any():
                raise InvalidValueError(f"{key} gives a second weight to the same {kind}")
        weights[chosen], is_named[chosen] = weight, True
    return weights


def _split(
    plant: UncertainSystem, error_weights: Array, noise_weights: Array
) -> tuple[_Problem, list[tuple[Array, Array]]]:
    """Return the nominal problem and, for each uncertain quantity, how it reads (x, u) and how it adds to (w, v)."""
    measurements, controls = plant.noutputs - len(error_weights), plant.ninputs - len(noise_weights)
    lft = plant.realization.fix({name: tunable.initial for name, tunable in plant.tunables.items()})
    matrix, groups, (rows, columns) = lft.matrix.copy(), lft.groups, lft.matrix.shape
    x, z, w = groups[STATE], np.r_[lft.order : rows - measurements], np.r_[lft.order : columns - controls]
    matrix[z] *= np.sqrt(error_weights)[:, None]
    matrix[:, w] *= np.sqrt(noise_weights)
    scale = balance(np.abs(matrix[np.ix_(np.r_[x, lft.order : rows], np.r_[x, lft.order : columns])]), len(x))
    matrix[x] /= scale[:, None]
    matrix[:, x] *= scale
    written, read = np.r_[x, rows - measurements : rows], np.r_[x, columns - controls : columns]
    errors, noises, core, n = matrix[np.ix_(z, read)], matrix[np.ix_(written, w)], matrix[np.ix_(written, read)], len(x)
    if matrix[np.ix_(z, w)].any():
        raise InvalidValueError("white noise reaches an error directly, so the cost is infinite. Filter one of them.")
    _needs_full_rank(errors[:, n:], "some combination of the controls costs nothing. Add each control to the errors.")
    _needs_full_rank(noises[n:].T, "some combination of the measurements has no noise. Add a noise to each.")
    channels = [(matrix[np.ix_(groups[v], read)], matrix[np.ix_(written, groups[v])]) for v in lft.variables]
    parts = core[:n, :n], core[:n, n:], core[n:, :n], core[n:, n:]
    return _Problem(*parts, errors.T @ errors, noises @ noises.T), channels


def _spread(problem: _Problem, gains: tuple[Array, Array]) -> tuple[Array, Array]:
    """Return the covariance of (x, u), and the matrix that gives the cost of any intensity of (w, v)."""
    a, b, c = problem.loop(*gains)
    return c @ gramian(a, b @ matrix_root(problem.noise)) @ c.T, b.T @ gramian(a.T, c.T @ matrix_root(problem.cost)) @ b


def _robust(problem: _Problem, channels: list[tuple[Array, Array]], gains: Any, cost: float, noise: float) -> _Problem:
    """Weigh what each uncertainty reads, and add noise where it acts, in a form that no scaling of the LFT changes."""
    spread, harm = _spread(problem, gains)
    costs = sum((reads.T @ acts.T @ harm @ acts @ reads for reads, acts in channels), 0 * problem.cost)
    noises = sum((acts @ reads @ spread @ reads.T @ acts.T for reads, acts in channels), 0 * problem.noise)
    if (exposure := np.sum(costs * spread)) <= 0:
        raise InvalidValueError("no uncertain quantity acts on the loop, so there is nothing to be robust against")
    share = np.sum(problem.cost * spread) / exposure
    parts = problem.a, problem.b, problem.c, problem.d
    return _Problem(*parts, problem.cost + cost * share * costs, problem.noise + noise * share * noises)


def _largest_finite_risk(problem: _Problem, gains: tuple[Array, Array]) -> float:
    """Estimate one over the squared peak gain of the loop, where the cost turns infinite (Glover and Doyle 1988)."""
    a, b, c = problem.loop(*gains)
    b, c = b @ matrix_root(problem.noise), matrix_root(problem.cost).T @ c
    return estimate_gain(from_parts(a, b, c, np.zeros((len(c), b.shape[1])))) ** -2


def _breakdown(problem: _Problem, risk: float) -> float:
    """Return the risk between 0 and `risk` at which designs end."""
    good, bad = risk, risk
    while problem.gains(good := good / 16) is None and abs(good) > 1e-300:
        bad = good
    for _ in range(16):
        middle = good * math.sqrt(bad / good)
        good, bad = (good, middle) if problem.gains(middle) is None else (middle, bad)
    return good


@entry_point
def lqg_synthesis(
    plant: Any,
    measurements: int = 1,
    controls: int = 1,
    *,
    risk: float = 0.0,
    uncertainty_cost: float = 0.0,
    uncertainty_noise: float = 0.0,
    error_weights: Mapping[Any, float] | None = None,
    noise_weights: Mapping[Any, float] | None = None,
) -> LqgDesign:
    """Design a Kalman filter and a regulator, with an aversion to risk and to parameter errors if these are given.

    Parameters
    ----------
    plant
        Its inputs are unit white noises, then the controls. Its outputs are the errors, then the measurements.
    measurements
        How many of the plant's last outputs the controller reads.
    controls
        How many of the plant's last inputs the controller drives.
    risk
        The parameter of the exponential cost. Above 0 the design guards against large errors, up to a breakdown value.
    uncertainty_cost, uncertainty_noise
        The weight on the signals that the uncertain quantities read, and the noise added where they act. At 1, each
        doubles the cost of the LQG loop.
    error_weights, noise_weights
        Factors on the mean squares of errors and on the intensities of noises, by name or position; the others have 1.
        With the two sides of a perturbation M L N as an error N x and a noise that acts through M, these are the
        squares of the design parameters rho and mu of parameter-robust control (Lin and Mingori 1992).

    Examples
    --------
    >>> import sdtlib as sdt
    >>> plant = sdt.ss([[0]], [[1, 0, 1]], [[1], [0], [1]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    >>> round(sdt.lqg_synthesis(plant).cost, 6)
    2.0
    """
    plant, risk = as_system(plant), finite(risk, "the risk")
    measurements = read_count(measurements, "the number of measurements", 1, plant.noutputs - 1)
    controls = read_count(controls, "the number of controls", 1, plant.ninputs - 1)
    weights = [finite(weight, "the weight of the uncertainty") for weight in (uncertainty_cost, uncertainty_noise)]
    if min(weights) < 0:
        raise InvalidValueError("uncertainty_cost and uncertainty_noise cannot be negative")
    if not plant.nstates:
        raise InvalidValueError("the plant has no states, so there is nothing to estimate")
    nominal, channels = _split(
        plant,
        _read_weights(error_weights, plant.output_labels[:-measurements], "error"),
        _read_weights(noise_weights, plant.input_labels[:-controls], "noise"),
    )
    if (gains := nominal.gains(0)) is None:
        raise InvalidValueError(
            "no stabilising regulator exists: the controls do not reach an unstable mode, "
            "or the errors do not see a mode on the imaginary axis"
        )
    problem = _robust(nominal, channels, gains, *weights) if any(weights) else nominal
    if (gains := problem.gains(risk)) is None:
        limit = _breakdown(problem, risk) if risk else 0
        raise InvalidValueError(
            f"the risk {risk:g} is past its breakdown value, {limit:.4g}, beyond which the regulator's Riccati "
            "equation has no stabilising solution"
        )
    if risk > 0 and (largest := _largest_finite_risk(problem, gains)) <= risk:
        cause = (
            f"with this controller, the exponential cost of the errors is finite only for a risk below {largest:.4g}. "
            "The design keeps the Kalman filter, so it minimises that cost only for the part that the filter estimates."
        )
        warnings.warn(ModelWarning(cause), stacklevel=3)
    gain, observer = gains
    dynamics = nominal.a - nominal.b @ gain - observer @ (nominal.c - nominal.d @ gain)
    matrix = np.block([[dynamics, observer], [-gain, np.zeros((controls, measurements))]])
    labels = plant.output_labels[-measurements:], plant.input_labels[-controls:]
    controller = state_space(Lft(matrix, (STATE,) * len(dynamics)), *labels)
    return LqgDesign(controller, float(np.sum(nominal.cost * _spread(nominal, gains)[0])), risk)
