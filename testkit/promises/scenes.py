"""Inputs as plain data, and what a real service is taken through to show its promises.

The grid is that of `grids.triangle`, written out so that it needs nothing of gridpab. With errors
(w1, w2), inside means -30 <= w1 + w2 <= 40 and (2 w1 + w2) / 3 <= 20.
"""

from datetime import datetime, timedelta

from testkit.promises.surfaces import ROUTES, metrics, status_fields

NETWORK = {
    "name": "Triangle",
    "buses": [{"id": 1}, {"id": 2}, {"id": 3, "load_mw": 220, "reference": True}],
    "branches": [
        {"id": "a", "from_bus": 1, "to_bus": 3, "reactance_pu": 0.1, "rating_mw": 80},
        {"id": "b", "from_bus": 2, "to_bus": 3, "reactance_pu": 0.1},
        {"id": "c", "from_bus": 1, "to_bus": 2, "reactance_pu": 0.1},
    ],
}
INSIDE, OVERLOAD, SHORTFALL = [1.0, -2.0], [36.0, 0.0], [-20.0, -20.0]
STORE_AREA = "frozen"
# Later than all that the frozen stores hold.
RECOVERY_S = 6000


def at(seconds):
    time = datetime.fromisoformat("2026-07-05T14:00:00Z") + timedelta(seconds=seconds)
    return f"{time:%Y-%m-%dT%H:%M:%SZ}"


def base_point(start_s=0, forecasts_mw=(60, 60), **fields):
    unit = {"id": "G", "bus": 3, "p_mw": 100, "reserve_up_mw": 30, "reserve_down_mw": 40}
    plants = [
        {"id": f"W{bus}", "bus": bus, "forecast_mw": forecast_mw, "capacity_mw": 150}
        for bus, forecast_mw in enumerate(forecasts_mw, start=1)
    ]
    interval = {"interval_start": at(start_s), "interval_s": 300}
    return interval | {"units": [unit], "plants": plants} | fields


def points(rows, column="error_mw"):
    """`rows` maps seconds from the start to a row."""
    return {"plants": ["W1", "W2"], "times": list(map(at, rows)), column: list(rows.values())}


def tour(service, client):
    """Takes a new service through every state, and describes what it serves over HTTP."""
    seen = [service.wait_status(state="unknown")]
    client.send("network", NETWORK)
    client.send("odps", points({-3600: SHORTFALL, -3300: INSIDE}))
    client.send("base_point", base_point())
    for seconds, row, state in ((10, INSIDE, "inside"), (20, OVERLOAD, "outside")):
        client.send("odps", points({seconds: row}))
        seen.append(service.wait_status(lambda status: status["boundary_set"], state=state))
    splits = [{"id": "both", "branches": ["a", "c"]}]
    client.send("base_point", base_point(300, contingencies=splits))
    client.send("odps", points({310: INSIDE}))
    seen.append(service.wait_status(lambda status: status["boundary_set"], state="incomplete"))
    return {
        "routes": {path: service.content_type(path) for path in ROUTES},
        "states": {each["state"]: sorted(each) for each in seen},
        "status": {k: v for each in seen for k, v in status_fields(each).items()},
        "verdicts": sorted(set(seen[-1]["window"]["verdicts"])),
        "metrics": metrics(service.get("/metrics")[1]),
    }


def recover(service, client):
    """Sends good inputs to a service on a frozen store, and returns the status that they end in."""
    client.send("network", NETWORK)
    client.send("base_point", base_point(RECOVERY_S))
    for seconds in (10, 20, 30):
        client.send("odps", points({RECOVERY_S + seconds: INSIDE}))

    def is_settled(status):
        window = status["window"]
        return window["error_mw"][-3:] == [INSIDE] * 3

    newest = at(RECOVERY_S + 30)
    return service.wait_status(is_settled, state="inside", live_time=newest, open_alerts=[])
