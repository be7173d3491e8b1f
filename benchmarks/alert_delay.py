"""How long a scan waits for its alert while other inputs arrive: python -m benchmarks.alert_delay

The real service runs with two workers, over a real broker. Scans alternate between a point outside
and the forecast, and each that is outside is timed until its alert is back. A busy spell lasts from
the first disturbing input until the last is taken and solved, and idle spells lie between them.
"""

import argparse
import itertools
import tempfile
import threading
import time
from datetime import timedelta

import numpy as np

from gridpab.messages import codec
from gridpab.messages.odps import Odps
from gridpab.messages.telemetry import Telemetry
from gridpab.solver.solver import Solver
from testkit.rabbit import RabbitNode, wait_for
from testkit.serving import PlainClient, ServeProcess, new_area
from testkit.workloads import Workload

WINDOW = 10_000
PAUSE_S = 0.02
SCANS_AT_IDLE = 100


class Trial:
    def __init__(self, url, directory, case, plants, *, in_force_secured):
        self.url, self.area, self.workload = url, new_area(), Workload(case, plants, 0)
        intact = self.workload.base_point()
        self.secured = self.workload.secured(intact)
        self.in_force = self.secured if in_force_secured else intact
        self.workload.calibrate(intact, 0.03)
        rows_mw = self.workload.errors_mw(1500, stream=1)
        verdicts = Solver(self.workload.network).check(intact, rows_mw)
        self._outside_mw = itertools.cycle(rows_mw[[each.outside for each in verdicts]])
        self._milliseconds, self._chance = itertools.count(), np.random.default_rng(0)
        quiet = ("--stale-telemetry", 3600, "--stale-base-point", 3600, "--share-threshold", 1)
        self.service = ServeProcess(url, self.area, f"{directory}/{case}", "--workers", 2, *quiet)

    def history(self, stream):
        start, ids = self.in_force.interval_start, [each.id for each in self.in_force.plants]
        times = [start - timedelta(minutes=5 * number) for number in range(WINDOW, 0, -1)]
        rows = self.workload.errors_mw(WINDOW, stream).tolist()
        return "odps", codec.encode(Odps(plants=ids, times=times, error_mw=rows, history=True))

    def look_aheads(self, count, revision):
        def moved(number):
            start = self.secured.interval_start + timedelta(minutes=5 * number)
            fields = {"interval_start": start, "revision": revision, "advisory": True}
            return "base_point", codec.encode(self.secured.model_copy(update=fields))

        return [moved(number) for number in range(1, count + 1)]

    def measure(self, disturbances):
        """For each named list of spells, the delays at idle and when busy, in seconds."""
        with self.service.start(), PlainClient(self.url, self.area) as self._client:
            self._client.send("network", self.workload.network)
            self._client.send("base_point", self.in_force)
            self._client.send(*self.history(0))
            self._wait_until_idle()
            # The first checks find the region's facets, which later ones reuse.
            [self._delay_s() for _ in range(50)]
            for name, spells in disturbances.items():
                idle_s, busy_s = [], []
                for inputs in spells:
                    self._wait_until_idle()
                    idle_s += [self._delay_s() for _ in range(SCANS_AT_IDLE)]
                    busy_s += self._while_sending(inputs)
                yield name, np.array(idle_s), np.array(busy_s)
            assert not self._client.outputs("rejection")

    def _wait_until_idle(self):
        def is_idle():
            self._client.poll()
            gauges = "backlog_messages", "pending_solves"
            return not any(self.service.metric(f"gridpab_{name}") for name in gauges)

        time.sleep(2.5)
        wait_for(is_idle, "the service to be idle", timeout_s=300)

    def _while_sending(self, inputs):
        def send():
            with PlainClient(self.url, self.area, subscribe=False) as sender:
                for kind, body in inputs:
                    sender.send(kind, body)

        def is_done():
            outputs = [body for kind, body, _ in self._client.received if kind == "boundaries"]
            if inputs[0][0] == "odps":
                return any(each["confidence"] != first["confidence"] for each in outputs)
            coming = {each["interval_start"] for each in outputs} - {first["interval_start"]}
            return len(coming) == len(inputs)

        first = self.service.status()["boundary_set"]
        self._client.received.clear()
        sender, delays_s = threading.Thread(target=send), []
        sender.start()
        while sender.is_alive() or not is_done() or len(delays_s) < 10:
            delays_s.append(self._delay_s())
        return delays_s

    def _delay_s(self):
        # No two scans are alike, as the service remembers its verdicts.
        noise_mw = self._chance.normal(0, 1e-4, (2, self.workload.plants))
        delay_s = self._scan(next(self._outside_mw) + noise_mw[0], "raised")
        self._scan(noise_mw[1], "cleared")
        return delay_s

    def _scan(self, error_mw, state):
        plants, client = zip(self.in_force.plants, error_mw, strict=True), self._client
        stamp = self.in_force.interval_start + timedelta(milliseconds=next(self._milliseconds))
        scan = Telemetry(time=stamp, actual_mw={p.id: p.forecast_mw + mw for p, mw in plants})
        body, before = codec.encode(scan), len(client.received)
        time.sleep(PAUSE_S)
        began = time.perf_counter()
        client.send("telemetry", body)
        while not any(
            kind == "alert" and (alert["kind"], alert["state"]) == ("outside_region", state)
            for kind, alert, _ in client.received[before:]
        ):
            client.poll(1)
            assert time.perf_counter() - began < 120, f"the alert was not {state}"
        return time.perf_counter() - began


def rows(url, directory, cases, spells):
    revisions = range(1, spells + 1)
    if "case2000_goc" in cases:
        trial = Trial(url, directory, "case2000_goc", 40, in_force_secured=True)
        yield from trial.measure(
            {
                "case2000_goc, N-1: 13 N-1 base points": [
                    trial.look_aheads(13, n) for n in revisions
                ],
                "case2000_goc, N-1: 10,000 rows of history": [
                    [trial.history(n)] for n in revisions
                ],
            }
        )
    if "case10000_goc" in cases:
        trial = Trial(url, directory, "case10000_goc", 100, in_force_secured=False)
        name = 'case10000_goc, intact: one base point with "all"'
        yield from trial.measure({name: [trial.look_aheads(1, n) for n in revisions]})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--spells", type=int, default=3, help="how often each disturbance comes")
    parser.add_argument("--case", action="append", choices=["case2000_goc", "case10000_goc"])
    arguments = parser.parse_args()
    cases = arguments.case or ["case2000_goc", "case10000_goc"]
    print("| In force: arriving | Scans, idle / busy | Idle, ms | Busy, ms | Ratio |")
    print("|---|---|---|---|---|")
    with RabbitNode() as node, tempfile.TemporaryDirectory() as directory:
        for name, idle_s, busy_s in rows(node.url, directory, cases, arguments.spells):
            idle, busy = (1000 * np.percentile(each, [99, 50]) for each in (idle_s, busy_s))
            print(
                f"| {name} | {len(idle_s)} / {len(busy_s)} | {idle[0]:.0f} ({idle[1]:.0f}) "
                f"| {busy[0]:.0f} ({busy[1]:.0f}) | **{busy[0] / idle[0]:.1f}** |",
                flush=True,
            )


if __name__ == "__main__":
    main()
