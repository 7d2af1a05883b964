"""The signals of a diagram: what drives each, and how many channels it has."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..blocks.base import SignalBlock, read_signals
from ..blocks.record import check_name
from ..common.errors import InvalidValueError, Place, WiringError, unknown_name, within
from .hierarchy import Level
from .linkage import Linkage
from .subsystem import INPUT, OUTPUT, Subsystem
from .sums import Selection, Sum, read_sum
from .terminals import PORT_INPUTS, PORT_SIGNALS, Terminal

_MOST_CHANNELS = 1000


@dataclass(frozen=True)
class Driver:
    """The stacked sums that drive a signal, through `block` if there is one, which reads its `further` inputs too."""

    sums: tuple[Sum, ...]
    place: Place
    block: SignalBlock | None = None
    further: tuple[str, ...] = ()

    @property
    def selections(self) -> list[Selection]:
        """All that the driver reads, in order."""
        return [*(selection for total in self.sums for _, selection in total.terms), *map(Selection, self.further)]


class Wiring:
    """Resolves the names in sums of signals, and works out every signal's size."""

    def __init__(self, levels: Sequence[Level], linkage: Linkage) -> None:
        self._linkage = linkage
        self._values = levels[0].values if levels else {}
        self._sizes: dict[str, int] = {}
        self._owners: dict[str, str] = {}
        """Every signal that is not the structure's, with the block that it is a further input of, or else itself."""
        for level in levels:
            self._declare(level)
        inner = [level for level in levels if level.prefix]
        self._outputs = {level.name: level.prefix + OUTPUT for level in inner}
        self._drivable = {level.prefix + name for level in inner for name in level.inputs}
        self._drivable |= {name for name, owner in self._owners.items() if name != owner}
        self.names = tuple(self._owners)
        self.drivers: dict[str, Driver] = {}
        for level in levels:
            self._wire_blocks(level)
        for level in levels:
            self._wire_signals(level)
        self._infer_sizes()

    def _declare(self, level: Level) -> None:
        blocks = {name: block for name, block in level.blocks.items() if isinstance(block, SignalBlock)}
        named = [name for name in level.signals if not (isinstance(name, str) and "." in name)]
        parts = [name for name, block in level.blocks.items() if isinstance(block, Subsystem) and block.has_output]
        level.check_names(named, [*level.inputs, *blocks, *named, *parts])
        self._owners |= {level.prefix + name: level.prefix + name for name in (*level.inputs, *blocks, *named)}
        for name, size in level.inputs.items():
            self._sizes[level.prefix + name] = _channel_count(size, level.place("inputs", name))
        for name, block in blocks.items():
            for further in block.further_inputs(1):
                check_name(further, "signal", level.place("blocks", name))
                self._owners[f"{level.prefix}{name}.{further}"] = level.prefix + name

    def _wire_blocks(self, level: Level) -> None:
        for name, block in level.blocks.items():
            place = level.place("blocks", name, "input")
            if isinstance(block, SignalBlock):
                further = tuple(f"{level.prefix}{name}.{further}" for further in block.further_inputs(1))
                self.drivers[level.prefix + name] = Driver(self._sums(block.input, place, level), place, block, further)
                if shape := block.shape():
                    self._sizes[level.prefix + name] = shape[0]
            elif isinstance(block, Subsystem) and block.input:
                self.drivers[f"{level.prefix}{name}.{INPUT}"] = Driver(self._sums(block.input, place, level), place)

    def _wire_signals(self, level: Level) -> None:
        for name, definition in level.signals.items():
            with within(*(place := level.place("signals", name))):
                signal, subscript = self.select(level.prefix + name)
                terminal = self.terminal(signal)
                is_input = terminal.is_input if terminal else signal in self._drivable
                if subscript or ("." in name and not is_input):
                    raise WiringError(
                        f"only a port's whole {', '.join(PORT_INPUTS)}, or a block's whole input, can be driven"
                    )
                if signal in self.drivers:
                    raise WiringError(f"{signal} is driven twice")
                texts = read_signals(definition)
            self.drivers[signal] = Driver(self._sums(texts, place, level), place)

    def _sums(self, texts: Sequence[str], place: Place, level: Level) -> tuple[Sum, ...]:
        with within(*place):
            return tuple(read_sum(text, level.values, lambda name: self.select(level.prefix + name)) for text in texts)

    def without(self, blocks: Sequence[str]) -> Wiring:
        """Return the wiring in which nothing drives these blocks' outputs, and ``block.input`` is what each read."""
        cut = copy.copy(self)
        cut.drivers, cut._sizes, cut._owners = dict(self.drivers), dict(self._sizes), dict(self._owners)
        for name in blocks:
            driver, read = cut.drivers.pop(name), f"{name}.{INPUT}"
            cut.drivers[read], cut._owners[read] = Driver(driver.sums, driver.place), name
            cut._sizes[read] = sum(map(self.width, driver.sums))
        cut.names = tuple(cut._owners)
        return cut

    def with_input(self, name: str) -> Wiring:
        """Return the wiring with one more input of one channel, which nothing reads."""
        more = copy.copy(self)
        more._sizes, more._owners = self._sizes | {name: 1}, self._owners | {name: name}
        more.names = tuple(more._owners)
        return more

    def select(self, text: str) -> Selection:
        """Return the selection that `text` names. A port's signal gets its full name, ``block.port.kind``."""
        signal, subscript = Selection.read(text)
        found = signal
        while found in self._outputs:
            found = self._outputs[found]
        if found in self._owners:
            return Selection(found, subscript)
        port, _, kind = signal.rpartition(".")
        if found != signal or port in self._owners or (port in self._outputs and kind not in PORT_SIGNALS):
            stem = signal if found != signal else port
            known = [name for name in self.names if f"{name}.".startswith(f"{stem}.")]
            raise unknown_name("signal", signal, sorted(known, key=lambda name: name.count(".")))
        if not port:
            known = [*self.names, *self._values, *(f"{name}.attitude" for name in self._linkage.mechanics)]
            raise unknown_name("signal", signal, known)
        full = self._linkage.port(port)
        mechanics = self._linkage.mechanics[full.block]
        declared = mechanics.signals if port == full.block else ()
        if kind in declared:
            return Selection(signal, subscript)
        if kind not in PORT_SIGNALS:
            stem = signal if kind in mechanics.ports and port == full.block else port
            known = [f"{port}.{name}" for name in declared] + [f"{stem}.{name}" for name in PORT_SIGNALS]
            raise unknown_name("signal", signal, known)
        return Selection(f"{full}.{kind}", subscript)

    def owner(self, signal: str) -> str:
        """Return the block that a full signal name belongs to; an input or a named signal is its own."""
        terminal = self.terminal(signal)
        return terminal.port.block if terminal else self._owners[signal]

    def terminal(self, signal: str) -> Terminal | None:
        """Return the input or output of a mechanical block that a full signal name stands for, if any."""
        if signal in self._owners:
            return None
        text, _, kind = signal.rpartition(".")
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
        return signal in self._sizes or signal not in self._owners

    def _infer_sizes(self) -> None:
        while unknown := [name for name in self.names if not self._is_known(name)]:
            for name in unknown:
                owner = self._owners[name]
                driver = self.drivers[owner]
                with within(*driver.place):
                    widths = [self.width(total) for total in driver.sums]
                    if all(widths):
                        further = driver.block.further_inputs(sum(widths)) if driver.block else {}
                        size = sum(widths) if name == owner else further[name.rpartition(".")[2]]
                        self._sizes[name] = _channel_count(size, ())
            if not any(map(self._is_known, unknown)):
                place = self.drivers[self._owners[unknown[0]]].place
                raise WiringError("nothing outside its own loop feeds this signal", place)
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
        if needed not in (given, None):
            raise WiringError(f"wrong size: {name} takes {needed} channels, and this signal has {given}")


def _channel_count(size: Any, place: Place) -> int:
    if not isinstance(size, int) or isinstance(size, bool) or not 1 <= size <= _MOST_CHANNELS:
        raise InvalidValueError(f"wrong size: a signal has from 1 to {_MOST_CHANNELS} channels, not {size!r}", place)
    return size
