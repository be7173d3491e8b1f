"""The templates' environment, in which users' text stays text."""

import math
import re

from jinja2 import Environment, PackageLoader, StrictUndefined

from gridpab.explain.limits import foreseen, without_units
from gridpab.views.printable import printable
from gridpab.views.status import figures

_LONG_WORD = re.compile(r"(\S{40})\S{13,}(\S{12})")


def _readable(value: object) -> object:
    """Every text passes here. A very long name keeps its two ends, which tell names apart."""
    return _LONG_WORD.sub(r"\1…\2", printable(value)) if type(value) is str else value


TEMPLATES = Environment(
    loader=PackageLoader("gridpab.views.status", "templates"),
    autoescape=True,
    undefined=StrictUndefined,
    finalize=_readable,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
TEMPLATES.filters |= {
    "mw": figures.mw,
    "mw_at_most": figures.mw_at_most,
    "mw_at_least": figures.mw_at_least,
    "mw_range": figures.mw_range,
    "percent": figures.percent,
    "age": figures.age,
    "moment": figures.moment,
    "clock": figures.clock,
    "clipped": figures.clipped,
    "grouped": "{:,}".format,
    "foreseen": foreseen,
    "without_units": without_units,
}
TEMPLATES.globals["infinity"] = math.inf
