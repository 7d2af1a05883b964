"""Quadratic forms in signals that are linear in unknown matrices: the material of multipliers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from scipy.sparse import coo_array, csr_array

from ...common.errors import WiringError
from ...numerics.linear import Array
from .signals import Network, Signal, stacked

_DENSE = 2000
"""Below this many entries, a dense product is quicker than a sparse one."""
_SMALL = 40
"""Unknowns of up to this many entries are merged, since each separate one costs Python's time."""


@dataclass(frozen=True)
class Form:
    """A sum of integrals over time of ``left' X right``, each given as (X, left, right)."""

    terms: tuple[tuple[Unknown, Signal, Signal], ...] = ()

    def __add__(self, other: Form) -> Form:
        return Form(self.terms + other.terms)

    def __mul__(self, factor: float) -> Form:
        return Form(tuple((unknown, factor * left, right) for unknown, left, right in self.terms))

    __rmul__ = __mul__

    def __sub__(self, other: Form) -> Form:
        return self + -1.0 * other


class Unknown:
    """A real matrix whose entries, or whose diagonal, are ``spread @ x[place]``."""

    def __init__(self, shape: tuple[int, int], is_diagonal: bool, spread: Any, place: Array) -> None:
        self.shape, self.is_diagonal, self.place = shape, is_diagonal, place
        self.spread = spread if math.prod(spread.shape) > _DENSE else spread.toarray()
        self.gather = self.spread.T

    def value(self, x: Array) -> Array:
        entries: Array = self.spread @ x[self.place]
        return entries[:, None] if self.is_diagonal else entries.reshape(self.shape)

    def times(self, value: Array, right: Array) -> Array:
        """Return the product of a `value` of this unknown and a stack of matrices."""
        return value * right if self.is_diagonal else value @ right

    def __call__(self, left: Signal, right: Signal | None = None) -> Form:
        """Return the integral of ``left' X right``; with one signal, it stands on both sides."""
        right = left if right is None else right
        if (len(left), len(right)) != self.shape:
            raise WiringError(f"an unknown of shape {self.shape} cannot join {len(left)} and {len(right)} channels")
        return Form(((self, left, right),) if len(self.place) else ())


def merged(form: Form) -> Form:
    """Return the same form with all its small unknowns as one diagonal, which spares the solver many small steps."""
    small = [term for term in form.terms if term[0].is_diagonal or math.prod(term[0].shape) <= _SMALL]
    if len(small) < 2:
        return form
    place = np.unique(np.concatenate([unknown.place for unknown, _, _ in small]))
    lefts, rights, spreads = [], [], []
    for unknown, left, right in small:
        spread = coo_array(unknown.spread)
        rows, columns = (spread.row, spread.row) if unknown.is_diagonal else np.divmod(spread.row, unknown.shape[1])
        lefts.append(left[rows])
        rights.append(right[columns])
        spreads.append((spread.data, np.searchsorted(place, unknown.place[spread.col])))
    signs, targets = (np.concatenate(part) for part in zip(*spreads, strict=True))
    spread = csr_array((signs, (np.arange(len(signs)), targets)), shape=(len(signs), len(place)))
    whole = Unknown((len(signs), len(signs)), True, spread, place)
    return Form(tuple(term for term in form.terms if term not in small)) + whole(stacked(lefts), stacked(rights))


class Scaling:
    """An unknown Y(s), a combination of the basis. It stands for Y + Y* if `sign` is 1, and Y - Y* if it is -1."""

    def __init__(self, unknown: Unknown, sign: int, multipliers: Multipliers) -> None:
        self._unknown, self._sign, self._expanded = unknown, sign, multipliers.expanded

    def __call__(self, left: Signal, right: Signal | None = None) -> Form:
        if right is None and self._sign > 0:
            return self._unknown(left, self._expanded(left))
        right = left if right is None else right
        first, second = self._unknown(left, self._expanded(right)), self._unknown(right, self._expanded(left))
        return 0.5 * (first + self._sign * second)


def _mirrored(size: int, sign: int) -> Array:
    upper = np.triu(np.arange(1, size * size + 1).reshape(size, size), int(sign < 0))
    return upper + sign * np.triu(upper, 1).T


class Multipliers:
    """Hands out the unknowns of multipliers, and keeps the conditions on them. Call an unknown on signals for a form.

    `poles` are those of the basis, with one of each complex pair.
    """

    def __init__(self, poles: Sequence[complex]) -> None:
        self.poles, self.count = tuple(poles), 0
        self.conditions: list[Form] = []
        self.a, self.b = _basis(poles)
        self._expansions: dict[Signal, Signal] = {}

    def unknown(self, pattern: Array) -> Unknown:
        """Return a matrix with the |k|-th new unknown, signed like k, where `pattern` has k. A vector is a diagonal."""
        used = np.flatnonzero(flat := pattern.ravel())
        distinct, columns = np.unique(np.abs(flat[used]), return_inverse=True)
        spread = csr_array((np.sign(flat[used]).astype(float), (used, columns)), shape=(flat.size, len(distinct)))
        self.count += len(distinct)
        place = np.arange(self.count - len(distinct), self.count)
        return Unknown((pattern.shape[0], pattern.shape[-1]), pattern.ndim == 1, spread, place)

    def expanded(self, signal: Signal) -> Signal:
        """Return the signal, followed by its response to each function of the basis."""
        if signal not in self._expansions:
            a, b = (np.kron(part, np.eye(len(signal))) for part in (self.a, self.b))
            self._expansions[signal] = stacked([signal, signal.network.states(a, b @ signal)])
        return self._expansions[signal]

    def weights(self, size: int) -> Unknown:
        """Return a constant diagonal matrix with positive entries."""
        unknown = self.unknown(np.arange(1, size + 1))
        self.conditions.append(unknown(Network().inputs(size)))
        return unknown

    def positive(self, size: int, dynamic: bool = False) -> Unknown | Scaling:
        """Return a positive definite matrix: a constant one, or a Hermitian function of frequency."""
        unknown = self._square(size, 1, dynamic)
        self.conditions.append(unknown(Network().inputs(size)))
        return unknown

    def symmetric(self, size: int, dynamic: bool = False) -> Unknown | Scaling:
        """Return a symmetric constant matrix, or a Hermitian function of frequency, of any sign."""
        return self._square(size, 1, dynamic)

    def skew(self, size: int, dynamic: bool = False) -> Unknown | Scaling:
        """Return a skew-symmetric constant matrix, or a skew-Hermitian function of frequency."""
        return self._square(size, -1, dynamic)

    def _square(self, size: int, sign: int, dynamic: bool) -> Unknown | Scaling:
        if not dynamic:
            return self.unknown(_mirrored(size, sign))
        free = size * size + 1 + np.arange(size * size * len(self.a)).reshape(size, -1)
        return Scaling(self.unknown(np.hstack([_mirrored(size, sign), free])), sign, self)


def _basis(poles: Sequence[complex]) -> tuple[Array, Array]:
    """Return A and B of a chain of all-pass sections. Its states are orthogonal functions with peaks near 1."""
    sections, entries = [np.zeros((0, 0))], []
    for pole in poles:
        decay, size = -pole.real, abs(pole)
        sections.append(np.array([[-2 * decay, size], [-size, 0]] if pole.imag else [[-size]]))
        entries += [2 * math.sqrt(decay), 0.0] if pole.imag else [math.sqrt(2 * decay)]
    b = np.array(entries).reshape(-1, 1)
    a = scipy.linalg.block_diag(*sections) - np.tril(b @ b.T, -1)
    scale = np.sqrt([-pole.real for pole in poles for _ in range(2 if pole.imag else 1)])
    return a * scale[:, None] / scale, b * scale[:, None]
