"""A pair of aliases, k and -k, as one real system.

With Ω the k-th multiple of the rate, the term k is G(s + jΩ) exp(-jΩτ) q, where G is the plant over s. That is a system
R + jI with complex coefficients, and the term -k is R - jI. Together, R and I are a real system of twice the size.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ...lft.angles import plane_rotation
from ...lft.core import Lft, constant, diagonal, repeat
from ...lft.expression import Dynamics, Parameter
from ...lft.variables import STATE, Variable
from .delays import disc, fixed_delay, needs_disc, own_name
from .envelopes import OVERLAP
from .loop import HybridLoop, Time


def alias_pair(loop: HybridLoop, alias: int, top: float, extra_delay: float, late_holds: Collection[int]) -> Lft:
    """Map the delayed q to the sum of the terms k and -k in the samples, and to two signals as large as those in z.

    The plant of the `loop` has no direct term from the holds to the samplers. Each of the `late_holds` may have a
    further delay of up to `extra_delay`.
    """
    reads, writes, shift = loop.reads, loop.writes, alias * (2 * math.pi / loop.period)
    lines = [_shiftable(delay.time, shift + top, delay.name) for delay in loop.delays]
    integrator = repeat(Lft(np.array([[0.0, 1.0], [1.0, 0.0]]), (STATE,)), writes)
    single = loop.closed_by(lines)[:, :writes] @ integrator
    both = diagonal([_renamed(single, alias, part) for part in (0, 1)])
    matrix, (real, imaginary) = both.matrix.copy(), both.groups[STATE].reshape(2, -1)
    matrix[real, imaginary], matrix[imaginary, real] = shift, -shift

    turns = loop.on_each_hold(
        [_turn(*each.delay.interval, shift, f"{each.name} {alias}")[:, 0] for each in loop.samplers]
    )
    if extra_delay:
        lags = [_turn(extra_delay / 2, extra_delay / 2, shift, f"{held} {alias}") for held in range(writes)]
        turns = diagonal([lag if held in late_holds else np.eye(2) for held, lag in enumerate(lags)]) @ turns
    pair = Lft(matrix, both.channels) @ firsts_then_seconds(turns)

    # The sum of the two terms is 2R, and the sum of their squared sizes is 2|R|² + 2|I|².
    rows = single.shape[0]
    gains = np.r_[np.full(reads, 2.0), np.full(2 * (rows - reads), math.sqrt(2))]
    return np.diag(gains) @ pair[np.r_[:rows, rows + reads : 2 * rows], :]


def firsts_then_seconds(lft: Lft) -> Lft:
    """Sort outputs that come in twos."""
    return lft[np.arange(lft.shape[0]).reshape(-1, 2).T.ravel(), :]


def _shiftable(time: Time, top: float, name: str) -> Lft:
    """Return a cover of a delay for a pair of aliases. They would each need an arc of their own, so a disc serves."""
    center, radius = time.interval
    return disc(name) if radius or needs_disc(time, top) else fixed_delay(center, top)


def _renamed(lft: Lft, alias: int, part: int) -> Lft:
    """Give the real (0) or the imaginary (1) part of a pair of aliases its rows of new dynamics of twice the size."""

    def renamed(channel: Variable) -> Variable:
        if not isinstance(channel.quantity, Dynamics):
            return channel
        size = max(channel.quantity.shape)
        doubled = Dynamics(own_name(f"{channel.name} {alias}"), (2 * size, 2 * size))
        return Variable(doubled, index=channel.index + part * size)

    return replace(lft, channels=tuple(renamed(c) if isinstance(c, Variable) else c for c in lft.channels))


def _turn(center: float, radius: float, shift: float, name: str) -> Lft:
    """Return exp(-j shift τ) as a rotation, for a delay within a radius of a centre. It has an angle of its own."""
    cosine, sine = math.cos(shift * center), math.sin(shift * center)
    turn = constant(np.array([[cosine, sine], [-sine, cosine]]))
    spread = min(shift * radius * (1 + OVERLAP), math.pi)
    return plane_rotation(Parameter(own_name(name), 0, plus_minus=spread)) @ turn if radius else turn
