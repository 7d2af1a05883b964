"""Joins uncertain systems by the names of their signals."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..blocks.base import read_signals
from ..blocks.record import check_name
from ..common.errors import IllPosedError, InvalidValueError, WiringError, unknown_name, within
from ..common.guard import entry_point
from ..lft.core import Lft, constant, diagonal, repeat, stack
from ..lft.expression import Quantity, by_name
from ..lft.labels import stem
from ..lft.realization import realize
from ..lft.system import UncertainSystem, as_system, in_one_time_base, shared_quantities, with_states_of
from .sums import Selection, read_sum


class _Channels:
    """The inputs, or the outputs, of named systems, one system after the other."""

    def __init__(self, kind: str, labels: Mapping[str, Sequence[str]]) -> None:
        self._kind = kind
        self.labels = [f"{name}.{label}" for name, own in labels.items() for label in own]
        self._signals: dict[str, list[int]] = {}
        for index, label in enumerate(self.labels):
            for signal in (label.partition(".")[0], stem(label)):
                self._signals.setdefault(signal, []).append(index)

    def select(self, text: str) -> Selection:
        selection = Selection.read(text)
        if selection.signal not in self._signals:
            raise unknown_name(self._kind, selection.signal, self._signals)
        labels = [self.labels[index] for index in self._signals[selection.signal]]
        if "." in selection.signal and len(set(labels)) < len(labels):
            raise WiringError(f"two {self._kind}s are called {selection.signal}. Tell them apart with `renamed`.")
        return selection

    def indices(self, selection: Selection) -> list[int]:
        """Return the positions of a selection. A channel goes by its label if it has that, and else by its place."""
        whole = self._signals[selection.signal]
        if "." in selection.signal and selection.subscript:
            numbered = {self.labels[index]: index for index in whole}
            numbers = [int(found[1]) for label in numbered if (found := re.search(r"\[(\d+)\]$", label))]
            if len(numbers) == len(whole):
                wanted = [f"{selection.signal}[{number}]" for number in selection.channels(max(numbers) + 1)]
                for label in wanted:
                    if label not in numbered:
                        raise unknown_name(self._kind, label, numbered)
                return [numbered[label] for label in wanted]
        return [whole[index] for index in selection.channels(len(whole))]

    def listed(self, texts: str | Sequence[str]) -> list[int]:
        return [index for text in read_signals(texts) for index in self.indices(self.select(text))]


@entry_point
def connect(
    systems: Mapping[str, Any],
    signals: Mapping[str, str | Sequence[str]],
    inputs: str | Sequence[str],
    outputs: str | Sequence[str],
) -> UncertainSystem:
    """Join systems by the names of their signals, and close all loops at once. Every state is kept.

    A signal is called ``system.signal``, as in ``hub.P1.wrench``. A system's bare name stands for all its inputs, or
    all its outputs, and a subscript picks channels: ``hub.B.wrench[3:6]``. An input that nothing drives is zero.

    Parameters
    ----------
    systems
        By name: TITOP models, other uncertain or python-control systems, arrays or expressions.
    signals
        For each input that is driven, a sum of outputs such as ``"left.origin.reaction - 2*gain"``, or a list of
        sums to stack.
    inputs
        The inputs of the result. Each adds to what drives it.
    outputs
        The outputs of the result.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> hub = sdt.RigidBody(mass=90, inertia=[9, 9, 9], ports={"side": [1, 0, 0]})
    >>> tank = sdt.RigidBody(mass=sdt.Parameter("fuel", 10, percent=50), inertia=[1, 1, 1])
    >>> both = sdt.connect(
    ...     {"hub": sdt.titop(hub), "tank": sdt.titop(tank)},
    ...     {"tank.origin.acceleration": "hub.side.acceleration", "hub.side.wrench": "tank.origin.reaction"},
    ...     inputs="hub.origin.acceleration[0]",
    ...     outputs="hub.origin.reaction[0]",
    ... )
    >>> both.at(fuel=15).D
    array([[-105.]])
    """
    for title, given in (("systems", systems), ("signals", signals)):
        if not isinstance(given, Mapping):
            raise InvalidValueError("this must be a mapping from names to entries", (title,))
    names = [check_name(name, "system", ("systems",)) for name in systems]

    def join(*parts: Any) -> UncertainSystem:
        named = {}
        for name, part in zip(names, parts, strict=True):
            with within("systems", name):
                named[name] = as_system(part)
        return _connect(named, signals, inputs, outputs)

    return in_one_time_base(join, *systems.values())


def _connect(
    systems: Mapping[str, UncertainSystem],
    signals: Mapping[str, str | Sequence[str]],
    inputs: str | Sequence[str],
    outputs: str | Sequence[str],
) -> UncertainSystem:
    taken = _Channels("input", {name: system.input_labels for name, system in systems.items()})
    given = _Channels("output", {name: system.output_labels for name, system in systems.items()})
    quantities = by_name(shared_quantities(*systems.values()))
    coefficients = {name: quantity for name, quantity in quantities.items() if name not in systems}
    with within("inputs"):
        columns = taken.listed(inputs)
    with within("outputs"):
        rows = given.listed(outputs)

    driven, drivers = list[int](), list[Lft]()
    for target, texts in signals.items():
        with within("signals", target):
            channels = taken.listed(target)
            driver = stack([_sum(text, coefficients, given) for text in read_signals(texts)])
            if driver.shape[0] != len(channels):
                raise WiringError(
                    f"wrong size: {target} takes {len(channels)} channels, and this signal has {driver.shape[0]}"
                )
            if twice := [index for index in channels if index in driven]:
                raise WiringError(f"{taken.labels[twice[0]]} is driven twice. Write one sum for it.")
        driven += channels
        drivers.append(driver)

    plant = diagonal([system.realization for system in systems.values()])
    opened = stack([*drivers, np.eye(plant.shape[0])[rows]]) @ plant @ np.eye(plant.shape[1])[:, driven + columns]
    try:
        closed = opened.close(range(len(driven)), range(len(driven)))
    except IllPosedError:
        raise IllPosedError(
            "a loop of these connections is ill-posed: its direct gain is exactly 1, so its signals have no unique "
            "value. Among TITOP models, that is a motion with no mass, or a rigid loop whose loads are indeterminate."
        ) from None
    labels = [taken.labels[index] for index in columns], [given.labels[index] for index in rows]
    return with_states_of(UncertainSystem(closed, *labels, quantities.values()), *systems.values())


def _sum(text: str, quantities: Mapping[str, Quantity], outputs: _Channels) -> Lft:
    """Map the outputs of all systems to a sum of them."""
    total = read_sum(text, quantities, outputs.select)
    terms = [(factor, outputs.indices(selection)) for factor, selection in total.terms]
    if len(sizes := {len(indices) for _, indices in terms}) > 1:
        raise WiringError(f"wrong size: the terms of a sum need the same number of channels, and have {sorted(sizes)}")
    identity = np.eye(len(outputs.labels))
    zero = constant(np.zeros((max(sizes, default=1), len(identity))))
    return sum((repeat(realize(factor), len(indices)) @ identity[indices] for factor, indices in terms), zero)
