"""The command that writes a model's transfers for other programs."""

from pathlib import Path
from typing import Annotated

import typer

from ..common.errors import InvalidValueError
from .application import ModelName, Settings, Values, app, load_model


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
