"""The commands that describe, tune and verify a model."""

import functools
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..common.display import visible
from .application import (
    MET,
    UNDECIDED,
    VIOLATED,
    Configuration,
    Json,
    ModelName,
    NoProof,
    Out,
    Restarts,
    Scheduler,
    Seed,
    Settings,
    TimeLimit,
    Tolerance,
    Values,
    Workers,
    app,
    load_model,
    local_workers,
)

if TYPE_CHECKING:
    from ..diagram.model import Model
    from ..study.verdicts import Verification

REPORT = "report.html"
_REPORT_SHARE, _REPORT_SECONDS = 0.1, 5.0
"""The report is left this share of the time limit, and at most so many seconds for each configuration."""


@app.command()
def info(
    model: ModelName,
    as_json: Json = False,
    settings: Settings = None,
    values: Values = None,
    configuration: Configuration = None,
) -> None:
    """Show the mass properties, modes and repetitions of the free-flying structure."""
    from ..io.results import json_text
    from ..report import tables, terminal
    from ..study import study

    loaded, given = load_model(model, values, settings, configuration)
    description = study.describe(loaded, given)
    if as_json:
        sys.stdout.write(json_text(description))
    else:
        terminal.show(loaded.name, tables.structure_tables(description))


def _save(folder: Path, model: "Model", result: "Verification", deadline: float) -> None:
    """Save the result at once, and again with its report, which takes seconds. The files are always of one run."""
    from ..io.files import write_together
    from ..io.results import result_files
    from ..report.page import report_page

    contents = result_files(result)
    write_together(folder, {REPORT: None} | contents)
    page = report_page(model, result, max(deadline - time.time(), 0.0))
    write_together(folder, {REPORT: page.encode()} | contents)


def _print(model: "Model", result: "Verification", *, as_json: bool, with_structure: bool) -> None:
    from ..io.results import json_text
    from ..report import tables, terminal
    from ..study.study import describe

    if as_json:
        sys.stdout.write(json_text(result.as_json()))
        print(visible(tables.conclusion(result)), file=sys.stderr)
        return
    shown = tables.verification_tables(model, result)
    if model.root and with_structure:
        shown = tables.structure_tables(describe(model, result.values | result.fixed)) + shown
    terminal.show(model.name, shown, tables.conclusion(result))


def _study(
    name: str,
    load: Callable[[], "tuple[Model, dict[str, float]]"],
    time_limit: float,
    workers: int | None,
    scheduler: str | None,
    out: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Run the command `name`. Its time limit also holds for the imports, for reading the model and for the report."""
    started = time.time()
    from ..common.budget import stopping_gently
    from ..common.workers import cluster
    from ..io import files, results
    from ..report import terminal
    from ..study import study

    model, given = load()
    deadline, kept = started + time_limit, 0.0
    if out:
        kept = min(_REPORT_SHARE * time_limit, _REPORT_SECONDS * max(len(model.configurations), 1))
        files.prepare_folder(out, [results.RESULT, results.CERTIFICATE, REPORT])
    with cluster(scheduler) if scheduler else local_workers(workers) as pool, stopping_gently():
        left = max(deadline - kept - time.time(), 0.0) if time_limit > 0 else time_limit  # The study refuses a bad one.
        with terminal.progress_bar() as progress:
            compute = study.verify if name == "verify" else study.run
            result = compute(model, given, time_limit=left, workers=pool, progress=progress, **options)
        try:
            if out:
                _save(out, model, result, deadline)
        finally:  # A full disk must not lose the results.
            _print(model, result, as_json=as_json, with_structure=name == "run")
    raise typer.Exit({True: MET, False: VIOLATED, None: UNDECIDED}[result.met])


@app.command()
def verify(
    model: ModelName,
    as_json: Json = False,
    settings: Settings = None,
    values: Values = None,
    tolerance: Tolerance = None,
    time_limit: TimeLimit = 600.0,
    no_proof: NoProof = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Seed = 0,
    out: Out = None,
    configuration: Configuration = None,
) -> None:
    """Find the worst case of each requirement, and prove a bound on it."""
    load = functools.partial(load_model, model, values, settings, configuration)
    _study(
        "verify", load, time_limit, workers, scheduler, out, as_json, tolerance=tolerance, seed=seed, prove=not no_proof
    )


def _tuning_command(name: str, summary: str) -> None:
    @app.command(name, help=summary)
    def command(
        model: ModelName,
        as_json: Json = False,
        settings: Settings = None,
        values: Values = None,
        tolerance: Tolerance = None,
        time_limit: TimeLimit = 600.0,
        no_proof: NoProof = False,
        restarts: Restarts = None,
        workers: Workers = None,
        scheduler: Scheduler = None,
        seed: Seed = 0,
        out: Out = None,
        configuration: Configuration = None,
    ) -> None:
        load = functools.partial(load_model, model, values, settings, configuration)
        options = {"tolerance": tolerance, "seed": seed, "prove": not no_proof, "restarts": restarts}
        _study(name, load, time_limit, workers, scheduler, out, as_json, **options)


_tuning_command("tune", "Tune the tunables against the requirements, and prove the result.")
_tuning_command("run", "Tune, verify and report: the whole job.")


@app.command()
def check(
    model: ModelName,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder that --out wrote.")],
    as_json: Json = False,
    configuration: Configuration = None,
) -> None:
    """Verify a saved certificate again, with no optimiser. Exits 0 if it proves the result's claims, and 1 if not."""
    from ..checking import saved_result as checking
    from ..io.results import json_text
    from ..report import tables, terminal
    from ..requirements.claim import plain

    loaded, _ = load_model(model, None, None, configuration)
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
                    "approximated": list(found.approximated),
                    "sampled": {name: vars(evidence) for name, evidence in found.sampled.items()},
                }
            )
        )
    else:
        terminal.show(
            loaded.name,
            tables.check_tables(found, loaded),
            tables.acceptance(found, loaded),
        )
    raise typer.Exit(MET if found.accepted else VIOLATED)
