"""Recognises a parameter that stands for tan(angle/4), and gives the LFT in tan(angle/2), with half the repetitions.

Other tools hold an angle that way, and so does `export`. With t = tan(angle/4), the values t and -1/t are one turn
apart. An LFT that is the same at both is a function of 2t / (1 - t²), which is tan(angle/2).
"""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from ..common.errors import IllPosedError
from ..lft.angles import HALF
from ..lft.core import Lft
from ..lft.expression import Parameter
from ..lft.variables import Variable
from ..numerics.linear import Array, balance, nonzero, rescale
from .family import MOST_SPLIT_ANGLES, Box, Family

_FEWEST_CHANNELS = 8
_AGREEMENT, _NOISE = 1e-10, 1e-13
"""The error allowed in each entry, as in every other reduction, and the rounding in the terms that form it."""
_SHARP = 1.0
_OUTWARDS = 1 + 1e-12
_SAMPLES = (-2.7, -0.9, -0.35, 0.15, 0.6, 1.7)


@dataclass(frozen=True, eq=False)
class Folding:
    """A `family` in which some parameters of another are angles: ``4 atan(slope (value - nominal))``.

    `slopes` is zero for the parameters that stay as they are.
    """

    family: Family
    slopes: Array

    def angles(self, original: Family, point: Array) -> Array:
        return np.where(self.slopes > 0, 4 * np.arctan(self.slopes * (point - original.nominal)), point)

    def values(self, original: Family, point: Array) -> Array:
        return np.where(self.slopes > 0, original.nominal + np.tan(point / 4) / nonzero(self.slopes), point)

    def box(self, box: Box) -> Box:
        """Return the box with the ranges of the angles in the place of those of their parameters."""
        own, is_angle = self.family.ranges(), self.slopes > 0
        return replace(box, low=np.where(is_angle, own.low, box.low), high=np.where(is_angle, own.high, box.high))

    def stands_for(self, original: Family, box: Box) -> bool:
        """Whether the angles cover the box, and closing them leaves the same LFT as closing their parameters."""
        names = [variable.name for variable in original.variables]
        if names != [variable.name for variable in self.family.variables] or self.slopes.shape != (len(names),):
            return False
        own = self.box(box)
        if not ((own.low <= self.angles(original, box.low)) & (self.angles(original, box.high) <= own.high)).all():
            return False
        chosen, lft, folded = np.flatnonzero(self.slopes > 0), original.closed(), self.family.closed()
        if any(self.family.variables[i].turn != HALF or 2 * self.family.sizes[i] != original.sizes[i] for i in chosen):
            return False
        channels = np.array([i for index in chosen for i in lft.groups[original.variables[index]]], int)
        seen, driven = (np.delete(np.abs(m[:, channels]).sum(axis=1), channels) for m in (lft.matrix, lft.matrix.T))
        for angles in self._samples(original, box):
            wanted = lft.fix({names[index]: self.values(original, angles)[index] for index in chosen})
            found = folded.fix({names[index]: angles[index] for index in chosen})
            if found.channels != wanted.channels or found.shape != wanted.shape:
                return False
            allowed = _AGREEMENT * np.abs(wanted.matrix) + _NOISE * np.outer(seen, driven)
            if not (np.abs(found.matrix - wanted.matrix) <= allowed).all():
                return False
        return True

    def _samples(self, original: Family, box: Box) -> Array:
        """Return more angles than the degree of the difference, evenly spread, and some beside each sharp pole.

        A feature that is narrow in the angle needs such a pole, and is invisible a little way off.
        """
        low, high, chosen = self.angles(original, box.low), self.angles(original, box.high), self.slopes > 0
        random, count = np.random.default_rng(0), 2 * np.compress(chosen, original.sizes).sum() + 1
        shares = random.permuted(np.tile(np.arange(count)[:, None], len(low)), axis=0) + random.uniform(size=len(low))
        samples = list(low + (high - low) * shares / count)
        for index in np.flatnonzero(chosen):
            variable = original.variables[index]
            own = original.lft.groups[variable]
            roots = np.linalg.eigvals(original.lft.matrix[np.ix_(own, own)]).astype(complex)
            with np.errstate(all="ignore"):
                poles = 4 * np.arctan(self.slopes[index] * variable.quantity.scale / roots)
            for pole in poles[np.abs(poles.imag) < _SHARP]:
                samples.append(samples[len(samples) % count].copy())
                samples[-1][index] = np.clip(pole.real + pole.imag / 2, low[index], high[index])
        return np.array(samples)


def fold(family: Family, box: Box) -> Folding | None:
    """Return the family with angles for its largest blocks that are in tan(angle/4), on this box, if it has any."""
    found, slopes = None, np.zeros(len(family.sizes))
    room = MOST_SPLIT_ANGLES - (len(family.charted(box)).bit_length() - 1)
    for index in np.argsort(family.sizes, kind="stable")[::-1]:
        variable, size = family.variables[index], family.sizes[index]
        if size < _FEWEST_CHANNELS or size % 2 or variable.turn or np.count_nonzero(slopes) >= room:
            continue
        with contextlib.suppress(np.linalg.LinAlgError, IllPosedError):
            lft = (found.family if found else family).closed().opened(variable)
            channels = slice(lft.order, lft.order + size)
            if not (gain := _gain(lft.matrix[channels, channels])):
                continue
            trial = slopes + gain / variable.quantity.scale * (np.arange(len(slopes)) == index)
            low, high = (Folding(family, trial).angles(family, end)[index] for end in (box.low, box.high))
            ends = min(low, 0.0) * _OUTWARDS, max(high, 0.0) * _OUTWARDS
            angle = Variable(Parameter(variable.name, 0.0, range=ends), HALF)
            folding = Folding(Family(_halved(lft, size, gain, angle), balanced=False), trial)
            if folding.stands_for(family, box):
                found, slopes = folding, trial
    return found


def _gain(loop: Array) -> float:
    """Return g such that the poles of a block pair up as t and -1/t with t = g x, or 0 if they plainly do not."""
    sign, logarithm = np.linalg.slogdet(loop)
    if not sign or abs(logarithm) > 30 * len(loop):
        return 0.0
    gain = float(np.exp(logarithm / len(loop)))
    unit = loop / gain
    inverse = np.linalg.inv(unit)
    errors = np.trace(unit + inverse), np.trace(unit @ unit - inverse @ inverse)
    return gain if np.abs(errors).max() < 1e-6 else 0.0


def _halved(lft: Lft, size: int, gain: float, angle: Variable) -> Lft:
    """Close the first `size` signals of an LFT by an angle, with half as many channels.

    The mean of ``c (1/t - a)⁻¹ b`` at t and at -1/t is, up to a constant that is zero if the two are equal,
    ``c (1/τ - (a - a⁻¹)/2)⁻¹ (1 + a⁻²) b / 4``, with τ = tan(angle/2). Its Hankel matrix then has half the rank.
    """
    own = np.arange(lft.order, lft.order + size)
    rows, columns = (np.delete(np.arange(count), own) for count in lft.matrix.shape)
    a, b, c = lft.matrix[np.ix_(own, own)] / gain, lft.matrix[np.ix_(own, columns)], lft.matrix[np.ix_(rows, own)]
    inverse, half = np.linalg.inv(a), size // 2
    a, b = (a - inverse) / 2, (b + inverse @ (inverse @ b)) / (4 * gain)
    resolvents = [np.linalg.inv(sample * np.eye(size) - a) for sample in _SAMPLES]
    inputs, outputs = b / nonzero(np.abs(b).max(axis=0)), c / nonzero(np.abs(c).max(axis=1))[:, None]
    reached = np.transpose(np.linalg.qr(np.hstack([resolvent @ inputs for resolvent in resolvents]).T, mode="r"))
    seen = np.linalg.qr(np.vstack([outputs @ resolvent for resolvent in resolvents]), mode="r")
    u, strengths, vh = np.linalg.svd(seen @ reached)
    if len(strengths) < half or not strengths[half - 1] > 0:
        raise np.linalg.LinAlgError
    roots = np.sqrt(strengths[:half])
    left, right = (u[:, :half] / roots).T @ seen, reached @ vh[:half].T / roots
    matrix = np.block([[left @ a @ right, left @ b], [c @ right, lft.matrix[np.ix_(rows, columns)]]])
    return Lft(rescale(matrix, balance(np.abs(matrix), half)), (angle,) * half + lft.channels)
