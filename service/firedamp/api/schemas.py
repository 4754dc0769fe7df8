"""Writes the published schemas from the models: `python -m firedamp.api.schemas [FOLDER]`."""

import json
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from firedamp import protocols
from firedamp.api.app import create_app
from firedamp.ingest.message import Message
from firedamp.settings import Settings

_DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
_PAYLOAD = TypeAdapter[Any](Message | list[Message])


def generate() -> dict[str, str]:
    """Each file's text, by its name."""
    defaults = Settings.model_construct()  # without the environment, so that every machine writes the same
    documents = {
        "openapi.json": create_app(defaults).openapi(),
        "asyncapi.json": _asyncapi(defaults),
        "message.schema.json": _DIALECT | {"title": "One message, or an array of them"} | _PAYLOAD.json_schema(),
        "statement.schema.json": _DIALECT | protocols.Statement.model_json_schema(mode="serialization"),
    }
    for name in protocols.names():
        documents[f"site-{name}.schema.json"] = _DIALECT | protocols.get(name).site_model.model_json_schema()
    return {name: json.dumps(document, indent=1, ensure_ascii=False) + "\n" for name, document in documents.items()}


def _asyncapi(settings: Settings) -> dict[str, Any]:
    payload = _PAYLOAD.json_schema(ref_template="#/components/schemas/{model}")
    schemas = payload.pop("$defs")
    channels: dict[str, dict[str, Any]] = {
        "readings": {"address": settings.kafka_topic, "description": "Readings of any site."},
        "siteReadings": {
            "address": f"{settings.kafka_topic}.{{site}}",
            "description": "May speak only for that site, so that a Kafka ACL can confine a gateway.",
            "parameters": {"site": {"description": "The site's id."}},
        },
    }
    keyed = {"kafka": {"key": {"type": "string", "description": "The site's id."}}}
    messages = {
        "readings": {"summary": "One message, or an array of them.", "payload": payload, "bindings": keyed},
        "lineProtocol": {
            "summary": "InfluxDB line protocol: one or more lines, each with a timestamp in s, ms, us or ns.",
            "contentType": "text/plain",
            "payload": {"type": "string"},
            "examples": [{"payload": "modbus,site=north-gob FT-101=412.5,XS-301=true 1772367300000000000"}],
            "bindings": keyed,
        },
    }
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "Firedamp", "version": version("firedamp"), "description": "What gateways send to Kafka."},
        "defaultContentType": "application/json",
        "channels": {
            name: channel | {"messages": {form: {"$ref": f"#/components/messages/{form}"} for form in messages}}
            for name, channel in channels.items()
        },
        "operations": {
            f"{name}Received": {
                "action": "receive",
                "channel": {"$ref": f"#/channels/{name}"},
                "bindings": {"kafka": {"groupId": {"type": "string", "enum": [settings.kafka_group]}}},
            }
            for name in channels
        },
        "components": {"messages": messages, "schemas": schemas},
    }


def write(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for name, text in generate().items():
        (folder / name).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    write(Path(sys.argv[1] if len(sys.argv) > 1 else "schemas"))
