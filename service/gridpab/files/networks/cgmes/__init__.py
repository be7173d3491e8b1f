"""Reads CGMES 2.4.15 and 3.0 from the XML itself.

The converters of pandapower and pypowsybl each drop or reverse equipment without an error.
"""

from gridpab.files.networks.cgmes.folders import read_folder
from gridpab.files.networks.cgmes.reader import from_cgmes

__all__ = ["from_cgmes", "read_folder"]
