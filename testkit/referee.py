"""Judges a service on a `ControlRoom`, by its own arithmetic on the true times and outputs."""

from collections import Counter
from datetime import datetime

import numpy as np

from testkit.control_room import INTERVAL_S, LOAD_MW, RATING_MW, SCAN_S
from testkit.streams import at

HOLD_S, FROZEN_S, DEADBAND_MW = 60, 300, 3.0
# A wrong clock is over once its last scan is stale, which takes at most the hold.
RECOVERY_S = HOLD_S + 10
_ROUNDING_MW = 1e-3
_DOUBTS = {"check_failed", "stale_telemetry", "stale_base_point", "stale_network"}


class Referee:
    """Give it each event, ask it to `check` any moment, and `conclude` with all alert events."""

    def __init__(self, room, recovery_s=RECOVERY_S):
        self._room, self._recovery_s = room, recovery_s
        self._place = {plant: number for number, plant in enumerate(room.plants)}
        count = len(room.plants)
        self._mw, self._time_s = np.full(count, np.nan), np.full(count, -np.inf)
        self._same_since_s, self._suspect = np.zeros(count), np.zeros(count, dtype=bool)
        self._to_line = np.where(room.at_bus_1, 2 / 3, 1 / 3)
        self._base_points, self._in_force_from = {}, []
        self._now_s, self._confused_until_s = -np.inf, -np.inf
        self._last_stamp_s, self.counts = np.inf, Counter()

    def receive(self, event):
        fields = event.fields
        if event.kind == "base_point":
            start_s = (datetime.fromisoformat(fields["interval_start"]) - at(0)).total_seconds()
            rank, known = (not fields.get("advisory"), fields["revision"]), self._base_points
            if start_s not in known or rank >= known[start_s][0]:
                known[start_s] = rank, fields["units"][0]
                self._in_force_from.append((event.arrives_s, start_s, fields["units"][0]))
        elif event.kind == "telemetry":
            if event.is_misdated:
                self._confused_until_s = event.time_s + self._recovery_s
                self._last_stamp_s = event.time_s + self._room.wrong_by_s
                # Values that are stamped in the past say nothing about now.
                if self._room.wrong_by_s < 0:
                    return
            ((plant, mw),) = fields["actual_mw"].items()
            place, self._now_s = self._place[plant], max(self._now_s, event.time_s)
            if mw is not None and mw != self._mw[place]:
                self._same_since_s[place] = event.time_s
            self._mw[place], self._time_s[place] = np.nan if mw is None else mw, event.time_s
            self._suspect[place] = "quality" in fields

    def check(self, state, open_kinds):
        """`state` is that of the status page, and `open_kinds` what a subscriber would hold."""
        now_s = self._now_s
        known = self._base_points.get(now_s // INTERVAL_S * INTERVAL_S)
        if known is None:
            assert state == "unknown"
            return
        (is_binding, _), unit = known
        missing = np.isnan(self._mw) | (now_s - self._time_s > HOLD_S + 1e-6)
        still_s = now_s - self._same_since_s
        doubtful = missing | self._suspect | (still_s > FROZEN_S + 2 * SCAN_S)
        says_inside = is_binding and self._room_mw(unit, doubtful) > -_ROUNDING_MW
        says_outside = not missing.any() and self._room_mw(unit, missing) < -_ROUNDING_MW
        shows_inside, moment = state in ("inside", "incomplete"), (now_s, state, open_kinds)
        self.counts["moments"] += 1
        self.counts[f"shown {'inside' if shows_inside else state}"] += 1
        # As true time passes the last wrong stamp, values from then pass for new for one scan.
        if not says_inside and not 0 <= now_s - self._last_stamp_s + 1 <= 2 * SCAN_S:
            assert not shows_inside, moment
            is_starting = np.isinf(self._time_s).any() and now_s < HOLD_S + SCAN_S
            assert is_starting or set(open_kinds) & {"outside_region", *_DOUBTS}, moment
        if now_s < self._confused_until_s:
            return
        if says_outside:
            assert state == "outside", moment
            assert "outside_region" in open_kinds, moment
        maybe_doubtful = doubtful | (still_s > FROZEN_S - 2 * SCAN_S)
        # On the wall clock the next interval begins a moment before its first scan arrives.
        coming = self._base_points.get((now_s + 1) // INTERVAL_S * INTERVAL_S)
        if coming[0][0] and is_binding and self._room_mw(unit, maybe_doubtful) > _ROUNDING_MW:
            assert shows_inside, moment

    def conclude(self, alerts):
        """Each true excursion is alerted, once unless a trouble blurs it, and nothing else is."""
        room, slack_s = self._room, 3 * SCAN_S
        raised = [each for each in alerts if each["state"] == "raised"]
        times_s = [_seconds(each) for each in raised if each["kind"] == "outside_region"]
        blurring = ("silent", "null", "frozen", "wrong clock", "late")
        blurs = [
            (each.start_s - slack_s, each.end_s + self._recovery_s, each.trouble)
            for each in room.spells
            if each.trouble in blurring
        ]
        explained = set()
        for start_s, end_s, is_plain in self._excursions():
            own = [each for each in times_s if start_s - slack_s <= each <= end_s + slack_s]
            explained.update(own)
            if is_plain and not any(a <= end_s and start_s <= b for a, b, _ in blurs):
                assert len(own) == 1, (start_s, end_s, own)
                self.counts["excursions alerted once"] += 1
            else:
                self.counts[f"blurred excursions alerted {len(own)} times"] += 1
        for time_s in set(times_s) - explained:
            true_times_s = time_s, time_s - room.wrong_by_s
            assert any(a <= each <= b for a, b, _ in blurs for each in true_times_s), time_s
            self.counts["alerts on wrong data"] += 1
        for alert in raised:
            self.counts[f"raised {alert['kind']}"] += 1
            if alert["kind"] in {"bad_telemetry", *_DOUBTS}:
                assert self._has_a_trouble(_seconds(alert)), alert

    def _has_a_trouble(self, time_s):
        room = self._room
        return any(
            spell.start_s - 2 * SCAN_S - INTERVAL_S * (spell.trouble == "wrong clock")
            <= each
            <= spell.end_s + self._recovery_s
            for spell in room.spells
            if spell.end_s > spell.start_s
            for each in (time_s, time_s - room.wrong_by_s)
        )

    def _excursions(self):
        """(start, end, whether it is deep and lasting and never nearly back in between)."""
        waiting, units, span = sorted(self._in_force_from, key=lambda each: each[0]), {}, []
        for time_s in np.arange(0, self._room.seconds - 2 * SCAN_S, SCAN_S):
            while waiting and waiting[0][0] <= time_s:
                _, start_s, units[start_s] = waiting.pop(0)
            unit = units[time_s // INTERVAL_S * INTERVAL_S]
            mw = self._room.output_mw(time_s)
            room_mw = self._least_room_mw(unit, mw, mw)
            if room_mw < 1 or (span and room_mw < DEADBAND_MW + 1):
                span.append((time_s, room_mw))
            elif span:
                yield _summed_up(span)
                span = []
        if span:
            yield _summed_up(span)

    def _room_mw(self, unit, unknown):
        low_mw = np.where(unknown, 0, self._mw)
        return self._least_room_mw(unit, low_mw, np.where(unknown, self._room.capacity_mw, low_mw))

    def _least_room_mw(self, unit, low_mw, high_mw):
        return min(
            1.5 * (RATING_MW - self._to_line @ high_mw),
            low_mw.sum() + unit["p_mw"] + unit["reserve_up_mw"] - LOAD_MW,
            LOAD_MW - high_mw.sum() - unit["p_mw"] + unit["reserve_down_mw"],
        )


def _summed_up(span):
    times_s, room_mw = np.array(span).T
    deep = np.flatnonzero(room_mw < -1)
    near = np.flatnonzero(room_mw < 1)
    is_plain = len(deep) > 2 and room_mw[near[0] : near[-1] + 1].max() < DEADBAND_MW - 1
    return times_s[0], times_s[-1], is_plain


def _seconds(alert):
    return (datetime.fromisoformat(alert["observed_at"]) - at(0)).total_seconds()
