"""The `alert` message: one event in the life of an alert."""

from typing import Literal, NamedTuple

from pydantic import Field

from gridpab.messages.analysis import Advice
from gridpab.messages.boundaries import Boundary
from gridpab.messages.fields import FlowModel, OutputMessage, Time
from gridpab.messages.flows import AgcOverload

AlertKind = Literal[
    "outside_region",
    "forecast_outside",
    "share_outside",
    "stale_base_point",
    "stale_network",
    "stale_telemetry",
    "check_failed",
    "solve_failed",
    "solve_incomplete",
    "bad_telemetry",
    "window_shrinking",
    "input_set_aside",
    "at_risk",
    "agc_overload",
]
AlertState = Literal["raised", "updated", "cleared"]
Severity = Literal["warning", "critical"]


class Traits(NamedTuple):
    """While an alert that `doubts_verdict` is open, the state is never inside."""

    severity: Severity
    doubts_verdict: bool
    ends_with_interval: bool


KINDS: dict[AlertKind, Traits] = {
    "outside_region": Traits("critical", doubts_verdict=False, ends_with_interval=False),
    "forecast_outside": Traits("critical", doubts_verdict=False, ends_with_interval=True),
    "share_outside": Traits("warning", doubts_verdict=False, ends_with_interval=False),
    "stale_base_point": Traits("warning", doubts_verdict=True, ends_with_interval=False),
    "stale_network": Traits("warning", doubts_verdict=True, ends_with_interval=False),
    "stale_telemetry": Traits("warning", doubts_verdict=True, ends_with_interval=False),
    "check_failed": Traits("critical", doubts_verdict=True, ends_with_interval=False),
    "solve_failed": Traits("warning", doubts_verdict=False, ends_with_interval=True),
    "solve_incomplete": Traits("warning", doubts_verdict=False, ends_with_interval=True),
    "bad_telemetry": Traits("warning", doubts_verdict=False, ends_with_interval=False),
    "window_shrinking": Traits("warning", doubts_verdict=False, ends_with_interval=False),
    "input_set_aside": Traits("critical", doubts_verdict=False, ends_with_interval=False),
    "at_risk": Traits("warning", doubts_verdict=False, ends_with_interval=True),
    "agc_overload": Traits("warning", doubts_verdict=False, ends_with_interval=False),
}


class Alert(OutputMessage):
    """An alert was raised, updated or cleared."""

    id: str = Field(description="The same for the same event, on every instance.")
    episode: str = Field(description="The id of the event that raised this alert.")
    area: str
    kind: AlertKind
    state: AlertState
    severity: Severity
    flow_model: FlowModel = Field("dc", description="The flows behind it: `ac` with --ac.")
    summary: str = Field(description="What happened, for an operator.")
    observed_at: Time = Field(description="In the time of the messages, not of the service.")
    raised_at: Time
    interval_start: Time | None = Field(None, description="Null when no interval is known.")
    late: bool = Field(False, description="About points that came after newer ones.")
    violation_mw: float | None = Field(None, description="0 when a violation is cleared.")
    boundary: Boundary | None = Field(
        None, description="The one crossed, or likely to be; when cleared, the last."
    )
    plants: list[str] | None = Field(None, description="The order of coefficients and errors.")
    error_mw: list[float] | None = Field(None, description="The point outside.")
    advice: Advice | None = None
    share_outside: float | None = None
    probability: float | None = Field(None, description="For `at_risk`: the chance of outside.")
    agc: AgcOverload | None = Field(None, description="For `agc_overload`: where, and the cure.")
    instance: str | None = Field(None, description="The instance that published this copy.")
    sequence: int | None = Field(
        None, description="Counts that instance's alert events from 1, in order, across restarts."
    )
