"""Six minutes of a control room, through the real broker and process."""

import msgpack

from testkit.control_room import TROUBLES, ControlRoom
from testkit.rabbit import wait_for
from testkit.referee import DEADBAND_MW, Referee
from testkit.streams import NETWORK

CHECK_EVERY_S = 12


def test_the_page_and_the_alerts_satisfy_the_referee(serve, client):
    troubles = tuple(each for each in TROUBLES if each != "frozen")
    room = ControlRoom(3, 380, troubles=troubles, gust_s=170, wrong_by_s=30)
    served, referee = serve("--deadband", DEADBAND_MW, "--stale-telemetry", 600), Referee(room)
    channel, marks, checked_s = client.connection.channel(), 0, 0

    def catch_up():
        """A refused input's rejection comes after the outputs of all inputs before it."""
        channel.basic_publish("gridpab", f"in.{client.area}.mark", msgpack.packb(marks))
        wait_for(lambda: client.poll() or len(outputs("rejection")) > marks, "the mark")

    def outputs(kind):
        return list({each["id"]: each for each in client.outputs(kind)}.values())

    client.send("network", NETWORK)
    for event in room.events():
        if event.kind == "restart":
            served.kill()
            served.start()
        else:
            body = msgpack.packb(event.fields, default=float)
            channel.basic_publish("gridpab", f"in.{client.area}.{event.kind}", body)
        referee.receive(event)
        if event.arrives_s > checked_s + CHECK_EVERY_S:
            catch_up()
            marks, checked_s = marks + 1, event.arrives_s
            last = {each["episode"]: each for each in outputs("alert")}.values()
            open_kinds = [each["kind"] for each in last if each["state"] != "cleared"]
            referee.check(served.status()["state"], open_kinds)
    catch_up()
    referee.conclude(outputs("alert"))
    assert min(referee.counts[f"shown {state}"] for state in ("inside", "outside", "unknown")) > 0
    assert len(outputs("rejection")) == marks + 1
