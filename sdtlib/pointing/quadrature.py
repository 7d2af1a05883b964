"""The pointing error of one case, at a confidence, from the responses to its sources. Witnesses come from here.

The widest Gaussian direction is integrated in closed form, and all else by scrambled Sobol points. Several scramblings
give the error of that. This shares nothing with the bound in `certificate.pointing`.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import scipy.interpolate
import scipy.special

from ..certificate.pointing import Draw, Statistics
from ..numerics.linear import Array
from .indices import Index

POSITIONS = np.linspace(0, 1, 17)
"""From the middle of a window to its end. The covariances of a relative error are given there."""
_FINE, _ROUGH = (8, 13), (1, 12)
"""The number of scramblings, and the power of 2 that gives the points of each."""
_STANDARD_ERRORS = 5
"""A figure that is said to be attained is lowered by so many standard errors of its quadrature."""


@dataclass(frozen=True)
class Response:
    """What one source does to the outputs, which are the rows of each array.

    `gain` is a "constant"'s error, the complex amplitude of a "tone", the rate of a "drift", whose error is
    ``gain * t + lag`` for its `span`, or the covariance of a "noise" in the index, at each of `POSITIONS` or at all.
    The `span` of a tone is its frequency. Each of a constant's `columns` has a draw of its own.
    """

    kind: Literal["constant", "tone", "drift", "noise"]
    gain: Array
    draw: Draw | None = None
    span: float = 0.0
    lag: Array | None = None
    columns: Array | None = None

    def on(self, axes: Sequence[int]) -> Response:
        rows = list(axes)
        gain = self.gain[:, rows][:, :, rows] if self.kind == "noise" else self.gain[rows]
        lag, columns = (None if each is None else each[rows] for each in (self.lag, self.columns))
        return replace(self, gain=gain, lag=lag, columns=columns)

    @property
    def draws(self) -> int:
        return 0 if self.draw is None else 1 if self.columns is None else self.columns.shape[1]

    def factors(self, standard: Array) -> Array:
        """Return the factor on the source, for each row of its standard variables."""
        if self.draw is None or self.kind == "constant":
            return np.ones(len(standard))
        return np.asarray(self.draw.mean + self.draw.spread * standard[:, 0])


@functools.lru_cache(maxsize=8)
def _points(dimensions: int, scramblings: int, power: int) -> Array:
    from scipy.stats import qmc  # Here, since it takes long to import.

    if not dimensions:
        return np.zeros((scramblings, 0))
    sets = [qmc.Sobol(dimensions, seed=seed).random_base2(power) for seed in range(scramblings)]
    return np.clip(np.vstack(sets), 1e-12, 1 - 1e-12)


class Errors:
    """The length of some outputs in an `index`, as the statistics are `asked`, under the `responses` to the sources."""

    def __init__(self, index: Index, asked: Statistics, responses: Sequence[Response], axes: Sequence[int]) -> None:
        self._index, self._asked, self._count = index, asked, len(axes)
        self._responses = [each for response in responses for each in self._simplified(response.on(axes))]

    def _simplified(self, response: Response) -> list[Response]:
        """Over time and the ensemble together, a normal constant is as a noise, and so needs no points of its own."""
        is_normal = response.draw is not None and response.draw.law == "normal"
        if not (is_normal and response.columns is not None and self._asked.interpretation == "mixed"):
            return [response]
        covariance = self._index.constant_gain * response.columns @ response.columns.T
        return [Response("constant", response.gain), Response("noise", covariance[None])]

    def figure(self, is_rough: bool = False, is_attained: bool = False) -> float:
        """Estimate the level within which the error stays with the confidence. If it `is_attained`, err below it."""
        effort = _ROUGH if is_rough else _FINE
        if not all(np.isfinite(response.gain).all() for response in self._responses):
            return math.inf
        if self._asked.interpretation != "temporal" or not any(response.draws for response in self._responses):
            return self._figure(None, effort, is_attained)
        corners = list(self._corners())
        worst = max(corners, key=lambda corner: self._figure(corner, _ROUGH, False))
        return self._figure(worst, effort, is_attained)

    def _corners(self) -> Iterator[list[Array]]:
        """Yield members of the ensemble that push the error as far as they can, each in some direction."""
        for direction in np.array(list(itertools.product((1, -1), repeat=min(self._count, 3)))):
            direction, corner = np.resize(direction, self._count), []
            for each in self._responses:
                if each.draw is None:
                    pushes = np.zeros(0)
                elif each.columns is not None:
                    pushes = direction @ each.columns
                elif each.kind == "drift":
                    pushes = np.array([direction @ self._drift(each, np.ones(1), np.ones(1))[0]])
                else:
                    pushes = np.array([each.draw.mean])
                reach = self._asked.sigmas if each.draw and each.draw.law == "normal" else 1.0
                corner.append(np.where(pushes < 0, -reach, reach)[None])
            yield corner

    def _figure(self, member: Sequence[Array] | None, effort: tuple[int, int], is_attained: bool) -> float:
        kinds, is_in_time = [each.kind for each in self._responses], self._asked.interpretation != "ensemble"
        tones = list(dict.fromkeys(each.span for each in self._responses if each.kind == "tone"))
        times = len(tones) + ("drift" in kinds) + self._asked.is_relative if is_in_time else 0
        draws = [0 if member else each.draws for each in self._responses]
        narrow = self._count - 1 if is_in_time and "noise" in kinds else 0
        points = _points(narrow + times + sum(draws), *effort)
        normals, points = scipy.special.ndtri(points[:, :narrow]), points[:, narrow:]
        standard = []
        for number, (each, end) in enumerate(zip(self._responses, times + np.cumsum(draws, dtype=int), strict=True)):
            own = points[:, end - draws[number] : end]
            drawn = scipy.special.ndtri(own) if each.draw and each.draw.law == "normal" else 2 * own - 1
            standard.append(np.repeat(member[number], len(points), axis=0) if member else drawn)
        if is_in_time:
            means, covariances = self._in_time(standard, iter(points.T), tones, len(points))
        else:
            means, covariances = self._at_the_worst_time(standard, len(points))[:, None], np.zeros((1, 1, 1))
        return _quantile(means, covariances, normals, 1 - self._asked.confidence, effort[0], is_attained)

    def _constant(self, response: Response, standard: Array) -> Array:
        spread = 0.0 if response.columns is None else standard @ response.columns.T
        return np.asarray(self._index.constant_gain * (response.gain + spread))

    def _drift(self, response: Response, time: Array, position: Array) -> Array:
        """Return the error at these shares of the drift's duration, and at these positions in the window."""
        seconds = self._index.constant_gain * time * response.span + self._index.drift_gain(position)
        lag = 0.0 if response.lag is None else self._index.constant_gain * response.lag
        return np.asarray(seconds[:, None] * response.gain + lag)

    def _covariance(self, response: Response, position: Array) -> Array:
        if len(response.gain) == 1:
            return response.gain
        return np.asarray(scipy.interpolate.PchipInterpolator(POSITIONS, response.gain)(np.abs(position)))

    def _in_time(
        self, standard: Sequence[Array], columns: Iterator[Array], tones: Sequence[float], count: int
    ) -> tuple[Array, Array]:
        """Tones of one frequency are in phase, and those of different frequencies are independent."""
        position = 2 * next(columns) - 1 if self._asked.is_relative else np.zeros(count)
        phases = {frequency: np.exp(2j * math.pi * next(columns)) for frequency in tones}
        time = next(columns, np.zeros(count))
        means, covariances = np.zeros((count, self._count)), np.zeros((1, self._count, self._count))
        for each, own in zip(self._responses, standard, strict=True):
            factors = each.factors(own)
            if each.kind == "constant":
                means = means + self._constant(each, own)
            elif each.kind == "drift":
                means = means + factors[:, None] * self._drift(each, time, position)
            elif each.kind == "tone":
                turned = each.gain * np.exp(-1j * np.angle(each.gain[np.abs(each.gain).argmax()]))
                wave = np.abs(factors) * self._index.tone_gain(each.span, position) * phases[each.span]
                means = means + (wave[:, None] * turned).real
            else:
                shares = factors[:, None, None] ** 2 if each.draw else 1.0
                covariances = covariances + shares * self._covariance(each, position)
        return means, covariances

    def _at_the_worst_time(self, standard: Sequence[Array], count: int) -> Array:
        """Return the largest error of each member along some directions. Noise counts at its `sigmas` deviations."""
        directions, worst = self._directions(), np.zeros(count)
        for position in np.linspace(-1, 1, 9)[:, None] if self._asked.is_relative else np.zeros((1, 1)):
            steady, variance, drifts = np.zeros((count, len(directions))), np.zeros(1), [np.zeros(1)] * 2
            for each, own in zip(self._responses, standard, strict=True):
                factors = each.factors(own)[:, None] if each.draw else np.ones((1, 1))
                if each.kind == "constant":
                    steady += self._constant(each, own) @ directions.T
                elif each.kind == "drift":
                    ends = self._drift(each, np.array([0.0, 1.0]), position) @ directions.T
                    drifts = [total + factors * end for total, end in zip(drifts, ends, strict=True)]
                elif each.kind == "tone":
                    steady += np.abs(factors * (directions @ each.gain)) * self._index.tone_gain(each.span, position)
                else:
                    along = np.einsum("ki,ij,kj->k", directions, self._covariance(each, position)[0], directions)
                    variance = variance + factors**2 * np.maximum(along, 0)
            worst = np.maximum(
                worst, (steady + np.maximum(*drifts) + self._asked.sigmas * np.sqrt(variance)).max(axis=1)
            )
        return worst

    def _directions(self) -> Array:
        """Return the axes, the directions of the sources, and some between them, each with both signs."""
        if self._count == 1:
            return np.array([[1.0], [-1.0]])
        found = [*np.eye(self._count), *np.random.default_rng(0).normal(size=(12 * self._count, self._count))]
        for each in self._responses:
            found += [np.linalg.eigh(each.gain[-1])[1][:, -1]] if each.kind == "noise" else [each.gain.real]
        units = np.array([each / np.linalg.norm(each) for each in found if np.linalg.norm(each)])
        return np.vstack([units, -units])


def _quantile(
    means: Array, covariances: Array, normals: Array, allowed: float, scramblings: int, is_attained: bool
) -> float:
    """Return the level that the length of a mixture of Gaussians passes with the probability `allowed`.

    `normals` has a standard normal variable for each direction but the widest, or none if those have no variance.
    """
    variances, bases = np.linalg.eigh(covariances)
    deviations, turned = np.sqrt(np.maximum(variances, 0)), (means[:, None, :] @ bases)[:, 0]
    turned[:, : normals.shape[1]] += normals * deviations[:, : normals.shape[1]]
    along, across, widest = np.abs(turned[:, -1]), np.square(turned[:, :-1]).sum(axis=1), deviations[:, -1]

    def is_passed(level: float) -> bool:
        left, sigma = np.sqrt(np.maximum(level**2 - across, 0)), np.maximum(widest, 1e-15 * level)
        chances = scipy.special.ndtr((along - left) / sigma) + scipy.special.ndtr(-(along + left) / sigma)
        found = chances.reshape(scramblings, -1).mean(axis=1)
        error = found.std(ddof=1) / math.sqrt(scramblings) if is_attained and scramblings > 1 else 0.0
        return bool(found.mean() - _STANDARD_ERRORS * error > allowed)

    low, high = 0.0, float((np.sqrt(across) + along + 8 * widest).max())
    for _ in range(28 if high else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if is_passed(middle) else (low, middle)
    return low
