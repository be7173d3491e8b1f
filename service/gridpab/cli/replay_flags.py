"""The flag that the demo and the backtest share."""

from argparse import _ActionsContainer
from typing import get_args

from gridpab.replay.scheduler import Extra


def add_extras_flag(group: _ActionsContainer) -> None:
    group.add_argument(
        "--with",
        dest="extras",
        choices=get_args(Extra),
        nargs="+",
        action="extend",
        default=[],
        metavar="PART",
        help="more of RTS-GMLC: load-error (by region), dc-link (as a control), or caps (on "
        "curtailed plants, which the demo always has)",
    )
