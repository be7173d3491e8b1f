"""Strikes the service and a three-node cluster with faults, and compares with an undisturbed run.

python -m benchmarks.soak [--faults 300] [--seed 1] [--keep DIR]
"""

import argparse
import contextlib
import itertools
import random
import statistics
import sys
import tempfile
from collections import Counter
from pathlib import Path

from gridpab.runtime import logs
from testkit.cluster import RabbitCluster
from testkit.faults import Trial
from testkit.trial_stream import undisturbed

# Out of sixty. A node takes long to come back, and silence long to be noticed.
SHARES = {
    "kill service": 9,
    "stop service": 8,
    "kill worker": 4,
    "no disk": 5,
    "kill connected node": 6,
    "kill leader of inputs": 5,
    "kill leader of outputs": 4,
    "freeze connected node": 2,
    "cut connections": 12,
    "silence connections": 2,
    "memory alarm": 3,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--faults", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="for the store and the log")
    arguments = parser.parse_args()
    logs.configure("error")
    chance, sixty = random.Random(arguments.seed), list(Counter(SHARES).elements())
    rounds = (chance.sample(sixty, len(sixty)) for _ in itertools.count())
    faults = list(itertools.islice(itertools.chain.from_iterable(rounds), arguments.faults))
    with contextlib.ExitStack() as stack:
        directory = arguments.keep or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        trial = Trial(stack.enter_context(RabbitCluster()), directory, arguments.seed)
        stack.callback(lambda: (directory / "service.log").write_text(trial.service.log))
        ending = trial.run(faults, lambda text: print(text, file=sys.stderr, flush=True))
    expected = undisturbed(trial.area, trial.inputs)

    print("| Fault | Count | Median recovery, s | Longest, s |\n|---|---:|---:|---:|")
    for fault in SHARES:
        times_s = trial.recoveries_s[fault]
        figures = f"{statistics.median(times_s):.1f} | {max(times_s):.1f}" if times_s else " | "
        print(f"| {fault} | {faults.count(fault)} | {figures} |")
    kinds = Counter(kind.partition("-")[0] for kind, _ in trial.inputs)
    print(f"\n{len(trial.inputs)} inputs: {dict(kinds)}.")
    print(f"{trial.repeated_outputs} outputs came more than once.")
    print(f"The broker refused {trial.service.log.count('output_refused')} outputs at first.\n")
    pairs = {name: (wanted, getattr(ending, name)) for name, wanted in vars(expected).items()}
    pairs["dead_letters"] = trial.bad_inputs, trial.dead_letters
    print("| Compared | Undisturbed | Disturbed | Equal |\n|---|---:|---:|---|")
    for name, (wanted, found) in pairs.items():
        sizes = [each[1].outside if name == "last_set" else len(each) for each in (wanted, found)]
        label = "last set (points outside)" if name == "last_set" else name.replace("_", " ")
        print(f"| {label} | {sizes[0]} | {sizes[1]} | {'yes' if found == wanted else 'NO'} |")
        if isinstance(found, list) and found != wanted:
            first = next(
                pair for pair in itertools.zip_longest(wanted, found) if pair[0] != pair[1]
            )
            print(f"the {name} first differ at {first}", file=sys.stderr)
    return int(any(wanted != found for wanted, found in pairs.values()))


if __name__ == "__main__":
    sys.exit(main())
