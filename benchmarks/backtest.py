"""The CPU time of `gridpab backtest`, with and without risk, against a release that had no risk.

python -m benchmarks.backtest [--days N] [--runs N]

Run it in a clone, from whose history it takes the release. The commands take turns, each with one
worker, and all that they do is counted: start-up, the dispatch, the worker and the report.
"""

import argparse
import csv
import os
import resource
import subprocess
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

RELEASE = "208af5e"
ROOT = Path(__file__).parents[1]
FIRST_DAY = "2020-07-01"
VERDICTS = ("interval_start", "window_points", "share_outside", "live_outside")


def cpu_seconds(tree, *words):
    def spent():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before, environment = spent(), os.environ | {"PYTHONPATH": str(tree / "service")}
    command = [sys.executable, "-m", "gridpab", "backtest", *words]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(done.stdout + done.stderr)
    return spent() - before


def verdicts(folder):
    with (folder / "intervals.csv").open(encoding="utf-8-sig", newline="") as file:
        return [[row[name] for name in VERDICTS] for row in csv.DictReader(file)]


def compare(folder, days, runs):
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE, "service"])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    variants = {
        f"Release {RELEASE}, without risk": (folder,),
        "With risk": (ROOT,),
        "With `--no-risk`": (ROOT, "--no-risk"),
    }
    for tree in (folder, ROOT):
        subprocess.run([sys.executable, "-m", "compileall", "-q", tree / "service"], check=True)
    flags = f"--rts-gmlc={FIRST_DAY}", f"--days={days}", "--workers=1", f"--out={folder}/report"
    seconds, expected = {name: [] for name in variants}, None
    for _ in range(runs):
        for name, variant in variants.items():
            seconds[name].append(cpu_seconds(*variant, *flags))
            found = verdicts(folder / "report")
            if found != (expected := expected or found):
                raise SystemExit(f"{name}: the points outside differ from the release's")
    print(f"{len(expected):,} intervals, and the median of {runs} runs.\n")
    print("| Backtest | CPU time | Against the release | In single runs |\n|---|---|---|---|")
    released = next(iter(seconds.values()))
    for name, each in seconds.items():
        ratios = [ours / theirs for ours, theirs in zip(each, released, strict=True)]
        spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
        print(f"| {name} | {median(each):.1f} s | {median(ratios):.2f} | {spread} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=4, metavar="N")
    parser.add_argument("--runs", type=int, default=3, metavar="N")
    arguments = parser.parse_args()
    with TemporaryDirectory() as folder:
        compare(Path(folder), arguments.days, arguments.runs)


if __name__ == "__main__":
    main()
