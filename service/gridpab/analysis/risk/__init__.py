"""Turns the window into the points that are likely in one interval. See docs/risk.md."""
