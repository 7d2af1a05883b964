"""A diagram as a linear system, with the blocks that are not linear and finite around it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import networkx as nx
import numpy as np

from ..blocks.base import SignalBlock
from ..blocks.per_channel import each
from ..blocks.true_form import Clipping, Sampling, TrueDelay
from ..common.errors import IllPosedError, InvalidValueError, WiringError, unknown_name, within
from ..diagram.model import Model
from ..lft.control_law import ControlLaw
from ..lft.core import Lft, diagonal
from ..lft.expression import Dynamics
from ..lft.labels import select, stem
from ..lft.system import UncertainSystem, as_system
from ..numerics.linear import Array
from .discrete import freeze
from .elements import Lag, Limits, Sampler
from .schedule import Schedule
from .sources import Source, as_source


@dataclass(frozen=True)
class SimulatedPlant:
    """The inputs of `lft` are `inputs`, then what the limits, the lags and the samplers write.

    Its outputs are `outputs`, then what these read. `columns` holds the inputs of each given signal, and `sources`
    those of each source. `unlagged` stands for all three kinds of element, with no limit and no delay.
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

    @property
    def has_elements(self) -> bool:
        return self.lft.shape[1] > len(self.inputs)

    def links(self, schedule: Schedule) -> Array:
        """Return whether each input reaches each output at once, perhaps through limits."""
        frozen = (freeze(self.lft, point).nominal != 0 for point in typical_points(schedule))
        links, count = np.logical_or.reduce(list(frozen)), len(self.limits.names)
        for index in range(count):
            links |= np.outer(links[:, len(self.inputs) + index], links[len(self.outputs) + index])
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


def system_plant(system: UncertainSystem, inputs: Sequence[Any], outputs: Any, schedule: Schedule) -> SimulatedPlant:
    """Return the plant of a linear system. The input None stands for all."""
    picked = {key: select(slice(None) if key is None else key, system.input_labels, "input") for key in inputs}
    rows = select(slice(None) if outputs is None else outputs, system.output_labels, "output")
    used = [column for columns in picked.values() for column in columns]
    labels = [system.input_labels[i] for i in used], [system.output_labels[i] for i in rows]
    if system.dt:  # The values of uncertain dynamics must have the system's period, which an LFT does not know.
        system = system.substitute(**{name: schedule.held[name] for name in system.dynamics})
    whole = system.discrete_realization if system.dt else system.realization
    lft = schedule.hold(whole[np.array(rows, int), np.array(used, int)])
    columns = _runs({key: len(columns) for key, columns in picked.items()}, 0)
    return SimulatedPlant(lft, *labels, columns, period=system.dt)


def model_plant(
    model: Model, inputs: Sequence[str], outputs: Any, schedule: Schedule, linear: Sequence[str]
) -> SimulatedPlant:
    """Return the plant of a model, in which the blocks named in `linear` keep their linear form."""
    blocks = model.signal_blocks
    for name in linear:
        if name not in blocks:
            raise unknown_name("signal block", name, blocks, ("linear",))
    blocks = {name: block for name, block in blocks.items() if name not in linear}
    sources = {name: source for name, block in blocks.items() if (source := as_source(block))}
    forms = {name: block.true_form() for name, block in blocks.items()}
    clips = {name: (blocks[name], form) for name, form in forms.items() if isinstance(form, Clipping)}
    delays = {name: form for name, form in forms.items() if isinstance(form, TrueDelay)}
    sampled = {name: form for name, form in forms.items() if isinstance(form, Sampling)}
    elements = [*clips, *delays, *sampled]
    if not inputs and not sources:
        raise InvalidValueError("nothing drives the model, which starts at rest. Give an input.")
    cut = model.system_without([*sources, *elements], list(inputs), _outputs(model, outputs))

    def count(labels: Sequence[str], name: str) -> int:
        return sum(stem(label) == name for label in labels)

    columns = _runs({name: len(model.channels(name)) for name in inputs}, 0)
    given, shown = sum(map(len, columns.values())), len(model.channels(_outputs(model, outputs)))
    writes = {name: count(cut.input_labels[given:], f"{name}.output") for name in (*sources, *elements)}
    reads = {name: count(cut.output_labels[shown:], f"{name}.input") for name in (*sources, *elements)}
    written, read = _runs(writes, given), _runs({name: reads[name] for name in elements}, shown)
    driven, unread = given + sum(writes[name] for name in sources), sum(reads[name] for name in sources)
    lft = schedule.hold(cut.realization[np.r_[:shown, shown + unread : cut.noutputs], :])

    limits, slopes = _limits(clips, reads, schedule)
    samplers = [_sampler(name, form, read[name], written[name], schedule) for name, form in sampled.items()]
    lags = [Lag(name, form.time, reads[name]) for name, form in delays.items()]
    static = np.diag(np.r_[slopes - 1, np.ones(sum(lag.channels for lag in lags))])
    return SimulatedPlant(
        _with_slopes(lft, slopes, shown, driven),
        cut.input_labels[:driven],
        cut.output_labels[:shown],
        columns,
        {name: (source, written[name]) for name, source in sources.items()},
        limits,
        lags,
        samplers,
        diagonal([static, *(schedule.hold(form.law(reads[name])) for name, form in sampled.items())]),
    )


def _outputs(model: Model, outputs: Any) -> Any:
    """By default, the outputs are those of the requirements, or else all signals that have a name."""
    if outputs is not None:
        return list(dict.fromkeys(model.channels(outputs)))
    first = next(iter(model.configurations.values()), model)
    required = [signal for requirement in first.requirements.values() for signal in requirement.outputs]
    named = [name for name in (*model.signal_blocks, *model.signals) if "." not in name]
    return list(dict.fromkeys(model.channels(required or named or f"{model.root}.attitude")))


def _runs(sizes: Mapping[Any, int], start: int) -> dict[Any, list[int]]:
    ends = start + np.cumsum(list(sizes.values()), dtype=int)
    return {name: list(range(end - size, end)) for (name, size), end in zip(sizes.items(), ends, strict=True)}


def _limits(
    blocks: Mapping[str, tuple[SignalBlock, Clipping]], sizes: Mapping[str, int], schedule: Schedule
) -> tuple[Limits, Array]:
    """Return the limits, and the gain of each channel for small signals."""
    names, limits, slopes = [], [], []
    for name, (block, form) in blocks.items():
        with within("blocks", name, form.key):
            limits += [schedule.constant(value) for value in each(block, form.key, sizes[name])]
            if min(limits) < 0:
                raise InvalidValueError(f"it is negative ({min(limits):g})")
        names += [name] * sizes[name]
        slopes += [1.0 if form.passes_small_signals else 0.0] * sizes[name]
    return Limits(names, np.array(limits)), np.array(slopes)


def _with_slopes(lft: Lft, slopes: Array, row: int, column: int) -> Lft:
    """Put the small-signal gains into the linear part, which is then exact as long as no limit is passed.

    With ``w = clip(z) - z``, a saturation gives ``z + w`` and a dead zone ``-w``.
    """
    if not (count := len(slopes)):
        return lft
    (rows, columns), signs = lft.shape, np.ones(lft.shape[1])
    signs[column : column + count] = 2 * slopes - 1
    before = np.hstack([np.eye(columns, count, -column) * slopes, np.diag(signs)])
    after = np.vstack([np.eye(count, rows, row), np.eye(rows)])
    try:
        return (after @ lft @ before).close(range(count), range(count)).balanced()
    except IllPosedError:
        raise IllPosedError("an algebraic loop has no unique solution while a dead zone gives zero") from None


def _sampler(name: str, form: Sampling, rows: list[int], columns: list[int], schedule: Schedule) -> Sampler:
    with within("blocks", name):
        period, delay = schedule.constant(form.period), schedule.constant(form.delay)
        if period <= 0 or delay < 0:
            raise InvalidValueError("the period must be positive, and the delay must not be negative")
        numbers = {quantity: float(value) for quantity, value in schedule.held.items() if isinstance(value, Real)}
        law = form.discrete(len(rows), numbers)
        for dynamics in {v.quantity for v in law.variables if isinstance(v.quantity, Dynamics)}:
            law = law.plug(dynamics, _in_tustin_form(dynamics, schedule.held[dynamics.name], period))
    return Sampler(name, law, period, delay, slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1))


def _in_tustin_form(dynamics: Dynamics, value: Any, period: float) -> Lft:
    """Return the value of uncertain dynamics inside a sampled law. Tustin's rule keeps stability and the peak gain."""
    system = as_system(value)
    if system.shape != dynamics.shape:
        raise WiringError(f"{dynamics.name} has the shape {dynamics.shape}, and its value has {system.shape}")
    return ControlLaw([system.realization]).discrete("tustin", period, None, {})
