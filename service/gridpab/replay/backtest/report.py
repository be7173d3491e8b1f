"""A backtest's HTML report: one file, with no script and nothing fetched."""

from datetime import timedelta
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from gridpab.phrases import counted
from gridpab.replay.backtest.charts import reliability_diagram, risk_over_time
from gridpab.replay.backtest.run import History
from gridpab.replay.backtest.summary import Summary

_ROWS_SHOWN = 15


def write_report(history: History, summary: Summary, window: int, path: Path) -> None:
    environment = Environment(
        loader=PackageLoader("gridpab.replay", "backtest"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["counted"] = counted
    environment.filters["percent"] = _percent
    environment.filters["when"] = lambda time: f"{time:%Y-%m-%d %H:%M:%S}".removesuffix(":00")
    last = summary.records[-1]
    chart, per_step = risk_over_time(summary)
    page = environment.get_template("report.html").render(
        history=history,
        summary=summary,
        window=window,
        end=last.start + timedelta(seconds=last.interval_s),
        chart=chart,
        reliability=reliability_diagram(summary.comparisons) if summary.comparisons else None,
        per_step=per_step,
        shown=_ROWS_SHOWN,
        worst=sorted(summary.violations, key=lambda each: -each.violation_mw)[:_ROWS_SHOWN],
        branches=[each for each in summary.limits if each.key.kind != "reserve"],
        reserves=[each for each in summary.ranked_limits if each.key.kind == "reserve"],
    )
    path.write_text(page, encoding="utf-8", errors="backslashreplace")


def _percent(share: float) -> str:
    return "<0.01%" if 0 < share < 5e-5 else f"{share:.2%}"
