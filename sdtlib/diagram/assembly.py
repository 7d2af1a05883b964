"""Joins the structure and the signal blocks into one LFT, closing all loops in one solve."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np

from ..common.errors import IllPosedError, ModelError, Place, WiringError, within
from ..lft.core import Lft, constant, diagonal, repeat, size_text
from ..lft.realization import realize
from ..lft.reduction import reduce
from ..numerics.linear import Array, invert
from .bookkeeping import without_bookkeeping
from .structure import Dynamics, Structure, Terminals
from .sums import Selection, Sum
from .terminals import Terminal
from .wiring import Driver, Wiring


@dataclass(frozen=True)
class Closed:
    """A diagram with its loops closed, and with every state: first those of `dynamics`, then those of the `drivers`.

    The outputs of `lft` are the `applied` loads on the structure, the signals that were asked for, and the further
    outputs of the parts. Its inputs are what adds to signals, and the further inputs of the parts. `further` has the
    numbers of those outputs and inputs, in their order: for the structure under the name "", and then for each driver.
    """

    lft: Lft
    applied: int
    dynamics: Dynamics | None
    drivers: Mapping[str, Lft]
    further: Mapping[str, tuple[int, int]]


class Assembler:
    """Gives the transfer between any signals of a diagram."""

    def __init__(self, wiring: Wiring, structure: Structure | None, like: Assembler | None = None) -> None:
        """The drivers that this diagram shares with the one of `like` are not realised again."""
        self._wiring = wiring
        self._structure = structure
        known = like._drivers if like else {}
        self._drivers: dict[str, Lft] = {
            name: known.get(name) or self._realize(name, driver) for name, driver in wiring.drivers.items()
        }

    @property
    def drivers(self) -> Mapping[str, Lft]:
        """For each driven signal, the map to it from the `selections` of its driver."""
        return self._drivers

    def _realize(self, name: str, driver: Driver) -> Lft:
        """Map the terms of a driver's sums, stacked, to its signal."""
        with within(*driver.place):
            sums = diagonal([self._sum(total) for total in driver.sums])
        if not driver.block:
            return sums
        further = sum(map(self._wiring.size, driver.further))
        with within("blocks", name):
            transfer, needed = driver.block.transfer(sums.shape[0]), (self._wiring.size(name), sums.shape[0] + further)
            if transfer.shape != needed:
                raise WiringError(f"wrong size: its transfer is {size_text(transfer)}, not {needed[0]}x{needed[1]}")
            return transfer @ diagonal([sums, np.eye(further)])

    def _sum(self, total: Sum) -> Lft:
        if not total.terms:
            return constant(np.zeros((1, 0)))
        width = self._wiring.width(total)
        by_term = np.arange(width * len(total.terms)).reshape(width, -1).T.ravel()
        return repeat(realize([coefficient for coefficient, _ in total.terms]), width)[:, by_term]

    def parts(self) -> Iterator[tuple[Place, Lft]]:
        """Yield every LFT that goes into the assembly, with its place in the model."""
        for name, mechanics in self._structure.welding.original.mechanics.items() if self._structure else ():
            yield from ((("blocks", name), lft) for lft in mechanics.parts())
        yield from ((self._wiring.drivers[name].place[:2], lft) for name, lft in self._drivers.items())

    def transfer(self, inputs: Sequence[Selection], outputs: Sequence[Selection]) -> Lft:
        """Return the transfer from what is added to the signals `inputs`, to the signals `outputs`."""
        closed = self.closed(inputs, outputs)
        if not closed.dynamics:
            return closed.lft
        loop, loads = closed.lft[closed.applied :, :], closed.lft[: closed.applied, :]
        return without_bookkeeping(reduce(loop), loads, closed.dynamics)

    def closed(
        self,
        inputs: Sequence[Selection],
        outputs: Sequence[Selection],
        replaced: Mapping[str, Callable[[int], Lft]] | None = None,
        further_loads: Terminals = (),
        further_motions: Terminals = (),
    ) -> Closed:
        """Close the loops. What takes the place of the `transfer` of a `replaced` block may have further channels.

        These, and the further terminals of the structure, are left open, and are no signals of the diagram.
        """
        wiring, drivers = self._wiring, dict(self._drivers)
        for name, transfer in (replaced or {}).items():
            sums = diagonal([self._sum(total) for total in wiring.drivers[name].sums])
            with within("blocks", name):
                whole = transfer(sums.shape[0])
            drivers[name] = whole @ diagonal([sums, np.eye(whole.shape[1] - sums.shape[0])])
        read = [selection for driver in wiring.drivers.values() for selection in driver.selections]
        signals = dict.fromkeys([*wiring.names, *wiring.drivers, *(s.signal for s in (*read, *inputs, *outputs))])
        starts = np.cumsum([0, *map(wiring.size, signals)])
        channels = {name: np.arange(*starts[index : index + 2]) for index, name in enumerate(signals)}

        def picked(selections: Sequence[Selection]) -> list[int]:
            return [index for s in selections for index in channels[s.signal][wiring.channels(s)]]

        parts = {
            name: (lft, picked([Selection(name)]), picked(wiring.drivers[name].selections))
            for name, lft in drivers.items()
        }
        applied, dynamics = list[int](), None
        if self._structure:
            written = [Selection(name) for name in wiring.drivers]
            loads, motions = self._terminals([*written, *inputs], True), self._terminals([*read, *outputs], False)
            dynamics = self._structure.dynamics((*loads, *further_loads), (*motions, *further_motions))
            applied, measured = ([channels[str(t)][i] for t in ends for i in t.channels] for ends in (loads, motions))
            parts = {"": (dynamics.lft, measured, applied)} | parts

        size, further = int(starts[-1]), {}
        rows, columns, shown, fed = list[int](), list[int](), applied + picked(outputs), picked(inputs)
        for name, (lft, own_rows, own_columns) in parts.items():
            further[name] = lft.shape[0] - len(own_rows), lft.shape[1] - len(own_columns)
            middle, end = size + further[name][0], size + sum(further[name])
            rows, shown = [*rows, *own_rows, *range(size, middle)], [*shown, *range(size, middle)]
            columns, fed, size = [*columns, *own_columns, *range(middle, end)], [*fed, *range(middle, end)], end

        # Every signal equals what drives it plus what is added to it.
        identity = np.eye(size)
        driven = identity[:, rows] @ diagonal([lft for lft, _, _ in parts.values()]) @ identity[columns]
        added, seen = identity[:, fed], identity[shown]
        values = np.hstack([identity, added]) @ diagonal([driven, np.eye(added.shape[1])])
        try:
            lft = (np.vstack([identity, seen]) @ values).close(range(size), range(size))
        except IllPosedError:
            raise self._ill_posed(driven.nominal, channels) from None
        return Closed(lft, len(applied), dynamics, drivers, further)

    def _terminals(self, selections: Sequence[Selection], is_input: bool) -> tuple[Terminal, ...]:
        """Return the inputs, or the outputs, of the structure among `selections`, with only the channels in use."""
        used: dict[Terminal, set[int]] = {}
        for selection in selections:
            if (terminal := self._wiring.terminal(selection.signal)) and terminal.is_input == is_input:
                used.setdefault(terminal, set()).update(self._wiring.channels(selection))
        return tuple(terminal._replace(channels=tuple(sorted(channels))) for terminal, channels in used.items())

    def _ill_posed(self, gain: Array, channels: Mapping[str, Array]) -> ModelError:
        """Name the signals of the algebraic loop that has no solution."""
        names: list[str] = list(self._wiring.drivers)
        for component in nx.strongly_connected_components(nx.from_numpy_array(gain, create_using=nx.DiGraph)):
            loop = gain[np.ix_(list(component), list(component))]
            try:
                invert(np.eye(len(loop)) - loop, np.eye(len(loop)) + np.abs(loop))
            except IllPosedError:
                names = [name for name, indices in channels.items() if component.intersection(indices)]
                break
        return IllPosedError(
            f"the loop through {', '.join(names)} is ill-posed: its direct gain is exactly 1, so its signals have no "
            "unique value. Change a gain or a sign, or add dynamics to the loop.",
            next(self._wiring.drivers[name].place for name in names if name in self._wiring.drivers),
        )
