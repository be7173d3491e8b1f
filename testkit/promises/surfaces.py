"""Describes each public surface as plain data, using nothing that a user's program could not.

`broken` compares two descriptions. A map or a list may grow, and any other value must stay as it
is. The exception is a list named `requires`, which may only shrink.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import os
import re
import typing
from pathlib import Path
from unittest import mock

import pydantic
import yaml
from prometheus_client.parser import text_string_to_metric_families

import gridpab
from gridpab.cli.main import main

ROOT = Path(__file__).parents[2]
RELEASED = ROOT / "tests/promises/released"
INPUTS, OUTPUTS = ("network", "base_point", "odps"), ("boundaries", "alert", "rejection")
ROUTES = ("/", "/status.json", "/metrics", "/healthz", "/readyz")
# Parts of the status that are messages or parts of messages, and are described there.
_MESSAGES_IN_STATUS = ("boundary", "advice", "boundary_set", "open_alerts[]")
_JSON_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string", dict: "object"}
# The ways in which a flag's help states a default. One that is a phrase is not compared.
_DEFAULT = re.compile(r"default:? (two intervals|[^\s,;)]+(?=[;)]|$))|\((\d+)\)|^(\S+\.png)$")


def released(name):
    return yaml.safe_load((RELEASED / f"{name}.yaml").read_text())


def broken(promised, found, path=()):
    """A sentence for each promise that `found` does not keep."""
    where = " > ".join(path)
    if isinstance(promised, dict) and isinstance(found, dict):
        gone = [f"{where}: {key} is gone" for key in promised if key not in found]
        kept = [key for key in promised if key in found]
        return gone + [
            each for key in kept for each in broken(promised[key], found[key], (*path, key))
        ]
    if isinstance(promised, list) and isinstance(found, list):
        if path[-1] == "requires":
            return [f"{where}: {each} is new" for each in found if each not in promised]
        return [f"{where}: {each} is gone" for each in promised if each not in found]
    return [] if promised == found else [f"{where}: was {promised!r}, is {found!r}"]


def python_api():
    described = {}
    for name in gridpab.__all__:
        target = getattr(gridpab, name)
        described[name] = _parameters(target) if name != "SolveError" else {}
        if not inspect.isclass(target):
            continue
        described[name] |= _attributes(target)
        described[name]["is a"] = [
            base.__name__ for base in target.__mro__[1:-1] if not _is_ours(base)
        ]
        if dataclasses.is_dataclass(target):
            described[name]["is a"].append("dataclass")
        for base in filter(_is_ours, target.__mro__):
            for member, value in vars(base).items():
                if member.startswith(("_", "model_")):
                    continue
                if isinstance(value, property):
                    described[name].setdefault("has", []).append(member)
                elif inspect.isroutine(value):
                    described[f"{name}.{member}"] = _parameters(getattr(target, member))
    return described


def _is_ours(kind):
    return inspect.isclass(kind) and kind.__module__.startswith("gridpab")


def _parameters(target):
    parameters = inspect.signature(target).parameters.values()
    named = [each for each in parameters if each.kind is not each.POSITIONAL_ONLY]
    placed = [each.name for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD]
    plain = [
        each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]
    return {
        "by position": {name: at for at, name in enumerate(placed)},
        "by name": [each.name for each in named],
        "requires": [each.name for each in plain if each.default is each.empty],
        "defaults": {
            each.name: _default(each.default) for each in plain if each.default is not each.empty
        },
    }


def _default(value):
    """An object with nothing set is not spelt out, since it may gain fields."""
    is_bare = _is_ours(type(value)) and value == type(value)()
    return f"{type(value).__name__}()" if is_bare else repr(value)


def _attributes(kind, path="", key="has"):
    """By path, since the classes of nested parts are free to be renamed."""
    if issubclass(kind, pydantic.BaseModel):
        fields = {name: field.annotation for name, field in kind.model_fields.items()}
    elif dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        fields = {field.name: hints[field.name] for field in dataclasses.fields(kind)}
    else:
        return {}
    described = {key: list(fields)}
    for name, annotation in fields.items():
        for part in _classes_in(annotation):
            if part.__name__ in gridpab.__all__:
                described[f"{path}{name} holds"] = part.__name__
            else:
                described |= _attributes(part, f"{path}{name}.", f"{path}{name} has")
    return described


def _classes_in(annotation):
    if _is_ours(annotation):
        return [annotation]
    return [each for part in typing.get_args(annotation) for each in _classes_in(part)]


def run_command(*words, **variables):
    """The exit status and all that is printed, with no `GRIDPAB_*` variable but those given."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("GRIDPAB_")}
    environment |= {"COLUMNS": "500", "NO_COLOR": "1"} | variables
    printed = io.StringIO()
    with (
        mock.patch.dict(os.environ, environment, clear=True),
        contextlib.redirect_stdout(printed),
        contextlib.redirect_stderr(printed),
    ):
        try:
            status = main([str(word) for word in words])
        except SystemExit as leaving:
            status = leaving.code
    return status, printed.getvalue()


def commands():
    text = run_command("--help")[1]
    names = re.findall(r"^    (\w+)  ", text, re.M)
    # The default of `backtest --workers` follows the machine.
    with mock.patch("os.cpu_count", return_value=2):
        helps = {name: run_command(name, "--help")[1] for name in names}
    return {name: _flags(each) for name, each in ({"gridpab": text} | helps).items()}


def _flags(text):
    usage, _, body = text.partition("\n\n")
    while (shorter := re.sub(r"\[[^\[\]]*\]", "", usage)) != usage:
        usage = shorter
    # A program gives an argument by its place, and never sees its name.
    placed = "".join(re.findall(r"(?<=  )[A-Z][A-Z\s]*$", usage)).split()
    arguments = [f"argument {place}" for place, _ in enumerate(placed, 1)]
    described = {"requires": re.findall(r"--[\w-]+", usage) + arguments}
    for entry in re.findall(r"^  (?:-h, )?(--.*(?:\n {4,}.*)*)", body, re.M):
        invocation, summary = [*re.split(r"\s{2,}", entry, maxsplit=1), ""][:2]
        flag, _, value = invocation.partition(" ")
        counts = {"none": value[:1] in ("", "["), "one": bool(value), "several": "..." in value}
        about = described[flag] = {"takes": [count for count in counts if counts[count]]}
        if "|" in value or "{" in value:
            about["choices"] = re.findall(r"\w+", value)
        if default := _DEFAULT.search(" ".join(summary.split())):
            about["default"] = _number_or_text(default[default.lastindex])
        variable = "GRIDPAB_" + flag[2:].upper().replace("-", "_")
        if re.search(rf"(?<!ignores )\b{variable}\b", summary):
            about["variable"] = variable
    return described


def _number_or_text(text):
    try:
        return float(text) if float(text) % 1 else int(float(text))
    except ValueError:
        return {"False": "false", "off": "false"}.get(text, text)


def messages():
    """From the published schemas, which another test ties to what the service validates with."""
    described = {}
    for kind in INPUTS + OUTPUTS:
        schema = json.loads((ROOT / f"schemas/{kind}.schema.json").read_text())
        described[kind] = {}
        _describe(schema, kind, schema.get("$defs", {}), kind in INPUTS, described[kind])
    return described


def _describe(schema, path, definitions, is_input, objects):
    """The types that `schema` allows. Each object in it is described in `objects`, by path."""
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    rest = (definitions, is_input, objects)
    if "anyOf" in schema:
        return [each for part in schema["anyOf"] for each in _describe(part, path, *rest)]
    if values := schema.get("enum") or ("const" in schema and [schema["const"]]):
        objects[f"{path} values"] = list(values)
    if "properties" in schema:
        about = objects[path] = {"requires" if is_input else "always": schema.get("required", [])}
        for name, field in schema["properties"].items():
            types = sorted(set(_describe(field, f"{path}.{name}", *rest)))
            # An input may come to accept more types, but an output may not come to give more.
            about.setdefault("types", {})[name] = types if is_input else " or ".join(types)
            if is_input and field.get("default") is not None:
                about.setdefault("defaults", {})[name] = json.dumps(field["default"])
    if schema.get("items"):
        return [f"list of {each}" for each in _describe(schema["items"], f"{path}[]", *rest)]
    types = schema.get("format") or schema.get("type", "anything")
    return types if isinstance(types, list) else [types]


def status_fields(value, path=""):
    """The JSON type of every field that is not null."""
    if isinstance(value, list):
        return {k: v for each in value for k, v in status_fields(each, f"{path}[]").items()}
    if isinstance(value, dict) and path not in _MESSAGES_IN_STATUS:
        inner = [status_fields(each, f"{path}.{key}".lstrip(".")) for key, each in value.items()]
        return {k: v for each in inner for k, v in each.items()}
    return {} if value is None else {path: _JSON_TYPES[type(value)]}


def metrics(text):
    """A new label would split the series of existing queries, so the label names are fixed."""
    described = {}
    for family in text_string_to_metric_families(text):
        if not family.name.startswith("gridpab") or family.name.endswith("_created"):
            continue
        names = sorted({name for sample in family.samples for name in sample.labels})
        name = family.name + "_total" * (family.type == "counter")
        about = described[name] = {"type": family.type, "labels": " ".join(names)}
        for label in names if name != "gridpab_info" else ():
            values = [each.labels[label] for each in family.samples if label in each.labels]
            about[label] = list(dict.fromkeys(values))
    return described
