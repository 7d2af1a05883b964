"""The rules that turn a control law in s into one in z. In every result, the state channels stand for 1/z.

The rules are those of Franklin, Powell and Workman, Digital Control of Dynamic Systems, chapter 6. Each forms the
change of the state over one period, A - I, and adds I last. So an integrator stays exactly at 1, and a slow pole at a
high rate loses no digits to polynomial coefficients (Middleton and Goodwin 1986).
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Literal, get_args

import numpy as np
import scipy.linalg

from ..common.errors import IllPosedError, InvalidValueError
from ..numerics.linear import Array, invert, multiply
from .core import Lft, constant, diagonal
from .reduction import connected
from .variables import STATE

Method = Literal["tustin", "zoh", "matched", "backward"]
METHODS: tuple[str, ...] = get_args(Method)

_NEGLIGIBLE = 1e-12
"""A sum below this share of its terms is taken for zero: a change of coordinates leaves a few thousand roundings."""
_LARGEST_EXPONENT = 150.0
"""The product of a few factors of e to this power is still a finite number."""


def check_rule(method: str, period: float, prewarp: float | None) -> None:
    """Refuse a period or a prewarp frequency that the rule cannot take."""
    if period <= 0:
        raise InvalidValueError(f"the period must be above 0 s, not {period:g}")
    if prewarp is None:
        return
    if method != "tustin":
        raise InvalidValueError("only the method 'tustin' takes a prewarp frequency")
    if not 0 < prewarp < math.pi / period:
        raise InvalidValueError(
            f"the prewarp frequency must lie between 0 and the Nyquist frequency, {math.pi / period:g} rad/s"
        )


def not_rational(what: str, names: Iterable[str]) -> InvalidValueError:
    """Return the error for quantities that a discrete law cannot keep as variables."""
    listed = ", ".join(sorted(set(names)))
    return InvalidValueError(f"{what} depends on {listed}, which the discrete law can only take at a fixed value")


def integration_weights(method: str, period: float, prewarp: float | None) -> tuple[float, float]:
    """Return (direct, step) such that Tustin's or the backward rule puts ``direct + step / (z - 1)`` for 1/s."""
    if method == "backward":
        return period, period
    direct = period / 2 if prewarp is None else math.tan(prewarp * period / 2) / prewarp
    return direct, 2 * direct


def substitute_integrators(law: Lft, direct: float, step: float) -> Lft:
    """Put ``direct + step / (z - 1)`` in the place of each state channel. Variables stay as they are."""
    if not law.states:
        return law
    states = law.groups[STATE]
    loop, identity = direct * law.matrix[np.ix_(states, states)], np.eye(len(states))
    rates = multiply(invert(identity - loop, identity + np.abs(loop)), law.matrix[states])
    matrix = multiply(direct * law.matrix[:, states], rates, law.matrix)
    matrix[states] = step * rates
    matrix[states, states] += 1
    return Lft(matrix, law.channels)


def zero_order_hold(law: Lft, period: float) -> Lft:
    """Return the law that is exact at the samples for a held input. Only B, C and D may keep variables."""
    count = law.states
    if not count:
        return law
    matrices = law.opened(STATE)
    if matrices.order and (variables := connected(matrices[:count, :count]).variables):
        raise not_rational("with the method 'zoh', a pole", (variable.name for variable in variables))
    # The corner of this exponential is the integral of exp(A t) over one period (Van Loan 1978).
    a, augmented = matrices.nominal[:count, :count], np.eye(2 * count, k=count)
    augmented[:count, :count] = a * period
    with np.errstate(all="ignore"):
        integral = period * scipy.linalg.expm(augmented)[:count, count:]
    if not np.isfinite(integral).all():
        raise _overflow(period)
    # Rounding in the exponential must not join states that A does not join.
    integral[np.linalg.matrix_power((a != 0) | np.eye(count, dtype=bool), count) == 0] = 0
    matrix, states = matrices.matrix.copy(), matrices.order + np.arange(count)
    matrix[states] = multiply(integral, matrix[states])
    matrix[states, states] += 1
    return Lft(matrix, matrices.channels).closed(STATE, count)


def _overflow(period: float) -> InvalidValueError:
    return InvalidValueError(f"an unstable pole overflows within one period of {period:g} s")


def zeros_poles_gain(law: Lft) -> tuple[Array, Array, float]:
    """Return the zeros, the poles and the leading coefficient of a law with one input, one output and no variable."""
    a, b, c, d = law.parts
    poles, row, gain = np.linalg.eigvals(a), c, float(d[0, 0])
    derivatives: list[Array] = []
    while not gain and len(derivatives) < len(a):
        derivatives.append(row / (np.abs(row).max() or 1.0))
        gain, row = float(multiply(row, b, tolerance=_NEGLIGIBLE)[0, 0]), multiply(row, a)
    if not gain:
        return np.zeros(0), poles, 0.0
    # The zeros are the poles of the motion that keeps the output, and so its derivatives, at zero.
    motion = multiply(b, -row / gain, a)
    if derivatives:
        basis = np.linalg.svd(np.vstack(derivatives))[2][len(derivatives) :]
        motion = basis @ motion @ basis.T
    return np.linalg.eigvals(motion), poles, gain


def matched(zeros: Array, poles: Array, gain: float, period: float) -> Lft:
    """Move each pole and zero p to exp(p T), and keep the gain at low frequency, also that of an integrator.

    Zeros at infinity go to z = -1, which adds no lag. Poles at infinity, as of an ideal derivative, go to z = 0.
    """
    if not gain:
        return constant(0.0)
    (above, raised), (below, lowered) = (_matched_roots(roots, period) for roots in (zeros, poles))
    excess = len(poles) - len(zeros)
    above += [-2.0 + 0j] * max(excess, 0)
    below += [-1.0 + 0j] * max(-excess, 0)
    return _cascade(above, below, gain * raised / lowered / 2 ** max(excess, 0))


def _matched_roots(roots: Array, period: float) -> tuple[list[complex], float]:
    """Return exp(p T) - 1 for each root p, and the gain that makes the factors in z equal those in s at rest."""
    exponents = np.asarray(roots, complex) * period
    if (exponents.real > _LARGEST_EXPONENT).any():
        raise InvalidValueError(f"a pole or zero in the right half plane overflows within one period of {period:g} s")
    moved, gain = np.expm1(exponents).tolist(), 1.0 + 0j
    for exponent, root in zip(exponents.tolist(), moved, strict=True):
        if abs(exponent.imag) > math.pi and abs(root) < _NEGLIGIBLE * abs(exponent):
            raise IllPosedError(
                f"a pole or zero at {abs(exponent.imag) / period:g} rad/s folds to zero frequency, "
                "so the gain cannot be matched. Change the period."
            )
        gain *= exponent / root / period if root else 1 / period
    return moved, gain.real


def _pairs(roots: Sequence[complex]) -> list[tuple[complex, ...]]:
    """Group roots into conjugate or real pairs, smallest first. A real root that is left over comes last."""
    real = sorted((root for root in roots if not root.imag), key=abs)
    pairs: list[tuple[complex, ...]] = [(root, root.conjugate()) for root in roots if root.imag > 0]
    pairs += [tuple(real[index : index + 2]) for index in range(0, len(real), 2)]
    return sorted(pairs, key=lambda pair: (-len(pair), abs(pair[-1])))


def _cascade(zeros: Sequence[complex], poles: Sequence[complex], gain: float) -> Lft:
    """Realise as many zeros as poles, each given as z - 1, as sections of first and second order in series."""
    count, start = len(poles), 0
    matrix = np.zeros((count + 1, count + 1))
    signal = np.eye(count + 1)[count]
    for above, below in zip(_pairs(zeros), _pairs(poles), strict=True):
        last = start + len(below) - 1
        matrix[last] = signal
        matrix[start, start], matrix[last, last] = 1 + below[0].real, 1 + below[-1].real
        signal[last] = (sum(below) - sum(above)).real
        if len(below) == 2:
            # The poles stand on the diagonal. A lightly damped pair gives a rotation, and a real pair a triangle.
            size = abs(below[1]) or 1.0
            matrix[start, last], matrix[last, start] = size, -(below[0].imag ** 2) / size
            rest = (above[0] * above[1] - below[0] * below[1]).real
            signal[start] = (rest + signal[last] * below[0].real) / size
        start = last + 1
    matrix[count] = gain * signal
    return Lft(matrix, (STATE,) * count)


def in_continuous_time(law: Lft, period: Lft, lag: float = 0.5) -> Lft:
    """Put ``(1 - (1 - lag) s T) / (1 + lag s T)`` for 1/z. With a `lag` of 1/2, this undoes Tustin's rule."""
    if not law.states:
        return law
    delay = np.array([[-1 / lag, 1 / lag], [1 / lag, 1 - 1 / lag]])
    return replace_states(law, (diagonal([period.inverse(), np.eye(1)]) @ delay).closed(STATE, 1))


def replace_states(law: Lft, scalar: Lft) -> Lft:
    """Put a 1x1 function in the place of each state channel."""
    loop = range(law.states)
    return (diagonal([*[scalar] * law.states, np.eye(law.shape[0])]) @ law.opened(STATE)).close(loop, loop)
