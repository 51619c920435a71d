"""Reads and writes configs as YAML."""

import copy
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from ..errors import InputError, blaming
from ..formats.text import read_text, with_plain_signs
from ..plugins.source import is_own, typed_at_a_shell
from ..validation import validate
from .schema import CONTROLLER_KEYS, Config

MAX_BYTES = 1 << 20
_MAX_VALUES = 20_000  # aliases included, which can make a small file huge
_MAX_DEPTH = 20
_CHOICES = {
    "algorithm",
    "axes",
    "band",
    "channel",
    "do",
    "kind",
    "method",
    "on_divergence",
    "periods",
    "restart",
    "structure",
    "taps",
}
# What a word processor makes of YAML's own punctuation. The same characters inside a value are the user's.
_START, _END = r"(?:^|(?<=[-:,\[{]))[ \t\xa0\ufeff]{0,200}", r"(?=[ \t\xa0]{0,200}(?:$|[:,\]}#]))"
_TYPESET = re.compile(
    rf"""(?P<before>{_START})(?:
        (?P<kept>"(?:[^"\\\n]|\\.){{0,1000}}"|'[^'\n]{{0,1000}}'){_END}
        | [\u201c\u201d\u2018\u2019](?P<curled>.{{0,1000}}?)[\u201c\u201d\u2018\u2019]{_END}
        | [-+\u2212\d.][-+\u2212\d.eE\xa0]{{0,40}}(?:{_END})
        | (?<=[\xa0\ufeff])
    ) | \xa0[ \xa0]{{0,200}}(?=$|[:,\]}}#])""",
    re.MULTILINE | re.VERBOSE,
)


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value in seen:
                raise InputError(f"line {key.start_mark.line + 1}: `{key.value}` is given twice; remove one")
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def _decimal(loader: _Loader, node: Any) -> int | str:
    """YAML 1.1 would read 010 as eight, and 1:30 as ninety."""
    digits = node.value.replace("_", "")
    return int(digits) if re.fullmatch(r"[-+]?\d{1,30}", digits) else str(node.value)


_Loader.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"^[-+]?\d+\.?\d*[eE][-+]?\d+$"), None)
_Loader.add_constructor("tag:yaml.org,2002:int", _decimal)
for _tag in ("timestamp", "value"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", lambda _, node: str(node.value))


def _check_size(root: yaml.Node) -> None:
    level = [root]
    for _ in range(_MAX_DEPTH):
        pairs = [pair for node in level if isinstance(node, yaml.MappingNode) for pair in node.value]
        level = [item for node in level if isinstance(node, yaml.SequenceNode) for item in node.value]
        level += [node for pair in pairs for node in pair]
        if len(level) > _MAX_VALUES:
            break
    if level:
        raise InputError(f"holds over {_MAX_VALUES} values or {_MAX_DEPTH} levels; a config needs far fewer")


def parse_yaml(text: str) -> Any:
    try:
        loader = _Loader(text)
        root = loader.get_single_node()
        if root is None:
            return None
        _check_size(root)
        return loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(
            f"line {line}: {error.problem}; check the indentation, colons and brackets"
        ) from None
    except InputError:
        raise
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise InputError(
            f"is not YAML ({str(error).splitlines()[0]}); `ancd init` prints an example"
        ) from None


def _as_syntax(found: re.Match[str]) -> str:
    if (quoted := found["curled"]) is not None:
        mark = "'" if found[0].rstrip().endswith(("\u2018", "\u2019")) else '"'
        return f"{with_plain_signs(found['before'])}{mark}{quoted}{mark}"
    if found["kept"]:
        return with_plain_signs(found["before"]) + found["kept"]
    return with_plain_signs(found[0])


def _parse_as_typed(text: str) -> Any:
    """Word processors curl quotes, and YAML forbids tabs, whose width only the editor knew."""
    text = _TYPESET.sub(_as_syntax, text)
    for width in (4, 2) if "\t" in text else ():
        with suppress(InputError):
            return parse_yaml(text.expandtabs(width))
    return parse_yaml(text.expandtabs(8))


def _in_lower_case(data: Any, key: str = "") -> Any:
    """Every key is in lower case, and so is every word that is chosen from a list."""
    if key == "settings" or (key == "algorithm" and is_own(data)):
        return data
    if isinstance(data, list):
        return [_in_lower_case(item, key) for item in data]
    if isinstance(data, dict):
        lowered = {name.lower() if isinstance(name, str) else name: value for name, value in data.items()}
        if len(lowered) < len(data):
            raise InputError(
                f"{key or 'the top level'}: a key is given twice, in different letter case; remove one"
            )
        return {name: _in_lower_case(value, name) for name, value in lowered.items()}
    is_word = isinstance(data, str) and (
        key in _CHOICES or (key == "model" and data.lower() in ("identify", "exact"))
    )
    return data.lower() if is_word else data


def _parse_assignment(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{text!r} must be KEY=VALUE, such as controller.taps=128")
    return key.strip(), value


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    with blaming("--set"):
        return {key: parse_yaml(value) for key, value in map(_parse_assignment, assignments)}


def parse_variations(assignments: Iterable[str], option: str = "--vary") -> dict[str, list[Any]]:
    """KEY=A,B,C, where a value may be a list or a section in brackets."""
    variations = {}
    with blaming(option):
        for key, text in map(_parse_assignment, assignments):
            nested = re.search(r"(^|,)\s*[\[{'\"]", text)
            values = parse_yaml(f"[{text}]") if nested else text.split(",")
            if key in variations or not values or "" in values:
                raise InputError(f"{key} must be given once, with values between its commas")
            variations[key] = values if nested else list(map(_plain_value, values))
    return variations


def _plain_value(text: str) -> Any:
    """Text that YAML would choke on, such as @home, is still text."""
    try:
        value = parse_yaml(text)
    except InputError:
        return text
    return text if isinstance(value, dict | list) else value


def _assign(data: dict[str, Any], key: str, value: Any) -> None:
    *parents, last = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    holder: Any = data
    try:
        for part in parents:
            if isinstance(holder, list):
                holder = holder[int(part)]
                continue
            # A path that was given by its name alone gains options.
            if isinstance(holder.get(part), str) and part not in ("model", "device"):
                holder[part] = {"file": holder[part]}
            if not isinstance(holder.get(part), dict | list):
                holder[part] = {}
            holder = holder[part]
        holder[int(last) if isinstance(holder, list) else last] = copy.deepcopy(value)
    except (ValueError, IndexError, TypeError, AttributeError):
        raise InputError(f"{key}: the config has no such place; lists are numbered from 0") from None


@dataclass(frozen=True)
class ConfigSource:
    """A file and the overrides from the command line: all that a reload needs."""

    file: Path
    overrides: Mapping[str, Any] = field(default_factory=dict)
    real_time: bool = False  # paces a simulation by the clock, and takes its end away
    data: dict[str, Any] | None = None  # in place of the file's contents

    def load(self) -> tuple[Config, list[str]]:
        """The config, and the controller's keys that its algorithm does not use."""
        with blaming(self.file):
            data = _parse_as_typed(read_text(self.file, MAX_BYTES)) if self.data is None else self.data
            if not isinstance(data, dict):
                raise InputError("holds no keys and values; `ancd init` prints an example")
            data = _in_lower_case(data)
            if self.real_time and "simulation" in data:
                data["duration"] = 1e9
            for key, value in self.overrides.items():
                is_algorithm = key.lower() == "controller.algorithm"
                _assign(
                    data, key.lower(), typed_at_a_shell(value, self.file.parent) if is_algorithm else value
                )
            data = _in_lower_case(data)
            config = validate(Config, {"name": self.file.stem[:200]} | data, folder=self.file.parent)
        given = data.get("controller") or {}
        return config, sorted((CONTROLLER_KEYS & given.keys()) - type(config.controller).model_fields.keys())


def dump_settings(data: dict[str, Any]) -> str:
    data = data | {"controller": {"algorithm": data["controller"]["algorithm"]} | data["controller"]}
    data.pop("simulation" if data["audio"] else "audio")
    return yaml.safe_dump(data, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110)


def dump_config(config: Config) -> str:
    return dump_settings(config.model_dump())
