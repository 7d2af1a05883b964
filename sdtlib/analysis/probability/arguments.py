"""Checks of the arguments that bounds and estimates share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ...certificate.family import Family
from ...certificate.norms import Norm
from ...common.arguments import finite
from ...common.errors import InvalidValueError
from ...lft.system import UncertainSystem
from ...numerics.peaks import read_band
from .distributions import Marginal


def read_limit(limit: Any) -> float | None:
    if limit is not None and finite(limit, "the limit") <= 0:
        raise InvalidValueError(f"the limit must be above 0, not {limit!r}")
    return None if limit is None else float(limit)


def read_norm(kind: Any, band: Any) -> Norm:
    if not isinstance(kind, str) or kind not in ("stability", "hinf", "h2"):
        raise InvalidValueError(f"the norm must be 'stability', 'hinf' or 'h2', not {kind!r}")
    if band is not None and kind != "hinf":
        reason = "the H2 norm" if kind == "h2" else "stability, which is all that is judged without a limit,"
        raise InvalidValueError(f"a band applies to the peak gain only: {reason} concerns all frequencies")
    return Norm("hinf", read_band(band)) if kind == "hinf" else Norm("h2" if kind == "h2" else "stability")


def read_share(value: Any, what: str) -> float:
    if not 0 < finite(value, what) < 1:
        raise InvalidValueError(f"{what} must lie between 0 and 1, not {value!r}")
    return float(value)


def random_family(system: UncertainSystem, marginals: Mapping[str, Marginal]) -> Family:
    """Return the family over the parameters that have a distribution. The others are held."""
    family = Family.of(system, {name: p.nominal for name, p in system.parameters.items() if name not in marginals})
    if family.dynamics:
        names = ", ".join(quantity.name for quantity in family.dynamics)
        raise InvalidValueError(
            f"only real parameters have a probability distribution, and the system also depends on {names}. "
            "Substitute a value for that, or ask for the worst case instead."
        )
    return family
