"""Writes a JSON Schema and an example for each message: `python schemas/generate.py`.

The schemas come from the classes that the service validates with. The example outputs are what the
service answers to the example inputs, with the measured `timing` and `effort` set to zero.
"""

import json
import tempfile
from pathlib import Path

from gridpab.area.settings import Settings
from gridpab.messages import codec
from gridpab.messages.boundaries import BoundarySet, Effort, Timing
from gridpab.runtime import logs
from gridpab.runtime.service import Service
from gridpab.runtime.transport import Delivery, LocalTransport

DIRECTORY = Path(__file__).parent
AREA = "north"
INPUTS = {
    "network": {
        "name": "Three buses",
        "buses": [{"id": 1}, {"id": 2}, {"id": 3, "load_mw": 220, "reference": True}],
        "branches": [
            {"id": "line-a", "from_bus": 1, "to_bus": 3, "reactance_pu": 0.1, "rating_mw": 80},
            {"id": "line-b", "from_bus": 2, "to_bus": 3, "reactance_pu": 0.1},
            {"id": "line-c", "from_bus": 1, "to_bus": 2, "reactance_pu": 0.1},
        ],
    },
    "base_point": {
        "interval_start": "2026-07-05T14:00:00Z",
        "interval_s": 300,
        "units": [{"id": "G1", "bus": 3, "p_mw": 100, "reserve_up_mw": 30, "reserve_down_mw": 40}],
        "plants": [
            {"id": "W1", "bus": 1, "forecast_mw": 60, "capacity_mw": 120},
            {"id": "W2", "bus": 2, "forecast_mw": 60, "capacity_mw": 120},
        ],
        "meta": {"source": "dispatch run 841"},
    },
    "odps": {
        "plants": ["W1", "W2"],
        "times": [f"2026-07-05T{time}:00Z" for time in ("13:45", "13:50", "13:55")],
        "error_mw": [[4.5, -2], [-21, -14.5], [None, 3]],
        "history": True,
    },
    "telemetry": {
        "time": "2026-07-05T14:01:00Z",
        "actual_mw": {"W1": 96, "W2": 60},
        "quality": {"W1": "good"},
    },
}
REFUSED = INPUTS["base_point"] | {"interval_s": -300, "outage": ["line-b"]}


def schemas() -> dict[str, dict]:
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return {
        kind: dialect | _with_standard_bounds(model.model_json_schema())
        for kind, model in (codec.INPUTS | codec.OUTPUTS).items()
    }


def _with_standard_bounds(schema):
    """pydantic keeps its own names for bounds that follow a validator."""
    names = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
    if isinstance(schema, dict):
        return {names.get(key, key): _with_standard_bounds(inner) for key, inner in schema.items()}
    return list(map(_with_standard_bounds, schema)) if isinstance(schema, list) else schema


def examples() -> dict[str, dict]:
    transport = LocalTransport(AREA)
    with (
        tempfile.TemporaryDirectory() as state,
        Service(Settings(area=AREA), transport, state) as s,
    ):
        sent = [(kind, INPUTS[kind]) for kind in ("network", "odps", "base_point", "telemetry")]
        for number, (kind, fields) in enumerate([*sent, ("base_point", REFUSED)], start=1):
            body = json.dumps(fields).encode()
            transport.deliver(Delivery(f"in.{AREA}.{kind}", body, 0, codec.JSON, f"ems-{number}"))
            s.settle()
    found = dict(INPUTS)
    for output in transport.receive():
        if isinstance(output, BoundarySet):
            output = output.model_copy(update={"timing": Timing(solve_s=0), "effort": Effort()})
            found.pop("boundaries", None)
        found.setdefault(codec.kind_of(output), output.model_dump(mode="json"))
    return found


def main() -> None:
    logs.configure("error")
    (DIRECTORY / "examples").mkdir(exist_ok=True)
    for name, contents in (("{}.schema.json", schemas()), ("examples/{}.json", examples())):
        for kind, content in contents.items():
            (DIRECTORY / name.format(kind)).write_text(json.dumps(content, indent=2) + "\n")


if __name__ == "__main__":
    main()
