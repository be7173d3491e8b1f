"""The serving process's peak memory while it takes very large inputs and then judges a point.

python -m benchmarks.large_inputs
"""

import re
import tempfile
import time
from pathlib import Path

import msgpack

from testkit.rabbit import RabbitNode, wait_for
from testkit.serving import PlainClient, ServeProcess, new_area
from testkit.streams import BASE_POINT, NETWORK, OVERLOAD, points

# How many base points wait in the queue when the service starts, and the MiB of each.
CASES = ((1, 0), (1, 65), (1, 500), (60, 15))


def measure(node: RabbitNode, directory: str, count: int, size_mib: int) -> str:
    area, fields = new_area(), BASE_POINT.model_dump(mode="json", exclude_defaults=True)
    body = msgpack.packb(fields | {"meta": {"padding": "x" * size_mib * 2**20}})
    with PlainClient(node.url, area) as client, ServeProcess(node.url, area, directory) as service:
        service.start().stop()
        client.send("network", NETWORK)
        client.send("base_point", BASE_POINT)
        for number in range(count):
            client.send("base_point", body, message_id=str(number))
        client.send("odps", points({10: OVERLOAD}))
        service.start()
        began = time.monotonic()
        client.expect("alert", kind="outside_region")
        alerted_s = time.monotonic() - began
        wait_for(lambda: service.metric("gridpab_inputs_total") == count + 3, "every input")
        refused = service.metric("gridpab_rejections_total")
        status = Path(f"/proc/{service.process.pid}/status").read_text()
    peak_mb = int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e6
    return f"| {count} of {size_mib} MiB | {refused:.0f} | {peak_mb:.0f} | {alerted_s:.1f} |"


def main() -> None:
    node = RabbitNode()
    node.configure(f"max_message_size = {512 * 2**20}\n")
    print("| Base points | Refused | Peak memory, MB | Alert after, s |\n|---|---:|---:|---:|")
    with node:
        for case in CASES:
            with tempfile.TemporaryDirectory() as directory:
                print(measure(node, directory, *case), flush=True)


if __name__ == "__main__":
    main()
