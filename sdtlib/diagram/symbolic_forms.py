"""Symbolic forms of any size: an upper LFT with its Δ, and a structure's M, D and K. Notebooks show them in LaTeX."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from sympy.printing.precedence import PRECEDENCE

from ..common.guard import entry_point
from ..lft.core import Lft
from ..lft.expression import LAPLACE, SHIFT
from ..lft.normalized import UncertaintyBlock
from ..lft.system import UncertainSystem, as_system
from ..numerics.linear import Array
from .symbolic import expanded, rounded

_MOST_SHOWN = 16
"""The most rows or columns of a matrix that is shown entry by entry. More do not fit a screen."""
_MOST_INVERTED = 4
"""The most rows of a matrix of symbols that is inverted on request. The time for that grows exponentially."""
_SHOWN_DIGITS = 5


class _Factor(sympy.ImmutableDenseMatrix):
    """A matrix that prints as its size if it is large, or as its runs of equal entries if it is a large diagonal."""

    def _runs(self) -> list[tuple[sympy.Expr, int]]:
        if not (self.is_square and self.is_diagonal()):
            return []
        return [(entry, len(list(run))) for entry, run in itertools.groupby(self.diagonal())]

    def _latex(self, printer: Any) -> str:
        if max(self.shape) <= _MOST_SHOWN:
            return str(printer._print(sympy.Matrix(self)))
        if runs := self._runs():
            return _diagonal([(printer.parenthesize(entry, PRECEDENCE["Mul"], True), count) for entry, count in runs])
        return rf"\left[\cdots\right]_{{{self.rows} \times {self.cols}}}"

    def __repr__(self) -> str:
        return str(sympy.sstr(self))

    __str__ = __repr__

    def _sympystr(self, printer: Any) -> str:
        if max(self.shape) <= _MOST_SHOWN:
            return str(printer._print(sympy.Matrix(self)))
        if runs := self._runs():
            blocks = (
                printer._print(entry)
                if count == 1
                else f"{printer.parenthesize(entry, PRECEDENCE['Mul'], True)}*I_{count}"
                for entry, count in runs
            )
            return f"diag({', '.join(blocks)})"
        return f"<{self.rows}x{self.cols} matrix>"


class _Sum(sympy.MatAdd):
    """A sum that prints its terms in the order given. To sort them, SymPy would multiply them out."""

    def as_ordered_terms(self, order: Any = None, data: bool = False) -> list[Any]:
        return list(self.args)


class _Product(sympy.MatMul):
    """A product with no sign. To look for one as it prints, SymPy would multiply it out."""

    def could_extract_minus_sign(self) -> bool:
        return False


class _Inverse(sympy.Inverse):
    """An inverse that `doit` carries out only if it is small, or if numbers have been put in for all its symbols."""

    def doit(self, **hints: Any) -> Any:
        if self.free_symbols:
            return self.arg.doit(**hints).inv() if self.rows <= _MOST_INVERTED else self
        return sympy.ImmutableMatrix(sympy.lambdify([], self, "numpy")())


@dataclass(frozen=True, repr=False)
class SymbolicLft:
    """A system as the upper LFT of M and Δ, in SymPy. Nothing is multiplied out, so it may have any size.

    Attributes
    ----------
    M
        The transfer of the fixed part, unevaluated. Its first inputs and outputs are those of Δ.
    delta
        Δ, as a matrix of normalised symbols.
    entries
        Each normalised symbol as a function of its parameter or tunable.
    blocks
        The structure of Δ: an `UncertaintyBlock` for each quantity that occurs.
    transfer
        The whole transfer in the factored form ``D + C Θ (I - A Θ)^-1 B``, where Θ holds 1/s for each state and then Δ,
        written in the parameters themselves. `sympy.lambdify` evaluates it, as does `doit` after `subs`.
    states
        The number of states of M.
    """

    M: sympy.MatrixExpr
    delta: sympy.MatrixBase
    entries: Mapping[sympy.Symbol, sympy.Expr]
    blocks: Sequence[UncertaintyBlock]
    transfer: sympy.MatrixExpr
    states: int

    def __repr__(self) -> str:
        structure = ", ".join(f"{block.name} x{block.repetitions}" for block in self.blocks) or "empty"
        return f"<SymbolicLft: M is {self.M.rows}x{self.M.cols} with {self.states} states; Δ is {structure}>"

    def _repr_latex_(self) -> str:
        size = rf"M \text{{ is }} {self.M.rows} \times {self.M.cols} \text{{, with {self.states} states}}"
        return _aligned(
            [
                ("G", rf"M_{{22}} + M_{{21}} \Delta (I - M_{{11}} \Delta)^{{-1}} M_{{12}}, \quad {size}"),
                *self._delta_lines(),
            ]
        )

    def _delta_lines(self) -> list[tuple[str, str]]:
        runs = [(_latex(_symbol(block)), block.repetitions) for block in self.blocks]
        entries = [(_latex(symbol), _latex(entry)) for symbol, entry in self.entries.items()]
        return [(r"\Delta", _diagonal(runs) if runs else r"[\,]"), *entries]


@dataclass(frozen=True, repr=False)
class SymbolicModel:
    """The equations of a structure, ``M q'' + D q' + K q = sum of J' w``, in SymPy, for the wrenches w at its ports.

    A matrix with an entry of over 16 repetitions is given in the factored form of `SymbolicLft.transfer`.

    Attributes
    ----------
    coordinates
        The name of each entry of q.
    mass
        M.
    damping
        D, with the gyroscopic terms.
    stiffness
        K, with the terms of an orbit.
    ports
        For each port that was asked for, the matrix J that gives its displacement from q.
    lft
        The transfer of `Model.structure`, with the structure of its Δ.
    """

    coordinates: Sequence[str]
    mass: sympy.Matrix | sympy.MatrixExpr
    damping: sympy.Matrix | sympy.MatrixExpr
    stiffness: sympy.Matrix | sympy.MatrixExpr
    ports: Mapping[str, sympy.Matrix | sympy.MatrixExpr]
    lft: SymbolicLft

    @property
    def delta(self) -> sympy.MatrixBase:
        """The Δ of `lft`."""
        return self.lft.delta

    def __repr__(self) -> str:
        return f"<SymbolicModel: {len(self.coordinates)} coordinates; {repr(self.lft).partition('; ')[2]}"

    def _repr_latex_(self) -> str:
        names = r",\ ".join(map(_text, self.coordinates))
        matrices = {"M": self.mass, "D": self.damping, "K": self.stiffness}
        lines = [(r"M \ddot q + D \dot q + K q", "f"), ("q", rf"\left({names}\right)")]
        for name, matrix in matrices.items():
            lines.append((name, _latex(_Factor(matrix) if isinstance(matrix, sympy.MatrixBase) else matrix)))
        return _aligned(lines + self.lft._delta_lines())


@entry_point
def symbolic_lft(system: Any) -> SymbolicLft:
    """Return the `UncertainSystem.export` form in SymPy: M, the structure of Δ, and the transfer in factored form.

    Parameters
    ----------
    system
        An `UncertainSystem`, or anything that `tf` converts. A discrete one has z in the place of s.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> form = sdt.symbolic_lft(sdt.tf([1], [1, sdt.Parameter("k", 2, range=(1, 3))]))
    >>> form.delta, form.entries
    (Matrix([[delta_k]]), {delta_k: k - 2})
    >>> form.transfer.doit()[0].simplify().nsimplify()
    1/(k + s)
    """
    form = as_system(system, discrete=True).export()
    variable, states = SHIFT if form.dt else LAPLACE, form.nstates
    blocks = tuple(block for block in form.blocks if block.repetitions)
    entries = {_symbol(block): _normalised(block) for block in blocks if block.kind != "dynamics"}
    copies = [_symbol(block) for block in blocks for _ in range(block.repetitions)]
    delta = [copy.as_explicit() if isinstance(copy, sympy.MatrixSymbol) else copy for copy in copies]
    theta = sympy.diag(*[1 / variable] * states, *(entries.get(entry, entry) for entry in delta))
    matrix = np.block([[form.M.A, form.M.B], [form.M.C, form.M.D]])
    m = _closed(matrix, sympy.diag(*[1 / variable] * states))
    return SymbolicLft(m, _Factor(sympy.diag(*delta)), entries, blocks, _closed(matrix, theta), states)


def written(lft: Lft) -> sympy.Matrix | sympy.MatrixExpr:
    """Return an LFT entry by entry if each is small, and otherwise in factored form."""
    entries = expanded(lft)
    return symbolic_lft(UncertainSystem(lft)).transfer if entries is None else entries


def _closed(matrix: Array, theta: sympy.Matrix) -> sympy.MatrixExpr:
    """Return the upper LFT of a constant matrix and `theta`, unevaluated."""
    columns, rows = theta.shape
    signs = np.ones(matrix.shape)
    signs[:rows, :columns] = -1  # A product here has no sign of its own.
    minus_a, b, c, d = (
        _Factor(*part.shape, [sympy.Float(x) if x else sympy.S.Zero for x in part.flat])
        for half in np.split(signs * matrix, [rows])
        for part in np.split(half, [columns], axis=1)
    )
    if not rows:
        return d
    factor = _Factor(theta)
    loop = _Sum(_Factor(sympy.eye(rows)), _Product(minus_a, factor))
    return _Sum(d, _Product(c, factor, _Inverse(loop), b))


def _symbol(block: UncertaintyBlock) -> sympy.Symbol | sympy.MatrixSymbol:
    if block.kind != "dynamics":
        return sympy.Symbol(f"delta_{block.name}", real=True)
    return sympy.Symbol(block.name) if tuple(block.shape) == (1, 1) else sympy.MatrixSymbol(block.name, *block.shape)


def _normalised(block: UncertaintyBlock) -> sympy.Expr:
    """Return a block's entry in Δ, as `UncertaintyBlock` defines it."""
    value, turn = block.quantity().formula, sympy.nsimplify(block.turn)
    if block.kind == "tunable":
        change = value - _number(block.nominal)
        return sympy.tan(turn * change) / turn if turn else change
    change, radius = value - _number(sum(block.range) / 2), (block.range[1] - block.range[0]) / 2
    if turn:
        return sympy.tan(turn * change) / _number(math.tan(block.turn * radius))
    return change / _number(radius)


def _number(value: float) -> sympy.Expr:
    """Return a whole number if the value is one to rounding, and otherwise all its digits."""
    whole = rounded(value)
    return whole if whole.is_Integer and math.isclose(whole, value, rel_tol=1e-15) else sympy.Float(value)


def _latex(expression: Any) -> str:
    """Return the LaTeX of an expression with few digits, and with names that are safe to show."""
    short = {number: sympy.Float(number, _SHOWN_DIGITS) for number in expression.atoms(sympy.Float)}
    names = {symbol: _name(symbol.name) for symbol in expression.free_symbols}
    if isinstance(expression, sympy.MatrixSymbol):
        return names[expression]
    return str(sympy.latex(expression.xreplace(short), symbol_names=names, full_prec=False))


def _name(name: str) -> str:
    """Return the LaTeX of a symbol. SymPy would read every underscore in a name as the start of a subscript."""
    if name.startswith("delta_"):
        return rf"\delta_{{{_name(name.removeprefix('delta_'))}}}"
    return str(sympy.latex(sympy.Symbol(name))) if name.isalnum() and name.isascii() else _text(name)


def _text(name: str) -> str:
    """Return a user's name in upright letters, with no character that LaTeX or HTML would act on."""
    kept = (c if c.isalnum() or c in ".[]" else r"\_" if c == "_" else "?" for c in name)
    return rf"\mathrm{{{''.join(kept)}}}"


def _diagonal(runs: Sequence[tuple[str, int]]) -> str:
    blocks = [entry if count == 1 else rf"{entry}\, I_{{{count}}}".removeprefix(r"1\, ") for entry, count in runs]
    return blocks[0] if len(blocks) == 1 else r"\operatorname{diag}\left(" + r",\ ".join(blocks) + r"\right)"


def _aligned(lines: Sequence[tuple[str, str]]) -> str:
    body = r" \\ ".join(f"{left} &= {right}" for left, right in lines)
    return rf"$\displaystyle \begin{{array}}{{rl}} {body} \end{{array}}$"
