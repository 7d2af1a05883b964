"""The application to which commands are added, and the options that they share."""

import contextlib
import os
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..common.errors import InvalidValueError, ModelError, ModelWarning, unknown_name
from ..version import __version__

if TYPE_CHECKING:
    from ..diagram.model import Model

MET, VIOLATED, BAD_INPUT, UNDECIDED, INTERNAL_ERROR, INTERRUPTED = 0, 1, 2, 3, 70, 130

app = typer.Typer(
    help="Model, tune and certify the attitude control of a flexible spacecraft.",
    epilog=(
        "Exit status: 0 every limit is proven met, or if in time is met by its samples; 1 a limit is violated; "
        "2 bad input; 3 undecided."
    ),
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
Configuration = Annotated[str | None, typer.Option(metavar="NAME", help="Take only this configuration of the model.")]
Tolerance = Annotated[
    float | None,
    typer.Option(
        help="The relative gap between the bounds at which a proof stops.", show_default="0.01, as far as that is quick"
    ),
]
TimeLimit = Annotated[float, typer.Option(metavar="SECONDS", help="When to stop, with the results so far.")]
NoProof = Annotated[bool, typer.Option("--no-proof", help="Only search for worst cases. No limit is then called met.")]
Restarts = Annotated[
    int | None, typer.Option(min=0, help="Other starts that tuning tries.", show_default="4, fewer on a large model")
]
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


def local_workers(count: int | None) -> contextlib.nullcontext[int]:
    """Return the number of local processes as a context, as a cluster's executor comes."""
    return contextlib.nullcontext(min(os.cpu_count() or 1, 4) if count is None else count)


def _chosen(model: "Model", configuration: str | None, alone: bool) -> "Model":
    if configuration is None:
        if not (alone and model.configurations):
            return model
        configuration = next(iter(model.configurations))
        print(f"This is the configuration {configuration}. Choose another with --configuration.", file=sys.stderr)
    if configuration not in model.configurations:
        error = unknown_name("configuration", configuration, model.configurations)
        error.source = "--configuration"
        raise error
    chosen = model.configurations[configuration]
    return chosen if alone else model.from_configurations({configuration: chosen}, name=model.name, source=model.source)


def load_model(
    name: str, file: Path | None, settings: list[str] | None, configuration: str | None = None, *, alone: bool = False
) -> "tuple[Model, dict[str, float]]":
    """Return the model and the values that the options give.

    A command that needs one diagram `alone` gets that of the `configuration`, by default the first. For the others,
    the requirements keep their full names.
    """
    from ..io.model_file import load, load_values, read_value

    model = _chosen(load(name), configuration, alone)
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
        for each in model.configurations.values() or [model]:
            low, high = each.quantities[quantity].range if quantity in each.quantities else (number, number)
            if not low <= number <= high:
                cause = f"{quantity} = {number:g} is outside its range [{low:g}, {high:g}]"
                warnings.warn(ModelWarning(cause), stacklevel=1)
    return model, values
