"""Reads powsybl's IIDM formats and UCTE-DEF through pypowsybl, keeping their ids."""

from gridpab.files.networks.iidm.reader import from_pypowsybl

__all__ = ["from_pypowsybl"]
