"""`gridpab backtest`: runs a history with no broker, and writes a report and tables."""

import argparse
import gc
import os
import re
from calendar import monthrange
from contextlib import closing
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryFile
from typing import TYPE_CHECKING

from rich.console import Console

from gridpab.area.settings import Settings
from gridpab.backends.pool import WorkerPool
from gridpab.cli.dispatch_flags import add_dispatch_flags, dispatch_tables
from gridpab.cli.list_flags import AppliedList, add_list_flag
from gridpab.cli.replay_flags import add_extras_flag
from gridpab.cli.table_flags import add_odps_flag, add_table_flags, table_options
from gridpab.errors import InputError
from gridpab.phrases import counted
from gridpab.replay.backtest import histories
from gridpab.replay.backtest.report import write_report
from gridpab.replay.backtest.run import History, run_backtest
from gridpab.replay.backtest.summary import Summary
from gridpab.replay.backtest.tables import write_tables
from gridpab.replay.progress import with_progress
from gridpab.solver.plan import check_target
from gridpab.solver.solver import Solver
from gridpab.solver.types import DEFAULT_MISMATCH_LIMIT
from gridpab.views.printable import printable

if TYPE_CHECKING:
    from gridpab.replay.backtest.cluster import ClusterPool

_MOST_DEFAULT_WORKERS = 8
_MOST_WORKERS = 256
_FAILURES_SHOWN = 3
_LONGEST_NOTICE_MIN = 7 * 24 * 60


def configure(parser: argparse.ArgumentParser) -> None:
    own = parser.add_argument_group("your own history")
    own.add_argument("--network", type=Path, metavar="FILE")
    own.add_argument(
        "--base-points",
        type=Path,
        metavar="PATH",
        help="a folder of JSON files, or one file with a JSON list or a base point on each line",
    )
    add_odps_flag(own, "tables of errors, with times")
    bundled = parser.add_argument_group("or the RTS-GMLC test system")
    bundled.add_argument(
        "--rts-gmlc", metavar="2020-MM[-DD]", help="a month, or the first day, of 2020"
    )
    bundled.add_argument("--days", type=int, metavar="N", help="default: that month, or one day")
    add_extras_flag(bundled)
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("gridpab-backtest"),
        metavar="DIR",
        help="where report.html and the CSV files go (default %(default)s)",
    )
    parser.add_argument(
        "--window",
        type=int,
        default=Settings(area="").window,
        metavar="N",
        help="earlier points that each interval is judged on (default %(default)s)",
    )
    parser.add_argument(
        "--notice",
        type=float,
        action="append",
        metavar="MINUTES",
        help="know only rows at least this long before an interval's start (default: all before "
        "it); repeat it to compare several",
    )
    parser.add_argument("--no-risk", action="store_true", help="leave the risk forecast out")
    parser.add_argument("--ac", action="store_true", help="use AC flows and MVA ratings")
    parser.add_argument(
        "--rank-idle",
        action="store_true",
        help="rank a unit's reserve also by the intervals in which it was given none",
    )
    parser.add_argument(
        "--plan",
        type=float,
        metavar="SHARE",
        help="buy each interval's reserve for this risk, and compare with a fixed requirement",
    )
    parser.add_argument(
        "--mismatch-limit",
        type=float,
        default=DEFAULT_MISMATCH_LIMIT,
        metavar="SHARE",
        help="of load: a larger mismatch is refused or draws a warning (default %(default)s)",
    )
    parser.add_argument(
        "--workers",
        type=int,
        default=min(os.cpu_count() or 1, _MOST_DEFAULT_WORKERS),
        metavar="N",
        help="processes (default %(default)s)",
    )
    parser.add_argument(
        "--dask-scheduler", metavar="ADDRESS", help="run on this Dask cluster instead of --workers"
    )
    add_list_flag(parser)
    add_dispatch_flags(parser)
    add_table_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    """Returns 1 when some interval could not be evaluated; the report is written all the same."""
    settings = Settings(area="", window=arguments.window, mismatch_limit=arguments.mismatch_limit)
    if not 1 <= arguments.workers <= _MOST_WORKERS:
        raise InputError.of("workers", f"must be between 1 and {_MOST_WORKERS}")
    notices = _notices(arguments)
    if arguments.plan is not None:
        check_target(arguments.plan, "plan")
    history, folder = replace(_history(arguments), ac=arguments.ac), arguments.out
    if history.ac:
        Solver(history.network, ac=True)  # One refusal of a network, not one for each interval.
    listed = AppliedList(arguments.contingencies, history.network)
    warnings = [*history.warnings, *listed.notes]
    history = replace(history, base_points=listed.to(history.base_points), warnings=warnings)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError.of("out", f"cannot write in {folder}: {error.strerror}") from None

    pool, workers = _pool(arguments)
    gc.freeze()  # The records cause many collections, which need not read all that was imported.
    try:
        records = run_backtest(
            history,
            pool,
            window=settings.window,
            jobs_ahead=2 * workers,
            mismatch_limit=settings.mismatch_limit,
            notices=notices,
            risk=not arguments.no_risk,
            target=arguments.plan,
        )
        with closing(with_progress(records, history.intervals, Console(stderr=True))) as shown:
            summary = Summary(
                history.network, list(shown), notices, arguments.plan, rank_idle=arguments.rank_idle
            )
    finally:
        pool.kill()
    try:
        write_tables(summary, folder)
        noted = replace(history, notes=[*listed.left_out(), *history.notes])
        write_report(noted, summary, settings.window, folder / "report.html")
    except OSError as error:
        raise InputError.of("out", f"cannot write {error.filename}: {error.strerror}") from None
    notes = history.notes if arguments.network else []
    for line in [*notes, *listed.left_out(), *_outcome(summary, history.ac)]:
        print(printable(line))
    for warning in history.warnings:
        print(printable(f"Warning: {warning}"))
    print(
        f"Wrote report.html, intervals.csv, violations.csv, limits.csv and warnings.csv in {folder}"
    )
    return int(bool(summary.failed))


def _pool(arguments: argparse.Namespace) -> tuple["WorkerPool | ClusterPool", int]:
    """With the number of jobs that it runs at once."""
    if arguments.dask_scheduler is None:
        count = arguments.workers
        return WorkerPool(count, preload=["gridpab.replay.backtest.judge"]), count
    # It brings in the service's workers, which a local run has no use for.
    from gridpab.replay.backtest.cluster import ClusterPool

    pool = ClusterPool(arguments.dask_scheduler)
    return pool, pool.size


def _notices(arguments: argparse.Namespace) -> list[timedelta]:
    minutes = sorted(set(arguments.notice or [0]))
    if not all(0 <= each <= _LONGEST_NOTICE_MIN for each in minutes):
        raise InputError.of("notice", f"must be between 0 and {_LONGEST_NOTICE_MIN:,} minutes")
    if arguments.no_risk and len(minutes) > 1:
        raise InputError.of("notice", "several are for comparing risks, which --no-risk leaves out")
    return [timedelta(minutes=each) for each in minutes]


def _history(arguments: argparse.Namespace) -> History:
    if (tables := dispatch_tables(arguments)) and arguments.base_points:
        raise InputError.of("", "give either --base-points or --dispatch")
    files = arguments.network, tables or arguments.base_points, arguments.odps
    if arguments.rts_gmlc is None and all(files):
        if arguments.days is not None or arguments.extras:
            raise InputError.of("with" if arguments.extras else "days", "goes with --rts-gmlc only")
        return histories.history_from_files(*files, table_options(arguments))
    if arguments.rts_gmlc is None or any(files):
        reason = "give either --network, --base-points and --odps, or --rts-gmlc"
        raise InputError.of("", f"{reason}; --dispatch can stand for --base-points")
    is_month = bool(re.fullmatch(r"\d{4}-\d\d", arguments.rts_gmlc))
    try:
        first_day = date.fromisoformat(arguments.rts_gmlc + "-01" * is_month)
    except ValueError:
        reason = f"must look like 2020-07 or 2020-07-02, not {arguments.rts_gmlc!r}"
        raise InputError.of("rts-gmlc", reason) from None
    days = monthrange(first_day.year, first_day.month)[1] if is_month else 1
    days = days if arguments.days is None else arguments.days
    on_offer = arguments.plan is not None
    return histories.rts_gmlc_history(
        first_day, days, on_offer=on_offer, extras=arguments.extras, ac=arguments.ac
    )


def _outcome(summary: Summary, ac: bool) -> list[str]:
    lines = [
        f"Intervals evaluated{' with AC flows' * ac}: {len(summary.evaluated):,}. "
        f"Live points outside: {len(summary.violations):,} of {summary.live_points:,}."
    ]
    if summary.mean_share_outside is not None:
        lines.append(
            f"Mean share of the window outside: {summary.mean_share_outside:.2%}, which predicts "
            f"{counted(round(summary.expected_violations), 'point')} outside."
        )
    for each in summary.comparisons:
        ours, plain = each.forecast.score, each.window.score
        line = f"Risk at {each.minutes:g} minutes' notice" if each.notice else "Risk"
        line += f": {ours.predicted:,.1f} predicted outside, {ours.seen:,.0f} seen."
        if ours.skill is not None:
            line += f" Brier skill {ours.skill:.2f}; the plain window's is {plain.skill:.2f}."
        lines.append(line)
    if loop := summary.closed_loop:
        lines.append(
            f"Plans bought {loop.bought_mw:,.1f} MW on average, and missed "
            f"{loop.misses / loop.live_points:.2%} of the points (target {loop.target:.2%}). The "
            f"best fixed requirement that misses no more buys {loop.fixed_bought_mw:,.1f} MW."
        )
    lines += [f"Warning: {text}" for text, _ in summary.warnings.most_common(_FAILURES_SHOWN)]
    if summary.failed:
        lines.append(f"NOT EVALUATED, and so not known to be safe: {len(summary.failed):,}")
        lines += [
            f"  {each.start:%Y-%m-%d %H:%M:%S}: {each.failure}"
            for each in summary.failed[:_FAILURES_SHOWN]
        ]
    return lines
