"""Causes, advice and warnings in an operator's words."""
