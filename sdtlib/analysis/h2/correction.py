"""Chooses the correction L of `spectrum` from sampled systems. Any L is valid, so nothing here needs to be exact."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.optimize

from ...certificate.h2.plant import H2Plant
from ...common.budget import check_time
from ...numerics.equations import gramian
from ...numerics.frozen import SchurForm
from ...numerics.grids import around_poles, resonant, span
from ...numerics.linear import Array, adjoint, nonzero
from ...numerics.peaks import EVERY_FREQUENCY, Band

_SAMPLES = 48
"""Enough cases for the envelope of their spectra to be near that of the whole box."""
_SAMPLES_ON_A_BAND, _ROUGH_SAMPLES = 16, 5
"""On a band there is no correction to fit, and the samples only say where the spectrum is uncertain."""
_PER_DECADE = 6
"""Away from resonances, a spectrum is smooth at this many points in a decade."""
_RESONANCES = 70
"""At most about this many resonances of the samples join the grid, since each point costs a solve for each sample."""
_MOST_UNKNOWNS = 400
"""The entries of L that are fitted. More would fit the samples, and not the box."""
_ROUNDS = 6
_EVALUATIONS = 15
"""The fit is repeated in `_ROUNDS` with this many evaluations each. It only has to be rough."""
_TRUST = 0.005
"""The price of a step within one round, which keeps it where its weights are valid."""
_RIDGE = 0.01
"""Regularises the least-squares fit, whose states are often nearly dependent."""
_FLATNESS = 0.1
"""How much a mean that varies with frequency counts, beside the spread about it. It costs nodes, not tightness."""


@dataclass(frozen=True)
class Fit:
    """A correction, with what samples predict on a grid whose `weights` integrate.

    `mean` is the trace of the corrected spectrum, and `spread` is how far the trace of a majorant must lie above it.
    Both are multiplied by w² + a². `typical` is the mean squared norm of a few samples.
    """

    corner: float
    correction: Array
    frequencies: Array
    weights: Array
    mean: Array
    spread: Array
    typical: float
    work: float

    @property
    def excess(self) -> float:
        return float(self.weights @ self.spread)


def fit_correction(plant: H2Plant, count: int, deadline: float, is_rough: bool = False) -> Fit:
    """Make the corrected spectrum as nearly the same as possible at all points of `count` parameters.

    A rough fit has no correction, and only says from a few samples what is to be expected without one.
    """
    states, inputs = plant.states, plant.inputs
    random, is_whole = np.random.default_rng(0), plant.axis == EVERY_FREQUENCY and not is_rough
    samples = _SAMPLES if is_whole else _ROUGH_SAMPLES if is_rough else _SAMPLES_ON_A_BAND
    points = np.clip(random.uniform(-1.6, 1.6, (samples if count else 1, count)), -1, 1)
    for index in plant.whole_turns:  # Evenly round the turn, in a random order.
        points[:, index] = np.tan(math.pi * (random.permutation(len(points)) + 0.3) / len(points))
    points[0] = 0
    systems = [_Sample(plant.closed(point)[1], states) for point in points]
    frequencies = _grid(systems, plant.axis)
    edges = np.r_[plant.axis[0], np.sqrt(frequencies[1:] * frequencies[:-1]), plant.axis[1]]

    responses = [system.respond(frequencies) for system in systems[:4]]
    density = sum(np.sum(np.abs(y) ** 2, axis=(1, 2)) for _, y in responses)
    total = np.cumsum(density * np.gradient(frequencies))
    corner = float(frequencies[np.searchsorted(total, total[-1] / 2)])
    weights = np.diff(np.arctan(edges / corner)) / (math.pi * corner)

    # This first correction makes the corrected spectrum of the centre a constant.
    center = systems[0]
    first = np.zeros((inputs, states))
    if is_whole:
        first = -center.b.T @ gramian(center.a.T, center.c.T) @ (center.a + corner * np.eye(states))
    factor = (corner - 1j * frequencies)[:, None, None]
    directions = np.zeros((0, states))
    if is_whole:
        directions = _directions([x * factor * np.sqrt(weights)[:, None, None] for x, _ in responses], inputs)
    spectra, signals = [], []
    for index, system in enumerate(systems):
        check_time(deadline)
        x, y = (factor * part for part in (responses[index] if index < len(responses) else system.respond(frequencies)))
        spectra.append(adjoint(y) @ y + _twice_hermitian(first @ x))
        signals.append(directions @ x)
    change, corrected = np.zeros((inputs, len(directions))), np.array(spectra)
    if is_whole:
        change, corrected = _least_spread(corrected, np.array(signals), weights, deadline)

    mean = corrected.mean(axis=0)
    deviations = corrected - mean
    # A majorant must exceed each diagonal entry, in any basis; those of the deviations' principal axes are used.
    axes = np.linalg.eigh(np.sum(deviations @ deviations, axis=0))[1]
    spread = np.sum(axes.conj() * (deviations @ axes), axis=2).real.max(axis=0).sum(axis=1)
    work = 0.02 + len(systems) * (
        3e-4 + 2e-8 * states**3 + 2e-7 * len(frequencies) * inputs * (2 * states + 8 * inputs)
    )
    traces = np.trace(mean, axis1=1, axis2=2).real
    typical = float(weights @ traces)
    if is_whole:
        typical = float(np.mean([np.sum((each.c @ gramian(each.a, each.b)) * each.c) for each in systems[:8]]))
    return Fit(corner, first + change @ directions, frequencies, weights, traces, np.abs(spread), typical, work)


class _Sample:
    def __init__(self, system: Array, states: int) -> None:
        self.a, self.b, self.c = system[:states, :states], system[:states, states:], system[states:, :states]
        self._form = SchurForm(self.a)
        self.poles = self._form.poles

    def respond(self, frequencies: Array) -> tuple[Array, Array]:
        """Return the transfers to x and to y, with the frequency as the first axis."""
        x = self._form.solve(self.b, frequencies)
        return x, self.c @ x


def _grid(systems: list[_Sample], axis: Band) -> Array:
    """Return a broad grid inside a band, with more points where the samples resonate."""
    poles = np.concatenate([system.poles for system in systems])
    slowest, fastest = span(poles)
    slowest, fastest = max(min(slowest, axis[1]), axis[0]), max(fastest, axis[0])
    broad = np.geomspace(slowest / 10, fastest * 10, int(_PER_DECADE * (math.log10(fastest / slowest) + 2)) + 1)
    peaks = np.sort(poles.imag[poles.imag > -3 * poles.real])
    near = around_poles(resonant(systems[0].poles, 20), 5)
    broad = np.r_[broad, np.linspace(*axis, 9) if axis[1] < math.inf else []]
    grid = np.sort(np.r_[broad, peaks[:: len(peaks) // _RESONANCES + 1], near.ravel()])
    is_inside = ((1 + 1e-6) * axis[0] < grid) & (grid < (1 - 1e-6) * axis[1])
    return np.asarray(grid[np.r_[True, np.diff(grid) > 1e-6 * grid[1:]] & is_inside])


def _directions(responses: list[Array], inputs: int) -> Array:
    """Return the combinations of states that L may use: the principal ones, each with unit variance."""
    columns = np.hstack([x.swapaxes(0, 1).reshape(x.shape[1], -1) for x in responses])
    size = nonzero(np.linalg.norm(columns, axis=1))
    columns = columns / size[:, None]
    values, vectors = np.linalg.eigh((columns @ columns.conj().T).real)
    kept = np.flatnonzero(values > 1e-10 * values[-1])[-max(_MOST_UNKNOWNS // inputs, 1) :]
    return (vectors[:, kept] / np.sqrt(values[kept])).T / size


def _least_spread(spectra: Array, signals: Array, weights: Array, deadline: float) -> tuple[Array, Array]:
    """Return the L for which ``spectra + L signals + (L signals)*`` varies least over the first axis, and that sum.

    Reweighted least squares minimise the integral of a 3-norm over the second axis, before `_lower_envelope`.
    """
    samples, _, size, inputs = signals.shape
    change = np.zeros((inputs, size))
    if samples == 1:
        return change, spectra
    level = np.tensordot(weights / weights.sum(), spectra.mean(axis=0), 1).real
    floor = 1e-4 * np.linalg.norm(level) or 1.0
    # One more sample stands for the distance of the mean from a constant.
    errors, slopes = (
        np.concatenate([each - each.mean(axis=0), _FLATNESS * (each.mean(axis=0, keepdims=True) - constant)])
        for each, constant in ((spectra, level), (signals, 0.0))
    )
    for index in range(_ROUNDS):
        check_time(deadline)
        sizes = np.linalg.norm(errors + _twice_hermitian(change @ slopes), axis=(2, 3)) + floor
        emphasis = sizes / np.mean(sizes[:-1] ** 3, axis=0) ** (2 / 3) / samples
        emphasis[-1] = 1 / sizes[-1]
        roots = np.sqrt(weights * emphasis)[:, :, None, None]
        rows = (slopes * roots).reshape(-1, size * inputs)
        real, imaginary = (part.T @ part for part in (rows.real.copy(), rows.imag.copy()))
        plain, twisted = ((real + sign * imaginary).reshape(size, inputs, size, inputs) for sign in (1, -1))
        gram = (1 + _RIDGE) * np.kron(np.eye(inputs), np.trace(plain, axis1=1, axis2=3))
        gram += twisted.transpose(3, 0, 1, 2).reshape(gram.shape)
        gram += 1e-9 * np.diag(nonzero(gram.diagonal() + gram.diagonal().mean()))
        right = np.tensordot(errors * roots, rows.reshape(slopes.shape), ([0, 1, 2], [0, 1, 3])).real
        best = -np.linalg.solve(gram, right.ravel()).reshape(change.shape)
        change += (0.7 if index else 1.0) * (best - change)
    change = _lower_envelope(errors, slopes, weights, change, gram, deadline)
    return change, spectra + _twice_hermitian(change @ signals)


def _lower_envelope(errors: Array, slopes: Array, weights: Array, start: Array, gram: Array, deadline: float) -> Array:
    """Improve a least-squares L by counting mainly what lies above the mean, since dips cost nothing.

    A power mean of the shifted errors stands for their majorant. `gram` is about the curvature.
    """
    inputs = len(start)
    factor = np.linalg.cholesky(gram)
    flat = slopes.swapaxes(2, 3).reshape(-1, slopes.shape[2])
    parts = np.vstack([flat.real, flat.imag])

    def deviations(change: Array) -> Array:
        real, imaginary = np.split(parts @ change.T, 2)
        return errors + _twice_hermitian((real + 1j * imaginary).reshape(errors.shape).swapaxes(2, 3))

    sizes = np.linalg.norm(deviations(start)[:-1], axis=(2, 3)).max(axis=0)
    total = float(weights @ sizes)
    if not total > 0:
        return start
    shift = (sizes + 1e-3 * total / weights.sum())[:, None, None]

    def changed(x: Array) -> Array:
        return start + math.sqrt(total) * scipy.linalg.solve_triangular(factor.T, x).reshape(start.shape)

    def envelope(x: Array) -> tuple[float, Array]:
        check_time(deadline)
        current = deviations(changed(x))
        powers = [np.eye(inputs) + current[:-1] / shift]
        for _ in range(3):
            powers.append(powers[-1] @ powers[-1])
        values, vectors = np.linalg.eigh(powers.pop().mean(axis=0))
        values = np.maximum(values, 1e-12 * values[:, -1:])
        slope = (vectors * values[:, None, :] ** (-7 / 8)) @ adjoint(vectors) / (8 * len(powers[0]))
        for power in powers[::-1]:
            slope = _twice_hermitian(slope @ power)
        bend = np.linalg.norm(current[-1], axis=(1, 2), keepdims=True) + 1e-3 * shift
        slope = np.concatenate([slope, [current[-1] / bend]]) * weights[:, None, None]
        value = weights @ (shift.ravel() * np.sum(values ** (1 / 8) - 1, axis=1) + bend.ravel())
        rows = slope.swapaxes(2, 3).reshape(-1, inputs)
        gradient = 2 * np.vstack([rows.real, rows.imag]).T @ parts
        pull = scipy.linalg.solve_triangular(factor, gradient.ravel(), lower=True) / math.sqrt(total)
        return value / total + _TRUST * x @ x, pull + 2 * _TRUST * x

    result = scipy.optimize.minimize(
        envelope, np.zeros(start.size), jac=True, method="L-BFGS-B", options={"maxfun": _EVALUATIONS}
    )
    return changed(result.x) if np.isfinite(result.x).all() else start


def _twice_hermitian(matrices: Array) -> Array:
    return matrices + adjoint(matrices)
