"""Reads an operator's network file as the plain tables of a `Network`."""

from gridpab.files.networks.formats import read_network

__all__ = ["read_network"]
