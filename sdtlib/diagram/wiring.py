"""The signals of a diagram: what drives each, and how many channels it has."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..blocks.base import Block, SignalBlock, read_signals
from ..blocks.record import check_name
from ..lft.errors import InvalidValueError, Place, WiringError, unknown_name, within
from ..lft.expression import Quantity
from .linkage import Linkage
from .sums import Selection, Sum, read_sum
from .terminals import PORT_INPUTS, PORT_SIGNALS, Terminal

_MOST_CHANNELS = 1000


@dataclass(frozen=True)
class Driver:
    """The stacked sums that drive a signal, through `block` if there is one."""

    sums: tuple[Sum, ...]
    place: Place
    block: SignalBlock | None = None

    @property
    def sources(self) -> list[str]:
        return [selection.signal for total in self.sums for _, selection in total.terms]


class Wiring:
    """Resolves the names in sums of signals, and works out every signal's size."""

    def __init__(
        self,
        blocks: Mapping[str, Block],
        linkage: Linkage,
        inputs: Mapping[str, int],
        signals: Mapping[str, Any],
        quantities: Mapping[str, Quantity],
    ) -> None:
        self._linkage = linkage
        self._quantities = quantities
        signal_blocks = {name: block for name, block in blocks.items() if isinstance(block, SignalBlock)}
        named = [name for name in signals if not (isinstance(name, str) and "." in name)]
        self._check_names(
            {"blocks": list(blocks), "inputs": list(inputs), "signals": named}, [*inputs, *signal_blocks, *named]
        )
        self.inputs = tuple(inputs)
        self.names = (*inputs, *signal_blocks, *named)
        self._sizes = {name: _channel_count(size, ("inputs", name)) for name, size in inputs.items()}
        self.drivers: dict[str, Driver] = {}
        for name, block in signal_blocks.items():
            self.drivers[name] = self._driver(block.input, ("blocks", name, "input"), block)
            if shape := block.shape():
                self._sizes[name] = shape[0]
        for name, definition in signals.items():
            with within("signals", name):
                signal, subscript = self.select(name)
                if subscript or ((terminal := self.terminal(signal)) and not terminal.is_input):
                    raise WiringError(
                        f"only a port's whole {', '.join(PORT_INPUTS)}, or a block's whole input, can be driven"
                    )
                if signal in self.drivers:
                    raise WiringError(f"{signal} is driven twice")
                texts = read_signals(definition)
            self.drivers[signal] = self._driver(texts, ("signals", name))
        self._infer_sizes()

    def _check_names(self, sections: Mapping[str, Sequence[str]], signals: Sequence[str]) -> None:
        owners: dict[str, str] = {}
        for section, names in sections.items():
            for name in names:
                check_name(name, section.removesuffix("s"), (section, name))
                if name in owners:
                    raise WiringError(f"the name {name!r} is already used under {owners[name]}", (section, name))
                if name in signals and (name in self._quantities or name == "pi"):
                    raise WiringError(
                        f"the name {name!r} already stands for a parameter, a tunable or pi", (section, name)
                    )
                owners[name] = section

    def _driver(self, texts: Sequence[str], place: Place, block: SignalBlock | None = None) -> Driver:
        with within(*place):
            return Driver(tuple(read_sum(text, self._quantities, self.select) for text in texts), place, block)

    def select(self, text: str) -> Selection:
        """Return the selection that `text` names. A port's signal gets its full name, ``block.port.kind``."""
        signal, subscript = Selection.read(text)
        if signal in self.names:
            return Selection(signal, subscript)
        port, _, kind = signal.rpartition(".")
        if not port:
            known = [*self.names, *self._quantities, *(f"{name}.attitude" for name in self._linkage.mechanics)]
            raise unknown_name("signal", signal, known)
        full = self._linkage.port(port)
        mechanics = self._linkage.mechanics[full.block]
        declared = () if "." in port else mechanics.signals
        if kind in declared:
            return Selection(signal, subscript)
        if kind not in PORT_SIGNALS:
            stem = signal if kind in mechanics.ports and "." not in port else port
            known = [f"{port}.{name}" for name in declared] + [f"{stem}.{name}" for name in PORT_SIGNALS]
            raise unknown_name("signal", signal, known)
        return Selection(f"{full}.{kind}", subscript)

    def terminal(self, signal: str) -> Terminal | None:
        """Return the input or output of a mechanical block that a full signal name stands for, if any."""
        text, _, kind = signal.rpartition(".")
        if not text:
            return None
        port = self._linkage.port(text)
        return Terminal.of(port, kind, self._linkage.mechanics[port.block])

    def size(self, signal: str) -> int:
        terminal = self.terminal(signal)
        return len(terminal.channels) if terminal else self._sizes[signal]

    def channels(self, selection: Selection) -> range:
        return selection.channels(self.size(selection.signal))

    def width(self, total: Sum) -> int:
        """Return the number of channels of a sum, from its first term of known size."""
        known = [selection for _, selection in total.terms if self._is_known(selection.signal)]
        return len(self.channels(known[0])) if known else int(not total.terms)

    def _is_known(self, signal: str) -> bool:
        return signal in self._sizes or "." in signal

    def _infer_sizes(self) -> None:
        while unknown := [name for name in self.drivers if not self._is_known(name)]:
            for name in unknown:
                with within(*self.drivers[name].place):
                    widths = [self.width(total) for total in self.drivers[name].sums]
                    if all(widths):
                        self._sizes[name] = _channel_count(sum(widths), ())
            if not any(map(self._is_known, unknown)):
                raise WiringError("nothing outside its own loop feeds this signal", self.drivers[unknown[0]].place)
        for name, driver in self.drivers.items():
            with within(*driver.place):
                self._check_sizes(name, driver)

    def _check_sizes(self, name: str, driver: Driver) -> None:
        for total in driver.sums:
            sizes = {str(selection): len(self.channels(selection)) for _, selection in total.terms}
            if len(set(sizes.values())) > 1:
                listed = ", ".join(f"{term} has {size}" for term, size in sizes.items())
                raise WiringError(f"wrong size: the terms of a sum need the same number of channels, but {listed}")
        shape = driver.block.shape() if driver.block else None
        needed, given = shape[1] if shape else self.size(name), sum(map(self.width, driver.sums))
        if needed != given:
            raise WiringError(f"wrong size: {name} takes {needed} channels, and this signal has {given}")


def _channel_count(size: Any, place: Place) -> int:
    if not isinstance(size, int) or isinstance(size, bool) or not 1 <= size <= _MOST_CHANNELS:
        raise InvalidValueError(f"wrong size: a signal has from 1 to {_MOST_CHANNELS} channels, not {size!r}", place)
    return size
