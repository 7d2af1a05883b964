"""The proof that a Hermitian form stays positive on the graph of M(jw), at every frequency of a band.

The form goes linearly from one matrix to another as the frequency crosses the band. The band is cut into intervals,
and on each, with x in [-1, 1] as the position in it:

1. The states are a polynomial in x, plus an error with a known bound (`resolvent`).
2. On the graph of that polynomial, the form is a matrix polynomial in x. The error can lower it by at most a number,
   the `loss`, times the identity.
3. A polynomial is a weighted mean of its Bernstein coefficients. So if each of those, less the loss, is positive
   definite, the form is positive on the whole interval.

All three steps bound their rounding. No eigenvalue or root is trusted, and no frequency is sampled.
docs/theory/bands.md has the derivation.
"""

from __future__ import annotations

import enum
import functools
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..common.budget import check_time
from .damping import damped
from .enclosure import Enclosure, concatenate, downward, product_rounding, upper_product, upward
from .frozen import frequency_response
from .linear import Array, adjoint
from .modal import EnclosedParts, Modes, centers
from .peaks import Band
from .polynomials import Polynomial, inner_product, times
from .positivity import is_positive_definite, normalizing_inputs
from .resolvent import Intervals, Resolvent

Forms = tuple[Enclosure, Enclosure]

_MIDDLE_AND_SLOPE = np.array([[0.5, 0.5], [-0.5, 0.5]])
"""Turns the values at x = -1 and x = 1 into the coefficients of 1 and of x."""
_LARGE_CLUSTER, _QUICK_CONDITION = 12, 1e6
"""From this many states, a cluster takes most of the test's time. Poles up to that condition number then leave it."""
_QUICK_NOISE, _QUICK_TRIES = 0.05, 4
"""That form is given up for a band where rounding costs it this loss, and for good after so many in a row."""
_NARROW = 0.05
"""The share of a band below which a series that still diverges makes that form not worth more cuts."""
_MANY_INPUTS = 30
"""From this many inputs, damping the resonances near a band takes less time than the intervals that it saves."""
_DAMPED_NOISE = 0.4
"""That try is given up where rounding costs it this loss."""
_FAINT_LOSS = 0.01
"""The states whose errors together cannot lose more than this get only a rough bound on their effect."""


@dataclass(frozen=True)
class _Policy:
    """How the work on one band is arranged. A poor choice can make a proof slow or make it fail, but not wrong.

    Losses are relative to the form, which is scaled to about 1 in the middle of each interval.
    """

    degree: int
    """Of the polynomial for the states."""
    most_parts: int
    """An interval that fails is cut into at most this many."""
    batch: int
    """So many intervals are examined as one stack."""
    bernstein_parts: tuple[int, ...] = (1,)
    """Step 3 is tried with the interval in so many parts. More parts lose less, and may spare it a cut."""
    wanted_loss: float = 0.3
    """An interval is cut into so many parts that their loss should be this."""
    excessive_loss: float = 0.7
    """With an estimate above this, the costly steps 2 and 3 are not tried."""
    negligible_noise: float = 0.02
    negligible_loss: float = 4e-4
    """If the loss to rounding exceeds the first, or the loss to the series is below the second, cutting an interval may
    not help. Its middle is then tested by itself."""
    most_intervals: int = 5000
    """After these the band is given up, so that the caller adds a node."""

    @classmethod
    def of(cls, modes: Modes) -> _Policy:
        """With small matrices most of the cost is Python's own, which a large stack of intervals shares.

        Python's cost dominates up to about 400 entries an interval. A stack of 50,000 entries still fits in the cache.
        """
        entries = (len(modes.a) + len(modes.d)) * (modes.d.shape[1] + len(modes.cluster))
        if entries <= 400:
            return cls(degree=5, most_parts=12, batch=128)
        return cls(
            degree=3, most_parts=3, batch=max(50_000 // entries, 1), bernstein_parts=(1, 3), negligible_noise=0.2
        )


class _Failure(enum.Enum):
    NEGATIVE = "the form is not positive, in floating point"
    ROUNDING = "the form looks positive, but by less than the radii of the enclosures"
    WORK = "the band needs too many intervals"


def blend_weights(low: float, high: float) -> Array:
    """Return the weight of each end of a band, which puts the middle of the blend at their geometric mean."""
    if math.isinf(high):
        return np.array([1.0, low if low < math.inf else 1.0])
    return 1 / np.sqrt([low or high or 1.0, high or 1.0])


def _ratios(low: float, high: float) -> Enclosure:
    """Write both ends of a band as rows (numerator, denominator); infinity is (1, 0)."""
    ends = np.array([[1.0, 0.0] if math.isinf(end) else [end, 1.0] for end in (low, high)])
    return Enclosure(ends) * blend_weights(low, high)[:, None]


def between(low: float, high: float, share: float) -> float:
    """Return the frequency at which the blend has gone `share` of the way from `low` to `high`."""
    numerator, denominator = np.array([1 - share, share]) @ _ratios(low, high).center
    return float(numerator / denominator) if denominator else math.inf


def warped(frequency: float, corner: float | None) -> float:
    """Return where on the axis a system with this `corner` has its response for a frequency."""
    return frequency if corner is None else frequency / (frequency + corner)


class BandTest:
    """Proves forms positive on the graph of one system, band by band. Work ends with `OutOfTime` at the `deadline`.

    With a positive `corner`, the response for the frequency w is the system's at ``w / (w + corner)``. Such a system
    is best given in the states of `modal_basis`, since no other modal form is sought for it.
    """

    def __init__(self, parts: EnclosedParts, deadline: float = math.inf, corner: float | None = None) -> None:
        self.parts, self._deadline, self._corner = parts, deadline, corner
        self._quick_tries = _QUICK_TRIES

    @functools.cached_property
    def _modes(self) -> Modes | None:
        return Modes.of(self.parts) if self._corner is None else None

    @functools.cached_property
    def _quick_modes(self) -> Modes | None:
        """A modal form that spends more digits to take a large cluster apart, as that of a delay's approximant."""
        if self._corner is not None:
            return Modes.as_modal(self.parts)
        if self._modes is None or len(self._modes.cluster) < _LARGE_CLUSTER:
            return None
        modes = Modes.of(self.parts, _QUICK_CONDITION)
        return modes if modes and modes.count > self._modes.count else None

    @property
    def modes(self) -> Modes | None:
        """The modal form that serves estimates best."""
        return self._quick_modes or self._modes

    def estimate(self, frequency: float, inputs: Array | None = None) -> Array:
        """Estimate the response, or its product with `inputs`, less accurately than a direct solve would."""
        modes, frequency = self.modes, warped(frequency, self._corner)
        if modes and frequency < math.inf:
            return modes.response(frequency, inputs)
        response = frequency_response(*centers(self.parts), frequency)
        return response if inputs is None else response @ inputs

    def looks_positive(self, band: Band, forms: Forms, share: float) -> bool:
        """Estimate, with no proof, whether the blend is positive on the graph at a share of the way through a band."""
        return _looks_positive(self.parts, warped(between(*band, share), self._corner), forms, share, self.modes)

    @functools.cached_property
    def _may_damp(self) -> bool:
        modes = self.modes
        return modes is not None and modes.d.shape[1] >= _MANY_INPUTS

    def _run_damped(self, band: Band, forms: Forms) -> tuple[float | None, _Failure | None]:
        """Try the test with the resonances near the band damped, which is quicker where there are any."""
        assert self.modes
        ends = warped(band[0], self._corner), warped(band[1], self._corner)
        if not (found := damped(self.modes, ends, (forms[0].center + forms[1].center) / 2)):
            return 0.5, _Failure.WORK
        modes, own = found.modes, (found.form(forms[0]), found.form(forms[1]))
        test = _IntervalTest((modes.a, modes.b, modes.c, modes.d), band, own, self._corner, modes)
        return test.run(self._deadline, _DAMPED_NOISE)

    def unproven_share(self, band: Band, forms: Forms) -> float | None:
        """Return None if the system has no pole in the band, and the blend of the forms is positive on its graph.

        Otherwise return a share of the way through the band at which that is not proven. The forms are Hermitian
        matrices in the outputs followed by the inputs. The band may be one frequency, even infinity.
        """
        low, high = band
        if not 0 <= low <= high or (low, high) == (0, math.inf):
            raise ValueError(f"from {low:g} to {high:g} rad/s is no band over which two forms can be blended")
        test = functools.partial(_IntervalTest, self.parts, band, forms, self._corner)
        with np.errstate(all="ignore"):
            if low < high < math.inf and self._may_damp:
                share, failure = self._run_damped(band, forms)
                if share is None or (failure is _Failure.NEGATIVE and not self.looks_positive(band, forms, share)):
                    return share
            if self._quick_tries and self._quick_modes:
                share, failure = test(self._quick_modes).run(self._deadline, _QUICK_NOISE)
                if failure in (None, _Failure.NEGATIVE):
                    self._quick_tries = _QUICK_TRIES
                    return share
                self._quick_tries -= 1
            if self._modes:
                share, failure = test(self._modes).run(self._deadline)
                if failure is not _Failure.ROUNDING:
                    return share
            # The given states are slower to work in, but terms that cancel in a modal form may not do so in them.
            return test(Modes.as_given(self.parts)).run(self._deadline)[0]


def _looks_positive(
    parts: EnclosedParts, frequency: float, forms: Forms, share: float, modes: Modes | None = None
) -> bool:
    """The response from the `modes` is quicker, but only that from the given states is trusted to say no."""
    form = (1 - share) * forms[0].center + share * forms[1].center
    try:
        with np.errstate(all="ignore"):
            if (
                modes
                and frequency < math.inf
                and np.isfinite(normalizing_inputs(modes.response(frequency), form)).all()
            ):
                return True
        return bool(np.isfinite(normalizing_inputs(frequency_response(*centers(parts), frequency), form)).all())
    except np.linalg.LinAlgError:
        return False


@dataclass(frozen=True)
class _Findings:
    """For each interval of a stack: whether it is proven, and advice for those that are not."""

    is_proven: Array
    looks_positive: Array
    is_noisy: Array
    loss: Array
    noise: Array


class _IntervalTest:
    """The test of one band, in one choice of states.

    An interval is held as the weights of the band's two ends (last axis) at each of its own two ends. These stay
    accurate however near to either end of the band it lies. Neighbours share their ends, so no frequency is left out.
    """

    def __init__(self, parts: EnclosedParts, band: Band, forms: Forms, corner: float | None, modes: Modes) -> None:
        self._parts, self._modes, self._band, self._forms, self._corner = parts, modes, band, forms, corner
        self._ratios, self._coupling, self._policy = _ratios(*band), modes.coupling, _Policy.of(modes)
        if corner is not None:
            self._ratios = self._ratios @ np.array([[1.0, 1.0], [0.0, corner]])
        self._both_forms = concatenate([form.reshape(1, -1) for form in forms])

    def run(self, deadline: float, most_noise: float = math.inf) -> tuple[float | None, _Failure | None]:
        """Give up if an interval fails, and more than `most_noise` of its loss is due to rounding.

        With such a limit, also give up if the series diverges even on a narrow interval.
        """
        policy, pending, examined = self._policy, np.eye(2)[None], 0
        while len(pending):
            check_time(deadline)
            batch, pending = pending[: policy.batch], pending[policy.batch :]
            examined += len(batch)
            findings, has_probed = self._examine(batch), False
            for index in np.flatnonzero(~findings.is_proven):
                ends = batch[index]
                middle = ends.mean(axis=0)
                share = float(middle[1] / middle.sum())
                # In `findings` a disc may have stood for a mode, so a failure is confirmed with the full response.
                frequency = warped(between(*self._band, share), self._corner)
                if not (findings.looks_positive[index] or _looks_positive(self._parts, frequency, self._forms, share)):
                    return share, _Failure.NEGATIVE
                diverges = (
                    not findings.loss[index] < math.inf and np.ptp(ends[:, 1]) < _NARROW and most_noise < math.inf
                )
                if self._is_one_point(ends) or most_noise < findings.noise[index] < math.inf or diverges:
                    return share, _Failure.ROUNDING
                if findings.is_noisy[index] and not has_probed:
                    has_probed = True
                    if not self._examine(np.array([[middle, middle]])).is_proven[0]:
                        return share, _Failure.ROUNDING
                if examined > policy.most_intervals:
                    return share, _Failure.WORK
                pending = np.concatenate([self._cut(ends, findings.loss[index]), pending])
        return None, None

    def _is_one_point(self, ends: Array) -> bool:
        """Whether the ends of an interval differ only in their last digits, or by less than any model could."""
        return self._band[0] == self._band[1] or bool(np.allclose(ends[0], ends[1], rtol=1e-14, atol=1e-60))

    def _cut(self, ends: Array, loss: float) -> Array:
        policy = self._policy
        wanted = (loss / policy.wanted_loss) ** (1 / (policy.degree + 1)) if loss < math.inf else math.inf
        shares = np.linspace(0, 1, 1 + math.ceil(min(max(wanted, 2), policy.most_parts)))[:, None]
        points = (1 - shares) * ends[0] + shares * ends[1]
        return np.stack([points[:-1], points[1:]], axis=1)

    def _examine(self, ends: Array) -> _Findings:
        modes, policy = self._modes, self._policy
        weights = Enclosure(_MIDDLE_AND_SLOPE) @ ends
        form = (weights @ self._both_forms).reshape(len(ends), 2, *self._forms[0].shape)

        # Step 1. The inputs are taken in a basis in which the form is about the identity.
        resolvent = Resolvent(modes, self._coupling, _intervals(ends, weights, self._ratios), policy.degree)
        response = modes.c.center @ resolvent.at_center(modes.b.center) + modes.d.center
        inputs = Polynomial.constant(normalizing_inputs(response, form.center[:, 0]))
        has_basis = np.asarray(np.isfinite(inputs.size).all(axis=1))
        sources = times(modes.b, inputs)
        truncation, echoes = resolvent.errors(sources.largest[..., None])
        estimate = _estimated_loss(form.center[:, 0], response, inputs.terms[:, 0], modes.c, truncation[..., 0])
        if not (estimate < policy.excessive_loss).any():
            return _Findings(
                np.zeros_like(has_basis), has_basis, np.zeros_like(has_basis), estimate, np.zeros(len(ends))
            )

        # Step 2.
        outputs = times(modes.c, resolvent.states(sources)) + times(modes.d, inputs)
        powers, rounding, gradient = _on_graph(form, outputs, inputs)
        loss, series_loss = _losses(form, gradient, modes.c, np.dstack([upward(truncation + echoes), truncation])).T

        # Step 3. With no inputs the coefficients are empty, and only a finite loss shows that the interval has no pole.
        is_proven = np.zeros(len(ends), bool)
        for parts in policy.bernstein_parts:
            if len(tried := np.flatnonzero(~is_proven & (loss < math.inf))):
                is_proven[tried] = _stays_above(powers[tried], upward(loss + rounding)[tried], parts)
        noise = loss - series_loss + rounding
        is_noisy = ~(noise < policy.negligible_noise) | (series_loss < policy.negligible_loss)
        return _Findings(np.asarray(is_proven), has_basis, is_noisy, series_loss, noise)


def _influential(rough_losses: Array) -> Array:
    """Return the states whose rough loss, in some interval (first axis), is too large to leave it at that."""
    return np.flatnonzero(~(rough_losses * rough_losses.shape[1] < _FAINT_LOSS).all(axis=0))


def _estimated_loss(form: Array, response: Array, inputs: Array, c: Enclosure, errors: Array) -> Array:
    """Estimate the loss cheaply, from the middle of each interval."""
    gradient = form[:, : len(c)] @ np.concatenate([response @ inputs, inputs], axis=1)
    near = _influential(np.linalg.norm(gradient, axis=2) @ c.modulus * errors)
    return np.asarray(2 * np.vecdot(np.linalg.norm(adjoint(c.center[:, near]) @ gradient, axis=2), errors[:, near]))


def _intervals(ends: Array, weights: Enclosure, ratios: Enclosure) -> Intervals:
    line, at_ends = weights @ ratios, ends @ ratios.center
    frequencies = at_ends[..., 0] / at_ends[..., 1]
    return Intervals(line[..., 0], line[..., 1], downward(frequencies.min(axis=1)), upward(frequencies.max(axis=1)))


def _on_graph(form: Enclosure, outputs: Polynomial, inputs: Polynomial) -> tuple[Array, Array, Polynomial]:
    """Return the coefficients of 1, x, x²... in the form on the pairs (outputs, inputs), their error, and the gradient.

    With y the outputs and u the inputs, the form is the Hermitian part of ``y* (F_yy y + 2 F_yu u) + u* F_uu u``, and
    its gradient in the outputs is ``F_yy y + F_yu u``. The error bounds a norm.
    """
    _, terms, rows, _ = outputs.terms.shape
    from_inputs = times(form[..., rows:], inputs)
    crossed = from_inputs.rows(slice(rows))
    gradient = times(form[..., :rows, :rows], outputs) + crossed
    powers, first_size, first_error = inner_product(outputs, gradient + crossed)
    line, second_size, second_error = inner_product(inputs, from_inputs.rows(slice(rows, None)))
    powers[:, :2] += line
    # No weight of a power in a Bernstein coefficient exceeds 1. The four further roundings are those of the sum above,
    # and in `_stays_above` of the weights, of the Hermitian part, and of the shift of the diagonal.
    rounding = product_rounding(2 * terms + 4) * (first_size + second_size)
    return powers, upward(first_error + second_error + rounding), gradient


def _stays_above(powers: Array, floor: Array, parts: int) -> Array:
    """Whether the Hermitian part of each polynomial exceeds its floor, by its Bernstein coefficients on equal parts."""
    count, terms, size, _ = powers.shape
    half = (_half_bernstein(terms - 1, parts) @ powers.reshape(count, terms, size**2)).reshape(
        count, parts * (terms - 1) + 1, size, size
    )
    coefficients, diagonal = half + adjoint(half), np.arange(size)
    coefficients[..., diagonal, diagonal] -= floor[:, None, None]
    return np.asarray(is_positive_definite(coefficients).all(axis=1))


@functools.cache
def _half_bernstein(degree: int, parts: int) -> Array:
    """Return half the matrix that turns the terms in 1, x, x²... into Bernstein coefficients on parts of [-1, 1].

    On a part from a to b, coefficient j of x^k is the mean of all products of k out of `degree` numbers, of which j
    are b and the others a. Neighbouring parts share a coefficient. Each entry is exact before its one rounding.
    """

    def coefficient(part: int, j: int, k: int) -> float:
        a, b = (Fraction(2 * end, parts) - 1 for end in (part, part + 1))
        products = (math.comb(j, i) * math.comb(degree - j, k - i) * b**i * a ** (k - i) for i in range(k + 1))
        return float(sum(products) / (2 * math.comb(degree, k)))

    rows = [(0, 0), *((part, j) for part in range(parts) for j in range(1, degree + 1))]
    return np.array([[coefficient(part, j, k) for k in range(degree + 1)] for part, j in rows])


def _losses(form: Enclosure, gradient: Polynomial, c: Enclosure, errors: Array) -> Array:
    """Bound the change of the form, for inputs of unit length, if each state is off by at most a column of `errors`.

    With e the error of the states, the change is ``2 Re (e* C* gradient) + e* C* F_yy C e``.
    """
    rows, sizes = len(c), c.magnitude
    effects = upper_product(gradient.largest, sizes)
    near = _influential(effects * errors[..., 0])
    effects[:, near] = times(c[:, near].H, gradient).largest
    moved = upper_product(sizes, errors)
    curvature = upward(form[..., :rows, :rows].magnitude.sum(axis=1))
    linear_error = upper_product(effects[:, None], errors)[:, 0]
    quadratic_error = upward((moved * upper_product(curvature, moved)).sum(axis=1), rows)
    return np.asarray(upward(2 * linear_error + quadratic_error))
