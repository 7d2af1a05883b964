"""The worst value of uncertain dynamics, frequency by frequency, with the real parameters fixed.

At one frequency the dynamics are complex blocks, and a power iteration aligns them with the signals that pass. The
result is a witness, and so a lower bound.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..lft.core import Lft, constant, diagonal
from ..lft.variables import STATE
from ..numerics.blocks import Repeated, channel_count, split_blocks
from ..numerics.frozen import Frozen, frequency_response
from ..numerics.linear import Array, adjoint, nonzero

_QUICK, _THOROUGH = 10, 25
"""Steps of the power iteration (Packard and Doyle 1993): for ranking frequencies, and for a witness."""
_PHASE_COUNTS = np.array([0, 1, -1, 2, -2, 3, -3])
_PHASE_STEPS = 2 * math.pi / 7.0 ** np.arange(1, 4)
"""The phase of a scalar block is tried in seven steps round the circle, and then twice more finely."""


def _unit(vectors: Array) -> Array:
    return vectors / nonzero(np.linalg.norm(vectors, axis=-2, keepdims=True))


def _aligned(blocks: Sequence[Repeated], signals: Array, sensitivities: Array) -> Array:
    """Return the structured unitary matrices that turn `signals` most towards `sensitivities`."""
    count, order = signals.shape[:2]
    result, start = np.zeros((count, order, order), complex), 0
    for copies, size in blocks:
        rows = start + np.arange(size * copies).reshape(size, copies)
        product = np.nan_to_num(sensitivities[:, rows, 0] @ adjoint(signals[:, rows, 0]))
        if size == 1:
            unitary = np.exp(1j * np.angle(product))
        else:
            left, _, right = np.linalg.svd(product)
            unitary = left @ right
        result[:, rows[:, None], rows[None, :]] = unitary[..., None]
        start += copies * size
    return result


def _real_rotations(blocks: Sequence[Repeated], delta: Array) -> Array:
    """Return the structured orthogonal matrix nearest to Δ."""
    rotations = (scipy.linalg.polar(block.real)[0] for block in split_blocks(blocks, delta))
    return scipy.linalg.block_diag(
        *(np.kron(rotation, np.eye(copies)) for rotation, (copies, _) in zip(rotations, blocks, strict=True))
    )


def iterate(responses: Array, blocks: Sequence[Repeated], bound: float, steps: int, rounds: int = 1) -> Array:
    """Return for each response the Δ of size `bound` that most raises its gain, or else its spectral radius."""
    order = channel_count(blocks)
    has_gain = responses.shape[1] > order
    if not has_gain and len(blocks) == 1 and blocks[0][1] == 1:
        return bound * np.eye(order) * np.ones((len(responses), 1, 1), complex)
    adjoints = adjoint(responses)
    # A fixed start that no structure is likely to be blind to.
    forward = _unit(np.exp(1j * np.arange(1, responses.shape[2] + 1) ** 1.5)[:, None] * np.ones((len(responses), 1, 1)))
    backward = _unit(responses @ forward)
    best, best_values = np.zeros((len(responses), order, order), complex), np.full(len(responses), -1.0)
    with np.errstate(all="ignore"):
        for _ in range(rounds):
            for _ in range(steps):
                outputs, before = responses @ forward, (forward, backward.copy())
                backward[:, order:] = _unit(outputs[:, order:])
                inputs = adjoints @ backward
                delta = bound * _aligned(blocks, outputs[:, :order], inputs[:, :order])
                forward = np.concatenate([delta @ outputs[:, :order], _unit(inputs[:, order:])], axis=1)
                backward[:, :order] = adjoint(delta) @ inputs[:, :order]
                if not has_gain:
                    # Averaging stops the swing between two eigenvalues of equal size and opposite sign.
                    forward, backward = _unit(_unit(forward) + before[0]), _unit(_unit(backward) + before[1])
            delta = _turned(responses, blocks, delta)
            if rounds == 1:
                return delta
            values = achieved(responses, delta)
            best, best_values = (
                np.where((values > best_values)[:, None, None], delta, best),
                np.maximum(values, best_values),
            )
    return best


def _turned(responses: Array, blocks: Sequence[Repeated], delta: Array) -> Array:
    """Give each repeated block its best phase. The power iteration can circle round that for ever."""
    owners = np.repeat(np.arange(len(blocks)), [copies * size for copies, size in blocks])
    for index in (index for index, (copies, _) in enumerate(blocks) if copies > 1):
        for step in _PHASE_STEPS:
            trials = np.exp(1j * step * np.outer(_PHASE_COUNTS, owners == index))[:, None, None, :] * delta
            values = achieved(np.tile(responses, (len(trials), 1, 1)), np.concatenate(trials))
            delta = trials[values.reshape(len(trials), -1).argmax(axis=0), np.arange(len(delta))]
    return delta


def achieved(responses: Array, delta: Array) -> Array:
    """Return the gain with Δ closed, or the spectral radius of MΔ if there is no other channel."""
    n = delta.shape[1]
    loop = responses[:, :n, :n] @ delta
    if responses.shape[1] == n:
        return np.abs(np.linalg.eigvals(loop)).max(axis=1)
    passing = np.linalg.solve((1 + 1e-15j) * np.eye(n) - loop, responses[:, :n, n:])
    return np.linalg.norm(responses[:, n:, n:] + responses[:, n:, :n] @ delta @ passing, 2, axis=(1, 2))


@dataclass(frozen=True)
class Perturbed:
    """A frozen system whose first channels are closed by the worst dynamics. It offers what `find_peaks` needs.

    If the system has no other channel, its "gain" is the spectral radius of MΔ, which is 1 where stability is lost.
    """

    system: Frozen
    blocks: Sequence[Repeated]
    bound: float

    @property
    def poles(self) -> Array:
        return self.system.poles

    @property
    def states(self) -> int:
        return self.system.states

    def gains(self, frequencies: Array) -> Array:
        responses = self.system.responses(frequencies)
        return achieved(responses, iterate(responses, self.blocks, self.bound, _QUICK))

    def worst(self, frequency: float) -> tuple[float, Array, tuple[Array, ...]]:
        """Return the value at one frequency, its derivative by each quantity, and the blocks that reach it."""
        response = frequency_response(*self.system.parts, frequency)
        delta = iterate(response[None], self.blocks, self.bound, _THOROUGH, rounds=2)[0]
        n = len(delta)
        if frequency in (0, math.inf):
            delta = self.bound * _real_rotations(self.blocks, delta)
        if len(response) == n:
            roots, vectors = np.linalg.eig(response @ delta)
            index = np.argmax(np.abs(roots))
            value, phase = float(abs(roots[index])), np.exp(-1j * np.angle(roots[index]))
            left, right = np.linalg.pinv(vectors)[index].conj(), phase * delta @ vectors[:, index]
            delta = delta * phase / max(value, 1.0)
        else:
            closed = delta @ np.linalg.inv((1 + 1e-15j) * np.eye(n) - response[:n, :n] @ delta)
            u, values, vh = np.linalg.svd(response[n:, n:] + response[n:, :n] @ closed @ response[:n, n:])
            value, output, input_ = float(values[0]), u[:, 0], vh[0].conj()
            left = np.r_[adjoint(response[n:, :n] @ closed) @ output, output]
            right = np.r_[closed @ response[:n, n:] @ input_, input_]
        return value, self.system.slopes(frequency, left[:, None], right[:, None])[0], split_blocks(self.blocks, delta)


def interpolate(block: Array, frequency: float) -> Lft:
    """Return a stable all-pass system that equals `block`, a multiple of a unitary matrix, at a positive frequency.

    A unitary matrix is a diagonal of phases between two real rotations, and each phase takes one state.
    """
    size = float(np.linalg.norm(block, 2))
    unitary = block / (size or 1.0)
    symmetric = unitary.T @ unitary
    right = np.linalg.eigh(symmetric.real + 0.7390851 * symmetric.imag)[1]
    phases = np.angle((right.T @ symmetric @ right).diagonal()) / 2
    left = (unitary @ right * np.exp(-1j * phases)).real
    return (size * left) @ diagonal([_all_pass(phase, frequency) for phase in phases]) @ right.T


def _all_pass(phase: float, frequency: float) -> Lft:
    """Return a system with gain 1 and this phase, between -90 and 90 degrees, at the frequency."""
    if abs(phase) < 1e-9:
        return constant(1.0)
    sign = -math.copysign(1, phase)
    pole = frequency * math.tan(abs(phase) / 2) ** -sign
    return Lft(np.array([[-pole, pole], [2 * sign, -sign]]), (STATE,))
