"""A model of a large system on one band: the modes that matter there, and a bound on what all the others can do.

Mode k adds ``c_k b_k / (jw - p_k)`` to the response. Over a band, ``1 / (jw - p_k)`` stays in a disc. A mode is dropped
by putting in the centre of its disc, and taking from the form the most that any other point of the disc could. So a
form that is still positive on the graph of the small model is positive on that of the system.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from .linear import Array, balance

Parts = tuple[Array, Array, Array, Array]

_WELL_CONDITIONED = 1e4
_RESIDUAL = 2e-8
"""The coupling that rounding may leave between two modes, as a share of their distances from the axis."""
_FAINTEST = 1e-30
_WIDER = 1 + 1e-9


@dataclass(frozen=True)
class Modes:
    """The system ``d + c (s - diag(poles))⁻¹ b`` plus the `rest`, whose poles are too close to be taken apart.

    The state matrix of the `rest` is triangular. `coupling` bounds what rounding has left between all the states.
    """

    poles: Array
    b: Array
    c: Array
    rest: Parts
    coupling: Array

    @classmethod
    def of(cls, parts: Parts) -> Modes | None:
        """Return the modal form, or None if it cannot be had to within rounding."""
        a, b, c, d = parts
        scale = balance(np.abs(a), len(a))
        a, b, c = a / scale[:, None] * scale, b / scale[:, None], c * scale
        with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            poles, left, right = scipy.linalg.eig(a, left=True, check_finite=False)
            is_apart = np.abs(np.sum(left.conj() * right, axis=0)) * _WELL_CONDITIONED > 1
            count = int(is_apart.sum())
            if count < len(a):
                right = np.hstack([right[:, is_apart], np.linalg.qr(left[:, is_apart], mode="complete")[0][:, count:]])
            poles, inverse = poles[is_apart], np.linalg.inv(right)
            rest = inverse[count:] @ a @ right[:, count:]
            if count < len(a):
                rest, turn = scipy.linalg.schur(rest, output="complex", check_finite=False)
                turn = scipy.linalg.block_diag(np.eye(count), turn)
                right, inverse = right @ turn, turn.conj().T @ inverse
            residual = 2 * np.abs(inverse @ (a @ right - right @ scipy.linalg.block_diag(np.diag(poles), rest)))
            distances = np.sqrt(np.abs(np.r_[poles, rest.diagonal()].real))
            is_exact = (residual < _RESIDUAL * np.outer(distances, distances)).all()
            if is_exact and np.abs(inverse).max() < 100 * _WELL_CONDITIONED:
                # The residual goes round the loop of the states any number of times. The series converges if the sums
                # are positive.
                echoes = np.linalg.inv(np.eye(len(a)) - _largest(poles, rest, -math.inf, math.inf) @ residual)
                if (echoes.sum(axis=1) > 0.5).all():
                    b, c, coupling = inverse @ b, c @ right, residual @ np.abs(echoes)
                    return cls(poles, b[:count], c[:, :count], (rest, b[count:], c[:, count:], d), coupling)
        return None

    def discs(self, low: float, high: float) -> tuple[Array, Array]:
        """Return the centre and the radius of a disc that holds ``1 / (jw - p)`` on the band, for each pole p.

        That is an arc of a circle. Up to half of the circle, it lies in the disc whose diameter is its chord.
        """
        poles = self.poles
        first = 1 / (1j * low - poles)
        last = np.zeros_like(first) if math.isinf(high) else 1 / (1j * high - poles)
        is_short = low >= poles.imag if math.isinf(high) else (first * last.conj()).real >= 0
        centers = np.where(is_short, (first + last) / 2, -0.5 / poles.real)
        radii = np.where(is_short, np.abs(first - last) / 2, np.abs(centers))
        return centers, radii * _WIDER + 1e-14 * np.abs(centers)

    def without(self, dropped: Array, centers: Array) -> Parts:
        """Return the system with the `dropped` modes held at their `centers`."""
        a, b, c, d = self.rest
        kept = ~dropped
        return (
            scipy.linalg.block_diag(np.diag(self.poles[kept]), a),
            np.vstack([self.b[kept], b]),
            np.hstack([self.c[:, kept], c]),
            d + (self.c[:, dropped] * centers[dropped]) @ self.b[dropped],
        )


def _largest(poles: Array, triangle: Array, low: float, high: float) -> Array:
    """Bound each entry of ``(jw - a)⁻¹`` on a band, with the `poles` and then the `triangle` on the diagonal of a."""
    own = np.r_[poles, triangle.diagonal()]
    distances, count = np.abs(own - 1j * own.imag.clip(low, high)), len(poles)
    largest = np.diag(1 / distances)
    largest[count:, count:] = np.linalg.inv(np.diag(distances[count:]) - np.abs(np.triu(triangle, 1)))
    return largest


class Pruning:
    """Chooses the modes to drop on one band. Any choice is valid: a poor one only makes the proof fail."""

    def __init__(self, modes: Modes, low: float, high: float) -> None:
        self._modes = modes
        self._centers, self._radii = modes.discs(low, high)
        self._largest = _largest(modes.poles, modes.rest[0], low, high)
        self._b, self._c = np.vstack([modes.b, modes.rest[1]]), np.hstack([modes.c, modes.rest[2]])
        self._samples: list[tuple[Array, Array]] = []

    def sample(self, response: Array, form: Array) -> bool:
        """Measure each mode against the room that the form has at one frequency. Return whether it has any."""
        outputs = len(response)
        pulled = form[:, :outputs] @ response + form[:, outputs:]
        factor, failure = scipy.linalg.lapack.zpotrf(response.conj().T @ pulled[:outputs] + pulled[outputs:], lower=1)
        if failure or not np.isfinite(factor).all():
            return False
        inverse = scipy.linalg.lapack.ztrtri(factor, lower=1)[0]
        seen = (inverse @ pulled[:outputs].conj().T) @ self._c
        self._samples.append((seen, inverse @ self._b.conj().T))
        return True

    def model(self, forms: tuple[Array, Array], allowance: float) -> tuple[Parts, tuple[Array, Array]]:
        """Return the small model and the forms for it, which give up the share `allowance` of the sampled room."""
        modes, largest, count = self._modes, self._largest, len(self._radii)
        radii = np.r_[self._radii, np.zeros(len(largest) - count)]
        sizes = [[np.linalg.norm(part, axis=0) for part in pair] for pair in self._samples]
        seen, driven = np.maximum(np.max(sizes, axis=0), _FAINTEST)
        left, right = np.sqrt(radii * driven / seen), np.sqrt(radii * seen / driven)
        ranking = np.argsort((radii * seen * driven)[:count])
        for pair in self._samples:
            losses = np.stack([pair[0] * left, pair[1] * right], axis=2)[:, ranking].reshape(len(pair[0]), -1)
            count = _most_within(losses[:, : 2 * count], allowance)
        dropped = np.isin(np.arange(len(radii)), ranking[:count])
        # The small model is off by c E b, with |E| <= diag(radii dropped) + largest coupling largest, entry by entry.
        # By Schur's test, the weights bring the norm of E to at most 1, for any positive `seen` and `driven`.
        rows = radii * dropped * driven + largest @ (modes.coupling @ (largest @ driven))
        columns = radii * dropped * seen + seen @ largest @ modes.coupling @ largest
        c, b = self._c * np.sqrt(rows / seen), self._b * np.sqrt(columns / driven)[:, None]
        small = modes.without(dropped[: len(ranking)], self._centers)
        return small, (lowered(forms[0], c, b), lowered(forms[1], c, b))


def lowered(form: Array, c: Array, b: Array) -> Array:
    """Return a form on (output, input) that is at most `form` on (output + c e, input) whenever |e| <= |b input|."""
    outputs = len(c)
    pulled = form[:, :outputs] @ c
    result = form - pulled @ pulled.conj().T
    result[outputs:, outputs:] -= (1 + np.linalg.norm(c.conj().T @ pulled[:outputs])) * (b.conj().T @ b)
    return result


def _most_within(losses: Array, allowance: float) -> int:
    """Return about how many of the first pairs of columns have a largest singular value below √allowance."""
    low, high = 0, losses.shape[1] // 2 + 1
    room, count = allowance * np.eye(len(losses)), high - 1
    while high - low > 1:
        trial = room - losses[:, 2 * low : 2 * count] @ losses[:, 2 * low : 2 * count].conj().T
        if scipy.linalg.lapack.zpotrf(trial)[1]:
            high = count
        else:
            room, low = trial, count
        count = (low + high) // 2
    return low
