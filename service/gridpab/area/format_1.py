"""Brings the `progress` record of store format 1 up to date. Its other records are read as is."""

import json

import numpy as np

from gridpab.area.intervals import Intervals
from gridpab.area.records import Now, Progress, ReadingRecord
from gridpab.area.samples import Sample
from gridpab.area.window import STORED_FLOAT, Window


def migrate(
    body: bytes, progress: Progress, window: Window, intervals: Intervals, now: Now
) -> None:
    old = json.loads(body)
    if "trust" not in old:
        return
    # Format 1 took a deficit off the load, so each forecast is to be checked again.
    for interval in intervals:
        interval.record.forecast_outside = True
    present, live = progress.present, old["live"]

    def reading(time_us: int, lack: str = "it is no longer held") -> ReadingRecord:
        sample, interval = Sample(time_us, refused=lack), intervals.covering(time_us)
        if row := window.get(time_us):
            mw = np.frombuffer(row.mw, STORED_FLOAT)
            sample = Sample(time_us, row.layout.plants, mw, row.layout.actual)
        elif live and live["time_us"] == time_us and live["error_mw"] and interval:
            sample = Sample(time_us, interval.plants, np.array(live["error_mw"]))
        received_at = live["received_at"] if live else now.wall_s
        return ReadingRecord(sample=sample.record(), received_at=received_at)

    present.heard_us = old["heard_us"]
    if live:
        present.newest, present.heard_at = reading(live["time_us"]), live["received_at"]
        present.anchor = live["time_us"], live["received_at"]
        aside, run = old.get("aside"), old.get("run")
        if aside and not aside["inside"]:
            present.newest, present.stray = reading(aside["time_us"]), present.newest
        elif run and not run["inside"]:
            present.stray = reading(run["time_us"])
        if present.stray:
            present.run, present.run_us = 1, present.stray.sample.time_us
    elif old["last_base_point_us"] is not None:
        present.anchor = old["last_base_point_us"], now.wall_s
    unusable = {int(at): why for at, why in old.get("unusable", {}).get("reasons", {}).items()}
    if times_us := [at for at in sorted(unusable) if intervals.nearest(at)]:
        sample = Sample(times_us[-1], refused=f"it {unusable[times_us[-1]]}")
        present.ahead = ReadingRecord(sample=sample.record(), received_at=now.wall_s)
        progress.failing_us = times_us
    elif present.heard_us is not None and (not live or present.heard_us > live["time_us"]):
        present.ahead = reading(present.heard_us)
