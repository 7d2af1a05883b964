"""The command line. Each command imports what it needs, so that help is quick."""

import contextlib
import os
import sys
import traceback
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from . import __version__
from .lft.errors import InvalidValueError, ModelError, ModelWarning

if TYPE_CHECKING:
    from .diagram.model import Model

MET, VIOLATED, BAD_INPUT, UNDECIDED, INTERNAL_ERROR = 0, 1, 2, 3, 70

app = typer.Typer(
    help="Model, tune and certify the attitude control of a flexible spacecraft.",
    epilog="Exit status: 0 every limit is proven met, 1 a limit is violated, 2 bad input, 3 undecided.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

ModelName = Annotated[str, typer.Argument(metavar="MODEL", help="A model file, or the name of a shipped model.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Set a tunable, or hold a parameter at a value.")
]
Values = Annotated[Path | None, typer.Option(metavar="FILE", help="Read such values from YAML, or from a result.json.")]
Tolerance = Annotated[float, typer.Option(help="The relative gap between the bounds at which a proof stops.")]
TimeLimit = Annotated[float, typer.Option(metavar="SECONDS", help="When to stop, with the bounds found so far.")]
Workers = Annotated[int | None, typer.Option(help="Processes to use.", show_default="the cores, up to 4")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use the workers of this Dask scheduler.")]
Seed = Annotated[int, typer.Option(min=0, help="Seeds the searches. The same seed gives the same result.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write result.json, certificate.npz and report.html.")]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"sdtlib {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


def _load(name: str, file: Path | None, settings: list[str] | None) -> "tuple[Model, dict[str, float]]":
    from .io.model_file import load, load_values, read_value

    model = load(name)
    values = load_values(model, file) if file else {}
    for setting in settings or ():
        quantity, equals, value = setting.partition("=")
        try:
            if not equals:
                raise InvalidValueError("write it as NAME=VALUE")
            values[quantity.strip()] = read_value(model, quantity.strip(), value)
        except ModelError as error:
            error.source = f"--set {setting}"
            raise
    for quantity, number in values.items():
        low, high = model.quantities[quantity].range
        if not low <= number <= high:
            warnings.warn(
                ModelWarning(f"{quantity} = {number:g} is outside its range [{low:g}, {high:g}]"), stacklevel=1
            )
    return model, values


@app.command()
def info(model: ModelName, as_json: Json = False, settings: Settings = None, values: Values = None) -> None:
    """Show the mass properties, modes and repetitions of the free-flying structure."""
    from . import study
    from .io.results import json_text
    from .report import tables, terminal

    loaded, given = _load(model, values, settings)
    description = study.describe(loaded, given)
    if as_json:
        sys.stdout.write(json_text(description))
    else:
        terminal.show(loaded.name, tables.structure_tables(description))


def _computing_command(name: str, tunes: bool, describes: bool, summary: str) -> None:
    @app.command(name, help=summary)
    def command(
        model: ModelName,
        as_json: Json = False,
        settings: Settings = None,
        values: Values = None,
        tolerance: Tolerance = 0.01,
        time_limit: TimeLimit = 600.0,
        workers: Workers = None,
        scheduler: Scheduler = None,
        seed: Seed = 0,
        out: Out = None,
    ) -> None:
        from . import study
        from .analysis.budget import cluster
        from .io import files, results
        from .report import page, tables, terminal

        loaded, given = _load(model, values, settings)
        if out:
            files.make_directory(out)
        local = contextlib.nullcontext(min(os.cpu_count() or 1, 4) if workers is None else workers)
        with cluster(scheduler) if scheduler else local as pool, terminal.progress_bar() as progress:
            result = (study.run if tunes else study.verify)(
                loaded, given, tolerance=tolerance, time_limit=time_limit, seed=seed, workers=pool, progress=progress
            )
        verdicts, conclusion = tables.verification_tables(loaded, result), tables.conclusion(result)
        structure = []
        if loaded.root and (out or (describes and not as_json)):
            structure = tables.structure_tables(study.describe(loaded, result.values | result.fixed))
        try:
            if out:
                results.save_result(out, result)
                report = page.render_page(loaded.name, conclusion, result.met, verdicts + structure)
                files.write_bytes(out / "report.html", report.encode())
        finally:  # A full disk must not lose the results, nor a closed pipe the files.
            if as_json:
                sys.stdout.write(results.json_text(result.as_json()))
                print(conclusion, file=sys.stderr)
            else:
                terminal.show(loaded.name, structure * describes + verdicts, conclusion)
        raise typer.Exit({True: MET, False: VIOLATED, None: UNDECIDED}[result.met])


_computing_command("verify", False, False, "Find the worst case of each requirement, and prove a bound on it.")
_computing_command("tune", True, False, "Tune the tunables against the requirements, and prove the result.")
_computing_command("run", True, True, "Tune, verify and report: the whole job.")


@app.command()
def check(
    model: ModelName,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder that --out wrote.")],
    as_json: Json = False,
) -> None:
    """Verify a saved certificate again, with no optimiser. Exits 0 if it proves the result's claims, and 1 if not."""
    from . import checking
    from .io.results import json_text
    from .report import tables, terminal
    from .verdicts import plain

    loaded, _ = _load(model, None, None)
    found = checking.check(loaded, folder)
    if as_json:
        bounds = {name: plain(bound) for name, bound in found.bounds.items()}
        sys.stdout.write(
            json_text(
                {"accepted": found.accepted, "bounds": bounds, "rejections": found.rejections, "fixed": found.fixed}
            )
        )
    else:
        terminal.show(
            loaded.name,
            [tables.check_table(found)],
            f"Accepted.{tables.held(found.fixed)}" if found.accepted else "Rejected.",
        )
    raise typer.Exit(MET if found.accepted else VIOLATED)


@app.command()
def export(
    model: ModelName,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The file to write: .npz, or .mat for MATLAB.")],
    requirement: Annotated[str | None, typer.Option(help="Export the scaled transfer of this requirement.")] = None,
    inputs: Annotated[list[str] | None, typer.Option("--from", metavar="SIGNAL", help="An input.")] = None,
    outputs: Annotated[list[str] | None, typer.Option("--to", metavar="SIGNAL", help="An output.")] = None,
    settings: Settings = None,
    values: Values = None,
) -> None:
    """Write M and the block structure of a transfer, by default that of the free-flying structure."""
    import sdtlib

    if file.suffix not in (".npz", ".mat"):
        raise InvalidValueError("the file's name must end in .npz or .mat", source=str(file))
    if bool(inputs) != bool(outputs) or (inputs and requirement):
        raise InvalidValueError("give either --requirement, or both --from and --to")
    loaded, given = _load(model, values, settings)
    if requirement:
        system = loaded.requirement_system(requirement)
    else:
        system = loaded.system(inputs, outputs) if inputs and outputs else loaded.structure()
    held = {name: tunable.initial for name, tunable in loaded.tunables.items()} | given
    (sdtlib.save_npz if file.suffix == ".npz" else sdtlib.save_mat)(file, system.substitute(**held))


def _show_warning(message: Warning | str, category: type[Warning], *details: Any, **more: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. A fault of the program has its own status, so that it is never taken for a verdict."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("default", ModelWarning)
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="sdtlib")
        except ModelError as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(BAD_INPUT)
        except Exception:
            traceback.print_exc()
            sys.exit(INTERNAL_ERROR)
