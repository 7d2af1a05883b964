"""Functions that build and join uncertain systems."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..common.errors import IllPosedError, ImproperError, InvalidValueError, WiringError
from ..common.guard import entry_point
from . import core
from .expression import Expression, Quantity, polynomial_in_s
from .improper import as_fractions, differentiated, on_derivatives, with_derivatives
from .labels import select
from .realization import quantities_in, realize, realize_fraction
from .system import UncertainSystem, as_system, in_one_time_base, shared_quantities, with_states_of
from .time_base import read_period, speaking_of_z
from .variables import STATE

Names = Sequence[str] | None


@entry_point
def tf(
    numerator: Any,
    denominator: Any = None,
    *,
    dt: float | str | None = None,
    inputs: Names = None,
    outputs: Names = None,
) -> UncertainSystem:
    """Return a transfer function from its coefficients, highest power first, which may be expressions.

    With one argument, convert an expression of `s` or `z`, a matrix of them, or a python-control system.

    Parameters
    ----------
    numerator
        Coefficients, or the whole system.
    denominator
        Coefficients.
    dt
        The sampling period in seconds, for a function of z. A system that has another time base is refused.
    inputs
        A name for each channel, or one name for them all.
    outputs
        A name for each channel, or one name for them all.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> w = sdt.Parameter("w", 5, percent=20)
    >>> sdt.tf([w**2], [1, 0.01 * w, w**2]).repetitions
    {'w': 2}
    >>> sdt.tf(w / (sdt.s + w)).repetitions
    {'w': 1}
    >>> sdt.tf(0.5 / (sdt.z - 0.5), dt=0.1)
    <UncertainSystem: 1x1, 1 states, dt = 0.1 s>
    """
    period = None if dt is None else read_period(dt)
    if denominator is None:
        return in_one_time_base(as_system, numerator, dt=period).renamed(inputs, outputs)
    polynomials = [polynomial_in_s(numerator), polynomial_in_s(denominator)]
    with speaking_of_z(period or 0.0):
        lft = realize_fraction(*polynomials)
    return UncertainSystem(lft, inputs, outputs, quantities_in(polynomials), period or 0.0)


@entry_point
def ss(
    A: Any, B: Any, C: Any, D: Any = 0, *, dt: float | str | None = None, inputs: Names = None, outputs: Names = None
) -> UncertainSystem:
    """Return the system ``dx/dt = A x + B u, y = C x + D u``. Entries may be expressions; one D fills its matrix.

    With a period `dt`, the system is ``x[k + 1] = A x[k] + B u[k], y[k] = C x[k] + D u[k]``.

    Parameters
    ----------
    A
        The matrix of the states.
    B
        The matrix of the inputs.
    C
        The matrix of the outputs.
    D
        The direct term.
    dt
        The sampling period in seconds, for a discrete system.
    inputs
        A name for each channel, or one name for them all.
    outputs
        A name for each channel, or one name for them all.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> k = sdt.Parameter("k", 2, range=(1, 3))
    >>> sdt.ss([[0, 1], [-k, -1]], [[0], [1]], [[1, 0]])
    <UncertainSystem: 1x1, 2 states, k x1>
    """
    a, b, c, d = (np.array(matrix, dtype=object, ndmin=2) for matrix in (A, B, C, D))
    states = len(a) if a.size else 0
    if states == 0:
        return tf(d, dt=dt, inputs=inputs, outputs=outputs)
    if np.ndim(B) == 1 and b.size == states:
        b = b.T
    if d.size == 1:
        d = np.full((len(c), b.shape[1]), d.item(), dtype=object)
    shapes = [matrix.shape for matrix in (a, b, c, d)]
    if shapes != [(states, states), (states, b.shape[1]), (len(c), states), (len(c), b.shape[1])]:
        sizes = ", ".join(f"{name} is {'x'.join(map(str, shape))}" for name, shape in zip("ABCD", shapes, strict=True))
        raise InvalidValueError(f"the sizes of the matrices do not fit: {sizes}")
    entries = np.block([[a, b], [c, d]])
    if any(isinstance(entry, Expression) and entry.is_discrete for entry in entries.flat):
        raise InvalidValueError("the entries of A, B, C and D cannot depend on z")
    matrix = realize(entries)
    if matrix.states:
        raise InvalidValueError("the entries of A, B, C and D cannot depend on s")
    period = 0.0 if dt is None else read_period(dt)
    lft = matrix.closed(STATE, states)
    return with_states_of(UncertainSystem(lft, inputs, outputs, quantities_in(entries), period))


@entry_point
def feedback(forward: Any, backward: Any = 1, sign: float = -1) -> UncertainSystem:
    """Return the loop ``y = forward (u + sign * backward y)``. A single-channel `backward` acts on every channel.

    Parameters
    ----------
    forward
        The system from the input to the output.
    backward
        The system that feeds the output back.
    sign
        -1 for negative feedback, and 1 for positive.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> lag = sdt.tf([1], [1, sdt.Parameter("k", 2, range=(1, 3))])
    >>> round(float(sdt.feedback(lag, 2).at(k=3).dcgain()), 6)
    0.2
    """
    if isinstance(sign, bool) or sign not in (-1, 1):
        raise InvalidValueError(f"the sign of a feedback loop is -1 or 1, not {sign!r}")
    return in_one_time_base(functools.partial(_feedback, sign=sign), forward, backward)


def _feedback(forward: Any, backward: Any, sign: float) -> UncertainSystem:
    forward = as_system(forward)
    path = forward.realization
    gain, orders, quantities = _controller(backward)
    rows, columns = path.shape
    if gain.shape[0] == len(orders) == 1 and rows == columns:
        gain, orders = core.repeat(gain, rows), orders * rows
    if (gain.shape[0], len(orders)) != (columns, rows):
        raise WiringError(
            f"a {core.size_text(path)} system needs {columns}x{rows} feedback, not {gain.shape[0]}x{len(orders)}"
        )
    plant = np.vstack([np.eye(rows)] * 2) @ path @ np.hstack([np.eye(columns)] * 2)
    loop, constants = _close_last(plant, gain * sign, orders)
    quantities = shared_quantities(forward) + quantities + constants
    closed = UncertainSystem(loop, forward.input_labels, forward.output_labels, quantities)
    return with_states_of(closed, forward, *_with_states(backward, gain))


@entry_point
def lower_lft(plant: Any, controller: Any) -> UncertainSystem:
    """Return the lower LFT: `controller` reads the last outputs of `plant` and drives its last inputs.

    Parameters
    ----------
    plant
        The generalised plant.
    controller
        A system, a number, an array or an expression.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> float(sdt.lft([[0, 1], [1, 0.5]], -2).at().dcgain())
    -1.0
    """
    return in_one_time_base(_lower_lft, plant, controller)


def _lower_lft(plant: Any, controller: Any) -> UncertainSystem:
    plant = as_system(plant)
    gain, orders, quantities = _controller(controller)
    rows, columns = plant.noutputs - len(orders), plant.ninputs - gain.shape[0]
    if rows < 1 or columns < 1:
        raise WiringError(
            f"a {gain.shape[0]}x{len(orders)} controller leaves no input or no output "
            f"of a {core.size_text(plant.realization)} plant"
        )
    loop, constants = _close_last(plant.realization, gain, orders)
    quantities = shared_quantities(plant) + quantities + constants
    closed = UncertainSystem(loop, plant.input_labels[:columns], plant.output_labels[:rows], quantities)
    return with_states_of(closed, plant, *_with_states(controller, gain))


def _controller(value: Any) -> tuple[core.Lft, list[int], list[Quantity]]:
    """Return a controller's proper form, the number of derivatives that it reads of each input, and its quantities."""
    try:
        system = as_system(value)
    except ImproperError:
        return *on_derivatives(as_fractions(value)), quantities_in(value)
    return system.realization, [0] * system.ninputs, shared_quantities(system)


def _with_states(controller: Any, proper_form: core.Lft) -> list[UncertainSystem]:
    """Return a list with the system that gives a controller's states, if it has any."""
    if not proper_form.states:
        return []
    return [
        as_system(controller) if hasattr(controller, "nstates") and controller.nstates else UncertainSystem(proper_form)
    ]


def _close_last(plant: core.Lft, controller: core.Lft, orders: list[int]) -> tuple[core.Lft, list[Quantity]]:
    """Return the closed loop, and the quantities that its derivatives take for constants."""
    rows = plant.shape[0] - len(orders)
    controls = controller.shape[0]
    orders = [0] * rows + orders
    derived = with_derivatives(plant, orders)
    loop = core.diagonal([np.eye(rows), controller]) @ derived
    try:
        loop = loop.close(range(rows, rows + controls), range(plant.shape[1] - controls, plant.shape[1]))
    except IllPosedError:
        raise IllPosedError("the loop is ill-posed: its gain at infinite frequency is exactly 1") from None
    return loop, differentiated(derived, orders)


@entry_point
def invert(system: Any, channels: Any) -> UncertainSystem:
    """Return the system in which these inputs, and the outputs of the same numbers, change places.

    The equations stay the same: they are solved for other signals. So inverting the parent port of a `titop` model
    frees it, and inverting a child port clamps it. The names go with the signals, and inverting twice gives the system
    back.

    Parameters
    ----------
    system
        A system whose direct gain between these channels is invertible at the nominal values.
    channels
        Indices from 0, a slice, or names of inputs.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> body = sdt.titop(sdt.RigidBody(mass=10, inertia=[2, 4, 5], ports={"C": [0, 0, 0]}))
    >>> free = sdt.invert(body, range(6, 12))
    >>> free["origin.acceleration", "C.wrench"].at().D.diagonal()
    array([0.1 , 0.1 , 0.1 , 0.5 , 0.25, 0.2 ])
    """
    return in_one_time_base(functools.partial(_invert, channels=channels), system)


def _invert(value: Any, channels: Any) -> UncertainSystem:
    system = as_system(value)
    inputs, outputs = system.input_labels, system.output_labels
    chosen = select(channels, inputs, "input")
    for index in chosen:
        if index >= len(outputs):
            raise WiringError(f"the input {index} has no output to change places with: the system has {len(outputs)}")
        if chosen.count(index) > 1:
            raise WiringError(f"the channel {index} is named twice")
        inputs[index], outputs[index] = outputs[index], inputs[index]
    rows, columns = ([*chosen, *(index for index in range(size) if index not in chosen)] for size in system.shape)
    try:
        lft = system.realization[rows, columns].exchanged(len(chosen))[np.argsort(rows), np.argsort(columns)]
    except IllPosedError:
        raise IllPosedError(
            "these channels have no proper inverse: the nominal direct gain between them is singular. In a TITOP "
            "model, the port is rigidly tied to one whose acceleration is imposed, or it has no residual mass."
        ) from None
    return with_states_of(UncertainSystem(lft, inputs, outputs, system.quantities.values()), system)


@entry_point
def concatenate(rows: Sequence[Sequence[Any]]) -> UncertainSystem:
    """Return the system made of a list of rows of systems, like `numpy.block`.

    Parameters
    ----------
    rows
        Lists of systems, numbers, arrays or expressions, whose sizes fit.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> lag = sdt.tf([1], [1, sdt.Parameter("k", 2, range=(1, 3))])
    >>> sdt.concatenate([[lag, 1], [0, 2]])
    <UncertainSystem: 2x2, 1 states, k x1>
    """
    if not rows or not all(isinstance(row, list | tuple) and row for row in rows):
        raise InvalidValueError("concatenate takes a list of rows, such as [[a, b], [c, d]]")
    return in_one_time_base(_concatenate, rows)


def _concatenate(rows: Sequence[Sequence[Any]]) -> UncertainSystem:
    systems = [[as_system(entry) for entry in row] for row in rows]
    lft = core.block([[system.realization for system in row] for row in systems])
    quantities = shared_quantities(*(system for row in systems for system in row))
    inputs = [label for system in systems[0] for label in system.input_labels]
    outputs = [label for row in systems for label in row[0].output_labels]
    whole = UncertainSystem(lft, _distinct(inputs), _distinct(outputs), quantities)
    return with_states_of(whole, *(system for row in systems for system in row))


@entry_point
def append(*parts: Any) -> UncertainSystem:
    """Return the systems side by side, each with its own inputs and outputs.

    Parameters
    ----------
    parts
        Systems, numbers, arrays or expressions.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> lag = sdt.tf([1], [1, sdt.Parameter("k", 2, range=(1, 3))])
    >>> sdt.append(lag, 5)
    <UncertainSystem: 2x2, 1 states, k x1>
    """
    return in_one_time_base(_append, *parts)


def _append(*parts: Any) -> UncertainSystem:
    systems = [as_system(part) for part in parts]
    lft = core.diagonal([system.realization for system in systems])
    inputs = [label for system in systems for label in system.input_labels]
    outputs = [label for system in systems for label in system.output_labels]
    whole = UncertainSystem(lft, _distinct(inputs), _distinct(outputs), shared_quantities(*systems))
    return with_states_of(whole, *systems)


def _distinct(labels: list[str]) -> Names:
    return labels if len(set(labels)) == len(labels) else None
