"""The application to which commands are added, and the options that they share."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..common.errors import InvalidValueError, ModelError, ModelWarning
from ..version import __version__

if TYPE_CHECKING:
    from ..diagram.model import Model

MET, VIOLATED, BAD_INPUT, UNDECIDED, INTERNAL_ERROR, INTERRUPTED = 0, 1, 2, 3, 70, 130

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
Tolerance = Annotated[
    float | None, typer.Option(help="The relative gap between the bounds at which a proof stops.", show_default="0.01")
]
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


def load_model(name: str, file: Path | None, settings: list[str] | None) -> "tuple[Model, dict[str, float]]":
    from ..io.model_file import load, load_values, read_value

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
