"""Uncertain blocks of several channels: stable dynamics with a peak gain of at most 1, and symmetric matrices."""

from __future__ import annotations

from typing import Any

from .expression import Dynamics
from .full_blocks import read_shape, unknown_system
from .symmetric import SymmetricMatrix
from .system import UncertainSystem


class UncertainDynamics(UncertainSystem):
    """Any stable linear time-invariant system of this `shape`, (outputs, inputs), whose peak gain is at most 1.

    At each frequency it is a full complex block. A 1x1 one that is used several times is a repeated complex scalar.
    Its nominal value is zero; `at` takes a number or a python-control system for it.

    Parameters
    ----------
    name
        Systems of one name are the same system.
    shape
        The numbers of outputs and inputs.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> plant = sdt.tf([1], [1, 1]) * (1 + 0.5 * sdt.UncertainDynamics("delta"))
    >>> plant.repetitions, round(sdt.worst_case_gain(plant).lower, 6)
    ({'delta': 1}, 1.5)
    """

    def __init__(self, name: str, shape: tuple[int, int] = (1, 1)) -> None:
        super().__init__(unknown_system(Dynamics(name, read_shape(shape))))


class UncertainSymmetricMatrix(UncertainSystem):
    """Any constant, real, symmetric matrix E for which ``bound - E weight E`` is positive semidefinite.

    Its nominal value is zero, and `at` takes an array for it. `lyapunov_bound`, `lyapunov_poles` and a deterministic
    `state_feedback` cover exactly this set. The other analyses, and `export`, refuse it.

    Parameters
    ----------
    name
        Matrices of one name are the same matrix.
    bound
        A positive definite matrix, in the square of E's unit.
    weight
        A positive definite matrix of the same size, with no unit. The default is the identity.

    Examples
    --------
    >>> import numpy as np, sdtlib as sdt
    >>> change = sdt.UncertainSymmetricMatrix("change", 0.25 * np.eye(2))  # Its eigenvalues are within 0.5 of 0.
    >>> loop = sdt.feedback(sdt.tf([1], [1, 1]) * np.eye(2), change)
    >>> 2 <= sdt.lyapunov_bound(loop).upper < 2.03
    True
    """

    def __init__(self, name: str, bound: Any, weight: Any = None) -> None:
        super().__init__(unknown_system(SymmetricMatrix(name, bound, weight)))
