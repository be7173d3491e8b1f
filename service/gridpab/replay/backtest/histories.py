"""Where a backtest's history comes from: the user's files, or RTS-GMLC."""

from collections.abc import Collection
from datetime import UTC, date, datetime, time
from pathlib import Path

import numpy as np

from gridpab.errors import InputError
from gridpab.files.base_point import read_base_points
from gridpab.files.dispatch import DispatchHistory, DispatchTables, read_dispatch
from gridpab.files.networks import read_network
from gridpab.files.odps import read_history
from gridpab.files.tables.options import TableOptions
from gridpab.files.tables.series import name_of
from gridpab.messages.base_point import BasePoint
from gridpab.replay import rts_gmlc
from gridpab.replay.backtest.judge import Points
from gridpab.replay.backtest.run import History
from gridpab.replay.scheduler import Extra, Scheduler


def history_from_files(
    network_path: Path, source: Path | DispatchTables, odps_paths: list[Path], options: TableOptions
) -> History:
    network = read_network(network_path)
    base_points: DispatchHistory | list[BasePoint]
    if isinstance(source, DispatchTables):
        base_points = read_dispatch(source, network)
        samples, warnings = base_points.peaks(), base_points.warnings
    else:
        base_points = samples = _final_base_points(source)
        warnings = []
    remedy = "give their forecasts with --forecasts"
    table = read_history(odps_paths, samples, options, remedy=remedy, need_times=True)
    if not table.times:
        raise InputError.of(name_of(odps_paths), "needs rows with dates and times")
    if table.holds_actuals:
        reason = "holds actuals; add their forecasts, as columns or with --forecasts"
        raise InputError.of(name_of(odps_paths), reason)
    times = np.array([each.replace(tzinfo=None) for each in table.times], "datetime64[us]")
    return History(
        title=network.name or network_path.name,
        network=network,
        base_points=base_points,
        intervals=len(base_points),
        points=Points(table.plants, times, table.values_mw, capped=table.capped),
        notes=network.notes,
        warnings=[*table.warnings, *warnings],
    )


def _final_base_points(path: Path) -> list[BasePoint]:
    """Of several base points for one interval, the highest revision counts, then the last."""
    by_revision = sorted(read_base_points(path), key=lambda each: each.revision)
    by_start = {each.interval_start: each for each in by_revision}
    if not by_start:
        raise InputError.of(str(path), "holds no base point")
    return [by_start[start] for start in sorted(by_start)]


def rts_gmlc_history(
    first_day: date,
    days: int,
    *,
    on_offer: bool = False,
    extras: Collection[Extra] = (),
    ac: bool = False,
) -> History:
    start = rts_gmlc.step_of(datetime.combine(first_day, time(), UTC))
    stop = start + days * 24 * rts_gmlc.STEPS_PER_HOUR
    if not 0 <= start < stop <= rts_gmlc.STEPS:
        raise InputError.of("rts-gmlc", "the days must all lie in 2020, and be at least one")
    scheduler = Scheduler(extras=extras, ac=ac)
    steps, wind = range(max(start, scheduler.first_step), stop), scheduler.wind
    method = (
        "Base points are least-cost DC dispatches, with what the units ramp in five minutes as "
        f"reserves. The wind forecast is the output {rts_gmlc.LEAD_MIN} minutes earlier."
        f"{scheduler.about_extras}"
    )
    if ac:
        method += " The loads include the losses, and every controlled bus holds its voltage."
    errors_mw = scheduler.errors_mw(scheduler.first_step, rts_gmlc.STEPS).copy()

    def dispatched(step: int) -> BasePoint:
        """A step's row depends on its caps, and is not read before its base point has come."""
        base_point = scheduler.base_point(step)
        errors_mw[step - scheduler.first_step] = scheduler.measured_mw(step, base_point)
        return base_point

    base_points = map(dispatched, steps)
    if on_offer:
        base_points = map(scheduler.on_offer, base_points)
        method += " All reserve is bought: from those units, idle turbines and wind curtailment."
    return History(
        title=scheduler.network.name,
        network=scheduler.network,
        base_points=base_points,
        intervals=len(steps),
        points=Points(scheduler.column_ids, wind.times, errors_mw),
        notes=[method, rts_gmlc.CREDIT, rts_gmlc.notice()],
    )
