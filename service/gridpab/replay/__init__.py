"""Histories run through the product: the RTS-GMLC demo and backtests."""
