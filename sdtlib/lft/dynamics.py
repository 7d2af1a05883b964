"""Uncertain dynamics: any stable linear system whose peak gain is at most 1."""

from __future__ import annotations

from .expression import Dynamics
from .full_blocks import read_shape, unknown_system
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
