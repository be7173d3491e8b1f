"""The fields of the six messages, and how they travel."""

from testkit.promises import scenes
from testkit.promises.surfaces import OUTPUTS, broken, messages, released


def test_every_released_field_keeps_its_type_default_and_values():
    assert broken(released("messages"), messages()) == []


def test_outputs_carry_every_released_field_and_property(serve, client):
    serve()
    client.send("network", scenes.NETWORK)
    client.send("base_point", scenes.base_point(), message_id="dispatch")
    client.send("odps", scenes.points({10: scenes.OVERLOAD}))
    client.send("odps", b"{}", content_type="application/json", correlation_id="empty")
    for kind, cause in zip(OUTPUTS, ("dispatch", "dispatch", "empty"), strict=True):
        body = client.expect(kind)
        stamped = next(each[2] for each in client.received if each[1] is body)
        assert body.keys() >= released("messages")[kind][kind]["types"].keys()
        assert (stamped.type, stamped.message_id, stamped.correlation_id) == (
            kind,
            body["id"],
            cause,
        )
        assert (stamped.content_type, stamped.delivery_mode) == ("application/msgpack", 2)
