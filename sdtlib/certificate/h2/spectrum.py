"""A bound from a majorant of the output spectrum, checked with plain linear algebra.

Let T and X be the transfers from u to y and to x, and take any a > 0 and any matrix L. The correction
L X(s) / (s + a) is stable and falls as 1/s², so its integral along the axis is 0 for every parameter value. So if

    T* T + L X / (s + a) + (L X / (s + a))*  <  Y(w) / (w² + a²)   at every s = jw, for all parameter values,

then the squared H2 norm is below the integral of trace Y(w) / (w² + a²) / π from 0 to infinity. A good L cancels the
peaks that move with the parameters, which would otherwise be counted at every frequency that they visit.

Times w² + a² = |a - s|², the left side is a form in signals that stay finite at infinity. D,G scalings prove the
inequality at nodes. Between nodes, D, G and Y are blended linearly, and `first_doubt` proves the blend.
"""

from __future__ import annotations

import cmath
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...numerics.frozen import frequency_response
from ...numerics.linear import Array
from ..inequality import Parts, between, first_doubt, graph_basis, is_positive
from .plant import Plant, downstream, unpack

_ROUNDING = 1e-10


@dataclass(frozen=True)
class Node:
    """The scalings and the weight Y at one frequency."""

    frequency: float
    d: Array
    g: Array
    weight: Array

    def form(self, outputs: int, inputs: int) -> Array:
        """Return the Hermitian form in the outputs (z, y, v) and the inputs (w, u) of `weighted_system`."""
        order, count = len(self.d), len(self.weight)
        z, y, v = slice(order), slice(order, outputs - count), slice(outputs - count, outputs)
        w, u = slice(outputs, outputs + order), slice(outputs + order, None)
        form = np.zeros((outputs + inputs,) * 2, complex)
        form[z, z], form[z, w], form[w, z], form[w, w] = -self.d, -1j * self.g, 1j * self.g, self.d
        form[y, y], form[u, u] = -np.eye(outputs - count - order), self.weight
        form[u, v] = form[v, u] = -np.eye(count)
        return form

    def holds(self, response: Array) -> bool:
        basis, form = graph_basis(response), self.form(*response.shape)
        magnitude = np.abs(basis).T @ np.abs(form) @ np.abs(basis)
        return is_positive(self.d, np.abs(self.d)) and is_positive(basis.conj().T @ form @ basis, magnitude)


def weighted_system(plant: Plant, corner: float, correction: Array) -> tuple[Parts, Array]:
    """Return the system from (w, u) to (z, (a - s) y, (a - s) L x), and the parameter on each of its channels.

    Here a is `corner` and L is `correction`. Channels that act directly on y are needed a second time.
    """
    order, states = plant.order, plant.states
    again = downstream(plant.loop.T, plant.matrix[order + states :, :order].T)
    owner = np.r_[plant.owner, plant.owner[again]]
    rows = np.argsort(owner, kind="stable")
    x, channels, u = np.split(np.eye(states + len(owner) + plant.inputs), [states, states + len(owner)])
    w, w_again = np.split(channels[np.argsort(rows)], [order])
    z, rate, _ = plant.respond(w, x, u)
    z_again, _, y = plant.respond(np.eye(order)[:, again] @ w_again, corner * x - rate)
    outputs = np.vstack([np.vstack([z, z_again[again]])[rows], y, correction @ (corner * x - rate)])
    return (rate[:, :states], rate[:, states:], outputs[:, :states], outputs[:, states:]), owner[rows]


def rescaled(parts: Parts, scale: Array, unit: float) -> Parts:
    """Divide both ends of each channel by its `scale`, y by `unit`, and v by its square."""
    a, b, c, d = parts
    count = b.shape[1] - len(scale)
    rows = np.r_[scale, np.full(len(c) - len(scale) - count, unit), np.full(count, unit**2)][:, None]
    columns = np.r_[scale, np.ones(count)]
    return a, b * columns, c / rows, d / rows * columns


def shares(low: float, high: float, corner: float) -> tuple[float, float]:
    """Return the integrals of (1 - t) and of t, times 1 / (w² + a²) / π, where t is the share of `between`.

    As t goes from 0 to 1, a multiple of a + jw moves along a segment, and dw / (w² + a²) is its change of angle / a.
    """
    middle = between(low, high, 0.5)
    end = complex(0, middle - low) if math.isinf(high) else complex(corner, high) * (middle - low) / (high - middle)
    step = end / complex(corner, low) - 1
    whole = cmath.phase(1 + step)
    if abs(step) < 0.25:
        late = -sum((-step) ** power / (power + 1) for power in range(1, 30)).imag
    else:
        late = -(cmath.log(1 + step) / step).imag
    return (whole - late) / (math.pi * corner), late / (math.pi * corner)


def integral(nodes: Sequence[Node], corner: float) -> float:
    """Return the integral of the blended trace Y / (w² + a²) / π, rounded up."""
    terms = [
        share * np.trace(node.weight).real
        for low, high in itertools.pairwise(nodes)
        for node, share in zip((low, high), shares(low.frequency, high.frequency, corner), strict=True)
    ]
    return math.fsum(terms) + _ROUNDING * math.fsum(map(abs, terms))


def spectrum_bound(plant: Plant, piece: dict[str, Array]) -> float:
    """Return the squared norm that a piece proves, or raise `ValueError`."""
    frequencies, scale = piece["frequencies"], piece["scale"]
    corner, unit = float(piece["corner"]), float(piece["unit"])
    if len(frequencies) < 3 or frequencies[0] != 0 or frequencies[-1] != math.inf or not all(np.diff(frequencies) > 0):
        raise ValueError("the frequencies do not rise from 0 to infinity")
    parts, owner = weighted_system(plant, corner, piece["correction"].reshape(plant.inputs, plant.states))
    if scale.shape != owner.shape or not all(0 < factor < math.inf for factor in (corner, unit, *scale)):
        raise ValueError("the corner frequency and the scale factors must be positive, with one factor a channel")
    parts = rescaled(parts, scale, unit)
    nodes = [
        Node(float(frequency), unpack(d, owner), unpack(g, owner), unpack(weight, np.zeros(plant.inputs)))
        for frequency, d, g, weight in zip(frequencies, piece["d"], piece["g"], piece["weight"], strict=True)
    ]
    for node in nodes:
        if not node.holds(frequency_response(*parts, node.frequency)):
            raise ValueError(f"the inequality does not hold at {node.frequency:.6g} rad/s")
    for low, high in itertools.pairwise(nodes):
        if doubt_between(parts, low, high) is not None:
            raise ValueError(f"the inequality does not hold from {low.frequency:.6g} to {high.frequency:.6g} rad/s")
    return unit**2 * integral(nodes, corner)


def doubt_between(parts: Parts, low: Node, high: Node) -> float | None:
    """Return None if the blend of two nodes that hold is proven, or else a share of the way at which it may fail."""
    ends: list = [low, high]
    try:
        return first_doubt(parts, *ends)
    except np.linalg.LinAlgError:
        return 0.5
