"""Runs a history of base points and points without a broker, and reports on it."""
