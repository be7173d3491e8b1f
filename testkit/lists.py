"""A small network with the ids of a RAW file, and what a contingency list makes of it."""

import gridpab
from testkit.grids import changed, unit

# Number, name, kV, area, zone and load.
_BUSES = [
    (1, "NORTH", 400, 1, 1, 0),
    (2, "SOUTH 2", 400, 1, 2, 0),
    (3, "EAST", 220, 1, 2, 150),
    (4, "EAST", 110, 2, 2, 100),
    (5, "WEST", 20, 2, 3, 50),
]
_STAR = "T-2-4-5-1-star"
_BRANCHES = {
    **{"L-1-2-1": (1, 2), "L-1-2-B": (1, 2), "T-1-3-1": (1, 3), "L-3-2-1": (3, 2)},
    **{"L-3-4-1": (3, 4), "L-4-5-1": (4, 5)},
    **{"T-2-4-5-1-hv": (2, _STAR), "T-2-4-5-1-mv": (4, _STAR), "T-2-4-5-1-lv": (5, _STAR)},
}
WINDINGS = "T-2-4-5-1-hv T-2-4-5-1-mv T-2-4-5-1-lv"
NETWORK = gridpab.Network.model_validate(
    {
        "buses": [
            *(
                dict(zip(("id", "name", "base_kv", "area", "zone", "load_mw"), bus, strict=True))
                for bus in _BUSES
            ),
            {"id": _STAR},
        ],
        "branches": [
            {"id": id, "from_bus": start, "to_bus": end, "reactance_pu": 0.1, "rating_mw": 400}
            for id, (start, end) in _BRANCHES.items()
        ],
        "generators": [
            {"id": "B1-G1", "name": "Coal", "bus": 1},
            {"id": "B1-G2", "bus": 1},
            {"id": "B2-GW", "bus": 2},
            {"id": "B4-G1", "bus": 4},
        ],
        "injections": [
            {"id": "TwoTerminalDc-Sound-from", "name": "Sound", "bus": 1, "p_mw": -30},
            {"id": "TwoTerminalDc-Sound-to", "name": "Sound", "bus": 4, "p_mw": 30},
        ],
    }
)
BASE_POINT = gridpab.BasePoint.model_validate(
    {
        "interval_start": "2026-03-02T18:00:00Z",
        "interval_s": 300,
        "units": [
            unit("Coal", 1, 150, 30, 30, participation=2),
            unit("B4-G1", 4, 50, 30, 30, participation=1),
        ],
        "plants": [{"id": "B2-GW", "forecast_mw": 100}],
    }
)


class Applied:
    """Writes files, given by their endings, and adds their list to a base point that must hold.

    `used` has the ids of all that each contingency takes, and `left_out` the reasons.
    """

    def __init__(self, folder, network=NETWORK, base_point=BASE_POINT, fields=None, **texts):
        paths = [folder / f"list.{ending}" for ending in texts]
        for path, text in zip(paths, texts.values(), strict=True):
            path.write_bytes(text if isinstance(text, bytes) else text.encode())
        listed = gridpab.read_contingencies(paths, network)
        found = self.base_point = listed.apply(changed(base_point, **fields or {}))
        gridpab.Solver(network).validate(changed(found))
        self.used = {c.id: " ".join(c.branches + c.units + c.links) for c in found.contingencies}
        self.left_out = {each.id: each.reason for each in found.contingencies_left_out}
        self.notes = "\n".join(listed.notes)
