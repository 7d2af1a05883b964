"""The command that draws a model."""

from pathlib import Path
from typing import Annotated

import typer

from ..common.display import visible
from ..common.errors import InvalidValueError
from .application import Configuration, ModelName, Settings, Values, app, load_model


@app.command()
def draw(
    model: ModelName,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to write it.", show_default="MODEL.svg")
    ] = None,
    inside: Annotated[str, typer.Option(metavar="PATH", help="Draw what is in this subsystem.")] = "",
    bodies: Annotated[bool, typer.Option("--bodies", help="Draw the bodies and their frames in 3-D.")] = False,
    mode: Annotated[int | None, typer.Option(help="Draw the shape of this mode in 3-D, counted from 1.")] = None,
    settings: Settings = None,
    values: Values = None,
    configuration: Configuration = None,
) -> None:
    """Draw the block diagram as SVG, or the structure in 3-D as SVG, PNG or PDF."""
    from ..io.files import write_bytes

    is_spatial, out = bodies or mode is not None, out or Path(f"{Path(model).stem}.svg")
    formats = (".svg", ".png", ".pdf") if is_spatial else (".svg",)
    if out.suffix.lower() not in formats:
        raise InvalidValueError(f"the file's name must end in {' or '.join(formats)}", source=str(out))
    if is_spatial and inside:
        raise InvalidValueError("--inside is for the block diagram, and not for the 3-D view")
    loaded, given = load_model(model, values, settings, configuration, alone=True)
    if is_spatial:
        from ..report.plots.axes import rendered
        from ..report.plots.bodies import plot_structure

        data = rendered(lambda axes: plot_structure(loaded, given, mode=mode, axes=axes), out.suffix[1:].lower(), "3d")
    else:
        from ..report.drawing import svg

        data = svg.draw(loaded, inside).svg.encode()
    write_bytes(out, data)
    print(visible(f"Wrote {out}"))
