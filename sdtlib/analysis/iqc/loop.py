"""The standard form: a stable linear system in feedback with operators, and the inequalities of the IQC theorem."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...common.errors import IllPosedError, InvalidValueError, WiringError
from ...lft.core import diagonal
from ...lft.normalized import UncertaintyBlock
from ...lft.system import UncertainSystem, as_system
from ...numerics.frozen import frequency_response, unstable_pole
from ...numerics.linear import Array, balance
from ...numerics.peaks import band_edges
from .axis import Inequality
from .constraints import DynamicsConstraint, ParameterConstraint, QuadraticConstraint, Unprovable
from .forms import Form, Multipliers
from .signals import Network, stacked

_SWEEPS, _FLOOR, _WORST_CONDITION = 30, 1e-10, 1e5
"""For the balancing: its passes, the share of its trace that keeps a Gramian definite, and the condition number
above which a change of coordinates is given up, since it would lose more digits than it gains."""


@dataclass(frozen=True)
class Problem:
    """Inequalities in `count` unknowns. If all hold, the gain is below the loop's `unit` times the root of x[0]."""

    inequalities: list[Inequality]
    count: int


def _constraint(block: UncertaintyBlock, rate: float) -> QuadraticConstraint:
    if block.kind == "dynamics":
        return DynamicsConstraint(block.repetitions, block.shape, block.name)
    radius = (block.range[1] - block.range[0]) / 2
    steepest = 2 * block.turn / math.sin(2 * block.turn * radius) if block.turn else 1 / radius
    return ParameterConstraint(block.repetitions, block.name, rate * steepest)


def leaves_channels(system: UncertainSystem, operators: Sequence[QuadraticConstraint]) -> bool:
    """Whether the operators leave an input and an output free."""
    return all(size > sum(each.shape[1 - side] for each in operators) for side, size in enumerate(system.shape))


def _centered(system: UncertainSystem, operators: Sequence[QuadraticConstraint]) -> UncertainSystem:
    """Close the last channels with the operators' centres, and put their z and w first."""
    centers = [as_system(operator.center()).realization for operator in operators]
    for operator, center in zip(operators, centers, strict=True):
        if center.shape != operator.shape or center.variables:
            raise WiringError(f"the centre of {operator.name} must be a known system of the shape {operator.shape}")
    center = diagonal(centers)
    (written, read), (outputs, inputs) = center.shape, system.shape
    plant = system.realization[np.roll(np.arange(outputs), read), np.roll(np.arange(inputs), written)]
    spread, gather = np.r_[:read, :outputs].astype(int), np.r_[:written, :inputs].astype(int)
    doubled = diagonal([center, np.eye(outputs)]) @ plant[spread, gather]
    closed = doubled.close(range(written), range(written))
    # A state space needs an input and an output, so a blank pair stands in for missing ones.
    closed = closed if min(closed.shape) else diagonal([closed, np.zeros((1, 1))])
    return UncertainSystem(closed, quantities=system.quantities.values())


def _balancing(reads: Array, writes: Array, rows: Array, columns: Array) -> Array:
    """Return T that lowers the sum of squares of ``T reads`` and ``T⁻ᵀ writes``, which share one block."""
    change = np.eye(len(rows))
    for _ in range(_SWEEPS):
        inverse = np.linalg.inv(change)
        left, right = change @ reads, inverse.T @ writes
        left[..., columns], right[..., rows] = left[..., columns] @ inverse, right[..., rows] @ change.T
        grams = [np.einsum("kia,kja->ij", side, side.conj()).real for side in (left, right)]
        if not all(np.trace(gram) > 0 for gram in grams):
            break
        p, q = (np.linalg.cholesky(gram + _FLOOR * np.trace(gram) * np.eye(len(gram))) for gram in grams)
        axes, sizes, _ = np.linalg.svd(q.T @ p)
        if np.linalg.cond(trial := (axes / np.sqrt(sizes)).T @ q.T @ change) > _WORST_CONDITION:
            break
        change = trial
    return change


class Loop:
    """The system M at the centre of all ranges. Its first outputs and inputs are the z and w of `constraints`."""

    def __init__(
        self, system: UncertainSystem, operators: Sequence[QuadraticConstraint], rates: Mapping[str, float], gain: float
    ) -> None:
        """`gain` is a guess of the result, which only sets units."""
        try:
            form = _centered(system, operators).export()
        except IllPosedError:
            raise Unprovable("the linear loop at the centre of the ranges is ill-posed") from None
        blocks = [block for block in form.blocks if block.repetitions]
        self.constraints = [*(_constraint(block, rates.get(block.name, 0.0)) for block in blocks), *operators]
        self.parts = a, b, c, d = form.M.A, form.M.B, form.M.C, form.M.D
        shapes = np.array([constraint.shape for constraint in self.constraints], int).reshape(-1, 2)
        self._writers, self._readers = (np.repeat(np.arange(len(shapes)), sizes) for sizes in shapes.T)
        self.has_gain = leaves_channels(system, operators)
        if (pole := unstable_pole(a)) is not None:
            raise Unprovable(f"the linear loop at the centre of the ranges is not stable: it has a pole at {pole:.4g}")
        self._check_algebraic_loops()
        self.poles = np.linalg.eigvals(a).astype(complex)
        frequencies = np.r_[0.0, band_edges(self.poles), self.poles.imag[self.poles.imag > 0], math.inf]
        responses = np.array([frequency_response(a, b, c, d, f) for f in frequencies])
        self._choose_units(np.abs(responses).max(axis=0), gain)
        self._choose_axes(responses)

    def _check_algebraic_loops(self) -> None:
        links = np.zeros((len(self.constraints),) * 2)
        direct = np.abs(self.parts[3][: len(self._readers), : len(self._writers)])
        np.add.at(links, np.ix_(self._readers, self._writers), direct)
        groups = connected_components(links != 0, connection="strong")[1] if len(links) else []
        for index, constraint in enumerate(self.constraints):
            if not constraint.is_incremental and (links[index, index] or np.sum(groups == groups[index]) > 1):
                raise Unprovable(f"{constraint.name} lies in an algebraic loop, which may have no unique solution")

    def _choose_units(self, peaks: Array, gain: float) -> None:
        """Give z and w units in which M is balanced, and the output one in which the gain is near 1."""
        rows: list[int] = []
        columns: list[int] = []
        for constraint in self.constraints:
            first = max(rows, default=-1) + 1
            for side, size in zip((columns, rows), constraint.shape, strict=True):
                side += range(first, first + size) if constraint.is_diagonal else [first] * size
        count = max(rows, default=-1) + 1
        places = (
            np.r_[side, np.full(n - len(side), count)].astype(int)
            for side, n in zip((rows, columns), peaks.shape, strict=True)
        )
        merged = np.zeros((count + 1, count + 1))
        np.maximum.at(merged, np.ix_(*places), peaks)
        units = balance(merged, count)
        rough = merged[-1, -1] + (merged[-1, :-1] * units).max(initial=0) * (merged[:-1, -1] / units).max(initial=0)
        self.unit = float(gain if gain > 1e-9 * rough else rough or 1.0) if self.has_gain else 1.0
        merged[-1] /= self.unit
        units = balance(merged, count)
        self._reading, self._writing = np.diag(1 / units[rows]), np.diag(units[columns])

    def _choose_axes(self, responses: Array) -> None:
        """Balance the copies of each parameter by a similarity, which commutes with it even while it varies.

        Reduction mixes copies of very different sizes. Their scalings would then be too ill-conditioned to find.
        """
        read, written = len(self._readers), len(self._writers)
        responses = responses.copy() if self.has_gain else responses[:, :read, :written].copy()
        responses[:, read:] /= self.unit
        responses[:, :read] = self._reading @ responses[:, :read]
        responses[..., :written] = responses[..., :written] @ self._writing
        for index, constraint in enumerate(self.constraints):
            if isinstance(constraint, ParameterConstraint) and constraint.shape[0] > 1:
                rows, columns = np.flatnonzero(self._readers == index), np.flatnonzero(self._writers == index)
                change = _balancing(responses[:, rows], responses[..., columns].swapaxes(1, 2), rows, columns)
                inverse = np.linalg.inv(change)
                responses[:, rows], self._reading[rows] = change @ responses[:, rows], change @ self._reading[rows]
                responses[..., columns] = responses[..., columns] @ inverse
                self._writing[:, columns] = self._writing[:, columns] @ inverse

    def problem(self, poles: Sequence[complex]) -> Problem:
        """Return the inequalities for multipliers with these poles."""
        a, b, c, d = self.parts
        read, written = len(self._readers), len(self._writers)
        network, unknowns = Network(), Multipliers(poles)
        w, u = network.inputs(written), network.inputs(d.shape[1] - written if self.has_gain else 1)
        inputs = self._writing @ w
        inputs = stacked([inputs, u]) if self.has_gain else np.eye(d.shape[1], written) @ inputs
        outputs = c @ network.states(a, b @ inputs) + d @ inputs
        z = self._reading @ outputs[:read]
        form = unknowns.unknown(np.ones(len(u), int))(u)
        for index, constraint in enumerate(self.constraints):
            multiplier = constraint.multiplier(z[self._readers == index], w[self._writers == index], unknowns)
            if not isinstance(multiplier, Form):
                raise InvalidValueError(f"the multiplier of {constraint.name} must be a sum of calls of unknowns")
            form -= multiplier
        output = outputs[read:] * (1 / self.unit) if self.has_gain else stacked([w, u])
        return Problem([Inequality(form, output), *map(Inequality, unknowns.conditions)], unknowns.count)
