"""Drives an Area by hand: no threads, no broker and no clock but the test's."""

import math
from itertools import groupby

from gridpab.area.area import Area
from gridpab.area.records import Changes, Now, Origin, digest_of, unpack_input
from gridpab.area.settings import Settings
from gridpab.area.standing import Working, standing
from gridpab.errors import InputError
from gridpab.messages import codec
from gridpab.messages.base_point import BasePoint
from gridpab.messages.claims import NetworkClaim
from gridpab.messages.network import Network
from gridpab.runtime.workers.solve_job import with_outlook
from gridpab.solver.solver import Solver
from gridpab.solver.types import Options
from testkit.referee import DEADBAND_MW, Referee
from testkit.streams import NETWORK, at


class Timeline:
    """The wall clock shows `streams.at(clock_s)`."""

    def __init__(self, *messages, make=None, **settings):
        defaults = {"area": "test", "refresh_s": 0, "options": Options(confidence=False)}
        self.settings, self._make = Settings(**defaults | settings), make
        self.saved, self.outputs, self.clock_s = Changes(), [], 0.0
        self._start_s, self._solvers = at(0).timestamp(), {}
        self.area = Area(self.settings, self.saved, self.now, make)
        self.send(*messages)

    @property
    def now(self):
        return Now(self._start_s + self.clock_s, self.clock_s)

    @property
    def window(self):
        return {time_us: row for time_us, row in self.saved.rows.items() if row}

    @property
    def open(self):
        """The kinds of the open alerts."""
        return sorted(alert.kind for alert in self.area.state.ledger.open.values())

    @property
    def state(self):
        """As on the page, once the sets are there."""
        self.solve()
        return self.standing().state

    def standing(self, **working):
        self.area.state.now = self.now
        return standing(self.area.state, Working(**working))

    def send(self, *messages):
        """As one batch. Returns the alert events that it caused."""
        before = len(self.outputs)
        for is_network, group in groupby(messages, key=lambda each: isinstance(each, Network)):
            group = list(group)
            inputs = [None if is_network else self.area.convert(each) for each in group]
            self.area.foresee(inputs)
            for message, converted in zip(group, inputs, strict=True):
                key, digest = codec.routing_key("test", message), digest_of(codec.encode(message))
                origin = Origin(routing_key=key, digest=digest, received_at=self.now.wall_s)
                try:
                    self.area.step(converted or self.area.convert(message), origin, self.now)
                except InputError as error:
                    self.area.refuse(origin, error.faults, NetworkClaim(), self.now)
        return self.collect(before)

    def wait(self, seconds):
        self.clock_s += seconds
        self.area.tick(self.now)
        return self.collect(len(self.outputs))

    def restart(self):
        self.area = Area(self.settings, self.saved, self.now, self._make)

    def begin_solve(self):
        """The ticket and the set that a worker would give, or None when nothing is due."""
        if (due := self.area.sets.next_solve(self.clock_s)) is None:
            return None
        ticket, job = due
        judge = self.area.state.judge
        if judge.digest not in self._solvers:
            self._solvers = {judge.digest: Solver(judge.network)}
        base_point = BasePoint.model_validate(unpack_input(job.base_point))
        extra = {"live": job.live, "capped": job.capped, "pinned_mw": job.pinned_mw}
        result = self._solvers[judge.digest].solve(base_point, job.errors_mw, job.options, **extra)
        return ticket, with_outlook(self._solvers[judge.digest], job, result.boundary_set)

    def solve(self):
        """Runs every solve that is due, and returns the sets published."""
        before = len(self.outputs)
        while begun := self.begin_solve():
            self.area.sets.solved(*begun, self.now.wall_s)
        self.collect(before)
        assert self.area.sets.next_ready_s() == math.inf
        return self.of("boundaries", before)

    def of(self, kind, since=0):
        return [each for each in self.outputs[since:] if codec.kind_of(each) == kind]

    def collect(self, since):
        """Events read (kind, state, seconds from the start), or without the main kind."""
        self.outputs += [each.message for each in self.area.take_outputs()]
        changes = self.area.state.take_changes()
        self.saved.absorb(changes)
        for key in [key for key, body in changes.records.items() if body is None]:
            del self.saved.records[key]
        events = [
            (each.kind, each.state, (each.observed_at - at(0)).total_seconds())
            for each in self.of("alert", since)
        ]
        return [event[1:] if event[0] == "outside_region" else event for event in events]


def play(room, **settings):
    """Runs a ControlRoom past a Referee, which checks the moment after every message."""
    line, referee = Timeline(deadband_mw=DEADBAND_MW, **settings), Referee(room)
    line.clock_s = -60
    line.restart()
    line.send(NETWORK)
    origins = {kind: Origin(routing_key=kind, digest="", received_at=0) for kind in codec.INPUTS}
    for second, group in groupby(room.events(), key=lambda event: event.arrives_s // 1):
        events = list(group)
        line.wait(max(0, second - line.clock_s))
        inputs = [
            line.area.convert(codec.INPUTS[each.kind](**each.fields)) if each.fields else None
            for each in events
        ]
        line.area.foresee(inputs)
        for event, converted in zip(events, inputs, strict=True):
            line.clock_s = event.arrives_s
            if event.kind == "restart":
                line.collect(0)
                line.restart()
            else:
                assert line.area.step(converted, origins[event.kind], line.now)
            referee.receive(event)
            referee.check(line.standing().state, line.open)
        if second % 5 == 0:
            line.solve()
    line.solve()
    referee.conclude([each.model_dump(mode="json") for each in line.of("alert")])
    return line, referee
