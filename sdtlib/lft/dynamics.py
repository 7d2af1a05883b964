"""Uncertain dynamics: any stable linear system whose peak gain is at most 1."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..common.errors import InvalidValueError
from .core import Lft
from .expression import Dynamics
from .system import UncertainSystem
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


class UncertainDynamics(UncertainSystem):
    """Any stable linear time-invariant system of this `shape`, (outputs, inputs), whose peak gain is at most 1.

    At each frequency it is a full complex block. A 1x1 one that is used several times is a repeated complex scalar.
    Its nominal value is zero; `at` takes a number or a python-control system for it.

    >>> import sdtlib as sdt
    >>> plant = sdt.tf([1], [1, 1]) * (1 + 0.5 * sdt.UncertainDynamics("delta"))
    >>> plant.repetitions, round(sdt.worst_case_gain(plant).lower, 6)
    ({'delta': 1}, 1.5)
    """

    def __init__(self, name: str, shape: tuple[int, int] = (1, 1)) -> None:
        super().__init__(unknown_system(Dynamics(name, read_shape(shape))))
