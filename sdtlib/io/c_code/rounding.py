"""Rounds a law to the precision of its target, and measures what that changes."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np

from ...common.errors import ModelWarning, NumericalError
from ...lft.core import Lft
from ...numerics.linear import EPSILON, Array, nonzero
from .form import DeltaForm, delta_form
from .reference import frequency_response

PRECISIONS: dict[str, type[np.floating]] = {"double": np.float64, "single": np.float32}

_WARN_FROM, _REFUSE_FROM = 1e-3, 0.1
"""A change of 0.1 % in a gain or a damping ratio is far inside any margin. One of 10 % makes it another controller."""
_ON_CIRCLE = 256 * EPSILON
"""An undamped pole is computed within this of the unit circle."""
_STOP_BAND = 1e-3
"""Where a gain is below this share of its peak, as in a notch, an error is compared with that share and not with it."""
_NO_GAIN = 1e-7
"""A gain at rest below this share of the peak is taken for that of a high-pass filter, which is meant to be zero."""
_FREQUENCIES = 24
"""The response is compared at this many spaced frequencies, and at those of as many of the least damped poles."""
_LOW_FREQUENCY = 0.01
"""In radians a step. A loop crosses over near a tenth of the sampling rate, so the comparison always starts below."""
_CLEARANCE = 1e-3
"""The gain at an undamped pole has no bound, so frequencies within this share of its own are left out."""


@dataclass(frozen=True, eq=False)
class RoundedLaw:
    """A `form` with rounded coefficients, and how far it is from the law.

    `pole_error` is the largest move of a pole, as a share of its distance from the unit circle, and `response_error`
    the largest relative change of the frequency response that was found.
    """

    form: DeltaForm
    precision: str
    pole_error: float
    response_error: float


def round_law(law: Lft, precision: str) -> RoundedLaw:
    """Return the best form of an LFT in 1/z. Warn if rounding changes it, and refuse if it does so by much."""
    exact = [delta_form(law, refine) for refine in (False, True)]
    rounded = [form.rounded(PRECISIONS[precision]) for form in exact]
    if not all(np.isfinite(form.matrix).all() for form in rounded):
        raise NumericalError(f"a coefficient is too large for {precision} precision. Change the units of the signals.")
    points = _points(exact[-1])
    expected = frequency_response(law, points)
    scales = _scales(expected, points, exact[-1])

    def error(form: DeltaForm) -> float:
        shares = np.abs(form.response(points) - expected) / scales
        return float(np.where(np.isnan(shares), np.inf, shares).max())

    best = int(np.argmin([error(form) for form in rounded]))
    is_ill_conditioned = error(exact[best]) > _WARN_FROM
    advice = (
        "The law is ill-conditioned: give it in factors, or in s." if is_ill_conditioned else "Use double precision."
    )
    before, after = exact[best].poles_less_one(), rounded[best].poles_less_one()
    pole, move = _largest_move(before, after)
    change = error(rounded[best])
    findings = [
        (move, f"the pole at z = {pole:.10g} moves by {100 * move:.3g} % of its distance from the unit circle"),
        (change, f"the frequency response changes by {100 * change:.3g} %"),
    ]
    if not max(move, change) <= _WARN_FROM:
        what = " and ".join(text for share, text in findings if share > _WARN_FROM)
        if max(move, change) >= _REFUSE_FROM:
            raise NumericalError(f"the controller does not survive rounding to {precision} precision: {what}. {advice}")
        warnings.warn(ModelWarning(f"in {precision} precision, {what}. {advice}"), stacklevel=4)
    _warn_of_drift(before, after, precision)
    return RoundedLaw(rounded[best], precision, move, change)


def _beyond_circle(poles_less_one: Array) -> Array:
    """Return |z| - 1, with no loss of digits near z = 1."""
    return np.asarray((2 * poles_less_one.real + np.abs(poles_less_one) ** 2) / (np.abs(1 + poles_less_one) + 1))


def _is_undamped(poles_less_one: Array) -> Array:
    """Return whether each pole is on the unit circle. A real one near 1 is there only if it is exactly 1."""
    is_slow = (poles_less_one.imag == 0) & (poles_less_one.real > -1)
    return np.asarray(np.abs(_beyond_circle(poles_less_one)) <= np.where(is_slow, 0, _ON_CIRCLE))


def _largest_move(exact: Array, rounded: Array) -> tuple[complex, float]:
    """Return the damped pole that moves by the largest share of its distance from the unit circle, and that share."""
    is_damped = ~_is_undamped(exact)
    if not is_damped.any():
        return 0j, 0.0
    shares = np.abs(rounded - exact)[is_damped] / np.abs(_beyond_circle(exact[is_damped]))
    return 1 + exact[is_damped][shares.argmax()], float(shares.max())


def _warn_of_drift(exact: Array, rounded: Array, precision: str) -> None:
    """Warn of the undamped pole that rounding takes furthest from the unit circle. Each is given as z - 1."""
    drifts = _beyond_circle(rounded) * _is_undamped(exact)
    if np.abs(drifts).max(initial=0) > _ON_CIRCLE:
        worst = np.abs(drifts).argmax()
        cause = (
            f"in {precision} precision, the undamped pole at z = {1 + exact[worst]:.6g} leaves the unit circle: "
            f"its mode {'grows' if drifts[worst] > 0 else 'decays'} by {abs(drifts[worst]):.1e} of its size a step"
        )
        warnings.warn(ModelWarning(cause), stacklevel=5)


def _points(form: DeltaForm) -> Array:
    """Return values of z on the unit circle: from below the slowest pole to near -1, at poles, and at rest."""
    poles = form.poles_less_one()
    undamped, damped = poles[_is_undamped(poles)], poles[~_is_undamped(poles) & (poles.imag > 0)]
    sharpest = damped[np.argsort(np.abs(_beyond_circle(damped)))[:_FREQUENCIES]]
    lowest = min(form.slowest, _LOW_FREQUENCY) / 10
    angles = np.r_[np.geomspace(lowest, 3, _FREQUENCIES), np.angle(1 + sharpest), 0]
    points = np.exp(1j * angles)
    return np.asarray(points[(np.abs(points[:, None] - 1 - undamped) > _CLEARANCE * angles[:, None]).all(axis=1)])


def _scales(response: Array, points: Array, form: DeltaForm) -> Array:
    """Return the size with which the error of each entry of the response is compared."""
    gains = np.abs(response)
    # Below the slowest pole, an integrator's gain has no peak.
    peaks = np.maximum(gains, gains[np.angle(points) >= min(form.slowest, _LOW_FREQUENCY) / 2].max(axis=0))
    # An entry that cancels to nothing has no size of its own, so it takes that of its row or its column.
    peaks = np.minimum(peaks.max(axis=1, keepdims=True), peaks.max(axis=2, keepdims=True))
    is_gain_at_rest = (points == 1)[:, None, None] & (gains > _NO_GAIN * peaks)
    return nonzero(np.where(is_gain_at_rest, gains, np.maximum(gains, _STOP_BAND * peaks)))
