"""A linear system with the elements that are not linear and finite around it, at the values of one simulation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import networkx as nx
import numpy as np

from ..common.errors import IllPosedError, InvalidValueError
from ..lft.core import Lft, block, diagonal
from ..lft.labels import select
from ..lft.system import UncertainSystem
from ..lft.variables import STATE
from ..numerics.linear import Array
from .discrete import freeze
from .elements import Element, Lag, Limits, Sampler
from .initial import Given, read_names, steady_state
from .rotation import Momentum
from .schedule import Schedule
from .sources import Source


@dataclass(frozen=True)
class Watch:
    """The last outputs of a plant: `angles` that should stay small, with their sizes, and then the `momentum`."""

    angles: Mapping[str, int] = field(default_factory=dict)
    root: str | None = None
    momentum: Momentum | None = None

    @property
    def size(self) -> int:
        return sum(self.angles.values()) + (3 if self.momentum else 0)


@dataclass(frozen=True)
class SimulatedPlant:
    """The inputs of `lft` are `inputs`, then what the `elements`, the lags and the samplers write.

    Its outputs are `outputs`, then what these read, and last those of the `watch`. `columns` holds the inputs of each
    given signal, and `sources` those of each source. The first elements clip, and `limits` has their channels.
    `unlagged` stands for the elements, the lags and the samplers, in their linear forms and with no delay.
    """

    lft: Lft
    inputs: list[str]
    outputs: list[str]
    columns: dict[Any, list[int]]
    sources: dict[str, tuple[Source, list[int]]] = field(default_factory=dict)
    limits: Limits = field(default_factory=lambda: Limits((), np.zeros(0)))
    lags: Sequence[Lag] = ()
    samplers: Sequence[Sampler] = ()
    unlagged: Lft = field(default_factory=lambda: diagonal([]))
    period: float = 0.0
    """If it is not 0, the plant is a discrete system, and the states of `lft` stand for 1/z."""
    elements: Sequence[Element] = ()
    watch: Watch = field(default_factory=Watch)
    start: Array = field(default_factory=lambda: np.zeros(0))
    """The state at time zero."""

    @property
    def has_elements(self) -> bool:
        return self.lft.shape[1] > len(self.inputs)

    @property
    def only_clips(self) -> bool:
        return all(element.law == "clip" for element in self.elements)

    @property
    def unwatched(self) -> Lft:
        return self.lft[: self.lft.shape[0] - self.watch.size, :]

    @property
    def recorded(self) -> Array:
        """The rows of `outputs` and of the `watch`."""
        return np.r_[: len(self.outputs), self.lft.shape[0] - self.watch.size : self.lft.shape[0]].astype(int)

    def links(self, schedule: Schedule) -> Array:
        """Return whether each input reaches each output at once, perhaps through elements."""
        links = np.logical_or.reduce([freeze(self.lft, point).nominal != 0 for point in typical_points(schedule)])
        for index in range(len(self.limits.names)):
            links |= np.outer(links[:, len(self.inputs) + index], links[len(self.outputs) + index])
        for element in (element for element in self.elements if element.law != "clip"):
            links |= np.outer(links[:, element.columns].any(axis=1), links[element.rows].any(axis=0))
        return np.asarray(links)

    def sampling_order(self, links: Array) -> list[Sampler]:
        """Return the samplers, each after those whose results it reads at once."""
        graph = nx.DiGraph()
        graph.add_nodes_from(range(len(self.samplers)))
        for first, writer in enumerate(self.samplers):
            readers = [index for index, reader in enumerate(self.samplers) if links[reader.rows, writer.columns].any()]
            graph.add_edges_from((first, index) for index in readers if not writer.delay and writer.has_direct_term)
        if not nx.is_directed_acyclic_graph(graph):
            names = ", ".join(self.samplers[edge[0]].name for edge in nx.find_cycle(graph))
            raise IllPosedError(f"{names} would have to sample its own result. Give it a computing delay.")
        return [self.samplers[index] for index in nx.topological_sort(graph)]


def typical_points(schedule: Schedule) -> list[dict[str, float]]:
    """Return the varying values at the start, and where each is least and greatest."""
    histories = schedule.at(schedule.survey)
    moments = {0, *(int(pick(history)) for history in histories.values() for pick in (np.argmin, np.argmax))}
    return [{name: float(history[moment]) for name, history in histories.items()} for moment in sorted(moments)]


def with_start(plant: SimulatedPlant) -> SimulatedPlant:
    """Take off the last input, which adds the initial state to the states' rates, and so has followed their changes."""
    lft = plant.lft
    return replace(plant, lft=lft[:, :-1], start=lft.matrix[lft.groups.get(STATE, np.zeros(0, int)), -1])


def system_plant(
    system: UncertainSystem, inputs: Sequence[Any], outputs: Any, initial: Any, schedule: Schedule
) -> SimulatedPlant:
    """Return the plant of a linear system. The input None stands for all."""
    picked = {key: select(slice(None) if key is None else key, system.input_labels, "input") for key in inputs}
    rows = select(slice(None) if outputs is None else outputs, system.output_labels, "output")
    used = [column for columns in picked.values() for column in columns]
    if not rows or (not used and initial is None):
        raise InvalidValueError("a simulation needs an output, and an input or an initial state")
    labels = [system.input_labels[i] for i in used], [system.output_labels[i] for i in rows]
    if system.dt:  # The values of uncertain dynamics must have the system's period, which an LFT does not know.
        system = system.substitute(**{name: schedule.held[name] for name in system.dynamics})
    whole = system.discrete_realization if system.dt else system.realization
    count, matrices = whole.states, schedule.hold(whole.opened(STATE))
    start = np.zeros(count) if initial is None else _system_start(system, matrices, count, initial, schedule)
    kept = matrices[np.r_[:count, count + np.array(rows, int)], np.r_[:count, count + np.array(used, int)]]
    lft = block([[kept, np.r_[start, np.zeros(len(rows))][:, None]]]).closed(STATE, count).balanced()
    columns = runs({key: len(columns) for key, columns in picked.items()})
    return with_start(SimulatedPlant(lft, *labels, columns, period=system.dt))


def _system_start(system: UncertainSystem, matrices: Lft, count: int, initial: Any, schedule: Schedule) -> Array:
    """Return the state that is given itself, or through the values of some outputs."""
    if not isinstance(initial, Mapping):
        if not system._has_given_states:
            cause = "this system's states are of our choice. Give the values of its outputs, as {'y': 1}, or use ss"
            raise InvalidValueError(cause, ("initial",))
        return Given.read("the state", initial, [None] * count).values
    rows = {name: select(name, system.output_labels, "output") for name in read_names(initial)}
    given = [Given.read(name, initial[name], [None] * len(rows[name])) for name in rows]
    matrix = freeze(matrices, schedule.at_start()).nominal
    change = matrix[:count, :count] - (np.eye(count) if system.dt else 0)
    c = matrix[[count + row for own in rows.values() for row in own], :count]
    return steady_state(change, matrix[:count, count:], c, given) if given else np.zeros(count)


def runs(sizes: Mapping[Any, int], start: int = 0) -> dict[Any, list[int]]:
    """Return consecutive indices for each of some parts."""
    ends = start + np.cumsum(list(sizes.values()), dtype=int)
    return {name: list(range(end - size, end)) for (name, size), end in zip(sizes.items(), ends, strict=True)}
