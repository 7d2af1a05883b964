"""The commands that describe, tune, verify and export a model."""

import contextlib
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from ..common.errors import InvalidValueError
from .application import (
    MET,
    UNDECIDED,
    VIOLATED,
    Json,
    ModelName,
    Out,
    Scheduler,
    Seed,
    Settings,
    TimeLimit,
    Tolerance,
    Values,
    Workers,
    app,
    load_model,
)


@app.command()
def info(model: ModelName, as_json: Json = False, settings: Settings = None, values: Values = None) -> None:
    """Show the mass properties, modes and repetitions of the free-flying structure."""
    from ..io.results import json_text
    from ..report import tables, terminal
    from ..study import study

    loaded, given = load_model(model, values, settings)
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
        tolerance: Tolerance = None,
        time_limit: TimeLimit = 600.0,
        workers: Workers = None,
        scheduler: Scheduler = None,
        seed: Seed = 0,
        out: Out = None,
    ) -> None:
        from ..common.budget import cluster
        from ..io import files, results
        from ..report import tables, terminal
        from ..study import study

        loaded, given = load_model(model, values, settings)
        if out:
            files.make_directory(out)
        local = contextlib.nullcontext(min(os.cpu_count() or 1, 4) if workers is None else workers)
        with cluster(scheduler) if scheduler else local as pool, terminal.progress_bar() as progress:
            result = (study.run if tunes else study.verify)(
                loaded, given, tolerance=tolerance, time_limit=time_limit, seed=seed, workers=pool, progress=progress
            )
        verdicts, conclusion = tables.verification_tables(loaded, result), tables.conclusion(result)
        structure = []
        if loaded.root and describes and not as_json:
            structure = tables.structure_tables(study.describe(loaded, result.values | result.fixed))
        try:
            if out:
                results.save_result(out, result)
                from ..report.page import save_report

                save_report(out / "report.html", loaded, result)
        finally:  # A full disk must not lose the results, nor a closed pipe the files.
            if as_json:
                sys.stdout.write(results.json_text(result.as_json()))
                print(conclusion, file=sys.stderr)
            else:
                terminal.show(loaded.name, structure + verdicts, conclusion)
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
    from ..checking import saved_result as checking
    from ..io.results import json_text
    from ..report import tables, terminal
    from ..requirements.claim import plain

    loaded, _ = load_model(model, None, None)
    found = checking.check(loaded, folder)
    if as_json:
        bounds = {name: plain(bound) for name, bound in found.bounds.items()}
        sys.stdout.write(
            json_text(
                {
                    "accepted": found.accepted,
                    "bounds": bounds,
                    "rejections": found.rejections,
                    "fixed": found.fixed,
                    "values": found.values,
                }
            )
        )
    else:
        terminal.show(
            loaded.name,
            tables.check_tables(found),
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
    loaded, given = load_model(model, values, settings)
    if requirement:
        system = loaded.requirement_system(requirement)
    else:
        system = loaded.system(inputs, outputs) if inputs and outputs else loaded.structure()
    held = {name: tunable.initial for name, tunable in loaded.tunables.items()} | given
    (sdtlib.save_npz if file.suffix == ".npz" else sdtlib.save_mat)(file, system.substitute(**held))
