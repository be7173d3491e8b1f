"""Scores the risk forecast in backtests, beside the plain window's share outside.

python -m benchmarks.risk [--only wind|solar|quarter-hours|metered] [--metered FILE]

A metered FILE is a table of outputs, with times and a column for each plant.
"""

import argparse
from concurrent.futures import Executor, Future
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from gridpab import BasePoint, Network, TableOptions, read_odps
from gridpab.backends.pool import WorkerPool
from gridpab.replay import rts_gmlc
from gridpab.replay.backtest.histories import rts_gmlc_history
from gridpab.replay.backtest.judge import Points
from gridpab.replay.backtest.run import History, run_backtest
from gridpab.replay.backtest.skill import compare
from gridpab.replay.scheduler import Scheduler
from testkit.grids import unit

WINDOW = 10_000
FIRST_SCORED = datetime(2020, 2, 11, tzinfo=UTC)
LEAD = pd.Timedelta(minutes=rts_gmlc.LEAD_MIN)
PARTS = ("wind", "solar", "quarter-hours", "metered")


class InThisProcess(Executor):
    def submit(self, function, /, *arguments):
        job = Future()
        job.set_result(function(*arguments))
        return job


def wind_history(every):
    scheduler = Scheduler()
    steps = range(rts_gmlc.step_of(FIRST_SCORED), rts_gmlc.STEPS, every)
    history = rts_gmlc_history(FIRST_SCORED.date(), 1)
    return replace(history, base_points=map(scheduler.base_point, steps), intervals=len(steps))


def rts_outputs(name):
    outputs = rts_gmlc.series(name)
    return outputs.set_axis(pd.date_range(rts_gmlc.FIRST_TIME, periods=len(outputs), freq="5min"))


def metered_outputs(path):
    table = read_odps(path, options=TableOptions(actuals=True))
    return pd.DataFrame(table.values_mw, pd.DatetimeIndex(table.times), table.plants)


def two_bus_history(outputs, every, first=None):
    """Every other plant is behind one line. The forecast is the output ten minutes, or one step,
    earlier. The line's headroom and each reserve cover 99% of the first window's errors."""
    step = outputs.index.to_series().diff().median()
    forecasts = outputs.shift(freq=step * np.ceil(LEAD / step))
    errors = (outputs - forecasts).dropna()
    forecasts_mw, errors_mw = forecasts.loc[errors.index].to_numpy(), errors.to_numpy()
    start = int(errors.index.searchsorted(first)) if first else min(WINDOW, len(errors) // 3)
    behind = np.arange(outputs.shape[1]) % 2 == 0
    down_mw, up_mw = np.quantile(errors_mw[:start].sum(axis=1), [0.99, 0.01]) * [1, -1]
    headroom_mw = np.quantile(errors_mw[:start, behind].sum(axis=1), 0.99)
    capacities_mw = outputs.max().to_numpy()
    load_mw = 2 * capacities_mw.sum()
    network = Network(
        buses=[{"id": 1}, {"id": 2, "load_mw": load_mw, "reference": True}],
        branches=[{"id": "line", "from_bus": 1, "to_bus": 2, "reactance_pu": 0.1}],
    )

    def base_point(row):
        forecast_mw = forecasts_mw[row]
        plants = zip(outputs.columns, behind, forecast_mw, capacities_mw, strict=True)
        return BasePoint(
            interval_start=errors.index[row].to_pydatetime(),
            interval_s=int(step.total_seconds()),
            units=[unit("G", 2, load_mw - forecast_mw.sum(), up_mw, down_mw)],
            plants=[
                {"id": name, "bus": 1 if far else 2, "forecast_mw": mw, "capacity_mw": most_mw}
                for name, far, mw, most_mw in plants
            ],
            ratings=[{"branch": "line", "rating_mw": forecast_mw[behind].sum() + headroom_mw}],
        )

    rows = range(start, len(errors), every)
    points = Points(list(outputs.columns), errors.index.to_numpy("datetime64[us]"), errors_mw)
    return History("", network, map(base_point, rows), len(rows), points, [])


def score(name, history, minutes, executor):
    notices = [timedelta(minutes=each) for each in minutes]
    records = list(run_backtest(history, executor, window=WINDOW, jobs_ahead=8, notices=notices))
    if failed := [each.failure for each in records if each.failure]:
        raise SystemExit(f"{len(failed)} intervals were not evaluated: {failed[0]}")
    for each in compare(records, notices):
        ours, plain = each.forecast, each.window
        cells = [
            f"{name} | {each.label} | {each.intervals:,} | {ours.score.seen:,.0f}",
            f"{ours.score.predicted:,.0f} ({plain.score.predicted:,.0f})",
        ]
        if ours.score.skill is not None:
            cells += [
                f"{ours.score.skill:.3f} ({plain.score.skill:.3f})",
                f"{ours.in_riskiest_tenth:.1%} ({plain.in_riskiest_tenth:.1%})",
            ]
        print(f"| {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append")
    parser.add_argument("--metered", action="append", default=[], metavar="FILE")
    parser.add_argument(
        "--every", type=int, default=7, metavar="N", help="score one in N intervals"
    )
    parser.add_argument("--workers", type=int, default=1, metavar="N")
    arguments = parser.parse_args()
    parts, every = arguments.only or PARTS, arguments.every
    print("The plain window's figures are in brackets.\n")
    print(
        "| Series | Notice | Intervals | Seen | Predicted | Brier skill | In the riskiest tenth |"
    )
    print("|---" * 7 + "|")
    with WorkerPool(arguments.workers) if arguments.workers > 1 else InThisProcess() as executor:
        if "wind" in parts:
            score("RTS-GMLC wind", wind_history(every), (5, 10, 30, 60), executor)
        if "solar" in parts:
            history = two_bus_history(rts_outputs("solar"), every, FIRST_SCORED)
            score("RTS-GMLC solar", history, (10,), executor)
        if "quarter-hours" in parts:
            outputs = rts_outputs("wind").resample("15min").mean()
            history = two_bus_history(outputs, every, FIRST_SCORED)
            score("RTS-GMLC wind, 15-minute step", history, (15,), executor)
        for path in arguments.metered if "metered" in parts else []:
            score(Path(path).stem, two_bus_history(metered_outputs(path), every), (10,), executor)


if __name__ == "__main__":
    main()
