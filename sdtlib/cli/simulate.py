"""The command that simulates a model in time."""

import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..common.errors import InvalidValueError, ModelError, unknown_name
from .application import Configuration, Json, ModelName, Settings, Values, app, load_model

if TYPE_CHECKING:
    from ..diagram.model import Model
    from ..simulation.result import Simulation

_SHAPES = (
    "a constant, step(size, time), ramp(first, last, start, end), sine(frequency, amplitude, phase, offset), "
    "chirp(first, last, amplitude), noise(density, hold) or table(FILE.csv)"
)
_LEVELS = ("size", "first", "last", "amplitude", "offset")
_MOST_PANELS = 8
_FILES = ("signals.csv", "signals.png", "simulation.json")


def _repeated(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text)


@app.command()
def simulate(
    model: ModelName,
    duration: Annotated[str | None, typer.Option(metavar="TIME", help="How long to simulate, such as 20 s.")] = None,
    inputs: Annotated[list[str] | None, _repeated("--input", "SIGNAL=SHAPE", f"Add to a signal {_SHAPES}.")] = None,
    outputs: Annotated[
        list[str] | None, _repeated("--to", "SIGNAL", "An output; by default the requirements'.")
    ] = None,
    varied: Annotated[list[str] | None, _repeated("--vary", "NAME=SHAPE", "Vary a parameter, as for --input.")] = None,
    linear: Annotated[list[str] | None, _repeated("--linear", "BLOCK", "Keep a block in its linear form.")] = None,
    step: Annotated[str | None, typer.Option(metavar="TIME", help="The step, if not the default.")] = None,
    start: Annotated[str, typer.Option(metavar="TIME", help="Leave what is earlier out of the figures.")] = "0",
    replay: Annotated[str | None, typer.Option(metavar="REQUIREMENT", help="Play its worst case.")] = None,
    result: Annotated[Path | None, typer.Option(metavar="DIR", help="For --replay, what verify --out wrote.")] = None,
    as_json: Json = False,
    settings: Settings = None,
    values: Values = None,
    configuration: Configuration = None,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the noise, and the phases of wheels.")] = 0,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="When to give up.")] = 600.0,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write signals.csv, simulation.json, plots.")] = None,
) -> None:
    """Simulate the model in time, with its true delays, limits and sampling, or replay a worst case."""
    from ..io import files, simulations
    from ..io.results import json_text
    from ..report import tables, terminal
    from ..simulation import run

    if bool(replay) != bool(result):
        raise InvalidValueError("--replay REQUIREMENT and --result DIR go together")
    if replay and (inputs or outputs or varied or linear or settings or values):
        raise InvalidValueError("a replay takes its signals from the requirement, and its values from the result")
    if not replay and duration is None:
        raise InvalidValueError("give --duration, such as --duration '20 s'")
    loaded, given = load_model(model, values, settings, configuration, alone=not replay)
    driven, changing = _shapes("--input", inputs, None), _shapes("--vary", varied, loaded)
    if out:
        files.prepare_folder(out, _FILES)
    with terminal.progress_bar() as progress:
        options: dict[str, Any] = {"step": step, "seed": seed, "time_limit": time_limit, "progress": progress}
        played = simulations.replay(loaded, replay, result, duration=duration, **options) if replay and result else None
        options |= {"values": given | changing, "linear": linear or ()}
        found = played.simulation if played else run.simulate(loaded, str(duration), driven, outputs or None, **options)
    summary: dict[str, Any] = found.as_json(start) | {"seed": seed} | ({"replay": played.as_json()} if played else {})
    try:
        if out:
            contents = simulations.csv_bytes(found), _picture(found, start), json_text(summary).encode()
            files.write_together(out, dict(zip(_FILES, contents, strict=True)))
    finally:
        if as_json:
            sys.stdout.write(json_text(summary))
        else:
            rows = [[name, *(f"{x:.6g}" for x in entry.values())] for name, entry in summary["outputs"].items()]
            title = f"{summary['duration']:g} s in {summary['steps']} steps of {found.step:.4g} s"
            table = tables.Table(title, ["output (scaled)" if played else "output (SI)", "RMS", "peak", "final"], rows)
            terminal.show(loaded.name, [table], str(played or ""))


def _shapes(flag: str, texts: list[str] | None, model: "Model | None") -> dict[str, Any]:
    """Read each NAME=SHAPE. With a `model`, the names are its parameters, whose units are checked."""
    shapes = {}
    for text in texts or ():
        name, equals, shape = (part.strip() for part in text.partition("="))
        try:
            if not equals or name in shapes:
                raise InvalidValueError(f"write each name once, as NAME=SHAPE, where the shape is {_SHAPES}")
            shapes[name] = _shape(shape, name, model)
        except ModelError as error:
            error.source = error.source or f"{flag} {text}"
            raise
    return shapes


def _shape(text: str, name: str, model: "Model | None") -> Any:
    import inspect

    from ..io.model_file import read_value
    from ..io.simulations import load_table
    from ..simulation.signals import Chirp, Ramp, Sine, Step, WhiteNoise

    kinds: dict[str, Any] = {"step": Step, "ramp": Ramp, "sine": Sine, "chirp": Chirp, "noise": WhiteNoise}
    call = re.fullmatch(r"([A-Za-z]\w*)\s*(?:\((.*)\))?", text)
    if not call:
        return text
    kind, inside = call[1], (call[2] or "").strip()
    if kind == "table":
        return load_table(Path(inside))
    if kind not in kinds:
        raise unknown_name("shape", kind, [*kinds, "table"])
    parts = [part.rpartition("=") for part in inside.split(",")] if inside else []
    named = {key.strip(): value.strip() for key, _, value in parts if key}
    try:
        bound = inspect.signature(kinds[kind]).bind(*(value.strip() for key, _, value in parts if not key), **named)
    except TypeError as error:
        raise InvalidValueError(f"{kind} takes {', '.join(kinds[kind].fields)}: {error}") from None
    for key in bound.arguments.keys() & (("amplitude",) if kind == "chirp" else _LEVELS) if model else ():
        bound.arguments[key] = read_value(model, name, bound.arguments[key]) if model else None
    return kinds[kind](**bound.arguments)


def _picture(simulation: "Simulation", start: str) -> bytes:
    """Draw the trace and the spectrum of each of the first output signals."""
    import io

    from matplotlib.figure import Figure

    from ..lft.labels import stem
    from ..report.plots.time import plot_spectrum, plot_traces

    names = list(dict.fromkeys(map(stem, simulation.outputs)))[:_MOST_PANELS]
    figure, content = Figure((12, 3.2 * len(names)), layout="constrained"), io.BytesIO()
    for name, (left, right) in zip(names, figure.subplots(len(names), 2, squeeze=False), strict=True):
        channels = [label for label in simulation.outputs if stem(label) == name]
        plot_traces(simulation, channels, axes=left)
        plot_spectrum(simulation, channels, start=start, axes=right)
    figure.savefig(content, format="png")
    return content.getvalue()
