"""Proves points inside in bulk, without a linear program for each."""
