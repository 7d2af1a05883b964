"""The channels through which uncertain dynamics enter an LFT."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..common.errors import InvalidValueError
from .core import Lft
from .expression import Dynamics
from .variables import Variable

_LARGEST = 100


def unknown_system(quantity: Dynamics) -> Lft:
    """Return the LFT whose value is the uncertain system itself. Its block is padded to a square."""
    size, (outputs, inputs) = max(quantity.shape), quantity.shape
    matrix = np.block(
        [[np.zeros((size, size)), np.eye(size, inputs)], [np.eye(outputs, size), np.zeros((outputs, inputs))]]
    )
    return Lft(matrix, tuple(Variable(quantity, index=index) for index in range(size)))


def read_shape(shape: Any) -> tuple[int, int]:
    sizes = tuple(shape) if isinstance(shape, list | tuple) else (shape, shape)
    if len(sizes) != 2 or not all(type(size) is int and 1 <= size <= _LARGEST for size in sizes):
        raise InvalidValueError(f"a shape is (outputs, inputs), each from 1 to {_LARGEST}, not {shape!r}")
    return sizes[0], sizes[1]
