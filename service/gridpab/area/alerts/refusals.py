"""Alerts on a base point or network that is known to be out of date, as its successor was refused.

A refusal is remembered while its interval is past too, since the present can go back.
"""

from collections.abc import Sequence

from gridpab.area.intervals import MOST_INTERVALS, Interval, time_label
from gridpab.area.records import US_PER_S, Origin, RefusedRecord
from gridpab.area.state import State
from gridpab.errors import Fault
from gridpab.messages.claims import BasePointClaim

_NETWORK_KEY = "stale_network"
_LONGEST_REASON = 300


class Refusals:
    def __init__(self, state: State) -> None:
        self._state = state
        self._refused = state.progress.refused_base_points

    def base_point_refused(self, claim: BasePointClaim, reason: str, origin: Origin) -> None:
        state, start_us = self._state, claim.start_us
        held, before = state.intervals.starting(start_us), self._refused.get(start_us)
        if claim.advisory:
            # It would never have given inside.
            return
        least = max(
            held.revision if held and not held.advisory else 0, before.revision if before else 0
        )
        if claim.revision is not None and claim.revision < least:
            return
        if state.window.is_beyond_horizon(start_us):
            return
        length_s = claim.length_s or (held.length_s if held else state.usual_interval_s)
        end_us = max(start_us + length_s * US_PER_S, held.end_us if held else start_us)
        revision = least if claim.revision is None else claim.revision
        self._refused[start_us] = RefusedRecord(
            end_us=end_us, revision=revision, reason=reason, reference=origin.reference
        )
        if len(self._refused) > MOST_INTERVALS:
            oldest = min(self._refused)
            dropped_us = oldest if self._is_past(self._refused[oldest]) else max(self._refused)
            self._forget(dropped_us, "Too many base points were refused to follow this one.")

    def base_point_taken(self, interval: Interval) -> None:
        refused = self._refused.get(interval.start_us)
        if refused and interval.rank >= (True, refused.revision):
            self._forget(interval.start_us, f"There is a usable base point for {interval.label}.")

    def network_refused(self, reason: str) -> None:
        self._state.progress.refused_network = reason

    def network_taken(self) -> None:
        self._state.progress.refused_network = None

    def input_set_aside(self, origin: Origin, reason: str) -> None:
        named = f" {origin.message_id!r}" if origin.message_id else ""
        summary = f"The message{named} on {origin.routing_key} was set aside: {reason}."
        time_us = self._state.clock_us or int(origin.received_at * US_PER_S)
        key = f"input_set_aside/{origin.routing_key}"
        self._state.ledger.report(key, time_us, None, summary, origin.digest, origin.reference)

    def input_taken(self, origin: Origin) -> None:
        summary = "A later message of its kind has been taken."
        self._state.ledger.keep(f"input_set_aside/{origin.routing_key}", None, summary)

    def review(self) -> None:
        """Brings the alerts into line with what is remembered and with the present."""
        state = self._state
        dropped_us = state.progress.dropped_until_us
        for start_us, refused in list(self._refused.items()):
            if state.window.is_beyond_horizon(start_us):
                self._forget(start_us, "The refused base point is over a day ahead of the others.")
            elif self._is_past(refused):
                summary = "The interval of the refused base point is past."
                state.ledger.clear(_key(start_us), refused.end_us, None, summary)
                if dropped_us is not None and refused.end_us <= dropped_us:
                    del self._refused[start_us]
            else:
                summary = (
                    f"A base point for {time_label(start_us)} was refused ({refused.reason}), so "
                    "it is not known whether the plants are inside. Send it again, corrected, as "
                    f"revision {refused.revision} or higher."
                )
                self._keep_open(_key(start_us), start_us, summary, refused.reference)
        self._review_network()

    def _review_network(self) -> None:
        state, live = self._state, self._state.present.newest
        time_us = live.time_us if live else state.progress.last_base_point_us
        if time_us is None:
            return
        if (reason := state.progress.refused_network) is None:
            state.ledger.clear(_NETWORK_KEY, time_us, None, "There is a usable network again.")
            return
        summary = (
            f"A network was refused ({reason}), so it is not known whether the plants are inside. "
            "Send it again, corrected, or send the previous one to confirm that."
        )
        self._keep_open(_NETWORK_KEY, time_us, summary)

    def _keep_open(
        self, key: str, time_us: int, summary: str, reference: str | None = None
    ) -> None:
        alert, intervals = self._state.ledger.open.get(key), self._state.intervals
        if alert is None or alert.summary != summary:
            interval = intervals.starting(time_us) or intervals.covering(time_us)
            self._state.ledger.report(
                key, time_us, interval, summary, (time_us, summary), reference
            )

    def _is_past(self, refused: RefusedRecord) -> bool:
        passed_us = self._state.passed_us
        return passed_us is not None and refused.end_us <= passed_us

    def _forget(self, start_us: int, summary: str) -> None:
        del self._refused[start_us]
        held = self._state.intervals.starting(start_us)
        self._state.ledger.clear(_key(start_us), start_us, held, summary, held and held.digest)


def gist(faults: Sequence[Fault]) -> str:
    return str(faults[0])[:_LONGEST_REASON]


def _key(start_us: int) -> str:
    return f"stale_base_point/{start_us}"
