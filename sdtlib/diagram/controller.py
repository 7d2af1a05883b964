"""The controller of a model: what lies between named signals, at given values, in continuous or discrete time."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from ..blocks.true_form import Sampling
from ..blocks.values import Physical, Scalar, nominal
from ..common.arguments import read_choice
from ..common.display import Printable, visible
from ..common.errors import IllPosedError, InvalidValueError, ModelWarning, WiringError, within
from ..lft.control_law import ControlLaw, fixed
from ..lft.core import Lft, diagonal, stack
from ..lft.discretization import METHODS, check_rule
from ..lft.expression import Quantity, Tunable
from ..lft.law_in_z import LawInZ
from ..lft.realization import quantities_in
from ..lft.reduction import connected
from ..lft.system import state_space
from ..lft.variables import STATE
from ..numerics.linear import Array
from .signal_path import Piece, SignalPath, links

if TYPE_CHECKING:
    import control

_SAME_TIME = 1e-9
"""Times that differ by less than this share of a period differ by rounding alone, as 0.3 and 3 * 0.1 do."""
_LONGEST_WAIT = 1000
"""The most periods for which a result may wait inside a controller. Each takes a state."""


@dataclass(frozen=True, eq=False)
class Controller(Printable):
    """A controller that `Model.controller` has taken out of a model.

    Attributes
    ----------
    system
        A python-control state space. python-control allows no dots in names, so they are underscores there.
    inputs
        The model's name for each input channel.
    outputs
        The model's name for each output channel.
    period
        The sampling period in seconds, or 0 for continuous time.
    delays
        For each output, the model's computing delay in seconds, from a sample to the change of that output. It is
        the computer's own, so it is no part of `system`.
    values
        The value of each tunable and parameter that the controller depends on, in SI.
    notes
        The blocks that it is made of, the rules that were applied, and the signals that were taken as zero.
    name
        The name of the model.
    """

    system: control.StateSpace
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    period: float
    delays: tuple[float, ...]
    values: Mapping[str, float]
    notes: tuple[str, ...]
    name: str

    def __str__(self) -> str:
        time = f"sampled every {self.period:g} s" if self.period else "in continuous time"
        lines = [
            f"Controller of order {self.system.nstates}, {time}",
            f"inputs: {', '.join(self.inputs)}",
            f"outputs: {', '.join(self.outputs)}",
        ]
        if any(self.delays):
            lines.append(f"computing delays, not included: {', '.join(f'{delay:g} s' for delay in self.delays)}")
        if self.values:
            lines.append(f"values: {', '.join(f'{name} = {value:g}' for name, value in self.values.items())}")
        return "\n  ".join(map(visible, [*lines, *self.notes]))


@dataclass(frozen=True)
class Rule:
    """How the user wants the continuous blocks of a path to be sampled. What is not given is None."""

    method: str | None
    period: float | None
    prewarp: float | None

    @classmethod
    def read(cls, method: Any, period: Any, prewarp: Any) -> Rule:
        def number(key: str, value: Any, unit: str) -> float | None:
            with within(key):
                return None if value is None else Physical(unit, sign="positive", fixed=True).read(value)

        if prewarp is not None and method != "tustin":
            raise InvalidValueError("only the method 'tustin' takes a prewarp frequency")
        chosen = None if method is None else read_choice(method, "the method", *METHODS)
        return cls(chosen, number("period", period, "s"), number("prewarp", prewarp, "rad/s"))


@dataclass(frozen=True)
class _Sampled:
    """A sampled block on the path, with its `law` in 1/z and its times in seconds."""

    piece: Piece
    law: Lft
    period: float
    delay: float
    written_delay: Scalar


def take_controller(
    path: SignalPath, values: Mapping[str, float], given: Sequence[str], rule: Rule, linear: Sequence[str], name: str
) -> Controller:
    """Return the controller on a path. `values` has every quantity, of which the user has chosen those `given`."""
    forms: dict[str, Lft] = {}
    sampled: list[_Sampled] = []
    used: list[Quantity] = []
    notes: list[str] = []
    for piece in path.pieces:
        form = piece.block.true_form() if piece.block and piece.name not in linear else None
        with within(*(("blocks", piece.name) if piece.block else ())):
            if isinstance(form, Sampling):
                sampled.append(_sampled(path, piece, form, values))
                used += [variable.quantity for variable in form.law(len(piece.reads)).variables]
                used += quantities_in([form.period, form.prewarp])
            elif form is None:
                forms[piece.name] = path.trimmed(piece, fixed(piece.lft, values))
                used += [variable.quantity for variable in piece.lft.variables]
            else:
                raise InvalidValueError(
                    "a linear controller cannot hold this block as it truly acts. Take the controller on one side of "
                    f"it, or ask for its linear form with linear=[{piece.name!r}] or --linear {piece.name}."
                )
        if piece.block:
            how = ", in its linear form" if piece.name in linear else _how_it_runs(form, values)
            notes.append(f"{piece.name}: {piece.block.type_name}{how}")
    law = connected(path.transfer(forms, [each.piece for each in sampled]))
    continuous = [key for key, form in forms.items() if form.states]
    period, delays = _period(sampled, rule), [0.0] * len(path.outputs)
    _check_choice(rule, period, continuous, sampled)
    if sampled:
        delays = _output_delays(path, law, sampled, warn=not continuous)
        _refuse_instant_loops(law, sampled)
    if rule.method:
        check_rule(rule.method, period, rule.prewarp)
        law = ControlLaw([law]).discrete(rule.method, period, rule.prewarp, {})
        if continuous:
            notes.append(f"continuous in the model: {', '.join(continuous)}{_in_words(rule.method, rule.prewarp)}")
    if sampled:
        law, waiting = _with_sampled(law, sampled)
        used += quantities_in(waiting)
    if path.left_out:
        notes.append(f"taken as zero: {', '.join(dict.fromkeys(wire.signal for wire in path.left_out))}")
    if frozen := sorted({each.name for each in used if not isinstance(each, Tunable) and each.name not in given}):
        cause = f"the controller depends on {', '.join(frozen)}, and holds only at the nominal value that was taken"
        warnings.warn(ModelWarning(cause), stacklevel=4)
    inputs, outputs = tuple(map(str, path.inputs)), tuple(map(str, path.outputs))
    chosen = {key: value for key, value in values.items() if any(each.name == key for each in used)}
    system = state_space(law, inputs, outputs, dt=period)
    return Controller(system, inputs, outputs, period, tuple(delays), chosen, tuple(notes), name)


def _sampled(path: SignalPath, piece: Piece, form: Sampling, values: Mapping[str, float]) -> _Sampled:
    period, delay = (float(nominal(time, values)) for time in (form.period, form.delay))
    if period <= 0 or delay < 0:
        raise InvalidValueError("the period must be positive, and the delay must not be negative")
    return _Sampled(piece, path.trimmed(piece, form.discrete(len(piece.reads), values)), period, delay, form.delay)


def _how_it_runs(form: Any, values: Mapping[str, float]) -> str:
    if not isinstance(form, Sampling):
        return ""
    if isinstance(form.written, LawInZ):
        return ", written in z"
    return _in_words(form.method, nominal(form.prewarp, values))


def _in_words(method: str, prewarp: float | None) -> str:
    return f", sampled by the method {method}" + (f" with prewarp at {prewarp:g} rad/s" if prewarp else "")


def _period(sampled: Sequence[_Sampled], rule: Rule) -> float:
    """Return the one period of the sampled blocks and the rule, or 0 if there is none."""
    periods = {each.piece.name: each.period for each in sampled} | ({"the call": rule.period} if rule.period else {})
    first = next(iter(periods.values()), 0.0)
    if any(abs(period - first) > _SAME_TIME * first for period in periods.values()):
        listed = ", ".join(f"{name} has {period:.12g} s" for name, period in periods.items())
        raise WiringError(f"a controller has one period, but {listed}. Take each rate on its own.")
    return first


def _check_choice(rule: Rule, period: float, continuous: Sequence[str], sampled: Sequence[_Sampled]) -> None:
    """Refuse to sample a continuous block by a rule that was not asked for, and to ignore a rule that was."""
    names = ", ".join(each.piece.name for each in sampled)
    if continuous and period and not rule.method:
        beside = f", beside the sampled {names}" if sampled else ""
        raise InvalidValueError(
            f"the path runs through {', '.join(continuous)} in continuous time{beside}. Choose the `method` that "
            f"samples it ({', '.join(METHODS)}), which is an approximation that no verdict on the model covers. "
            "Or write the whole law in sampled_controller blocks."
        )
    if rule.method and not period:
        raise InvalidValueError("a method needs the period at which to sample")
    if rule.method and sampled and not continuous:
        raise InvalidValueError(f"nothing on the path is continuous, and the model sets the rule of {names}")


def _writers(sampled: Sequence[_Sampled]) -> list[_Sampled]:
    """Return the block of each channel that the sampled blocks write."""
    return [each for each in sampled for _ in range(each.law.shape[0])]


def _output_delays(path: SignalPath, around: Lft, sampled: Sequence[_Sampled], warn: bool) -> list[float]:
    """Return the computing delay of each output. `around` is the path with the sampled blocks cut out."""
    reaches, count, writers = links(around)[: len(path.outputs)], len(path.inputs), _writers(sampled)
    delays = []
    for wire, row in zip(path.outputs, reaches, strict=True):
        last = {writers[index].piece.name: writers[index].delay for index in np.flatnonzero(row[count:])}
        delays.append(max(last.values(), default=0.0))
        if delays[-1] - min(last.values(), default=0.0) > _SAME_TIME * sampled[0].period:
            listed = ", ".join(f"{name} after {delay:g} s" for name, delay in last.items())
            raise WiringError(f"{wire} adds results that come at different times: {listed}. Name each as an output.")
    bypassed = [str(wire) for wire, row in zip(path.outputs, reaches, strict=True) if row[:count].any()]
    if warn and bypassed:
        cause = (
            f"a gain leads from the inputs to {', '.join(bypassed)} around the sampled blocks. The model lets it act "
            "between the samples too, and the controller does not."
        )
        warnings.warn(ModelWarning(cause), stacklevel=5)
    return delays


def _inner_gain(around: Array, laws: Lft) -> Array:
    """Return the corner of a matrix that leads from what the sampled blocks write to what they read."""
    return around[len(around) - laws.shape[1] :, around.shape[1] - laws.shape[0] :]


def _refuse_instant_loops(around: Lft, sampled: Sequence[_Sampled]) -> None:
    laws, writers = diagonal([each.law for each in sampled]), _writers(sampled)
    is_prompt = np.array([not writer.delay for writer in writers])
    loop = (laws.nominal != 0) @ (_inner_gain(around.nominal, laws) != 0) & is_prompt
    if not nx.is_directed_acyclic_graph(graph := nx.from_numpy_array(loop, create_using=nx.DiGraph)):
        names = ", ".join(dict.fromkeys(writers[edge[0]].piece.name for edge in nx.find_cycle(graph)))
        raise IllPosedError(f"{names} would have to sample its own result. Give it a computing delay.")


def _with_sampled(around: Lft, sampled: Sequence[_Sampled]) -> tuple[Lft, list[Scalar]]:
    """Put the sampled blocks back into a path that is in 1/z. Each reads a result at the first sample that has it.

    Also return the computing delays that have so become a part of the law.
    """
    laws = diagonal([each.law for each in sampled])
    (outputs, inputs), (writes, reads) = around.shape, laws.shape
    outputs, inputs = outputs - reads, inputs - writes
    is_read = [column.any() for column in _inner_gain(links(around), laws).T]
    waits = [_wait(writer) if read else 0 for writer, read in zip(_writers(sampled), is_read, strict=True)]
    if any(waits):
        late = diagonal([np.eye(inputs), *(Lft(np.roll(np.eye(n + 1), 1, axis=0), (STATE,) * n) for n in waits)])
        around = stack([connected(around[:outputs, :]), connected(around[outputs:, :]) @ late])
    whole = diagonal([np.eye(outputs), laws]) @ around
    closed = whole.close(range(outputs, outputs + writes), range(inputs, inputs + writes))
    return connected(closed), [
        each.written_delay for each, read in zip(_writers(sampled), is_read, strict=True) if read
    ]


def _wait(writer: _Sampled) -> int:
    periods = math.ceil(writer.delay / writer.period * (1 - _SAME_TIME))
    if periods > _LONGEST_WAIT:
        raise InvalidValueError(f"it is over {_LONGEST_WAIT} periods", ("blocks", writer.piece.name, "delay"))
    return periods
