"""The JSON Schema for editors. `python -m ancd.config.json_schema` prints configs/ancd.schema.json."""

import json
from typing import Any

from ..control.algorithms import ALL_KINDS, CONFIG_ALGORITHMS
from ..plugins.source import NAME_PATTERN
from .schema import Config

_FILE_SECTIONS = ("#/$defs/PathFile", "#/$defs/DataFile")
_ONE_OR_MORE = {"error", "reference", "virtual", "control", "speakers", "error_mics", "reference_mics",
                "virtual_mics", "monitor", "monitor_mics", "frequencies"}  # fmt: skip


def _with_short_forms(node: Any, key: str = "") -> Any:
    """Adds what the validators take beside the full form: a file's name, or one item for a list."""
    if isinstance(node, list):
        return [_with_short_forms(item) for item in node]
    if not isinstance(node, dict):
        return node
    node = {name: _with_short_forms(value, name) for name, value in node.items() if name != "title"}
    notes = {name: node[name] for name in ("description", "default") if name in node}
    if key in ("mics", "speakers") and "anyOf" in node:
        return node | {"anyOf": [{"type": "integer"}, *node["anyOf"]]}
    if node.get("$ref") in _FILE_SECTIONS:
        return {"anyOf": [{"type": "string"}, {"$ref": node["$ref"]}]} | notes
    if key in _ONE_OR_MORE and node.get("type") == "array":
        return {"anyOf": [node["items"], {name: node[name] for name in node if name not in notes}]} | notes
    return node


def json_schema() -> dict[str, Any]:
    schema = Config.model_json_schema()
    controller = schema["$defs"]["ControllerSettings"]
    for kind in ALL_KINDS:
        controller["properties"] = kind.model_json_schema()["properties"] | controller["properties"]
    controller["properties"]["algorithm"] = {"enum": list(CONFIG_ALGORITHMS), "default": "auto"}
    names = controller["properties"]["algorithm"]
    names["anyOf"] = [{"enum": names.pop("enum")}, {"type": "string", "pattern": NAME_PATTERN}]
    del controller["required"]
    recording = schema["$defs"]["DataFile"]["properties"]
    schema["$defs"]["Noise"]["properties"] |= {key: recording[key] for key in ("variable", "file_rate")}
    header = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "ancd config"}
    return header | dict(_with_short_forms(schema))


if __name__ == "__main__":
    print(json.dumps(json_schema(), indent=1, sort_keys=True))
