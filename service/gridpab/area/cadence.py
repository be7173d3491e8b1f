"""How long the feed may be silent before it counts as dead, learnt from its own times."""

from math import ceil

from gridpab.area.records import US_PER_S, CadenceRecord

SHORTEST_LIMIT_S = 10.0
_GAPS_ALLOWED = 3
_STEPS_TO_LEARN, _SPAN_TO_LEARN_S = 5, 8.0
_MEMORY_US = 300 * US_PER_S


class Cadence:
    """It keeps the longest gap of this five minutes and of the five before."""

    def __init__(self, record: CadenceRecord, hold_s: float) -> None:
        self._record, self._hold_s = record, hold_s

    def limit_s(self, longest_s: float) -> float:
        record = self._record
        allowed_s = _GAPS_ALLOWED * max(record.gaps_s)
        if self._has_learnt:
            return min(longest_s, max(allowed_s, SHORTEST_LIMIT_S))
        return min(longest_s, max(allowed_s, self._hold_s)) if record.scanned else longest_s

    def is_fast(self, interval_s: float) -> bool:
        """Whether several points come in an interval."""
        return 0 < 2 * max(self._record.gaps_s) <= interval_s

    def note(self, time_us: int, step_s: float, *, scanned: bool, oldest_s: float = 0.0) -> None:
        """`oldest_s` is the age of the oldest value held.

        A feed by exception shows in that age, and may be silent for as long as values are held.
        """
        record = self._record
        if scanned > record.scanned or (record.scanned > scanned and step_s > self._hold_s):
            record.scanned, record.steps, record.span_s = scanned, 0, 0.0
            record.gaps_s = record.longest_s = 0.0, 0.0
            return
        if not step_s:
            return
        gap_s = self._usual_s(time_us, step_s) if self._has_learnt else self._learn(time_us, step_s)
        gap_s = max(gap_s, min(oldest_s, self._hold_s / _GAPS_ALLOWED))
        if gap_s and not 0 <= time_us - record.since_us < _MEMORY_US:
            record.since_us, record.gaps_s = time_us, (record.gaps_s[1], 0.0)
        record.gaps_s = record.gaps_s[0], max(record.gaps_s[1], gap_s)

    def _usual_s(self, time_us: int, step_s: float) -> float:
        """One outage must not teach that the feed is slow, but a second soon after does."""
        if step_s <= (limit_s := self.limit_s(step_s)):
            return step_s
        last_us, self._record.overdue_us = self._record.overdue_us, time_us
        since_us = None if last_us is None else time_us - int(step_s * US_PER_S) - last_us
        return limit_s if since_us is not None and since_us < _MEMORY_US else 0.0

    def _learn(self, time_us: int, step_s: float) -> float:
        """The longest of the first steps counts until there are enough to call it an outage."""
        record = self._record
        record.steps, record.span_s = record.steps + 1, record.span_s + step_s
        _, second_s, longest_s = sorted([*record.longest_s, step_s])
        record.longest_s = second_s, longest_s
        if not self._has_learnt:
            return step_s
        record.since_us, record.gaps_s = time_us, (0.0, second_s)
        return self._usual_s(time_us, longest_s)

    @property
    def _has_learnt(self) -> bool:
        return self._record.steps >= _STEPS_TO_LEARN and self._record.span_s >= _SPAN_TO_LEARN_S


def step_of(advance_us: int, waited_s: float) -> float:
    """The step in the points' times or, where they arrive in bursts, the wait between those."""
    advance_s = advance_us / US_PER_S
    # In whole tens, so that instances which hear alike agree.
    return 10.0 * ceil(waited_s / 10) if waited_s > 2 * advance_s + 5 else advance_s
