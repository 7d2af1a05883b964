"""Checks a certificate of the worst-case H2 norm. No optimiser is involved, here or in what this imports.

A certificate is a list of pieces, each a box with the inequalities of `storage` or of `spectrum`. Either kind also
shows that the box has no ill-posed point and no pole on the axis, so it is all stable if its centre is.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

import numpy as np

from ...numerics.linear import Array
from ..cover import uncovered_point
from ..family import Box, Family
from .plant import H2Plant
from .spectrum import spectrum_bound
from .storage import storage_bound

_AGREEMENT = 1e-9
"""How well the model and the bound that a certificate states must agree with the true ones. No proof rests on this."""

Piece = dict[str, Array]


def as_arrays(family: Family, pieces: Sequence[Piece], bound: float) -> dict[str, Array]:
    """Return a certificate. The array "3.low" is the entry "low" of piece 3."""
    arrays = {"model": family.lft.matrix.copy(), "bound": np.array(bound), "pieces": np.array(len(pieces))}
    if family.basis is not None:
        arrays["basis"] = family.basis
    return arrays | {f"{index}.{name}": np.array(piece[name]) for index, piece in enumerate(pieces) for name in piece}


def check_h2(family: Family, box: Box, arrays: Mapping[str, Array], receipts: Iterable[bytes] = ()) -> float:
    """Return the bound on the H2 norm over `box` that a certificate proves, or raise `ValueError` with the reason."""
    try:
        with np.errstate(all="ignore"):
            return _check(family, box, {name: _real(name, arrays[name]) for name in arrays}, frozenset(receipts))
    except KeyError as missing:
        raise ValueError(f"the certificate lacks the array {missing}") from None
    except (TypeError, IndexError, ArithmeticError) as error:
        raise ValueError(f"the certificate is malformed: {error}") from None


def _real(name: str, array: Array) -> Array:
    if np.asarray(array).dtype.kind not in "biuf" or np.isnan(array).any():
        raise ValueError(f"the array {name!r} does not hold real numbers")
    return np.asarray(array, float)


def _check(family: Family, box: Box, arrays: dict[str, Array], receipts: frozenset[bytes]) -> float:
    model = family.lft.matrix
    if arrays["model"].shape != model.shape or not _agrees(arrays["model"], model):
        raise ValueError("the certificate is for another model")
    if family.is_zero:
        return 0.0
    if not family.is_strictly_proper:
        raise ValueError("the model is not strictly proper, so its H2 norm is infinite")
    if "basis" in arrays and arrays["basis"].shape != (family.states,) * 2:
        raise ValueError("the basis of the states has the wrong size")
    family = family.in_basis(arrays.get("basis"))
    groups: dict[str, Piece] = {}
    for key, array in arrays.items():
        prefix, _, name = key.partition(".")
        groups.setdefault(prefix, {})[name] = array
    pieces = [groups[str(index)] for index in range(int(arrays["pieces"]))]
    shape = len(pieces), len(box.low)
    lows, highs = (np.array([piece[end] for piece in pieces]).reshape(shape) for end in ("low", "high"))
    if any(uncovered_point(part.low, part.high, lows, highs) is not None for part in family.charted(box)):
        raise ValueError("the pieces do not cover the ranges of the parameters")
    bound = 0.0
    for index, piece in enumerate(pieces):
        try:
            bound = max(bound, _piece_bound(family, Box(lows[index], highs[index]), piece, receipts))
        except ValueError as error:
            raise ValueError(f"piece {index}: {error}") from None
    if bound > float(arrays["bound"]) * (1 + _AGREEMENT):
        raise ValueError(f"the certificate states {float(arrays['bound']):.9g} but proves only {bound:.9g}")
    return bound


def _agrees(stated: Array, model: Array) -> bool:
    return bool((np.abs(stated - model) <= _AGREEMENT * np.abs(model).max(initial=0)).all())


def norm_bound(square: float) -> float:
    """Return the least double that is not below the square root."""
    root = math.sqrt(square)
    return root if math.isinf(root) or Fraction(root) ** 2 >= square else math.nextafter(root, math.inf)


def _piece_bound(family: Family, box: Box, piece: Piece, receipts: frozenset[bytes]) -> float:
    chart, whole_turns = family.whole_turns(box)
    if not (np.isfinite(box.radius).all() and (box.radius >= 0).all()) or len(family.charted(chart)) > 1:
        raise ValueError("its ranges are reversed or too wide")
    if not family.is_banded and not family.is_stable_at(box.center):
        raise ValueError("its centre is unstable, or its stability is lost in rounding")
    if (family.extra or family.is_banded or whole_turns) and ("storage" in piece or piece["enriched"]):
        raise ValueError("only a plain majorant covers uncertain dynamics, a band or a whole turn")
    plant = H2Plant.of(family, box, bool(piece["transposed"]), bool(piece["enriched"]))
    square = storage_bound(plant, piece) if "storage" in piece else spectrum_bound(plant, piece, receipts)
    if not 0 <= square < math.inf:
        raise ValueError("its bound is not a number")
    return norm_bound(square)
