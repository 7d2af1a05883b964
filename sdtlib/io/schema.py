"""A JSON Schema of model files, from which editors offer keys and show their meaning."""

from __future__ import annotations

import inspect
import typing
from collections.abc import Iterable, Mapping
from typing import Any

from ..blocks.base import BLOCK_TYPES
from ..blocks.record import Record
from ..blocks.values import Physical
from ..requirements.base import KINDS, Requirement
from .parts import read_part
from .sections import FORMAT, shipped

Schema = dict[str, Any]


def summary(kind: type) -> str:
    """Return the first paragraph of a class's docstring, on one line."""
    return " ".join((inspect.getdoc(kind) or "").partition("\n\n")[0].replace("``", "`").split())


def _object(properties: Mapping[str, Schema], required: Iterable[str] = ()) -> Schema:
    return {"type": "object", "properties": properties, "required": list(required), "additionalProperties": False}


def _named(entry: Schema, description: str) -> Schema:
    return {"description": description, "type": ["object", "null"], "additionalProperties": entry}


def _described(description: str | None, physical: Physical | None = None) -> Schema:
    unit = physical.unit if physical and isinstance(physical.unit, str) else ""
    return {"description": f"{description or ''} In {unit}.".strip() if unit else description or ""}


def _value(annotation: Any) -> Schema:
    """Return what is known of a field. A number may be a text with a unit, so only words and records are checked."""
    origin, inner = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Literal:
        return {"enum": list(inner)}
    if origin is None:
        is_record = isinstance(annotation, type) and issubclass(annotation, Record)
        return _record(annotation) if is_record else {"type": "boolean"} if annotation is bool else {}
    known = _value(inner[origin is dict])
    return (
        {{tuple: "items", dict: "additionalProperties"}[origin]: known} if known and origin in (tuple, dict) else known
    )


def _record(kind: type[Record], **more: Schema) -> Schema:
    fields, properties = {field.alias or name: field for name, field in kind.model_fields.items()}, dict(more)
    for key, field in fields.items():
        physical = next((marker for marker in field.metadata if isinstance(marker, Physical)), None)
        properties[key] = _described(field.description, physical) | _value(field.annotation)
    return _object(properties, [key for key, field in fields.items() if field.is_required()])


def _block() -> Schema:
    types = {name: (summary(kind), _record(kind, type={})) for name, kind in BLOCK_TYPES.items()}
    for name, path in shipped("blocks").items():
        part = read_part(path)
        keys = {key: _described(argument.description, argument.physical) for key, argument in part.arguments.items()}
        required = [key for key, argument in part.arguments.items() if argument.required]
        types[name] = part.content.get("description", ""), _object({"type": {}, "input": {}} | keys, required)
    choices = [{"const": name, "description": text} for name, (text, _) in sorted(types.items())]
    return {
        "type": "object",
        "required": ["type"],
        "properties": {"type": {"anyOf": [*choices, {"type": "string"}]}},
        "allOf": [
            {"if": {"properties": {"type": {"const": name}}, "required": ["type"]}, "then": keys}
            for name, (_, keys) in types.items()
        ],
    }


def _requirement() -> Schema:
    return _object({key: entry for kind in KINDS.values() for key, entry in _record(kind)["properties"].items()})


def model_schema() -> Schema:
    """Return the schema. It knows each name in its usual spelling, and leaves units and sizes to the reader."""
    limits = {"description": "[lowest, highest]", "type": "array"}
    parameter = {
        "nominal": _described("A number in SI, or with its unit."),
        "percent": _described("How far it may lie from the nominal, in per cent."),
        "plus_minus": _described("How far it may lie from the nominal."),
        "range": limits,
    }
    tunable = _object({"initial": _described("Its value before tuning."), "range": limits})
    sections: dict[str, Schema] = {
        "format": {"const": FORMAT},
        "name": _described("A title."),
        "constants": _named({"type": ["number", "string"]}, "Named values and expressions."),
        "parameters": _named(_object(parameter, ["nominal"]), "Uncertain constants."),
        "tunables": _named(tunable | {"type": ["object", "number", "string"]}, "Numbers that tuning may choose."),
        "subsystems": _named({"type": "object", "required": ["blocks"]}, "Diagrams for use as block types."),
        "inputs": _named({"type": "integer", "minimum": 1}, "Signals from outside, each with its channels."),
        "blocks": _named(_block(), "Each has a type, and that type's keys."),
        "connections": {
            "description": "Chains from parent to child, such as [hub.P1, array].",
            "items": {"type": "array"},
        },
        "signals": _named({}, "Named sums, and what drives the inputs of blocks."),
        "requirements": _named(_requirement(), summary(Requirement)),
        "configurations": _named({"type": ["object", "null"]}, "Each is a merge patch of this file. Null removes."),
    }
    header = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "sdtlib model"}
    return header | _object(sections, ["format", "blocks"])
