"""Values that a signal block takes once for all its channels, or once for each."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pydantic

from ..common.errors import WiringError
from ..lft.core import Lft, diagonal
from ..lft.realization import realize
from .record import Record
from .values import Scalar, Vector

EACH = ((), (None,))
"""The shapes of such a value."""
Each = Scalar | Vector
OPTIONAL = pydantic.WrapValidator(lambda value, read: None if value is None else read(value))
"""Lets a physical field be None. A union with None would hide its sign from the check over all parameter values."""


def each(block: Record, key: str, channels: int) -> list[Scalar]:
    """Return the block's value `key` for each channel."""
    value = getattr(block, key)
    if not isinstance(value, tuple):
        return [value] * channels
    if len(value) != channels:
        raise WiringError(f"wrong size: there are {len(value)} values for {channels} channels", (key,))
    return list(value)


def gains(values: Iterable[Scalar]) -> Lft:
    return diagonal([realize(value) for value in values])


def side_by_side(channels: Sequence[Lft]) -> Lft:
    """Join systems that each have one output. The first inputs of all come first, then the second ones, and so on."""
    whole = diagonal(channels)
    return whole[:, np.arange(whole.shape[1]).reshape(len(channels), -1).T.ravel()]
