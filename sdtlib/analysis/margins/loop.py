"""The margins of a feedback loop, at their worst over all its uncertainties.

Disk margins are the balanced ones of Seiler, Packard and Gahinet (2020).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...bounding.bounds import DEFAULT_TOLERANCE
from ...bounding.half_plane import HalfPlane
from ...certificate.margins.kinds import KINDS, opened, read_kind, read_square
from ...common.budget import Budget, Progress, Workers
from ...common.display import Printable
from ...common.errors import IllPosedError, InvalidValueError
from ...common.guard import entry_point
from ...lft.build import feedback
from .worst import Margin, worst_margin


@dataclass(frozen=True)
class LoopMargins(Printable):
    """The margin of each kind, or None for a kind that was not asked for."""

    gain: Margin | None = None
    phase: Margin | None = None
    delay: Margin | None = None
    modulus: Margin | None = None
    disk: Margin | None = None

    def __str__(self) -> str:
        return "\n".join(f"{kind + ':':<9}{margin}" for kind in KINDS if (margin := getattr(self, kind)))


@entry_point
def loop_margins(
    loop: Any = None,
    *,
    sensitivity: Any = None,
    kinds: str | Sequence[str] = KINDS,
    together: bool = False,
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    seed: int = 0,
    workers: Workers = 1,
    progress: Progress | None = None,
) -> LoopMargins:
    """Bound the least margins of a loop over the stated ranges of all its uncertainties.

    Parameters
    ----------
    loop
        The open loop L, for negative feedback. Give either this or `sensitivity`.
    sensitivity
        (I + L)⁻¹, which at any signal of a model is ``model.system(signal, signal)``.
    kinds
        Any of "gain" (a factor that holds both up and down), "phase" (rad, both lag and lead), "delay" (s, a true
        delay), "modulus" (the least distance from L to -1) and "disk" (the balanced disk margin).
        In a discrete loop a delay τ is the factor exp(-j w τ) up to the Nyquist frequency, so it may be a fraction
        of a period, and the margin covers every whole number of periods within it.
    together
        Whether all channels change at once, each in its own way. Otherwise one changes at a time, with the other
        loops closed, and the margin is the least of any channel.
    tolerance
        The relative gap between the bounds at which a proof stops.
    time_limit
        Seconds, for all kinds together. The other arguments are those of `worst_case_gain`.
    seed
        Seeds all that is random. The same seed gives the same result.
    workers
        The number of local processes, or an executor such as that of a Dask client.
    progress
        Called with the name of each stage, and the share of it that is done or None.

    Returns
    -------
    LoopMargins
        For each kind, `lower` is proven, and `upper` is the size of a change that destabilises the case `worst`.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> loop = sdt.tf([sdt.Parameter("k", 2, percent=50)], [1, 3, 3, 1])
    >>> round(sdt.loop_margins(loop).gain.upper, 2)
    2.67
    """
    if (loop is None) == (sensitivity is None):
        raise InvalidValueError("give either the open loop or sensitivity=, and not both")
    listed = kinds if isinstance(kinds, list | tuple | set) else [kinds]
    chosen = sorted({read_kind(kind) for kind in listed}, key=KINDS.index)
    if not chosen:
        raise InvalidValueError(f"kinds must name at least one of {', '.join(KINDS)}")
    if sensitivity is None:
        system = read_square(loop, "an open loop", discrete=True)
        sensitivity = feedback(np.eye(system.ninputs), system)
    plane = HalfPlane(read_square(sensitivity, "a sensitivity", discrete=True))
    image, found = plane.system(), {}
    with Budget(time_limit, workers, progress) as budget:
        for index, kind in enumerate(chosen):
            share = budget.portion(min(2 / (len(chosen) - index + 1), 1.0))
            margin = worst_margin(
                image, kind, together=together, budget=share, tolerance=tolerance, seed=seed, period=plane.period
            )
            found[kind] = _restored(margin, plane)
    return LoopMargins(**found)


def _restored(margin: Margin, plane: HalfPlane) -> Margin:
    """Return the margin of the given loop. A change of gain may put a real pole at z = 1 or at z = -1."""
    if not plane.period or margin.kind != "gain" or margin.change is None or margin.frequency:
        return plane.restored(margin)
    system = opened(plane.given, margin.channel).substitute(**plane.case(margin.worst))
    try:
        changed = feedback(np.eye(system.ninputs) - system, np.diag(margin.change - 1))
    except IllPosedError:
        return plane.restored(margin)
    return HalfPlane(changed).restored(margin, is_unstable=True)
