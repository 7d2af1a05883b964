"""A bound from a majorant of the output spectrum, checked with plain linear algebra.

Let T and X be the transfers from u to y and to x, and take any a > 0 and any matrix L. The correction
L X(s) / (s + a) is stable and falls as 1/s², so its integral along the axis is 0 for every parameter value. So if

    T* T + L X / (s + a) + (L X / (s + a))*  <  Y(w) / (w² + a²)   at every s = jw, for all parameter values,

then the squared H2 norm is below the integral of trace Y(w) / (w² + a²) / π from 0 to infinity. A good L cancels the
peaks that move with the parameters, which would otherwise be counted at every frequency that they visit.

Times w² + a² = |a - s|², the left side is a form in signals that stay finite at infinity. D,G scalings prove the
inequality at nodes. Between nodes, D, G and Y are blended linearly, and `Blends` proves the blend.

For a banded family, L is 0 and the integral runs over its band alone. For an angle that makes a whole turn, D is 0.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from mpmath.ctx_iv import MPIntervalContext

from ...numerics.bands import blend_weights
from ...numerics.enclosure import Enclosure, concatenate
from ...numerics.linear import Array
from ...numerics.modal import EnclosedParts
from ...numerics.peaks import EVERY_FREQUENCY
from ...numerics.positivity import is_positive_definite, is_positive_on_graph
from ..inequality import Blends
from ..pieces import check_blends
from .plant import H2Plant, downstream, unpack

_INTERVALS = MPIntervalContext()
_INTERVALS.prec = 256
"""The closed form of `shares` cancels about twice the digits in which the ends of a band agree."""


@dataclass(frozen=True)
class Node:
    """The scalings and the weight Y at one frequency."""

    frequency: float
    d: Array
    g: Array
    weight: Array

    def form(self, outputs: int, inputs: int) -> Enclosure:
        """Return the Hermitian form in the outputs (z, y, v) and the inputs (w, u) of `weighted_system`."""
        order, count = len(self.d), len(self.weight)
        z, y, v = slice(order), slice(order, outputs - count), slice(outputs - count, outputs)
        w, u = slice(outputs, outputs + order), slice(outputs + order, None)
        form = np.zeros((outputs + inputs,) * 2, complex)
        form[z, z], form[z, w], form[w, z], form[w, w] = -self.d, -1j * self.g, 1j * self.g, self.d
        form[y, y], form[u, u] = -np.eye(outputs - count - order), self.weight
        form[u, v] = form[v, u] = -np.eye(count)
        return Enclosure(form)

    def has_valid_signs(self, is_unbounded: Array) -> bool:
        """Whether D is zero on the channels of whole turns, and positive on the others."""
        others = np.ix_(~is_unbounded, ~is_unbounded)
        return not self.d[is_unbounded].any() and bool(is_positive_definite(self.d[others]))

    def holds(self, response: Array, is_unbounded: Array) -> bool:
        """Whether D has valid signs, and the form is positive on the graph of a matrix."""
        return self.has_valid_signs(is_unbounded) and is_positive_on_graph(response, self.form(*response.shape))


def weighted_system(plant: H2Plant, corner: float, correction: Array) -> tuple[EnclosedParts, Array]:
    """Return the system from (w, u) to (z, (a - s) y, (a - s) L x), and the parameter on each of its channels.

    Here a is `corner` and L is `correction`. Channels that act directly on y are needed a second time. Those
    of a parameter join its block, and those of uncertain dynamics make new blocks.
    """
    order, states = plant.order, plant.states
    is_complex = plant.owner >= plant.reals
    loop = plant.links[:order, :order] + is_complex * (plant.owner[:, None] == plant.owner)
    again = downstream(loop.T, plant.links[order + states :, :order].T)
    if plant.has_dynamics and plant.links[again, order + states :].any():
        raise ValueError("an input may reach an output through no state, so the H2 norm may be infinite")
    owner = np.r_[plant.owner, plant.owner[again] + is_complex[again] * order]
    rows = np.argsort(owner, kind="stable")
    x, channels, u = np.split(np.eye(states + len(owner) + plant.inputs), [states, states + len(owner)])
    w, w_again = np.split(channels[np.argsort(rows)], [order])
    z, rate, _ = plant.respond(w, x, u)
    z_again, _, y = plant.respond(np.eye(order)[:, again] @ w_again, corner * x - rate)
    outputs = concatenate([concatenate([z, z_again[again]])[rows], y, correction @ (corner * x - rate)])
    return (rate[:, :states], rate[:, states:], outputs[:, :states], outputs[:, states:]), owner[rows]


def rescaled(parts: EnclosedParts, scale: Array, unit: float) -> EnclosedParts:
    """Divide both ends of each channel by its `scale`, y by `unit`, and v by its square."""
    a, b, c, d = parts
    count = b.shape[1] - len(scale)
    rows = Enclosure.rounded(np.r_[scale, np.full(len(c) - len(scale) - count, unit), np.full(count, unit * unit)])
    columns = np.r_[scale, np.ones(count)]
    return a, b * columns, c / rows[:, None], d / rows[:, None] * columns


@functools.lru_cache(maxsize=4096)
def shares(low: float, high: float, corner: float) -> tuple[float, float]:
    """Return the integrals of (1 - t) and of t, times 1 / (w² + a²) / π, where t is the share of the way through a
    band.

    As t goes from 0 to 1, a multiple of a + jw moves along a segment from p to q, and dw / (w² + a²) is its change of
    angle, over a. The integral of t against that angle is -Im(log(q/p) p / (q - p)). It is evaluated in interval
    arithmetic, and both results are good to 2 ε.
    """
    iv = _INTERVALS
    first, last = (iv.mpf(float(weight)) for weight in blend_weights(low, high))
    p = first * corner, first * low
    q = (iv.mpf(0), last) if math.isinf(high) else (last * corner, last * high)
    step = q[0] - p[0], q[1] - p[1]
    angle = iv.atan2(p[0] * q[1] - p[1] * q[0], p[0] * q[0] + p[1] * q[1])
    growth = iv.log((q[0] ** 2 + q[1] ** 2) / (p[0] ** 2 + p[1] ** 2)) / 2
    along, across = p[0] * step[0] + p[1] * step[1], p[1] * step[0] - p[0] * step[1]
    late = -(angle * along + growth * across) / (step[0] ** 2 + step[1] ** 2)
    found = [part / (iv.pi * corner) for part in (angle - late, late)]
    if not all(float(part.delta) <= 1e-20 * float(part.a) for part in found):
        raise ValueError(f"the band from {low:.6g} to {high:.6g} rad/s cannot be integrated")
    return float(found[0].mid), float(found[1].mid)


def squared_norm(nodes: Sequence[Node], corner: float, unit: float) -> float:
    """Return an upper bound on unit² times the integral of the blended trace Y / (w² + a²) / π."""
    pairs = list(itertools.pairwise(nodes))
    weights = Enclosure.rounded(np.ravel([shares(low.frequency, high.frequency, corner) for low, high in pairs]), 2)
    diagonals = np.array([node.weight.diagonal().real for pair in pairs for node in pair])
    return float((weights[None] @ diagonals @ np.ones((diagonals.shape[1], 1)) * unit * unit).upper[0, 0])


def spectrum_bound(plant: H2Plant, piece: dict[str, Array], receipts: Iterable[bytes] = ()) -> float:
    """Return the squared norm that a piece proves, or raise `ValueError`."""
    frequencies, scale = piece["frequencies"], piece["scale"]
    corner, unit = float(piece["corner"]), float(piece["unit"])
    if len(frequencies) < 3 or (frequencies[0], frequencies[-1]) != plant.axis or not all(np.diff(frequencies) > 0):
        raise ValueError("the frequencies do not rise from 0 to infinity, or over the band of the system")
    if plant.axis != EVERY_FREQUENCY and piece["correction"].any():
        raise ValueError("a correction has no zero integral over a band")
    parts, owner = weighted_system(plant, corner, piece["correction"].reshape(plant.inputs, plant.states))
    if scale.shape != owner.shape or not all(0 < factor < math.inf for factor in (corner, unit, *scale)):
        raise ValueError("the corner frequency and the scale factors must be positive, with one factor a channel")
    parts = rescaled(parts, scale, unit)
    nodes = [
        Node(float(frequency), unpack(d, owner), unpack(g, owner), unpack(weight, np.zeros(plant.inputs)))
        for frequency, d, g, weight in zip(frequencies, piece["d"], piece["g"], piece["weight"], strict=True)
    ]
    for node in nodes:
        if not node.has_valid_signs(np.isin(owner, plant.whole_turns)):
            cause = "D is not positive, or not zero on a whole turn"
            raise ValueError(f"the inequality does not hold at {node.frequency:.6g} rad/s: {cause}")
        if not _suits_full_blocks(node, owner, plant.reals):
            raise ValueError(f"the scalings at {node.frequency:.6g} rad/s do not suit the uncertain dynamics")
    check_blends(Blends(parts, receipts), nodes)
    return squared_norm(nodes, corner, unit)


def _suits_full_blocks(node: Node, owner: Array, reals: int) -> bool:
    """Whether, on each block of uncertain dynamics, G is zero and D is a multiple of the identity."""
    rows = np.flatnonzero(owner >= reals)
    first = np.searchsorted(owner, owner[rows])
    return not node.g[rows].any() and np.array_equal(node.d[np.ix_(rows, rows)], np.diag(node.d[first, first]))
