"""How a setting is declared, and what a user can set about one area.

A setting is one field. Its flag, variable, help and check follow from it: `on_delay_s` is
`--on-delay` and `GRIDPAB_ON_DELAY`. Only `cli/settings.py` reads flags and variables.
"""

import re
from contextlib import nullcontext
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from gridpab.errors import Fault, InputError
from gridpab.messages.fields import FlowModel
from gridpab.messages.network import Network
from gridpab.messages.validation import reason_of
from gridpab.solver.checker import Checkers, Timed
from gridpab.solver.types import DEFAULT_MISMATCH_LIMIT, Options

_YEAR_S = 366 * 86_400


def setting(default: Any, metavar: str, summary: str, **checks: Any) -> Any:
    """A field that has a flag. The default `...` makes it required; `checks` go to `Field`."""
    return Field(default, title=metavar, description=summary, **checks)


def name_of(field: str) -> str:
    """What users call a field or its variable: the flag without its dashes."""
    return re.sub(r"^gridpab_|_(s|mw|mb)$", "", field.lower()).replace("_", "-")


class SettingsGroup(BaseModel):
    """Refuses bad values with an InputError that names their flags."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            faults = [Fault(name_of(str(e["loc"][0])), reason_of(e)) for e in error.errors()]
            raise InputError(faults) from None


class Settings(SettingsGroup):
    area: str
    options: Options = Options(deadline_s=60.0)
    window: int = setting(10_000, "N", "how many of the latest points to keep", ge=1, le=1_000_000)
    mismatch_limit: float = setting(
        DEFAULT_MISMATCH_LIMIT, "SHARE", "of load, in a base point", ge=0, le=1
    )
    refresh_s: float = setting(0.25, "SECONDS", "least time between re-solves", ge=0, le=86_400)
    deadband_mw: float = setting(1.0, "MW", "how far inside clears an alert", ge=0, le=100_000)
    on_delay_s: float = setting(0.0, "SECONDS", "time outside before raising", ge=0, le=_YEAR_S)
    off_delay_s: float = setting(0.0, "SECONDS", "time inside before clearing", ge=0, le=_YEAR_S)
    share_threshold: float = setting(0.25, "SHARE", "of the window outside", ge=0, le=1)
    stale_telemetry_s: float | None = setting(
        None,
        "SECONDS",
        "of silence; less on a fast feed (default two intervals)",
        ge=0.1,
        le=_YEAR_S,
    )
    stale_base_point_s: float = setting(60.0, "SECONDS", "past the last interval", ge=0, le=_YEAR_S)
    risk_threshold: float = setting(0.2, "SHARE", "the chance that raises at_risk", ge=0, le=1)
    risk_refresh_s: float = setting(
        60.0, "SECONDS", "of scans between forecasts of the risk", ge=1, le=86_400
    )
    plan_risk: float | None = setting(
        None, "SHARE", "plan reserve for each interval whose risk is above this", ge=0, le=1
    )
    caution_room_mw: float = setting(
        10.0, "MW", "less room than this shows as caution", ge=0, le=100_000
    )
    clock: Literal["messages", "wall"] = setting(
        "messages", "messages|wall", "what sets the present"
    )
    max_lag_s: float | None = setting(
        None, "SECONDS", "of data from the wall clock (default one interval)", ge=0.1, le=_YEAR_S
    )
    hold_s: float = setting(60.0, "SECONDS", "how long a plant keeps its value", ge=0, le=86_400)
    frozen_after_s: float = setting(
        300.0, "SECONDS", "until an unchanged output is frozen; 0 never", ge=0, le=_YEAR_S
    )
    memory_budget_mb: float = setting(2000.0, "MB", "the most that one base point may need", ge=1)

    @property
    def flow_model(self) -> FlowModel:
        return "ac" if self.options.ac else "dc"

    def checkers(self, network: Network, timed: Timed = nullcontext) -> Checkers:
        return Checkers(
            network, self.mismatch_limit, self.memory_budget_mb, timed, ac=bool(self.options.ac)
        )
