"""Memory and store size over many intervals: python -m benchmarks.memory [--intervals 10000]

The real loop, store and worker on the in-process transport. Every interval has a base point of its
own, three live points, a solve and a look at the status.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import psutil

from gridpab.area.settings import Settings
from gridpab.messages import codec
from gridpab.runtime import logs
from gridpab.runtime.service import Service
from gridpab.runtime.transport import LocalTransport
from testkit.streams import NETWORK, points, with_reserves

WINDOW = 1000
MEGABYTE = 2**20


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--intervals", type=int, default=10_000)
    count = parser.parse_args().intervals
    logs.configure("error")
    random, transport, process = np.random.default_rng(1), LocalTransport("a"), psutil.Process()
    settings, sets, alerts = Settings(area="a", window=WINDOW, refresh_s=0), 0, 0
    print("| Intervals | Sets | Alert events | Service, MB | Workers, MB | Store, MB |")
    print("|---:|---:|---:|---:|---:|---:|")
    with (
        tempfile.TemporaryDirectory() as directory,
        Service(settings, transport, Path(directory), network=NETWORK) as service,
    ):
        for number in range(1, count + 1):
            start_s, rows_mw = 300 * number, random.normal(0, 13, (3, 2)).tolist()
            transport.send(points({start_s + 100 * at: row for at, row in enumerate(rows_mw)}))
            transport.send(with_reserves(*random.uniform(25, 45, 2), start_s))
            service.settle()
            service.status()
            kinds = [codec.kind_of(each) for each in transport.receive()]
            sets, alerts = sets + kinds.count("boundaries"), alerts + kinds.count("alert")
            if number == count // 10 or number % max(1, count // 5) == 0:
                workers = sum(each.memory_info().rss for each in process.children(recursive=True))
                store = sum(path.stat().st_size for path in Path(directory).iterdir())
                sizes = (process.memory_info().rss, workers, store)
                cells = [f"{n:,}" for n in (number, sets, alerts)]
                cells += [f"{size / MEGABYTE:.1f}" for size in sizes]
                print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
