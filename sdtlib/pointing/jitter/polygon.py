"""A polygon in the image plane that holds the steady motion of every case."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...analysis.mu.curves import gains_at, prove_stability
from ...analysis.worst_case.tightening import Tightening
from ...bounding.bounds import DEFAULT_TOLERANCE, nominal_parameters, read_tolerance
from ...certificate.norms import Norm
from ...common.budget import Budget, Progress, Workers
from ...common.display import Printable
from ...common.errors import InvalidValueError
from ...common.guard import entry_point
from ...lft.core import Lft, stack
from ...lft.system import UncertainSystem, as_system
from ...lft.tunable import read_count, read_positive
from ...lft.variables import STATE
from ...numerics.frozen import unstable_pole
from ...numerics.linear import Array
from .motion import jitter
from .tones import Tone, read_tones

_MOST_DIRECTIONS = 360
_TONES_SHARE = 0.25
"""The share of the time for the tones, if there is noise too. A tone needs one frequency, and the noise all."""
_SEARCH_SHARE = 0.3
"""The share of the noise's time that its searches may take. The proofs need most of it, and search too."""


@dataclass(frozen=True, eq=False)
class JitterPolygon(Printable):
    """Along each of `angles`, from x towards y, the envelope of the motion is proven to be at most `upper`.

    The case in `worst` reaches `lower`. Both are infinite if a case is unstable.
    """

    angles: Array
    lower: Array
    upper: Array
    worst: tuple[dict[str, Any], ...] = field(repr=False)

    @property
    def vertices(self) -> Array:
        """The corners, in order, as rows. There are none if a bound is infinite."""
        if not np.isfinite(self.upper).all():
            return np.zeros((0, 2))
        normals, reach = _normals(np.r_[self.angles, self.angles + np.pi]), np.tile(self.upper, 2)
        first, second = np.triu_indices(len(reach), 1)
        pairs = np.column_stack([first, second])[second - first != len(self.angles)]
        crossings = np.linalg.solve(normals[pairs], reach[pairs][..., None])[..., 0]
        corners: Array = crossings[(crossings @ normals.T <= reach + 1e-9 * reach.max()).all(axis=1)]
        return corners[np.argsort(np.arctan2(corners[:, 1], corners[:, 0]))]

    def __str__(self) -> str:
        rows = zip(np.degrees(self.angles), self.lower, self.upper, strict=True)
        return "\n".join(f"at {angle:5.1f} deg: from {lower:.5g} to {upper:.5g}" for angle, lower, upper in rows)


def _normals(angles: Array) -> Array:
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _driven(system: UncertainSystem, frequency: float, amplitudes: Array) -> UncertainSystem:
    """Return the system behind a stable filter whose response at this frequency is the vector of amplitudes."""
    shift = UncertainSystem(Lft(np.array([[-frequency, frequency], [-2.0, 1.0]]), (STATE,)))  # j, at the frequency
    parts = UncertainSystem(stack([np.eye(1), shift.realization]))
    return system * (np.column_stack([amplitudes.real, amplitudes.imag]) * parts)


def _reach(case: Any, tones: Sequence[Tone], noisy: list[int], angles: Array, sigmas: float) -> Array:
    if unstable_pole(case.A) is not None or case.D[:, noisy].any():
        return np.full(len(angles), math.inf)
    return jitter(_normals(angles) * as_system(case), tones, noisy).envelope(sigmas)


def _bound_noise(
    system: UncertainSystem, angles: Array, budget: Budget, tolerance: float, seed: int
) -> tuple[Array, list[dict[str, Any]]]:
    """Return a bound on the standard deviation along each angle, and the worst cases found.

    The H2 norm of both outputs together bounds every direction. Where proofs are long it comes first, so that one of
    them gives a polygon. The directions then take turns, each with all the time that is left.
    """
    whole = Tightening(system, Norm("h2"), tolerance, seed)
    sides = [Tightening(normal[None] * system, Norm("h2"), tolerance, seed) for normal in _normals(angles)]
    problems, searching = [whole] * whole.is_costly + sides, budget.portion(_SEARCH_SHARE)
    for problem in problems:
        problem.search(searching)
    if whole.is_costly:
        whole.step(budget.portion(1, "both directions"))
    while (waiting := [side for side in sides if not side.is_done]) and not budget.expired:
        for index, side in enumerate(waiting):
            # A long proof that is cut short has gained nothing, whereas a short one has a bound early.
            share = 1 if side.is_costly else 1 / (len(waiting) - index)
            side.step(budget.portion(share, f"direction {sides.index(side) + 1}"))
    upper = np.minimum([side.bounds.upper for side in sides], whole.bounds.upper)
    return upper, [problem.bounds.worst or {} for problem in problems]


@entry_point
def worst_case_jitter(
    system: Any,
    tones: Sequence[Tone] = (),
    noise: Any = None,
    *,
    directions: int = 6,
    sigmas: float = 3.0,
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    seed: int = 0,
    workers: Workers = 1,
    progress: Progress | None = None,
) -> JitterPolygon:
    """Bound `Jitter.envelope` over all parameter values, in evenly spaced directions of the plane of two outputs.

    Each tone and the noise are bounded on their own, and the bounds added. The tones' frequencies are fixed, so hold
    the wheel's speed first. On a large system loose bounds are proven first, and the time that is left tightens them.

    Parameters
    ----------
    system
        An `UncertainSystem`, or anything that `tf` converts.
    tones
        The sinusoidal inputs, each a `Tone`.
    noise
        The inputs that are unit white noise.
    directions
        How many directions, over half a turn, are bounded.
    sigmas
        The number of standard deviations of the noise.
    tolerance
        The relative gap between the bounds at which a proof stops.
    time_limit
        Seconds, after which the work ends with what it has. The default is 600.
    seed
        Seeds all that is random. The same seed gives the same result.
    workers
        The number of local processes, or an executor such as that of a Dask client.
    progress
        Called with the name of each stage, and the share of it that is done or None.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> k = sdt.Parameter("k", 2, range=(1, 3))
    >>> lens = sdt.ss([[-k, 0], [0, -2]], [[1], [1]], [[1, 0], [0, 1]])
    >>> axes = sdt.plot_jitter(sdt.jitter(lens), sdt.worst_case_jitter(lens))
    """
    system, tolerance = as_system(system), read_tolerance(tolerance)
    if system.noutputs != 2:
        raise InvalidValueError(f"motion in an image has two outputs, not {system.noutputs}")
    directions = read_count(directions, "the number of directions", 2, _MOST_DIRECTIONS)
    sigmas = read_positive(sigmas, "sigmas")
    frequencies, amplitudes, noisy = read_tones(system, tones, noise)
    angles = np.pi * np.arange(directions) / directions
    views = [normal[None] * system for normal in _normals(angles)]
    pairs = list(zip(frequencies.tolist(), amplitudes, strict=True))
    jobs = [(_driven(view, frequency, row), frequency) for view in views for frequency, row in pairs]
    with Budget(time_limit, workers, progress) as budget:
        stability = prove_stability(system, budget.portion(0.5), tolerance, seed)
        if stability.stable is False:
            infinite = np.full(directions, math.inf)
            return JitterPolygon(angles, infinite, infinite, (stability.worst or {},) * directions)
        gains = gains_at(jobs, bool(stability.stable), budget.portion(_TONES_SHARE if noisy else 1), tolerance, seed)
        upper = gains.upper.reshape(directions, len(pairs)).sum(axis=1) + (0 if stability.stable else math.inf)
        cases = [nominal_parameters(system, {}), *filter(None, gains.worst)]
        if noisy:
            deviations, worst = _bound_noise(system[:, noisy], angles, budget, tolerance, seed)
            upper, cases = upper + sigmas * deviations, cases + worst
    plain = [Tone(w, slice(None), row) for w, row in pairs]
    reached = np.array([_reach(system.at(**case), plain, noisy, angles, sigmas) for case in cases])
    lower = reached.max(axis=0)
    return JitterPolygon(angles, lower, np.maximum(upper, lower), tuple(cases[i] for i in reached.argmax(axis=0)))
