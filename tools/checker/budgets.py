"""The bound of a pointing budget, from its stored terms and the sizes of its parts, as docs/theory/budgets.md has it.

This is done in floating point, on grids that are finer than sdtlib's, and that round towards a larger error.
"""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from .arithmetic import INF, Entry, expect
from .reading import fields, number

FAR, NEGLECTED = 7.5, 1e-10
NODES, LEVELS, CELLS, STEPS, POSITIONS = 2**15, 512, 1536, 512, 128
OFFSET, RAMP, TONE, NOISE = range(4)
COLUMNS = {"offset": OFFSET, "ramp": RAMP, "tone": TONE, "noise": NOISE}

Distribution = tuple[np.ndarray, np.ndarray]  # Rows of values, and the probability of each


def normal_cdf(x: np.ndarray) -> np.ndarray:
    """A table of the tail is convex, so that between its nodes it errs towards the far side."""
    nodes = np.linspace(0, 9, 2**14)
    tail = np.interp(np.abs(x), nodes, [math.erfc(node / math.sqrt(2)) / 2 for node in nodes])
    return np.where(x < 0, tail, 1 - tail)


def magnitudes(draw: Entry) -> Distribution:
    """Return |mean + spread x|, rounded up."""
    mean, spread, is_normal = abs(draw["mean"]), draw["spread"], draw["law"] == "normal"
    reach = spread * (FAR if is_normal else 1)
    edges = np.linspace(max(mean - reach, 0), mean + reach, LEVELS + 1)
    cdf = normal_cdf if is_normal else lambda x: np.clip(x / 2 + 0.5, 0, 1)
    return edges[1:, None], np.diff(cdf((edges - mean) / spread) - cdf((-edges - mean) / spread)).clip(0)


def combine(first: Distribution, second: Distribution, operation: Any) -> Distribution:
    values = operation(first[0][:, None, :], second[0][None, :, :]).reshape(-1, first[0].shape[1])
    chances, start = np.outer(first[1], second[1]).ravel(), values.min(axis=0)
    step, rounded, merged = (values - start).sum(axis=1).max() / (CELLS - 2), values, chances
    while len(rounded) > CELLS:
        counts, places = np.unique(np.ceil((values - start) / (step or 1)), axis=0, return_inverse=True)
        rounded, merged, step = start + counts * step, np.bincount(places.ravel(), chances), step * 1.1
    return rounded, merged


def tail_of(deviations: Distribution, widths: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes t, and bounds on P(U > t), for a mixture of Gaussians plus uniform terms."""
    widest = FAR * deviations[0].max()
    step = (widest + sum(widths)) / NODES
    if not step:
        return np.zeros(1), np.zeros(1)
    grids = [step * np.arange(-(count := math.ceil(width / step)), count + 1) for width in (widest, *widths)]
    mixture = zip(deviations[0].ravel(), deviations[1], strict=True)
    table = np.linspace(-9, 9, 2**15 + 1)
    known = normal_cdf(table)
    cdfs = [sum(p * (np.interp(grids[0] / sigma, table, known) if sigma else grids[0] >= 0) for sigma, p in mixture)]
    cdfs += [np.clip(grid / width / 2 + 0.5, 0, 1) for grid, width in zip(grids[1:], widths, strict=True)]
    middle = sum(len(grid) // 2 for grid in grids)
    size = 2 ** math.ceil(math.log2(2 * middle + 2))
    masses = np.fft.irfft(np.prod([np.fft.rfft(np.diff(cdf, prepend=0), size) for cdf in cdfs], axis=0), size)
    return step * np.arange(middle + 1), np.append(masses[2 * middle : middle : -1].clip(0).cumsum()[::-1], 0)


class Axis:
    def __init__(self, terms: Entry, effects: Any, sizes: dict[str, float]) -> None:
        self.terms, self.rows, self.widths, self.normal, self.varying = terms, {None: np.zeros(4)}, [], 0.0, 0
        is_temporal = terms["interpretation"] == "temporal"
        for value in effects:
            effect = fields(value, "an effect", "shape part gain draw")
            shape, draw = effect["shape"], effect["draw"]
            size = number(effect["gain"], "a gain") * (1 if effect["part"] is None else sizes[effect["part"]])
            expect(size >= 0 and not (is_temporal and shape == "normal"), "an effect is not understood")
            if is_temporal and draw is not None:
                size, draw = size * self.largest(draw, terms["sigmas"]), None
            if shape == "normal":
                self.normal = math.hypot(self.normal, size)
            elif shape == "uniform" and not is_temporal:
                self.widths += [size] if size else []
            else:
                row, column = (
                    self.rows.setdefault(draw, np.zeros(4)),
                    COLUMNS["offset" if shape == "uniform" else shape],
                )
                row[column] = math.hypot(row[column], size) if column == NOISE else row[column] + size
                self.varying += column in (RAMP, TONE)
        self.edge = math.sqrt(2.75) if terms["is_relative"] else 1.0

    def largest(self, name: str | None, sigmas: float) -> float:
        draw = self.terms["draws"][name] if name is not None else {"mean": 1, "spread": 0, "law": "uniform"}
        expect(draw["law"] in ("uniform", "normal") and draw["spread"] >= 0, "a draw is not understood")
        return float(abs(draw["mean"]) + draw["spread"] * (sigmas if draw["law"] == "normal" else 1))

    def extremes(self) -> tuple[float, float]:
        """Return the largest sum of what is bounded, and the largest deviation of what is Gaussian."""
        factors = [self.largest(name, INF) for name in self.rows]
        if INF in factors:
            return INF, 0.0
        rows = np.array(list(self.rows.values())) * np.array(factors)[:, None]
        bounded, noise = rows[:, :NOISE].sum() + sum(self.widths), np.linalg.norm(rows[:, NOISE]) * self.edge
        if self.terms["interpretation"] == "ensemble":
            return bounded + noise * self.terms["sigmas"], self.normal
        return bounded, math.hypot(noise, self.normal)

    def summed(self, columns: slice, operation: Any) -> Distribution:
        found = self.rows[None][None, columns], np.ones(1)
        for name, row in self.rows.items():
            if name is not None and row[columns].any():
                factors, chances = magnitudes(self.terms["draws"][name])
                found = combine(found, (factors * row[columns], chances), operation)
        return found

    def level(self, allowed: float) -> float:
        (cells, chances), noises = self.summed(slice(NOISE), np.add), self.summed(slice(NOISE, 4), np.hypot)
        is_ensemble, bias = self.terms["interpretation"] == "ensemble", self.rows[None][OFFSET]
        if is_ensemble:
            worst_noises = noises[0] * self.edge * self.terms["sigmas"], noises[1]
            cells, chances = combine((cells.sum(axis=1, keepdims=True), chances), worst_noises, np.add)
            noises = np.zeros((1, 1)), np.ones(1)
        elif self.terms["is_relative"]:
            variances = np.maximum(2.75 * (np.arange(1, POSITIONS + 1) / POSITIONS) ** 2, 1.39)
            noises = combine(noises, (np.sqrt(variances)[:, None], np.full(POSITIONS, 1 / POSITIONS)), np.multiply)
        nodes, tail = tail_of((np.hypot(noises[0], self.normal), noises[1]), self.widths)

        def passing(level: Any, x: Any) -> np.ndarray:
            both = np.interp(level - x, nodes, tail) + np.interp(level + x, nodes, tail)
            return np.where(x > level, 1, both.clip(0, 1))

        def in_time(level: float) -> np.ndarray:
            time = np.linspace(0, 1, STEPS + 1 if self.varying else 2)
            steady, wave = cells[:, [OFFSET]] + cells[:, [RAMP]] * time, -cells[:, [TONE]] * np.cos(math.pi * time)
            paths = np.abs(steady + wave), np.maximum(steady + wave.clip(0), -wave)
            x, alone = (np.maximum(path[:, :-1], path[:, 1:]) for path in paths)
            plain = passing(level, x)
            bounds = [np.where((x <= level).all(axis=1), plain.mean(axis=1), 1)]
            bounds += [passing(level, alone).mean(axis=1)] if self.varying == 1 else []
            for gap in level * np.logspace(0, -4, 17):
                majorant = np.minimum(plain, passing(level, level - gap)) + (x - level + gap).clip(0) / gap
                bounds.append(majorant.mean(axis=1))
            return np.min(bounds, axis=0)

        low, high = 0.0, (cells.sum(axis=1).max() + nodes[-1]) * (1 + 1e-9)
        for _ in range(21 if high else 0):
            level = (low + high) / 2
            failures = passing(level - (cells[:, 0] - bias).clip(0), bias) if is_ensemble else in_time(level)
            low, high = (low, level) if chances @ failures + NEGLECTED <= allowed else (level, high)
        return float(high)


def gaussian_factor(confidence: float, axes: int) -> float:
    """From 79 % up, one direction is the worst for the length of a Gaussian. Below, every even sharing is tried."""
    factors = [NormalDist().inv_cdf((1 + confidence) / 2)]
    radii = np.linspace(0, 12 + 2 * math.sqrt(axes), 2**18)
    for count in range(2, axes + 1):
        mass = np.cumsum(np.exp((count - 1) * np.log(radii + 1e-300) - radii**2 / 2))
        factors.append(radii[np.searchsorted(mass, confidence * mass[-1]) + 1] / math.sqrt(count))
    return float(max(factors))


def budget_bound(value: Any, sizes: dict[str, float]) -> float:
    terms = fields(value, "the terms", "confidence interpretation sigmas is_relative draws each_axis axes")
    expect(terms["interpretation"] in ("temporal", "ensemble", "mixed"), "the interpretation is unknown")
    expect(0.5 <= terms["confidence"] <= 1 - 1e-7 and terms["sigmas"] > 0, "the confidence is out of range")
    axes, allowed = [Axis(terms, effects, sizes) for effects in terms["axes"]], 1 - terms["confidence"]
    if terms["each_axis"] or len(axes) == 1:
        return max(axis.level(allowed) for axis in axes)
    bounded, gaussian = np.linalg.norm([axis.extremes() for axis in axes], axis=0)
    shared = math.hypot(*(axis.level(allowed / len(axes)) for axis in axes))
    return float(min(shared, bounded + gaussian * gaussian_factor(terms["confidence"], len(axes))))
