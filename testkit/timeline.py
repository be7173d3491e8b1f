"""Drives an Area by hand: no threads, no broker and no clock but the test's."""

import math

from gridpab.area.area import Area, Now, prepare
from gridpab.area.records import Changes, Origin, digest_of, unpack_input
from gridpab.area.settings import Settings
from gridpab.area.standing import Working, standing
from gridpab.messages import codec
from gridpab.messages.base_point import BasePoint
from gridpab.messages.network import Network
from gridpab.solver.solver import Solver
from gridpab.solver.types import Options
from testkit.streams import at


class Timeline:
    def __init__(self, *messages, make_solver=None, **settings):
        defaults = {"area": "test", "refresh_s": 0, "options": Options(confidence=False)}
        self.settings, self._make_solver = Settings(**defaults | settings), make_solver
        self.saved, self.outputs, self.clock_s = Changes(), [], 0.0
        self.area = Area(self.settings, self.saved, self.now, make_solver)
        self.send(*messages)

    @property
    def now(self):
        return Now(1.8e9 + self.clock_s, self.clock_s)

    @property
    def window(self):
        return {time_us: row for time_us, row in self.saved.rows.items() if row}

    @property
    def open(self):
        """The kinds of the open alerts."""
        return sorted(alert.kind for alert in self.area.state.ledger.open.values())

    def standing(self, **working):
        return standing(self.area, Working(**working), self.now.wall_s)

    def send(self, *messages):
        """As one batch. Returns the alert events that it caused."""
        inputs, before = [prepare(each) for each in messages], len(self.outputs)
        self.area.foresee(inputs)
        for message, prepared in zip(messages, inputs, strict=True):
            key, digest = codec.routing_key("test", message), digest_of(codec.encode(message))
            origin = Origin(routing_key=key, digest=digest, received_at=self.now.wall_s)
            self.area.step(prepared, origin, self.now)
        return self.collect(before)

    def wait(self, seconds):
        self.clock_s += seconds
        self.area.tick(self.now)
        return self.collect(len(self.outputs))

    def restart(self):
        self.area = Area(self.settings, self.saved, self.now, self._make_solver)

    def begin_solve(self):
        """The ticket and the set that a worker would give, or None when nothing is due."""
        if (due := self.area.sets.next_solve(self.clock_s)) is None:
            return None
        ticket, job = due
        solver = Solver(Network.model_validate(unpack_input(self.area.state.judge.body)))
        base_point = BasePoint.model_validate(unpack_input(job.base_point))
        extra = {"live": job.live, "pinned_mw": job.pinned_mw}
        return ticket, solver.solve(base_point, job.errors_mw, job.options, **extra).boundary_set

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
        self.saved.absorb(self.area.state.take_changes())
        events = [
            (each.kind, each.state, (each.observed_at - at(0)).total_seconds())
            for each in self.of("alert", since)
        ]
        return [event[1:] if event[0] == "outside_region" else event for event in events]
