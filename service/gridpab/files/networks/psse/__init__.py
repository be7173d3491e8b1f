"""Reads PSS/E RAW and RAWX files from their records, keeping their bus numbers.

No library reads all of versions 29 to 36 or names the line of a fault, and pypowsybl drops
correction tables, third ratings and the direction of a VSC line.
"""

from gridpab.files.networks.psse.raw_text import parse_raw
from gridpab.files.networks.psse.rawx import parse_rawx
from gridpab.files.networks.psse.reader import from_psse

__all__ = ["from_psse", "parse_raw", "parse_rawx"]
