"""A bound from a Lyapunov function that depends on the parameters, checked with plain linear algebra.

Let V = (x, w)' P (x, w). Since w = Δz, this is a quadratic form in x that is rational in the parameters. If

    V' + |y|² < 0  in free motion,   and   V < u' Y u  just after an impulse u,

then the squared H2 norm is below the trace of Y. The parameters are constant, so w' = Δz' too, and each condition
follows from one matrix inequality with the multiplier w' D w - z' D z + 2 w' G z, which is at most 0 if w = Δz.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...lft.linear import Array
from ..inequality import is_positive
from .plant import Plant, downstream, unpack


@dataclass(frozen=True)
class Channels:
    """Signals for which w = Δz, sorted by parameter. They are the rows `kept` of two copies of the channels."""

    w: Array
    z: Array
    owner: Array
    kept: Array

    @classmethod
    def of(cls, plant: Plant, w: list[Array], z: list[Array], kept: Array) -> Channels:
        owner = np.tile(plant.owner, 2)
        rows = kept[np.argsort(owner[kept], kind="stable")]
        return cls(np.vstack(w)[rows], np.vstack(z)[rows], owner[rows], kept)


class Signals:
    """The signals of free motion, in the variables (w, x, w'), and of an impulse, in (u, w during it, w after it)."""

    def __init__(self, plant: Plant) -> None:
        order, states = plant.order, plant.states
        w, x, w_rate = np.split(np.eye(2 * order + states), [order, order + states])
        z, x_rate, self.output = plant.respond(w, x)
        self.state, self.rate = np.vstack([w, x]), np.vstack([w_rate, x_rate])
        self.motion = Channels.of(plant, [w, w_rate], [z, plant.respond(w_rate, x_rate)[0]], np.arange(2 * order))

        def impulse(of: Plant, variables: Array) -> tuple[Array, list[Array], list[Array], Array]:
            u, during, after = np.split(variables, [plant.inputs, plant.inputs + order])
            z, jump, _ = of.respond(during, np.zeros((states, u.shape[1])), u)
            return u, [during, after], [z, of.respond(after, jump)[0]], jump

        # Channels that the impulse cannot reach stay at zero, and need no multiplier.
        variables = np.eye(plant.inputs + 2 * order)
        links = np.vstack(impulse(replace(plant, matrix=np.abs(plant.matrix)), variables)[2])
        kept = downstream(links[:, plant.inputs :], links[:, : plant.inputs])
        self.input, ws, zs, jump = impulse(plant, variables[:, np.r_[: plant.inputs, plant.inputs + kept]])
        self.start, self.impulse = np.vstack([ws[1], jump]), Channels.of(plant, ws, zs, kept)


def storage_bound(plant: Plant, piece: dict[str, Array]) -> float:
    """Return the squared norm that a piece proves, or raise `ValueError`."""
    signals, sizes = Signals(plant), Signals(replace(plant, matrix=np.abs(plant.matrix)))
    p = unpack(piece["storage"], np.zeros(len(signals.state))).real
    y = unpack(piece["weight"], np.zeros(plant.inputs)).real
    _require(
        "free motion",
        -2 * signals.state.T @ p @ signals.rate - signals.output.T @ signals.output,
        2 * sizes.state.T @ np.abs(p) @ sizes.rate + sizes.output.T @ sizes.output,
        piece["motion"],
        (signals.motion, sizes.motion),
    )
    _require(
        "an impulse",
        signals.input.T @ y @ signals.input - signals.start.T @ p @ signals.start,
        sizes.input.T @ np.abs(y) @ sizes.input + sizes.start.T @ np.abs(p) @ sizes.start,
        piece["impulse"],
        (signals.impulse, sizes.impulse),
    )
    return float(np.trace(y))


def _require(name: str, form: Array, magnitude: Array, entries: Array, channels: tuple[Channels, Channels]) -> None:
    exact, size = channels
    scalings = unpack(entries, exact.owner)
    d, g = scalings.real, scalings.imag
    if not is_positive(d, np.abs(d)):
        raise ValueError(f"the scaling D for {name} is not positive")
    form = form + exact.w.T @ (d @ exact.w + 2 * g @ exact.z) - exact.z.T @ d @ exact.z
    magnitude = magnitude + size.w.T @ (np.abs(d) @ size.w + 2 * np.abs(g) @ size.z) + size.z.T @ np.abs(d) @ size.z
    if not is_positive((form + form.T) / 2, (magnitude + magnitude.T) / 2):
        raise ValueError(f"the inequality for {name} does not hold")
