"""The page, its JSON, the metric and the alerts agree when the inputs leave room for doubt."""

import json
import time
from contextlib import ExitStack
from math import nan

import msgpack
import pytest

from gridpab.area.settings import Settings
from gridpab.messages import codec
from gridpab.runtime.service import Service
from gridpab.runtime.transport import Delivery, LocalTransport
from gridpab.views.status import PAGES
from testkit.grids import changed
from testkit.in_process import InlineWorkers
from testkit.streams import BASE_POINT, INSIDE, NETWORK, OVERLOAD, base_point, points

GAUGE = {"inside": "1.0", "outside": "0.0", "unknown": "nan"}
MISSPELT = base_point(revision=1, outages=["Branch 5"])
BROKEN_NETWORK = changed(NETWORK, buses=[{"id": 1}, {"id": 1}])


def raw(message, **fields):
    """For what the message classes would not let through."""
    return codec.kind_of(message), msgpack.packb(message.model_dump(mode="json") | fields)


class Instance:
    def __init__(self, directory, **settings):
        self._directory, self._settings = directory, Settings(area="north", refresh_s=0, **settings)
        self.stack, self.alerts = ExitStack(), []
        self.restart()

    def restart(self):
        self.stack.close()
        self._transport = LocalTransport("north")
        service = Service(self._settings, self._transport, self._directory, workers=InlineWorkers())
        self.service = self.stack.enter_context(service)

    def send(self, messages):
        for each in messages:
            kind, body = each if isinstance(each, tuple) else raw(each)
            self._transport.deliver(Delivery(f"in.north.{kind}", body, time.time()))
        self.service.settle()
        self.alerts += [m for m in self._transport.receive() if codec.kind_of(m) == "alert"]

    def shown(self):
        self.service.settle()
        status = self.service.status()
        report = json.loads(PAGES["/status.json"](status).body)
        page, state = PAGES["/"](status).body.decode(), report["state"]
        assert f'class="verdict {state}"' in page
        assert str(self.service.metrics.registry.get_sample_value("gridpab_inside")) == GAUGE[state]
        return state, [each["kind"] for each in report["open_alerts"]], report["reasons"], page


class Pair:
    """Two instances on the same inputs, of which one is restarted after each."""

    def __init__(self, steady, restarted):
        self._steady, self._restarted = steady, restarted

    def send(self, *messages):
        """Returns the state and the kinds of the open alerts."""
        for instance in (self._steady, self._restarted):
            instance.send(messages)
        self._restarted.restart()
        state, kinds, reasons, self.page = self._steady.shown()
        assert self._restarted.shown()[:3] == (state, kinds, reasons)
        self.alerts, self.reasons = self._steady.alerts, " ".join(reasons)
        assert [each.id for each in self._restarted.alerts] == [each.id for each in self.alerts]
        return state, *sorted(kinds)


@pytest.fixture
def pair(tmp_path, request):
    both = [Instance(tmp_path / name, **getattr(request, "param", {})) for name in "ab"]
    with both[0].stack, both[1].stack:
        pair = Pair(*both)
        coming = base_point(300), base_point(600)
        assert pair.send(NETWORK, BASE_POINT, *coming, points({1: INSIDE})) == ("inside",)
        yield pair


@pytest.mark.parametrize(
    ("refused", "cause"),
    [
        (MISSPELT, "Branch 5"),
        (raw(base_point(revision=1), outage=["a"]), "did you mean 'outages'"),
        (raw(BASE_POINT, revision="one"), "revision: "),
    ],
)
def test_a_refused_revision_outdates_the_base_point_held(pair, refused, cause):
    assert pair.send(refused, points({2: INSIDE})) == ("unknown", "stale_base_point")
    assert cause in pair.alerts[-1].summary
    assert cause in pair.reasons
    assert pair.send(points({3: OVERLOAD})) == ("outside", "outside_region", "stale_base_point")
    assert cause in pair.reasons
    assert pair.send(base_point(revision=1), points({4: INSIDE})) == ("inside",)


@pytest.mark.parametrize("refused", [BROKEN_NETWORK, ("network", b"\xc1")])
@pytest.mark.parametrize("then", [NETWORK, changed(NETWORK, name="newer")])
def test_a_refused_network_outdates_the_one_held(pair, refused, then):
    assert pair.send(refused, points({301: INSIDE})) == ("unknown", "stale_network")
    assert pair.send(then) == ("inside",)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (lambda s: points({s: (0, None)}), "'W2' has no value"),
        (lambda s: raw(points({s: INSIDE}), error_mw=[[nan, 0]]), "'W1' has the value nan"),
        (lambda s: points({s: INSIDE}, quality=[["good", "bad"]]), "'W2' is flagged bad"),
        (lambda s: points({s: INSIDE}, quality=["invalid"]), "invalid, 'W2' is flagged invalid"),
        (lambda s: points({s: INSIDE}, plants=("W1", "w2")), "no base point has plant 'w2'"),
        (lambda s: raw(points({s: INSIDE}), quality=["BAD"]), "quality[0]"),
    ],
)
def test_rows_that_cannot_be_judged_end_inside_and_the_second_alerts(pair, row, cause):
    assert pair.send(row(2), row(2)) == ("unknown",)
    assert cause in pair.reasons
    assert (pair.send(points({3: INSIDE})), pair.alerts) == (("inside",), [])
    assert pair.send(row(4), row(5), row(6)) == ("unknown", "check_failed")
    assert cause in pair.alerts[0].summary
    assert pair.send(points({7: INSIDE})) == ("inside",)
    assert [each.state for each in pair.alerts] == ["raised", "cleared"]


def test_one_row_stamped_ahead_does_not_hide_a_violation(pair):
    assert pair.send(points({10: OVERLOAD}), points({620: INSIDE})) == ("inside",)
    assert pair.send(points({30: OVERLOAD})) == ("unknown", "outside_region")
    assert pair.send(points({40: OVERLOAD})) == ("outside", "outside_region")
    before = len(pair.alerts)
    assert pair.send(points({50: OVERLOAD}), points({60: OVERLOAD}))[0] == "outside"
    assert len(pair.alerts) == before
    assert pair.send(points({70: INSIDE})) == ("inside",)


@pytest.mark.parametrize(
    ("pair", "row", "awaited"),
    [({}, (29.5, 0), "1 MW"), ({"off_delay_s": 20}, INSIDE, "20 s")],
    indirect=["pair"],
)
def test_the_page_says_what_an_open_alert_waits_for(pair, row, awaited):
    assert pair.send(points({2: OVERLOAD}), points({3: row})) == ("inside", "outside_region")
    assert "waiting to clear" in pair.reasons
    assert awaited in pair.reasons
    assert pair.page.count("waiting to clear") == 2
    assert pair.send(points({4: INSIDE}), points({30: INSIDE})) == ("inside",)
    assert "waiting to clear" not in pair.page
