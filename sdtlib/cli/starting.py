"""The commands that help to start a model."""

import json
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from ..common.display import visible
from ..common.errors import FileError, unknown_name
from .application import Json, app

SCHEMA_FILE = "sdtlib.schema.json"


def _schema_text() -> str:
    from ..io.schema import model_schema

    return json.dumps(model_schema(), indent=1) + "\n"


@app.command()
def new(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The model file to write.")] = Path("satellite.yaml"),
) -> None:
    """Write a commented starter model, and beside it the schema that gives completion in editors."""
    from ..io.files import make_directory, write_bytes
    from ..io.sections import shipped

    file = file if file.suffix or not file.name else file.with_name(f"{file.name}.yaml")
    if os.path.lexists(file):
        raise FileError("this exists already, and is left as it is. Choose another name.", source=str(file))
    make_directory(file.parent)
    if not os.path.lexists(beside := file.parent / SCHEMA_FILE):
        write_bytes(beside, _schema_text().encode())
    write_bytes(
        file, f"# yaml-language-server: $schema={SCHEMA_FILE}\n".encode() + shipped("models")["starter"].read_bytes()
    )
    print(visible(f"Wrote {file}. Next: sdtlib run {file} --out results"))


@app.command()
def schema() -> None:
    """Print the JSON Schema of model files."""
    sys.stdout.write(_schema_text())


@app.command("list")
def list_shipped(
    kind: Annotated[str | None, typer.Argument(metavar="[blocks|parts|models]", help="Show only these.")] = None,
    as_json: Json = False,
) -> None:
    """Show the block types, parts and models that come with sdtlib."""
    from ..blocks.base import BLOCK_TYPES
    from ..io.document import read_document
    from ..io.schema import summary
    from ..io.sections import shipped
    from ..report import tables, terminal

    def titles(folder: str, key: str) -> dict[str, str]:
        return {name: read_document(path)[0].get(key, "").split(". ")[0] for name, path in shipped(folder).items()}

    found = {
        "blocks": {name: summary(block).split(". ")[0] for name, block in sorted(BLOCK_TYPES.items())},
        "parts": titles("blocks", "description"),
        "models": titles("models", "name"),
    }
    if kind and kind not in found:
        raise unknown_name("list", kind, found)
    found = {kind: found[kind]} if kind else found
    if as_json:
        print(json.dumps(found, indent=2))
    else:
        rows = {title: [[name, text.rstrip(".")] for name, text in names.items()] for title, names in found.items()}
        terminal.show(
            "sdtlib",
            [tables.Table(title.capitalize(), ["name", "what it is"], rows[title], is_prose=True) for title in rows],
        )
