"""A control room's whole day, in process and past a referee: python -m benchmarks.control_room"""

import argparse
import time

from testkit.control_room import INTERVAL_S, LOOK_AHEADS, ControlRoom
from testkit.timeline import play


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--clock", choices=["messages", "wall"], default="wall")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    seconds, began = 3600 * arguments.hours, time.process_time()
    repeats = max(1, round(arguments.hours / 2))
    room = ControlRoom(arguments.seed, seconds, repeats=repeats, gust_s=1500)
    line, referee = play(room, clock=arguments.clock)
    base_points = seconds // INTERVAL_S * (LOOK_AHEADS + 1)
    print(f"The referee found no fault in {time.process_time() - began:,.0f} s of processor time.")
    for what, count in sorted(referee.counts.items()):
        print(f"{count:>12,}  {what}")
    print(f"{len(line.of('boundaries')) / base_points:>12.1f}  sets for each base point")
    print(f"{len(line.window):>12,}  rows in the window")


if __name__ == "__main__":
    main()
