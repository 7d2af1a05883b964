"""The command that writes a model's transfers, or its controller, for other programs."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..common.errors import InvalidValueError
from .application import Configuration, ModelName, Settings, Values, app, load_model


def _for_c(metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="For C code", **more)


@app.command()
def export(
    model: ModelName,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The file to write: .npz, .mat for MATLAB, or .c.")],
    requirement: Annotated[str | None, typer.Option(help="Export the scaled transfer of this requirement.")] = None,
    inputs: Annotated[list[str] | None, typer.Option("--from", metavar="SIGNAL", help="An input.")] = None,
    outputs: Annotated[list[str] | None, typer.Option("--to", metavar="SIGNAL", help="An output.")] = None,
    settings: Settings = None,
    values: Values = None,
    configuration: Configuration = None,
    block: Annotated[str | None, _for_c("NAME", "The controller is this block, from its summed input.")] = None,
    precision: Annotated[str | None, _for_c("WORD", "double or single.", show_default="double")] = None,
    method: Annotated[str | None, _for_c("RULE", "Sample continuous blocks: tustin, zoh, matched or backward.")] = None,
    period: Annotated[str | None, _for_c("TIME", "Their period, if no sampled block sets it.")] = None,
    prewarp: Annotated[str | None, _for_c("FREQUENCY", "Where Tustin's rule is exact for them.")] = None,
    linear: Annotated[list[str] | None, _for_c("BLOCK", "Take this saturation or delay in its linear form.")] = None,
) -> None:
    """Write M and the block structure of a transfer, by default that of the free structure; or a controller as C."""
    import sdtlib

    choices: dict[str, Any] = {"block": block, "method": method, "period": period, "prewarp": prewarp, "linear": linear}
    choices = {key: value for key, value in (choices | {"precision": precision}).items() if value is not None}
    if file.suffix not in (".npz", ".mat", ".c"):
        raise InvalidValueError("the file's name must end in .npz or .mat, or in .c for C code", source=str(file))
    if file.suffix == ".c":
        if requirement or bool(inputs) != bool(outputs) or bool(inputs) == bool(block):
            raise InvalidValueError("for C code, give either --block, or both --from and --to")
        loaded, given = load_model(model, values, settings, configuration, alone=True)
        chosen = choices.pop("precision", "double")
        sdtlib.save_c(file, loaded.controller(inputs or (), outputs or (), given, **choices), precision=chosen)
        return
    if choices:
        raise InvalidValueError(f"--{next(iter(choices))} is for C code, and the file's name does not end in .c")
    if bool(inputs) != bool(outputs) or (inputs and requirement):
        raise InvalidValueError("give either --requirement, or both --from and --to")
    loaded, given = load_model(model, values, settings, configuration, alone=bool(configuration or not requirement))
    if requirement:
        loaded, requirement = loaded.owner(requirement)
        system = loaded.requirement_system(requirement)
    else:
        system = loaded.system(inputs, outputs) if inputs and outputs else loaded.structure()
    held = {name: tunable.initial for name, tunable in loaded.tunables.items()} | loaded.own(given)
    (sdtlib.save_npz if file.suffix == ".npz" else sdtlib.save_mat)(file, system.substitute(**held))
