"""Tunable D scalings: robustness to many uncertainties as one peak gain, to be tuned together with the controller."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..bounding.bounds import Bounds
from ..certificate.family import Family
from ..common.arguments import read_count, read_positive
from ..common.errors import InvalidValueError, unknown_name
from ..common.guard import entry_point
from ..lft.core import Lft, diagonal, repeat
from ..lft.expression import Tunable
from ..lft.normalized import UncertaintyBlock
from ..lft.system import UncertainSystem, as_system, join
from ..lft.tunable import entry, entry_names, free_entries
from ..lft.variables import STATE
from ..numerics.frozen import frequency_response
from ..numerics.grids import span
from ..numerics.linear import Array
from ..numerics.peaks import EVERY_FREQUENCY
from .goals import Goal, Hinf

_REACH = 1e6
"""A scaling stays within this factor of its start."""
_DAMPING = 0.01
"""Damping that is added when sizes are measured, so that an undamped pole gives no infinite one."""


class _Scaling(Tunable):
    """Marks every system that is made from a scaled one."""


class _Scaled(UncertainSystem):
    """A scaled system, unchanged. Its peak gain says something about the uncertainty that was opened."""

    share: float


def coverage(results: Sequence[tuple[str, Goal, Bounds]]) -> tuple[bool | None, str] | None:
    """Return the verdict and its reason where goals are met, but scaled ones do not cover all of every range.

    A scaled system has lost its uncertainty, so its own stability proves nothing about that.
    """
    shares = {}
    for name, goal, bounds in results:
        if not any(isinstance(tunable, _Scaling) for tunable in goal.system.tunables.values()):
            continue
        if not (isinstance(goal.system, _Scaled) and isinstance(goal, Hinf) and goal.norm.band == EVERY_FREQUENCY):
            return (
                None,
                f"{name} proves nothing about its uncertainty: only the peak gain of d_scaled(...) itself does.",
            )
        if bounds.upper > goal.system.share:
            shares[name] = goal.system.share / bounds.upper, bounds.upper <= 1
    if not shares:
        return None
    listed = ", ".join(f"{math.floor(1000 * share) / 10:g} % in {name}" for name, (share, _) in shares.items())
    message = f"Stability and the limits are proven for only a share of the scaled ranges: {listed}."
    return all(is_asked for _, is_asked in shares.values()) or None, message


@entry_point
def d_scaled(
    system: Any,
    *,
    name: str = "D",
    keep: Iterable[str] = (),
    share: float = 1.0,
    performance: bool = True,
    order: int = 0,
    frequency: float | None = None,
    triangular: bool = False,
) -> UncertainSystem:
    """Open the uncertainty of a system, and return ``diag(r D, I) M diag(r D⁻¹, I)``, with D tunable and r² = `share`.

    If the result is stable with a peak gain of g, then `system` is stable with a gain of at most g for every
    uncertainty below ``share / g`` of its range, counted from the centre; for an angle, at most all of it. Real
    parameters count as complex ones. Tuning calls the goal met only if that covers every range, or the `share` of it.

    Parameters
    ----------
    system
        An `UncertainSystem`, or anything that `tf` converts.
    name
        The stem of the new tunables. Give each goal its own.
    keep
        The parameters that stay in the result, such as scheduling parameters. Tuning treats them by cases.
    share
        The share of the ranges to cover, above 0 and at most 1.
    performance
        If false, the system's own inputs and outputs are left out: the peak gain then bounds robust stability alone.
    order, frequency
        Each block's scaling gets this many tunable poles and zeros, which start near this frequency in rad/s.
    triangular
        Whether the repetitions of a block are mixed by a triangular matrix. Otherwise each has only its own factor.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> plant = sdt.tf([1], [1, 1]) * (1 + 0.5 * sdt.UncertainDynamics("delta"))
    >>> scaled = sdt.d_scaled(plant)
    >>> scaled.shape, list(scaled.tunables)
    ((2, 2), ['D_delta_0'])
    """
    system, keep = as_system(system), [keep] if isinstance(keep, str) else list(keep)
    for unknown in (kept for kept in keep if kept not in system.quantities):
        raise unknown_name("parameter", unknown, system.quantities)
    root, order = math.sqrt(read_positive(share, "the share")), read_count(order, "the order", 0, 4)
    plant, blocks = _opened(system, {*keep, *system.tunables})
    lft = plant.realization
    rows, columns = (sum(block.repetitions * block.shape[side] for block in blocks) for side in (1, 0))
    outputs, inputs = system.shape if performance else (0, 0)
    lft = np.diag([root] * rows + [1] * outputs) @ lft[: rows + outputs, : columns + inputs]
    lft = lft @ np.diag([root] * columns + [1] * inputs)
    family = Family(lft.fix({variable.name: variable.quantity.nominal for variable in lft.variables}))
    middle = math.sqrt(math.prod(span(family.at(family.nominal).poles)))
    frequency = read_positive(middle if frequency is None else frequency, "the frequency")
    starts = iter(_balancing(family, blocks))
    after, before = [], []
    for block in blocks:
        stem = f"{name}_{block.name}"
        mixing = _mixing(stem, [next(starts) for _ in range(block.repetitions)], triangular)
        scaling = mixing @ repeat(_filter(stem, order, frequency), block.repetitions)
        after.append(_each_channel(scaling, block.shape[1]))
        before.append(_each_channel(scaling.inverse(), block.shape[0]))
    scaled = diagonal([*after, np.eye(outputs)]) @ lft @ diagonal([*before, np.eye(inputs)])
    result = _Scaled(scaled, quantities=plant.quantities.values())
    result.share = float(share)
    return result


def _opened(system: UncertainSystem, kept: set[str]) -> tuple[UncertainSystem, list[UncertaintyBlock]]:
    """Return M, whose first channels belong to the blocks that are returned with it; those in `kept` stay inside."""
    form = system.export()
    blocks = [block for block in form.blocks if block.name not in kept and block.repetitions]
    if not blocks:
        raise InvalidValueError("there is no uncertainty to scale")

    def kept_first(side: int, size: int) -> Array:
        is_open = [
            block.name not in kept for block in form.blocks for _ in range(block.repetitions * block.shape[side])
        ]
        return np.argsort(is_open + [True] * (size - len(is_open)), kind="stable")

    plant = as_system(form.M).realization[kept_first(1, form.M.noutputs), kept_first(0, form.M.ninputs)]
    return join(plant, [block for block in form.blocks if block.name in kept]), blocks


def _balancing(family: Family, blocks: list[UncertaintyBlock]) -> Array:
    """Return a factor for each repetition that balances the peaks of M's entries, by Osborne's iteration."""
    system = family.at(family.nominal)
    a, b, c, d = system.parts
    sizes = np.abs(system.poles)
    peaks = np.abs(d)
    for size in np.unique(sizes[sizes > 1e-9 * sizes.max(initial=0)]):
        peaks = np.maximum(peaks, np.abs(frequency_response(a - _DAMPING * size * np.eye(len(a)), b, c, d, size)))
    shapes = np.array([block.shape for block in blocks for _ in range(block.repetitions)])
    count = len(shapes)
    rows, columns = (
        np.eye(count + 1)[np.repeat(np.arange(count + 1), [*own, size - own.sum()])]
        for own, size in zip(shapes.T[::-1], peaks.shape, strict=True)
    )
    squares = rows.T @ peaks**2 @ columns
    np.fill_diagonal(squares, 0)
    scale = np.ones(count + 1)
    for index in list(range(count + 1)) * 30:
        row, column = squares[index] @ (1 / scale), squares[:, index] @ scale
        scale[index] = np.clip(math.sqrt(column / row), 1e-24, 1e24) if row and column else scale[index]
    return np.sqrt(scale[:-1] / scale[-1])


def _positive(name: str, start: float) -> Lft:
    return entry(_Scaling(name, start, range=(start / _REACH, start * _REACH)))


def _mixing(stem: str, starts: list[float], triangular: bool) -> Lft:
    """Return the constant part of a scaling. Its tunables count from the start, so they are of order 1."""
    factors = diagonal([_positive(f"{stem}_{index}", 1.0) * start for index, start in enumerate(starts)])
    size = len(starts)
    if not triangular or size == 1:
        return factors
    return free_entries(entry_names(stem, (size, size)), np.eye(size), np.tri(size, k=-1, dtype=bool)) @ factors


def _filter(stem: str, order: int, frequency: float) -> Lft:
    """Return a product of sections (s + zero) / (s + pole), which starts at 1."""
    product = diagonal([np.eye(1)])
    for index, start in enumerate(frequency * np.geomspace(0.1, 10, order + 2)[1:-1]):
        zero, pole = (_positive(f"{stem}_{kind}{index}", float(start)) for kind in ("zero", "pole"))
        lag = (np.array([[-1.0], [0]]) @ pole @ np.array([[1.0, 0]]) + np.array([[0.0, 1], [1, 0]])).closed(STATE, 1)
        product = ((zero - pole) @ lag + np.eye(1)) @ product
    return product


def _each_channel(scaling: Lft, channels: int) -> Lft:
    """Return the Kronecker product of a scaling and an identity, which commutes with copies of a full block."""
    by_copy = np.arange(scaling.shape[0] * channels).reshape(channels, -1).T.ravel()
    return repeat(scaling, channels)[by_copy, by_copy]
