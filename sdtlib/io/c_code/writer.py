"""Writes a discrete controller as a C source file and its header."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ...common.arguments import read_choice
from ...common.errors import InvalidValueError
from ...common.guard import entry_point
from ...diagram.controller import Controller
from ...lft.core import constant
from ...lft.reduction import connected
from ...lft.system import as_system
from ...lft.variables import STATE
from ...version import __version__
from ..files import prepare_folder, write_together
from .rounding import PRECISIONS, RoundedLaw, round_law
from .text import CText, identifier
from .vectors import make_vectors


@entry_point
def save_c(path: str | os.PathLike[str], controller: Any, *, precision: Literal["double", "single"] = "double") -> None:
    """Write a discrete controller as C99, with no allocation and no library, and with test vectors.

    For ``law.c``, the header ``law.h`` beside it declares ``law_state``, ``law_reset`` and ``law_step``. If rounding
    moves a pole by over 0.1 % of its distance from the unit circle, or changes the frequency response by as much,
    there is a warning. From 10 % on, nothing is written.

    Parameters
    ----------
    path
        The file to write, whose name ends in ``.c``. If anything fails, the old files stay as they were.
    controller
        What `Model.controller` returns, or a discrete system with nothing uncertain.
    precision
        "double", or "single" for ``float`` in the arithmetic and in the arguments.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> law = sdt.SampledController(input="error", value="2 + 0.1/s", period=0.1)
    >>> sdt.save_c("law.c", sdt.Model({"law": law}, inputs={"error": 1}).controller(block="law"))
    """
    read_choice(precision, "the precision", *PRECISIONS)
    source = Path(path)
    if source.suffix != ".c" or "\0" in str(source):
        raise InvalidValueError("the file's name must end in .c", source=str(source))
    controller = controller if isinstance(controller, Controller) else _from_system(controller)
    system = controller.system
    if system.nstates and not controller.period:
        raise InvalidValueError(
            "the controller is continuous in time, and C code runs in steps. Make it a sampled_controller in the "
            "model, or give the period and the method that sample it."
        )
    if not system.ninputs or not system.noutputs:
        raise InvalidValueError("a controller needs an input and an output")
    law = connected(constant(np.block([[system.A, system.B], [system.C, system.D]])).closed(STATE, system.nstates))
    rounded, name, header = round_law(law, precision), identifier(source.stem), source.with_suffix(".h").name
    text = CText(rounded.form, make_vectors(law, rounded.form), name, controller.period)
    contents = {header: text.header(_description(controller, rounded, name)), source.name: text.source(header)}
    if os.path.isdir(source.parent):
        prepare_folder(source.parent, contents)
    write_together(source.parent, {file: content.encode("ascii") for file, content in contents.items()})


def _from_system(given: Any) -> Controller:
    if not hasattr(given, "ninputs"):
        raise InvalidValueError(f"save_c takes what Model.controller returns, or a discrete system, not {given!r}")
    system = as_system(given, discrete=True)
    if system.quantities:
        raise InvalidValueError(f"the controller depends on {', '.join(system.quantities)}. Fix the values with at().")
    inputs, outputs = tuple(system.input_labels), tuple(system.output_labels)
    return Controller(system.at(), inputs, outputs, system.dt, (0.0,) * len(outputs), {}, (), "")


def _description(controller: Controller, law: RoundedLaw, name: str) -> Iterator[str]:
    of_model = f" of the model '{controller.name}'" if controller.name else ""
    yield f"A controller{of_model}, written by sdtlib {__version__}."
    yield ""
    yield f"Call {name}_step every {controller.period:.12g} s." if controller.period else "It is a gain, for any rate."
    yield "The signals have the units of the model, which are SI."
    yield from (f"  input[{index}]: {label}" for index, label in enumerate(controller.inputs))
    for index, (label, delay) in enumerate(zip(controller.outputs, controller.delays, strict=True)):
        late = f", which acts {delay:g} s after its sample in the model" if delay else ""
        yield f"  output[{index}]: {label}{late}"
    if any(controller.delays):
        yield "The code does not add that delay: it stands for the time that the computer takes."
    for title, lines in {
        "Made of:": controller.notes,
        "At the values:": [f"{key} = {value!r}" for key, value in controller.values.items()],
    }.items():
        yield from ["", title, *(f"  {line}" for line in lines)] if lines else []
    yield ""
    yield f"The largest relative change that rounding was found to make in the response is {law.response_error:.1e}."
    if law.precision == "single":
        yield f"It moves a damped pole by up to {law.pole_error:.1e} of its distance from the unit circle."
    if law.form.is_compensated:
        yield "Do not compile with -ffast-math, which would undo the compensated sums."
