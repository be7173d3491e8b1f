"""Strikes the running service with many faults, and compares its end with an undisturbed run's.

python -m benchmarks.soak [--faults 120] [--seed 1]
"""

import argparse
import random
import sys
import tempfile

from gridpab.runtime import logs
from testkit.faults import FAULTS, Trial, undisturbed
from testkit.rabbit import RabbitNode

# Out of twelve; a broker takes long to come back.
_SHARES = dict(zip(FAULTS, (3, 2, 1, 3, 1, 2), strict=True))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--faults", type=int, default=120)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    logs.configure("error")
    dozen = [fault for fault, share in _SHARES.items() for _ in range(share)]
    faults = dozen * (arguments.faults // len(dozen) + 1)
    random.Random(arguments.seed).shuffle(faults := faults[: arguments.faults])
    with RabbitNode() as node, tempfile.TemporaryDirectory() as directory:
        trial = Trial(node, directory, arguments.seed)
        ending = trial.run(faults, lambda text: print(text, file=sys.stderr, flush=True))
    expected = undisturbed(trial.area, trial.inputs)

    print("| Fault | Count |\n|---|---:|")
    for fault in FAULTS:
        print(f"| {fault} | {trial.counts[fault]} |")
    print(f"\n{len(trial.inputs)} inputs; {trial.repeated_outputs} outputs came more than once.")
    print(f"The broker refused {trial.refused_outputs} outputs at first.\n")
    print("| Compared | Undisturbed | Disturbed | Equal |\n|---|---:|---:|---|")
    for name, wanted in vars(expected).items():
        found = getattr(ending, name)
        sizes = [each[1].outside if name == "last_set" else len(each) for each in (wanted, found)]
        label = "last set (points outside)" if name == "last_set" else name.replace("_", " ")
        print(f"| {label} | {sizes[0]} | {sizes[1]} | {'yes' if found == wanted else 'NO'} |")
        if isinstance(found, list) and found != wanted:
            difference = "only in order" if set(found) == set(wanted) else "in content"
            moved = [at for at, (a, b) in enumerate(zip(found, wanted, strict=False)) if a != b]
            print(f"the {name} differ {difference}, at {moved}", file=sys.stderr)
    return int(ending != expected)


if __name__ == "__main__":
    sys.exit(main())
