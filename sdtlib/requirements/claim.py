"""What a saved result says of one requirement."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..bounding.bounds import Sampled
from ..numerics.linear import Array


@dataclass(frozen=True)
class Claim:
    """The entry of one requirement in result.json, with infinity for its nulls. Nothing in it is trusted."""

    status: str
    limit: float | None
    lower: float
    upper: float
    frequency: float
    stable: bool | None
    worst: dict[str, Any]
    channel: int | None
    change: Array | None
    sampled: Sampled | None = None

    @classmethod
    def read(cls, entry: Mapping[str, Any]) -> Claim:
        numbers = {
            key: math.inf if entry[key] is None else float(entry[key]) for key in ("lower", "upper", "frequency")
        }
        return cls(
            status=entry["status"],
            limit=entry["limit"],
            stable=entry["stable"],
            worst={name: _read_value(value) for name, value in entry["worst"].items()},
            channel=entry.get("channel"),
            change=np.array(entry["change"], float) @ [1, 1j] if entry.get("change") else None,
            sampled=Sampled(**entry["samples"]) if entry.get("proven") is False else None,
            **numbers,
        )


def _read_value(value: Any) -> Any:
    """Return a parameter's number, or the python-control system that stands for uncertain dynamics."""
    if not isinstance(value, Mapping):
        return float(value)
    import control

    d, states = np.array(value["D"], float, ndmin=2), len(value["A"])
    shapes = {"A": (states, states), "B": (states, d.shape[1]), "C": (len(d), states)}
    return control.ss(*(np.array(value[key], float).reshape(shape) for key, shape in shapes.items()), d, 0)


def plain(value: Any) -> Any:
    """Return a value as JSON can hold it: a system as its matrices, and infinity as None."""
    if hasattr(value, "A"):
        return {name: getattr(value, name).tolist() for name in "ABCD"}
    return None if isinstance(value, float) and not math.isfinite(value) else value
