"""Controllers whose entries are all tunable: matrices and state spaces, constant or scheduled on a parameter."""

from __future__ import annotations

import math
from typing import Any, Literal

import numpy as np

from ..common.arguments import read_count, read_positive
from ..common.errors import InvalidValueError
from ..common.guard import entry_point
from ..numerics.linear import Array
from .core import Lft, constant, coordinate, diagonal, repeat
from .expression import Parameter, Tunable
from .realization import realize
from .system import UncertainSystem, as_system
from .variables import STATE, Variable

_MOST_TUNABLES = 2000
LARGEST = 200
"""The most states, outputs or inputs of a tunable controller."""


def entry(tunable: Tunable) -> Lft:
    """Return a tunable as a 1x1 LFT, without the symbolic work of `realize`."""
    return coordinate(Variable(tunable)) * tunable.scale + np.array([[tunable.initial]])


def free_entries(names: Array, initial: Array, free: Array) -> Lft:
    """Return the matrix `initial`, with a tunable of the name in `names` wherever `free` is true."""
    if free.sum() > _MOST_TUNABLES:
        raise InvalidValueError(f"this makes {free.sum()} tunables, and {_MOST_TUNABLES} is the most")
    rows, columns = np.nonzero(free)
    tunables = diagonal([entry(Tunable(*pair)) for pair in zip(names[free], initial[free], strict=True)])
    return np.eye(len(free))[:, rows] @ tunables @ np.eye(free.shape[1])[columns] + np.where(free, 0.0, initial)


def entry_names(stem: str, shape: tuple[int, ...]) -> Array:
    return np.array([f"{stem}_{row}_{column}" for row, column in np.ndindex(shape)], object).reshape(shape)


def _scheduled(name: str, names: Array, initial: Array, free: Array, schedule: Any, degree: Any, rank: Any) -> Lft:
    """Return M0 + x M1 + x² M2 + ..., where x is the scheduling parameter mapped to [-1, 1]."""
    if not isinstance(name, str) or not name:
        raise InvalidValueError(f"a tunable controller needs a name, not {name!r}")
    base = free_entries(names, initial, free)
    if schedule is None:
        if degree != 1 or rank is not None:
            raise InvalidValueError("degree and rank have no meaning without a schedule")
        return base
    if not isinstance(schedule, Parameter):
        raise InvalidValueError(f"a controller is scheduled on a Parameter, not on {schedule!r}")
    x = realize((schedule - sum(schedule.range) / 2) / schedule.scale)
    powers = range(read_count(degree, "the degree", 1, 8), 0, -1)
    rest = constant(np.zeros(initial.shape))
    if rank is None:
        for power in powers:
            rest = repeat(x, len(free)) @ (rest + free_entries(names + f"_x{power}", 0 * initial, free))
        return base + rest
    rank = read_count(rank, "the rank", 1, min(initial.shape))
    # Where D is held at zero, the product keeps it so only if the outputs take no part in it.
    rows, columns = np.repeat(free[:, -1:], rank, axis=1), np.ones((rank, free.shape[1]), bool)
    rest = constant(np.zeros(columns.shape))
    for power in powers:
        names = entry_names(f"{name}_right{power}", columns.shape)
        rest = repeat(x, rank) @ (rest + free_entries(names, np.zeros(columns.shape), columns))
    return base + free_entries(entry_names(f"{name}_left", rows.shape), _seed(rows.shape) * rows, rows) @ rest


def _seed(shape: tuple[int, ...]) -> Array:
    """Return a start for one factor of a product: if both were zero, neither would have a gradient."""
    random = np.random.default_rng(0)
    return random.choice([-1.0, 1.0], shape) * random.uniform(0.5, 1, shape)


@entry_point
def tunable_matrix(
    name: str,
    initial: Any,
    *,
    free: Any = True,
    schedule: Parameter | None = None,
    degree: int = 1,
) -> UncertainSystem:
    """Return a static gain whose entries are the tunables ``name_row_column``, starting at the matrix `initial`.

    Entries where the matrix `free` is false stay as they are. With a `schedule`, each free entry is a polynomial of
    this `degree` in that parameter, mapped to [-1, 1]; the further coefficients end in ``_x1``, ``_x2``.

    Parameters
    ----------
    name
        Starts the names of the tunables.
    initial
        The matrix from which tuning starts.
    free
        True, or a matrix that is true for the entries to tune.
    schedule
        The `Parameter` on which the gain is scheduled.
    degree
        That of the polynomials.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> list(sdt.tunable_matrix("K", [[1, 0], [0, 2]], free=[[1, 0], [1, 1]]).tunables)
    ['K_0_0', 'K_1_0', 'K_1_1']
    """
    try:
        values = np.array(initial, float, ndmin=2)
        mask = np.broadcast_to(np.array(free, bool), values.shape)
    except (TypeError, ValueError):
        raise InvalidValueError(f"{name} needs a matrix of numbers, and `free` of the same size") from None
    if values.ndim != 2 or not values.size:
        raise InvalidValueError(f"{name} needs a matrix of numbers, as a list of rows")
    return UncertainSystem(_scheduled(name, entry_names(name, values.shape), values, mask, schedule, degree, None))


@entry_point
def tunable_state_space(
    name: str,
    initial: Any,
    order: int | None = None,
    *,
    form: Literal["full", "tridiagonal"] = "full",
    strictly_proper: bool = False,
    frequency: float = 1.0,
    gain: float = 1.0,
    schedule: Parameter | None = None,
    degree: int = 1,
    rank: int | None = None,
) -> UncertainSystem:
    """Return the controller ``gain (C (s / frequency - A)⁻¹ B + D)``, with the tunables ``name_A_row_column`` etc.

    Parameters
    ----------
    name
        Starts the names of the tunables.
    initial, order
        A system to start from; or the shape (outputs, inputs) and an order, for a stable start with zero gain.
    form
        Which entries of A are tuned. Three diagonals can hold any poles, with fewer tunables.
    strictly_proper
        Whether D is held at zero.
    frequency, gain
        Typical sizes, in rad/s and in the controller's units, so that the tunables are of order 1.
    schedule, degree
        The matrices are polynomials of this degree in this parameter, mapped to [-1, 1].
    rank
        The largest rank of the part of [[A, B], [C, D]] that varies, which is then tuned as two factors.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> controller = sdt.tunable_state_space("K", (1, 2), 3, form="tridiagonal")
    >>> controller.nstates, len(controller.tunables)
    (3, 18)
    """
    if form not in ("full", "tridiagonal"):
        raise InvalidValueError(f"the form is 'full' or 'tridiagonal', not {form!r}")
    frequency, gain = read_positive(frequency, "the frequency"), read_positive(gain, "the gain")
    if isinstance(initial, tuple):
        a, b, c, d = _blank(initial, read_count(order, "the order", 0, LARGEST))
    elif order is not None:
        raise InvalidValueError("give either a system to start from, or a tuple (outputs, inputs) and an order")
    else:
        start = as_system(initial).at()
        a, b, c, d = start.A / frequency, start.B / frequency, start.C / gain, start.D / gain
        a, b, c = (
            _modal(a, b, c) if form == "tridiagonal" and np.abs(np.triu(a, 2) + np.tril(a, -2)).any() else (a, b, c)
        )
    if strictly_proper and (d.any() or not len(a)):
        raise InvalidValueError(f"{name} cannot be strictly proper: it starts with a direct term, or has no states")
    n = len(a)
    values = np.block([[a, b], [c, d]])
    names = np.block(
        [
            [entry_names(f"{name}_{p}", m.shape) for p, m in row]
            for row in ({"A": a, "B": b}.items(), {"C": c, "D": d}.items())
        ]
    )
    free = np.ones(values.shape, bool)
    free[:n, :n] = np.abs(np.subtract.outer(np.arange(n), np.arange(n))) <= (1 if form == "tridiagonal" else n)
    free[n:, n:] = not strictly_proper
    matrix = _scheduled(name, names, values, free, schedule, degree, rank)
    return UncertainSystem((np.diag([frequency] * n + [gain] * len(d)) @ matrix).closed(STATE, n))


def _blank(shape: tuple[Any, ...], order: int) -> tuple[Array, Array, Array, Array]:
    if len(shape) != 2:
        raise InvalidValueError(f"a shape is (outputs, inputs), not {shape!r}")
    outputs, inputs = (read_count(size, "the number of outputs or inputs", 1, LARGEST) for size in shape)
    poles = np.exp(np.linspace(-1, 1, order + 2)[1:-1] * math.log(4))
    return -np.diag(poles), _seed((order, inputs)), np.zeros((outputs, order)), np.zeros((outputs, inputs))


def _modal(a: Array, b: Array, c: Array) -> tuple[Array, Array, Array]:
    """Return the real modal form, with each mode as strongly driven as it is seen."""
    poles, vectors = np.linalg.eig(a)
    columns = [[v.real, v.imag] if p.imag else [v.real] for p, v in zip(poles, vectors.T, strict=True) if p.imag >= 0]
    basis = np.array([column for group in columns for column in group]).T
    if np.linalg.cond(basis) > 1e8:
        raise InvalidValueError("the start has repeated poles, so it has no tridiagonal modal form. Use form='full'.")
    mode = np.repeat(np.arange(len(columns)), [len(group) for group in columns])
    driven, seen = (np.bincount(mode, (m**2).sum(axis=1)) for m in (np.linalg.solve(basis, b), (c @ basis).T))
    basis = basis * np.where(driven * seen > 0, (driven / np.maximum(seen, 1e-300)) ** 0.25, 1.0)[mode]
    modal = np.where(mode[:, None] == mode, np.linalg.solve(basis, a @ basis), 0.0)
    return modal, np.linalg.solve(basis, b), c @ basis
