"""A control room's inputs on the three-bus grid, with the troubles of a real one.

Half of the plants are at bus 1 and half at bus 2. Times are seconds from `streams.at(0)`.
"""

import heapq
import random
from dataclasses import dataclass, field

import numpy as np

from testkit.streams import at

SCAN_S, INTERVAL_S, LOOK_AHEADS = 2, 300, 12
LOAD_MW, RATING_MW = 220, 80
TROUBLES = ("silent", "null", "suspect", "frozen", "late", "revised", "trip", "backfill")
TROUBLES += ("wrong clock", "restart")
_LASTS_S = {"silent": 150, "null": 60, "suspect": 60, "frozen": 400, "wrong clock": 20, "late": 30}


@dataclass(order=True)
class Event:
    """`time_s` is the true time of a scan, whatever its stamp says."""

    arrives_s: float
    kind: str = field(compare=False)
    fields: dict = field(compare=False, default_factory=dict)
    time_s: float = field(compare=False, default=0.0)
    is_misdated: bool = field(compare=False, default=False)


@dataclass
class Spell:
    trouble: str
    start_s: float
    end_s: float
    plant: int


class ControlRoom:
    """`repeats` is how often each of `troubles` strikes. A gust comes every `gust_s` or so."""

    def __init__(
        self, seed, seconds, plants=40, troubles=TROUBLES, repeats=1, gust_s=400, wrong_by_s=1200
    ):
        self.seconds, self.wrong_by_s = seconds, wrong_by_s
        self.plants = [f"W{number}" for number in range(plants)]
        self.at_bus_1 = np.arange(plants) < plants // 2
        self.capacity_mw = 320 / plants
        self._chance = chance = random.Random(seed)
        self.true_mw = self._wind(np.random.default_rng(seed), gust_s)
        self.spells = []
        for trouble in troubles * repeats:
            lasts_s = _LASTS_S.get(trouble, 0)
            start_s = chance.uniform(20, max(21, seconds - lasts_s - 20))
            if trouble == "late":
                start_s = INTERVAL_S * max(1, start_s // INTERVAL_S)
            self.spells.append(Spell(trouble, start_s, start_s + lasts_s, chance.randrange(plants)))

    def output_mw(self, time_s):
        return self.true_mw[int(max(time_s, 0) // SCAN_S)]

    def events(self):
        """In the order of their arrival."""
        scans = [self._scans(plant) for plant in range(len(self.plants))]
        return heapq.merge(sorted(self._other_events()), *scans)

    def _wind(self, rng, gust_s):
        """Slow swings, a little noise, and gusts and lulls that leave the region for a minute."""
        times_s = np.arange(0, self.seconds + INTERVAL_S, SCAN_S)[:, None]
        count = len(self.plants)
        share = 1 + 0.04 * np.sin(times_s / 700 + rng.uniform(0, 6, count))
        for middle_s in np.arange(gust_s / 2, self.seconds, gust_s) if gust_s else ():
            shape = np.clip(1.5 - np.abs(times_s - middle_s - rng.uniform(-80, 80)) / 30, 0, 1)
            share += shape * rng.choice([0.8 * self.at_bus_1, np.full(count, -0.42)])
        return (120 / count * share + rng.normal(0, 0.05 / count**0.5, share.shape)).round(5)

    def _scans(self, plant):
        chance, name = random.Random(self._chance.random()), self.plants[plant]
        spells = [s for s in self.spells if s.plant == plant or s.trouble == "wrong clock"]
        phase_s = chance.uniform(0, SCAN_S)
        for scan in range(int(self.seconds // SCAN_S) - 1):
            time_s = round(max(0, phase_s + SCAN_S * scan + chance.uniform(-0.2, 0.2)), 3)
            now = {s.trouble: s for s in spells if s.start_s <= time_s < s.end_s}
            if "silent" in now:
                continue
            measured_s = now["frozen"].start_s if "frozen" in now else time_s
            mw = None if "null" in now else float(self.output_mw(measured_s)[plant])
            stamp_s = time_s + self.wrong_by_s * ("wrong clock" in now)
            fields = {"time": at(stamp_s).isoformat(), "actual_mw": {name: mw}}
            if "suspect" in now:
                fields["quality"] = {name: "suspect"}
            arrives_s = time_s + chance.uniform(0.02, 0.6)
            yield Event(arrives_s, "telemetry", fields, time_s, "wrong clock" in now)

    def _other_events(self):
        late_s = {s.start_s: s.end_s for s in self.spells if s.trouble == "late"}
        for run, start_s in enumerate(range(0, int(self.seconds), INTERVAL_S)):
            sent_s = late_s.get(start_s, start_s - 20)
            for ahead in range(LOOK_AHEADS + 1):
                fields = self._base_point(start_s + ahead * INTERVAL_S, run if ahead else 0)
                yield Event(sent_s + ahead / 100, "base_point", fields | {"advisory": ahead > 0})
        for number, spell in enumerate(sorted(self.spells, key=lambda s: s.start_s), start=1):
            start_s = spell.start_s // INTERVAL_S * INTERVAL_S
            if spell.trouble == "revised":
                yield Event(
                    spell.start_s, "base_point", self._base_point(start_s, number, up_mw=24)
                )
            elif spell.trouble == "trip":
                fields = self._base_point(start_s, number, lost_mw=45) | {"losses_mw": 0}
                yield Event(spell.start_s, "base_point", fields)
            elif spell.trouble == "backfill":
                yield Event(spell.start_s, "odps", self._backfill(spell.start_s))
            elif spell.trouble == "restart":
                yield Event(spell.start_s, "restart")

    def _base_point(self, start_s, revision, up_mw=30, lost_mw=0):
        forecast_mw = 120 / len(self.plants) * (1 + 0.02 * np.sin(start_s + revision))
        unit = {"id": "G", "bus": 3, "reserve_up_mw": up_mw, "reserve_down_mw": 60}
        return {
            "interval_start": at(start_s).isoformat(),
            "interval_s": INTERVAL_S,
            "revision": revision,
            "units": [unit | {"p_mw": LOAD_MW - forecast_mw * len(self.plants) - lost_mw}],
            "plants": [
                {"id": id, "bus": 2 - int(is_at_1)}
                | {"forecast_mw": forecast_mw, "capacity_mw": self.capacity_mw}
                for id, is_at_1 in zip(self.plants, self.at_bus_1, strict=True)
            ],
        }

    def _backfill(self, now_s):
        """A historian's export that runs an hour past the present, with rows inside and outside."""
        times_s = np.arange(now_s - 86_400, now_s + 3600, INTERVAL_S)
        totals_mw = np.resize([0, 5, -50, 10, -5, 15, -15], len(times_s))
        rows = np.outer(totals_mw, np.full(len(self.plants), 1 / len(self.plants)))
        times = [at(each).isoformat() for each in times_s]
        return {"plants": self.plants, "times": times, "error_mw": rows.tolist(), "history": True}
