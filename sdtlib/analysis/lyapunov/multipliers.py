"""From an inequality that depends on uncertainty to fixed ones: at samples, or for all values by multipliers."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...common.errors import InvalidValueError
from ...lft.core import Lft, block
from ...lft.expression import Dynamics
from ...lft.normalized import UncertaintyBlock
from ...lft.reduction import balanced_by_copies, without_spare_copies
from ...lft.symmetric import SymmetricMatrix
from ...lft.system import UncertainSystem
from ...lft.variables import Channel, Variable
from ...numerics.linear import Array, balance, rescale
from .inequalities import Inequality, Matrix, Term, Unknowns, parts, positive

_MOST_VERTEX_ENTRIES = 2e7
"""The coefficients of all corners together, which take 160 MB."""


def _as_full_block(channel: Channel) -> Channel:
    """Label a symmetric matrix as dynamics, which `export` lays out in the same way, and does not rescale."""
    if isinstance(channel, Variable) and isinstance(channel.quantity, SymmetricMatrix):
        return replace(channel, quantity=Dynamics(channel.name, channel.quantity.shape))
    return channel


class UncertainInequality:
    """An inequality whose outer factors, side by side, are ``d + c Δ (I - a Δ)⁻¹ b``.

    Δ is normalised, except for its symmetric matrices.
    """

    def __init__(self, inequality: Inequality) -> None:
        factors = {id(factor): factor for left, _, right in inequality for factor in (left, right)}
        edges = np.cumsum([0, *(factor.shape[1] for factor in factors.values())])
        columns = dict(zip(factors, itertools.starmap(slice, itertools.pairwise(edges)), strict=True))
        self._terms = [(columns[id(left)], matrix, columns[id(right)]) for left, matrix, right in inequality]
        outer = without_spare_copies(block([list(factors.values())]))
        if any(variable.in_full_block for variable in outer.variables):
            outer = balanced_by_copies(outer)
        self._symmetric = {v.name: v.quantity for v in outer.variables if isinstance(v.quantity, SymmetricMatrix)}
        self.blocks: list[UncertaintyBlock] = []
        whole = outer.nominal
        if outer.order:
            form = UncertainSystem(Lft(outer.matrix, tuple(map(_as_full_block, outer.channels)))).export()
            self.blocks, whole = [each for each in form.blocks if each.repetitions], form.M.D
        rows, across = len(whole) - outer.shape[0], whole.shape[1] - outer.shape[1]
        if rows and all(each.shape == (1, 1) for each in self.blocks):
            whole = rescale(whole, balance(np.abs(whole), rows))
        self._a, self._b = whole[:rows, :across], whole[:rows, across:]
        self._c, self._d = whole[rows:, :across], whole[rows:, across:]

    def _with(self, outer: Array) -> list[Term]:
        return [(outer[..., left], matrix, outer[..., right]) for left, matrix, right in self._terms]

    def _closed(self, entries: Array) -> list[Term]:
        delta = np.repeat(entries, [each.repetitions for each in self.blocks], axis=-1)[..., None, :]
        return self._with(
            self._d + (self._c * delta) @ np.linalg.solve(np.eye(len(self._a)) - self._a * delta, self._b)
        )

    def at(self, values: Mapping[str, Any]) -> Inequality:
        """Return the inequality at physical values of real parameters; for arrays of them, as a stack."""
        if not self.blocks:
            return self._with(self._d)
        entries = []
        for each in self.blocks:
            change, radius = values[each.name] - sum(each.range) / 2, (each.range[1] - each.range[0]) / 2
            entries.append(np.tan(each.turn * change) / np.tan(each.turn * radius) if each.turn else change / radius)
        return self._closed(np.stack(entries, axis=-1))

    def everywhere(self, unknowns: Unknowns, multipliers: str) -> list[Inequality]:
        """Return fixed inequalities that imply this one for every value of Δ at which it is defined.

        A vector v meets the outer factors as ``d' v + b' p``, where ``p = Δ' q`` and ``q = c' v + a' p``. A quadratic
        form that is not negative on such pairs is added, and then p is taken as free.
        """
        if not self.blocks:
            return [self._with(self._d)]
        if multipliers == "vertices" and self._is_affine():
            return [self._closed(corner) for corner in self._corners(sum(m.places.size for _, m, _ in self._terms))]
        q, p = np.vstack([self._c, self._a]), parts(len(self._d), len(self._a))[1]
        terms, conditions = (self._separator if multipliers == "vertices" else self._scalings)(unknowns, q, p)
        return [self._with(np.vstack([self._d, self._b])) + terms, *conditions]

    def _is_affine(self) -> bool:
        """Whether the inequality is affine in real parameters, so that its corners decide it."""
        one_sided = all(not (self._b[:, left].any() and self._b[:, right].any()) for left, _, right in self._terms)
        return one_sided and not self._a.any() and all(each.kind != "dynamics" for each in self.blocks)

    def _corners(self, unknowns: int) -> Array:
        if any(each.kind == "dynamics" for each in self.blocks):
            what = "symmetric matrices" if self._symmetric else "dynamics"
            raise InvalidValueError(f"uncertain {what} have no vertices: use multipliers='scalings'")
        if 2 ** len(self.blocks) * max(unknowns * len(self._a) ** 2, 10**4) > _MOST_VERTEX_ENTRIES:
            raise InvalidValueError(
                f"{len(self.blocks)} parameters on {len(self._a)} channels are too many for vertices: "
                "use multipliers='scalings'"
            )
        return np.array(list(itertools.product((-1.0, 1.0), repeat=len(self.blocks))))

    def _scalings(self, unknowns: Unknowns, q: Array, p: Array) -> tuple[list[Term], list[Inequality]]:
        """Return the form ``q' D q - p' D p + q' G p``, with D positive, and G skew or, for dynamics, zero.

        For copies of a symmetric matrix with ``E Z E <= R``, the three matrices are D ⊗ R, D ⊗ Z and G ⊗ I, as in
        section 2.4 of the DEMETER paper. The last term vanishes because E is symmetric.
        """
        terms, conditions = [], []
        for each in self.blocks:
            outputs, inputs = (each.repetitions * size for size in each.shape)
            own_q, q, own_p, p = q[:, :outputs], q[:, outputs:], p[:, :inputs], p[:, inputs:]
            scaling = unknowns.symmetric(each.repetitions)
            weighted_q, weighted_p = own_q, own_p
            if each.name in self._symmetric:
                matrix, copies = self._symmetric[each.name], np.eye(each.repetitions)
                weighted_q, weighted_p = own_q @ np.kron(copies, matrix.bound), own_p @ np.kron(copies, matrix.weight)
            terms.append((weighted_q, scaling.spread(each.shape[0]), own_q))
            terms.append((-weighted_p, scaling.spread(each.shape[1]), own_p))
            if each.kind != "dynamics" or each.name in self._symmetric:
                terms.append((own_q, unknowns.symmetric(each.repetitions, -1).spread(each.shape[0]), own_p))
            conditions.append(positive(scaling))
        return terms, conditions

    def _separator(self, unknowns: Unknowns, q: Array, p: Array) -> tuple[list[Term], list[Inequality]]:
        """Return a full form that is positive at the corners and concave along each parameter, so positive inside."""
        size, counts = len(self._a), [each.repetitions for each in self.blocks]
        corners = self._corners(size * (2 * size + 1))
        form: Matrix = unknowns.symmetric(2 * size)
        graphs = [np.hstack([np.eye(size), np.diag(np.repeat(corner, counts))]) for corner in corners]
        conditions: list[Inequality] = [[(-graph, form, graph)] for graph in graphs]
        conditions += [[(own.T, form, own.T)] for own in parts(size, *counts)[1:]]
        both = np.hstack([q, p])
        return [(both, form, both)], conditions
