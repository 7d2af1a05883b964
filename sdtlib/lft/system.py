"""The uncertain system that users hold: an LFT with named signals."""

from __future__ import annotations

import copy
import functools
import numbers
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.errors import ExpressionError, IllPosedError, ImproperError, InvalidValueError, WiringError, unknown_name
from ..common.guard import entry_points
from ..numerics.linear import Array, balance, rescale
from .angles import QUARTER, harmonize, recenter, tangent
from .core import Lft, block, constant, repeat, size_text
from .expression import (
    LAPLACE,
    MAXIMUM_DEGREE,
    SHIFT,
    Dynamics,
    Expression,
    Parameter,
    Quantity,
    Tunable,
    assume_constant,
    by_name,
    variable_of,
)
from .improper import Fraction, as_fractions, differentiated, on_derivatives, with_derivatives
from .labels import label_signals, select
from .normalized import UncertaintyBlock, close_blocks, open_blocks
from .realization import quantities_in, realize, realize_fraction
from .reduction import minimize, reduce
from .time_base import common_period, continuous_only, read_period, speaking_of_z
from .transfer_matrix import without_spare_discrete_poles, without_spare_poles
from .variables import STATE

if TYPE_CHECKING:
    import control

_HIDDEN = 1e-10
"""A mode that symmetry hides is coupled by the rounding of a whole assembly, which is more than that of one entry."""


@entry_points
class UncertainSystem:
    """A linear system, in continuous or discrete time, that depends rationally on parameters and tunables.

    Build one with `tf`, `ss`, `Model.system` or arithmetic, in which numbers, arrays, expressions and python-control
    systems mix on either side. As in python-control, `*` is the series connection, and a single-channel system
    repeats to fit a larger one. Repetitions are reduced after every operation; states only by `minimal`.
    Systems that are joined must have one time base; a static gain fits any.

    Parameters
    ----------
    lft
        The `realization` of a system.
    inputs
        The names of the inputs.
    outputs
        The names of the outputs.
    quantities
        Parameters and tunables to list, even if they have no effect.
    dt
        The sampling period in seconds, or 0 for continuous time.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> k = sdt.Parameter("k", 10, percent=40)
    >>> loop = sdt.feedback(sdt.tf([18], [1, 1.8, k]), 1)
    >>> loop.repetitions
    {'k': 1}
    >>> round(float(loop.at(k=6).dcgain()), 6)
    0.75
    """

    __array_ufunc__ = None

    def __init__(
        self,
        lft: Lft,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        quantities: Iterable[Quantity] = (),
        dt: float = 0.0,
    ) -> None:
        self._dt = read_period(dt)
        self._quantities = by_name([*quantities, *(variable.quantity for variable in lft.variables)])
        self._lft = reduce(harmonize(lft))
        self._outputs = label_signals(outputs, "y", lft.shape[0])
        self._inputs = label_signals(inputs, "u", lft.shape[1])
        self._has_given_states = False

    @property
    def realization(self) -> Lft:
        """The underlying LFT, for algorithms. Its form is internal; `export` gives the documented one.

        A discrete system refuses, so that no algorithm for continuous time can take it for a continuous one.
        """
        if self._dt:
            raise continuous_only(self._dt)
        return self._lft

    @property
    def discrete_realization(self) -> Lft:
        """The underlying LFT of a discrete system, in which a state channel stands for 1/z."""
        if not self._dt and self.nstates:
            raise InvalidValueError("the system is continuous in time, and only a discrete one can be used here")
        return self._lft

    @property
    def dt(self) -> float:
        """The sampling period in seconds, or 0 for continuous time."""
        return self._dt

    @property
    def input_labels(self) -> list[str]:
        return list(self._inputs)

    @property
    def output_labels(self) -> list[str]:
        return list(self._outputs)

    @property
    def shape(self) -> tuple[int, int]:
        return self._lft.shape

    @property
    def noutputs(self) -> int:
        return self.shape[0]

    @property
    def ninputs(self) -> int:
        return self.shape[1]

    @property
    def nstates(self) -> int:
        return self._lft.states

    @property
    def quantities(self) -> Mapping[str, Quantity]:
        """Every parameter and tunable that the system was built from, including those that cancelled."""
        return MappingProxyType(self._quantities)

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {name: quantity for name, quantity in self._quantities.items() if isinstance(quantity, Parameter)}

    @property
    def tunables(self) -> dict[str, Tunable]:
        return {name: quantity for name, quantity in self._quantities.items() if isinstance(quantity, Tunable)}

    @property
    def dynamics(self) -> dict[str, Dynamics]:
        return {name: quantity for name, quantity in self._quantities.items() if isinstance(quantity, Dynamics)}

    @property
    def repetitions(self) -> dict[str, int]:
        """How often each parameter and each uncertain system occurs in the LFT; an angle counts as tan(angle/4)."""
        groups = self._lft.groups
        counts = {v.name: len(groups[v]) * (1 if v.turn in (0, QUARTER) else 2) for v in self._lft.variables}
        return {name: counts[name] for name in self._quantities if name in counts and name not in self.tunables}

    def at(self, /, **values: Any) -> control.StateSpace:
        """Return the system at the given values; what is not named stays nominal. Uncertain dynamics take a system.

        A system given as A, B, C and D keeps its states, also in sums, products and loops with others of its kind.
        Any other has states of our choice, which are scaled to similar sizes. Either way they mean the same at all
        values of parameters and tunables, so a simulation may carry them from one value to the next. python-control
        allows no dots in signal names, so they become underscores.

        Parameters
        ----------
        values
            By name: numbers in SI, or texts with a unit such as ``"30 deg"``.
        """
        nominal = {name: quantity.nominal for name, quantity in self._quantities.items()}
        lft, dt = self._fixed(nominal | values)
        if self._has_given_states:
            return _as_control(lft, self._inputs, self._outputs, dt)
        like = self._lft.opened(STATE).nominal if lft.states == self.nstates else None
        return state_space(lft, self._inputs, self._outputs, like, dt)

    def substitute(self, /, **values: Any) -> UncertainSystem:
        """Return the system with the named quantities replaced by numbers, or by expressions of other quantities.

        Parameters
        ----------
        values
            By name: numbers in SI, texts with a unit, or expressions.
        """
        self._check_names(values)
        dynamics = self.dynamics
        expressions = {
            name: value for name, value in values.items() if isinstance(value, Expression) and name not in dynamics
        }
        lft, dt = self._fixed({name: value for name, value in values.items() if name not in expressions})
        coordinates = {}
        for variable in lft.variables:
            if variable.name in expressions:
                value, quantity = expressions[variable.name], variable.quantity
                if value.is_dynamic:
                    raise ExpressionError(
                        f"{variable.name} is a constant, so no function of {variable_of(value)} can replace it"
                    )
                if variable.turn:
                    lft = recenter(lft, variable, value.at())
                    coordinates[variable] = tangent((value - value.at()) * variable.turn)
                else:
                    coordinates[variable] = realize((value - quantity.nominal) / quantity.scale)
        lft = lft.replace(coordinates)
        kept = [quantity for name, quantity in self._quantities.items() if name not in values]
        kept += assume_constant(
            quantities_in([value for name, value in expressions.items() if self._quantities[name].assumed_constant])
        )
        kept += quantities_in(list(expressions.values()))
        return with_states_of(UncertainSystem(lft, self._inputs, self._outputs, kept, dt), self)

    def _check_names(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self._quantities:
                raise unknown_name("parameter or tunable", name, self._quantities)

    def _fixed(self, values: Mapping[str, Any]) -> tuple[Lft, float]:
        """Return the LFT with these values put in, and its period, which a value of uncertain dynamics may decide."""
        self._check_names(values)
        systems = {name: values[name] for name in self.dynamics if not isinstance(values.get(name, 0), numbers.Real)}
        constants = {name: self._quantities[name].read(value) for name, value in values.items() if name not in systems}
        dt = common_period(self, *systems.values())
        try:
            lft = self._lft.fix(constants)
            for name, value in systems.items():
                with speaking_of_z(dt):
                    quantity, system = self.dynamics[name], as_system(without_period(value))
                if system.shape != quantity.shape:
                    raise WiringError(f"{name} has the shape {quantity.shape}, and its value has {system.shape}")
                lft = lft.plug(quantity, system.realization)
        except IllPosedError:
            point = [f"{n} = {v:g}" for n, v in constants.items() if v != self._quantities[n].nominal] + list(systems)
            raise IllPosedError(f"the system is ill-posed at {', '.join(point)}: it divides by zero there") from None
        return lft, dt

    def export(self) -> NormalizedLft:
        """Return M, as a python-control system, and the structure of a Δ that is normalised to [-1, 1]."""
        plant, blocks = open_blocks(self._lft, self._quantities)

        def labels(suffix: str, side: int) -> list[str]:
            return [f"{b.name}_{suffix}[{index}]" for b in blocks for index in range(b.repetitions * b.shape[side])]

        inputs, outputs = self.input_labels, self.output_labels
        m = state_space(plant, labels("w", 0) + inputs, labels("z", 1) + outputs, dt=self._dt)
        constants = tuple(name for name, quantity in self._quantities.items() if quantity.assumed_constant)
        return NormalizedLft(m, blocks, inputs, outputs, constants)

    def minimal(self) -> UncertainSystem:
        """Return the system without the states that its inputs do not reach or its outputs do not see.

        A state counts as hidden if that takes no change of an entry by more than 1e-10 of its terms. Claims of
        stability about the result say nothing about the removed states.
        """
        lft = minimize(self._lft, _HIDDEN)
        return UncertainSystem(lft, self._inputs, self._outputs, self._quantities.values(), self._dt)

    def renamed(self, inputs: Sequence[str] | None = None, outputs: Sequence[str] | None = None) -> UncertainSystem:
        """Return the system with new signal names, one for each channel.

        Parameters
        ----------
        inputs
            The new names of the inputs, or None to keep them.
        outputs
            Likewise, of the outputs.
        """
        return self._derived(self._lft, inputs or self._inputs, outputs or self._outputs)

    def _derived(self, lft: Lft, inputs: Sequence[str], outputs: Sequence[str]) -> UncertainSystem:
        """Return a system with the same states and quantities as this one."""
        return with_states_of(UncertainSystem(lft, inputs, outputs, self._quantities.values(), self._dt), self)

    def inverse(self) -> UncertainSystem:
        """Return the inverse system, which exists if the nominal gain at infinite frequency is invertible."""
        try:
            return self._derived(self._lft.inverse(), self._outputs, self._inputs)
        except IllPosedError:
            raise IllPosedError("the system has no proper inverse: its nominal D matrix is singular") from None

    def transposed(self) -> UncertainSystem:
        """Return the system whose transfer matrix is the transpose of this one's, at all constant values."""
        for variable in self._lft.variables:
            if variable.in_full_block:
                raise InvalidValueError(f"{variable.name} is a full block of uncertain dynamics, and has no transpose")
        moving = [variable.quantity for variable in self._lft.variables if self.nstates]
        return UncertainSystem(
            self._lft.T, None, None, [*self._quantities.values(), *assume_constant(moving)], self._dt
        )

    def __getitem__(self, key: tuple[Any, Any]) -> UncertainSystem:
        if not isinstance(key, tuple) or len(key) != 2:
            raise InvalidValueError("select from a system as system[outputs, inputs]")
        rows, columns = select(key[0], self._outputs, "output"), select(key[1], self._inputs, "input")
        inputs, outputs = [self._inputs[i] for i in columns], [self._outputs[i] for i in rows]
        return self._derived(self._lft[rows, columns], inputs, outputs)

    def __neg__(self) -> UncertainSystem:
        return self._derived(-self._lft, self._inputs, self._outputs)

    def __add__(self, other: Any) -> UncertainSystem:
        return in_one_time_base(_sum, self, other)

    __radd__ = __add__

    def __sub__(self, other: Any) -> UncertainSystem:
        return in_one_time_base(lambda left, right: _sum(left, -as_system(right)), self, other)

    def __rsub__(self, other: Any) -> UncertainSystem:
        return -self + other

    def __mul__(self, other: Any) -> UncertainSystem:
        return in_one_time_base(_after, self, other)

    def __rmul__(self, other: Any) -> UncertainSystem:
        return in_one_time_base(_before, self, other)

    __matmul__, __rmatmul__ = __mul__, __rmul__

    def __truediv__(self, other: Any) -> UncertainSystem:
        if hasattr(other, "den") and other.issiso() and other.num[0][0].any():
            return self * (1 / other)
        if isinstance(other, Expression):
            return self * (1 / other)
        return in_one_time_base(lambda above, below: above * as_system(below).inverse(), self, other)

    def __rtruediv__(self, other: Any) -> UncertainSystem:
        return other * self.inverse()

    def __pow__(self, exponent: int) -> UncertainSystem:
        if not isinstance(exponent, numbers.Integral) or abs(exponent) > MAXIMUM_DEGREE:
            raise InvalidValueError(f"a system's power must be a whole number up to {MAXIMUM_DEGREE}, not {exponent}")
        if self.noutputs != self.ninputs:
            raise WiringError(f"cannot raise a {size_text(self._lft)} system to a power")
        base = self.inverse() if exponent < 0 else self
        identity = UncertainSystem(constant(np.eye(self.noutputs)), dt=self._dt)
        return functools.reduce(operator.mul, [base] * abs(exponent) or [identity])

    def __repr__(self) -> str:
        parts = [f"{size_text(self._lft)}", f"{self.nstates} states"]
        if self._dt:
            parts.append(f"dt = {self._dt:g} s")
        parts += [f"{name} x{count}" for name, count in self.repetitions.items()]
        parts += [f"tunable {name}" for name in self.tunables]
        return f"<UncertainSystem: {', '.join(parts)}>"


@dataclass(frozen=True)
class NormalizedLft:
    """The upper LFT of `M` and Δ. The first inputs and outputs of `M` belong to `blocks`, in their order.

    Every function that takes a system takes this form too.

    Parameters
    ----------
    M
        A python-control state space.
    blocks
        An `UncertaintyBlock` for each quantity.
    input_labels
        The names of the inputs that are left.
    output_labels
        The names of the outputs that are left.
    assumed_constant
        The names of the blocks that must not vary in time, because M was derived with their rates at zero.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> form = sdt.tf([1], [1, sdt.Parameter("pole", 2, range=(1, 5))]).export()
    >>> form.M.A, form.blocks[0].repetitions, form.system().at().A
    (array([[-3.]]), 1, array([[-2.]]))
    """

    M: control.StateSpace
    blocks: Sequence[UncertaintyBlock]
    input_labels: Sequence[str] | None = None
    output_labels: Sequence[str] | None = None
    assumed_constant: Sequence[str] = ()

    def system(self) -> UncertainSystem:
        """Return the uncertain system that this form describes."""
        rest = self.input_labels, self.output_labels, self.assumed_constant
        return in_one_time_base(lambda plant: join(as_system(plant).realization, self.blocks, *rest), self.M)

    @property
    def ninputs(self) -> int:
        """The number of inputs that Δ leaves."""
        return int(self.M.ninputs) - sum(block.repetitions * block.shape[0] for block in self.blocks)

    @property
    def noutputs(self) -> int:
        """The number of outputs that Δ leaves."""
        return int(self.M.noutputs) - sum(block.repetitions * block.shape[1] for block in self.blocks)

    @property
    def nstates(self) -> int:
        return int(self.M.nstates)

    @property
    def dt(self) -> float:
        """The sampling period in seconds, or 0 for continuous time."""
        return common_period(self.M)

    @property
    def dynamics(self) -> list[str]:
        """The names of the blocks that are uncertain dynamics."""
        return [block.name for block in self.blocks if block.kind == "dynamics"]


def join(
    plant: Lft,
    blocks: Sequence[UncertaintyBlock],
    inputs: Any = None,
    outputs: Any = None,
    constants: Sequence[str] = (),
) -> UncertainSystem:
    """Close the first channels of a state space with the blocks, of which `constants` must not vary in time."""
    quantities = {block.name: block.quantity() for block in blocks}
    for name in constants:
        if name not in quantities:
            raise unknown_name("block", name, quantities)
    listed = [*(block.quantity() for block in blocks), *assume_constant(quantities[name] for name in constants)]
    return UncertainSystem(close_blocks(plant, blocks), inputs, outputs, listed)


def _spread(lft: Lft, shape: tuple[int, int]) -> Lft:
    """Copy a single channel to every entry, as python-control does in a sum."""
    return np.ones((shape[0], 1)) @ lft @ np.ones((1, shape[1])) if lft.shape == (1, 1) else lft


def _sum(system: UncertainSystem, term: Any) -> UncertainSystem:
    other = as_system(term)
    named = other if system.shape == (1, 1) != other.shape else system
    left, right = (_spread(part.realization, named.shape) for part in (system, other))
    total = UncertainSystem(left + right, named.input_labels, named.output_labels, shared_quantities(system, other))
    return with_states_of(total, system, other)


def _after(system: UncertainSystem, factor: Any) -> UncertainSystem:
    try:
        return _series(system, as_system(factor))
    except ImproperError:
        return _improper_series(system, as_fractions(factor), first=True)


def _before(system: UncertainSystem, factor: Any) -> UncertainSystem:
    try:
        return _series(as_system(factor), system)
    except ImproperError:
        return _improper_series(system, as_fractions(factor), first=False)


def _series(last: UncertainSystem, first: UncertainSystem) -> UncertainSystem:
    left, right = last.realization, first.realization
    input_side, output_side = first, last
    if left.shape == (1, 1) and (right.shape != (1, 1) or _is_unnamed(last)):
        left, output_side = repeat(left, right.shape[0]), first
    elif right.shape == (1, 1) and (left.shape != (1, 1) or _is_unnamed(first)):
        right, input_side = repeat(right, left.shape[1]), last
    quantities = shared_quantities(first, last)
    product = UncertainSystem(left @ right, input_side.input_labels, output_side.output_labels, quantities)
    return with_states_of(product, first, last)


def _improper_series(system: UncertainSystem, fractions: list[list[Fraction]], first: bool) -> UncertainSystem:
    """Multiply by a factor with more zeros than poles, which the signal passes `first` or last."""
    gain, orders = on_derivatives(list(zip(*fractions, strict=True)) if first else fractions)
    lft = system.realization.T if first else system.realization
    single, scalar = gain, gain.shape[0] == len(orders) == 1
    if scalar:
        gain, orders = repeat(gain, lft.shape[0]), orders * lft.shape[0]
    elif lft.shape == (1, 1):
        lft = repeat(lft, len(orders))
    elif lft.shape[0] != len(orders):
        sizes = [size_text(system.realization), f"{len(fractions)}x{len(fractions[0])}"]
        raise WiringError("cannot multiply a {} system by a {} system".format(*sizes[:: 1 if first else -1]))
    derived = with_derivatives(lft, orders)
    product, constants = gain @ derived, differentiated(derived, orders)
    if scalar:
        # It commutes while the parameters are constant, and one side often takes fewer repetitions than the other.
        other = repeat(single, lft.shape[1]) @ with_derivatives(lft.T, orders[:1] * lft.shape[1])
        product, other = reduce(product), reduce(other.T)
        if (other.states, other.order) < (product.states, product.order):
            product, constants = other, assume_constant(variable.quantity for variable in other.variables)
    whole = scalar or system.shape != (1, 1)
    inputs = system.input_labels if scalar or (whole and not first) else None
    outputs = system.output_labels if scalar or (whole and first) else None
    quantities = [*system.quantities.values(), *quantities_in(fractions), *constants]
    return UncertainSystem(product.T if first else product, inputs, outputs, quantities)


def _is_unnamed(system: UncertainSystem) -> bool:
    return system.input_labels + system.output_labels == ["u[0]", "y[0]"]


def with_states_of(system: UncertainSystem, *sources: UncertainSystem) -> UncertainSystem:
    """Mark a new system as having the user's own states, unless one of its `sources` has states of our choice."""
    system._has_given_states = all(source._has_given_states or not source.nstates for source in sources)
    return system


def shared_quantities(*systems: UncertainSystem) -> list[Quantity]:
    return [quantity for system in systems for quantity in system.quantities.values()]


def in_one_time_base(
    operation: Callable[..., UncertainSystem], *operands: Any, dt: float | None = None
) -> UncertainSystem:
    """Apply an operation that is written for continuous time to operands of any one time base, such as `dt`."""
    period = common_period(*operands, given=dt)
    with speaking_of_z(period):
        return with_period(operation(*map(without_period, operands)), period)


def with_period(system: UncertainSystem, dt: float) -> UncertainSystem:
    """Return the system with the same matrices in another time base. That is no discretisation."""
    if system.dt == dt:
        return system
    relabelled = copy.copy(system)
    relabelled._dt = dt
    return relabelled


def without_period(value: Any) -> Any:
    """Return an operand with s in the place of z, for algebra that is the same in both. Its dynamics are not kept."""
    if isinstance(value, UncertainSystem | NormalizedLft):
        return with_period(as_system(value, discrete=True), 0.0)
    if isinstance(value, Expression) and value.is_discrete:
        return Expression(value.formula.xreplace({SHIFT: LAPLACE}), value.quantities.values())
    if isinstance(value, list | tuple):
        return [without_period(entry) for entry in value]
    if isinstance(value, np.ndarray) and value.dtype == object and value.size:
        return without_period(value.tolist())
    if hasattr(value, "ninputs") and value.dt:
        try:
            return _from_control(value)
        except ImproperError:
            return type(value)(value.num, value.den, 0)
    return value


def as_system(value: Any, *, discrete: bool = False) -> UncertainSystem:
    """Return a number, an array, an expression, an exported LFT or a python-control system as an `UncertainSystem`.

    A discrete system is refused, unless the caller says by `discrete` that it knows what to do with one.
    """
    if isinstance(value, UncertainSystem):
        system = value
    elif isinstance(value, NormalizedLft):
        system = value.system()
    elif hasattr(value, "ninputs"):
        dt = common_period(value)
        if dt and not discrete:
            raise continuous_only(dt)
        with speaking_of_z(dt):
            system = with_period(_from_control(value), dt)
    else:
        common_period(value)  # It refuses z, which comes with no period here.
        system = UncertainSystem(realize(value), quantities=quantities_in(value))
    if system.dt and not discrete:
        raise continuous_only(system.dt)
    return system


def _from_control(value: Any) -> UncertainSystem:
    """Return a python-control system without its period."""
    import control

    if not isinstance(value, control.StateSpace | control.TransferFunction):
        raise InvalidValueError(
            f"a {type(value).__name__} has no state-space form; give a StateSpace or TransferFunction"
        )
    if isinstance(value, control.StateSpace):
        lft = constant(np.block([[value.A, value.B], [value.C, value.D]])).closed(STATE, value.nstates)
        return with_states_of(UncertainSystem(lft, value.input_labels, value.output_labels))
    lft = block([[realize_fraction(*fraction) for fraction in row] for row in as_fractions(value)])
    if not value.issiso():
        remove = without_spare_discrete_poles if value.dt else without_spare_poles
        lft = remove(minimize(lft), value.num_list, value.den_list)
    return UncertainSystem(lft, value.input_labels, value.output_labels)


def as_operand(value: Any) -> Any:
    """Return a python-control system as an `UncertainSystem` or, if it is a single improper one, as an expression.

    Parameters
    ----------
    value
        A python-control system.
    """
    try:
        return as_system(value, discrete=True)
    except ImproperError:
        if value.dt or not value.issiso():
            raise
        return operator.truediv(*as_fractions(value)[0][0])


Expression.as_operand = as_operand


def state_space(
    lft: Lft, inputs: Sequence[str], outputs: Sequence[str], like: Array | None = None, dt: float = 0.0
) -> control.StateSpace:
    """Return an LFT that has only states as a python-control system, scaled as suits it or the matrix `like`."""
    scale = balance(np.abs(lft.matrix if like is None else like), lft.order)
    return _as_control(Lft(rescale(lft.matrix, scale), lft.channels), inputs, outputs, dt)


def _as_control(lft: Lft, inputs: Sequence[str], outputs: Sequence[str], dt: float) -> control.StateSpace:
    import control

    def legal(labels: Sequence[str]) -> list[str] | None:
        names = [label.replace(".", "_") for label in labels]
        return names if len(set(names)) == len(names) else None

    parts = (part.copy() for part in lft.parts)
    return control.ss(*parts, dt=dt or 0, inputs=legal(inputs), outputs=legal(outputs), remove_useless_states=False)
