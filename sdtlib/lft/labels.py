"""The names of a system's signals, and selection by name or position."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..common.errors import InvalidValueError, unknown_name


def label_signals(names: Sequence[str] | None, default: str, count: int) -> tuple[str, ...]:
    """Return a name for each of `count` signals. One name for several signals gets indices."""
    if names is None:
        return tuple(f"{default}[{index}]" for index in range(count))
    labels = (names,) if isinstance(names, str) else tuple(names)
    if len(labels) == 1 and count > 1:
        return label_signals(None, labels[0], count)
    if len(labels) != count:
        raise InvalidValueError(f"{len(labels)} names were given for {count} signals")
    return labels


def stem(label: str) -> str:
    """Return the name of a vector signal, from that of a channel: ``u[0]``, or MATLAB's ``u(1)``."""
    return label.partition("[")[0].partition("(")[0]


def select(key: Any, labels: Sequence[str], kind: str) -> list[int]:
    """Return the positions that an index, a slice, a name, or a list of them refers to."""
    if isinstance(key, slice):
        return list(range(len(labels))[key])
    if isinstance(key, str):
        # A model gives the signals of a block's origin their full names, and takes them without it too.
        short = [label.replace(".origin.", ".") for label in labels]
        for names in (labels, map(stem, labels), short, map(stem, short)):
            if found := [index for index, name in enumerate(names) if name == key]:
                return found
        raise unknown_name(kind, key, [*map(stem, labels), *labels])
    if isinstance(key, list | tuple | range | np.ndarray):
        return [index for item in key for index in select(item, labels, kind)]
    if isinstance(key, bool) or not isinstance(key, numbers.Integral) or not -len(labels) <= int(key) < len(labels):
        raise InvalidValueError(f"there is no {kind} {key!r}: the system has {len(labels)}")
    return [int(key) % len(labels)]
