"""The routes, the fields and states of `/status.json`, and the metrics."""

from testkit.promises.scenes import tour
from testkit.promises.surfaces import broken, released


def test_every_released_route_field_state_and_metric_is_kept(serve, client):
    assert broken(released("http"), tour(serve(), client)) == []
