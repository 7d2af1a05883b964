"""The command that proves a gain with saturations, true delays and varying parameters."""

import math
import signal
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..common.errors import InvalidValueError, ModelError, unknown_name
from .application import (
    MET,
    UNDECIDED,
    VIOLATED,
    Configuration,
    Json,
    ModelName,
    Seed,
    Settings,
    TimeLimit,
    Tolerance,
    Values,
    app,
    load_model,
)

if TYPE_CHECKING:
    from ..diagram.model import Model


def _by_parameter(
    model: "Model", flag: str, texts: list[str] | None, read: Callable[[str, str], Any]
) -> dict[str, Any]:
    """Read the values of an option NAME=VALUE; `read` takes the value and the parameter's unit."""
    found = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        try:
            if not equals:
                raise InvalidValueError("write it as NAME=VALUE")
            if name not in model.parameters:
                raise unknown_name("parameter", name, model.parameters)
            found[name] = read(value, model.parameters[name].unit)
        except ModelError as error:
            error.source = f"{flag} {text}"
            raise
    return found


def _number(text: str, unit: str) -> Any:
    from ..blocks.values import Physical

    return Physical(unit or None, fixed=True).read(text.strip())


def _rate(text: str, unit: str) -> Any:
    return math.inf if text == "inf" else _number(text, unit and f"{unit}/s")


def _range(text: str, unit: str) -> Any:
    return tuple(_number(end, unit) for end in text.split(","))


@app.command()
def iqc(
    model: ModelName,
    requirement: Annotated[str | None, typer.Option(help="Bound the scaled transfer of this requirement.")] = None,
    inputs: Annotated[list[str] | None, typer.Option("--from", metavar="SIGNAL", help="An input.")] = None,
    outputs: Annotated[list[str] | None, typer.Option("--to", metavar="SIGNAL", help="An output.")] = None,
    limit: Annotated[float | None, typer.Option(help="The largest gain allowed.", show_default=False)] = None,
    rates: Annotated[
        list[str] | None, typer.Option("--rate", metavar="NAME=VALUE", help="Let a parameter vary this fast, or inf.")
    ] = None,
    ranges: Annotated[
        list[str] | None, typer.Option("--range", metavar="NAME=LOW,HIGH", help="Narrow a parameter's range.")
    ] = None,
    keep: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Keep this uncertain, and hold what no option names.")
    ] = None,
    depth: Annotated[float, typer.Option(help="The largest share of its input that a saturation takes away.")] = 1.0,
    as_json: Json = False,
    settings: Settings = None,
    values: Values = None,
    configuration: Configuration = None,
    tolerance: Tolerance = None,
    time_limit: TimeLimit = 600.0,
    seed: Seed = 0,
) -> None:
    """Prove stability, and bound an L2 gain, with saturations, true delays and varying parameters."""
    from ..common.budget import handling_signals
    from ..io.results import json_text
    from ..report import tables, terminal
    from ..requirements.claim import plain
    from ..study.nonlinear import iqc_gain
    from ..study.notations import Notations
    from ..study.verdicts import Verdict

    loaded, given = load_model(model, values, settings, configuration, alone=bool(configuration))
    if limit is not None and not (inputs or requirement):
        raise InvalidValueError("a limit needs a gain: give --requirement, or --from and --to")
    with handling_signals(signal.default_int_handler), terminal.progress_bar() as progress:
        found = iqc_gain(
            loaded,
            rates=_by_parameter(loaded, "--rate", rates, _rate),
            ranges=_by_parameter(loaded, "--range", ranges, _range),
            inputs=inputs or (),
            outputs=outputs or (),
            requirement=requirement,
            depth=depth,
            values=given,
            keep=keep or None,
            limit=limit,
            tolerance=0.01 if tolerance is None else tolerance,
            time_limit=time_limit,
            seed=seed,
            progress=progress,
        )
    limit = loaded.requirements[requirement].limit if limit is None and requirement else limit
    verdict = Verdict(found.lower, found.upper, found.frequency, found.worst, found.stable, limit)
    if as_json:
        keys = ("status", "limit", "lower", "upper", "frequency", "stable")
        content = {key: plain(getattr(verdict, key)) for key in keys}
        content["worst"] = {name: plain(value) for name, value in (found.worst or {}).items()}
        sys.stdout.write(json_text(content | {"reason": found.reason, "assumptions": list(found.assumptions)}))
    else:
        stability = {True: "Stability is proven", False: "Not stable", None: "Stability is not proven"}[found.stable]
        closing = ", ".join([f"{stability}: {found.reason}" if found.reason else stability, *found.assumptions])
        header = ["transfer", "status", "limit", "worst frozen case", "proven bound", "at rad/s"]
        gain = tables.Table("L2 gain", header, [tables.verdict_row(requirement or "signals", verdict, Notations())])
        notations = Notations.of(loaded)
        case = [[name, notations.value(name, value)] for name, value in (found.worst or {}).items()]
        has_gain = bool(inputs or requirement)
        shown = [gain] if has_gain else []
        if case and (has_gain or found.stable is False):
            shown.append(tables.Table("Worst frozen case", ["parameter", "value"], case))
        terminal.show(loaded.name, shown, f"{closing}.")
    raise typer.Exit({True: MET, False: VIOLATED, None: UNDECIDED}[verdict.met])
