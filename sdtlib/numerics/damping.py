"""Describes the graph of a system by other inputs, in which its sharp resonances are gone.

At a lightly damped pole the response changes quickly, but its graph, the set of all pairs (output, input), need not.
With state feedback, input = v + F states, the same pairs are the response to v of a well damped system: this is a
coprime factorisation. So a form is positive on the one graph if it is on the other, which takes far fewer intervals to
prove. Any F is valid. docs/theory/bands.md has the derivation.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .enclosure import Enclosure, Solver, concatenate, downward, series_bound, upward
from .linear import Array, adjoint
from .modal import Modes
from .peaks import Band

_NEAR = 6.0
"""A pole within this many widths of a band, from its middle, would make the band test cut it."""
_LEAST_GAIN = 2.0
"""A mode is damped only if that widens it by this factor."""


@dataclass(frozen=True)
class Damped:
    """The `modes` of a system with `feedback` from some states to its inputs. Those states are its last outputs."""

    modes: Modes
    feedback: Array

    def form(self, form: Enclosure) -> Enclosure:
        """Return a form in the outputs and inputs of the given system as one in those of this."""
        outputs = len(form) - len(self.feedback)
        for _ in range(2):
            form = concatenate([form[:, :outputs], form[:, outputs:] @ self.feedback, form[:, outputs:]], axis=1).H
        return form


def _has_no_pole(modes: Modes, band: Band) -> bool:
    """Whether jw - A is proven invertible in the band: its diagonal dominates, for some scale of the states."""
    a, diagonal = modes.a, np.arange(len(modes.a))
    poles = a.center.diagonal()
    beside = np.maximum(downward(band[0]) - poles.imag, poles.imag - upward(band[1])).clip(0)
    distances = downward(downward(np.hypot(poles.real, beside)) - a.radius.diagonal())
    others = a.magnitude
    others[diagonal, diagonal] = 0
    return bool(np.isfinite(series_bound(upward(others / distances[:, None]), np.ones((len(a), 1)))).all())


def damped(modes: Modes, band: Band, form: Array) -> Damped | None:
    """Damp the sharp resonances near a band, as far as they dominate the terms of a form. None if there are none."""
    poles, outputs = modes.poles, len(modes.c)
    weights = np.sqrt(np.abs(form).max(axis=1))
    if not (weights[outputs:] > 0).all():
        return None
    b, c = modes.b.center[: modes.count] / weights[outputs:], weights[:outputs, None] * modes.c.center[:, : modes.count]
    reach = np.linalg.norm(b, axis=1)
    # The regulator of least |outputs|² + |inputs|² would give each mode this decay, if it were the only one.
    decays = np.hypot(poles.real, reach * np.linalg.norm(c, axis=0))
    distances = np.hypot(poles.real, np.maximum(band[0] - poles.imag, poles.imag - band[1]).clip(0))
    is_near = np.abs(poles - 0.5j * (band[0] + band[1])) < _NEAR * (band[1] - band[0])
    near = np.flatnonzero(is_near & (decays > _LEAST_GAIN * distances))
    if not (len(near) and _has_no_pole(modes, band)):
        return None
    feedback = -adjoint(b[near]) * ((decays + poles.real)[near] / reach[near] ** 2) / weights[outputs:, None]
    try:
        closed = _closed(modes, near, feedback)
    except np.linalg.LinAlgError:
        return None
    parts = closed.a, closed.b, closed.c
    return Damped(closed, feedback) if all(np.isfinite(part.magnitude).all() for part in parts) else None


def _closed(modes: Modes, near: Array, feedback: Array) -> Modes:
    """Close the loop from the modes `near`, and go to states in which A is block-diagonal again.

    The old states are the new ones, plus `drag` times the new near ones; the old near ones are `turn` times the new.
    """
    count, states = len(near), len(modes.a)
    far = np.delete(np.arange(states), near)
    order = np.r_[near, far]
    # One matrix [[A, B], [C, D]], with the near states first, and also as the last outputs.
    whole = concatenate(
        [
            concatenate([modes.a[np.ix_(order, order)], modes.b[order]], axis=1),
            concatenate([modes.c[:, order], modes.d], axis=1),
            np.eye(count, states + modes.d.shape[1]),
        ]
    )
    columns = whole[:, :count] + whole[:, states:] @ feedback
    poles, turn = np.linalg.eig(columns.center[:count])
    driving, separate = columns.center[count:states] @ turn, modes.count - count
    drag = driving / (poles - whole.center.diagonal()[count:states, None])
    if separate < len(far):
        pencils = poles[:, None, None] * np.eye(len(far) - separate) - modes.cluster.center
        drag[separate:] = np.linalg.solve(pencils, driving[separate:].T[..., None])[..., 0].T
    whole = concatenate([columns @ turn + whole[:, count:states] @ drag, whole[:, count:]], axis=1)
    top = Solver(turn).solve(whole[:count])
    motion = concatenate([top, whole[count:states] - Enclosure(drag) @ top])
    return Modes(motion[:, :states], motion[:, states:], whole[states:, :states], whole[states:, states:], modes.count)
