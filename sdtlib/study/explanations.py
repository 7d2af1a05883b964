"""Says in words why a requirement is undecided, and which blocks make a case unstable."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping

import numpy as np

from ..blocks.true_form import Sampling
from ..bounding.bounds import Bounds
from ..common.budget import Budget, OpenRegion, one_thread
from ..common.errors import IllPosedError
from ..diagram.hybrid import timed_blocks
from ..diagram.model import Model
from ..diagram.participation import blocks_in_pole
from ..lft.realization import realize
from ..requirements.base import Requirement

_GRACE_SECONDS = 1.0
"""An unstable case is explained until so long after the time limit."""
_NARROW = 0.02
"""With less room than this share of its limit, a proof needs many more nodes and splits."""


def obstacle(requirement: Requirement, bounds: Bounds, region: OpenRegion | None) -> str:
    """Return where the proof of a limit was left, how far it is from it, and what to try; nothing if it is decided."""
    sense, limit = requirement.sense, requirement.limit
    is_open = limit is not None and requirement.has_proof and bounds.meets(limit) is None
    if not (is_open and limit) or bounds.stopped_by == "no proof":
        return ""
    if bounds.worst is None and bounds.stopped_by == "time limit" and region is None:
        return "the time ran out before any case was found; allow more"
    room = abs(sense.attained(bounds.lower, bounds.upper) / limit - 1)
    beyond = abs(sense.proven(bounds.lower, bounds.upper) / limit - 1)
    found = f"the worst case found is {_percent(room)} inside the limit" if room < math.inf else "no bad case was found"
    gap = (
        f"the bound is {_percent(beyond)} outside" if bounds.certificates and beyond < math.inf else "there is no bound"
    )
    return f"{_place(region)}{found}, and {gap}; {_advice(bounds, region, room)}"


def _place(region: OpenRegion | None) -> str:
    if region is None:
        return ""
    (low, high), names = region
    band = f"at {low:.3g}" if f"{low:.3g}" == f"{high:.3g}" else f"from {low:.3g} to {high:.3g}"
    band = band if high < math.inf or low == high else f"above {low:.3g}"
    return f"not proven {band} rad/s" + (f", mostly for the ranges of {', '.join(names)}; " if names else "; ")


def _advice(bounds: Bounds, region: OpenRegion | None, room: float) -> str:
    steps = []
    if bounds.stopped_by in ("time limit", "interrupt", "lost workers"):
        steps.append("allow more time")
    if bounds.stopped_by == "rounding":
        steps.append("look for a pole that is nearly on the axis, as that of an integral gain near zero is")
    if room < _NARROW or not steps:
        steps.append("leave more room in the design")
    if region and region.parameters:
        steps.append(f"hold {region.parameters[0]} at one value, to see whether its range is the obstacle")
    return ", or ".join(steps)


def _percent(share: float) -> str:
    return f"{100 * share:.0f} %" if share >= 0.1 else f"{100 * share:.2g} %"


def instability(model: Model, held: Mapping[str, float], bounds: Bounds, budget: Budget) -> str:
    """Return which blocks take part in the pole of an unstable case, or nothing if that cannot be said."""
    case = {name: value for name, value in {**held, **(bounds.worst or {})}.items() if isinstance(value, float)}
    is_late = time.time() > budget.deadline + _GRACE_SECONDS
    if bounds.frequency is None or math.isinf(bounds.frequency) or is_late:
        return ""
    try:
        periods = [
            realize(form.period).fix(case) for form in timed_blocks(model).values() if isinstance(form, Sampling)
        ]
        rate = 2 * math.pi / max(float(period.nominal[0, 0]) for period in periods) if periods else math.inf
        with one_thread():
            moving, looped = blocks_in_pole(model, case, bounds.frequency, rate)
    except (IllPosedError, np.linalg.LinAlgError):
        return ""
    if not moving:
        return ""
    others = [name for name in looped if name not in moving]
    loop = f", in a loop through {', '.join(others)}" if others else ""
    return f"the unstable pole is mostly one of {', '.join(moving)}{loop}"
