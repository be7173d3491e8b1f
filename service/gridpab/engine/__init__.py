"""Turns messages into region problems and the answers back into messages."""
