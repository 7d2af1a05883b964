"""Seeks the nodes of `spectrum`. The work grows gently with the number of states, so this serves large systems."""

from __future__ import annotations

import contextlib
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from ...bounding.covering import CoverPolicy, Status, cover_band
from ...certificate.h2.plant import H2Plant, pack
from ...certificate.h2.spectrum import Node, rescaled, shares, squared_norm, weighted_system
from ...certificate.inequality import Blends
from ...common.budget import check_time
from ...numerics.bands import between
from ...numerics.frozen import frequency_response
from ...numerics.linear import Array, balance, hermitian
from ...numerics.modal import Parts, centers
from ...numerics.positivity import graph_basis
from ...sdp import interior_point
from ...sdp.layout import layout_of
from .attempt import Aim, Attempt, block_sizes, channel_moments
from .correction import Fit

_POLICY = CoverPolicy(most_nodes=1500, closest=1e-7, farthest=1e100, least_share=0.35)
_MOST_PATCHES = 6
_PATCH = 0.01
"""The share of the excess that raising two weights may take, to spare a node between them."""
_BLUR = 0.3
"""The width, in the logarithm of frequency, over which the spread of the samples is smoothed."""
_STIFFNESS = 0.003
"""A light cost on G, without which G grows without bound wherever the response is nearly real."""
_DAMPING = 0.2
"""Scalings are guessed this far to the right of the axis, where the centre's own resonances do not show."""


@dataclass
class _Solved:
    """A node that holds, with the solver's unknowns and the moments of its relaxed signals.

    Its weight may be raised. `scaled` holds the unknowns in the units of the solver.
    """

    node: Node
    unknowns: Array
    moments: Array
    scaled: Array
    is_feasible = True

    @property
    def frequency(self) -> float:
        return self.node.frequency


class _Stuck(Exception):
    """The axis cannot be covered for this box."""


def seek_majorant(plant: H2Plant, fit: Fit, aim: Aim, attempt: Attempt) -> None:
    """Record in `attempt` a piece that covers the whole axis, if one is found."""
    with contextlib.suppress(_Stuck):
        _Sweep(plant, fit, aim, attempt).run()


class _Sweep:
    def __init__(self, plant: H2Plant, fit: Fit, aim: Aim, attempt: Attempt) -> None:
        self._fit, self._aim, self._attempt, self._axis = fit, aim, attempt, plant.axis
        parts, self._owner = weighted_system(plant, fit.corner, fit.correction)
        order = len(self._owner)
        self._unit = 2.0 ** round(math.log2(2 * fit.corner * max(aim.found, fit.typical)) / 2)
        probes = fit.frequencies[np.searchsorted(np.cumsum(fit.weights) / fit.weights.sum(), [0.1, 0.3, 0.5, 0.7, 0.9])]
        plain = centers(rescaled(parts, np.ones(order), self._unit))
        self._scale = balance(np.mean([np.abs(frequency_response(*plain, probe)) for probe in probes], axis=0), order)
        self._scale = _even_on_full_blocks(self._scale, self._owner, plant.reals)
        self._blends = Blends(rescaled(parts, self._scale, self._unit), deadline=aim.deadline)
        self._parts = centers(self._blends.parts)
        self._reals, self._is_real = plant.reals, self._owner < plant.reals
        reals, full = (block_sizes(self._owner[chosen]) for chosen in (self._is_real, ~self._is_real))
        self._is_unbounded = np.isin(self._owner, plant.whole_turns)
        self._layout = layout_of(reals, (*((1, size) for size in full), (plant.inputs, 1)), plant.whole_turns)
        unknowns = 2 * self._layout.count
        self._step_work = 8e-4 + 4e-8 * unknowns**2 + 6e-12 * unknowns**3
        self._test_work = 1e-3 + 8e-6 * (plant.states + order + plant.inputs) * (order + plant.inputs)

        # Excess above the least majorant is what lets nodes be blended. It goes mostly where the spectrum is uncertain.
        excess = max((aim.goal - aim.found) / 2, fit.excess)
        self._patch = _PATCH * excess / self._unit**2
        logarithms = np.log(fit.frequencies)
        blur = np.exp(-(((logarithms[:, None] - logarithms) / _BLUR) ** 2)) * np.gradient(logarithms)
        spread = blur @ fit.spread / blur.sum(axis=1)
        profiles = [
            (0.6, spread),
            (0.1, np.sqrt(np.cosh(logarithms - math.log(fit.corner)))),
            (0.3, np.ones_like(spread)),
        ]
        self._excess = excess * np.sum([share * each / (fit.weights @ each or 1.0) for share, each in profiles], axis=0)

    def run(self) -> None:
        attempt, frequencies = self._attempt, self._first_frequencies()
        if 8 * len(frequencies) * self._step_work > self._aim.allowance:
            attempt.exhausted = True
            return
        nodes: list[_Solved] = []
        for frequency in frequencies[::-1]:
            nodes.insert(0, self._solve(frequency, None, nodes[0] if nodes else None))
        done = nodes[:1]
        for low, high, status in cover_band(nodes, self._solve, self._join, _POLICY):
            if status is not Status.PROVEN:
                attempt.advise(low.moments)
                raise _Stuck
            done.append(high)
        self._record(done)

    def _join(self, first: _Solved, last: _Solved) -> float | None:
        """Prove the blend of two nodes, raising their weights if that costs little, or return where to add a node."""
        low, high = first.node, last.node
        affordable = self._patch / sum(shares(low.frequency, high.frequency, self._fit.corner))
        order, share = len(self._owner), 0.5
        for _ in range(_MOST_PATCHES):
            failing_share = self._blends.failing_share(low, high)
            self._spend(self._test_work * (1 if failing_share is None else 0.2))
            if failing_share is None:
                first.node, last.node = low, high
                return None
            share = 0.5 if math.isnan(failing_share) else failing_share
            response = frequency_response(*self._parts, between(low.frequency, high.frequency, share))
            graph = np.vstack([response, np.eye(response.shape[1])])
            forms = [node.form(*response.shape).center for node in (low, high)]
            form = graph.conj().T @ ((1 - share) * forms[0] + share * forms[1]) @ graph
            try:
                coupling = np.linalg.solve(np.linalg.cholesky(form[:order, :order]), form[:order, order:])
            except np.linalg.LinAlgError:
                break
            values, vectors = np.linalg.eigh(form[order:, order:] - coupling.conj().T @ coupling)
            lack = 1.2 * np.maximum(-values, 0) + 0.1 * abs(values[0]) + 0.01 * affordable / len(values)
            if (affordable := affordable - lack.sum()) < 0:
                break
            patch = hermitian((vectors * lack) @ vectors.conj().T)
            low, high = (replace(node, weight=node.weight + patch) for node in (low, high))
        return share

    def _spend(self, work: float) -> None:
        check_time(self._aim.deadline)
        self._attempt.work += work
        if self._attempt.work > self._aim.allowance:
            self._attempt.exhausted = True
            raise _Stuck

    def _first_frequencies(self) -> list[float]:
        """Pick points of the grid between which the predicted majorant is nearly straight."""
        fit = self._fit
        grid, height = fit.frequencies, fit.mean + fit.spread
        chosen, stack = {0, len(grid) - 1}, [(0, len(grid) - 1)]
        while stack:
            low, high = stack.pop()
            inside = np.arange(low + 1, high)
            if not len(inside):
                continue
            chord = np.interp(np.log(grid[inside]), np.log(grid[[low, high]]), height[[low, high]])
            error = np.abs(chord - height[inside]) * fit.weights[inside]
            if error.sum() > 0.5 * fit.weights[low : high + 1] @ self._excess[low : high + 1]:
                middle = inside[np.argmin(np.abs(np.log(grid[inside] ** 2 / (grid[low] * grid[high]))))]
                chosen.add(middle)
                stack += [(low, middle), (middle, high)]
        return [self._axis[0], *(float(grid[index]) for index in sorted(chosen)), self._axis[1]]

    def _solve(self, frequency: float, start: Array | None, neighbour: _Solved | None = None) -> _Solved:
        """Find central scalings. The weight is a base that is surely too low, plus a positive block beside D."""
        layout, order = self._layout, len(self._owner)
        response = frequency_response(*self._parts, frequency)
        inputs = response.shape[1] - order
        excess = float(np.interp(frequency, self._fit.frequencies, self._excess)) / self._unit**2
        form = _unscaled_form(response, order)
        base = -form[order:, order:] - excess * np.eye(inputs)
        form[order:, order:] += base
        likely = _even_on_full_blocks(_likely_scalings(self._parts, frequency, order, excess), self._owner, self._reals)
        size = np.sqrt(np.r_[likely, np.full(inputs, excess)])
        z, signals = np.split(graph_basis(size[:order, None] * response[:order] / size), [order])
        (w, u), raw = np.split(signals, [order]), signals / size[:, None]
        # The solver's unknowns are in units of the barrier, which spends about the excess.
        barrier = 1 / layout.order
        units = barrier * np.tile(size[layout.rows] * size[layout.columns], 2)
        cost = np.r_[layout.identity * np.where(layout.rows < order, barrier, 1), np.zeros(layout.count)]
        offset = raw.conj().T @ form @ raw / barrier
        sides, terms = (np.vstack([w - z, u]), np.vstack([w + z, u])), np.zeros((0, *offset.shape))
        program = interior_point.Program(layout, *sides, terms, offset, cost, _STIFFNESS * barrier**2)
        cold = np.r_[layout.identity, np.zeros(layout.count)] * 3 / barrier
        guesses = [(cold, False), (30 * cold, False)]
        if neighbour:  # In the solver's units a solution changes slowly, so this start takes half the steps.
            guesses.insert(0, (neighbour.scaled, False))
        for guess, warm in guesses if start is None else [(start / units, True), *guesses]:
            solution = interior_point.find_center(program, guess, warm)
            self._spend(solution.steps * self._step_work)
            d, g = (layout.unpack(part) for part in np.split(solution.x * units, 2))
            weight = hermitian(base + d[order:, order:])
            node = Node(frequency, d[:order, :order], g[:order, :order], weight)
            pair = w / size[:order, None], z / size[:order, None]
            moments = channel_moments(*pair, node.d, solution.dual, self._owner, len(self._attempt.branching_scores))
            if np.isfinite(solution.x).all() and node.holds(response, self._is_unbounded):
                return _Solved(node, solution.x * units, moments, solution.x)
        self._attempt.advise(moments)
        raise _Stuck

    def _record(self, done: list[_Solved]) -> None:
        nodes, corner, attempt = [each.node for each in done], self._fit.corner, self._attempt
        moments = np.zeros_like(done[0].moments)
        for low, high in itertools.pairwise(done):
            early, late = shares(low.node.frequency, high.node.frequency, corner)
            moments += early * low.moments + late * high.moments
        attempt.advise(moments)
        attempt.square = squared_norm(nodes, corner, self._unit)
        attempt.receipts = frozenset(self._blends.receipts)
        attempt.piece = {
            "corner": np.array(corner),
            "correction": self._fit.correction,
            "unit": np.array(self._unit),
            "scale": self._scale,
            "frequencies": np.array([node.frequency for node in nodes]),
            "d": np.array([pack(node.d, self._owner) for node in nodes]),
            "g": np.array([pack(node.g, self._owner) for node in nodes]),
            "weight": np.array([pack(node.weight, np.zeros(len(node.weight))) for node in nodes]),
        }


def _even_on_full_blocks(scale: Array, owner: Array, reals: int) -> Array:
    """Return a scale with its geometric mean on each block of uncertain dynamics, whose rows cannot be scaled apart."""
    means = np.exp(np.bincount(owner, np.log(scale)) / np.maximum(np.bincount(owner), 1))
    return np.where(owner < reals, scale, means[owner])


def _unscaled_form(response: Array, order: int) -> Array:
    """Return the form of a node with no scalings and no weight, in the variables (w, u)."""
    graph, empty = np.vstack([response, np.eye(response.shape[1])]), np.zeros((order, order))
    node = Node(0.0, empty, empty, np.zeros((response.shape[1] - order,) * 2))
    return graph.conj().T @ node.form(*response.shape).center @ graph


def _likely_scalings(parts: Parts, frequency: float, order: int, excess: float) -> Array:
    """Guess the diagonal of D: the least that balances the loop and outweighs what w does to the spectrum.

    Unlike a balance in powers of two, this varies smoothly with frequency, so the central scalings do too.
    """
    a, b, c, d = parts
    response = (
        d if math.isinf(frequency) else d + c @ np.linalg.solve((1j + _DAMPING) * frequency * np.eye(len(a)) - a, b)
    )
    form, response = _unscaled_form(response, order), response[:order]
    loop = np.abs(response[:, :order]) ** 2 * (1 - np.eye(order))
    driven = np.sum(np.abs(response[:, order:]) ** 2, axis=1) / excess
    effect = np.sum(np.abs(form[:order, order:]) ** 2, axis=1) / excess + np.abs(form.diagonal()[:order]) + excess
    scalings = effect
    for _ in range(30):
        rows, columns = loop @ (1 / scalings) + driven, scalings @ loop + effect
        scalings = np.sqrt(scalings * 2 * columns / (0.3 + np.sqrt(0.3**2 + 4 * rows * columns)))
    return scalings
