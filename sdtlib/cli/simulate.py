"""The command that simulates a model in time."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..common.errors import InvalidValueError, ModelError, unknown_name
from .application import (
    UNDECIDED,
    VIOLATED,
    Configuration,
    Json,
    ModelName,
    Scheduler,
    Settings,
    Values,
    Workers,
    app,
    load_model,
    local_workers,
)

if TYPE_CHECKING:
    from ..diagram.model import Model
    from ..simulation.ensemble import Ensemble

_SHAPES = (
    "a constant, step(size, time), ramp(first, last, start, end), sine(frequency, amplitude, phase, offset), "
    "chirp(first, last, amplitude), noise(density, hold) or table(FILE.csv)"
)
_LEVELS = ("size", "first", "last", "amplitude", "offset")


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
    initial: Annotated[
        list[str] | None, _repeated("--initial", "SIGNAL=VALUE", "Its value at time zero, such as [0.1, 0, 0].")
    ] = None,
    large_angles: Annotated[bool, typer.Option("--large-angles", help="Turn by Euler's equations.")] = False,
    step: Annotated[str | None, typer.Option(metavar="TIME", help="The step, if not the default.")] = None,
    interval: Annotated[str | None, typer.Option(metavar="TIME", help="Between the samples that are kept.")] = None,
    samples: Annotated[int | None, typer.Option(min=0, help="Run so many random cases, after the nominal one.")] = None,
    start: Annotated[str, typer.Option(metavar="TIME", help="Leave what is earlier out of the figures.")] = "0",
    replay: Annotated[str | None, typer.Option(metavar="REQUIREMENT", help="Play its worst case.")] = None,
    result: Annotated[
        Path | None, typer.Option(metavar="DIR", help="What verify --out wrote, for --replay or --samples.")
    ] = None,
    as_json: Json = False,
    settings: Settings = None,
    values: Values = None,
    configuration: Configuration = None,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the noise, the phases of wheels and the samples.")] = 0,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="When to give up.")] = 600.0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write signals.csv, simulation.json, plots.")] = None,
) -> None:
    """Simulate the model in time, with its true delays, limits and sampling: once, for many cases, or as a replay."""
    from ..common.budget import stopping_gently
    from ..common.workers import cluster
    from ..io import files, simulations
    from ..report import terminal
    from ..report.simulation_output import FILES, present
    from ..simulation import monte_carlo, run
    from ..simulation.ensemble import Ensemble
    from ..simulation.schedule import SimulationError

    if bool(replay) != bool(result) and (replay or samples is None):
        raise InvalidValueError("--replay REQUIREMENT and --result DIR go together, or else --samples and --result")
    if replay and (inputs or outputs or varied or linear or settings or values or initial or large_angles or interval):
        raise InvalidValueError("a replay takes its signals from the requirement, and its values from the result")
    if (replay and samples is not None) or (samples is None and (workers or scheduler)):
        raise InvalidValueError("--workers and --scheduler are for --samples, which a replay does not take")
    if not replay and duration is None:
        raise InvalidValueError("give --duration, such as --duration '20 s'")
    loaded, given = load_model(model, values, settings, configuration, alone=not replay)
    options: dict[str, Any] = {"step": step, "seed": seed, "time_limit": time_limit}
    own: dict[str, Any] = {"values": given | _shapes("--vary", varied, loaded), "linear": linear or ()}
    own |= {"duration": duration, "inputs": _shapes("--input", inputs, None), "outputs": outputs or None}
    own |= {"initial": _initial(initial), "large_angles": large_angles, "interval": interval}
    if out:
        files.prepare_folder(out, FILES)
    more, closing = dict[str, Any](seed=seed), ""
    found: Any
    try:
        with terminal.progress_bar() as options["progress"]:
            if replay and result:
                played = simulations.replay(loaded, replay, result, duration=duration, **options)
                found, closing, more["replay"] = played.simulation, str(played), played.as_json()
            elif samples is None:
                found = run.simulate(loaded, **options, **own)
            else:
                own |= {"samples": samples, "result": simulations.read_result(result) if result else None}
                with cluster(scheduler) if scheduler else local_workers(workers) as own["workers"], stopping_gently():
                    found = monte_carlo.monte_carlo_in_time(loaded, **options, **own)
                closing = _shortfall(found)
    except SimulationError as error:
        if error.partial:
            present(loaded.name, error.partial, "0", more | {"failure": error.cause}, "", out, as_json)
        raise
    present(loaded.name, found, start, more, closing, out, as_json)
    if isinstance(found, Ensemble) and closing:
        raise typer.Exit(VIOLATED if any(each.failure for each in found.runs) else UNDECIDED)


def _shortfall(ensemble: "Ensemble") -> str:
    """Say which runs diverged, or else that the time ran out."""
    if failed := [run for run in ensemble.runs if run.failure]:
        return f"{len(failed)} of the runs diverged. In the first ({failed[0].origin}), {failed[0].failure}."
    is_short = ensemble.is_random.sum() < ensemble.samples
    return f"The work ended before all {ensemble.samples} samples were run." if is_short else ""


def _initial(texts: list[str] | None) -> dict[str, Any] | None:
    """Read each SIGNAL=VALUE, where the value may be a list in brackets."""
    found: dict[str, Any] = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals or name in found:
            cause = "write each signal once, as hub.angular_rate=[0.1, 0, 2 deg/s] or with one value for all channels"
            raise InvalidValueError(cause, source=f"--initial {text}")
        is_list = value.startswith("[") and value.endswith("]")
        found[name] = [entry.strip() for entry in value[1:-1].split(",")] if is_list else value
    return found or None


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
