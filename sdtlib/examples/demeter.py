"""The DEMETER satellite: a rigid body with four flexible booms, in the variants of its published benchmark."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..analysis.lyapunov.inequalities import Inequality, Matrix, Unknowns, parts
from ..analysis.lyapunov.solver import solve
from ..common.arguments import read_choice
from ..common.budget import Budget
from ..common.errors import InvalidValueError, NumericalError
from ..common.guard import entry_point
from ..lft.core import Lft, diagonal, repeat, stack
from ..lft.expression import Parameter
from ..lft.full_blocks import unknown_system
from ..lft.realization import realize
from ..lft.symmetric import SymmetricMatrix, symmetric_root
from ..lft.system import UncertainSystem
from ..lft.variables import STATE
from ..numerics.linear import Array

INERTIA = np.array([[31.38, -1.11, -0.26], [-1.11, 21.19, -0.78], [-0.26, -0.78, 35.70]])
COUPLING = np.array(
    [
        [0.30, 0.10, 0.30, -0.10, 0.10, 0.20, -0.10, 0.20],
        [0.25, -0.20, -0.25, -0.20, 0.20, 0.10, 0.20, -0.10],
        [0.10, 0.30, -0.10, 0.30, -0.25, 0.15, 0.25, 0.15],
    ]
)
"""A stand-in for the matrix L: a row for each axis, and two columns, bending and torsion, for each appendage."""
WHEEL_FREQUENCY, WHEEL_DAMPING = 8.0, 0.7
"""Stand-ins for the wheels' torque response, a low-pass filter of second order."""
LEAK = 0.001
"""The rate, in 1/s, at which the wheels' momentum decays, so that it is no pure integrator."""
INITIAL_RATE, INITIAL_ATTITUDE = math.radians(0.08), math.radians(15)
_TRACE_TOLERANCE = 1e-6
"""The relative distance to the least trace at which the set of the inertia's root is taken as found."""


@entry_point
def demeter(
    axes: Sequence[int] = (1, 2, 3),
    appendages: Sequence[int] = (1, 2, 3, 4),
    *,
    modes: str = "shared",
    inertia: str = "entries",
    wheels: bool = True,
    augmented: bool = True,
) -> UncertainSystem:
    """Return DEMETER's attitude dynamics about `axes`, with `appendages`; both count from 1.

    The coupling of the booms and the response of the wheels are stand-ins.

    Parameters
    ----------
    axes
        The numbers of the axes to keep.
    appendages
        The numbers of the booms to keep.
    modes
        "shared": all appendages have one frequency and one damping ratio. "separate": each has its own.
    inertia
        "entries": the roots of the moments of inertia and the products of inertia are uncertain, and the coupling
        takes the roots alone. "quadratic": the square root of the inertia is a fixed centre plus the
        `UncertainSymmetricMatrix` `root`, as section 2.4 of the paper defines it. "symmetric": each entry of that
        square root is a parameter, in a box that holds the roots of all the published inertias.
    wheels
        Whether the torque follows the command through the wheels' dynamics, or at once.
    augmented
        Whether to add the controller's states: the integral of the attitude, and a leaky one of the command.

    The inputs are `disturbance` (N m), `initial` (an impulse sets 15 deg and 0.08 deg/s) and `command` (N m).
    The outputs are the state: `rate`, `modal_rate`, `attitude`, `modal`, then `torque` and `torque_rate` with wheels,
    then `integral` and `momentum` if augmented.

    Examples
    --------
    >>> demeter([1], [1], wheels=False, augmented=False).repetitions
    {'damping': 1, 'frequency': 2, 'root_11': 2}
    """
    axes, appendages = _read_numbers(axes, "axes", 3), _read_numbers(appendages, "appendages", 4)
    if not axes:
        raise InvalidValueError("the axes must hold at least one of 1, 2 and 3")
    for name, flag in {"wheels": wheels, "augmented": augmented}.items():
        if flag not in (True, False):
            raise InvalidValueError(f"{name} must be True or False, not {flag!r}")
    shared = read_choice(modes, "the modes", "shared", "separate") == "shared"
    read_choice(inertia, "the inertia", "entries", "quadratic", "symmetric")
    groups = {"": appendages} if shared and appendages else {f"_{number}": [number] for number in appendages}
    couplings = {suffix: _coupling(axes, members) for suffix, members in groups.items()}
    coupling = np.hstack([np.zeros((len(axes), 0)), *couplings.values()])
    count, flexible = len(axes), coupling.shape[1]
    sizes: dict[str, int] = {"rate": count, "modal_rate": flexible, "attitude": count, "modal": flexible}
    if wheels:
        sizes |= {"torque": count, "torque_rate": count}
    if augmented:
        sizes |= {"integral": count, "momentum": count}
    given = dict.fromkeys(["disturbance", "initial", "command"], count)
    pick = {name: part.T for name, part in zip(sizes | given, parts(*sizes.values(), *given.values()), strict=True)}

    loads: list[Any] = [pick["disturbance"] + pick["torque" if wheels else "command"]]
    mass = _mass(axes, coupling, inertia)
    if flexible:
        frequency, damping = _modes({suffix: part.shape[1] for suffix, part in couplings.items()})
        loads.append(-(frequency @ (damping @ (2 * pick["modal_rate"]) + frequency @ pick["modal"])))
    kick = np.eye(count + flexible, count) @ pick["initial"] * INITIAL_RATE
    rates: list[Lft | Array] = [
        mass.inverse() @ stack(loads) + kick,
        pick["rate"] + INITIAL_ATTITUDE * pick["initial"],
        pick["modal_rate"],
    ]
    if wheels:
        lag = WHEEL_FREQUENCY * (pick["command"] - pick["torque"]) - 2 * WHEEL_DAMPING * pick["torque_rate"]
        rates += [pick["torque_rate"], WHEEL_FREQUENCY * lag]
    if augmented:
        rates += [pick["attitude"], pick["command"] - LEAK * pick["momentum"]]
    matrix = stack([*rates, *(pick[name] for name in sizes)])
    inputs, outputs = ([f"{name}[{i}]" for name, size in side.items() for i in range(size)] for side in (given, sizes))
    return UncertainSystem(matrix.closed(STATE, len(outputs)), inputs, outputs)


def _read_numbers(given: Any, what: str, largest: int) -> list[int]:
    items = list(given) if isinstance(given, list | tuple | range | np.ndarray) else [given]
    whole = all(isinstance(item, numbers.Integral) and item in range(1, largest + 1) for item in items)
    if not whole or len(set(items)) < len(items):
        raise InvalidValueError(f"the {what} must be different whole numbers from 1 to {largest}, not {given!r}")
    return sorted(map(int, items))


def _coupling(axes: list[int], appendages: list[int]) -> Array:
    """Return the columns of modes that are alike, merged to one for each axis if there are more."""
    columns = COUPLING[np.ix_([axis - 1 for axis in axes], [2 * n - side for n in appendages for side in (2, 1)])]
    return symmetric_root(columns @ columns.T) if columns.shape[1] > len(axes) else columns


def _modes(counts: dict[str, int]) -> tuple[Lft, Lft]:
    def spread(name: str, low: float, high: float, unit: str) -> Lft:
        each = {
            Parameter(name + suffix, (low + high) / 2, range=(low, high), unit=unit): n for suffix, n in counts.items()
        }
        return diagonal([repeat(realize(parameter), count) for parameter, count in each.items()])

    return spread("frequency", 0.4 * math.pi, 1.2 * math.pi, "rad/s"), spread("damping", 5e-4, 5e-3, "")


def _inertias(axes: list[int]) -> tuple[Array, Array]:
    """Return the nominal inertia, and those at the corners of the published intervals of its entries."""
    count, nominal = len(axes), INERTIA[np.ix_(np.subtract(axes, 1), np.subtract(axes, 1))]
    rows, columns = np.triu_indices(count)
    signs = np.zeros((2 ** len(rows), count, count))
    signs[:, rows, columns] = signs[:, columns, rows] = list(itertools.product((-1, 1), repeat=len(rows)))
    return nominal, nominal + signs * np.where(np.eye(count), 0.3 * nominal, 3.0)


def root_set(axes: list[int]) -> tuple[Array, Array]:
    """Return C and R such that the root of the inertia is ``C + E`` with ``E² <= R``: the paper's equations 5 and 6.

    C is the mean of the roots at the corners, and R has the least trace that keeps them all in the set. The paper
    also seeks a weight Z >= I in ``E Z E <= R``. A larger Z only raises the left side, so the best one is I.
    """
    roots = np.array([symmetric_root(corner) for corner in _inertias(axes)[1]])
    center, one, unknowns = roots.mean(axis=0), np.eye(len(axes)), Unknowns()
    bound = unknowns.symmetric(len(axes))
    holds_corners: list[Inequality] = [[(e, Matrix.identity(len(axes)), e), (-one, bound, one)] for e in roots - center]
    trace = np.bincount(bound.places.diagonal(), minlength=unknowns.count).astype(float)
    if (point := solve(holds_corners, trace, _TRACE_TOLERANCE, Budget(None)).point) is None:
        raise NumericalError("no set was found for the root of the inertia")
    return center, bound.at(point)


def _root_in_intervals(axes: list[int], symmetric: bool) -> tuple[Lft, Lft]:
    """Return the root of the inertia or of its diagonal, and the products of inertia that the root leaves out."""
    count, (nominal, corners) = len(axes), _inertias(axes)
    kept = np.ones((count, count)) if symmetric else np.eye(count)
    middle, roots = symmetric_root(nominal * kept), np.array([symmetric_root(corner * kept) for corner in corners])
    root, products = np.zeros((2, count, count), object)
    for i, j in itertools.combinations_with_replacement(range(count), 2):
        label = f"{axes[i]}{axes[j]}"
        if kept[i, j]:
            # A diagonal entry of the root is largest with no products of inertia, which is not a corner.
            highest = math.sqrt(corners[:, i, i].max()) if i == j else float(roots[:, i, j].max())
            ends = float(roots[:, i, j].min()), highest
            root[i, j] = root[j, i] = Parameter(f"root_{label}", float(middle[i, j]), range=ends)
        else:
            products[i, j] = products[j, i] = Parameter(f"product_{label}", float(nominal[i, j]), plus_minus=3)
    return realize(root), realize(products)


def _mass(axes: list[int], coupling: Array, inertia: str) -> Lft:
    """Return ``[[J, R L], [L' R, I]]``, in which the root R of the inertia occurs twice."""
    products: Lft | Array
    if inertia == "quadratic":
        center, bound = root_set(axes)
        root, products = unknown_system(SymmetricMatrix("root", bound)) + center, np.zeros(center.shape)
    else:
        root, products = _root_in_intervals(axes, inertia == "symmetric")
    factor = stack([root, coupling.T])
    return factor @ factor.T + diagonal([products, np.eye(coupling.shape[1]) - coupling.T @ coupling])
