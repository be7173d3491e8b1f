"""Validates plain data as a message and words every fault for the sender."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from gridpab.errors import Fault, InputError, suggestion
from gridpab.phrases import and_more

MOST_FAULTS = 200

Message = TypeVar("Message", bound=BaseModel)


def validate(kind: type[Message], data: object) -> Message:
    """`data` as a `kind`, or an InputError that lists what is wrong with it."""
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        found = error.errors(include_url=False, include_context=False)
        faults = [_fault(kind, each) for each in found[:MOST_FAULTS]]
        if len(found) > MOST_FAULTS:
            faults.append(Fault("", f"{and_more(len(found) - MOST_FAULTS)} faults"))
        raise InputError(faults) from None


def steps_to(error: Mapping[str, Any]) -> list[int | str]:
    """The keys and indices that lead to the value that pydantic refused."""
    return [step for step in error["loc"] if step not in ("<keyword>", "<list>")]


def _fault(kind: type[BaseModel], error: Mapping[str, Any]) -> Fault:
    steps = steps_to(error)
    path = "".join(f"[{s}]" if isinstance(s, int) else f".{s[:80]}" for s in steps).lstrip(".")
    if error["type"] == "extra_forbidden":
        hint = suggestion(str(steps[-1])[:80], field_names(kind, steps[:-1]))
        return Fault(path, "unknown field" + (hint or "; your own fields go under 'meta'"))
    return Fault(path, reason_of(error))


def reason_of(error: Mapping[str, Any]) -> str:
    """Why pydantic refused a value, in words that follow the field's name."""
    if error["type"] == "missing":
        return "is required"
    if error["type"] == "model_type":
        return "must be a map of fields"
    reason: str = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
    value = error["input"]
    if error["type"] != "value_error" and (value is None or isinstance(value, int | float | str)):
        reason += f", not {repr(value)[:60]}"
    return reason


def field_names(kind: type[BaseModel], steps: Sequence[int | str]) -> list[str]:
    for step in steps:
        if isinstance(step, str) and step in kind.model_fields:
            kind = _model_within(kind.model_fields[step].annotation) or kind
    return [field.alias or name for name, field in kind.model_fields.items()]


def _model_within(annotation: object) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_within, get_args(annotation))), None)
