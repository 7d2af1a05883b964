"""A bound from a Lyapunov function that depends on the parameters, checked with plain linear algebra.

Let V = (x, w)' P (x, w). Since w = Δz, this is a quadratic form in x that is rational in the parameters. If

    V' + |y|² < 0  in free motion,   and   V < u' Y u  just after an impulse u,

then the squared H2 norm is below the trace of Y. For a few inputs it is tighter to bound the sum of V over an impulse
at each, by one number. The parameters are constant, so w' = Δz' too, and each condition
follows from one matrix inequality with the multiplier w' D w - z' D z + 2 w' G z, which is at most 0 if w = Δz.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...numerics.enclosure import Enclosure, concatenate
from ...numerics.linear import Array
from ...numerics.positivity import is_positive_definite
from .plant import H2Plant, downstream, unpack


@dataclass(frozen=True)
class Channels:
    """Signals for which w = Δz, with the parameter of each."""

    w: Array
    z: Enclosure
    owner: Array

    @classmethod
    def joined(cls, parts: list[Channels]) -> Channels:
        owner = np.concatenate([part.owner for part in parts])
        rows = np.argsort(owner, kind="stable")
        return cls(
            np.vstack([part.w for part in parts])[rows], concatenate([part.z for part in parts])[rows], owner[rows]
        )


class Signals:
    """The signals of free motion, in the variables (w, x, w'), and of an impulse, in (u, w during it, w after it).

    If `stacked`, u is one number that scales an impulse at each input. Each has its own channels and its own start.
    """

    def __init__(self, plant: H2Plant, stacked: bool) -> None:
        order, states, inputs = plant.order, plant.states, plant.inputs
        w, x, w_rate = np.split(np.eye(2 * order + states), [order, order + states])
        z, x_rate, self.output = plant.respond(w, x)
        self.state, self.rate = np.vstack([w, x]), concatenate([w_rate, x_rate])
        z_rate = plant.respond(w_rate, x_rate)[0]
        self.motion = Channels.joined([Channels(w, z, plant.owner), Channels(w_rate, z_rate, plant.owner)])

        # Channels that an impulse cannot reach stay at zero, and need no multiplier.
        variables = np.eye(inputs + 2 * order)
        links = _impulse(plant.pattern(), variables)[0].center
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


def _impulse(plant: H2Plant, variables: Array) -> tuple[Enclosure, Enclosure]:
    """Return z during and after an impulse, and (w, x) after it."""
    u, during, after = np.split(variables, [plant.inputs, plant.inputs + plant.order])
    z, jump, _ = plant.respond(during, np.zeros((plant.states, u.shape[1])), u)
    return concatenate([z, plant.respond(after, jump)[0]]), concatenate([after, jump])


def storage_bound(plant: H2Plant, piece: dict[str, Array]) -> float:
    """Return the squared norm that a piece proves, or raise `ValueError`."""
    signals = Signals(plant, bool(piece["stacked"]))
    p = unpack(piece["storage"], np.zeros(len(signals.state))).real
    y = unpack(piece["weight"], np.zeros(len(signals.input))).real
    # These two products only place the entries of P and Y, so they are exact.
    placed_p, placed_y = signals.state.T @ p, signals.input.T @ y @ signals.input
    motion = -2 * (placed_p @ signals.rate) - signals.output.T @ signals.output
    _require("free motion", motion, piece["motion"], signals.motion)
    impulse = Enclosure(placed_y)
    for start in signals.starts:
        impulse = impulse - start.T @ (p @ start)
    _require("an impulse", impulse, piece["impulse"], signals.impulse)
    return float((Enclosure(y.diagonal()[None]) @ np.ones((len(y), 1))).upper[0, 0])


def _require(name: str, form: Enclosure, entries: Array, channels: Channels) -> None:
    """Raise `ValueError` unless the symmetric part of the form, plus the multiplier in `entries`, is positive."""
    scalings = unpack(entries, channels.owner)
    d, g, w, z = scalings.real, scalings.imag, Enclosure(channels.w), channels.z
    if not is_positive_definite(d):
        raise ValueError(f"the scaling D for {name} is not positive")
    form = form + w.T @ (d @ w + 2 * (g @ z)) - z.T @ (d @ z)
    if not is_positive_definite(form + form.T):
        raise ValueError(f"the inequality for {name} does not hold")
