"""A model as a linear system, opened at the blocks that are not linear. It is assembled once, for any values."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from ..blocks.base import ORIGIN, read_signals
from ..blocks.values import Scalar
from ..common.errors import IllPosedError, InvalidValueError, ModelWarning, within
from ..diagram.assembled import Assembled
from ..diagram.assembly import Closed
from ..diagram.bookkeeping import drop_unread
from ..diagram.model import Model
from ..diagram.sums import Selection
from ..diagram.terminals import CONNECTION_WRENCH, LINEAR, PORT_OUTPUTS, Terminal
from ..diagram.wiring import Wiring
from ..lft.core import Lft, block, constant, diagonal
from ..lft.variables import STATE
from ..numerics.linear import Array
from . import rotation
from .discrete import freeze
from .elements import Element, Lag, Limits
from .forms import Forms, motor_settings, read_sampler, read_settings
from .initial import Given, read_names, rotation_vector_of, steady_state, structure_state
from .plant import SimulatedPlant, Watch, runs, with_start
from .schedule import Schedule

_ROTATION = "the rotation"
"""The name of the element of large angles, which no block can have."""
_REMEMBERED = {"rate": None, "slew": 3}
"""The laws that start from a given output, with how many of its first channels they remember."""


class OpenDiagram:
    """`labels` names the recorded channels. `signals` has them for each signal as it was asked for.

    `_matrices` is ``[[A, B], [C, D]]`` as a function of the quantities. Until `plant` has worked on it, its states are
    the structure's own coordinates and rates, and then those of each signal block.
    """

    def __init__(
        self, model: Model, inputs: Sequence[str], outputs: Any, initial: Any, linear: Sequence[str], large_angles: bool
    ) -> None:
        wiring, assembler, structure = Assembled.of(model)
        self._forms = forms = Forms.of(model, linear, large_angles)
        self._large_angles, self._root = large_angles, model.root
        if not (inputs or forms.sources or initial):
            raise InvalidValueError(
                "nothing drives the model, which starts at rest. Give an input or an initial state."
            )
        asked = read_signals(_default_outputs(model) if outputs is None else outputs)
        self.signals = {name: self._channels(model, name) for name in (*inputs, *asked)}
        self.labels = list(dict.fromkeys(label for name in asked for label in self.signals[name]))
        self._shown = [label for label in self.labels if not self._derived(label)]
        kinds = {kind for label in self.labels if (kind := self._derived(label))}
        for what in [*["large_angles"] * large_angles, *{rotation.MOMENTUM} & kinds]:
            rotation.check_free(structure, what)
        self._inputs = [label for name in inputs for label in model.channels(name)]
        self._columns = runs({name: len(model.channels(name)) for name in inputs})

        motions = self._read_initial(wiring, read_names(initial))
        drives = [wiring.select(f"{name}.motor_torque") for name in forms.motors]
        speeds = [wiring.select(f"{name}.speed") for name in forms.motors]
        loads = [terminal for drive in drives if (terminal := wiring.terminal(drive.signal))]
        loads += [rotation.root_torque(structure)] if structure and large_angles else []
        added, read = [*map(wiring.select, self._inputs), *drives], [*map(wiring.select, self._shown), *drives, *speeds]
        if large_angles:
            _check_readings(wiring, [*read, *(s for driver in wiring.drivers.values() for s in driver.selections)])
        with model.source.locating():
            try:
                closed = assembler.closed(added, read, forms.replacements(model), tuple(loads), tuple(motions))
            except IllPosedError:
                if not any(form.law == "clip" and form.closing for form in forms.laws.values()):
                    raise
                raise IllPosedError("an algebraic loop has no unique solution while a dead zone gives zero") from None
        self._matrices, self._states = closed.lft[closed.applied :, :].opened(STATE), closed.lft.states
        self._locate(closed)
        self._stand_ins = [form.law(len(self._reads[name])) for name, form in forms.samplers.items()]

        self._angles: dict[str, list[int]] = {}
        self._momenta: tuple[Lft, Lft] | None = None
        self._drifting, self._is_rigid = list[int](), np.zeros(0, bool)
        if structure and closed.dynamics:
            states, self._drifting = closed.dynamics.states(), closed.dynamics.drifting
            self._angles = rotation.small_angles(states, structure)
            self._is_rigid = rotation.root_states(states, str(self._root))
            if large_angles or rotation.MOMENTUM in kinds:
                self._momenta = closed.dynamics.root_momenta(), structure.rigid_mass()
        if rotation.QUATERNION in kinds and len(self._attitude) != 3:
            rotation.check_free(structure, rotation.QUATERNION)

    @property
    def delays(self) -> list[Scalar]:
        return [form.time for form in self._forms.delays.values()]

    @property
    def _attitude(self) -> list[int]:
        return self._angles.get(f"{self._root}.attitude", [])

    def _derived(self, text: str) -> str | None:
        """Return which of the root's `rotation.DERIVED` signals a text names, if any."""
        port, _, kind = Selection.read(text).signal.rpartition(".")
        if kind not in rotation.DERIVED or not port or self._root is None:
            return None
        return kind if port in (self._root, f"{self._root}.{ORIGIN}") else None

    def _channels(self, model: Model, text: str) -> list[str]:
        if not (kind := self._derived(text)):
            return model.channels(text)
        return [f"{self._root}.{ORIGIN}.{kind}[{i}]" for i in Selection.read(text).channels(rotation.DERIVED[kind])]

    def _read_initial(self, wiring: Wiring, initial: Mapping[str, Any]) -> list[Terminal]:
        """Sort the given values by whose states they set, and return the terminals of those of the structure."""
        self._moved: list[Given] = []
        self._started: dict[str, list[tuple[Given, range]]] = {}
        terminals = []
        for name, values in initial.items():
            if self._derived(name) == rotation.QUATERNION and not Selection.read(name).subscript:
                values, text = rotation_vector_of(Given.read(name, values, [""] * 4)).values, f"{self._root}.attitude"
            else:
                text = name
            with within("initial", name):
                selection = wiring.select(text)
                channels, terminal = wiring.channels(selection), wiring.terminal(selection.signal)
                self._check_state(wiring, selection.signal, terminal, channels)
            given = Given.read(name, values, [terminal.unit(index) if terminal else None for index in channels])
            if terminal:
                self._moved.append(given)
                terminals.append(terminal._replace(channels=tuple(channels)))
            else:
                self._started.setdefault(selection.signal, []).append((given, channels))
        self._widths = {name: sum(map(wiring.width, _terms(wiring, name))) for name in self._started}
        return terminals

    def _check_state(self, wiring: Wiring, signal: str, terminal: Terminal | None, channels: range) -> None:
        forms, driver = self._forms, wiring.drivers.get(signal)
        if terminal:
            is_load = terminal.is_input or terminal.kind == CONNECTION_WRENCH
            is_state = not is_load and PORT_OUTPUTS.get(terminal.kind, (0,))[0] < 2
        else:
            is_state = bool(driver and driver.block) and signal not in (*forms.sources, *forms.delays, *forms.samplers)
            if signal in forms.laws and (most := _REMEMBERED.get(forms.laws[signal].law)):
                is_state = channels[-1] < most
        if not is_state:
            raise InvalidValueError(
                "this is no state. Give positions, attitudes and rates of the structure, or the outputs of blocks that "
                "have continuous states."
            )

    def _locate(self, closed: Closed) -> None:
        """Find the rows that each element reads and the columns that it writes, in the order of `SimulatedPlant`."""
        forms, count, motors = self._forms, self._states, len(self._forms.motors)
        shown, given = count + len(self._shown), count + len(self._inputs)
        reads = runs({name: sizes[0] for name, sizes in closed.further.items()}, shown + 2 * motors)
        writes = runs({name: sizes[1] for name, sizes in closed.further.items()}, given + motors)
        self._moved_rows, self._torques = reads.get("", []), writes.get("", [])[motors:]
        for index, name in enumerate(forms.motors):
            reads[name], writes[name] = [shown + index, shown + motors + index], [given + index, writes[""][index]]
        clips = [name for name, form in forms.laws.items() if form.law == "clip"]
        self._order = list(
            dict.fromkeys([*clips, *forms.laws, *forms.motors, _ROTATION, *forms.delays, *forms.samplers])
        )
        self._reads, self._writes = reads, writes
        first = closed.dynamics.lft.states if closed.dynamics else 0
        owned = runs({name: lft.states for name, lft in closed.drivers.items()}, first)
        self._blocks = {name: (closed.drivers[name].opened(STATE), owned[name]) for name in self._started}

    def _start(self, matrices: Lft, schedule: Schedule) -> Array:
        """Return the state at time zero."""
        start, at_zero = np.zeros(self._states), schedule.at_start()
        if self._moved:
            readings = freeze(matrices, at_zero).nominal[self._moved_rows, : len(self._is_rigid)]
            start[: len(self._is_rigid)] = structure_state(readings, self._moved, self._is_rigid)
        for name, pairs in self._started.items():
            if name not in self._forms.laws or self._forms.laws[name].law not in _REMEMBERED:
                opened, states = self._blocks[name]
                matrix, n = freeze(schedule.hold(opened), at_zero).nominal, len(states)
                rows = [n + index for _, channels in pairs for index in channels]
                b = matrix[:n, n : n + self._widths[name]]
                start[states] = steady_state(matrix[:n, :n], b, matrix[rows, :n], [given for given, _ in pairs])
        return start

    def _momentum(self, schedule: Schedule) -> rotation.Momentum | None:
        if self._momenta is None:
            return None
        for name in {variable.name for lft in self._momenta for variable in lft.variables} & schedule.varying.keys():
            raise InvalidValueError("it cannot vary while the angular momentum is followed", ("values", name))
        numbers = {name: value for name, value in schedule.held.items() if isinstance(value, Real)}
        return rotation.Momentum.of(*self._momenta, self._attitude, numbers)  # type: ignore[arg-type]

    def plant(self, schedule: Schedule) -> SimulatedPlant:
        """Return the plant with the quantities at the values of a schedule."""
        forms, count, matrices = self._forms, self._states, schedule.hold(self._matrices)
        momentum, (height, width) = self._momentum(schedule), matrices.shape
        # Each new row is a combination of the rows of the matrices and of their columns, and each new column likewise.
        whole = block([[matrices, np.eye(height, count)], [np.eye(width), np.zeros((width, count))]])
        rows, columns = np.eye(height + width), np.eye(width + count)
        reads = {name: rows[self._reads[name]] for name in self._order if name != _ROTATION}
        writes = {name: columns[:, self._writes[name]] for name in (*forms.sources, *self._order) if name != _ROTATION}
        for name in forms.motors:  # The limit adds to the signal, and reads what that would be without it.
            reads[name][0, height + self._writes[name][0]] = -1
        watched = rows[height + np.array([*itertools.chain(*self._angles.values())], int)]
        if momentum:
            watched = np.vstack([watched, momentum.reading @ rows[height : height + len(self._is_rigid)]])
        if self._large_angles:
            attitude = np.array(self._attitude)
            reads[_ROTATION] = np.vstack([rows[attitude], rows[height + attitude], watched[-3:]])
            writes[_ROTATION] = columns[:, np.r_[self._torques, attitude, width + attitude]]
        order = [name for name in self._order if name in reads]
        after = np.vstack([rows[: count + len(self._shown)], *(reads[name] for name in order), watched])
        before = [columns[:, : count + len(self._inputs)], *(writes[name] for name in (*forms.sources, *order))]
        lft = after @ whole @ np.column_stack([*before, columns[:, width:] @ self._start(matrices, schedule)])

        given = len(self._inputs)
        written = runs({name: writes[name].shape[1] for name in (*forms.sources, *order)}, given)
        read = runs({name: len(reads[name]) for name in order}, len(self._shown))
        if self._large_angles:  # The law of rotation reads the rate and the attitude without its own corrections.
            unseen = np.zeros(lft.shape)
            unseen[count + np.array(read[_ROTATION][:6]), count + np.roll(written[_ROTATION][3:], 3)] = 1
            lft = lft - unseen
        lft = drop_unread(lft.closed(STATE, count), [lft.states + state for state in self._drifting])[0].balanced()
        elements = [self._element(name, read[name], written[name], schedule) for name in order if self._is_law(name)]
        clips = [element for element in elements if element.law == "clip"]
        lags = [Lag(name, form.time, len(read[name])) for name, form in forms.delays.items()]
        closings = [self._closing(element, schedule) for element in elements]
        closings += [constant(np.eye(lag.channels)) for lag in lags]
        closings += map(schedule.hold, self._stand_ins)
        return with_start(
            SimulatedPlant(
                lft,
                self._inputs + [f"{n}.output[{i}]" for n in forms.sources for i in range(len(written[n]))],
                self._shown,
                self._columns,
                {name: (source, written[name]) for name, source in forms.sources.items()},
                Limits([e.name for e in clips for _ in e.settings], np.concatenate([[], *(e.settings for e in clips)])),
                lags,
                [read_sampler(n, f, _span(read[n]), _span(written[n]), schedule) for n, f in forms.samplers.items()],
                diagonal(closings),
                elements=elements,
                watch=Watch({name: len(states) for name, states in self._angles.items()}, self._root, momentum),
            )
        )

    def _is_law(self, name: str) -> bool:
        return name not in self._forms.delays and name not in self._forms.samplers

    def _element(self, name: str, read: list[int], written: list[int], schedule: Schedule) -> Element:
        rows, columns = _span(read), _span(written)
        if name == _ROTATION:
            return Element(name, "rotation", np.zeros(0), rows, columns)
        if name in self._forms.motors:
            settings = read_settings(name, "wheel", motor_settings(self._forms.motors[name]), schedule)
            return Element(name, "wheel", settings, rows, columns)
        form, start = self._forms.laws[name], np.zeros(len(written))
        for given, channels in self._started.get(name, ()) if form.law in _REMEMBERED else ():
            start[channels] = given.values
        with within("blocks", name):
            stated = form.settings(len(read))
        return Element(
            name, form.law, read_settings(name, form.law, stated, schedule), rows, columns, start, form.function
        )

    def _closing(self, element: Element, schedule: Schedule) -> Lft:
        """Return what a law writes in its linear form, as a function of what it reads."""
        reads, writes = (part.stop - part.start for part in (element.rows, element.columns))
        form = self._forms.laws.get(element.name)
        return schedule.hold(form.closing(reads)) if form and form.closing else constant(np.zeros((writes, reads)))


def _default_outputs(model: Model) -> list[str]:
    """Return those of the requirements, or else all signals that have a name."""
    first = next(iter(model.configurations.values()), model)
    required = [signal for requirement in first.requirements.values() for signal in requirement.outputs]
    named = [name for name in (*model.signal_blocks, *model.signals) if "." not in name]
    return required or named or [f"{model.root}.attitude"]


def _terms(wiring: Wiring, name: str) -> list[Any]:
    """Return the sums of a block's input, each once for each of its terms."""
    return [total for total in wiring.drivers[name].sums for _ in total.terms]


def _check_readings(wiring: Wiring, selections: Iterable[Selection]) -> None:
    """Refuse the signals that have no meaning at large angles, and warn of those that lack a term."""
    for selection in dict.fromkeys(selections):
        terminal = wiring.terminal(selection.signal)
        if terminal and terminal.kind in ("position", "velocity"):
            raise InvalidValueError(f"{selection} has no meaning then: translation is not followed", ("large_angles",))
        is_linear = terminal and terminal.kind == "acceleration" and wiring.channels(selection)[0] in LINEAR
        if is_linear or (terminal and terminal.kind == CONNECTION_WRENCH):
            cause = f"{selection} lacks the centrifugal and Coriolis terms of its own place"
            warnings.warn(ModelWarning(cause, ("large_angles",)), stacklevel=4)


def _span(run: Sequence[int]) -> slice:
    return slice(run[0], run[-1] + 1)
