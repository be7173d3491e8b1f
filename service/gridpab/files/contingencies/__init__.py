"""Contingency lists in operators' own formats."""

from gridpab.files.contingencies.formats import read_contingencies
from gridpab.files.contingencies.listing import ContingencyList

__all__ = ["ContingencyList", "read_contingencies"]
