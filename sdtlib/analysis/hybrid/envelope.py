"""Proves a bound on a path of the plant above the Nyquist frequency, as a staircase over frequency."""

from __future__ import annotations

import contextlib
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.ndimage

from ...bounding.cells import Target, is_costly
from ...bounding.proof import Proof
from ...certificate.certificate import Certificate
from ...certificate.family import Family
from ...certificate.hybrid.covers import Covers, Path
from ...certificate.hybrid.envelopes import Envelope, Weights
from ...certificate.hybrid.zones import as_settings
from ...certificate.norms import Case, Norm
from ...common.budget import Budget
from ...common.errors import IllPosedError
from ...numerics.grids import around_poles, distinct, resonant, span
from ...numerics.linear import Array, balance, nonzero
from ...numerics.peaks import Band, largest_singular_values
from .cases import Responses

_SAMPLES = 10
"""The cases from which the steps are guessed. The proof raises a step where it finds a worse one."""
_PER_DECADE = 60
_BLUR = 7
"""In so many points of the grid, about a tenth of a decade, the samples of a moving resonance are joined."""
_BETWEEN_ALIASES = np.array([1.5, 2.5, 4.5, 8.5])
"""In multiples of the rate: where a step may end, so that little is left if the aliases below are kept."""
_RAISE, _MOST_RAISES = 2.5, 3
_NO_PATH = 1e-20
"""The level for a path that does not exist. It is proven all the same, to show that the plant has no pole there."""


@dataclass(frozen=True)
class StairPolicy:
    """How closely the staircase follows the plant. Each step costs a few LMIs, so a large plant gets few."""

    slack: float
    """The share by which a step lies above the worst gain found under it."""
    excess: float
    """Steps are added until the staircase adds only this share to the sum over the aliases."""
    most_steps: int
    most_splits: int
    """A step that needs more splits than this is raised instead."""

    @classmethod
    def of(cls, family: Family) -> StairPolicy:
        if is_costly(family) or family.order > 12:
            return cls(0.5, 0.5, 4, 1)
        return cls(0.05, 0.1, 12, 20) if family.is_uncertain else cls(0.002, 0.01, 40, 0)


@dataclass(frozen=True)
class ProvenPath:
    envelope: Envelope
    certificates: tuple[Certificate, ...]


class PathSamples:
    """The responses of a path in some cases, and the `sizes` of their entries, on a grid over a band."""

    def __init__(self, covers: Covers, path: Path, band: Band) -> None:
        family = covers.family(covers.path(path), band)
        box, random, systems = family.ranges(), np.random.default_rng(0), []
        for index in range(_SAMPLES if family.order else 1):
            shares = random.random(len(box.low))
            point = box.low + 2 * box.radius * (shares.round() if index % 2 else shares) if index else family.nominal
            with contextlib.suppress(IllPosedError):
                systems.append(Responses(family.at(box.clip(point)).parts))
        poles = np.concatenate([system.poles for system in systems])
        low, far = band[0], min(30 * max(span(poles)[1], band[0]), band[1])
        grid = np.geomspace(low, far, int(_PER_DECADE * math.log10(far / low)) + 2)
        near = around_poles(resonant(poles, 5), 3, 1e-9).ravel()
        self.grid = distinct(np.r_[grid, near[(low < near) & (near < far)]], 1e-12)
        # Uncertain dynamics, and the discs of delays, count with their first pass; or the first that reaches an output.
        responses = np.nan_to_num([system.at(self.grid) for system in systems])
        n, sizes = family.extra, np.abs(responses)
        mixing = np.eye(n) if all(size == 1 for _, size in family.blocks) else np.ones((n, n))
        passed = mixing @ sizes[..., :n, n:]
        self.sizes = sizes[..., n:, n:] + sizes[..., n:, :n] @ passed
        for _ in range(n - 1):
            passed = mixing @ sizes[..., :n, :n] @ passed
            self.sizes = np.where(self.sizes > 0, self.sizes, sizes[..., n:, :n] @ passed)
        self._responses = self.sizes if n else responses

    def typical(self, rate: float) -> Array:
        """Return the median size of each entry over the first aliases."""
        return np.asarray(np.median(self.sizes[:, self.grid <= self.grid[0] + rate].max(axis=0), axis=0))

    def gains(self, weights: Weights) -> Array:
        """Return the largest gain of the cases at each frequency, in the units of an envelope."""
        rows = np.hypot(self.grid[:, None], weights.corners) if len(weights.corners) else np.ones((1, 1))
        scaled = self._responses * (rows / nonzero(weights.rows))[..., None] / nonzero(weights.columns)
        return np.asarray(largest_singular_values(scaled).max(axis=0))


def loop_weights(samples: PathSamples, closed: Array, rate: float) -> Weights:
    """Return units that balance the loop of the aliases and the `closed` loop from the samples to the results."""
    plant = samples.typical(rate)
    reads, writes = plant.shape
    both = np.block([[np.zeros((reads, reads)), plant], [closed, np.zeros((writes, writes))]])
    scale = balance(np.nan_to_num(both, posinf=0), reads + writes)
    return Weights(scale[:reads], 1 / scale[reads:], np.zeros(reads))


def noise_weights(samples: PathSamples, has_path: Array) -> Weights:
    """Give each row the first-order lag that falls to half its power where the row does. That fits a sensor exactly."""
    grid, powers = samples.grid, np.sum(samples.sizes.max(axis=0) ** 2, axis=2)
    halves = grid[np.argmax(powers < powers[0] / 2, axis=0)]
    corners = np.sqrt(np.maximum(halves**2 - 2 * grid[0] ** 2, 0))
    rows = np.sqrt((powers * (grid[:, None] ** 2 + corners**2))[grid <= 3 * grid[0]].mean(axis=0))
    return Weights(nonzero(rows) * has_path, np.ones(samples.sizes.shape[3]), corners)


def prove_staircase(
    covers: Covers, path: Path, samples: PathSamples, weights: Weights, harmless: float, budget: Budget
) -> ProvenPath:
    """Prove steps that keep the sum over the aliases near its least. No step is below the level `harmless`."""
    family, grid, power = covers.weighted(path, weights), samples.grid, 1 if path == "loop" else 2
    gains = np.maximum(samples.gains(weights), harmless)
    policy = StairPolicy.of(family)
    is_rough = is_costly(family) and path == "spill"  # That path is in no loop, and few outputs show much of it.
    policy = replace(policy, most_steps=2) if is_rough else policy
    if family.order:
        gains = scipy.ndimage.maximum_filter1d(gains, _BLUR)
    corner = float(weights.corners.max(initial=0))
    starts = step_starts(gains**power, np.gradient(grid) / (grid**2 + corner**2), policy)
    if not is_rough:
        starts = _with_drops(starts, gains, np.searchsorted(grid, covers.rate * _BETWEEN_ALIASES))
    edges = [covers.above, *grid[starts[1:]].tolist(), math.inf]
    levels = [gains[first : last + 1].max() for first, last in itertools.pairwise([*starts, len(grid)])]
    floor = 1e-6 * float(np.median(levels))  # A step far below the others adds nothing, and is lost in rounding.
    found = [
        prove_step(family, band, max(level, floor), policy.slack, policy.most_splits, budget)
        for band, level in zip(itertools.pairwise(edges), levels, strict=True)
    ]
    return assembled(path, weights, edges, found)


def prove_step(
    family: Family, band: Band, level: float, slack: float, most_splits: float, budget: Budget
) -> tuple[float, Certificate]:
    """Return the level that is proven on a band, from a guess. It is infinite if the plant has a pole there."""
    family, norm = family.on_axis(band), Norm("hinf", band)
    start = Case(family.nominal, level or _NO_PATH, band[0])
    for raised in range(_MOST_RAISES + 1):
        proof = Proof(family, family.ranges(), Target(norm, slack), start)
        proof.run(budget, most_splits * 2**raised if raised < _MOST_RAISES else math.inf)
        if proof.upper < math.inf or proof.witness.unstable:
            break
        start = replace(proof.witness, value=_RAISE * proof.witness.value)
    return proof.upper, Certificate(family, norm, tuple(proof.pieces))


def assembled(path: Path, weights: Weights, edges: list[float], steps: list[tuple[float, Certificate]]) -> ProvenPath:
    settings = as_settings(weights)
    certificates = [replace(each, role=path, settings=settings) for level, each in steps if level < math.inf]
    return ProvenPath(Envelope(weights, np.array(edges), np.array([level for level, _ in steps])), tuple(certificates))


def _with_drops(starts: list[int], gains: Array, places: Array) -> list[int]:
    """Start a further step at each of some places from which the gain is below a third of its step's."""
    for place in places[places < len(gains) - 1].tolist():
        first = max(start for start in starts if start <= place)
        last = min((start for start in starts if start > place), default=len(gains))
        if 3 * gains[place : last + 1].max() < gains[first : last + 1].max():
            starts = sorted([*starts, place])
    return starts


def step_starts(heights: Array, importance: Array, policy: StairPolicy) -> list[int]:
    """Return the points of the grid at which steps start. Each new one goes where it saves most."""
    total = np.r_[0, np.cumsum(importance)]
    tops = np.maximum(heights, np.r_[heights[1:], heights[-1]])

    def best_cut(first: int, last: int) -> tuple[float, int]:
        inner, own = np.arange(first + 1, last), tops[first:last]
        before, after = np.maximum.accumulate(own)[:-1], np.maximum.accumulate(own[::-1])[::-1][1:]
        savings = (own.max() - before) * (total[inner] - total[first])
        savings += (own.max() - after) * (total[last] - total[inner])
        return (float(savings.max()), int(inner[savings.argmax()])) if len(inner) else (0.0, first)

    starts, least = [0], float(tops @ importance)
    while len(starts) < policy.most_steps:
        steps = list(itertools.pairwise([*starts, len(heights)]))
        area = sum(tops[first:last].max() * (total[last] - total[first]) for first, last in steps)
        saving, cut = max(best_cut(*step) for step in steps)
        if area <= (1 + policy.excess) * least or not saving > 0:
            break
        starts = sorted([*starts, cut])
    return starts
