"""A bound from a Lyapunov function that depends on the parameters, checked with plain linear algebra.

Let V = (x, w)' P (x, w). Since w = Δz, this is a quadratic form in x that is rational in the parameters. If

    V' + |y|² < 0  in free motion,   and   V < u' Y u  just after an impulse u,

then the squared H2 norm is below the trace of Y. For a few inputs it is tighter to bound the sum of V over an impulse
at each, by one number. The parameters are constant, so w' = Δz' too, and each condition
follows from one matrix inequality with the multiplier w' D w - z' D z + 2 w' G z, which is at most 0 if w = Δz.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...numerics.linear import Array
from ..inequality import is_positive
from .plant import Plant, downstream, unpack


@dataclass(frozen=True)
class Channels:
    """Signals for which w = Δz, with the parameter of each."""

    w: Array
    z: Array
    owner: Array

    @classmethod
    def joined(cls, parts: list[Channels]) -> Channels:
        owner = np.concatenate([part.owner for part in parts])
        rows = np.argsort(owner, kind="stable")
        return cls(
            np.vstack([part.w for part in parts])[rows], np.vstack([part.z for part in parts])[rows], owner[rows]
        )


class Signals:
    """The signals of free motion, in the variables (w, x, w'), and of an impulse, in (u, w during it, w after it).

    If `stacked`, u is one number that scales an impulse at each input. Each has its own channels and its own start.
    """

    def __init__(self, plant: Plant, stacked: bool) -> None:
        order, states, inputs = plant.order, plant.states, plant.inputs
        w, x, w_rate = np.split(np.eye(2 * order + states), [order, order + states])
        z, x_rate, self.output = plant.respond(w, x)
        self.state, self.rate = np.vstack([w, x]), np.vstack([w_rate, x_rate])
        z_rate = plant.respond(w_rate, x_rate)[0]
        self.motion = Channels.joined([Channels(w, z, plant.owner), Channels(w_rate, z_rate, plant.owner)])

        # Channels that an impulse cannot reach stay at zero, and need no multiplier.
        variables = np.eye(inputs + 2 * order)
        links = _impulse(replace(plant, matrix=np.abs(plant.matrix)), variables)[0]
        self.kept = kept = downstream(links[:, inputs:], links[:, :inputs])
        choices, self.input = [variables[:, np.r_[:inputs, inputs + kept]]], np.eye(inputs, inputs + len(kept))
        if stacked:
            self.input, rest = np.split(np.eye(1 + inputs * len(kept)), [1])
            choices = [
                variables[:, [index]] @ self.input + variables[:, inputs + kept] @ own
                for index, own in enumerate(np.split(rest, inputs))
            ]
        self.starts, parts = [], []
        for choice in choices:
            z, start = _impulse(plant, choice)
            self.starts.append(start)
            parts.append(Channels(choice[inputs + kept], z[kept], np.tile(plant.owner, 2)[kept]))
        self.impulse = Channels.joined(parts)


def _impulse(plant: Plant, variables: Array) -> tuple[Array, Array]:
    """Return z during and after an impulse, and (w, x) after it."""
    u, during, after = np.split(variables, [plant.inputs, plant.inputs + plant.order])
    z, jump, _ = plant.respond(during, np.zeros((plant.states, u.shape[1])), u)
    return np.vstack([z, plant.respond(after, jump)[0]]), np.vstack([after, jump])


def storage_bound(plant: Plant, piece: dict[str, Array]) -> float:
    """Return the squared norm that a piece proves, or raise `ValueError`."""
    stacked = bool(piece["stacked"])
    signals, sizes = Signals(plant, stacked), Signals(replace(plant, matrix=np.abs(plant.matrix)), stacked)
    p = unpack(piece["storage"], np.zeros(len(signals.state))).real
    y = unpack(piece["weight"], np.zeros(len(signals.input))).real
    _require(
        "free motion",
        -2 * signals.state.T @ p @ signals.rate - signals.output.T @ signals.output,
        2 * sizes.state.T @ np.abs(p) @ sizes.rate + sizes.output.T @ sizes.output,
        piece["motion"],
        (signals.motion, sizes.motion),
    )
    _require(
        "an impulse",
        signals.input.T @ y @ signals.input - sum(start.T @ p @ start for start in signals.starts),
        sizes.input.T @ np.abs(y) @ sizes.input + sum(start.T @ np.abs(p) @ start for start in sizes.starts),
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
