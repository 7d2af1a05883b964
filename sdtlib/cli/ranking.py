"""The command that ranks the parameters of a worst case."""

import sys
from typing import Annotated

import typer

from .application import Json, ModelName, Seed, Settings, TimeLimit, Values, app, load_model


@app.command()
def rank(
    model: ModelName,
    requirement: Annotated[str, typer.Argument(metavar="REQUIREMENT", help="Its name, such as full/ape.")],
    as_json: Json = False,
    settings: Settings = None,
    values: Values = None,
    time_limit: TimeLimit = 600.0,
    seed: Seed = 0,
) -> None:
    """Search for the worst case of a requirement, and rank the parameters by their effect on it. Nothing is proven."""
    from ..io.results import json_text
    from ..report import review, terminal
    from ..requirements.claim import plain
    from ..study.notations import Notations
    from ..study.ranking import rank_parameters

    loaded, given = load_model(model, values, settings)
    found = rank_parameters(loaded, requirement, values=given, time_limit=time_limit, seed=seed)
    if not as_json:
        terminal.show(loaded.name, [review.ranking_table(found, Notations.of(loaded))])
        return

    def entry(value: float | None) -> dict[str, object]:
        return {"stable": value is not None, "value": plain(value)}

    parameters = {name: {"worst": plain(found.case[name]), "if_nominal": entry(x)} for name, x in found.without.items()}
    content = {"worst": entry(found.worst), "nominal": entry(found.nominal), "channel": found.channel}
    sys.stdout.write(json_text(content | {"parameters": parameters, "complete": not found.caveat}))
