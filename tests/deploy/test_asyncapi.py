"""schemas/asyncapi.yaml is valid, and describes what really crosses the broker."""

import json
import warnings

import msgpack
import pytest
import yaml
from jsonschema import Draft7Validator, ValidationError
from referencing import Registry, Resource
from referencing.jsonschema import DRAFT7

from gridpab.messages import codec
from gridpab.runtime.broker.connection import Broker
from gridpab.runtime.broker.sender import Sender
from testkit import streams
from testkit.stack import ROOT

SCHEMAS = ROOT / "schemas"
DOCUMENT = yaml.safe_load((SCHEMAS / "asyncapi.yaml").read_text())
REGISTRY = Registry().with_resources(
    (path.name, Resource(json.loads(path.read_text()), DRAFT7))
    for path in SCHEMAS.glob("*.schema.json")
)
RESOLVER = REGISTRY.resolver_with_root(Resource.opaque(DOCUMENT))


def followed(node):
    return followed(RESOLVER.lookup(node["$ref"]).contents) if "$ref" in node else node


def references(node):
    if isinstance(node, dict) and "$ref" in node:
        yield node
    elif isinstance(node, dict | list):
        for inner in node.values() if isinstance(node, dict) else node:
            yield from references(inner)


def check(action, area, key, body, properties):
    """Finds the operation by its address, as a tool would, and holds the message against it."""
    (operation,) = (
        each
        for each in DOCUMENT["operations"].values()
        if each["action"] == action
        and followed(each["channel"])["address"].format(area=area) == key
    )
    (message,) = map(followed, operation["messages"])
    # The dialect that the document states, not the one that the file does.
    schema = {k: v for k, v in followed(message["payload"]["schema"]).items() if k != "$schema"}
    Draft7Validator.check_schema(schema)
    Draft7Validator(schema).validate(body)
    given = {name: value for name, value in vars(properties).items() if value is not None}
    Draft7Validator(followed(message["headers"])).validate(given)
    assert properties.type == message["bindings"]["amqp"]["messageType"]
    assert properties.content_type == DOCUMENT["defaultContentType"]
    wanted = followed(operation["bindings"])["amqp"].get("deliveryMode")
    assert wanted in (None, properties.delivery_mode)


def test_the_document_is_asyncapi_3():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        from asyncapi3 import AsyncAPI3
    assert AsyncAPI3.model_validate(DOCUMENT).asyncapi == "3.0.0"
    with pytest.raises(ValueError, match="action"):
        AsyncAPI3.model_validate(yaml.safe_load(yaml.dump(DOCUMENT).replace(": send", ": emit")))


def test_every_reference_resolves_and_every_message_is_there():
    assert all(map(followed, references(DOCUMENT)))
    addresses = {
        (each["action"], followed(each["channel"])["address"])
        for each in DOCUMENT["operations"].values()
    }
    inputs = {("receive", f"in.{{area}}.{kind}") for kind in codec.INPUTS}
    assert addresses == inputs | {("send", f"out.{{area}}.{kind}") for kind in codec.OUTPUTS}


def test_real_messages_match_it_and_name_what_they_answer(amqp_url, area, serve, client):
    serve("--dne")
    tap = client.channel.queue_declare("", exclusive=True).method.queue
    client.channel.queue_bind(tap, "gridpab", f"*.{area}.*")
    with Sender(Broker(url=amqp_url), area) as sender:
        sender.send(streams.NETWORK)
        base_point_id = sender.send(streams.base_point(revision=7, contingencies="all"))
        sender.send(streams.history(streams.INSIDE, streams.SHORTFALL))
        sender.send(streams.scan(10, W1=96, W2=60))
        refused_id = sender.send(streams.base_point(300, outages=["no such line"]))
    client.expect("boundaries", lambda body: body["odps"]["total"] == 3, base_point_revision=7)
    client.expect("alert", kind="outside_region")
    client.expect("rejection")

    kinds = set()
    while (delivery := client.channel.basic_get(tap, auto_ack=True))[0]:
        method, properties, body = delivery
        key, body = method.routing_key, msgpack.unpackb(body)
        action = "receive" if key.startswith("in.") else "send"
        check(action, area, key, body, properties)
        kinds.add(properties.type)
        if action == "send":
            assert properties.message_id == body["id"]
            on_refusal = properties.type == "rejection" or body.get("kind") == "stale_base_point"
            answered = refused_id if on_refusal else base_point_id
            assert properties.correlation_id == answered
            with pytest.raises(ValidationError):
                check(action, area, key, body | {"area": 5}, properties)
    assert kinds == {*codec.INPUTS, *codec.OUTPUTS}
