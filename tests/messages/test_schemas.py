"""What is under schemas/ must be what `python schemas/generate.py` writes."""

import json

import jsonschema
import pytest

from gridpab.messages import codec
from schemas import generate

KINDS = [*codec.INPUTS, *codec.OUTPUTS]
ADVICE = "run `python schemas/generate.py`"


def committed(name):
    return json.loads((generate.DIRECTORY / name).read_text())


def steady(value):
    """Without what may differ in the last digits between builds of the solvers."""
    if isinstance(value, dict):
        hashed = {"id"} if "base_point_revision" in value else set()
        return {key: steady(inner) for key, inner in value.items() if key not in hashed}
    if isinstance(value, list):
        return [steady(inner) for inner in value]
    return round(value, 4) if isinstance(value, float) else value


@pytest.mark.parametrize("kind", KINDS)
def test_the_schema_has_not_drifted_and_accepts_its_example(kind):
    schema = committed(f"{kind}.schema.json")
    assert schema == generate.schemas()[kind], ADVICE
    jsonschema.Draft202012Validator.check_schema(schema)
    jsonschema.validate(committed(f"examples/{kind}.json"), schema)


def test_the_examples_are_what_the_service_answers():
    on_disk = {kind: committed(f"examples/{kind}.json") for kind in KINDS}
    assert steady(on_disk) == steady(generate.examples()), ADVICE


def test_the_schema_refuses_what_the_service_refuses():
    validator = jsonschema.Draft202012Validator(committed("base_point.schema.json"))
    found = {error.validator for error in validator.iter_errors(generate.REFUSED)}
    assert found == {"additionalProperties", "exclusiveMinimum"}
