"""Readers for networks, base points and tables of forecast errors."""
