"""The units of signals that are not those of ports, as far as the wiring tells them."""

from __future__ import annotations

import networkx as nx

from .sums import Selection
from .wiring import Wiring

_READ = "read by "


def possible_units(wiring: Wiring, selection: Selection) -> list[list[str]]:
    """Return for each channel the units of the ports' signals that it must share, the nearest first.

    Terms that are added with a coefficient of 1 or -1 share the unit of their sum, and a block that `keeps_unit` passes
    it on. Such a coefficient may be a gain that happens to be 1, so there can be several units, or none.
    """
    links = nx.Graph()
    for name, driver in wiring.drivers.items():
        # The sum that any other block reads is no signal. A space keeps its name apart from all of theirs.
        start, target = 0, name if driver.block is None or driver.block.keeps_unit else f"{_READ}{name}"
        for total in driver.sums:
            for coefficient, term in total.terms:
                if isinstance(coefficient, int | float) and abs(coefficient) == 1:
                    for offset, channel in enumerate(wiring.channels(term)):
                        links.add_edge((term.signal, channel), (target, start + offset))
            start += wiring.width(total)
    found = []
    for channel in wiring.channels(selection):
        links.add_node(first := (selection.signal, channel))
        signals = [
            node for node in nx.single_source_shortest_path_length(links, first) if not node[0].startswith(_READ)
        ]
        units = [terminal.unit(node[1]) for node in signals if (terminal := wiring.terminal(node[0]))]
        found.append(list(dict.fromkeys(unit for unit in units if unit is not None)))
        found[-1] = found[-1][:1] if wiring.terminal(selection.signal) else found[-1]
    return found
