"""Prometheus metrics. Labels take values from fixed lists only; an unknown value is NaN."""

from collections import Counter as Tally
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from itertools import product
from math import exp, nan
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Histogram, Info, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from gridpab.analysis.risk.learning import Score, notice_names
from gridpab.messages.alert import Alert, AlertKind, AlertState
from gridpab.messages.boundaries import BoundarySet
from gridpab.messages.codec import INPUTS, OUTPUTS, OutputType, kind_of
from gridpab.messages.rejection import Rejection
from gridpab.runtime.cautions import CautionKind, cautions
from gridpab.runtime.status import Status
from gridpab.runtime.transport import BrokerLink

BUCKETS_S = (*(s / d for d in (1000, 100, 10, 1) for s in (1, 2.5, 5)), 10, 30, 60, 120, 300, 900)
_INPUT_KINDS = (*INPUTS, "unknown")
_INTERVALS_AHEAD = 13
_STAGES = ("decode", "step", "check", "store", "solve", "publish")


@dataclass(frozen=True)
class Health:
    link: BrokerLink
    in_process: int
    outbox: int
    pending_solves: int
    worker_restarts: int


class Metrics:
    def __init__(self, area: str, instance: str) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        about = {"area": area, "service_instance": instance, "version": version("gridpab")}
        Info("gridpab", "Which service this is.", registry=self.registry).info(about)
        histogram, counter = self._histogram, self._counter
        self.solve_s = histogram("solve", "From parsed inputs to the finished set.")
        self.stage_s = histogram("stage", "Time in each stage, for a batch.", stage=_STAGES)
        self.latency_s = histogram(
            "input_to_publish", "From an input's arrival to the output's confirm.", kind=(*OUTPUTS,)
        )
        self.inputs = counter("inputs", "Inputs taken from the queue.", kind=_INPUT_KINDS)
        self._outputs = counter("outputs", "Outputs put in the outbox.", kind=(*OUTPUTS,))
        self._rejections = counter("rejections", "Inputs refused.", kind=_INPUT_KINDS)
        self._alerts = counter(
            "alerts", "Alert events.", kind=get_args(AlertKind), state=get_args(AlertState)
        )
        outcomes = ("complete", "incomplete", "failed", "superseded")
        self.solves = counter("solves", "Solves.", outcome=outcomes)
        self.deadline_misses = counter("deadline_misses", "Solves cut short or stopped.")
        self.store_errors = counter("store_errors", "Commits that failed.")
        self.duplicates = counter("duplicates", "Inputs that were known already or outdated.")
        self._lps = counter("lps", "Linear programs in solves.")
        self._points = counter("solve_points", "Points in solves.")
        self._points_reused = counter("solve_points_reused", "Those whose verdict was kept.")
        self._facets_reused = counter("solve_facets_reused", "Facets taken over by solves.")
        self._factors_reused = counter(
            "solve_factorisations_reused", "Solves that needed no new factorisation."
        )
        verdicts = ("inside", "outside", "failed")
        live = counter("live_points", "Live points checked.", verdict=verdicts)
        self._tallied = {f"live_{verdict}": live.labels(verdict) for verdict in verdicts} | {
            "rows_left_out": counter("rows_left_out", "Rows with a null or invalid value."),
            "duplicates": self.duplicates,
            "solves_superseded": self.solves.labels("superseded"),
        }

    def watch(self, status: Callable[[], Status], health: Callable[[], Health]) -> None:
        self.registry.register(_Gauges(status, health))

    def count_tally(self, tally: Tally[str]) -> None:
        for name, count in tally.items():
            self._tallied[name].inc(count)
        tally.clear()

    def count_output(self, message: OutputType) -> None:
        self._outputs.labels(kind_of(message)).inc()
        if isinstance(message, Alert):
            self._alerts.labels(message.kind, message.state).inc()
        elif isinstance(message, Rejection):
            self._rejections.labels(input_kind(message.routing_key)).inc()

    def count_solve(self, found: BoundarySet, round_trip_s: float, wanted: bool) -> None:
        outcome = "complete" if found.complete else "incomplete"
        self.solves.labels(outcome if wanted else "superseded").inc()
        self.deadline_misses.inc(not found.complete)
        self.solve_s.observe(found.timing.solve_s)
        self.stage_s.labels("solve").observe(round_trip_s)
        self._lps.inc(found.effort.lps)
        self._points.inc(found.odps.total)
        self._points_reused.inc(found.effort.points_reused)
        self._facets_reused.inc(found.effort.facets_reused)
        self._factors_reused.inc(found.effort.factorisation_reused)

    def _counter(self, name: str, summary: str, **labels: tuple[str, ...]) -> Counter:
        counter = Counter(f"gridpab_{name}", summary, list(labels), registry=self.registry)
        for values in product(*labels.values()) if labels else ():
            counter.labels(*values)
        return counter

    def _histogram(self, name: str, summary: str, **labels: tuple[str, ...]) -> Histogram:
        histogram = Histogram(
            f"gridpab_{name}_seconds",
            summary,
            list(labels),
            registry=self.registry,
            buckets=BUCKETS_S,
        )
        for values in product(*labels.values()) if labels else ():
            histogram.labels(*values)
        return histogram


def input_kind(routing_key: str) -> str:
    kind = routing_key.split(".", 2)[-1]
    return kind if kind in INPUTS else "unknown"


class _Gauges(Collector):
    """Read at each scrape, so that ages keep growing when the service does nothing."""

    def __init__(self, status: Callable[[], Status], health: Callable[[], Health]) -> None:
        self._status, self._health = status, health

    def collect(self) -> Iterator[Metric]:
        status = self._status()
        yield from _operator_gauges(status)
        yield from _risk_gauges(status)
        yield from _health_gauges(status, self._health())


def _operator_gauges(status: Status) -> Iterator[Metric]:
    live, found = status.live, status.boundary_set
    verdict = live.verdict if live and status.standing.state != "unknown" else None
    margin = live.margin if live and verdict else None
    inside = float(status.standing.state != "outside") if verdict else nan
    yield _gauge("inside", "1 if the newest live point is inside, 0 if outside.", inside)
    violation_mw = verdict.violation_mw if verdict else nan
    yield _gauge("violation_mw", "How far the newest live point is outside.", violation_mw)
    up_mw, down_mw = (margin.up_mw, margin.down_mw) if margin else (nan, nan)
    margins = {"up": up_mw, "down": down_mw}
    yield _by("margin_mw", "How far total plant output can move.", "direction", margins)
    room_mw = live.room.mw if live and verdict and live.room else None
    summary = "The least move of the plants that reaches a limit; negative outside."
    yield _gauge("room_mw", summary, nan if room_mw is None else room_mw)
    raised = {each.kind for each in cautions(status)}
    reasons = {kind: kind in raised if verdict else nan for kind in get_args(CautionKind)}
    yield _by("caution", "1 while the page shows caution for this reason.", "reason", reasons)
    share = found.odps.outside / found.odps.total if found and found.odps.total else nan
    yield _gauge("share_outside_ratio", "Share of the window outside.", share)
    yield _gauge("boundaries", "In the present set.", len(found.boundaries) if found else nan)
    yield _gauge("set_complete", "0 if the set was cut short.", found.complete if found else nan)
    skipped = len(found.contingencies_not_evaluated) if found else nan
    yield _gauge("contingencies_not_evaluated", "In the present set.", skipped)
    yield _gauge("window_points", "Points in the window.", status.window_points)
    yield _gauge("window_span_seconds", "From its oldest row to its newest.", status.window_span_s)
    flawed = len(live.flaws) if live else nan
    yield _gauge("plants_without_value", "Missing, frozen or suspect in the live point.", flawed)
    held = len(live.long_held) if live else nan
    yield _gauge("plants_held", "Whose value in the live point is 10 s old or more.", held)
    capped = len(live.at_cap) if live else nan
    yield _gauge("plants_at_cap", "At or above their limit_mw in the live point.", capped)
    lag_s = (datetime.now(UTC) - live.time).total_seconds() if live else nan
    yield _gauge(
        "live_point_lag_seconds", "This machine's clock less the live point's time.", lag_s
    )
    for name, what, since in (
        ("set", "the last set was published", status.last_set_at),
        ("live_point", "the newest live point arrived", live.received_at if live else None),
        ("base_point", "the present base point arrived", status.base_point_received_at),
    ):
        age_s = (datetime.now(since.tzinfo) - since).total_seconds() if since else nan
        yield _gauge(f"{name}_age_seconds", f"Since {what}.", age_s)
    open_by_kind = Tally(alert.kind for alert in status.open_alerts)
    counts = {kind: open_by_kind[kind] for kind in get_args(AlertKind)}
    yield _by("open_alerts", "Alerts raised and not cleared.", "kind", counts)


def _risk_gauges(status: Status) -> Iterator[Metric]:
    start = status.base_point.interval_start if status.base_point else None
    coming = [each.probability for each in status.intervals if start and each.start >= start]
    coming += [None] * _INTERVALS_AHEAD
    chances = {str(at): coming[at] for at in range(_INTERVALS_AHEAD)}
    yield _by("risk_ratio", "The chance of outside, by intervals ahead.", "ahead", chances)
    scores = {name: status.scores.get(band, Score()) for band, name in notice_names().items()}
    for name, summary, field in (
        ("scored_intervals", "Past intervals that had a forecast.", "points"),
        ("predicted_violations", "The sum of their probabilities.", "predicted"),
        ("seen_violations", "The sum of their outcomes.", "seen"),
        ("brier_score", "The mean squared error of the probabilities.", "brier"),
        ("brier_skill", "1 is perfect, and 0 no better than a constant.", "skill"),
    ):
        values = {notice: getattr(score, field) for notice, score in scores.items()}
        yield _by(f"risk_{name}", summary, "notice_minutes", values)
    spreads = status.calibration.log_spreads
    factors = {name: exp(spreads.get(band, 0.0)) for band, name in notice_names().items()}
    yield _by("risk_spread_ratio", "The calibration's factor.", "notice_minutes", factors)


def _health_gauges(status: Status, health: Health) -> Iterator[Metric]:
    link = health.link
    backlog = nan if link.queued is None else link.queued + health.in_process
    yield _gauge("backlog_messages", "Inputs queued or not yet acknowledged.", backlog)
    yield _gauge("outbox_messages", "Outputs not yet confirmed.", health.outbox)
    yield _gauge("pending_solves", "Intervals whose set is not up to date.", health.pending_solves)
    roles = {"consumer": link.consuming, "publisher": link.publishing}
    yield _by("broker_connected", "1 while the connection works.", "role", roles)
    yield _gauge("broker_blocked", "1 while a broker alarm blocks publishing.", link.blocked)
    yield _gauge("store_writable", "0 while commits fail.", status.working.storing)
    reconnects = CounterMetricFamily("gridpab_reconnects", "Connections remade.", labels=["role"])
    for role in roles:
        reconnects.add_metric([role], link.reconnects[role])
    yield reconnects
    yield CounterMetricFamily("gridpab_unrouted", "Outputs without a subscriber.", link.unrouted)
    summary = "Outputs larger than the broker takes."
    yield CounterMetricFamily("gridpab_outputs_dropped", summary, link.dropped)
    restarts = health.worker_restarts
    yield CounterMetricFamily("gridpab_worker_restarts", "Workers lost or killed.", restarts)


def _gauge(name: str, summary: str, value: float) -> Metric:
    return GaugeMetricFamily(f"gridpab_{name}", summary, float(value))


def _by(name: str, summary: str, label: str, values: Mapping[str, float | None]) -> Metric:
    family = GaugeMetricFamily(f"gridpab_{name}", summary, labels=[label])
    for key, value in values.items():
        family.add_metric([key], nan if value is None else float(value))
    return family
