"""The methods of `Model` that give transfers between its signals."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import sympy

from ..blocks.base import SignalBlock, read_signals
from ..blocks.true_form import Sampling
from ..common.errors import InvalidValueError, StandInWarning, WiringError, unknown_name
from ..common.guard import entry_points
from ..lft.system import UncertainSystem
from .assembly import Assembler
from .controller import Controller, Rule, take_controller
from .model_base import ModelBase
from .signal_path import SignalPath
from .signal_units import possible_units
from .subsystem import INPUT, OUTPUT
from .sums import Selection
from .symbolic_forms import written


@entry_points
class TransferMethods(ModelBase):
    """The whole diagram with its loops closed, with some blocks cut out, or its controller alone."""

    def system(self, inputs: str | Sequence[str], outputs: str | Sequence[str]) -> UncertainSystem:
        """Return the transfer between signals of the whole diagram, with its loops closed.

        Any signal can be an input, which then adds to what drives it. A subscript picks channels: ``"torque[1]"``.
        A delay is its Padé form here, and a sampled controller a continuous stand-in, with a warning.

        Parameters
        ----------
        inputs
            A signal, a channel such as ``"torque[1]"``, or a list of them.
        outputs
            Likewise.
        """
        self._warn_of_stand_ins()
        return self._system(self._select(inputs), self._select(outputs))

    def _warn_of_stand_ins(self) -> None:
        if names := [name for name, block in self.signal_blocks.items() if isinstance(block.true_form(), Sampling)]:
            cause = (
                f"this system has a continuous stand-in for {', '.join(names)}. Only verify proves the sampled loop."
            )
            warnings.warn(StandInWarning(cause), stacklevel=4)

    def channels(self, signals: str | Sequence[str]) -> list[str]:
        """Return the full name of each channel of these signals, as `system` labels them.

        Parameters
        ----------
        signals
            A signal, a channel such as ``"torque[1]"``, or a list of them.
        """
        return self._labels(self._select(signals))

    def units(self, signals: str | Sequence[str]) -> list[list[str]]:
        """Return for each channel of these signals the SI units that the wiring suggests: mostly one, or none.

        Parameters
        ----------
        signals
            A signal, a channel such as ``"torque[1]"``, or a list of them.
        """
        return [units for selection in self._select(signals) for units in possible_units(self._wiring, selection)]

    @property
    def signal_blocks(self) -> dict[str, SignalBlock]:
        """Every signal block by its path, such as ``wheels.limit`` for one inside a subsystem."""
        return {name: driver.block for name, driver in self._wiring.drivers.items() if driver.block}

    def system_without(
        self, blocks: str | Sequence[str], inputs: str | Sequence[str] = (), outputs: str | Sequence[str] = ()
    ) -> UncertainSystem:
        """Return `system` with the named `signal_blocks` cut out.

        What they read follows `outputs`, as ``name.input[i]``, and what they wrote follows `inputs`, as
        ``name.output[i]``, both in the order of `blocks`. So `lft` with the blocks on a diagonal puts them back.

        Parameters
        ----------
        blocks
            The names of the blocks to cut out.
        inputs
            A signal, a channel such as ``"torque[1]"``, or a list of them.
        outputs
            Likewise.

        Examples
        --------
        >>> import sdtlib as sdt
        >>> blocks = {"clip": sdt.Saturation(input="r - y", limit=1), "y": sdt.Transfer(input="clip", value="1/s")}
        >>> cut = sdt.Model(blocks, inputs={"r": 1}).system_without("clip", "r", "y")
        >>> cut.input_labels, cut.output_labels
        (['r[0]', 'clip.output[0]'], ['y[0]', 'clip.input[0]'])
        """
        names, known = list(read_signals(blocks) if blocks else ()), self.signal_blocks
        for name in names:
            if name not in known:
                raise unknown_name("signal block", name, known)
            if names.count(name) > 1:
                raise WiringError(f"{name} is named twice among the blocks to cut out")
        sources, targets = (self._select(end) if end else [] for end in (inputs, outputs))
        wiring = self._wiring.without(names)
        written, read = [Selection(name) for name in names], [Selection(f"{name}.{INPUT}") for name in names]
        with self.source.locating():
            assembler = Assembler(wiring, self._structure, self._assembler)
            lft = assembler.transfer([*sources, *written], [*targets, *read])
        columns = [f"{name}.{OUTPUT}[{index}]" for name in names for index in range(wiring.size(name))]
        rows = [f"{signal}[{index}]" for signal, _ in read for index in range(wiring.size(signal))]
        labels = self._labels(sources) + columns, self._labels(targets) + rows
        return UncertainSystem(lft, *labels, self.quantities.values())

    def controller(
        self,
        inputs: str | Sequence[str] = (),
        outputs: str | Sequence[str] = (),
        values: Mapping[str, Any] | None = None,
        *,
        block: str | None = None,
        method: str | None = None,
        period: float | str | None = None,
        prewarp: float | str | None = None,
        linear: str | Sequence[str] = (),
    ) -> Controller:
        """Return the signal blocks and sums between `inputs` and `outputs` as one controller, with the loop open.

        It is continuous if they are, and discrete if they are sampled blocks of one period and static gains.
        Continuous blocks are sampled only by a `method` that is given here.

        Parameters
        ----------
        inputs
            The signals that the controller reads. Each takes the place of what drives it in the model.
        outputs
            The signals that it gives.
        values
            Values of tunables and parameters by name, such as the `values` of a tuning. The others stay nominal.
        block
            In the place of `inputs` and `outputs`: one block, from its summed input to its output.
        method
            The rule that samples continuous blocks: "tustin", "zoh", "matched" or "backward".
        period
            Their period in seconds, if no sampled block sets it.
        prewarp
            The frequency in rad/s at which Tustin's rule is exact for them.
        linear
            Saturations, dead zones, delays and sampled blocks to take in their linear, continuous form.

        Examples
        --------
        >>> import sdtlib as sdt
        >>> law = sdt.SampledController(input="r - y", value=sdt.Tunable("Ki", 1) / sdt.s, period=0.1)
        >>> model = sdt.Model({"law": law, "y": sdt.Transfer(input="law", value="1/(s + 1)")}, inputs={"r": 1})
        >>> controller = model.controller(["r", "y"], "law", {"Ki": 4})
        >>> controller.period, controller.system.D
        (0.1, array([[ 0.2, -0.2]]))
        """
        if bool(inputs) != bool(outputs) or bool(inputs) == (block is not None):
            raise InvalidValueError("give either a block, or both inputs and outputs")
        if not isinstance(values, Mapping | None):
            raise InvalidValueError("this must be a mapping from names to values", ("values",))
        given, rule = self._checked(values or {}), Rule.read(method, period, prewarp)
        kept, known = read_signals(linear) if linear else (), list(self.signal_blocks)
        for name in kept:
            if name not in known:
                raise unknown_name("signal block", name, known, ("linear",))
        if block is not None:
            known += [name.removesuffix(f".{INPUT}") for name in self._wiring.names if name.endswith(f".{INPUT}")]
            if block not in known:
                raise unknown_name("signal block", block, known)
            inputs, outputs = f"{block}.{INPUT}", block
        held = {name: quantity.nominal for name, quantity in self.quantities.items()} | given
        with self.source.locating():
            return take_controller(SignalPath(self._wiring, inputs, outputs), held, list(given), rule, kept, self.name)

    def symbolic_transfer(
        self, inputs: str | Sequence[str], outputs: str | Sequence[str]
    ) -> sympy.Matrix | sympy.MatrixExpr:
        """Return `system` in SymPy, as a function of s, its parameters and its tunables.

        It is written out entry by entry if none has over 16 states and repetitions. Otherwise it stays in the factored
        form of `SymbolicLft.transfer`.

        Parameters
        ----------
        inputs
            A signal, a channel such as ``"torque[1]"``, or a list of them.
        outputs
            Likewise.
        """
        return written(self.system(inputs, outputs).realization)
