"""Parameters, tunables, and the scalar expressions that they form."""

from __future__ import annotations

import copy
import math
import numbers
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar

import numpy as np
import sympy

from ..common.arguments import finite
from ..common.errors import ExpressionError, InvalidValueError, unknown_name
from ..common.guard import entry_point
from ..common.notation import Notation
from ..common.units import plain, read_measurement, split

LAPLACE = sympy.Symbol("s")
SHIFT = sympy.Symbol("z")
"""The advance by one sample. Quantities have real symbols, so one that is called z is another symbol."""
MAXIMUM_DEGREE = 64
"""The largest power to which an expression may raise one parameter, or s, counting powers of powers."""
_MOST_BITS = 20_000


class Expression:
    """A scalar function of parameters, tunables and one of the variables `s` and `z`, built with ordinary arithmetic.

    Parameters
    ----------
    formula
        The SymPy expression.
    quantities
        The parameters and tunables that it names.

    Examples
    --------
    >>> k = Parameter("k", 10, percent=40)
    >>> (k**2 / 4).at(k=8)
    16.0
    """

    as_operand: ClassVar[Callable[[Any], Any]]
    """Converts a python-control system, so that it mixes in.

    Systems are built on expressions, so `system` sets this.
    """

    def __init__(self, formula: sympy.Expr, quantities: Iterable[Quantity] = ()) -> None:
        if formula.has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo):
            raise ExpressionError("the expression divides by zero")
        if formula.has(SHIFT) and formula.has(LAPLACE):
            raise ExpressionError("cannot mix time bases: an expression may hold s or z, but not both")
        self.formula = formula
        self.quantities = by_name(quantities)

    @property
    def is_dynamic(self) -> bool:
        """Whether the expression depends on `s` or on `z`."""
        return bool(self.formula.has(LAPLACE, SHIFT))

    @property
    def is_discrete(self) -> bool:
        """Whether the expression depends on `z`."""
        return bool(self.formula.has(SHIFT))

    def at(self, /, **values: float | str) -> float:
        """Return the value of the expression, in SI.

        Parameters
        ----------
        **values : float or str
            Of parameters and tunables, by name: in SI, or as a text with a unit. What is not named stays nominal.
        """
        if self.is_dynamic:
            raise ExpressionError(f"{self} depends on {variable_of(self)}, so it is no number")
        for name in values.keys() - self.quantities.keys():
            raise unknown_name("parameter", name, self.quantities)
        point = {q.formula: _exact(q.read(values.get(name, q.nominal))) for name, q in self.quantities.items()}
        result = self.formula.xreplace(point).evalf(20)
        if not result.is_real or not math.isfinite(result):
            raise ExpressionError(f"{self} has no finite real value at these parameter values")
        return float(result)

    def _combine(self, operation: Callable[[Any, Any], Any], other: Any, reflected: bool = False) -> Any:
        if not isinstance(other, Expression | numbers.Real):
            if not hasattr(other, "ninputs") or hasattr(other, "quantities"):
                return NotImplemented
            system = Expression.as_operand(other)
            return operation(system, self) if reflected else operation(self, system)
        other = as_expression(other)
        left, right = (other, self) if reflected else (self, other)
        quantities = [*left.quantities.values(), *right.quantities.values()]
        return Expression(operation(left.formula, right.formula), quantities)

    def __add__(self, other: Any) -> Any:
        return self._combine(operator.add, other)

    def __radd__(self, other: Any) -> Any:
        return self._combine(operator.add, other, reflected=True)

    def __sub__(self, other: Any) -> Any:
        return self._combine(operator.sub, other)

    def __rsub__(self, other: Any) -> Any:
        return self._combine(operator.sub, other, reflected=True)

    def __mul__(self, other: Any) -> Any:
        return self._combine(operator.mul, other)

    def __rmul__(self, other: Any) -> Any:
        return self._combine(operator.mul, other, reflected=True)

    def __truediv__(self, other: Any) -> Any:
        return self._combine(operator.truediv, other)

    def __rtruediv__(self, other: Any) -> Any:
        return self._combine(operator.truediv, other, reflected=True)

    def __neg__(self) -> Expression:
        return Expression(-self.formula, self.quantities.values())

    def __pos__(self) -> Expression:
        return self

    def __pow__(self, exponent: Any) -> Expression:
        if not isinstance(exponent, numbers.Real) or not finite(exponent, "a power").is_integer():
            raise ExpressionError(
                f"only whole powers of {self} have a linear fractional form, not the power {exponent}. "
                "Make the root itself the parameter, and square it where needed."
            )
        power = int(float(exponent))
        if abs(power) * max(_degree(self.formula), 1) > MAXIMUM_DEGREE:
            raise ExpressionError(f"the power {power:g} takes the degree above the limit of {MAXIMUM_DEGREE}")
        if longest_number(self.formula) * abs(power) > _MOST_BITS:
            raise ExpressionError(f"the power {power:g} gives a number too large to compute with")
        return Expression(self.formula**power, self.quantities.values())

    def __rpow__(self, base: Any) -> Expression:
        raise ExpressionError(f"an exponent must be a whole number, not {self}")

    def __repr__(self) -> str:
        rounded = {n: sympy.Float(n, 6) for n in self.formula.atoms(sympy.Rational) if n.q != 1 or abs(n.p) > 1e15}
        return str(sympy.sstr(self.formula.xreplace(rounded), full_prec=False))


class Quantity(Expression):
    """A named real number with a nominal value and a range: the base of `Parameter` and `Tunable`."""

    assumed_constant = False
    """Whether the system that lists this copy of the quantity is only right while the quantity is constant."""
    notation: Notation | None = None
    """The unit in which it was written, if any. Tables show its values in that unit."""

    def __init__(self, name: str, nominal: float, bounds: tuple[float, float], unit: str) -> None:
        if not isinstance(name, str) or not name:
            raise InvalidValueError(f"a parameter or tunable needs a name, not {name!r}")
        if not bounds[0] <= nominal <= bounds[1]:
            raise InvalidValueError(f"{name} = {nominal:g} lies outside its range [{bounds[0]:g}, {bounds[1]:g}]")
        self._definition = (type(self).__name__, name, nominal, bounds)
        self._unit = unit
        super().__init__(sympy.Symbol(name, real=True), [self])

    @property
    def name(self) -> str:
        return self._definition[1]

    @property
    def nominal(self) -> float:
        return self._definition[2]

    @property
    def range(self) -> tuple[float, float]:
        return self._definition[3]

    @property
    def unit(self) -> str:
        """The SI unit; empty if it was not given."""
        return self._unit

    def read(self, value: Any) -> float:
        """Return a value for this quantity in SI.

        Parameters
        ----------
        value : float or str
            A number in SI, or a text with a unit, which must suit the quantity's own.
        """
        return read_measurement(value, self.name, self._unit or None)[0]

    @property
    def scale(self) -> float:
        """A typical change of the value."""
        raise NotImplementedError

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Quantity) and self._definition == other._definition

    def __hash__(self) -> int:
        return hash(self._definition)

    def describe(self) -> str:
        return f"{type(self).__name__}({self.name!r}, {self.nominal:g}, range=({self.range[0]:g}, {self.range[1]:g}))"


class Parameter(Quantity):
    """An uncertain real constant. Give exactly one of `percent`, `plus_minus` and `range`.

    Parameters
    ----------
    name : str
        By which results, and `UncertainSystem.at`, refer to it.
    nominal : float or str
        In SI, or a text with a unit, as are `plus_minus` and the ends of `range`. Hz and rpm become rad/s.
    percent : float
        How far it may lie from the nominal value, in per cent of that.
    plus_minus : float or str
        How far it may lie from the nominal value.
    range : tuple
        The lowest and the highest value. The nominal one need not be in the middle.
    unit : str
        The SI unit, if the values are plain numbers.

    Examples
    --------
    >>> Parameter("k", 10, percent=40).range
    (6.0, 14.0)
    >>> Parameter("delay", "20 ms", plus_minus="5 ms").range
    (0.015, 0.025)
    """

    def __init__(
        self,
        name: str,
        nominal: float | str,
        *,
        percent: float | None = None,
        plus_minus: float | str | None = None,
        range: tuple[float | str, float | str] | None = None,
        unit: str = "",
    ) -> None:
        values = _Values(unit)
        nominal = values.read(nominal, f"the nominal value of {name}")
        if sum(spread is not None for spread in (percent, plus_minus, range)) != 1:
            raise InvalidValueError(f"{name} needs exactly one of percent, plus_minus and range")
        if range is None:
            if percent is None:
                spread = values.read(plus_minus, f"the spread of {name}")
            else:
                spread = finite(percent, f"the spread of {name}") * (abs(nominal) / 100)
            if spread <= 0:
                advice = "A percentage of 0 is 0: use plus_minus." if percent and not nominal else "Make it positive."
                raise InvalidValueError(f"the spread of {name} is {spread:g}. {advice}")
            range = (nominal - spread, nominal + spread)
        bounds = values.read_range(name, range)
        finite(bounds[1] - bounds[0], f"the width of the range of {name}")
        super().__init__(name, nominal, bounds, values.unit)
        self.notation = values.notation

    @property
    def scale(self) -> float:
        return (self.range[1] - self.range[0]) / 2


class Tunable(Quantity):
    """A real number that `tune` may choose. Everywhere else it keeps its `initial` value.

    Parameters
    ----------
    name : str
        By which results refer to it.
    initial : float or str
        In SI, or a text with a unit, as are the ends of `range`.
    range : tuple, optional
        The lowest and the highest value, which may be infinite.
    unit : str
        The SI unit, if the values are plain numbers.

    Examples
    --------
    >>> Tunable("lag", "50 ms", range=(0, "1 s")).range
    (0.0, 1.0)
    """

    def __init__(
        self, name: str, initial: float | str, *, range: tuple[float | str, float | str] | None = None, unit: str = ""
    ) -> None:
        values = _Values(unit)
        initial = values.read(initial, f"the initial value of {name}")
        bounds = (-math.inf, math.inf) if range is None else values.read_range(name, range)
        super().__init__(name, initial, bounds, values.unit)
        self.notation = values.notation

    @property
    def initial(self) -> float:
        return self.nominal

    @property
    def scale(self) -> float:
        return abs(self.nominal) or min(1.0, self.range[1] - self.range[0])


class Dynamics(Quantity):
    """The name and shape of a stable system with a peak gain of at most 1. As a number, it is that constant gain."""

    def __init__(self, name: str, shape: tuple[int, int]) -> None:
        self.shape = shape
        super().__init__(name, 0.0, (-1.0, 1.0), "")

    @property
    def scale(self) -> float:
        return 1.0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Dynamics) and (self.name, self.shape) == (other.name, other.shape)

    def __hash__(self) -> int:
        return hash((self.name, self.shape))

    def describe(self) -> str:
        return f"UncertainDynamics({self.name!r}, shape={self.shape})"


class _Values:
    """Reads the numbers that define one quantity. The first unit among them is the one that the others must suit."""

    def __init__(self, unit: str) -> None:
        self.unit = unit
        self.notation: Notation | None = None

    def read(self, value: Any, what: str) -> float:
        number, unit = read_measurement(value, what, self.unit or None)
        self.unit = self.unit or unit or ""
        self.notation = self.notation or Notation.of(value, unit)
        return number

    def read_range(self, name: str, bounds: Any) -> tuple[float, float]:
        try:
            low, high = (self._end(end, name) for end in bounds)
        except InvalidValueError:
            raise
        except (TypeError, ValueError, OverflowError):
            raise InvalidValueError(f"the range of {name} must be two numbers, not {bounds!r}") from None
        if not low < high:
            raise InvalidValueError(
                f"the range of {name} must go from a lower to a higher value, not {low:g} to {high:g}"
            )
        return low, high

    def _end(self, end: Any, name: str) -> float:
        return self.read(end, f"the range of {name}") if isinstance(end, str) and split(plain(end)) else float(end)


def _exact(value: Any) -> sympy.Expr:
    """The decimal that prints as `value`, so that 0.1 + 0.2 cancels against 0.3."""
    return sympy.Rational(repr(finite(value, "a coefficient")))


def longest_number(formula: sympy.Expr) -> int:
    """Return the most bits that a numerator or denominator in the formula takes."""
    return max((max(abs(n.p), n.q).bit_length() for n in formula.atoms(sympy.Rational)), default=0)


def _degree(formula: sympy.Expr) -> int:
    if formula.is_Pow and formula.exp.is_Integer:
        return abs(int(formula.exp)) * _degree(formula.base)
    return max((_degree(part) for part in formula.args), default=int(formula.is_Symbol))


def by_name(quantities: Iterable[Quantity]) -> Mapping[str, Quantity]:
    """Index quantities by name, and refuse two different ones that share a name."""
    found: dict[str, Quantity] = {}
    for quantity in quantities:
        known = found.setdefault(quantity.name, quantity)
        if known != quantity:
            raise InvalidValueError(f"{known.describe()} and {quantity.describe()} share a name. Rename one.")
        if quantity.assumed_constant:
            found[quantity.name] = quantity
    return found


def assume_constant(quantities: Iterable[Quantity]) -> list[Quantity]:
    """Return marked copies of the quantities. The mark passes to every system that is built from one with them."""
    copies = [copy.copy(quantity) for quantity in quantities]
    for quantity in copies:
        quantity.assumed_constant = True
    return copies


def as_expression(value: Any) -> Expression:
    """Return a number or an expression as an expression."""
    return value if isinstance(value, Expression) else Expression(_exact(value))


def variable_of(expression: Expression) -> str:
    """Return the name of the variable of a dynamic expression, for a message."""
    return "z" if expression.is_discrete else "s"


def polynomial_in_s(coefficients: Any) -> Expression:
    """Return the polynomial with these coefficients, highest power first."""
    entries = np.array(coefficients, dtype=object, ndmin=1)
    if entries.ndim != 1 or not entries.size:
        raise InvalidValueError("a polynomial is a flat list of coefficients, highest power first")
    terms = [as_expression(entry) for entry in entries[::-1]]
    for term in terms:
        if term.is_dynamic:
            raise InvalidValueError(
                f"a coefficient cannot depend on {variable_of(term)}. "
                "Give the whole transfer function as one expression."
            )
    formula = sympy.Add(*(term.formula * LAPLACE**power for power, term in enumerate(terms)))
    return Expression(formula, [quantity for term in terms for quantity in term.quantities.values()])


def _circular(name: str, angle: Any) -> Any:
    if isinstance(angle, Expression):
        if angle.is_dynamic:
            raise ExpressionError(f"{name}({angle}) is not a rational function of {variable_of(angle)}")
        return Expression(getattr(sympy, name)(angle.formula), angle.quantities.values())
    return getattr(math, name)(finite(angle, "an angle"))


@entry_point
def sin(angle: Any) -> Any:
    """Return the sine of a number, or of a sum of multiples of parameters, which then count as angles.

    Parameters
    ----------
    angle
        In radians.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> round(sdt.sin(sdt.Parameter("tilt", 0, range=(-1, 1))).at(tilt=0.5), 4)
    0.4794
    """
    return _circular("sin", angle)


@entry_point
def cos(angle: Any) -> Any:
    """Return the cosine of a number, or of a sum of multiples of parameters, which then count as angles.

    Parameters
    ----------
    angle
        In radians.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> float(sdt.cos(sdt.Parameter("tilt", 0, range=(-1, 1))).at(tilt=0))
    1.0
    """
    return _circular("cos", angle)


s = Expression(LAPLACE)
z = Expression(SHIFT)
