"""What a diagram needs to know of a requirement: the transfer that it is about. `requirements` has the kinds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pydantic import Field

from ..blocks.base import Signals
from ..blocks.record import Record
from ..lft.core import Lft


class WeightedTransfer(Record):
    """The transfer between some signals of a diagram, with a weight at each end."""

    inputs: Signals = Field((), alias="from", description="The signals to which the input is added.")
    outputs: Signals = Field((), alias="to", description="The signals that are measured.")

    def weights(self, outputs: int, inputs: int) -> tuple[Lft, Lft]:
        """Return the factors to put after and before the transfer.

        Parameters
        ----------
        outputs, inputs : int
            The numbers of channels of the transfer.
        """
        raise NotImplementedError

    def _lead(self) -> float:
        """Return the time by which the rate of the weighted output is multiplied, and added to that output."""
        return 0.0

    def other_transfer(self, model: Any) -> Lft | None:
        """Return what stands for the transfer, if the requirement has no `inputs`.

        Parameters
        ----------
        model : Model
            The model that has the requirement.
        """
        return None

    def check_in(self, model: Any) -> None:
        """Refuse what does not suit the model, beyond the ends of the transfer.

        Parameters
        ----------
        model : Model
            The model that has the requirement.
        """
        self.other_transfer(model)

    def check_units(self, outputs: Sequence[str | None], inputs: Sequence[str | None]) -> None:
        """Refuse weights that do not suit their signals.

        Parameters
        ----------
        outputs, inputs : list
            The SI unit of each channel, or None where that is not known.
        """
