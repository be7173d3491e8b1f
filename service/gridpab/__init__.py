"""Potentially active boundaries of a power grid's dispatchable region."""
