"""The command that shows the open loop at a signal."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..common.display import visible
from ..common.errors import InvalidValueError
from .application import Configuration, Json, ModelName, Seed, Settings, Values, app, load_model

if TYPE_CHECKING:
    from ..analysis.open_loop.loop import OpenLoop
    from ..diagram.model import Model

_FORMATS = (".svg", ".png", ".pdf")


def _chart(loop: "OpenLoop", path: Path, is_bode: bool, model: "Model", hertz: bool, seed: int) -> bytes:
    """Return the file of a chart, with a row for each channel."""
    from matplotlib.figure import Figure

    from ..report.margins import template
    from ..report.plots.axes import figure_file, literal
    from ..report.plots.loops import plot_bode, plot_nichols

    figure = Figure((7.5, 4.6 * len(loop.channels)), layout="constrained")
    for part, channel in zip(figure.subfigures(len(loop.channels), squeeze=False)[:, 0], loop, strict=True):
        part.suptitle(literal(channel.channels[0]))
        limits = template(model, channel.channels[0])
        if is_bode:
            plot_bode(channel, limits=limits, hertz=hertz, seed=seed, axes=part.subplots(2, sharex=True))
        else:
            plot_nichols(channel, limits=limits, hertz=hertz, seed=seed, axes=part.add_subplot())
    return figure_file(figure, path.suffix[1:].lower())


@app.command()
def crossovers(
    model: ModelName,
    at: Annotated[list[str], typer.Option(metavar="SIGNAL", help="Where the loops are broken. It may be repeated.")],
    nichols: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a Nichols chart of the family.")] = None,
    bode: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a Bode chart of the family.")] = None,
    as_json: Json = False,
    settings: Settings = None,
    values: Values = None,
    configuration: Configuration = None,
    seed: Seed = 0,
) -> None:
    """List every crossover of the nominal loops at a signal, with its signed margin. Nothing is proven."""
    from ..analysis.open_loop import loop as loops
    from ..io.files import write_bytes
    from ..io.results import json_text
    from ..report import margins, terminal
    from ..study.notations import Notations
    from ..study.open_loop import open_loop

    charts = [(path, is_bode) for path, is_bode in ((nichols, False), (bode, True)) if path]
    for path, _ in charts:
        if path.suffix.lower() not in _FORMATS:
            raise InvalidValueError(f"the file's name must end in {' or '.join(_FORMATS)}", source=str(path))
    loaded, given = load_model(model, values, settings, configuration, alone=True)
    loop, unit = open_loop(loaded, at, given), Notations.of(loaded).frequency
    found = loops.crossovers(loop)
    for path, is_bode in charts:
        write_bytes(path, _chart(loop, path, is_bode, loaded, unit.unit == "Hz", seed))
        print(visible(f"Wrote {path}"), file=sys.stderr)
    if as_json:
        listed = [vars(each) for each in found]
        sys.stdout.write(json_text({"channels": found.channels, "stable": found.stable, "crossovers": listed}))
    else:
        closing = f"The closed loop is {'stable' if found.stable else 'unstable'} in this case."
        terminal.show(loaded.name, [margins.crossover_table(found, unit)], closing)
