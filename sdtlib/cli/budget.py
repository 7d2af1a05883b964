"""The command that shows pointing budgets."""

import sys

from ..common.errors import InvalidValueError
from .application import Configuration, Json, ModelName, Settings, Values, app, load_model


@app.command()
def budget(
    model: ModelName,
    as_json: Json = False,
    settings: Settings = None,
    values: Values = None,
    configuration: Configuration = None,
) -> None:
    """Show each pointing requirement by axis and by source, in the nominal case. Nothing is proven."""
    from ..io.results import json_text
    from ..report import tables, terminal
    from ..study.budgets import pointing_budgets
    from ..study.notations import Notations

    loaded, given = load_model(model, values, settings, configuration)
    if not (found := pointing_budgets(loaded, given)):
        raise InvalidValueError("the model has no pointing requirement", source=loaded.source.locate(("requirements",)))
    if as_json:
        sys.stdout.write(json_text({name: each.as_json() for name, each in found.items()}))
    else:
        closing = "These figures are for one case. For the worst, and for a proof, use sdtlib verify."
        terminal.show(loaded.name, tables.budget_tables(found, Notations.of(loaded)), closing)
